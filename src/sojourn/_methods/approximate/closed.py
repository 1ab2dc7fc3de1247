"""The closed jobs of one subnetwork, by approximate mean value analysis.

By the arrival theorem, a job that finds j others stays (j + 1) / speed(j + 1) service times (Reiser
and Lavenberg 1980). Two steps are Sojourn's own: estimating the distribution of j from its mean, and
correcting the method by its error on the same network with all classes merged.
"""

from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from sojourn._arrays import Flags, Floats, Ints
from sojourn._methods.approximate.linearizer import FixedPoint, NotConvergedError, schweitzer
from sojourn._methods.product_form import convolution
from sojourn._methods.product_form.reduction import Reduction, Subnetwork
from sojourn._numerics.sums import log_factorials

_ROUNDS = 2  # of Linearizer at first; each later solution adds one
_MOST_JOBS = 200_000  # past this, rounding swamps what one job changes
_MOST_CELLS = 150_000  # stations times classes squared: past this, Schweitzer's is near as good
_MERGING_SECONDS = 0.3  # keeps the exact solution, which is only a correction, brief
_MOST_NARROWED = 2000  # jobs; the work grows as their square
_EXACT_TAIL = 40  # lengths past the servers that are listed one by one
_TAIL_GROWTH = 1.06  # of the lengths after those: forty points to a decade

_STEP = 0.4  # in standard deviations, so that neighbouring tilts overlap well
_EDGE = 1e-5  # jobs: how near to empty and to full a curve goes
_TINY = 1e-150  # keeps the log of a wait of 0 finite
_SPACING = 200.0  # between one queue's logs and the next one's

Shapes = dict[int, Floats]
"""For each pool, the log constants of the rest of the network, by its number of jobs."""


def is_refined(part: Subnetwork) -> bool:
    """Whether Linearizer is used, rather than Schweitzer's method alone."""
    small = len(part.stations) * len(part.chains) ** 2 <= _MOST_CELLS
    return bool(small and part.population.sum() <= _MOST_JOBS)


def cost(part: Subnetwork) -> tuple[float, float]:
    """Rough seconds and bytes, for some fifty Newton steps and the pools' curves."""
    classes, depth = float(len(part.chains)), float(part.depth.max(initial=1))
    copies = classes + 1 if is_refined(part) else 1
    cells, points = copies * classes * len(part.stations), (part.depth > 1).sum() * (depth + 200)
    step = cells * (2e-7 + 2e-10 * classes) + 3e-11 * copies * classes**3
    seconds = 50 * step + 5e-8 * points * _steps_needed(depth)
    return seconds, 200 * cells + 24 * classes**2 + 80 * points


class ClosedJobs:
    """Arrays are [chain, station]."""

    def __init__(self, reduction: Reduction, part: Subnetwork) -> None:
        self.reduction, self.part, self._shapes = reduction, part, Shapes()
        self._rounds = _ROUNDS if is_refined(part) else 0
        self._offset = np.zeros(len(part.stations))
        self.unsettled = False
        """Whether some refinement did not converge, and was left out."""
        self._point = point = self._start(part, Congestion(reduction, part, {}, 1))
        if part.depth.max() > 1:
            self._point = point = self._refined(point, self._rounds)
        one_class = _merged(part, part.population * point.rates[0])
        if exact := _solved_exactly(reduction, one_class):
            shapes, correction = exact
            self._shapes = {
                k: shapes[k] + _narrowing(part.population, point.shares[0, :, k]) for k in shapes
            }
            if shapes:
                shaped = Congestion(reduction, part, self._shapes, 1)
                self._point = self._changed(point, congestion=shaped)
            # What the method gets wrong with the classes merged, it mostly gets wrong here too.
            estimate = self._start(one_class, Congestion(reduction, part, shapes, 1))
            self._offset = correction - self._refined(estimate, self._rounds).problem.correction[0]

    def congestion(self, scale: Floats) -> Floats:
        """What each chain meets, if its waits over a cycle are `scale` times that."""
        self._point = self._refined(self._point.changed(scale=scale), self._rounds)
        self._rounds = min(1, self._rounds)  # later calls start close to their answer
        full = self._point.full()
        corrected = self._changed(full, correction=full.problem.correction + self._offset)
        return np.asarray(corrected.met[0])

    @cached_property
    def steady(self) -> "Congestion":
        """What open jobs meet."""
        return Congestion(self.reduction, self.part, self._shapes, 0)

    def _start(self, part: Subnetwork, congestion: "Congestion") -> FixedPoint:
        least = part.demands * self.reduction.flows.least_stretch[part.stations]
        population = part.population.astype(np.float64)
        return schweitzer(least, part.think, congestion, part.demands, population)

    def _refined(self, point: FixedPoint, rounds: int) -> FixedPoint:
        try:
            for _ in range(rounds):
                point = point.refined()
        except NotConvergedError:
            self.unsettled, self._rounds = True, 0
        return point

    def _changed(self, point: FixedPoint, **changes: object) -> FixedPoint:
        try:
            return point.changed(**changes)
        except NotConvergedError:
            self.unsettled = True
            return point


class Congestion:
    """The wait at each station of a subnetwork, in service times, by the mean closed jobs found.

    At one server the mean is all that matters. At a pool the whole distribution does: it is given
    the shape that it has in `shapes`, or else in an open queue. `absent` is 1 for what a closed job
    finds, and 0 for the steady state.
    """

    def __init__(self, reduction: Reduction, part: Subnetwork, shapes: Shapes, absent: int) -> None:
        self._most = reduction.closed_jobs[part.stations] - absent
        least = reduction.flows.least_stretch[part.stations]
        self._slope = 1 / reduction.fixed_speeds(part.stations)
        self._alone = np.maximum(self._slope - least, 0)
        self.pools = np.flatnonzero((part.depth > 1) & (self._most > 0))
        if not len(self.pools):
            return
        points = [_points(int(part.depth[k]), int(self._most[k])) for k in self.pools]
        size = (len(points), max(map(len, points)))
        self._lengths, self._logs, waits = np.ones(size), np.full(size, -np.inf), np.zeros(size)
        top = np.zeros(len(points))
        for row, (k, jobs) in enumerate(zip(self.pools.tolist(), points, strict=True)):
            speeds, cells = reduction.speeds(part.stations[k]), (row, slice(len(jobs)))
            head, top[row] = np.minimum(jobs, len(speeds)), speeds[-1]
            logs = np.append(0, np.log(speeds[-1] / speeds).cumsum())[head]
            logs += np.log(np.gradient(jobs))  # a sparse point stands for the lengths around it
            if k in shapes:
                logs += shapes[k][len(shapes[k]) - 1 - absent - jobs]
            self._lengths[cells], self._logs[cells] = jobs, logs
            waits[cells] = np.maximum((jobs + 1) / speeds.take(jobs, mode="clip") - least[k], 0)
        self._depth = part.depth[self.pools]
        self._curves = _Curves(self._lengths, self._logs, waits, self._depth, 1 / top)

    def __call__(self, found: Floats) -> tuple[Floats, Floats]:
        """The wait and its derivative. All three are [..., station]."""
        wait = self._alone + found * self._slope
        rise = np.broadcast_to(self._slope, found.shape).copy()
        if len(self.pools):
            wait[..., self.pools], rise[..., self.pools] = self._curves(found[..., self.pools])
        return wait, rise

    def occupied(self, jobs: Floats) -> Floats:
        """For each pool, the probability of some closed job, given their mean number."""
        some = np.minimum(self._lengths, 1)
        curves = _Curves(self._lengths, self._logs, some, self._depth, np.zeros(len(some)))
        return np.minimum(curves(jobs[self.pools])[0], np.minimum(jobs[self.pools], 1))


def _merged(part: Subnetwork, throughput: Floats) -> Subnetwork:
    """The subnetwork with all its classes made one, weighted by throughput."""
    count, weights = len(part.stations), throughput / throughput.sum()
    return replace(
        part,
        chains=part.chains[:1],
        population=part.population.sum(keepdims=True),
        think=np.array([weights @ part.think]),
        cell=(np.zeros(count, dtype=np.int64), np.arange(count)),
        pair_demand=weights @ part.demands,
    )


def _solved_exactly(reduction: Reduction, one_class: Subnetwork) -> tuple[Shapes, Floats] | None:
    """The pools' shapes, and the jobs found at each station beyond what Schweitzer has found there.

    None if that is not cheap. The jobs are then so many that each pool is much like an open queue.
    """
    work = convolution.cost_of_all(one_class)
    if work.seconds > _MERGING_SECONDS:
        return None
    shapes, correction, jobs = {}, np.zeros(len(one_class.stations)), one_class.population
    with convolution.convolving(reduction, one_class, work) as tables:
        for k, rest in tables.each_left_out():
            own = tables.alone(k)
            found, present = (
                tables.joint(own, rest, n) @ np.arange(n[0] + 1) for n in (jobs - 1, jobs)
            )
            correction[k] = found - present * (1 - 1 / jobs[0])
            if rest and one_class.depth[k] > 1:
                shapes[k] = rest.logs()
    return shapes, correction


def _narrowing(population: Ints, shares: Floats) -> Floats:
    """What to add to a shape, since classes that differ vary less together than one class would.

    It is the log ratio of the two distributions that would hold if each job came and went alone,
    there for its class's share of the time, or for the mean share.
    """
    total = int(population.sum())
    mean = float(population @ shares) / total
    if total > _MOST_NARROWED or len(population) == 1:
        return np.zeros(total + 1)
    apart = reduce(np.convolve, map(_binomial, population.tolist(), shares.tolist()))
    together = _binomial(total, mean)
    known = np.flatnonzero(np.minimum(apart, together) > 1e-250)
    return np.interp(np.arange(total, -1, -1), known, np.log(apart[known] / together[known]))


def _binomial(count: int, share: float) -> Floats:
    share, factorials = min(max(share, 1e-200), 1 - 1e-9), log_factorials(0, count + 1)
    jobs = np.arange(count + 1)
    odds = jobs * np.log(share) + jobs[::-1] * np.log1p(-share)
    return np.asarray(np.exp(factorials[-1] - factorials - factorials[::-1] + odds))


def _points(depth: int, most: int) -> Ints:
    """Every queue length up to a little past the servers, then ever sparser ones."""
    steps = np.arange(np.log(most + 1) / np.log(_TAIL_GROWTH))
    tail = depth + np.rint(_EXACT_TAIL * _TAIL_GROWTH**steps).astype(np.int64)
    return np.unique(np.minimum(np.append(np.arange(depth + _EXACT_TAIL), tail), most))


def _steps_needed(depth: float) -> float:
    """About how many tilts a queue of this many servers takes."""
    return float(80 + 2 * depth**0.5 / _STEP)


class _Curves:
    """For each of several queues, the mean of some function of its length, by the mean length.

    A distribution of the right shape is tilted exponentially, by t**n, until it has that mean. Doing
    so for a range of t once gives a curve, which is a cubic Hermite spline in the logs.

    `lengths`, `logs` and `values` are [queue, point]. `lengths` rise from 0, and have the weights
    `exp(logs)`; rows are padded with weight 0. From `depth` on, `values` must rise by `slope` a job.
    """

    def __init__(
        self, lengths: Floats, logs: Floats, values: Floats, depth: Ints, slope: Floats
    ) -> None:
        mean, value, rise = np.array(_march(lengths, logs, values, depth)).transpose(1, 2, 0)
        fresh = np.diff(np.maximum.accumulate(mean, axis=1), prepend=0) > 1e-9 * mean
        counts = fresh.sum(axis=1)
        self._last = np.cumsum(counts) - 1
        self._first = self._last - counts + 1
        self._offset = _SPACING * np.arange(len(counts))
        mean, value, rise = mean[fresh], value[fresh] + _TINY, rise[fresh]
        self._lowest, self._highest, self._slope = mean[self._first], mean[self._last], slope
        self._x = np.log(mean) + np.repeat(self._offset, counts)
        self._y, self._dy = np.log(value), rise * mean / value

    def __call__(self, mean: Floats) -> tuple[Floats, Floats]:
        """The values at these means, [..., queue], and their derivatives."""
        inside = np.clip(mean, self._lowest, self._highest)
        x = np.log(inside) + self._offset
        low = np.clip(self._x.searchsorted(x) - 1, self._first, self._last - 1)
        width = self._x[low + 1] - self._x[low]
        t, chord = (x - self._x[low]) / width, (self._y[low + 1] - self._y[low]) / width
        left, right = self._dy[low] - chord, self._dy[low + 1] - chord
        value = np.exp(self._y[low] + width * t * (chord + (1 - t) * ((1 - t) * left - t * right)))
        rise = (chord + (1 - t) * (1 - 3 * t) * left - t * (2 - 3 * t) * right) * value / inside
        beyond = np.maximum(mean - self._highest, 0)
        rise = np.where(beyond > 0, self._slope, rise * (mean >= inside))
        return value + beyond * self._slope, rise


def _march(lengths: Floats, logs: Floats, values: Floats, depth: Ints) -> list[Floats]:
    """Mean, value and derivative [3, queue] at each tilt, from near empty to full or past the depth."""
    longest = np.where(logs > -np.inf, lengths, 0).max(axis=1)
    shallow = lengths < depth[:, np.newaxis]
    tilt = ((logs[:, :1] - logs[:, 1:]) / lengths[:, 1:]).min(axis=1) + np.log(_EDGE)
    step, reach = np.zeros(len(tilt)), np.full(len(tilt), np.inf)
    going, rows = np.ones(len(tilt), dtype=bool), [np.zeros((3, len(tilt)))]
    for _ in range(int(20 * _steps_needed(float(lengths.shape[1])))):
        weights = logs + (tilt + step)[:, np.newaxis] * lengths
        weights = np.exp(np.maximum(weights - weights.max(axis=1, keepdims=True), -700))
        weights /= weights.sum(axis=1, keepdims=True)
        mean = _dot(weights, lengths)
        spread = lengths - mean[:, np.newaxis]
        variance = _dot(weights * spread, spread)
        row = np.array([mean, _dot(weights, values), _dot(weights * spread, values) / variance])

        kept = going & (mean <= reach)  # a step that leaps to a second peak is tried again, shorter
        rows.append(np.where(kept, row, rows[-1]))
        tilt = np.where(kept, tilt + step, tilt)
        step = np.where(kept, np.minimum(1, _STEP / np.sqrt(variance)), step / 4)
        reach = np.where(kept, mean + 4 * step * variance, reach)
        going &= ~(kept & ((mean > longest - _EDGE) | (_dot(weights, shallow) < 1e-13)))
        if not going.any():
            break
    return rows[1:]


def _dot(one: Floats, other: Floats | Flags) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", one, other))
