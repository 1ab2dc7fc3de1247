"""A graph with only the points that a model must name. The rest take no time, and melt away."""

from collections.abc import Collection, Container, Iterable
from typing import NamedTuple

from sojourn._formats.jmt.jsim.file import SimFile
from sojourn._formats.jmt.jsim.graph import END, JobGraph, Shares, Waypoint, check_links, sources_in
from sojourn._words import shown


class Sometimes(NamedTuple):
    points: list[Waypoint]
    chance: float


Line = list[Waypoint | Sometimes]
"""In turn. A point with a rule stands for a visit to one of its targets."""


class Stops:
    def __init__(
        self,
        file: SimFile,
        graph: JobGraph,
        served: Container[tuple[str, str]],
        references: Collection[Waypoint] = (),
    ) -> None:
        """`served` has each node and class with a service."""
        self._file, self.graph, self._served = file, graph, served
        self.moves = {point: dict(onward) for point, onward in graph.moves.items()}
        self.rules = {point: rule for point, rule in graph.rules.items() if point in self.moves}
        self._kept = {*graph.starts, *references, *self.rules, *filter(self._holds, self.moves)}
        for point, rule in self.rules.items():
            if rule == "round_robin":  # the queues are of no matter, so routers need not stay
                slid = {self._slide(to): share for to, share in self.moves[point].items()}
                if len(slid) == len(self.moves[point]):
                    self.moves[point] = slid
            self._kept.update(self.moves[point])
        self._melt([point for point in self.moves if point not in self._kept])
        self.entered = set(references)
        """The points that jobs also reach by no row."""
        self.chooser: dict[Waypoint, Waypoint] = {}
        """For a stop that has taken over a choice, the point that made it."""

    def is_visit(self, point: Waypoint) -> bool:
        return point.stage == "arrive" and not point.gate and point[:2] in self._served

    def _holds(self, point: Waypoint) -> bool:
        return self.is_visit(point) or point in self.graph.forks or point in self.graph.regions

    def _slide(self, point: Waypoint) -> Waypoint:
        """To the next point that holds jobs, if the way there is certain."""
        here, seen = point, {END}
        while here not in seen and here not in self._kept and len(self.moves[here]) == 1:
            seen.add(here)
            (here,) = self.moves[here]
        return here if self._holds(here) else point

    def _melt(self, points: list[Waypoint]) -> None:
        """Send jobs straight past these."""
        sources = sources_in(self.moves, self.moves)
        links, document = 0, self._file.document
        for point in points:
            onward = self.moves.pop(point)
            onward.pop(point, None)
            if not (leaving := sum(onward.values())):
                element = self._file.elements["stations"][point.node]
                raise document.fault(element, f"jobs circle for ever at {shown(point.node)}")
            for source in sources[point]:
                row = self.moves.get(source, {})
                if share := row.pop(point, 0.0):
                    links += len(onward)
                    for target, part in onward.items():
                        if target not in row:
                            sources[target].append(source)
                        row[target] = row.get(target, 0.0) + share * part / leaving
            check_links(self._file, links)

    def line(self, first: Shares, end: Waypoint, *, skips: bool) -> Line | None:
        """The way from one row to a point, if steps can say it. `skips` allows parts left to chance."""
        line: Line = []
        onward, seen = first, {END, end}
        while list(onward) != [end]:
            found = self._next(onward) if len(onward) == 1 else skips and self._detour(onward)
            if not found:
                return None
            step, onward = found
            for point in step.points if isinstance(step, Sometimes) else [step]:
                met = [point, *(self.moves[point] if point in self.rules else ())]
                if not seen.isdisjoint(met):
                    return None
                seen.update(met)
            line.append(step)
        return line

    def _next(self, row: Iterable[Waypoint]) -> tuple[Waypoint, Shares] | None:
        (point,) = row
        if point not in self.rules:
            return None if point == END else (point, self.moves[point])
        targets = list(self.moves[point])
        after = self.moves[targets[0]]
        is_plain = all(self.is_visit(to) and self.moves[to] == after for to in targets)
        return (point, after) if is_plain else None

    def _detour(self, row: Shares) -> tuple[Sometimes, Shares] | None:
        """If one of two ways leads straight to the other."""
        for first, last in (list(row), list(row)[::-1]) if len(row) == 2 else ():
            points, onward = list[Waypoint](), {first: 1.0}
            while (
                len(onward) == 1 and len(points) < len(self.moves) and (found := self._next(onward))
            ):
                points.append(found[0])
                if list(onward := found[1]) == [last]:
                    return Sometimes(points, row[first]), onward
        return None

    def merge_rules(self, points: Iterable[Waypoint]) -> None:
        """Where only one stop leads to a choice, and always does, the choice becomes its row."""
        sources = sources_in(self.moves, self.moves)
        for point in [p for p in points if p in self.rules and p not in self.entered]:
            source, *others = sources[point]
            if not others and len(self.moves[source]) == 1 and source not in self.rules:
                self.moves[source] = self.moves.pop(point)
                self.rules[source] = self.rules.pop(point)
                self.chooser[source] = point
                for target in self.moves[source]:
                    sources[target] = [source if s == point else s for s in sources[target]]
