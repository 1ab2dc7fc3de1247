"""Tables as CSV."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from typing import TextIO

from sojourn._words import printable


def write_csv(
    file: TextIO, headings: Sequence[str], records: Iterable[Mapping[str, object]]
) -> None:
    """Numbers at full precision, and an empty field for what is undefined or absent."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_inert, headings))
    writer.writerows([_inert(record.get(heading)) for heading in headings] for record in records)


def _inert(value: object) -> object:
    """Text that a spreadsheet would take for a formula gets an apostrophe before it."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
