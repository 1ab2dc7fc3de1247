"""Grids with days across and times down, unfolded into a table with a row for each period."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from sojourn._errors import ModelError
from sojourn._formats.tables.grid import Sheet
from sojourn._formats.tables.labels import clock_in, day_in, is_same_day, joined
from sojourn._formats.tables.table import REMARKS
from sojourn._tables.cells import CLOSED, SUMMARY
from sojourn._tables.lines import HIGHEST_HEADER
from sojourn._words import folded, listed, shown

NEEDED = " needed"
"""Ends the name of a sheet that is written beside a roster, and is no input."""

NO_GRID = "a grid needs days across, and right under them rows that start with times such as 08:30"

Rows = list[list[object]]


class Grid:
    def __init__(self, sheet: Sheet, header: int, times: int) -> None:
        """`header` is a position among the sheet's rows, and `times` a column."""
        self.sheet, self.header, self.times = sheet, header, times
        self.line, self.headings = sheet.rows[header]
        self.days = {
            i: day for i, c in enumerate(self.headings) if i > times and (day := day_in(c))
        }
        self.rows: list[tuple[int, list[str]]] = []

    @classmethod
    def find(cls, sheet: Sheet) -> "Grid | None":
        for header, ((_, cells), (_, under)) in enumerate(pairwise(sheet.rows[:HIGHEST_HEADER])):
            first = next((i for i, cell in enumerate(cells) if day_in(cell)), 0)
            times = next((i for i, c in enumerate(under[:first]) if clock_in(c) is not None), None)
            if times is not None and all(clock_in(cell) is None for cell in cells[:first]):
                return cls(sheet, header, times)
        return None

    def names(self) -> list[str]:
        """What may say what it holds: the sheet's name, its corner and its titles."""
        titles = (next(filter(None, cells)) for _, cells in self.sheet.rows[: self.header])
        return [self.sheet.name, self.headings[self.times], *titles]

    def read_rows(self) -> None:
        """Totals and footnotes are left out."""
        for i, cell in enumerate(self.headings):
            if i > min(self.days) and cell and i not in self.days and not _is_summary(cell):
                problem = f"{shown(cell)} is not a day; write one such as Mon or 2026-03-02"
                raise self.sheet.fault(problem, self.line, i)
        for number, cells in self.sheet.rows[self.header + 1 :]:
            cells = cells + [""] * (len(self.headings) - len(cells))
            if clock_in(time := cells[self.times]) is not None:
                self.rows.append((number, cells))
                for i in range(min(self.days), len(cells)):
                    if cells[i] and not any(self.headings[i : i + 1]):
                        raise self.sheet.fault(f"{shown(cells[i])} has no day above it", number, i)
            elif any(cells[i] for i in self.days) and not _is_summary(time):
                problem = f"{shown(time)} is neither a time such as 08:30 nor Total; a sheet holds one grid"
                raise self.sheet.fault(problem, number, self.times)

    def cell(self, day: int, time: int) -> tuple[int, int, str]:
        """Its row, column and text."""
        (number, cells), column = self.rows[time], list(self.days)[day]
        return number, column, cells[column]

    def matches(self, other: "Grid") -> bool:
        ours, theirs = ([clock_in(cells[g.times]) for _, cells in g.rows] for g in (self, other))
        days = map(is_same_day, self.days.values(), other.days.values())
        return ours == theirs and len(self.days) == len(other.days) and all(days)

    def laid_out(self, value: Callable[[int, int], object]) -> Rows:
        """Its days and times as they were typed, around a value for each (day, time)."""
        typed = self.sheet.typed
        rows: Rows = [["Interval", *(typed(self.line, i, self.headings[i]) for i in self.days)]]
        for time, (number, cells) in enumerate(self.rows):
            values = (value(day, time) for day in range(len(self.days)))
            rows.append([typed(number, self.times, cells[self.times]), *values])
        return rows


@dataclass(frozen=True, kw_only=True)
class Week(Sheet):
    """Its first column has the labels, and each other one a grid. Faults are named in the grids."""

    grids: Sequence[Grid]
    places: Sequence[tuple[int, int]]
    """The (day, time) of each row, from row 1."""

    def fault(self, problem: str, row: int | None = None, column: int | None = None) -> ModelError:
        grid = self.grids[column - 1 if column else 0]
        if not row:
            return grid.sheet.fault(problem)
        number, place, _ = grid.cell(*self.places[row - 1])
        return grid.sheet.fault(problem, number, grid.times if column == 0 else place)

    def typed(self, row: int, column: int, text: str) -> object:
        grid = self.grids[column - 1]
        return grid.sheet.typed(*grid.cell(*self.places[row - 1])) if column else text

    def as_grids(self, columns: Mapping[str, Sequence[object]]) -> dict[str, Rows]:
        """A grid for each title, from a value for each row."""

        def laid_out(values: Sequence[object]) -> Rows:
            at = dict(zip(self.places, values, strict=True))
            return self.grids[0].laid_out(lambda day, time: at.get((day, time)))

        return {title: laid_out(values) for title, values in columns.items()}


def unfolded(found: list[Sheet], meaning: Callable[[str], str | None]) -> Week | None:
    """`meaning` gives the model's key for a title that it knows. None if there is no grid."""
    grids = [grid for sheet in found if (grid := Grid.find(sheet))]
    titles = {grid: title for grid in grids for title in list(filter(meaning, grid.names()))[:1]}
    unnamed = [
        grid
        for grid in grids
        if grid not in titles and not any(name.endswith(NEEDED) for name in grid.names())
    ]
    if not (titles or unnamed):
        return None
    if unnamed and "arrivals" not in map(meaning, titles.values()):
        if unnamed[1:]:
            names = listed(shown(grid.sheet.name) for grid in unnamed)
            raise unnamed[0].sheet.fault(f"any of {names} could hold the arrivals; name one Volume")
        titles = {unnamed[0]: "Volume"} | titles
    used, given = [grid.sheet for grid in titles], set(map(meaning, titles.values()))
    unused = [sheet for sheet in found if sheet.rows and sheet not in used]
    for sheet in unused:
        if meaning(sheet.name) in {"arrivals", "service"} - given:
            raise sheet.fault(NO_GRID)
    if left := listed(shown(sheet.name) for sheet in unused):
        logging.getLogger("sojourn").warning(
            "Only grids that are named for a parameter are read, so not %s.", left
        )
    first, *others = titles
    for grid in titles:
        grid.read_rows()
    for grid in others:
        if not grid.matches(first):
            raise grid.sheet.fault(f"give it the same days and times as {shown(first.sheet.name)}")
    arrivals = [grid for grid, title in titles.items() if meaning(title) == "arrivals"]
    places = _open(arrivals or list(titles))
    days = list(first.days.values())
    labels = joined((days[day], first.rows[time][1][first.times]) for day, time in places)
    rows = [["time", *titles.values()]]
    rows += [
        [label, *(grid.cell(*place)[2] for grid in titles)]
        for label, place in zip(labels, places, strict=True)
    ]
    origin, delimiter = first.sheet.origin, first.sheet.delimiter
    return Week(origin, list(enumerate(rows)), delimiter, grids=list(titles), places=places)


def _open(grids: Sequence[Grid]) -> list[tuple[int, int]]:
    """Each day runs from its first filled cell to its last."""
    places = []
    for day in range(len(grids[0].days)):
        filled = [
            time
            for time in range(len(grids[0].rows))
            if any(folded(grid.cell(day, time)[2]) not in CLOSED for grid in grids)
        ]
        places += [(day, time) for time in range(filled[0], filled[-1] + 1)] if filled else []
    return places


def _is_summary(cell: str) -> bool:
    return any(
        re.match(SUMMARY, word) or word in ("week", *REMARKS) for word in folded(cell).split()
    )
