"""The answer of a sweep, and its tables."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, overload

from sojourn._formats.saving import FilePath
from sojourn._model.edit.parameters import Parameters
from sojourn._model.features import Trait
from sojourn._model.figures import LOSSES, Scope, is_percentile
from sojourn._model.network import Network
from sojourn._page.delimited import Record, as_frame
from sojourn._page.numbers import Units, chance, percent
from sojourn._page.parts import Bar, Cell, Page, Table
from sojourn._page.shown import Shown
from sojourn._planning.plots import plot
from sojourn._result.causes import saturation
from sojourn._result.figures import can_happen, where_defined
from sojourn._result.result import Result
from sojourn._result.summary import MOST_ROWS
from sojourn._words import counted

if TYPE_CHECKING:
    import pandas as pd

_MOST_CLASSES = _MOST_STATIONS = 2  # with columns of their own, to fit a terminal
_MOST_NOTES = 4  # more would bury the table

Column = tuple[str, Scope, int, str, Callable[[float | None], str]]
"""A heading, where its figure is, and how to write it."""


@dataclass(frozen=True)
class Point:
    """One combination of values, with its result or else the reason it has none."""

    values: Mapping[str, Any]
    """By path. Times and rates are numbers in the model's time unit."""
    result: Result | None
    error: str | None


class Sweep(Shown, Sequence[Point]):
    """The points in order, the last parameter changing fastest."""

    _noun = "point"

    def __init__(self, network: Network, points: Sequence[Point]) -> None:
        self._network, self._points = network, tuple(points)

    def __len__(self) -> int:
        return len(self._points)

    @overload
    def __getitem__(self, index: int) -> Point: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Point]: ...
    def __getitem__(self, index: int | slice) -> Point | Sequence[Point]:
        return self._points[index]

    def to_list(self) -> list[dict[str, Any]]:
        """Everything, in the structure of `--format json`."""
        return list(self._dicts())

    def to_frame(self) -> "pd.DataFrame":
        """A pandas table with the rows and columns of `--format csv`."""
        return as_frame(self._records())

    def plot(self, path: FilePath) -> None:
        """Draw throughput, times, utilization and any losses to an .svg or .png file."""
        plot.save_plot(self._network, [(point.values, point.result) for point in self], path)

    def _dicts(self) -> Iterator[dict[str, Any]]:
        for point in self:
            yield {
                "values": dict(point.values),
                "result": point.result and point.result.to_dict(),
                "error": point.error,
            }

    def _records(self) -> list[Record]:
        rows: list[Record] = []
        for point in self:
            leading = self._leading(point)
            if result := point.result:
                shared = {**leading, "accuracy": result.accuracy, "error": None}
                rows += [{**shared, **row} for row in result._records()]
            else:
                rows.append(
                    {**leading, "accuracy": None, "error": " ".join(str(point.error).split())}
                )
        return rows

    def _leading(self, point: Point) -> Record:
        return {
            path: str(v) if isinstance(v, list | dict) else v for path, v in point.values.items()
        }

    def _headings(self) -> list[str]:
        return list(self[0].values)

    def _written(self, points: Sequence[Point]) -> list[list[str]]:
        """The cells under `_headings` for each point: its values, with their units."""
        parameters, units = Parameters(self._network._data), Units(self._network.time_unit)
        writers = {path: plot.writer(parameters.find(path), units) for path in self[0].values}
        return [
            [
                "" if point.values[path] is None else write(point.values[path])
                for path, write in writers.items()
            ]
            for point in points
        ]

    def _where(self, point: Point) -> str:
        return ", ".join(map("{}={}".format, point.values, self._written([point])[0]))

    def _notes(self) -> list[str]:
        results = [point.result for point in self if point.result]
        notes = list(
            dict.fromkeys(
                note
                for each in results
                for note in each.notes
                if note not in each._warnings.values()
            )
        )
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = [f"--format json has each {self._noun}'s own notes."]
        if failed := [point for point in self if point.error]:
            count, first = counted(len(failed), self._noun), failed[0]
            notes.append(f"No answer at {count}. At {self._where(first)}: {first.error}")
        return notes

    def _verdict(self) -> str:
        kinds = " or ".join(dict.fromkeys(point.result.accuracy for point in self if point.result))
        if not kinds:
            return f"No {self._noun} has an answer."
        return " ".join((f"The figures are {kinds}.", *self._warnings()))

    def _warnings(self) -> list[str]:
        """The first point's warning of each kind."""
        alike: dict[str, list[tuple[Point, str]]] = {}
        for point in self:
            for kind, warning in point.result._warnings.items() if point.result else ():
                alike.setdefault(kind, []).append((point, warning))
        return [
            f"At {self._where(point)}"
            + (f", and at {counted(len(others), f'other {self._noun}')}" if others else "")
            + f": {warning}"
            for (point, warning), *others in alike.values()
        ]

    def _columns(self, result: Result) -> list[Column]:
        return _columns(result, Units(result.time_unit))

    def _last_rows(self, columns: Sequence[Column]) -> list[list[Cell]]:
        return []

    def _figures(self, result: Result, columns: Sequence[Column]) -> list[Cell]:
        fullest = saturation(result._sheets).argmax()
        shares = result._row("station", int(fullest))
        busy = max(shares["utilization"] or 0.0, shares.get("core_utilization") or 0.0)
        cells: list[Cell] = [result._with_error(*column[1:]) for column in columns]
        if self._names_bottleneck:
            cells.append(result.system.bottleneck or "")
        return [*cells, Bar(busy, percent(busy))]

    @property
    def _names_bottleneck(self) -> bool:
        return len(self._network._model.stations) > 1

    def _page(self) -> Page:
        solved = [point.result for point in self if point.result]
        busiest = max(solved, key=lambda result: result.system.throughput, default=None)
        columns = self._columns(busiest) if busiest else []
        headings = [*self._headings(), *(column[0] for column in columns)]
        headings += ["Bottleneck", "Utilization"] if self._names_bottleneck else ["Utilization"]
        points = plot.thinned(self._points, MOST_ROWS)
        rows: list[list[Cell]] = []
        for point, values in zip(points, self._written(points), strict=True):
            if point.result:
                rows.append([*values, *self._figures(point.result, columns)])
            else:
                why = "overloaded" if "overloaded" in str(point.error)[:30] else "no answer"
                rows.append([*values, *["-"] * len(columns), why, *[""] * self._names_bottleneck])
        caption = f"These are {len(rows)} of {counted(len(self), self._noun)}; CSV and JSON have them all."
        table = Table(
            headings,
            rows + self._last_rows(columns),
            caption if len(rows) < len(self) else "",
            names=headings.count(""),
        )
        return Page(self._network.name, [self._verdict(), table], self._notes())


def _columns(result: Result, units: Units) -> list[Column]:
    """Headings, and where their figures are: the system's, and each class's time if they are few."""
    names, system = list(result.classes), result._columns("system")
    columns: list[Column] = [
        (
            "Throughput",
            "system",
            0,
            "throughput",
            partial(units.rate, beside=result.system.throughput),
        )
    ]
    if 1 < len(names) <= _MOST_CLASSES:
        columns += [
            (f"{name} time", "class", c, "response_time", units.time)
            for c, name in enumerate(names)
        ]
    else:
        columns.append(("Response", "system", 0, "response_time", units.time))
    columns += [(name, "system", 0, name, units.time) for name in system if is_percentile(name)][:3]
    model, stations = result._flows.model, result._flows.model.stations
    for heading, name in zip(("Dropped", "Give up", "Never finish"), LOSSES, strict=True):
        is_distinct = name != "failure_probability" or model.has(Trait.SURVIVES_LOSS)
        if name in system and is_distinct and can_happen(name, model):
            columns.append((heading, "system", 0, name, chance))
    has_target = where_defined(result._flows, "service_level")
    timed = [(k, station) for k, station in enumerate(stations) if has_target[k]]
    for k, station in (
        timed[:_MOST_STATIONS] if "service_level" in result._columns("station") else ()
    ):
        heading = "Service level" if len(timed) == 1 else f"{station.name} service level"
        columns.append((heading, "station", k, "service_level", chance))
    return columns
