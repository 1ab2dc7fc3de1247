"""A JMVA what-if analysis, as the parameters' values at each of its steps."""

import math
from typing import Any
from xml.etree.ElementTree import Element

from sojourn._formats.jmt.document import Document
from sojourn._words import shown

Step = dict[str, Any]
MOST_VALUES = 1_000_000


def what_if(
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
        return tuple(
            {
                f"classes.{c}.population": _round(v if own else v * n)
                for c, n in now("population").items()
            }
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
    if kind == "Population Mix" and len(closed) == 2 and own in closed:
        total, (other,) = sum(closed.values()), closed.keys() - {own}
        return tuple(
            {
                f"classes.{own}.population": (n := _round(v * total)),
                f"classes.{other}.population": total - n,
            }
            for v in values
        )
    raise document.fault(
        element,
        "a population mix needs two closed classes, and one of them named"
        if kind == "Population Mix"
        else f"its type, {shown(kind)}, is not known",
    )


def _round(value: float) -> int:
    return math.floor(max(-1.0, min(value, 1e18)) + 0.5)
