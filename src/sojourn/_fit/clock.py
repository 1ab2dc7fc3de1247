"""Columns of times, from numbers or from dates however they are spelled."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import polars as pl

from sojourn._errors import ModelError
from sojourn._fit.data import Data
from sojourn._model.values import quantities
from sojourn._model.values.quantities import MICROSECONDS
from sojourn._tables.cells import MISSING
from sojourn._tables.columns import dates, times_of_day
from sojourn._tables.headings import heading
from sojourn._tables.moments import DAY, ORDERS, SERIAL_1970, SERIAL_2000, SERIAL_2050, date_in
from sojourn._words import shown

_EPOCHS = ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3))  # from what size a number is in ns, us or ms
_NUMBER = r"^[-+]?[\d.,' \u00a0\u202f]+([eE][-+]?\d+)?$"
_LIKE_A_TIME = r"^[-+.]?\d|^PT?\d|^\w{3,9} \d\d?,? \d{4}"
_WITH_UNIT = r"^(\d[\d.]*(?:e-?\d+)?) ?([^\W\d]+)$"
_DAYS_AND_CLOCK = r"^(?:(\d+) days?,? |1899-12-3[01][ T])?(.*)$"
_ISO_LENGTH = r"^P(?:(\d+)D)?T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?$"

NUMBERS, TIMES_OF_DAY = "numbers", "times of day"
ZONED, LOCAL = "dates with a time zone", "dates with no time zone"


class _Readings(NamedTuple):
    """Seconds, if dates are read day first and if month first. Mostly they are one and the same."""

    dmy: pl.Series
    mdy: pl.Series
    kinds: frozenset[str]


def read_times(
    data: Data, columns: dict[str, int], order: str | None, time_unit: str | None
) -> dict[str, pl.Series]:
    """Seconds for each role, null where blank. All must be written one way."""
    found, kinds = read_mixed_times(data, columns, order, time_unit)
    check_alike(data, kinds.values())
    return found


def read_mixed_times(
    data: Data, columns: dict[str, int], order: str | None, time_unit: str | None
) -> tuple[dict[str, pl.Series], dict[str, frozenset[str]]]:
    """Seconds for each role, and how they were written. A role that ends in `date` has whole days.

    All columns together decide between day and month. Rows that cannot be read are left out.
    """
    found: dict[str, _Readings] = {}
    failed: dict[str, dict[str, pl.Series]] = {each: {} for each in ORDERS}
    for role, column in columns.items():
        text, unit = _cells(data, column, time_unit)
        found[role] = _days(text, data) if role.endswith("date") else _column(text, data, unit)
        for each in ORDERS:
            failed[each][role] = text.is_not_null() & getattr(found[role], each).is_null()
    counts = {each: sum(int(bad.sum()) for bad in failed[each].values()) for each in ORDERS}
    best = order or min(counts, key=counts.__getitem__)
    for role, bad in failed[best].items():
        wanted = "a time like the others, such as 2024-03-31 14:05:00"
        data.leave_out(bad, data.found_instead(columns[role], wanted))
    is_tied = not order and counts["dmy"] == counts["mdy"]
    if is_tied and not all(times.dmy.equals(times.mdy) for times in found.values()):
        raise ModelError(
            f"{data.name}: the dates are ambiguous, since no day is above 12; say whether "
            "the day or the month comes first, with --dates dmy or --dates mdy"
        )
    return (
        {role: getattr(times, best) for role, times in found.items()},
        {role: times.kinds for role, times in found.items()},
    )


def check_alike(data: Data, kinds: Iterable[frozenset[str]]) -> None:
    if len(mixed := frozenset[str]().union(*kinds)) > 1:
        raise ModelError(
            f"{data.name}: the times mix {' and '.join(sorted(mixed))}; write them all one way"
        )


def read_lengths(data: Data, column: int, time_unit: str | None, *, is_needed: bool) -> pl.Series:
    """Seconds from `240`, `4 min`, `00:04:00`, `4:00`, `0 days 00:04:00` or `PT4M`.

    A row with anything else is left out, if the length `is_needed`.
    """
    text, unit = _cells(data, column, time_unit)
    values = data.numbers(text) * (MICROSECONDS[unit or "s"] / 1e6)
    if values.null_count() > text.null_count():
        days, clock = text.str.extract_groups(_DAYS_AND_CLOCK).struct.unnest()
        if unit not in ("h", "d") and (short := clock.str.contains(r"^\d+:\d\d$")).any():
            values = values.fill_null(times_of_day(clock.set(~short.fill_null(False), None)) / 60)
            data.remark(
                f"Under {shown(data.headers[column])}, {shown(text.filter(short)[0])} is read as "
                "minutes and seconds; for hours and minutes, add --time-unit h."
            )
        on_clock = times_of_day(clock) + DAY * days.cast(pl.Float64, strict=False).fill_null(0)
        values = values.fill_null(on_clock).fill_null(_with_units(text)).fill_null(_in_iso(text))
    bad = text.is_not_null() & (values.is_null() | (values < 0))
    if not is_needed:
        return values.set(bad, None)
    data.leave_out(
        bad, data.found_instead(column, "a length of time, such as 240, 4 min or 00:04:00")
    )
    return values


def looks_like_times(sample: pl.Series) -> bool:
    """Whether most of these cells could be moments or lengths of time."""
    sample = sample.filter(~sample.is_in(MISSING))
    return 2 * int(sample.str.contains(_LIKE_A_TIME).sum()) >= len(sample)


def _cells(data: Data, column: int, time_unit: str | None) -> tuple[pl.Series, str | None]:
    """The cells that are not missing, and the unit in the header, under it or else given."""
    text = data.column(column)
    if text.str.contains(r"[^ -~]").any():  # such as the narrow space before AM
        text = text.str.normalize("NFKC")
    text = text.set(text.is_in(MISSING), None)
    (under,) = data.sample([column])
    for word in (heading(data.headers[column]).unit, *under[:1]):
        with suppress(ValueError):
            return text, quantities.unit(word.strip("()[]"))
    return text, time_unit


def _with_units(text: pl.Series) -> pl.Series:
    number, word = text.str.extract_groups(_WITH_UNIT).struct.unnest()
    scales = {}
    for each in word.drop_nulls().unique().head(100):
        with suppress(ValueError):
            scales[each] = MICROSECONDS[quantities.unit(each)] / 1e6
    scale = word.replace_strict(scales, default=None, return_dtype=pl.Float64)
    return number.cast(pl.Float64, strict=False) * scale


def _in_iso(text: pl.Series) -> pl.Series:
    parts = text.str.extract_groups(_ISO_LENGTH).struct.unnest().cast(pl.Float64, strict=False)
    seconds = [part * size for part, size in zip(parts, (DAY, 3600, 60, 1), strict=True)]
    is_iso = pl.any_horizontal(pl.all().is_not_null())
    return parts.select(pl.when(is_iso).then(pl.sum_horizontal(seconds))).to_series()


def _mostly(sample: pl.Series, pattern: str) -> bool:
    return 2 * int(sample.str.contains(pattern).sum()) > len(sample)


def _days(text: pl.Series, data: Data) -> _Readings:
    """A column of dates, in which a number is 20240331, 240331 or a spreadsheet's."""
    sample = text.drop_nulls().head(200)
    if _mostly(sample, r"^\d{6}$|^\d{8}$"):
        form = "%y%m%d" if _mostly(sample, r"^\d{6}$") else "%Y%m%d"
        seconds = text.str.to_date(form, strict=False).cast(pl.Float64) * DAY
    elif _mostly(sample, r"^\d{5}(\.0*)?$"):
        seconds = (text.cast(pl.Float64, strict=False) - SERIAL_1970) * DAY
    else:
        return _column(text, data, None)
    return _Readings(seconds, seconds, frozenset({LOCAL}))


def _from_numbers(text: pl.Series, data: Data, unit: str | None) -> tuple[pl.Series, str]:
    values = data.numbers(text)
    if (
        unit in (None, "d")
        and values.is_between(SERIAL_2000, SERIAL_2050).all()
        and (unit or 2 * (values.sort().diff() < 1).sum() >= values.count() - 1)
        and (unit or (values % 1 > 0).any())
    ):
        if not unit:
            data.remark(
                "The times are read as a spreadsheet's day numbers; if not, add --time-unit s."
            )
        return ((values - SERIAL_1970) * DAY).round(3), LOCAL
    size = abs(float(values.median() or 0))  # type: ignore[arg-type]
    guess = next((scale for least, scale in _EPOCHS if size > least), 1.0)
    return values * (MICROSECONDS[unit] / 1e6 if unit else guess), NUMBERS


def _column(text: pl.Series, data: Data, unit: str | None) -> _Readings:
    sample = text.drop_nulls().head(200)
    if not len(sample):
        return _Readings(text.cast(pl.Float64), text.cast(pl.Float64), frozenset())
    if _mostly(sample, _NUMBER) and (sample[-1].isdigit() or not date_in(sample[-1])):
        values, kind = _from_numbers(text, data, unit)
        return _Readings(values, values, frozenset({kind}))
    is_clock = 2 * times_of_day(sample).count() > len(sample)
    if is_clock or _mostly(sample, _WITH_UNIT):  # as a workbook's time cells come
        values = times_of_day(text).fill_null(_with_units(text))
        return _Readings(values, values, frozenset({TIMES_OF_DAY}))
    dmy, examples = dates(text, "dmy")
    mdy = dates(text, "mdy")[0] if any(date.needs_order for date in examples) else dmy
    kinds = (ZONED if date.has_zone else LOCAL for date in examples if date.has_time)
    return _Readings(dmy, mdy, frozenset(kinds))
