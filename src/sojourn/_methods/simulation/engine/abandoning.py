"""Branches that nobody waits for any longer: they run on as wasted work, or are cancelled.

To find them, each job keeps a list of its living branches, its `bonds`. When a branch ends, those that
it leaves behind pass to its own owner, so that an attempt can always reach all the work that it began.
"""

from sojourn._methods.simulation.engine import (
    calendar,
    lines,
    lists,
    martingales,
    servers,
    stations,
    tallies,
)
from sojourn._methods.simulation.engine.state import MOVES, NONE, Discipline, Engine, Mark, State
from sojourn._numerics.jit import helper, subroutine


@helper
def bind(s: Engine, b: int, owner: int, join: int) -> None:
    s.bonds[b].owner, s.bonds[b].join = owner, join
    if owner != NONE:
        lists.append(s.bonds, s.bonds[owner], b)


@subroutine
def unbind(s: Engine, b: int) -> None:
    """A branch has ended."""
    bond = s.bonds[b]
    while bond.head != NONE:
        bind(s, lists.take_first(s.bonds, bond), bond.owner, bond.join)
    if bond.owner != NONE:
        lists.unlink(s.bonds, s.bonds[bond.owner], b)
    bond.tries = 0


@subroutine
def abandon(s: Engine, j: int, cancels: bool, now: float) -> None:
    """All the work of a job's present join, at any depth."""
    first: int = s.bonds[j].head
    while first != NONE:
        b, following = first, s.bonds[first].next
        while s.bonds[first].join == s.jobs[j].join:
            if s.jobs[b].mark < Mark.CANCELLED:
                tallies.settle(s, b, NONE if cancels else b, now)
                s.jobs[b].mark = Mark.CANCELLED if cancels else Mark.STALE
                if cancels:
                    _cancel(s, b, now)
            if s.bonds[b].head != NONE:
                b = s.bonds[b].head
                continue
            while b != first and s.bonds[b].next == NONE:
                b = s.bonds[b].owner
            if b == first:
                break
            b = s.bonds[b].next
        if s.jobs[j].parent == NONE and s.bonds[first].join != s.jobs[j].join:
            # Nothing can cancel it now, and in a collapse such branches would pile up in the list.
            lists.unlink(s.bonds, s.bonds[j], first)
            s.bonds[first].owner = NONE
        first = following


@helper
def _cancel(s: Engine, b: int, now: float) -> None:
    """Take a branch out of whatever it waits in, and have it leave within this instant.

    A batch is served without a break, so its jobs leave only when that ends.
    """
    job, node = s.jobs[b], s.nodes[s.jobs[b].node]
    state = job.state
    if job.queue != NONE:
        if State.SERVING <= state <= State.INTERRUPTED and s.queues[job.queue].batch_max:
            return
        _stop_at_queue(s, b, now)
    elif state == State.ORBITING:
        calendar.cancel(s, s.alarms, s.retries[node.retry].timer, b)
    elif state == State.JOINING and node.timeout_timer != NONE:
        calendar.cancel(s, s.alarms, node.timeout_timer, b)
    if state == State.BLOCKED:
        lists.unlink(s.listed, s.lists[s.queues[job.queue_ahead].blocked_list], b)
    elif state == State.UNBLOCKED:  # the room that it was given goes to the next
        stations.unblock(s, s.queues[job.queue_ahead])
    if state <= State.BLOCKED:
        lists.append(s.listed, s.lists[MOVES], b)
    job.state, job.join = State.WITHDRAWN if state == State.WAITING else State.CUT_SHORT, 0


@helper
def _stop_at_queue(s: Engine, b: int, now: float) -> None:
    job = s.jobs[b]
    queue = s.queues[job.queue]
    if job.state == State.JOINING:
        queue.calling -= 1
    elif job.state == State.WAITING:
        stations.call(s, queue, b)
        lines.leave(s, queue, b)
    elif job.state == State.SERVING:
        servers.stop_work(s, b, 0.0, now)
        if queue.discipline == Discipline.SHARING:  # as when its service ends
            queue.free -= 1
    if State.WAITING <= job.state <= State.INTERRUPTED:
        queue.backlog -= job.gauged if martingales.is_memoryless(s, job.node) else job.left
        job.work = job.held if queue.is_shared else job.work - job.left  # the rest was its wait
        job.untallied = job.left = job.setup = 0.0
        if job.state != State.WAITING and queue.idle_list != NONE:
            s.servers[job.server].job = NONE
