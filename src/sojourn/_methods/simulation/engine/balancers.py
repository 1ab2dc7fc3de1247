"""Load balancers: which replica, or which of a step's stations, a job is sent to.

A balancer has a random stream of its own, so that the choice of rule leaves the jobs' streams in step.
"""

import numpy as np

from sojourn._methods.simulation.engine.state import NONE, UNLIMITED, Engine, Records, Rule
from sojourn._methods.simulation.engine.streams import uniform
from sojourn._numerics.jit import helper, subroutine


@helper
def pick_queue(s: Engine, node: Records) -> int:
    if node.balancer == NONE:
        return int(node.queue)
    return _pick_replica(s, s.balancers[node.balancer])


@subroutine
def _pick_replica(s: Engine, balancer: Records) -> int:
    first, choices = np.int64(balancer.first_queue), np.int64(balancer.choices)
    if balancer.rule == Rule.ROUND_ROBIN:
        return int(first + _next_turn(balancer))
    if balancer.rule == Rule.SHORTEST_QUEUE:
        shortest = _rank_above(s, balancer, s.queues[s.by_load[first]].present) - first
        return int(s.by_load[first + int(uniform(balancer) * shortest)])
    one = np.int64(uniform(balancer) * choices)
    if balancer.rule == Rule.TWO_CHOICES:
        other = (one + 1 + int(uniform(balancer) * (choices - 1))) % choices
        if s.queues[first + other].present < s.queues[first + one].present:
            one = other
    return int(first + one)


@subroutine
def pick_link(s: Engine, node: Records, job: Records) -> int:
    """By the node's router. Ties for the shortest queue are settled by reservoir sampling."""
    router, first = s.balancers[node.router], np.int64(node.first_link)
    if router.rule == Rule.ROUND_ROBIN:
        return int(first + _next_turn(router))
    if router.rule == Rule.FIRST_FREE:  # it chooses once it has left where it is
        job.first_option, job.options = first, node.links
        return int(first)
    best, fewest, ties = first, UNLIMITED, 0
    for link in range(first, first + node.links):
        present = _present(s, s.nodes[s.links[link].visit])
        if present < fewest:
            fewest, ties = present, 0
        if present == fewest:
            ties += 1
            best = np.int64(link) if uniform(router) * ties < 1 else best
    return int(best)


@helper
def sort(s: Engine, balancer: Records) -> None:
    """Put its replicas in order of jobs present afresh, by insertion."""
    first = np.int64(balancer.first_queue)
    for k in range(first, first + balancer.choices):
        rank = k
        while rank > first and s.queues[s.by_load[rank - 1]].present > s.queues[k].present:
            s.by_load[rank] = s.by_load[rank - 1]
            s.queues[s.by_load[rank]].rank = rank
            rank -= 1
        s.by_load[rank], s.queues[k].rank = k, rank


@helper
def count(s: Engine, k: int, change: int) -> None:
    """One job more or fewer at a queue. It first moves to the edge of the replicas with as many."""
    queue = s.queues[k]
    if queue.sorter != NONE:
        rising = change > 0
        edge = _rank_above(s, s.balancers[queue.sorter], queue.present - 1 + rising) - rising
        other = s.by_load[edge]
        s.by_load[edge], s.by_load[queue.rank] = k, other
        s.queues[other].rank, queue.rank = queue.rank, edge
    queue.present += change


@subroutine
def _rank_above(s: Engine, balancer: Records, present: int) -> int:
    """The first rank of a replica with more jobs than so many, by bisection."""
    low = np.int64(balancer.first_queue)
    high = low + balancer.choices
    while low < high:
        middle = (low + high) >> 1
        if s.queues[s.by_load[middle]].present > present:
            high = middle
        else:
            low = middle + 1
    return int(low)


@helper
def _next_turn(balancer: Records) -> int:
    turn = np.int64(balancer.turn) % balancer.choices
    balancer.turn = turn + 1
    return int(turn)


@helper
def _present(s: Engine, node: Records) -> int:
    present = 0
    for replica in range(1 if node.balancer == NONE else s.balancers[node.balancer].choices):
        present += s.queues[node.queue + replica].present
    return present
