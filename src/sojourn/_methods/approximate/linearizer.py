"""Approximate mean value analysis: Schweitzer (1979), and Linearizer (Chandy and Neuse 1982).

Both assume that a class's share of jobs at each station changes little when one job leaves:
Schweitzer not at all, and Linearizer by as much as it does at the full population. With
F[r, k] = Q[r, k] / N[r], a job of class s finds at station k

    sum over r of (N[r] - [r = s]) (F[r, k](N) + D[s, r, k]),   D[s] = F(N - e[s]) - F(N), or 0.

Plain substitution crawls once a station is saturated, so the equations are solved by Newton's
method, with continuation from a problem already solved. That is Sojourn's own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats
from sojourn._methods.plan import DeclinedError

Congestion = Callable[[Floats], tuple[Floats, Floats]]
"""From the mean jobs found at each station, [..., station], a wait and its derivative."""

_SETTLED, _ON_THE_WAY = 1e-9, 1e-3  # relative errors: at the goal, and at the steps to it
_NEWTON_STEPS = 9  # it converges quadratically, so needing more means too long a step
_MOST_TRIES = 300  # a guard against a continuation that stalls
_TINY = 1e-250  # lets a share of 0 count as settled


class NotConvergedError(DeclinedError):
    def __init__(self, message: str = "the approximation does not converge on this model") -> None:
        super().__init__(message)


class Problem(NamedTuple):
    """Time at a station is `least + scale * congestion`; both are [class, station]."""

    least: Floats
    think: Floats
    congestion: Congestion
    scale: Floats
    jobs: Floats
    """[population, class]: the full one, and for Linearizer each with one class a job short."""
    correction: Floats
    """[population, class, station]: how many more jobs are found than Schweitzer has it."""
    crowding: float = 1.0
    """A factor on all jobs found. Near 0 nobody waits, which makes a start."""


class FixedPoint(NamedTuple):
    """A problem's solution. The first two axes are population and class."""

    problem: Problem
    shares: Floats
    """The part of a job's time that it spends at each station."""
    rates: Floats
    """A job's cycles per unit of time."""
    met: Floats
    """The congestion at each station."""

    def changed(self, **changes: object) -> "FixedPoint":
        """The solution of a problem near this one."""
        start, goal = self.problem, self.problem._replace(**changes)  # type: ignore[arg-type]
        here, done, step = self, 0.0, 1.0
        for _ in range(_MOST_TRIES):
            aim = min(1.0, done + step)
            there = _newton(here, _between(start, goal, aim), _SETTLED if aim == 1 else _ON_THE_WAY)
            if there and aim == 1:
                return there
            if there:
                here, done, step = there, aim, 2 * step
            else:
                step = (aim - done) / 4
        raise NotConvergedError

    def refined(self) -> "FixedPoint":
        """One round of Linearizer."""
        problem, classes = self.problem, np.arange(len(self.problem.think))
        population = problem.jobs[0]
        if len(problem.jobs) == 1:
            jobs = np.vstack((population, population - np.eye(len(classes))))
            copies = FixedPoint(problem, *(np.repeat(part, len(jobs), axis=0) for part in self[1:]))
            return copies.changed(jobs=jobs).refined()
        change = self.shares[1:] - self.shares[0]  # [class short, class, station]
        full = population @ change - change[classes, classes]
        short = full - change.transpose(1, 0, 2)
        return self.changed(correction=np.concatenate((full[np.newaxis], short)))

    def full(self) -> "FixedPoint":
        """The full population alone."""
        problem = self.problem
        problem = problem._replace(jobs=problem.jobs[:1], correction=problem.correction[:1])
        return FixedPoint(problem, self.shares[:1], self.rates[:1], self.met[:1])


def schweitzer(
    least: Floats, think: Floats, congestion: Congestion, scale: Floats, population: Floats
) -> FixedPoint:
    """Schweitzer's solution, from which Linearizer starts. Shapes are as in `Problem`."""
    nobody = np.zeros((1, *least.shape))
    met, _ = congestion(nobody)
    times = least + scale * met
    rates = 1 / (think + times.sum(axis=2))
    crowding = 0.1 / population.sum()  # so that a job finds a tenth of another at most
    problem = Problem(least, think, congestion, scale, population[np.newaxis], nobody, crowding)
    return FixedPoint(problem, times * rates[..., np.newaxis], rates, met).changed(crowding=1.0)


def _between(start: Problem, goal: Problem, share: float) -> Problem:
    if share == 1:
        return goal

    def congestion(found: Floats) -> tuple[Floats, Floats]:
        (wait, rise), (new_wait, new_rise) = start.congestion(found), goal.congestion(found)
        return wait + share * (new_wait - wait), rise + share * (new_rise - rise)

    return goal._replace(
        congestion=goal.congestion if goal.congestion is start.congestion else congestion,
        scale=start.scale ** (1 - share) * goal.scale**share,
        jobs=start.jobs + share * (goal.jobs - start.jobs),
        correction=start.correction + share * (goal.correction - start.correction),
        crowding=start.crowding ** (1 - share) * goal.crowding**share,
    )


def _newton(start: FixedPoint, problem: Problem, tolerance: float) -> FixedPoint | None:
    shares, rates = start.shares, start.rates
    for _ in range(_NEWTON_STEPS):
        all_jobs = problem.jobs[:, np.newaxis] @ shares
        found = problem.crowding * (all_jobs - shares + problem.correction)
        met, rise = problem.congestion(np.maximum(found, 0))
        gap = rates[..., np.newaxis] * (problem.least + problem.scale * met) - shares
        if (np.abs(gap) <= tolerance * shares + _TINY).all():
            return FixedPoint(problem, shares, rates, met)
        gain = problem.crowding * rates[..., np.newaxis] * problem.scale * rise * (found > 0)
        try:
            move, growth = _linear_step(problem, shares, rates, gap, gain)
        except np.linalg.LinAlgError:
            return None
        # Falls are taken as for reciprocals, so that nothing turns negative.
        shares = np.where(move < -shares / 2, shares * shares / (4 * np.abs(move)), shares + move)
        rates = rates * np.where(growth < -0.5, 1 / (4 * np.abs(growth)), 1 + growth)
        total = shares.sum(axis=2) + rates * problem.think
        shares, rates = shares / total[..., np.newaxis], rates / total
    return None


def _linear_step(
    problem: Problem, shares: Floats, rates: Floats, gap: Floats, gain: Floats
) -> tuple[Floats, Floats]:
    """The change in the shares, and relative change in the rates, by one system over the classes.

    `rates` is [population, class], and the other arrays are [population, class, station].
    """
    jobs, classes = problem.jobs[:, np.newaxis], np.arange(len(problem.think))
    push, own, coupled = (part / (1 + gain) for part in (gap, shares + gap, gain))
    through = coupled / (1 - jobs @ coupled)
    system = through @ (own * problem.jobs[..., np.newaxis]).transpose(0, 2, 1)
    system[:, classes, classes] += own.sum(axis=2) + rates * problem.think
    growth = np.linalg.solve(system, -(push + through * (jobs @ push)).sum(axis=2, keepdims=True))
    move = push + own * growth
    return move + through * (jobs @ move), growth[..., 0]
