"""The event loop: take the next event off the calendar, and make every move that follows from it."""

import math
from enum import IntEnum

from sojourn._methods.simulation.engine import (
    branches,
    calendar,
    failures,
    lists,
    martingales,
    moves,
    scaling,
    shifts,
    sources,
    stations,
    tallies,
)
from sojourn._methods.simulation.engine.state import MOVES, NONE, Engine, Event, State, Step
from sojourn._numerics.jit import EventKernel, by_reference, helper, subroutine


class Status(IntEnum):
    RAN = 0
    NEEDS_ROOM = 1
    """Call again with more spare records; nothing is lost."""
    STOPPED = 2
    """Nothing is left to happen."""


@EventKernel
def run(engine: Engine, events: int) -> tuple[int, int]:
    """Run so many events, and close the tallies. Returns the status and the events still to run."""
    s = by_reference(engine)
    world = s.world[0]
    if not world.has_begun:
        world.has_begun = True
        failures.install(s)
        if world.periods:
            calendar.set_timer(s, world.period_timer, 0.0)
    while True:
        if world.spare_jobs < world.fan_out or not world.spare_visits:
            return Status.NEEDS_ROOM.value, events
        j = lists.take_first(s.listed, s.lists[MOVES])
        if j == NONE:
            is_over = world.spare_jobs == len(s.jobs) and world.period == world.periods
            if not events or is_over or s.due[1] == math.inf:
                _close_batch(s, world.now)
                return (Status.STOPPED.value if events else Status.RAN.value), events
            if not world.batch_left:
                _close_batch(s, world.now)
            martingales.time_passes(s, s.due[1] - world.now)
            world.now = s.due[1]
            j = _fire(s, s.soonest[1], world.now)
            events -= 1
            world.batch_left -= 1
        if j != NONE:
            moves.move(s, j, world.now)


@subroutine
def _close_batch(s: Engine, now: float) -> None:
    """And turn to the next one's tallies, if it is full."""
    world = s.world[0]
    tallies.close(s, now)
    martingales.close(s)
    if not world.batch_left:
        world.batch += 1
        world.batch_left = world.batch_events
        world.first_tally += len(s.nodes)
        world.first_queue_tally += len(s.queues)
        world.first_sum += len(s.chances)


@helper
def _fire(s: Engine, t: int, now: float) -> int:
    """Handle a timer's event. Returns the job that moves on, if one does."""
    event = s.timers[t].event
    j: int = s.timers[t].heap
    if event == Event.COMPLETION:
        return stations.complete(s, t, now)
    if event >= Event.DISPATCH:
        if event == Event.DISPATCH:
            stations.dispatch(s, s.timers[t].queue, now)
        elif event == Event.TIMEOUT:
            branches.conclude(s, j, True, now)
        elif event == Event.SCALE:
            scaling.act(s, s.scalers[s.timers[t].queue], now)
        else:
            shifts.begin(s, now)
        return NONE
    if Event.FAILURE <= event <= Event.REPAIR:
        calendar.cancel(s, s.server_alarms, t, j)
        if event == Event.FAILURE:
            failures.fail(s, j, now)
        else:
            failures.repair(s, j, now)
        stations.resume(s, s.servers[j].queue, now)
        return NONE
    if event == Event.ARRIVAL:
        s.timers[t].heap = NONE  # its next job is about to set the timer anew
    else:
        calendar.cancel(s, s.alarms, t, j)
    job = s.jobs[j]
    job.state = State.RENEGED if event == Event.RENEGE else State.READY
    if event <= Event.THINK_END:
        tallies.work_ends(s, job)
        martingales.stops(s, job.node, 1.0)
        job.born = now
    elif event == Event.RETRY and s.nodes[job.node].step == Step.FORK:
        job.state = State.DIRECTED  # to the same step again
    if event == Event.ARRIVAL:
        sources.arrive(s, j, now)
    return j
