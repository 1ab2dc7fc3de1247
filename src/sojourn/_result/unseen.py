"""What a simulation may not have seen: rare events, the far tail of services, the inside of a bin.

The allowances are Sojourn's own heuristics; `make coverage` measures them.
"""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from sojourn._arrays import Flags, Floats, ratio, sum_by
from sojourn._methods.plan import SERVER_STATES, Solution
from sojourn._methods.simulation.expected import variability, with_classes_limits
from sojourn._model import shapes
from sojourn._model.figures import LOSSES, Scope
from sojourn._model.records import START_AT_ONCE
from sojourn._model.service import Service
from sojourn._result.figures import Figures, station_groupings
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary, cancellable_entries

_EPISODES = 3.0  # a Poisson count of 0 has this mean at most, at 95%: the "rule of three"
_LEAST_IDLE = 0.01
_LONG_SPELLS = 3


class Unseen:
    """How large a figure could be, and yet its events never have been seen.

    They come in episodes. With load ρ and variability v, a full station turns away about
    b = 1 + vρ / (1 - ρ) jobs before it recovers, and a spell of queueing delays about 2b².
    A few long spells make up most of the mean wait, and a run is likelier still to miss those.
    """

    def __init__(self, flows: Flows, solution: Solution, figures: Figures) -> None:
        assert solution.sampled
        self._flows, self._duration = flows, solution.sampled.duration
        self._figures, counts = figures, solution.counts(flows)
        self._arriving = counts.arriving()
        load = np.minimum(np.nan_to_num(figures["station"]["utilization"]), 1 - _LEAST_IDLE)
        self._burst = 1 + variability(flows, counts.flow) * load / (1 - load)
        service = ratio(flows.by_station(counts.serving), flows.by_station(counts.flow), 0.0)
        self._wait = service * self._burst / flows.servers

    def above_zero(self, scope: Scope, name: str) -> Floats | float:
        flows = self._flows
        if name == "waiting_time" and scope == "class":
            at_stations = np.asarray(self.above_zero("station", name))[flows.station]
            return flows.by_chain(flows.visits * at_stations)
        if name == "waiting_time":
            return (
                _LONG_SPELLS * self.typical_wait(scope) * self.above_zero(scope, "wait_probability")
            )
        if name == "wait_probability":
            return self._share(scope, 2, flows.once(_can_wait))
        if name in SERVER_STATES:  # as rare as any other fate of a visit
            return self._share(scope, 1, True) * np.nan_to_num(self._figures[scope]["utilization"])
        if name in LOSSES:
            return self._share(scope, 1, flows.once(_can_be_lost)[name])
        return self._share(scope, 1, True) if name == "service_level" else 0.0

    def below_one(self, scope: Scope, name: str) -> Floats:
        return self._share(scope, 2 if name == "service_level" else 1, True)

    def typical_wait(self, scope: Scope) -> Floats:
        """Of a job that has to wait."""
        rows = slice(None) if scope == "station" else self._flows.station_classes.owner
        return np.asarray(self._wait[rows])

    def _share(self, scope: Scope, power: int, possible: Flags | bool) -> Floats:
        flows = self._flows
        if scope in ("system", "class"):
            group = flows.chain * (scope == "class")
            arriving = self._figures[scope]["throughput"]
        else:
            group, size = station_groupings(flows)[scope]
            arriving = sum_by(group, self._arriving, size)
        episode = np.zeros(len(arriving))
        np.maximum.at(episode, group, power * self._burst[flows.station] ** power * possible)
        return np.minimum(ratio(_EPISODES * episode, arriving * self._duration, 1.0), episode > 0)


def _can_wait(flows: Flows) -> Flags:
    no_room = np.array([station.capacity == station.servers for station in flows.model.stations])
    return np.asarray(~(flows.never_waits | no_room)[flows.station])


def _can_be_lost(flows: Flows) -> dict[str, Flags]:
    """For each figure, the entries where its loss can happen."""
    itinerary = flows.once(Itinerary)
    lossy = np.zeros(len(flows.chain), dtype=bool)
    lossy[[itinerary.nodes[index].entry for index in itinerary.lossy()]] = True
    is_timed = np.isin(flows.chain, [itinerary.nodes[index].chain for index in itinerary.timed()])
    reneges = flows.is_impatient & flows.once(_can_wait)
    return {
        "failure_probability": lossy | is_timed,
        "loss_probability": lossy & (flows.sure_room < np.inf),
        "abandon_probability": (lossy & reneges) | is_timed | flows.once(cancellable_entries),
    }


def extremes(flows: Flows, solution: Solution) -> list[Solution]:
    """The solution at the ends of what the run cannot tell, however its replications agree."""
    sampled = solution.sampled
    assert sampled
    missing = unseen_queue(flows, solution)
    found = [_with_longer_queues(flows, solution, missing)] if missing.any() else []
    if times := sampled.times:
        found += [
            replace(solution, sampled=sampled._replace(times=times._replace(lean=lean)))
            for lean in (-1, 1)
        ]
    return found


def unseen_queue(flows: Flows, solution: Solution) -> Floats:
    """For each station, the mean queue that is due to services longer than any drawn so far.

    By Pollaczek and Khinchine, those beyond x add λ E[S²; S > x] / 2(1 - ρ) to the wait. In a pool
    one long service builds a queue only if the other servers cannot keep up.
    """
    assert solution.sampled
    counts, duration = solution.counts(flows), solution.sampled.duration
    squares = [
        rate * _square_beyond(service, rate * duration)
        for service, rate in zip(flows.services, counts.flow.tolist(), strict=True)
    ]
    in_turn = [
        station.discipline not in (*START_AT_ONCE, "srpt")
        and not (station.limits_queue or station.speed or station.batch)
        for station in flows.once(with_classes_limits)
    ]
    busy = flows.by_station(counts.serving)
    spare = flows.servers - np.minimum(flows.open_load, busy) / flows.replicas
    wait = ratio(
        flows.by_station(np.array(squares)) * np.maximum(1 - spare, 0), 2 * spare * busy, 0
    )
    return np.asarray(wait * flows.by_station(counts.flow) * in_turn)


def _square_beyond(service: Service, draws: float) -> float:
    """E[S²; S > x], where one of so many draws is expected beyond x. Light tails have next to none."""
    draws, square = max(draws, 2.0), service.mean**2 * (1 + service.scv)
    if service.shape == "lognormal":
        normal = NormalDist()
        return square * normal.cdf(2 * shapes.lognormal(service)[1] + normal.inv_cdf(1 / draws))
    if service.shape == "pareto":
        return square * math.pow(draws, 2 / shapes.pareto(service)[0] - 1)
    return 0.0


def _with_longer_queues(flows: Flows, solution: Solution, queues: Floats) -> Solution:
    counts = solution.counts(flows)
    more = counts.flow * ratio(queues, flows.by_station(counts.flow), 0.0)[flows.station]
    if losses := counts.losses:
        counts = counts._replace(
            losses=losses._replace(
                served_time=losses.served_time + more,
                served_waiting=losses.served_waiting + more,
                finishers_time=losses.finishers_time + more,
            )
        )
    whole, longer = solution.whole_jobs(flows), flows.by_chain(more)
    whole = whole._replace(jobs=whole.jobs + longer, time=whole.time + longer)
    jobs, queued = solution.jobs + more, solution.queued + queues
    assert solution.finishers_waiting is not None
    waits = solution.finishers_waiting + more
    return replace(
        solution, jobs=jobs, queued=queued, observed=counts, journeys=whole, finishers_waiting=waits
    )
