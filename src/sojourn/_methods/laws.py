"""Distributions of a time, each known by the probability of exceeding t."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats, Ints
from sojourn._methods.tails import tails, triangular_exponential
from sojourn._model import shapes
from sojourn._model.service import Service

MOST_PHASES = 120  # each value of a distribution takes a matrix exponential of this order

Stage = tuple[float, float, float]
"""An exponential stage: its rate, the chance of going through it rather than round it, and the
chance of going on to the next stage of the same time afterwards."""


@dataclass(frozen=True, eq=False)
class Law:
    survival: Callable[[float], float]
    scale: float
    """A typical value, from which to search."""
    stages: tuple[Stage, ...] | None = None
    """The time as exponential stages, if it is so."""
    constant: float | None = None
    below: Callable[[float], float] | None = None
    """1 - survival, where that can be too small to be had by subtraction."""

    def within(self, time: float) -> float:
        """The probability of this time or less."""
        beyond = self.survival(time)
        return self.below(time) if self.below and beyond > 0.5 else 1 - beyond

    def quantile(self, percent: float) -> float:
        """The least time that is exceeded no more often than (100 - percent)%."""
        beyond = (100 - percent) / 100 * (1 + 1e-15)
        if self.constant is not None or self.survival(0) <= beyond:
            return self.constant or 0.0
        low = high = self.scale
        while self.survival(high) > beyond:
            low, high = high, 2 * high
        while self.survival(low) <= beyond and low:
            low, high = low / 2, low
        return self._crossing(low, high, beyond)

    def _crossing(self, low: float, high: float, beyond: float) -> float:
        """Regula falsi with the Illinois rule, on the log of the survival function.

        Every fourth step bisects. Where the function jumps, the search goes on down to the last
        bit, so that an atom is hit.
        """

        def excess(t: float) -> float:
            return math.log(max(self.survival(t), 1e-300) / beyond)

        over, under = excess(low), excess(high)
        step, last, jump = 0, 0, over - under
        while low < (t := (low + high) / 2) < high and (jump > 1e-9 or high - low > 1e-14 * high):
            step += 1
            if step % 4 and high - low > 1e-14 * high and over > under:
                guess = low + (high - low) * over / (over - under)
                t = min(max(guess, low + 2e-15 * high), high - 2e-15 * high)
            if (found := excess(t)) > 0:
                low = t
                over = found
                under = under / 2 if last > 0 else under
                last = 1
            else:
                high = t
                under = found
                over = over / 2 if last < 0 else over
                last = -1
            if high - low <= 1e-14 * high and jump > 1e-9:
                jump = excess(low) - excess(high)
        return high


class Times(NamedTuple):
    """What a job can expect of a visit to a station. None and NaN stand for what is not known."""

    wait_probability: float = math.nan
    """The share of arrivals that get in and find every server busy."""
    wait: Law | None = None
    response: Law | None = None
    """Both are of the jobs that are served."""


def constant(time: float) -> Law:
    return Law(lambda t: float(t < time), time, constant=time)


def of_service(service: Service) -> Law:
    mean = service.mean
    if not service.scv or not mean:
        return constant(mean)
    coxian = shapes.phases(service, MOST_PHASES)
    stages = coxian and tuple((rate, 1.0, on) for rate, on in zip(*coxian, strict=True))
    both = tails(service)
    return Law(lambda t: float(both(np.array(t))[1]), mean, stages)


def no_wait(service: Service) -> Times:
    return Times(0.0, constant(0.0), of_service(service))


def exponential_wait(waits: float, spare_rate: float, rate: float) -> Times:
    """GI/M/c: with probability `waits` an exponential wait, and then an exponential service."""
    slower, gap = min(rate, spare_rate), abs(rate - spare_rate)

    def survival(t: float) -> float:
        span = -math.expm1(-gap * t) / gap if gap else t
        return math.exp(-rate * t) + waits * rate * span * math.exp(-slower * t)

    return Times(
        waits,
        Law(lambda t: waits * math.exp(-spare_rate * t), 1 / spare_rate),
        Law(survival, 1 / rate + waits / spare_rate, ((spare_rate, waits, 1.0), (rate, 1.0, 0.0))),
    )


def exponential_waits(chances: Floats, rates: Floats, rate: float) -> Times:
    """With each chance a wait of that rate, else none; and then an exponential service."""
    slower, gap = np.minimum(rate, rates), np.maximum(np.abs(rate - rates), 1e-30 * rate)

    def survival(t: float) -> float:
        spans = -np.expm1(-gap * t) / gap
        return math.exp(-rate * t) + rate * float(chances @ (spans * np.exp(-slower * t)))

    scale = 1 / rate + float(chances @ (1 / rates))
    wait = Law(lambda t: float(chances @ np.exp(-rates * t)), scale)
    return Times(float(chances.sum()), wait, Law(survival, scale))


def wait_behind(found: Floats, servers: int, rate: float, quitting: float = 0.0) -> Law:
    """The wait at an exponential FCFS station, of a job that finds n others with chance found[n].

    If j jobs must leave first, it is Erlang with j phases. Where waiting jobs give up at the rate
    θ = `quitting`, the job is served with chance cμ / (cμ + jθ), and its phases then have the
    rates cμ + θ ... cμ + jθ, which makes exp(-θ wait) beta distributed.
    """
    pace, ahead = servers * rate, np.append(found[:servers].sum(), found[servers:])
    phases = np.arange(len(ahead))
    ahead = ahead / (pace + quitting * phases)
    ahead /= ahead.sum()
    scale = (1 + float(ahead @ phases)) / pace
    if quitting:
        from scipy.special import betainc

        shape = pace / quitting + 1
        return Law(
            lambda t: float(ahead[1:] @ betainc(shape, phases[1:], math.exp(-quitting * t))),
            scale,
            below=lambda t: float(
                ahead[0] + ahead[1:] @ betainc(phases[1:], shape, -math.expm1(-quitting * t))
            ),
        )

    def after_ticks(chances: Floats, reach: int) -> Callable[[float], float]:
        def mean(t: float) -> float:
            ticks, poisson = poisson_window(pace * t, reach)
            return float(poisson @ chances.take(ticks, mode="clip"))

        return mean

    return Law(after_ticks(_beyond(ahead), 10), scale, below=after_ticks(ahead.cumsum(), 40))


def _beyond(chances: Floats) -> Floats:
    """For each n, the sum of the chances after it."""
    return np.append(chances[:0:-1].cumsum()[::-1], 0.0)


def poisson_window(mean: float, reach: int = 10) -> tuple[Ints, Floats]:
    """The counts within `reach` standard deviations or so of the mean, and their chances."""
    if not mean:
        return np.zeros(1, dtype=np.int64), np.ones(1)
    spread = reach * (math.sqrt(mean) + 3)
    counts = np.arange(int(max(0, mean - spread)), int(mean + spread))
    logs = np.append(0.0, np.log(mean / counts[1:]).cumsum())
    chances = np.exp(logs - logs.max())
    return counts, chances / chances.sum()


def response_behind(found: Floats, servers: int, rate: float) -> Law:
    """The time at an exponential FCFS station, for a job that finds n others with chance found[n].

    Counted in ticks of rate servers * rate, the wait takes a tick for each job that must leave
    first, and each tick after that ends the service with probability 1 / servers.
    """
    ahead = np.append(found[:servers].sum(), found[servers:])
    stays = 1 - 1 / servers
    in_service = np.fromiter(
        accumulate(ahead.tolist(), lambda so_far, more: so_far * stays + more), float
    )
    unfinished = _beyond(ahead) + in_service
    last = len(ahead) - 1

    def survival(t: float) -> float:
        ticks, poisson = poisson_window(servers * rate * t)
        chances = unfinished.take(ticks, mode="clip") * stays ** np.maximum(ticks - last, 0)
        return float(poisson @ chances)

    return Law(survival, (1 + float(ahead @ np.arange(last + 1)) / servers) / rate)


def mixture(laws: Sequence[Law], weights: Sequence[float]) -> Law:
    shares: dict[Law, float] = {}
    total = sum(weights)
    for law, weight in zip(laws, weights, strict=True):
        shares[law] = shares.get(law, 0.0) + weight / total
    if len(shares) == 1:
        return laws[0]
    scale = sum(share * law.scale for law, share in shares.items())
    return Law(lambda t: sum(share * law.survival(t) for law, share in shares.items()), scale)


def independent_sum(laws: Sequence[Law]) -> Law | None:
    """The law of a sum of independent times, if it has a form that can be worked out."""
    shift = sum(law.constant or 0.0 for law in laws)
    random = [law for law in laws if law.constant is None]
    if not random:
        return constant(shift)
    if len(laws) == 1:
        return laws[0]
    staged = [law.stages for law in random if law.stages]
    if len(random) > 1 and (len(staged) < len(random) or sum(map(len, staged)) > MOST_PHASES):
        return None
    survival = _through(staged) if len(random) > 1 else random[0].survival
    return Law(lambda t: survival(t - shift) if t >= shift else 1.0, sum(law.scale for law in laws))


def _through(times: Sequence[Sequence[Stage]]) -> Callable[[float], float]:
    """The survival function of several staged times, one after another."""
    size = sum(map(len, times))
    rates, moves, start = np.zeros(size), np.zeros((size, size)), np.zeros(size)
    position = size
    for stages in reversed(times):  # `start` is where a job is next, from the point reached
        next_time = start
        for rate, taken, onward in reversed(stages):
            position -= 1
            after = onward * start + (1 - onward) * next_time
            rates[position], moves[position] = rate, rate * after
            start = taken * np.eye(size)[position] + (1 - taken) * after
    return lambda t: float(start @ triangular_exponential(rates, moves, np.array(t)).sum(axis=1))
