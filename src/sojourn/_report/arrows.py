"""What the diagram joins up: flows and calls between classes, stations, forks and joins."""

from collections import defaultdict
from typing import Literal, NamedTuple

import numpy as np

from sojourn._graphs import reach
from sojourn._model.steps import BY_QUEUES, Attempt, Parallel
from sojourn._result.result import Result
from sojourn._traffic.itinerary import Itinerary
from sojourn._traffic.nodes import Node


class Place(NamedTuple):
    kind: Literal["class", "station", "exit", "fork", "join", "hidden"]
    number: int


class Arrow(NamedTuple):
    start: Place
    end: Place
    is_call: bool = False


EXIT = Place("exit", 0)
_NOWHERE = Place("exit", -1)
"""Where the branches of a call go, which is not drawn."""


class Arrows:
    """The rate along each arrow. A call has one, from its caller, and none for the way back."""

    def __init__(self, result: Result) -> None:
        self._flows = flows = result._flows
        self.forks: list[Parallel] = []
        """By the number of a fork or a join."""
        self._rates: dict[Arrow, float] = defaultdict(float)
        finished = result._columns("class")["throughput"]
        self._offered = np.where(flows.population, finished, flows.arrival_rate)
        nominal = self._offered[flows.chain] * flows.visits
        # Losses thin the flows, so each station's are scaled to what it really finishes.
        self._served = result._columns("station-class")["throughput"]
        self._thinning = np.nan_to_num(
            result._columns("station")["throughput"] / flows.by_station(nominal)
        )
        self._fork_rates: dict[int, float] = defaultdict(float)

        chains = flows.model.chains
        self._unordered = [bool(flows.model.classes[each.job_class].visits) for each in chains]
        plain = [c for c, each in enumerate(chains) if self._unordered[c] and not each.callers]
        for entry in np.flatnonzero(np.isin(flows.chain, plain)).tolist():
            c, k = int(flows.chain[entry]), int(flows.station[entry])
            arrow = Arrow(Place("class", c), Place("station", k))
            self._rates[arrow] += float(nominal[entry] * self._thinning[k])
        self._itinerary = Itinerary(flows, leave_out=plain)
        self._nodes = self._itinerary.nodes
        self._add_moves(self._add_calls())
        self.rates = self._with_forks_thinned(_without_hidden(self._rates))

    def _add_calls(self) -> set[int]:
        """Returns the nodes that got an arrow straight from their caller, or from their class."""
        nodes, direct = self._nodes, set[int]()
        for index, node in enumerate(nodes):
            is_call = node.kind == "visit" and bool(node.branches)
            if is_call or (node.kind == "gate" and self._unordered[node.chain]):
                first = node.branches or [index]
                for inner in set(reach(first, self._in_turn)) - direct:
                    direct.add(inner)
                    if nodes[inner].kind == "visit" or isinstance(nodes[inner].step, Parallel):
                        rate = self._nominal(nodes[inner]) * self._kept(node)
                        self._rates[Arrow(self._place(index), self._place(inner), is_call)] += rate
        return direct

    def _in_turn(self, index: int) -> list[int]:
        node = self._nodes[index]
        return [*node.onward, *(node.branches if isinstance(node.step, Attempt) else ())]

    def _add_moves(self, direct: set[int]) -> None:
        for index, node in enumerate(self._nodes):
            here, rate = self._place(index), self._nominal(node) * self._kept(node)
            if isinstance(node.step, Parallel):
                self._fork_rates[here.number] += rate
                for branch in node.branches:
                    self._rates[Arrow(here, self._place(branch))] += rate * node.step.copies
                here = Place("join", here.number)
                after = _NOWHERE if index in direct else here
                self._rates[Arrow(self._place(node.way_back), after)] += rate
            elif node.kind == "fork" and index not in direct:  # an attempt is drawn as its steps
                self._rates[Arrow(here, self._place(node.branches[0]))] += rate
                here = self._place(node.way_back)
            shares = self._shares(node)
            for to, share in shares.items() if index not in direct else ():
                leaves = self._nodes[to].kind == "gate" and self._itinerary.is_open(node)
                arrow = Arrow(here, EXIT if leaves else self._place(to))
                self._rates[arrow] += rate * share / (sum(shares.values()) or 1)

    def _shares(self, node: Node) -> dict[int, float]:
        """In proportion. A job always enters a loop, so it goes back once less than it goes round."""
        if node.rule in BY_QUEUES:  # only solving tells them
            return {to: self._visited(self._nodes[to]) for to in node.onward}
        if node.kind == "repeat":
            (again,) = node.onward
            return {next(iter(self._nodes[again].onward)): 1.0}
        if node.kind == "again":
            loop, share = next(iter(node.onward.items()))
            return node.onward | {loop: share - (1 - share)}
        return node.onward

    def _with_forks_thinned(self, rates: dict[Arrow, float]) -> dict[Arrow, float]:
        """What leaves a fork or its join is in step with what gets to the fork."""
        for number, nominal in self._fork_rates.items():
            arriving = sum(rate for arrow, rate in rates.items() if arrow.end == ("fork", number))
            for arrow in rates:
                if arrow.start in (("fork", number), ("join", number)):
                    rates[arrow] *= arriving / (nominal or 1)
        return {arrow: rate for arrow, rate in rates.items() if rate > 0 and arrow.end != _NOWHERE}

    def _nominal(self, node: Node) -> float:
        return float(self._offered[node.chain] * node.visits)

    def _visited(self, node: Node) -> float:
        """How often its class is served at its station."""
        if node.kind != "visit":
            return 1.0
        return float(self._served[self._itinerary.flows.station_classes.of_entry[node.entry]])

    def _kept(self, node: Node) -> float:
        return float(self._thinning[node.station]) if node.kind == "visit" else 1.0

    def _place(self, index: int) -> Place:
        node = self._nodes[index]
        if isinstance(node.step, Parallel):
            if node.step not in self.forks:
                self.forks.append(node.step)
            return Place("fork", self.forks.index(node.step))
        if node.kind == "visit":
            return Place("station", node.station)
        return Place("class", node.chain) if node.kind == "gate" else Place("hidden", index)


def _without_hidden(rates: dict[Arrow, float]) -> dict[Arrow, float]:
    """What enters a hidden place goes on in the shares that leave it."""
    onward: dict[Place, dict[Place, float]] = defaultdict(lambda: defaultdict(float))
    before: dict[Place, dict[Place, None]] = defaultdict(dict)
    for (start, end, is_call), rate in rates.items():
        if not is_call:
            onward[start][end], before[end][start] = rate, None
    for hidden in [place for place in before if place.kind == "hidden"]:
        out = {end: rate for end, rate in onward.pop(hidden, {}).items() if end != hidden}
        total = sum(out.values()) or 1
        for start in (each for each in before[hidden] if hidden in onward.get(each, ())):
            rate = onward[start].pop(hidden)
            for end, part in out.items():
                onward[start][end] += rate * part / total
                before[end][start] = None
    moves = {Arrow(start, end): rate for start, row in onward.items() for end, rate in row.items()}
    return moves | {arrow: rate for arrow, rate in rates.items() if arrow.is_call}
