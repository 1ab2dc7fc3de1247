"""The nodes of the itinerary, and how each way of moving is laid out in them."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import Literal

from sojourn._errors import NoSolutionError
from sojourn._model.records import Stop
from sojourn._model.schema.structure import DEEPEST
from sojourn._model.service import Service
from sojourn._model.steps import (
    As,
    Attempt,
    Choice,
    Parallel,
    Repeat,
    Retry,
    Rule,
    StepFold,
    Steps,
    Timeout,
    walk,
)
from sojourn._traffic.equations import one_journey, own_visits
from sojourn._traffic.flows import Flows
from sojourn._words import shown

NOWHERE = -1
MOST_MADE_UP_LINKS = 2_000_000  # with the next, keeps an itinerary to some hundreds of megabytes
MOST_BORROWED_NODES = 500_000

_NO_TIME = Service(0.0)


@dataclass(slots=True)
class Node:
    """A point on a chain's journey.

    - `visit`: at a station. If it has calls, they are its one branch.
    - `gate`: an open chain's jobs come out of it, and have finished when they go back in. A closed
      chain's jobs end a cycle at a gate, and think there.
    - `junction`: only chooses a link.
    - `repeat`: sets how often the `again` after it sends a job back into its loop, its first link.
    - `fork`: starts its branches, and sends the job onward when they have reached their `return`.
      An attempt is a fork with one branch, and so is a whole journey under a class's timeout.
    """

    kind: Literal["visit", "gate", "junction", "repeat", "again", "fork", "return"]
    chain: int
    visits: float
    """Per job or cycle."""
    station: int = NOWHERE
    entry: int = NOWHERE
    time: Service = _NO_TIME
    """Service; at a gate, think time or the gap between arrivals."""
    priority: int = 0
    onward: dict[int, float] = field(default_factory=dict)
    """Shares in the long run. Where jobs choose by the queues only solving tells them, and these are even."""
    rule: Rule = "random"
    router: Hashable = None
    """Nodes with the same router take their turns together."""
    step: Repeat | Parallel | Attempt | None = None
    depth: int = 0
    """How many loops are around this one, within its branch."""
    branches: tuple[int, ...] = ()
    way_back: int = NOWHERE
    """The `return` of its branches."""
    is_entrance: bool = False
    """Whether the jobs that start from here come from outside, and so cannot be blocked."""

    @property
    def timeout(self) -> Timeout | None:
        return self.step.timeout if isinstance(self.step, Attempt) else None

    @property
    def retry(self) -> Retry | None:
        return self.step.retry if isinstance(self.step, Attempt) else None

    @property
    def cancels(self) -> bool:
        """Whether it may remove its branches."""
        if isinstance(self.step, Parallel):
            return self.step.cancels
        return bool(self.timeout and self.timeout.cancels)


_Exits = list[tuple[int, float]]
"""The nodes that lead to whatever comes next, each with the share of its jobs that do."""


class ChainBuilder(StepFold[[int, _Exits, float, int], _Exits]):
    """Adds one chain's nodes to a list, a gate first."""

    def __init__(self, flows: Flows, nodes: list[Node], index: int, first_entry: int) -> None:
        self._flows = flows
        self._model = flows.model
        self._nodes = nodes
        self._index = index
        self._chain = flows.model.chains[index]
        self._entries = {stop: first_entry + i for i, stop in enumerate(self._chain.stops)}
        self._callers: dict[Stop, list[int]] = {}
        self._nesting = self._borrowed = 0
        self.made_up: list[str] = []
        """The classes that give no order of visits."""

    def build(self) -> None:
        chain, job_class = self._chain, self._model.classes[self._chain.job_class]
        self._check_borrowed_steps()
        if chain.population and job_class.routing:
            self._closed_routing()
        else:
            start, end = self._timed(self._gate(1.0))
            self._link(self._journey(chain.job_class, [(start, 1.0)], 1.0, 0), end)
        for caller in chain.callers:  # in this order, every visit that calls is there already
            if isinstance(caller, Stop):
                visits = float(self._flows.visits[self._entries[caller]])
                self._branch(
                    self._callers[caller], [self._model.calls(caller)], caller.job_class, visits
                )

    def _check_borrowed_steps(self) -> None:
        """Journeys within journeys multiply, so count their steps before laying any out."""
        sizes: dict[As, int] = {}
        for journey in (each for each in reversed(self._chain.callers) if isinstance(each, As)):
            steps = walk(self._model.classes[journey.job_class].route)
            sizes[journey] = sum(1 + sizes[s] if isinstance(s, As) else 1 for s, _ in steps)
            if sizes[journey] > MOST_BORROWED_NODES:
                raise self._too_many(f"come to more than {MOST_BORROWED_NODES:,}")

    def _add(self, node: Node, after: Iterable[tuple[int, float]] = ()) -> int:
        self._nodes.append(node)
        self._link(after, len(self._nodes) - 1)
        return len(self._nodes) - 1

    def _link(self, exits: Iterable[tuple[int, float]], target: int) -> None:
        for source, share in exits:
            onward = self._nodes[source].onward
            onward[target] = onward.get(target, 0.0) + share

    def _gate(self, visits: float) -> int:
        chain = self._chain
        time = (
            Service(chain.think_time)
            if chain.population
            else self._model.classes[chain.job_class].gaps(chain.arrival_rate)
        )
        is_open = chain.population is None
        return self._add(Node("gate", self._index, visits, time=time, is_entrance=is_open))

    def _timed(self, gate: int) -> tuple[int, int]:
        """Where a journey from this gate starts and ends: within an attempt, if the class has a timeout."""
        if not (timeout := self._model.classes[self._chain.job_class].timeout):
            return gate, gate
        fork = Node("fork", self._index, 1.0, step=Attempt((), timeout, None), onward={gate: 1.0})
        self._add(fork, [(gate, 1.0)])
        fork.branches = (self._add(Node("junction", self._index, 1.0)),)
        is_open = self._nodes[gate].is_entrance
        fork.way_back = self._add(Node("return", self._index, 1.0, is_entrance=is_open))
        return fork.branches[0], fork.way_back

    def _visit(self, stop: Stop, visits: float, after: Iterable[tuple[int, float]] = ()) -> int:
        entry, priority = self._entries[stop], self._model.classes[stop.job_class].priority
        time = self._flows.services[entry]
        node = self._add(
            Node("visit", self._index, visits, stop.station, entry, time, priority), after
        )
        if self._chain.callers:
            self._callers.setdefault(stop, []).append(node)
        return node

    def _journey(self, position: int, after: _Exits, visits: float, depth: int) -> _Exits:
        """From a class's first station to its exit."""
        job_class = self._model.classes[position]
        if job_class.route:
            return self._steps(job_class.route, position, after, visits, depth)
        is_all = not self._chain.callers
        counts = self._all_visits() if is_all else one_journey(self._model, position).items()
        nodes = {s: self._visit(s, visits * count) for s, count in counts if isinstance(s, Stop)}
        if job_class.visits:
            return self._made_up_routing(position, nodes, after)
        for stop, share in job_class.entry_shares(position).items():
            self._link(((source, part * share) for source, part in after), nodes[stop])
        return self._rows(nodes, nodes)

    def _all_visits(self) -> list[tuple[Stop, float]]:
        return [(stop, float(self._flows.visits[entry])) for stop, entry in self._entries.items()]

    def _closed_routing(self) -> None:
        chain, reference = self._chain, self._model.classes[self._chain.job_class].reference
        found = own_visits(self._model, chain).items() if chain.callers else self._all_visits()
        counts = {stop: count for stop, count in found if isinstance(stop, Stop)}
        gates = {
            stop: self._gate(count) for stop, count in counts.items() if stop.station == reference
        }
        nodes = {stop: self._visit(stop, count) for stop, count in counts.items()}
        ends = {}
        for stop, gate in gates.items():
            start, ends[stop] = self._timed(gate)
            self._link([(start, 1.0)], nodes[stop])
        self._rows(nodes, nodes | ends)

    def _rows(self, nodes: dict[Stop, int], targets: dict[Stop, int]) -> _Exits:
        exits = []
        for stop, index in nodes.items():
            node, row = self._nodes[index], self._model.row(stop)
            node.onward = {targets[target]: share for target, share in row.onward.items()}
            node.rule, node.router = row.rule, stop
            if row.exit:
                exits.append((index, row.exit))
        return exits

    def _made_up_routing(self, position: int, nodes: dict[Stop, int], after: _Exits) -> _Exits:
        """Skip a station with under one visit, and repeat one with more."""
        job_class, links = self._model.classes[position], 0
        if list(job_class.visits.values()) != [1]:
            self.made_up.append(job_class.name)
        for stop, node in nodes.items():
            count = job_class.visits[stop.station]
            enter, leave = min(1.0, count), min(1.0, 1 / count)
            self._link(((source, share * enter) for source, share in after), node)
            if leave < 1:
                self._link([(node, 1 - leave)], node)
            after = [(source, skip) for source, share in after if (skip := share * (1 - enter))]
            after.append((node, leave))
            if (links := links + len(after)) > MOST_MADE_UP_LINKS:
                raise NoSolutionError(
                    f"class {shown(job_class.name)} may skip too many stations for a routing to be "
                    "made up from its visits; give it a routing"
                )
        return after

    def _steps(
        self, steps: Steps, position: int, after: _Exits, visits: float, depth: int
    ) -> _Exits:
        self._nesting += 1
        if self._nesting > 2 * DEEPEST:
            raise self._too_many(f"nest more than {2 * DEEPEST} levels deep")
        for step in steps:
            after = self.fold(step, position, after, visits, depth)
        self._nesting -= 1
        return after

    # The fold's arguments are: the class, the way in, the visits per job, and the loops around.

    def visit(self, station: int, position: int, after: _Exits, visits: float, _: int) -> _Exits:
        return [(self._visit(Stop(station, position), visits, after), 1.0)]

    def journey(self, step: As, _: int, after: _Exits, visits: float, depth: int) -> _Exits:
        before = len(self._nodes) - self._borrowed
        way_in = self._add(Node("junction", self._index, visits), after)
        after = self._journey(step.job_class, [(way_in, 1.0)], visits, depth)
        self._borrowed = len(self._nodes) - before
        if self._borrowed > MOST_BORROWED_NODES:
            raise self._too_many(f"come to more than {MOST_BORROWED_NODES:,}")
        return after

    def parallel(
        self, step: Parallel, position: int, after: _Exits, visits: float, _: int
    ) -> _Exits:
        fork = self._add(Node("fork", self._index, visits, step=step), after)
        self._branch([fork], step.branches, position, visits * step.copies)
        return [(fork, 1.0)]

    def attempt(self, step: Attempt, position: int, after: _Exits, visits: float, _: int) -> _Exits:
        fork = self._add(Node("fork", self._index, visits, step=step), after)
        self._branch([fork], [step.steps], position, visits)
        return [(fork, 1.0)]

    def choice(self, step: Choice, position: int, after: _Exits, visits: float, _: int) -> _Exits:
        junction = self._add(
            Node("junction", self._index, visits, rule=step.rule, router=step), after
        )
        share = 1 / len(step.stations)
        return [
            (self._visit(Stop(k, position), visits * share, [(junction, share)]), 1.0)
            for k in step.stations
        ]

    def repeat(
        self, step: Repeat, position: int, after: _Exits, visits: float, depth: int
    ) -> _Exits:
        chain, inside = self._index, visits * step.times
        if step.times < 1:
            junction = self._add(Node("junction", chain, visits), after)
            taken = self._steps(step.steps, position, [(junction, step.times)], inside, depth)
            return [*taken, (junction, 1 - step.times)]
        repeat = self._add(Node("repeat", chain, visits, step=step, depth=depth), after)
        again = self._add(Node("again", chain, visits + inside, depth=depth), [(repeat, 1.0)])
        out = 1 / (1 + step.times)
        self._link(self._steps(step.steps, position, [(again, 1 - out)], inside, depth + 1), again)
        return [(again, out)]

    def _branch(
        self, owners: list[int], branches: Iterable[Steps], position: int, visits: float
    ) -> None:
        starts, exits = [], []
        for steps in branches:
            starts.append(self._add(Node("junction", self._index, visits)))
            exits += self._steps(steps, position, [(starts[-1], 1.0)], visits, 0)
        way_back = self._add(Node("return", self._index, visits * len(starts)), exits)
        for owner in owners:
            self._nodes[owner].branches, self._nodes[owner].way_back = tuple(starts), way_back

    def _too_many(self, how: str) -> NoSolutionError:
        return NoSolutionError(
            f"with every `as` written out, the steps of {shown(self._chain.name)} {how}"
        )
