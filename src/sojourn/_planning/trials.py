"""Trying variants of a model against targets, as cheaply as gives a clear verdict."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from sojourn._methods.approximate import method as approximate
from sojourn._methods.ctmc import method as ctmc
from sojourn._methods.plan import LikelyOverloadError, Options
from sojourn._methods.simulation.experiment import FEW_SECONDS
from sojourn._model.figures import is_any_percentile
from sojourn._result.result import Result
from sojourn._result.targets import Target
from sojourn._solve import Request
from sojourn._traffic.flows import Flows
from sojourn._traffic.stability import DeadlockError, OverloadError, check_stable

_WORK = {ctmc.METHOD.name: 0.05, approximate.METHOD.name: 0.05}
"""Nominal seconds for a trial: fixed, so that a search does not depend on the machine."""
_LEAST_WORK = 0.001
_ROUGH_PRECISION = 3  # times that asked for
_ROUGH_EVENTS = FEW_SECONDS // 20
_TO_SETTLE = 4  # times the events, again and again, for a run that looks good but has not settled
_SEARCH_SEEDS = 1_000_000  # added to the user's seed


class Trial(NamedTuple):
    result: Result | None
    """None if there is no steady state."""
    missed: tuple[Target, ...]
    """Those not shown to be met."""
    overload: str = ""
    collapses: bool = False
    """Whether it meets the targets only until a surge."""

    @property
    def is_exact(self) -> bool:
        return self.result is None or self.result.accuracy == "exact"

    @property
    def is_simulated(self) -> bool:
        return self.result is not None and self.result.accuracy == "simulated"

    @property
    def is_settled(self) -> bool:
        return self.result is not None and "unsettled" not in self.result._warnings

    @property
    def is_close(self) -> bool:
        """Whether it misses by no more than noise."""
        result = self.result
        return bool(result and self.missed and all(t.is_close(result) for t in self.missed))

    @property
    def is_promising(self) -> bool:
        """Whether it is not shown to meet the targets, although its figures do."""
        result = self.result
        if not (result and self.missed) or self.collapses:
            return False
        return all(target.allows(target.value(result)) for target in self.missed)

    def excess(self, targets: Sequence[Target]) -> float:
        """Of the target that fares worst, by its figure alone: from -1 to 1, and above 0 if missed."""
        result = self.result
        return max(t.excess(t.value(result)) for t in targets) if result else 1.0


class Trials:
    """A search's simulations share a seed, so variants meet the same jobs: common random numbers.

    The final one has the user's seed. So it is independent of the search, and is what `solve` gives.
    """

    def __init__(self, request: Request, targets: Sequence[Target]) -> None:
        self.targets = targets
        self.request = replace(request.for_targets(targets), suffices=self._suffices)
        self.heeds_surges = False
        """Whether every run is tested for a second regime, and not only the final one."""
        self.work = 0.0
        """Roughly the seconds spent on exact trials, but counted without the clock."""

    def rough(self, flows: Flows, length: float = 1) -> Trial:
        """A simulation ends as soon as the verdict is clear, and soon leaves a close call open."""
        options = self.request.options
        is_end_to_end = all(t.station is None for t in self.targets if is_any_percentile(t.figure))
        options = replace(
            options,
            seed=options.seed + _SEARCH_SEEDS,
            precision=min(0.5, _ROUGH_PRECISION * options.precision),
            most_events=length
            * _ROUGH_EVENTS
            * max(1.0, (Options.precision / options.precision) ** 2),
            wants_times="journeys"
            if options.wants_times and is_end_to_end
            else options.wants_times,
            tests_surge=self.heeds_surges,
            may_approximate=False,
        )
        while True:
            trial = self._run(replace(self.request, options=options, verdict_only=True), flows)
            if trial.is_settled or not trial.is_promising or options.most_events > 2 * FEW_SECONDS:
                return trial
            options = replace(options, most_events=_TO_SETTLE * options.most_events)

    def final(self, flows: Flows) -> Trial:
        """On a fresh seed, with all figures run to the precision."""
        options = replace(self.request.options, may_approximate=False)
        return self._run(replace(self.request, options=options), flows)

    def _suffices(self, result: Result) -> bool:
        """Percentiles are not worth simulating once an exact figure misses its target."""
        known = [target for target in self.targets if not math.isnan(target.value(result))]
        return len(known) == len(self.targets) or not all(t.is_met(result) for t in known)

    def _run(self, request: Request, flows: Flows) -> Trial:
        every = tuple(self.targets)
        try:
            check_stable(flows)
            plan = request.plan(flows)
            result = request.carry_out(flows, plan)
        except (OverloadError, DeadlockError, LikelyOverloadError) as error:
            self.work += _LEAST_WORK / 10
            return Trial(None, every, str(error))
        self.work += _WORK.get(plan.method, _LEAST_WORK + plan.seconds)
        if missed := [target for target in every if not target.is_met(result)]:
            judged = [target for target in missed if not math.isnan(target.value(result))]
            return Trial(result, tuple(judged or missed))
        if "unsettled" in result._warnings:
            return Trial(result, every)
        if "surge" in result._warnings:
            missed = [target for target in every if not target.is_met(result.after_surge)]
        return Trial(result, tuple(missed), collapses=bool(missed))
