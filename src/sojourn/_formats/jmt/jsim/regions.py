"""Finite capacity regions. One becomes a gate: a station whose servers are its places."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from sojourn._formats.jmt.document import Document
from sojourn._formats.jmt.jsim.remarks import UnsupportedError
from sojourn._model.schema.nested_keys import MOST_SERVERS

CLOSED_DROP = "dropping the jobs of a closed class, which JMT loses for good"

# The attribute that holds each element's value.
_VALUES = {
    "globalConstraint": "maxJobs",
    "globalMemoryConstraint": "maxMemory",
    "classConstraint": "maxJobsPerClass",
    "classMemoryConstraint": "maxMemoryPerClass",
    "groupConstraint": "maxJobsPerGroup",
    "groupMemoryConstraint": "maxMemoryPerGroup",
    "classWeight": "weight",
    "classSize": "size",
    "classMemorySize": "size",
}
_OTHERS = {"regionNode", "dropRules", "groupClassList", "classSoftDeadline", "classDueDate"}


@dataclass(frozen=True)
class Gate:
    name: str
    nodes: frozenset[str]
    classes: frozenset[str]
    places: int
    drops: bool


class Region:
    def __init__(self, document: Document, element: Element) -> None:
        self.name = element.get("name") or "Region"
        self.nodes = frozenset(part.get("nodeName", "") for part in element.findall("regionNode"))
        self._document, self._element = document, element
        self._parts = {(part.tag, part.get("jobClass", "")): part for part in element}

    def gates(self, visitors: Collection[str], most_jobs: float) -> list[Gate]:
        """One for all the classes that come, or one for each that has a limit of its own."""
        for part in self._element:
            if part.tag not in _VALUES.keys() | _OTHERS:
                raise UnsupportedError(f"the element <{part.tag}>")
            if part.tag.startswith("group") and part.tag in _VALUES and self._value(part) >= 0:
                raise UnsupportedError("a limit on a group of classes")
        shared = {name: self._places(name, "global", "", most_jobs) for name in visitors}
        own = {name: self._places(name, "class", name, most_jobs) for name in visitors}
        if len(visitors) == 1:
            return self._gate(self.name, visitors, min(*shared.values(), *own.values()))
        # The shared limit is idle if the classes' own fit within it, however they are weighted.
        if all(room == math.inf for room in shared.values()) or (
            sum(own[name] / max(shared[name], 1e-9) for name in visitors) <= 1 + 1e-12
        ):
            return [g for c in visitors for g in self._gate(f"{self.name} for {c}", [c], own[c])]
        if any(own[name] < shared[name] for name in visitors):
            raise UnsupportedError("limits both on a class and on all together")
        if len(set(shared.values())) > 1 or not self._packs_evenly(visitors):
            raise UnsupportedError("a shared limit on classes of different weights or sizes")
        return self._gate(self.name, visitors, min(shared.values()))

    def _gate(self, name: str, classes: Collection[str], places: float) -> list[Gate]:
        if places == math.inf:
            return []
        if not places:
            raise UnsupportedError("a limit that lets no job in")
        rules = (self._parts.get(("dropRules", each)) for each in classes)
        drops = {rule is not None and rule.get("dropThisClass") in ("true", "1") for rule in rules}
        if len(drops) > 1:
            raise UnsupportedError("dropping some classes while others wait for the same places")
        return [Gate(name, self.nodes, frozenset(classes), int(places), drops.pop())]

    def _needs(self, job_class: str) -> dict[str, float]:
        """What a job takes of each kind of limit. Those on "jobs" bound a sum of weights."""
        size = self._setting("classSize", job_class, self._setting("classMemorySize", job_class, 1))
        return {"Constraint": self._setting("classWeight", job_class, 1), "MemoryConstraint": size}

    def _places(self, job_class: str, level: str, owner: str, most_jobs: float) -> float:
        """How many jobs of a class fit under the limits of a level; infinite if all ever do."""
        fit = [
            limit / need
            for kind, need in self._needs(job_class).items()
            if (limit := self._setting(level + kind, owner, -1)) >= 0 and need > 0
        ]
        places = min(fit, default=math.inf)
        return math.inf if places >= min(most_jobs, MOST_SERVERS + 1) else math.floor(places + 1e-9)

    def _packs_evenly(self, visitors: Collection[str]) -> bool:
        return all(
            len({self._needs(name)[kind] for name in visitors}) == 1
            for kind in ("Constraint", "MemoryConstraint")
            if self._setting("global" + kind, "", -1) >= 0
        )

    def _setting(self, tag: str, job_class: str, default: float) -> float:
        part = self._parts.get((tag, job_class))
        return default if part is None else self._value(part)

    def _value(self, part: Element) -> float:
        text = part.get(_VALUES[part.tag])
        return self._document.number(part, text, _VALUES[part.tag])
