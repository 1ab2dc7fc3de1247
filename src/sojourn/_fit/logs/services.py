"""The services and delays of a log's activities, written into its model."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from sojourn._arrays import Floats, Ints
from sojourn._errors import Place
from sojourn._fit.draft import Draft, as_time
from sojourn._fit.logs.analysis import Analysis
from sojourn._fit.logs.layout import RoutingPlan
from sojourn._fit.samples import differ, variability
from sojourn._words import counted

_NEGLIGIBLE = 0.005  # of the time that an activity takes


class Services:
    def __init__(self, log: Analysis, draft: Draft) -> None:
        self._log, self._draft, v = log, draft, log.visits
        self._held = v.end - v.start
        for staffing in log.staffing:
            self._held[staffing.rows] += staffing.changeover
        for k, capacity in log.available.items():
            self._held[log.staffing[k].rows] *= capacity.stretch
        # The model has steps one after another, so what they overlap comes off the delays.
        twice = log.overlap + sum(each.changeover * len(each.rows) for each in log.staffing)
        total = float(np.nansum(log.delay))
        self._delay = log.delay * (max(0.0, 1 - twice / total) if total else 0.0)
        self.delayed = {a for a, rows in enumerate(log.by_activity) if self._is_delayed(rows)}
        """The activities that need a delay station before them."""

    def write(self, layout: RoutingPlan, nodes: set[int]) -> None:
        """For these nodes of the layout, and for the forks."""
        log, classes_at = self._log, defaultdict(list)
        for node in sorted(nodes):
            job_class, step = divmod(node, len(layout.stations))
            classes_at[step].append(job_class)
        forked = {a for fork in log.forks for a in fork.activities}
        steps = {
            a: self._activity(layout, a, classes_at[a], in_fork=a in forked)
            for a in range(len(log.by_activity))
            if classes_at[a] or a in forked
        }
        for step, fork in enumerate(log.forks, len(log.by_activity)):
            branches = (
                [s for i in each for s in steps[fork.activities[i]]] for each in fork.branches
            )
            calls = {"parallel": [branch if branch[1:] else branch[0] for branch in branches]}
            name = layout.stations[step]
            self._draft.stations[name] = {"discipline": "delay", "calls": calls}
            self._draft.comments["stations", name] = f"from {counted(len(fork.rows), 'occasion')}"

    def _is_delayed(self, rows: Ints) -> bool:
        log = self._log
        balks = (log.visits.gave_up[rows] & ~log.reneged[rows]).any()
        whole = np.nansum(self._held[rows]) + log.queueing[rows].sum()
        return bool(
            balks or np.nansum(self._delay[rows[log.sees_wait[rows]]]) > _NEGLIGIBLE * whole
        )

    def _activity(
        self, layout: RoutingPlan, a: int, classes: list[int], *, in_fork: bool
    ) -> list[object]:
        """Write its delay and its service, and give the steps that make it in a branch of a fork."""
        log, v = self._log, self._log.visits
        rows, station = log.by_activity[a], layout.stations[a]
        names = {r: layout.class_at(r, a) for r in classes}
        alone = {} if in_fork else names
        if a not in layout.pooled:
            self._draft.stations[station] = {"discipline": "delay"}
            self._at_own_station(station, self._delay, rows[~np.isnan(v.start[rows])], alone)
            return [station]
        steps: list[object] = []
        if delay := layout.delays.get(a):
            seen = rows[log.sees_wait[rows]]
            self._draft.stations[delay] = {"discipline": "delay"}
            self._at_own_station(delay, self._delay, seen if len(seen) else rows, alone)
            steps.append(delay)
        served = rows[v.served[rows]]
        if a not in layout.shared:
            self._at_own_station(station, self._held, served, alone)
            return [*steps, station]
        times, job_class = self._held[served], v.job_class[served]
        apart = differ(times, job_class)
        for r, name in names.items():
            own = times[job_class == r] if apart and r in job_class else times
            self._write(("classes", name, "service", station), own)
        if in_fork:
            name = layout.name_class(v.activities[a][:900])
            self._draft.classes[name] = {"route": [station]}
            self._write(("classes", name, "service", station), times)
            steps.append({"as": name})
        return steps

    def _at_own_station(
        self, station: str, times: Floats, rows: Ints, classes: dict[int, str]
    ) -> None:
        """One service for all, unless these classes differ."""
        times, job_class = times[rows], self._log.visits.job_class[rows]
        if classes and all(r in job_class for r in classes) and differ(times, job_class):
            for r, name in classes.items():
                self._write(("classes", name, "service", station), times[job_class == r])
        else:
            self._write(("stations", station, "service"), times)

    def _write(self, place: Place, times: Floats) -> None:
        draft = self._draft
        keys: Any = {"stations": draft.stations, "classes": draft.classes}
        for key in place[:-1]:
            keys = keys.setdefault(key, {})
        if not times.any():
            keys[place[-1]] = 0
            return
        scv, remark = variability(times)
        keys[place[-1]] = {"mean": as_time(float(times.mean())), "scv": scv}
        error = float(times.std()) / math.sqrt(len(times))
        draft.set_error(place, error, f"from {counted(len(times), 'visit')}{remark}")
