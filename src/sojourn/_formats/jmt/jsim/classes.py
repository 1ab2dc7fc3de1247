"""Writing how each class moves: as a `route` of steps where its graph allows, or else as `routing`.

Within a routing, a fork is a station that calls its tasks. Within steps, a part that needs a routing,
or another class's services, is taken `as` a class made for it.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from itertools import chain
from typing import Any

from sojourn._formats.jmt.jsim.distributions import Keys, rounded, written
from sojourn._formats.jmt.jsim.file import SimFile
from sojourn._formats.jmt.jsim.graph import END, JobGraph, Quorum, Waypoint
from sojourn._formats.jmt.jsim.remarks import Remarks
from sojourn._formats.jmt.jsim.stations import Stations
from sojourn._formats.jmt.jsim.stops import Line, Sometimes, Stops
from sojourn._formats.jmt.jsim.traffic import Cycle, SimTraffic, unused
from sojourn._words import listed, shown

_MOST_STEPS = 200_000
_TIMELESS = {"discipline": "delay", "service": 0}


class Writer:
    def __init__(
        self, file: SimFile, remarks: Remarks, traffic: SimTraffic, stations: Stations
    ) -> None:
        self._file, self._remarks, self._stations = file, remarks, stations
        self.classes: dict[str, Keys] = {}
        self.origin: dict[str, str] = {}
        """The class in the file that each written one has its services from."""
        self.served: dict[str, list[str]] = defaultdict(list)
        """The written classes at each station of the file."""
        self._timeless: dict[tuple[str, str], str] = {}
        self._named: set[str] = set()
        self._turns: set[Waypoint] = set()
        self._stops: dict[JobGraph, Stops] = {}
        self._borrowed: dict[JobGraph, Keys] = {}
        self._steps_written = 0
        self._write(traffic)

    def model(self) -> Keys:
        keys = self._stations.keys | dict.fromkeys(self._timeless.values(), _TIMELESS)
        place = {name: position for position, name in enumerate(self._file.nodes)}
        stations = {
            name: dict(keys[name])
            for name in sorted(keys, key=lambda name: place.get(name, len(place)))
            if name in self._named or (name in place and self._file.nodes[name].is_station)
        }
        classes = {name: dict(keys) for name, keys in self.classes.items()}
        for key in ("service", "calls"):
            _share(key, stations, classes)
        for station, served in self.served.items():
            own = [classes[name].get("patience", {}) for name in served]
            if station in own[0] and all(each.get(station) == own[0][station] for each in own):
                stations[station]["patience"], *_ = [each.pop(station) for each in own]
        classes = {
            name: {key: value for key, value in keys.items() if (key, value) != ("patience", {})}
            for name, keys in classes.items()
        }
        used = set(self.origin.values())
        if idle := [shown(name) for name in self._file.priority if name not in used]:
            self._remarks.note(
                f"No job of class {listed(idle)} ever comes to a station, so that is left out."
            )
        return {"stations": stations, "classes": classes}

    def _write(self, traffic: SimTraffic) -> None:
        references = [self._references(cycle) for cycle in traffic.cycles]
        stops = Stops(self._file, traffic.graph, self._stations.services, list(chain(*references)))
        points, linked = defaultdict(list), set()
        for point, onward in stops.moves.items():
            points[point.job_class].append(point)
            if others := {to.job_class for to in onward} - {point.job_class, END.job_class}:
                linked |= {point.job_class, *others}
        for name in dict.fromkeys([*self._file.priority, *points]):
            if name in points:
                self._add_class(name, name)
        for start, streams in traffic.arrivals.items():
            name, rate = start.job_class, sum(stream.rate for stream in streams)
            line = None if name in linked else stops.line(stops.moves[start], END, skips=False)
            self.classes[name] |= {"arrivals": f"{rounded(rate)}/s"} | streams[0].gaps
            if line and (route := self._steps(stops, line, name)):
                self.classes[name]["route"] = route
                del points[name]
            else:
                entries = self._entries(stops, start, several=True).items()
                self.classes[name]["arrivals"] = {
                    self._name(stops, p): rounded(rate * s) for p, s in entries
                }
        for cycle, (reference, *_) in zip(traffic.cycles, references, strict=True):
            if cycle.owner not in self.classes:  # its jobs switch before they come to any station
                cycle.owner = reference.job_class
            name = cycle.owner
            if "population" in self.classes[name]:
                self._remarks.refuse(name, "jobs in separate cycles", kind="class")
                continue
            self.classes[name]["population"] = cycle.jobs
            is_line = name not in linked and reference not in stops.rules
            rest = stops.line(stops.moves[reference], reference, skips=False) if is_line else None
            if rest is not None and name in points:
                self.classes[name]["route"] = self._steps(stops, [reference, *rest], name)
                del points[name]
            else:
                self.classes[name]["reference"] = self._name(stops, reference)
        self._routing(stops, [p for each in points.values() for p in each], {c: c for c in points})

    def _references(self, cycle: Cycle) -> list[Waypoint]:
        """The points at which a cycle begins."""
        nodes, wanted = self._file.nodes, self._file.reference[cycle.owner]
        stage = "arrive" if wanted in nodes and nodes[wanted].is_station else "leave"
        if found := [p for p in cycle.points if (p.node, p.stage, p.gate) == (wanted, stage, None)]:
            return found
        holding = (
            p
            for p in cycle.points
            if p.gate
            or (nodes[p.node].is_station if p.stage == "arrive" else nodes[p.node].is_fork)
        )
        first = next(holding, cycle.points[0])
        self._remarks.note(
            f"The reference {shown(wanted)} of class {shown(cycle.owner)} is in a region or fork, or "
            f"off its way, so cycles are counted at {shown(first.gate.name if first.gate else first.node)}."
        )
        return [first]

    def _add_class(self, name: str, origin: str) -> None:
        priority = self._stations.priority.get(origin)
        self.classes[name], self.origin[name] = {"priority": priority} if priority else {}, origin

    def _name(self, stops: Stops, point: Waypoint) -> str:
        """Of the station for a point."""
        if point.gate or stops.is_visit(point) or point in stops.graph.forks:
            name = point.gate.name if point.gate else point.node
        elif not (name := self._timeless.get((point.node, point.stage), "")):
            name = unused(point.node, {*self._stations.keys, *self._timeless.values()})
            self._timeless[point.node, point.stage] = name
        self._named.add(name)
        return name

    def _visit(self, stops: Stops, point: Waypoint, owner: str) -> str:
        """The station's name. The written class is given what it needs there."""
        name = self._name(stops, point)
        if stops.is_visit(point):
            service = self._stations.services[point.node, point.job_class]
            if name not in self.classes[owner].get("service", ()):
                self.served[name].append(owner)
            self._give(owner, "service", name, written(service))
            for key, value in self._stations.own.get((point.node, point.job_class), {}).items():
                self._give(owner, key, name, value)
        elif point in stops.graph.forks:
            self._give(owner, "calls", name, self._fork(stops.graph.forks[point], owner))
        elif point.gate:
            self._give(owner, "calls", name, self._inside(stops.graph.regions[point], owner))
        return name

    def _give(self, owner: str, key: str, station: str, value: Any) -> None:
        if self.classes[owner].setdefault(key, {}).setdefault(station, value) != value:
            self._remarks.refuse(station, "more than one way in", self.origin[owner], "region")

    def _choice(self, stops: Stops, point: Waypoint, names: list[str]) -> Keys:
        rule, origin = stops.rules[point], stops.chooser.get(point, point)
        if rule == "round_robin" and origin in self._turns:
            problem = "round robin whose turns are shared by several branches"
            self._remarks.refuse(origin.node, problem, origin.job_class)
        if rule == "shortest_queue" and any(to.gate for to in stops.moves[point]):
            problem = "shortest-queue routing into a region"
            self._remarks.refuse(origin.node, problem, origin.job_class)
        self._turns.add(origin)
        return {rule: names}

    def _steps(self, stops: Stops, line: Line, owner: str) -> list[Any]:
        steps: list[Any] = []
        self._count(len(line))
        for point in line:
            if isinstance(point, Sometimes):
                inner = self._steps(stops, list(point.points), owner)
                steps.append({"do": _one(inner), "times": rounded(point.chance)})
            elif point in stops.rules:
                names = [self._visit(stops, to, owner) for to in stops.moves[point]]
                steps.append(self._choice(stops, point, names))
            elif point in stops.graph.forks and "servers" not in self._stations.keys[point.node]:
                steps += self._fork(stops.graph.forks[point], owner)
            else:
                steps.append(self._visit(stops, point, owner))
        return steps

    def _count(self, steps: int) -> None:
        self._steps_written += steps
        if self._steps_written > _MOST_STEPS:
            raise self._file.document.source.fault(f"it is past the limit of {_MOST_STEPS:,} steps")

    def _entries(self, stops: Stops, start: Waypoint, *, several: bool) -> dict[Waypoint, float]:
        """Where a routing is entered. The start stays only if jobs leave, switch or choose at once."""
        row = stops.moves[start]
        if all(to.job_class == start.job_class for to in row) and (several or len(row) == 1):
            stops.entered.update(row)
            return stops.moves.pop(start)
        return {start: 1.0}

    def _routing(self, stops: Stops, points: list[Waypoint], names: Mapping[str, str]) -> None:
        """`names` has the written class for each of the file's."""
        stops.merge_rules(points)
        leaves = "exit" not in self._file.nodes
        for point in (point for point in points if point in stops.moves):
            owner, row = names[point.job_class], dict[str, float]()
            for to, share in stops.moves[point].items():
                if to != END:
                    suffix = f"@{names[to.job_class]}" if to.job_class != point.job_class else ""
                    target = self._name(stops, to) + suffix
                    row[target] = row.get(target, 0.0) + share
                elif leaves:
                    row["exit"] = share
            keys = self._choice(stops, point, list(row)) if point in stops.rules else rounded(row)
            self._give(owner, "routing", self._visit(stops, point, owner), keys)

    def _inside(self, graph: JobGraph, owner: str) -> list[Any]:
        """The steps of a task, or of a region's inside, for a job of the written class."""
        if graph in self._borrowed:
            return [dict(self._borrowed[graph])]
        if graph not in self._stops:
            self._stops[graph] = Stops(self._file, graph, self._stations.services)
        stops, (start,) = self._stops[graph], graph.starts
        classes = dict.fromkeys(point.job_class for point in stops.moves if point != start)
        line = stops.line(stops.moves[start], END, skips=True) if len(classes) < 2 else None
        if line is not None and classes.keys() <= {self.origin[owner]}:
            return self._steps(stops, line, owner)
        label = start.node.removesuffix(" entry")
        if line is not None:
            name = self._borrow(next(iter(classes)), label)
            self.classes[name]["route"] = self._steps(stops, line, name)
        else:
            (first,) = self._entries(stops, start, several=False)
            points = list(dict.fromkeys([first, *stops.moves]))
            names = {c: self._borrow(c, label) for c in dict.fromkeys(p.job_class for p in points)}
            self._routing(stops, points, names)
            name = names[first.job_class]
        self._borrowed[graph] = {"as": name}
        return [{"as": name}]

    def _borrow(self, origin: str, label: str) -> str:
        """A class to be taken on for one step. It has the file's name if nothing else has."""
        name = origin
        if name in self.classes:
            name = unused(f"{origin} in {label}", {*self.classes, *self._file.priority})
        self._add_class(name, origin)
        return name

    def _fork(self, quorums: list[Quorum], owner: str) -> list[Any]:
        return _parallel([self._quorum(quorum, owner) for quorum in quorums])

    def _quorum(self, quorum: Quorum, owner: str) -> list[Any]:
        counts = [tasks.most for tasks, _ in quorum.branches]
        if quorum.wait_for == 0:  # a branch with no steps is done at once
            return _parallel([self._quorum(quorum._replace(wait_for=None), owner), []], wait_for=1)
        if quorum.wait_for is None and not (
            len(set(counts)) == 1 and all(tasks.is_fixed for tasks, _ in quorum.branches)
        ):
            return _parallel(
                [self._drawn(t.counts, 0, graph, owner) for t, graph in quorum.branches]
            )
        copies = math.gcd(*counts)
        self._count(sum(counts) // copies)
        branches = [
            self._inside(graph, owner)
            for tasks, graph in quorum.branches
            for _ in range(tasks.most // copies)
        ]
        return _parallel(branches, copies, quorum.wait_for)

    def _drawn(self, counts: dict[int, float], made: int, graph: JobGraph, owner: str) -> list[Any]:
        """A random number of tasks, beyond those `made`: the fewest, and by chance more."""
        fewest, chance = min(counts), sum(counts.values())
        branches = [_parallel([self._inside(graph, owner)], fewest - made)]
        if more := {count: share / chance for count, share in counts.items() if count > fewest}:
            branches.append(self._drawn(more, fewest, graph, owner))
        steps = _parallel(branches)
        return steps if math.isclose(chance, 1) else [{"do": _one(steps), "times": rounded(chance)}]


def _one(steps: list[Any]) -> Any:
    return steps[0] if len(steps) == 1 else steps


def _parallel(branches: list[list[Any]], copies: int = 1, wait_for: int | None = None) -> list[Any]:
    if len(branches) * copies == 1:
        return branches[0]
    step = {"parallel": [_one(steps) for steps in branches], "copies": copies, "wait_for": wait_for}
    return [{key: value for key, value in step.items() if value and (key, value) != ("copies", 1)}]


def _takes_turns(step: Any) -> bool:
    """Each class has turns of its own, so they cannot share such a step."""
    if isinstance(step, dict):
        return "round_robin" in step or _takes_turns(list(step.values()))
    return isinstance(step, list) and any(map(_takes_turns, step))


def _share(key: str, stations: dict[str, Keys], classes: dict[str, Keys]) -> None:
    """Move to the station what is the same for all the classes that come."""
    values = defaultdict(list)
    for keys in classes.values():
        for station, value in keys.get(key, {}).items():
            values[station].append(value)
    shared = {
        station: first
        for station, (first, *rest) in values.items()
        if first != [] and rest == [first] * len(rest) and not (rest and _takes_turns(first))
    }
    for station, value in shared.items():
        stations[station][key] = value
    for keys in classes.values():
        if own := {s: value for s, value in keys.pop(key, {}).items() if s not in shared}:
            keys[key] = own
