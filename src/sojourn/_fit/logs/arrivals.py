"""The stream of arrivals: how long it lasts, and how bursty it is. The thresholds are Sojourn's own."""

import math
from collections.abc import Iterator

import numpy as np

from sojourn._arrays import Floats
from sojourn._fit.draft import SECONDS

_FEWEST_PER_PERIOD = 30
_UNSTEADY = 0.2  # the rate's standard deviation beyond chance, over its mean
_STRAGGLERS, _THIN = 0.05, 1.25  # their share at each end, and by what factor they stretch the time
_FEWEST_PERIODS = 20
_BURSTIEST = 6.0  # a higher scv of the gaps comes of quiet spells


def duration(arrivals: Floats) -> float:
    """The time that these arrivals, in order, take at their usual rate.

    A few stragglers long before or after the rest do not stretch it.
    """
    count, skipped = len(arrivals), int(_STRAGGLERS * len(arrivals))
    whole = float(np.ptp(arrivals)) * count / max(1, count - 1)
    middle = arrivals[skipped : count - skipped]
    core = float(np.ptp(middle)) * count / max(1, len(middle) - 1)
    return core if 0 < _THIN * core < whole else whole


def gaps(arrivals: Floats) -> Floats:
    """Between these arrivals, in order, without any stragglers."""
    is_stretched = np.ptp(arrivals) > _THIN * duration(arrivals)
    skipped = int(_STRAGGLERS * len(arrivals)) * is_stretched
    return np.diff(arrivals[skipped : len(arrivals) - skipped])


def excess_dispersion(arrivals: Floats, utilization: float, service_scv: float) -> float:
    """What to add to the scv of the gaps, for peaks that last longer than the gaps can show.

    Robust queueing (Whitt and You 2018) gives the mean work at a queue, in services, as

        Z = max over m of sqrt(2 m (I(m) + cs)) - m (1 - rho) / rho

    where I(m) is the variance over the mean of the arrivals in a time that has m on average. If I
    is constant, Z = (I + cs) rho / (2 (1 - rho)); this is solved for the I that gives the same Z.
    Heeding only what is beyond chance is Sojourn's own.
    """
    count, between = len(arrivals), np.diff(arrivals)
    if count < 10 * _FEWEST_PERIODS or not between.any() or not 0 < utilization < 1:
        return 0.0
    scv, drift = float(between.var() / between.mean() ** 2), (1 - utilization) / utilization
    work = 0.0
    for m in np.geomspace(2, count / _FEWEST_PERIODS, 25).tolist():
        edges = np.linspace(arrivals[0], arrivals[-1], int(count / m) + 1)
        counts = np.diff(arrivals.searchsorted(edges))
        dispersion = float(counts.var(ddof=1) / counts.mean())
        if dispersion > (scv + 0.5 / m) * (1.1 + 4 * math.sqrt(2 * m / count)):
            work = max(work, math.sqrt(2 * m * (dispersion + service_scv)) - m * drift)
    return max(0.0, 2 * drift * work - service_scv - scv)


def unsteady(arrivals: Floats) -> Iterator[str]:
    """Compare the counts in equal periods, long and short, with what independent gaps would give."""
    if len(arrivals) < 4 * _FEWEST_PER_PERIOD:
        return
    between = np.diff(arrivals)
    burst = min(max(1.0, float(between.var() / between.mean() ** 2)), _BURSTIEST)
    for periods in (4, 16, 128, 1024, 8192):
        if (mean := len(arrivals) / periods) < _FEWEST_PER_PERIOD:
            return
        counts, edges = np.histogram(arrivals, periods)
        excess = float(counts.var(ddof=1)) - burst * mean
        if excess > max((_UNSTEADY * mean) ** 2, 5 * math.sqrt(2 / periods) * burst * mean):
            length = float(edges[1] - edges[0])
            low, high = (SECONDS.rate(float(n) / length) for n in (counts.min(), counts.max()))
            yield (
                f"The load was far from steady: over periods of {SECONDS.time(length)}, "
                f"arrivals ran from {low} to {high}. "
                "The model is of the whole time, so it understates the waits at the peak; fit "
                "the busy period alone."
            )
            return
