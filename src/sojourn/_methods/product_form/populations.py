"""The means at many populations of one class, from the tables of the largest."""

import numpy as np

from sojourn._arrays import Floats, Ints
from sojourn._methods.plan import Calls, Solution
from sojourn._methods.product_form import lattice
from sojourn._methods.product_form.convolution import Convolution, convolving, cost_of_all
from sojourn._methods.product_form.convolution_kernel import Constants, Term
from sojourn._methods.product_form.reduction import Reduction, in_calls


def solutions(reduction: Reduction, largest: Solution, chain: int, populations: Ints) -> Solution:
    """One solution for each population, end to end. `reduction` and `largest` are for the highest."""
    flows = reduction.flows
    throughput, jobs, queued, occupied = (
        np.tile(values, (len(populations), 1))
        for values in (largest.throughput, largest.jobs, largest.queued, largest.occupied)
    )
    part = next(part for part in reduction.subnetworks if chain in part.chains)
    mixes = np.where(part.chains == chain, populations[:, np.newaxis], part.population)
    # For each population, its own point on the lattice, then those with a job of each class fewer.
    points = (mixes @ lattice.strides(part.population))[:, np.newaxis] - np.column_stack(
        (0 * populations, (mixes > 0) * lattice.strides(part.population))
    )
    stretch = np.ones((len(populations), len(jobs[0])))
    if len(part.stations):
        column = np.zeros(len(flows.population), dtype=np.int64)
        column[part.chains] = 1 + np.arange(len(part.chains))
        with convolving(reduction, part, cost_of_all(part)) as tables:
            whole = tables.without([])
            assert whole
            constants = whole.at(points)
            for k, rest in tables.each_left_out():
                station = int(part.stations[k])
                means = _station_means(reduction, tables, k, rest, points, constants)
                entries = np.flatnonzero(flows.station == station)
                stretch[:, entries] = means[0][:, column[flows.chain[entries]]]
                queued[:, station], occupied[:, station] = means[1:, :, 0]
        rates = _over(whole.at(points[:, 1:]), whole.at(points[:, :1]))
        throughput[:, part.chains] = rates * (mixes > 0)
    else:
        throughput[:, part.chains] = mixes / part.think
    changed = np.isin(flows.chain, part.chains) | np.isin(flows.station, part.stations)
    jobs[:, changed] = (throughput[:, flows.chain] * flows.demand * stretch)[:, changed]
    calls = None
    if largest.calls:
        each = [in_calls(flows, *point) for point in zip(throughput, jobs, strict=True)]
        calls = Calls(*np.concatenate(np.array(each), axis=1))
    return Solution(throughput.ravel(), jobs.ravel(), queued.ravel(), occupied.ravel(), calls=calls)


def _over(top: Constants, bottom: Constants) -> Floats:
    shift = np.clip(top.exponent - bottom.exponent, -2000, 2000).astype(np.intc)
    return np.asarray(np.ldexp(top.mantissa / bottom.mantissa, shift))


def _station_means(
    reduction: Reduction,
    tables: Convolution,
    k: int,
    rest: Constants | None,
    points: Ints,
    constants: Constants,
) -> Floats:
    """The means of the three things that `Reduction.by_level` lists, as [3, *points.shape]."""
    convolver, demands, speeds = tables.convolver, tables.demands[k], tables.speeds[k]
    levels, slopes = reduction.by_level(int(tables.part.stations[k]))
    units = np.eye(len(demands), dtype=np.int64)

    def one_more(table: Constants, speed: float) -> Constants:
        return convolver.shifted_sum(
            [Term(d / speed, 0, unit, table) for d, unit in zip(demands, units, strict=True)]
        )

    def weighted(weights: Floats, table: Constants) -> Floats:
        return np.multiply.outer(weights, _over(table.at(points), constants))

    exactly, means = rest or convolver.nothing(), np.zeros((3, *points.shape))
    for level, speed in zip(levels, speeds, strict=False):
        means += weighted(level, exactly)
        exactly = one_more(exactly, speed)
    at_least = convolver.add(exactly, demands, speeds[-1:])
    beyond = convolver.add(one_more(at_least, speeds[-1]), demands, speeds[-1:])
    return means + weighted(levels[-1], at_least) + weighted(slopes, beyond)
