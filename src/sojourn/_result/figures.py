"""All of a result's figures as columns, with NaN for those that are undefined."""

from collections.abc import Callable

import numpy as np

from sojourn._arrays import Flags, Floats, Ints, ratio, sum_by
from sojourn._methods.plan import SERVER_STATES, Journeys, Losses, Observed, Solution
from sojourn._model.features import Feature, Trait
from sojourn._model.figures import LOSSES, Scope, is_percentile, is_wait_percentile
from sojourn._model.records import Model
from sojourn._traffic.flows import Flows

Columns = dict[str, Floats]
Figures = dict[Scope, Columns]
"""Rows are: the one system; chains; `Flows.chain_stations`; stations; `Flows.station_classes`."""

_CAUSES = dict(
    zip(LOSSES, (Trait.DROPS_JOBS, Trait.LETS_JOBS_GIVE_UP, Trait.LOSES_JOBS), strict=True)
)


def can_happen(figure: str, model: Model) -> bool:
    """False for a loss that nothing in this model can cause."""
    return figure not in _CAUSES or model.has(_CAUSES[figure])


def where_defined(flows: Flows, figure: str) -> Flags:
    """The stations at which a figure of the distribution of times has a meaning."""
    stations = flows.model.stations
    if figure == "service_level":
        return flows.by_station(np.isfinite(flows.wait_target) * 1.0) > 0
    if is_wait_percentile(figure):
        return np.array([station.waits_come_first for station in stations])
    if figure == "wait_probability":
        return ~flows.has_speed
    return np.full(len(stations), is_percentile(figure))


def tabulate(flows: Flows, solution: Solution) -> Figures:
    """Derive the figures from a method's means, by Little's law."""
    throughput, jobs = solution.throughput, solution.jobs
    flow, serving, _, losses = solution.counts(flows)
    calling, kept, served_calling = solution.calls or (0.0, 0.0, 0.0)
    share = (serving + kept) / flows.once(_servers_by_entry)
    served_time, finishers_time = (
        (losses.served_time, losses.finishers_time) if losses else (jobs, jobs)
    )

    def at_station(add_up: Callable[[Floats], Floats]) -> Columns:
        visits = add_up(flow)
        return {
            "throughput": visits,
            "utilization": add_up(share),
            "jobs": add_up(jobs + calling),
            "response_time": ratio(add_up(served_time + served_calling), visits),
        }

    def end_to_end(finished: Floats, present: Floats, time: Floats) -> Columns:
        return {"throughput": finished, "jobs": present, "response_time": ratio(time, finished)}

    whole = solution.whole_jobs(flows)
    by_chain = throughput, whole.jobs, whole.time

    stations = at_station(flows.by_station)
    stations["utilization"][flows.has_speed] = solution.occupied[flows.has_speed]
    stations["utilization"][flows.is_delay] = np.nan
    waited = flows.by_station(losses.served_waiting) if losses else solution.queued
    stations["waiting_time"] = ratio(
        np.where(flows.has_speed, np.nan, waited), stations["throughput"]
    )

    if solution.availability is not None:
        stations["availability"] = solution.availability

    if flows.model.uses(Feature.CORES):
        assert solution.work is not None
        cores = [(each.cores or np.nan) * each.replicas for each in flows.model.stations]
        stations["core_utilization"] = flows.by_station(solution.work) / cores
    for name, feature in SERVER_STATES.items():
        if flows.model.uses(feature):
            servers = solution.servers_by_state.get(name, 0 * jobs)
            stations[name] = flows.by_station(servers / flows.once(_servers_by_entry))

    pairs = flows.chain_stations
    visits = flows.visits
    if solution.observed:
        counted = ratio(losses.finishers_visits if losses else flow, throughput[flows.chain])
        is_fixed = solution.sampled.has_fixed_visits if solution.sampled else False
        visits = np.where(np.isnan(counted) | is_fixed, visits, counted)
    figures: Figures = {
        "system": end_to_end(*map(flows.by_system, by_chain)),
        "class": end_to_end(*by_chain)
        | {"waiting_time": ratio(flows.by_chain(_waits(flows, solution)), throughput)},
        "class-station": {
            "visits": pairs.add_up(visits),
            "residence_time": ratio(pairs.add_up(finishers_time), throughput[pairs.owner]),
        },
        "station": stations,
        "station-class": at_station(flows.station_classes.add_up),
    }
    if flows.can_lose:  # a capacity out of reach leaves product form, and loses nothing
        _add_losses(flows, figures, whole, losses or Losses(*[0 * flow] * 6))
    return figures


def _waits(flows: Flows, solution: Solution) -> Floats:
    """For each entry, the time waited per unit of time by the jobs that finish."""
    flow, serving, _, losses = solution.counts(flows)
    waits = solution.finishers_waiting
    if not losses:  # a difference loses small waits, so it only shares out what the station has
        parts = np.maximum(solution.jobs - serving, 0) if waits is None else waits
        parts = np.where(flows.by_station(parts)[flows.station] > 0, parts, flow)
        waits = parts * ratio(solution.queued, flows.by_station(parts), 0.0)[flows.station]
    elif waits is None:  # those lost later may have waited more or less than the rest
        all_finish = losses.finishers_visits >= flow * (1 - 1e-9)
        waits = np.where(all_finish | (losses.served_waiting == 0), losses.served_waiting, np.nan)
    return np.where(flows.has_speed[flows.station], np.nan, waits)


def merged(figures: Figures, more: Figures) -> Figures:
    return {scope: columns | more.get(scope, {}) for scope, columns in figures.items()}


def station_groupings(flows: Flows) -> dict[Scope, tuple[Ints, int]]:
    """For the scopes that are about stations, each entry's row and the number of rows."""
    members = flows.station_classes
    return {
        "station": (flows.station, len(flows.servers)),
        "station-class": (members.of_entry, len(members.owner)),
    }


def share_of_arrivals(flows: Flows, figure: str, arriving: Floats, shares: Floats) -> Figures:
    """A share for each entry, averaged over the jobs that arrive."""
    groupings, defined = station_groupings(flows), where_defined(flows, figure)[flows.station]
    if figure == "service_level":
        groupings["class"] = flows.chain, len(flows.population)
        defined = np.isfinite(flows.wait_target)
    arriving = arriving * defined
    part = np.where(arriving, shares * arriving, 0.0)
    return {
        scope: {figure: ratio(sum_by(group, part, size), sum_by(group, arriving, size))}
        for scope, (group, size) in groupings.items()
    }


def wait_probabilities(flows: Flows, counts: Observed, waits: Floats) -> Figures:
    return share_of_arrivals(flows, "wait_probability", counts.arriving(), waits)


def _servers_by_entry(flows: Flows) -> Floats:
    """NaN where there are none to count."""
    return np.where(flows.is_delay | flows.has_speed, np.nan, flows.all_servers)[flows.station]


def _add_losses(flows: Flows, figures: Figures, whole: Journeys, losses: Losses) -> None:
    """Shares of the jobs that arrive: at a station, or for a class at the network, in each attempt."""
    of_jobs = whole.dropped, whole.abandoned, 0 * whole.dropped
    of_visits = losses.dropped, losses.abandoned, losses.passed_on + 0 * losses.dropped
    groupings: dict[Scope, tuple[Callable[[Floats], Floats], tuple[Floats, ...]]] = {
        "system": (flows.by_system, of_jobs),
        "class": (np.asarray, of_jobs),
        "station": (flows.by_station, of_visits),
        "station-class": (flows.station_classes.add_up, of_visits),
    }
    for scope, (add_up, unserved) in groupings.items():
        columns, (turned_away, gave_up, passed_on) = figures[scope], map(add_up, unserved)
        arriving = columns["throughput"] + turned_away + gave_up + passed_on
        columns["loss_probability"] = ratio(turned_away, arriving)
        columns["abandon_probability"] = ratio(gave_up, arriving)
        if scope in ("system", "class"):
            failed = add_up(whole.failed)
            columns["failure_probability"] = ratio(failed, columns["throughput"] + failed)
