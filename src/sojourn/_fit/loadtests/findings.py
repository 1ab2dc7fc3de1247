"""What limits a fit to a load test: failures, pacing, too narrow a range.

The thresholds are Sojourn's own.
"""

import math
from collections.abc import Iterator

from sojourn._arrays import Flags
from sojourn._fit.draft import SECONDS
from sojourn._fit.loadtests.estimate import Interval, noise
from sojourn._fit.loadtests.levels import MANY_FAILED, Levels
from sojourn._page.numbers import percent
from sojourn._words import counted, listed

FALL = 0.05  # from the highest throughput
_NEAR = 0.85  # of the ceiling
_UNSTEADY = 0.15  # of a cycle


def users(count: float) -> str:
    return counted(round(count), "user")


def without_failures(levels: Levels, notes: list[str]) -> Levels:
    """Leave out the levels at which load made many requests fail: quick failures pass for throughput."""
    failing = levels.failed > levels.failed.min() + MANY_FAILED
    if failing.any():
        notes.append(
            f"Warning: requests failed at {_failures(levels, failing)}. "
            "The model is fitted without that, and knows nothing of failures."
        )
    kept = levels[~failing]
    if kept.failed.any():
        notes.append(
            f"{'Warning: requests' if kept.failed.min() > MANY_FAILED else 'Some requests'} failed "
            f"at {_failures(kept, kept.failed > 0)}. The model counts them as served."
        )
    return kept


def _failures(levels: Levels, which: Flags) -> str:
    pairs = zip(levels.users[which], levels.failed[which], strict=True)
    return listed((f"{users(count)} ({percent(share)})" for count, share in pairs), most=5)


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
            "the ceiling has a lower limit only, and the model is the slowest of its shape that fits"
            if math.isnan(ceiling.value)
            else "the ceiling is extrapolated"
        )
        yield (
            f"Warning: the test never reached the knee, so {so}. Test with more than {users(most)}."
            if most == tested.users[-1]
            else f"Warning: throughput was not seen to level off before it broke down "
            f"past {users(most)}, so {so}."
        )
    elif fitted.throughput[-1] > ceiling.value * (1 + FALL + 3 * noise(fitted)[-1]):
        yield (
            f"Warning: throughput rose on to {SECONDS.rate(fitted.throughput[-1])} at {users(most)}. "
            "That is not how one bottleneck behaves, and the true ceiling is likely higher."
        )
    elif fitted.throughput[-1] < _NEAR * ceiling.value:
        yield f"Throughput was still rising at {users(most)}, so the ceiling is extrapolated."
    elif math.isnan(knee.value) or max(knee.value, 2) < fewest:
        yield (
            f"The test began past the knee, at {users(fewest)}. It shows the ceiling, but hardly "
            "the servers, the delay or the response time at light load."
        )
