"""The cheapest cover, as an integer program: minimize c·x where A x ≥ need, x whole and not negative.

A has a row for each period and a column for each shift, with a 1 where the shift works the period.
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import csc_array
from scipy.sparse.csgraph import connected_components

from sojourn._arrays import Floats

MOST_SECONDS = 20.0
_PER_PERSON = 0.001  # of the cheapest shift, added to each in a second search to break ties


def cheapest_cover(
    periods: Sequence[Sequence[int]], costs: Sequence[float], need: Sequence[int]
) -> tuple[list[int], bool]:
    """How many work each shift, and whether that is proved cheapest. Each need must have a shift.

    Days that share no shift are solved apart, since a joint search multiplies their branches.
    """
    counts, proved = np.zeros(len(costs)), True
    wanted, prices = np.array(need, float), np.array(costs, float)
    rows = np.array([period for each in periods for period in each], np.int32)
    bounds = np.cumsum([0, *map(len, periods)], dtype=np.int32)
    works = csc_array((np.ones(len(rows)), rows, bounds), shape=(len(need), len(costs)))
    _, group = connected_components(works @ works.T, directed=False)
    groups, deadline = np.unique(group[wanted > 0]), time.monotonic() + MOST_SECONDS
    for done, each in enumerate(groups):
        own, columns = group == each, np.flatnonzero(group[rows[bounds[:-1]]] == each)
        seconds = max(0.0, deadline - time.monotonic()) / (len(groups) - done)
        covers = LinearConstraint(works[:, columns][np.flatnonzero(own), :], lb=wanted[own])
        counts[columns], is_best = _solved(covers, prices[columns], seconds)
        proved &= is_best
    return counts.astype(int).tolist(), proved


def _solved(covers: LinearConstraint, costs: Floats, seconds: float) -> tuple[Floats, bool]:
    """Of plans that cost the same, one with few people is taken: one of 8 h, not two of 4 h."""
    whole = np.ones(len(costs), int)
    options: Any = {"mip_rel_gap": 0, "time_limit": seconds, "presolve": False}
    best = milp(costs, constraints=covers, integrality=whole, options=options)
    if best.x is None:
        return np.ceil(np.array(milp(costs, constraints=covers).x) - 1e-9), False
    counts = best.x.round()
    if best.success and np.ptp(costs):
        options |= {"mip_rel_gap": _PER_PERSON / 1000, "time_limit": seconds / 10}
        tilted = costs / costs.min() + _PER_PERSON
        few = milp(tilted, constraints=covers, integrality=whole, options=options)
        if few.x is not None:
            counts = min(counts, few.x.round(), key=lambda x: (round(float(costs @ x), 6), x.sum()))
    return counts, bool(best.success)
