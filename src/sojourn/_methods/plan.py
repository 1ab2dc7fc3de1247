"""What every method offers (a plan, or a refusal) and what a plan gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from sojourn._arrays import Floats
from sojourn._errors import NoSolutionError

Accuracy = Literal["exact", "approximate", "simulated"]

MOST_SECONDS = 300.0
MOST_BYTES = 4e9


class DeclinedError(NoSolutionError):
    """This method cannot solve the model; another may."""


@dataclass(frozen=True)
class Solution:
    """The means from which all of a result's figures follow."""

    throughput: Floats
    """For each chain."""
    jobs: Floats
    """For each entry."""
    queued: Floats
    """For each station, the jobs beyond its servers: not a difference, so small waits are right."""
    occupied: Floats
    """For each station with `speed`, the probability that it is not empty."""
    accuracy: Accuracy = "exact"
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Plan:
    """A method's offer to solve one model."""

    method: str
    seconds: float
    """Estimated from the model's size alone, so that choices never depend on the clock."""
    run: Callable[[], Solution]


def check_size(what: str, seconds: float, memory: float, mend: str) -> None:
    """Decline work that is estimated to be past the limits."""
    if memory > MOST_BYTES:
        need = f"{_about(memory / 1e9)} GB of memory (the limit is {MOST_BYTES / 1e9:g} GB)"
    elif seconds > MOST_SECONDS:
        need = f"{_about(seconds / 60)} minutes (the limit is {MOST_SECONDS / 60:g})"
    else:
        return
    raise DeclinedError(f"{what} is too big: it would need {need}; {mend}")


def _about(amount: float) -> str:
    if amount > 1e100:
        return "more than 1e100"
    return f"about {amount:,.0f}" if amount < 1e6 else f"about {amount:.0e}"
