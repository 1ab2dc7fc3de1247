"""Charts of how figures change from one result to the next."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sojourn._model.figures import Scope, is_percentile
from sojourn._page import charts
from sojourn._page.charts import Chart, Mark
from sojourn._page.numbers import Units, chance, percent
from sojourn._result.figures import where_defined
from sojourn._result.result import Result
from sojourn._words import listed

MOST_SERIES = len(charts.COLOURS)

_MOST_PERCENTILES = _MOST_SCALES = 3  # more would crowd a chart
_UNLIKE = 12  # times another class's figure, which would then lie flat along the axis
_LOSSES = {"loss_probability": "Dropped", "abandon_probability": "Give up"}

Solved = tuple[float | str, str, Result]
"""A place on the x axis, the curve that it is on if there are several, and the result there."""
Rows = Sequence[tuple[int, str]]


class _Panel(NamedTuple):
    title: str
    scope: Scope
    figure: str
    rows: Rows


def curves(
    points: Sequence[Solved],
    axis: str,
    at: tuple[str, float] | None = None,
    guides: Mapping[tuple[str, str], list[Mark]] | None = None,
) -> list[Chart]:
    """With one curve, a line for each class and busy station; with several, for the whole system.

    `guides` are bounds, by class and figure.
    """
    several = len({curve for _, curve, _ in points}) > 1
    units, found = Units(points[-1][2].time_unit), []
    for panel in _panels([result for *_, result in points], several=several):
        if not (marks := [mark for mark in _marks(points, panel, several) if mark.y == mark.y]):
            continue
        heights = [mark.y for mark in marks]
        if panel.figure in _LOSSES and not any(heights):
            continue
        names = [name for _, name in panel.rows]
        dashed = [mark for name in names for mark in (guides or {}).get((name, panel.figure), [])]
        is_log = _is_time(panel.figure) and not dashed and charts.is_wide(heights)
        write, unit, scale = _axis(panel.figure, units, min(heights) if is_log else max(heights))
        marks = [
            Mark(
                x,
                y * scale,
                name,
                f"{name}: {write(y)} at {x if isinstance(x, str) else f'{x:,.4g}'}",
            )
            for x, y, name, _ in marks
        ]
        found.append(
            charts.lines(
                panel.title + (", with bounds" if dashed else ""),
                (axis, unit),
                marks,
                guides=[mark._replace(y=mark.y * scale) for mark in dashed],
                at=at,
                share=not unit,
                log=is_log,
                among=list(points[-1][2].classes) if panel.scope == "class" and not several else (),
            )
        )
    return found


def _panels(results: Sequence[Result], *, several: bool) -> Iterator[_Panel]:
    last = results[-1]
    stations, classes = last._flows.model.stations, list(enumerate(last.classes))[:MOST_SERIES]
    shared = [
        figure
        for figure in last._columns("station")
        if all(figure in result._columns("station") for result in results)
    ]
    tails = [figure for figure in shared if is_percentile(figure)][-_MOST_PERCENTILES:]
    titles = {"throughput": "Throughput", "response_time": "Response time"}
    for figure, title in (titles | {tail: f"Response time, {tail}" for tail in tails}).items():
        groups = [classes] if several else _alike(results[len(results) // 2], figure, classes)
        for group in groups:
            whose = f": {listed(name for _, name in group)}" if len(groups) > 1 else ""
            yield _Panel(title + whose, "class", figure, group)

    order = np.argsort(-np.nan_to_num(last._columns("station")["utilization"]), kind="stable")
    busiest = [(k, stations[k].name) for k in order[: MOST_SERIES - 2].tolist()]
    title = "Bottleneck's utilization" if several else "Utilization"
    yield _Panel(title, "station", "utilization", busiest)
    for tail in tails[-1:]:
        title = "Longest wait" if several else "Wait for a server"
        yield _Panel(f"{title}, {tail}", "station", f"wait_{tail}", busiest)
    if "service_level" in shared:
        has_target = where_defined(last._flows, "service_level")
        timed = [(k, each.name) for k, each in enumerate(stations) if has_target[k]]
        yield _Panel("Service level", "station", "service_level", timed[:MOST_SERIES])
    yield from (_Panel(title, "class", figure, classes) for figure, title in _LOSSES.items())


def _alike(result: Result, figure: str, classes: Rows) -> list[Rows]:
    """The classes in groups that can share a scale."""
    values = np.nan_to_num(result._columns("class")[figure])
    groups: list[list[tuple[int, str]]] = []
    for row in sorted(classes, key=lambda row: -values[row[0]]):
        if not groups or (
            0 < _UNLIKE * values[row[0]] < values[groups[-1][0][0]] and len(groups) < _MOST_SCALES
        ):
            groups.append([])
        groups[-1].append(row)
    return sorted(sorted(group) for group in groups)  # type: ignore[return-value]


def _marks(points: Sequence[Solved], panel: _Panel, several: bool) -> Iterator[Mark]:
    scope: Scope = "system" if several and panel.scope == "class" else panel.scope
    for x, curve, result in points:
        if (column := result._columns(scope).get(panel.figure)) is None:
            continue
        if not several:
            yield from (Mark(x, float(column[row]), name) for row, name in panel.rows)
        elif panel.figure == "service_level":
            yield Mark(x, float(column[panel.rows[0][0]]), curve)
        else:
            yield Mark(x, float(np.fmax.reduce(column)), curve)


def _is_time(figure: str) -> bool:
    return figure == "response_time" or is_percentile(figure.removeprefix("wait_"))


def _axis(figure: str, units: Units, size: float) -> tuple[Callable[[float], str], str, float]:
    """How to write a value, the axis's unit and the factor to it. A share of 0 to 1 has no unit."""
    if figure == "throughput":
        return units.rate, *units.rate_axis(size)
    if _is_time(figure):
        return units.time, *units.time_axis(size)
    return (chance, "% of arrivals", 100.0) if figure in _LOSSES else (percent, "", 1.0)
