"""Every shift that could be worked in a table's periods. Times are in seconds."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from typing import NamedTuple

from sojourn._errors import ModelError
from sojourn._formats.tables.cases import Cases
from sojourn._formats.tables.labels import clock
from sojourn._formats.tables.periods import clock_times, is_range, named_moment, spans
from sojourn._formats.tables.shifts import Pattern, read_patterns
from sojourn._model.values import quantities
from sojourn._tables.moments import DAY

MOST_SHIFTS, MOST_COVERED = 100_000, 2_000_000
"""Those on offer, and the periods of all of them."""

_PAUSE = 7200  # a gap no longer than this, as for lunch, does not end the day
_Breaks = tuple[tuple[float, float], ...]


class Shift(NamedTuple):
    pattern: Pattern
    start: float
    breaks: _Breaks
    periods: list[int]
    """Those that it works in full."""

    @property
    def cost(self) -> float:
        return self.pattern.cost or self.pattern.paid_hours


class Offered:
    def __init__(self, given: object, table: Cases, time_unit: str, encoding: str | None) -> None:
        patterns, self.source = read_patterns(given, encoding)
        self._table = table
        times, unit = clock_times(table), quantities.time(f"1 {time_unit}", "s")
        if times is None and patterns[0].start is not None:
            problem = "shifts with a start and an end need periods on the clock, such as 08:30"
            raise table.label_fault(problem, table.cases[0])
        self._is_on_clock, origin = bool(times), times[0] if times else 0
        self._starts, self._ends = (
            [round(origin + unit * edge, 3) for edge in edges]
            for edges in zip(*spans(table, time_unit), strict=True)
        )
        following = [*self._starts[1:], math.inf]
        self._closes = [
            end for end, then in zip(self._ends, following, strict=True) if then > end + _PAUSE
        ]
        whole = self._ends[-1] - self._starts[0]
        repeats = len(self._closes) == 1 and (whole == DAY or not whole % (7 * DAY))
        self._cycle = whole if repeats else 0
        """A whole day or week that never closes comes round again."""
        self.shifts: list[Shift] = []
        covered = 0
        for tried, shift in enumerate(each for p in patterns for each in self._of(p)):
            if tried >= MOST_SHIFTS or (covered := covered + len(shift.periods)) > MOST_COVERED:
                raise ModelError(
                    f"the shifts on offer are past the limit of {MOST_SHIFTS:,}, or of {MOST_COVERED:,} "
                    "periods worked in all; take fewer days or kinds of shift, or longer periods"
                )
            self.shifts += [shift] if shift.periods else []

    def times(self, shift: Shift) -> tuple[str, str, str | None]:
        """Its start, which is its first period's label if it can be, its end and its breaks."""
        i = min(bisect_left(self._starts, shift.start), len(self._starts) - 1)
        label = self._table.cases[i].label
        if self._starts[i] != shift.start or is_range(label):
            label = named_moment(self._table, shift.start)

        def at(seconds: float) -> str:
            return clock(
                (shift.start + seconds) % DAY if self._is_on_clock else shift.start + seconds
            )

        breaks = ", ".join(f"{at(a)}-{at(b)}" for a, b in shift.breaks)
        return label, at(shift.pattern.length), breaks or None

    def _of(self, pattern: Pattern) -> Iterator[Shift]:
        if pattern.start is None:
            for start in self._starts:
                if start + pattern.length <= self._closes[bisect_right(self._closes, start)]:
                    yield self._shift(pattern, start, ())
            return
        first, last = self._starts[0], self._ends[-1]
        for day in range(int(first // DAY) - 1, int(last // DAY) + 1):
            start = day * DAY + pattern.start
            if not self._cycle or first <= start < last:
                yield from (self._shift(pattern, start, b) for b in self._breaks(pattern, start))

    def _breaks(self, pattern: Pattern, start: float) -> list[_Breaks]:
        """One with no set time may start at any period that keeps it in the shift's middle half."""
        if not (rest := pattern.loose_break):
            return [pattern.breaks]
        earliest, latest = pattern.length / 4, 3 * pattern.length / 4 - rest
        times = [
            each - origin
            for origin in {start, start - self._cycle}
            for each in self._starts[
                bisect_left(self._starts, origin + earliest) : bisect_right(
                    self._starts, origin + latest
                )
            ]
        ]
        return [((each, each + rest),) for each in sorted(times) or [(earliest + latest) / 2]]

    def _shift(self, pattern: Pattern, start: float, breaks: _Breaks) -> Shift:
        edges = [0, *(edge for each in breaks for edge in each), pattern.length]
        periods = [
            period
            for origin in {start, start - self._cycle}
            for on, off in zip(edges[::2], edges[1::2], strict=True)
            for period in range(
                bisect_left(self._starts, origin + on), bisect_right(self._ends, origin + off)
            )
        ]
        return Shift(pattern, start, breaks, sorted(periods))
