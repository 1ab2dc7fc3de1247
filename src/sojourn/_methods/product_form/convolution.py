"""Convolution (Buzen, 1973), for any closed or mixed product-form network.

With f the normalization constants of one station and g those of all the others,

    G(N) = sum over m of f(m) g(N - m),    P(m jobs there) = f(m) g(N - m) / G(N),

and the throughput of chain r is G(N - 1_r) / G(N).
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from sojourn import _progress
from sojourn._arrays import Floats, Ints, sum_by
from sojourn._methods.plan import MOST_BYTES, Plan, check_size
from sojourn._methods.product_form.convolution_kernel import Constants, Convolver, steps_per_point
from sojourn._methods.product_form.mva import FEWER_CLASSES
from sojourn._methods.product_form.reduction import ClosedMeans, Reduction, Subnetwork
from sojourn._workers import cores, run_all, workers

SECONDS_PER_STEP = 0.6e-9  # a rough cost, for estimates only

_Found = TypeVar("_Found")
_STEPS_WORTH_THREADS = 2e7  # some 10 ms, well above the cost of starting them


class Cost(NamedTuple):
    """Of some work on a subnetwork's tables."""

    steps: float
    memory: float
    """In bytes, for the most tables that are held at once and the working arrays."""

    @classmethod
    def of(cls, part: Subnetwork, steps_each: float, tables: int) -> "Cost":
        """From the steps at each lattice point."""
        ring = 8.0 * float(part.depth.max(initial=0) + 2) / (int(part.population[0]) + 1)
        return cls(steps_each * part.points, part.points * (16.0 * tables + 80 + ring))

    @property
    def seconds(self) -> float:
        """Infinite if the tables do not fit memory."""
        return self.steps * SECONDS_PER_STEP if self.memory <= MOST_BYTES else math.inf


def plan(reduction: Reduction) -> Plan:
    costs = [cost_of_all(part) for part in reduction.queueing]
    time = reduction.seconds + sum(cost.steps * SECONDS_PER_STEP for cost in costs)
    memory = max((cost.memory for cost in costs), default=0.0)
    check_size("exact convolution", time, memory, FEWER_CLASSES)
    return Plan("convolution", time, partial(reduction.solve, partial(_solve, reduction)))


def cost_of_one_pass(part: Subnetwork) -> Cost:
    """Of going through the stations about once."""
    depths = [1, 1, len(part.stations), *part.depth[part.depth > 1].tolist()]
    return Cost.of(part, sum(steps_per_point(len(part.chains), depth) for depth in depths), 4)


def _halves(
    stations: Sequence[int], weight: Sequence[float]
) -> tuple[Sequence[int], Sequence[int]]:
    """Stations, the costliest first, cut into two parts of about equal cost."""
    half, running = sum(weight[k] for k in stations) / 2, 0.0
    for cut, station in enumerate(stations[:-1], 1):  # noqa: B007
        running += weight[station]
        if running >= half:
            break
    return stations[:cut], stations[cut:]


def _weights(part: Subnetwork) -> tuple[list[int], list[float]]:
    weight = [steps_per_point(len(part.chains), depth) for depth in part.depth.tolist()]
    return sorted(range(len(weight)), key=lambda k: -weight[k]), weight


def cost_of_all(part: Subnetwork) -> Cost:
    """Of leaving out every station in turn, as solving does."""
    order, weight = _weights(part)
    single = steps_per_point(len(part.chains), 1)

    def cost(stations: Sequence[int]) -> tuple[float, int]:
        if len(stations) == 1:
            return single, 1
        steps, tables = zip(*map(cost, _halves(stations, weight)), strict=True)
        return sum(steps) + sum(weight[k] for k in stations), max(tables) + 1

    steps, tables = cost(order)
    return Cost.of(part, steps + single, tables)


@contextmanager
def convolving(reduction: Reduction, part: Subnetwork, cost: Cost) -> Iterator["Convolution"]:
    """Declines work that costs too much, and shows the progress of the rest."""
    check_size("exact convolution", cost.steps * SECONDS_PER_STEP, cost.memory, FEWER_CLASSES)
    with _progress.task("Convolution", cost.steps) as advance:
        yield Convolution(reduction, part, Convolver(part.population, cost.steps, advance))


def _solve(reduction: Reduction, part: Subnetwork) -> ClosedMeans:
    def means(k: int, rest: Constants | None) -> tuple[list[float], Floats, float, Floats | None]:
        own = tables.alone(k)
        joint = tables.joint(own, rest)
        head, tail = np.split(tables.in_all(joint), [part.depth[k]])
        rates = None if k else tables.throughput(own, rest)  # any one station gives them
        excess = float(tail @ np.arange(len(tail)))
        return _class_means(joint), np.append(head, tail.sum()), excess, rates

    with convolving(reduction, part, cost_of_all(part)) as tables:
        jobs_at, occupancy, beyond, (throughput, *_) = zip(
            *tables.for_each_left_out(means), strict=True
        )
    return ClosedMeans(
        throughput, np.transpose(jobs_at), np.concatenate(occupancy), np.array(beyond)
    )


def _class_means(joint: Floats) -> list[float]:
    """The mean along each axis of a joint distribution."""
    means = []
    for length in joint.shape:
        joint = joint.reshape(length, -1)
        means.append(float(joint.sum(axis=1) @ np.arange(length)))
        joint = joint.sum(axis=0)
    return means


class Convolution:
    """The normalization constants of a subnetwork and of its parts. None is the empty network."""

    def __init__(self, reduction: Reduction, part: Subnetwork, convolver: Convolver) -> None:
        self.part, self.convolver = part, convolver
        self._order, self._weight = _weights(part)
        self.demands = np.ascontiguousarray(part.demands.T)
        """[station, chain]."""
        self.speeds = [reduction.speeds(station) for station in part.stations.tolist()]

    def thinking(self) -> Constants | None:
        return self.convolver.delay(self.part.think) if self.part.think.any() else None

    def alone(self, k: int) -> Constants:
        return self.convolver.station(self.demands[k], self.speeds[k])

    def with_stations(self, table: Constants | None, stations: Sequence[int]) -> Constants | None:
        fixed = [k for k in stations if len(self.speeds[k]) == 1]
        for k in stations:
            if len(self.speeds[k]) > 1 or len(fixed) == 1:
                table = self.convolver.add(table, self.demands[k], self.speeds[k])
        if len(fixed) > 1:
            rates = np.array([self.speeds[k] for k in fixed])
            table = self.convolver.add_fixed(table, (self.demands[fixed] / rates).T)
        return table

    def without(self, left_out: Collection[int]) -> Constants | None:
        """The table of everything but these stations."""
        return self.with_stations(self.thinking(), [k for k in self._order if k not in left_out])

    def each_left_out(self) -> Iterator[tuple[int, Constants | None]]:
        """Each station with the table of all the others."""
        return self._descend(self.thinking(), self._order)

    def for_each_left_out(self, work: Callable[[int, Constants | None], _Found]) -> list[_Found]:
        """The work's result for each station: once for those alike, and on two threads if that pays."""
        first_alike: dict[tuple[bytes, bytes], int] = {}
        stand_in = [
            first_alike.setdefault((demands.tobytes(), speeds.tobytes()), k)
            for k, (demands, speeds) in enumerate(zip(self.demands, self.speeds, strict=True))
        ]
        table = self.with_stations(self.thinking(), [k for k in self._order if stand_in[k] != k])
        distinct = [k for k in self._order if stand_in[k] == k]

        def branch(inside: Sequence[int], outside: Sequence[int]) -> dict[int, _Found]:
            with np.errstate(all="ignore"):
                return {
                    k: work(k, rest)
                    for k, rest in self._descend(self.with_stations(table, outside), inside)
                }

        steps, memory = cost_of_all(self.part)
        threads_pay = steps > _STEPS_WORTH_THREADS and cores() > 1 and 2 * memory < MOST_BYTES
        if len(distinct) == 1 or not threads_pay:
            found = branch(distinct, ())
        else:
            halves = _halves(distinct, self._weight)
            with workers(None) as executor, self.convolver.stoppable():
                one, other = run_all(executor, branch, [halves, halves[::-1]])
            found = one | other
        return [found[k] for k in stand_in]

    def _descend(
        self, table: Constants | None, stations: Sequence[int]
    ) -> Iterator[tuple[int, Constants | None]]:
        """Divide and conquer. Taking a station back out of the full table is cheaper, but subtracts."""
        if len(stations) == 1:
            yield stations[0], table
            return
        first, second = _halves(stations, self._weight)
        yield from self._descend(self.with_stations(table, second), first)
        yield from self._descend(self.with_stations(table, first), second)

    def joint(
        self, own: Constants, rest: Constants | None, population: Ints | None = None
    ) -> Floats:
        """The probability of each mix of closed jobs at a station, an axis a chain."""
        weights, _ = self.convolver.split(
            own, rest, self.part.population if population is None else population
        )
        weights /= weights.sum()
        return weights

    def in_all(self, joint: Floats) -> Floats:
        """From that, the probability of each number of closed jobs."""
        totals = self.convolver.totals.reshape(self.part.population + 1)
        return sum_by(totals[tuple(map(slice, joint.shape))].ravel(), joint.ravel(), 1)

    def throughput(self, own: Constants, rest: Constants | None) -> Floats:
        """G(N - one job of r) / G(N) for each chain r."""
        population = self.part.population
        constants = []
        for fewer in (0, *np.eye(len(population), dtype=np.int64)):
            weights, exponent = self.convolver.split(own, rest, population - fewer)
            constants.append((float(weights.sum()), exponent))
        (full, scale), *smaller = constants
        return np.array([math.ldexp(value / full, exponent - scale) for value, exponent in smaller])
