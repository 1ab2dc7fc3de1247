"""The factor on all loads at which a station saturates."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats
from sojourn._errors import NoSolutionError
from sojourn._graphs import reach
from sojourn._methods.product_form.conditions import has_product_form
from sojourn._methods.simulation.capacity import capacity
from sojourn._model.edit.variants import grown, grown_population, with_populations, without_losses
from sojourn._model.features import STAFFING, UNDER_STRESS, Feature, Support
from sojourn._planning.headroom import loads
from sojourn._planning.size import kinds
from sojourn._solve import Request
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._traffic.pools import pools
from sojourn._traffic.stability import saturation

KNEE = Support(
    "the utilization law",
    kinds.FEATURES
    | {Feature.CLOSED_DROP}
    | (UNDER_STRESS - {Feature.CANCEL})
    | (STAFFING - {Feature.FIRST_FREE}),
)
_STABILITY = Support(KNEE.label, KNEE.features | {Feature.SHORTEST_QUEUE, Feature.FIRST_FREE})

_FLOOD = 1.3  # times the load that the stations could take
_CROWD = 4  # times the closed jobs of the knee
_CLOSE = 0.015  # a limit measured so near to a bound is taken to be that bound
_ROUGH = 0.1  # it is the response times that get this; throughputs are far better known


class Limit(NamedTuple):
    factor: float
    station: int
    interval: tuple[float, float] | None = None
    """If it was simulated."""
    doubt: str = ""
    """Why it is only a bound, if it is."""


def load_limit(flows: Flows, request: Request) -> Limit:
    """The knee if jobs are closed, and otherwise the edge of stability were no job to be lost.

    It is simulated where a station can be held up by more than its own work.
    """
    is_closed = flows.population.any()
    (KNEE if is_closed else _STABILITY).check(flows.model)
    if flows.can_lose and (not is_closed or flows.model.uses(Feature.TIMEOUT)):
        fed = set().union(*flows.once(Itinerary).followers.values())
        flows = Flows(without_losses(flows.model, fed))
    bound = knee(flows) if is_closed else _busiest(flows, saturation(flows), flows.open_load)
    if bound.factor == math.inf or not _may_be_held_up(flows):
        return bound
    try:
        found = (_crowded if is_closed else _flooded)(flows, request, bound)
    except NoSolutionError as error:
        return bound._replace(doubt=str(error))
    if not found.interval:
        return found if found.factor < (1 - _CLOSE) * bound.factor else bound
    low, high = (min(end, bound.factor) for end in found.interval)
    if found.factor < (1 - _CLOSE) * bound.factor:
        return found._replace(interval=(low, high))
    return bound._replace(interval=(low, bound.factor))


def knee(flows: Flows) -> Limit:
    """Where a station would saturate if nobody waited or was lost."""
    offered = loads.offered(flows)
    return _busiest(flows, _shares(flows, flows.arrival_rate + loads.unhindered(flows)), offered)


def _shares(flows: Flows, throughputs: Floats) -> Floats:
    """Of each station's servers at their best, or of the speed that they share."""
    own = flows.by_station(flows.visit_rates(throughputs) * flows.service)
    held = loads.work(flows, throughputs) + own * flows.shares_speed * (flows.least_stretch - 1)
    of_servers = held / flows.full_speed * flows.top_speed / flows.best_speed
    return np.asarray(np.maximum(of_servers, own / flows.shared_speed) * ~flows.is_delay)


def _busiest(flows: Flows, shares: Floats, work: Floats) -> Limit:
    """A delay that blocks, such as a conveyor, can be filled too."""
    places = [(s.blocks and (s.capacity or 0) * s.replicas) or np.inf for s in flows.model.stations]
    shares = np.where(flows.is_delay, work / places, shares)
    return Limit(1 / float(shares.max()) if shares.any() else math.inf, int(shares.argmax()))


def _may_be_held_up(flows: Flows) -> bool:
    """By blocking, setups, poor sharing, calls that wait, or the order of jobs that come back."""
    if flows.model.uses(Feature.BLOCKING, Feature.SETUP, Feature.FIRST_FREE):
        return True
    if flows.population.any():
        return bool(loads.pools(flows).any()) and not has_product_form(flows)
    if not all(pool.saturation and pool.enough()[1] for pool in flows.once(pools).values()):
        return True
    return not has_product_form(flows) and _has_unlike_returns(flows)


def _has_unlike_returns(flows: Flows) -> bool:
    """Whether a station on a circuit has unlike visits, which can starve another (Lu and Kumar, 1991)."""
    itinerary, visits = flows.once(Itinerary), defaultdict(set)
    for node in itinerary.nodes:
        if node.kind == "visit":
            visits[node.station].add((node.time.mean, node.priority))
    followers = itinerary.followers
    return any(
        k in reach(followers[k] - {k}, followers.__getitem__)
        for k, unlike in visits.items()
        if len(unlike) > 1 and flows.model.stations[k].discipline not in ("ps", "delay")
    )


def _flooded(flows: Flows, request: Request, bound: Limit) -> Limit:
    offered = _FLOOD * bound.factor
    found = capacity(flows.resized(grown(flows.model, offered)), request.options, 1 / _FLOOD)
    stations, followers = flows.model.stations, flows.once(Itinerary).followers
    # Under blocking the backlog stands at the head of the line, whichever station holds that up.
    line = reach([found.station], lambda k: sorted(j for j in followers[k] if stations[j].blocks))
    station = max(line, key=saturation(flows).__getitem__)
    return Limit(offered * found.share, station, (offered * found.low, offered * found.high))


def _crowded(flows: Flows, request: Request, bound: Limit) -> Limit:
    """The knee, lowered by the share of its time that the busiest station cannot use in a crowd."""
    jobs = {
        chain.job_class: grown_population(chain.population, _CROWD * bound.factor)
        for chain in flows.model.chains
        if chain.population
    }
    options = replace(request.options, precision=_ROUGH, wants_times=None, tests_surge=False)
    rough = replace(request, percentiles=None, targets=(), options=options)
    result = rough.solve_flows(flows.resized(with_populations(flows.model, jobs)))
    throughput = result._columns("class")["throughput"]
    ends = [result._ends("class", c).get("throughput", (x, x)) for c, x in enumerate(throughput)]
    factor, low, high = (
        bound.factor / _busiest(flows, _shares(flows, rates), loads.work(flows, rates)).factor
        for rates in (throughput, *np.transpose(ends))
    )
    return Limit(factor, bound.station, (low, high) if result.intervals else None)
