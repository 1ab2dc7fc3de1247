"""GI/M/c (Takács, 1962).

With φ the Laplace transform of the gaps, σ solves σ = φ(cμ(1 - σ)). A job that waits does so for
an exponential time of rate cμ(1 - σ), and with φ_j = φ(jμ),

    1 / P(wait) = 1 + (1 - σ) Σ_(j=1…c) C(c, j) Π_(i≤j) ((1 - φ_i) / φ_i) r_j / (1 - φ_j)

The usual r_j = (c(1 - φ_j) - j) / (c(1 - σ) - j) can be 0 / 0. Here it is 1 + cμ times a divided
difference of φ.
"""

import math

import numpy as np

from sojourn._arrays import Floats
from sojourn._methods import laws
from sojourn._methods.formulas.lengths import GeometricRun, Lengths
from sojourn._methods.formulas.queue import Answer, IsolatedQueue
from sojourn._methods.plan import DeclinedError
from sojourn._model import shapes
from sojourn._model.service import Service
from sojourn._traffic.bcmp import are_alike

_SHAPES = ("deterministic", "erlang", "gamma", "hyperexponential")


class _Transform:
    """φ for gaps that are constant, or a mixture of gamma distributions."""

    def __init__(self, gaps: Service) -> None:
        self._mean = gaps.mean
        self._parts = shapes.gammas(gaps) if gaps.scv else []

    def _exponents(self, s: Floats, step: Floats) -> list[tuple[float, Floats]]:
        """Each part's share, and how far the log of its transform falls from s to s + step."""
        parts = [(share, k * np.log1p(step / (rate + s))) for share, k, rate in self._parts]
        return parts or [(1.0, self._mean * step)]

    def __call__(self, s: Floats) -> tuple[Floats, Floats]:
        """φ(s) and 1 - φ(s)."""
        parts = self._exponents(0 * s, s)
        return (
            np.sum([share * np.exp(-fall) for share, fall in parts], axis=0),
            np.sum([-share * np.expm1(-fall) for share, fall in parts], axis=0),
        )

    def slope(self, one: Floats, other: float) -> Floats:
        low = np.minimum(one, other)
        step = np.maximum(np.abs(one - other), 1e-30 * other)
        parts = zip(self._exponents(0 * low, low), self._exponents(low, step), strict=True)
        changes = [share * np.exp(-first) * np.expm1(-more) for (share, first), (_, more) in parts]
        return np.asarray(np.sum(changes, axis=0) / step)


def renewal(queue: IsolatedQueue) -> Answer | None:
    gaps, c = queue.gaps, queue.servers
    if not (gaps and gaps.shape in _SHAPES and queue.is_plain and queue.is_fcfs):
        return None
    if not are_alike(queue.services):
        return None
    if (1 - queue.load / c) < 1e-6:
        raise DeclinedError("it is too near saturation for the root σ to be found to nine digits")
    transform, rate = _Transform(gaps), queue.rate / queue.load
    spare = _root(transform, c * rate)
    sigma = float(transform(np.array(c * rate * spare))[0])
    waits = _wait_probability(transform, c, rate, spare)
    wait = waits / (c * rate * spare)

    def geometric(empty: float) -> Lengths:
        log_sigma = math.log1p(-spare) if sigma > 0.5 else math.log(sigma + 5e-324)
        return Lengths(0, np.array([empty]), GeometricRun(math.inf, log_sigma, 1 - empty))

    return Answer(
        f"GI/M/{c}, solved by Takács's formula",
        [
            ('"with φ the Laplace transform of the gaps," σ = φ(c·μ·(1 - σ))', sigma),
            ('"the chance of waiting, from σ and φ(μ) … φ(c·μ)," C', waits),
            ("W_q = C / (c·μ·(1 - σ))", wait),
        ],
        queue.rates,
        queue.rates * wait,
        times=lambda: [laws.exponential_wait(waits, c * rate * spare, rate)] * len(queue.rates),
        lengths=lambda: geometric(1 - queue.load) if c == 1 else None,
        found=lambda: geometric(spare) if c == 1 else None,
    )


def _root(transform: _Transform, pace: float) -> float:
    """1 - σ. Below it, and only there, 1 - φ(pace u) is more than u."""
    low, high = 1e-300, 1.0
    for _ in range(13):  # each round narrows the logarithm 64 times
        grid = low * (high / low) ** np.linspace(0, 1, 65)
        below = int((transform(pace * grid[1:-1])[1] > grid[1:-1]).sum())
        low, high = grid[below], grid[below + 1]
    return min(float(high), 1.0)


def _wait_probability(transform: _Transform, c: int, rate: float, spare: float) -> float:
    """The terms rise and then fall, so the sum can stop once they are negligible."""
    count = 256
    while True:
        j = np.arange(1.0, min(count, c) + 1)
        phi, rest = transform(j * rate)
        logs = np.log((c - j + 1) / j * rest / np.maximum(phi, 1e-305)).cumsum()
        if (top := float(logs.max())) > 720:
            return 0.0
        if count >= c or logs[-1] < top - 60:
            break
        count *= 4
    factors = (1 + c * rate * transform.slope(j * rate, c * rate * spare)) / rest
    return math.exp(-top) / (math.exp(-top) + spare * float(np.exp(logs - top) @ factors))
