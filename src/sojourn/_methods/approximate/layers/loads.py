"""The state of the iteration, and the holding times, throughputs and loads that it implies."""

from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats, ratio
from sojourn._methods.approximate.layers.graph import LayerGraph
from sojourn._methods.approximate.layers.timing import Moments, ResponseTimes, Timing
from sojourn._methods.approximate.variability import Variability
from sojourn._model.features import Feature

TINY = 1e-12  # a floor on shares that are divided by


class WaitEstimates(NamedTuple):
    """For each link. Times are in `LayeredNetwork.unit`, or at shared servers in a job's own service."""

    wait: Floats
    deviation: Floats
    """The wait's standard deviation."""
    common: Floats
    """The root of `Moments.common`."""
    stay: Floats
    """The whole visit in the exponential exponential, always in `LayeredNetwork.unit`."""
    odds: Floats
    """The part of the group's top speed that other clients take, over the part that is left."""


class OfferedLoads:
    """The flows and holding times of one round."""

    def __init__(
        self, layers: "LayeredNetwork", times: ResponseTimes, wait: Floats, throughput: Floats
    ) -> None:
        graph, self.times, self.throughput = layers.graph, times, throughput
        # For each row.
        self.wait, self.held = wait, layers.service + times.calls
        self.flow = throughput[layers.chain] * graph.visits
        # For each link.
        self.rate, self.load = graph.by_link(self.flow), graph.by_link(self.flow * self.held)
        self.group_rate, self.group_load = graph.by_group(self.rate), graph.by_group(self.load)
        self.share = np.maximum(ratio(self.load, self.group_load, 1.0), TINY)
        # For each link, of its whole group.
        self.busy = self.group_load / layers.all_servers
        self.mean = self.group_load / self.group_rate
        square = self.held**2 + layers.scv * layers.service**2 + times.calls_variance
        square = graph.over_group(self.flow * square)
        self.scv = np.maximum(ratio(square, self.group_load * self.mean, 2.0) - 1, 0)


class LayeredNetwork:
    """The demands and servers at each link: what stays the same from round to round."""

    def __init__(self, graph: LayerGraph) -> None:
        flows, group, entry = graph.flows, graph.group, graph.entry
        self.graph, self.flows, self._timing = graph, flows, Timing(graph)
        # For each row.
        self.chain, self.service = flows.chain[entry], flows.service[entry]
        self.scv: Floats = np.array([service.scv for service in flows.services])[entry]
        nothing = np.zeros(len(entry))
        unqueued = self._times(nothing, nothing, nothing, flows.arrival_rate)
        self._least = self.service + unqueued.calls
        # For each link.
        work = graph.over_group(graph.visits * self._least)
        self.unit = np.where(work > 0, work / graph.over_group(graph.visits), 1.0)
        """Its group's holding time when nobody waits."""
        self.has_queue = ~flows.is_delay[group] & (work > 0)
        self.all_servers = np.where(self.has_queue, (flows.servers * graph.queues)[group], np.inf)
        kinds = np.array([station.discipline for station in flows.model.stations])
        self.shares_servers = np.isin(kinds, ("ps", "lcfs"))[group]
        self.sets_pace = self.has_queue & ~self.shares_servers & ~np.isin(group, list(graph.pools))
        """Whether its own services space out its departures."""
        is_uneven = (self.scv != 1)[self.sets_pace[graph.link]].any()
        is_poisson = not is_uneven and not flows.model.uses(Feature.ARRIVAL_SCV)
        self.variability = None if is_poisson else Variability(flows)

        self.of_client = {
            c: np.flatnonzero((graph.client == c) & self.has_queue) for c in graph.clients
        }
        self.users = {k: np.flatnonzero(group == k) for k in group[self.has_queue].tolist()}
        """The links that have a queue, by client and by group."""

    def loads(self, state: WaitEstimates, throughput: Floats) -> OfferedLoads:
        """`throughput` is that of the round before, and only weighs some corrections."""
        flows, link, scv = self.flows, self.graph.link, self.scv
        shares, unit = self.shares_servers[link], self.unit[link]
        scale = np.where(shares, self.service, unit)
        wait = state.wait[link] * scale * self._own_absence(throughput)
        deviation, common = state.deviation[link] * scale, state.common[link] * scale
        # A shared server stretches the whole service, by a factor that partly evens out as it lasts.
        stretched = (1 + scv) * deviation**2 / 2 + scv * wait * (wait + 2 * self.service)
        variance = np.where(shares, stretched, deviation**2)
        times = self._times(wait, variance, common**2 * unit, throughput)
        cycling = ratio(flows.population, flows.think_time + times.journey, 0.0)
        return OfferedLoads(self, times, wait, flows.arrival_rate + cycling)

    def open_share(self, loads: OfferedLoads) -> Floats:
        """For each link, the part of its group's load that open chains bring."""
        load = loads.flow * loads.held * (self.flows.arrival_rate[self.chain] > 0)
        return ratio(self.graph.over_group(load), loads.group_load, 0.0)

    def _times(
        self, wait: Floats, variance: Floats, common: Floats, throughput: Floats
    ) -> ResponseTimes:
        moments = np.array((self.service + wait, self.scv * self.service**2 + variance, common))
        return self._timing(map(Moments._make, moments.T.tolist()), throughput)

    def _own_absence(self, throughput: Floats) -> Floats | float:
        """A factor on each row's wait. With the closed chains merged, a job misses 1 / N of all
        their jobs, where truly it misses that part of its own chain's (Schweitzer 1979)."""
        graph, population = self.graph, self.flows.population
        if np.count_nonzero(population) < 2:
            return 1.0
        load, jobs = throughput[self.chain] * graph.visits * self._least, population[self.chain]
        whole = graph.over_group(load)[graph.link]
        closed = graph.over_group(load * (jobs > 0))[graph.link]
        pairs = self.chain * len(graph.group_of) + graph.group[graph.link]
        pairs = np.unique(pairs, return_inverse=True)[1]
        truly = 1 - ratio(np.bincount(pairs, load)[pairs], whole * jobs, 0.0)
        merged = 1 - ratio(closed, whole * population.sum(), 0.0)
        return np.where((jobs > 0) & (graph.siblings == 0), truly.clip(min=0) / merged, 1)
