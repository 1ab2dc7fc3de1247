"""Flooding a few replications, to see whether they come back to the others. The test is Sojourn's own.

Where congestion wastes work, as with retries, timeouts or thrashing, a calm state and a collapsed one
can both last (Bronson et al., 2021), and a run sees only the one that it starts in.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn._arrays import Flags, Floats, Ints
from sojourn._methods.plan import DeclinedError, Solution
from sojourn._methods.simulation import replication
from sojourn._methods.simulation.engine import calendar
from sojourn._methods.simulation.engine.loop import Status
from sojourn._methods.simulation.engine.state import Engine, State
from sojourn._methods.simulation.ensemble import Ensemble
from sojourn._methods.simulation.expected import with_classes_limits
from sojourn._methods.simulation.layout import Layout
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._workers import run_all

_FLOODS = 4
_OFFERED = 3.0  # times what the flooded station can serve
_FEWEST_JOBS = 100
_MOST_JOBS = 200_000
_MOST_EVENTS = 5_000_000  # for one flood, and again for its ebb
_MARGIN = 3.0
"""A flood may take so many times the events of its jobs, and its ebb so many times those of the flood."""


class Calm:
    """Where the jobs usually are, and how far they stray from that."""

    def __init__(self, snapshots: Sequence[Ints]) -> None:
        """Each snapshot is [replication, place]. Medians let a few have collapsed already."""
        states = np.concatenate(snapshots)
        self._usual = np.median(states, axis=0)
        self.reach = float(np.quantile(self.excess(states), 0.75))

    def excess(self, census: Ints) -> Floats:
        """The jobs beyond the usual number, added up over the places, which are the last axis."""
        return np.asarray(np.maximum(census - self._usual, 0).sum(axis=-1))


@dataclass
class _Flood:
    engine: Engine
    depth: float
    """The excess of jobs at which it ends."""
    most_events: float
    """By when it is as deep as it will get."""
    is_rising: bool = True
    events: int = 0
    """Since the flood began, or since it ended."""
    excess: float = 0.0


def stuck_state(ensemble: Ensemble, calm: Calm, solution: Solution) -> Engine | None:
    """The state of a replication that was flooded and has not come back, if there is one.

    Raises DeclinedError if the floods would be too large.
    """
    floods, layout, stuck = list(_floods(ensemble, solution)), ensemble.layout, list[_Flood]()
    usual = [node.time for node in layout.itinerary.nodes]
    while floods:
        counts = [max(int(2 * each.depth), each.events // 2) for each in floods]
        tasks = [(each.engine, count) for each, count in zip(floods, counts, strict=True)]
        outcomes, going_on = run_all(ensemble.executor, replication.run, tasks), list[_Flood]()
        for flood, count, (engine, status) in zip(floods, counts, outcomes, strict=True):
            if status == Status.NEEDS_ROOM:
                raise DeclinedError(replication.TOO_MANY)
            before, flood.excess = flood.excess, float(calm.excess(replication.census(engine)))
            flood.engine, flood.events = replication.without_tallies(engine), flood.events + count
            if flood.is_rising:
                if flood.excess >= flood.depth or flood.events >= flood.most_events:
                    flood.most_events = max(_MARGIN * flood.events, ensemble.events)
                    flood.engine = layout.with_times(flood.engine, usual)
                    flood.is_rising, flood.events = False, 0
                going_on.append(flood)
            elif flood.excess > calm.reach:
                is_ebbing = flood.excess < before or flood.events < flood.most_events
                (going_on if is_ebbing and flood.events < _MOST_EVENTS else stuck).append(flood)
        floods = going_on
    return max(stuck, key=lambda flood: flood.excess).engine if stuck else None


def _floods(ensemble: Ensemble, solution: Solution) -> Iterator[_Flood]:
    """A surge of all arrivals, and then slowdowns of single stations, which a surge may not reach.

    A station is slowed by hastening all else, so that no job is left with more work than it should have.
    """
    flows, nodes = ensemble.flows, ensemble.layout.itinerary.nodes
    stations, counts = flows.once(with_classes_limits), solution.counts(flows)
    busy = flows.by_station(counts.serving + (solution.calls.servers if solution.calls else 0))
    top_speed = flows.full_speed * flows.best_speed / flows.top_speed
    loads = np.maximum(
        busy / top_speed, flows.by_station(counts.flow * flows.service) / flows.shared_speed
    )
    loads = np.clip(loads, 0, 1) * ~flows.is_delay
    has_limits = flows.has_speed | [station.limits_queue for station in stations]
    calls = {node.station for node in nodes if node.branches}
    suspects = sorted(
        (k for k in np.flatnonzero(loads).tolist() if k not in calls),
        key=lambda k: (not has_limits[k], -loads[k]),
    )
    if not loads.any():  # nothing queues for long, however many jobs come
        return
    station_of = np.array([node.station for node in nodes])
    is_outside = np.array([node.kind == "gate" for node in nodes])
    is_closed = flows.population[[node.chain for node in nodes]] > 0
    is_outside |= is_closed & flows.is_delay[station_of]  # a delay may stand for thinking
    trials: list[tuple[Flags, Flags]] = [(loads > 0, is_outside)]
    trials += [(np.arange(len(loads)) == k, station_of != k) for k in suspects[: _FLOODS - 1]]
    leaving = float((solution.throughput + solution.whole_jobs(flows).failed).sum())
    arriving = flows.by_station(counts.arriving())
    for engine, (flooded, is_hastened) in zip(ensemble.engines, trials, strict=False):
        factor = _OFFERED / loads[flooded].max()
        depth = _depth(flows, arriving * factor, flooded)
        # Most events may be those of jobs that never come here.
        coming = max(min(leaving, arriving[flooded].sum()), 1e-300)
        events = _MARGIN * depth * (leaving + arriving.sum()) / coming
        if depth <= _MOST_JOBS and events <= _MOST_EVENTS:
            yield _Flood(_hastened(ensemble.layout, engine, is_hastened, factor), depth, events)
        elif (flooded & has_limits).any() or is_hastened is is_outside:
            raise DeclinedError(
                f"it would take {events:,.0f} events to flood its queues with {depth:,.0f} jobs"
            )


def _hastened(layout: Layout, engine: Engine, nodes: Flags, factor: float) -> Engine:
    """The times at these nodes are so many times shorter, and so is what is left of those at gates."""
    times = (
        node.time.with_mean(node.time.mean / factor) if is_hastened else node.time
        for node, is_hastened in zip(layout.itinerary.nodes, nodes.tolist(), strict=True)
    )
    engine = layout.with_times(engine, times)
    now, alarms, due = engine.world["now"][0], engine.alarms.copy(), engine.due.copy()
    outside, first = engine.jobs["state"] == State.OUTSIDE, len(due) // 2
    leaves = first + engine.chains["timer"][list(layout.itinerary.gates)]
    alarms["key"][outside] = now + (alarms["key"][outside] - now) / factor
    due[leaves] = now + (due[leaves] - now) / factor
    return engine._replace(alarms=alarms, due=due, soonest=calendar.replayed(due))


def _depth(flows: Flows, offered: Floats, flooded: Flags) -> float:
    """So many jobs that each flooded station is full, or slowest, or its jobs run out of patience or time.

    Of the stations with none of these limits, the first to fill keeps the flood from the rest.
    `offered` is each station's arrivals per unit of time in the flood.
    """
    model, limited, plain = flows.model, 0.0, 0.0
    for k in np.flatnonzero(flooded).tolist():
        station = flows.once(with_classes_limits)[k]
        limits = [station.capacity * station.replicas] if station.capacity else []
        if patience := station.patience:
            limits.append(station.all_servers + offered[k] * patience.mean)
        fullest = max(min(limits, default=0), len(station.speed) * station.replicas)
        limited += min(fullest, flows.most_jobs[k])
        plain = max(plain, min(station.all_servers, flows.most_jobs[k], _MOST_JOBS / 20))
    nodes = flows.once(Itinerary).nodes
    retries = [(chain.arrival_rate, model.classes[chain.job_class].retry) for chain in model.chains]
    retries += [(flows.arrival_rate[node.chain] * node.visits, node.retry) for node in nodes]
    for rate, retry in retries if flows.can_lose else ():
        if retry:  # those between two attempts
            limited += rate * retry.longest_pause() * min(retry.attempts - 1, 100)
    longest = max((node.timeout.after for node in nodes if node.timeout), default=0.0)
    limited += longest * float(offered[flooded].max())
    limits_of_classes = flows.capacity[flooded[flows.station]]
    plain = max(plain, limits_of_classes.max(initial=0, where=limits_of_classes < _MOST_JOBS / 20))
    return _FEWEST_JOBS + 1.5 * max(limited, plain)
