"""Distributions of a time, each known by the probability of exceeding t."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from sojourn._arrays import Floats
from sojourn._model import shapes
from sojourn._model.service import Service

MOST_PHASES = 120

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
        while low < (middle := (low + high) / 2) < high:  # down to the last bit, so atoms are hit
            low, high = (middle, high) if self.survival(middle) > beyond else (low, middle)
        return high


def constant(time: float) -> Law:
    return Law(lambda t: float(t < time), time, constant=time)


def of_service(service: Service) -> Law:
    mean, shape = service.mean, service.shape
    if not service.scv or not mean:
        return constant(mean)
    coxian = shapes.phases(service, MOST_PHASES)
    stages = coxian and tuple((rate, 1.0, on) for rate, on in zip(*coxian, strict=True))
    if shape in ("coxian", "hyperexponential"):
        whole = shapes.phases(service, len(service.points) + 2)
        assert whole
        return Law(
            _through([tuple((rate, 1.0, on) for rate, on in zip(*whole, strict=True))]),
            mean,
            stages,
        )
    return Law(_survival(service), mean, stages)


def _survival(service: Service) -> Callable[[float], float]:
    match service.shape:
        case "erlang" | "gamma":
            from scipy.special import gammaincc

            count, short, rate = (
                shapes.erlang(service)
                if service.shape == "erlang"
                else (1 / service.scv, 0.0, 1 / (service.scv * service.mean))
            )
            return lambda t: float(
                (1 - short) * gammaincc(count, rate * t)
                + (short and short * gammaincc(count - 1, rate * t))
            )
        case "lognormal":
            centre, spread = shapes.lognormal(service)
            return lambda t: (
                math.erfc((math.log(t) - centre) / spread / math.sqrt(2)) / 2 if t else 1.0
            )
        case "weibull":
            power, scale = shapes.weibull(service)
            return lambda t: math.exp(-math.exp(min(50, power * math.log(t / scale)))) if t else 1.0
        case "pareto":
            power, least = shapes.pareto(service)
            return lambda t: float((least / max(t, least)) ** power)
        case "uniform":
            low, high = shapes.uniform(service)
            return lambda t: min(1, max(0, (high - t) / (high - low)))
        case "empirical":
            samples = sorted(service.points)
            return lambda t: (len(samples) - bisect_right(samples, t)) / len(samples)
        case _:
            return lambda t: math.exp(-t / service.mean)


def open_queue(waits: float, spare_rate: float, rate: float) -> Law:
    """M/M/c: with probability `waits` an exponential wait, and then the service."""
    slower, gap = min(rate, spare_rate), abs(rate - spare_rate)

    def survival(t: float) -> float:
        span = -math.expm1(-gap * t) / gap if gap else t
        return math.exp(-rate * t) + waits * rate * span * math.exp(-slower * t)

    return Law(
        survival, 1 / rate + waits / spare_rate, ((spare_rate, waits, 1.0), (rate, 1.0, 0.0))
    )


def behind(found: Floats, servers: int, rate: float) -> Law:
    """The time at an exponential FCFS station, for a job that finds n others with chance found[n].

    Counted in ticks of rate servers * rate, the wait takes a tick for each job that must leave
    first, and each tick after that ends the service with probability 1 / servers.
    """
    ahead = np.append(found[:servers].sum(), found[servers:])
    stays = 1 - 1 / servers
    in_service = np.fromiter(
        accumulate(ahead.tolist(), lambda so_far, more: so_far * stays + more), float
    )
    unfinished = np.append(ahead[:0:-1].cumsum()[::-1], 0.0) + in_service
    last = len(ahead) - 1

    def survival(t: float) -> float:
        mean = servers * rate * t
        if not mean:
            return 1.0
        reach = 10 * math.sqrt(mean) + 30
        ticks = np.arange(int(max(0, mean - reach)), int(mean + reach))
        logs = np.append(0.0, np.log(mean / ticks[1:]).cumsum())
        poisson = np.exp(logs - logs.max())
        chances = unfinished.take(ticks, mode="clip") * stays ** np.maximum(ticks - last, 0)
        return float(poisson @ chances / poisson.sum())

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
    return lambda t: float(start @ _exponential(rates * t, moves * t).sum(axis=1))


def _exponential(rates: Floats, moves: Floats) -> Floats:
    """exp(moves - diag(rates)) for triangular `moves`, from positive terms alone.

    Formulas that divide by differences of rates, SciPy's among them, fail when two are nearly equal.
    """
    squarings = max(0, math.frexp(rates.max())[1] + 2)
    step, top = 0.5**squarings, rates.max()
    shifted = (moves + np.diag(top - rates)) * step
    power = identity = np.eye(len(rates))
    for order in range(16, 0, -1):
        power = identity + shifted @ power / order
    power *= math.exp(-top * step)
    for _ in range(squarings):
        step *= 2
        power = power @ power
        np.fill_diagonal(power, np.exp(-rates * step))
    return power
