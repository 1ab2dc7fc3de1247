"""What limits a fit to a load test: failures, a fall in throughput, pacing, too narrow a range.

The thresholds are Sojourn's own.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sojourn._arrays import Flags
from sojourn._fit.draft import SECONDS
from sojourn._fit.loadtests.estimate import CurveFit, Interval, noise
from sojourn._fit.loadtests.levels import Levels
from sojourn._page.numbers import percent
from sojourn._words import counted, listed

_MANY_FAILED = 0.05  # of the requests at one load
_FALL, _SURE_FALL = 0.05, 0.15  # from the highest throughput
_UNSTEADY = 0.15  # of a cycle


def users(count: float) -> str:
    return counted(round(count), "user")


def without_failures(levels: Levels, notes: list[str]) -> Levels:
    """Leave out the levels at which load made many requests fail: quick failures pass for throughput."""
    failing = levels.failed > levels.failed.min() + _MANY_FAILED
    if failing.any():
        notes.append(
            f"Warning: requests failed at {_failures(levels, failing)}. "
            "The model is fitted without that, and knows nothing of failures."
        )
    kept = levels[~failing]
    if kept.failed.any():
        notes.append(
            f"{'Warning: requests' if kept.failed.min() > _MANY_FAILED else 'Some requests'} failed "
            f"at {_failures(kept, kept.failed > 0)}. The model counts them as served."
        )
    return kept


def _failures(levels: Levels, which: Flags) -> str:
    pairs = zip(levels.users[which], levels.failed[which], strict=True)
    return listed((f"{users(count)} ({percent(share)})" for count, share in pairs), most=5)


def before_any_fall(
    levels: Levels, estimate: Callable[[Levels], CurveFit], notes: list[str]
) -> CurveFit:
    """The fit to all levels, or to those before throughput falls by more than their scatter explains."""
    rates = levels.throughput
    if not levels.has_throughput or rates[-1] > (1 - _FALL) * rates.max():
        return estimate(levels)
    peak = int(rates.argmax())
    fall = (
        f"falls with load, by {1 - rates[-1] / rates[peak]:.0%} from {SECONDS.rate(rates[peak])} at "
        f"{users(levels.users[peak])} to {SECONDS.rate(rates[-1])} at {users(levels.users[-1])}"
    )
    kept = int(np.flatnonzero(rates > (1 - _FALL) * rates[peak])[-1]) + 1
    before, after = estimate(levels[:kept]), levels[kept:]
    shortfall = np.log(min(float(before.system().ceiling), rates[peak]) / after.throughput).mean()
    error = before.scatter * np.sqrt(
        np.mean(noise(after) ** 2) / len(after) + noise(levels)[peak] ** 2
    )
    if shortfall < min(3 * error, _SURE_FALL + 2 * noise(after).max()):
        notes.append(f"Throughput {fall}, though that may be noise.")
        return estimate(levels)
    notes.append(
        f"Warning: throughput {fall}. The model only levels off, so it is fitted up to "
        f"{users(levels.users[kept - 1])} and is too hopeful beyond."
    )
    return before


def on_think_time(levels: Levels, measured: Interval, given: float | None) -> Iterator[str]:
    """Whether the levels obey N = X (R + Z) with one Z."""
    cycles = levels.users / levels.throughput
    allowed = (_UNSTEADY + 3 * noise(levels)) * cycles
    times = levels.think_times
    if (times < -allowed).any():
        at = int((times / cycles).argmin())
        yield (
            f"Warning: at {users(levels.users[at])}, throughput times response time gives "
            f"{levels.throughput[at] * levels.response_time[at]:,.0f} requests under way. Check the "
            "units, and whether each user waits for a reply."
        )
    elif (abs(times - measured.value) > allowed).any():
        least, most = int(times.argmin()), int(times.argmax())
        yield (
            f"Warning: the think time is not steady, but {SECONDS.time(max(times[least], 0))} at "
            f"{users(levels.users[least])} and {SECONDS.time(times[most])} at "
            f"{users(levels.users[most])}. The test may be paced, or its load generator overloaded."
        )
    if given is not None and abs(given - measured.value) > allowed.min():
        yield (
            f"Warning: the test shows a think time of {SECONDS.time(measured.value)}, but the model "
            f"has the {SECONDS.time(given)} that was given."
        )


def on_reach(fitted: Levels, tested: Levels, ranges: dict[str, Interval]) -> Iterator[str]:
    """Whether the loads that were fitted lie on both sides of the knee."""
    ceiling, knee, (fewest, most) = ranges["ceiling"], ranges["knee"], fitted.users[[0, -1]]
    if math.isinf(ceiling.high) or knee.value > most:
        so = (
            "the ceiling has a lower limit only, which the model takes"
            if math.isinf(ceiling.high)
            else "the ceiling is extrapolated"
        )
        yield (
            f"Warning: the test never reached the knee, so {so}. Test with more than {users(most)}."
            if most == tested.users[-1]
            else f"Warning: throughput was not seen to level off before it broke down "
            f"past {users(most)}, so {so}."
        )
    elif fitted.throughput[-1] > ceiling.value * (1 + _FALL + 3 * noise(fitted)[-1]):
        yield (
            f"Warning: throughput rose on to {SECONDS.rate(fitted.throughput[-1])} at {users(most)}. "
            "That is not how one bottleneck behaves, and the true ceiling is likely higher."
        )
    elif math.isnan(knee.value) or max(knee.value, 2) < fewest:
        yield (
            f"The test began past the knee, at {users(fewest)}. It shows the ceiling, but hardly "
            "the servers, the delay or the response time at light load."
        )
