"""The jobs at one station, or at one of its replicas, given how many of them are closed.

With k closed jobs, n in all have weight C(n, k) load^(n-k) / (s[1] ... s[n]). These are worked in
logarithms and only ever added, so the far tails keep their relative accuracy.
"""

import math

import numpy as np

from sojourn._arrays import Floats, Ints
from sojourn._methods.plan import check_size
from sojourn._methods.product_form.reduction import Reduction
from sojourn._numerics.sums import log_factorials, running_sums

_CELLS_AT_ONCE = 1_000_000  # 8 MB an array
_SECONDS_PER_CELL = 3e-8  # a rough cost, for estimates only


class OpenJobs:
    """For each of some numbers of closed jobs, in rising order, the distribution of all jobs."""

    def __init__(self, reduction: Reduction, station: int, closed: Ints) -> None:
        self.closed = closed
        self.load = float(reduction.flows.open_load[station] / reduction.replicas[station])
        if not self.load:
            return
        if reduction.flows.is_delay[station]:  # as many servers as can be busy, but for 1e-308
            most = float(closed[-1] + self.load + 40 * math.sqrt(self.load) + 200)
            check_size("summing over the open jobs", 0, 64 * most, "lower the load on the delay")
            speeds = np.arange(1.0, most)
        else:
            speeds = reduction.own_speeds(station)
        self._levels, self._ratio = len(speeds), self.load / speeds[-1]
        self._log_terms = running_sums(np.log(self.load / speeds))
        self._log_closed_factorial = log_factorials(0, int(closed[-1]) + 1)[closed]
        self._log_total = self._log_at_least(0)

    def exactly(self, start: int, stop: int) -> Floats:
        """P(n jobs), [n from start to stop, closed]."""
        if not self.load:
            return np.equal.outer(np.arange(start, stop), self.closed).astype(np.float64)
        return np.exp(self._log_weights(start, stop) - self._log_total)

    def at_least(self, count: int) -> Floats:
        if not self.load:
            return np.asarray(self.closed >= count, dtype=np.float64)
        chance = np.exp(self._log_at_least(count) - self._log_total)
        return np.where(self.closed >= count, 1.0, chance)

    def between(self, low: int, high: float) -> Floats:
        """P(low <= jobs <= high)."""
        if not self.load:
            return np.asarray((low <= self.closed) & (self.closed <= high), dtype=np.float64)
        if high == math.inf:
            return self.at_least(low)
        some, beyond = self.at_least(low), self.at_least(int(high) + 1)
        if (beyond <= some / 2).all():  # then the difference loses no digit
            return some - beyond
        return sum(
            (self.exactly(*span).sum(axis=0) for span in self.spans(low, int(high) + 1)),
            np.zeros_like(some),
        )

    def spans(self, start: int, stop: int) -> list[tuple[int, int]]:
        """A range of job counts, in pieces that fit memory."""
        seconds = (stop - start) * (len(self.closed) + 5) * _SECONDS_PER_CELL
        check_size("summing over the open jobs", seconds, 0, "ask about fewer jobs")
        step = max(1, _CELLS_AT_ONCE // len(self.closed))
        return [(first, min(first + step, stop)) for first in range(start, stop, step)]

    def _log_term(self, jobs: Ints) -> Floats:
        """The log of load^n / (s[1] ... s[n])."""
        head = np.minimum(jobs, self._levels)
        return np.asarray(self._log_terms[head] + (jobs - head) * math.log(self._ratio))

    def _log_weights(self, start: int, stop: int) -> Floats:
        """[jobs, closed]. Each column is short of the factor load^-k, which cancels."""
        jobs, fewest = np.arange(start, stop), max(0, start - int(self.closed[-1]))
        factorials = log_factorials(fewest, stop)
        others = jobs[:, np.newaxis] - self.closed
        of_others = factorials.take(others - fewest, mode="clip")
        choices = factorials[start - fewest :, np.newaxis] - of_others
        weights = choices - self._log_closed_factorial + self._log_term(jobs)[:, np.newaxis]
        return np.where(others >= 0, weights, -np.inf)

    def _log_at_least(self, count: int) -> Floats:
        # From the last speed on, the sum over n >= h of C(n, k) x^(n-h) is finite after all:
        # the sum over i <= k of C(h, i) x^(k-i) / (1-x)^(k-i+1).
        knee, k = max(count, self._levels), np.arange(self.closed[-1] + 1)
        odds = math.log(self._ratio) - math.log1p(-self._ratio)
        with np.errstate(divide="ignore"):
            choices = np.append(0.0, np.log(np.maximum(knee - k[:-1], 0) / k[1:]).cumsum())
        tail = np.logaddexp.accumulate(choices - k * odds) + k * odds - math.log1p(-self._ratio)
        total: Floats = tail[self.closed] + self._log_term(np.array(knee))
        for span in self.spans(max(count, int(self.closed[0])), knee):
            total = np.logaddexp(total, np.logaddexp.reduce(self._log_weights(*span), axis=0))
        return total
