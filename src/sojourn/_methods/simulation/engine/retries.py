"""Trying again, for a whole job or a step: with pauses that grow, and within a budget."""

from sojourn._methods.simulation.engine import calendar
from sojourn._methods.simulation.engine.state import MOST_SAVED, NONE, Engine, State
from sojourn._methods.simulation.engine.streams import uniform
from sojourn._methods.simulation.engine.variates import draw
from sojourn._numerics.jit import helper, subroutine

_ROUNDING = 1e-9  # so that ten tenths pay for a retry
_LONGEST = 1e100  # times the first pause; a timer that is never due would stop the run


@helper
def earn(s: Engine, r: int) -> None:
    """For a first attempt."""
    if r != NONE:
        s.retries[r].saved = min(MOST_SAVED, s.retries[r].saved + s.retries[r].budget)


@subroutine
def tries_again(s: Engine, j: int, r: int, attempt: int, now: float) -> bool:
    """After an attempt with this number is lost. If so, the job starts its pause."""
    if r == NONE:
        return False
    job, retry = s.jobs[j], s.retries[r]
    if (
        attempt >= retry.attempts
        or uniform(job) >= retry.chance
        or retry.saved < retry.price - _ROUNDING
    ):
        return False
    retry.saved -= retry.price
    job.state = State.ORBITING
    pause = draw(s.laws[retry.after], s.numbers, job) * min(
        retry.backoff ** (attempt - 1.0), _LONGEST
    )
    calendar.schedule(s, s.alarms, retry.timer, j, now + pause)
    return True
