"""The generating function at real radii y.

F(y z) / F(y) generates a distribution, the *tilted* network, whose stations are independent and
whose population is random. Given that the population is N, it is the closed network.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn._arrays import Floats, Ints
from sojourn._methods.product_form.reduction import Reduction, Subnetwork


class Series:
    """For each station, the log coefficients of u^0 ... u^depth, where u is its load at top speed.

    The last holds on, which gives f a pole at u = 1 unless it is -inf.
    """

    def __init__(self, logs: Sequence[Floats]) -> None:
        self.each = list(logs)
        self.logs = np.concatenate([np.zeros(0), *logs])
        self.depth = np.array([len(own) - 1 for own in logs], dtype=np.int64)
        self.last = np.cumsum(self.depth + 1) - 1
        self.first = self.last - self.depth
        self.station = np.repeat(np.arange(len(logs)), self.depth + 1)
        self.jobs = np.arange(len(self.logs)) - self.first[self.station]
        self.has_pole = self.logs[self.last] > -np.inf

    def cells(self, k: int) -> slice:
        return slice(self.first[k], self.last[k] + 1)

    def add_up(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.first, axis=-1)


@dataclass(frozen=True)
class Tilted:
    series: Series
    population: Ints
    radii: Floats
    thinking: Floats
    """Z_r y_r, the mean number of each chain's jobs that think."""
    log_load: Floats
    """log u for each station."""
    shares: Floats
    """[station, chain]: the part of that load which each chain brings."""
    offset: float = 0.0
    """Z.y - N.log y, less its value where the tilting began."""

    @classmethod
    def of(cls, reduction: Reduction, part: Subnetwork) -> "Tilted":
        """At radii well within the poles."""
        speeds = [reduction.speeds(station) for station in part.stations.tolist()]
        # Summed from the pole down, so that the terms of a busy pool are the most precise.
        logs = [np.append(np.log(own / own[-1])[::-1].cumsum()[::-1], 0.0) for own in speeds]
        loads = part.demands / np.array([own[-1] for own in speeds])
        alone = part.demands / np.array([own[0] for own in speeds])
        radii = part.population / (part.think + alone.sum(axis=1))
        radii /= max(1, 2 * (radii @ loads).max())
        load = radii @ loads
        shares = loads.T * radii / load[:, np.newaxis]
        return cls(Series(logs), part.population, radii, part.think * radii, np.log(load), shares)

    def moved(self, step: Floats) -> "Tilted":
        """At radii y exp(step). Only changes are added up, so a load near 1 keeps its digits."""
        growth, factor = np.expm1(step), np.exp(step)
        rise = np.log1p(self.shares @ growth) if step.min() > -1 else np.log(self.shares @ factor)
        return Tilted(
            self.series,
            self.population,
            self.radii * factor,
            self.thinking * factor,
            self.log_load + rise,
            self.shares * factor / np.exp(rise)[:, np.newaxis],
            self.offset + float(self.thinking @ growth - self.population @ step),
        )

    def weighted(self, k: int, weights: Floats) -> "Tilted":
        """With states of j jobs at station k counted weights[j] times. The last weight holds on."""
        logs = self.series.each.copy()
        jobs = np.arange(max(len(weights), len(logs[k])))
        logs[k] = logs[k].take(jobs, mode="clip") + np.log(weights).take(jobs, mode="clip")
        return replace(self, series=Series(logs))

    def without(self, k: int) -> "Tilted":
        others = np.arange(len(self.log_load)) != k
        series = Series([own for j, own in enumerate(self.series.each) if j != k])
        return replace(
            self, series=series, log_load=self.log_load[others], shares=self.shares[others]
        )

    @cached_property
    def gap(self) -> Floats:
        """How far each station's pole is, in log u."""
        return np.where(self.series.has_pole, -self.log_load, np.inf)

    @cached_property
    def queue(self) -> Floats:
        """u / (1 - u): the mean jobs beyond a station's depth, given that it is reached."""
        return np.asarray(1 / np.expm1(self.gap))

    @cached_property
    def _normalized(self) -> tuple[Floats, float]:
        series = self.series
        logs = series.logs + series.jobs * self.log_load[series.station]
        logs[series.last] += np.log1p(self.queue)
        largest = np.maximum.reduceat(logs, series.first)
        terms = np.exp(logs - largest[series.station])
        sums = series.add_up(terms)
        return terms / sums[series.station], float((largest + np.log(sums)).sum())

    @property
    def occupancy(self) -> Floats:
        """For one station after another: P(0), ..., P(depth - 1), P(depth or more) jobs."""
        return self._normalized[0]

    @property
    def height(self) -> float:
        """log F(y) - N.log y, but for a constant. It is convex in log y, and bounds log G(N)."""
        return self.offset + self._normalized[1] if (self.gap > 0).all() else np.inf

    @cached_property
    def excess(self) -> Floats:
        """The mean jobs beyond each station's depth."""
        return np.asarray(self.occupancy[self.series.last] * self.queue)

    @cached_property
    def jobs(self) -> Floats:
        """The mean at each station."""
        return self.series.add_up(self.occupancy * self.series.jobs) + self.excess

    def moments(self, barrier: float = 0.0) -> tuple[Floats, Floats]:
        """The population's mean less N, and its covariance: the height's gradient and Hessian.

        Each pole is counted `barrier` times more.
        """
        series, queue = self.series, self.queue
        apart = series.jobs - self.jobs[series.station]
        apart[series.last] += queue
        variance = series.add_up(self.occupancy * apart**2)
        variance += (self.excess + barrier * queue) * (1 + queue)
        jobs = self.jobs + barrier * queue
        mean = self.thinking + jobs @ self.shares
        covariance = np.diag(mean) + (self.shares.T * (variance - jobs)) @ self.shares
        return mean - self.population, covariance
