"""Following jobs from node to node. A fork's tasks and a region's inside are graphs of their own."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from sojourn._formats.jmt.jsim import forks, routers
from sojourn._formats.jmt.jsim.file import SimFile
from sojourn._formats.jmt.jsim.forks import Tasks
from sojourn._formats.jmt.jsim.regions import Gate
from sojourn._formats.jmt.jsim.remarks import Remarks, UnsupportedError
from sojourn._graphs import reach
from sojourn._model.steps import Balance
from sojourn._words import shown

_MOST_LINKS = 5_000_000
_DEEPEST_FORKS = 6


class Waypoint(NamedTuple):
    """A job arrives at a node, where it is served or switched; then it leaves, routed or forked."""

    node: str
    job_class: str
    stage: Literal["start", "arrive", "leave", "end"]
    gate: Gate | None = None
    """If it must first get a place there."""


END = Waypoint("", "", "end")
Shares = dict[Waypoint, float]


def sources_in(
    moves: Mapping[Waypoint, Shares], points: Iterable[Waypoint]
) -> dict[Waypoint, list[Waypoint]]:
    """For each point, those of `points` that lead to it."""
    sources = defaultdict(list)
    for point in points:
        for target in moves[point]:
            sources[target].append(point)
    return sources


def check_links(file: SimFile, links: int) -> None:
    if links > _MOST_LINKS:
        raise file.document.source.fault(f"the routing is past the limit of {_MOST_LINKS:,} links")


@dataclass(eq=False)
class JobGraph:
    starts: list[Waypoint]
    moves: dict[Waypoint, Shares] = field(default_factory=dict)
    rules: dict[Waypoint, Balance] = field(default_factory=dict)
    """Where the choice is not random."""
    forks: "dict[Waypoint, list[Quorum]]" = field(default_factory=dict)
    """A job goes on when each of these is met."""
    regions: "dict[Waypoint, JobGraph]" = field(default_factory=dict)
    exits: dict[Waypoint, Shares] = field(default_factory=dict)
    """For each point that leads to END, the points outside that this stands for."""

    def inner(self, points: Iterable[Waypoint]) -> "Iterator[JobGraph]":
        for point in points:
            if point in self.regions:
                yield self.regions[point]
            for quorum in self.forks.get(point, ()):
                yield from (graph for _, graph in quorum.branches)

    def nested(self) -> "list[JobGraph]":
        """Itself, and those within at any depth."""
        return reach([self], lambda graph: graph.inner(graph.moves))

    def most_at(self, nodes: Collection[str], points: Iterable[Waypoint]) -> float:
        """The most jobs and tasks that one job, on these points, can have at some nodes."""
        most = 0.0
        for point in points:
            tasks = 0.0
            for quorum in self.forks.get(point, ()):
                for each, graph in quorum.branches:
                    if there := graph.most_at(nodes, graph.moves):  # late tasks can pile up
                        tasks += each.most * there if quorum.wait_for is None else math.inf
            most = max(most, tasks, point.node in nodes)
        return most


class Quorum(NamedTuple):
    branches: list[tuple[Tasks, JobGraph]]
    wait_for: int | None
    """None for all of their tasks."""


class _Scope(NamedTuple):
    forks: tuple[Waypoint, ...] = ()
    """Those that the job is a task of, the outermost first."""
    gate: Gate | None = None


class Explorer:
    def __init__(self, file: SimFile, remarks: Remarks, gates: Iterable[Gate] = ()) -> None:
        self._file, self._nodes, self._remarks = file, file.nodes, remarks
        self._gates = {(n, c): gate for gate in gates for n in gate.nodes for c in gate.classes}
        self._routings: dict[Waypoint, tuple[Shares, Balance]] = {}
        self._links = 0

    def explore(self, starts: dict[Waypoint, Shares]) -> JobGraph:
        return self._graph(starts, _Scope())

    def _graph(self, starts: dict[Waypoint, Shares], scope: _Scope) -> JobGraph:
        graph = JobGraph(list(starts))

        def follow(point: Waypoint) -> Iterable[Waypoint]:
            onward = starts[point] if point in starts else self._onward(graph, point, scope)
            graph.moves[point] = self._within(graph, point, onward, scope)
            self._links += len(onward) + 1
            check_links(self._file, self._links)
            return (to for to in graph.moves[point] if to != END)

        reach(starts, follow)
        return graph

    def _onward(self, graph: JobGraph, point: Waypoint, scope: _Scope) -> Shares:
        node, name = self._nodes[point.node], point.job_class
        if point.gate:
            with self._remarks.refusing(point.gate.name, name, "region"):
                return self._through_region(graph, point, point.gate)
            return {END: 1.0}
        if point.stage == "arrive":
            if node.is_sink or (node.is_join and scope.forks):
                graph.exits[point] = {point: 1.0}
                return {END: 1.0}
            with self._remarks.refusing(node.name, name):
                switched = routers.switches(node, name).items()
                return {self._point(node.name, c, "leave"): share for c, share in switched}
            return {point._replace(stage="leave"): 1.0}
        if node.is_fork:
            with self._remarks.refusing(node.name, name):
                return self._through_fork(graph, point, scope)
            return {END: 1.0} if scope.forks or point in graph.forks else self._any_link(point)
        shares, rule = self._routing(point)
        if rule != "random":
            graph.rules[point] = rule
        return shares

    def _point(self, node: str, job_class: str, stage: Literal["arrive", "leave"]) -> Waypoint:
        if job_class not in self._file.priority:
            raise UnsupportedError(f"a switch to the unknown class {shown(job_class)}")
        return Waypoint(node, job_class, stage)

    def _any_link(self, point: Waypoint) -> Shares:
        """Past what is refused, only so that the rest is checked too."""
        return {
            Waypoint(to, point.job_class, "arrive"): 1.0 for to in self._nodes[point.node].outputs
        }

    def _routing(self, point: Waypoint) -> tuple[Shares, Balance]:
        if point not in self._routings:
            node, name = self._nodes[point.node], point.job_class
            self._routings[point] = self._any_link(point), "random"
            with self._remarks.refusing(node.name, name):
                if not (node.strange or node.is_fork):
                    shares, rule = routers.routing(node, name, closed=name in self._file.customers)
                    onward = {self._point(*to, "arrive"): share for to, share in shares.items()}
                    self._routings[point] = onward, rule
        return self._routings[point]

    def _within(self, graph: JobGraph, point: Waypoint, onward: Shares, scope: _Scope) -> Shares:
        """The same moves, but by way of a gate into a region, and to END out of one."""
        if not scope.gate:
            return {to._replace(gate=self._gate_of(to)): share for to, share in onward.items()}
        inside = {to: p for to, p in onward.items() if self._gate_of(to) == scope.gate}
        if not (outside := {to: p for to, p in onward.items() if to not in inside}):
            return inside
        if point in graph.rules:
            self._remarks.refuse(point.node, "a rule that chooses whether to leave a region")
        graph.exits[point] = outside
        return inside | {END: sum(outside.values())}

    def _gate_of(self, point: Waypoint) -> Gate | None:
        """A choice among nodes that are all on the other side is made on that side."""
        gate = self._gates.get((point.node, point.job_class))
        if not self._gates or point.stage != "leave" or self._nodes[point.node].is_fork:
            return gate
        shares, rule = self._routing(point)
        sides = {self._gates.get((to.node, to.job_class)) for to in shares}
        if gate:
            return None if rule != "random" and gate not in sides else gate
        side = sides.pop() if len(sides) == 1 < len(shares) else None
        # The order of a class's jobs is kept while they wait, so their turns are too.
        is_same = side and (rule == "random" or (rule == "round_robin" and not side.drops))
        return side if is_same and side and point.job_class in side.classes else None

    def _through_region(self, graph: JobGraph, point: Waypoint, gate: Gate) -> Shares:
        start = Waypoint(f"{gate.name} entry", point.job_class, "start")
        inside = self._graph({start: {point._replace(gate=None): 1.0}}, _Scope(gate=gate))
        graph.regions[point] = inside
        if not inside.exits:
            raise UnsupportedError("a limit on jobs that never leave")
        ways = [self._way_out(outside) for outside in inside.exits.values()]
        for way in ways:
            if way.keys() != ways[0].keys() or any(abs(way[to] - ways[0][to]) > 1e-9 for to in way):
                raise UnsupportedError("more than one way out")
        outside = next(iter(inside.exits.values()))
        return {to: share / sum(outside.values()) for to, share in outside.items()}

    def _way_out(self, outside: Shares) -> Shares:
        """In a form that can be compared: all sinks are one."""
        way: Shares = {}
        for point, share in outside.items():
            to = END if self._nodes[point.node].is_sink else point
            way[to] = way.get(to, 0.0) + share / sum(outside.values())
        return way

    def _through_fork(self, graph: JobGraph, point: Waypoint, scope: _Scope) -> Shares:
        fork = self._nodes[point.node]
        if point in scope.forks or len(scope.forks) >= _DEEPEST_FORKS:
            raise UnsupportedError(f"tasks that fork for ever, or over {_DEEPEST_FORKS} deep")
        branches = []
        for tasks in forks.tasks_of(fork, point.job_class):
            start = Waypoint(f"{fork.name} entry", tasks.job_class, "start")
            links = [self._point(link, tasks.job_class, "arrive") for link in tasks.links]
            starts = {start: dict.fromkeys(links, 1 / len(links))}
            branches.append((tasks, self._graph(starts, _Scope((*scope.forks, point)))))
        graph.forks[point] = [Quorum(branches, None)]
        ends = {self._nodes[end.node] for _, branch in branches for end in branch.exits}
        if ends and all(end.is_sink for end in ends):
            is_closed = point.job_class in self._file.customers
            if scope.forks or is_closed or fork.count("block", -1) >= 0:
                raise UnsupportedError("no join, though a closed job, a task or a limit needs one")
            self._remarks.note(
                f"No join follows {shown(fork.name)}, so a job ends with its last task."
            )
            return {END: 1.0}
        if len(ends) != 1:
            if not ends and self._remarks.refusal():  # their way was cut short, and that is named
                return {END: 1.0}
            raise UnsupportedError("tasks that do not all come to one join")
        join = ends.pop()
        with self._remarks.refusing(join.name, point.job_class):
            graph.forks[point] = _quorums(branches, forks.awaited(join, point.job_class))
        return {Waypoint(join.name, point.job_class, "leave"): 1.0}


def _quorums(
    branches: list[tuple[Tasks, JobGraph]], awaited: int | dict[str, int] | None
) -> list[Quorum]:
    if awaited is None:
        return [Quorum(branches, None)]
    if not all(tasks.is_fixed for tasks, _ in branches):
        raise UnsupportedError("a quorum or guard on a random number of tasks")
    if isinstance(awaited, int):
        groups = [(branches, awaited)]
    else:
        by_class: dict[str, list[tuple[Tasks, JobGraph]]] = {name: [] for name in awaited}
        for tasks, graph in branches:
            if len(classes := {end.job_class for end in graph.exits}) != 1:
                raise UnsupportedError("a guard on tasks that switch class at random")
            by_class.setdefault(classes.pop(), []).append((tasks, graph))
        groups = [(group, max(0, awaited.get(name, 0))) for name, group in by_class.items()]
    widths = [sum(tasks.most for tasks, _ in group) for group, _ in groups]
    counts = [count for _, count in groups]
    if max(counts) < 1 or any(count > width for count, width in zip(counts, widths, strict=True)):
        raise UnsupportedError("a join that waits for no task, or for more than come")
    return [
        Quorum(group, None if count == width else count)
        for (group, count), width in zip(groups, widths, strict=True)
        if group
    ]
