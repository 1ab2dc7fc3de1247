"""A network from the analysis of its event log.

The model has rates, services, delays, servers and routing, and must predict the queues from them.
Only where servers are away unseen is their number fitted to the waits.
"""

import math
from collections.abc import Mapping

import numpy as np

from sojourn._errors import ModelError
from sojourn._fit.draft import SECONDS, Draft, as_rate, as_time
from sojourn._fit.logs import arrivals
from sojourn._fit.logs.analysis import Analysis
from sojourn._fit.logs.ends import FEWEST_JOBS
from sojourn._fit.logs.layout import NamedStop, RoutingPlan, write_row
from sojourn._fit.logs.services import Services
from sojourn._fit.logs.visits import NOBODY, linked
from sojourn._fit.samples import variability
from sojourn._model.values.names import Names
from sojourn._words import counted, listed, shown

BUSY = 0.9  # the utilization from which a queue may be taken for full


class LogModel:
    def __init__(self, log: Analysis, servers: Mapping[str, object]) -> None:
        self.log, v = log, log.visits
        self.draft = Draft(
            f"{counted(len(v.job), 'visit')} of {counted(len(v.entries), 'job')} over "
            f"{SECONDS.time(log.logged.span)}"
        )
        self.entries = log.hours.open(log.logged.entries)
        """For each job, by the clock of opening hours."""
        self.duration = self._duration()
        """The open time in which jobs arrive."""
        services = Services(log, self.draft)
        self.layout = RoutingPlan(log, services.delayed)
        self.draft.classes = {name: {} for name in self.layout.classes}

        self._servers(servers)
        starts = self._populations() if log.ends.closed else self._arrivals()
        services.write(self.layout, self.layout.write_routing(self.draft, starts))
        self._patience()
        for name in [name for name, keys in self.draft.classes.items() if not keys]:
            del self.draft.classes[name]
            self.draft.notes.append(
                f"Class {shown(name)} is seen only at the log's ends, and is left out."
            )

    def _duration(self) -> float:
        """A few jobs that came close together show no overload, so they get the whole log's time."""
        log, jobs = self.log, len(self.entries)
        duration = arrivals.duration(np.sort(self.entries[log.ends.entered]))
        busiest = max(self._work(k) / each.peak for k, each in enumerate(log.staffing))
        if jobs < FEWEST_JOBS and busiest > BUSY * duration:
            return max(duration, log.visits.span * (jobs + 1) / jobs)
        if not duration and not log.ends.closed:
            raise ModelError(f"{log.name}: all jobs arrive at one moment, so they have no rate")
        return duration

    def _work(self, k: int) -> float:
        v, staffing = self.log.visits, self.log.staffing[k]
        return float(np.nansum(v.end[staffing.rows] - v.start[staffing.rows] + staffing.changeover))

    def _servers(self, given: Mapping[str, object]) -> None:
        log, v, draft = self.log, self.log.visits, self.draft
        stations = {name: name for name in self.layout.pools}
        for k, (name, pool) in enumerate(zip(self.layout.pools, log.pools, strict=True)):
            staffing = log.staffing[k]
            enough = 1 if log.ends.closed else int(self._work(k) / self.duration) + 1
            on_duty = staffing.mean_on_duty(*log.ends.steady)
            count = min(max(round(on_duty), enough), staffing.peak)
            how = ["the most at work at once"]
            if count < staffing.peak:
                how = [f"{on_duty:.1f} on duty on average, and at most {staffing.peak:,} at work"]
            if (people := len(np.setdiff1d(v.server[pool.rows], NOBODY))) and people != count:
                how.append(f"the log has {counted(people, 'name')}")
            if not log.queueing[pool.rows].any():
                how.append("the log shows no queue, so there may be more")
            draft.stations[name] = {"servers": count}
            draft.comments["stations", name, "servers"] = "; ".join(how)
            if pool.activities[1:]:
                activities = [v.activities[a] for a in pool.activities]
                stations = dict.fromkeys(activities, name) | stations
                draft.comments["stations", name] = f"the people who do {listed(activities)}"
        known, names = Names("station", stations), list(stations.values())
        found = {name: known.get(str(name)) for name in given}
        draft.set_servers(
            {name if i is None else names[i]: given[name] for name, i in found.items()}
        )
        for k, capacity in log.available.items():
            keys = draft.stations[name := self.layout.pools[k]]
            if draft.comments["stations", name, "servers"] != "as given":
                keys["servers"] = max(keys["servers"], capacity.servers)
            if (away := keys["servers"] - capacity.servers) > 0:
                keys["unavailable"] = away
                draft.comments["stations", name, "unavailable"] = "away, as the waits show"

    def _arrivals(self) -> list[int]:
        log, v, draft, layout = self.log, self.log.visits, self.draft, self.layout
        first = np.flatnonzero(v.is_first)[log.ends.entered]
        times = self.entries[log.ends.entered]
        for r in np.unique(v.job_class[first]).tolist():
            name, own = layout.classes[r], v.job_class[first] == r
            nodes, counts = np.unique(layout.node[first][own], return_counts=True)
            stops = {
                layout.stop(node, with_delay=log.sees_first_wait): count
                for node, count in zip(nodes.tolist(), counts.tolist(), strict=True)
            }
            if any(stop.job_class != name for stop in stops):  # only a move can switch class
                door = NamedStop(layout.name_station("entrance"), name)
                draft.stations[door.station] = {"discipline": "delay", "service": 0}
                write_row(draft, door, dict(stops.items()))
                stops = {door: int(own.sum())}
            scv, remark = variability(arrivals.gaps(np.sort(times[own])))
            rates = {stop.station: as_rate(count / self.duration) for stop, count in stops.items()}
            draft.classes[name] = {"arrivals": rates, "arrival_scv": scv} | draft.classes[name]
            error = math.sqrt(scv * own.sum()) / self.duration
            draft.errors["classes", name, "arrivals"] = error
            draft.comments["classes", name, "arrivals"] = (
                f"± {SECONDS.rate(error, beside=own.sum() / self.duration)}, from "
                f"{counted(int(own.sum()), 'job')}{remark}"
            )
        return list(np.unique(layout.node[first]).tolist())

    def _populations(self) -> list[int]:
        """Jobs that ever share a class are one population."""
        v = self.log.visits
        group = linked(v.job_class[~v.is_last], v.job_class[~v.is_first], len(v.classes))
        starting = v.job_class[v.is_first]
        _, examples, jobs = np.unique(group[starting], return_index=True, return_counts=True)
        for r, population in zip(starting[examples].tolist(), jobs.tolist(), strict=True):
            self.draft.classes[self.layout.classes[r]]["population"] = population
        self.draft.notes.append(
            "The same jobs circulate from the log's start to its end, so the model is closed."
        )
        return list(np.unique(self.layout.node[v.is_first]).tolist())

    def _patience(self) -> None:
        """Those served first had more patience than they showed.

        With such censoring, the likeliest exponential mean is all queueing over all who gave up.
        """
        log = self.log
        for name, pool in zip(self.layout.pools, log.pools, strict=True):
            if count := int(log.reneged[pool.rows].sum()):
                mean = float(log.queueing[pool.rows].sum()) / count
                self.draft.stations[name]["patience"] = as_time(mean)
                basis = f"from {count:,} who gave up and the waits of the rest"
                self.draft.set_error(("stations", name, "patience"), mean / math.sqrt(count), basis)
