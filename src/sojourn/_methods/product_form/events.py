"""The probability that conditions on several stations, or on the total of their jobs, hold.

Each station's table is weighted by the chance that its conditions hold, given the closed jobs there.
Convolving those in place of the plain tables keeps the dependence between closed stations.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from itertools import repeat

import numpy as np

from sojourn._arrays import Floats, Ints
from sojourn._methods.plan import DeclinedError, check_size
from sojourn._methods.product_form import marginals
from sojourn._methods.product_form.convolution import Convolution, convolving, cost_of_one_pass
from sojourn._methods.product_form.convolution_kernel import Constants, Term
from sojourn._methods.product_form.integral import distributions
from sojourn._methods.product_form.integral.means import Integrator
from sojourn._methods.product_form.integral.method import instead_of_convolution
from sojourn._methods.product_form.integral.quadrature import Budget
from sojourn._methods.product_form.open_jobs import OpenJobs
from sojourn._methods.product_form.reduction import Reduction, Subnetwork
from sojourn._model.values.comparisons import ANY, Limits, Range
from sojourn._numerics.sums import log_factorials
from sojourn._traffic.flows import Flows

_SECONDS_PER_CELL = 1e-8  # a rough cost, for estimates only
_SECONDS_PER_TERM = 1e-9  # likewise
_FEWER = "put conditions on fewer stations, or narrow them"


def probability(reduction: Reduction, limits: Mapping[int, Limits], method: str = "auto") -> float:
    """The reduction must watch the stations named."""
    events = {station: _Event(reduction, station, wanted) for station, wanted in limits.items()}
    if any(event.impossible for event in events.values()):
        return 0.0
    chance = math.prod(
        float(event.given_total()[0])
        for station, event in events.items()
        if not reduction.closed_jobs[station]
    )
    for part in reduction.subnetworks:
        if named := {k: events[s] for k, s in enumerate(part.stations.tolist()) if s in events}:
            work, cost = partial(_integrated, part, named), cost_of_one_pass(part)
            by_class = any(event.by_chain for event in named.values())
            own = instead_of_convolution(
                reduction, part, method, cost.seconds, work, 2, loses_far_tails=by_class
            )
            if own is None:
                with convolving(reduction, part, cost) as tables:
                    own = _together(tables, named)
            chance *= own
    return chance


def _integrated(
    part: Subnetwork, events: dict[int, "_Event"], integrator: Integrator, budget: Budget
) -> float:
    weights = {k: _until_constant(event.given_total()) for k, event in events.items()}
    named = [
        (k, part.chains.tolist().index(chain), classes)
        for k, event in events.items()
        for chain, classes in event.by_chain.items()
    ]
    if len(named) > 1:
        raise DeclinedError(
            "the integral takes conditions on one closed class at one station, beside any on "
            "stations' totals, and no more"
        )
    chance, saddle = integrator.probability(weights, budget)
    if saddle and named:
        k, r, classes = named[0]
        fits = _classes_fit(classes, int(part.population[r]) + 1)
        chance *= distributions.chain_fits(saddle, budget, k, r, fits)
    return chance


def _until_constant(values: Floats) -> Floats:
    return values[: np.flatnonzero(np.diff(values)).max(initial=-1) + 2]


def _together(tables: Convolution, events: dict[int, "_Event"]) -> float:
    convolver, population = tables.convolver, tables.part.population
    chances = {k: event.given_mix(tables) for k, event in events.items()}
    # The last station needs only one sum, so that place goes to the one with most states.
    *others, last = sorted(events, key=lambda k: np.count_nonzero(chances[k]))
    plain = weighted = tables.without(events)
    for k in others:
        weighted = _add(tables, weighted, k, events[k], chances[k])
    own = tables.alone(last)
    part, part_scale = convolver.split(own.times(chances[last]), weighted, population)
    whole, whole_scale = convolver.split(own, tables.with_stations(plain, others), population)
    return math.ldexp(part.sum() / whole.sum(), max(part_scale - whole_scale, -5000))


def _add(
    tables: Convolution, table: Constants | None, k: int, event: "_Event", chance: Floats
) -> Constants:
    """Convolve a weighted station in, by Horner's rule or term by term, whichever is less work."""
    convolver, population = tables.convolver, tables.part.population
    states = np.flatnonzero(chance)
    by_total = _until_constant(event.given_total())
    passes = math.inf if event.by_chain else len(by_total) * (len(population) + 3)
    seconds = min(passes, len(states)) * (len(chance) + 3000) * _SECONDS_PER_CELL
    check_size("this joint probability", seconds, 0, _FEWER)
    if passes < len(states):
        return convolver.add_weighted(table, tables.demands[k], tables.speeds[k], by_total)
    own, g = tables.alone(k).times(chance), table or convolver.nothing()
    shifts = np.transpose(np.unravel_index(states, population + 1))
    terms = map(Term, own.mantissa[states], own.exponent[states], shifts, repeat(g))
    return convolver.shifted_sum(list(terms))


class _Event:
    """One station's conditions. Given how many jobs of a chain are there, their classes are multinomial."""

    def __init__(self, reduction: Reduction, station: int, limits: Limits) -> None:
        flows = reduction.flows
        self.total = limits.get(None, ANY)
        self.jobs = OpenJobs(reduction, station, np.arange(reduction.closed_jobs[station] + 1))
        work: dict[int | None, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for entry in np.flatnonzero((flows.station == station) & (flows.demand > 0)).tolist():
            chain = int(flows.chain[entry])
            job_class = int(flows.job_class[entry])
            if flows.population[chain]:
                work[chain][job_class] += flows.demand[entry]
            elif flows.arrival_rate[chain]:  # all open chains are one group
                work[None][job_class] += flows.arrival_rate[chain] * flows.demand[entry]
        present = {job_class for classes in work.values() for job_class in classes}
        most = {
            r: wanted.high if r is None or r in present else min(0, wanted.high)
            for r, wanted in limits.items()
        }
        self.impossible = any(wanted.low > most[r] for r, wanted in limits.items())
        self.by_chain = {
            group: [(share, limits.get(job_class, ANY)) for job_class, share in classes.items()]
            for group, classes in work.items()
            if not limits.keys().isdisjoint(classes)
        }
        self.open_classes = self.by_chain.pop(None, None)

    def given_mix(self, tables: Convolution) -> Floats:
        """The chance at each lattice point of closed jobs."""
        part = tables.part
        chance = self.given_total().take(tables.convolver.totals, mode="clip")
        chance = chance.reshape(part.population + 1)
        axes = np.indices(chance.shape, sparse=True)
        for chain, jobs in zip(part.chains.tolist(), axes, strict=True):
            if chain in self.by_chain:
                chance *= _classes_fit(self.by_chain[chain], jobs.size)[jobs]
        return chance.ravel()

    def given_total(self) -> Floats:
        """For each number of closed jobs, the chance that the total and the open classes fit."""
        jobs, (low, high) = self.jobs, self.total
        if not self.open_classes:
            return jobs.between(low, high)
        stop = max(low, len(jobs.closed)) + 64
        while True:
            stop = int(min(stop, high + 1))
            fit, chance = _classes_fit(self.open_classes, stop), np.zeros(len(jobs.closed))
            for span in jobs.spans(low, stop):
                others: Ints = np.arange(*span)[:, np.newaxis] - jobs.closed
                chance += (jobs.exactly(*span) * fit.take(others, mode="clip")).sum(axis=0)
            if stop > high or (jobs.at_least(stop) <= 1e-15 * chance + 1e-308).all():
                return chance
            stop *= 2


def _classes_fit(classes: list[tuple[float, Range]], stop: int) -> Floats:
    """For 0, 1, ... jobs shared out at random in these proportions, the chance that every class fits."""
    named = [(share, wanted) for share, wanted in classes if wanted != ANY]
    free = sum(share for share, wanted in classes if wanted == ANY)
    so_far, first = (free, ANY) if free or not named else named.pop()
    jobs = np.arange(stop)
    chance = np.asarray((first.low <= jobs) & (jobs <= first.high), dtype=np.float64)
    factorials = log_factorials(0, stop if named else 0)
    for share, wanted in named:
        counts = range(wanted.low, int(min(stop, wanted.high + 1)))
        check_size("this condition on a class", len(counts) * stop * _SECONDS_PER_CELL, 0, _FEWER)
        here, elsewhere = math.log(share / (so_far + share)), math.log(so_far / (so_far + share))
        wider = np.zeros(stop)
        for count in counts:
            rest = stop - count
            ways = factorials[count:] - factorials[:rest] - factorials[count]
            binomial = ways + count * here + jobs[:rest] * elsewhere
            wider[count:] += np.exp(binomial) * chance[:rest]
        chance, so_far = wider, so_far + share
    return chance


def total_in_open_network(flows: Flows, total: Range, at_stations: Mapping[int, Range]) -> float:
    """The stations are independent, so their distributions convolve.

    Counts from `stop` on are kept as one sum of positive terms, so a far tail keeps its digits.
    """
    stop = total.low if total.high == math.inf else int(total.high) + 1
    stations = range(len(flows.servers))
    seconds = len(stations) * stop**2 * _SECONDS_PER_TERM
    check_size("the total of the jobs", seconds, 0, "ask about fewer jobs")
    reduction, counts = Reduction(flows), np.arange(stop + 1)
    below, beyond = (counts[:-1] == 0).astype(np.float64), float(stop == 0)
    for k in stations:
        jobs, (low, high) = OpenJobs(reduction, k, counts[:1]), at_stations.get(k, ANY)
        own = jobs.exactly(0, stop + 1)[:, 0] * ((low <= counts) & (counts <= high))
        own[stop] = jobs.between(max(low, stop), high)[0] if high >= max(low, stop) else 0.0
        at_least = own[::-1].cumsum()  # of stop, stop - 1, ... 0
        beyond = beyond * at_least[-1] + float(below @ at_least[:-1])
        below = np.convolve(below, own)[:stop] if stop else below
    return float(beyond if total.high == math.inf else below[total.low :].sum())


def total_in_closed_network(flows: Flows, total: Range) -> float:
    """The jobs that are not thinking: P(n) ∝ G(n)·Π Z^(N - n) / (N - n)!, with G of the stations."""
    thinks = flows.think_time * flows.population > 0
    if not thinks.any():
        return float(total.low <= flows.population.sum() <= total.high)
    logs = marginals.log_constants(Reduction(flows.without_thinking()))
    closed = [c for c, chain in enumerate(flows.model.chains) if chain.population is not None]
    counts: tuple[Ints, ...] = np.indices(logs.shape, sparse=True)
    for chain, jobs in zip(closed, counts, strict=True):
        away = flows.population[chain] - jobs
        if thinks[chain]:
            logs += away * math.log(flows.think_time[chain]) - log_factorials(0, jobs.size)[away]
        else:
            logs += np.where(away, -np.inf, 0.0)
    weights: Floats = np.exp(logs - logs.max())
    present = sum(counts)
    fits = (total.low <= present) & (present <= total.high)
    return float((weights * fits).sum() / weights.sum())
