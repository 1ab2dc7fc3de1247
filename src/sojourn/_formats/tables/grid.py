"""The cells of a CSV, TSV or xlsx file, as text."""

import csv
import datetime
import io
import logging
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from sojourn._errors import ModelError
from sojourn._formats.source import Source
from sojourn._tables.lines import delimiter_of, split
from sojourn._tables.numbers import LEADING
from sojourn._words import shown

MOST_CELLS = 20_000_000
LARGEST_UNPACKED = 500 * 2**20

_UNREADABLE = zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError
_IN_DOUBT = re.compile(rf"{LEADING}\.\d{{3}}")
_CELL = re.compile(rb'<(?:\w+:)?c\s[^<>]{0,200}?r=["\']([A-Za-z]{1,9})(\d{1,12})')
_ERROR = re.compile(rb'<c r="(\w+)"[^<>]{0,200} t="e"')
_UNCOMPUTED = re.compile(
    rb'<c r="(\w+)"(?![^<>]{0,200}t="str")[^<>]{0,200}><f[^<>]{0,200}>[^<]{0,9000}</f>(?:<v ?/>|<v></v>)?</c>'
)


@dataclass(frozen=True)
class Sheet:
    origin: str
    """The file, and the sheet if it is in a workbook."""
    rows: list[tuple[int, list[str]]]
    """Those that are not blank, each with its number."""
    delimiter: str | None
    """None in a workbook, whose numbers always have a point."""
    name: str = ""
    values: Sequence[Sequence[object]] = field(default=(), compare=False)
    """A workbook's cells, with their own types."""

    def typed(self, row: int, column: int, text: str) -> object:
        """The cell that was read as this text."""
        return self.values[row - 1][column] if self.values else text

    def fault(self, problem: str, row: int | None = None, column: int | None = None) -> ModelError:
        place = f", row {row}" if row else ""
        place += "" if column is None else f", column {_letters(column)}"
        return ModelError(f"{self.origin}{place}: {problem}")


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheets(source: Source) -> list[Sheet]:
    return list(_workbook(source)) if is_workbook(source.content) else [_delimited(source)]


def _delimited(source: Source) -> Sheet:
    text = source.text()
    delimiter = delimiter_of(text)
    if text.count(delimiter) + text.count("\n") > MOST_CELLS:
        raise source.fault(f"the table is past the limit of {MOST_CELLS:,} cells")
    reader, rows = split(io.StringIO(text), delimiter), []
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            if any(cells) and not cells[0].lower().startswith(("sep=", "```")):
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise source.fault(
            f"this cannot be read as a table ({error}); is a quote left open?", reader.line_num
        ) from None
    return Sheet(source.name, rows, delimiter)


def _workbook(source: Source) -> Iterator[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_workbook(source)
        book = CalamineWorkbook.from_filelike(io.BytesIO(source.content))
        tables = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except (CalamineError, *_UNREADABLE):
        raise source.fault(
            "this is not a readable .xlsx workbook; save it as one, with no password, or as CSV"
        ) from None
    for name, table in tables.items():
        rows = [(number, list(map(as_text, cells))) for number, cells in enumerate(table, 1)]
        origin = f"{source.name}, sheet {shown(name)}"
        texts = (cell for cells in table for cell in cells if isinstance(cell, str))
        if doubtful := next(filter(_IN_DOUBT.fullmatch, texts), None):
            logging.getLogger("sojourn").warning(
                "%s: %s is text, and its point is read as decimal; if it marks thousands, remove it.",
                *(origin, shown(doubtful)),
            )
        yield Sheet(origin, [row for row in rows if any(row[1])], None, name, table)


def _check_workbook(source: Source) -> None:
    """The reader fills the whole rectangle of cells, and gives an error or a bare formula as blank."""
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > LARGEST_UNPACKED:
            raise source.fault(
                f"unpacked, the workbook is past the limit of {LARGEST_UNPACKED >> 20} MB"
            )
        if "xl/workbook.xml" not in archive.namelist():
            raise zipfile.BadZipFile
        cells = 0
        for name in archive.namelist():
            content, height, width = archive.read(name), 0, 0
            for cell in _CELL.finditer(content):
                height, width = max(height, int(cell[2])), max(width, _position(cell[1]))
            if (cells := cells + height * width) > MOST_CELLS:
                raise source.fault(
                    f"the sheets reach past the limit of {MOST_CELLS:,} cells; delete stray ones"
                )
            if bad := height and (_ERROR.search(content) or _UNCOMPUTED.search(content)):
                sheet = "".join(filter(str.isdigit, name))
                raise source.fault(
                    f"sheet {sheet}, cell {bad[1].decode()} holds an error, or a formula "
                    "that was never calculated"
                )


def as_text(value: object) -> str:
    """A time cell may hold a duration or a time of day, so it is given in seconds."""
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value).strip()


def _position(letters: bytes) -> int:
    position = 0
    for letter in letters.upper():
        position = 26 * position + letter - 64
    return position


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)
