"""Solving a model with held servers, parallel work or replicas. `graph.py` has the words used here.

It iterates between layers, as in the method of layers (Rolia and Sevcik 1995). In each round:

1. The waits give holding times, closed throughputs and loads (`loads.py`).
2. Flow equivalence gives each link's wait as if times were exponential (`flow_equivalence.py`).
3. That is scaled for variability, and load balancers and batches of branches add to it (`queues.py`).

How step 3 weakens under a limit on the jobs is Sojourn's own.
"""

import math

import numpy as np

from sojourn._arrays import Floats, ratio
from sojourn._methods.approximate.layers.flow_equivalence import ExponentialNetwork
from sojourn._methods.approximate.layers.graph import CLOSED, LayerGraph
from sojourn._methods.approximate.layers.loads import (
    TINY,
    LayeredNetwork,
    OfferedLoads,
    WaitEstimates,
)
from sojourn._methods.approximate.layers.queues import OpenQueues, imbalance, moments, variability
from sojourn._methods.approximate.linearizer import NotConvergedError
from sojourn._methods.approximate.variability import Traffic
from sojourn._methods.approximate.waits import FULLEST
from sojourn._methods.plan import Calls, DeclinedError, Journeys, LikelyOverloadError, Solution
from sojourn._model.features import BALANCERS, BLIND_ORDERS, CHOICES, FORKS, IN_TURN, Feature
from sojourn._numerics.erlang import erlang_c
from sojourn._traffic.flows import Flows

FEATURES = IN_TURN | FORKS | CHOICES | BALANCERS | {Feature.CALLS, Feature.REPLICAS}
_KNOWN = FEATURES | BLIND_ORDERS | {Feature.PS, Feature.LCFS, Feature.DELAY}
_KNOWN |= {Feature.ARRIVAL_SCV, Feature.WAIT_TARGET}
_MOST_ROUNDS = 500  # a guard against an iteration that never settles
_SETTLED = 1e-6  # a relative change far below the approximation's own error
_MEMORY = 6  # earlier rounds that Anderson's method blends; a handful is usual


class Layered:
    def __init__(self, flows: Flows) -> None:
        model = flows.model
        if use := model.unsupported(_KNOWN):
            other = next(each for name, each in model.features.items() if name in FEATURES)
            raise DeclinedError(f"{use}, which is beyond the approximations when {other}")
        self.flows, self._graph = flows, LayerGraph(flows)
        for pool in self._graph.pools:
            if model.stations[pool].discipline == "lcfs":
                name = self._graph.name(pool)
                raise DeclinedError(
                    f"the approximations do not cover calls with lcfs, as at {name}"
                )
        self.seconds = len(self._graph.group) * (3e-3 + 2e-6 * float(flows.population.sum()))

    def solution(self) -> Solution:
        flows, graph, layers = self.flows, self._graph, LayeredNetwork(self._graph)
        state, loads, exponential = _settle(layers)
        _check_pools(layers, loads, exponential)
        loads = _within_capacity(layers, state, loads)
        waiting = graph.by_entry(loads.flow * loads.wait)
        calling = graph.by_entry(loads.flow * loads.times.calls)
        whole, none = loads.throughput * loads.times.journey, np.zeros(len(loads.throughput))
        return Solution(
            loads.throughput,
            loads.throughput[flows.chain] * flows.demand + waiting,
            flows.by_station(waiting),
            np.zeros(len(flows.servers)),
            "approximate",
            journeys=Journeys(whole, whole, none, none, none),
            calls=Calls(calling, calling, calling),
        )


def _check_pools(
    layers: LayeredNetwork, loads: OfferedLoads, exponential: ExponentialNetwork
) -> None:
    """Decline at the innermost pool whose open jobs are more than it can serve."""
    graph, open_share = layers.graph, layers.open_share(loads)
    for pool in (client for client in reversed(graph.clients) if client in layers.users):
        link = layers.users[pool][0]
        share = open_share[link] * max(1 / exponential.queues[pool].top, loads.busy[link])
        if share >= FULLEST:
            raise LikelyOverloadError(
                f"the approximation has no answer, since it puts the pool {graph.name(pool)} at "
                f"about {share:.0%}. That may be its own error; --method simulation can tell"
            )


def _within_capacity(
    layers: LayeredNetwork, state: WaitEstimates, loads: OfferedLoads
) -> OfferedLoads:
    """Closed jobs that overshoot a station by a little wait there for it, the innermost first."""
    graph, population = layers.graph, layers.flows.population
    groups = [k for k in layers.users if k not in graph.pools]
    groups += [k for k in reversed(graph.clients) if k in layers.users]
    for _ in range(_MOST_ROUNDS):
        over = [layers.users[k] for k in groups if loads.busy[layers.users[k][0]] > 1]
        if not over:
            return loads
        users, link = over[0], over[0][0]
        jobs = population[np.unique(layers.chain[np.isin(graph.link, users)])].sum()
        if not jobs:
            break
        state.wait[users] += (1 - 1 / loads.busy[link] + 1e-8) * jobs / loads.group_load[link]
        loads = layers.loads(state, loads.throughput)
    raise NotConvergedError


def _settle(layers: LayeredNetwork) -> tuple[WaitEstimates, OfferedLoads, ExponentialNetwork]:
    """The fixed point, by Anderson's (1965) acceleration, with shorter steps whenever it stalls."""
    active = layers.graph.active
    state = WaitEstimates(*np.zeros((len(WaitEstimates._fields), len(layers.unit))))
    throughput = layers.loads(state, layers.flows.arrival_rate).throughput
    tried: list[tuple[Floats, Floats]] = []
    step, best, stalled = 1.0, math.inf, 0
    for count in range(_MOST_ROUNDS):
        loads = layers.loads(state, throughput)
        if count > 1:
            _check_stragglers(layers, loads)
        exponential = ExponentialNetwork(layers, state, loads)
        wanted = _next_state(layers, loads, exponential)
        here = np.append(np.log1p(state), np.log(throughput[active]))
        there = np.append(np.log1p(wanted), np.log(loads.throughput[active]))
        change = float(np.abs(there - here).max(initial=0))
        if change < _SETTLED and count:
            return wanted, layers.loads(wanted, loads.throughput), exponential
        if not math.isfinite(change):
            break
        stalled = 0 if change < best else stalled + 1
        best = min(best, change)
        if stalled > 2 * _MEMORY:
            step = max(step / 2, 0.1)
            tried, best, stalled = [], math.inf, 0
        tried = [*tried[-_MEMORY:], (here, there - here)] if count > 1 else []
        logs, rates = np.split(_extrapolated(tried, step) if tried else there, [np.size(state)])
        state = WaitEstimates(*np.expm1(logs.clip(0, 40)).reshape(len(state), -1))
        throughput = loads.throughput.copy()
        throughput[active] = np.exp(rates)
    raise NotConvergedError


def _extrapolated(tried: list[tuple[Floats, Floats]], step: float) -> Floats:
    """The blend of recent points whose residuals cancel best, moved along its residual."""
    points, residuals = np.array(tried).transpose(1, 0, 2)
    moves, changes = np.diff(points, axis=0), np.diff(residuals, axis=0)
    jump = np.linalg.lstsq(changes.T, residuals[-1], rcond=1e-8)[0] @ (moves + step * changes)
    return np.asarray(points[-1] + step * residuals[-1] - jump / max(1, np.abs(jump).max()))


def _check_stragglers(layers: LayeredNetwork, loads: OfferedLoads) -> None:
    """Nothing holds a closed job back for the branches that it does not wait for."""
    if layers.flows.model.uses(Feature.WAIT_FOR):
        for link in np.flatnonzero((loads.busy > 1) & (layers.open_share(loads) < 1)):
            name = layers.graph.name(layers.graph.group[link])
            raise DeclinedError(f"the branches that wait_for leaves behind may overload {name}")


def _next_state(
    layers: LayeredNetwork, loads: OfferedLoads, exponential: ExponentialNetwork
) -> WaitEstimates:
    graph = layers.graph
    stay, wait, chance, relief, unseen = np.zeros((5, len(layers.unit)))
    unlimited = {k: queue.open(1.0).wait for k, queue in exponential.queues.items()}
    for link, found in exponential.found.items():
        stay[link], wait[link], chance[link] = found.stay, found.wait, found.wait_probability
        unseen[link] = exponential.unseen(link)
        if found.wait < (most := unlimited[graph.group[link]]):
            relief[link] = (1 - found.wait / most) ** (1 if graph.client[link] == CLOSED else 2)
    wait = ratio(wait, loads.group_load, 0.0)  # in holding times

    queues = _as_open_queues(layers, loads, exponential, wait)
    # As far as a limit on the jobs has shortened a wait, it sets the wait, and variability does not.
    factor = variability(queues.pooled())
    wait = ratio(wait * factor, 1 - relief + factor * relief, 0.0)
    met = (queues.busy * (1 - unseen) ** np.sqrt(queues.servers)).clip(min=TINY)
    queues = queues._replace(busy=met)
    extra = imbalance(queues)
    wait += extra

    scv = np.where(layers.shares_servers, 1, queues.service_scv)
    if_waiting = (1 + scv) / (2 * queues.servers * (1 - met))
    chance = np.where(extra > 0, (wait / if_waiting).clip(chance, 1), chance)
    variance, common = moments(queues, wait, chance)
    common *= (1 + queues.siblings) / (loads.group_rate * layers.unit)
    scale = np.where(layers.shares_servers, 1, loads.mean / layers.unit)
    return WaitEstimates(
        scale * wait,
        scale * np.sqrt(variance),
        scale * np.sqrt(common),
        stay / (loads.group_rate * layers.unit),
        exponential.next_odds(),
    )


def _as_open_queues(
    layers: LayeredNetwork, loads: OfferedLoads, exponential: ExponentialNetwork, wait: Floats
) -> OpenQueues:
    graph, flows = layers.graph, layers.flows
    smoothed = graph.over_group(loads.flow * (graph.smoothed / flows.visits)[graph.entry])
    siblings = graph.over_group(loads.flow * graph.siblings)
    return OpenQueues(
        np.array(graph.rule)[graph.group],
        np.where(layers.has_queue, graph.queues[graph.group], 1),
        flows.servers[graph.group].astype(np.float64),
        loads.busy.clip(TINY, FULLEST),
        np.maximum(_arrival_scv(layers, loads, wait) - smoothed / loads.group_rate, 0),
        _scv_when_full(layers, loads, exponential, wait),
        layers.shares_servers,
        siblings / loads.group_rate * layers.has_queue,
    )


def _arrival_scv(layers: LayeredNetwork, loads: OfferedLoads, wait: Floats) -> Floats:
    """For each link, of its group, from the sources and the servers before it."""
    graph, flows = layers.graph, layers.flows
    if not layers.variability:
        return np.ones(len(wait))
    link = np.zeros(len(flows.servers), dtype=np.int64)
    link[flows.station[graph.entry]] = graph.link
    servers = flows.all_servers.astype(np.float64)
    busy = loads.busy.clip(TINY, FULLEST)[link]
    queued = graph.by_group(wait * loads.share)[link]
    traffic = Traffic(
        flows.by_station(graph.by_entry(loads.flow)),
        loads.mean[link],
        np.where(layers.sets_pace, loads.scv, 1)[link],
        servers,
        busy,
        ratio(queued * servers, erlang_c(servers, servers * busy), 0.0).clip(max=1 / (1 - busy)),
    )
    return layers.variability(loads.throughput, traffic)[0][graph.group]


def _scv_when_full(
    layers: LayeredNetwork, loads: OfferedLoads, exponential: ExponentialNetwork, wait: Floats
) -> Floats:
    """A full pool lets jobs go as evenly as its holding times, as far as one more thread would serve
    more; and for the rest, as evenly as the work that each job brings to the queues that hold it up."""
    scv = loads.scv.copy()
    for pool in layers.graph.pools & layers.users.keys():
        users, used = layers.users[pool], layers.of_client[pool]
        if (weights := (loads.load * wait * loads.busy**4)[used]).any():
            visits = loads.rate[used] / loads.group_rate[users[0]]
            spread = visits % 1 * (1 - visits % 1)
            work = weights @ (loads.scv[used] / visits + spread / visits**2) / weights.sum()
            gain = exponential.queues[pool].elasticity()
            scv[users] = gain * scv[users] + (1 - gain) * work
    return scv
