"""The periods' models laid out for one engine, which passes from each to the next."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats
from sojourn._errors import ModelError
from sojourn._methods.plan import DeclinedError, WantedTimes
from sojourn._methods.simulation.engine import state
from sojourn._methods.simulation.engine.state import NONE, Engine, Records, Step
from sojourn._methods.simulation.laws import Laws
from sojourn._methods.simulation.layout import Layout, records
from sojourn._methods.simulation.method import METHOD, check_closed_jobs
from sojourn._model.records import Model, Station
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._words import shown

MOST_RECORDS = 2_000_000
"""Periods times the nodes and queues of one."""

_FIXED = {
    "chains": ("gate", "timer", "retry"),
    "retries": ("timer",),
    "scalers": ("balancer",),
    "nodes": (
        "chain",
        "links",
        "router",
        "row",
        "queue",
        "balancer",
        "level",
        "depth",
        "branches",
        "timeout_timer",
        "retry",
        "cancels",
        "reneges",
    ),
    "links": ("target",),
    "balancers": ("rule",),
    "queues": (
        *("discipline", "preempts", "varies", "blocks", "levels", "renege_timer"),
        *("dispatch_timer", "wears", "idle_list", "is_shared"),
    ),
}
"""What jobs under way rely on, so that it must be the same in every period."""


class Shift(NamedTuple):
    """A period's model, in which every class has some jobs, and how many closed ones there really are."""

    flows: Flows
    population: Sequence[int]
    length: float


class ReshapedError(ModelError):
    """A period differs from the first in more than its numbers."""

    def __init__(self, period: int) -> None:
        super().__init__(period)
        self.period = period


class Timetable:
    def __init__(self, shifts: Sequence[Shift], *, wants_times: WantedTimes) -> None:
        self.shifts, self.periods = shifts, len(shifts)
        self.lengths: Floats = np.array([shift.length for shift in shifts])
        self._servers = np.max([shift.flows.servers for shift in shifts], axis=0).clip(min=1)
        self._replicas = np.max(
            [_most_replicas(shift.flows, shifts[0].flows) for shift in shifts], axis=0
        )
        self._laws = Laws()
        first = shifts[0].flows
        self.layout = self._lay_out(first, self._servers.tolist(), wants_times=wants_times)
        blank = self.layout.engine
        if self.periods * (len(blank.nodes) + len(blank.queues)) > MOST_RECORDS:
            raise DeclinedError(f"{self.periods:,} periods of so large a model are past the limit")
        plans = [self._plan(period) for period in range(self.periods)]
        plans.append(self._after_the_close(plans))
        most_closed = max(sum(shift.population) for shift in shifts)
        check_closed_jobs(most_closed)
        blank.world["fan_out"] = max(plan.world["fan_out"][0] for plan in plans) + most_closed
        blank.world["fan_out"] += blank.chains["backlog"].sum()
        self.layout.engine = blank._replace(  # the first gaps of each run are drawn from it
            laws=records(state.LAW, self._laws.fields),
            numbers=np.array(self._laws.numbers, dtype=np.float64),
        )
        self.engine = self.layout.engine._replace(
            starts=np.concatenate(([0], self.lengths.cumsum(), [math.inf])),
            **{
                f"planned_{name}": _joined([getattr(plan, name) for plan in plans])
                for name in _FIXED
            },
        )
        self.sources = np.flatnonzero(blank.nodes["step"] == Step.SOURCE)

    def _lay_out(
        self, flows: Flows, servers: list[int], *, wants_times: WantedTimes = None
    ) -> Layout:
        """With all the replicas that there ever are."""
        METHOD.check(flows.model)
        stations = map(_resized, flows.model.stations, servers, self._replicas.tolist())
        model: Model = replace(flows.model, stations=tuple(stations))
        itinerary = Itinerary(flows.resized(model))
        if not itinerary.nodes:
            raise DeclinedError("no job ever comes; give some class arrivals, and a load above 0")
        if reason := itinerary.starving():
            raise DeclinedError(reason)
        return Layout(itinerary, wants_times=wants_times, periods=self.periods, laws=self._laws)

    def _plan(self, period: int) -> Engine:
        flows, population, _ = self.shifts[period]
        plan, first = self._lay_out(flows, flows.servers.tolist()).engine, self.layout.engine
        for name, fields in _FIXED.items():
            ours, theirs = getattr(plan, name), getattr(first, name)
            if not all(np.array_equal(ours[field], theirs[field]) for field in fields):
                raise ReshapedError(period)
        plan.chains["population"] = population
        # A replica that is taken away gets no more jobs, but serves those that it has.
        station, queues = plan.queues["station"], plan.queues
        is_away = (
            np.arange(len(queues)) - self.layout.first_queue[station] >= flows.replicas[station]
        )
        queues["on_duty"][is_away], queues["sorter"][is_away] = 0, NONE
        of_replicas = np.flatnonzero(plan.balancers["first_queue"] != NONE)
        owners = station[plan.balancers["first_queue"][of_replicas]]
        plan.balancers["choices"][of_replicas] = flows.replicas[owners]
        scalers = plan.scalers
        written = plan.balancers["choices"][scalers["balancer"]]
        scalers["in_service"] = np.clip(written, scalers["least"], scalers["most"])
        return plan

    def _after_the_close(self, plans: list[Engine]) -> Engine:
        """The last servers that each station had stay on, and take batches of any size."""
        last = Engine._make(map(np.copy, plans[-1]))
        last.chains["population"] = 0
        for plan in (*reversed(plans), self.layout.engine):
            unstaffed = last.queues["servers"] == 0
            last.queues["servers"][unstaffed] = plan.queues["servers"][unstaffed]
        last.queues["capacity"] = np.maximum(last.queues["capacity"], 1)
        last.queues["batch_min"] = np.minimum(last.queues["batch_min"], 1)
        return last


def _most_replicas(flows: Flows, first: Flows) -> list[int]:
    stations = flows.model.stations
    for station, at_first in zip(stations, first.replicas.tolist(), strict=True):
        if station.autoscale and station.replicas != at_first:
            problem = "so the table cannot change its replicas; change autoscale.min instead"
            raise ModelError(f"{shown(station.name)} has autoscale, {problem}")
    return [each.autoscale.most if each.autoscale else each.replicas for each in stations]


def _resized(station: Station, servers: int, replicas: int) -> Station:
    return replace(station, servers=servers, replicas=replicas)


def _joined(parts: list[Records]) -> Records:
    """Unlike `np.concatenate`, this keeps the records' exact type, which the engine is compiled for."""
    return np.frombuffer(bytearray().join(part.tobytes() for part in parts), dtype=parts[0].dtype)
