"""The labels of a table of cases, read as the starts of periods."""

from __future__ import annotations

import logging
import re
import statistics
from contextlib import suppress
from copy import copy
from datetime import UTC, date, datetime, timedelta
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING

from sojourn._formats.tables.labels import clock
from sojourn._model.values import quantities
from sojourn._tables.cells import LONGEST
from sojourn._tables.moments import (
    CLOCK,
    DAY,
    ORDERS,
    SERIAL_2000,
    SERIAL_2100,
    WEEKDAYS,
    date_in,
    time_of_day,
    weekday,
)
from sojourn._tables.numbers import Numbers
from sojourn._words import folded, shown

if TYPE_CHECKING:
    from sojourn._formats.tables.cases import Case, Cases

_RANGE = re.compile(rf"(|.*?[\s,t]){CLOCK}\s*(?:-|\u2013|to)\s*{CLOCK}")
_DAY_AND_TIME = re.compile(r"(?:([a-z]+)\.?[\s,]+)?(.*)", re.DOTALL)
_FORMS = "a time of day such as 08:30, a date and time, or a time since the start such as 30 min"
_LONGEST_PERIOD = 4  # times the usual
_LONG_BREAK = DAY / 3  # parts two working days even within one date, as for night work


def has_periods(table: Cases, time_unit: str) -> bool:
    """Whether the first of several labels is a time."""
    if table.label_heading is None or len(table.cases) < 2:
        return False
    with suppress(ValueError):
        label = folded(table.cases[0].label)
        return _is_clock(label) or quantities.time(label, time_unit) >= 0
    return False


def boundaries(table: Cases, time_unit: str) -> list[float]:
    """Where each period starts, and where the last ends. A clock's times count from the first."""
    cases = table.cases
    if table.label_heading is None:
        raise table.sheet.fault(f"the first column must give each period's start: {_FORMS}")
    if len(cases) < 2:
        problem = "one row does not say how long it lasts; add the row that follows it"
        raise table.label_fault(problem, cases[0])
    starts = _since_the_start(table, time_unit)
    if starts is None:
        seconds = _on_the_clock(table)
        starts = [
            quantities.time(f"{max(0.0, each - seconds[0])!r} s", time_unit) for each in seconds
        ]
    for (before, start), (earlier, case) in zip(pairwise(starts), pairwise(cases), strict=True):
        if start <= before:
            raise _out_of_order(table, earlier, case)
    return [*starts, 2 * starts[-1] - starts[-2]]


def spans(table: Cases, time_unit: str) -> list[tuple[float, float]]:
    """Each row's start and end. The last of a day ends before the next starts, if there is a gap."""
    edges, times = boundaries(table, time_unit), clock_times(table)
    found = list(pairwise(edges))
    if times is None:
        return found
    steps = [later - earlier for earlier, later in pairwise(times)]
    usual = statistics.median_low(steps)
    for i, (step, following) in enumerate(pairwise([*steps[1:], 0]), 1):
        is_next_day = times[i] // DAY < times[i + 1] // DAY or step >= _LONG_BREAK
        if table.has_counts:  # spread over a gap, they would be too few; but periods may lengthen
            is_gap = step >= 2 * steps[i - 1] and (
                following == steps[i - 1] or (is_next_day and following != step)
            )
        else:
            is_gap = is_next_day and step > _LONGEST_PERIOD * max(usual, steps[i - 1])
        if is_gap and table.may_close_after(table.cases[i]):
            steps[i], found[i] = steps[i - 1], _as_long_as(found[i - 1], edges[i])
    return [*found[:-1], _as_long_as(found[-2], edges[-2])]


def _as_long_as(span: tuple[float, float], start: float) -> tuple[float, float]:
    return start, start + (span[1] - span[0])


def with_closed_hours(table: Cases, time_unit: str) -> tuple[Cases, list[float]]:
    """The table with a row for each gap, and then its `boundaries`."""
    found, whole = spans(table, time_unit), copy(table)
    whole.cases, edges = [], [found[0][0]]
    for case, (start, end) in zip(table.cases, found, strict=True):
        if start > edges[-1]:
            whole.cases.append(whole.cases[-1]._replace(label="(closed)", is_closed=True))
            edges.append(start)
        whole.cases.append(case)
        edges.append(end)
    if last := next((case for case, then in pairwise(whole.cases) if then.is_closed), None):
        logging.getLogger("sojourn").warning(
            "A gap in the table, as after %s, is closed hours.", shown(last.label)
        )
    return whole, edges


def clock_times(table: Cases) -> list[float] | None:
    """Each start in seconds from a midnight, if the labels are on the clock."""
    labels = [case.label for case in table.cases]
    return _on_the_clock(table) if _is_clock(folded(labels[0])) or _are_hhmm(labels) else None


def is_range(label: str) -> bool:
    return _start_of(text := folded(label)[:LONGEST]) != text


def named_moment(table: Cases, seconds: float) -> str:
    """One of `clock_times`, or any other, with a date or a day if the labels have them."""
    first = folded(table.cases[0].label)
    if date_in(_start_of(first)):
        return f"{date(1970, 1, 1) + timedelta(seconds // DAY)} {clock(seconds % DAY)}"
    day = weekday(first)
    name = "" if day is None else WEEKDAYS[int(day + seconds // DAY) % 7].title()
    return f"{name} {clock(seconds % DAY)}".strip()


def _since_the_start(table: Cases, time_unit: str) -> list[float] | None:
    assert table.label_heading
    labels = [case.label for case in table.cases]
    if _is_clock(folded(labels[0])) or _are_hhmm(labels):
        return None
    numbers, starts = Numbers(labels, table.sheet.delimiter), []
    for case in table.cases:
        try:
            start = numbers.read(case.label, table.label_heading.unit)
            starts.append(quantities.time(start, time_unit))
        except ValueError:
            raise _unreadable(table, case) from None
    are_bare = not table.label_heading.unit and all(label[-1].isdigit() for label in labels)
    if not (are_bare and _are_serial_dates(starts)):
        return starts
    logging.getLogger("sojourn").warning(
        "Starts such as %s are read as a spreadsheet's dates; if they are not, give their unit.",
        labels[0],
    )
    return [quantities.time(f"{round(DAY * (day - starts[0]))} s", time_unit) for day in starts]


def _are_serial_dates(starts: list[float]) -> bool:
    """Seconds or minutes that count so high would not come in such small steps."""
    in_range = starts[0] >= SERIAL_2000 and starts[-1] < SERIAL_2100
    return in_range and all(0 < later - earlier <= 31 for earlier, later in pairwise(starts))


def _is_clock(label: str) -> bool:
    is_date = date_in(label) is not None and not label.isdigit()
    return is_date or bool(re.search(r"\d[:h]\d\d|\d\s*[ap]\.?m\b", label))


def _are_hhmm(labels: list[str]) -> bool:
    """0800 and 08.00 are no way to write a number."""
    is_each = all(re.fullmatch(r"[012]\d\.?[0-5]\d", label) for label in labels)
    return is_each and any(label[0] == "0" for label in labels)


def _on_the_clock(table: Cases) -> list[float]:
    """In seconds."""
    labels = [case.label for case in table.cases]
    if seconds := _in_iso_form(labels):
        return seconds
    if _are_hhmm(labels):
        labels = [f"{label[:2]}:{label[-2:]}" for label in labels]
    labels = [_start_of(folded(label)[:LONGEST]) for label in labels]
    if date_in(labels[0]):
        return _by_date(table, labels)
    days: list[int | None] = []
    times = []
    for case, label in zip(table.cases, labels, strict=True):
        word, rest = _DAY_AND_TIME.findall(label)[0]
        days.append(day := weekday(word))
        time = time_of_day(rest)
        if time is None or (word and day is None) or (day is None) != (days[0] is None):
            raise _unreadable(table, case)
        times.append(time)
    if not (numbers := [day for day in days if day is not None]):
        return _past_midnight(table, times)
    passed = accumulate(((later - earlier) % 7 for earlier, later in pairwise(numbers)), initial=0)
    return [DAY * day + time for day, time in zip(passed, times, strict=True)]


def _in_iso_form(labels: list[str]) -> list[float] | None:
    """Here `-09:00` is a zone, unless it is when the next period starts."""
    try:
        moments = [datetime.fromisoformat(label) for label in labels if "-" in label[4:5]]
        seconds = [each.replace(tzinfo=each.tzinfo or UTC).timestamp() for each in moments]
    except (ValueError, OverflowError):
        return None
    are_ranges = any(
        label.endswith(f"-{later:%H:%M}") and earlier.tzinfo != later.tzinfo
        for label, (earlier, later) in zip(labels, pairwise(moments), strict=False)
    )
    if len(moments) < len(labels) or are_ranges:
        return None
    ahead = moments[0].utcoffset() or timedelta()
    return [each + ahead.total_seconds() for each in seconds]


def _start_of(label: str) -> str:
    """The label without its end, if it is a range such as 8:30-9:00 am."""
    if not (match := _RANGE.fullmatch(label)) or not _is_clock(label):
        return label
    day, hour, minute, second, half, last_hour, _, _, last_half = match.groups("")
    if last_half and not half:
        half = last_half
        if int(hour) % 12 > int(last_hour) % 12:  # as in 11:30-12:00 pm
            half = "am" if last_half[0] == "p" else "pm"
    return f"{day}{hour}:{minute or '00'}:{second or '00'}{half}"


def _past_midnight(table: Cases, times: list[float]) -> list[float]:
    """The clock may start again where that makes a period like the others; else a row is misplaced."""
    steps = [later - earlier for earlier, later in pairwise(times)]
    usual = statistics.median([step for step in steps if step > 0] or [DAY])
    seconds = times[:1]
    for step, (earlier, case) in zip(steps, pairwise(table.cases), strict=True):
        if step < 0 and step + DAY > min(_LONGEST_PERIOD * usual, DAY / 2):
            raise _out_of_order(table, earlier, case)
        seconds.append(seconds[-1] + step + DAY * (step < 0))
    return seconds


def _by_date(table: Cases, labels: list[str]) -> list[float]:
    """Whether the day or the month comes first is told by which of them keeps the rows in order."""
    dates = [date_in(label) for label in labels]
    tried = [[each.seconds(order) if each else None for each in dates] for order in ORDERS]
    read = [[each for each in seconds if each is not None] for seconds in tried]
    if not (whole := [seconds for seconds in read if len(seconds) == len(labels)]):
        raise _unreadable(table, table.cases[max(seconds.index(None) for seconds in tried)])
    readings = [[each - seconds[0] for each in seconds] for seconds in whole]
    rising = [each for each in readings if all(a < b for a, b in pairwise(each))] or readings[:1]
    shortest, longest = min(rising, key=max), max(rising, key=max)
    if shortest != longest and len({each // DAY for each in whole[0]}) == len(labels):
        problem = (
            f"{shown(table.cases[0].label)} may be day or month first; write dates as 2026-03-01"
        )
        raise table.label_fault(problem, table.cases[0])
    return whole[readings.index(shortest)]  # nobody plans hours a month from the next


def _unreadable(table: Cases, case: Case) -> Exception:
    problem = f"{shown(case.label)} is not a period's start; write all of them as {_FORMS}"
    return table.label_fault(problem, case)


def _out_of_order(table: Cases, earlier: Case, case: Case) -> Exception:
    problem = (
        f"{shown(case.label)} does not come after {shown(earlier.label)}; put the rows in order, "
        "and give dates if they span days"
    )
    return table.label_fault(problem, case)
