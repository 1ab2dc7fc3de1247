"""The lattice of populations from 0 up to N, laid out flat with the last class fastest."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from sojourn._arrays import Ints
from sojourn._progress import Advance
from sojourn._workers import cores, run_all, workers

_STEPS_PER_CALL = 3e7  # about 30 ms: how long a kernel keeps Ctrl-C and progress waiting
_STEPS_PER_BAND = 4e6  # for each thread; less does not pay for the waiting
_FEWEST_BANDS = 12
_SHORTEST_RUN = 200


def points(population: Ints) -> float:
    """How many lattice points there are; infinity when past counting."""
    return math.prod(float(count + 1) for count in population.tolist())


def strides(population: Ints) -> Ints:
    """For each class, the distance to the point with one job of it fewer."""
    steps = [1]
    for count in population[:0:-1].tolist():
        steps.append(steps[-1] * (count + 1))
    return np.array(steps[::-1])


def totals(population: Ints) -> Ints:
    """The number of jobs at each point."""
    total = np.zeros(1, dtype=np.int64)
    for count in population.tolist():
        total = (total[:, np.newaxis] + np.arange(count + 1)).ravel()
    return total


def spans(start: int, stop: int, steps_per_point: float) -> Iterator[tuple[int, int]]:
    """A range of points, cut into pieces short enough for one call of a kernel."""
    length = max(1, int(_STEPS_PER_CALL / steps_per_point))
    for first in range(start, stop, length):
        yield first, min(first + length, stop)


class Walk:
    """Visits every point after those with a job fewer, on several threads if that pays.

    A *slice* is the points with one population of the first class. Each thread takes its part of
    every slice, a band of slices behind the thread before it, so a ring of two bands holds all that
    is still needed.
    """

    def __init__(self, population: Ints, steps_per_point: float) -> None:
        self.strides, self._slices = strides(population), int(population[0]) + 1
        self._size, self._steps = int(self.strides[0]), steps_per_point
        self.points = self._size * self._slices
        self._threads, self._band = 1, 1
        if self.points * steps_per_point > _FEWEST_BANDS * _STEPS_PER_BAND and len(population) > 1:
            # No part is shorter than a stride, so none looks back further than to the next.
            self._threads = min(cores(), int(population[1]) + 1, self._size // _SHORTEST_RUN) or 1
            self._band = math.ceil(_STEPS_PER_BAND * self._threads / self._size / steps_per_point)
        if self._threads == 1 or self._slices < 2 * self._band:
            self._threads, self._band = 1, 1
        self.ring = self._size * (1 if self._threads == 1 else 2 * self._band)
        """How many points' values must be kept."""

    def run(self, kernel: Callable[..., None], arrays: tuple[Any, ...], advance: Advance) -> None:
        """The kernel takes the arrays, a first point, a length, and how many slices to do that in."""
        if self._threads == 1:
            for start, stop in spans(0, self.points, self._steps):
                kernel(*arrays, start, stop - start, 1)
                advance((stop - start) / self.points)
            return
        kernel(*arrays, 0, 0, 0)  # compiles here, where that can be announced and stopped
        edges = [self._size * part // self._threads for part in range(self._threads + 1)]
        bands = range(0, self._slices, self._band)
        with workers(None) as executor:
            for step in range(len(bands) + self._threads - 1):
                tasks = [
                    (
                        *arrays,
                        bands[step - part] * self._size + low,
                        high - low,
                        min(self._band, self._slices - bands[step - part]),
                    )
                    for part, (low, high) in enumerate(pairwise(edges))
                    if 0 <= step - part < len(bands)
                ]
                run_all(executor, kernel, tasks)
                advance(1 / (len(bands) + self._threads - 1))
