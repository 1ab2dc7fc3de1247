"""95% intervals for simulated figures."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Flags, Floats, ratio
from sojourn._methods.plan import Sampled, Solution
from sojourn._methods.simulation.estimates import REPLICATIONS, STUDENT, standard_error
from sojourn._model.figures import (
    Scope,
    is_any_percentile,
    is_share,
    is_wait_percentile,
    percent_of,
)
from sojourn._result.figures import Figures
from sojourn._result.unseen import Unseen, extremes
from sojourn._traffic.flows import Flows

Tabulate = Callable[[Solution], Figures]

_STUDENT_CORRECTED = 2.262157162798205
"""With 9. What control variates leave is ruled by rare long queues, so its variance is known about as
well as from half as many replications. With 19, models with a slow part are covered 87% of the time."""
_MOST_LOG_REACH = STUDENT  # of a figure seen in one replication alone: a factor of about 8
_ROUNDING = 1e-12


class Intervals(NamedTuple):
    """The ends, laid out as the figures are, and NaN where a figure is not simulated."""

    low: Figures
    high: Figures

    @classmethod
    def of(
        cls, figures: Figures, ends: Callable[[Scope, str], tuple[Floats, Floats]]
    ) -> "Intervals":
        found = cls({scope: {} for scope in figures}, {scope: {} for scope in figures})
        for scope, columns in figures.items():
            for name in columns:
                found.low[scope][name], found.high[scope][name] = ends(scope, name)
        return found

    def half_width(self, scope: Scope, name: str) -> Floats:
        return (self.high[scope][name] - self.low[scope][name]) / 2


def intervals(flows: Flows, solution: Solution, figures: Figures, tabulate: Tabulate) -> Intervals:
    """Intervals around the figures that `tabulate` made from a simulation."""
    noise = sampling_intervals(flows, solution, figures, tabulate)
    return with_bias(noise, figures, *map(tabulate, extremes(flows, solution)))


def sampling_intervals(
    flows: Flows, solution: Solution, figures: Figures, tabulate: Tabulate
) -> Intervals:
    """The part of the intervals that chance accounts for, and that a longer run soon narrows."""
    sampled = solution.sampled
    assert sampled
    unseen = Unseen(flows, solution, figures)
    without_each = list(map(tabulate, sampled.leaving_one_out()))
    found = jackknife(figures, without_each, unseen.above_zero, unseen.below_one, sampled)
    for scope in figures:
        _allow_some_wait(found.high, scope, unseen)
    return found


def jackknife(
    figures: Figures,
    without_each: Sequence[Figures],
    above_zero: Callable[[Scope, str], Floats | float],
    below_one: Callable[[Scope, str], Floats | float],
    steady: Sampled | None = None,
) -> Intervals:
    """From the figures that leave out one replication each.

    A figure may be so far from 0, or a share so far from 1, and never be seen so. If the
    replications of a `steady` run differ at all, what none of them moves is fixed by the model.
    """
    resolution, is_random = (steady.resolution, steady.is_random) if steady else (0.0, False)
    student = _STUDENT_CORRECTED if steady and steady.as_counted else STUDENT

    def ends(scope: Scope, name: str) -> tuple[Floats, Floats]:
        values, others = (
            figures[scope][name],
            np.array([each[scope][name] for each in without_each]),
        )
        below, above = _reach(values, others, student)
        above = _away_from_edge(values, above, above_zero(scope, name))
        if is_share(name):
            below = _away_from_edge(1 - values, below, below_one(scope, name))
        is_fixed = (np.ptp(others, axis=0) <= _ROUNDING * values) & is_random
        is_fixed &= not is_any_percentile(name)
        least = values * np.where(is_fixed, _ROUNDING, resolution)
        low, high = values - np.hypot(below, least), values + np.hypot(above, least)
        return np.maximum(low, 0), np.minimum(high, 1 if is_share(name) else np.inf)

    return Intervals.of(figures, ends)


def with_bias(noise: Intervals, figures: Figures, *others: Figures) -> Intervals:
    """Intervals that reach further by as much as these other figures differ."""

    def ends(scope: Scope, name: str) -> tuple[Floats, Floats]:
        shifts = np.nan_to_num(
            [each[scope][name] - figures[scope][name] for each in (figures, *others)]
        )
        low, high = noise.low[scope][name], noise.high[scope][name]
        return np.maximum(low + shifts.min(axis=0), 0), high + shifts.max(axis=0)

    return Intervals.of(figures, ends)


def is_rough(values: Floats, reach: Floats) -> Flags:
    """Whether a figure was never seen, or so seldom that its interval reaches half as far again."""
    return (values <= 0) | (reach > values / 2)


def _reach(values: Floats, without_each: Floats, student: float) -> tuple[Floats, Floats]:
    """How far the interval goes below and above, by the jackknife.

    A run that has met too few long queues is both low and sure of itself. So the side to which the
    replications are skewed gains Johnson's (1978) correction to t: skewness (2t² + 1) / 6√n.
    """
    deviations = without_each.mean(axis=0) - without_each
    scaled = ratio(deviations, np.broadcast_to(deviations.std(axis=0), deviations.shape), 0.0)
    lean = (scaled**3).mean(axis=0) * (2 * student**2 + 1) / (6 * np.sqrt(REPLICATIONS))
    error = standard_error(without_each)
    # A figure that rests on one replication alone is known only roughly.
    error = np.where(np.isnan(error), values, error)
    return error * (student + np.fmax(-lean, 0)), error * (student + np.fmax(lean, 0))


def _away_from_edge(distance: Floats, reach: Floats, unseen: Floats | float) -> Floats:
    """The reach away from 0 (or from 1), on a log scale, since there errors grow with the figure."""
    on_log_scale = distance * np.expm1(np.minimum(ratio(reach, distance, 0.0), _MOST_LOG_REACH))
    return np.asarray(np.max([reach, on_log_scale, is_rough(distance, reach) * unseen], axis=0))


def _allow_some_wait(high: Figures, scope: Scope, unseen: Unseen) -> None:
    """A percentile of waits that came out as 0 may not be, if enough jobs may have to wait."""
    for name in filter(is_wait_percentile, high[scope]):
        let_in = np.maximum(1 - high[scope].get("loss_probability", np.zeros(1)), _ROUNDING)
        excess = np.maximum(
            high[scope]["wait_probability"] / let_in / (1 - percent_of(name) / 100), 1
        )
        possible = unseen.typical_wait(scope) * np.log(excess)
        high[scope][name] = np.where(high[scope][name] == 0, possible, high[scope][name])
