"""Normalization constants by convolution (Buzen, 1973), from sums of positive terms only.

Let S = sum over classes r of demand[r] * (shift by one job of class r). Adding a station that
works at speed s[j] with j jobs, and at s[c] with more, to a table g is Horner's rule:

    t[c] = g + S t[c] / s[c],    t[j] = g + S t[j+1] / s[j],    and t[1] is the new table.

The constants span thousands of decades, so every lattice point carries its own power of two.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn._arrays import Floats, Ints
from sojourn._methods.product_form import lattice
from sojourn._numerics.jit import Kernel, helper
from sojourn._numerics.lanes import LANES, load, padded, spread, store, widened
from sojourn._progress import Advance, ignore

_ZERO = -(2**60)  # the exponent of a constant that is zero
_NEGLIGIBLE_BITS = 900  # within the 1022 that a normal double can be halved by
_BAND_BITS = 256  # how far the t[j] that share an exponent may lie apart
_WORTH_FACTORING = 20_000  # lattice points
_HALVES = np.append(0.5 ** np.arange(_NEGLIGIBLE_BITS), 0.0)


class Constants(NamedTuple):
    """A table of normalization constants: mantissa * 2**exponent at each lattice point."""

    mantissa: Floats
    exponent: Ints

    def times(self, factors: Floats) -> "Constants":
        mantissa, more = np.frexp(self.mantissa * factors)
        return Constants(mantissa, np.where(mantissa, self.exponent + more, _ZERO))

    def at(self, points: Ints) -> "Constants":
        return Constants(self.mantissa[points], self.exponent[points])

    def logs(self) -> Floats:
        """The natural logarithm of each value."""
        with np.errstate(divide="ignore"):
            logs: Floats = np.log(self.mantissa) + self.exponent * math.log(2)
        return logs


class Term(NamedTuple):
    """factor * 2**exponent * table, moved up by `shift` jobs of each class."""

    factor: float
    exponent: int
    shift: Ints
    table: Constants


class _SpeedBand(NamedTuple):
    """A station's demands, as mantissas and exponents, and a run of its speeds s[j]."""

    demand: Floats
    demand_exponent: NDArray[np.intc]
    slowness: Floats
    """1 / s[j] for all but the highest j, in one row of whole lanes."""
    last_slowness: Floats
    """That of the highest j, by total jobs; the last holds on."""
    width: int
    is_top: bool


class _Walk(NamedTuple):
    """A kernel's way through the lattice, kept from one call to the next."""

    population: Ints
    strides: Ints
    jobs: Ints
    """The point that comes next."""
    ring: Floats
    """A row of partial sums for each point that is still to be looked back at."""


class Convolver:
    """Builds and combines the tables of one lattice. Put the largest population first.

    `steps` is the caller's estimate of all its work, which decides whether to compile;
    `advance` is called with the steps of each piece done. A table's arrays are [lattice point],
    one station's `demands` are [class], and its `speeds` are those with 1, 2, ... jobs.
    """

    def __init__(self, population: Ints, steps: float, advance: Advance = ignore) -> None:
        self.population = population
        self.totals = lattice.totals(population)
        self._strides = lattice.strides(population)
        self._horner = _horner.sized(steps)
        self._steps, self._advance = steps, advance

    @contextmanager
    def stoppable(self) -> Iterator[None]:
        """If the block is left early, other threads stop at their next piece of work."""

        def stop(_steps: float) -> None:
            raise KeyboardInterrupt

        try:
            yield
        except BaseException:
            self._advance = stop
            raise

    def station(self, demands: Floats, speeds: Floats) -> Constants:
        """The table of one station alone. `speeds` may stop short: the last holds on."""
        if len(demands) == 1 or len(self.totals) < _WORTH_FACTORING:
            empty = self.nothing()
            return self._run(empty, empty, demands, 1 / speeds, np.zeros(0), top=True)
        # The classes' D^n / n!, times what turns a delay into this station, by total jobs.
        line = Convolver(self.totals[-1:], 20.0 * self.totals[-1])
        own, delay = line.station(np.ones(1), speeds), line.delay(np.ones(1))
        table = self.delay(demands)
        table = table.times((own.mantissa / delay.mantissa)[self.totals])
        exponent = table.exponent + (own.exponent - delay.exponent)[self.totals]
        return Constants(table.mantissa, np.where(table.mantissa, exponent, _ZERO))

    def delay(self, demands: Floats) -> Constants:
        """The table of an infinite-server station alone."""
        if len(demands) == 1 or len(self.totals) < _WORTH_FACTORING:
            return self.station(demands, np.arange(1.0, self.totals[-1] + 2))
        product = Constants(np.ones(1), np.zeros(1, dtype=np.int64))
        for r in range(len(demands)):
            line = Convolver(self.population[r : r + 1], 20.0 * self.population[r])
            own = line.delay(demands[r : r + 1])
            exponent = np.maximum(np.add.outer(product.exponent, own.exponent).ravel(), _ZERO)
            product = Constants(np.outer(product.mantissa, own.mantissa).ravel(), exponent)
        return product.times(np.ones(1))

    def add(self, table: Constants | None, demands: Floats, speeds: Floats) -> Constants:
        """The table with one station more. None stands for no station at all."""
        if table is None:
            return self.station(demands, speeds)
        above = table
        for low, high in _bands(speeds):
            top = high == len(speeds)
            band = 1 / speeds[low:high]
            above = self._run(table, above, demands, band[-1:], band[:-1], top=top)
        return above

    def add_fixed(self, table: Constants | None, demands: Floats) -> Constants:
        """The table with several fixed-rate stations more, [class, station], in one pass."""
        size = len(self.totals)
        out = Constants(np.empty(size), np.empty(size, dtype=np.int64))
        # With the busiest first no partial sum decays into the slow, subnormal numbers.
        demands = demands[:, np.argsort(-demands.sum(axis=0))]
        largest = demands.max(axis=1)
        exponent = np.where(largest > 0, np.frexp(largest)[1].astype(np.int64), _ZERO)
        scaled = np.ascontiguousarray(np.ldexp(demands.T, -np.frexp(largest)[1]).T)
        walk = self._walk(demands.shape[1])
        steps, g = steps_per_point(*demands.shape), table or self.nothing()
        buzen = _buzen.sized(steps * size + self._steps)
        for start, stop in lattice.spans(0, size, steps):
            buzen(g, out, scaled, exponent, walk, start, stop)
            self._advance(steps_per_point(len(demands), 1) * demands.shape[1] * (stop - start))
        return out

    def add_weighted(
        self, table: Constants | None, demands: Floats, speeds: Floats, weights: Floats
    ) -> Constants:
        """As `add`, counting states with k jobs there weights[k] times. The last weight holds on."""
        g, last = table or self.nothing(), len(weights) - 1
        nowhere, *units = np.eye(len(demands) + 1, len(demands), -1, dtype=np.int64)
        t = self.add(g, demands, speeds[min(last, len(speeds) - 1) :])
        t = self.shifted_sum([Term(weights[last], 0, nowhere, t)])
        for k in reversed(range(last)):
            shares = demands / speeds[min(k, len(speeds) - 1)]
            moved = [Term(share, 0, unit, t) for share, unit in zip(shares, units, strict=True)]
            t = self.shifted_sum([Term(weights[k], 0, nowhere, g), *moved])
        return t

    def shifted_sum(self, terms: Sequence[Term]) -> Constants:
        """The sum of tables, each multiplied by a number and moved up by some jobs."""
        shape = tuple(self.population + 1)
        pieces: list[tuple[tuple[slice, ...], float, int, Constants]] = []
        for factor, exponent, shift, table in terms:
            if factor:
                to = tuple(slice(jobs, None) for jobs in shift)
                origin = tuple(slice(length) for length in self.population + 1 - shift)
                mantissa, more = math.frexp(factor)
                moved = Constants._make(part.reshape(shape)[origin] for part in table)
                pieces.append((to, mantissa, exponent + more, moved))
        total, top = np.zeros(shape), np.full(shape, _ZERO)
        for to, _, exponent, moved in pieces:
            np.maximum(top[to], moved.exponent + exponent, out=top[to])
        for to, mantissa, exponent, moved in pieces:
            scale = _HALVES.take(top[to] - moved.exponent - exponent, mode="clip")
            total[to] += mantissa * moved.mantissa * scale
        total, more_each = np.frexp(total)
        return Constants(total.ravel(), np.where(total, top + more_each, _ZERO).ravel())

    def split(self, one: Constants, rest: Constants | None, population: Ints) -> tuple[Floats, int]:
        """For every m up to a population n, one(m) * rest(n - m): an array times 2**exponent."""
        rest = rest or self.nothing()
        shape = tuple(self.population + 1)
        up = tuple(slice(count + 1) for count in population)
        down = tuple(slice(count, None, -1) for count in population)
        exponent = one.exponent.reshape(shape)[up] + rest.exponent.reshape(shape)[down]
        mantissa = one.mantissa.reshape(shape)[up] * rest.mantissa.reshape(shape)[down]
        top = int(exponent.max())
        exponent -= top
        np.maximum(exponent, -1100, out=exponent)
        with np.errstate(under="ignore"):
            return np.ldexp(mantissa, exponent.astype(np.intc), out=mantissa), top

    def nothing(self) -> Constants:
        """The table of a network with no station."""
        empty = Constants(np.zeros(len(self.totals)), np.full(len(self.totals), _ZERO))
        empty.mantissa[0], empty.exponent[0] = 0.5, 1
        return empty

    def _walk(self, columns: int) -> _Walk:
        ring = np.zeros((self._strides[0], columns))
        return _Walk(self.population, self._strides, np.zeros_like(self.population), ring)

    def _run(
        self,
        g: Constants,
        above: Constants,
        demands: Floats,
        last: Floats,
        lower: Floats,
        *,
        top: bool,
    ) -> Constants:
        size, width = len(self.totals), len(lower) + 1
        out = Constants(np.empty(size), np.empty(size, dtype=np.int64))
        slowness = widened(np.append(lower, 0.0)[np.newaxis])
        band = _SpeedBand(*np.frexp(demands), slowness, last, width, top)
        walk, steps = self._walk(padded(width) + 1), steps_per_point(len(demands), width)
        for start, stop in lattice.spans(0, size, steps):
            self._horner(g, above, out, band, walk, start, stop)
            self._advance(steps * (stop - start))
        return out


def steps_per_point(classes: int, servers: int) -> float:
    """The work of adding a station, at each lattice point."""
    return (classes + 1.0) * (servers + 12)


def _bands(speeds: Floats) -> Iterator[tuple[int, int]]:
    """Runs of j, from the top down, over which the t[j] can share an exponent.

    Term by term t[j] / t[j+1] is a later speed over s[j], which bounds how far they drift.
    """
    falling = speeds[::-1]
    ratios = np.maximum(
        np.maximum.accumulate(falling) / falling, falling / np.minimum.accumulate(falling)
    )
    band = np.cumsum(np.log2(ratios)) // _BAND_BITS
    edges = len(speeds) - np.concatenate(([0], np.flatnonzero(np.diff(band)) + 1, [len(speeds)]))
    return zip(edges[1:].tolist(), edges[:-1].tolist(), strict=True)


@helper
def _half_to(power: int) -> float:
    return _HALVES[min(power, _NEGLIGIBLE_BITS)]  # type: ignore[no-any-return]


@helper
def _next_point(jobs: Ints, population: Ints) -> None:
    carry = len(jobs) - 1
    while carry and jobs[carry] == population[carry]:
        jobs[carry] = 0
        carry -= 1
    jobs[carry] += 1


@Kernel
def _horner(
    g: Constants,
    above: Constants,
    out: Constants,
    band: _SpeedBand,
    walk: _Walk,
    start: int,
    stop: int,
) -> None:
    """One band of Horner's rule, at the points from start to stop.

    A row of the ring holds a point's t[j], lowest j first, on the exponent of the lowest, and then
    the t just above the band: `above`, or in the top band the highest t[j] again.
    """
    demand, demand_exponent, slowness, last, width, is_top = band
    population, strides, jobs, ring = walk
    classes, fresh = len(population), np.zeros_like(slowness)
    weights, rows = np.empty(classes), np.empty(classes, np.int64)
    row = start % len(ring)
    for point in range(start, stop):
        exponent, total = g.exponent[point], 0
        for r in range(classes):
            total += jobs[r]
            if jobs[r] and demand[r]:
                exponent = max(exponent, out.exponent[point - strides[r]] + demand_exponent[r])
        for r in range(classes):
            weights[r], rows[r] = 0.0, row
            if jobs[r] and demand[r]:
                gap = exponent - out.exponent[point - strides[r]] - demand_exponent[r]
                weights[r] = demand[r] * _half_to(gap)
                rows[r] = row - strides[r] + (len(ring) if row < strides[r] else 0)
        for j in range(0, width, LANES):
            shifted = spread(0.0)
            for r in range(classes):
                shifted = shifted + spread(weights[r]) * load(ring, rows[r], j + 1)
            store(fresh, 0, j, shifted)

        own = g.mantissa[point] * _half_to(exponent - g.exponent[point])
        highest = own + fresh[0, width - 1] * last[min(max(total, 1), len(last)) - 1]
        lowest = own + fresh[0, 0] * slowness[0, 0] if width > 1 else highest
        out.mantissa[point], shift = math.frexp(lowest)
        out.exponent[point] = exponent + shift if lowest else _ZERO
        scale = out.mantissa[point] / lowest if lowest else 0.0
        for j in range(0, width - 1, LANES):
            partial_sums = spread(own) + load(fresh, 0, j) * load(slowness, 0, j)
            store(ring, row, j, partial_sums * spread(scale))
        ring[row, width - 1] = ring[row, width] = highest * scale
        if not is_top:
            higher = int(above.exponent[point] - out.exponent[point])
            ring[row, width] = math.ldexp(above.mantissa[point], higher)

        row = row + 1 if row + 1 < len(ring) else 0
        _next_point(jobs, population)


@Kernel
def _buzen(
    g: Constants,
    out: Constants,
    demands: Floats,
    demand_exponent: Ints,
    walk: _Walk,
    start: int,
    stop: int,
) -> None:
    """Buzen's recursion for fixed-rate stations: g[k](n) = g[k-1](n) + sum of D[r,k] g[k](n - 1_r).

    A row of the ring holds a point's g[k]. They share the last one's exponent: where an earlier
    one is negligible beside it, so is all that it goes on to contribute.
    """
    population, strides, jobs, ring = walk
    classes, stations = demands.shape
    fresh = np.zeros(stations)
    row = start % len(ring)
    for point in range(start, stop):
        exponent = g.exponent[point]
        for r in range(classes):
            if jobs[r]:
                exponent = max(exponent, out.exponent[point - strides[r]] + demand_exponent[r])
        for r in range(classes):
            if jobs[r]:
                fewer = row - strides[r]
                weight = _half_to(exponent - out.exponent[point - strides[r]] - demand_exponent[r])
                for k in range(stations):
                    fresh[k] += weight * demands[r, k] * ring[fewer, k]
        total = g.mantissa[point] * _half_to(exponent - g.exponent[point])
        for k in range(stations):
            total += fresh[k]
            fresh[k] = total
        out.mantissa[point], shift = math.frexp(total)
        out.exponent[point] = exponent + shift if total else _ZERO
        scale = out.mantissa[point] / total if total else 0.0
        for k in range(stations):
            ring[row, k] = fresh[k] * scale
            fresh[k] = 0.0
        row = row + 1 if row + 1 < len(ring) else 0
        _next_point(jobs, population)
