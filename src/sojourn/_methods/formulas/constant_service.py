"""Constant service: M/D/c (Crommelin, 1932), and D/D/c.

Seen once every service time D, the M/D/c queue is a random walk held at 0, whose step is a Poisson count
of mean a = λD less c. With φ(z) = e^(a(z - 1)) / z^c, Spitzer's identity gives

    L_q = ∮ f(z) / (z - 1)² dz / 2πi,     -log P(no wait) = ∮ f(z) / (z - 1) dz / 2πi

for f = -log(1 - φ). On the circle |z| = c / a, through the saddle point of φ, nothing cancels, and
the work does not grow with the servers or the load as that of the usual series and roots does.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from sojourn._arrays import Floats
from sojourn._methods import laws
from sojourn._methods.formulas.lengths import Lengths
from sojourn._methods.formulas.queue import Answer, IsolatedQueue
from sojourn._methods.laws import Law, Times
from sojourn._numerics.panels import Panels
from sojourn._traffic.bcmp import are_alike

_MOST_POINTS = 2**21  # of the FFT: some tens of megabytes


def constant_service(queue: IsolatedQueue) -> Answer | None:
    plain = queue.is_poisson and queue.is_plain and queue.is_fcfs
    if not (plain and are_alike(queue.services, "deterministic")):
        return None
    c, load = queue.servers, queue.load
    finest = min(1 - load / c, 1 / math.sqrt(c)) / 4
    count = 3 * math.ceil(math.log2(math.pi / finest))
    panels = Panels(np.append(0.0, np.geomspace(finest, math.pi, count)))
    f = _log_factor(c, load, panels.points)
    gap = (c - load) / c - np.expm1(-1j * panels.points) * load / c  # 1 - 1 / z
    inverse = np.exp(-1j * panels.points) * load / c
    queued = panels.integral((f * inverse / gap**2).real) / math.pi
    waits = -math.expm1(-panels.integral((f / gap).real) / math.pi)
    waiting = cache(lambda: _waiting(c, load))

    def times() -> Sequence[Times]:
        if (chances := waiting()) is None:
            return [Times(waits)] * len(queue.rates)
        service = queue.services[0].mean
        wait = _wait(chances, c, load, service)
        response = laws.independent_sum([wait, laws.constant(service)])
        return [Times(waits, wait, response)] * len(queue.rates)

    def present() -> Lengths | None:
        """Those who were waiting one service time ago, and those who have come since."""
        counts, arrivals = laws.poisson_window(load, 40)
        if (chances := waiting()) is None or len(chances) * len(counts) > 2e9:
            return None
        return Lengths(int(counts[0]), np.convolve(chances, arrivals))

    return Answer(
        f"M/D/{c}, solved by Crommelin's formula",
        [
            ('"in each service time D, a Poisson number of jobs comes, of mean" a = λ·D', load),
            ("L_q = Σ_(i≥1) E[max(Poisson(i·a) - i·c, 0)] / i", queued),
            ("W_q = L_q / λ", queued / queue.rate),
        ],
        queue.rates,
        queue.rates * (queued / queue.rate),
        times=times,
        lengths=present,
        found=present,
    )


def clockwork(queue: IsolatedQueue) -> Answer | None:
    """D/D/c: a server is always free by the time that the next job comes."""
    is_regular = queue.gaps and queue.gaps.shape == "deterministic"
    if not (is_regular and queue.is_plain and are_alike(queue.services, "deterministic")):
        return None
    times = laws.no_wait(queue.services[0])
    return Answer(
        f"D/D/{queue.servers}, in which nobody waits",
        [('"jobs come evenly, and no faster than they are served, so" W_q', 0.0)],
        queue.rates,
        0 * queue.rates,
        times=lambda: [times],
    )


def _log_radius(c: int, load: float) -> float:
    return math.log1p((c - load) / load)


def _log_factor(c: int, load: float, angles: Floats) -> NDArray[np.complex128]:
    """f at these angles on the circle."""
    log_phi = c - load - c * _log_radius(c, load) + c * (np.expm1(1j * angles) - 1j * angles)
    phi, rest = np.exp(log_phi), -np.expm1(log_phi)
    size = np.abs(phi)
    small = np.log1p(np.maximum(size**2 - 2 * phi.real, -0.9)) / 2
    return np.asarray(-np.where(size < 0.5, small, np.log(np.abs(rest))) - 1j * np.angle(rest))


def _waiting(c: int, load: float) -> Floats | None:
    """P(j jobs wait). Its generating function is exp Σ f_n (z^n - 1), over f's powers n > 0."""
    log_radius = _log_radius(c, load)
    size = 2 ** math.ceil(math.log2(80 / min(log_radius, 0.5) + 40 * math.sqrt(c)))
    if size > _MOST_POINTS:
        return None
    angles = -2 * math.pi * np.arange(size // 2 + 1) / size
    tilted = np.fft.irfft(_log_factor(c, load, angles))[: size // 2]
    tilted[0] = 0
    untilt = np.exp(-log_radius * np.arange(size // 2))
    weights = np.fft.irfft(np.expm1(np.fft.rfft(tilted, size)))[: size // 2] * untilt
    weights[0] = 1
    return np.maximum(weights, 0) * math.exp(-tilted @ untilt)  # far terms are rounding noise


def _wait(waiting: Floats, c: int, load: float, service: float) -> Law:
    """For (k - 1)D <= t < kD, P(wait > t) = P(waiting + Poisson(λ(kD - t)) >= kc) (Franx, 2001)."""
    at_least = np.append(waiting[::-1].cumsum()[::-1], 0.0)

    def survival(t: float) -> float:
        k = math.floor(min(t / service, len(waiting))) + 1
        counts, chances = laws.poisson_window(load * max(0, k - t / service))
        return float(chances @ at_least.take(k * c - counts, mode="clip"))

    return Law(survival, service)
