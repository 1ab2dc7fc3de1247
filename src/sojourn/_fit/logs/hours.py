"""When the system is open, and clocks that stand still while it is closed.

Starts and ends are folded onto one week. A run of hours with under a tenth of the mean activity is
closed, if chance would hardly leave it so empty. The rules here are Sojourn's own.
"""

from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from sojourn._arrays import Flags, Floats, Ints
from sojourn._fit.clock import NUMBERS, ZONED
from sojourn._fit.logs.visits import Visits
from sojourn._tables.moments import DAY
from sojourn._words import listed

_SLOT = 900.0  # seconds
_PER_HOUR, _PER_DAY, _PER_WEEK = 4, 96, 672
_WEEK = 7 * DAY
_A_MONDAY = 4 * DAY  # 5 January 1970
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_SHORTEST, _LONGEST = 0.8 * DAY, 200 * 365 * DAY

_QUIET = 0.1  # of the mean activity
_SURPRISE = 12  # minus the log of the chance that an open run would be so empty
_STRAY_EVENTS = 3
_FRINGE, _FRINGE_ACTIVITY = 2 * _PER_HOUR, 0.35  # slots, and a share of the usual rate
_FEWEST_JOBS = 50


@dataclass(frozen=True)
class Clock:
    """Stands still in each of some intervals, which are in order and apart."""

    stops: Floats
    restarts: Floats

    def __call__(self, times: Floats) -> Floats:
        if not len(self.stops):
            return times
        lost = np.append(0, (self.restarts - self.stops).cumsum())
        passed = self.restarts.searchsorted(times, side="right")
        return np.asarray(np.minimum(times, np.append(self.stops, np.inf)[passed]) - lost[passed])

    def also_stopped(self, begins: Floats, ends: Floats) -> "Clock":
        return Clock(*_union(np.append(self.stops, begins), np.append(self.restarts, ends)))

    def also_running(self, begins: Floats, ends: Floats) -> "Clock":
        begins, ends = _union(
            np.concatenate(([-np.inf], self.restarts, begins)),
            np.concatenate((self.stops, [np.inf], ends)),
        )
        return Clock(ends[:-1], begins[1:])


class Hours:
    """`open` runs in opening hours, and `working` also while someone works outside them."""

    def __init__(self, visits: Visits) -> None:
        self._visits = visits
        self._phase = (visits.origin - _A_MONDAY) % _WEEK
        self._is_open = _weekly_pattern(visits, self._phase)
        self.share = float(self._is_open.mean())
        weekly = self._weekly_clock()
        begins, ends = _pauses(visits, weekly)
        self.pauses = weekly(ends) - weekly(begins)
        """The lengths of the long silences in opening hours, such as holidays."""
        self.open = weekly.also_stopped(begins, ends)
        self.working = self.open.also_running(*_overtime(visits, self.open))

    def in_working_time(self, v: Visits) -> Visits:
        """These visits, or some of them, from the first."""
        clock = self.working
        zero = clock(v.entries.min(keepdims=True))[0]
        times = {role: clock(getattr(v, role)) - zero for role in ("arrival", "start", "end")}
        return replace(v, **times)

    def __str__(self) -> str:
        """Such as `Mon-Fri 09:00-17:00 and Sat 09:00-12:00`."""
        if self._visits.spelling == NUMBERS and self._visits.origin < 1e8:
            return f"{168 * self.share:g} hours in every 168"
        days = [
            ", ".join(f"{_time_of_day(a)}-{_time_of_day(b)}" for a, b in _runs(day))
            for day in self._is_open.reshape(7, _PER_DAY)
        ]
        parts = []
        for hours, group in groupby(range(7), key=days.__getitem__):
            first, *rest = (_DAYS[day] for day in group)
            if hours:
                parts.append(f"{'-'.join([first, *rest[-1:]])} {hours}")
        return listed(parts) + (" UTC" if self._visits.spelling in (ZONED, NUMBERS) else "")

    def _weekly_clock(self) -> Clock:
        closed = np.array(_runs(~self._is_open)).reshape(-1, 2) * _SLOT - self._phase
        weeks = np.arange(self._visits.span // _WEEK + 2 if len(closed) else 0)[:, None] * _WEEK
        return Clock(*_union((weeks + closed[:, 0]).ravel(), (weeks + closed[:, 1]).ravel()))


def _weekly_pattern(visits: Visits, phase: float) -> Flags:
    """Whether each quarter of an hour from Monday 00:00 is open."""
    worked = visits.served & (visits.end > visits.start)
    # An end at closing time belongs to the slot before.
    events = np.append(visits.start[worked], visits.end[worked] - 1e-3) + phase
    is_open = np.ones(_PER_WEEK, dtype=bool)
    if not len(events) or visits.span > _LONGEST:
        return is_open
    first, last = (np.quantile(events, (0.01, 0.99)) // 3600 + (0, 1)) * 3600
    if last - first < _SHORTEST:
        return is_open
    slots = (events[(events >= first) & (events < last)] // _SLOT).astype(np.int64)
    counts = np.bincount(slots % _PER_WEEK, minlength=_PER_WEEK)
    seen = np.bincount(
        np.arange(int(first / _SLOT), int(last / _SLOT)) % _PER_WEEK, None, _PER_WEEK
    )
    hourly, hours_seen = counts.reshape(-1, _PER_HOUR).sum(axis=1), seen[::_PER_HOUR]
    clumping = _clumping(hourly, hours_seen)
    active = np.bincount(np.unique(slots // _PER_HOUR) % len(hourly), minlength=len(hourly))
    is_open = np.repeat(~_closed_hours(hourly, hours_seen, active, clumping), _PER_HOUR)
    if not is_open.all():
        _trim_fringes(is_open, counts, seen, clumping)
    # What the log is too short to show is as at that time on other days.
    shut, known = ((seen > 0) & each for each in (~is_open, True))
    usual = 2 * shut.reshape(7, -1).sum(axis=0) <= known.reshape(7, -1).sum(axis=0)
    return np.where(known, is_open, np.tile(usual, 7))


def _clumping(hourly: Ints, seen: Ints) -> float:
    """How many events count as one, from the differences between neighbouring hours.

    For Poisson counts x and y of one mean, (x - y)^2 / (x + y) has mean 1.
    """
    alike = (seen == np.roll(seen, 1)) & ((both := hourly + np.roll(hourly, 1)) > 0)
    terms = np.sort((hourly - np.roll(hourly, 1))[alike] ** 2 / both[alike])
    without_edges = terms[: len(terms) * 3 // 4]  # of which the mean is about 0.4
    return max(2.0, float(without_edges.mean()) / 0.4) if len(without_edges) else 2.0


def _closed_hours(hourly: Ints, seen: Ints, active: Ints, clumping: float) -> Flags:
    """For each hour of the week there are its events, its weeks in the log, and those with an event."""
    quiet = np.asarray(hourly <= _QUIET * hourly.sum() / seen.sum() * seen)
    usual = hourly.sum() / max(1, len(_cyclic_runs(~quiet)))
    for run in _cyclic_runs(~quiet):
        quiet[run] = hourly[run].sum() <= min(_STRAY_EVENTS * clumping, _QUIET * usual)
    before = np.zeros_like(quiet)
    while (quiet != before).any():  # each run that reopens makes the others less surprising
        before, hours = quiet.copy(), seen[~quiet].sum()
        rate, empty = hourly[~quiet].sum() / hours, 1 - active[~quiet].sum() / (hours + 1)
        for run in _cyclic_runs(quiet):
            surprise = seen[run].sum() * min(rate / clumping, -np.log(empty))
            quiet[run] = (
                surprise >= _SURPRISE and hourly[run].sum() <= _QUIET * rate * seen[run].sum()
            )
    return quiet


def _trim_fringes(is_open: Flags, counts: Ints, seen: Ints, clumping: float) -> None:
    """Close the ends of each open run where they are clearly no more than some overtime."""
    for run in _cyclic_runs(is_open):
        rate = counts[run].sum() / max(1, seen[run].sum())
        for inward in (run, run[::-1]):
            edge = inward[: min(_FRINGE, len(run) // 3)]
            expected = rate * seen[edge].cumsum()
            lack = _FRINGE_ACTIVITY * expected - counts[edge].cumsum()
            if len(edge) and lack.max() > 0 and expected[lack.argmax()] > 3 * clumping:
                is_open[edge[: lack.argmax() + 1]] = False


def _pauses(visits: Visits, weekly: Clock) -> tuple[Floats, Floats]:
    """Silences far longer than any usual gap between arrivals, while arrivals were still to come."""
    entries = np.sort(weekly(visits.entries))
    if len(entries) < _FEWEST_JOBS or not visits.served.any():
        return np.empty(0), np.empty(0)
    gaps, exits = np.diff(entries), np.sort(weekly(visits.exits[~np.isnan(visits.exits)]))
    usual, long, longer = np.quantile(gaps, (0.7, 0.95, 0.99))
    least = max(20 * long, 8 * longer * (len(gaps) > 500))
    in_bursts = len(exits) < 2 or usual <= 0.2 * np.quantile(np.diff(exits), 0.7)
    if in_bursts or gaps.max() <= least:
        return np.empty(0), np.empty(0)
    events = np.sort(np.concatenate((visits.entries, visits.start, visits.end)))
    events = events[events <= visits.entries.max()]
    service = (weekly(visits.end) - weekly(visits.start))[visits.served]
    silent = np.flatnonzero(np.diff(weekly(events)) > max(least, 5 * np.quantile(service, 0.9)))
    return events[silent], events[silent + 1]


def _overtime(visits: Visits, clock: Clock) -> tuple[Floats, Floats]:
    """The visits served in closed hours. One that covers most of a night was only laid aside."""
    if not len(clock.stops):
        return np.empty(0), np.empty(0)
    start, end = visits.start[visits.served], visits.end[visits.served]
    closed = end - start - (clock(end) - clock(start))
    night = np.append(clock.restarts - clock.stops, 0)[clock.restarts.searchsorted(start, "right")]
    worked = (closed > 1e-3) & (closed < night / 2)
    return start[worked], end[worked]


def _union(begins: Floats, ends: Floats) -> tuple[Floats, Floats]:
    begins, ends = np.sort(begins), np.sort(ends)
    apart = np.flatnonzero(begins[1:] > ends[:-1])
    return np.append(begins[:1], begins[apart + 1]), np.append(ends[apart], ends[-1:])


def _runs(flags: Flags) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _cyclic_runs(flags: Flags) -> list[Ints]:
    """The positions in each run, where the last position is followed by the first."""
    turn = int(flags.argmin())
    return [(np.arange(a, b) + turn) % len(flags) for a, b in _runs(np.roll(flags, -turn))]


def _time_of_day(slot: int) -> str:
    return f"{slot // _PER_HOUR:02}:{slot % _PER_HOUR * 15:02}"
