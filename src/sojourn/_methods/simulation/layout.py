"""A model laid out in the engine's arrays, ready to be copied for each replication."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from copy import deepcopy
from itertools import accumulate

import numpy as np

from sojourn._arrays import Ints
from sojourn._methods.plan import DeclinedError, WantedTimes
from sojourn._methods.simulation import bins
from sojourn._methods.simulation.engine import state
from sojourn._methods.simulation.engine.state import (
    NONE,
    UNLIMITED,
    Discipline,
    Engine,
    Event,
    Records,
    Rule,
    Step,
)
from sojourn._methods.simulation.laws import Fields, Laws
from sojourn._model.features import GENERAL, STAFFING, UNDER_STRESS, Feature
from sojourn._model.records import Station
from sojourn._model.service import Service
from sojourn._model.steps import Parallel, Repeat, Retry
from sojourn._traffic.itinerary import Itinerary
from sojourn._traffic.nodes import Node

FEATURES = GENERAL | UNDER_STRESS | STAFFING
"""What the engine can run."""

MOST_QUEUES = MOST_FAILING_SERVERS = 100_000
_MOST_STEPS = 1e9
_DISCIPLINES = {
    "ps": Discipline.SHARING,
    "lcfs": Discipline.LCFS,
    "lcfs_np": Discipline.LCFS,
    "random": Discipline.RANDOM,
    "sjf": Discipline.SHORTEST,
    "srpt": Discipline.SHORTEST,
}


class Layout:
    def __init__(
        self,
        itinerary: Itinerary,
        *,
        wants_times: WantedTimes,
        periods: int = 0,
        laws: Laws | None = None,
    ) -> None:
        """A timeline has so many `periods`, whose layouts add to shared `laws` and hold none."""
        self.itinerary, flows = itinerary, itinerary.flows
        _check_size(itinerary)
        self._laws, self._lists, self._periods = laws or Laws(), state.MOVES + 1, periods
        self._links: list[Fields] = []
        self._retries: dict[Hashable, tuple[int, Fields]] = {}
        self._speeds: dict[int, tuple[int, int]] = {}
        self._balancers: dict[Hashable, tuple[int, Fields]] = {}
        self._levels = _priority_levels(itinerary)
        self._reneges = set(flows.station[flows.is_impatient].tolist())
        stations = flows.model.stations
        self.first_queue: Ints = np.cumsum(flows.replicas) - flows.replicas
        """For each station; its replicas follow."""
        self.lost_midway = itinerary.lost_midway()
        self.lowest = bins.lowest(flows) if wants_times else np.ones(0)
        self.first_row = len(flows.chain) if wants_times == "journeys" else 0
        """Of those that have a histogram."""
        if self.first_row:
            self.lowest = self.lowest[self.first_row :][: len(flows.population)].copy()
        self.per_octave = bins.resolution(len(self.lowest) * (periods + 1)) if wants_times else 0

        # Of events at one instant, those of earlier timers come first.
        self._timers: list[Fields] = [{"event": Event.COMPLETION}] * int(flows.replicas.sum())
        world = {"periods": periods, "period_timer": self._timer(Event.PERIOD) if periods else NONE}
        chains = [
            self._chain(c) if c in itinerary.gates else {} for c in range(len(flows.population))
        ]
        can_fail = flows.model.uses(Feature.FAILURES)
        world |= {
            "failure_timer": self._timer(Event.FAILURE) if can_fail else NONE,
            "repair_timer": self._timer(Event.REPAIR) if can_fail else NONE,
        }
        owners = np.repeat(np.arange(len(stations)), flows.replicas).tolist()
        self._servers: list[Fields] = []
        queues = [self._queue(q, k, stations[k]) for q, k in enumerate(owners)]
        nodes = [self._node(node) for node in itinerary.nodes]
        timed = (i for i, node in enumerate(itinerary.nodes) if node.timeout and node.cancels)
        for index in itinerary.within(timed):
            nodes[index]["is_timed"] = True
        scaled = [k for k, each in enumerate(stations) if each.autoscale and each.replicas > 1]
        scalers = [self._scaler(i, k) for i, k in enumerate(scaled if periods else ())]
        first_leaf = 1 << max(1, (len(self._timers) - 1).bit_length())
        world |= {
            "first_leaf": first_leaf,
            "free_job": NONE,
            "free_visit": NONE,
            "fan_out": max(max(each.batch) for each in flows.model.classes)
            + max(node.get("branches", 0) * node.get("copies", 0) for node in nodes)
            + max(len(node.onward) * (node.rule == "first_free") for node in itinerary.nodes),
            "per_octave": self.per_octave,
            "batch_left": UNLIMITED,
            "most_jobs": UNLIMITED,
            "has_bonds": any(
                node.cancels or node.timeout or node.retry for node in itinerary.nodes
            ),
            "first_row": self.first_row,
            "counts_visits": wants_times == "all",
            "first_wait_row": len(flows.chain) + len(flows.population),
        }
        loops = max((n.depth + 1 for n in itinerary.nodes if n.kind == "repeat"), default=0)
        self.engine = Engine(
            world=records(state.WORLD, [world]),
            laws=records(state.LAW, [] if laws else self._laws.fields),
            numbers=np.array([] if laws else self._laws.numbers, dtype=np.float64),
            chains=records(state.CHAIN, chains),
            retries=records(state.RETRY, [each for _, each in self._retries.values()]),
            nodes=records(state.NODE, nodes),
            links=records(state.LINK, self._links),
            balancers=records(state.BALANCER, [each for _, each in self._balancers.values()]),
            queues=records(state.QUEUE, queues),
            by_load=np.arange(len(queues), dtype=np.uint32),
            lists=records(state.LIST, [{"head": NONE, "tail": NONE}] * self._lists),
            timers=records(state.TIMER, [timer | {"heap": NONE} for timer in self._timers]),
            due=np.full(2 * first_leaf, math.inf),
            soonest=np.arange(2 * first_leaf, dtype=np.uint32) % first_leaf,
            servers=records(state.SERVER, self._servers),
            server_alarms=np.zeros(len(self._servers), state.HEAP_NODE),
            idle=np.zeros(len(self._servers), state.LIST_NODE),
            jobs=np.zeros(0, state.JOB),
            alarms=np.zeros(0, state.HEAP_NODE),
            listed=np.zeros(0, state.LIST_NODE),
            ranks=np.zeros(0, state.HEAP_NODE),
            mates=np.zeros(0, state.LIST_NODE),
            repeats=np.zeros((0, loops), dtype=np.int32),
            bonds=np.zeros(0, state.BOND),
            past_visits=np.zeros(0, state.PAST_VISIT),
            tally=np.zeros(len(nodes), state.TALLY),
            queue_tally=np.zeros(len(queues), state.QUEUE_TALLY),
            lowest=self.lowest,
            counts=np.zeros((0, 0), dtype=np.int32),
            last_seen=np.zeros((0, 0), dtype=np.float32),
            chances=np.zeros(0, state.CHANCE),
            gauges=np.zeros((0, 0)),
            sums=np.zeros((0, 0)),
            coarse_counts=np.zeros((0, 0), dtype=np.int32),
            starts=np.zeros(0),
            scalers=records(state.SCALER, scalers),
            leases=np.zeros(len(queues) if scalers else 0, state.LEASE),
            planned_scalers=np.zeros(0, state.SCALER),
            planned_retries=np.zeros(0, state.RETRY),
            planned_chains=np.zeros(0, state.CHAIN),
            planned_nodes=np.zeros(0, state.NODE),
            planned_links=np.zeros(0, state.LINK),
            planned_balancers=np.zeros(0, state.BALANCER),
            planned_queues=np.zeros(0, state.QUEUE),
        )

    def starters(self) -> Ints:
        """The gate of each job there at the start: every closed job, and each open chain's first."""
        population = self.itinerary.flows.population
        return np.repeat(
            list(self.itinerary.gates.values()),
            np.maximum(population[list(self.itinerary.gates)], 1),
        )

    def with_times(self, engine: Engine, times: Iterable[Service]) -> Engine:
        """A replication that draws these times from now on, one for each node."""
        laws, nodes = deepcopy(self._laws), engine.nodes.copy()
        nodes["law"] = [laws.position(time) for time in times]
        numbers = np.array(laws.numbers, dtype=np.float64)
        return engine._replace(nodes=nodes, laws=records(state.LAW, laws.fields), numbers=numbers)

    def _timer(self, event: Event, queue: int = NONE) -> int:
        self._timers.append({"event": event, "queue": queue})
        return len(self._timers) - 1

    def _new_lists(self, count: int) -> int:
        self._lists += count
        return self._lists - count

    def _balancer(self, owner: Hashable, rule: str, choices: int, first_queue: int = NONE) -> int:
        fields = {"rule": Rule[rule.upper()], "choices": choices, "first_queue": first_queue}
        return self._balancers.setdefault(owner, (len(self._balancers), fields))[0]

    def _among_replicas(self, k: int) -> int:
        station = self.itinerary.flows.model.stations[k]
        if station.replicas == 1:
            return NONE
        return self._balancer(k, station.balance, station.replicas, int(self.first_queue[k]))

    def _chain(self, c: int) -> Fields:
        model = self.itinerary.flows.model
        chain = model.chains[c]
        job_class, is_open = model.classes[chain.job_class], chain.population is None
        return {
            "gate": self.itinerary.gates[c],
            "is_open": is_open,
            "keeps_history": c in self.lost_midway or self._periods > 0,
            "timer": self._timer(Event.ARRIVAL if is_open else Event.THINK_END),
            "batch_size": self._laws.batch_sizes(job_class.batch)
            if job_class.mean_batch > 1
            else NONE,
            "retry": self._retry(c, job_class.retry),
            "backlog": job_class.backlog if self._periods else 0,
        }

    def _retry(self, owner: Hashable, retry: Retry | None) -> int:
        if retry and owner not in self._retries:
            self._retries[owner] = (
                len(self._retries),
                {
                    "attempts": retry.attempts,
                    "chance": retry.chance,
                    "after": self._laws.position(retry.after),
                    "backoff": retry.backoff,
                    "budget": retry.budget or 0.0,
                    "price": retry.budget is not None,
                    "saved": state.MOST_SAVED,
                    "timer": self._timer(Event.RETRY),
                },
            )
        return self._retries[owner][0] if retry else NONE

    def _scaler(self, index: int, k: int) -> Fields:
        station = self.itinerary.flows.model.stations[k]
        assert station.autoscale
        return station.autoscale._asdict() | {
            "replicas": station.replicas,
            "balancer": self._among_replicas(k),
            "timer": self._timer(Event.SCALE, index),
        }

    def _speeds_of(self, k: int, station: Station) -> Fields:
        if k not in self._speeds:  # its replicas share them
            sharing, most = station.sharing, station.cores or max(1, station.servers)
            self._speeds[k] = self._laws.store(
                sharing.table(most).tolist() if sharing else station.speed
            )
        start, stop = self._speeds[k]
        return {
            "varies": station.discipline == "ps" or stop > start,
            "first_speed": start,
            "speeds": stop - start,
            "is_shared": bool(station.sharing),
            "cores": station.cores or 0,
        }

    def _queue(self, q: int, k: int, station: Station) -> Fields:
        servers = UNLIMITED if station.discipline == "delay" else station.servers
        levels = len(self._levels.get(k, [0]))
        fields = {
            "station": k,
            "discipline": _DISCIPLINES.get(station.discipline, Discipline.FCFS),
            "preempts": station.discipline in ("lcfs", "preemptive", "srpt"),
            "servers": servers,
            "on_duty": servers,
            "free": servers,
            "is_irregular": bool(station.failures or self._periods),
            "capacity": UNLIMITED if station.capacity is None else station.capacity,
            "blocks": station.blocks,
            "blocked_list": self._new_lists(1),
            "first_list": self._new_lists(2 * levels),
            "levels": levels,
            "renege_timer": self._timer(Event.RENEGE) if k in self._reneges else NONE,
            "first_balk": self._laws.store(station.balk)[0] if station.balk else 0,
            "balks": len(station.balk),
            "sets_up": bool(station.setup),
            **self._speeds_of(k, station),
            "sorter": self._among_replicas(k) if station.balance == "shortest_queue" else NONE,
            "rank": q,
            "rate": 1.0,
        } | dict.fromkeys(("line", "longest", "idle_list", "life"), NONE)
        if station.batch:
            fields["batch_min"], fields["batch_max"] = station.batch
            fields["dispatch_timer"] = self._timer(Event.DISPATCH, q)
        if failures := station.failures:
            fields["life"], fields["repair"] = map(self._laws.position, failures[:2])
            fields["wears"] = failures.while_busy
        if failures or station.setup:
            fields["first_server"] = len(self._servers)
            self._servers += [{"queue": q, "job": NONE, "set_up_for": NONE}] * servers
            fields["last_server"] = len(self._servers)
            fields["idle_list"] = NONE if station.discipline == "ps" else self._new_lists(1)
        return fields

    def _add_links(self, targets: Iterable[int], shares: Iterable[float]) -> int:
        first, nodes = len(self._links), self.itinerary.nodes
        for to, cumulative in zip(targets, accumulate(shares), strict=True):
            visit = next(iter(nodes[to].onward)) if nodes[to].kind == "gate" else to
            self._links.append({"cumulative": cumulative, "target": to, "visit": visit})
        return first

    def _node(self, node: Node) -> Fields:
        flows, is_routed = self.itinerary.flows, node.rule != "random"
        fields = {
            "chain": node.chain,
            "law": self._laws.position(node.time),
            "mean": node.time.mean,
            "first_link": self._add_links(node.onward, node.onward.values()),
            "links": len(node.onward),
            "router": self._balancer(node.router, node.rule, len(node.onward))
            if is_routed
            else NONE,
            "row": len(flows.chain) + node.chain,
            "queue": NONE,
            "balancer": NONE,
            "depth": node.depth,
            "is_entrance": node.is_entrance,
            "timeout": node.timeout.after if node.timeout else 0.0,
            "timeout_timer": self._timer(Event.TIMEOUT) if node.timeout else NONE,
            "retry": self._retry(node.step, node.retry),
            "cancels": node.cancels,
            "times": node.step.times if isinstance(node.step, Repeat) else 0.0,
        }
        if node.branches:
            fork = node.step if isinstance(node.step, Parallel) else Parallel((), 1, 1)
            fields |= {
                "first_branch": self._add_links(node.branches, [0.0] * len(node.branches)),
                "branches": len(node.branches),
                "copies": fork.copies,
                "wait_for": fork.wait_for,
                "way_back": node.way_back,
            }
        if node.kind == "gate":
            closed = Step.THINK if node.time.mean else Step.PASS
            return fields | {"step": Step.SOURCE if self.itinerary.is_open(node) else closed}
        if node.kind == "visit":
            stop, model = flows.stops[node.entry], flows.model
            patience, target = model.patience(stop), model.wait_target(stop)
            setup = model.stations[stop.station].setup.get(stop.job_class)
            fields |= {
                "patience": self._laws.position(patience) if patience else NONE,
                "mean_patience": patience.mean if patience else 0.0,
                "reneges": bool(patience) and self.itinerary.is_open(node),
                "wait_target": -1.0 if target is None else target,
                "job_class": stop.job_class,
                "setup": self._laws.position(setup) if setup else NONE,
                "row": node.entry,
                "capacity": flows.model.classes[stop.job_class].capacity.get(
                    stop.station, UNLIMITED
                ),
                "queue": self.first_queue[node.station],
                "balancer": self._among_replicas(node.station),
                "level": self._levels.get(node.station, {}).get(node.priority, 0),
            }
        return fields | {"step": Step[node.kind.upper()]}


def _check_size(itinerary: Itinerary) -> None:
    stations = itinerary.flows.model.stations
    if sum(station.replicas for station in stations if station.replicas > 1) > MOST_QUEUES:
        raise DeclinedError(f"simulation takes at most {MOST_QUEUES:,} replicas")
    if sum(s.all_servers for s in stations if s.failures or s.setup) > MOST_FAILING_SERVERS:
        raise DeclinedError(
            f"simulation takes at most {MOST_FAILING_SERVERS:,} servers that fail or are set up"
        )
    if any(node.visits > _MOST_STEPS for node in itinerary.nodes if node.kind != "visit"):
        raise DeclinedError(f"simulation takes jobs of at most {_MOST_STEPS:,.0f} steps")


def _priority_levels(itinerary: Itinerary) -> dict[int, dict[int, int]]:
    """For each station that heeds priorities, the level of each; 0 is the highest."""
    stations, found = itinerary.flows.model.stations, defaultdict(set)
    for node in itinerary.nodes:
        if node.kind == "visit" and stations[node.station].heeds_priority:
            found[node.station].add(node.priority)
    return {
        k: {priority: level for level, priority in enumerate(sorted(each, reverse=True))}
        for k, each in found.items()
    }


def records(dtype: np.dtype[np.void], rows: list[Fields]) -> Records:
    return np.array(
        [tuple(row.get(name, 0) for name in dtype.names or ()) for row in rows], dtype=dtype
    )
