"""Taking a model apart into queues that do not affect each other.

That is exact if no job comes to a queue twice, or to two of them: Poisson arrivals stay Poisson,
and independent, when they are split at random or pass through a delay. A closed class, which goes
round, must have its queue to itself, and batches must go straight to theirs.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from graphlib import CycleError, TopologicalSorter

import numpy as np

from sojourn._arrays import Flags, Floats, ratio
from sojourn._graphs import reach
from sojourn._methods.formulas.queue import IsolatedQueue
from sojourn._methods.plan import DeclinedError
from sojourn._model.features import Feature
from sojourn._model.records import Stop
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._words import shown

_NEVER_PREEMPTS = ("fcfs", "priority", "random", "lcfs_np")


class Separation:
    """`queues` and their streams' `entries`, by station. Raises DeclinedError if there are none."""

    def __init__(self, flows: Flows) -> None:
        self.calls = _sole_calls(flows)
        self.flows = flows = _serving_their_calls(flows, self.calls)
        limited = np.isin(np.arange(len(flows.servers)), flows.station[flows.sure_room < np.inf])
        has_jobs = (flows.arrival_rate + flows.population)[flows.chain] * flows.visits > 0
        has_work = flows.by_station(has_jobs * flows.demand) > 0
        self._check_no_wait(has_jobs & (~has_work & (limited | ~flows.is_delay))[flows.station])
        self._can_fill = flows.can_fill
        is_queue = has_work & (~flows.never_waits | self._can_fill)
        self._queues_at = has_jobs & is_queue[flows.station]
        """For each entry."""
        is_only_stop = (flows.by_chain(np.ones(len(flows.chain))) == 1)[flows.chain]
        is_direct = is_only_stop & (flows.visits == 1)
        indirect = set(flows.chain[self._queues_at & ~is_direct].tolist())
        journeys = indirect - set(np.flatnonzero(flows.population).tolist())
        self._itinerary = Itinerary(flows, set(range(len(flows.population))) - journeys)
        self._check_one_queue_each()

        self.entries: dict[int, list[int]] = defaultdict(list)
        for entry in np.flatnonzero(self._queues_at).tolist():
            self.entries[int(flows.station[entry])].append(entry)
        self.queues = {k: self._queue(k, entries) for k, entries in self.entries.items()}

    def notes(self) -> tuple[str, ...]:
        return self._itinerary.notes()

    def _check_no_wait(self, is_instant: Flags) -> None:
        """A station that takes no time can still hold up the jobs of these entries."""
        flows, model = self.flows, self.flows.model
        for entry in np.flatnonzero(is_instant).tolist():
            station = model.stations[flows.station[entry]]
            in_batches = model.classes[model.chains[flows.chain[entry]].job_class].companions
            if station.first_balk == 0:
                raise DeclinedError(
                    f"no formula fits station {shown(station.name)}, which has balk but takes no time"
                )
            if station.failures or in_batches:
                raise DeclinedError(
                    f"no formula fits station {shown(station.name)}, which "
                    f"{'fails' if station.failures else 'gets batches'} but takes no time"
                )

    def _check_one_queue_each(self) -> None:
        itinerary, stations = self._itinerary, self.flows.model.stations
        nodes = itinerary.nodes
        queueing = [node for node in nodes if node.kind == "visit" and self._queues_at[node.entry]]
        after = (target for node in queueing for target in itinerary.next_visits(node))
        for index in reach(after, lambda index: itinerary.next_visits(nodes[index])):
            if self._queues_at[nodes[index].entry]:
                name = shown(stations[nodes[index].station].name)
                raise _tangled(f"jobs reach station {name} from a queue")

    def _queue(self, k: int, entries: list[int]) -> IsolatedQueue:
        flows, model = self.flows, self.flows.model
        station, chains = model.stations[k], flows.chain[entries]
        rates = flows.arrival_rate[chains] * flows.visits[entries]
        services = [flows.services[entry] for entry in entries]
        priorities = np.array([model.classes[r].priority for r in flows.job_class[entries]])
        name = f"station {shown(station.name)}"
        queue = partial(IsolatedQueue, station, capacities=flows.capacity[entries].tolist())
        if flows.population[chains].any():
            mine = flows.chain == chains[0]
            if len(entries) > 1 or self._queues_at[mine].sum() > 1:
                raise _tangled(f"the closed jobs at {name} meet other classes or other queues")
            away = flows.think_time[chains] + flows.demand[mine & ~self._queues_at].sum()
            if self._can_fill[k]:
                if station.blocks:
                    raise _tangled(f"{name} blocks closed jobs")
                if mine.sum() > 1 or flows.visits[entries[0]] != 1:
                    raise _tangled(f"the closed jobs that {name} drops have other visits to make")
            if not away[0]:
                raise _tangled(f"the closed jobs at {name} never leave it")
            population = int(flows.population[chains[0]])
            rates = flows.visits[entries] / away
            return queue(rates, services, priorities, population=population)

        nodes = self._itinerary.nodes
        sources = [node for node in nodes if any(nodes[to].station == k for to in node.onward)]
        if station.blocks and any(node.kind == "visit" for node in sources):
            raise _tangled(f"{name} blocks the station before it")
        classes = [model.classes[model.chains[chain].job_class] for chain in chains]
        others = np.array([job_class.companions for job_class in classes])
        batched = set(chains[others > 0].tolist())
        if any(node.kind != "gate" and node.chain in batched for node in sources):
            raise _tangled(f"batches are broken up on their way to {name}")
        if all(job_class.arrival_gaps.shape == "exponential" for job_class in classes):
            return queue(rates, services, priorities, companions=others)
        if len(entries) > 1 or any(n.kind == "visit" or len(n.onward) > 1 for n in sources):
            raise DeclinedError(
                f"no formula fits {name}, whose arrivals are neither Poisson nor one class's own gaps"
            )
        gaps = classes[0].gaps(float(rates[0]))
        return queue(rates, services, priorities, gaps, companions=others)

    def survivors(self, served: Mapping[int, float]) -> tuple[Floats, Floats]:
        """For each entry: the share of its jobs that get there, and of those leaving it that finish.

        `served` has the share of arrivals that are served, for each entry at a queue.
        """
        nodes, count = self._itinerary.nodes, len(self.flows.chain)
        if not nodes or not served:
            return np.ones(count), np.ones(count)
        onward = {i: node.onward for i, node in enumerate(nodes) if node.kind == "visit"}
        try:
            backwards = [i for i in TopologicalSorter(onward).static_order() if i in onward]
        except CycleError:
            raise _tangled("jobs can be lost, and can go round a loop") from None
        passes = [served.get(node.entry, 1.0) for node in nodes]
        finishing, coming = np.ones(len(nodes)), np.zeros(len(nodes))
        for i in backwards:
            finishing[i] = sum(p * passes[to] * finishing[to] for to, p in onward[i].items())
        for i in [*self._itinerary.gates.values(), *reversed(backwards)]:
            leaving = coming[i] * passes[i] if i in onward else 1.0
            for to, p in nodes[i].onward.items():
                coming[to] += p * leaving
        entry = np.array([nodes[i].entry for i in backwards])
        arrive = np.bincount(entry, coming[backwards], count)
        finish = np.bincount(entry, (coming * finishing)[backwards], count)
        followed = np.isin(np.arange(count), entry)
        reached = np.where(followed, ratio(arrive, self.flows.visits, 0.0), 1.0)
        return reached, ratio(finish, arrive, 1.0)


def _tangled(reason: str) -> DeclinedError:
    return DeclinedError(f"the formulas are for a queue on its own, but {reason}")


def _sole_calls(flows: Flows) -> dict[int, int]:
    """For each entry that calls, the entry of its one call, which is as good as its service.

    Raises DeclinedError for any other calls.
    """
    model, found = flows.model, {}
    if not model.uses(Feature.CALLS):
        return {}
    entries = {key: i for i, key in enumerate(zip(flows.chain.tolist(), flows.stops, strict=True))}
    for (chain, stop), entry in entries.items():
        if not (calls := model.calls(stop)):
            continue
        pool, k = model.stations[stop.station], calls[0]
        if len(calls) == 1 and isinstance(k, int) and not flows.service[entry]:
            found[entry] = called = entries[chain, Stop(k, stop.job_class)]
            if (
                pool.discipline in _NEVER_PREEMPTS
                and not (pool.failures or pool.sharing)
                and flows.is_delay[k]
                and not (flows.sure_room[called] < np.inf or model.calls(flows.stops[called]))
                and flows.visits[called] == flows.visits[entry]
            ):
                continue
        raise DeclinedError(
            f"station {shown(pool.name)} has calls, and the formulas take only a pool whose whole "
            "time is one call to a delay"
        )
    return found


def _serving_their_calls(flows: Flows, calls: dict[int, int]) -> Flows:
    """The flows with each of these calls' times moved to the caller."""
    if not calls:
        return flows
    source = np.arange(len(flows.stops))
    source[list(calls)], source[list(calls.values())] = list(calls.values()), list(calls)
    moved = flows.with_population(flows.population)
    moved.services = [flows.services[entry] for entry in source.tolist()]
    moved.service, moved.demand = flows.service[source], flows.demand[source]
    return moved
