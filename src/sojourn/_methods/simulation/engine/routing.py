"""Where a job goes next."""

import numpy as np

from sojourn._methods.simulation.engine import balancers, journeys, martingales
from sojourn._methods.simulation.engine.state import (
    NONE,
    Engine,
    Records,
    Rule,
    State,
    Step,
    either,
    position,
)
from sojourn._methods.simulation.engine.streams import uniform
from sojourn._numerics.jit import helper


@helper
def route(s: Engine, j: int, now: float) -> None:
    """Set `bound_for` to the next node at which the job stops, and `queue_ahead` to its queue."""
    job = s.jobs[j]
    job.options = 0
    at = job.bound_for if job.state == State.DIRECTED else follow(s, s.nodes[job.node], job)
    while s.nodes[at].step >= Step.PASS:
        node = s.nodes[at]
        if node.step == Step.AGAIN:  # its links lead back into the loop, and out of it
            s.repeats[j, node.depth] -= 1
            at = s.links[node.first_link + (s.repeats[j, node.depth] < 0)].target
            continue
        if node.step == Step.REPEAT:
            times = int(node.times + uniform(job))
            s.repeats[j, node.depth] = times
            martingales.drawn(s, at, float(times), 0.0)
        elif node.step == Step.PASS:
            if s.chains[node.chain].surplus:
                break
            journeys.finish(s, job, at, now)
            job.born = now
        at = follow(s, node, job)
    job.bound_for, job.queue_ahead = at, balancers.pick_queue(s, s.nodes[at])
    if s.nodes[at].balancer != NONE:
        balancer = s.balancers[s.nodes[at].balancer]
        if balancer.rule == Rule.RANDOM:
            martingales.replica_picked(s, at, s.queues[job.queue_ahead], balancer.choices)


@helper
def follow(s: Engine, node: Records, job: Records) -> int:
    """The target of one of a node's links: the router's, or else one found by bisection."""
    link, count = node.first_link, np.int64(node.links)
    if node.router != NONE:
        link = balancers.pick_link(s, node, job)
    elif count > 1:
        chance = uniform(job)
        while count > 1:
            half = count >> 1
            link = either(chance < s.links[link + half - 1].cumulative, link, link + half)
            count -= half
        martingales.add(s, position(node.first_choice + link - node.first_link), 1.0, 0.0)
    target: int = s.links[link].target
    return target
