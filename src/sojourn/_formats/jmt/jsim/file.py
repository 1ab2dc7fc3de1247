"""What a JSIM file declares: nodes and their links, classes, and where jobs come from."""

from typing import NamedTuple

from sojourn._formats.jmt.document import Document
from sojourn._formats.jmt.jsim.distributions import Keys, stream
from sojourn._formats.jmt.jsim.nodes import SimNode
from sojourn._formats.jmt.jsim.remarks import Remarks
from sojourn._model.values.quantities import int_if_whole
from sojourn._words import shown

_ELEMENTS = {"userClass", "node", "connection", "measure", "blockingRegion", "preload"}


class Stream(NamedTuple):
    source: str
    job_class: str
    rate: float
    gaps: Keys
    """Empty if they are exponential."""


class Placement(NamedTuple):
    """Closed jobs, and where they begin."""

    node: str
    job_class: str
    jobs: float


class SimFile:
    def __init__(self, document: Document) -> None:
        self.document, root = document, document.root
        self.sim = sim = root if root.tag == "sim" else document.child(root, "sim")
        self.elements = {
            "stations": document.named(sim.findall("node"), "node"),
            "classes": document.named(sim.findall("userClass"), "class"),
        }
        self.nodes = {
            name: SimNode(document, name, e) for name, e in self.elements["stations"].items()
        }
        for link in sim.findall("connection"):
            if not {link.get("source"), link.get("target")} <= self.nodes.keys():
                raise document.fault(link, "this connection names a node that is not there")
            source, target = link.attrib["source"], link.attrib["target"]
            self.nodes[source].outputs[target] = self.nodes[target]
        classes = self.elements["classes"]
        self.priority = {name: document.count(e, "priority", "0") for name, e in classes.items()}
        self.reference = {name: e.get("referenceSource", "") for name, e in classes.items()}
        self.customers = {
            name: document.count(e, "customers")
            for name, e in classes.items()
            if e.get("type") == "closed"
        }
        """Of each closed class."""

    def check(self, remarks: Remarks) -> None:
        for part in self.sim:
            if part.tag not in _ELEMENTS:
                remarks.refuse(part.tag, "a part of the model that is not known", kind="element")
        for name, element in self.elements["classes"].items():
            if element.get("type") not in ("open", "closed"):
                remarks.refuse(name, f"the type {shown(element.get('type'))}", kind="class")
        for node in self.nodes.values():
            for feature in node.unsupported():
                remarks.refuse(node.name, feature)

    def streams(self, remarks: Remarks) -> list[Stream]:
        """Any source with times for an open class sends it, whichever is its reference."""
        found = []
        sources = [node for node in self.nodes.values() if node.is_source]
        for name in (name for name in self.priority if name not in self.customers):
            for node in sources:
                if (strategy := node.setting("ServiceStrategy", name)) is not None:
                    arrivals: tuple[float, Keys] | None = (1.0, {})  # to check its way if refused
                    with remarks.refusing(node.name, name):
                        arrivals = stream(self.document, strategy)
                    found += [Stream(node.name, name, *arrivals)] if arrivals else []
        return found

    def at_reference(self, name: str, jobs: float) -> Placement:
        if self.reference[name] not in self.nodes:
            element = self.elements["classes"][name]
            raise self.document.fault(element, f"class {shown(name)} has no reference station")
        return Placement(self.reference[name], name, jobs)

    def placements(self, remarks: Remarks) -> list[Placement]:
        """JMT's engine runs the jobs of <preload>. Old files have none, so `customers` stands in."""
        found, totals = [], dict.fromkeys(self.customers, 0.0)
        for station in self.sim.findall("preload/stationPopulations"):
            for part in station:
                node, name = station.get("stationName", ""), part.get("refClass", "")
                jobs = self.document.number(part, part.get("population"), "population")
                if name in totals and jobs:
                    if node not in self.nodes:
                        raise self.document.fault(part, "this preloads a node that is not there")
                    found.append(Placement(node, name, int_if_whole(jobs)))
                    totals[name] += jobs
        if not found:
            return [self.at_reference(name, jobs) for name, jobs in self.customers.items() if jobs]
        for name, jobs in totals.items():
            if jobs != self.customers[name]:
                remarks.note(
                    f"Class {shown(name)} declares {self.customers[name]} customers but preloads "
                    f"{int_if_whole(jobs)}; as in JMT's engine, the preload counts."
                )
        order = {name: position for position, name in enumerate(self.customers)}
        return sorted(found, key=lambda placement: order[placement.job_class])
