"""Measuring: sums by node, integrals by queue, and histograms of times."""

import numpy as np

from sojourn._methods.simulation.engine import periods, pools
from sojourn._methods.simulation.engine.state import (
    NONE,
    Discipline,
    Engine,
    Records,
    State,
    position,
)
from sojourn._numerics.jit import helper, subroutine

COARSE_PER_OCTAVE = 4

_ROUNDING = 1e-15  # of the clock, relative to the time that it shows
_BITS_OF_ONE = int(np.float64(1).view(np.int64))
_COARSE_SHIFT = 52 - int(np.log2(COARSE_PER_OCTAVE))  # a double has 52 bits below its exponent


@helper
def catch_up(s: Engine, k: int, now: float) -> None:
    """Bring a queue's clock and its integrals up to now."""
    queue, tally = s.queues[k], s.queue_tally[s.world[0].first_queue_tally + k]
    elapsed, busy = now - queue.updated, at_work(queue) + queue.calling
    queue.updated = now
    tally.queued += elapsed * (queue.present - busy)
    queue.backlog -= elapsed * queue.rate * queue.draining
    if queue.is_irregular:
        tally.downtime += elapsed * queue.down
        tally.overtime += elapsed * max(0, busy - queue.on_duty)
        tally.on_duty += elapsed * queue.on_duty
        tally.in_service += elapsed * (queue.on_duty > 0)
        tally.cores_on_duty += elapsed * queue.cores * (queue.on_duty + queue.serving > 0)
        queue.busy_time += elapsed * (min(queue.serving, queue.cores) if queue.cores else busy)
    if not queue.varies:
        queue.clock = now
    elif queue.present:
        queue.clock += elapsed * queue.rate
        tally.occupied += elapsed
    else:
        queue.clock = 0.0


@helper
def at_work(queue: Records) -> int:
    """How many of its servers."""
    sharing = queue.discipline == Discipline.SHARING
    return int(min(queue.serving, max(queue.free, 0)) if sharing else queue.serving)


@helper
def wait_ends(s: Engine, job: Records, now: float) -> None:
    """It counts at the job's `home`, which under `first_free` need not be where it is served."""
    world, node, arrived = s.world[0], s.nodes[job.home], job.arrived - job.waited_at_home
    wait = now - arrived
    if node.wait_target >= 0:
        tally = periods.of_arrivals(s, job.home, arrived)
        tally.decided += 1
        tally.in_time += wait <= node.wait_target + _ROUNDING * now
    if world.counts_visits:
        _count(s, position(world.first_wait_row + node.row), arrived, wait)


@helper
def work_ends(s: Engine, job: Records) -> None:
    _add_work(s, job, job.untallied)
    job.untallied = job.left = 0.0


@helper
def _add_work(s: Engine, job: Records, work: float) -> None:
    if job.setup:
        setup = min(work, job.setup)
        periods.current(s, job.node).setup += setup
        job.setup, work = job.setup - setup, work - setup
    periods.current(s, job.node).work += work
    if job.mark and job.queue != NONE and not s.queues[job.queue].is_shared:
        periods.current(s, job.node).wasted += work


@subroutine
def holding_ends(s: Engine, job: Records, now: float) -> None:
    """Where servers share their speed, a job holds one for longer than its work."""
    periods.current(s, job.node).held += now - job.since
    if job.mark:
        periods.current(s, job.node).wasted += now - job.since
    job.held += now - job.since
    stay_ends(s, job, now)


@helper
def stay_ends(s: Engine, job: Records, now: float) -> None:
    periods.current(s, job.node).present += now - job.since
    job.since = now


@helper
def _keeps_server(s: Engine, j: int, below: int, state: int) -> bool:
    """A batch keeps one server, so its time counts only if no mate below this position is in that state."""
    keeps = True
    if s.queues[s.jobs[j].queue].batch_max:
        mate = s.mates[j].next
        while mate != j and keeps:
            keeps = mate >= below or s.jobs[mate].state != state
            mate = s.mates[mate].next
    return keeps


@helper
def blocking_ends(s: Engine, j: int, below: int, now: float) -> None:
    job = s.jobs[j]
    if job.queue != NONE and _keeps_server(s, j, below, State.BLOCKED.value):
        periods.current(s, job.node).blocked += now - job.since


@helper
def calls_end(s: Engine, j: int, below: int, now: float) -> None:
    job = s.jobs[j]
    periods.current(s, job.node).calling += now - job.since
    if _keeps_server(s, j, below, State.JOINING.value):
        periods.current(s, job.node).kept += now - job.since
        if job.mark:
            periods.current(s, job.node).wasted += now - job.since
    job.called += now - job.since
    job.since = now


@helper
def visit_ends(s: Engine, job: Records, was_served: bool, now: float) -> None:
    world, stay = s.world[0], now - job.arrived
    tally = periods.of_arrivals(s, job.node, job.arrived)
    own = max(0.0, stay - job.called)
    wait = own - max(0.0, job.work - job.left)
    wait = wait if wait > _ROUNDING * now else 0.0
    if s.chains[s.nodes[job.node].chain].keeps_history:
        pools.remember_visit(s, job, own, wait)
    else:
        tally.finishers_waiting += wait + job.waited_at_home
    if not was_served:
        tally.gave_up += 1
        tally.decided += not job.started
        return
    tally.done += 1
    tally.stay += own
    tally.called += job.called
    if world.periods:
        periods.current(s, job.node).passed += 1
    tally.waiting += wait
    if world.counts_visits:
        _count(s, s.nodes[job.node].row, job.arrived, stay)


@helper
def journey_ends(s: Engine, job: Records, gate: int, finished: bool, now: float) -> None:
    world, tally = s.world[0], periods.of_arrivals(s, gate, job.born)
    periods.current(s, gate).in_system += now - max(job.born, world.tallied_from)
    periods.current(s, gate).passed += finished
    periods.current(s, gate).left += 1
    if finished:
        tally.ended += 1
        tally.journey_time += now - job.born
        if world.per_octave:
            _count(s, position(s.nodes[gate].row - world.first_row), job.born, now - job.born)
    else:
        tally.failed += 1


@subroutine
def settle(s: Engine, j: int, below: int, now: float) -> None:
    """Credit a job's time and work so far. `below` is as for `_keeps_server`."""
    job = s.jobs[j]
    if job.queue != NONE:
        catch_up(s, job.queue, now)
    if (job.state == State.SERVING) | (job.state == State.OUTSIDE):
        clock = now if job.queue == NONE else s.queues[job.queue].clock
        job.left = min(job.untallied, max(0.0, s.alarms[j].key - clock))
    _add_work(s, job, max(0.0, job.untallied - job.left))
    job.untallied = job.left
    if job.state == State.SERVING and s.queues[job.queue].is_shared:
        holding_ends(s, job, now)
    elif job.state == State.JOINING and job.queue != NONE:
        calls_end(s, j, below, now)
    elif job.state == State.BLOCKED:
        blocking_ends(s, j, below, now)
    stay_ends(s, job, now)


@subroutine
def close(s: Engine, now: float) -> None:
    """Credit the time and work of the visits and journeys still under way."""
    world = s.world[0]
    for k in range(len(s.queues)):
        catch_up(s, position(k), now)
    for j in range(len(s.jobs)):
        job = s.jobs[j]
        if job.state <= State.ENDED:
            continue
        settle(s, position(j), position(j), now)
        if job.state != State.OUTSIDE and job.parent == NONE:
            gate = s.chains[s.nodes[job.node].chain].gate
            periods.current(s, gate).in_system += now - max(job.born, world.tallied_from)
    s.tally[world.first_tally].duration += now - world.tallied_from
    world.tallied_from = now


@subroutine
def _count(s: Engine, row: int, arrived: float, time: float) -> None:
    """Count a time in its bin; see `bins.py`. A float's bits are a broken-line logarithm of it."""
    world, columns = s.world[0], s.counts.shape[1]
    above = np.float64(time / s.lowest[row]).view(np.int64) - _BITS_OF_ONE
    column = min(1 + ((above >> 20) * world.per_octave >> 32), columns - 1) if above >= 0 else 0
    row_of_period = periods.period_at(s, arrived) * len(s.lowest) + row
    s.counts[row_of_period, column] += 1
    s.last_seen[row_of_period, column] = time
    if len(s.coarse_counts):
        last = s.coarse_counts.shape[1] - 1
        coarse = min(1 + (above >> _COARSE_SHIFT), last) if above >= 0 else 0
        s.coarse_counts[world.batch * len(s.lowest) + row, coarse] += 1
