"""Solving a network by its Markov chain."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from sojourn._arrays import Floats, sum_by
from sojourn._methods.ctmc.measures import Measures, follow_tagged_job
from sojourn._methods.ctmc.rules import Rules
from sojourn._methods.ctmc.state_space import (
    MOST_STATES,
    TooManyStatesError,
    explore,
    explore_tagged,
)
from sojourn._methods.ctmc.stationary import Solver, Stationary
from sojourn._methods.ctmc.topology import Topology
from sojourn._methods.ctmc.truncation import NEGLIGIBLE, Truncation
from sojourn._methods.plan import DeclinedError, Losses, Method, Observed, Options, Plan, Solution
from sojourn._model.features import CLASSIC
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._words import counted

MOST_CUT_OFF = 0.02  # probability at the truncation; with more, even a rough answer misleads


def _plan(flows: Flows, _options: Options) -> Plan:
    chain = Markov(flows)
    return Plan(METHOD.name, chain.seconds, chain.solution)


METHOD = Method("ctmc", "the Markov chain", CLASSIC, _plan)


class Markov:
    """A network's chain, truncated where open jobs would make it infinite.

    It is declined if it has more than `most` states or is estimated to take more than `seconds`,
    and with `exact` unless the truncation is negligible.
    """

    def __init__(
        self,
        flows: Flows,
        *,
        exact: bool = False,
        most: int | None = None,
        seconds: float = math.inf,
    ) -> None:
        METHOD.check(flows.model)
        self.flows, self.itinerary, self._exact = flows, flows.once(Itinerary), exact
        if reason := self.itinerary.starving():
            raise DeclinedError(reason)
        topology = Topology(self.itinerary)
        self._truncation = Truncation(topology, most or MOST_STATES, seconds, exact=exact)
        self._rules, self._solver = Rules(topology), Solver(2 * seconds)
        self.seconds = self._truncation.seconds

    @cached_property
    def stationary(self) -> Stationary:
        truncation = self._truncation
        try:
            found = self._truncated_at(truncation.first)
        except TooManyStatesError:  # blocking made more states than were estimated
            found = self._truncated_at(truncation.rough(truncation.first))
        before = math.inf
        while (mass := self._mass_at_level(found)) > NEGLIGIBLE:
            if mass > 0.99 * before and truncation.whole == math.inf:
                break  # room does not help, so the network is overloaded
            before = mass
            if (level := truncation.after(found.levels)) <= found.space.most_open:
                break
            try:
                found = self._truncated_at(level)
            except TooManyStatesError:
                break
        if self._exact and mass > NEGLIGIBLE:
            raise DeclinedError(
                f"the Markov chain has to be cut where the probability is still {mass:.2g}"
            )
        if mass > MOST_CUT_OFF:
            raise DeclinedError(
                f"the Markov chain has states enough for {counted(found.space.most_open, 'open job')}, "
                f"and is at that cut {mass:.1%} of the time; the network is too large for it, or "
                "overloaded"
            )
        return found

    def solved(self) -> Self:
        """Having declined by now, if it is going to."""
        _ = self.stationary
        return self

    def _truncated_at(self, level: int) -> Stationary:
        space = explore(self._rules, level, self._truncation.states(level), self._truncation.most)
        return Stationary(space, self._solver)

    def _mass_at_level(self, found: Stationary) -> float:
        return 0.0 if found.space.most_open >= self._truncation.whole else float(found.levels[-1])

    @property
    def cut_off(self) -> float:
        """The probability of the states in which the truncation turns open jobs away."""
        return self._mass_at_level(self.stationary)

    @cached_property
    def measures(self) -> Measures:
        return Measures(self.stationary)

    def notes(self) -> tuple[str, ...]:
        space, notes = self.stationary.space, []
        if space.most_open < self._truncation.whole:
            is_exact = self.cut_off <= NEGLIGIBLE
            verdict = "which is negligible" if is_exact else "so the figures are too low"
            notes.append(
                f"The Markov chain ({counted(len(space), 'state')}) is cut off at "
                f"{counted(space.most_open, 'open job')}; the probability mass at the cut is "
                f"{self.cut_off:.2g}, {verdict}."
            )
        return (*notes, *self.itinerary.notes(), *self.itinerary.order_notes())

    def solution(self) -> Solution:
        flows, means, nodes = self.flows, self.measures, self.itinerary.nodes
        chains = len(flows.population)
        chain = np.array([node.chain for node in nodes], dtype=np.int64)
        at_gate = np.array([node.kind == "gate" for node in nodes], dtype=bool)
        closed_gate = at_gate & (flows.population[chain] > 0)

        jobs, flow = self._by_entry(means.active + means.blocked), self._by_entry(means.served)
        waiting = self._by_entry(means.waiting + means.blocked)
        ends = [sum(p for to, p in node.onward.items() if at_gate[to]) for node in nodes]
        # A closed gate may take no time and be no place, so cycles are counted by their visits.
        cycles = flows.by_chain(flow) / flows.by_chain(flows.visits)
        occupied = np.zeros(len(flows.servers))
        for node, k in self._rules.topology.place_of.items():
            if not at_gate[node] and flows.has_speed[nodes[node].station]:
                occupied[nodes[node].station] = means.occupied(k)
        finishing = sum_by(chain, means.served * ends, chains)
        solution = Solution(
            throughput=np.where(flows.population, cycles, finishing),
            jobs=jobs,
            queued=flows.by_station(waiting),
            occupied=occupied,
            accuracy="exact" if self.cut_off <= NEGLIGIBLE else "approximate",
            notes=self.notes(),
            observed=Observed(
                flow=flow,
                serving=flow * flows.service,
                thinking=sum_by(chain, means.active * closed_gate, chains),
                losses=self._losses(jobs, waiting, flow),
            ),
            found=self._found,
            servers_by_state={"blocked_share": self._by_entry(means.blocked)},
        )
        # A job that is blocked on coming back from thinking is at no station.
        whole = solution.whole_jobs(flows)
        outside = sum_by(chain, means.blocked * closed_gate, chains)
        whole = whole._replace(jobs=whole.jobs + outside, time=whole.time + outside)
        return replace(solution, journeys=whole)

    def _by_entry(self, values: Floats) -> Floats:
        entry = np.array([node.entry + 1 for node in self.itinerary.nodes], dtype=np.int64)
        return sum_by(entry, values, len(self.flows.chain) + 1)[1:]

    def _found(self) -> dict[int, Floats]:
        found: dict[int, Floats] = {}
        for node, rates in self.measures.found.items():
            entry = self.itinerary.nodes[node].entry
            found[entry] = found.get(entry, 0.0) + rates
        return {
            entry: np.trim_zeros(rates / rates.sum(), "b")
            for entry, rates in found.items()
            if rates.any()
        }

    def _losses(self, jobs: Floats, waiting: Floats, flow: Floats) -> Losses | None:
        if not self.flows.can_lose:
            return None
        dropped, reneged = map(self._by_entry, (self.measures.dropped(), self.measures.reneged))
        if not self._truncation.follows_jobs:
            return Losses(dropped, reneged, jobs, waiting, jobs, flow)
        space = self.stationary.space
        tagged = explore_tagged(space, self._truncation.work(space.most_open))
        fates = follow_tagged_job(self.stationary, tagged, self._solver)
        time, visits, reneging = map(self._by_entry, fates)
        closed = self.flows.population[self.flows.chain] > 0
        time, visits = np.where(closed, jobs, time), np.where(closed, flow, visits)
        return Losses(dropped, reneged, jobs - reneging, waiting - reneging, time, visits)
