"""A period's label, from the cells that give its day and its time."""

import re
from collections.abc import Iterable, Iterator

from sojourn._tables.moments import DAY, date_in, time_of_day, weekday

_WEEKDAY = re.compile(
    r"((?:mon|tues?|wed(?:nes|s)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?)(?:\.|\W+\d.*)?",
    re.IGNORECASE,
)


def day_in(cell: str) -> str | None:
    """The date or the day of the week, if the cell is one. Of `Mon 4 Jan` only `Mon` is kept."""
    cell = re.sub(r"[ T]00:00(:00)?$", "", cell)
    if date := date_in(cell):
        return None if date.has_time else cell
    return match[1] if (match := _WEEKDAY.fullmatch(cell)) else None


def is_same_day(one: str, other: str) -> bool:
    return one == other or (not date_in(one) and weekday(one) == weekday(other) is not None)


def clock_in(cell: str) -> float | None:
    """Seconds from a time of day, a workbook's time cell or `0830`; of a range, its start."""
    start = ends_of(as_clock(cell))[0]
    return time_of_day(re.sub(r"^([0-2]?\d)\.?([0-5]\d)$", r"\1:\2", start))


def ends_of(text: str) -> list[str]:
    """Both, if it is a range such as 12:00-12:30."""
    return [end.strip() for end in re.split(r"-|\u2013|\bto\b", text, maxsplit=1)]


def as_clock(cell: str) -> str:
    """A workbook's time cell comes as seconds. Any other is left as it is."""
    return clock(float(match[1])) if (match := re.fullmatch(r"(\d{1,15}\.\d+) s", cell)) else cell


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{rest:02}" if rest else "")


def joined(cells: Iterable[tuple[str, str]]) -> Iterator[str]:
    """Each day and time as one label. An empty day is the one above, as under merged cells.

    A day that runs past midnight counts on, to 24:30 and so forth.
    """
    today, latest = "", 0.0
    for day, time in cells:
        if day and (day := day_in(day) or day) != today:
            today, latest = day, 0.0
        time = as_clock(time)
        if (seconds := clock_in(time)) is not None:
            is_late = seconds < latest - DAY / 2
            latest = seconds + DAY * is_late
            time = clock(latest) if is_late or re.fullmatch(r"[\d.]+", time) else time
        yield f"{today} {time}".strip()
