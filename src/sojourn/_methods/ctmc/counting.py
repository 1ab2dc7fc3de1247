"""Counting a Markov chain's states before listing them.

The count is of the arrangements that the disciplines allow, as the coefficients of a product of
generating functions, one for each place. Some arrangements may prove unreachable.
"""

import math
from collections import defaultdict
from functools import reduce

import numpy as np

from sojourn._arrays import Floats
from sojourn._methods.ctmc.state_space import MOST_STATES
from sojourn._methods.ctmc.topology import Place, Topology

_PAST_LIMIT = MOST_STATES + 1.0


def count_states(topology: Topology, most_open: int, *, blocked: bool = True) -> float:
    """The states with up to this many open jobs; any number past the limit stands for all such.

    Jobs are counted as `blocked` wherever they might be, full place ahead or not, or else never.
    On a long line the first is many times too high, and the second a little too low.
    """
    return _Count(topology, most_open, blocked).total()


def fewest_states(topology: Topology, most_open: int) -> float:
    """A floor under the count, found at once: the ways to spread jobs where there is no capacity."""
    places: dict[int, set[int]] = defaultdict(set)
    population = topology.flows.population
    for node, k in topology.place_of.items():
        chain = topology.nodes[node].chain
        if topology.places[k].capacity == math.inf and not topology.is_source[node]:
            places[chain if population[chain] else -1].add(k)
    ways = math.prod(
        math.comb(int(population[chain]) + len(among) - 1, len(among) - 1)
        if chain >= 0
        else math.comb(most_open + len(among), len(among))
        for chain, among in places.items()
    )
    return float(min(ways, _PAST_LIMIT))


def transitions_per_state(topology: Topology, most_open: int) -> float:
    """A guess: each place's kinds of job in service, times the nodes that each can go on to."""
    fan_outs: dict[int, list[int]] = defaultdict(list)
    for node, k in topology.place_of.items():
        fan_outs[k] += [len(topology.onward[node])] * min(2, len(topology.phases[node].rates))
    total = 0.0
    for k, kinds in fan_outs.items():
        place = topology.places[k]
        serving = len(kinds) if place.discipline == "ps" else min(len(kinds), place.servers)
        reneging = 1 if place.station and place.station.reneges else 0
        total += serving * sum(kinds) / len(kinds) + reneging
    jobs = int(topology.flows.population.sum()) + most_open + sum(topology.is_source)
    return max(1.0, total * jobs / (jobs + len(fan_outs) or 1))


class _Count:
    """Arrays with an axis for each closed chain and one for all open jobs."""

    def __init__(self, topology: Topology, most_open: int, blocked: bool) -> None:
        self.topology, self.nodes, self.blocked = topology, topology.nodes, blocked
        population = topology.flows.population
        self.closed = [chain for chain in topology.itinerary.gates if population[chain]]
        self.shape = (*(int(population[chain]) + 1 for chain in self.closed), most_open + 1)

    def total(self) -> float:
        topology = self.topology
        padded = math.prod(2 * length - 1 for length in self.shape)  # as `_combine` needs them
        if padded > 4 * MOST_STATES or len(self.shape) > 20:
            return _PAST_LIMIT
        self.jobs = np.indices(self.shape, sparse=True)
        self.totals = sum(self.jobs)
        visitors, sources = defaultdict(list), 1.0
        for node, k in topology.place_of.items():
            if topology.is_source[node]:
                sources *= self._phases(node)
            else:
                visitors[k].append(node)
        ways = reduce(
            self._combine,
            (self._at(topology.places[k], nodes) for k, nodes in visitors.items()),
            self._multisets([]),
        )
        return sources * float(ways[(-1,) * len(self.closed)].sum())

    def _at(self, place: Place, nodes: list[int]) -> Floats:
        """The arrangements of each mix of jobs at one place."""
        tokens = [node for node in nodes for _ in range(self._phases(node) + self._blockers(node))]
        if place.discipline in ("ps", "delay"):
            ways = self._multisets(tokens)
        elif place.discipline == "lcfs":
            ways = self._sequences(tokens)
        elif place.discipline == "preemptive":
            ways = self._by_priority(tokens)
        else:
            serving = self._multisets(tokens)
            queues = self._by_priority if place.discipline == "priority" else self._sequences
            full = self._combine(serving * (self.totals == place.servers), queues(nodes))
            ways = np.where(self.totals < place.servers, serving, full)
        return np.where(self.totals <= place.capacity, ways, 0.0)

    def _phases(self, node: int) -> int:
        return len(self.topology.phases[node].rates)

    def _blockers(self, node: int) -> int:
        return len(self.topology.blockers(node)) if self.blocked else 0

    def _kinds(self, nodes: list[int]) -> list[int]:
        """How many of these belong to each axis."""
        chains = [self.nodes[node].chain for node in nodes]
        closed = [chains.count(chain) for chain in self.closed]
        return [*closed, len(chains) - sum(closed)]

    def _multisets(self, nodes: list[int]) -> Floats:
        """For n jobs of k kinds on each axis, the product of (n + k - 1 choose n)."""
        logs = [
            self._log_product((jobs + kinds - 1) / np.maximum(jobs, 1), axis)
            for axis, (jobs, kinds) in enumerate(zip(self.jobs, self._kinds(nodes), strict=True))
        ]
        return self._whole(sum(logs))

    def _sequences(self, nodes: list[int]) -> Floats:
        """Likewise (all the jobs)! times the product of k^n / n!."""
        logs = [
            self._log_product(kinds / np.maximum(jobs, 1), axis)
            for axis, (jobs, kinds) in enumerate(zip(self.jobs, self._kinds(nodes), strict=True))
        ]
        orders = self._log_product(np.arange(float(sum(self.shape))), 0)[self.totals]
        return self._whole(orders + sum(logs))

    def _by_priority(self, nodes: list[int]) -> Floats:
        levels = {self.nodes[node].priority for node in nodes}
        queues = (
            [node for node in nodes if self.nodes[node].priority == level] for level in levels
        )
        return reduce(self._combine, map(self._sequences, queues))

    @staticmethod
    def _log_product(factors: Floats, axis: int) -> Floats:
        """Along an axis, the log of the running product of the factors after the first."""
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(factors)
        logs.flat[0] = 0
        return logs.cumsum(axis)

    @staticmethod
    def _whole(logs: "Floats | int") -> Floats:
        return np.asarray(np.rint(np.exp(np.minimum(logs, math.log(_PAST_LIMIT)))))

    def _combine(self, one: Floats, other: Floats) -> Floats:
        """Convolution. Capping the counts keeps the transform's rounding error small."""
        from scipy import fft

        padded = [fft.next_fast_len(2 * length - 1, real=True) for length in self.shape]
        both = fft.irfftn(fft.rfftn(one, padded) * fft.rfftn(other, padded), padded)
        return np.asarray(np.clip(np.rint(both[tuple(map(slice, self.shape))]), 0, _PAST_LIMIT))
