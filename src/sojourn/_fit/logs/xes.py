"""An XES log (IEEE 1849) as a table with a row for each event.

A trace's attributes become columns named `case:KEY`, as process-mining tools export them.
"""

import csv
import re
import shutil
from array import array
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from xml.parsers import expat

from sojourn._errors import ModelError
from sojourn._fit.files import File

_CASE = "case:concept:name"
_MOST_DEPTH = 32
_MOST_KEYS = 200
_CHUNK = 2**20


def is_xes(file: File) -> bool:
    return file.syntax == "xml" and bool(re.search(rb"<log[\s>]", file.start.replace(b"\0", b"")))


def as_tables(files: list[File], wanted: Callable[[str], bool]) -> list[File]:
    """With the same columns in each: the attributes whose keys are wanted."""
    columns: dict[str, int | None] = {_CASE: 0}
    lines = []
    for file in files:
        with file.scratch.with_suffix(".rows").open("w", encoding="utf-8", newline="") as rows:
            writer = csv.writer(rows, delimiter="\t", lineterminator="\n")
            lines.append(_XesReader(file, columns, wanted, writer.writerow).read())
    tables = []
    for file, own in zip(files, lines, strict=True):
        path = file.scratch.with_suffix(".table")
        with path.open("wb") as table, file.scratch.with_suffix(".rows").open("rb") as body:
            keys = (" ".join(key.split()) for key, at in columns.items() if at is not None)
            table.write("\t".join(keys).encode() + b"\n")
            shutil.copyfileobj(body, table)
        tables.append(replace(file, path=path, encoding=None, lines=own))
    return tables


class _XesReader:
    def __init__(
        self,
        file: File,
        columns: dict[str, int | None],
        wanted: Callable[[str], bool],
        write: Callable[[list[str]], Any],
    ) -> None:
        self._file, self._columns, self._wanted, self._write = file, columns, wanted, write
        self._width = sum(at is not None for at in columns.values())
        self._open: list[str] = []
        self._trace: dict[int, str] = {}
        self._events: list[dict[int, str]] = []
        self._lines = array("q")
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype

    def read(self) -> "array[int]":
        """Write the rows, and give the line of each."""
        file = self._file
        try:
            with file.utf8.open(encoding="utf-8-sig") as text:
                self._parser.Parse(text.read(_CHUNK).lstrip())
                while chunk := text.read(_CHUNK):
                    self._parser.Parse(chunk)
                self._parser.Parse("", True)
        except expat.ExpatError as error:
            raise self._fault(f"this is not valid XML: {expat.ErrorString(error.code)}") from None
        if not self._lines:
            raise ModelError(f"{file.name}: this log has no trace with an event in it")
        return self._lines

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        path = self._open
        path.append(tag)
        if len(path) == 4 and path[2] == "event":
            key, cells = attributes.get("key", ""), self._events[-1] if self._events else {}
        elif len(path) == 3 and path[1] == "trace" and tag != "event":
            key, cells = f"case:{attributes.get('key', '')}", self._trace
        else:
            if len(path) == 3 and path[1] == "trace":
                self._events.append({})
                self._lines.append(self._parser.CurrentLineNumber)
            elif len(path) == 2:
                self._trace = {0: f"{self._file.name} trace {len(self._lines)}"}
            elif len(path) > _MOST_DEPTH:
                raise self._fault(f"this is nested past the limit of {_MOST_DEPTH} levels")
            return
        if key not in self._columns:
            is_kept = self._width < _MOST_KEYS and self._wanted(key)
            self._columns[key] = self._width if is_kept else None
            self._width += is_kept
        if (at := self._columns[key]) is not None:
            cells[at] = attributes.get("value", "")

    def _end(self, tag: str) -> None:
        self._open.pop()
        if tag == "trace" and len(self._open) == 1:
            for event in self._events:
                cells = event | self._trace
                self._write([cells.get(at, "") for at in range(self._width)])
            self._events.clear()

    def _refuse_doctype(self, *_: object) -> None:
        raise self._fault("XES has no DOCTYPE; remove it")

    def _fault(self, problem: str) -> ModelError:
        return ModelError(f"{self._file.name}, line {self._parser.CurrentLineNumber}: {problem}")
