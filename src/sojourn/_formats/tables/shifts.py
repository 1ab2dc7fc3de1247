"""The kinds of shift on offer: lengths, or a table of starts and ends. Times are in seconds."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from sojourn._errors import ModelError
from sojourn._formats.tables.cases import read_sheets
from sojourn._formats.tables.grid import Sheet
from sojourn._formats.tables.labels import as_clock, clock_in, ends_of
from sojourn._formats.tables.table import HeadedSheet, SheetRow
from sojourn._model.values import quantities
from sojourn._tables.cells import BLANKS
from sojourn._tables.headings import heading
from sojourn._tables.lines import HIGHEST_HEADER
from sojourn._tables.moments import DAY, time_of_day
from sojourn._words import shown

_HEADINGS = {
    "start": ("start", "starttime", "from"),
    "end": ("end", "endtime", "to", "finish"),
    "name": ("name", "shift", "shiftname"),
    "break": ("break", "breaks", "lunch"),
    "cost": ("cost", "price"),
}
_ROLES = {word: role for role, words in _HEADINGS.items() for word in words}
_COSTS = 0.01, 1e9  # within what the solver tells apart
_BREAK = "write a break as 12:00-12:30, or as 30 min to have it placed"


class Pattern(NamedTuple):
    name: str
    length: float
    start: float | None = None
    """Since midnight. None if it may start at any period."""
    breaks: tuple[tuple[float, float], ...] = ()
    """The start and end of each, since the shift's start."""
    loose_break: float = 0
    """The length of one that has no set time."""
    cost: float | None = None

    @property
    def paid_hours(self) -> float:
        return (self.length - self.loose_break - sum(b - a for a, b in self.breaks)) / 3600


def read_patterns(given: object, encoding: str | None) -> tuple[list[Pattern], Path | None]:
    """And the file that they are from, if any."""
    if isinstance(given, str) and not (
        re.search(r"[/\\]|\.[a-zA-Z]{3,}$|^-$", given) or os.path.isfile(given)  # noqa: PTH113
    ):
        given = given.split(",")
    if isinstance(given, list | tuple) and given and all(isinstance(x, str) for x in given):
        return list(map(_of_length, given)), None
    if not isinstance(given, Iterable | os.PathLike):
        raise ModelError(f"shifts are lengths such as 8h,4h or a table, not {shown(given)}")
    found, source = read_sheets(given, encoding)
    for sheet in found:
        for header, (_, cells) in enumerate(sheet.rows[:HIGHEST_HEADER]):
            if {"start", "end"} <= {_ROLES.get(heading(cell).word) for cell in cells}:
                return _of_table(sheet, header), source
    raise found[0].fault("a table of shifts needs the headings name, start and end")


def _of_length(text: str) -> Pattern:
    try:
        length = time_of_day(text := text.strip()) or quantities.time(text, "s")
    except ValueError:
        length = 0
    if not (length and re.search("[a-zA-Z:]", text)):
        raise ModelError(
            f"shifts: {shown(text)} is neither a file nor a length with its unit, as in 8h,4h"
        )
    return Pattern(text, length)


def _of_table(sheet: Sheet, header: int) -> list[Pattern]:
    table, columns = HeadedSheet(sheet, header), dict[str, int]()
    for i in sorted({table.first, *table.columns}):
        role = _ROLES.get(table.headings[i].word, "name" if i == table.first else None)
        if not role or columns.setdefault(role, i) != i:
            problem = "the headings are name, start, end, break and cost, each once"
            raise table.fault(f"{shown(table.headings[i].name)} does not belong; {problem}", i)
    table.read_numbers_in([columns[role] for role in ("break", "cost") if role in columns])
    if not (rows := [row for row in table.rows if not table.is_total(row, columns.get("name"))]):
        raise table.fault("it has no rows under the headings")
    return [_of_row(table, row, columns) for row in rows]


def _of_row(table: HeadedSheet, row: SheetRow, columns: dict[str, int]) -> Pattern:
    cells = {role: row.cells[i] for role, i in columns.items()}
    try:
        start, end = _moment(cells[role := "start"]), _moment(cells[role := "end"])
        name = cells.get("name") or f"{as_clock(cells['start'])}-{as_clock(cells['end'])}"
        pattern = Pattern(name, (end - start) % DAY or DAY, start)
        if cells.get(role := "break", "") not in (*BLANKS, "0"):
            pattern = _with_break(pattern, start, table.value(row, columns[role]))
        if (role := "cost") in columns:
            cost = quantities.number(table.value(row, columns[role], unit=""))
            if not _COSTS[0] <= cost <= _COSTS[1]:
                raise ValueError(f"a cost must be from {_COSTS[0]} to {_COSTS[1]:,.0f}")
            pattern = pattern._replace(cost=cost)
    except ValueError as error:
        raise table.sheet.fault(f"{role}: {error}", row.number, columns[role]) from None
    return pattern


def _moment(cell: str) -> float:
    if (seconds := clock_in(cell)) is None:
        raise ValueError(f"{shown(cell)} is not a time of day such as 08:30")
    return seconds % DAY


def _with_break(pattern: Pattern, start: float, value: str | float) -> Pattern:
    text = as_clock(str(value))
    ranges = [ends_of(part.strip()) for part in re.split(r"[,;&]|\band\b", text)]
    if all(len(ends) == 2 for ends in ranges):
        breaks = sorted(((_moment(a) - start) % DAY, (_moment(b) - start) % DAY) for a, b in ranges)
        edges = [0, *(edge for each in breaks for edge in each), pattern.length]
        if edges != sorted(set(edges)):
            raise ValueError(f"{shown(text)} must lie within the shift, with no overlap")
        return pattern._replace(breaks=tuple(breaks))
    length = time_of_day(text)
    is_moment = length and (length - start) % DAY < pattern.length
    if is_moment or not re.search("[a-zA-Z:]", text):
        raise ValueError(f"{shown(text)} is ambiguous; {_BREAK}")
    length = quantities.time(text, "s") if length is None else length
    if length > pattern.length / 2:
        raise ValueError(f"{shown(text)} is over half of the shift; {_BREAK}")
    return pattern._replace(loose_break=length)
