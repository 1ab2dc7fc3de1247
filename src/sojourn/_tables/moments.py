"""Times of day, days of the week and dates. `columns.py` reads them a column at a time."""

import re
from datetime import UTC, datetime

from sojourn._tables.cells import LONGEST

DAY = 86400.0
ORDERS = ("dmy", "mdy")
SERIAL_1970, SERIAL_2000, SERIAL_2050, SERIAL_2100 = 25569, 36526, 54789, 73051
"""A spreadsheet's numbers for the first days of these years."""
CLOCK = r"(\d+)(?:[:h]([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?)?\s*([ap]\.?m\.?)?"
"""Hours, minutes, seconds and half of the day. Hours alone are a number, and no time of day."""

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(
    r"(?:(?P<weekday>[^\W\d_]+)\.?,?\s+)??"
    r"(?:(\d{1,4}|[a-z]+)[-/.\s]+(\d{1,2}|[a-z]+)[-/.,\s]+(\d{1,4})|(\d{4})(\d\d)(\d\d))"
    # A colon parts the date from the time in web servers' logs.
    rf"(?:(?:[\s,t_]+|(?<=\d{{4}}):)(?=[0-3]?\d(?:[:h]\d|\s*[ap])){CLOCK}"
    r"\s*(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
_HOUR, _MINUTE, _SECOND, _HALF = _CLOCK_GROUPS = range(8, 12)
_LAST_SHORT_YEAR = 69  # of this century, as Polars has it


def time_of_day(text: str) -> float | None:
    """Seconds from `08:30`, `8h30` or `8 am`. The hours may pass 24."""
    match = re.fullmatch(CLOCK, text, re.IGNORECASE) if len(text) < LONGEST else None
    return _seconds(*match.groups()) if match else None


def weekday(word: str) -> int | None:
    """Monday is 0."""
    start = word[:3].lower()
    return WEEKDAYS.index(start) if start in WEEKDAYS else None


def date_in(text: str) -> "Date | None":
    """If the cell has the shape of a date, with or without a time."""
    match = _DATE.fullmatch(text) if len(text) < LONGEST else None
    return Date(match) if match else None


class Date:
    """As it was written. An `order` says whether the day or the month comes first, if it could be either."""

    def __init__(self, match: re.Match[str]) -> None:
        self._match = match
        self.has_time = bool(match[_HOUR])
        self.has_zone = bool(match["zone"])
        self.needs_order = self._groups("dmy") != self._groups("mdy")

    def seconds(self, order: str) -> float | None:
        """Since 1970, in UTC if it has no zone. None if there is no such date."""
        year, month, day = self._match.group(*self._groups(order))
        century = 0 if len(year) > 2 else 2000 if int(year) <= _LAST_SHORT_YEAR else 1900
        try:
            number = _MONTHS.index(month[:3].lower()) + 1 if month.isalpha() else int(month)
            midnight = datetime(century + int(year), number, int(day), tzinfo=UTC).timestamp()
        except ValueError:
            return None
        time = _seconds(*self._match.group(*_CLOCK_GROUPS)) if self.has_time else 0
        return None if time is None else midnight + time - _offset(self._match["zone"] or "")

    def format(self, order: str) -> str | None:
        """How Polars would be told to read this, if it can be."""
        match, (year, month, day) = self._match, self._groups(order)
        if self.has_time and not match[_MINUTE]:
            return None
        name = "%b" if len(match[month]) == 3 else "%B"
        codes = {
            year: "%Y" if len(match[year]) > 2 else "%y",
            month: name if match[month].isalpha() else "%m",
            day: "%d",
            _HOUR: "%I" if match[_HALF] else "%H",
            _MINUTE: "%M",
            _SECOND: "%S%.f",
            _HALF: "%p",
        }
        if weekday(match["weekday"] or "") is not None:
            codes[_DATE.groupindex["weekday"]] = "%A"
        if self.has_zone and match["zone"].upper() not in ("UTC", "GMT"):
            codes[_DATE.groupindex["zone"]] = "%#z"
        text = match.string
        for group in sorted(filter(match.group, codes), reverse=True):
            text = text[: match.start(group)] + codes[group] + text[match.end(group) :]
        return text

    def _groups(self, order: str) -> tuple[int, int, int]:
        """Those of the year, the month and the day."""
        first, second = self._match.group(2, 3)
        if first is None:
            return 5, 6, 7
        if len(first) == 4 and first.isdigit():
            return 2, 3, 4
        is_month_first = first.isalpha() or (order == "mdy" and not second.isalpha())
        return (4, 2, 3) if is_month_first else (4, 3, 2)


def _seconds(hour: str, minute: str | None, second: str | None, half: str | None) -> float | None:
    hours = int(hour)
    if half:
        is_morning = half[0] in "aA"
        if hours > (12 if is_morning else 23):
            return None
        hours = hours % 12 + (0 if is_morning else 12)
    elif not minute:
        return None
    return 3600 * hours + 60 * int(minute or 0) + float((second or "0").replace(",", "."))


def _offset(zone: str) -> int:
    """Seconds ahead of UTC."""
    if not zone.startswith(("+", "-")):
        return 0
    seconds = 3600 * int(zone[1:3]) + 60 * int(zone[3:].lstrip(":") or 0)
    return -seconds if zone[0] == "-" else seconds
