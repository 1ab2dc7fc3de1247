"""Autoscaling in a timeline, by the rule of Kubernetes' Horizontal Pod Autoscaler.

    wanted = ceil(replicas in service * measured utilization / target)

The count stays as it is while that ratio is within 10% of 1. A new replica serves after a delay, and one
goes only when it has not been wanted for the whole cooldown. Those in service are always the first.
"""

import math

import numpy as np

from sojourn._methods.simulation.engine import balancers, calendar, tallies
from sojourn._methods.simulation.engine.state import NONE, Engine, Records, Rule, position
from sojourn._numerics.jit import helper, subroutine

_TOLERANCE = 0.1
_ROUNDING = 1e-9  # relative


@subroutine
def begin(s: Engine, scaler: Records, planned: Records, now: float) -> None:
    """As a period starts. At first, the replicas that the model gives count as wanted."""
    scaler.utilization, scaler.least, scaler.most = planned.utilization, planned.least, planned.most
    scaler.every, scaler.delay, scaler.cooldown = planned.every, planned.delay, planned.cooldown
    if not now:
        scaler.in_service = scaler.ordered = planned.in_service
        scaler.next_look = scaler.every
    if s.world[0].period == s.world[0].periods:  # after the close, the last replicas stay on
        scaler.ordered, scaler.next_look = scaler.in_service, math.inf
    _put_in_service(s, scaler, now)


@subroutine
def act(s: Engine, scaler: Records, now: float) -> None:
    first = np.int64(s.balancers[scaler.balancer].first_queue)
    scaler.replica_time += (now - scaler.updated) * scaler.in_service
    scaler.updated = now
    for k in range(first, first + scaler.replicas):
        tallies.catch_up(s, position(k), now)
    if now >= scaler.next_look * (1 - _ROUNDING):
        wanted = _wanted(s, scaler)
        for k in range(first, first + wanted):
            s.leases[k].wanted_at = now
            if k >= first + scaler.ordered:
                s.leases[k].ready_at = now + scaler.delay
        scaler.ordered = max(scaler.ordered, wanted)
        stale = now * (1 + _ROUNDING) - scaler.cooldown
        while scaler.ordered > wanted and (
            scaler.ordered > scaler.most or s.leases[first + scaler.ordered - 1].wanted_at <= stale
        ):
            scaler.ordered -= 1
        scaler.next_look += scaler.every
    scaler.in_service = min(scaler.in_service, scaler.ordered)
    while scaler.in_service < scaler.ordered and (
        s.leases[first + scaler.in_service].ready_at <= now * (1 + _ROUNDING)
    ):
        scaler.in_service += 1
    _put_in_service(s, scaler, now)


@helper
def _wanted(s: Engine, scaler: Records) -> int:
    """From the utilization since the last look, which this starts afresh."""
    first, busy = np.int64(s.balancers[scaler.balancer].first_queue), 0.0
    for k in range(first, first + scaler.replicas):
        queue = s.queues[k]
        if k < first + scaler.in_service:
            busy += queue.busy_time / max(1, queue.cores if queue.cores else queue.servers)
        queue.busy_time = 0.0
    ratio = busy / scaler.replica_time / scaler.utilization
    wanted = math.ceil(
        ratio * scaler.replica_time / (scaler.updated - scaler.looked) * (1 - _ROUNDING)
    )
    scaler.replica_time, scaler.looked = 0.0, scaler.updated
    if abs(ratio - 1) <= _TOLERANCE:
        wanted = scaler.ordered
    return int(min(max(wanted, scaler.least), scaler.most))


@helper
def _put_in_service(s: Engine, scaler: Records, now: float) -> None:
    """A replica that goes gets no more jobs, but serves those that it has."""
    balancer = s.balancers[scaler.balancer]
    first, sorts = np.int64(balancer.first_queue), balancer.rule == Rule.SHORTEST_QUEUE
    balancer.choices = scaler.in_service
    for k in range(first, first + scaler.replicas):
        is_on = k < first + scaler.in_service
        s.queues[k].on_duty = s.queues[k].servers * is_on
        s.queues[k].sorter = scaler.balancer if is_on and sorts else NONE
    if sorts:
        balancers.sort(s, balancer)
    due = scaler.next_look
    if scaler.in_service < scaler.ordered:
        due = min(due, s.leases[first + scaler.in_service].ready_at)
    calendar.set_timer(s, scaler.timer, max(due, now))
