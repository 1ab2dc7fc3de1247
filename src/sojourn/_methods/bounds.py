"""Limits on a closed class's throughput that need no solving (Lazowska et al. 1984)."""

from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats, ratio, sum_by
from sojourn._methods.product_form.conditions import has_product_form
from sojourn._methods.product_form.reduction import Reduction
from sojourn._model.features import BALANCERS, SEPARABLE, SHORTEST_FIRST, Feature, Support, Trait
from sojourn._traffic.calls import time_in_calls
from sojourn._traffic.flows import Flows
from sojourn._traffic.stability import sure_load

BOUNDS = Support("the bounds", SEPARABLE | SHORTEST_FIRST | BALANCERS | {Feature.ROUND_ROBIN})


class Limits(NamedTuple):
    """For each chain; NaN for an open one."""

    low: Floats
    high: Floats


class Asymptotes:
    """Asymptotic bounds, X <= min(N / (D + Z), 1 / Dmax), for each chain.

    They hold whatever the distributions and disciplines.
    """

    def __init__(self, flows: Flows) -> None:
        BOUNDS.check(flows.model)
        pairs, chains = flows.chain_stations, len(flows.population)
        self.flows, self.demand = flows, pairs.add_up(flows.demand)
        self.spare: Floats = np.where(
            flows.is_delay, np.inf, flows.best_speed * flows.replicas - sure_load(flows)
        )
        """For each station, the most work that it can do for closed jobs."""
        least = flows.least_stretch
        if flows.has_speed.any() and not has_product_form(flows):  # one job may get all the speed
            least = np.where(flows.has_speed, 1 / flows.best_speed, least)
        serving = sum_by(pairs.owner, self.demand * least[pairs.member], chains)
        self.quickest = flows.think_time + serving
        """The time of a cycle with no waiting."""
        self.held = self.demand
        """For each chain and station, the least time that a cycle keeps a server, calls included."""
        if flows.model.has(Trait.HOLDS_SERVER):
            calling = time_in_calls(flows, flows.service * least[flows.station])
            self.held = self.demand + pairs.add_up(flows.visits * calling)
        self.pace = flows.largest_by_chain(self.held[pairs.of_entry] / self.spare[flows.station])
        """The least time between cycles, which the bottleneck sets."""

    def knee(self) -> Floats:
        """The population at which the two asymptotes meet."""
        return ratio(self.quickest, self.pace, np.inf)

    def highest(self) -> Floats:
        return np.minimum(
            ratio(self.flows.population, self.quickest, 0.0),
            ratio(np.ones(len(self.pace)), self.pace, np.inf),
        )


def product_form_limits(reduction: Reduction, highest: Floats) -> tuple[Floats, Limits]:
    """The asymptotic lower bound, and the balanced-job bounds, given the asymptotic upper one.

    The first has a job find all others at every station, and the second only at its worst:
    X >= N / (Z + D + (N - 1) D) and X >= N / (Z + D + (N - 1) Dmax) (Zahorjan et al. 1982). Their
    extension to pools, by the most that one more job can add to a visit, is Sojourn's own.
    """
    lowest, low, high = np.zeros(len(highest)), np.zeros(len(highest)), highest.copy()
    for part in reduction.subnetworks:
        alone, slope = np.zeros((2, len(part.stations)))
        for k, station in enumerate(part.stations.tolist()):
            speeds = reduction.speeds(station)
            stretch = np.arange(1, len(speeds) + 1) / speeds
            alone[k] = stretch[0]
            slope[k] = ((stretch[1:] - stretch[0]) / np.arange(1, len(speeds))).max(
                initial=0 if reduction.is_group[station] else 1 / speeds[-1]
            )
        jobs, others = part.population, part.population.sum() - 1
        service, delays = part.demands @ alone, part.demands * slope
        unqueued = part.think + service
        lowest[part.chains] = jobs / (unqueued + others * delays.sum(axis=1))
        worst = others * delays.max(axis=1, initial=0)
        if len(part.chains) == 1 and part.depth.max(initial=0) == 1:
            worst /= 1 + part.think / (jobs * service)
            least = others * delays.mean() * service / unqueued
            high[part.chains] = np.minimum(high[part.chains], jobs / (unqueued + least))
        low[part.chains] = jobs / (unqueued + worst)
    return lowest, Limits(low, high)
