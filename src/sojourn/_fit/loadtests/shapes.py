"""Which shape of curve a load test has, by how well each predicts loads that it was not fitted to.

Each shape is fitted without the busiest loads. Its score is the sum of its squared misses there, and
of those of its fit to all loads, which decide when neither shape saw a bend coming. That rule and the
thresholds are Sojourn's own.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sojourn._fit.draft import SECONDS
from sojourn._fit.loadtests.estimate import CurveFit, Shape, noise
from sojourn._fit.loadtests.findings import FALL, users
from sojourn._fit.loadtests.levels import Levels

_HELD_OUT = 4  # one load in so many, and at least one
_FEWEST_FITTED = 2
_FEWEST_FOR_MORE = 4  # loads, for coherency or a cap
_FLAT = 0.15  # the growth of throughput, for each 1% more users, that is a plateau
_SURE_FALL = 0.15  # from the highest throughput
_LEVEL = 0.9  # of its ceiling, at the last two loads, for a test to have levelled off

Fitter = Callable[[Levels, Shape], CurveFit]


class Choice(NamedTuple):
    fit: CurveFit
    trial: CurveFit | None
    """The same shape without the busiest loads, if enough are left."""
    rival: CurveFit | None = None
    """The other shape, unless the test rules it out."""


def choose(levels: Levels, fitter: Fitter, notes: list[str], *, has_servers: bool) -> Choice:
    """Whoever gives a count of servers has chosen the sharp knee."""

    def fitted(some: Levels, shape: Shape) -> CurveFit:
        return fitter(
            some, Shape.CAPPED if shape is Shape.GRADUAL and _has_plateau(some) else shape
        )

    def tried(some: Levels, shape: Shape) -> Choice:
        lighter = min(len(levels) - max(len(levels) // _HELD_OUT, 1), len(some))
        trial = fitted(levels[:lighter], shape) if lighter >= _FEWEST_FITTED else None
        return Choice(fitted(some, shape), trial)

    def score(each: Choice) -> float:
        misses = [each.fit.misses(levels)]
        misses += [each.trial.misses(levels[len(each.trial.levels) :])] if each.trial else []
        return float((np.concatenate(misses) ** 2).sum())

    kept, fall = _before_any_fall(levels, fitter, notes)
    options = [tried(kept, Shape.SHARP)]
    if not has_servers and (not fall or len(levels) >= _FEWEST_FOR_MORE):
        options.append(tried(levels, Shape.FALLING if fall else Shape.GRADUAL))
    best, *others = sorted(options, key=score)
    sharp, other = options[0].fit, options[-1].fit
    if not fall and (has_levelled_off(sharp) or other.shape is Shape.CAPPED):
        # Any shape predicts a level line. The plainest stays, unless the bend fits another better.
        if not _fits_better(other, sharp):
            best, *others = options
        elif other.shape is Shape.CAPPED:
            best, *others = reversed(options)
    if fall and best.fit.shape is Shape.SHARP:
        notes.append(
            f"Warning: throughput {fall}. The model only levels off, so it is fitted up to "
            f"{users(kept.users[-1])} and is too hopeful beyond."
        )
    elif fall:
        notes.append(f"Warning: throughput {fall}. The model follows that by its coherency.")
    elif others and not (has_levelled_off(best.fit) and _fits_better(best.fit, others[0].fit)):
        # A bend at the last load may be a knee or the start of a slope, however well either fits.
        return best._replace(rival=others[0].fit)
    return best


def has_levelled_off(fit: CurveFit) -> bool:
    last = fit.levels.users[-2:]
    return bool((last / fit.best.cycle_time(last) > _LEVEL * fit.best.ceiling).all())


def _has_plateau(levels: Levels) -> bool:
    """Whether the last doubling of the users brought next to no more throughput."""
    if len(levels) < _FEWEST_FOR_MORE:
        return False
    last = levels[max(int(levels.users.searchsorted(levels.users[-1] / 2, "right")) - 1, 0) :]
    return bool(
        last.throughput[-1] / last.throughput[0] < (last.users[-1] / last.users[0]) ** _FLAT
    )


def _fits_better(one: CurveFit, other: CurveFit) -> bool:
    """By twice what bounds an interval, since neither shape is a case of the other."""
    return other.squares - one.squares > 2 * (one.reach * one.scatter) ** 2


def _before_any_fall(levels: Levels, fitter: Fitter, notes: list[str]) -> tuple[Levels, str]:
    """If throughput falls by more than scatter explains, the levels before that and words for it."""
    rates = levels.throughput
    if not levels.has_throughput or rates[-1] > (1 - FALL) * rates.max():
        return levels, ""
    peak = int(rates.argmax())
    fall = (
        f"falls with load, by {1 - rates[-1] / rates[peak]:.0%} from {SECONDS.rate(rates[peak])} at "
        f"{users(levels.users[peak])} to {SECONDS.rate(rates[-1])} at {users(levels.users[-1])}"
    )
    kept = int(np.flatnonzero(rates > (1 - FALL) * rates[peak])[-1]) + 1
    before, after = fitter(levels[:kept], Shape.SHARP), levels[kept:]
    scatter = before.scatter
    if kept > _FEWEST_FITTED:  # the wrong shape would pass its misses off as noise
        scatter = min(scatter, fitter(levels[:kept], Shape.GRADUAL).scatter)
    shortfall = np.log(min(float(before.system().ceiling), rates[peak]) / after.throughput).mean()
    error = scatter * np.sqrt(np.mean(noise(after) ** 2) / len(after) + noise(levels)[peak] ** 2)
    if shortfall < min(3 * error, _SURE_FALL + 2 * noise(after).max()):
        notes.append(f"Throughput {fall}, though that may be noise.")
        return levels, ""
    return levels[:kept], fall
