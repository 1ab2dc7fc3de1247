"""Telling the user which stations are overloaded, and what would do."""

import math

import numpy as np

from sojourn._arrays import Floats
from sojourn._model.features import Trait
from sojourn._model.records import Station
from sojourn._model.values.quantities import rate_unit
from sojourn._traffic.balancing import Group, busiest_groups
from sojourn._traffic.flows import Flows
from sojourn._traffic.loads import FULL, Loads
from sojourn._traffic.pools import pools
from sojourn._words import counted, listed, shown

_MOST_NAMED = 50  # stations, to keep the message to about a page


def message(flows: Flows, shares: Floats) -> str:
    """`shares` is the saturation. Pools come last, since what they call may be the cause."""
    alone, held = flows.once(Loads).shares, flows.once(pools)
    groups = [
        group
        for group in flows.once(busiest_groups)
        if group.share >= FULL and group.share > alone[group.stations].max() * (1 + 1e-9)
    ]
    own = np.maximum(alone, [held[k].saturation if k in held else 0 for k in range(len(alone))])
    overloaded = sorted(np.flatnonzero(own >= FULL).tolist(), key=lambda k: (k in held, -own[k]))
    named = [_group_line(flows, group) for group in groups]
    for k in overloaded[:_MOST_NAMED]:
        if k not in held or flows.once(Loads).own[k] >= flows.shared_speed[k] * FULL:
            named.append(_station_line(flows, k, own[k]))
        elif causes := [j for j in held[k].called if j != k and shares[j] >= FULL]:
            named.append(_waiting_pool_line(flows, k, causes))
        else:
            named.append(_pool_line(flows, k, own[k]))
    lines = ["the network is overloaded: jobs arrive at least as fast as they can be served."]
    lines += [f"  {line}" for line in named]
    if len(overloaded) > _MOST_NAMED:
        lines.append(f"  ... and {len(overloaded) - _MOST_NAMED:,} more, less overloaded.")
    limits = [
        f"{_rate(flows, chain.arrival_rate / shares.max())} for {shown(chain.name)} "
        f"(now {_rate(flows, chain.arrival_rate)})"
        for chain in flows.model.chains
        if chain.arrival_rate
    ]
    together = ", all scaled alike," if len(limits) > 1 else ""
    lines.append(
        f"With the stations as they are, arrivals{together} must stay below {listed(limits)}."
    )
    return "\n".join(lines)


def _station_line(flows: Flows, k: int, share: float) -> str:
    station = flows.model.stations[k]
    if station.speed:
        speed = station.speed[-1]
        mend = f"its last speed is {speed:g} and must be above {share * speed:.6g}"
    elif share * FULL <= flows.once(Loads).own[k] / flows.shared_speed[k]:
        mend = _shared_speed(flows, k, share)
    else:
        enough = math.floor(min(share * station.servers * station.replicas, 1e18) / FULL) + 1
        load = flows.once(Loads).own[k]
        mend = (
            f"it has {_size(station)} for a load of {load:.6g}; {_sizes(station, enough)} would do"
        )
    return f"{shown(station.name)} is at {100 * share:.5g}%: {mend}, {_or_fewer(flows, share)}."


def _shared_speed(flows: Flows, k: int, share: float) -> str:
    station, load = flows.model.stations[k], flows.once(Loads).own[k]
    replicas, cores = (
        math.floor(min(share * count, 1e18) / FULL) + 1
        for count in (station.replicas, station.cores or 0)
    )
    mend = f"{counted(cores, 'core')} each or " * bool(station.cores) + to_buy(
        station, "replicas", replicas
    )
    return (
        f"its servers together give a speed of {flows.shared_speed[k]:.6g} for a load of {load:.6g}; "
        f"it needs at least {mend}"
    )


def _pool_line(flows: Flows, k: int, share: float) -> str:
    station, pool = flows.model.stations[k], flows.once(pools)[k]
    enough, is_sure = pool.enough()
    sizes = _sizes(station, enough)
    mend = f"{sizes} would do" if is_sure else f"it needs at least {sizes}"
    return (
        f"{shown(station.name)} is at {100 * share:.5g}%{'' if is_sure else ' or more'}: it is a "
        f"pool of {_size(station)}, whose time goes in calls to {_names(flows, pool.called)}; "
        f"{mend}, {_or_fewer(flows, share)}."
    )


def _waiting_pool_line(flows: Flows, k: int, causes: list[int]) -> str:
    station, enough = flows.model.stations[k], flows.once(pools)[k].fewest
    more = ""
    if enough > station.all_servers:
        more = f", and then needs at least {_sizes(station, enough)}"
    return (
        f"{shown(station.name)} is a pool that fills up with calls to {_names(flows, causes)}: it "
        f"needs that mended first{more}."
    )


def _group_line(flows: Flows, group: Group) -> str:
    rules = [each.value for each in flows.model.features if each.traits & Trait.ROUTES_BY_QUEUES]
    verb = "is" if len(group.stations) == 1 else "are together"
    return (
        f"{_names(flows, group.stations.tolist())} {verb} at {100 * group.share:.5g}%, even if "
        f"{listed(rules)} share{'s' * (len(rules) == 1)} out the jobs in the best way: add servers there, "
        f"or keep total arrivals below {_rate(flows, flows.arrival_rate.sum() / group.share)}."
    )


def _size(station: Station) -> str:
    size = counted(station.servers, "server")
    if station.replicas > 1:
        size = f"{station.replicas:,} replicas of {size}"
    if station.stock.unavailable:
        size += " in service"
    traits = [f"taking up to {station.batch.most:,} jobs at once"] if station.batch else []
    if station.failures:
        traits.append(f"up {100 * station.failures.availability:.4g}% of the time")
    return f"{size} ({listed(traits)})" if traits else size


def _sizes(station: Station, in_all: int) -> str:
    """The ways to have so many servers over all replicas."""
    servers = to_buy(station, "servers", -(-in_all // station.replicas))
    if station.replicas == 1:
        return servers
    return f"{servers} each or {to_buy(station, 'replicas', -(-in_all // station.servers))}"


def to_buy(station: Station, key: str, in_service: int) -> str:
    """So many servers or replicas as a model would have to give, with those that are unavailable."""
    total = station.stock.needed(in_service) if key == station.stock.key else in_service
    return counted(total, key.removesuffix("s")) + " in all" * (total > in_service)


def _or_fewer(flows: Flows, share: float) -> str:
    return f"or total arrivals below {_rate(flows, flows.arrival_rate.sum() / share)}"


def _names(flows: Flows, stations: list[int]) -> str:
    return listed(shown(flows.model.stations[k].name) for k in stations)


def _rate(flows: Flows, rate: float) -> str:
    unit, scale = rate_unit(float(flows.arrival_rate.sum()), flows.model.time_unit)
    return f"{rate * scale:.6g}/{unit}"
