"""Independent replications, run in step for equal numbers of events."""

import math
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from sojourn._methods.plan import DeclinedError
from sojourn._methods.simulation import deadlock, growth, replication
from sojourn._methods.simulation.bins import COARSE_BINS
from sojourn._methods.simulation.controls import Batches
from sojourn._methods.simulation.engine.loop import Status
from sojourn._methods.simulation.engine.state import Engine, Records
from sojourn._methods.simulation.layout import Layout
from sojourn._methods.simulation.replication import Outcome, Segment
from sojourn._methods.simulation.sources import Sources
from sojourn._model.features import Feature
from sojourn._progress import Advance
from sojourn._traffic.stability import DeadlockError
from sojourn._words import listed, shown
from sojourn._workers import cores, run_all

_EVENTS_PER_TASK = 1_000_000
_WORTH_A_TASK = 100_000  # events; fewer, and replications share one
_MOST_BATCHES, _FEWEST_BATCHES = 16, 8
"""In a stretch, so that a regression has 800 to 1,600. The fewer save memory, in a large model."""
_SMALL = 2000  # numbers in a batch
_EVENTS_PER_RECORD = 4  # in a batch, at least, since closing one looks at every job and queue
_MOST_COARSE_ROWS = 150  # their batches take about 100 MB


class Stretch(NamedTuple):
    began: float
    """The simulated time before it, on average over the replications."""
    segment: Segment
    batches: list[Batches]

    @property
    def bins_in_use(self) -> int:
        """With an empty one after them, since the last bin stands for times that are out of range."""
        return int(np.flatnonzero(self.segment.counts.any(axis=(0, 1))).max(initial=0)) + 2


class Ensemble:
    def __init__(
        self, layout: Layout, sources: Sources, engines: list[Engine], executor: Executor
    ) -> None:
        self.layout, self.sources, self.engines, self.executor = layout, sources, engines, executor
        self.flows = layout.itinerary.flows
        blocks = self.flows.model.uses(Feature.BLOCKING)
        self._may_deadlock = blocks or bool(deadlock.pools_in_a_circle(layout.itinerary))
        self.last_seen: Records = np.full((len(engines), 1, 1), np.nan, dtype=np.float32)
        size = sources.count + COARSE_BINS * len(layout.lowest) // 2  # a count takes half the room
        self._batches = (
            (_MOST_BATCHES if size <= _SMALL else _FEWEST_BATCHES) if sources.count else 1
        )
        self._most_in_a_task = math.ceil(len(engines) / cores())
        self.events, self.clock = 0, 0.0
        """Events run so far in each replication, and the mean of their simulated times."""

    def run(self, length: int, advance: Advance) -> Stretch:
        """About so many more events in each replication. `advance` hears of them as they are run."""
        began, tasks = self.clock, math.ceil(length / _EVENTS_PER_TASK)
        records = max(len(each.jobs) + len(each.queues) for each in self.engines)
        batches = min(self._batches, max(length // (_EVENTS_PER_RECORD * records), 1))
        batches = max(1, round(batches / tasks))
        count = math.ceil(length / tasks / batches)
        segment, pieces = None, list[Batches]()
        for _ in range(tasks):
            piece, more = self._run_once(count, batches)
            segment, pieces = segment.plus(piece) if segment else piece, pieces + more
            self.events += count * batches
            self.clock += float(piece.duration.mean())
            advance(count * batches)
        assert segment
        return Stretch(began, segment, pieces)

    def _run_once(self, count: int, batches: int) -> tuple[Segment, list[Batches]]:
        are_kept, before = self.sources.count > 0, self.engines
        is_coarse = are_kept and len(self.layout.lowest) <= _MOST_COARSE_ROWS
        share = min(math.ceil(_WORTH_A_TASK / (count * batches)), self._most_in_a_task)
        tasks = [
            (before[i : i + share], count, batches, is_coarse) for i in range(0, len(before), share)
        ]
        outcomes = [
            each for some in run_all(self.executor, replication.run_each, tasks) for each in some
        ]
        for outcome in outcomes:
            self.check(outcome)
        after = [outcome.engine for outcome in outcomes]
        self.engines = list(map(replication.without_tallies, after))
        seen = np.array([engine.last_seen for engine in after])
        self.last_seen = np.where(np.isnan(seen), self.last_seen, seen)
        totals = replication.totals(after)
        counts = np.array([engine.counts for engine in after])
        segment = Segment._make((*(values.sum(axis=1) for values in totals[:-1]), counts))
        return segment, [Batches(totals, self.sources.controls(before, after))] if are_kept else []

    def check(self, outcome: Outcome) -> None:
        """Raise an error if a replication cannot go on."""
        engine, stations = outcome.engine, self.flows.model.stations
        if self._may_deadlock:
            deadlock.check(self.flows, engine)
        if outcome.status == Status.STOPPED:
            names = listed(shown(station.name) for station in stations if station.batch)
            raise DeadlockError(
                f"the network deadlocks: every job waits for a batch at {names} that never fills; "
                "lower its min"
            )
        if outcome.status == Status.NEEDS_ROOM:
            growth.check_out_of_room(self.flows, engine)
            raise DeclinedError(replication.TOO_MANY)
