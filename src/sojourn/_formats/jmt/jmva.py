"""Reading JMVA models. Times and visits belong to classes by position: their names can be stale."""

import logging
import math
from typing import Any
from xml.etree.ElementTree import Element

from sojourn._errors import ModelError
from sojourn._formats.jmt.document import MOST_VALUES, NO_MIX, Document, Step
from sojourn._model.network import Network
from sojourn._model.values.quantities import int_if_whole
from sojourn._words import shown

DISCIPLINES = {
    "delaystation": "delay",
    "listation": "ps",
    "ldstation": "ps",
    "holstation": "priority",
    "prsstation": "preemptive",
}


def read(document: Document) -> Network:
    parameters = document.child(document.root, "parameters")
    sources = {
        section: document.named(list(document.child(parameters, section)), kind)
        for section, kind in (("stations", "station"), ("classes", "class"))
    }
    classes = {name: _job_class(document, element) for name, element in sources["classes"].items()}
    stations = {
        name: _station(document, name, element, classes)
        for name, element in sources["stations"].items()
    }
    description = (document.root.findtext("description") or "").strip() or None
    network = document.network(
        {"description": description, "stations": stations, "classes": classes}, sources
    )
    if (asked := document.root.find("whatIf")) is not None:
        try:
            network._what_if = _what_if(document, asked, classes)
        except ModelError as error:
            logging.getLogger("sojourn").warning("The what-if cannot be run. %s.", error)
    return network


def _job_class(document: Document, element: Element) -> dict[str, Any]:
    if element.tag not in ("closedclass", "openclass"):
        raise document.fault(element, f"{shown(element.tag)} is not a kind of class")
    if element.tag == "closedclass":
        key, size = "population", document.count(element, "population")
    else:
        key, size = "arrivals", document.count(element, "rate")
    priority = document.count(element, "priority", "0")
    return {key: size, "priority": priority or None, "visits": {}, "service": {}}


def _station(
    document: Document, name: str, element: Element, classes: dict[str, dict[str, Any]]
) -> dict[str, Any]:
    """The station's keys. Its visits and services are added to the classes."""
    if element.tag not in DISCIPLINES:
        raise document.fault(
            element, f"station {shown(name)} is of the unknown kind {shown(element.tag)}"
        )
    times, visits = (list(document.child(element, tag)) for tag in ("servicetimes", "visits"))
    if not len(times) == len(visits) == len(classes):
        needs = f"needs a service time and visits for each of the {len(classes)} classes"
        raise document.fault(element, f"station {shown(name)} {needs}")
    profiles = []
    for keys, time, visit in zip(classes.values(), times, visits, strict=True):
        if count := document.number(visit, visit.text, f"the visits to {shown(name)}"):
            values = [
                document.number(time, text, f"a service time at {shown(name)}")
                for text in (time.text or "").strip().rstrip(";").split(";")
            ]
            keys["visits"][name] = int_if_whole(count)
            keys["service"][name] = int_if_whole(values[0])
            profiles += [values] if any(values) else []

    station: dict[str, Any] = {"discipline": DISCIPLINES[element.tag]}
    if any(len(values) > 1 for values in profiles):
        return station | {"speed": _speeds(document, name, element, profiles)}
    servers = document.count(element, "servers", "1")
    if servers != 1 and element.tag != "delaystation":
        station["servers"] = servers
    return station


def _speeds(
    document: Document, name: str, element: Element, profiles: list[list[float]]
) -> list[float]:
    """From each class's mean time between completions with 1, 2, ... jobs present."""
    for values in profiles:
        while not values[-1]:  # room kept for a larger population
            values.pop()
    if min(map(min, profiles)) <= 0:
        raise document.fault(element, f"the load-dependent times at {shown(name)} must be above 0")
    longest = max(profiles, key=len)
    speeds = [longest[0] / time for time in longest]
    for values in profiles:
        held = values + values[-1:] * (len(speeds) - len(values))
        if not all(
            math.isclose(values[0] / time, speed, rel_tol=1e-9)
            for time, speed in zip(held, speeds, strict=True)
        ):
            raise document.fault(
                element,
                f"the classes' load-dependent times at {shown(name)} are not "
                "proportional, so the station has no one speed for each number of jobs",
            )
    return speeds


def _what_if(
    document: Document, element: Element, classes: dict[str, dict[str, Any]]
) -> tuple[Step, ...]:
    """With a class named, the values are that class's own; with none, they are factors on all."""
    kind, own, station = (element.get(name) for name in ("type", "className", "stationName"))
    texts = element.get("values", "").strip().rstrip(";").split(";")
    if len(texts) * len(classes) > MOST_VALUES:
        raise document.fault(element, f"it is past the limit of {MOST_VALUES:,} values")
    values = [document.number(element, text, "a what-if value") for text in texts]
    chosen = {name: keys for name, keys in classes.items() if not own or name == own}

    def now(key: str) -> dict[str, float]:
        found = {name: keys[key] for name, keys in chosen.items() if key in keys}
        if not found:
            raise document.fault(element, f"no class{f' {shown(own)}' if own else ''} has {key}")
        return found

    if kind in ("Number of Customers", "Customer Numbers"):
        jobs = now("population").items()
        return tuple(
            {f"classes.{c}.population": _round(v if own else v * n) for c, n in jobs}
            for v in values
        )
    if kind == "Arrival Rates":
        return tuple(
            {f"classes.{c}.arrivals": v if own else v * rate for c, rate in now("arrivals").items()}
            for v in values
        )
    if kind == "Service Demands":
        there = {name: keys for name, keys in chosen.items() if station in keys["visits"]}
        if not there:
            raise document.fault(element, f"no class that it varies visits {shown(station)}")
        return tuple(
            {
                f"classes.{c}.service.{station}": v / keys["visits"][station]
                if own
                else v * keys["service"][station]
                for c, keys in there.items()
            }
            for v in values
        )
    closed = {name: keys["population"] for name, keys in classes.items() if "population" in keys}
    if kind != "Population Mix":
        raise document.fault(element, f"its type, {shown(kind)}, is not known")
    if len(closed) != 2 or own not in closed:
        raise document.fault(element, NO_MIX)
    total, (other,) = sum(closed.values()), closed.keys() - {own}
    counts = (_round(v * total) for v in values)
    return tuple(
        {f"classes.{own}.population": n, f"classes.{other}.population": total - n} for n in counts
    )


def _round(value: float) -> int:
    return math.floor(max(-1.0, min(value, 1e18)) + 0.5)
