"""Fork and join. A branch is a job of its own.

A station's calls are a fork with one branch, and so is an attempt that may time out or be tried again.
"""

from sojourn._methods.simulation.engine import abandoning, calendar, lists, pools, retries, tallies
from sojourn._methods.simulation.engine.state import MOVES, NONE, Engine, Fate, State
from sojourn._methods.simulation.engine.streams import bits
from sojourn._numerics.jit import helper, subroutine


@subroutine
def fork(s: Engine, j: int, now: float) -> None:
    """Start the branches of a job's node, each with a stream of its own, and wait for them."""
    job, world = s.jobs[j], s.world[0]
    node = s.nodes[job.node]
    world.joins += 1
    job.state, job.join = State.JOINING, world.joins
    job.needed, job.expendable = node.wait_for, -1 * node.wait_for
    if job.queue != NONE:
        s.queues[job.queue].calling += 1
        tallies.stay_ends(s, job, now)
    for link in range(node.first_branch, node.first_branch + node.branches):
        for _ in range(node.copies):
            b = pools.new_job(s, node.way_back, bits(job), now)
            branch = s.jobs[b]
            branch.state, branch.bound_for = State.DIRECTED, s.links[link].target
            branch.parent, branch.root, branch.awaited_by = j, job.root, job.join
            branch.mark = job.mark
            lists.append(s.listed, s.lists[MOVES], b)
            s.jobs[job.root].branches += 1
            job.expendable += 1
            if world.has_bonds:
                abandoning.bind(s, b, j, job.join)
    if world.has_bonds:
        _start_attempt(s, j, now)


@subroutine
def _start_attempt(s: Engine, j: int, now: float) -> None:
    node = s.nodes[s.jobs[j].node]
    s.bonds[j].tries += 1
    if s.bonds[j].tries == 1:
        retries.earn(s, node.retry)
    if node.timeout_timer != NONE:
        calendar.schedule(s, s.alarms, node.timeout_timer, j, now + node.timeout)


@subroutine
def end(s: Engine, b: int, now: float) -> None:
    """A branch has met its fate. Its parent goes on once it has enough, or cannot get enough."""
    branch = s.jobs[b]
    parent, root = s.jobs[branch.parent], s.jobs[branch.root]
    if s.world[0].has_bonds:
        abandoning.unbind(s, b)
    if parent.join == branch.awaited_by:
        if branch.fate == Fate.FINISHED:
            parent.needed -= 1
        else:
            parent.expendable -= 1
        if not parent.needed or parent.expendable < 0:
            parent.fate = branch.fate
            if parent.queue != NONE:
                tallies.catch_up(s, parent.queue, now)
                s.queues[parent.queue].calling -= 1
                tallies.calls_end(s, branch.parent, NONE, now)
            if s.world[0].has_bonds:
                conclude(s, branch.parent, False, now)
            else:
                _go_on(s, branch.parent)
    pools.free_job(s, b)
    root.branches -= 1
    if root.state == State.ENDED:
        pools.free_job(s, branch.root)


@subroutine
def conclude(s: Engine, j: int, has_timed_out: bool, now: float) -> None:
    """End a join that may have a timeout, cancel its branches, or be tried again."""
    job, bond = s.jobs[j], s.bonds[j]
    node = s.nodes[job.node]
    if node.timeout_timer != NONE:
        calendar.cancel(s, s.alarms, node.timeout_timer, j)
    if has_timed_out:
        job.fate = Fate.RENEGED
    if has_timed_out or (node.cancels and node.timeout_timer == NONE):
        abandoning.abandon(s, j, node.cancels > 0, now)
    job.join = 0
    if not (job.needed and retries.tries_again(s, j, node.retry, bond.tries, now)):
        bond.tries = 0
        _go_on(s, j)


@helper
def _go_on(s: Engine, j: int) -> None:
    job = s.jobs[j]
    job.state, job.join = State.FAILED if job.needed else State.READY, 0
    lists.append(s.listed, s.lists[MOVES], j)
