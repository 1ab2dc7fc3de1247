"""Each row's arrival, start and end, from whichever times and lengths of time the log has."""

from typing import Any

import numpy as np
import polars as pl

from sojourn._errors import ModelError
from sojourn._fit.clock import (
    LOCAL,
    NUMBERS,
    TIMES_OF_DAY,
    ZONED,
    check_alike,
    read_lengths,
    read_mixed_times,
)
from sojourn._fit.data import FEW_SHARE, Data
from sojourn._fit.draft import SECONDS
from sojourn._fit.logs.roles import LENGTHS, MOMENTS, Roles
from sojourn._fit.options import FitOptions
from sojourn._tables.headings import heading
from sojourn._tables.moments import DAY
from sojourn._words import counted, shown

ROUNDING = 1e-6
"""Moments that are no more seconds apart than this are the same."""

# The thresholds are Sojourn's own.
_SURELY_MINUTES = 14  # different ones, all under 60, come by chance once in 1,000
_MAYBE_MINUTES = 8  # different values
_NIGHT, _UNUSUAL = 3 * 3600, 3  # seconds either side of midnight; times the commonest other time
_UNITS = (1, 60, 3600, DAY, 1e-3, 1 / 60)  # that a length may be in; the last for h:mm read as m:ss
_ALIKE = 0.05  # of a length, and of the mean one


def read_moments(data: Data, roles: Roles, options: FitOptions) -> tuple[pl.DataFrame, str]:
    """Seconds for each moment and length that there is, and how the moments were written."""
    moments = [role for role in MOMENTS if role in roles]
    found, kinds = read_mixed_times(
        data, {role: roles[role] for role in moments}, options.dates, options.time_unit
    )
    numbers = {role: found[role] for role in moments if kinds[role] == {NUMBERS}}
    if clocks := _without_colons(data, roles, numbers, options.time_unit):
        found, kinds = found | clocks, kinds | dict.fromkeys(clocks, frozenset({TIMES_OF_DAY}))
    blanks = _blank_midnights(
        data, {role: found[role] for role in moments if kinds[role] == {TIMES_OF_DAY}}
    )
    found |= {role: found[role].set(blank, None) for role, blank in blanks.items()}
    if blanks and len(blanks) == len(moments):  # such as calls that ended before they queued
        data.usable &= ~pl.select(pl.all_horizontal(blanks.values())).to_series()
    dated = [role for role in moments if kinds[role] & {LOCAL, ZONED}]
    of_day = [role for role in moments if _is_of_day(found[role], kinds[role], roles)]
    days = {role: roles[role] for role in roles if role.endswith("date")} if of_day else {}
    dates, _ = read_mixed_times(data, days, options.dates, None)
    before = None
    for role in moments:
        if role in of_day:
            is_fraction = kinds[role] == {NUMBERS}
            time = (found[role] * DAY).round(3) if is_fraction else found[role]
            sources = dates.get(f"{role} date"), *dates.values(), *map(found.get, dated)
            day = next((each for each in sources if each is not None), None)
            if day is not None:
                time = time + day // DAY * DAY
                kinds[role] = kinds[dated[0]] if dated else frozenset({LOCAL})
            elif before is None:
                time = time + DAY * _midnights(time)
            if before is not None and f"{role} date" not in dates:
                time = time + DAY * ((before - time) / DAY).round().clip(0).fill_null(0)
            found[role] = time
        before = found[role] if before is None else found[role].fill_null(before)
    check_alike(data, kinds.values())
    for role, bounds in (("wait", {"arrival", "start", "end"}), ("duration", {"start", "end"})):
        if role in roles:
            is_needed = not roles.keys() >= bounds
            found[role] = read_lengths(data, roles[role], options.time_unit, is_needed=is_needed)
    frame = _reconciled(data, roles, pl.DataFrame(found))
    if "arrival" in blanks and "start" in roles:  # it never joined the queue
        never = pl.when(blanks["arrival"]).then("start")
        frame = frame.with_columns(pl.col("arrival").fill_null(never))
    return frame, next((kind for each in kinds.values() for kind in each), NUMBERS)


def _without_colons(
    data: Data, roles: Roles, numbers: dict[str, pl.Series], time_unit: str | None
) -> dict[str, pl.Series]:
    """The times of day in these columns, if they are clocks such as 1530 or 153000, or are
    counted from midnight beside a date.
    """
    if not numbers or not len(values := pl.concat(numbers.values()).drop_nulls().to_numpy()):
        return {}
    high = np.quantile(values, 1 - FEW_SHARE, method="lower")
    has_date = any(role.endswith("date") for role in roles)
    scale = 100 if high <= 2400 else 1

    def is_clock(digits: Any) -> Any:
        is_whole = (digits % scale == 0) & (digits <= 240_000)
        return is_whole & (digits % 10_000 < 6000) & (digits % 100 < 60)

    has_unit = time_unit or any(heading(data.headers[roles[role]]).unit for role in numbers)
    clocks = values[is_clock(values * scale)] * scale
    if has_unit or high < 100 or len(clocks) < (1 - FEW_SHARE) * len(values):
        return numbers if has_date and 1 < high <= DAY else {}
    text = pl.concat(data.columns([roles[role] for role in numbers]))
    has_minutes = len(np.unique(clocks // 100 % 100)) >= _SURELY_MINUTES and np.ptp(clocks) > 20_000
    if (
        has_date
        or text.str.contains(r"^0\d{3}").any()
        or (has_minutes and len(clocks) == len(values))
    ):
        data.remark(
            f"Times such as {high:.0f} are read as clocks; if they are not, give --time-unit."
        )
    elif clocks.min() >= 10_000 and len(np.unique(clocks)) >= _MAYBE_MINUTES:
        raise ModelError(
            f"{data.name}: times such as {high:.0f} may be clocks or counts. If they are clocks, write "
            "them with colons, or add a column of dates; if counts, give --time-unit"
        )
    else:
        return {}
    digits = {role: each * scale for role, each in numbers.items()}
    for role, each in digits.items():
        data.leave_out(~is_clock(each), data.found_instead(roles[role], "a clock such as 1530"))
    return {
        role: (t // 10_000 * 3600 + t // 100 % 100 * 60 + t % 100).set(
            ~is_clock(t).fill_null(False), None
        )
        for role, t in digits.items()
    }


def _blank_midnights(data: Data, clocks: dict[str, pl.Series]) -> dict[str, pl.Series]:
    """Where 0:00:00 stands for no time at all: it is far too common, or nothing else is near it."""
    blanks = {
        role: (times == 0).fill_null(False) for role, times in clocks.items() if (times == 0).any()
    }
    others = pl.concat(
        [pl.Series([], dtype=pl.Float64), *(t.filter(t > 0) for t in clocks.values())]
    )
    # A clock that starts at 0:00:00 is busy just after it.
    if not blanks or others.is_empty() or (others < _NIGHT).sum() > len(others) * _NIGHT / DAY:
        return {}
    if not others.is_between(_NIGHT, DAY - _NIGHT).all():
        usual = _UNUSUAL * np.max(others.unique_counts().to_numpy())
        blanks = {role: blank for role, blank in blanks.items() if blank.sum() > usual}
    if count := sum(int(blank.sum()) for blank in blanks.values()):
        data.remark(
            f"A time of 0:00:00 is read as blank, not as midnight, in {counted(count, 'cell')}."
        )
    return blanks


def _reconciled(data: Data, roles: Roles, frame: pl.DataFrame) -> pl.DataFrame:
    """Without the lengths that the moments give too, once the two are seen to agree."""
    has = set(frame.columns)
    if has >= {"wait", "arrival", "start"}:
        waited = frame["start"] - frame["arrival"]
        scale = _check_length(data, roles, frame, "wait", [waited])
        if "end" in has:
            wait, unserved = pl.col("wait") * scale, pl.col("end").is_null() & (pl.col("wait") > 0)
            frame = frame.with_columns(
                pl.col("arrival").fill_null(pl.col("start") - wait),
                pl.col("start").fill_null(pl.when(unserved).then(pl.col("arrival") + wait)),
            ).drop("wait")
    if has >= {"duration", "end"} and ("start" in has or has >= {"arrival", "wait"}):
        start = frame["start"] if "start" in has else frame["arrival"] + frame["wait"]
        stays = [frame["end"] - frame["arrival"]] if "arrival" in has else []
        _check_length(data, roles, frame, "duration", [frame["end"] - start, *stays])
        frame = frame.drop("duration") if "start" in has else frame
    return frame


def _check_length(
    data: Data, roles: Roles, frame: pl.DataFrame, role: str, readings: list[pl.Series]
) -> float:
    """The factor with which it best agrees with one of the `readings`. Rows that differ are left out."""
    stated, moments = frame[role], [frame[each] for each in MOMENTS if each in frame.columns]
    tick, step = max(_tick(each) for each in moments), _tick(stated)

    def differs(reading: pl.Series, scale: float) -> pl.Series:
        usual = min(float(np.nanmean(each.abs())) for each in (reading, stated * scale))
        rounding = tick + min(scale * step, usual / 2) + ROUNDING
        gap = (reading - stated * scale).abs()
        return (gap > rounding + _ALIKE * (reading.abs() + usual)).fill_null(False)

    header = data.headers[roles[role]]
    scales = (1,) if heading(header).unit else _UNITS
    options = [(reading, scale) for reading in readings if reading.count() for scale in scales]
    if not options or not stated.count():
        return 1.0
    reading, scale = min(options, key=lambda each: differs(*each).sum())
    data.leave_out(
        differs(reading, scale),
        lambda row: (
            f"{shown(header)} is {shown(data.column(roles[role])[row])}, but the times beside it are "
            f"{SECONDS.time(abs(reading[row]))} apart. Check their spelling and unit, or if that column "
            f"means something else, add --column {role}="
        ),
    )
    return scale


def _tick(values: pl.Series) -> float:
    """The step that they seem rounded to."""
    return next(
        (step for step in (60, 1, 0.1, 0.01) if ((values / step).round(4) % 1 == 0).all()), 1e-3
    )


def completed(frame: pl.DataFrame) -> pl.DataFrame:
    """With `arrival`, `start` and `end` worked out from the lengths, where they are not given."""
    arrival, start, end, wait, duration = map(pl.col, ("arrival", "start", "end", *LENGTHS))
    absent = {"arrival", "start", "end", *LENGTHS} - set(frame.columns)
    frame = frame.with_columns(pl.lit(None, pl.Float64).alias(role) for role in absent)
    if "start" in absent:
        frame = frame.with_columns(start=pl.coalesce(arrival + wait, end - duration))
    frame = frame.with_columns(
        arrival=pl.coalesce(arrival, start - wait),
        end=pl.coalesce(end, start + duration),
        was_served=duration.is_not_null(),
    )
    is_rounded = (arrival - start).is_between(0, ROUNDING)
    frame = frame.with_columns(arrival=pl.when(is_rounded).then(start).otherwise(arrival))
    return frame.drop(LENGTHS)


def _is_of_day(times: pl.Series, kinds: frozenset[str], roles: Roles) -> bool:
    """A time of day, which a spreadsheet may have written as a fraction beside a date."""
    has_dates = any(role.endswith("date") for role in roles)
    is_fraction = has_dates and kinds == {NUMBERS} and times.is_between(0, 1).all()
    return kinds == {TIMES_OF_DAY} or bool(is_fraction)


def _midnights(times: pl.Series) -> pl.Series:
    """How many have passed by each row, if the rows are in order but for those. Else none."""
    steps = times.forward_fill().diff().fill_null(0)
    in_order = (steps < 0).sum() <= max(1, 0.2 * len(steps))
    return (-steps / DAY).round().clip(-1, 1).cum_sum() * bool(in_order and (times < DAY).all())
