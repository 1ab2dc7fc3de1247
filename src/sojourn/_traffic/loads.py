"""The utilization law: the work that open jobs are sure to bring each station."""

import numpy as np

from sojourn._arrays import Floats, Ints
from sojourn._model.features import Feature, Trait
from sojourn._model.steps import BY_QUEUES
from sojourn._traffic.calls import time_in_calls
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary

FULL = 1 - 1e-12
"""A load this close to capacity is at capacity, but for rounding."""


class Loads:
    """Jobs that may be lost, or sent to a shorter queue, are left out: only solving counts them."""

    def __init__(self, flows: Flows) -> None:
        model = flows.model
        self.rates: Floats = flows.open_rates
        """For each entry, the visits per unit of time."""
        is_awaited = np.ones(len(self.rates), dtype=bool)
        if flows.can_lose or model.has(Trait.ROUTES_BY_QUEUES):
            itinerary = flows.once(Itinerary)
            lost = itinerary.after_losses() | itinerary.cancellable()
            chosen = itinerary.after_choices(*BY_QUEUES)
            forks = (i for i, node in enumerate(itinerary.nodes) if node.kind == "fork")
            lossy_forks = (i for i in forks if itinerary.nodes[i].way_back in lost)
            not_awaited = set(itinerary.within(lossy_forks))  # a lost branch ends the wait for all
            self.rates = np.zeros(len(self.rates))
            for index, node in enumerate(itinerary.nodes):
                if node.kind == "visit" and (index in lost or index in not_awaited):
                    is_awaited[node.entry] = False
                if node.kind == "visit" and not (index in lost or index in chosen):
                    self.rates[node.entry] += flows.arrival_rate[node.chain] * node.visits
        self.in_calls = np.zeros(len(self.rates))
        """For each entry, the least mean time of a visit's calls."""
        if model.has(Trait.HOLDS_SERVER):
            quickest = np.where(flows.has_speed, 1 / flows.best_speed, flows.least_stretch)
            quickest = quickest[flows.station]
            self.in_calls = time_in_calls(flows, flows.service * quickest * is_awaited)
        self.own = flows.by_station(self.rates * flows.service)
        self.calling = flows.by_station(self.rates * self.in_calls)
        """Both in servers kept busy."""
        self.shares = shares(flows, self.own, self.calling, np.arange(len(self.own)))


def shares(flows: Flows, own: Floats, calling: Floats, at: Ints) -> Floats:
    """Loads, as shares of what the stations that they are at can do."""
    stations, of_shared_speed = flows.model.stations, 0.0 * own
    if flows.model.has(Trait.SHARES_SPEED):
        of_shared_speed = own / flows.shared_speed[at]
        own = own * np.where(flows.shares_speed, flows.least_stretch, 1)[at]
    if flows.model.uses(Feature.FAILURES):  # calls wear no server, and go on while it is repaired
        up = flows.least_availability[at]
        wears = np.array([bool(s.failures and s.failures.while_busy) for s in stations])[at]
        load = np.where(wears, own + up * calling, np.maximum(own, up * (own + calling)))
    else:
        load = own + calling
    return np.where(
        flows.is_delay[at], 0.0, np.maximum(load / flows.full_speed[at], of_shared_speed)
    )
