"""Each row's arrival, start and end, from whichever times and lengths of time the log has."""

import polars as pl

from sojourn._fit.clock import (
    LOCAL,
    NUMBERS,
    TIMES_OF_DAY,
    ZONED,
    check_alike,
    read_lengths,
    read_mixed_times,
)
from sojourn._fit.data import Data
from sojourn._fit.logs.roles import LENGTHS, MOMENTS, Roles
from sojourn._fit.options import FitOptions
from sojourn._tables.moments import DAY

ROUNDING = 1e-6
"""Moments that are no more seconds apart than this are the same."""


def read_moments(data: Data, roles: Roles, options: FitOptions) -> tuple[pl.DataFrame, str]:
    """Seconds for each moment and length that there is, and how the moments were written."""
    moments = [role for role in MOMENTS if role in roles]
    found, kinds = read_mixed_times(
        data, {role: roles[role] for role in moments}, options.dates, options.time_unit
    )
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
        if role in roles and not roles.keys() >= bounds:
            found[role] = read_lengths(data, roles[role], options.time_unit)
    return pl.DataFrame(found), next((kind for each in kinds.values() for kind in each), NUMBERS)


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
