"""The answers for a table of cases: a point for each row, under its label."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from sojourn._formats.saving import FilePath, destination, save
from sojourn._model.network import Network
from sojourn._page import charts
from sojourn._page.delimited import Record
from sojourn._page.numbers import Units
from sojourn._planning.plots import day_plot, plot
from sojourn._planning.sweep.swept import Column, Point, Sweep
from sojourn._result.result import Result


@dataclass(frozen=True)
class Case(Point):
    label: str
    """The row's first cell, or else its number."""


class Labelled(Sweep):
    _noun = "row"

    def __init__(self, network: Network, cases: Sequence[Case], table: Path | None) -> None:
        super().__init__(network, cases)
        self._cases, self._table = cases, table

    def plot(self, path: FilePath) -> None:
        """Draw load, servers, waiting and service level, row by row, to an .svg or .png file."""
        destination(path, plot.SUFFIXES, self._table)
        target = destination(path, plot.SUFFIXES, self._network._source)
        chart = charts.stacked(self._network.name, self._charts())
        is_png = target.suffix.lower() == ".png"
        save(target, charts.as_png(chart) if is_png else charts.as_svg(chart).encode())

    def _charts(self) -> list[charts.Chart]:
        labels, edges, cases = self._plotted()
        return day_plot.panels(labels, edges, [case.result for case in cases])

    def _plotted(self) -> tuple[list[str], list[float], list[Case]]:
        """Labels, edges and cases. Closed hours, which have no result or error, are a narrow gap."""
        steps: list[tuple[str, float, Case]] = []
        edges = self._edges()
        for label, span, case in zip(self._ticks(), pairwise(edges), self._cases, strict=True):
            if case.result or case.error:
                steps.append((label, span[1] - span[0], case))
            else:  # the period before is drawn up to a last point of its own
                steps += [("", 0, steps[-1][2]), ("", steps[-1][1], case)]
        labels, widths, cases = zip(*steps, strict=True)
        return list(labels), list(accumulate(widths, initial=edges[0])), list(cases)

    def _ticks(self) -> Sequence[str]:
        return [case.label for case in self._cases]

    def _edges(self) -> Sequence[float]:
        """Where each row starts and the last ends, along the plot."""
        return range(len(self) + 1)

    def _extra(self, case: Any) -> dict[str, Any]:
        """What a row says besides its values and its result."""
        return {"label": case.label}

    def _dicts(self) -> Iterator[dict[str, Any]]:
        for case, point in zip(self._cases, super()._dicts(), strict=True):
            yield self._extra(case) | point

    def _leading(self, point: Point) -> Record:
        return {**self._extra(point), **super()._leading(point)}

    def _headings(self) -> list[str]:
        return ["", *super()._headings()]

    def _written(self, points: Sequence[Any]) -> list[list[str]]:
        return [
            [case.label, *cells]
            for case, cells in zip(points, super()._written(points), strict=True)
        ]

    def _where(self, point: Any) -> str:
        return str(point.label)

    def _columns(self, result: Result) -> list[Column]:
        """With one station, its wait is what a planner looks for."""
        columns, units = super()._columns(result), Units(result.time_unit)
        queues = np.flatnonzero(~result._flows.is_delay).tolist()
        write: Callable[[float | None], str] = partial(
            units.wait, whole=result.system.response_time
        )
        if len(queues) == 1 and len(result.classes) == 1:
            columns[1] = ("Waiting", "station", queues[0], "waiting_time", write)
        return columns
