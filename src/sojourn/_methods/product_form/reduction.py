"""A product-form network reduced to closed subnetworks, and their answers put back together.

Open traffic folds into each station's speeds, replicas into one load-dependent station, and
stations where nobody waits into think time. Classes that share no queue are solved apart.

An arrival's *stretch* at a station is its response time over its service time.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Flags, Floats, Ints, ratio, sum_by
from sojourn._methods.plan import Calls, Solution, check_size
from sojourn._methods.product_form import lattice
from sojourn._model.features import Trait
from sojourn._numerics import norton, open_load
from sojourn._traffic.calls import time_in_calls
from sojourn._traffic.flows import Flows


@dataclass(frozen=True)
class Subnetwork:
    """Closed chains that meet at queues, the largest population first."""

    chains: Ints
    population: Ints
    think: Floats
    """Think time plus the demand at stations where nobody waits."""
    stations: Ints
    depth: Ints
    """For each station, how many speeds it has before the last holds on."""
    pairs: Ints
    """Which of the model's (chain, station) pairs these are."""
    cell: tuple[Ints, Ints]
    """Where each of those lies in a [chain, station] array."""
    pair_demand: Floats

    @property
    def points(self) -> float:
        return lattice.points(self.population)

    @cached_property
    def demands(self) -> Floats:
        """[chain, station]."""
        demands = np.zeros((len(self.chains), len(self.stations)))
        demands[self.cell] = self.pair_demand
        return demands


class ClosedMeans(NamedTuple):
    """A subnetwork's answer."""

    throughput: Floats
    jobs: Floats
    """[chain, station]."""
    occupancy: Floats
    """For one station after another: P(0), ..., P(depth - 1), P(depth or more) closed jobs."""
    excess: Floats
    """For each station, the mean number of closed jobs beyond its depth."""


class Folded(NamedTuple):
    """What each station is like with k = 0 ... depth closed jobs, one station after another."""

    speed: Floats
    """The speed left to k + 1 closed jobs."""
    waiting: Floats
    """The mean number of jobs, open or closed, beyond the servers of all replicas."""
    busy: Floats
    """The probability that the station, or any one replica, is not empty."""


class Reduction:
    """`watched` stations stay stations even if nobody waits there, so that they can be asked about.

    Unless replicas are `merged`, a subnetwork has the demand of them all and the speeds of one.
    """

    def __init__(self, flows: Flows, watched: Sequence[int] = (), *, merged: bool = True) -> None:
        self.flows = flows
        pairs = flows.chain_stations
        self.pair_demand = pairs.add_up(flows.demand)
        jobs = flows.population[pairs.owner] * (self.pair_demand > 0)
        self.closed_jobs = sum_by(pairs.member, jobs, len(flows.servers)).astype(np.int64)
        """The most closed jobs that can stay at each station."""
        staying = np.where(flows.open_load > 0, np.inf, self.closed_jobs)
        self.never_waits = flows.has_servers_for(staying)
        self.replicas: Ints = np.where(self.never_waits, 1, flows.replicas)
        self.load = np.where(self.never_waits, 0.0, flows.open_load / self.replicas)
        """This, the levels and the top speed are those of one replica."""
        levels = [_levels(station.speed) or station.servers for station in flows.model.stations]
        self.levels: Ints = np.where(self.never_waits, 1, levels)
        self.top_speed = flows.top_speed.copy()
        for station in watched:
            if self.never_waits[station] and self.closed_jobs[station]:
                self.top_speed[station] = self.levels[station] = self.closed_jobs[station]
                self.never_waits[station] = False
        self.is_group = (self.replicas > 1) & (self.closed_jobs > 0) & merged
        most = self.closed_jobs + 1
        self.depth = np.where(self.is_group, most, np.minimum(self.levels, most))
        self._groups: dict[int, norton.ReplicaGroup] = {}
        self.subnetworks = self._split(jobs > 0)
        self.queueing = [part for part in self.subnetworks if len(part.stations)]
        """The subnetworks that have a station. In the others, jobs only think."""

        steps = float((self.levels * (self.depth + 5.0))[self.load > 0].sum())
        self.seconds = 3e-9 * steps
        """The estimated cost of folding."""
        memory = 64.0 * self.depth.sum()
        check_size("folding in the open classes", self.seconds, memory, "use fewer servers")
        for k in np.flatnonzero(self.is_group).tolist():
            self.seconds += norton.seconds(self.own_speeds(k), self.replicas[k], self.depth[k])

    @cached_property
    def unmerged(self) -> "Reduction":
        return Reduction(self.flows, merged=False) if self.is_group.any() else self

    def at_one_replica(self, station: int, chances: Floats) -> Floats:
        """The distribution of one replica's closed jobs, from that of the station's."""
        if not self.is_group[station]:
            return chances
        jobs = len(self.speeds(station))  # folding makes the groups
        seconds = norton.seconds_each(self.own_speeds(station), jobs)
        check_size("a replica's queue", seconds, 0, "use fewer jobs")
        return self._groups[station].at_one(chances)

    def own_speeds(self, station: int) -> Floats:
        """A station's speeds with 1, 2, ... jobs, up to the last that differs."""
        levels, speed = self.levels[station], self.flows.model.stations[station].speed
        return np.array(speed[:levels]) if speed else np.arange(1.0, levels + 1)

    def speeds(self, station: int) -> Floats:
        """The speeds that 1, 2, ... closed jobs get at a station; the last holds on."""
        return self._folded.speed[self._cells(station)][:-1]

    def by_level(self, station: int) -> tuple[Floats, Floats]:
        """With 0 ... depth closed jobs: an arrival's stretch, the jobs waiting, and P(not empty).

        That is [jobs, 3]. Then how much each of the three rises with every closed job beyond those.
        """
        speed, waiting, busy = (values[self._cells(station)] for values in self._folded)
        top = self.top_speed[station]
        slopes = np.array([1, top, 0]) / (top - self.load[station])
        return np.column_stack((np.arange(1, len(speed) + 1) / speed, waiting, busy)), slopes

    def fixed_speeds(self, stations: Ints) -> Floats:
        """The speed that one closed job gets at each of these stations."""
        return self._folded.speed[self._starts[stations]]

    def solve(self, closed: Callable[[Subnetwork], ClosedMeans]) -> Solution:
        """The whole network's means, given a way to solve each subnetwork that has a station."""
        answers, none = [], np.zeros(0)
        for part in self.subnetworks:
            if len(part.stations):
                answers.append(closed(part))
            else:
                answers.append(ClosedMeans(part.population / part.think, part.demands, none, none))
        return self.assemble(answers)

    def assemble(self, answers: Sequence[ClosedMeans]) -> Solution:
        """The whole network's means, from those of the subnetworks."""
        flows, folded, owner = self.flows, self._folded, self._owner
        pairs, count = flows.chain_stations, len(flows.servers)
        throughput = flows.arrival_rate.copy()
        pair_jobs = np.zeros(len(pairs.owner))
        occupancy, excess = (self._level == 0).astype(np.float64), np.zeros(count)
        for part, means in zip(self.subnetworks, answers, strict=True):
            throughput[part.chains] = means.throughput
            pair_jobs[part.pairs] = means.jobs[part.cell]
            lengths = part.depth + 1  # its stations' levels lie end to end, and here apart
            shifts = self._starts[part.stations] - np.cumsum(lengths) + lengths
            occupancy[np.arange(lengths.sum()) + np.repeat(shifts, lengths)] = means.occupancy
            excess[part.stations] = means.excess

        # Each of these is linear in the closed jobs beyond a station's depth.
        spare = self.top_speed - self.load
        stretch = sum_by(owner, occupancy * (self._level + 1) / folded.speed, count)
        stretch += excess / spare
        queued = sum_by(owner, occupancy * folded.waiting, count)
        queued += excess * self.replicas * self.top_speed / spare
        occupied = sum_by(owner, occupancy * folded.busy, count)

        stretch[self.never_waits] = 1
        in_subnetwork = (flows.population[flows.chain] > 0) & ~self.never_waits[flows.station]
        jobs = np.where(
            in_subnetwork,
            ratio(pair_jobs, self.pair_demand, 0.0)[pairs.of_entry],
            throughput[flows.chain] * stretch[flows.station],
        )
        jobs *= flows.demand
        return Solution(throughput, jobs, queued, occupied, calls=in_calls(flows, throughput, jobs))

    def _cells(self, station: int) -> slice:
        """Where a station's levels lie in the arrays of `Folded`."""
        return slice(self._starts[station], self._starts[station] + self.depth[station] + 1)

    @cached_property
    def _starts(self) -> Ints:
        return np.asarray(np.cumsum(self.depth + 1) - self.depth - 1)

    @cached_property
    def _owner(self) -> Ints:
        return np.repeat(np.arange(len(self.depth)), self.depth + 1)

    @cached_property
    def _level(self) -> Ints:
        return np.arange(len(self._owner)) - self._starts[self._owner]

    @cached_property
    def _folded(self) -> Folded:
        # Start as if each station always ran at its top speed: the whole story for one server.
        level, load, top = self._level, self.load[self._owner], self.top_speed[self._owner]
        speed = top - load
        waiting = np.where(
            level, level - 1 + (level + 1) * load / speed, load * load / (top * speed)
        )
        busy = np.where(level, 1.0, load / top)
        for station in np.flatnonzero(self.levels > 1).tolist():
            own, cells = self.own_speeds(station), self._cells(station)
            start = cells.start
            if load[start]:
                steps = len(own) * (self.depth[station] + 5.0)
                busy[start] = open_load.fold(own, load[start], speed[cells], waiting[cells], steps)
            else:
                speed[cells] = own[np.minimum(level[cells], len(own) - 1)]
                waiting[cells] = np.maximum(level[cells] - len(own), 0)
        for station in np.flatnonzero(self.is_group).tolist():
            cells = self._cells(station)
            group = norton.ReplicaGroup(speed[cells].copy(), int(self.replicas[station]))
            speed[cells], waiting[cells], busy[cells] = group.figures(waiting[cells], busy[cells])
            self._groups[station] = group
        return Folded(speed, waiting * self.replicas[self._owner], busy)

    def _split(self, active: Flags) -> list[Subnetwork]:
        flows = self.flows
        chain, station, _ = flows.chain_stations
        queues = active & ~self.never_waits[station]
        think = flows.think_time + sum_by(chain, self.pair_demand * ~queues, len(flows.population))
        subnetworks = []
        for chains, pairs in _linked(flows.population, chain, station, np.flatnonzero(queues)):
            stations = np.array(sorted(set(station[pairs].tolist())), dtype=np.int64)
            row = {c: position for position, c in enumerate(chains)}
            rows = np.array([row[c] for c in chain[pairs].tolist()], dtype=np.int64)
            subnetworks.append(
                Subnetwork(
                    chains=np.array(chains),
                    population=flows.population[chains],
                    think=think[chains],
                    stations=stations,
                    depth=self.depth[stations],
                    pairs=pairs,
                    cell=(rows, stations.searchsorted(station[pairs])),
                    pair_demand=self.pair_demand[pairs],
                )
            )
        return subnetworks


def in_calls(flows: Flows, throughput: Floats, jobs: Floats) -> Calls | None:
    """By Little's law. A caller has a server for every job, so its calls are only further visits."""
    if not flows.model.has(Trait.HOLDS_SERVER):
        return None
    flow = flows.visit_rates(throughput)
    calling = flow * time_in_calls(flows, ratio(jobs, flow, 0.0))
    return Calls(calling, calling, calling)


def _levels(speed: tuple[float, ...]) -> int:
    """How many speeds are left once repeats of the last are dropped."""
    count = len(speed)
    while count > 1 and speed[count - 2] == speed[-1]:
        count -= 1
    return count


def _linked(
    population: Ints, chain: Ints, station: Ints, pairs: Ints
) -> list[tuple[list[int], Ints]]:
    """Groups of populated chains that these pairs link through stations, each with its pairs."""
    leader = list(range(len(population)))

    def find(c: int) -> int:
        while leader[c] != c:
            leader[c] = leader[leader[c]]
            c = leader[c]
        return c

    first_visitor: dict[int, int] = {}
    owners = chain[pairs].tolist()
    for c, k in zip(owners, station[pairs].tolist(), strict=True):
        leader[find(c)] = find(first_visitor.setdefault(k, c))
    groups: dict[int, tuple[list[int], list[int]]] = {}
    for c in np.argsort(-population, kind="stable").tolist():
        if population[c]:
            groups.setdefault(find(c), ([], []))[0].append(c)
    for pair, c in zip(pairs.tolist(), owners, strict=True):
        groups[find(c)][1].append(pair)
    return [(chains, np.array(own, dtype=np.int64)) for chains, own in groups.values()]
