"""The loads that stations would have if nobody waited or was lost."""

import numpy as np

from sojourn._arrays import Flags, Floats, ratio
from sojourn._methods.bounds import BOUNDS, Asymptotes
from sojourn._model.features import Trait
from sojourn._traffic.calls import time_in_calls, time_of_journeys
from sojourn._traffic.flows import Flows


def least_hold(flows: Flows) -> Floats:
    """For each entry, the work of a visit: its service, and its calls at their quickest."""
    if not flows.model.has(Trait.HOLDS_SERVER):
        return flows.service
    return flows.service + time_in_calls(flows, flows.service * flows.least_stretch[flows.station])


def work(flows: Flows, throughputs: Floats) -> Floats:
    """At each station per unit of time, if the chains had these throughputs."""
    return flows.by_station(flows.visit_rates(throughputs) * least_hold(flows))


def speed(flows: Flows) -> Floats:
    """The most service that each station gives per unit of time, with a long queue."""
    return np.where(
        flows.shares_speed,
        np.minimum(flows.full_speed / flows.least_stretch, flows.shared_speed),
        flows.full_speed,
    )


def quickest(flows: Flows) -> Floats:
    """The time of each chain's cycle."""
    if not BOUNDS.lacks(flows.model):
        return Asymptotes(flows).quickest
    least = flows.service * flows.least_stretch[flows.station]
    return flows.think_time + time_of_journeys(flows, least)


def unhindered(flows: Flows) -> Floats:
    """Each closed chain's throughput."""
    if not flows.population.any():
        return np.zeros(len(flows.population))
    return ratio(flows.population, np.maximum(quickest(flows), 1e-300))


def offered(flows: Flows) -> Floats:
    """The work that open and closed jobs bring each station."""
    return work(flows, flows.arrival_rate + unhindered(flows))


def pools(flows: Flows) -> Flags:
    """The stations whose servers are limited, and held during calls."""
    calls = np.array([bool(flows.model.calls(stop)) for stop in flows.stops])
    return np.asarray((flows.by_station(calls * 1.0) > 0) & ~flows.is_delay)
