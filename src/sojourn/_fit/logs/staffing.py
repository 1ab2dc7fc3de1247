"""How many servers a pool has at work at once, and which of its waits are queueing.

A job that queued starts at a handover: the moment that a server is released. The number then at
work is the number on duty. The rules here are Sojourn's own.
"""

from dataclasses import dataclass

import numpy as np

from sojourn._arrays import Flags, Floats, Ints
from sojourn._fit.logs.visits import NOBODY, Visits

_HANDOVER = 0.05  # of the mean time between releases
_FEWEST = 10  # visits, to take a mean or a level from
_STEADY = 0.7  # the share of handovers with as many at work as at the one before
_MOST_ABOVE = 0.25  # of the visits start with more at work than seem on duty


@dataclass(frozen=True)
class Staffing:
    rows: Ints
    """The visits served, in order of their starts."""
    starts: Floats
    on_duty: Floats
    """At each of them."""
    peak: int
    found_free: Flags
    """Whether a server had been free just before."""
    changeover: float
    """The mean time for which a server stays unavailable after a visit."""

    def mean_on_duty(self, begin: float, stop: float) -> float:
        first, last = self.server_time(np.array([begin, stop]))
        length = min(stop, self.starts[-1]) - max(begin, self.starts[0])
        return float((last - first) / length) if length > 0 else self.peak

    def server_time(self, times: Floats) -> Floats:
        """A clock that runs as fast as there are servers on duty."""
        total = np.append(0, (np.diff(self.starts) * self.on_duty[:-1]).cumsum())
        return np.asarray(np.interp(times, self.starts, total))

    def all_busy_for(self) -> Floats:
        """For each visit, the time since one last started on a free server."""
        since = np.maximum.accumulate(np.where(self.found_free, self.starts, -np.inf))
        return np.asarray(self.starts - since)

    def backlog_span(self, begin: float, stop: float) -> float:
        """The length of the spell with no server free that a random moment falls in."""
        spells = np.diff(
            np.clip(self.starts[self.found_free], begin, stop), prepend=begin, append=stop
        )
        return float(spells @ spells / spells.sum())


def staffing_of(v: Visits, rows: Ints, ready: Floats) -> Staffing:
    """`ready` has the time from which each visit of the log could have started."""
    rows = rows[~np.isnan(v.start[rows]) & ~v.gave_up[rows]]
    rows = rows[np.argsort(v.start[rows])]
    start, end = v.start[rows], v.end[rows]
    service, waited = float(np.nanmean(end - start)), start - ready[rows]
    end = np.where(np.isnan(end), start + np.nanmax(end - start), end)
    release, changeover = _releases(v.server[rows], start, end, waited, service)

    slack, holds = 1e-6 * min(1.0, service), release > start
    releases = np.sort(release[holds])
    released = releases.searchsorted(start + slack, side="right")
    at_work = np.maximum(start[holds].searchsorted(start + slack, side="right") - released, 1)
    lag = start - np.append(-np.inf, releases)[released]
    at_handover = lag <= _HANDOVER * service / at_work.mean()

    peak = int(at_work.max())
    on_duty = _on_duty(start, at_work, at_handover & (waited > lag + slack) & holds)
    if on_duty is None:
        on_duty = np.full(len(rows), float(peak))
    found_free = ~at_handover | (at_work < on_duty)
    return Staffing(rows, start, on_duty, peak, found_free, changeover)


def queueing(waited: Floats, all_busy_for: Floats, typical: Flags) -> Floats:
    """The part of each wait for one activity that is queueing.

    It is at most the time for which all servers had been busy. But a delay may have run on in that
    time, so these visits are given the same mean delay as the `typical` ones that found a server
    free.
    """
    most = np.minimum(waited, all_busy_for)
    unqueued = waited[typical & (most <= 0)]
    if not most.any() or len(unqueued) < _FEWEST:
        return np.asarray(most)
    return np.asarray(most * np.clip((waited.mean() - unqueued.mean()) / most.mean(), 0, 1))


def _on_duty(start: Floats, at_work: Ints, handed_over: Flags) -> Floats | None:
    """None if the handovers are too few, or show no ceiling and so are coincidences."""
    times, first = np.unique(start[handed_over], return_index=True)
    level = at_work[handed_over][first]
    if len(level) < _FEWEST or (np.diff(level) == 0).mean() < _STEADY:
        return None
    nearest = level[((times[1:] + times[:-1]) / 2).searchsorted(start)]
    if (at_work > nearest).mean() > _MOST_ABOVE:
        return None
    return np.asarray(np.maximum(nearest, at_work), dtype=np.float64)


def _releases(
    server: Ints, start: Floats, end: Floats, waited: Floats, service: float
) -> tuple[Floats, float]:
    """When each server was free again, and the mean time from the visit's end until then.

    There is such a changeover, like the wrap-up after a call, if servers pause before taking a job
    that is waiting, though a job that comes to one long idle starts at once.
    """
    if (server == NOBODY).any():
        return end, 0.0
    order = np.argsort(server, kind="stable")
    follows = server[order[1:]] == server[order[:-1]]
    before, after = order[:-1][follows], order[1:][follows]
    pause = start[after] - end[before]
    was_waiting = (pause >= 0) & (waited[after] > pause)
    if was_waiting.sum() < 3 * _FEWEST or (pause < 0).mean() > _HANDOVER:
        return end, 0.0
    after_long_idle = waited[after][pause >= np.quantile(pause, 0.9)]
    if (
        not 1e-3 * service < np.median(pause[was_waiting]) < service
        or after_long_idle.mean() > 0.5 * waited[after][was_waiting].mean()
    ):
        return end, 0.0
    was_waiting &= pause < 2 * service  # any longer is a break
    changeover = float(pause[was_waiting].mean())
    release = end + changeover
    release[before] = np.where(was_waiting, start[after], np.minimum(release[before], start[after]))
    return release, changeover
