"""The factor on all loads at which a target breaks."""

import math
from typing import NamedTuple

from sojourn._arrays import ratio
from sojourn._errors import NoSolutionError
from sojourn._model.edit.variants import grown
from sojourn._planning.headroom.saturating import KNEE, knee
from sojourn._planning.trials import Trial, Trials
from sojourn._progress import Advance
from sojourn._result.result import Result
from sojourn._result.targets import Target
from sojourn._traffic.flows import Flows
from sojourn._words import listed, shown

_FURTHEST = 1000  # times the knee
_LEAST, _LEAST_SIMULATED = 1e-6, 1e-2  # times today's load: any lighter counts as none
_EXACT, _EXACT_EDGE = 1e-9, 1e-6  # how near the search comes to a target's limit, and to saturation
_SIMULATED, _SIMULATED_EDGE = 0.015, 0.03
_BASELINE = 0.07  # over a smaller change of the load, a slope would be mostly noise
_MOST_FINAL_RUNS = 3  # once one has met the targets


class Break(NamedTuple):
    factor: float
    target: Target
    result: Result | None
    """At that factor."""
    interval: tuple[float, float] | None = None


class Growth:
    """`edge` is a factor at which the network is known to be overloaded."""

    def __init__(self, flows: Flows, trials: Trials, edge: float, advance: Advance) -> None:
        self._flows, self._trials, self._advance = flows, trials, advance
        self._edge, self._furthest = (
            edge,
            _FURTHEST * max(1.0, min(1.0 if KNEE.lacks(flows.model) else knee(flows).factor, 1e6)),
        )
        self._tried: dict[float, Trial] = {}
        self._is_simulated = False

    def first_break(self) -> Break | float:
        """Or if the network saturates first, the factor at which it does."""
        from scipy.optimize import brentq

        if not (ends := self._bracket()):
            return self._edge
        good, bad = ends
        if not good:
            return Break(0.0, self._worst(bad), None)
        brentq(self._excess, good, bad, xtol=1e-300, rtol=_EXACT, maxiter=200, disp=False)
        good, bad = self._nearest()
        if not self._tried[bad].result:
            return bad
        if self._is_simulated:
            return self._confirmed(good, bad)
        return Break(self._whole(good, bad), self._worst(bad), self._tried[good].result)

    def _excess(self, factor: float) -> float:
        """Above 0 if a target's figure is past its limit. It is 0 once noise would decide the rest."""
        if factor not in self._tried and self._is_simulated and self._is_narrow():
            return 0.0
        trial = self._try(factor)
        size = max(abs(trial.excess(self._trials.targets)), 1e-300)
        return size if _is_past(trial) else -size

    def _is_narrow(self) -> bool:
        good, bad = self._nearest()
        return bad < (1 + _SIMULATED) * good or (
            self._tried[good].is_close and self._tried[bad].is_close
        )

    def _same_as(self, factor: float) -> Trial | None:
        """With closed classes alone, many factors give the same populations."""
        if self._flows.arrival_rate.any():
            return None
        jobs = self._at(factor).population
        same = (t for other, t in self._tried.items() if (self._at(other).population == jobs).all())
        return next(same, None)

    def _nearest(self) -> tuple[float, float]:
        """The lowest factor tried that is too high, after the highest below it."""
        bad = min((f for f, trial in self._tried.items() if _is_past(trial)), default=math.inf)
        return max((factor for factor in self._tried if factor < bad), default=0.0), bad

    def _bracket(self) -> tuple[float, float] | None:
        """A factor that meets the targets, or else 0, and a higher one that does not."""
        edge, good = self._edge, 0.0
        factor = min(1.0, 0.8 * edge)
        while not _is_past(self._try(factor)):
            good, factor = factor, min(2 * factor, (factor + edge) / 2)
            if edge - good < (_SIMULATED_EDGE if self._is_simulated else _EXACT_EDGE) * good:
                return None
            if factor > self._furthest:
                texts = listed(shown(target.text) for target in self._trials.targets)
                raise NoSolutionError(
                    f"{texts} would still be met with {good:,.0f} times the load, so "
                    "there is no limit to find"
                )
        while not good and factor > (_LEAST_SIMULATED if self._is_simulated else _LEAST):
            if _is_past(self._try(factor / 2)):
                factor /= 2
            else:
                good = factor / 2
        return good, factor

    def _confirmed(self, good: float, bad: float) -> Break:
        """The highest factor at which a final run meets the targets, by Newton's method."""
        targets, worst = self._trials.targets, self._worst(bad)
        near = min((good, bad), key=lambda factor: abs(self._tried[factor].excess(targets)))
        slopes, best = self._slopes(near), Break(0.0, worst, None)
        too_high = min(
            (f for f, trial in self._tried.items() if trial.missed and not trial.is_close),
            default=self._edge,
        )
        factor = max(good / 1.1, min(self._crossing(near, self._tried[near], slopes, 0.5), bad))
        ceiling, step, runs = too_high, _SIMULATED / 3, 0
        while factor > _LEAST_SIMULATED * good:
            trial, runs = self._trials.final(self._at(factor)), runs + 1
            aim = self._crossing(factor, trial, slopes, 1.3)
            if trial.missed and not trial.collapses:
                ceiling, step = factor, 2 * step
                aim = min(max(aim, factor / 1.1), factor / (1 + step))
            else:
                whole = self._whole(factor, too_high)
                high = min(self._crossing(factor, trial, slopes, -1), max(too_high, whole))
                best = Break(whole, worst, trial.result, (whole, max(high, whole)))
                aim = min(aim, (factor + ceiling) / 2)
            is_worth_a_run = aim > (1 + _SIMULATED) * best.factor and runs < _MOST_FINAL_RUNS
            if best.result and not is_worth_a_run:
                break
            factor = aim
        return best

    def _slopes(self, near: float) -> dict[Target, float]:
        """Of each excess that rises, against the load's logarithm, from below.

        Figures rise ever faster with the load, so these are too low, and intervals err on the wide side.
        """
        lighter = [factor for factor in self._tried if near / 1.5 < factor < near / (1 + _BASELINE)]
        self._try(below := max(lighter, default=near / (1 + 2 * _BASELINE)))
        span, here, there = math.log(near / below), self._tried[near], self._tried[below]
        slopes = {t: (here.excess([t]) - there.excess([t])) / span for t in self._trials.targets}
        return {target: slope for target, slope in slopes.items() if slope > 0}

    def _crossing(
        self, factor: float, trial: Trial, slopes: dict[Target, float], caution: float
    ) -> float:
        """Where the first target would break, were each figure worse by so many times its reach."""
        if not (result := trial.result):
            return 0.0
        steps = [1.0]
        for target, slope in slopes.items():
            value, (better, worse) = target.value(result), target.interval(result)
            reach = worse - value if caution > 0 else value - better
            steps.append(-target.excess(value + caution * reach) / slope)
        return factor * math.exp(min(steps))

    def _try(self, factor: float) -> Trial:
        if factor not in self._tried:
            self._tried[factor] = self._same_as(factor) or self._trials.rough(self._at(factor))
            self._is_simulated |= self._tried[factor].is_simulated
            self._advance(1)
        return self._tried[factor]

    def _whole(self, good: float, bad: float) -> float:
        """Where it is the next whole job that breaks a target, the factor that gives those before."""
        jobs = self._at(good).population
        if (
            jobs == self._at(min(bad, 2 * good)).population
        ).all() and self._flows.arrival_rate.any():
            return good
        whole = float(ratio(jobs, self._flows.population, math.inf).min())
        return whole if not self._flows.arrival_rate.any() or whole - good < 1e-8 * good else good

    def _worst(self, factor: float) -> Target:
        trial = self._tried[factor]
        return max(trial.missed, key=lambda target: trial.excess([target]))

    def _at(self, factor: float) -> Flows:
        return self._flows.resized(grown(self._flows.model, factor))


def _is_past(trial: Trial) -> bool:
    """A close call goes by its figures. A run that could not settle is as good as overloaded."""
    return bool(trial.missed) and not (trial.is_promising and trial.is_close)
