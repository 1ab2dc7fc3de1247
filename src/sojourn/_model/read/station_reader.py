"""From a station's keys, each well formed, to a station whose parts fit together."""

import math

from sojourn._errors import Place, PlacedError
from sojourn._model.read.step_reader import StepReader
from sojourn._model.records import START_AT_ONCE, Autoscale, Sharing, Station, Stock
from sojourn._model.schema.nested_keys import MOST_SERVERS, SLOWEST
from sojourn._model.schema.spec import ALL, StationKeys
from sojourn._model.service import Service
from sojourn._model.values.names import Names

_LAW_FOLLOWED = 10_000  # jobs; with contention of 2% the speed is by then within 0.5% of its limit


def read_station(
    name: str, keys: StationKeys, steps: StepReader, classes: Names, closed_jobs: float
) -> Station:
    place = ("stations", name)
    speed, sharing = _speed_or_sharing(place, keys, closed_jobs)
    if (
        sharing and keys.speed
    ):  # from here on, `speed` is that of a station with no servers to count
        keys = keys.model_copy(update={"speed": None})
    if keys.discipline == "delay" and (keys.speed or keys.servers not in (None, 1)):
        key = "speed" if keys.speed else "servers"
        raise PlacedError((*place, key), f"a delay has a server for every job; remove {key}")
    stock = _stock(place, keys)
    counts = {"servers": keys.servers or 1, "replicas": keys.replicas}
    counts[stock.key] = stock.in_service(stock.total)
    servers = counts["servers"]
    capacity = _capacity(place, keys, servers)
    if keys.patience and not keys.patience.mean:
        problem = "this must be above 0; if nobody waits at all, set waiting_room: 0"
        raise PlacedError((*place, "patience"), problem)
    _check_operations(place, keys, capacity)
    station = Station(
        name=name,
        discipline=keys.discipline,
        servers=servers,
        speed=speed,
        sharing=sharing,
        service=keys.service,
        capacity=capacity,
        blocks=keys.when_full == "block",
        patience=keys.patience,
        waiting_room=keys.waiting_room,
        wait_target=keys.wait_target,
        calls=() if keys.calls is None else steps.read(keys.calls, (*place, "calls")),
        replicas=counts["replicas"],
        balance=keys.balance,
        batch=None if keys.batch == (1, 1) else keys.batch,
        failures=keys.failures,
        stock=stock,
        autoscale=keys.autoscale and _in_service(keys.autoscale, stock),
        balk=keys.balk or (),
        setup=_setup((*place, "setup"), keys.setup or {}, classes),
    )
    for key, why_not in _CONFLICTS.items():
        if getattr(station, key) not in (None, (), {}) and (conflict := why_not(station)):
            raise PlacedError((*place, key), conflict)
    return station


def why_no_patience(station: Station) -> str | None:
    if station.discipline in START_AT_ONCE:
        return f"at a {station.discipline} station service starts at once; remove patience, or use fcfs"
    return None


def why_no_wait_target(station: Station) -> str | None:
    if station.discipline in START_AT_ONCE or station.speed:
        kind = "station with speed" if station.speed else f"{station.discipline} station"
        return f"a {kind} has no wait before service; remove wait_target, or use fcfs servers"
    return None


def _why_no_setup(station: Station) -> str | None:
    if station.discipline in (*START_AT_ONCE, "preemptive", "srpt"):
        return (
            f"with setup a server finishes one job before the next, which discipline "
            f"{station.discipline} does not do; use fcfs or priority"
        )
    if station.speed or station.sharing:
        key = "cores" if station.cores else "speed"
        return f"with setup each server works by itself, which with {key} it does not; keep one"
    return None


def _why_no_balk(station: Station) -> str | None:
    return "balk drops jobs, but when_full: block holds them; keep one" if station.blocks else None


_CONFLICTS = {
    "patience": why_no_patience,
    "wait_target": why_no_wait_target,
    "setup": _why_no_setup,
    "balk": _why_no_balk,
}


def check_first_free(station: Station) -> None:
    """That a job can wait for one of its servers and for another station's at once."""
    conflicts = {
        "discipline": station.discipline in ("ps", "sjf", "srpt"),
        "speed": station.speed,
        "batch": station.batch,
        "when_full": station.blocks,
    }
    values = {"discipline": f": {station.discipline}", "when_full": ": block"}
    for key in (key for key, is_used in conflicts.items() if is_used):
        problem = (
            f"a station in a first_free step cannot have {key}{values.get(key, '')}; remove one"
        )
        raise PlacedError(("stations", station.name, key), problem)


def _setup(place: Place, given: dict[str, Service], classes: Names) -> dict[int, Service]:
    if ALL in given:
        found = dict.fromkeys(classes.exact.values(), given[ALL])
    else:
        found = {classes.find(name, (*place, name)): time for name, time in given.items()}
    return {r: time for r, time in found.items() if time.mean}


def _speed_or_sharing(
    place: Place, keys: StationKeys, closed_jobs: float
) -> tuple[tuple[float, ...], Sharing | None]:
    """A list of speeds beside `servers: 1` has always meant the same as without."""
    law = keys.speed
    if law and keys.cores:
        raise PlacedError((*place, "cores"), "give cores or speed, not both")
    if law and law.speeds and keys.servers in (None, 1):
        return law.speeds, None
    if law and keys.servers is None:
        most = keys.capacity or max(_LAW_FOLLOWED, math.ceil(closed_jobs))
        return tuple(law.table(min(most, MOST_SERVERS)).clip(min=SLOWEST).tolist()), None
    if not (law or keys.cores):
        return (), None
    key = "speed" if law else "cores"
    if keys.discipline in ("ps", "delay"):
        problem = (
            f"{key} goes with servers that jobs wait for, which discipline {keys.discipline} does "
            "not have; remove discipline, and give servers"
        )
        raise PlacedError((*place, key), problem)
    if keys.batch and keys.batch.most > 1:
        raise PlacedError((*place, key), f"{key} and batch both serve jobs together; keep one")
    if keys.servers is None:
        problem = (
            "cores are shared by the jobs that hold a server; give servers too, as the threads"
        )
        raise PlacedError((*place, key), problem)
    return (), law or Sharing(keys.cores)


def _in_service(rule: Autoscale, stock: Stock) -> Autoscale:
    """Its bounds are written as totals, with what is unavailable."""
    if stock.key != "replicas":
        return rule
    least, most = (max(1, stock.in_service(total)) for total in (rule.least, rule.most))
    return rule._replace(least=least, most=most)


def _stock(place: Place, keys: StationKeys) -> Stock:
    if "replicas" in keys.model_fields_set:
        return Stock("replicas", keys.replicas, keys.cost, keys.unavailable)
    if (keys.cost or keys.unavailable) and (keys.speed or keys.discipline == "delay"):
        key = "cost" if keys.cost else "unavailable"
        kind = "a station with speed" if keys.speed else "a delay"
        problem = f"{kind} has no servers to count; add replicas, or remove {key}"
        raise PlacedError((*place, key), problem)
    return Stock("servers", keys.servers or 1, keys.cost, keys.unavailable)


def _check_operations(place: Place, keys: StationKeys, capacity: int | None) -> None:
    kind = keys.discipline
    if keys.batch and keys.batch.most > 1:
        if kind in ("ps", "lcfs", "preemptive", "srpt"):
            problem = f"a batch is served without a break, which {kind} does not do; use fcfs"
            raise PlacedError((*place, "batch"), problem)
        if capacity and capacity < keys.batch.fewest:
            problem = f"there is room for {capacity:,}, so {keys.batch.fewest:,} jobs never gather"
            raise PlacedError((*place, "batch"), f"{problem}; lower min, or add room")
    if keys.autoscale and kind == "delay":
        problem = (
            "with discipline delay there is no utilization for autoscale to follow; give servers"
        )
        raise PlacedError((*place, "autoscale"), problem)
    if keys.failures and kind == "delay":
        problem = "a delay has no servers to fail; give it servers, or remove failures"
        raise PlacedError((*place, "failures"), problem)
    if keys.failures and keys.failures.while_busy and kind == "ps":
        problem = "under ps no one server is the busy one; remove while, or use fcfs"
        raise PlacedError((*place, "failures", "while"), problem)


def _capacity(place: Place, keys: StationKeys, servers: int) -> int | None:
    if keys.waiting_room is not None:
        if keys.capacity is not None:
            raise PlacedError((*place, "waiting_room"), "give waiting_room or capacity, not both")
        if keys.discipline == "delay" or keys.speed:
            kind = "a station with speed" if keys.speed else "a delay"
            problem = f"{kind} has no number of servers for this to add to; give a capacity"
            raise PlacedError((*place, "waiting_room"), problem)
        return servers + keys.waiting_room
    if keys.capacity is None and keys.when_full:
        problem = "this needs a capacity or a waiting_room; add one or remove when_full"
        raise PlacedError((*place, "when_full"), problem)
    if keys.capacity is not None and keys.capacity < servers:
        problem = (
            f"capacity includes the jobs in service, so it must be at least the {servers} servers; "
            "or give waiting_room, the places beyond them"
        )
        raise PlacedError((*place, "capacity"), problem)
    return keys.capacity
