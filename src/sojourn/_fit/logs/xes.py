"""An XES log (IEEE 1849) as a table with a row for each event.

A trace's attributes become columns named `case:KEY`, as process-mining tools export them.
Global attributes are defaults, and the first classifier that is not of people names the stations.
"""

import csv
import re
import shutil
from array import array
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from xml.parsers import expat

from sojourn._errors import ModelError
from sojourn._fit.files import File

_CASE = "case:concept:name"
_CLASSIFIED = "station"
_NO_DEFAULTS = (_CASE, "time:timestamp", "org:resource")  # their globals are mere placeholders
_MOST_DEPTH = 32
_MOST_KEYS = 200
_CHUNK = 2**20


def is_xes(file: File) -> bool:
    return file.syntax == "xml" and bool(re.search(rb"<log[\s>]", file.start.replace(b"\0", b"")))


def as_tables(files: list[File], wanted: Callable[[str], bool]) -> list[File]:
    """With the same columns in each: the attributes whose keys are wanted."""
    columns: dict[str, int | None] = {_CASE: 0}
    lines, names = [], Counter[str]()
    for file in files:
        with file.scratch.with_suffix(".rows").open("w", encoding="utf-8", newline="") as rows:
            writer = csv.writer(rows, delimiter="\t", lineterminator="\n")
            lines.append(_XesReader(file, columns, wanted, names, writer.writerow).read())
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
        names: Counter[str],
        write: Callable[[list[str]], Any],
    ) -> None:
        """`names` counts those of the traces, in all files."""
        self._names = names
        self._defaults: dict[int, str] = {}
        self._scope = ""
        self._classifier: list[int] = []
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
        elif len(path) == 3 and path[1] == "global":
            key, cells = self._scope + attributes.get("key", ""), self._defaults
            if key in _NO_DEFAULTS or attributes.get("value") == "__INVALID__":
                return
        else:
            if path[1:] == ["global"]:
                self._scope = "case:" if attributes.get("scope") == "trace" else ""
            elif path[1:] == ["classifier"]:
                self._classify(attributes)
            elif len(path) == 3 and path[1] == "trace":
                self._events.append({})
                self._lines.append(self._parser.CurrentLineNumber)
            elif len(path) == 2:
                self._trace = {0: f"{self._file.name} trace {len(self._lines)}"}
            elif len(path) > _MOST_DEPTH:
                raise self._fault(f"this is nested past the limit of {_MOST_DEPTH} levels")
            return
        if (at := self._column(key)) is not None:
            cells[at] = attributes.get("value", "")

    def _column(self, key: str, *, is_needed: bool = False) -> int | None:
        if key not in self._columns or (is_needed and self._columns[key] is None):
            is_kept = self._width < _MOST_KEYS and (is_needed or self._wanted(key))
            self._columns.pop(key, None)  # the order is that of the columns
            self._columns[key] = self._width if is_kept else None
            self._width += is_kept
        return self._columns[key]

    def _classify(self, attributes: dict[str, str]) -> None:
        """Keys are parted by spaces, and quoted if they have any."""
        keys = [a or b for a, b in re.findall(r"'([^']*)'|(\S+)", attributes.get("keys", ""))]
        keys = [key for key in keys if key != "lifecycle:transition"]
        is_of_people = any(key.lower().startswith(("org:", "resource")) for key in keys)
        if not (self._classifier or is_of_people or attributes.get("scope") == "trace") and keys:
            found = (
                self._column(key, is_needed=True) for key in (_CLASSIFIED, "concept:name", *keys)
            )
            self._classifier = [-1 if at is None else at for at in found]

    def _end(self, tag: str) -> None:
        self._open.pop()
        if tag == "trace" and len(self._open) == 1:
            self._names[name := self._trace[0]] += 1
            if self._names[name] > 1:  # each trace is a case, whatever its name
                self._trace[0] = f"{name} (trace {self._names[name]} of that name)"
            for event in self._events:
                cells = self._defaults | event | self._trace
                if self._classifier:
                    station, plain, *keys = self._classifier
                    parts = [cells.get(at, "") for at in keys]
                    cells.setdefault(
                        station, " ".join(parts) if all(parts) else cells.get(plain, "")
                    )
                self._write([cells.get(at, "") for at in range(self._width)])
            self._events.clear()

    def _refuse_doctype(self, *_: object) -> None:
        raise self._fault("XES has no DOCTYPE; remove it")

    def _fault(self, problem: str) -> ModelError:
        return ModelError(f"{self._file.name}, line {self._parser.CurrentLineNumber}: {problem}")
