"""Where the time in a log goes: to service, queueing, other delay and closed hours."""

from dataclasses import replace

import numpy as np
import polars as pl

from sojourn._arrays import Floats
from sojourn._errors import ModelError
from sojourn._fit.logs import absence, arrivals
from sojourn._fit.logs.ends import Ends
from sojourn._fit.logs.forks import find_forks
from sojourn._fit.logs.hours import Hours
from sojourn._fit.logs.pools import find_pools
from sojourn._fit.logs.staffing import queueing, staffing_of
from sojourn._fit.logs.visits import Visits, rows_of
from sojourn._fit.samples import variability
from sojourn._words import shown

_MOSTLY_QUEUEING = 0.3  # of a pool's waits; the threshold is Sojourn's own
_SLIGHT = 0.02  # of the time at an activity


class Analysis:
    """Arrays have a value for each visit, and times are working time, unless they say otherwise."""

    def __init__(self, name: str, logged: Visits, hours: Hours | None = None) -> None:
        """Part of a log is given the `hours` of the whole."""
        _check(name, logged)
        # Whoever comes back after giving up is a new job.
        logged = replace(logged, job=(logged.is_first | np.roll(logged.gave_up, 1)).cumsum() - 1)
        self.name, self.logged, self.hours = name, logged, hours or Hours(logged)
        self.visits = v = self.hours.in_working_time(logged)
        self.forks, self.pools = find_forks(v), find_pools(v)
        self.by_activity = rows_of(v.activity, len(v.activities))

        self.in_fork = np.zeros(len(v.job), dtype=bool)
        for fork in self.forks:
            self.in_fork[fork.rows] = True
        self.sees_first_wait = bool(np.isnan(v.arrival[v.is_first]).mean() <= 0.5)
        self.sees_wait = (~v.is_first | self.in_fork | self.sees_first_wait) & ~np.isnan(v.start)
        self._done_before = _done_before(v)
        free = self._free()
        self.ready = np.fmax(free, v.arrival)
        self.ends = Ends(v, float(np.nanmax(v.end - free)))

        self.staffing = [staffing_of(v, pool.rows, self.ready) for pool in self.pools]
        self.queueing = np.zeros(len(v.job))
        self.available: dict[int, absence.Capacity] = {}
        """By pool, where jobs queue while servers look free."""
        self.unexplained = np.zeros(len(v.job))
        """The waits that may be queueing or delay, for all that the log shows."""
        reneging = [self._divide_waits(k) for k in range(len(self.pools))]
        self.delay = np.maximum(v.start - free - self.queueing, 0)
        self.overlap = float(
            np.nansum(np.maximum(np.minimum(v.end, self._done_before) - v.start, 0)[~self.in_fork])
        )
        """In all: the service that overlaps earlier steps, outside the forks."""

        self.reneged = np.zeros(len(v.job), dtype=bool)
        for pool, reneges in zip(self.pools, reneging, strict=True):
            self.reneged[pool.rows] = v.gave_up[pool.rows] & reneges
        self.measured = self.ends.whole & ~self.reneged[v.is_last]
        """For each job, whether it counts in the response time."""

    def elapsed(self) -> dict[str, float]:
        """The parts of the mean time from a job's entry to its exit, by the wall clock."""
        v, jobs = self.visits, self.measured
        if self.ends.closed or not jobs.any():
            return {}
        between = np.maximum(v.start - self._done_before, 0)[jobs[v.job]]
        queued = float(np.minimum(between, self.queueing[jobs[v.job]]).sum())
        working, wall = (
            float((each.exits - each.entries)[jobs].sum()) for each in (v, self.logged)
        )
        parts = {
            "service": working - float(between.sum()),
            "queueing": queued,
            "other_delay": float(between.sum()) - queued,
            "closed_hours": wall - working,
        }
        return {part: max(time, 0) / int(jobs.sum()) for part, time in parts.items()}

    def _free(self) -> Floats:
        """When the steps that each visit had to follow were over."""
        v, free = self.visits, self._done_before.copy()
        for fork in self.forks:
            forked = free[fork.rows.min(axis=1)]
            for branch in fork.branches:
                rows = fork.rows[:, branch]
                free[rows] = np.column_stack((forked, v.end[rows[:, :-1]]))
        return np.fmin(free, v.start)

    def _divide_waits(self, k: int) -> bool:
        """Set a pool's queueing. True if jobs give up there for having to queue."""
        v, pool, staffing = self.visits, self.pools[k], self.staffing[k]
        rows = staffing.rows
        seen = np.flatnonzero(self.sees_wait[rows])
        waited, busy_for = (v.start - self.ready)[rows], staffing.all_busy_for()
        # After the last arrival, servers may be busy with jobs that the log leaves out.
        typical = (v.start[rows] <= v.entries.max()) | self.ends.closed
        for each in rows_of(np.unique(v.activity[rows[seen]], return_inverse=True)[1], 1):
            own = seen[each]
            self.queueing[rows[own]] = queueing(waited[own], busy_for[own], typical[own])
        self._find_hidden_queue(k)
        left = pool.rows[v.gave_up[pool.rows]]
        if not len(left) or self.queueing[rows].sum() <= _MOSTLY_QUEUEING * waited.sum():
            return False
        delay = (waited - self.queueing[rows]).mean()
        self.queueing[left] = np.maximum(v.start[left] - self.ready[left] - delay, 0)
        return True

    def _find_hidden_queue(self, k: int) -> None:
        """Waits that rise with the load are queueing too, if some count of servers explains them."""
        v, rows, staffing = self.visits, self.pools[k].rows, self.staffing[k]
        rows = rows[np.argsort(self.ready[rows], kind="stable")]
        present = absence.others_present(self.ready[rows], v.end[rows])
        is_seen, service = self.sees_wait[rows], float(np.nanmean((v.end - v.start)[staffing.rows]))
        known = np.where(v.gave_up[rows], 0, self.queueing[rows])
        rest = np.where(is_seen, np.maximum((v.start - self.ready)[rows] - known, 0), 0)
        hidden, is_served = np.zeros(len(rows)), is_seen & ~v.gave_up[rows]
        for own in rows_of(np.unique(v.activity[rows], return_inverse=True)[1], 1):
            served = own[is_served[own]]
            if rest[served].sum() > _SLIGHT * (service * len(served) + known[served].sum()):
                rise = absence.rise_with_load(rest[served], present[served])
                hidden[own] = rise.queueing * rest[own]
                self.unexplained[rows[own]] = 0 if rise.is_delay else rest[own]
        if not hidden.any() or self.ends.closed:
            return
        if not np.ptp(entries := np.sort(self.hours.open(self.logged.entries)[self.ends.entered])):
            return
        waits, service = (known + hidden)[is_seen], service + staffing.changeover
        times = (v.end - v.start)[rows[v.served[rows]]] + staffing.changeover
        capacity = absence.available(
            load=service * self.ends.entered[v.job[rows]].sum() / arrivals.duration(entries),
            wait=float(waits.mean()) / service,
            scv=(variability(times)[0] + variability(arrivals.gaps(entries))[0]) / 2,
            impatience=service * float(v.gave_up[rows].sum() / waits.sum()),
            most=staffing.peak,
        )
        if capacity:
            self.available[k] = capacity
            self.queueing[rows] += hidden
            self.unexplained[rows[hidden > 0]] = 0


def _check(name: str, v: Visits) -> None:
    if not (v.end > v.start)[v.served].any():
        raise ModelError(f"{name}: no time passes in any visit of this log, or none has ended")
    if not (ended := np.bincount(v.activity, ~np.isnan(v.end))).all():
        activity = shown(v.activities[int(ended.argmin())])
        raise ModelError(f"{name}: no visit to {activity} has ended, so its service is unknown")


def _done_before(v: Visits) -> Floats:
    """When all the job's earlier visits had ended; for its first visit, when it entered."""
    latest = v.end
    if (np.diff(v.end) < 0)[~v.is_first[1:]].any():
        frame = pl.DataFrame({"job": v.job, "end": v.end}, nan_to_null=True)
        latest = frame.select(pl.col("end").cum_max().over("job")).to_series().to_numpy()
    return np.where(v.is_first, v.entries[v.job], np.roll(latest, 1))
