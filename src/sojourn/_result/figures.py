"""All of a result's figures as columns, with NaN for those that are undefined."""

from collections.abc import Callable

import numpy as np

from sojourn._arrays import Flags, Floats, Ints, ratio, sum_by
from sojourn._methods.plan import SERVER_STATES, Journeys, Observed, Solution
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
        return np.array([station.wait_target is not None for station in stations])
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
        "class": end_to_end(*by_chain),
        "class-station": {
            "visits": pairs.add_up(visits),
            "residence_time": ratio(pairs.add_up(finishers_time), throughput[pairs.owner]),
        },
        "station": stations,
        "station-class": at_station(flows.station_classes.add_up),
    }
    if flows.can_lose:  # a capacity out of reach leaves product form, and loses nothing
        _add_losses(flows, figures, whole, *(losses[:2] if losses else (0 * flow, 0 * flow)))
    return figures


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
    defined = where_defined(flows, figure)[flows.station]
    part = np.where(defined, np.where(arriving, shares * arriving, 0.0), np.nan)
    return {
        scope: {figure: ratio(sum_by(group, part, size), sum_by(group, arriving, size))}
        for scope, (group, size) in station_groupings(flows).items()
    }


def wait_probabilities(flows: Flows, counts: Observed, waits: Floats) -> Figures:
    return share_of_arrivals(flows, "wait_probability", counts.arriving(), waits)


def _servers_by_entry(flows: Flows) -> Floats:
    """NaN where there are none to count."""
    return np.where(flows.is_delay | flows.has_speed, np.nan, flows.all_servers)[flows.station]


def _add_losses(
    flows: Flows, figures: Figures, whole: Journeys, dropped: Floats, abandoned: Floats
) -> None:
    """Shares of the jobs that arrive: at a station, or for a class at the network, in each attempt."""
    groupings: dict[Scope, tuple[Callable[[Floats], Floats], Floats, Floats]] = {
        "system": (flows.by_system, whole.dropped, whole.abandoned),
        "class": (np.asarray, whole.dropped, whole.abandoned),
        "station": (flows.by_station, dropped, abandoned),
        "station-class": (flows.station_classes.add_up, dropped, abandoned),
    }
    for scope, (add_up, *lost) in groupings.items():
        columns, (turned_away, gave_up) = figures[scope], map(add_up, lost)
        arriving = columns["throughput"] + turned_away + gave_up
        columns["loss_probability"] = ratio(turned_away, arriving)
        columns["abandon_probability"] = ratio(gave_up, arriving)
        if scope in ("system", "class"):
            failed = add_up(whole.failed)
            columns["failure_probability"] = ratio(failed, columns["throughput"] + failed)
