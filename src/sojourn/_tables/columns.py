"""The grammar of `numbers.py` and `moments.py`, a column at a time. Only this imports Polars.

What cannot be read is null.
"""

from collections.abc import Iterable

import polars as pl

from sojourn._tables.cells import WIDE
from sojourn._tables.moments import CLOCK, Date, date_in
from sojourn._tables.numbers import DIGITS, EXPONENT, GROUPED, LEADING, OTHER_MARK, SPACE, Numbers

_LARGEST = 1e30
_MOST_FORMATS = 12
_MOST_FAILURES = 1000
_YEAR_1000 = -3.06e10  # in seconds since 1970
_ROUNDING = 0.002  # of a sum of figures that have about three digits each


def in_doubt(text: pl.Series, marks: str = ".,") -> pl.Series:
    """Which cells are like 1,250: they have one mark, which may be decimal or for thousands."""
    return text.str.contains(rf"^{LEADING}[{marks}]\d{{3}}$").fill_null(False)


def numbers(text: pl.Series, convention: Numbers) -> pl.Series:
    """Where the convention leaves doubt, the decimal mark is the point."""
    values = _decimals(text)
    if values.null_count() > text.null_count():
        text = text.str.replace_many(WIDE).str.extract(f"^({DIGITS}(?:{EXPONENT})?)$")
        text = text.str.replace_all(SPACE, "")
        values = _decimals(text)
    for decimal, thousands in OTHER_MARK.items():
        if not text.str.contains(thousands, literal=True).any():
            continue
        if (convention.decimal_mark(thousands) or ".") == decimal:
            values = values.set(in_doubt(text, thousands), None)
        if values.null_count() > text.null_count():
            grouped = text.str.extract(f"^({GROUPED[decimal]}(?:{EXPONENT})?)$")
            values = values.fill_null(
                _decimals(grouped.str.replace_all(thousands, "", literal=True))
            )
    return values.zip_with(values.abs() < _LARGEST, pl.Series([None], dtype=pl.Float64))


def times_of_day(text: pl.Series) -> pl.Series:
    """In seconds."""
    *parts, half = text.str.extract_groups(f"(?i)^{CLOCK}$").struct.unnest()
    hours, minutes, seconds = map(_decimals, parts)
    afternoon = half.str.contains("^[pP]").cast(pl.Float64)
    is_wrong = (hours > 12 + 11 * afternoon).fill_null(minutes.is_null())
    hours = (hours % 12 + 12 * afternoon).fill_null(hours).set(is_wrong, None)
    return 3600 * hours + 60 * minutes.fill_null(0) + seconds.fill_null(0)


def dates(text: pl.Series, order: str) -> tuple[pl.Series, list[Date]]:
    """Seconds since 1970, and an example of each way in which they were written.

    Polars is given the format of the first cell not yet read, until that gives no new one. The
    cells that are left are read one by one.
    """
    if text.head(200).str.contains(r":\d\d,\d").any():
        text = text.str.replace(r"(:\d\d),(\d)", "${1}.${2}")
    seconds = pl.repeat(None, len(text), dtype=pl.Float64, eager=True)
    left = text.drop_nulls()
    examples: dict[str | None, Date] = {}
    while len(examples) < _MOST_FORMATS:
        found = {date.format(order): date for date in map(date_in, left.head(100)) if date}
        if not (form := next((each for each in found if each and each not in examples), None)):
            break
        examples[form] = found[form]
        read = text.str.to_datetime(form, time_unit="us", strict=False, cache=False).dt.epoch("us")
        read = read / 1e6
        seconds = seconds.fill_null(read.set(read < _YEAR_1000, None))  # %Y takes two digits too
        left = text.filter(seconds.is_null()).drop_nulls()

    singly, failures = {}, 0
    for cell in left:
        if cell in singly:
            continue
        if (date := date_in(cell)) and (value := date.seconds(order)) is not None:
            singly[cell] = value
            examples[date.format(order)] = date
        elif (failures := failures + 1) > _MOST_FAILURES:  # as when the order is the wrong one
            break
    if singly:
        seconds = seconds.fill_null(
            text.replace_strict(singly, default=None, return_dtype=pl.Float64)
        )
    return seconds, list(examples.values())


def sums(figures: Iterable[pl.Series]) -> pl.Series:
    """The rows that hold the sum of several others in every column, however they are labelled."""
    in_each = (
        ((2 * each - each.sum()).abs() <= _ROUNDING * each) & (each.count() > 3) for each in figures
    )
    return pl.select(pl.all_horizontal(in_each).fill_null(False)).to_series()


def _decimals(text: pl.Series) -> pl.Series:
    return text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
