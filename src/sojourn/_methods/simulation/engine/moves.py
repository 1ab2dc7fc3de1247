"""Moving a job from one node to the next, which takes no time."""

from sojourn._methods.simulation.engine import (
    balancers,
    branches,
    journeys,
    lists,
    overflow,
    periods,
    pools,
    routing,
    servers,
    stations,
    tallies,
)
from sojourn._methods.simulation.engine.state import NONE, Engine, Fate, State, Step
from sojourn._methods.simulation.engine.variates import draw
from sojourn._numerics.jit import helper


@helper
def move(s: Engine, j: int, now: float) -> None:
    job = s.jobs[j]
    origin = job.queue
    if job.state == State.PLACED:
        job.queue_ahead = balancers.pick_queue(s, s.nodes[job.bound_for])
    elif job.state <= State.DIRECTED and _stays(s, j, now):
        if origin != NONE:
            servers.reschedule(s, origin, now)
        return
    else:
        _depart(s, j, now)
    if job.state == State.RENEGED:
        job.fate = Fate.RENEGED
    if not _enter(s, j, now):
        _end(s, j, now)
    if origin != NONE and s.queues[origin].blocks:
        stations.unblock(s, s.queues[origin])


@helper
def _stays(s: Engine, j: int, now: float) -> bool:
    """Whether a job has calls to make, or once it is routed, is blocked."""
    job = s.jobs[j]
    here = s.nodes[job.node]
    if job.state == State.SERVED and here.branches:
        branches.fork(s, j, now)
        return True
    routing.route(s, j, now)
    if job.queue_ahead == NONE:
        return False
    ahead = s.queues[job.queue_ahead]
    is_barred = ahead.blocks and ahead.present >= ahead.capacity
    # Arrivals from outside are dropped instead, and a job that comes back finds its own room.
    if not is_barred or here.is_entrance or job.queue_ahead == job.queue:
        return False
    tallies.stay_ends(s, job, now)
    job.state = State.BLOCKED
    lists.append(s.listed, s.lists[ahead.blocked_list], j)
    return True


@helper
def _depart(s: Engine, j: int, now: float) -> None:
    job = s.jobs[j]
    tallies.stay_ends(s, job, now)
    if job.queue != NONE:
        stations.leave(s, j, now)
        tallies.visit_ends(s, job, not State.RENEGED <= job.state <= State.CUT_SHORT, now)
        job.queue = NONE


@helper
def _enter(s: Engine, j: int, now: float) -> bool:
    """Returns False if the job or branch has met its fate instead."""
    job = s.jobs[j]
    if State.RENEGED <= job.state <= State.FAILED:
        return False
    job.node = job.bound_for
    node, placed = s.nodes[job.node], job.state == State.PLACED
    if node.step == Step.FORK:
        branches.fork(s, j, now)
        return True
    if node.step != Step.VISIT and not placed:
        job.fate = Fate.FINISHED
        return False
    job.home = job.node
    if job.options:
        overflow.choose(s, j, now)
        node = s.nodes[job.node]
    if node.step == Step.VISIT and stations.turns_away(s, job):
        overflow.withdraw(s, job)
        periods.current(s, job.node).dropped += 1
        periods.current(s, job.home).decided += 1
        job.fate = Fate.DROPPED
        return False
    if not (placed and job.work >= 0):
        job.work = draw(s.laws[node.law], s.numbers, job)
    if node.step == Step.VISIT:
        job.queue, job.arrived = job.queue_ahead, now
        job.left = job.untallied = job.work
        stations.arrive(s, j, now)
    else:
        journeys.wait_outside(s, j, now)
    return True


@helper
def _end(s: Engine, j: int, now: float) -> None:
    job = s.jobs[j]
    if job.parent != NONE:
        branches.end(s, j, now)
        return
    if job.fate == Fate.FINISHED:
        journeys.finish(s, job, job.node, now)
    elif not journeys.lose(s, j, now):
        return
    gate = s.nodes[job.node]
    if gate.step == Step.SOURCE or s.chains[gate.chain].surplus:
        if gate.step != Step.SOURCE:
            s.chains[gate.chain].surplus -= 1
        pools.free_job(s, j)
    else:
        job.work = draw(s.laws[gate.law], s.numbers, job)
        journeys.wait_outside(s, j, now)
