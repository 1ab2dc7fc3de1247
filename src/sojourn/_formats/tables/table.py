"""A sheet as a heading row and the rows under it, whose faults are named by cell."""

import logging
import re
from collections.abc import Collection, Iterator
from functools import partial
from typing import Any, NamedTuple

from sojourn._errors import ModelError, Place, PlacedError
from sojourn._formats.source import Build
from sojourn._formats.tables.grid import Sheet
from sojourn._model.network import Network
from sojourn._tables.cells import BLANKS, TOTAL
from sojourn._tables.headings import ColumnHeading, heading, units_in
from sojourn._tables.numbers import Numbers
from sojourn._words import folded, shown

CORNER = {
    *("station", "stations", "resource", "device", "node", "name", "queue"),
    *("demand", "demands", "from"),
}

REMARKS = ("note", "notes", "remark", "remarks", "comment", "comments", "description")


class SheetRow(NamedTuple):
    number: int
    cells: list[str]


class HeadedSheet:
    """The rows are named by the column headed Station or the like, or else by the first."""

    def __init__(self, sheet: Sheet, header: int) -> None:
        self.sheet, (self.line, cells) = sheet, sheet.rows[header]
        body = [row for row in sheet.rows[header + 1 :] if not row[1][0].startswith("#")]
        width = max(i for i, cell in enumerate(cells) if cell) + 1
        self.headings = [heading(cell) for cell in cells[:width]]
        under = ((body[0][1] if body else []) + [""] * width)[:width]
        units = units_in(under)
        # Any other word may be a station's name or a label.
        if units and all(unit or cell in BLANKS for unit, cell in zip(units, under, strict=True)):
            self.headings = [
                ColumnHeading(name, own or unit)
                for (name, own), unit in zip(self.headings, units, strict=True)
            ]
            body = body[1:]
        leftmost = min(
            next(i for i, cell in enumerate(row) if cell) for _, row in [(0, cells), *body]
        )
        self.first = next(
            (i for i, each in enumerate(self.headings) if each.word in CORNER), leftmost
        )
        self.rows = [SheetRow(number, row + [""] * (width - len(row))) for number, row in body]
        blank = {i for i in range(width) if not cells[i]} - {self.first}
        for number, row in body:
            if strays := [i for i, cell in enumerate(row) if cell and (i >= width or i in blank)]:
                problem = f"{shown(row[strays[0]])} has no heading above it"
                if sheet.delimiter == ",":
                    problem += "; with decimal commas, separate the cells by semicolons"
                raise sheet.fault(problem, number, strays[0])
        self.columns = [
            i
            for i, each in enumerate(self.headings)
            if i != self.first and i not in blank and each.word not in REMARKS
        ]
        self.read_numbers_in(self.columns)
        self._cells: dict[Place, tuple[int, int | None]] = {}

    def fault(self, problem: str, column: int | None = None) -> ModelError:
        """In the row of headings."""
        return self.sheet.fault(problem, self.line, column)

    def read_numbers_in(self, columns: Collection[int]) -> None:
        """Learn from these columns which mark is the decimal one."""
        cells = (row.cells[i] for row in self.rows for i in columns)
        self.numbers = Numbers(cells, self.sheet.delimiter)

    def is_total(self, row: SheetRow, label: int | None) -> bool:
        """If so, it is noted as left out."""
        if label is None or not re.match(TOTAL, folded(row.cells[label])):
            return False
        logging.getLogger("sojourn").warning("Row %d holds totals, and is left out.", row.number)
        return True

    def named_rows(self) -> Iterator[tuple[str, SheetRow]]:
        seen: dict[str, int] = {}
        for row in self.rows:
            name = row.cells[self.first]
            if self.is_total(row, self.first):
                continue
            fault = partial(self.sheet.fault, row=row.number, column=self.first)
            if not name:
                raise fault("this row needs a name")
            if name in seen:
                raise fault(f"{shown(name)} is in row {seen[name]} too; keep one")
            if not any(row.cells[i] for i in range(len(self.headings)) if i != self.first):
                raise fault(f"{shown(name)} has no values; fill the row, or start a comment with #")
            seen[name] = row.number
            yield name, row

    def take(self, words: Collection[str]) -> int | None:
        """The first column with one of these headings, which then leaves `columns`."""
        column = next((i for i in self.columns if self.headings[i].word in words), None)
        self.columns = [i for i in self.columns if i != column]
        return column

    def value(
        self, row: SheetRow, column: int | None, place: Place = (), unit: str | None = None
    ) -> Any:
        """None if blank. `place` is where in the model it goes."""
        if column is None or row.cells[column] in BLANKS:
            return None
        self.mark(place, row.number, column)
        try:
            return self.numbers.read(
                row.cells[column], self.headings[column].unit if unit is None else unit
            )
        except ValueError as error:
            raise self.sheet.fault(str(error), row.number, column) from None

    def mark(self, place: Place, row: int, column: int | None = None) -> None:
        self._cells[place] = row, column

    def network(self, data: dict[str, Any], build: Build) -> Network:
        try:
            return build(data)
        except PlacedError as error:
            for depth in range(len(error.place), 0, -1):
                if cell := self._cells.get(error.place[:depth]):
                    problem = error.problem if depth > 2 else str(error)
                    raise self.sheet.fault(problem, *cell) from None
            raise self.fault(str(error)) from None
