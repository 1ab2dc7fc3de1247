"""The step `first_free`: a job that finds no server free waits in several lines at once.

It stands in the first line that has room, its *home*. In each of the others a *ticket* stands for it:
a job's record that counts in no tally. The job and its tickets form a list, by their `ticket`.
"""

from sojourn._methods.simulation.engine import (
    balancers,
    calendar,
    lines,
    martingales,
    periods,
    pools,
    servers,
    tallies,
)
from sojourn._methods.simulation.engine.state import NONE, Engine, Records, State, position
from sojourn._methods.simulation.engine.variates import draw
from sojourn._numerics.jit import subroutine

_FREE, _PREEMPTS, _WAITS = 0, 1, 2
"""How a station could take a job, from the best way down."""


@subroutine
def choose(s: Engine, j: int, now: float) -> None:
    """Turn a job that has come to its first option to the one that it enters, if any has room."""
    job = s.jobs[j]
    best, way, last = NONE, _WAITS + 1, j
    for link in range(job.first_option, job.first_option + job.options):
        at = s.links[link].target
        k = job.queue_ahead if at == job.node else position(balancers.pick_queue(s, s.nodes[at]))
        queue = s.queues[k]
        if way > _FREE and queue.present < min(queue.capacity, s.nodes[at].capacity):
            t = s.jobs[last].ticket = pools.new_job(s, at, job.stream, now)
            ticket, last = s.jobs[t], t
            ticket.state, ticket.queue_ahead, ticket.parent, ticket.started = State.TICKET, k, j, 0
            preempts = queue.preempts and lines.victim(s, queue, ticket) != NONE
            here = _FREE if queue.free > 0 else _PREEMPTS if preempts else _WAITS
            if here < way:
                best, way = t, here
    if best == NONE:
        return
    if s.jobs[best].node != job.node:
        periods.current(s, job.node).passed_on += 1
        if way == _WAITS:  # otherwise its wait of 0 counts at its first option
            job.home = s.jobs[best].node
    job.node, job.queue_ahead = s.jobs[best].node, s.jobs[best].queue_ahead
    t = job.ticket
    while t != NONE and way == _WAITS:
        if t != best:
            _line_up(s, t)
        t = s.jobs[t].ticket
    if way < _WAITS:
        withdraw(s, job)


@subroutine
def _line_up(s: Engine, t: int) -> None:
    ticket = s.jobs[t]
    ticket.queue = ticket.queue_ahead
    lines.join(s, s.queues[ticket.queue], t)
    ticket.state = State.TICKET
    s.queues[ticket.queue].tickets += 1


@subroutine
def withdraw(s: Engine, job: Records) -> None:
    """All of a job's tickets."""
    while job.ticket != NONE:
        t = job.ticket
        ticket = s.jobs[t]
        job.ticket = ticket.ticket
        if ticket.queue != NONE:
            lines.leave(s, s.queues[ticket.queue], t)
            s.queues[ticket.queue].tickets -= 1
        pools.free_job(s, t)


@subroutine
def answer(s: Engine, t: int, now: float) -> int:
    """A ticket has been called from its line. Bring its job from home, ready to be served."""
    j: int = s.jobs[t].parent
    job, node, k = s.jobs[j], s.jobs[t].node, s.jobs[t].queue
    home, queue = s.queues[job.queue], s.queues[k]
    s.jobs[t].queue = NONE
    queue.tickets -= 1
    withdraw(s, job)

    tallies.catch_up(s, job.queue, now)
    lines.leave(s, home, j)
    if s.nodes[job.node].reneges:
        calendar.cancel(s, s.alarms, home.renege_timer, j)
    balancers.count(s, job.queue, -1)
    home.backlog -= job.gauged
    servers.reschedule(s, job.queue, now)
    tallies.stay_ends(s, job, now)
    periods.of_arrivals(s, job.node, job.arrived).passed_on += 1

    tallies.catch_up(s, k, now)
    balancers.count(s, k, 1)
    job.waited_at_home = now - job.arrived
    job.node, job.queue, job.arrived = node, k, now
    job.work = job.left = job.untallied = draw(s.laws[s.nodes[node].law], s.numbers, job)
    job.gauged = martingales.drawn(s, node, job.work, queue.backlog)
    queue.backlog += job.gauged
    return j
