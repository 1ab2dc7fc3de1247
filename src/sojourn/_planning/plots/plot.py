"""The plot of a sweep."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from sojourn._errors import NoSolutionError
from sojourn._formats.saving import FilePath, destination, save
from sojourn._formats.writing import flow
from sojourn._methods.bounds import BOUNDS
from sojourn._model.edit.parameters import Keys, Parameters
from sojourn._model.network import Network
from sojourn._model.schema.spec import TIME_KEYS
from sojourn._page import charts
from sojourn._page.charts import Mark
from sojourn._page.numbers import Units
from sojourn._planning.plots.curves import MOST_SERIES, Solved, curves
from sojourn._queries.bounds import bounds_of
from sojourn._result.result import Result

SUFFIXES = (".svg", ".png")

_Item = TypeVar("_Item")
_MOST_POINTS, _MOST_GUIDE_POINTS = 400, 100  # enough for a curve to look smooth
_COUNTS = (("autoscale", "min"), ("autoscale", "max"))
_BOUNDS = ("asymptotic bound", "balanced, low", "balanced, high")


def thinned(items: Sequence[_Item], most: int) -> Sequence[_Item]:
    """Evenly spread, with both ends."""
    return (
        items
        if len(items) <= most
        else [items[round(i)] for i in np.linspace(0, len(items) - 1, most)]
    )


def kind(keys: Keys) -> str:
    """Whether a parameter is a time, a rate or something else."""
    key = keys[2] if len(keys) > 2 else ""
    if key in ("routing", "calls", "batch", "arrival_gaps") or keys[2:] in _COUNTS:
        return "other"
    last = key if keys[0] == "classes" and len(keys) == 4 and key != "retry" else keys[-1]
    return "time" if last in TIME_KEYS else "rate" if last in ("arrivals", "rate") else "other"


def writer(keys: Keys, units: Units) -> Callable[[Any], str]:
    write = {"time": units.time, "rate": units.rate}.get(kind(keys), "{:,.10g}".format)

    def written(value: Any) -> str:
        if type(value) in (int, float):
            return write(value)
        return value if isinstance(value, str) else flow(value)

    return written


def save_plot(
    network: Network, points: Sequence[tuple[Mapping[str, Any], Result | None]], path: FilePath
) -> None:
    target = destination(path, SUFFIXES, network._source)
    parameters, units = Parameters(network._data), Units(network.time_unit)
    keys = {name: parameters.find(name) for name in points[0][0]}
    along = max(keys, key=lambda name: len({repr(values[name]) for values, _ in points}))
    numeric = all(type(values[along]) in (int, float) for values, _ in points)
    top = max(values[along] for values, _ in points) if numeric else 1
    unit, scale = {"time": units.time_axis(top), "rate": units.rate_axis(top)}.get(
        kind(keys[along]) if numeric else "", ("", 1.0)
    )
    in_step = len({repr(values[along]) for values, _ in points}) == len(points)

    families: dict[str, list[Solved]] = {}
    for values, result in points:
        curve = (
            ""
            if in_step
            else ", ".join(
                writer(keys[name], units)(values[name]) for name in keys if name != along
            )
        )
        if result:
            families.setdefault(curve, []).append(
                (values[along] * scale if numeric else str(values[along]), curve, result)
            )
    if not families:
        raise NoSolutionError("no point of the sweep has an answer, so there is nothing to plot")
    solved = [
        point
        for family in thinned(list(families.values()), MOST_SERIES)
        for point in thinned(family, _MOST_POINTS)
    ]
    by_population = len(keys) == 1 and numeric and keys[along][::2] == ("classes", "population")
    panels = curves(
        solved,
        f"{along} ({unit})" if unit else along,
        *(_bounds(solved, keys[along][1]) if by_population else (None, None)),
    )
    others = (
        "" if in_step else f"a curve for each {', '.join(name for name in keys if name != along)}"
    )
    chart = charts.in_a_row(": ".join(filter(None, (network.name, others))), panels)
    save(
        target,
        charts.as_png(chart) if target.suffix.lower() == ".png" else charts.as_svg(chart).encode(),
    )


def _bounds(
    points: Sequence[Solved], name: str
) -> tuple[tuple[str, float] | None, dict[tuple[str, str], list[Mark]]]:
    guides: dict[tuple[str, str], list[Mark]] = {
        (name, "throughput"): [],
        (name, "response_time"): [],
    }
    knee, flows = math.inf, points[-1][2]._flows
    if BOUNDS.lacks(flows.model):
        return None, guides
    low, high = (float(end(x for x, _, _ in points)) for end in (min, max))
    own = np.array([chain.name == name for chain in flows.model.chains])
    for jobs in np.unique(np.linspace(max(1, low), max(1, high), _MOST_GUIDE_POINTS).round()):
        bounds = bounds_of(flows.with_population(np.where(own, int(jobs), flows.population)))[name]
        knee = bounds.knee
        for (_, figure), marks in guides.items():
            best = getattr(bounds, figure)[figure == "throughput"]
            ends = (best, *(getattr(bounds, f"balanced_{figure}") or ()))
            marks += [Mark(float(jobs), *each) for each in zip(ends, _BOUNDS, strict=False)]
    return ((f"knee {knee:,.1f}", knee) if low <= knee <= high else None), guides
