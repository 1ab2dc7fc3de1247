"""The integrand along lines z = y exp(i (theta + phi)), on which one angle phi turns every chain.

There each station's f is a power series in exp(i phi), so a matrix product or an FFT evaluates it
on many lines at once. A line need not go right round. It can end

- where the thinking jobs' factor has died away; or
- in smooth windows around the nearest poles. Away from them the contour could be pushed outward
  by some delta, where z^-N is tiny, so the rest of the circle only oscillates and adds nothing.
  That keeps the cost from growing with the jobs at saturated stations.
"""

import math
import threading
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn._arrays import Floats, Ints
from sojourn._methods.product_form.integral.tilted import Tilted

Complexes = NDArray[np.complex128]

LEAST_TERM = 1e-21
"""Smaller terms of a station's head are dropped: a thousand of them are still below rounding."""

_MOST_STEPS = 30  # a guard on the search for a window, which is only a short cut
_LARGEST_MATRIX = 2e6  # complex entries: 32 MB
_NODE_GROWTH = 1.1  # between the lengths of arc in use, so rounding up wastes a tenth at most
# Rough costs on two cores, for estimates only.
_SECONDS_PER_PRODUCT, _SECONDS_PER_BUTTERFLY = 0.1e-9, 0.5e-9
_SECONDS_PER_POINT, _SECONDS_PER_TERM = 8e-9, 9e-9


def smooth_step(beyond: Floats, decay: float) -> Floats:
    """From 1 at -1 to 0 at 1, within exp(-decay), and with a Gaussian's transform."""
    scaled = (math.sqrt(decay) * beyond).tolist()
    return np.fromiter(map(math.erfc, scaled), np.float64, len(scaled)) / 2


def turned(angles: Floats) -> Complexes:
    """exp(i angle) - 1, with all its digits for small angles."""
    return np.asarray(1j * np.sin(angles) - 2 * np.sin(angles / 2) ** 2)


def log1p(values: Complexes) -> Complexes:
    """NumPy's loses the digits of small complex values."""
    near = np.log1p(values.real * (2 + values.real) + values.imag**2) / 2
    size = np.where(np.abs(values) < 0.5, near, np.log(np.abs(1 + values) + 1e-100))
    return np.asarray(size + 1j * np.angle(1 + values))


def _fft_length(least: int) -> int:
    """A length with no prime factor above 5, which transforms quickly, without loading SciPy."""
    return min(odd << (-(-least // odd) - 1).bit_length() for odd in (1, 3, 5, 9, 15, 25, 27, 45))


def _transform_seconds(terms: int, points: int, period: int) -> tuple[float, float]:
    """For one line: by a matrix, and by FFT."""
    by_matrix = terms * points * _SECONDS_PER_PRODUCT
    by_fft = period * (4 + math.log2(period)) * _SECONDS_PER_BUTTERFLY
    return by_matrix if terms * points <= _LARGEST_MATRIX else np.inf, by_fft


class Nodes:
    """The angles phi = 2 pi m / period for m from -half to half, or right round."""

    def __init__(self, period: int, half: int, most_terms: int) -> None:
        self.period, self._most_terms = period, most_terms
        self.steps = np.arange(min(period, 2 * half + 1)) - min(half, period // 2)
        self.angles = self.steps.astype(np.float64) * (2 * math.pi / period)
        self.turned = turned(self.angles)
        self.power = cache(self._power)

    def _power(self, exponent: int) -> Complexes:
        return self._roots(exponent % self.period * self.steps)

    def _roots(self, steps: Ints) -> Complexes:
        if steps.size > self.period:
            return np.asarray(self._roots(np.arange(self.period))[steps % self.period])
        return np.asarray(np.exp(2j * np.pi / self.period * (steps % self.period)))

    @cached_property
    def _matrix(self) -> Complexes:
        rows = min(self._most_terms, int(_LARGEST_MATRIX // len(self.steps)))
        return self._roots(np.outer(np.arange(rows), self.steps))

    def _by_fft(self, terms: int) -> bool:
        by_matrix, by_fft = _transform_seconds(terms, len(self.steps), self.period)
        return by_fft < by_matrix

    def evaluate(self, coefficients: Complexes, first: int, out: Complexes) -> None:
        """`out` [line, node] = the sum over j of coefficients[line, j] exp(i (first + j) phi)."""
        lines, terms = coefficients.shape
        if self._by_fft(terms):
            folded = np.pad(coefficients, ((0, 0), (0, -terms % self.period)))
            folded = folded.reshape(lines, -1, self.period).sum(axis=1)
            out[:] = np.fft.ifft(folded, norm="forward")[:, self.steps]
        else:
            np.matmul(coefficients, self._matrix[:terms], out=out)
        if first:
            out *= self.power(first)

    def project(self, values: Complexes, first: int, terms: int) -> Complexes:
        """[line, j]: the sum over the nodes phi of values[line, node] exp(i (first + j) phi)."""
        if first:
            values = values * self.power(first)
        if not self._by_fft(terms):
            return values @ self._matrix[:terms].T
        circle = np.zeros((len(values), self.period), dtype=np.complex128)
        circle[:, self.steps] = values
        return np.fft.ifft(circle, norm="forward")[:, np.arange(terms) % self.period]


class Arcs(NamedTuple):
    line: Ints
    middle: Floats
    half: Floats
    """Half the length, in phi."""
    are_windows: bool

    def take(self, which: Ints) -> "Arcs":
        return Arcs(self.line[which], self.middle[which], self.half[which], self.are_windows)


class Circle:
    """How to sum along lines for the coefficients of N - j jobs in all, j in `left_out`."""

    def __init__(self, tilted: Tilted, period: int, decay: float, left_out: range) -> None:
        self.tilted, self.period, self.decay = tilted, _fft_length(period), decay
        self.heads = [self._head(k) for k in range(len(tilted.log_load))]
        self._terms = [len(jobs) for jobs in (*self.heads, left_out)]
        self.delta = self._window(int(tilted.population.sum()) - left_out.stop)
        self._nodes = cache(lambda half: Nodes(self.period, half, max(self._terms)))
        self._costs = cache(self._cost)
        self.scratch = threading.local()

    def _head(self, k: int) -> range:
        """The numbers of jobs below a station's depth that count."""
        terms = self.tilted.occupancy[self.tilted.series.cells(k)][:-1]
        kept = np.flatnonzero(terms > LEAST_TERM)
        # One term more, since the jobs at an all but idle station rest on it.
        return range(kept[0], min(kept[-1] + 2, len(terms))) if len(kept) else range(0)

    def _window(self, jobs: int) -> float:
        """The least delta at which the integrand has shrunk by exp(-2 decay), but for near poles."""
        tilted, series = self.tilted, self.tilted.series
        delta = 2 * self.decay / max(jobs - tilted.thinking.sum(), 1)
        for _ in range(_MOST_STEPS):
            if delta > np.pi / 2 or not len(tilted.gap):
                break
            logs = np.log(tilted.occupancy) + delta * series.jobs
            is_far = tilted.gap > 2 * delta
            logs[series.last] -= np.where(is_far, np.log1p(-tilted.queue * math.expm1(delta)), 0)
            growth = np.logaddexp.reduceat(logs, series.first).sum()
            shrunk = delta * jobs - growth - tilted.thinking.sum() * math.expm1(delta)
            if shrunk >= 2 * self.decay:
                return float(delta)
            delta *= 1.01 * 2 * self.decay / max(shrunk, self.decay)  # 1% over, so as to get there
        return np.inf

    def arcs(self, angles: Floats) -> list[Arcs]:
        """The parts of these lines [line, chain] that are to be summed, in groups of one kind.

        A window reaches 2 delta past its poles, to hold a smooth step. One for poles that lie within
        delta of the first is centred delta / 2 after it, and so reaches 2.5 delta either way.
        """
        tilted, delta, phases = self.tilted, self.delta, np.exp(1j * angles)
        thinking = phases @ tilted.thinking
        cosine = (tilted.thinking.sum() - self.decay - 4) / np.abs(thinking)  # e^4 to spare
        plain = np.arccos(np.clip(cosine, -1, 1))
        groups, is_left = [], np.ones(len(angles), dtype=bool)
        if delta < np.pi / 2:
            nearest, poles = self._poles(phases)
            # Poles far apart get a window each, if none would then reach another's.
            is_first = np.diff(poles, prepend=-np.inf) > 3 * delta + 4 * np.pi / self.period
            starts = np.maximum.accumulate(np.where(is_first, poles, -np.inf), axis=1)
            width, count = poles[:, -1] - poles[:, 0], is_first.sum(axis=1)
            apart = (count > 1) & ((poles - starts).max(axis=1) <= delta) & (width < np.pi)
            apart &= 2.5 * delta * count < np.minimum(plain, width / 2 + 2 * delta)
            together = np.flatnonzero(~apart & (width / 2 + 2 * delta < plain))
            line, pole = np.nonzero(is_first & apart[:, np.newaxis])
            is_left[line] = is_left[together] = False
            middles = nearest[line] + poles[line, pole] + delta / 2
            groups.append(Arcs(line, middles, np.full(len(line), 2.5 * delta), True))
            middles, halves = nearest + poles[:, 0] + width / 2, width / 2 + 2 * delta
            groups.append(Arcs(together, middles[together], halves[together], True))
        line = np.flatnonzero(is_left)
        groups.append(Arcs(line, -np.angle(thinking[line]), plain[line], False))
        return [arcs for arcs in groups if len(arcs.line)]

    def _poles(self, phases: Complexes) -> tuple[Floats, Floats]:
        """On each line, the phi of the nearest pole; and from there, in order, of all that are near."""
        tilted = self.tilted
        near = np.flatnonzero(tilted.gap <= max(2 * self.delta, tilted.gap.min()))
        loads = phases @ tilted.shares[near].T
        gaps = tilted.gap[near] - np.log(np.abs(loads))
        nearest = loads[np.arange(len(loads)), gaps.argmin(axis=1)]
        others = np.angle(nearest[:, np.newaxis] * loads.conj())
        return -np.angle(nearest), np.sort(np.where(gaps <= 2 * self.delta, others, 0))

    def _half_steps(self, half: float) -> int:
        """Rounded up to one of a few values, so that lines share their nodes."""
        steps = half * self.period / (2 * np.pi) + 1
        size = math.ceil(math.log(steps, _NODE_GROWTH))
        return min(self.period // 2, math.ceil(_NODE_GROWTH**size))

    def nodes(self, half: float) -> Nodes:
        return self._nodes(self._half_steps(half))

    def cost(self, half: float) -> tuple[float, float]:
        """For one arc: the estimated seconds, and the length of its longest array."""
        return self._costs(min(self.period, 2 * self._half_steps(half) + 1))

    def _cost(self, points: int) -> tuple[float, float]:
        seconds, longest = 0.0, 0
        for terms in self._terms:
            by_matrix, by_fft = _transform_seconds(terms, points, self.period)
            seconds += 2 * min(by_matrix, by_fft) + terms * _SECONDS_PER_TERM
            longest = max(longest, terms, self.period if by_fft < by_matrix else points)
        return seconds + (len(self._terms) + 1) * (points + 10) * _SECONDS_PER_POINT, longest


class Lines:
    """A batch of arcs of lines. Arrays are [line, node], and every factor is 1 where all angles are 0."""

    def __init__(self, circle: Circle, angles: Floats, arcs: Arcs) -> None:
        self.circle, self.tilted = circle, circle.tilted
        self.nodes = circle.nodes(float(arcs.half.max()))
        self.angles = angles[arcs.line] + arcs.middle[:, np.newaxis]
        self.turned = turned(self.angles)
        self._weights = np.full(len(self.nodes.steps), 1 / circle.period)
        if arcs.are_windows and len(self._weights) < circle.period:
            beyond = (np.abs(self.nodes.angles) - self.nodes.angles[-1]) / circle.delta + 1
            self._weights *= smooth_step(beyond, circle.decay)
        self._loads = self.turned @ self.tilted.shares.T
        self.log_loads = log1p(self._loads)
        """[line, station]: log u, less its value at the radii."""
        self._buffers, self._used = vars(circle.scratch), 0

    def blank(self, columns: int | None = None) -> Complexes:
        """Memory that the thread's last batch used: fresh pages cost as much as the arithmetic."""
        shape = len(self.angles), len(self.nodes.steps) if columns is None else columns
        size, key, self._used = math.prod(shape), str(self._used), self._used + 1
        if key not in self._buffers or len(self._buffers[key]) < size:
            self._buffers[key] = np.empty(size * 3 // 2, dtype=np.complex128)
        return np.asarray(self._buffers[key][:size].reshape(shape))

    def thinking(self) -> Complexes:
        """exp(Z.z) / z^N, with the weights of the nodes."""
        tilted = self.tilted
        own = self.turned @ tilted.thinking
        phase = own - 1j * (self.angles @ tilted.population)
        values = np.outer(own + tilted.thinking.sum(), self.nodes.turned, out=self.blank())
        if tilted.thinking.any():
            values += phase[:, np.newaxis]
            np.exp(values, out=values)
        else:
            values += np.exp(phase)[:, np.newaxis]
        values *= self._weights * self.nodes.power(-int(tilted.population.sum()))
        return values

    def head(self, k: int) -> Complexes:
        """[line, j]: the terms of a station's f at phi = 0, for the j in its head."""
        jobs, cells = self.circle.heads[k], self.tilted.series.cells(k)
        terms = self.tilted.occupancy[cells][jobs.start : jobs.stop]
        return np.multiply(powers(self.log_loads[:, k], jobs), terms, out=self.blank(len(jobs)))

    def tail(self, k: int) -> tuple[Complexes, Complexes]:
        """The sum of f's terms from its depth on, and 1 / (1 - u)."""
        series, gap = self.tilted.series, float(self.tilted.gap[k])
        load, spare, depth = math.exp(-gap), -math.expm1(-gap), int(series.depth[k])
        moved = load * self._loads[:, k, np.newaxis]
        pole = np.multiply(-load - moved, self.nodes.turned, out=self.blank())
        pole += spare - moved
        np.reciprocal(pole, out=pole)
        first = np.exp(depth * self.log_loads[:, k, np.newaxis])
        first *= self.tilted.occupancy[series.last[k]] * spare
        tail = np.multiply(first, self.nodes.power(depth), out=self.blank())
        tail *= pole
        return tail, pole

    def factor(self, k: int, head: Complexes, tail: Complexes) -> Complexes:
        """A station's f."""
        if head.shape[1] == 1 and not self.circle.heads[k].start:
            return np.add(tail, head, out=self.blank())
        self.nodes.evaluate(head, self.circle.heads[k].start, values := self.blank())
        values += tail
        return values

    def rounding(self, integrand: Complexes) -> Floats:
        """About how far each line's sum is off. Large phases lose digits, and so does cancellation.

        `integrand` is [line, node]. Each radian of phase costs about a unit in the last place, 2e-16.
        The tens are rules of thumb: the roundings in one value, and how far those of nodes cancel.
        """
        population = self.tilted.population
        at_nodes = 10 + population.sum() * self.nodes.angles[-1] / 10
        spread = at_nodes * np.abs(integrand.view(np.float64)).sum(axis=1)
        whole = np.abs(self.angles) @ population * np.abs(integrand.sum(axis=1))
        return np.asarray(2e-16 * (spread + whole))


def powers(logs: Complexes, exponents: range) -> Complexes:
    """[log, exponent]: exp(exponent log), from two short tables."""
    width = math.isqrt(len(exponents)) + 1
    coarse = np.exp(np.outer(logs, exponents[::width]))[:, :, np.newaxis]
    fine = np.exp(np.outer(logs, np.arange(width)))[:, np.newaxis]
    return np.asarray((coarse * fine).reshape(len(logs), -1)[:, : len(exponents)])
