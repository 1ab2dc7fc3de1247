"""Exact mean value analysis (Reiser and Lavenberg, 1980) for closed classes at fixed-rate stations.

At each population n, with demands D, think times Z and mean queues Q:

    R[r,k] = D[r,k] (1 + Q[k](n - 1_r)),   X[r] = n[r] / (Z[r] + sum of R[r,k]),
    Q[k](n) = sum of X[r] R[r,k].
"""

from functools import partial

import numpy as np

from sojourn import _progress
from sojourn._arrays import Floats, Ints, sum_by
from sojourn._methods.plan import DeclinedError, Plan, check_size
from sojourn._methods.product_form import lattice
from sojourn._methods.product_form.reduction import ClosedMeans, Reduction, Subnetwork
from sojourn._numerics.jit import Kernel
from sojourn._numerics.lanes import LANES, load, spread, store, total, widened
from sojourn._progress import Advance
from sojourn._words import listed, shown

FEWER_CLASSES = "the work is the product of the populations, so merge classes that are alike"
_WORTH_MERGING = 1000  # lattice points, for solving identical stations once


def plan(reduction: Reduction) -> Plan:
    if names := pools(reduction):
        raise DeclinedError(
            f"mean value analysis is numerically unstable at multi-server and load-dependent "
            f"stations, here {listed(map(shown, names))}; method convolution is exact and stable"
        )
    reduction = reduction.unmerged
    seconds, memory = reduction.seconds, 0.0
    for part in reduction.subnetworks:
        classes, stations = len(part.chains), len(part.stations)
        seconds += part.points * classes * (8 + 0.5 * stations) * 1e-9
        memory = max(memory, 8.0 * stations * part.points / (int(part.population[0]) + 1))
    check_size("exact mean value analysis", seconds, memory, FEWER_CLASSES)
    return Plan("mva", seconds, partial(reduction.solve, partial(_solve, reduction)))


def pools(reduction: Reduction) -> list[str]:
    """The stations at which the speed that closed jobs get depends on their number."""
    stations = reduction.flows.model.stations
    return [
        stations[k].name
        for part in reduction.unmerged.subnetworks
        for k in part.stations[part.depth > 1].tolist()
    ]


def _solve(reduction: Reduction, part: Subnetwork) -> ClosedMeans:
    replicas = reduction.replicas[part.stations].astype(np.float64)
    demands = part.demands / (reduction.fixed_speeds(part.stations) * replicas)
    with _progress.task("Mean value analysis", 1) as advance:
        if part.points < _WORTH_MERGING:
            found = _queues_found(demands, replicas, part.think, part.population, advance)
        else:
            distinct, kind = np.unique(demands, axis=1, return_inverse=True)
            copies = sum_by(kind.ravel(), replicas, 1)
            found = _queues_found(distinct, copies, part.think, part.population, advance)
            found = found[:, kind.ravel()]
    # The last step of the recursion keeps serving and waiting apart, for one replica of each station.
    throughput = part.population / (part.think + (replicas * demands * (1 + found)).sum(axis=1))
    serving = throughput[:, np.newaxis] * demands
    waiting = serving * found
    occupancy = np.empty(2 * len(part.stations))
    occupancy[1::2] = serving.sum(axis=0)
    occupancy[::2] = 1 - occupancy[1::2]
    return ClosedMeans(throughput, replicas * (serving + waiting), occupancy, waiting.sum(axis=0))


def _queues_found(
    demands: Floats, copies: Floats, think: Floats, population: Ints, advance: Advance
) -> Floats:
    """The mean queue that an arriving job finds, [class, station].

    By the arrival theorem that is the queue with one job of its class fewer. `demands` is
    [class, station], with `copies` alike of each station, and every class needs a job and some
    demand or think time. Memory holds one slice of the lattice across the first class, so put
    the largest population first. `advance` is called with each share of the work done.
    """
    steps = demands.size + 10 * len(population)
    own, weighted = widened(demands), widened(demands * copies)
    strides, points = lattice.strides(population), int(lattice.points(population))
    recur, quickest = _recur.sized(steps * points), think + weighted.sum(axis=1)
    queues = np.zeros((strides[0], own.shape[1]))
    for start, stop in lattice.spans(1, points - 1, steps):
        recur(own, weighted, quickest, population, strides, queues, start, stop)
        advance((stop - start) / points)
    # The last point is left out, so its row still holds the one a slice before.
    rows: Ints = -1 - strides % strides[0]
    return queues[rows, : demands.shape[1]]


@Kernel
def _recur(
    demands: Floats,
    total_demands: Floats,
    quickest: Floats,
    population: Ints,
    strides: Ints,
    queues: Floats,
    start: int,
    stop: int,
) -> None:
    """The mean queues at the points from start to stop. Each overwrites the one a slice before.

    Both demands are [class, station], `queues` is [point in a slice, station], and the rest [class].
    """
    classes, stations = demands.shape
    jobs, rows, rates = np.empty(classes, np.int64), np.empty(classes, np.int64), np.empty(classes)
    for r in range(classes):
        jobs[r] = start // strides[r] % (population[r] + 1)
    row = start % len(queues)
    for _ in range(start, stop):
        for r in range(classes):
            fewer = row - strides[r] if r and jobs[r] else row  # with no job, any row will do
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

        row = row + 1 if row + 1 < len(queues) else 0
        carry = classes - 1
        while jobs[carry] == population[carry]:
            jobs[carry] = 0
            carry -= 1
        jobs[carry] += 1
