"""Columns of times, from numbers or from dates however they are spelled."""

import logging
import re
from typing import NamedTuple

import polars as pl

from sojourn._errors import ModelError
from sojourn._fit.data import Data
from sojourn._formats.tables.cells import Numbers, heading
from sojourn._model.quantities import MICROSECONDS
from sojourn._words import shown

ORDERS = ("dmy", "mdy")

_MOST_FORMATS = 12
_SPREADSHEET_DAYS = 36526, 54789  # the years 2000 to 2050
_EPOCHS = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3))  # from what size a number is in ns, us or ms
_DATES = {
    r"\d{4}([-/.])\d\d?\1\d\d?": "%Y{0}%m{0}%d",
    r"\d\d?([-/.])\d\d?\1\d{4}": "{first}{0}{second}{0}%Y",
    r"\d\d?([-/.])\d\d?\1\d\d": "{first}{0}{second}{0}%y",
    r"\d\d?([-/ ])[a-z]{3,9}\1\d{4}": "%d{0}%B{0}%Y",
    r"\d\d?([-/ ])[a-z]{3}\1\d\d": "%d{0}%b{0}%y",
    r"[a-z]{3,9} \d\d?(,?) \d{4}": "%B %d{0} %Y",
    r"\d{8}()": "%Y%m%d",
}
_TIME = re.compile(
    r"(T|,? +|_|:)\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?( ?)(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
_CLOCK = r"^(\d+):(\d\d)(?::(\d\d(?:\.\d+)?))?$"


class Times(NamedTuple):
    """Seconds, if dates are read day first and if month first. Mostly they are one and the same."""

    dmy: pl.Series
    mdy: pl.Series
    kinds: frozenset[str]


def read_times(
    data: Data, columns: dict[str, int], order: str | None, time_unit: str | None
) -> dict[str, pl.Series]:
    """Seconds for each role, null where blank. All columns together decide between day and month."""
    found: dict[str, Times] = {}
    failed: dict[str, dict[str, pl.Series]] = {each: {} for each in ORDERS}
    for role, column in columns.items():
        (text,) = data.columns([column])
        unit = heading(data.headers[column]).unit.strip()
        found[role] = times = _column(
            text, data.delimiter, unit if unit in MICROSECONDS else time_unit
        )
        for each in ORDERS:
            failed[each][role] = text.is_not_null() & getattr(times, each).is_null()
    counts = {each: sum(int(bad.sum()) for bad in failed[each].values()) for each in ORDERS}
    best = order or min(counts, key=counts.__getitem__)
    for role, bad in failed[best].items():
        _check(data, columns[role], bad)
    if (
        not order
        and not any(counts.values())
        and not all(times.dmy.equals(times.mdy) for times in found.values())
    ):
        raise ModelError(
            f"{data.name}: the dates are ambiguous, since no day is above 12; say whether "
            "the day or the month comes first, with --dates dmy or --dates mdy"
        )
    if len(kinds := frozenset().union(*(times.kinds for times in found.values()))) > 1:
        raise ModelError(
            f"{data.name}: the times mix {' and '.join(sorted(kinds))}; write them all one way"
        )
    return {role: getattr(times, best) for role, times in found.items()}


def numbers(text: pl.Series, delimiter: str) -> pl.Series:
    """Null for what is not a finite number."""
    comma = (
        Numbers(text.drop_nulls().gather_every(max(1, len(text) // 2000)), delimiter).mark == ","
    )
    values = (
        (text.str.replace_all(".", "", literal=True) if comma else text)
        .str.replace_all(",", "." if comma else ",", literal=True)
        .cast(pl.Float64, strict=False)
    )
    if values.null_count() > text.null_count():  # perhaps thousands are marked
        grouped = text.str.extract(
            r"^(\d{1,3}(?:[ '\u00a0\u202f]\d{3})+(?:[.,]\d+)?)$"
        ).str.replace(",", ".")
        english = (
            text.str.extract(r"^([1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?)$") if not comma else grouped
        )
        values = values.fill_null(
            grouped.fill_null(english).str.replace_all(r"[^\d.]", "").cast(pl.Float64, strict=False)
        )
    return values.zip_with(values.abs() < 1e30, pl.Series([None], dtype=pl.Float64))


def _check(data: Data, column: int, bad: pl.Series) -> None:
    data.check(
        bad,
        lambda row: (
            f"{shown(data.columns([column])[0][row])} under {shown(data.headers[column])} "
            "is not a time like the others; write one such as 2024-03-31 14:05:00"
        ),
    )


def _column(text: pl.Series, delimiter: str, unit: str | None) -> Times:
    sample = text.drop_nulls().head(200)
    if not len(sample):
        return Times(text.cast(pl.Float64), text.cast(pl.Float64), frozenset())
    if sample.str.contains(r"^[-+]?[\d.,' \u00a0\u202f]+([eE][-+]?\d+)?$").sum() > len(
        sample
    ) / 2 and not _format(sample[0].replace(" ", "T") + "?" * sample[0].isdigit(), "dmy"):
        values = numbers(text, delimiter)
        size = abs(float(values.median() or 0))  # type: ignore[arg-type]
        if not unit and values.is_between(*_SPREADSHEET_DAYS).all():
            logging.getLogger("sojourn").warning(
                "Times such as %s are read as seconds; if they are a spreadsheet's dates, add --time-unit d.",
                sample[0],
            )
        scale = (
            MICROSECONDS[unit] / 1e6
            if unit
            else next((s for least, s in _EPOCHS if size > least), 1.0)
        )
        return Times(values * scale, values * scale, frozenset({"numbers"}))
    if sample.str.contains(_CLOCK).any():
        hours, minutes, seconds = (
            text.str.extract_groups(_CLOCK).struct.unnest().cast(pl.Float64, strict=False)
        )
        values = 3600 * hours + 60 * minutes + seconds.fill_null(0)
        return Times(values, values, frozenset({"times of day"}))
    if sample.str.contains(r":\d\d,\d").any():
        text = text.str.replace(r"(:\d\d),(\d)", "${1}.${2}")
    dmy, formats = _dates(text, "dmy")
    mdy, others = (
        _dates(text, "mdy")
        if any("%m" in form and not form.startswith("%Y") for form in formats)
        else (dmy, formats)
    )
    zoned = {form.endswith(("z", "UTC", "GMT")) for form in formats | others if "%M" in form}
    return Times(
        dmy,
        mdy,
        frozenset(
            "dates with a time zone" if each else "dates with no time zone" for each in zoned
        ),
    )


def _dates(text: pl.Series, order: str) -> tuple[pl.Series, set[str]]:
    """Take the format of the first value not yet read, until that gives no new one."""
    seconds, tried = pl.repeat(None, len(text), dtype=pl.Float64, eager=True), set[str]()
    while len(tried) < _MOST_FORMATS:
        left = (
            text.filter(seconds.is_null()).drop_nulls().head(100)
            if tried
            else text.drop_nulls().head(100)
        )
        form = next(
            (form for value in left if (form := _format(value, order)) and form not in tried), None
        )
        if form is None:
            break
        tried.add(form)
        seconds = seconds.fill_null(
            text.str.to_datetime(form, time_unit="us", strict=False, cache=False).dt.epoch("us")
            / 1e6
        )
    return seconds, tried


def _format(value: str, order: str) -> str | None:
    first, second = ("%d", "%m") if order == "dmy" else ("%m", "%d")
    for pattern, template in _DATES.items():
        if date := re.match(pattern, value[:100], re.IGNORECASE):
            form, rest = template.format(date[1], first=first, second=second), value[date.end() :]
            if not rest:
                return form
            if time := _TIME.fullmatch(rest):
                gap, seconds, _, half, space, zone = time.groups()
                zone = zone and (zone if zone in ("UTC", "GMT") else "%#z")
                clock = ":%M:%S%.f" if seconds else ":%M"
                clock = f"%I{clock}{half[:-2]}%p" if half else f"%H{clock}"
                return f"{form}{gap}{clock}{space}{zone or ''}"
    return None
