"""Seeing in a run that queues grow without end, and saying why. The test is Sojourn's own.

A station's load does not show every overload: servers can be blocked, or held through calls that wait,
or kept idle by priorities elsewhere. A stable queue spreads at most as the root of time, and differently
in each replication. An overloaded one grows in step with time, in all of them alike.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats, ratio
from sojourn._methods.plan import Solution
from sojourn._methods.simulation import replication
from sojourn._methods.simulation.engine.state import NONE, Engine, State
from sojourn._methods.simulation.expected import with_classes_limits
from sojourn._model.features import Trait
from sojourn._traffic.calls import time_of_journeys
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._traffic.overload import to_buy
from sojourn._traffic.stability import OverloadError
from sojourn._words import listed, shown

_LONG_QUEUE = 100
_ALIKE = 2.0
"""The mean growth over its spread among the replications. At exactly 100% load it is about 0.6."""
_POWER = 0.8
"""The least power of time with which they must grow. That of stable queues is at most 0.5."""
_JOURNEYS = 5  # without waiting; until then a long line fills up in step with time
_FEWEST_COLLAPSED = 4
"""With retries, replications may collapse one by one. So many are judged without waiting for the rest."""
_MOST_NAMED = 4


class _Look(NamedTuple):
    clock: float
    queues: Floats
    """[replication, station]."""


class Growth:
    def __init__(self, flows: Flows, engines: Sequence[Engine]) -> None:
        self._flows, self._looks = flows, list[_Look]()
        self._start = float(_unlimited_queues(flows, engines).sum(axis=1).mean())

    def rates(self, clock: float, engines: Sequence[Engine]) -> Floats | None:
        """Take another look. If the queues grow without end, the jobs that each gains in a unit of time."""
        self._looks.append(_Look(clock, _unlimited_queues(self._flows, engines)))
        spans = self._looks[-1:]  # three looks, each over twice as late as the one before
        for look in reversed(self._looks):
            if len(spans) < 3 and look.clock < spans[0].clock / 2:
                spans.insert(0, look)
        has_collapsed = spans[0].queues.sum(axis=1) >= _LONG_QUEUE
        if self._flows.model.has(Trait.SURVIVES_LOSS) and has_collapsed.sum() >= _FEWEST_COLLAPSED:
            spans = [look._replace(queues=look.queues[has_collapsed]) for look in spans]
        if len(spans) < 3 or spans[-1].queues.sum(axis=1).min() < _LONG_QUEUE:
            return None
        first, middle, last = spans
        if first.clock < _JOURNEYS * self._flows.once(_time_to_fill):
            return None
        early = (middle.queues - first.queues).sum(axis=1) / (middle.clock - first.clock)
        late = (last.queues - middle.queues) / (last.clock - middle.clock)
        total = late.sum(axis=1)
        is_steady = early.mean() / 1.5 < total.mean() < 2 * early.mean()
        # A run that starts flooded is judged by what it has gained, once that is as much again.
        gained, gained_first = (
            look.queues.sum(axis=1).mean() - self._start for look in (last, first)
        )
        is_steady &= gained > max(self._start, gained_first * (last.clock / first.clock) ** _POWER)
        is_alike = total.mean() > _ALIKE * total.std(ddof=1)
        return late.mean(axis=0) if is_steady and is_alike else None


def _time_to_fill(flows: Flows) -> float:
    """That of a journey, or the longest patience that only a class has."""
    patience = [time.mean for each in flows.model.classes for time in each.patience.values()]
    return max([float(time_of_journeys(flows, flows.service).max()), *patience])


def _unlimited_queues(flows: Flows, engines: Sequence[Engine]) -> Floats:
    """[replication, station]: the open jobs beyond the servers, where nothing bounds their number."""
    stations = flows.once(with_classes_limits)
    unlimited = ~flows.is_delay & [not station.limits_queue for station in stations]
    at_once = flows.all_servers * [each.batch.most if each.batch else 1 for each in stations]
    present = np.array([replication.present(engine) for engine in engines])
    return np.asarray(np.maximum(present - at_once - flows.population.sum(), 0.0) * unlimited)


def check_out_of_room(flows: Flows, engine: Engine) -> None:
    """A replication has too many jobs to go on. That is an overload if they are in one queue."""
    fullest = int(replication.present(engine).argmax())
    if _unlimited_queues(flows, [engine])[0, fullest] > replication.MOST_RECORDS / 100:
        raise OverloadError(f"{_seen(flows, [fullest])} Add servers there, or send it fewer jobs.")


def overload(
    flows: Flows, rates: Floats, solution: Solution, engines: Sequence[Engine]
) -> OverloadError:
    """The error for queues that grow at these rates, from the run's figures and its last states."""
    fastest = np.argsort(-rates, kind="stable")[:_MOST_NAMED]
    growing = fastest[rates[fastest] > rates.max() / 10].tolist()
    causes = {k: _held_up(flows, k, solution, engines) for k in growing}
    if not any(causes.values()) and (exclusion := _exclusion(flows, engines)):
        lines = [exclusion]
    else:
        served = flows.by_station(solution.counts(flows).flow)
        loads = 1 + ratio(rates, served, math.inf)
        lines = [_station_line(flows, k, loads[k], cause) for k, cause in causes.items()]
    return OverloadError("\n  ".join((_seen(flows, growing), *lines, *_retries(flows, solution))))


def _seen(flows: Flows, stations: list[int]) -> str:
    names = _names(flows, stations)
    queues = f"queue at {names} grows" if len(stations) == 1 else f"queues at {names} grow"
    return f"the network is overloaded: in simulation the {queues} without end."


def _station_line(flows: Flows, k: int, load: float, cause: str | None) -> str:
    station = flows.model.stations[k]
    if load == math.inf:
        return f"{shown(station.name)} finishes no job at all{cause or ''}."
    mend = "send it fewer jobs"
    if station.sharing:
        mend = f"give it more replicas{', cores or servers' * bool(station.cores)}, or {mend}"
    elif not station.speed:
        enough = to_buy(station, "servers", math.floor(station.servers * load) + 1)
        mend = f"give it {enough} or more{' in each replica' * (station.replicas > 1)}, or {mend}"
    return f"{shown(station.name)} is at about {load:.0%}{cause or ':'} {mend}."


def _held_up(flows: Flows, k: int, solution: Solution, engines: Sequence[Engine]) -> str | None:
    """What keeps a station's servers, other than their own work."""
    ahead = np.zeros(len(flows.servers))
    for engine in engines:
        jobs, station = engine.jobs, engine.queues["station"]
        blocked = jobs[(jobs["state"] == State.BLOCKED) & (jobs["queue"] != NONE)]
        bound_for = blocked["queue_ahead"][station[blocked["queue"]] == k]
        ahead += np.bincount(station[bound_for], minlength=len(ahead))
    if ahead.any():
        return (
            f", since its servers are blocked while {_names(flows, np.flatnonzero(ahead).tolist())} "
            "is full. More room or speed there would help; or"
        )
    kept = flows.by_station(solution.calls.servers)[k] if solution.calls else 0.0
    if not kept:
        return None
    share = kept / (kept + flows.by_station(solution.counts(flows).serving)[k])
    return (
        f", since it is a pool that keeps each server until the job's calls return, which is "
        f"{share:.0%} of their time. Quicker calls would help; or"
    )


def _exclusion(flows: Flows, engines: Sequence[Engine]) -> str | None:
    """Steps at different stations that are never served at once, and that one server could not do.

    They form a virtual station (Dai and Vande Vate, 2000).
    """
    entries = len(flows.chain)
    in_service = np.zeros((len(engines), entries))
    for row, engine in zip(in_service, engines, strict=True):
        nodes = engine.jobs["node"][engine.jobs["state"] == State.SERVING]
        row[engine.nodes["row"][nodes]] = 1
    loads = flows.open_rates * flows.service / flows.full_speed[flows.station]
    loads *= ~flows.is_delay[flows.station] & (in_service.sum(axis=0) > 1)
    busiest = [entry for entry in np.argsort(-loads, kind="stable")[:20].tolist() if loads[entry]]
    for start, first in enumerate(busiest):
        group = [first]
        for entry in busiest[start + 1 :]:
            # Without preemption they overlap for a moment as they change over.
            if loads[group].sum() < 1 and (in_service[:, entry] @ in_service[:, group]).max() <= 1:
                group.append(entry)
        if loads[group].sum() >= 1 and len(set(flows.station[group].tolist())) > 1:
            steps = listed(
                f"{shown(flows.model.classes[flows.job_class[entry]].name)} at "
                f"{_names(flows, [flows.station[entry]])}"
                for entry in sorted(group)
            )
            return (
                f"{steps} exclude each other: while one is served, the jobs that would feed the other "
                f"wait behind it. Their loads add up to {loads[group].sum():.0%}. Change the "
                "priorities or the discipline there, or bring that sum below 100%."
            )
    return None


def _retries(flows: Flows, solution: Solution) -> Iterator[str]:
    whole = solution.whole_jobs(flows)
    lost = whole.dropped + whole.abandoned
    attempts = ratio(solution.throughput + lost, solution.throughput + whole.failed, 1.0)
    if any(node.timeout and not node.cancels for node in flows.once(Itinerary).nodes):
        yield (
            "It may start calm, but work that has timed out runs on, and so it collapses for good. "
            "Cancelling that work, or a budget for retries, may prevent it."
        )
    for chain, count in zip(flows.model.chains, attempts.tolist(), strict=True):
        if count > 1.05:
            yield f"The retries of {shown(chain.name)} add to the load: a job makes {count:.2g} attempts."


def _names(flows: Flows, stations: list[int]) -> str:
    return listed(shown(flows.model.stations[k].name) for k in stations)
