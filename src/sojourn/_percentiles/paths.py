"""The paths that a chain's jobs take, and whether their times along one are independent."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sojourn._graphs import reach
from sojourn._model.steps import Repeat
from sojourn._traffic.itinerary import Itinerary
from sojourn._traffic.nodes import Node

MOST_STEPS = 4000  # followed in all; paths multiply, and each then needs a distribution

Paths = list[tuple[list[int], float]]
"""Lists of the nodes of visits, each caller before its calls, with the share of jobs that take it."""


class _Position(NamedTuple):
    node: int
    stack: tuple[int, ...]
    """The rounds left in each loop that the job is in, and the node of each caller that waits."""


def paths(itinerary: Itinerary, chain: int) -> Paths | None:
    """From gate to gate; None if there are too many. The chain must not fork."""
    gates = [
        node
        for node in itinerary.nodes[itinerary.gates[chain] :]
        if node.chain == chain and node.kind == "gate"
    ]
    starts = [(to, gate.visits * share) for gate in gates for to, share in gate.onward.items()]
    return _follow(itinerary.nodes, starts, one_visit=False)


def paths_of_visit(itinerary: Itinerary, entry: int) -> Paths | None:
    """From a caller's own service to the end of its calls."""
    start = next(i for i, node in enumerate(itinerary.nodes) if node.entry == entry)
    return _follow(itinerary.nodes, [(start, 1.0)], one_visit=True)


def _follow(nodes: list[Node], starts: list[tuple[int, float]], *, one_visit: bool) -> Paths | None:
    unfinished = [([_Position(node, ())], weight) for node, weight in starts]
    found: Paths = []
    for _ in range(MOST_STEPS):
        if not unfinished:
            return found
        path, weight = unfinished.pop()
        *earlier, last = path
        kind = nodes[last.node].kind
        if kind == "gate" or (one_visit and kind == "return" and len(last.stack) == 1):
            found.append(([i for i, _ in earlier if nodes[i].kind == "visit"], weight))
        elif last in earlier:
            return None
        else:
            unfinished += [([*path, to], weight * share) for to, share in _next(nodes, last)]
    return None


def _next(nodes: list[Node], position: _Position) -> Iterator[tuple[_Position, float]]:
    node, stack = nodes[position.node], position.stack
    onward = node.onward
    if node.branches:
        onward, stack = {node.branches[0]: 1.0}, (*stack, position.node)
    elif node.kind == "return":
        onward, stack = nodes[stack[-1]].onward, stack[:-1]
    elif isinstance(node.step, Repeat):
        (again,), rounds = onward, math.floor(node.step.times)
        extra = node.step.times - rounds
        yield _Position(again, (*stack, rounds)), 1 - extra
        if extra > 0:
            yield _Position(again, (*stack, rounds + 1)), extra
        return
    elif node.kind == "again":
        (loop, _), *ways_out = onward.items()
        if stack[-1]:
            onward, stack = {loop: 1.0}, (*stack[:-1], stack[-1] - 1)
        else:
            total = sum(share for _, share in ways_out)
            onward, stack = {to: share / total for to, share in ways_out}, stack[:-1]
    yield from ((_Position(to, stack), share) for to, share in onward.items())


def overtake_free(itinerary: Itinerary, stations: Sequence[int]) -> bool:
    """Whether nothing that leaves a station behind a job can reach a later one before it.

    Then the times at these FCFS stations are independent (the non-overtaking condition),
    provided that only the first and the last have several servers or replicas.
    """
    followers = itinerary.followers
    for station in stations:  # a job that comes back may pass by way of another replica
        has_replicas = itinerary.flows.replicas[station] > 1
        if has_replicas and station in reach(followers[station], followers.__getitem__):
            return False
    for position, station in enumerate(stations[:-1]):
        detours = followers[station] - {station, stations[position + 1]}
        influenced = reach(detours, lambda k: followers[k] - {station})  # noqa: B023
        if not set(influenced).isdisjoint(stations[position + 1 :]):
            return False
    return len(set(stations)) == len(stations)
