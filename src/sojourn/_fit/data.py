"""A file of measurements, made ready for Polars: UTF-8, its delimiter known and its header found."""

import codecs
import csv
import io
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from sojourn._errors import ModelError
from sojourn._formats.saving import FilePath
from sojourn._formats.source import Source, read_source, unreadable
from sojourn._formats.tables.grid import delimiter_of, is_workbook, sheets
from sojourn._words import shown

LARGEST_FILE = 4 * 2**30
MOST_COLUMNS = 2000

_CHUNK = 2**22
_HIGHEST_HEADER = 50

Score = Callable[[list[str]], int]
"""How much a row looks like the header."""


class Data:
    """Rows are counted from 0, under the header. Blank ones count."""

    def __init__(self, name: str, file: Path, spare: Path, score: Score) -> None:
        self.name, self._file = name, file
        with file.open(encoding="utf-8-sig") as text:
            self.delimiter = delimiter_of(text.read(100_000))
        top = list(islice(self._records(), _HIGHEST_HEADER))
        if not any(any(cells) for _, cells in top):
            raise ModelError(f"{name}: the file is empty")
        self._skipped = max(
            range(len(top)),
            key=lambda i: (score(top[i][1][:MOST_COLUMNS]), sum(map(bool, top[i][1])) > 1),
        )
        self.header_line, self.headers = (
            top[self._skipped][0],
            [cell.strip() for cell in top[self._skipped][1]],
        )
        if len(self.headers) > MOST_COLUMNS:
            raise ModelError(f"{name}: this is past the limit of {MOST_COLUMNS:,} columns")

        # A header of our own, with one column more to catch the rows that are too long.
        self._body = spare
        with file.open("rb") as original, spare.open("wb") as body:
            body.write(self.delimiter.join(map(str, range(len(self.headers) + 1))).encode() + b"\n")
            for _ in range(self.header_line):
                original.readline()
            shutil.copyfileobj(original, body)

    def columns(self, positions: list[int]) -> list[pl.Series]:
        """As trimmed text, with null for what is blank."""
        names = [str(i) for i in range(len(self.headers) + 1)]
        scan = pl.scan_csv(
            self._body,
            separator=self.delimiter,
            infer_schema=False,
            truncate_ragged_lines=True,
            glob=False,
        )
        text = [
            pl.col(names[i]).str.strip_chars(' \t"\u00a0').replace("", None)
            for i in dict.fromkeys(positions)
        ]
        try:
            frame = scan.select(
                *text,
                pl.col(names[-1]).str.strip_chars().ne_missing("")
                & pl.col(names[-1]).is_not_null(),
            ).collect(engine="streaming")
        except pl.exceptions.PolarsError:
            for _ in self._records(strict=True):  # names the line, if it finds the fault too
                pass
            raise ModelError(
                f"{self.name}: this cannot be read as a table; look for a stray quote"
            ) from None
        self.check(
            frame[names[-1]],
            lambda _: f"this row has more than the header's {len(self.headers)} fields",
        )
        return [frame[names[i]] for i in positions]

    def check(self, bad: pl.Series, problem: Callable[[int], str]) -> None:
        """Raise for the rows marked bad, if any."""
        rows = bad.fill_null(False).arg_true()
        if len(rows):
            wanted = set(rows[:6])
            under = islice(self._records(), self._skipped + 1, self._skipped + 2 + max(wanted))
            first, *others = [line for row, (line, _) in enumerate(under) if row in wanted] or [
                self.header_line
            ]
            more = (
                f" (and {len(rows) - 1:,} more, from line {', '.join(map(str, others))})"
                if others
                else ""
            )
            raise ModelError(f"{self.name}, line {first}{more}: {problem(rows[0])}")

    def _records(self, *, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
        with self._file.open(encoding="utf-8-sig", newline="") as text:
            reader = csv.reader(
                text, delimiter=self.delimiter, skipinitialspace=True, strict=strict
            )
            try:
                yield from ((reader.line_num, cells) for cells in reader)
            except csv.Error as error:
                raise ModelError(
                    f"{self.name}, line {reader.line_num}: {error}; look for a stray quote"
                ) from None


@contextmanager
def opened(path: FilePath, score: Score) -> Iterator[Data]:
    name = "standard input" if path == "-" else str(path)
    with TemporaryDirectory() as folder:
        try:
            file = _as_utf8(
                name, _on_disk(path, Path(folder, "piped")), Path(folder, "clean.csv"), score
            )
            data = Data(name, file, Path(folder, "body.csv"), score)
        except (OSError, ValueError) as error:
            raise unreadable(name, error) from None
        yield data


def _on_disk(path: FilePath, spare: Path) -> Path:
    if not isinstance(path, str | Path):
        raise ModelError(f"expected the path of a file, not {shown(path)}")
    if path != "-" and Path(path).is_file():
        return Path(path)
    with spare.open("wb") as copy, io.BytesIO() if path == "-" else Path(path).open("rb") as pipe:
        stream = sys.stdin.buffer if path == "-" else pipe
        while copy.tell() <= LARGEST_FILE and (chunk := stream.read(_CHUNK)):
            copy.write(chunk)
    return spare


def _as_utf8(name: str, file: Path, spare: Path, score: Score) -> Path:
    """The file itself if it will do, and else a copy."""
    if file.stat().st_size > LARGEST_FILE:
        raise ModelError(f"{name}: the file is past the limit of {LARGEST_FILE >> 30} GB")
    with file.open("rb") as stream:
        start = stream.read(4096)
    if is_workbook(start):
        return _from_workbook(Source(name, read_source(file).content), spare, score)
    encoding = _encoding(name, file, start)
    if encoding.startswith("utf-8") and (b"\n" in start or b"\r" not in start):
        return file
    try:
        with (
            file.open(encoding=encoding) as text,
            spare.open("w", encoding="utf-8", newline="\n") as copy,
        ):
            shutil.copyfileobj(text, copy)
    except UnicodeError:
        raise ModelError(f"{name}: this is not valid {encoding}; save the file as UTF-8") from None
    return spare


def _encoding(name: str, file: Path, start: bytes) -> str:
    if b"\0" in start:
        return Source(name, start).encoding()
    decoder, lines = codecs.getincrementaldecoder("utf-8")(), 0
    with file.open("rb") as stream:
        while chunk := stream.read(_CHUNK) + stream.readline(_CHUNK):
            try:
                decoder.decode(chunk, final=len(chunk) < _CHUNK)
            except UnicodeDecodeError:
                return Source(name, b"\n" * lines + chunk).encoding()
            lines += chunk.count(b"\n")
    return "utf-8"


def _from_workbook(source: Source, spare: Path, score: Score) -> Path:
    """The likeliest sheet, with each row on the line of its number."""
    rows = dict(
        max(
            sheets(source),
            key=lambda s: max((score(row) for _, row in s.rows[:_HIGHEST_HEADER]), default=-1),
        ).rows
    )
    with spare.open("w", encoding="utf-8", newline="") as copy:
        lines = (
            [" ".join(cell.split()) for cell in rows.get(number, [])]
            for number in range(1, max(rows, default=0) + 1)
        )
        csv.writer(copy, delimiter="\t", lineterminator="\n").writerows(lines)
    return spare
