"""Means and rates at each node of the itinerary, from the stationary distribution.

Little's law counts all jobs alike. To tell those that finish from those lost on the way, one
arriving job is tagged and followed through an absorbing chain of its own; run backwards from an
ending, that chain holds the jobs bound for it.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sojourn._arrays import Flags, Floats, sum_by
from sojourn._methods.ctmc.rules import (
    ARRIVAL,
    BLOCKED,
    EXIT,
    NONE,
    PHASE,
    RENEGE,
    ROUTE,
    SERVING,
    WAITING,
)
from sojourn._methods.ctmc.state_space import FINISHED, StateSpace
from sojourn._methods.ctmc.stationary import Solver, Stationary
from sojourn._numerics.links import Links

_TINY = 1e-300  # a floor on occupancies that are divided by


class Measures:
    def __init__(self, stationary: Stationary) -> None:
        self._stationary = stationary
        self._space = space = stationary.space
        self._topology = space.rules.topology
        self._tokens = tokens = space.rules.tokens
        self._moves = moves = space.rules.moves

        present = stationary.probability[space.state_of_run] * space.jobs
        jobs = sum_by(space.token, present, len(tokens))
        self.active = self._by_node(jobs * (tokens.status != BLOCKED))
        """Jobs in service or waiting for it."""
        self.blocked = self._by_node(jobs * (tokens.status == BLOCKED))
        self.waiting = self._by_node(jobs * (tokens.status == WAITING) + self._slowed(present))

        made = sum_by(space.move, stationary.flow, len(moves))
        self.served, self.reneged = (
            self._by_node(sum_by(moves.token, made * events, len(tokens)))
            for events in (np.isin(moves.event, (ARRIVAL, ROUTE, EXIT)), moves.event == RENEGE)
        )

    def occupied(self, place: int) -> float:
        """The probability that a place is not empty."""
        jobs = self._space.total(self._tokens.place == place)
        return float(self._stationary.probability[jobs > 0].sum())

    @cached_property
    def found(self) -> dict[int, Floats]:
        """For each node at a station, the rate of arrivals that find 0, 1, ... jobs there."""
        topology, space = self._topology, self._space
        nodes, most = len(topology.nodes), int(space.found.max(initial=0)) + 1
        cells = self._destination[space.move] * most + space.found
        rates = sum_by(cells, self._stationary.flow, (nodes + 1) * most).reshape(-1, most)
        return {i: rates[i] for i, node in enumerate(topology.nodes) if node.kind == "visit"}

    def dropped(self) -> Floats:
        """For each node, the rate of arrivals that find it full and are lost."""
        topology, space, moves = self._topology, self._space, self._moves
        capacity = np.array([place.capacity for place in topology.places])
        can_drop = (moves.event == ARRIVAL) | (moves.if_blocked == NONE)
        full_at = np.where(can_drop, capacity[self._tokens.place[moves.becomes]], np.inf)
        lost = np.flatnonzero(space.found >= full_at[space.move])
        node = self._destination[space.move[lost]]
        return sum_by(node, self._stationary.flow[lost], len(topology.nodes) + 1)[:-1]

    @cached_property
    def _destination(self) -> Any:
        """The node that each move leads to, or else one past the last."""
        moves = self._moves
        goes = (moves.event != PHASE) & (moves.becomes != NONE)
        return np.where(goes, self._tokens.node[moves.becomes], len(self._topology.nodes))

    def _by_node(self, per_token: Floats) -> Floats:
        return sum_by(self._tokens.node, per_token, len(self._topology.nodes))

    def _slowed(self, present: Floats) -> Floats:
        """For each token, what processor sharing holds back of full speed, which counts as waiting."""
        space, tokens, slowed = self._space, self._tokens, np.zeros(len(self._tokens))
        for k, place in enumerate(self._topology.places):
            if place.discipline == "ps":
                here = tokens.place == k
                shares = here & (tokens.status == SERVING)
                serving, jobs = space.total(shares), space.total(here)
                if place.speed:
                    speed = np.array(place.speed)[np.minimum(jobs, len(place.speed)) - 1]
                else:
                    speed = place.servers - (jobs - serving)
                short = np.maximum(serving - speed, 0) / np.maximum(serving, 1)
                held_back = present * short[space.state_of_run]
                slowed += shares * sum_by(space.token, held_back, len(tokens))
        return slowed


class Fates(NamedTuple):
    """For each node, amounts per unit of time."""

    finishers_time: Floats
    finishers_visits: Floats
    reneging_time: Floats
    """Time spent on visits that end in reneging."""


def follow_tagged_job(stationary: Stationary, space: StateSpace, solver: Solver) -> Fates:
    """`space` is what `explore_tagged` makes of the stationary one."""
    tokens, moves, untagged = space.rules.tokens, space.rules.moves, len(stationary.space)
    size, first = len(space) - untagged, space.first_transition[untagged]
    arriving = stationary.probability[space.source[:first]] * space.rate[:first]
    entering = sum_by(space.target[:first], arriving, len(space))[untagged:]

    ending, rate, move = space.target[first:], space.rate[first:], space.move[first:]
    source, target, goes_on = space.source[first:] - untagged, ending - untagged, ending >= 0
    exits = sum_by(source[~goes_on], rate[~goes_on], size)
    forwards = Links(source[goes_on], target[goes_on], rate[goes_on], exits)
    present = np.maximum(solver.occupancy(forwards, entering), _TINY)
    flow = present[source] * rate

    def bound_for(end: Flags, along: Flags) -> Floats:
        """The mean number of jobs in each state that reach an end by these transitions."""
        if not end.any():
            return np.zeros(size)
        origin, cut = target[along], goes_on & ~along
        began = entering + sum_by(target[cut], flow[cut], size)
        backwards = Links(origin, source[along], flow[along] / present[origin], began / present)
        return solver.occupancy(backwards, sum_by(source[end], flow[end], size))

    own = tokens.tagged[moves.token]
    served = (own & np.isin(moves.event, (ROUTE, EXIT)))[move]
    reneges = (own & (moves.event == RENEGE))[move]
    finishes = ending == FINISHED
    finishers = bound_for(finishes, goes_on)
    will_finish = np.where(goes_on, (finishers / present)[np.maximum(target, 0)], finishes)
    node = space.total(tokens.node * tokens.tagged)[untagged:]
    # A blocked job is served, and starts its next visit on some other job's move.
    blocked = space.total(tokens.tagged & (tokens.status == BLOCKED))[untagged:] > 0
    unserved = goes_on & ~served & ~blocked[source]
    tangible, nodes = space.tangible[untagged:], len(space.rules.topology.nodes)
    return Fates(
        sum_by(node, finishers * tangible, nodes),
        sum_by(node[source], flow * served * will_finish, nodes),
        sum_by(node, bound_for(reneges, unserved) * tangible, nodes),
    )
