"""Reading JSIMgraph and JSIMwiz models.

Sources, sinks, routers and class switches take no time, so they melt into the routing. One that
has to be named, such as a reference node, stays as a delay of no length.
"""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sojourn._formats.jmt.distributions import Keys, UnsupportedError, stream
from sojourn._formats.jmt.document import Document, whole
from sojourn._formats.jmt.nodes import Node
from sojourn._graphs import reach
from sojourn._model.network import Network
from sojourn._words import listed, shown

State = tuple[str, str]
"""A node, and the class of a job as it arrives there."""

MOST_LINKS = 5_000_000
_MOST_NAMED = 200

_log = logging.getLogger("sojourn")


def read(document: Document) -> Network:
    return _Reader(document).network()


class _Reader:
    def __init__(self, document: Document) -> None:
        self.document, root = document, document.root
        self.sim = sim = root if root.tag == "sim" else document.child(root, "sim")
        self.sources = {
            "stations": document.named(sim.findall("node"), "node"),
            "classes": document.named(sim.findall("userClass"), "class"),
        }
        self.nodes = {
            name: Node(document, name, element)
            for name, element in self.sources["stations"].items()
        }
        for link in sim.findall("connection"):
            if not {link.get("source"), link.get("target")} <= self.nodes.keys():
                raise document.fault(link, "this connection names a node that is not there")
            self.nodes[link.attrib["source"]].outputs.append(self.nodes[link.attrib["target"]])
        classes = self.sources["classes"]
        self.priority = {
            name: whole(document.number(e, e.get("priority", "0"), "priority"))
            for name, e in classes.items()
        }
        self.population = {
            name: whole(document.number(e, e.get("customers"), "customers"))
            for name, e in classes.items()
            if e.get("type") == "closed"
        }
        self.refused: dict[tuple[str, str], list[str]] = defaultdict(list)
        self.moves: dict[State, dict[State, float]] = {}
        self._links = 0

    def network(self) -> Network:
        streams, homes = self._streams(), self._homes()
        reach([*streams, *homes, *self._preloaded()], self._explore)
        visitors: dict[str, dict[str, float]] = defaultdict(dict)
        for node, job_class in self.moves:
            visitors[node][job_class] = self.priority[job_class]
        stations = {name: self._station(node, visitors[name]) for name, node in self.nodes.items()}
        services = {
            state: self._service(state) for state in self.moves if self.nodes[state[0]].is_station
        }
        self._check()

        kept = {name for name, node in self.nodes.items() if node.is_station} | {
            node for node, _ in homes
        }
        self._melt([state for state in self.moves if state[0] not in kept and state not in streams])
        kept |= {
            node
            for node, name in streams
            if any(to not in kept or c != name for to, c in self.moves[node, name])
        }
        classes = self._classes(streams, homes, kept)
        for (node, name), service in services.items():
            classes[name].setdefault("service", {})[node] = service
        timeless = {"discipline": "delay", "service": 0}
        stations = {
            name: keys if self.nodes[name].is_station else timeless
            for name, keys in stations.items()
            if name in kept
        }
        if idle := [shown(name) for name in self.priority if name not in classes]:
            _log.warning(
                "No job of class %s ever comes to a station, so that is left out.", listed(idle)
            )
        if self.document.root.find(".//parametric[@enabled='true']") is not None:
            _log.warning(
                "The what-if in this file is not read; `sojourn sweep --vary` does the same."
            )
        return self.document.network({"stations": stations, "classes": classes}, self.sources)

    @contextmanager
    def _noting(self, node: str, job_class: str | None = None) -> Iterator[None]:
        """Keep reading past what cannot be modelled, so that all of it can be named."""
        try:
            yield
        except UnsupportedError as error:
            self.refused[node, str(error)] += [job_class] if job_class else []

    def _check(self) -> None:
        lines = [
            f"  node {shown(node)}: {feature}"
            + (f", for {listed(map(shown, names))}" if names and len(self.priority) > 1 else "")
            for (node, feature), names in self.refused.items()
        ]
        for region in self.sim.findall("blockingRegion"):
            limits = [
                value for part in region for key, value in part.items() if key.startswith("max")
            ]
            if any(limit not in ("-1", "-1.0") for limit in limits):
                inside = listed(
                    shown(node.get("nodeName")) for node in region.findall("regionNode")
                )
                lines.append(
                    f"  region {shown(region.get('name'))}: a finite capacity region around {inside}"
                )
        if len(lines) > _MOST_NAMED:
            lines[_MOST_NAMED:] = [f"  ... and {len(lines) - _MOST_NAMED:,} more"]
        if lines:
            raise self.document.source.fault("\n".join(["Sojourn cannot model these:", *lines]))

    def _streams(self) -> dict[State, tuple[float, float]]:
        """The rate and scv of each open class at its source."""
        found = {}
        for name, element in self.sources["classes"].items():
            node = self.nodes.get(element.get("referenceSource", ""))
            if (
                name not in self.population
                and node
                and node.is_source
                and (strategy := node.setting("ServiceStrategy", name)) is not None
            ):
                found[node.name, name] = (
                    0.0,
                    1.0,
                )  # so that its way is checked even if it is refused
                with self._noting(node.name, name):
                    if arrivals := stream(self.document, strategy):
                        found[node.name, name] = arrivals
                    else:
                        del found[node.name, name]
        return found

    def _homes(self) -> list[State]:
        """Each closed class with jobs, at its reference node."""
        homes = []
        for name, jobs in self.population.items():
            element = self.sources["classes"][name]
            if jobs and element.get("referenceSource") not in self.nodes:
                raise self.document.fault(element, f"class {shown(name)} has no reference station")
            homes += [(element.attrib["referenceSource"], name)] if jobs else []
        return homes

    def _preloaded(self) -> list[State]:
        states = [
            (station.get("stationName", ""), jobs.get("refClass", ""))
            for station in self.sim.findall("preload/stationPopulations")
            for jobs in station
            if jobs.get("population") != "0"
        ]
        return [
            (node, name) for node, name in states if node in self.nodes and name in self.population
        ]

    def _explore(self, state: State) -> dict[State, float]:
        node, name = self.nodes[state[0]], state[1]
        onward = {} if node.is_sink else {(to.name, name): 1.0 for to in node.outputs}
        if not node.is_sink and not node.strange:
            with self._noting(*state):
                switches = node.switches(name)
                if strays := switches.keys() - self.priority.keys():
                    raise UnsupportedError(f"a switch to the unknown class {shown(min(strays))}")
                onward = {
                    (to, c): p * q
                    for c, p in switches.items()
                    for to, q in node.targets(c, closed=c in self.population).items()
                }
        self.moves[state] = onward
        self._count(len(onward))
        return onward

    def _count(self, links: int) -> None:
        self._links += links
        if self._links > MOST_LINKS:
            raise self.document.source.fault(
                f"the routing is past the limit of {MOST_LINKS:,} links"
            )

    def _station(self, node: Node, visitors: dict[str, float]) -> Keys:
        for feature in node.unsupported():
            self.refused[node.name, feature] = []
        if node.strange or not visitors:
            return (
                node.servers() | ({"discipline": "delay"} if "Delay" in node.sections else {})
                if node.is_station
                else {}
            )
        keys, closed = (
            node.servers() if node.is_station else {},
            visitors.keys() & self.population.keys(),
        )
        with self._noting(node.name):
            keys |= node.capacity(
                visitors,
                sum(self.population.values()) if len(closed) == len(visitors) else math.inf,
            )
            feeders = (
                [
                    self.nodes[here]
                    for (here, _), onward in self.moves.items()
                    if any(to == node.name for to, _ in onward)
                ]
                if "when_full" in keys
                else []
            )
            if not all(feeder.is_station for feeder in feeders):
                raise UnsupportedError(
                    "blocking of jobs that come from a source, router or class switch"
                )
            if closed and "capacity" in keys and "when_full" not in keys:
                raise UnsupportedError("dropping the jobs of a closed class")
        if node.is_station:
            with self._noting(node.name):
                keys |= node.discipline(visitors)
            with self._noting(node.name):
                keys |= (
                    {}
                    if keys.get("discipline") == "delay"
                    else node.patience(visitors, closed=bool(closed))
                )
        return keys

    def _service(self, state: State) -> Any:
        with self._noting(*state):
            keys = self.nodes[state[0]].service(state[1])
            return f"{whole(keys['rate'])}/s" if keys.keys() == {"rate"} else keys

    def _melt(self, states: list[State]) -> None:
        """Send jobs straight past these states. What went to a sink is left to exit."""
        sources: dict[State, dict[State, None]] = defaultdict(dict)
        for state, onward in self.moves.items():
            for target in onward:
                sources[target][state] = None
        for state in (state for state in states if not self.nodes[state[0]].is_sink):
            onward = self.moves.pop(state)
            onward.pop(state, None)
            if not (leaving := sum(onward.values())):
                raise self.document.fault(
                    self.sources["stations"][state[0]], f"jobs circle for ever at {shown(state[0])}"
                )
            for source in sources[state]:
                if share := self.moves.get(source, {}).pop(state, 0.0):
                    self._count(len(onward))
                    for target, onward_share in onward.items():
                        self.moves[source][target] = (
                            self.moves[source].get(target, 0.0) + share * onward_share / leaving
                        )
                        sources[target][source] = None

    def _classes(
        self, streams: dict[State, tuple[float, float]], homes: list[State], kept: set[str]
    ) -> dict[str, Keys]:
        classes: dict[str, Keys] = {name: {} for name in self.priority}
        for (node, name), (rate, scv) in streams.items():
            entries = (
                {node: 1.0}
                if node in kept
                else {to: share for (to, _), share in self.moves[node, name].items()}
            )
            classes[name] = {
                "arrivals": {to: whole(rate * share) for to, share in entries.items()},
                "arrival_scv": None if scv == 1 else scv,
            }
        owner: dict[str, str] = {}
        for home in homes:  # classes linked by switching share one population
            linked = [name for _, name in reach([home], self.moves.__getitem__)]
            first = next((owner[name] for name in linked if name in owner), home[1])
            owner |= dict.fromkeys(linked, first)
            classes[first]["population"] = (
                classes[first].get("population", 0) + self.population[home[1]]
            )
            classes[first].setdefault("reference", home[0])
        for (node, name), onward in self.moves.items():
            if node in kept:
                row = {
                    to if c == name else f"{to}@{c}": whole(share)
                    for (to, c), share in onward.items()
                    if to in kept
                }
                classes[name].setdefault("routing", {})[node] = row
        return {
            name: {"priority": self.priority[name] or None} | keys
            for name, keys in classes.items()
            if keys
        }
