"""A table of cases: its headings are paths, and each row gives them values."""

import json
import logging
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import time
from itertools import islice, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sojourn._errors import ModelError
from sojourn._formats.native import read_value
from sojourn._formats.source import read_source
from sojourn._formats.tables.grid import Sheet, as_text, sheets
from sojourn._formats.tables.table import HeadedSheet, SheetRow
from sojourn._model.arrays import frames
from sojourn._model.edit.parameters import Keys, Parameters
from sojourn._model.schema.structure import plain
from sojourn._model.values.durations import DURATIONS
from sojourn._tables.cells import BLANKS
from sojourn._tables.headings import ColumnHeading, heading
from sojourn._words import counted, listed, shown

MOST_CASES = 100_000
_LABEL_WORDS = ("case", "label", "scenario", "period", "interval", "time", "start", "date", "day")

_log = logging.getLogger("sojourn")


class Case(NamedTuple):
    label: str
    row: SheetRow
    values: dict[str, Any]
    """By path, as a model would have them. An empty cell has none."""


class Cases:
    """From a file's path, a data frame or a list of mappings."""

    def __init__(self, given: object, parameters: Parameters, encoding: str | None = None) -> None:
        self.source: Path | None = None
        if isinstance(given, str | os.PathLike):
            found, self.source = sheets(read_source(given, encoding)), Path(given).absolute()
        else:
            found = [_from_records(given)]
        self._parameters = parameters
        self.sheet, header = self._find_header(found)
        self._table = table = HeadedSheet(self.sheet, header)
        self._titles = self.sheet.rows[header][1][: len(table.headings)]
        self._label_column: int | None = None
        self.columns: dict[str, int] = {}
        self.keys: dict[str, Keys] = {}
        for column in sorted({table.first, *table.columns}):
            self._read_heading(column)
        table.read_numbers_in(self.columns.values())
        filled = (row for row in table.rows if any(cell not in BLANKS for cell in row.cells))
        rows = [row for row in filled if not table.is_total(row, self._label_column)]
        if not 0 < len(rows) <= MOST_CASES:
            problem = f"this is past the limit of {MOST_CASES:,} rows" if rows else "it has no rows"
            raise table.fault(f"{problem} under the headings")
        self.cases = [self._case(number, row) for number, row in enumerate(rows, 1)]
        if gaps := [str(c.row.number) for c in self.cases if len(c.values) < len(self.keys)]:
            where = f"{counted(len(gaps), 'row')} ({listed(gaps)})"
            _log.warning("Empty cells in %s keep the model's own values.", where)

    @property
    def label_heading(self) -> ColumnHeading | None:
        """None if the rows have no labels, and are only numbered."""
        return None if self._label_column is None else self._table.headings[self._label_column]

    def fault(self, problem: str, case: Case, path: str | None = None) -> ModelError:
        """In a row, or at its cell for a path."""
        if path is None:
            return self.sheet.fault(problem, case.row.number)
        return self.sheet.fault(f"{path}: {problem}", case.row.number, self.columns[path])

    def label_fault(self, problem: str, case: Case) -> ModelError:
        return self.sheet.fault(problem, case.row.number, self._label_column)

    def written(self, added: Mapping[str, Sequence[object]]) -> list[list[object]]:
        """The headings and rows as they were typed, with columns for these paths put in."""
        titles = [
            f"{title} ({each.unit.strip()})" if each.unit and not heading(title).unit else title
            for title, each in zip(self._titles, self._table.headings, strict=True)
        ]
        rows: list[list[object]] = [[*titles]]
        for case in self.cases:
            cells = enumerate(case.row.cells[: len(titles)])
            rows.append([case.label if i == self._label_column else cell for i, cell in cells])
        for path, values in added.items():
            keys = self._parameters.find(path)
            own = (self.columns[each] for each in self.keys if self.keys[each] == keys)
            column = next(own, len(rows[0]))
            for row, value in zip(rows, (path, *values), strict=True):
                row[column : column + 1] = [value]
        return rows

    def _find_header(self, found: list[Sheet]) -> tuple[Sheet, int]:
        for is_path, sheet in product((self._path_in, _is_load), found):
            for position, (_, cells) in enumerate(sheet.rows[:100]):
                if any(map(is_path, cells)) and not cells[0].startswith("#"):
                    return sheet, position
        sheet = next((sheet for sheet in found if sheet.rows), found[0])
        if not sheet.rows:
            raise sheet.fault("the table is empty")
        number, cells = max(sheet.rows[:10], key=lambda row: sum(map(bool, row[1])))
        last = max(i for i, cell in enumerate(cells) if cell)
        raise self._no_path(sheet, heading(cells[last]).name, number, last)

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
        if not path:
            if self._label_column is not None or (self.columns and not self._holds_labels(column)):
                raise self._no_path(self.sheet, heading(title).name, line, column)
            self._label_column = column
            return
        try:
            keys = self._parameters.find(path)
        except ModelError as error:
            raise self.sheet.fault(str(error), line, column) from None
        if keys in self.keys.values():
            raise self.sheet.fault(f"{shown(path)} has two columns; keep one", line, column)
        self.columns[path], self.keys[path] = column, keys

    def _holds_labels(self, column: int) -> bool:
        """Past the first column, a mistyped path must not pass for the labels."""
        return self._table.headings[column].word in _LABEL_WORDS

    def _case(self, number: int, row: SheetRow) -> Case:
        values = {}
        for path, column in self.columns.items():
            if row.cells[column].startswith(("{", "[")):
                place = f"{self.sheet.origin}, row {row.number}, {path}"
                values[path] = read_value(row.cells[column], place)
            elif (value := self._table.value(row, column)) is not None:
                values[path] = value
        label = str(number) if self._label_column is None else row.cells[self._label_column]
        is_workbook = self.source and self.sheet.delimiter is None
        if is_workbook and (cell := re.fullmatch(r"(\d+\.\d+) s", label)):
            minutes, seconds = divmod(round(float(cell[1])), 60)  # a time cell
            label = f"{minutes // 60:02}:{minutes % 60:02}"
            if seconds:
                label += f":{seconds:02}"
        return Case(label, row, values)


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
