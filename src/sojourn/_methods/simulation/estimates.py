"""From the replications' tallies to a solution."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from sojourn._arrays import Flags, Floats, ratio, sum_by
from sojourn._methods.plan import (
    SERVER_STATES,
    Calls,
    Histograms,
    Journeys,
    Losses,
    Observed,
    Sampled,
    Solution,
)
from sojourn._methods.simulation.engine.state import TALLY
from sojourn._methods.simulation.fixed import Fixed
from sojourn._methods.simulation.layout import Layout
from sojourn._methods.simulation.replication import Segment, field
from sojourn._model.features import Feature, Trait
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary, cancellable_entries

REPLICATIONS = 20
STUDENT = 2.093024054408263  # Student's t at 97.5%, with 19 degrees of freedom
_FIELDS = list(TALLY.names or ())


def leaving_each_out(values: Floats) -> Floats:
    """From values for each replication, the totals over all the others."""
    return np.asarray(values.sum(axis=0) - values)


def standard_error(without_each: Floats) -> Floats:
    """By the jackknife, from the estimates that leave out one replication."""
    return np.asarray(np.sqrt((REPLICATIONS - 1) * without_each.var(axis=0)))


def atoms(last_seen: Floats) -> Floats:
    """Where most replications last saw one and the same time in a bin, that time."""
    found = np.full(last_seen.shape[1:], np.nan)
    # Such a majority includes both of some pair, which spares most bins the sorting.
    some = (np.abs(last_seen[::2] - last_seen[1::2]) <= 2e-6 * last_seen[::2]).any(axis=0)
    seen = last_seen[:, some]
    middle = np.sort(seen, axis=0)[REPLICATIONS // 2]
    agree = np.isclose(seen, middle, rtol=1e-6, atol=0).sum(axis=0)
    found[some] = np.where(agree > REPLICATIONS // 2, middle, np.nan)
    return found


class Estimates:
    def __init__(
        self,
        layout: Layout,
        segment: Segment,
        last_seen: Floats,
        events: int,
        raw: "Estimates | None" = None,
    ) -> None:
        self.layout, self.segment, self._last_seen = layout, segment, last_seen
        self._events, self._raw = events, raw
        self.flows = layout.itinerary.flows
        self._entry = layout.engine.nodes["row"]
        self._has_history = layout.engine.chains["keeps_history"] > 0
        self._total = Segment(*(values.sum(axis=0) for values in segment))

    def steady(self, segment: Segment) -> "Estimates":
        """From corrected tallies of the same run, and with what the model fixes put in."""
        return Estimates(self.layout, segment, self._last_seen, self._events, self)

    def tallied(self, name: str) -> Floats:
        """[replication, node]."""
        return self.segment.tally[:, :, field(name)]

    def by_entry(self, values: Floats) -> Floats:
        """Values for the nodes, added up for each entry."""
        entries = len(self.flows.chain)
        return sum_by(self._entry, values, entries)[:entries]

    def _leaving_one_out(self) -> Iterator[Solution]:
        for left_out in range(REPLICATIONS):
            rest = (
                np.maximum(total - each[left_out], 0)
                for total, each in zip(self._total, self.segment, strict=True)
            )
            yield self.solution(Segment(*rest))

    @cached_property
    def _atoms(self) -> Floats:
        return atoms(self._last_seen[..., : self.segment.counts.shape[2]])

    @property
    def _is_cancellable(self) -> Flags:
        return self.flows.once(cancellable_entries)

    def solution(self, totals: Segment | None = None) -> Solution:
        totals, flows, layout = totals or self._total, self.flows, self.layout
        entries, chains, duration = len(flows.chain), len(flows.population), float(totals.duration)
        rates = np.zeros((entries + chains, len(_FIELDS)))
        np.add.at(rates, self._entry, totals.tally / duration)
        at, at_gate = (
            dict(zip(_FIELDS, part.T, strict=True)) for part in (rates[:entries], rates[entries:])
        )
        is_closed, queued = flows.population > 0, totals.queued / duration
        fixed = flows.once(Fixed) if self._raw else None
        if fixed:
            served = flows.by_station(at["done"])
            at, at_gate = fixed.impose(at, at_gate)
            queued *= ratio(flows.by_station(at["done"]), served, 1.0)
        model, stations = flows.model, flows.model.stations
        is_batched = np.array([bool(station.batch) for station in stations])
        down = totals.downtime / duration / flows.all_servers
        up = np.where([bool(station.failures) for station in stations], 1 - down, np.nan)
        if fixed and fixed.availability is not None:
            up = np.where(np.isnan(fixed.availability), up, fixed.availability)
        times = None
        if totals.counts.size:
            times = Histograms(totals.counts, layout.lowest, layout.per_octave, self._atoms)
        resolution = REPLICATIONS * len(self._entry) / float(totals.events)
        return Solution(
            throughput=at_gate["ended"],
            jobs=at["present"],
            queued=np.where(
                is_batched, flows.by_station(at["waiting"]), queued + flows.by_station(at["setup"])
            ),
            occupied=totals.occupied / duration / flows.replicas,
            accuracy="simulated",
            observed=Observed(
                at["done"],
                np.where(flows.shares_speed[flows.station], at["held"], at["work"]),
                at_gate["work"] * is_closed,
                self._losses(at),
            ),
            sampled=Sampled(
                duration,
                self._events,
                resolution,
                bool(np.ptp(self.segment.duration)),
                at["waited"],
                at["decided"],
                at["in_time"],
                times,
                self._leaving_one_out,
                self._raw.solution if self._raw else None,
                fixed.visits if fixed else False,
            ),
            journeys=Journeys(
                jobs=at_gate["in_system"],
                time=np.where(self._has_history, at_gate["journey_time"], at_gate["in_system"]),
                dropped=at_gate["dropped"],
                abandoned=at_gate["gave_up"],
                failed=at_gate["failed"],
            ),
            calls=Calls(
                at["calling"],
                at["kept"],
                np.where(self._is_cancellable, at["called"], at["calling"]),
            )
            if model.has(Trait.HOLDS_SERVER)
            else None,
            servers_by_state={name: at[name.removesuffix("_share")] for name in SERVER_STATES},
            finishers_waiting=at["finishers_waiting"],
            work=at["work"],
            availability=np.maximum(up, 0) if model.uses(Feature.FAILURES) else None,
        )

    def _losses(self, at: dict[str, Floats]) -> Losses | None:
        flows = self.flows
        if not (flows.can_lose or flows.model.uses(Feature.FIRST_FREE)):
            return None
        has_history = self._has_history[flows.chain]
        return Losses(
            dropped=at["dropped"],
            abandoned=at["gave_up"],
            served_time=np.where(flows.once(_may_leave_unserved), at["stay"], at["present"]),
            served_waiting=at["waiting"],
            finishers_time=np.where(has_history, at["finishers_time"], at["present"]),
            finishers_visits=np.where(has_history, at["finishers_visits"], at["done"]),
            passed_on=at["passed_on"],
        )


def _may_leave_unserved(flows: Flows) -> Flags:
    itinerary, found = flows.once(Itinerary), flows.is_impatient | flows.once(cancellable_entries)
    found[[itinerary.nodes[index].entry for index in itinerary.options()]] = True
    return found
