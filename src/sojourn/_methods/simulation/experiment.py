"""When replications have warmed up, and when they have run enough.

Every decision rests on all replications at fixed event counts, so the workers cannot affect it.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Ints
from sojourn._methods.plan import DeclinedError, Options, Solution, Verdict
from sojourn._methods.simulation import controls, growth, replication, settling, time_scales
from sojourn._methods.simulation.ensemble import Ensemble, Stretch
from sojourn._methods.simulation.estimates import REPLICATIONS, Estimates
from sojourn._methods.simulation.replication import Segment
from sojourn._progress import Advance

BUDGET = 1_000_000_000
"""The most events, over all replications."""
FEW_SECONDS = 60_000_000
"""The events of about five seconds' work for two cores, on a small model."""

_SMALL = 32  # queues and jobs
_TO_SETTLE = 4  # times those, when no precision is asked for
_GROWTH = 1.4
_STRETCHES_KEPT = 6  # with that growth, at least the first eighth of a run is always dropped
_FEWEST_STRETCHES = 4  # and these are nearly three times as long as the warm-up before them
_SHORTEST_WARM_UP = 2500  # events in each replication; with less, a batch would be a few dozen
_SNAPSHOTS = 4
_TOO_SHORT = "it had not yet run for long enough to forget its start"


class Budget(NamedTuple):
    """In events, over all replications."""

    settled: int
    """For a run that has settled, however imprecise it is."""
    most: int

    @classmethod
    def of(cls, options: Options, size: float) -> "Budget":
        """`size` is the queues and jobs of a replication. Each doubling adds a fifth to an event's cost."""
        most = int(min(BUDGET, options.most_events))
        if options.runs_to_precision:
            return cls(most, most)
        cost = 1 + math.log2(max(size / _SMALL, 1)) / 5
        return cls(min(int(FEW_SECONDS / cost), most), min(_TO_SETTLE * FEW_SECONDS, most))


class Ending(NamedTuple):
    solution: Solution
    verdict: Verdict


class Experiment:
    def __init__(
        self, ensemble: Ensemble, warm_up: float, precision: float, budget: Budget, advance: Advance
    ) -> None:
        """`warm_up` is the time that the model foretells. `advance` hears of the share that is done."""
        self.ensemble, self.warm_up, self.budget = ensemble, warm_up, budget
        self._tolerance = precision / 20  # the least drift that matters
        self._bar = _Bar(advance, budget.settled)
        self._growth = growth.Growth(ensemble.flows, ensemble.engines)
        self._kept: list[Stretch] = []
        self._drift: str | None = None
        self.snapshots: list[Ints] = []
        """[replication, place] at the ends of the last stretches; see `replication.census`."""
        self.unsettled: str | None = _TOO_SHORT
        """Why the run is not known to be in the steady state."""
        self.watch: Callable[[], None] = lambda: None
        """Called after each stretch. It may raise an error to stop the run."""

    @property
    def events(self) -> int:
        return REPLICATIONS * self.ensemble.events

    def settle(self, limit: int) -> None:
        """Run at least one more stretch, and on until it has settled or has run so many events."""
        if not self._kept:
            self._run_in()
        while True:
            self._go_on(limit)
            self.unsettled = self._why_unsettled()
            if not self.unsettled or self.events >= limit:
                return

    def settle_if_it_can(self) -> bool:
        """Go on to the end of the budget if need be, unless the foretold warm-up does not fit it."""
        most, needed = self.budget.most, self.warm_up * _GROWTH**_FEWEST_STRETCHES
        if (
            self.unsettled
            and self.events < most
            and needed * self.events <= self.ensemble.clock * most
        ):
            self._bar.expected = most
            self.settle(most)
        return not self.unsettled

    def refine(self, judge: Callable[[Solution], Verdict]) -> Ending:
        """Run on until the judge is content, or the budget is spent."""
        budget = self.budget
        while True:
            self.settle_if_it_can()
            solution = self.solution()
            verdict = judge(solution)
            if self.unsettled or verdict.growth <= 1 or self.events >= budget.settled:
                return Ending(solution, verdict)
            self._bar.expected = min(budget.settled, self.events * max(_GROWTH, verdict.growth))
            # Every look is a chance to stop on an interval that is narrow by luck.
            # But the controls improve as they learn, so less is needed than the root law says.
            leap = min(math.sqrt(verdict.growth) / _GROWTH, _GROWTH**3 - 0.1)
            next_look = min(self.events * leap, budget.settled)
            while self.events * _GROWTH < next_look:
                self._go_on(budget.settled)
            self.settle(budget.settled)

    def solution(self) -> Solution:
        """Only in the steady state may it lean on the controls, and on what the model fixes."""
        if self.unsettled:
            return self.raw_solution()
        raw, layout = self._estimates(self._kept, with_times=True), self.ensemble.layout
        batches = [piece for stretch in self._kept for piece in stretch.batches]
        segment = controls.corrected(layout, raw.segment, batches) if batches else raw.segment
        return raw.steady(segment).solution()

    def raw_solution(self) -> Solution:
        raw = self._estimates(self._kept, with_times=True)
        if not raw.segment.duration.any():
            raise DeclinedError("the budget of events ran out before any time had passed")
        return raw.solution()

    def dropped(self) -> float:
        """The share of the run that went as warm-up."""
        return 1 - sum(float(each.segment.events.sum()) for each in self._kept) / self.events

    def _run_in(self) -> None:
        """Get through the warm-up that the model foretells, or a quarter of the budget."""
        ensemble, most = self.ensemble, self.budget.most // 4 // REPLICATIONS
        length = _SHORTEST_WARM_UP + 20 * len(ensemble.flows.chain)
        while True:
            ensemble.run(max(1, min(length, most - ensemble.events)), self._bar.advance)
            if ensemble.clock >= self.warm_up or ensemble.events >= most:
                return
            lacking = self.warm_up / max(ensemble.clock, self.warm_up / 10) - 1
            length = int(ensemble.events * (lacking + 0.02))

    def _go_on(self, limit: int) -> None:
        ensemble = self.ensemble
        length, left = (
            int(ensemble.events * (_GROWTH - 1)),
            math.ceil((limit - self.events) / REPLICATIONS),
        )
        latest = ensemble.run(
            left if 0 < left < 1.2 * length else max(length, 1), self._bar.advance
        )
        self._kept = [*self._kept[1 - _STRETCHES_KEPT :], latest]
        census = np.array([replication.census(engine) for engine in ensemble.engines])
        self.snapshots = [*self.snapshots[1 - _SNAPSHOTS :], census]
        self.watch()
        rates = self._growth.rates(ensemble.clock, ensemble.engines)
        if rates is not None and ensemble.clock >= self.warm_up:
            raise growth.overload(ensemble.flows, rates, self.raw_solution(), ensemble.engines)

    def _why_unsettled(self) -> str | None:
        """Drop what is not in the steady state. Says why, if what is left will not do."""
        too_short = self._drift or _TOO_SHORT
        if len(self._kept) < _FEWEST_STRETCHES:
            return too_short
        whole, count = self._estimates(self._kept), len(self._kept)
        warm_up = max(self.warm_up, time_scales.observed_warm_up(whole, self.snapshots))
        self._kept = [kept for kept in self._kept if kept.began >= warm_up] or self._kept[-1:]
        if len(self._kept) < _FEWEST_STRETCHES:
            return too_short
        middle = len(self._kept) // 2
        earlier, later = self._kept[:middle], self._kept[middle:]
        self._drift = settling.drift(
            self._estimates(earlier), self._estimates(later), self._tolerance
        )
        if self._drift:
            self._kept = later
            return self._drift
        whole = whole if len(self._kept) == count else self._estimates(self._kept)
        return settling.broken_identity(whole, self._tolerance)

    def _estimates(self, some: list[Stretch], *, with_times: bool = False) -> Estimates:
        """Histograms are large, so they are left out unless asked for, and so are their empty ends."""
        bins = max(each.bins_in_use for each in some) if with_times else 0
        segments = [each.segment._replace(counts=each.segment.counts[..., :bins]) for each in some]
        total = reduce(Segment.plus, segments)
        return Estimates(self.ensemble.layout, total, self.ensemble.last_seen, self.events)


class _Bar:
    """Progress towards an end that is only estimated. It never moves back."""

    def __init__(self, advance: Advance, expected: float) -> None:
        self._advance, self._shown, self._events = advance, 0.0, 0.0
        self.expected = expected

    def advance(self, events_in_each: float) -> None:
        self._events += REPLICATIONS * events_in_each
        share = max(self._shown, min(0.99, self._events / self.expected))
        self._advance(share - self._shown)
        self._shown = share
