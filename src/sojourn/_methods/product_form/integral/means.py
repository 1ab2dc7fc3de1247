"""The means of a subnetwork, each within nine digits of its own size.

Under the integrand as a weight, the throughput X_r is the mean of z_r, P(j jobs at a station) the
mean of f's j-th term over f, and the jobs Q_kr the mean of D_kr z_r f'/f. Nothing builds in
Z_r X_r + sum of Q_kr = N_r, so that is a check.

Waiting at a nearly idle pool is a rare event, which is lost in the errors of the rest. It gets an
integral of its own, with the pool's states weighted so that the saddle point moves to it.
"""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Flags, Floats, ratio
from sojourn._methods.plan import DeclinedError
from sojourn._methods.product_form.integral import quadrature
from sojourn._methods.product_form.integral.contour import Contour, saddle_point, unsettled
from sojourn._methods.product_form.integral.lines import LEAST_TERM, Circle, Lines
from sojourn._methods.product_form.integral.quadrature import TOLERANCE, Budget
from sojourn._methods.product_form.integral.tilted import Tilted
from sojourn._methods.product_form.mva import FEWER_CLASSES
from sojourn._methods.product_form.reduction import ClosedMeans, Reduction, Subnetwork

UNDERFLOW = 730.0
"""exp(-this) is as good as 0: the least normal double is exp(-708)."""

_MOST_CHAINS = 8  # each adds a dimension to the grid, and so multiplies the work
_SECONDS_PER_CHAIN = 0.004  # of finding the contour


class Waiting(NamedTuple):
    """The jobs that wait, for each term of the series, and for each job beyond a station's depth."""

    by_term: Floats
    slopes: Floats


class Integral(NamedTuple):
    log_constant: float
    means: ClosedMeans
    unresolved: Flags
    """The stations whose waiting is too small for this integral to give it."""


class Integrator:
    """A subnetwork with some station, and its contour."""

    def __init__(self, reduction: Reduction, part: Subnetwork) -> None:
        if len(part.chains) > _MOST_CHAINS:
            raise DeclinedError(
                f"the integral takes at most {_MOST_CHAINS} closed classes that share queues, "
                f"not {len(part.chains)}; {FEWER_CLASSES}"
            )
        self.saddle = saddle_point(Tilted.of(reduction, part))
        levels, slopes = zip(*map(reduction.by_level, part.stations.tolist()), strict=True)
        # No figure tells of the waiting at a station with `speed`.
        self.can_wait = ~(reduction.flows.has_speed | reduction.flows.never_waits)[part.stations]
        by_term = np.concatenate(levels)[:, 1] * self.can_wait[self.saddle.series.station]
        self._can_exceed = part.depth < reduction.closed_jobs[part.stations]
        self.waiting = Waiting(by_term, np.array(slopes)[:, 1] * self.can_wait * self._can_exceed)
        self.contour = Contour.through(self.saddle, quadrature.DECAY)

    @cached_property
    def seconds_each(self) -> float:
        """The estimate for one integral."""
        planning = _SECONDS_PER_CHAIN * len(self.saddle.radii)
        return planning + quadrature.estimate(self.contour, _circle(self.contour))

    @property
    def seconds(self) -> float:
        """The estimate for all the means."""
        stations = len(self.can_wait)
        sizes = _expected(self.saddle, self.waiting)[-stations:]
        rare = _aliases(self.contour, self.waiting)[-stations:] > TOLERANCE * sizes
        return self.seconds_each * (1 + int((rare & self.can_wait & (sizes > 0)).sum()))

    def rare_weights(self, k: int) -> Floats:
        """Weights for the states of a station, under which waiting there is not rare."""
        weights = self.waiting.by_term[self.saddle.series.cells(k)].copy()
        weights[-1] = weights[-1] or 1
        return weights

    def weighted(self, weights: dict[int, Floats]) -> Tilted | None:
        """The saddle point with some stations' states weighted. None if they are as good as never."""
        tilted, floor = self.saddle, self.saddle.height - UNDERFLOW
        for k, own in weights.items():
            tilted = tilted.weighted(k, own)
        saddle = saddle_point(tilted, floor)
        return None if saddle.height < floor else saddle

    def means(self, budget: Budget) -> ClosedMeans:
        count = len(self.can_wait)
        whole = _settle(self.saddle, self.waiting, slice(-count), budget, self.contour)
        series, (_, _, occupancy, excess) = self.saddle.series, whole.means
        for k in np.flatnonzero(whole.unresolved & self.can_wait).tolist():
            cells, weights = series.cells(k), self.rare_weights(k)
            chance, own, beyond = 0.0, np.zeros(len(weights)), 0.0
            if saddle := self.weighted({k: weights}):
                by_term, slopes = (values.copy() for values in self.waiting)
                by_term[cells] = ratio(by_term[cells], weights, 0.0)
                slopes[k] = slopes[k] / weights[-1]
                rare = _settle(saddle, Waiting(by_term, slopes), [0, k - count], budget)
                chance = math.exp(rare.log_constant - whole.log_constant)
                own, beyond = rare.means.occupancy[cells], rare.means.excess[k]
            # Each state is taken from the integral in which it is the less rare.
            occupancy[cells] = np.where(weights > chance, own / weights * chance, occupancy[cells])
            excess[k] = beyond / weights[-1] * chance
        excess *= self._can_exceed
        return whole.means

    def probability(
        self, weights: dict[int, Floats], budget: Budget
    ) -> tuple[float, Tilted | None]:
        """The mean of a product of weights, each by the jobs at a station; and their saddle point."""
        if not all(own.any() for own in weights.values()) or not (saddle := self.weighted(weights)):
            return 0.0, None
        if all((own == 1).all() for own in weights.values()):
            return 1.0, saddle
        part, whole = (
            _settle(point, _no_waiting(point), [0], budget, contour).log_constant
            for point, contour in ((saddle, None), (self.saddle, self.contour))
        )
        return math.exp(part - whole), saddle


def _no_waiting(tilted: Tilted) -> Waiting:
    return Waiting(np.zeros(len(tilted.series.logs)), np.zeros(len(tilted.log_load)))


def _circle(contour: Contour) -> Circle:
    return Circle(contour.tilted, contour.period, contour.decay, range(2))


def _settle(
    saddle: Tilted,
    waiting: Waiting,
    needed: slice | list[int],
    budget: Budget,
    first: Contour | None = None,
) -> Integral:
    """Refine until the checks pass. Only the `needed` ones of the watched figures have to."""
    stations, chains = saddle.shares.shape
    for contour, widening in quadrature.refinements(saddle, first):
        tilted = contour.tilted
        sizes, circle = _expected(tilted, waiting), _circle(contour)
        log_constant, figures, errors = quadrature.integrate(
            contour, widening, circle, partial(_read, waiting), sizes, budget
        )
        _, throughput, jobs, _, excess, occupancy = np.split(
            figures, np.cumsum([1, chains, stations * chains, stations, stations])
        )
        jobs = jobs.reshape(stations, chains).T
        errors += _aliases(contour, waiting)
        errors[-stations:] += _left_out(circle, waiting)
        sure = errors <= TOLERANCE * figures[: len(sizes)]
        counted = throughput / tilted.radii * tilted.thinking + jobs.sum(axis=1)
        adds_up = np.abs(counted / tilted.population - 1) <= TOLERANCE
        if sure[needed].all() and adds_up.all():
            means = ClosedMeans(throughput, jobs, occupancy, excess)
            return Integral(log_constant, means, ~sure[-stations:])
    raise unsettled()


def _expected(tilted: Tilted, waiting: Waiting) -> Floats:
    """The watched figures, as they are in the tilted network."""
    queued = tilted.series.add_up(tilted.occupancy * waiting.by_term)
    jobs = tilted.jobs[:, np.newaxis] * tilted.shares
    return np.concatenate(
        ([1], tilted.radii, jobs.ravel(), queued + tilted.excess * waiting.slopes)
    )


def _aliases(contour: Contour, waiting: Waiting) -> Floats:
    largest = np.max([_expected(point, waiting) for point in contour.witnesses], axis=0)
    return np.asarray(math.exp(-contour.decay) * largest)


def _left_out(circle: Circle, waiting: Waiting) -> Floats:
    """The jobs waiting that may be lost to dropped terms, to underflow, or to the window."""
    tilted, series = circle.tilted, circle.tilted.series
    in_head = series.jobs < series.depth[series.station]
    dropped = series.add_up(in_head * (tilted.occupancy <= LEAST_TERM) * waiting.by_term)
    terms = tilted.occupancy * waiting.by_term
    terms[series.last] += tilted.excess * waiting.slopes
    further = (series.jobs - tilted.jobs[series.station]) * np.nan_to_num(circle.delta, posinf=0)
    window = series.add_up(np.exp(np.log(terms) + further - circle.decay))
    # A hundredfold margin, since the terms are the tilted network's and not those given N.
    return np.asarray(100 * LEAST_TERM * dropped + 1e-280 + window)


def _read(waiting: Waiting, lines: Lines) -> tuple[Floats, Floats]:
    """A `Reader` of G, throughputs, jobs [station, chain] and waiting; then excess and occupancy."""
    tilted, nodes, series = lines.tilted, lines.nodes, lines.tilted.series
    count, stations = lines.log_loads.shape
    integrand, kept = lines.thinking(), []
    for k in range(stations):
        head, (tail, pole) = lines.head(k), lines.tail(k)
        factor = lines.factor(k, head, tail)
        kept.append((integrand, head, tail, pole, factor))
        integrand = np.multiply(integrand, factor, out=lines.blank())

    # All but one station is the product of those before and those after: no f, maybe 0, divides.
    before = 1 + len(tilted.radii) * (1 + stations) + 2 * stations
    width = before + len(series.logs)
    parts = lines.blank(width // 2 + 1).view(np.float64)[:, :width]
    parts[:] = 0
    occupancy, after = parts[:, before:], None
    within, reached, excess = np.empty((3, count, stations), dtype=np.complex128)
    for k in reversed(range(stations)):
        rest, head, tail, pole, factor = kept.pop()
        if after is not None:
            rest *= after
            factor *= after
        after, jobs = factor, lines.circle.heads[k]
        head *= nodes.project(rest, jobs.start, len(jobs))
        occupancy[:, series.cells(k)][:, jobs.start : jobs.stop] = head.real
        within[:, k] = head @ np.arange(jobs.start, jobs.stop)
        tail *= rest
        reached[:, k] = tail @ nodes.power(0)
        tail *= pole
        excess[:, k] = tail @ nodes.power(1)
    excess *= np.exp(lines.log_loads - tilted.gap)
    occupancy[:, series.last] = reached.real

    phases = 1 + lines.turned
    jobs_in_all = within + reached * series.depth + excess
    per_share = (jobs_in_all / np.exp(lines.log_loads))[:, :, np.newaxis] * phases[:, np.newaxis]
    columns = (
        (integrand @ nodes.power(0)).real,
        ((integrand @ nodes.power(1))[:, np.newaxis] * phases).real * tilted.radii,
        (per_share.real * tilted.shares).reshape(count, -1),
        series.add_up(occupancy * waiting.by_term) + excess.real * waiting.slopes,
        excess.real,
    )
    parts[:, :before] = np.column_stack(columns)
    return parts, lines.rounding(integrand)
