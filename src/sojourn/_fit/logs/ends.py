"""Which jobs are cut off by the log's start or end.

One cut off by the start seems to enter midway, and one cut off by the end seems to leave early. So
a job is taken to be cut if it does that near an end of the log, at an activity where others seldom
do. That rule is Sojourn's own.
"""

import numpy as np

from sojourn._arrays import Flags, Floats, Ints, ratio
from sojourn._fit.logs.visits import Visits

FEWEST_JOBS = 30

_WIDEST_MARGIN = 0.2  # of the log
_DRAINING, _GAPS = 0.03, 10  # of the log, and mean gaps between arrivals
_UNUSUAL = 3.0  # times the jobs to expect, with their standard deviation added
_MANY_CUT = 0.02  # of the jobs


class Ends:
    """`entered`, `left` and `whole` have a flag for each job."""

    def __init__(self, v: Visits, longest_step: float) -> None:
        margin = min(longest_step, _WIDEST_MARGIN * v.span)
        begin, stop = float(np.nanmin(v.end)) + margin, float(v.first_seen.max()) - margin
        self.closed = bool(
            len(v.job) > 10 * len(v.entries)
            and v.entries.max() < begin
            and np.fmax(v.end, v.first_seen)[v.is_last].min() > stop
        )
        """Whether the same jobs circulate throughout."""
        self.is_short = longest_step > margin
        """Whether steps are so long that no part of the log is clear of its ends."""
        self.entered, self.left = np.ones(len(v.entries), dtype=bool), ~np.isnan(v.exits)
        # A log that goes on well after its last arrival has followed its jobs to their ends.
        self.drained = v.span - v.entries.max() > v.span * max(_DRAINING, _GAPS / len(v.entries))
        if not self.is_short:
            self.entered = ~_cut_by_start(v, begin)
            self.left &= self.drained or ~_cut_by_end(v, stop)
        self.whole = self.entered & self.left
        """Those that measure a response time. Late ones do not, if only the quick ones finished."""
        if self.whole.any() and (~self.left).mean() > _MANY_CUT:
            early = v.entries <= v.span - np.quantile((v.exits - v.entries)[self.whole], 0.95)
            self.whole &= early if (self.whole & early).sum() >= FEWEST_JOBS else True
        stop = stop if self.closed else min(stop + margin, float(v.entries.max()))
        is_long = begin < stop and (self.closed or len(v.entries) >= FEWEST_JOBS)
        self.steady = (begin, stop) if is_long else (0.0, v.span)
        """From when the system has filled until arrivals stop."""


def _cut_by_start(v: Visits, begin: float) -> Flags:
    early = v.entries < begin
    proportion = np.full(len(v.activities), early.sum() / max(1, (~early).sum()))
    return _cut(v.activity[v.is_first], early, proportion)


def _cut_by_end(v: Visits, stop: float) -> Flags:
    late = ~(v.end <= stop)
    inside, outside = (np.bincount(v.activity[r], None, len(v.activities)) for r in (late, ~late))
    return _cut(v.activity[v.is_last], late[v.is_last], ratio(inside, outside, 0.0))


def _cut(activity: Ints, in_margin: Flags, proportion: Floats) -> Flags:
    """`proportion` is, for each activity, the jobs to expect in the margin for each one outside."""
    if (~in_margin).sum() < FEWEST_JOBS:
        return np.zeros(len(activity), dtype=bool)
    found, outside = (
        np.bincount(activity[r], None, len(proportion)) for r in (in_margin, ~in_margin)
    )
    expected = outside * proportion
    unusual = found > _UNUSUAL * (expected + np.sqrt(expected))
    return np.asarray(in_margin & unusual[activity])
