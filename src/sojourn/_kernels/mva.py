"""Exact mean value analysis (Reiser and Lavenberg, 1980) for fixed-rate stations."""

import numpy as np

from sojourn._arrays import Floats, Ints
from sojourn._kernels import lattice
from sojourn._kernels.jit import Kernel
from sojourn._progress import Advance, ignore


def queues_found(
    demands: Floats, think: Floats, population: Ints, advance: Advance = ignore
) -> Floats:
    """The mean queue that an arriving job finds, [class, station].

    By the arrival theorem that is the queue with one job of its class fewer. `demands` is
    [class, station], and every class needs a job and some demand or think time. Memory holds one
    slice of the lattice across the first class, so put the largest population first.
    `advance` is called with each share of the work done.
    """
    strides = lattice.strides(population)
    last = int(lattice.points(population)) - 1
    queues = np.zeros((strides[0], demands.shape[1]))
    jobs = np.zeros_like(population)
    steps = demands.size + 10 * len(population)
    recur = _recur.sized(steps * last)
    for start, stop in lattice.spans(1, last, steps):
        recur(demands, think, population, strides, jobs, queues, start, stop)
        advance((stop - start) / last)
    return queues.take((last - strides) % len(queues), axis=0)


@Kernel
def _recur(
    demands: Floats,
    think: Floats,
    population: Ints,
    strides: Ints,
    jobs: Ints,
    queues: Floats,
    start: int,
    stop: int,
) -> None:
    """Move `jobs` through the points from start to stop, keeping their queues in a ring."""
    classes, stations = demands.shape
    ring = len(queues)
    fresh = np.zeros(stations)
    row = (start - 1) % ring
    for _ in range(start, stop):
        row = row + 1 if row + 1 < ring else 0
        carry = classes - 1
        while jobs[carry] == population[carry]:
            jobs[carry] = 0
            carry -= 1
        jobs[carry] += 1

        for r in range(classes):
            if jobs[r]:
                fewer = row - strides[r]  # a negative row counts from the end of the ring
                cycle = think[r]
                for k in range(stations):
                    cycle += demands[r, k] * (1.0 + queues[fewer, k])
                throughput = jobs[r] / cycle
                for k in range(stations):
                    fresh[k] += throughput * demands[r, k] * (1.0 + queues[fewer, k])
        for k in range(stations):
            queues[row, k] = fresh[k]
            fresh[k] = 0.0
