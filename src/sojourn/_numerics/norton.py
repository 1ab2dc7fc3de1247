"""Several stations as one load-dependent station, by convolving the weights of one class.

A group of replicas, which jobs pick at random, is the main case. If one replica has weight f(j)
with j closed jobs, m of them have the m-th convolution power g, and the group's speed with k + 1
jobs is m g(k) / g(k + 1) (Norton's theorem). With r the weights of the other m - 1, one replica
holds j of the group's k jobs with probability f(j) r(k - j) / g(k).

Powers are taken by squaring. Weights span thousands of decades, so speeds stand for them, and each
convolution goes window by window, with the weights tilted so that their peak lies in the window.
Speeds that rise and fall can leave a valley that no tilt lifts; from there on totals go one by one.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats
from sojourn._numerics.sums import sums_from_peak

_LEAST_WEIGHT, _LEAST_SUM = 1e-150, 1e-50  # shares of the peak; no product of two underflows
_SECONDS_PER_PRODUCT, _SECONDS_PER_LOG = 1e-10, 5e-9  # rough costs, for estimates only


class _TiltedWeights(NamedTuple):
    """The tilted weights that count, from so many jobs on."""

    first: int
    weights: Floats

    @property
    def jobs(self) -> slice:
        return slice(self.first, self.first + len(self.weights))


class _Window(NamedTuple):
    one: _TiltedWeights
    other: _TiltedWeights
    jobs: slice
    """The totals that it is good for."""
    cells: slice
    """Where those lie in the convolution of the two runs."""
    sums: Floats
    speeds: Floats

    def means(self, values: Floats) -> Floats:
        """For each total, of values given by the first one's jobs."""
        weighted = self.one.weights * np.append(values, 0.0)[self.one.jobs]
        return np.convolve(weighted, self.other.weights)[self.cells] / self.sums

    def share_out(self, chances: Floats, found: Floats) -> None:
        """Add the chances of the first one's jobs, given those of the totals."""
        shares = np.zeros(len(self.one.weights) + len(self.other.weights) - 1)
        shares[self.cells] = chances / self.sums
        found[self.one.jobs] += self.one.weights * np.correlate(shares, self.other.weights)


class _Total(NamedTuple):
    """A window of one total."""

    jobs: slice
    chances: Floats
    """Of the first one's jobs."""
    speeds: Floats

    def means(self, values: Floats) -> Floats:
        return np.atleast_1d(values[: len(self.chances)] @ self.chances)

    def share_out(self, chances: Floats, found: Floats) -> None:
        found[: len(self.chances)] += chances * self.chances


def seconds(speeds: Floats, count: int, jobs: int) -> float:
    """The estimate for `ReplicaGroup.figures`, from a replica's speeds up to the last that differs."""
    if len(speeds) == 1:
        return 1e-7 * jobs
    return (2 * math.log2(count) + 3) * seconds_each(speeds, jobs)


def seconds_each(speeds: Floats, jobs: int) -> float:
    """The estimate for one convolution."""
    falls = (np.diff(speeds) < 0).any()
    return (_SECONDS_PER_LOG if falls else _SECONDS_PER_PRODUCT) * float(jobs) ** 2 + 1e-4


class ReplicaGroup:
    """`speeds[j]` is what j + 1 closed jobs get at one replica, for as many as there can be."""

    def __init__(self, speeds: Floats, count: int) -> None:
        self._speeds, self._count = speeds, count
        self._is_fixed_rate = bool((speeds == speeds[0]).all())
        self._others = self._power(count - 1)

    def figures(self, *by_jobs: Floats) -> list[Floats]:
        """The group's speeds; then, by its jobs, the means of figures given by one replica's jobs.

        At a fixed rate each figure must be linear from one job on.
        """
        if self._is_fixed_rate:  # every way of sharing out the jobs is equally likely
            k, m = np.arange(float(len(self._speeds))), self._count
            empty, some = (m - 1) / (k + m - 1), k / (k + m - 1)
            beyond = some * np.maximum(k - 1, 0) / m
            means = [v[0] * empty + v[1] * some + (v[2] - v[1]) * beyond for v in by_jobs]
            return [m * self._power(m), *means]
        found = np.empty((1 + len(by_jobs), len(self._speeds)))
        for window in _windows(self._speeds, self._others):
            found[:, window.jobs] = [self._count * window.speeds, *map(window.means, by_jobs)]
        return list(found)

    def at_one(self, chances: Floats) -> Floats:
        """The distribution of one replica's closed jobs, from that of the group's."""
        size = len(self._speeds)
        found, padded = np.zeros(size + 1), np.pad(chances, (0, size))
        for window in _windows(self._speeds, self._others):
            window.share_out(padded[window.jobs], found)
        return found[: len(chances)]

    def _power(self, count: int) -> Floats:
        if count == 1:
            return self._speeds
        if self._is_fixed_rate:
            k = np.arange(float(len(self._speeds)))
            return np.asarray(self._speeds * (k + 1) / (k + count))
        half = self._power(count // 2)
        even = together(half, half)
        return together(even, self._speeds) if count % 2 else even


def together(one: Floats, other: Floats) -> Floats:
    """The throughputs of two stations in a ring with 1, 2, ... jobs, from those of each alone.

    Both have the same length, and so has the result.
    """
    return np.concatenate([window.speeds for window in _windows(one, other)])


def marginals(stations: Sequence[Floats], total: Floats) -> list[Floats]:
    """The distribution of the jobs at each station of a ring, from that of the jobs in all.

    `total` and each result are over 0 ... n jobs, and each station is its speeds with 1 ... n. One
    tilt serves, at the mean total, so no speed may fall as jobs are added.
    """
    if (size := len(total)) == 1:
        return [np.ones(1) for _ in stations]
    mean = min(int(total @ np.arange(size)), size - 2)
    tilt = np.sort(np.concatenate(stations))[mean]
    weights = np.zeros((len(stations), size))
    before = [np.eye(1, size)[0]]  # the product of the first 0, 1, ... stations' weights
    for own, speeds in zip(weights, stations, strict=True):
        run = _tilted(speeds, tilt)
        own[run.jobs] = run.weights
        joined = _convolved(before[-1], own)
        before.append(joined / joined.max())
    whole = before.pop()
    after = np.divide(total, whole, out=np.zeros(size), where=whole > 1e-100)[::-1]
    found = []
    for own, earlier in zip(weights[::-1], before[::-1], strict=True):
        chances = own * _convolved(after, earlier)[::-1]
        found.append(chances / chances.sum())
        after = _convolved(after, own)
        after /= after.max()
    return found[::-1]


def _convolved(one: Floats, other: Floats) -> Floats:
    """To as many terms as each has. In long arrays it pays to skip the zeros at the ends."""
    if (size := len(one)) < 200:
        return np.convolve(one, other)[:size]
    (i, j), (k, m) = (np.flatnonzero(each)[[0, -1]] for each in (one, other))
    terms, part = np.zeros(2 * size), np.convolve(one[i : j + 1], other[k : m + 1])
    terms[i + k : i + k + len(part)] = part
    return terms[:size]


def _windows(one: Floats, other: Floats) -> Iterator[_Window | _Total]:
    """Of the convolution of the weights that two lists of speeds stand for."""
    start, tilt = 0, 1 / (1 / one[0] + 1 / other[0])
    while start < len(one):
        runs = _tilted(one, tilt), _tilted(other, tilt)
        shift = runs[0].first + runs[1].first
        sums = np.convolve(runs[0].weights, runs[1].weights)
        sums = sums[start - shift : len(one) + 1 - shift] if start >= shift else sums[:0]
        (faint,) = (sums < _LEAST_SUM).nonzero()
        count = (int(faint[0]) if len(faint) else len(sums)) - 1
        if count < 1:
            yield from _totals(one, other, start)
            return
        speeds = tilt * sums[:count] / sums[1 : count + 1]
        cells = slice(start - shift, start - shift + count)
        yield _Window(*runs, slice(start, start + count), cells, sums[:count], speeds)
        start, tilt = start + count, speeds[-1]


def _totals(one: Floats, other: Floats, start: int) -> Iterator[_Total]:
    first, second = (np.append(0.0, np.log(one[-1] / each).cumsum()) for each in (one, other))

    def weights(total: int) -> tuple[Floats, float]:
        logs = first[: total + 1] + second[total::-1]
        terms = np.exp(logs - logs.max())
        return terms / terms.sum(), float(logs.max() + np.log(terms.sum()))

    chances, log_sum = weights(start)
    for total in range(start, len(one)):
        following, log_next = weights(total + 1)
        yield _Total(slice(total, total + 1), chances, one[-1:] * math.exp(log_sum - log_next))
        chances, log_sum = following, log_next


def _tilted(speeds: Floats, tilt: float) -> _TiltedWeights:
    """tilt^j / (s[1] ... s[j]), as shares of the largest."""
    logs = sums_from_peak(np.log(tilt / speeds))
    (kept,) = (logs > math.log(_LEAST_WEIGHT)).nonzero()
    return _TiltedWeights(int(kept[0]), np.exp(logs[kept[0] : kept[-1] + 1]))
