"""The figures of each period, or of the whole run, from the runs' sums.

Throughputs, jobs and utilizations are averages over the period. The rest are of the jobs that
arrive in it, at the network or at the station, wherever they end.
"""

from collections.abc import Callable

import numpy as np

from sojourn._arrays import Floats, Ints, ratio, sum_by
from sojourn._errors import NoSolutionError
from sojourn._methods.plan import SERVER_STATES, Histograms
from sojourn._methods.simulation.engine.state import QUEUE_TALLY
from sojourn._methods.simulation.replication import field
from sojourn._model.features import Feature
from sojourn._model.figures import Scope
from sojourn._percentiles.simulated import percentiles_of
from sojourn._result.figures import Columns, Figures, station_groupings, where_defined
from sojourn._timeline.runs import Sums
from sojourn._timeline.timetable import Timetable

_Tallied = Callable[[str], Floats]


class Tabulator:
    """Its columns are [period, row], and have one more period at the end: the whole run."""

    def __init__(
        self, timetable: Timetable, percentiles: dict[str, float] | None, is_closed: list[bool]
    ) -> None:
        self._timetable, self._percentiles = timetable, percentiles
        self._is_open = ~np.array(is_closed)[:, np.newaxis]
        self.flows = flows = timetable.shifts[0].flows
        self._features = {name for shift in timetable.shifts for name in shift.flows.model.features}
        self._can_lose = any(shift.flows.can_lose for shift in timetable.shifts)
        self._entries, self._chains = len(flows.chain), len(flows.population)
        self._row = timetable.engine.nodes["row"].astype(np.int64)
        self._length = _and_in_all(timetable.lengths)[:, np.newaxis]
        self._has_target = np.isfinite([each.flows.wait_target for each in timetable.shifts]).any(
            axis=0
        )

    def figures(self, sums: Sums, atoms: Floats) -> Figures:
        flows, time = self.flows, self._length * sums.runs
        pairs, chains = flows.chain_stations, np.arange(self._chains)
        of_class, of_pair = self._whole(sums, chains), self._visits(sums, pairs.of_entry)
        finishers = of_class("ended")[:, pairs.owner]
        found: Figures = {
            "system": self._end_to_end(self._whole(sums, 0 * chains), time),
            "class": self._end_to_end(of_class, time) | self._waits(sums, of_class("ended")),
            "class-station": {
                "visits": ratio(of_pair("finishers_visits"), finishers),
                "residence_time": ratio(of_pair("finishers_time"), finishers),
            },
        }
        for scope in ("station", "station-class"):
            found[scope] = self._at_stations(sums, scope)
        if self._percentiles:
            self._add_percentiles(found, sums, atoms, self._percentiles)
        return found

    def arrivals(self, sums: Sums, scope: Scope) -> Floats:
        """How many jobs the shares of a scope rest on."""
        if scope in ("system", "class"):
            tallied = self._whole(sums, np.arange(self._chains) * (scope == "class"))
            return tallied("ended") + tallied("dropped") + tallied("gave_up")
        tallied = self._visits(sums, station_groupings(self.flows)[scope][0], scope)
        return tallied("done") + tallied("dropped") + tallied("gave_up") + tallied("passed_on")

    def left_at_the_close(self, sums: Sums) -> tuple[Floats, Floats]:
        """For each chain its jobs, and for each station those still waiting."""
        left = sum_by(self._row, sums.nodes[-1, :, field("left")], self._entries + self._chains)
        waiting = self._of_queues(sums, "left_waiting")[-2]
        return left[self._entries :] / sums.runs, waiting / sums.runs

    def check(self, sums: Sums) -> None:
        """The time for which jobs were present must be what they were each found to stay."""
        present, stayed, gave_up, passed_on = (
            sum_by(self._row, sums.nodes[:, :, field(name)].sum(axis=0), 0)[: self._entries]
            for name in ("present", "stay", "gave_up", "passed_on")
        )
        rounding = 1e-9 * self._length[-1] * sums.runs
        if (
            (np.abs(present - stayed) > 1e-6 * present + rounding) & (gave_up + passed_on == 0)
        ).any():
            raise NoSolutionError(
                "the answer failed its check and is withheld: Little's law does not hold over the "
                "whole run. This is a fault in Sojourn; please report it"
            )

    def _end_to_end(self, tallied: _Tallied, time: Floats) -> Columns:
        columns = {
            "throughput": tallied("passed") / time,
            "jobs": tallied("in_system") / time,
            "response_time": ratio(tallied("journey_time"), tallied("ended")),
        }
        if losses := self._losses(tallied, tallied("ended")):
            failed = tallied("failed")
            columns |= losses | {"failure_probability": ratio(failed, tallied("ended") + failed)}
        return columns

    def _waits(self, sums: Sums, finishers: Floats) -> Columns:
        flows = self.flows
        waited = self._visits(sums, flows.chain)("finishers_waiting")
        has_speed = flows.by_chain(flows.has_speed[flows.station] * 1.0) > 0
        columns = {"waiting_time": ratio(waited, finishers * ~has_speed)}
        if Feature.WAIT_TARGET in self._features:
            columns["service_level"] = self._service_level(sums, flows.chain, self._chains)
        return columns

    def _service_level(self, sums: Sums, of_entry: Ints, size: int) -> Floats:
        group = np.append(np.where(self._has_target, of_entry, size), np.full(self._chains, size))
        tallied = self._tallied(sums, group, size)
        return ratio(tallied("in_time"), tallied("decided"))

    def _losses(self, tallied: _Tallied, served: Floats) -> Columns:
        if not self._can_lose:
            return {}
        dropped, gave_up = tallied("dropped"), tallied("gave_up")
        return {
            "loss_probability": ratio(dropped, served + dropped + gave_up),
            "abandon_probability": ratio(gave_up, served + dropped + gave_up),
        }

    def _at_stations(self, sums: Sums, scope: Scope) -> Columns:
        flows, time = self.flows, self._length * sums.runs
        tallied = self._visits(sums, station_groupings(flows)[scope][0], scope)
        k = np.arange(len(flows.servers)) if scope == "station" else flows.station_classes.owner
        on_duty, done = self._of_queues(sums, "on_duty"), tallied("done")
        staffed = np.where(
            flows.is_delay | flows.has_speed, 0, on_duty + self._of_queues(sums, "overtime")
        )
        serving = np.where(flows.shares_speed[k], tallied("held"), tallied("work"))
        columns = {
            "throughput": tallied("passed") / time,
            "utilization": ratio(serving + tallied("kept"), staffed[:, k]),
            "jobs": (tallied("present") + tallied("calling")) / time,
            "response_time": ratio(tallied("stay") + tallied("called"), done),
        }
        if scope == "station":
            occupied = ratio(self._of_queues(sums, "occupied"), on_duty)
            columns["utilization"] = np.where(flows.has_speed, occupied, columns["utilization"])
            columns["waiting_time"] = ratio(tallied("waiting"), done * ~flows.has_speed)
            stations, in_service = flows.model.stations, self._of_queues(sums, "in_service")
            if Feature.REPLICAS in self._features or any(each.autoscale for each in stations):
                columns["replicas"] = in_service / time
            if Feature.CORES in self._features:
                cores = self._of_queues(sums, "cores_on_duty")
                columns["core_utilization"] = np.minimum(ratio(tallied("work"), cores), 1)
            for name, feature in SERVER_STATES.items():
                if feature in self._features:
                    columns[name] = ratio(tallied(name.removesuffix("_share")), staffed)
            if Feature.FAILURES in self._features:
                can_fail = [bool(station.failures) for station in flows.model.stations]
                columns["availability"] = 1 - ratio(
                    self._of_queues(sums, "downtime"), on_duty * can_fail
                )
        columns |= self._losses(tallied, done + tallied("passed_on"))
        arriving = done + tallied("passed_on") + tallied("dropped") + tallied("gave_up")
        if self._percentiles is not None or Feature.WAIT_TARGET in self._features:
            columns["wait_probability"] = ratio(tallied("waited"), arriving * ~flows.has_speed[k])
        if Feature.WAIT_TARGET in self._features:
            columns["service_level"] = self._service_level(sums, *station_groupings(flows)[scope])
        return columns

    def _add_percentiles(
        self, found: Figures, sums: Sums, atoms: Floats, percentiles: dict[str, float]
    ) -> None:
        flows, layout = self.flows, self._timetable.layout
        sets, rows, bins = sums.counts.shape
        atoms = atoms.reshape(sums.counts.shape)
        times = Histograms(
            np.concatenate((sums.counts[:-1], sums.counts.sum(axis=0, keepdims=True))).reshape(
                -1, bins
            ),
            np.tile(layout.lowest, sets),
            layout.per_octave,
            np.concatenate((atoms[:-1], np.fmax.reduce(atoms, keepdims=True))).reshape(-1, bins),
        )

        def of(some: Ints, group: Ints, size: int, prefix: str = "") -> Columns:
            periods = np.arange(sets)[:, np.newaxis]
            wanted = {prefix + name: percent for name, percent in percentiles.items()}
            every = (some + periods * rows).ravel(), (group + periods * size).ravel()
            columns = percentiles_of(times, *every, sets * size, wanted)
            return {name: column.reshape(sets, size) for name, column in columns.items()}

        entries, chains = np.arange(self._entries), np.arange(self._chains)
        lined_up = entries[where_defined(flows, "wait_p50")[flows.station]]
        found["system"] |= of(self._entries + chains, 0 * chains, 1)
        found["class"] |= of(self._entries + chains, chains, self._chains)
        for scope, (group, size) in station_groupings(flows).items():
            found[scope] |= of(entries, group, size)
            found[scope] |= of(
                self._entries + self._chains + lined_up, group[lined_up], size, "wait_"
            )

    def _visits(self, sums: Sums, of_entry: Ints, scope: Scope | None = None) -> _Tallied:
        size = station_groupings(self.flows)[scope][1] if scope else int(of_entry.max()) + 1
        return self._tallied(sums, np.append(of_entry, np.full(self._chains, size)), size)

    def _whole(self, sums: Sums, of_chain: Ints) -> _Tallied:
        size = int(of_chain.max()) + 1
        return self._tallied(sums, np.append(np.full(self._entries, size), of_chain), size)

    def _tallied(self, sums: Sums, group: Ints, size: int) -> _Tallied:
        """Gives a field's sums by group. The group past the last is left out."""

        def tallied(name: str) -> Floats:
            each = _by_group(sums.nodes[:, :, field(name)], group[self._row], size + 1)[:, :size]
            in_all = each[:-1] if name in _OVER_TIME else each
            return np.vstack((each[:-1], in_all.sum(axis=0)))

        return tallied

    def _of_queues(self, sums: Sums, name: str) -> Floats:
        values = sums.queues[:-1, :, (QUEUE_TALLY.names or ()).index(name)]
        if name not in ("in_service", "left_waiting"):  # in closed hours no server counts as idle
            values = values * self._is_open
        station = self._timetable.engine.queues["station"].astype(np.int64)
        return _and_in_all(_by_group(values, station, len(self.flows.servers)))


_OVER_TIME = (
    "present",
    "work",
    "calling",
    "kept",
    "held",
    "blocked",
    "wasted",
    "setup",
    "passed",
    "in_system",
)
"""What is averaged over time, and so ends at the close."""


def _by_group(values: Floats, group: Ints, size: int) -> Floats:
    """[period, member] added up to [period, group]."""
    cells = group + size * np.arange(len(values))[:, np.newaxis]
    return sum_by(cells.ravel(), values.ravel(), size * len(values)).reshape(-1, size)


def _and_in_all(values: Floats) -> Floats:
    return np.concatenate((values, values.sum(axis=0, keepdims=True)))
