"""Queue-length distributions and normalization constants."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Flags, Floats
from sojourn._methods.plan import check_size
from sojourn._methods.product_form.convolution import convolving, cost_of_all, cost_of_one_pass
from sojourn._methods.product_form.convolution_kernel import Constants
from sojourn._methods.product_form.integral import distributions
from sojourn._methods.product_form.integral.means import Integrator
from sojourn._methods.product_form.integral.method import instead_of_convolution
from sojourn._methods.product_form.integral.quadrature import Budget
from sojourn._methods.product_form.mva import FEWER_CLASSES
from sojourn._methods.product_form.open_jobs import OpenJobs
from sojourn._methods.product_form.reduction import Reduction, Subnetwork

SMALLEST_TAIL = 1e-12  # where an endless list is cut: well past the nine digits promised
LONGEST_LIST = 1_000_000  # 8 MB


class Marginal(NamedTuple):
    probabilities: Floats
    tail: float


def marginal(reduction: Reduction, station: int, method: str = "auto") -> Marginal:
    """The distribution of the jobs at a station, which the reduction must watch."""
    part = next((part for part in reduction.subnetworks if station in part.stations), None)
    if not part:
        return _with_open_jobs(reduction, station, np.ones(1))
    k = int(part.stations.searchsorted(station))
    work, cost = partial(distributions.steady, k=k), cost_of_one_pass(part)
    closed = instead_of_convolution(
        reduction, part, method, cost.seconds, work, 1, loses_far_tails=True
    )
    if closed is None:
        with convolving(reduction, part, cost) as tables:
            closed = tables.in_all(tables.joint(tables.alone(k), tables.without([k])))
    return _with_open_jobs(reduction, station, closed[: reduction.closed_jobs[station] + 1])


def found_on_arrival(reduction: Reduction, method: str) -> dict[int, Floats]:
    """What each entry's arrivals find, at the stations, or replicas, where closed jobs queue.

    By the arrival theorem an open job finds the steady state, and a closed one the steady state
    of the network without it.
    """
    flows = reduction.flows
    found: dict[int, Floats] = {}
    for part in reduction.queueing:
        for k, closed_found in _closed_found(reduction, part, method):
            station = int(part.stations[k])
            entries = np.flatnonzero(flows.station == station)
            for chain in np.unique(flows.chain[entries]).tolist():
                if flows.arrival_rate[chain] or chain in part.chains:
                    closed = reduction.at_one_replica(station, closed_found(part.chains == chain))
                    seen = _with_open_jobs(reduction, station, closed)
                    if seen.tail <= SMALLEST_TAIL:
                        own = entries[flows.chain[entries] == chain].tolist()
                        found |= dict.fromkeys(own, seen.probabilities)
    return found


def _closed_found(
    reduction: Reduction, part: Subnetwork, method: str
) -> Iterator[tuple[int, Callable[[Flags], Floats]]]:
    """Each station, with the distribution of its closed jobs given which chain is one job short."""
    count, cost = len(part.stations), cost_of_all(part)

    def integrated(integrator: Integrator, budget: Budget) -> list[Floats]:
        return [distributions.on_arrival(integrator, budget, k) for k in range(count)]

    def chosen(rows: Floats, short: Flags) -> Floats:
        return np.asarray(rows[1 + short.argmax() if short.any() else 0])

    def convolved(own: Constants, rest: Constants | None, short: Flags) -> Floats:
        return tables.in_all(tables.joint(own, rest, part.population - short))

    if found := instead_of_convolution(reduction, part, method, cost.seconds, integrated, count):
        yield from enumerate(partial(chosen, rows) for rows in found)
        return
    with convolving(reduction, part, cost) as tables:
        for k, rest in tables.each_left_out():
            yield k, partial(convolved, tables.alone(k), rest)


def _with_open_jobs(reduction: Reduction, station: int, closed: Floats) -> Marginal:
    if not reduction.flows.open_load[station]:
        return Marginal(closed, 0.0)
    possible = np.flatnonzero(closed)
    jobs, chances = OpenJobs(reduction, station, possible), closed[possible]
    length = 32
    while length < LONGEST_LIST and jobs.at_least(length) @ chances > SMALLEST_TAIL:
        length = min(LONGEST_LIST, length * 3 // 2)
    listed = np.zeros(length)
    for start, stop in jobs.spans(int(possible[0]), length):
        listed[start:stop] = jobs.exactly(start, stop) @ chances
    tails = np.append(listed, jobs.at_least(length) @ chances)[::-1].cumsum()[::-1]
    length = min(length, int((tails > SMALLEST_TAIL).sum()))
    return Marginal(listed[:length], float(tails[length]))


def log_constants(reduction: Reduction) -> Floats:
    """log G(n) for every population up to the model's, with an axis for each closed chain."""
    chains = reduction.flows.model.chains
    closed = [c for c, chain in enumerate(chains) if chain.population is not None]
    shape = reduction.flows.population[closed] + 1
    memory = 16 * shape.prod(dtype=np.float64) if len(shape) <= 32 else np.inf
    check_size("the table of constants", 0, float(memory), FEWER_CLASSES)
    logs = np.zeros(shape)
    for part in reduction.subnetworks:
        with convolving(reduction, part, cost_of_one_pass(part)) as tables:
            table = tables.without([]) or tables.convolver.nothing()
        own = table.logs().reshape(part.population + 1).transpose(np.argsort(part.chains))
        logs += own.reshape(np.where(np.isin(closed, part.chains), shape, 1))
    return logs
