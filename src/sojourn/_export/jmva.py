"""Writing JMVA models, which know only each class's visits and mean services."""

import logging
import math
from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from sojourn._arrays import Floats, ratio
from sojourn._errors import NoSolutionError
from sojourn._methods.product_form.conditions import FEATURES, verdicts, visitors
from sojourn._model.features import Feature, Support
from sojourn._model.network import Network
from sojourn._model.values.quantities import MICROSECONDS
from sojourn._traffic.flows import Flows
from sojourn._words import listed, printable

JMVA = Support("a .jmva file", FEATURES)

_TAGS = {"delay": "delaystation", "priority": "holstation", "preemptive": "prsstation"}
_SCHEMA = {
    "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance",
    "xsi:noNamespaceSchemaLocation": "JMTmodel.xsd",
}
_LOST = {
    Feature.REPLICAS: "JMVA has no replicas, so each is a station of its own.",
    Feature.CALLS: "JMVA has no calls, so they are visits, and their time is not the caller's.",
    Feature.WAIT_TARGET: "JMVA has no wait_target, so that is left out.",
}
_ARRIVALS = "Arrival Process"  # JMVA's name for the reference of an open class
_MOST_VALUES = 5_000_000  # at tens of bytes each, a file of some hundred megabytes

_log = logging.getLogger("sojourn")


def as_jmva(network: Network) -> str:
    """Times are in seconds. Raises NoSolutionError if the format cannot express the model."""
    JMVA.check(network._model)
    flows = Flows(network._model)
    model, pairs, seconds = flows.model, flows.chain_stations, MICROSECONDS[network.time_unit] / 1e6
    ranked = _ranked_stations(flows)
    jobs = int(flows.population.sum())
    if len(model.chains) * (flows.replicas @ (1.0 + jobs * flows.has_speed)) > _MOST_VALUES:
        raise NoSolutionError(f"as a .jmva file this is past the limit of {_MOST_VALUES:,} values")
    if flows.has_speed.any() and any(chain.population is None for chain in model.chains):
        raise NoSolutionError(
            "JMVA loads no station with a speed in a model with open classes; write .yaml or .json"
        )
    visits, service = np.zeros((2, len(model.stations), len(model.chains)))
    visits[pairs.member, pairs.owner] = pairs.add_up(flows.visits)
    service[pairs.member, pairs.owner] = seconds * ratio(
        pairs.add_up(flows.demand), pairs.add_up(flows.visits), 0.0
    )

    root = Element("model", _SCHEMA)
    if about := model.description or model.name:
        SubElement(root, "description").text = "\n".join(map(printable, about.splitlines()))
    parameters = SubElement(root, "parameters")
    names = [printable(chain.name) for chain in model.chains]
    classes = SubElement(parameters, "classes", number=str(len(names)))
    references = {}
    for name, chain in zip(names, model.chains, strict=True):
        if chain.population is None:
            tag, keys = "openclass", {"rate": repr(chain.arrival_rate / seconds)}
            references[name] = _ARRIVALS
        else:
            tag, keys = "closedclass", {"population": repr(chain.population)}
        if ranked:
            keys["priority"] = str(model.classes[chain.job_class].priority)
        SubElement(classes, tag, {"name": name, **keys})
    stations = SubElement(parameters, "stations")

    def add(
        tag: str,
        name: str,
        servers: int,
        counts: Floats,
        times: Floats,
        speeds: Sequence[float] = (),
    ) -> None:
        element = SubElement(stations, tag, name=printable(name))
        if tag != "delaystation":
            element.set("servers", str(servers))
        time_tag = "servicetimes" if speeds else "servicetime"
        all_times, all_visits = SubElement(element, "servicetimes"), SubElement(element, "visits")
        for owner, count, time in zip(names, counts.tolist(), times.tolist(), strict=True):
            text = ";".join(repr(time / speed) for speed in speeds or (1.0,))
            SubElement(all_times, time_tag, customerclass=owner).text = text
            SubElement(all_visits, "visit", customerclass=owner).text = repr(count)
            if math.isclose(count, 1, rel_tol=1e-12):
                references.setdefault(owner, printable(name))

    taken = {station.name for station in model.stations}

    def unused(name: str) -> str:
        while name in taken:
            name += "'"
        taken.add(name)
        return name

    for k, station in enumerate(model.stations):
        if k in ranked or flows.is_delay[k]:
            tag = _TAGS[station.discipline]
        else:
            tag = "ldstation" if station.speed else "listation"
        # JMVA reads a list as zeros unless it has exactly one time for each job.
        speeds = (station.speed + station.speed[-1:] * jobs)[: max(1, jobs)]
        for number in range(1, station.replicas + 1):
            name = unused(f"{station.name} {number}") if station.replicas > 1 else station.name
            add(tag, name, station.servers, visits[k] / station.replicas, service[k], speeds)
    if flows.think_time.any():
        name = unused("Think time")
        add("delaystation", name, 1, np.sign(flows.think_time), flows.think_time * seconds)
        _log.warning(
            "JMVA has no think time, so it is the delay %r, and counts in response time.", name
        )
    if len(references) < len(names):
        name = unused("Reference")
        lacks = np.array([float(each not in references) for each in names])
        add("delaystation", name, 1, lacks, 0 * lacks)
        _log.warning("JMVA needs a station with one visit, so %r is a delay of no length.", name)
    # JMVA divides a class's residence times by its visits to its reference.
    listing = SubElement(parameters, "ReferenceStation", number=str(len(names)))
    for name in names:
        SubElement(listing, "Class", name=name, refStation=references[name])
    if len(model.classes) > len(model.chains):
        _log.warning("JMVA has no switching, so jobs stay in the class that they start in.")
    if model.targets or any(station.stock.price for station in model.stations):
        _log.warning("JMVA has no targets or costs, so they are left out.")
    if any(s.autoscale for s in model.stations) or any(each.backlog for each in model.classes):
        _log.warning("JMVA has only the steady state, so autoscale and backlog are left out.")
    if model.load != 1 or any(station.stock.unavailable for station in model.stations):
        _log.warning("JMVA has no load or unavailable, so the counts and rates allow for them.")
    for feature, warning in _LOST.items():
        if model.uses(feature):
            _log.warning(warning)
    stations.set("number", str(len(stations)))
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _ranked_stations(flows: Flows) -> set[int]:
    """Those that serve by priority. Any other breach of product form would be lost, so is refused."""
    model, services, found = flows.model, visitors(flows), list(verdicts(flows))
    unordered = all(job_class.visits or len(model.stations) == 1 for job_class in model.classes)
    unordered &= not model.uses(Feature.TIMES, Feature.AS, Feature.CALLS)
    first = len(found) - len(model.stations)
    ranked = {
        k
        for k, station in enumerate(model.stations)
        if not found[first + k].holds
        and station.heeds_priority
        and unordered
        and not (station.limits_queue or station.speed)
        and all(service.shape == "exponential" for service in services[k].values())
    }
    if broken := [
        f"{v.subject} {v.reason}"
        for i, v in enumerate(found)
        if not v.holds and i - first not in ranked
    ]:
        raise NoSolutionError(
            f"a .jmva file cannot express this model, since {listed(broken)}; write .yaml or .json"
        )
    return ranked
