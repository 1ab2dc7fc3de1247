"""One node of a JSIM model: what kind it is, where it sends jobs, and how it serves them."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any
from xml.etree.ElementTree import Element

from sojourn._formats.jmt.distributions import Keys, UnsupportedError, kind_of, times
from sojourn._formats.jmt.document import Document, whole
from sojourn._words import listed, shown

_SERVERS = {"Server", "PreemptiveServer", "PSServer", "Delay"}
_PLUMBING = {
    "Queue",
    "Router",
    "ServiceTunnel",
    "LogTunnel",
    "RandomSource",
    "JobSink",
    "ClassSwitch",
}
_FEATURES = {
    "Fork": "a fork",
    "Join": "a join",
    **dict.fromkeys(("Storage", "Store", "Linkage"), "a Petri net place"),
    **dict.fromkeys(("Enabling", "Timing", "Firing"), "a Petri net transition"),
}
_DISCIPLINES = {
    "TailStrategy": "fcfs",
    "FCFSPRStrategy": "fcfs",
    "LCFSPRStrategy": "lcfs",
    "TailStrategyPriority": "priority",
    "FCFSPRStrategyPriority": "preemptive",
}
_STRATEGIES = {
    "HeadStrategy": "non-preemptive LCFS",
    "RandStrategy": "random-order",
    "RoundRobinStrategy": "round-robin",
    "WeightedRoundRobinStrategy": "weighted round-robin",
    "ShortestQueueLengthRoutingStrategy": "shortest-queue",
    "ShortestResponseTimeRoutingStrategy": "shortest-response-time",
}
_ALIASES = {"ServerStrategy": "ServiceStrategy", "NetStrategy": "QueuePutStrategy"}
# These are read below, or matter only together with something that is refused.
_UNDERSTOOD = {
    "size", "dropStrategies", "retrialDistributions", "FCFSstrategy", "QueuePutStrategy", "Impatience",
    "maxJobs", "ServiceStrategy", "PSStrategy", "serviceWeights", "RoutingStrategy", "matrix",
    "serverNames", "schedulingPolicy", "serversPerServerType",
}  # fmt: skip
_OFF = {"numberOfVisits": {"1"}, "classParallelism": {"1"}, "serverCompatibilities": {"true"}}
_NOTHING = {"null", "0", "0.0", "-1", "false", ""}
_ROUNDING = 1e-3  # JMT keeps some probabilities in single precision, and normalizes them


class Node:
    def __init__(self, document: Document, name: str, element: Element) -> None:
        self.document, self.name = document, name
        self.outputs: list[Node] = []
        sections = element.findall("section")
        self.sections = [section.get("className", "") for section in sections]
        self.is_station = not _SERVERS.isdisjoint(self.sections)
        self.is_source, self.is_sink = "RandomSource" in self.sections, "JobSink" in self.sections
        self.strange = [s for s in self.sections if s not in _SERVERS | _PLUMBING]
        self._parameters = {
            _ALIASES.get(p.get("name", ""), p.get("name", "")): p
            for section in sections
            if section.get("className") != "LogTunnel"
            for p in section.findall("parameter")
        }
        self._by_class = {name: _by_class(element) for name, element in self._parameters.items()}

    def setting(self, name: str, job_class: str) -> Element | None:
        return self._by_class.get(name, {}).get(job_class)

    def unsupported(self) -> Iterator[str]:
        """What it has switched on that cannot be modelled, whoever comes."""
        if self.strange:
            yield from dict.fromkeys(
                _FEATURES.get(name, f"a {name} section") for name in self.strange
            )
            return
        for name, element in self._parameters.items():
            values = [(value.text or "").strip() for value in element.iter("value")]
            if name == "serversPerServerType" and len(values) > 1:
                yield "servers of several types"
            elif kind_of(element).endswith("GetStrategy") or kind_of(element) == "LCFSstrategy":
                yield f"the queue policy {kind_of(element)}"
            elif name not in _UNDERSTOOD and not set(values) <= _OFF.get(name, _NOTHING):
                yield f"the setting {name}"

    def switches(self, job_class: str) -> dict[str, float]:
        if (row := self.setting("matrix", job_class)) is None:
            return {job_class: 1.0}
        return _normalized(
            {to: self._number(cell) for to, cell in _by_class(row).items()}, "class switching"
        )

    def targets(self, job_class: str, *, closed: bool) -> dict[str, float]:
        """By name. A closed class passes over sinks."""
        outputs = [node.name for node in self.outputs if not (closed and node.is_sink)]
        strategy = self.setting("RoutingStrategy", job_class)
        kind = "RandomStrategy" if strategy is None else kind_of(strategy)
        if not outputs or kind == "DisabledRoutingStrategy":
            raise UnsupportedError("no way onward")
        if strategy is not None and kind == "EmpiricalStrategy":
            entries = [list(entry) for entry in strategy.findall("subParameter/subParameter")]
            shares = {
                (entry[0].findtext("value") or ""): self._number(entry[-1])
                for entry in entries
                if entry
            }
            if strays := [shown(name) for name in shares.keys() - outputs if shares[name]]:
                raise UnsupportedError(f"routing to {listed(sorted(strays))}, where it cannot go")
            return _normalized(shares, "routing")
        if kind != "RandomStrategy" and (len(outputs) > 1 or kind.startswith("ClassSwitch")):
            raise UnsupportedError(f"{_STRATEGIES.get(kind, kind)} routing")
        return dict.fromkeys(outputs, 1 / len(outputs))

    def service(self, job_class: str) -> Keys:
        strategy = self.setting("ServiceStrategy", job_class)
        if strategy is None or (keys := times(self.document, strategy)) is None:
            raise UnsupportedError("service that is disabled, though jobs come")
        return keys

    def servers(self) -> dict[str, Any]:
        count = self._whole("maxJobs", 1)
        return {} if count == 1 or "Delay" in self.sections else {"servers": count}

    def discipline(self, visitors: Mapping[str, float]) -> dict[str, Any]:
        """`visitors` has the priority of each class that comes."""
        if "Delay" in self.sections:
            return {"discipline": "delay"}
        kinds = self._kinds(
            "PSStrategy" if "PSServer" in self.sections else "QueuePutStrategy", visitors
        )
        if len(set(visitors.values())) == 1:
            kinds = {kind.removesuffix("Priority") for kind in kinds}
        if "PSServer" in self.sections:
            weights = {
                self._number(w)
                for name in visitors
                if (w := self.setting("serviceWeights", name)) is not None
            }
            even = (
                {"EPSStrategy"}
                | ({"DPSStrategy"} if len(weights) < 2 else set())
                | ({"GPSStrategy"} if len(visitors) < 2 else set())
            )
            if kinds - even:
                raise UnsupportedError(f"{listed(sorted(kinds - even))} sharing")
            return {"discipline": "ps"}
        if len(kinds) > 1 or kinds - _DISCIPLINES.keys():
            raise UnsupportedError(
                f"{listed(_STRATEGIES.get(kind, kind) for kind in sorted(kinds))} queueing"
            )
        return {"discipline": _DISCIPLINES[kinds.pop()]} if kinds - {"TailStrategy"} else {}

    def capacity(self, visitors: Mapping[str, float], most_jobs: float) -> dict[str, Any]:
        size = self._whole("size", -1)
        if size < 0 or size >= most_jobs:
            return {}
        rules = {
            (rule.findtext("value") or "")
            for name in visitors
            if (rule := self.setting("dropStrategies", name)) is not None
        }
        if not self.is_station:
            raise UnsupportedError("a capacity, though it is no station")
        if rules not in (set(), {"drop"}, {"BAS blocking"}):
            raise UnsupportedError(f"the rule {listed(map(shown, sorted(rules)))} when full")
        return {"capacity": size} | ({"when_full": "block"} if "BAS blocking" in rules else {})

    def patience(self, visitors: Mapping[str, float], *, closed: bool) -> dict[str, Any]:
        found: list[Keys | None] = []
        for name in visitors:
            setting = self.setting("Impatience", name)
            is_on = setting is not None and setting.find("subParameter") is not None
            if setting is not None and is_on and kind_of(setting) != "Reneging":
                raise UnsupportedError(kind_of(setting).lower())
            found.append(times(self.document, setting) if setting is not None and is_on else None)
        if not any(found):
            return {}
        if closed or any(keys != found[0] for keys in found):
            raise UnsupportedError("reneging that differs by class, or of a closed class")
        return {"patience": found[0]}

    def _kinds(self, name: str, visitors: Mapping[str, float]) -> set[str]:
        return {
            kind_of(found) for each in visitors if (found := self.setting(name, each)) is not None
        }

    def _number(self, element: Element) -> float:
        return self.document.number(
            element, element.findtext("value"), f"{element.get('name')} at {shown(self.name)}"
        )

    def _whole(self, name: str, default: int) -> float:
        return whole(self._number(self._parameters[name])) if name in self._parameters else default


def _by_class(element: Element) -> dict[str, Element]:
    """Each value follows the name of its class."""
    return {(name.text or ""): value for name, value in pairwise(element) if name.tag == "refClass"}


def _normalized(shares: dict[str, float], what: str) -> dict[str, float]:
    total = sum(shares.values())
    if not math.isclose(total, 1, abs_tol=_ROUNDING) or min(shares.values()) < 0:
        raise UnsupportedError(f"{what} probabilities that are negative or do not add up to 1")
    return {name: share / total for name, share in shares.items() if share}
