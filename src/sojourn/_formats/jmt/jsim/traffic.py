"""The jobs of a JSIM model in the long run: their graph, their chains, and who meets each node."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from sojourn._formats.jmt.jsim.file import Placement, SimFile, Stream
from sojourn._formats.jmt.jsim.graph import END, Explorer, Shares, Waypoint, sources_in
from sojourn._formats.jmt.jsim.regions import Gate
from sojourn._formats.jmt.jsim.remarks import Remarks
from sojourn._graphs import reach


@dataclass
class Cycle:
    """Closed classes that are linked by switching, and so share one population."""

    points: list[Waypoint]
    placements: list[Placement] = field(default_factory=list)

    @cached_property
    def owner(self) -> str:
        """The class that is given the population: the first with jobs, if jobs keep to it."""
        classes = {point.job_class for point in self.points}
        placed = (each.job_class for each in self.placements if each.job_class in classes)
        return next(placed, self.points[0].job_class)

    @property
    def jobs(self) -> float:
        return sum(placement.jobs for placement in self.placements)


class _Territory(NamedTuple):
    nodes: set[str]
    forks: list[Waypoint]


class SimTraffic:
    def __init__(
        self,
        file: SimFile,
        remarks: Remarks,
        streams: list[Stream],
        placements: list[Placement],
        gates: Iterable[Gate] = (),
    ) -> None:
        self.arrivals = _arrivals(file, streams)
        """The streams behind each start of open jobs."""
        starts = {start: _shares(group) for start, group in self.arrivals.items()}
        placed = [Waypoint(each.node, each.job_class, "start") for each in placements]
        starts |= {start: {start._replace(stage="arrive"): 1.0} for start in placed}
        self.graph = graph = Explorer(file, remarks, gates).explore(starts)
        arriving = self._reach(self.arrivals)
        self.cycles: list[Cycle] = []
        cycle_of: dict[Waypoint, Cycle] = {}
        for start, placement in zip(placed, placements, strict=True):
            points = self._recurring(start, remarks)
            if points[0] not in cycle_of:
                self.cycles.append(Cycle(points))
                cycle_of |= dict.fromkeys(points, self.cycles[-1])
            cycle_of[points[0]].placements.append(placement)
        lasting = {*arriving, *cycle_of}
        graph.moves = {point: row for point, row in graph.moves.items() if point in lasting}
        graph.starts = list(self.arrivals)
        self._chains = [
            _Territory({p.node for p in points}, [p for p in points if p in graph.forks])
            for points in (arriving, *(cycle.points for cycle in self.cycles))
        ]
        """All the open jobs, and then each cycle."""

        self.visitors: dict[str, dict[str, None]] = defaultdict(dict)
        """The classes at each node."""
        self.feeders: dict[str, set[str]] = defaultdict(set)
        self.switching: set[str] = set()
        """The nodes where a job can change its class."""
        self.among_tasks = {p.node for each in graph.nested()[1:] for p in each.moves}
        for each in graph.nested():
            for point, onward in each.moves.items():
                if point.stage != "start":
                    self.visitors[point.node][point.job_class] = None
                for to in onward:
                    if to.stage == "arrive":
                        self.feeders[to.node].add(point.node)
                    if to.job_class not in (point.job_class, END.job_class):
                        self.switching.add(point.node)

    def is_closed(self, nodes: Collection[str]) -> bool:
        """Whether closed jobs, or their tasks, come to any of these."""
        return any(self._most_at(nodes, chain) for chain in self._chains[1:])

    def most_jobs(self, nodes: Collection[str]) -> float:
        """A bound on the jobs and tasks at these nodes together."""
        arriving, *closed = (self._most_at(nodes, chain) for chain in self._chains)
        each = zip(self.cycles, closed, strict=True)
        jobs = sum(cycle.jobs * most for cycle, most in each if cycle.jobs)
        return math.inf if arriving else jobs

    def _most_at(self, nodes: Collection[str], chain: _Territory) -> float:
        return max(self.graph.most_at(nodes, chain.forks), not chain.nodes.isdisjoint(nodes))

    def _reach(self, starts: Iterable[Waypoint]) -> list[Waypoint]:
        return reach(starts, lambda point: (to for to in self.graph.moves[point] if to != END))

    def _recurring(self, start: Waypoint, remarks: Remarks) -> list[Waypoint]:
        """The points that a job from here keeps coming back to."""
        points = self._reach([start])
        sources = sources_in(self.graph.moves, points)
        leading: set[Waypoint] = set()
        for point in points:  # the last one that leads to none before it is one that recurs
            if point not in leading:
                last = point
                leading.update(
                    reach([point], lambda p: (s for s in sources[p] if s not in leading))
                )
        is_one_cycle = len(reach([last], sources.__getitem__)) == len(points) and END not in sources
        if not (is_one_cycle or remarks.refusal()):
            problem = "closed jobs that leave, or end up in separate cycles"
            remarks.refuse(start.node, problem, start.job_class)
        recurring = set(self._reach([last])) if is_one_cycle else set(points)
        return [point for point in points if point in recurring]


def _arrivals(file: SimFile, streams: list[Stream]) -> dict[Waypoint, list[Stream]]:
    """Poisson streams of a class add up. Any other beyond its first starts in a class of its own."""
    groups: dict[str, list[Stream]] = {}
    for stream in streams:
        name = stream.job_class
        if name in groups and (stream.gaps or groups[name][0].gaps):
            name = unused(f"{name} from {stream.source}", {*file.priority, *groups})
        groups.setdefault(name, []).append(stream)
    return {Waypoint(group[0].source, name, "start"): group for name, group in groups.items()}


def _shares(streams: list[Stream]) -> Shares:
    total = sum(stream.rate for stream in streams)
    return {Waypoint(each.source, each.job_class, "arrive"): each.rate / total for each in streams}


def unused(name: str, taken: Collection[str]) -> str:
    """The name, with a number after it if need be."""
    choices = (f"{name} ({number})" if number > 1 else name for number in range(1, len(taken) + 2))
    return next(choice for choice in choices if choice not in taken)
