"""What a job can be, and what it can do next, as tables of numbers that a kernel can read.

A *token* is all that the chain knows of a job: its node, its phase, and whether it is in service,
waiting or blocked. A *move* is one thing that can happen to a token.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from sojourn._arrays import Floats
from sojourn._methods.ctmc.topology import Topology

NONE = -1

SERVING, WAITING, BLOCKED = range(3)
"""A blocked job has been served, and keeps its server until there is room where it is bound."""

PHASE, ARRIVAL, ROUTE, EXIT, RENEGE = range(5)
"""Service ends in ROUTE, to another visit, or in EXIT, from the network."""


class Token(NamedTuple):
    node: int
    place: int
    phase: int
    status: int
    is_open: bool
    """Whether it counts towards the truncation. A source's own token does not."""
    immediate: bool
    """Whether it is in a service that takes no time."""
    rank: int
    """A state lists its jobs by rank: place by place in order of service, and then the blocked."""
    unordered: bool
    """Whether it makes no difference how such jobs at one place are ordered."""
    bound_for: int
    """The token that a blocked job becomes."""
    tagged: bool
    first_move: int = 0
    end_move: int = 0


class Move(NamedTuple):
    token: int
    event: int
    rate: float
    """For one job, at speed 1."""
    becomes: int = NONE
    """The token at the next phase or node; with ARRIVAL, that of the new job."""
    if_blocked: int = NONE


class PlaceRules(NamedTuple):
    """How a place treats its jobs."""

    servers: float
    capacity: float
    shared: bool
    last_first: bool
    first_speed: int
    speeds: int


class Tables(NamedTuple):
    """Lists for plain Python, or else record arrays. Either is read as `tokens[i].place`."""

    places: Sequence[PlaceRules]
    tokens: Sequence[Token]
    moves: Sequence[Move]
    speeds: Floats
    tag: int
    """What to add to a token to tag it."""


class Rules:
    """Numbers the tokens: each phase SERVING then WAITING, the blocked, and all again tagged."""

    def __init__(self, topology: Topology) -> None:
        self.topology = topology
        self._levels = sorted({node.priority for node in topology.nodes}, reverse=True)
        counts = [2 * len(topology.phases[node].rates) for node in topology.place_of]
        self._first = dict(zip(topology.place_of, accumulate(counts, initial=0), strict=False))
        links = [(node, to) for node in topology.place_of for to in topology.blockers(node)]
        self._blocked = {link: number for number, link in enumerate(links, sum(counts))}
        self._tag = sum(counts) + len(links)
        rates = (rate for coxian in topology.phases for rate in coxian.rates)
        self._immediate_rate = max((rate for rate in rates if rate < math.inf), default=1.0)
        """Stands in for an infinite rate; the states left at it are given no time afterwards."""

    def entering(self, node: int, tagged: bool = False) -> int:
        """The token with which a job comes to a node."""
        return self._first[node] + WAITING + (self._tag if tagged else 0)

    @cached_property
    def lists(self) -> Tables:
        tokens: list[Token] = []
        moves: list[Move] = []
        for token in (*self._tokens(tagged=False), *self._tokens(tagged=True)):
            first = len(moves)
            moves += self._moves(token, len(tokens))
            tokens.append(token._replace(first_move=first, end_move=len(moves)))
        places: list[PlaceRules] = []
        speeds: list[float] = []
        for _, discipline, servers, capacity, _, speed in self.topology.places:
            shared, last_first = discipline == "ps", discipline == "lcfs"
            first = len(speeds)
            places.append(PlaceRules(servers, capacity, shared, last_first, first, len(speed)))
            speeds += speed
        return Tables(places, tokens, moves, np.array(speeds, dtype=np.float64), self._tag)

    @cached_property
    def arrays(self) -> Tables:
        places = _records(self.lists.places, PlaceRules)
        return self.lists._replace(places=places, tokens=self.tokens, moves=self.moves)

    @cached_property
    def tokens(self) -> Any:
        """With a column for each field of `Token`."""
        return _records(self.lists.tokens, Token)

    @cached_property
    def moves(self) -> Any:
        """With a column for each field of `Move`."""
        return _records(self.lists.moves, Move)

    def _tokens(self, tagged: bool) -> Iterator[Token]:
        topology = self.topology

        def token(node: int, phase: int, status: int, target: int = NONE) -> Token:
            discipline = topology.place(node).discipline
            in_turn = discipline in ("lcfs", "preemptive")  # the last in service is displaced first
            is_open = topology.itinerary.is_open(topology.nodes[node])
            unordered = discipline == "ps" or (status == SERVING and not in_turn)
            return Token(
                node,
                topology.place_of[node],
                phase,
                status,
                is_open=is_open and not topology.is_source[node],
                immediate=status == SERVING and topology.phases[node].rates[phase] == math.inf,
                rank=self._rank(node, status, target),
                unordered=unordered and status != BLOCKED,
                bound_for=self.entering(target, tagged) if status == BLOCKED else NONE,
                tagged=tagged,
            )

        for node in topology.place_of:
            for phase in range(len(topology.phases[node].rates)):
                yield from (token(node, phase, SERVING), token(node, phase, WAITING))
        for node, target in self._blocked:
            yield token(node, 0, BLOCKED, target)

    def _rank(self, node: int, status: int, target: int) -> int:
        topology, ranks_per_place = self.topology, len(self._levels) + 1
        if status == BLOCKED:  # first blocked, first unblocked, for each place that they wait for
            return (len(topology.places) + topology.place_of[target]) * ranks_per_place
        discipline = topology.place(node).discipline
        can_be_passed = discipline == "preemptive" or (discipline, status) == ("priority", WAITING)
        level = 1 + self._levels.index(topology.nodes[node].priority) if can_be_passed else 0
        return topology.place_of[node] * ranks_per_place + level

    def _moves(self, token: Token, number: int) -> Iterator[Move]:
        station = self.topology.places[token.place].station
        if token.status == WAITING and token.is_open and station and station.patience:
            yield Move(number, RENEGE, 1 / station.patience.mean)
        if token.status == SERVING:
            rate, onward = (column[token.phase] for column in self.topology.phases[token.node])
            rate = self._immediate_rate if token.immediate else rate
            if onward:
                yield Move(number, PHASE, rate * onward, number + 2)
            if onward < 1:
                yield from self._endings(token, number, rate * (1 - onward))

    def _endings(self, token: Token, number: int, rate: float) -> Iterator[Move]:
        """Where a job can go after its last phase."""
        is_source = self.topology.is_source
        for target, share in self.topology.onward[token.node].items():
            becomes = NONE if is_source[target] else self.entering(target, token.tagged)
            event = ARRIVAL if is_source[token.node] else EXIT if is_source[target] else ROUTE
            blocked = self._blocked.get((token.node, target))
            tag = self._tag if token.tagged else 0
            if_blocked = NONE if blocked is None else blocked + tag
            yield Move(number, event, rate * share, becomes, if_blocked)


def _records(rows: Sequence[tuple[Any, ...]], row_type: type) -> Any:
    fields = np.dtype(list(row_type.__annotations__.items()), align=True)
    return np.array(rows, dtype=fields).view(np.recarray)
