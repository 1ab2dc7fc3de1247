"""A table of cases: its headings are paths, and each row gives them values."""

import json
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from datetime import time
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sojourn._errors import ModelError
from sojourn._formats.native import read_value
from sojourn._formats.source import read_source
from sojourn._formats.tables.grid import Sheet, as_text, sheets
from sojourn._formats.tables.labels import as_clock, day_in, joined
from sojourn._formats.tables.plain import PlainHeadings
from sojourn._formats.tables.plain_cells import read_counts, read_times
from sojourn._formats.tables.table import HeadedSheet, SheetRow
from sojourn._formats.tables.week import NO_GRID, Grid, Rows, Week, unfolded
from sojourn._model.arrays import frames
from sojourn._model.edit.parameters import Keys, Parameters
from sojourn._model.schema.structure import plain
from sojourn._model.values.durations import DURATIONS
from sojourn._tables.cells import BLANKS
from sojourn._tables.headings import ColumnHeading, heading
from sojourn._words import counted, listed, shown

MOST_CASES = 100_000
_DAY_WORDS = ("date", "day", "weekday", "dayofweek")
_TIME_WORDS = ("period", "interval", "time", "start", "starttime", "intervalstart", "hour")
_LABEL_WORDS = ("case", "label", "scenario", *_DAY_WORDS, *_TIME_WORDS)

Added = Mapping[str, Sequence[object]]
"""For some paths, a value for each row."""

_log = logging.getLogger("sojourn")


class Case(NamedTuple):
    label: str
    row: SheetRow
    values: dict[str, Any]
    """By path, as a model would have them. An empty cell has none."""
    is_closed: bool = False
    """Whether it stands for the closed hours after its row."""


class Cases:
    """From a file's path, a data frame or a list of mappings."""

    def __init__(self, given: object, parameters: Parameters, encoding: str | None = None) -> None:
        found, self.source = read_sheets(given, encoding)
        self._parameters = parameters
        self.sheet, header = self._find_header(found)
        self._table = table = HeadedSheet(self.sheet, header)
        self._titles = self.sheet.rows[header][1][: len(table.headings)]
        self._label_columns: list[int] = []
        """The one with the labels; or those with the day and the time, which is the last."""
        self.columns: dict[str, int] = {}
        self.keys: dict[str, Keys] = {}
        for column in sorted({table.first, *table.columns}):
            self._read_heading(column)
        table.read_numbers_in(self.columns.values())
        filled = (row for row in table.rows if any(cell not in BLANKS for cell in row.cells))
        rows = [row for row in filled if not self._is_total(row)]
        if not 0 < len(rows) <= MOST_CASES:
            problem = f"this is past the limit of {MOST_CASES:,} rows" if rows else "it has no rows"
            raise table.fault(f"{problem} under the headings")
        self.cases = list(map(self._case, self._labels(rows), rows))
        self._counts = [path for path in self.keys if self._is_planners(path, "arrivals")]
        self._read_planners_numbers()
        if gaps := [self._where(c) for c in self.cases if self._lacks_values(c)]:
            where = f"{counted(len(gaps), 'row')} ({listed(gaps)})"
            _log.warning("Empty cells in %s keep the model's own values.", where)

    @property
    def label_heading(self) -> ColumnHeading | None:
        """None if the rows have no labels, and are only numbered."""
        return self._table.headings[self._label_columns[-1]] if self._label_columns else None

    @property
    def has_counts(self) -> bool:
        """Whether it is a planner's table, which gives the arrivals in each period."""
        return bool(self._counts)

    def may_close_after(self, case: Case) -> bool:
        """A row with no arrivals, or with no servers, says by itself what happens overnight."""
        loads, staff = (
            [
                _is_zero(case.row.cells[i])
                for path, i in self.columns.items()
                if _key(self.keys[path]) in of
            ]
            for of in (("arrivals", "load", "population"), ("servers",))
        )
        return self.has_counts or not (all(loads) or any(staff))

    def fault(self, problem: str, case: Case, path: str | None = None) -> ModelError:
        """In a row, or at its cell for a path."""
        if path is None:
            return self.sheet.fault(problem, case.row.number)
        return self.sheet.fault(f"{path}: {problem}", case.row.number, self.columns.get(path))

    def label_fault(self, problem: str, case: Case) -> ModelError:
        return self.sheet.fault(problem, case.row.number, *self._label_columns[-1:])

    def with_values(self, added: Added) -> "Cases":
        """A copy with these values for some paths, in place of any that it has."""
        table = copy(self)
        paths = {path: self._own_path(path) or path for path in added}
        table.keys = self.keys | {own: self._parameters.find(own) for own in paths.values()}
        table.cases = [
            case._replace(values=case.values | {paths[path]: added[path][i] for path in added})
            for i, case in enumerate(self.cases)
        ]
        return table

    def written(self, added: Added, *, typed: bool = False) -> Rows:
        """The headings and rows as they were given, with columns for these paths put in.

        They are text, unless they are to be `typed` as in a workbook.
        """
        titles = [
            f"{title} ({each.unit.strip()})" if each.unit and not heading(title).unit else title
            for title, each in zip(self._titles, self._table.headings, strict=True)
        ]
        paths = {column: path for path, column in self.columns.items()}

        def cell(case: Case, i: int) -> object:
            text = case.row.cells[i]
            if typed and i in paths and not self.sheet.values:
                with suppress(ValueError):
                    if not isinstance(number := self._table.numbers.read(text), str):
                        return number
            if typed:
                return self.sheet.typed(case.row.number, i, text)
            if i in self._label_columns:
                return as_clock(text) if self.sheet.values else text
            is_count = paths.get(i) in self._counts and self._path_in(titles[i])
            return case.values[paths[i]] if is_count else text

        rows: Rows = [[*titles]]
        rows += [[cell(case, i) for i in range(len(titles))] for case in self.cases]
        for path, values in added.items():
            column = self.columns.get(self._own_path(path) or "", len(rows[0]))
            for row, value in zip(rows, (path, *values), strict=True):
                row[column : column + 1] = [value]
        return rows

    def _own_path(self, path: str) -> str | None:
        keys = self._parameters.find(path)
        return next((each for each in self.keys if self.keys[each] == keys), None)

    @cached_property
    def _plain(self) -> PlainHeadings:
        return PlainHeadings(self._parameters)

    def _find_header(self, found: list[Sheet]) -> tuple[Sheet, int]:
        """Paths come before grids, and those before plain headings."""

        def headers(is_known: Callable[[str], object]) -> Iterator[tuple[Sheet, int, list[str]]]:
            for sheet in found:
                days = grid.header if (grid := Grid.find(sheet)) else -1
                for position, (_, cells) in enumerate(sheet.rows[:100]):
                    is_title = position == days or (position < days and sum(map(bool, cells)) == 1)
                    if any(map(is_known, cells)) and not (is_title or cells[0].startswith("#")):
                        yield sheet, position, cells

        for sheet, position, _ in chain(headers(self._path_in), headers(_is_load)):
            return sheet, position
        if week := unfolded(found, self._meaning):
            return week, 0
        for sheet, position, cells in headers(self._plain.key):
            if sum(map(bool, cells)) > 1 and not any(cell[:1].isdigit() for cell in cells):
                return sheet, position
        sheet = next((sheet for sheet in found if sheet.rows), found[0])
        if not sheet.rows:
            raise sheet.fault("the table is empty")
        number, cells = max(sheet.rows[:10], key=lambda row: sum(map(bool, row[1])))
        if any(map(day_in, cells[1:])) or ":" in as_clock(cells[-1]):
            raise sheet.fault(NO_GRID, number)
        last = max(i for i, cell in enumerate(cells) if cell)
        raise self._no_path(sheet, heading(cells[last]).name, number, last)

    def _meaning(self, title: str) -> str | None:
        """The key that a grid's title sets."""
        path = heading(title).name if _is_load(title) else self._path_in(title)
        return _key(self._parameters.find(path)) if path else self._plain.key(title)

    def _path_in(self, title: str) -> str | None:
        return next((text for text in (title, heading(title).name) if self._is_path(text)), None)

    def _is_path(self, text: str) -> bool:
        """The model's own name and unit are not, so that a column of names is a label."""
        return "." in text and self._parameters.has(text)

    def _no_path(self, sheet: Sheet, title: str, row: int, column: int) -> ModelError:
        try:
            self._parameters.find(title)
        except ModelError as error:
            return sheet.fault(f"the heading {error}", row, column)
        return sheet.fault(f"{shown(title)} cannot change from row to row", row, column)

    def _read_heading(self, column: int) -> None:
        title, line = self._titles[column], self._table.line
        path = self._path_in(title)
        if _is_load(title) and (column != self._table.first or not any(self._titles[column + 1 :])):
            path = heading(title).name
        elif _is_load(title) and all(row.cells[column][:1].isdigit() for row in self._table.rows):
            _log.warning("The first column only labels the rows; move it on if it is to set load.")
        if not path and not self._is_plain(column):
            self._add_labels(column)
            return
        try:
            keys = self._parameters.find(path := path or self._plain.path(title))
        except ModelError as error:
            raise self.sheet.fault(str(error), line, column) from None
        if keys in self.keys.values():
            raise self.sheet.fault(f"{shown(path)} has two columns; keep one", line, column)
        self.columns[path], self.keys[path] = column, keys

    def _is_plain(self, column: int) -> bool:
        """Beside paths, the first column is the labels whatever its heading."""
        is_label = self._table.headings[column].word in _LABEL_WORDS or (
            column == self._table.first
            and any(self._path_in(title) or _is_load(title) for title in self._titles)
        )
        return not is_label and bool(self._plain.key(self._titles[column]))

    def _add_labels(self, column: int) -> None:
        """Past the first column, a mistyped path must not pass for the labels."""
        columns, headings = [*self._label_columns, column], self._table.headings
        words = [headings[i].word for i in columns]
        if words[1:]:
            is_time = [word in _TIME_WORDS for word in words]
            fits = sum(is_time) <= 1 and set(words) <= {*_TIME_WORDS, *_DAY_WORDS}
        else:
            fits = not self.columns or words[0] in _LABEL_WORDS
        if not fits:
            raise self._no_path(self.sheet, headings[column].name, self._table.line, column)
        order = (*_DAY_WORDS, *_TIME_WORDS) if words[1:] else words
        self._label_columns = sorted(columns, key=lambda i: order.index(headings[i].word))

    def _is_total(self, row: SheetRow) -> bool:
        """Beside a time, the day may be followed by the word, as in `Mon Total`."""
        if self._label_columns[1:]:
            row = row._replace(cells=[cell.rpartition(" ")[2] for cell in row.cells])
        return any(self._table.is_total(row, column) for column in self._label_columns)

    def _labels(self, rows: list[SheetRow]) -> Iterable[str]:
        if not (columns := self._label_columns):
            return map(str, range(1, len(rows) + 1))
        cells = [row.cells[columns[-1]] for row in rows]
        if not columns[1:]:
            return map(as_clock, cells) if self.sheet.values else cells
        if self._table.headings[columns[-1]].word == "hour":
            cells = [f"{cell}:00" if cell.isdigit() and not cell[2:] else cell for cell in cells]
        return joined(zip((row.cells[columns[0]] for row in rows), cells, strict=True))

    def _case(self, label: str, row: SheetRow) -> Case:
        values = {}
        for path, column in self.columns.items():
            if row.cells[column].startswith(("{", "[")):
                place = f"{self.sheet.origin}, row {row.number}, {path}"
                values[path] = read_value(row.cells[column], place)
            elif (value := self._table.value(row, column)) is not None:
                values[path] = value
        return Case(label, row, values)

    def _where(self, case: Case) -> str:
        return case.label if isinstance(self.sheet, Week) else str(case.row.number)

    def _lacks_values(self, case: Case) -> bool:
        """With no arrivals, nothing else matters."""
        is_idle = self._counts and all(_is_zero(case.values[path]) for path in self._counts)
        return len(case.values) < len(self.keys) and not is_idle

    def _is_planners(self, path: str, key: str) -> bool:
        """Whether it sets this key under a plain heading. A grid of arrivals always does."""
        is_grid = isinstance(self.sheet, Week) and key == "arrivals"
        is_plain = is_grid or not self._path_in(self._titles[self.columns[path]])
        return is_plain and _key(self.keys[path]) == key

    def _read_planners_numbers(self) -> None:
        for path, column in self.columns.items():
            title = self._titles[column]
            try:
                if path in self._counts:
                    read_counts(self, path, title, self._plain.time_unit)
                elif self._is_planners(path, "service"):
                    read_times(self, path, title, self._plain.mean_seconds(self.keys[path]))
            except ValueError as error:
                raise self._table.fault(str(error), column) from None


def read_sheets(given: object, encoding: str | None) -> tuple[list[Sheet], Path | None]:
    """Those of a file, with its path; or the one of a data frame or a list of mappings."""
    if isinstance(given, str | os.PathLike):
        return sheets(read_source(given, encoding)), Path(given).absolute()
    return [_from_records(given)], None


def _key(keys: Keys) -> str:
    return keys[:3][-1]


def _is_zero(value: object) -> bool:
    return bool(re.match(r"0+([.,]0*)?(?![\d.,])", str(value)))


def _is_load(title: str) -> bool:
    return heading(title).word == "load"


def _from_records(given: Any) -> Sheet:
    """A pandas index that is more than the rows' numbers is their labels."""
    if hasattr(given, "reset_index") and hasattr(given, "columns"):
        is_numbered = given.index.name is None and given.index.dtype.kind == "i"
        given = given.reset_index(drop=is_numbered).to_dict("records")
    elif frames.is_frame(given):
        given = given.lazy().collect()
        rows = zip(*map(frames.values_of, given.get_columns()), strict=True)
        given = [dict(zip(given.columns, row, strict=True)) for row in islice(rows, MOST_CASES + 1)]
    is_list = isinstance(given, Iterable) and not isinstance(given, Mapping | bytes)
    records: list[Any] = list(islice(given, MOST_CASES + 1)) if is_list else [None]
    if not all(isinstance(record, Mapping) for record in records):
        raise ModelError(
            f"a table of cases is a file, a data frame or a list of mappings, not {shown(given)}"
        )
    titles = list(dict.fromkeys(title for record in records for title in record))
    cells = [[_cell(record.get(title), title) for title in titles] for record in records]
    numbered = list(enumerate([list(map(str, titles)), *cells]))
    return Sheet("the table", [row for row in numbered if any(row[1])], None)


def _cell(value: object, title: object) -> str:
    if frames.is_missing(value):
        return ""
    if isinstance(value, DURATIONS):
        return str(plain(value, (str(title),)))
    if isinstance(value, Mapping | list | tuple | np.ndarray) or frames.is_series(value):
        return json.dumps(plain(value, (str(title),)))
    if isinstance(value, np.floating):
        value = float(str(value))
    return str(value) if isinstance(value, time) else as_text(value)
