"""Whole jobs outside the stations: they arrive or think, finish or are lost, and may try again."""

from sojourn._methods.simulation.engine import (
    calendar,
    martingales,
    periods,
    pools,
    retries,
    tallies,
)
from sojourn._methods.simulation.engine.state import Engine, Fate, Records, State
from sojourn._numerics.jit import helper, subroutine


@helper
def wait_outside(s: Engine, j: int, now: float) -> None:
    """At its gate, for its `work`: a think time, or the gap before it arrives."""
    job = s.jobs[j]
    job.state = State.OUTSIDE
    job.left = job.untallied = job.work
    martingales.drawn(s, job.node, job.work, 0.0)
    martingales.starts(s, job.node)
    calendar.schedule(s, s.alarms, s.chains[s.nodes[job.node].chain].timer, j, now + job.work)


@helper
def finish(s: Engine, job: Records, gate: int, now: float) -> None:
    job.fate = Fate.FINISHED
    if job.attempt == 1:
        retries.earn(s, s.chains[s.nodes[gate].chain].retry)
    _end(s, job, gate, now)


@subroutine
def lose(s: Engine, j: int, now: float) -> bool:
    """An attempt has met a bad fate. Returns whether that ends the journey, with the job at its gate."""
    job = s.jobs[j]
    chain = s.chains[s.nodes[job.node].chain]
    job.node = chain.gate
    job.left = job.untallied = 0.0
    tally = periods.of_arrivals(s, chain.gate, job.born)
    tally.dropped += job.fate == Fate.DROPPED
    tally.gave_up += job.fate == Fate.RENEGED
    if job.attempt == 1:
        retries.earn(s, chain.retry)
    if retries.tries_again(s, j, chain.retry, job.attempt, now):
        job.attempt += 1
        return False
    _end(s, job, chain.gate, now)
    return True


@helper
def _end(s: Engine, job: Records, gate: int, now: float) -> None:
    tallies.journey_ends(s, job, gate, job.fate == Fate.FINISHED, now)
    pools.settle_history(s, job)
    job.attempt = 1
