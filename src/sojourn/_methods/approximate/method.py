"""Putting the approximations together.

Approximate MVA gives each entry's congestion as if there were product form, and `Waits` the time
that a unit of it costs. Iterating between them, and moving the answer within the bounds, are
Sojourn's own.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats, ratio
from sojourn._methods import bounds
from sojourn._methods.approximate import closed, effective
from sojourn._methods.approximate.layers import method as layers
from sojourn._methods.approximate.linearizer import NotConvergedError
from sojourn._methods.approximate.waits import Waits
from sojourn._methods.plan import DeclinedError, Method, Options, Plan, Solution, check_size
from sojourn._methods.product_form.conditions import has_product_form
from sojourn._methods.product_form.reduction import Reduction
from sojourn._model.features import BLIND_ORDERS, CLASSIC, IN_TURN
from sojourn._traffic.flows import Flows
from sojourn._traffic.loads import FULL
from sojourn._traffic.stability import sure_utilization
from sojourn._words import shown

_MOST_ROUNDS = 300  # a guard against an iteration that never settles
_SETTLED = 1e-7  # a relative change far below the approximation's own error
_LINEARIZER = "Linearizer", "0.01%", "7%"
_SCHWEITZER = "Schweitzer's method", "0.4%", "13%"
"""Each with its median and worst error on models with product form, from `make accuracy`."""
_ADVICE = "--method simulation gives an answer with intervals."


def _plan(flows: Flows, _options: Options) -> Plan:
    approximation = approximation_of(flows)
    if is_linearizer(flows):
        return Plan(METHOD.name, approximation.seconds, approximation.solution)
    seconds = approximation.seconds
    return Plan(METHOD.name, seconds, lambda: unchecked(approximation.solution(), _ADVICE))


def is_linearizer(flows: Flows) -> bool:
    """Whether the model has product form and needs no layers. Only there are the errors known to be small."""
    return flows.model.features.keys() <= FEATURES | IN_TURN and has_product_form(flows)


def unchecked(solution: Solution, why: str) -> Solution:
    """Without product form, no rule has been found that tells when an approximation is good."""
    warning = f"Unchecked: this is an approximation, and can be far off. {why}"
    return replace(solution, notes=(warning, *solution.notes), warnings={"unchecked": warning})


FEATURES = CLASSIC | BLIND_ORDERS
METHOD = Method(
    "approximate", "the approximations", FEATURES | effective.FEATURES | layers.FEATURES, _plan
)


def approximation_of(flows: Flows) -> effective.Approximate:
    METHOD.check(flows.model)
    if (shares := sure_utilization(flows)).max() >= FULL:
        name = shown(flows.model.stations[shares.argmax()].name)
        raise DeclinedError(f"the approximations need some time to spare, and {name} has none")
    features = flows.model.features.keys()
    if features <= FEATURES | IN_TURN:
        return Approximation(flows)
    if features <= FEATURES | effective.FEATURES:
        return effective.Effective(flows, Approximation)
    return layers.Layered(flows)


class _State(NamedTuple):
    throughput: Floats
    congestion: Floats
    """For each entry, its wait in service times if the network had product form."""
    wait: Floats
    """For each entry, per visit."""


class Approximation:
    def __init__(self, flows: Flows) -> None:
        for station, most in zip(flows.model.stations, flows.most_jobs.tolist(), strict=True):
            if most > (station.capacity or np.inf) or (station.reneges and most == np.inf):
                raise DeclinedError(
                    f"the approximations do not cover capacity or patience, as at {shown(station.name)}"
                )
        self.flows, self.reduction = flows, Reduction(flows)
        self.product_form = has_product_form(flows)
        self.parts = self.reduction.queueing
        costs = [closed.cost(part) for part in self.parts]
        self.seconds = self.reduction.seconds + sum(seconds for seconds, _ in costs)
        memory = sum(size for _, size in costs)
        check_size("the approximation", self.seconds, memory, "merge classes that are alike")
        self.doubt: str | None = None
        """Once solved: with product form, why the answer may be worse than its notes say."""
        self._least = flows.service * flows.least_stretch[flows.station]

    def solution(self) -> Solution:
        flows = self.flows
        self._open = Reduction(flows.with_population(0 * flows.population)).assemble(())
        self._closed = [closed.ClosedJobs(self.reduction, part) for part in self.parts]
        state = self._state(flows.service)
        waits = None if self.product_form else Waits(flows)
        if waits:
            state = self._settle(waits, state)
        wait = self._within_bounds(state.wait)
        throughput = self._throughput(wait)
        flow = flows.visit_rates(throughput)
        jobs = flow * (self._least + wait)
        notes = tuple(waits.variability.notes) if waits else self._notes()
        queued, occupied = flows.by_station(flow * wait), self._occupied(flow, jobs)
        return Solution(throughput, jobs, queued, occupied, "approximate", notes)

    def _notes(self) -> tuple[str, ...]:
        if not self.parts:
            return (
                "With product form and no closed queue, the approximation is Jackson's formulas.",
            )
        # A station that slows as it fills can have two typical states, and a mean describes neither.
        doubts = [
            f"{shown(station.name)} slows down as it fills"
            for station in self.flows.model.stations
            if station.speed and station.speed[-1] < max(station.speed)
        ][:1]
        if any(jobs.unsettled for jobs in self._closed):
            doubts.append("Linearizer does not converge, and its last good round stands in")
        self.doubt = " and ".join(doubts) or None
        is_refined = all(map(closed.is_refined, self.parts))
        name, median, worst = _LINEARIZER if is_refined else _SCHWEITZER
        larger = f" The error may be larger here, where {self.doubt}." if self.doubt else ""
        return (
            f"This is by {name}. On random models its error in class throughput had a median of "
            f"{median} and was at most {worst}.{larger} {_ADVICE}",
        )

    def _throughput(self, wait: Floats) -> Floats:
        flows = self.flows
        cycle = flows.think_time + flows.by_chain(flows.visits * (self._least + wait))
        return flows.arrival_rate + ratio(flows.population, cycle, 0.0)

    def _state(self, scale: Floats) -> _State:
        """The solution if each entry waits `scale` times its congestion."""
        flows, pairs = self.flows, self.flows.chain_stations
        met, pair_scale = np.zeros(len(pairs.owner)), pairs.add_up(flows.visits * scale)
        for jobs in self._closed:
            part, cells = jobs.part, np.zeros_like(jobs.part.demands)
            cells[part.cell] = pair_scale[part.pairs]
            met[part.pairs] = jobs.congestion(cells)[part.cell]
        congestion = met[pairs.of_entry]
        throughput = self._throughput(scale * congestion)

        if flows.arrival_rate.any():
            stretch = ratio(flows.by_station(self._open.jobs), flows.open_load, 0.0)
            slowed = np.maximum(stretch - flows.least_stretch, 0)
            queued = ratio(self._open.queued, flows.open_load, 0.0)
            steady = np.where(flows.has_speed, slowed, queued)
            steady[self.reduction.never_waits] = 0
            stay = self._least + scale * congestion
            held = self._closed_jobs(flows.visit_rates(throughput) * stay)
            for jobs in self._closed:
                steady[jobs.part.stations] = jobs.steady(held[jobs.part.stations])[0]
            is_open = flows.arrival_rate[flows.chain] > 0
            congestion = np.where(is_open, steady[flows.station], congestion)
        return _State(throughput, congestion, scale * congestion)

    def _closed_jobs(self, jobs: Floats) -> Floats:
        return self.flows.by_station(jobs * (self.flows.population[self.flows.chain] > 0))

    def _settle(self, waits: Waits, state: _State) -> _State:
        """Go back and forth between the waits and the queues that they make."""
        waits.adapt(state.throughput, state.congestion)
        scale, step, before = self.flows.service, 1.0, np.inf
        for _ in range(_MOST_ROUNDS):
            wanted = waits.scale(state.throughput, state.wait)
            scale = wanted if step == 1 else scale ** (1 - step) * wanted**step
            old, state = state, self._state(scale)
            moved = ratio(np.abs(state.wait - old.wait), state.wait + self._least, 0.0)
            change = moved.max() / step
            if change < _SETTLED or not self._closed:
                return state
            step = max(0.05, step / 2) if change > before else min(step * 1.1, 0.8)
            before = change
        raise NotConvergedError

    def _within_bounds(self, wait: Floats) -> Floats:
        """Linearizer can pass a bound by a little. Jobs that overshoot a station wait there for it."""
        flows, chain = self.flows, self.flows.chain
        if not self.parts:
            return wait
        asymptotes, throughput = bounds.Asymptotes(flows), self._throughput(wait)
        low = np.zeros(len(throughput))
        if self.product_form:
            low, high = bounds.product_form_limits(self.reduction, asymptotes.highest())[1]
            allowed = np.clip(throughput, low, high)
            needed = np.maximum(ratio(flows.population, allowed, 0.0) - asymptotes.quickest, 0)
            moved = (flows.population > 0) & (np.abs(allowed - throughput) > 1e-12 * throughput)
            stretch = ratio(needed, flows.by_chain(flows.visits * wait), 1.0)
            wait = wait * np.where(moved, stretch, 1)[chain]
            throughput = self._throughput(wait)

        # Each class gives up a share of what it has above its lower bound.
        load, sure = (self._closed_jobs(rates[chain] * flows.demand) for rates in (throughput, low))
        overshoot = np.clip(ratio(load - asymptotes.spare, load - sure, 0.0), 0, 1)
        over = overshoot[flows.station] * (flows.demand > 0)
        given_up = flows.largest_by_chain(over) * np.maximum(throughput - low, 0)
        extra = ratio(flows.population * given_up, throughput * (throughput - given_up), 0.0)
        per_visit = ratio(extra, flows.by_chain(over * flows.visits), 0.0)
        return np.asarray(wait + over * per_visit[chain])

    def _occupied(self, flow: Floats, jobs: Floats) -> Floats:
        flows = self.flows
        occupied, held = self._open.occupied.copy(), self._closed_jobs(jobs)
        for each in self._closed:
            stations = each.part.stations
            if flows.has_speed[stations].any():
                load = self._closed_jobs(flow * flows.service)
                some = load[stations] / self.reduction.fixed_speeds(stations)
                if len(each.steady.pools):
                    some[each.steady.pools] = each.steady.occupied(held[stations])
                occupied[stations] += (1 - occupied[stations]) * some
        return occupied
