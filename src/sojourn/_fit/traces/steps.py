"""Writing a pattern of calls as a model's steps."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import groupby
from typing import Any

import numpy as np

from sojourn._fit.draft import rounded
from sojourn._fit.traces.patterns import Pattern, Slot, Stage, is_parallel

Steps = list[Any]
Call = Callable[[Slot], Steps]
"""The steps that make one call."""
_Counted = tuple[Steps, Counter[int]]
"""Steps, and how often each visit took them."""

_STEADY = 0.5
"""A count with no more variance than this is written as its mean."""


def steps_of(pattern: Pattern, call: Call) -> Steps:
    stages = (
        _at_once(stage, call) if is_parallel(stage) else (call(stage[0][0]), stage[0][0].counts)
        for stage in pattern.stages
    )
    steps = _in_turn(stages, pattern.visits)
    loose = [_one(_repeated(call(slot), slot.counts, pattern.visits)) for slot in pattern.unawaited]
    if loose:
        steps.append({"parallel": [[], *loose], "wait_for": 1})  # the empty branch ends at once
    return steps


def _at_once(stage: Stage, call: Call) -> _Counted:
    taken = Counter({visit: 1 for branch in stage for slot in branch for visit in slot.counts})
    branches = []
    for branch in stage:
        if (slot := branch[0]).lanes > 1:
            lane = _times(call(slot), slot.counts.total() / len(slot.counts) / slot.lanes)
            pool = [{"parallel": [_one(lane)], "copies": slot.lanes}]
            branches.append(_times(pool, len(slot.counts) / len(taken)))
        else:
            branches.append(_in_turn(((call(slot), slot.counts) for slot in branch), len(taken)))
    if len(branches) == 1:
        return branches[0], taken
    if all(branch == branches[0] for branch in branches):
        return [{"parallel": [_one(branches[0])], "copies": len(branches)}], taken
    return [{"parallel": [_one(branch) for branch in branches]}], taken


def _in_turn(parts: Iterable[_Counted], visits: int) -> Steps:
    """Neighbours that are always taken equally often are repeated, or skipped, together."""
    steps = []
    for counts, run in groupby(parts, lambda part: part[1]):
        body = []
        for same, alike in groupby(each for each, _ in run):
            body += _times(same, len(list(alike)))
        steps += _repeated(body, counts, visits)
    return steps


def _repeated(steps: Steps, counts: Counter[int], visits: int) -> Steps:
    """A count that varies widely is a low or a high one, with its first three moments."""
    mean = counts.total() / visits
    deviations = np.array(list(counts.values())) - mean
    variance, third = (
        float((deviations**k).sum() + (visits - len(counts)) * (-mean) ** k) / visits
        for k in (2, 3)
    )
    if variance <= _STEADY:
        return _times(steps, mean)
    # The two points are the roots of x² - (third / variance) x - variance, about the mean.
    middle = third / variance / 2
    half = math.sqrt(middle**2 + variance)
    low = max(0.0, round(mean + middle - half, 2))
    chance = (mean - low) / (2 * half)
    return _times(steps, low) + _times(_times(steps, 2 * half), chance)


def _times(steps: Steps, times: float) -> Steps:
    if (times := rounded(times, 3 if times < 1 else 4)) in (0, 1):
        return steps * int(times)
    return [{"do": _one(steps), "times": f"{rounded(100 * times)}%" if times < 1 else times}]


def _one(steps: Steps) -> Any:
    return steps[0] if len(steps) == 1 else steps
