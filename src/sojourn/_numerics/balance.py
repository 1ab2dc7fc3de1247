"""Balance equations: at every node, what flows in flows out.

Every value is right to 1e-10 of itself. GTH elimination is so by nature, and the other solvers'
answers are refined until that is proved. Which is tried first rests on estimates of Sojourn's own.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sojourn._arrays import Floats
from sojourn._numerics import gth
from sojourn._numerics.jit import PLAIN_STEPS, Kernel
from sojourn._numerics.links import Links, NotSettledError
from sojourn._numerics.refinement import Iteration, Rough, System, factorization, refine
from sojourn._progress import Advance, ignore

_DENSE_UP_TO = 400  # nodes; dense elimination is then quicker than loading SciPy
_MOST_BAND_ENTRIES = 150e6  # of 16 bytes
_WIDEST_FACTOR = 3000  # the factors of a large lattice take some 500 bytes times its width squared
_MOST_SWEEPS = 40_000  # a guard against an iteration that never settles
_LONGEST_WALK = 50_000  # steps; it only has to find some node that is not rare
_COMPILING = 0.05  # seconds of handicap, so that small systems go without Numba


class Effort(NamedTuple):
    seconds: float = math.inf
    """No solver is tried that is estimated to need more."""
    advance: Advance = ignore


class TooSlowError(NotSettledError):
    """No solver fits the time allowed."""


def balance(links: Links, entering: Floats, effort: Effort = Effort()) -> Floats:  # noqa: B008
    """The x with x[i] * (all rates out of i) = entering[i] + sum of x[j] * rate[j to i].

    `entering` and x are [node]. Every node must lead to an exit.
    """
    with np.errstate(all="ignore"):  # overflow shows in the values, and is reported from there
        if len(links) <= _DENSE_UP_TO:
            return _finite(gth.dense_balance(links, entering))
        band = gth.Band(links)
        eliminate = partial(band.balance, entering, effort.advance)
        return _cheapest(band, eliminate, partial(_refined, links, entering), effort)


def stationary_distribution(links: Links, effort: Effort) -> Floats:
    """A multiple of the π with πQ = 0, for an irreducible chain with no exits."""
    with np.errstate(all="ignore"):
        if len(links) <= _DENSE_UP_TO:
            values = gth.dense_stationary(links)
            if ((values > gth.SMALLEST) & (values < 1 / gth.SMALLEST)).all():
                return values
        band = gth.Band(links)
        eliminate = partial(band.stationary, effort.advance)
        return _cheapest(band, eliminate, partial(_refined_stationary, links), effort)


_MakeRough = Callable[[System], Rough]


def _cheapest(
    band: gth.Band,
    eliminate: Callable[[], Floats],
    refined: Callable[[_MakeRough], Floats],
    effort: Effort,
) -> Floats:
    """Try the solvers that fit the effort, from the quickest on. The seconds are rough costs."""
    size, width = len(band.widths), int(band.widths.max())
    solvers: list[tuple[float, Callable[[], Floats]]] = []
    if band.widths.sum() <= _MOST_BAND_ENTRIES:
        compiling = _COMPILING if band.steps > PLAIN_STEPS else 0.0
        solvers.append((2e-10 * band.steps + compiling, eliminate))
    if width <= _WIDEST_FACTOR or size <= 200_000:
        side_by_side = size / band.length  # it fills in between the strong components too
        solvers.append((1e-5 * size + 4e-9 * side_by_side**3, partial(refined, factorization)))
    solvers = [solver for solver in solvers if solver[0] <= effort.seconds]

    per_sweep = 1.2e-9 * (band.links + 2 * size)
    if (iterating := _COMPILING + per_sweep * (200 + 10 * band.length)) <= effort.seconds:
        # It goes on for about as long as a direct solver would take.
        direct = min((seconds for seconds, _ in solvers), default=effort.seconds)
        sweeps = min(max(2 * iterating, direct) / per_sweep, _MOST_SWEEPS)
        iteration = partial(Iteration, sweeps=sweeps, advance=effort.advance)
        solvers.append((iterating, partial(refined, iteration)))
    if not solvers:
        raise TooSlowError
    for _, solve in sorted(solvers, key=lambda solver: solver[0]):
        with suppress(NotSettledError):
            return _finite(solve())
    raise NotSettledError


def _finite(values: Floats) -> Floats:
    if not np.isfinite(values).all():
        raise NotSettledError
    return values


def _refined(links: Links, entering: Floats, rough: _MakeRough) -> Floats:
    system = System(links, entering)
    return refine(system, rough(system))


def _refined_stationary(links: Links, rough: _MakeRough) -> Floats:
    """The time in each node between two visits to one of them (a regenerative cycle).

    The more often that one is visited, the better the equations are conditioned.
    """

    def cycle(node: int) -> Floats:
        return _refined(links.ending_at(node), 1.0 * (np.arange(len(links)) == node), rough)

    try:
        return cycle(_often_visited(links))
    except NotSettledError as error:
        visits = error.reached * links.matrix.sum(axis=1)
        if not np.nanmax(visits) > 1000:
            raise
    return cycle(int(np.nanargmax(visits)))


def _often_visited(links: Links) -> int:
    """The node met most towards the end of a random walk."""
    matrix, length = links.matrix, min(4 * len(links), _LONGEST_WALK)
    draws, path = np.random.default_rng(0).random(length), np.empty(length, np.int64)
    _walk.sized(5 * length)(matrix.indptr, matrix.indices, matrix.data, draws, path)
    return int(np.bincount(path[length // 2 :]).argmax())


@Kernel
def _walk(first: Any, target: Any, rate: Floats, draws: Floats, path: Any) -> None:
    """Fill `path` [step] from uniform `draws` [step]. The first three are the rates' CSR arrays."""
    node = 0
    for step in range(len(draws)):
        link, left = first[node], 0.0
        for other in range(first[node], first[node + 1]):
            left += rate[other] * draws[step]
        while link < first[node + 1] - 1 and left > rate[link]:
            left -= rate[link]
            link += 1
        node = path[step] = target[link]
