"""What happens to a job at a station: it arrives, waits, is served or reneges, and leaves."""

import math

from sojourn._methods.simulation.engine import (
    balancers,
    calendar,
    lines,
    lists,
    martingales,
    overflow,
    periods,
    servers,
    tallies,
)
from sojourn._methods.simulation.engine.state import (
    MOVES,
    NONE,
    Discipline,
    Engine,
    Mark,
    Records,
    State,
)
from sojourn._methods.simulation.engine.streams import uniform
from sojourn._methods.simulation.engine.variates import draw
from sojourn._numerics.jit import helper, subroutine


@helper
def turns_away(s: Engine, job: Records) -> bool:
    """Whether the job finds no room at the queue ahead, or balks at it."""
    queue = s.queues[job.queue_ahead]
    if queue.present >= min(queue.capacity, s.nodes[job.node].capacity):
        return True
    if not queue.balks:
        return False
    return bool(uniform(job) < s.numbers[queue.first_balk + min(queue.present, queue.balks - 1)])


@helper
def arrive(s: Engine, j: int, now: float) -> None:
    job = s.jobs[j]
    queue = s.queues[job.queue]
    tallies.catch_up(s, job.queue, now)
    patience = math.inf
    law = s.nodes[job.node].patience
    if law != NONE:  # drawn whether needed or not, to keep the job's stream in step
        patience = draw(s.laws[law], s.numbers, job)
    sharing = queue.discipline == Discipline.SHARING
    # Under sharing, jobs in service keep no server, so they are still among those counted free.
    idle_servers = queue.free - queue.serving if sharing else queue.free
    periods.current(s, job.node).waited += 1 if idle_servers <= 0 else 0
    balancers.count(s, job.queue, 1)
    job.started = False
    job.called = job.held = job.setup = job.waited_at_home = 0.0
    job.gauged = martingales.drawn(s, job.node, job.work, queue.backlog)
    queue.backlog += job.gauged
    if queue.preempts and not queue.free:
        _preempt(s, queue, lines.victim(s, queue, job), now)
    if sharing or (queue.free > 0 and not queue.batch_max):
        _serve(s, queue, j, False, now)
    else:
        lines.join(s, queue, j)
        if may_renege(s, job):
            calendar.schedule(s, s.alarms, queue.renege_timer, j, now + patience)
        if queue.batch_max:
            _call_dispatch(s, queue, now)
    servers.reschedule(s, job.queue, now)


@helper
def complete(s: Engine, k: int, now: float) -> int:
    """End the service that is due. Its job keeps the server until it leaves."""
    queue = s.queues[k]
    j: int = s.timers[k].heap
    tallies.catch_up(s, k, now)
    servers.stop_work(s, j, 1.0, now)
    tallies.work_ends(s, s.jobs[j])
    s.jobs[j].state = State.SERVED
    if queue.discipline == Discipline.SHARING:  # only now does it keep a server to itself
        queue.free -= 1
    if queue.idle_list != NONE:
        s.servers[s.jobs[j].server].job = NONE
    if queue.batch_max:
        _let_riders_off(s, j)
    return j


@subroutine
def _let_riders_off(s: Engine, j: int) -> None:
    """Those that were cancelled meanwhile only now leave."""
    if s.jobs[j].mark == Mark.CANCELLED:
        s.jobs[j].state = State.CUT_SHORT
    rider = s.mates[j].next
    while rider != j:
        is_cancelled = s.jobs[rider].mark == Mark.CANCELLED
        s.jobs[rider].state = State.CUT_SHORT if is_cancelled else State.SERVED
        lists.append(s.listed, s.lists[MOVES], rider)
        rider = s.mates[rider].next


@helper
def leave(s: Engine, j: int, now: float) -> None:
    job = s.jobs[j]
    queue = s.queues[job.queue]
    if queue.updated != now:  # as a rule its service has only just ended
        tallies.catch_up(s, job.queue, now)
    balancers.count(s, job.queue, -1)
    if job.state == State.RENEGED:
        lines.leave(s, queue, j)
        queue.backlog -= job.gauged
        overflow.withdraw(s, job)
    elif job.state != State.WITHDRAWN and (not queue.batch_max or _leaves_last(s.mates, j)):
        servers.release(s, queue, job.server)
    resume(s, job.queue, now)


@subroutine
def unblock(s: Engine, queue: Records) -> None:
    """The job that has been blocked longest moves next, before any other can take the room."""
    if queue.present < queue.capacity:
        j = lists.take_first(s.listed, s.lists[queue.blocked_list])
        if j != NONE:
            tallies.blocking_ends(s, j, NONE, s.world[0].now)
            s.jobs[j].state = State.UNBLOCKED
            lists.prepend(s.listed, s.lists[MOVES], j)


@helper
def resume(s: Engine, k: int, now: float) -> None:
    """After a change at a queue: put its free servers to work, and set its timer."""
    queue = s.queues[k]
    if queue.batch_max:
        _call_dispatch(s, queue, now)
    else:
        while queue.waiting and queue.free > 0:
            _serve(s, queue, _call_next(s, queue, now), True, now)
    servers.reschedule(s, k, now)


@subroutine
def dispatch(s: Engine, k: int, now: float) -> None:
    """Start what batches there are jobs and servers for. The first job's service is the batch's."""
    queue = s.queues[k]
    tallies.catch_up(s, k, now)
    while queue.waiting >= queue.batch_min and queue.free > 0:
        j = _call_next(s, queue, now)
        _serve(s, queue, j, True, now)
        s.mates[j].next = s.mates[j].previous = j
        for _ in range(min(queue.waiting, queue.batch_max - 1)):
            r = _call_next(s, queue, now)
            rider, last = s.jobs[r], s.mates[j].previous
            tallies.wait_ends(s, rider, now + s.jobs[j].setup)
            rider.state, rider.server, rider.work = State.RIDING, s.jobs[j].server, s.jobs[j].work
            rider.left = rider.untallied = 0.0
            queue.backlog -= rider.gauged
            s.mates[r].previous, s.mates[r].next = last, j
            s.mates[last].next = s.mates[j].previous = r
    calendar.set_timer(s, queue.dispatch_timer, math.inf)
    servers.reschedule(s, k, now)


@helper
def _serve(s: Engine, queue: Records, j: int, has_waited: bool, now: float) -> None:
    job = s.jobs[j]
    servers.take(s, queue, job)
    if not job.started:
        job.started = True
        tallies.wait_ends(s, job, now + job.setup)
    servers.start_work(s, j, has_waited, now)


@helper
def _call_next(s: Engine, queue: Records, now: float) -> int:
    j = lines.take_next(s, queue)
    if s.jobs[j].state == State.TICKET:
        return overflow.answer(s, j, now)
    call(s, queue, j)
    return j


@helper
def call(s: Engine, queue: Records, j: int) -> None:
    """A job's wait is over, so its patience no longer runs."""
    if may_renege(s, s.jobs[j]):
        calendar.cancel(s, s.alarms, queue.renege_timer, j)
    if s.jobs[j].ticket != NONE:
        overflow.withdraw(s, s.jobs[j])


@helper
def may_renege(s: Engine, job: Records) -> bool:
    return bool(s.nodes[job.node].reneges and not job.started)


@subroutine
def _preempt(s: Engine, queue: Records, j: int, now: float) -> None:
    if j != NONE:
        servers.stop_work(s, j, 0.0, now)
        servers.release(s, queue, s.jobs[j].server)
        lines.join(s, queue, j)


@helper
def _call_dispatch(s: Engine, queue: Records, now: float) -> None:
    if queue.waiting >= queue.batch_min and queue.free > 0:
        calendar.set_timer(s, queue.dispatch_timer, now)


@helper
def _leaves_last(mates: Records, j: int) -> bool:
    """Take a job out of its batch's ring."""
    before, after = mates[j].previous, mates[j].next
    mates[before].next, mates[after].previous = after, before
    return bool(after == j)
