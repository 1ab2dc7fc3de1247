"""Whether every station can keep up with the open jobs sent to it."""

from collections import Counter
from collections.abc import Sequence
from typing import cast

import numpy as np

from sojourn._arrays import Flags, Floats
from sojourn._errors import NoSolutionError
from sojourn._model.features import Feature
from sojourn._model.records import Model, Station
from sojourn._model.steps import Repeat
from sojourn._traffic import overload
from sojourn._traffic.balancing import busiest_groups, even_split_will_do
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._traffic.loads import FULL, Loads
from sojourn._traffic.nodes import Node
from sojourn._traffic.pools import pools
from sojourn._words import listed, shown


class OverloadError(NoSolutionError):
    """Queues grow without end, so there is no steady state."""


class DeadlockError(NoSolutionError):
    """Blocked jobs come to wait for each other for ever."""


def sure_load(flows: Flows) -> Floats:
    """The servers that open jobs are sure to keep busy at each station, over all its replicas."""
    loads = flows.once(Loads)
    return loads.own + loads.calling


def sure_utilization(flows: Flows) -> Floats:
    """The least share of each station's capacity that open jobs take, whatever the others' sizes."""
    return flows.once(Loads).shares


def saturation(flows: Flows) -> Floats:
    """For each station, one over a factor on all arrivals at which it is sure to be overloaded.

    That is its utilization, but for a pool, whose calls slow down as it fills, and for stations
    that share their work by the queues, which are overloaded together or not at all.
    """
    shares = sure_utilization(flows).copy()
    for k, pool in flows.once(pools).items():
        shares[k] = max(shares[k], pool.saturation)
    for group in flows.once(busiest_groups):
        shares[group.stations] = np.maximum(shares[group.stations], group.share)
    return shares


def stable_flows(model: Model) -> Flows:
    """The model's flows, once it is known to have a steady state as far as they can tell."""
    if "flows" not in model.derived:
        with np.errstate(all="ignore"):
            flows = Flows(model)
            check_stable(flows)
        model.derived["flows"] = flows
    return cast(Flows, model.derived["flows"])


def check_stable(flows: Flows) -> None:
    """Raise NoSolutionError if a queue would grow, or closed jobs circle, without end."""
    is_in_doubt = (
        sure_utilization(flows).max() >= FULL
        or any(pool.is_overloaded() for pool in flows.once(pools).values())
        or not even_split_will_do(flows)
    )
    if is_in_doubt and (shares := saturation(flows)).max() >= FULL:
        is_just_full = shares.max() * FULL <= 1
        if not (is_just_full and _runs_like_clockwork(flows)[shares >= FULL].all()):
            raise OverloadError(overload.message(flows, shares))
    if flows.model.uses(Feature.BATCH_SERVICE):
        _check_batches_fill(flows)
    cycle = flows.by_chain(flows.demand) + flows.think_time
    for chain, time in zip(flows.model.chains, cycle.tolist(), strict=True):
        if chain.population and not time:
            raise NoSolutionError(
                f"class {shown(chain.name)} takes no time anywhere, so its throughput is infinite; "
                "give it a service time or a think_time above 0"
            )


def _check_batches_fill(flows: Flows) -> None:
    for k, station in enumerate(flows.model.stations):
        batch, jobs = station.batch, flows.most_jobs[k]
        if batch and 0 < jobs <= (batch.fewest - 1) * station.replicas:
            raise DeadlockError(
                f"{shown(station.name)} waits for {batch.fewest:,} jobs, and with only "
                f"{jobs:,.0f} they may never gather; lower its batch, or add jobs"
            )


def check_no_deadlock(stations: Sequence[Station | None], waits: Sequence[tuple[int, int]]) -> None:
    """Raise DeadlockError if held jobs, each given as (where it is, where it is bound), are stuck."""
    held = Counter(here for here, _ in waits)
    stuck = {
        k
        for k, count in held.items()
        if (station := stations[k])
        and count == (station.capacity if station.discipline == "delay" else station.servers)
    }
    while freed := {here for here, there in waits if here in stuck and there not in stuck}:
        stuck -= freed
    if names := [
        station.name
        for k in sorted(stuck & {there for _, there in waits})
        if (station := stations[k])
    ]:
        raise DeadlockError(
            f"the network deadlocks: {listed(map(shown, names))} fill up, and each holds finished jobs "
            "that wait for room at another; raise a capacity, or drop jobs rather than block"
        )


def _runs_like_clockwork(flows: Flows) -> Flags:
    """The stations that chance never reaches. At a load of 100%, any other's queue wanders off."""
    itinerary = flows.once(Itinerary)
    nodes = itinerary.nodes
    disturbed = {index for index, node in enumerate(nodes) if _is_random(flows, node)}
    while True:
        disturbed = itinerary.after(disturbed)
        stations = {
            node.station
            for index, node in enumerate(nodes)
            if node.kind == "visit" and not disturbed.isdisjoint((index, node.way_back))
        }
        shared = {k for k in stations if not flows.is_delay[k]}
        more = {index for index, node in enumerate(nodes) if node.station in shared}
        if more <= disturbed:
            return ~np.isin(np.arange(len(flows.servers)), list(stations))
        disturbed |= more


def _is_random(flows: Flows, node: Node) -> bool:
    model = flows.model
    if node.time.mean and node.time.scv:
        return True
    if len(node.onward) > 1 and node.rule != "round_robin" and node.kind != "again":
        return True
    if node.kind == "gate":
        chain = model.chains[node.chain]
        return bool(chain.population) or len(model.classes[chain.job_class].batch) > 1
    if node.kind == "visit":
        station = model.stations[node.station]
        picks = station.replicas > 1 and station.balance != "round_robin"
        return bool(
            picks
            or station.failures
            or station.limits_queue
            or station.speed
            or station.sharing
            or station.setup
            or station.balk
        )
    if node.cancels or node.timeout or node.retry:
        return True
    return isinstance(node.step, Repeat) and node.step.times % 1 > 0
