"""Exact mean value analysis (Reiser and Lavenberg, 1980) for fixed-rate stations."""

import numpy as np

from sojourn._arrays import Floats, Ints
from sojourn._kernels import lattice
from sojourn._kernels.jit import Kernel
from sojourn._kernels.lanes import LANES, load, spread, store, total, widened
from sojourn._progress import Advance, ignore


def queues_found(
    demands: Floats,
    copies: Floats | float,
    think: Floats,
    population: Ints,
    advance: Advance = ignore,
) -> Floats:
    """The mean queue that an arriving job finds, [class, station].

    By the arrival theorem that is the queue with one job of its class fewer. `demands` is
    [class, station], with `copies` alike of each station, and every class needs a job and some
    demand or think time. Memory holds a few slices of the lattice across the first class, so put
    the largest population first. `advance` is called with each share of the work done.
    """
    steps = demands.size + 10 * len(population)
    walk = lattice.Walk(population, steps)
    own, weighted = widened(demands), widened(demands * copies)
    queues, last = np.zeros((walk.ring, own.shape[1])), walk.points - 1
    arrays = own, weighted, think + weighted.sum(axis=1), population, walk.strides, queues
    walk.run(_recur.sized(steps * last), arrays, advance)
    return queues.take((last - walk.strides) % walk.ring, axis=0)[:, : demands.shape[1]]


@Kernel
def _recur(
    demands: Floats,
    total_demands: Floats,
    quickest: Floats,
    population: Ints,
    strides: Ints,
    queues: Floats,
    first: int,
    length: int,
    slices: int,
) -> None:
    """Runs of points, a slice apart, keeping their queues in a ring. The lattice's ends are left out."""
    (classes, stations), ring = demands.shape, len(queues)
    jobs, rows, rates = np.empty(classes, np.int64), np.empty(classes, np.int64), np.empty(classes)
    last = strides[0] * (population[0] + 1) - 1
    for run in range(slices):
        start = first + run * strides[0]
        stop, start = min(start + length, last), max(start, 1)
        for r in range(classes):
            jobs[r] = start // strides[r] % (population[r] + 1)
        row = start % ring
        for _ in range(start, stop):
            for r in range(classes):
                fewer = row - strides[r] if jobs[r] else row  # with no job, any row will do
                fewer += ring if fewer < 0 else 0
                waits = spread(0.0)
                for k in range(0, stations, LANES):
                    waits = waits + load(total_demands, r, k) * load(queues, fewer, k)
                rows[r], rates[r] = fewer, jobs[r] / (quickest[r] + total(waits))
            for k in range(0, stations, LANES):
                fresh = spread(0.0)
                for r in range(classes):
                    demand = load(demands, r, k)
                    fresh = fresh + spread(rates[r]) * (demand + demand * load(queues, rows[r], k))
                store(queues, row, k, fresh)

            row = row + 1 if row + 1 < ring else 0
            carry = classes - 1
            while jobs[carry] == population[carry]:
                jobs[carry] = 0
                carry -= 1
            jobs[carry] += 1
