"""Whether a whole model has product form, with the reasons. `_traffic/bcmp.py` judges a queue."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from sojourn._methods.plan import DeclinedError
from sojourn._model.features import SEPARABLE, Feature
from sojourn._model.records import Station, Stop
from sojourn._model.service import Service
from sojourn._traffic.bcmp import are_alike, is_symmetric
from sojourn._traffic.flows import Flows
from sojourn._words import counted, shown

FEATURES = SEPARABLE
"""Those that are judged here. Any other breaks product form."""

_BY_TURNS = "so where a job goes depends on where the one before it went"
_BY_LENGTHS = "so where a job goes depends on the queues"
_BY_SIZE = "so who is served depends on the work that each job brings"
_CONSEQUENCES = {
    Feature.PARALLEL: "so one job is at several stations at once, and their queues move together",
    Feature.WAIT_FOR: "so work goes on for jobs that have left",
    Feature.ROUND_ROBIN: _BY_TURNS,
    Feature.BALANCE_ROUND_ROBIN: _BY_TURNS,
    Feature.SHORTEST_QUEUE: _BY_LENGTHS,
    Feature.FIRST_FREE: _BY_LENGTHS,
    Feature.BALANCE_SHORTEST_QUEUE: _BY_LENGTHS,
    Feature.BALANCE_TWO_CHOICES: _BY_LENGTHS,
    Feature.BATCH_SERVICE: "so jobs leave it together, not one at a time",
    Feature.BATCH_ARRIVALS: "so its jobs come together, not one at a time as Poisson arrivals do",
    Feature.FAILURES: "so its speed depends on more than the jobs that are there",
    Feature.RETRY: "so its arrivals depend on how full the stations have been",
    Feature.ARRIVAL_GAPS: "so its arrivals are not Poisson",
    Feature.SJF: _BY_SIZE,
    Feature.SRPT: _BY_SIZE,
    Feature.CLOSED_DROP: "so a job's path depends on the queues",
}

_HOLDS_SERVERS = (
    "has calls, so a job keeps its server while it is at other stations, and others wait for that"
)

_MOST_NAMED = 10  # keeps the message to a screen


class Condition(NamedTuple):
    """Whether a station or a class keeps product form, and the reason."""

    subject: str
    holds: bool
    reason: str


def visitors(flows: Flows) -> dict[int, dict[str, Service]]:
    """For each station, the service of every class that has jobs to send there."""
    model = flows.model
    has_jobs = [bool(chain.arrival_rate or chain.population) for chain in model.chains]
    found: dict[int, dict[str, Service]] = defaultdict(dict)
    for chain, stop, service in zip(flows.chain.tolist(), flows.stops, flows.services, strict=True):
        if has_jobs[chain]:
            found[stop.station][model.classes[stop.job_class].name] = service
    return found


def callers(flows: Flows) -> set[int]:
    """The stations from which some job makes calls."""
    model = flows.model
    return {
        caller.station
        for chain in model.chains
        for caller in (chain.callers if chain.arrival_rate or chain.population else ())
        if isinstance(caller, Stop) and model.calls(caller)
    }


def verdicts(flows: Flows) -> Iterator[Condition]:
    """A verdict on each open class's arrivals and on each station."""
    model = flows.model
    for feature, use in model.features.items():
        if feature not in FEATURES:
            why = _CONSEQUENCES.get(feature)
            yield Condition(use.subject, False, f"{use.predicate}, {why}" if why else use.predicate)
    for chain in model.chains:
        if chain.arrival_rate:
            job_class = model.classes[chain.job_class]
            scv, shape = job_class.arrival_scv, job_class.arrival_gaps.shape
            if scv == 1 and (job_class.companions or shape != "exponential"):
                continue  # not Poisson either, for a feature that is named above
            arrivals = "Poisson" if scv == 1 else f"arrival_scv {scv:g}, not Poisson"
            yield Condition(f"class {shown(chain.name)}", scv == 1, f"has {arrivals} arrivals")
    services = visitors(flows)
    priority = {job_class.name: job_class.priority for job_class in model.classes}
    calling = callers(flows)
    for index, station in enumerate(model.stations):
        most = float(flows.most_jobs[index])
        holds, reason = _judge(station, services[index], most, model.time_unit, priority)
        if index in calling and not flows.never_waits[index]:
            holds, reason = False, _HOLDS_SERVERS
        elif index in calling and holds:
            reason = "has a server for every job that can come, so its calls are just more visits"
        elif holds and services[index] and station.replicas > 1 and station.balance == "random":
            reason += f"; picking one of its {station.replicas:,} replicas is just random routing"
        yield Condition(f"station {shown(station.name)}", holds, reason)


def first_breach(flows: Flows) -> str | None:
    """One reason that the model has no product form."""
    return next((f"{v.subject} {v.reason}" for v in verdicts(flows) if not v.holds), None)


def has_product_form(flows: Flows) -> bool:
    return not flows.once(first_breach)


def check_product_form(flows: Flows, also: str = "") -> None:
    """Decline a model without product form, naming what breaks which condition."""
    if has_product_form(flows):
        return
    broken = [f"  {v.subject} {v.reason}." for v in verdicts(flows) if not v.holds]
    if len(broken) > _MOST_NAMED:
        broken[_MOST_NAMED:] = [f"  ... and {len(broken) - _MOST_NAMED:,} more."]
    if also:
        broken.append(f"And {also}.")
    raise DeclinedError("\n".join(["the model has no product form:", *broken]))


def _judge(
    station: Station,
    services: dict[str, Service],
    most_jobs: float,
    unit: str,
    priority: dict[str, int],
) -> tuple[bool, str]:
    kind: str = station.discipline
    if not services:
        return True, "is visited by no job"
    if station.capacity and most_jobs > station.capacity:
        room = station.waiting_room
        limit = f"capacity of {station.capacity:,}" if room is None else f"waiting_room of {room:,}"
        return False, f"has a {limit}, so jobs can be turned away"
    if station.reneges and most_jobs == math.inf:
        return False, "has patience, so jobs can leave unserved"
    if kind in ("priority", "preemptive") and most_jobs > station.servers:
        if len({priority[name] for name in services}) > 1:
            return False, f"is {kind}, and serves classes of different priority"
        kind += " with one priority for all, so fcfs"
    if kind == "delay" or is_symmetric(station):
        return True, f"is {kind}, where any distribution and any class means will do"
    if kind == "lcfs":
        kind += f" with {counted(station.servers, 'server')}"
    fault = _unlike_exponential(services, unit)
    if not fault:
        return True, f"is {kind}, with exponential service of one mean for all classes"
    if most_jobs <= station.servers:
        return True, "has a server for every job that can come, so it acts as a delay"
    return False, f"is {kind}, which needs {fault} (discipline ps would not)"


def _unlike_exponential(services: dict[str, Service], unit: str) -> str | None:
    """What keeps these from being one and the same exponential distribution."""
    first_name, first = next(iter(services.items()))
    for name, service in services.items():
        if service.shape != "exponential":
            found = f"{service.shape} with scv {service.scv:.4g}"
            return f"exponential service, but that of {shown(name)} is {found}"
        if not are_alike([first, service]):
            return (
                f"one mean service for all classes, but {shown(first_name)} has {first.mean:.12g} {unit} "
                f"and {shown(name)} {service.mean:.12g} {unit}"
            )
    return None
