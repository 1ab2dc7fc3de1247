"""Taking and freeing the records of jobs, and of their past visits."""

import numpy as np

from sojourn._methods.simulation.engine import periods
from sojourn._methods.simulation.engine.state import NONE, Engine, Fate, Mark, Records, State
from sojourn._numerics.jit import helper


@helper
def new_job(s: Engine, node: int, stream: np.uint64, now: float) -> int:
    world = s.world[0]
    j: int = world.free_job
    world.free_job = s.listed[j].next
    world.spare_jobs -= 1
    job = s.jobs[j]
    job.node, job.stream, job.root, job.attempt = node, stream, j, 1
    job.queue = job.history = job.parent = job.ticket = NONE
    job.born = job.since = now
    job.left = job.untallied = job.setup = 0.0
    job.mark, job.options = Mark.NONE, 0
    return j


@helper
def free_job(s: Engine, j: int) -> None:
    """A whole job's record stays until the last of its branches has added to its history."""
    world, job = s.world[0], s.jobs[j]
    if job.branches:
        job.state = State.ENDED
        return
    settle_history(s, job)
    job.state = State.UNUSED
    s.listed[j].next, world.free_job = world.free_job, j
    world.spare_jobs += 1


@helper
def remember_visit(s: Engine, job: Records, stay: float, wait: float) -> None:
    world, root = s.world[0], s.jobs[job.root]
    visit = s.past_visits[world.free_visit]
    visit.node, visit.stay, visit.wait = job.node, stay, wait
    visit.home, visit.waited_at_home = job.home, job.waited_at_home
    visit.next, root.history, world.free_visit = root.history, world.free_visit, visit.next
    world.spare_visits -= 1


@helper
def settle_history(s: Engine, job: Records) -> None:
    """Free a job's past visits. They count as a finisher's visits if it finished."""
    world = s.world[0]
    while job.history != NONE:
        visit = s.past_visits[job.history]
        if job.fate == Fate.FINISHED:
            tally = periods.of_arrivals(s, visit.node, job.born)
            tally.finishers_time += visit.stay
            tally.finishers_waiting += visit.wait + visit.waited_at_home
            tally.finishers_visits += 1
            if visit.waited_at_home:
                periods.of_arrivals(s, visit.home, job.born).finishers_time += visit.waited_at_home
        visit.next, world.free_visit, job.history = world.free_visit, job.history, visit.next
        world.spare_visits += 1
