"""From the waits at each link to the times of calls and of whole journeys."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats
from sojourn._methods.approximate.layers.graph import LayerGraph
from sojourn._model.records import Caller, Stop
from sojourn._model.steps import As, Attempt, Choice, Parallel, Repeat, StepFold, Steps
from sojourn._traffic.equations import one_journey, own_visits

_MOST_COMMON = 0.95  # of a variance, so that branches always keep some spread of their own
_DEVIATIONS = np.array([-6, -4, -3, -2, -1, 0, 1, 2, 3, 4.5, 6, 8, 11, 15, 20, 30, 50])
"""Panels' edges, in standard deviations from a branch's mean."""
_FRACTIONS = np.array([1e-3, 0.03, 0.2, 0.5])  # of the mean: edges for a density that is steep at 0
_MOST_PANELS = 200  # bounds the work where many branches differ
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_STEADIEST = 1e-12  # stands for a mean or scv of 0, which no gamma distribution has
_MOST_COUNTED = 64  # branches; counting more one by one is slow, and a binomial is near


class Moments(NamedTuple):
    mean: float
    variance: float
    common: float
    """Times the rate of a fork, the part of the variance that all its branches share."""


class ResponseTimes(NamedTuple):
    calls: Floats
    calls_variance: Floats
    """These two are for each row, per visit."""
    journey: Floats
    """For each chain."""


class Timing(StepFold[[int, int, float], Moments]):
    def __init__(self, graph: LayerGraph) -> None:
        self._graph, self._model = graph, graph.model
        self._rows: dict[tuple[int, Stop], list[tuple[int, int]]] = {}
        for (chain, stop, client), row in graph.rows.items():
            self._rows.setdefault((chain, stop), []).append((client, row))
        chains = {c: self._model.chains[c] for c in graph.active}
        self._own = {c: own_visits(self._model, chain) for c, chain in chains.items()}
        self._borrowed = {
            caller: one_journey(self._model, caller.job_class)
            for chain in chains.values()
            for caller in chain.callers
            if isinstance(caller, As)
        }

    def __call__(self, own: Iterable[Moments], throughput: Floats) -> ResponseTimes:
        """`own` is each row's time without its calls."""
        graph, model, self._visit = self._graph, self._model, list(own)
        calls, journey = np.zeros((len(graph.entry), 3)), np.zeros(len(throughput))
        for c in graph.active:
            self._chain: int = c
            chain, rate = model.chains[c], float(throughput[c])
            self._known: dict[tuple[As, int], Moments] = {}
            for stop in (each for each in reversed(chain.callers) if isinstance(each, Stop)):
                for client, row in self._rows[c, stop]:
                    visits = float(graph.flows.visits[graph.entry[row]])
                    inner = graph.within(stop, client)
                    time = self._steps(model.calls(stop), stop.job_class, inner, rate * visits)
                    calls[row] = time
                    self._visit[row] = _in_turn((self._visit[row], time))
            whole = self._journey(chain.job_class, self._own[c], graph.top_client(c), rate)
            journey[c] = whole.mean
        return ResponseTimes(calls[:, 0], calls[:, 1], journey)

    def _journey(
        self, job_class: int, visits: dict[Caller, float], client: int, rate: float
    ) -> Moments:
        if route := self._model.classes[job_class].route:
            return self._steps(route, job_class, client, rate)
        return _in_turn(  # the number of visits is taken to be Bernoulli, or above 1 geometric
            _repeated(self._at(stop, client), count, count * abs(count - 1))
            for stop, count in visits.items()
            if isinstance(stop, Stop)
        )

    def _at(self, stop: Stop, client: int) -> Moments:
        return self._visit[self._graph.rows[self._chain, stop, client]]

    def _steps(self, steps: Steps, job_class: int, client: int, rate: float) -> Moments:
        return _in_turn([self.fold(step, job_class, client, rate) for step in steps])

    def visit(self, station: int, job_class: int, client: int, rate: float) -> Moments:
        return self._at(Stop(station, job_class), client)

    def journey(self, step: As, job_class: int, client: int, rate: float) -> Moments:
        if (step, client) not in self._known:
            visits = self._borrowed[step]
            self._known[step, client] = self._journey(step.job_class, visits, client, rate)
        return self._known[step, client]

    def repeat(self, step: Repeat, job_class: int, client: int, rate: float) -> Moments:
        once = self._steps(step.steps, job_class, client, rate * step.times)
        fraction = step.times % 1
        return _repeated(once, step.times, fraction * (1 - fraction))

    def attempt(self, step: Attempt, job_class: int, client: int, rate: float) -> Moments:
        raise AssertionError("the method declines timeouts and retries on a step")

    def choice(self, step: Choice, job_class: int, client: int, rate: float) -> Moments:
        each = np.array([self._at(Stop(k, job_class), client) for k in step.stations])
        mean, variance, common = each.mean(axis=0).tolist()
        return Moments(mean, variance + float(each[:, 0].var()), common / len(each))

    def parallel(self, step: Parallel, job_class: int, client: int, rate: float) -> Moments:
        branches = [
            self._steps(branch, job_class, client, rate * step.copies) for branch in step.branches
        ]
        # Queues that one fork feeds fill and empty together, which does nothing to spread the branches.
        shared = [min(rate * each.common, _MOST_COMMON * each.variance) for each in branches]
        apart = [
            (each.mean, each.variance - part) for each, part in zip(branches, shared, strict=True)
        ]
        mean, variance = _order_statistic(apart, step.copies, step.wait_for)
        common = (max if step.wait_for == step.width else min)(shared)
        return Moments(mean, variance + common, common / rate if common else 0.0)


def _in_turn(times: Iterable[Moments]) -> Moments:
    return Moments(*map(sum, zip(Moments(0.0, 0.0, 0.0), *times, strict=True)))


def _repeated(once: Moments, times: float, spread: float) -> Moments:
    """A sum of so many on average, with `spread` the variance of their number (Wald's identities)."""
    variance = times * once.variance + spread * once.mean**2
    return Moments(times * once.mean, variance, times**2 * once.common)


def _order_statistic(
    branches: Iterable[tuple[float, float]], copies: int, wanted: int
) -> tuple[float, float]:
    """The mean and variance of the time T until k = `wanted` independent branches are done.

    Each branch is given the gamma distribution of its mean and variance, and then

        P(T > t) = P(fewer than k branches are done by t),   E T^m = ∫ m t^(m-1) P(T > t) dt
    """
    from scipy.special import gammainc

    kinds = Counter(branches)
    counts = np.array(list(kinds.values()), dtype=float) * copies
    mean, variance = np.array(list(kinds)).T[..., np.newaxis]
    if not (unit := float(mean.max())):
        return 0.0, 0.0
    mean = np.maximum(mean / unit, _STEADIEST)
    scv = np.maximum(variance / (unit * mean) ** 2, _STEADIEST)
    edges = np.append(mean * (1 + np.sqrt(scv) * _DEVIATIONS), mean * _FRACTIONS)
    edges = np.unique(np.append(edges, [0, 40 * (mean * scv).max()]).clip(min=0))
    if len(edges) > _MOST_PANELS:
        edges = np.quantile(edges, np.linspace(0, 1, _MOST_PANELS))
    half = np.diff(edges)[:, np.newaxis] / 2
    times = (edges[:-1, np.newaxis] + half * (1 + _NODES)).ravel()
    late = _fewer_than(wanted, counts, gammainc(1 / scv, times / (mean * scv)))
    late *= (half * _WEIGHTS).ravel()
    first = float(late.sum())
    return unit * first, unit**2 * max(2 * float(late @ times) - first**2, 0.0)


def _fewer_than(wanted: int, counts: Floats, done: Floats) -> Floats:
    """P(fewer are done) [time]. `done` is [kind, time], for each of `counts` [kind] branches."""
    from scipy.special import betainc

    width = counts.sum()
    if wanted == width:
        return np.asarray(1 - np.prod(done ** counts[:, np.newaxis], axis=0))
    if wanted == 1:
        return np.asarray(np.prod((1 - done) ** counts[:, np.newaxis], axis=0))
    if len(counts) == 1 or width > _MOST_COUNTED:  # binomial, exactly or nearly
        undone = (1 - counts @ done / width).clip(0, 1)
        return np.asarray(betainc(width - wanted + 1, wanted, undone))
    so_many = np.zeros((wanted, done.shape[1]))
    so_many[0] = 1
    for chance in np.repeat(done, counts.astype(np.int64), axis=0):
        so_many[1:] += chance * (so_many[:-1] - so_many[1:])
        so_many[0] *= 1 - chance
    return np.asarray(so_many.sum(axis=0))
