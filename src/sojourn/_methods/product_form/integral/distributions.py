"""The distribution of the closed jobs at one station, in the steady state and as arrivals find it.

On each line, P(j jobs) is the station's j-th term times the coefficient of N - j jobs in all the
rest. Each probability, and each sum of the first few, is within 1e-11.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats
from sojourn._methods.plan import check_size
from sojourn._methods.product_form.integral import quadrature
from sojourn._methods.product_form.integral.contour import Contour, reach, unsettled
from sojourn._methods.product_form.integral.lines import Circle, Complexes, Lines, log1p, powers
from sojourn._methods.product_form.integral.means import Integrator
from sojourn._methods.product_form.integral.quadrature import Budget, Reader, Sums
from sojourn._methods.product_form.integral.tilted import Tilted

TOLERANCE = 1e-11  # on each probability, two digits beyond the nine promised
_RARE = 0.01  # waiting below this would lose those two digits
_MARGIN = 8.0  # on the decay, since the ranges are of the tilted network and not given N


class _Own(NamedTuple):
    """The station that is left out of the integrand."""

    jobs: range
    terms: Floats
    shares: Floats


def steady(integrator: Integrator, budget: Budget, k: int) -> Floats:
    """[jobs], from 0 to all that the subnetwork has."""
    chances = _distributions(integrator.saddle, budget, k, False, integrator.contour)[1][0]
    return np.asarray(chances / chances.sum())


def on_arrival(integrator: Integrator, budget: Budget, k: int) -> Floats:
    """[who, jobs]: the steady state, and then what a job of each chain finds.

    Where waiting is rare, the states that make it up come from an integral of their own.
    """
    log_constant, chances = _distributions(integrator.saddle, budget, k, True, integrator.contour)
    totals = chances.sum(axis=1, keepdims=True)
    weights = integrator.rare_weights(k)
    by_jobs = weights.take(np.arange(chances.shape[1]), mode="clip")
    if integrator.can_wait[k] and (chances / totals @ by_jobs).min() < _RARE:
        chance, own = 0.0, np.zeros_like(chances)
        if saddle := integrator.weighted({k: weights}):
            log_rare, own = _distributions(saddle, budget, k, True)
            chance = math.exp(log_rare - log_constant)
        chances = np.where(by_jobs > chance, own / by_jobs * chance, chances)
    return np.asarray(chances / totals)


def chain_fits(saddle: Tilted, budget: Budget, k: int, chain: int, fits: Floats) -> float:
    """The mean of fits[the chain's jobs at the station]."""

    def reader(own: _Own) -> tuple[Reader, int]:
        counts, weights = _binomial(own.jobs, min(float(own.shares[chain]), 1))
        weights *= fits.take(counts, mode="clip")[:, np.newaxis]
        return partial(_read_chain, own, chain, counts, weights), 2

    chance = float(_settle(saddle, budget, k, reader, None)[1].figures[1])
    return chance if chance > TOLERANCE / 100 else 0.0  # less cannot be told from noise


def _distributions(
    saddle: Tilted, budget: Budget, k: int, arrivals: bool, first: Contour | None = None
) -> tuple[float, Floats]:
    """log G(N), and the distributions: that of a chain's arrivals adds up to its throughput."""
    jobs, sums = _settle(
        saddle, budget, k, lambda own: (partial(_read, own, arrivals), 1 + len(own.jobs)), first
    )
    found = sums.figures[1 + len(jobs) :].reshape(-1, len(jobs))
    totals = found.sum(axis=1, keepdims=True)
    # No probability is negative, so the lowest shows the noise, which is never below rounding.
    noise = np.maximum(-found.min(axis=1, keepdims=True), 1e-17 * totals)
    if not (noise <= TOLERANCE * totals).all():
        raise unsettled()
    chances = np.zeros((len(found), int(saddle.population.sum()) + 1))
    chances[:, jobs.start : jobs.stop] = np.where(found > noise, found, 0)
    return sums.log_constant, chances


def _settle(
    saddle: Tilted,
    budget: Budget,
    k: int,
    reader: Callable[[_Own], tuple[Reader, int]],
    first: Contour | None,
) -> tuple[range, Sums]:
    """Refine until the watched figures are within the tolerance. `reader` says how many they are."""
    for contour, widening in quadrature.refinements(saddle, first):
        circle, own = _leaving_out(contour.tilted, k, contour.decay)
        read, watched = reader(own)
        sums = quadrature.integrate(contour, widening, circle, read, np.ones(watched), budget)
        if sums.errors.max() <= TOLERANCE and np.isfinite(sums.log_constant):
            return own.jobs, sums
    raise unsettled()


def _leaving_out(tilted: Tilted, k: int, decay: float) -> tuple[Circle, _Own]:
    """The numbers of jobs that both the station and the rest make likely, and a circle for them."""
    rest, total = tilted.without(k), int(tilted.population.sum())
    together, none = np.ones(len(tilted.radii)), np.zeros((0, len(tilted.radii)))
    more, fewer = (
        math.ceil(reach(rest, sign * together, none, decay + _MARGIN)[0]) for sign in (1, -1)
    )
    jobs = np.arange(max(0, -more - 1), min(total, fewer) + 1)
    depth, occupancy = tilted.series.depth[k], tilted.occupancy[tilted.series.cells(k)]
    tail = np.exp((depth - jobs) * tilted.gap[k]) / (1 + tilted.queue[k])
    terms = occupancy.take(jobs, mode="clip") * np.where(jobs < depth, 1, tail)
    likely = np.flatnonzero(terms > terms.max() * math.exp(-decay - _MARGIN))
    own = range(jobs[likely[0]], jobs[likely[-1]] + 1)
    period = max(more + own.stop, fewer - own.start) + 2
    circle = Circle(rest, period, decay, range(own.start, own.stop + 1))
    return circle, _Own(own, terms[likely[0] : likely[-1] + 1], tilted.shares[k])


def _binomial(jobs: range, share: float) -> tuple[range, Floats]:
    """How many of j jobs belong to a chain with this share: the likely counts, and [count, j]."""
    # Ten standard deviations leave out exp(-50); the 20 is for small means, whose tails are longer.
    margin = 10 * math.sqrt(jobs.stop * share * (1 - share)) + 20
    low, high = jobs.start * share - margin, jobs.stop * share + margin
    counts = range(max(0, int(low)), min(jobs.stop, int(high)))
    check_size("this condition on a class", 0, 64.0 * len(counts) * len(jobs), "ask about totals")
    from scipy.stats import binom

    return counts, np.asarray(binom.pmf(np.array(counts)[:, np.newaxis], jobs, share))


def _others(own: _Own, lines: Lines) -> tuple[Complexes, Floats]:
    """The rest's coefficients of N - j jobs, for the station's j and one more; and their rounding."""
    rest = lines.thinking()
    for k in range(len(lines.circle.heads)):
        rest *= lines.factor(k, lines.head(k), lines.tail(k)[0])
    others = lines.nodes.project(rest, own.jobs.start, len(own.jobs) + 1)
    return others, lines.rounding(rest) * float(np.linalg.norm(own.terms))


def _read(own: _Own, arrivals: bool, lines: Lines) -> tuple[Floats, Floats]:
    """G and the cumulative distribution; then each distribution."""
    others, rounding = _others(own, lines)
    terms = powers(log1p(lines.turned @ own.shares), own.jobs) * own.terms
    chances = (terms * others[:, :-1]).real
    columns = [chances.sum(axis=1), chances.cumsum(axis=1), chances]
    if arrivals:  # by the arrival theorem, they find the network with themselves left out
        one_fewer, radii = terms * others[:, 1:], (1 + lines.turned) * lines.tilted.radii
        columns += [(one_fewer * z[:, np.newaxis]).real for z in radii.T]
    return np.column_stack(columns), rounding


def _read_chain(
    own: _Own, chain: int, counts: range, weights: Floats, lines: Lines
) -> tuple[Floats, Floats]:
    """G, and the part of it that the weights [the chain's jobs, all jobs] keep."""
    others, rounding = _others(own, lines)
    terms, shares = own.terms * others[:, :-1], own.shares * (np.arange(len(own.shares)) != chain)
    whole = powers(log1p(lines.turned @ own.shares), own.jobs)
    # With i of the j jobs in the chain, the load's j-th power becomes theirs^j (its / theirs)^i.
    theirs = log1p(lines.turned @ shares / (shares.sum() or 1))
    mixes = powers(1j * lines.angles[:, chain] - theirs, counts)
    kept = (mixes.real @ weights + 1j * (mixes.imag @ weights)) * powers(theirs, own.jobs)
    return np.column_stack([(terms * each).real.sum(axis=1) for each in (whole, kept)]), rounding
