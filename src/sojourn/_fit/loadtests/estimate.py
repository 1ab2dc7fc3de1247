"""The bottleneck that best explains a load test, and the range of those that explain it well enough.

Each level gives one residual: the log of the factor by which the system ran slower than the model,
at that level's own think time. Below the knee that is the error in response time, and past it the
error in throughput, so the two are never counted twice. This choice is Sojourn's own. Intervals are
from the profile of the sum of squares (Bates and Watts, 1988), so they can be open on one side.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Flags, Floats
from sojourn._fit.loadtests.curve import cycle_time, gradual_cycle_time
from sojourn._fit.loadtests.levels import Levels

CONFIDENCE = 0.95

# A few levels say little about their own scatter, so this much counts as two more of them.
_SCATTER, _SCATTER_IF_COUNTED, _PRIOR_LEVELS = 0.02, 0.005, 2
_FAR = 30  # a ceiling so many times the throughput seen is none
_STEP = 1e-5  # of the finite differences
_CEILING, _SPAN, _SERVERS, _THINK, _COHERENCY, _ROOM = range(6)


class Shape(Enum):
    SHARP = auto()
    """Servers and a delay: nothing slows until the servers are all busy."""
    GRADUAL = auto()
    """Gunther's law with contention alone: each job slows the others a little."""
    CAPPED = auto()
    """The same, up to some number served together."""
    FALLING = auto()
    """With coherency too, so that throughput has a peak."""


class Interval(NamedTuple):
    value: float
    low: float
    high: float
    """Infinite if the test sets no limit."""


@dataclass(frozen=True)
class Site:
    """The fields may be arrays, of many systems."""

    ceiling: Floats
    """With coherency, what it would be without."""
    servers: Floats
    """Under Gunther's law, how many times as fast as for one job it goes at most."""
    delay: Floats
    think_time: Floats
    coherency: Floats
    room: Floats
    """How many Gunther's law serves together; it may be infinite."""
    shape: Shape = Shape.SHARP

    @property
    def demand(self) -> Floats:
        return self.servers / self.ceiling

    @property
    def contention(self) -> Floats:
        return (1 / self.servers - 1 / self.room) / np.maximum(1 - 1 / self.room, 1e-12)

    @property
    def knee(self) -> Floats:
        return self.ceiling * (self.demand + self.delay + self.think_time)

    def cycle_time(self, users: Floats, think_time: Floats | None = None) -> Floats:
        away = self.delay + (self.think_time if think_time is None else think_time)
        if self.shape is Shape.SHARP:
            return cycle_time(users, away, self.demand, self.servers)
        return gradual_cycle_time(
            users, away, self.demand, self.contention, self.coherency, self.room
        )


Quantity = Callable[[Site], Floats]
Pull = tuple[Quantity, float, float]
"""A spring that holds a quantity at a value: its log, and the stiffness."""


def noise(levels: Levels) -> Floats:
    """The relative error to expect of each level, before any is seen."""
    return np.nan_to_num(np.sqrt(1 / levels.requests + _SCATTER_IF_COUNTED**2), nan=_SCATTER)


def measured_think_time(levels: Levels) -> Interval:
    """The mean of N / X - R, in which levels with a long cycle count for little."""
    from scipy.special import stdtrit

    weights = (levels.throughput / levels.users / noise(levels)) ** 2
    mean = float(np.average(levels.think_times, weights=weights))
    squares = (weights * (levels.think_times - mean) ** 2).sum()
    freedom = len(levels) - 1 + _PRIOR_LEVELS
    error = math.sqrt((squares + _PRIOR_LEVELS) / freedom / weights.sum())
    reach = error * float(stdtrit(freedom, (1 + CONFIDENCE) / 2))
    return Interval(mean if mean > error else 0.0, max(mean - reach, 0), max(mean + reach, 0))


class CurveFit:
    """Least squares over log ceiling, log of (demand + delay) / demand, log servers, think time,
    log coherency and log of room / servers, or those of them that the shape has.

    With a `think_time` of None that is fitted too, and so are the `servers`.
    """

    def __init__(
        self, levels: Levels, shape: Shape, think_time: float | None, servers: int | None
    ) -> None:
        self.levels, self.shape, is_sharp = levels, shape, shape is Shape.SHARP
        self._seen = _times_seen(levels)[0]
        self._unit = float(self._seen.max())  # of the think time, to keep it near 1
        starts = self._starts(think_time, servers)
        top, most = starts[0][_CEILING], math.log(max(levels.users[-1], 2))
        self._low = np.array([top - 10, 0, 0, 0, -40, 0])
        far = math.log(2 * _FAR)
        self._high = np.array([top + far, 25, most if is_sharp else most + far + 1, 1e4, 0, 10])
        is_own = shape is Shape.FALLING, shape is Shape.CAPPED
        self._free = np.array([True, is_sharp, servers is None, think_time is None, *is_own])

        for _ in range(2):
            self._errors = noise(levels) * _sensitivity(self._system(starts[0]), levels)
            starts = sorted((self._least(start) for start in starts), key=self._squares)
        self._best = starts[0]
        self._freedom = max(len(levels) - self._free.sum(), 0) + _PRIOR_LEVELS
        self.squares = self._squares(self._best)
        self.scatter = math.sqrt((self.squares + _PRIOR_LEVELS) / self._freedom)
        """As a multiple of `noise`."""

    @cached_property
    def reach(self) -> float:
        """How many standard errors an interval spans on each side."""
        from scipy.special import stdtrit

        return float(stdtrit(self._freedom, (1 + CONFIDENCE) / 2))

    @property
    def best(self) -> Site:
        """Perhaps with a fraction of a server."""
        return self._system(self._best)

    def misses(self, levels: Levels) -> Floats:
        """The log of the times seen over those of this fit, at any levels."""
        return np.log(_times_seen(levels)[0]) - _log_times(self.best, levels)

    def system(self, ceiling: float | None = None) -> Site:
        """The best with whole servers, and just one unless more fit better. A ceiling may be set."""
        start, free = self._best.copy(), self._free.copy()
        if ceiling is not None:
            start[_SPAN if free[_SPAN] else _SERVERS] += math.log(ceiling) - start[_CEILING]
            start[_CEILING], free[_CEILING] = math.log(ceiling), False
            start = self._least_from_any_servers(start, free)
        if self.shape is not Shape.SHARP:
            law = self._system(start)
            return replace(law, room=np.ceil(law.room))
        near = math.exp(start[_SERVERS])
        counts = {1, math.floor(near), math.ceil(near)} if free[_SERVERS] else {round(near)}
        free[_SERVERS] = False
        found = {count: self._least(_with_servers(start, count), free) for count in sorted(counts)}
        count = min(found, key=lambda c: self._squares(found[c]) + (c > 1) * self.scatter**2)
        return self._system(found[count])

    def interval(self, quantity: Quantity) -> tuple[float, float]:
        """Where the best fit that has this value is worse than the best of all by `reach`."""
        return math.exp(self._limit(quantity, -1)), math.exp(self._limit(quantity, 1))

    def _limit(self, quantity: Quantity, side: int) -> float:
        centre = math.log(quantity(self._system(self._best)))
        least, allowed = self.squares, self.reach * self.scatter
        inside, outside, start = (0.0, 0.0), None, self._best
        distance = allowed * float(noise(self.levels).min())
        for _ in range(16):
            pull = (quantity, centre + side * distance, 30 * allowed / min(distance, 0.3))
            point = self._least(start, pull=pull)
            if self._squares(point) > least + allowed**2 and outside is None and distance > 0.2:
                point = self._least_from_any_servers(point, self._free, pull)
            rise = math.sqrt(max(self._squares(point) - least, 0)) / allowed
            reached = side * (math.log(quantity(self._system(point))) - centre)
            if side > 0 and rise < 1 and point[_CEILING] > self._high[_CEILING] - math.log(2):
                return math.inf
            at_bound = rise < 1 and reached < distance - 0.1 * min(distance, 0.3)
            if at_bound or abs(rise - 1) < 0.03:
                return centre + side * max(reached, 0)
            if rise > 1:
                outside = distance, rise
            else:
                inside, start = (distance, rise), point
            if outside is None:
                distance = min(distance * 1.02 / max(rise, 0.2), distance + 2)
            else:
                share = (1 - inside[1]) / (outside[1] - inside[1])
                distance = inside[0] + min(max(share, 0.2), 0.9) * (outside[0] - inside[0])
        return centre + side * distance

    def _starts(self, think_time: float | None, servers: int | None) -> list[Floats]:
        """Just above the highest throughput, with few servers and with many."""
        levels, think = self.levels, think_time or 0.0
        rates = levels.throughput if levels.has_throughput else levels.users / (self._seen + think)
        ceiling, quickest = 1.02 * float(rates.max()), float(self._seen.min())
        if not levels.has_response_time:
            quickest = max(quickest - think, 0.01 * quickest)
        span = max(ceiling * quickest, 1.1)
        coherency = -2 * math.log(levels.users[rates.argmax()])  # puts the peak where it was seen
        start = np.array([math.log(ceiling), math.log(span), 0, think / self._unit, coherency, 1])
        if self.shape is not Shape.SHARP:
            start[_SPAN], start[_SERVERS] = 0, start[_SPAN]
            return [start]
        return [
            _with_servers(start, count) for count in ([servers] if servers else [1.05, span**0.8])
        ]

    def _system(self, point: Floats) -> Site:
        ceiling, span, servers = np.exp(point[:_THINK])
        delay, think_time = (span - 1) * servers / ceiling, point[_THINK] * self._unit
        coherency = np.exp(point[_COHERENCY]) * (self.shape is Shape.FALLING)
        room = servers * np.exp(point[_ROOM] if self.shape is Shape.CAPPED else np.inf)
        return Site(ceiling, servers, delay, think_time, coherency, room, self.shape)

    def _residuals(self, system: Site) -> Floats:
        return (np.log(self._seen) - _log_times(system, self.levels)) / self._errors

    def _squares(self, point: Floats) -> float:
        return float((self._residuals(self._system(point)) ** 2).sum())

    def _least_from_any_servers(
        self, start: Floats, free: Flags, pull: Pull | None = None
    ) -> Floats:
        """With more servers than users, nothing tells a search to try fewer; so start there too."""
        most = math.exp(start[_SPAN] + start[_SERVERS])
        counts = (1.05, most**0.9) if free[_SERVERS] and self.shape is Shape.SHARP else ()
        starts = [_with_servers(start, count) for count in counts]
        return min((self._least(each, free, pull) for each in (start, *starts)), key=self._squares)

    def _least(self, start: Floats, free: Flags | None = None, pull: Pull | None = None) -> Floats:
        from scipy.optimize import least_squares

        free = self._free if free is None else free

        def residuals(values: Floats) -> Floats:
            """A row for each column of values."""
            points = np.repeat(start[:, None], values.shape[1], axis=1)
            points[free] = values
            systems = self._system(points[..., None])
            if pull is None:
                return self._residuals(systems)
            quantity, target, stiffness = pull
            spring = stiffness * (np.log(quantity(systems)) - target)
            return np.hstack((self._residuals(systems), spring))

        def at(values: Floats) -> Floats:
            return residuals(values[:, None]).ravel()

        def jacobian(values: Floats) -> Floats:
            rows = residuals(values[:, None] + _STEP * np.eye(len(values), len(values) + 1))
            return np.asarray((rows[:-1] - rows[-1]).T / _STEP)

        low, high, found = self._low[free], self._high[free], start.copy()
        found[free] = least_squares(
            at,
            np.clip(start[free], low + 1e-3, high - 1e-3),
            jacobian,
            (low, high),
            ftol=1e-4,
            xtol=1e-6,
            max_nfev=60,
        ).x
        return found


def _times_seen(levels: Levels) -> tuple[Floats, Floats | None]:
    """Response times, or else cycles; and each level's think time, if that was measured."""
    if not levels.has_throughput:
        return levels.response_time, None
    cycles = levels.users / levels.throughput
    if not levels.has_response_time:
        return cycles, None
    think_times = np.maximum(levels.think_times, 0)
    return cycles - think_times, think_times


def _log_times(system: Site, levels: Levels) -> Floats:
    """What the model gives for the times seen."""
    own = _times_seen(levels)[1]
    think = system.think_time if own is None else own
    cycle = system.cycle_time(levels.users, think)
    return np.log(np.maximum(cycle - think * levels.has_response_time, system.demand))


def _sensitivity(system: Site, levels: Levels) -> Floats:
    """By how many percent the times seen grow if the system is 1% slower, or else 1."""
    slower = replace(system, ceiling=system.ceiling / 1.01, delay=system.delay * 1.01)
    return np.maximum((_log_times(slower, levels) - _log_times(system, levels)) / 0.01, 1)


def _with_servers(point: Floats, count: float) -> Floats:
    """The same ceiling and, if possible, the same response time when alone."""
    moved = point.copy()
    moved[_SERVERS] = math.log(count)
    moved[_SPAN] = max(point[_SPAN] + point[_SERVERS] - moved[_SERVERS], 0)
    return moved
