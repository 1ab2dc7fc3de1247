"""What a sample of times says about their distribution. The thresholds are Sojourn's own."""

import math
from typing import Any

import numpy as np

from sojourn._arrays import Floats, Ints, ratio, sum_by
from sojourn._fit.draft import as_time, rounded

_CHANCE = 2.5  # standard errors that count as no difference
FEW_TIMES = 10  # the fewest for their scv's logarithm to be trusted
_SIGNIFICANCE = 0.005  # low, since every activity is tested

_NEARLY_EXPONENTIAL = 0.25  # how far the scv may be from 1, however few the times
_LEVELS = (np.arange(50) + 0.5) / 50
_BATCHES = 15


def variability(times: Floats) -> tuple[float, str]:
    """The scv and a remark on it. One within chance of 1 is taken as 1, which allows exact answers.

    The scv of n exponential times has a standard error of 2 / sqrt(n). Below 1 that is taken
    of its logarithm, or with up to 25 times even the most regular would pass for exponential.
    """
    if len(times) < 2 or not times.any():
        return 1, ""
    scv = float(times.var(ddof=1) / times.mean() ** 2)
    margin = _CHANCE * 2 / math.sqrt(len(times))
    least = math.exp(-margin) if len(times) >= FEW_TIMES else 1e-6
    if least < scv < 1 + margin:
        return 1, f"; the scv found, {scv:.3g}, is within chance of 1"
    return rounded(round(scv, 4), 3), ""


def differ(service: Floats, job_class: Ints) -> bool:
    """Whether the classes' means, or their spreads, differ by more than chance.

    It is an analysis of variance of the times, and then of their absolute deviations (Levene's test).
    """
    from scipy.special import fdtrc

    counts = np.bincount(job_class)
    between, within = np.count_nonzero(counts) - 1, len(service) - np.count_nonzero(counts)
    if not between or not within:
        return False
    values = service
    for _ in range(2):
        means = ratio(sum_by(job_class, values, 1), counts, 0.0)
        rest = values - means[job_class]
        explained = counts @ (means - values.mean()) ** 2 / between
        unexplained = rest @ rest / within + 1e-12 * service.mean() ** 2
        if fdtrc(between, within, explained / unexplained) < _SIGNIFICANCE:
            return True
        values = np.abs(rest)
    return False


def service_of(seconds: Floats) -> Any:
    """With their mean and scv: exponential, gamma or lognormal, whichever has the nearest quantiles."""
    from scipy.special import gammaincinv, ndtri

    if (mean := float(seconds.mean())) <= 0:
        return 0
    time = as_time(rounded(mean, 4))
    variance = float(seconds.var(ddof=1)) if len(seconds) > 1 else 0.0
    if not (scv := rounded(round(variance / mean**2, 3), 3)):
        return {"mean": time, "scv": 0}
    spread = math.log1p(scv)
    quantiles = {
        "gamma": gammaincinv(1 / scv, _LEVELS) * scv,
        "lognormal": np.exp(math.sqrt(spread) * ndtri(_LEVELS) - spread / 2),
    }
    seen = np.quantile(seconds / mean, _LEVELS)
    shape = min(quantiles, key=lambda name: float(np.abs(quantiles[name] - seen).sum()))
    if shape == "gamma" and variability(seconds)[0] == 1 and abs(scv - 1) < _NEARLY_EXPONENTIAL:
        return time
    return {"mean": time, "scv": scv, "distribution": shape}


def batch_error(values: Floats) -> float:
    """The standard error of the mean of a series whose neighbours may be alike, by batch means."""
    means = [batch.mean() for batch in np.array_split(values, min(_BATCHES, len(values)))]
    return float(np.std(means, ddof=1) / np.sqrt(len(means)))
