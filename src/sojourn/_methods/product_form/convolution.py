"""Convolution, for any closed or mixed product-form network."""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np

from sojourn import _progress
from sojourn._arrays import Floats, Ints, sum_by
from sojourn._kernels.convolution import Convolver, Table, steps_per_point
from sojourn._methods.plan import Plan, check_size
from sojourn._methods.product_form.mva import FEWER_CLASSES
from sojourn._methods.product_form.reduction import ClosedMeans, Reduction, Subnetwork

SECONDS_PER_STEP = 0.6e-9


def plan(reduction: Reduction) -> Plan:
    time, memory = reduction.seconds, 0.0
    for part in reduction.subnetworks:
        if len(part.stations):
            steps, tables = _cost(part)
            time += steps * SECONDS_PER_STEP
            memory = max(memory, _memory(part, tables))
    check_size("exact convolution", time, memory, FEWER_CLASSES)
    return Plan("convolution", time, partial(reduction.solve, partial(_solve, reduction)))


def seconds(part: Subnetwork) -> float:
    """The estimated time for all its tables."""
    return _cost(part)[0] * SECONDS_PER_STEP


def _memory(part: Subnetwork, tables: int) -> float:
    """The bytes needed to keep this many tables, and the working arrays."""
    ring = 8.0 * float(part.depth.max(initial=0) + 2) / (int(part.population[0]) + 1)
    return part.points * (16.0 * tables + 80 + ring)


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


def _cost(part: Subnetwork) -> tuple[float, int]:
    """The steps that solving takes, and the most tables it holds at once."""
    order, weight = _weights(part)
    single = steps_per_point(len(part.chains), 1)

    def cost(stations: Sequence[int]) -> tuple[float, int]:
        if len(stations) == 1:
            return single, 1
        steps, tables = zip(*map(cost, _halves(stations, weight)), strict=True)
        return sum(steps) + sum(weight[k] for k in stations), max(tables) + 1

    steps, tables = cost(order)
    return (steps + single) * part.points, tables


@contextmanager
def all_tables(reduction: Reduction, part: Subnetwork) -> Iterator["Tables"]:
    """Tables for leaving out every station in turn."""
    with _tables(reduction, part, *_cost(part)) as tables:
        yield tables


@contextmanager
def few_tables(reduction: Reduction, part: Subnetwork) -> Iterator["Tables"]:
    """Tables for going through the stations about once."""
    pools = part.depth[part.depth > 1].tolist()
    steps = sum(
        steps_per_point(len(part.chains), depth) for depth in [1, 1, len(part.stations), *pools]
    )
    with _tables(reduction, part, steps * part.points, 4) as tables:
        yield tables


@contextmanager
def _tables(reduction: Reduction, part: Subnetwork, steps: float, count: int) -> Iterator["Tables"]:
    check_size("exact convolution", steps * SECONDS_PER_STEP, _memory(part, count), FEWER_CLASSES)
    with _progress.task("Convolution", steps) as advance:
        yield Tables(reduction, part, Convolver(part.population, steps, advance))


def _solve(reduction: Reduction, part: Subnetwork) -> ClosedMeans:
    jobs = np.zeros((len(part.chains), len(part.stations)))
    excess = np.zeros(len(part.stations))
    if not jobs.size:
        return ClosedMeans(part.population / part.think, jobs, excess, excess)

    occupancy: dict[int, Floats] = {}
    with all_tables(reduction, part) as tables:
        for k, rest in tables.each_left_out():
            own = tables.alone(k)
            if not occupancy:
                throughput = tables.throughput(own, rest)
            joint = tables.joint(own, rest)
            jobs[:, k] = _class_means(joint)
            head, tail = np.split(tables.in_all(joint), [part.depth[k]])
            occupancy[k] = np.append(head, tail.sum())
            excess[k] = tail @ np.arange(len(tail))
    return ClosedMeans(
        throughput, jobs, np.concatenate([occupancy[k] for k in sorted(occupancy)]), excess
    )


def _class_means(joint: Floats) -> list[float]:
    """The mean along each axis of a joint distribution."""
    means = []
    for length in joint.shape:
        joint = joint.reshape(length, -1)
        means.append(float(joint.sum(axis=1) @ np.arange(length)))
        joint = joint.sum(axis=0)
    return means


class Tables:
    """The normalization constants of a subnetwork and of its parts. None is the empty network."""

    def __init__(self, reduction: Reduction, part: Subnetwork, convolver: Convolver) -> None:
        self.part, self.convolver = part, convolver
        self.demands = np.ascontiguousarray(part.demands.T)
        self.speeds = [reduction.speeds(station) for station in part.stations.tolist()]

    def thinking(self) -> Table | None:
        return self.convolver.delay(self.part.think) if self.part.think.any() else None

    def alone(self, k: int) -> Table:
        return self.convolver.station(self.demands[k], self.speeds[k])

    def with_stations(self, table: Table | None, stations: Sequence[int]) -> Table | None:
        fixed = [k for k in stations if len(self.speeds[k]) == 1]
        for k in stations:
            if len(self.speeds[k]) > 1 or len(fixed) == 1:
                table = self.convolver.add(table, self.demands[k], self.speeds[k])
        if len(fixed) > 1:
            rates = np.array([self.speeds[k] for k in fixed])
            table = self.convolver.add_fixed(table, (self.demands[fixed] / rates).T)
        return table

    def without(self, left_out: Collection[int]) -> Table | None:
        """The table of everything but these stations."""
        order, _ = _weights(self.part)
        return self.with_stations(self.thinking(), [k for k in order if k not in left_out])

    def each_left_out(self) -> Iterator[tuple[int, Table | None]]:
        """Each station with the table of all the others, by divide and conquer.

        Taking a station back out of the full table would be cheaper, but subtracts.
        """
        order, weight = _weights(self.part)

        def descend(
            table: Table | None, stations: Sequence[int]
        ) -> Iterator[tuple[int, Table | None]]:
            if len(stations) == 1:
                yield stations[0], table
                return
            first, second = _halves(stations, weight)
            yield from descend(self.with_stations(table, second), first)
            yield from descend(self.with_stations(table, first), second)

        return descend(self.thinking(), order)

    def joint(self, own: Table, rest: Table | None, population: Ints | None = None) -> Floats:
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

    def throughput(self, own: Table, rest: Table | None) -> Floats:
        """G(N - one job of r) / G(N) for each chain r."""
        population = self.part.population
        constants = [
            (float(weights.sum()), exponent)
            for fewer in (0, *np.eye(len(population), dtype=np.int64))
            for weights, exponent in [self.convolver.split(own, rest, population - fewer)]
        ]
        (full, scale), *smaller = constants
        return np.array([math.ldexp(value / full, exponent - scale) for value, exponent in smaller])
