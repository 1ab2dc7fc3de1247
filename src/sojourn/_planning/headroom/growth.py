"""The factor on all loads at which a target breaks."""

import math
from typing import NamedTuple

import numpy as np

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
_SIMULATED, _SIMULATED_EDGE = 0.02, 0.03
_LONGER = 4  # times a rough run, to show the error of those
_CAUTION = 0.7  # of such a run's reach: enough that a final one, with half of it, mostly passes
_MOST_FINAL_RUNS = 2  # once one has met the targets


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
        typical = 1.0 if KNEE.lacks(flows.model) else knee(flows).factor
        self._edge, self._furthest = edge, _FURTHEST * max(1.0, min(typical, 1e6))
        self._tried: dict[float, Trial] = {}
        self._is_simulated = False

    def first_break(self) -> Break | float:
        """Or if the network saturates first, the factor at which it does."""
        if not (ends := self._bracket()):
            return self._edge
        good, bad = ends
        if not good:
            return Break(0.0, self._worst(bad), None)
        if not self._is_simulated:
            from scipy.optimize import brentq

            brentq(self._exact_excess, good, bad, xtol=1e-300, rtol=_EXACT, maxiter=200, disp=False)
        good, bad = self._nearest()
        while self._is_simulated and bad > (1 + _SIMULATED) * good:
            self._try(math.sqrt(good * bad))
            good, bad = self._nearest()
        if not self._tried[bad].result:
            return bad
        if self._is_simulated:
            return self._confirmed(good, bad)
        return Break(self._whole(good, bad), self._worst(bad), self._tried[good].result)

    def _exact_excess(self, factor: float) -> float:
        """Above 0 if a target is missed. It is 0, which ends the search for a root, if it was simulated."""
        trial = self._try(factor)
        size = 0.0 if trial.is_simulated else max(abs(trial.excess(self._trials.targets)), 1e-300)
        return size if trial.missed else -size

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
        """The highest factor at which a final run meets the targets."""
        longer = self._trials.rough(self._at(good), _LONGER)
        factor = min(self._crossing(good, longer, _CAUTION), bad)
        best, too_high = Break(0.0, self._worst(bad), None), math.inf
        step, runs = _SIMULATED / 4, 0
        while factor > _LEAST_SIMULATED * good:
            trial, runs = self._trials.final(self._at(factor)), runs + 1
            aim = self._crossing(factor, trial, 1.5)
            if trial.missed and not trial.collapses:
                too_high, step = factor, 2 * step
                aim = min(aim, factor / (1 + step))
            else:
                whole = self._whole(factor, bad)
                high = max(self._crossing(factor, trial, -1), whole)
                best = best._replace(factor=whole, result=trial.result, interval=(whole, high))
                aim = min(aim, (factor + too_high) / 2)
            if best.result and (aim < (1 + _SIMULATED) * best.factor or runs >= _MOST_FINAL_RUNS):
                break
            factor = aim
        return best

    def _crossing(self, factor: float, trial: Trial, caution: float) -> float:
        """Where the first target would break, were each figure worse by so many times its reach.

        The rough runs meet the same jobs, so they give the shape of each figure's curve well. It is
        shifted to pass through this trial, which is more precise.
        """
        factors = np.array(sorted(self._tried))
        if not (result := trial.result):
            return factor / (1 + _SIMULATED)
        crossings = [min(float(factors[-1]), self._edge)]
        for target in self._trials.targets:
            value, (better, worse) = target.value(result), target.interval(result)
            reach = worse - value if caution > 0 else value - better
            curve = np.maximum.accumulate([self._tried[each].excess([target]) for each in factors])
            curve += target.excess(value + caution * reach) - np.interp(factor, factors, curve)
            below = float(factors[0]) / 2  # if the curve is past the limit all along
            crossings.append(float(np.interp(0, curve, factors, left=below, right=math.inf)))
        return min(crossings)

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
