"""Summing the lines, shell by shell and on all cores, with an estimate of each figure's error.

A line has angle 0 for the first chain, and 2 pi m / period for each other. Its sum is about
exp(-q), where q = sum of N_r - |sum of N_r exp(i theta_r)|, so lines are taken in shells of rising q.
Those with opposite angles are conjugates, and only one of each pair is listed.

Where several stations are saturated, the mix of classes ranges widely, and its far ends make the
sums die away more slowly. Near N it is still smooth, so a smooth taper can leave them out.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from sojourn import _progress
from sojourn._arrays import Floats, Ints
from sojourn._methods.plan import DeclinedError, check_size
from sojourn._methods.product_form.integral.contour import Contour, unsettled
from sojourn._methods.product_form.integral.lines import Arcs, Circle, Lines, smooth_step
from sojourn._methods.product_form.integral.tilted import Tilted
from sojourn._methods.product_form.mva import FEWER_CLASSES
from sojourn._workers import one_blas_thread, run_all, workers

TOLERANCE = 1e-10  # relative, a digit beyond the nine promised
DECAY = 34.0  # exp(-34) is 2e-15, about the rounding of a sum
_REFINEMENTS = ((DECAY, 1.0), (42.0, 2.0), (50.0, 5.0))  # (decay, widening) for each try
_FIRST_LEVEL, _LEVEL_GROWTH, _USUAL_LEVEL = 29.0, 1.12, 40.0
"""Of q: the first shell's end, the ratio of each end to the last, and the usual last."""
_SAMPLE = 32  # lines, for a rough mean of their cost
_NEGLIGIBLE_SHELL = 3e-12  # a thirtieth of the tolerance, to leave room for the shells after it
_LEAST_ROUNDING = 1e-13  # a floor on its estimate: some hundreds of units in the last place
_BATCH, _MOST_IN_BATCH = 30_000, 1e6  # numbers in one array, and in one of each station
_BYTES_EACH = 200.0  # a dozen complex working arrays, for each line listed or point summed
_BATCHES_AT_ONCE = 256  # bounds the memory that their results hold
_SECONDS_WORTH_THREADS = 0.01  # well above the cost of handing work over

Reader = Callable[[Lines], tuple[Floats, Floats]]
"""Gives each line's part in some figures, [line, figure], with G first; and its rounding error."""
_WIDER = 1.15  # the taper, over the one that checks it
_WIDE_MIX = 1.6  # a period this many times that of jobs which only think marks a widely ranging mix
_WHOLE_TO = 2.5  # the taper starts where a Gaussian sum is exp(-decay * this / 2): past the decay


class Sums(NamedTuple):
    log_constant: float
    """log G(N), on the scale of the tilted network's height."""
    figures: Floats
    """Each divided by G."""
    errors: Floats
    """Estimates for the watched figures, aliases aside."""


class Budget:
    """Work is counted from the sizes of arrays, never by the clock."""

    def __init__(self, seconds: float, advance: _progress.Advance = _progress.ignore) -> None:
        self._seconds, self._left, self.advance = seconds, seconds, advance

    def spend(self, seconds: float) -> None:
        self._left -= seconds
        if not self._left >= 0:
            raise DeclinedError(
                f"the integral would need more than {self._seconds:,.3g} s to settle; {FEWER_CLASSES}"
            )


def refinements(saddle: Tilted, first: Contour | None) -> Iterator[tuple[Contour, float]]:
    """A contour and a widening of the grid, for one try after another. The first may be known."""
    for decay, widening in _REFINEMENTS:
        yield first if first and decay == DECAY else Contour.through(saddle, decay), widening


def estimate(contour: Contour, circle: Circle) -> float:
    """The seconds that one integral takes."""
    grid, tilted = Grid(contour, 1.0), contour.tilted
    level = _USUAL_LEVEL
    if grid.is_ragged:  # then only the thinking jobs are sure to make the lines die away
        level /= max(float(tilted.thinking.sum() / tilted.population.sum()), 1e-9)
    spread = np.sqrt(np.minimum(level / len(tilted.radii) / tilted.population, 0.5))
    typical = np.random.default_rng(0).normal(0, spread, (_SAMPLE, len(spread)))
    seconds = sum(len(a.line) * circle.cost(float(a.half.mean()))[0] for a in circle.arcs(typical))
    return grid.count(level) * seconds / _SAMPLE


def integrate(
    contour: Contour, widening: float, circle: Circle, read: Reader, sizes: Floats, budget: Budget
) -> Sums:
    """The first figures are watched: `sizes` has what they would be in the tilted network."""
    grid, watched = Grid(contour, widening), len(sizes)

    def add_up(arcs: Arcs, seconds: float) -> tuple[Floats, Floats, float]:
        with np.errstate(all="ignore"):
            parts, rounding = read(Lines(circle, angles, arcs))
            budget.advance(seconds)
            own = weights[:, arcs.line]
            size = own[0] @ np.abs(parts[:, :watched])
            return own @ parts, size, float(np.square(own[0] * rounding).sum())

    totals, variance, done = np.zeros((2, 1)), 0.0, 0
    low, high = -1.0, _FIRST_LEVEL
    with one_blas_thread(), workers(None) as executor:
        while True:
            angles, weights = grid.shell(low, high)
            low, high, done = high, high * _LEVEL_GROWTH, done + len(angles)
            if not len(angles):
                continue
            sums, shell, noise = _add_batches(add_up, _batches(circle, angles, budget), executor)
            totals, variance = totals + sums, variance + noise
            if not np.isfinite(totals).all():
                raise unsettled()
            if done >= grid.size:  # no line is left out
                shell[:] = 0
            # A figure that sums to about 0 is judged by a tenth of its expected size instead.
            scale = np.maximum(np.abs(totals[0, :watched]), sizes * abs(totals[0, 0]) / 10)
            if (shell <= _NEGLIGIBLE_SHELL * scale + 1e-300).all():
                break
    constant = totals[0, 0]
    figures = totals[0] / constant
    rounding = max(math.sqrt(variance) / abs(constant), _LEAST_ROUNDING)
    if rounding > TOLERANCE:  # which no finer grid would mend
        raise unsettled()
    errors = (shell + np.abs(totals[0] - totals[1])[:watched]) / abs(constant)
    errors += rounding * np.maximum(sizes, np.abs(figures[:watched]))
    return Sums(contour.tilted.height + float(np.log(constant)), figures, errors)


def _batches(circle: Circle, angles: Floats, budget: Budget) -> list[tuple[Arcs, float]]:
    """Arcs of like length, few enough to fit the processor's cache, with their estimated seconds."""
    batches, stations = [], len(circle.heads) + 2
    for arcs in circle.arcs(angles):
        order = np.argsort(-arcs.half, kind="stable")
        while len(order):
            seconds, longest = circle.cost(float(arcs.half[order[0]]))
            check_size("the integral", 0, _BYTES_EACH * longest * stations, FEWER_CLASSES)
            count = max(1, int(min(_BATCH, _MOST_IN_BATCH / stations) / longest))
            batch, order = arcs.take(order[:count]), order[count:]
            batches.append((batch, seconds * len(batch.line)))
    budget.spend(sum(seconds for _, seconds in batches))
    return batches


def _add_batches(
    add_up: Callable[[Arcs, float], tuple[Floats, Floats, float]],
    batches: list[tuple[Arcs, float]],
    executor: Executor,
) -> list[Any]:
    """The totals, added in an order that threads do not change."""
    totals: list[Any] = [0.0] * 3
    for start in range(0, len(batches), _BATCHES_AT_ONCE):
        some = batches[start : start + _BATCHES_AT_ONCE]
        if len(some) > 1 and sum(seconds for _, seconds in some) > _SECONDS_WORTH_THREADS:
            results = run_all(executor, add_up, some)
        else:
            results = [add_up(*batch) for batch in some]
        totals = [sum(parts) for parts in zip(totals, *results, strict=True)]
    return totals


class Grid:
    """Which lines to sum, and their weights. `widening` multiplies the part that the taper leaves whole."""

    def __init__(self, contour: Contour, widening: float) -> None:
        self.population, decay = contour.tilted.population, contour.decay
        first, others = self.population[0], self.population[1:]
        periods = np.array(contour.periods, dtype=np.int64)
        variance = first * others / (first + others)
        is_wide = periods > _WIDE_MIX * np.sqrt(2 * decay * variance) + decay
        # The taper blurs the mix over a third of each population, so far ends must stay that clear.
        blur = others / 3 / widening
        slope = 2 * decay / blur
        middle = np.hypot(widening * np.sqrt(_WHOLE_TO * decay / variance), slope)
        self._ends = np.where(is_wide.any(), np.minimum(_WIDER * middle + slope, np.pi), np.pi)
        self.is_ragged = bool((is_wide & (periods > others / 3)).any())
        padding = np.where(self.is_ragged & is_wide & (self._ends < np.pi), blur, 0)
        self.periods: Ints = (periods + padding).astype(np.int64) | 1  # odd, so that lines pair off
        self._tapers = []
        for r, period in enumerate(self.periods.tolist()):
            angles = 2 * np.pi / period * np.arange(int(self._ends[r] / (2 * np.pi) * period) + 1)
            middles = middle[r] * np.array([_WIDER, 1]) if self._ends[r] < np.pi else [np.inf] * 2
            self._tapers.append(
                np.array([smooth_step((angles - at) / slope[r], decay) for at in middles])
            )
        self.size = (math.prod(2 * taper.shape[1] - 1 for taper in self._tapers) + 1) // 2

    def count(self, level: float) -> float:
        """About how many lines have q up to this level."""
        before, others = self.population.cumsum()[:-1], self.population[1:]
        halves = np.sqrt(2 * level * (1 / before + 1 / others))
        round_in = int((halves < self._ends).sum())
        ball: float = (math.pi / 4) ** (round_in / 2) / math.gamma(round_in / 2 + 1)
        return 1 + ball * float(np.prod(np.minimum(halves, self._ends) / np.pi * self.periods)) / 2

    def shell(self, low: float, high: float) -> tuple[Floats, Floats]:
        """The lines with low < q <= high: angles [line, chain], and weights [taper, line]."""
        steps, weights = np.zeros((1, 0), dtype=np.int64), np.ones((2, 1))
        jobs = float(self.population[0])
        resultant, is_origin = np.array([complex(jobs)]), np.ones(1, dtype=bool)
        for count, period, taper in zip(
            self.population[1:].tolist(), self.periods.tolist(), self._tapers, strict=True
        ):
            # A further chain never lowers q, and the law of cosines gives the angles left to it.
            jobs, length, unit = jobs + count, np.abs(resultant), 2 * np.pi / period
            cosine = (max(jobs - high, 0) ** 2 - length**2 - count**2) / (2 * length * count)
            half = np.arccos(np.clip(cosine, -1, 1)) / unit
            start = np.floor(np.angle(resultant) / unit - half).astype(np.int64)
            counts = np.minimum(2 * half + 3, period).astype(np.int64)
            check_size("the integral", 0, _BYTES_EACH * counts.sum(), FEWER_CLASSES)
            row = np.repeat(np.arange(len(counts)), counts)
            step = np.arange(len(row)) + (start - counts.cumsum() + counts)[row]
            step = (step + period // 2) % period - period // 2
            resultant = resultant[row] + count * np.exp(1j * unit * step)
            kept = (jobs - np.abs(resultant) <= high) & (np.abs(step) < taper.shape[1])
            kept &= ~is_origin[row] | (step >= 0)
            row, step, resultant = row[kept], step[kept], resultant[kept]
            steps, is_origin = np.column_stack((steps[row], step)), is_origin[row] & (step == 0)
            weights = weights[:, row] * taper[:, np.abs(step)] / period
        kept = np.flatnonzero(jobs - np.abs(resultant) > low)
        angles = np.column_stack((np.zeros(len(kept)), 2 * np.pi * steps[kept] / self.periods))
        return angles, (weights * np.where(is_origin, 1, 2))[:, kept]  # with their conjugates
