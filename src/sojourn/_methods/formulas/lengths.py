"""A distribution of the number of jobs, which may reach to a billion or have no end."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats
from sojourn._methods.product_form.marginals import LONGEST_LIST, SMALLEST_TAIL, Marginal


@dataclass(frozen=True)
class GeometricRun:
    """`count` probabilities in geometric progression, which add up to `mass`."""

    count: float = 0
    log_ratio: float = 0.0
    mass: float = 0.0

    def share(self, start: float, stop: float) -> float:
        """The sum of the terms from number `start` (the first is 0) to just before `stop`."""
        start, stop = max(start, 0), min(stop, self.count)
        if stop <= start:
            return 0.0
        fall = abs(self.log_ratio)
        skipped = self.count - stop if self.log_ratio > 0 else start
        part = _sum(stop - start, fall) / _sum(self.count, fall)
        return self.mass * math.exp(-fall * skipped) * part

    def mean(self) -> float:
        """Of the number of the term."""
        fall, count = abs(self.log_ratio), self.count
        if count * fall > 1:
            cut = count * _odds(count * fall) if count < math.inf else 0.0
            from_largest = _odds(fall) - cut
        else:  # the poles of those two terms cancel
            from_largest = _odds_less_pole(fall) - count * _odds_less_pole(count * fall)
        return count - 1 - from_largest if self.log_ratio > 0 else from_largest


def _sum(count: float, fall: float) -> float:
    """1 + e^-fall + e^-2 fall + ..., to so many terms."""
    return math.expm1(-fall * count) / math.expm1(-fall) if fall else count


def _odds(y: float) -> float:
    """1 / (e^y - 1)."""
    return -math.exp(-y) / math.expm1(-y)


def _odds_less_pole(y: float) -> float:
    """1 / (e^y - 1) - 1 / y, by Bernoulli's series where y is small."""
    if y > 0.1:
        return _odds(y) - 1 / y
    return -1 / 2 + y / 12 - y**3 / 720 + y**5 / 30240 - y**7 / 1209600


class Lengths(NamedTuple):
    """The probabilities of `first` jobs and more, one by one and then as a run."""

    first: int
    head: Floats
    run: GeometricRun = GeometricRun()
    has_end: bool = False
    """Whether the jobs are limited."""

    @classmethod
    def of(cls, first: int, logs: Floats, count: float, log_ratio: float) -> "Lengths":
        """From the logs of weights, after which come `count` more, each in a ratio to the last."""
        if not count:
            weights = np.exp(logs - logs.max())
            return cls(first, weights / weights.sum(), has_end=True)
        logs = logs - (logs[-1] + log_ratio * (count if log_ratio > 0 else 1))
        top = max(float(logs.max()), 0.0)
        weights, mass = np.exp(logs - top), math.exp(-top) * _sum(count, abs(log_ratio))
        total = float(weights.sum()) + mass
        return cls(
            first, weights / total, GeometricRun(count, log_ratio, mass / total), count < math.inf
        )

    @property
    def _run_start(self) -> int:
        return self.first + len(self.head)

    def between(self, low: float, high: float = math.inf) -> float:
        """P(low <= jobs <= high)."""
        start, stop = (int(min(max(n - self.first, 0), len(self.head))) for n in (low, high + 1))
        in_run = self.run.share(low - self._run_start, high + 1 - self._run_start)
        return float(self.head[start:stop].sum()) + in_run

    def mean_beyond(self, level: int) -> float:
        """The mean of max(jobs - level, 0), for a level that is not inside the run."""
        excess = np.maximum(np.arange(self.first, self._run_start) - level, 0)
        in_run = self.run.mass and self.run.mass * (self._run_start - level + self.run.mean())
        return float(self.head @ excess) + in_run

    def listed(self) -> Marginal:
        """From no jobs to the most that can be, or else to where the rest is negligible."""
        start, run = min(self._run_start, LONGEST_LIST), self.run
        terms = min(run.count, LONGEST_LIST - start)
        if not self.has_end and terms:
            terms = min(terms, math.ceil(math.log(SMALLEST_TAIL) / run.log_ratio))
        chances = np.zeros(start + int(terms))
        chances[self.first : start] = self.head[: max(0, start - self.first)]
        if terms:
            largest = run.count - 1 if run.log_ratio > 0 else 0
            falling = np.exp(run.log_ratio * (np.arange(terms) - largest))
            chances[start:] = run.share(largest, largest + 1) * falling
        if not self.has_end:
            tails = np.append(chances, self.between(len(chances)))[::-1].cumsum()
            chances = chances[: (tails > SMALLEST_TAIL).sum()]
        return Marginal(chances, self.between(len(chances)))
