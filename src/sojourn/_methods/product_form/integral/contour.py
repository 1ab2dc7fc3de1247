"""Where to integrate: the radii of the torus, and the period of the grid in each direction.

With h the tilted network's height, Chernoff's bound on an alias v jobs away is, for any step t,

    P(N + v) / P(N)  <~  exp(h(t) - h(saddle) - t.v).

The first period is for the total of jobs. That of chain r need only hold with the total and the
chains before it at their own values, since every other alias is ruled out already.
"""

import math
from dataclasses import dataclass

import numpy as np

from sojourn._arrays import Floats
from sojourn._methods.plan import DeclinedError
from sojourn._methods.product_form.integral.tilted import Tilted

_MOST_STEPS = 60  # a guard on each search; so many halvings exhaust a double
_LONGEST_STEP = 2.0  # in log y
_CANCELLATION = 3.0  # the log of what may be lost to it by keeping back from a pole
_ENOUGH_GAIN = 0.1  # of the fall that a step foresees: Armijo's rule for a line search
_WAY_TO_POLE = 0.9  # the most that a step may go, as in interior-point methods
_AT_SADDLE = 0.01  # a height this far above the least loses only 1% to cancellation


def unsettled() -> DeclinedError:
    return DeclinedError("the integral failed its own check, which asks for nine digits")


@dataclass(frozen=True)
class Contour:
    decay: float
    """What is neglected is about exp(-decay) of the integral."""
    tilted: Tilted
    """At the radii of the torus."""
    period: int
    """For the total of jobs."""
    periods: list[int]
    """For each chain but the first."""
    witnesses: list[Tilted]
    """Where the bounds were met. A figure's aliases are at most exp(-decay) of its mean there."""

    @classmethod
    def through(cls, saddle: Tilted, decay: float) -> "Contour":
        chains = len(saddle.population)
        axes = np.vstack((np.ones(chains), np.eye(chains)[1:]))
        ends = [
            [reach(saddle, sign * axes[r], axes[:r], decay) for sign in (1, -1)]
            for r in range(chains)
        ]
        tilted, period = _kept_back(saddle, *ends[0])
        periods = [math.ceil(max(up, down)) + 1 for (up, _), (down, _) in ends[1:]]
        return cls(decay, tilted, period, periods, [point for pair in ends for _, point in pair])


def saddle_point(tilted: Tilted, floor: float = -np.inf) -> Tilted:
    """The radii of least height, or the first found below `floor`.

    Newton's method would creep along a pole, so it follows a barrier that shrinks to nothing:
    from a tenth of the jobs, tenfold a round, until it counts for only a few.
    """
    chains = len(tilted.population)
    barrier = float(tilted.population.sum()) / 10
    while True:
        longest = _LONGEST_STEP
        for _ in range(_MOST_STEPS):
            tilted, step, gain = _newton_step(
                tilted, np.eye(chains), np.zeros(chains), barrier, longest
            )
            if gain < _AT_SADDLE + barrier / 5 or tilted.height < floor:
                break
            longest = max(_LONGEST_STEP, 2 * np.abs(step).max())
        if not barrier or tilted.height < floor:
            return tilted
        barrier = barrier / 10 if barrier > 5 else 0.0


def reach(start: Tilted, direction: Floats, fixed: Floats, decay: float) -> tuple[float, Tilted]:
    """A number that (population - N).direction passes with a chance below exp(-decay), and where.

    That is with (population - N).axis = 0 for each of the `fixed` axes. Every step t gives such a
    number, (h(t) - h(0) + decay) / t, and each aims at the best so far. `direction` is [chain], and
    `fixed` [axis, chain].
    """
    axes = np.vstack((direction, fixed))
    mean, covariance = start.moments()
    variance = 1 / np.linalg.inv(_definite(axes @ covariance @ axes.T))[0, 0]
    centre = float(mean @ direction)
    aim = centre + math.sqrt(2 * decay * variance) + 1
    # A step in the direction alone, whatever it does along the fixed axes.
    dual = np.linalg.pinv(axes)[:, 0]
    tilted, along, best = start, 0.0, (np.inf, start)
    for _ in range(_MOST_STEPS):
        tilted, step, gain = _newton_step(tilted, axes, aim * dual, 0.0, _LONGEST_STEP)
        along += float(step @ dual)
        if along <= 0:
            aim += aim - centre
            continue
        aim, before = (tilted.height - start.height + decay) / along, best[0]
        if aim < before:
            best = aim, tilted
        # Every aim is a valid bound, so stop once a step saves a fraction of a job, or 1%.
        if before - aim < 0.3 + 0.01 * (aim - centre) or (before < np.inf and gain < 0.1):
            break
    if not math.isfinite(best[0]):
        raise unsettled()
    return best


def _definite(matrix: Floats) -> Floats:
    """A covariance, with its diagonal raised past rounding so that it can be inverted."""
    return np.asarray(matrix + np.diag(1e-14 * matrix.diagonal() + 1e-9))


def _newton_step(
    tilted: Tilted, axes: Floats, aim: Floats, barrier: float, longest: float
) -> tuple[Tilted, Floats, float]:
    """Towards a mean population of N + aim, along these axes. Also the step and the gain foreseen.

    `axes` is [axis, chain]. `aim` and the step, which is in log y, are [chain].
    """

    def objective(point: Tilted) -> float:
        if not barrier:
            return point.height
        return point.height + barrier * float(np.log1p(point.queue).sum())

    mean, covariance = tilted.moments(barrier)
    gradient = axes @ (mean - aim)
    move = np.linalg.solve(_definite(axes @ covariance @ axes.T), -gradient)
    step, gain = move @ axes, -float(gradient @ move)
    towards_poles = (tilted.shares @ step / tilted.gap).max(initial=0)
    size = 1 / max(1, np.abs(step).max() / longest, towards_poles / _WAY_TO_POLE)
    here = objective(tilted)
    for _ in range(_MOST_STEPS):
        point = tilted.moved(size * step)
        if objective(point) - size * aim @ step <= here - size * gain * _ENOUGH_GAIN:
            return point, size * step, gain / 2
        size /= 2
    return tilted, 0 * step, 0.0


def _kept_back(
    saddle: Tilted, above: tuple[float, Tilted], below: tuple[float, Tilted]
) -> tuple[Tilted, int]:
    """Radii a little short of the saddle, and the period there.

    A saturated station's tail is far longer than the population. Smaller radii shorten it.
    """
    (up, high), (down, low) = above, below
    rise, fall = (abs(math.log(point.radii[0] / saddle.radii[0])) for point in (high, low))
    back = max(0.0, rise * fall * (up - down) / (up * rise + down * fall))  # evens the two sides
    for _ in range(_MOST_STEPS):
        tilted = saddle.moved(np.full(len(saddle.radii), -back))
        loss = tilted.height - saddle.height
        if loss <= _CANCELLATION:
            break
        back *= max(0.9 * _CANCELLATION / loss, 0.1)  # to just within it, were the loss linear
    period = max(up * rise / (rise + back), down * fall / (fall - back))
    return tilted, math.ceil(period) + 2
