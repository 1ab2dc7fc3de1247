"""Writing tables as the sheets of an xlsx workbook."""

import io
import re
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta
from itertools import count

from sojourn._errors import ModelError
from sojourn._words import shown

_SHEET_NAME = re.compile(r"(?!'|history$)[^][:*?/\\\0-\x1f]{1,31}(?<!')", re.IGNORECASE)
_FORMATS = {datetime: "yyyy-mm-dd hh:mm", date: "yyyy-mm-dd", time: "hh:mm", timedelta: "[h]:mm:ss"}
_WIDEST = 50


def as_workbook(tables: Iterable[tuple[str, Sequence[Sequence[object]]]]) -> bytes:
    """Text is never a formula or a link. A title that cannot name a sheet goes above its table."""
    from xlsxwriter import Workbook

    file, taken = io.BytesIO(), set[str]()
    spare = (f"Table {number}" for number in count(1))
    with Workbook(file, {"in_memory": True, "nan_inf_to_errors": True}) as book:
        styles = {
            (kind, is_heading): book.add_format({"num_format": form, "bold": is_heading})
            for kind, form in (*_FORMATS.items(), (None, "General"))
            for is_heading in (False, True)
        }
        for title, rows in tables:
            fits = bool(_SHEET_NAME.fullmatch(title)) and title.lower() not in taken
            sheet = book.add_worksheet(
                title if fits else next(n for n in spare if n.lower() not in taken)
            )
            taken.add(sheet.name.lower())
            top = 0 if fits else 1
            for r, row in enumerate(rows if fits else [[title], *rows]):
                for c, value in enumerate(row):
                    kind = type(value) if type(value) in _FORMATS else None
                    if isinstance(value, time) and value.second:
                        kind = timedelta
                    write = sheet.write_string if isinstance(value, str) else sheet.write
                    if value not in (None, "") and write(r, c, value, styles[kind, r <= top]):
                        raise ModelError(f"{shown(value)} does not fit a workbook; write a .csv")
            for c, column in enumerate(zip(*rows, strict=True)):
                longest = max(len(str(value)) for value in column)
                sheet.set_column(c, c, min(max(longest, 7) + 2, _WIDEST))
            sheet.freeze_panes(top + 1, 1)
    return file.getvalue()
