"""One node of a JSIM model: what kind it is, and the parameters of its sections."""

from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import Element

from sojourn._formats.jmt.document import Document
from sojourn._formats.jmt.jsim.distributions import kind_of
from sojourn._words import shown

_SERVERS = {"Server", "PreemptiveServer", "PSServer", "Delay"}
_TIMELESS = {
    "Queue", "Router", "ServiceTunnel", "LogTunnel", "RandomSource", "JobSink", "ClassSwitch",
    "Fork", "Join",
}  # fmt: skip
_FEATURES = {
    **dict.fromkeys(("Storage", "Store", "Linkage"), "a Petri net place"),
    **dict.fromkeys(("Enabling", "Timing", "Firing"), "a Petri net transition"),
}
_ALIASES = {"ServerStrategy": "ServiceStrategy", "NetStrategy": "QueuePutStrategy"}
# These are read elsewhere, or matter only together with something that is refused.
_ELEMENTS = {
    "section",
    "classSoftDeadlines",
    "classDueDates",
    "quantumSize",
    "quantumSwitchoverTime",
}
_UNDERSTOOD = {
    "size", "drop", "dropStrategies", "retrialDistributions", "FCFSstrategy", "QueuePutStrategy",
    "Impatience", "maxJobs", "ServiceStrategy", "PSStrategy", "serviceWeights", "RoutingStrategy",
    "matrix", "serverNames", "schedulingPolicy", "serversPerServerType", "jobsPerLink", "block",
    "isSimplifiedFork", "ForkStrategy", "JoinStrategy",
}  # fmt: skip
_POLICIES = ("GetStrategy", "LCFSstrategy")
_NOTHING = {"null", "0", "0.0", "-1", "false", ""}
_OFF = {
    "numberOfVisits": {"1"},
    "classParallelism": {"1"},
    "serverCompatibilities": {"true"},
    **dict.fromkeys(("maxRunning", "PSPriorityUsed", "SwitchoverStrategy"), _NOTHING),
}


class SimNode:
    def __init__(self, document: Document, name: str, element: Element) -> None:
        self.document, self.name, self._element = document, name, element
        self.outputs: dict[str, SimNode] = {}
        self.notes: dict[str, None] = {}
        sections = element.findall("section")
        self.sections = [section.get("className", "") for section in sections]
        self.is_station = not _SERVERS.isdisjoint(self.sections)
        self.is_source, self.is_sink = "RandomSource" in self.sections, "JobSink" in self.sections
        self.is_fork, self.is_join = "Fork" in self.sections, "Join" in self.sections
        self.strange = [s for s in self.sections if s not in _SERVERS | _TIMELESS]
        self._parameters = {
            _ALIASES.get(p.get("name", ""), p.get("name", "")): p
            for section in sections
            if section.get("className") != "LogTunnel"
            for p in section.findall("parameter")
        }
        self._by_class = {name: by_class(element) for name, element in self._parameters.items()}

    def note(self, text: str) -> None:
        self.notes[text] = None

    def setting(self, name: str, job_class: str) -> Element | None:
        return self._by_class.get(name, {}).get(job_class)

    def settings(self, name: str, classes: Iterable[str]) -> list[Element]:
        return [found for each in classes if (found := self.setting(name, each)) is not None]

    def flag(self, name: str, *, default: bool) -> bool:
        element = self._parameters.get(name)
        return default if element is None else text_of(element).lower() == "true"

    def count(self, name: str, default: int) -> int:
        """The value of a parameter that is the same for all classes."""
        return self.integer(self._parameters[name]) if name in self._parameters else default

    def number(self, element: Element) -> float:
        what = f"{element.get('name')} at {shown(self.name)}"
        return self.document.number(element, element.findtext("value"), what)

    def integer(self, element: Element) -> int:
        if not (value := self.number(element)).is_integer():
            problem = f"{element.get('name')} at {shown(self.name)} should be whole, not {value}"
            raise self.document.fault(element, problem)
        return int(value)

    def entries(self, strategy: Element, width: int) -> list[list[Element]]:
        """The parts of each entry in the one array that a strategy holds."""
        return [self.parts(entry, width) for entry in strategy.findall("subParameter/subParameter")]

    def parts(self, element: Element, width: int) -> list[Element]:
        if len(parts := element.findall("subParameter")) != width:
            problem = (
                f"{kind_of(element)} at {shown(self.name)} needs {width} parts, not {len(parts)}"
            )
            raise self.document.fault(element, problem)
        return parts

    def unsupported(self) -> Iterator[str]:
        """What it has switched on that cannot be modelled, whoever comes."""
        if self.strange:
            yield from (_FEATURES.get(name, f"a {name} section") for name in self.strange)
            return
        strays = [part for part in self._element if part.tag not in _ELEMENTS]
        strays += [part for part in self._element.findall("section/*") if part.tag != "parameter"]
        yield from (f"the element <{part.tag}>" for part in strays)
        for name, element in self._parameters.items():
            values = [(value.text or "").strip() for value in element.iter("value")]
            kind = kind_of(element)
            if name == "serversPerServerType" and len(values) > 1:
                yield "servers of several types"
            elif name == "serversPerServerType" and values != [str(self.count("maxJobs", 1))]:
                self.note(f"{shown(self.name)} gives two numbers of servers; maxJobs is taken.")
            elif kind != "FCFSstrategy" and (name == "FCFSstrategy" or kind.endswith(_POLICIES)):
                yield f"the queue policy {kind}"
            elif name in _UNDERSTOOD:
                continue
            elif not set(values) <= _OFF.get(name, _NOTHING) or _names_a_strategy(element):
                yield f"the setting {name}"
            elif name not in _OFF:
                self.note(f"The setting {shown(name)} is not known, and is taken to be off.")


def _names_a_strategy(parameter: Element) -> bool:
    """One with no values can still do something."""
    leaves = (kind_of(part) for part in parameter.iter() if not len(part) and not part.get("array"))
    return any(
        kind.endswith("Strategy") and not kind.endswith("ServiceTimeStrategy") for kind in leaves
    )


def by_class(element: Element) -> dict[str, Element]:
    """Each value follows the names of its classes."""
    found: dict[str, Element] = {}
    names = []
    for part in element:
        if part.tag == "refClass":
            names.append(part.text or "")
        else:
            found |= dict.fromkeys(names, part)
            names = []
    return found


def text_of(element: Element) -> str:
    return element.findtext("value") or ""
