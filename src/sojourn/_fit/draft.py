"""A fitted model before it is checked, and how its estimates are written."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sojourn._errors import ModelError, Place
from sojourn._model.schema.nested_keys import MOST_SERVERS
from sojourn._model.values import quantities
from sojourn._model.values.names import Names
from sojourn._page.numbers import Units
from sojourn._page.parts import Table
from sojourn._words import shown

Figure = tuple[str, str, str]
"""A section of the result, a name in it, and a figure."""

SECONDS = Units("s")


class Check(NamedTuple):
    """A figure of one part of the data, and what a model fitted to another part gives for it."""

    fitted_to: str
    """As it follows `Fitted only`."""
    figure: str
    where: str
    observed: float
    predicted: float
    chance: float = 0.0
    """The relative difference that sampling alone may well make, if that is known."""

    def to_dict(self) -> dict[str, Any]:
        predicted = self.predicted if math.isfinite(self.predicted) else None
        return {"figure": self.figure, "observed": self.observed, "predicted": predicted}


@dataclass
class Draft:
    """Times are in seconds."""

    origin: str
    """What it was fitted to."""
    stations: dict[str, dict[str, Any]] = field(default_factory=dict)
    classes: dict[str, dict[str, Any]] = field(default_factory=dict)
    comments: dict[Place, str] = field(default_factory=dict)
    errors: dict[Place, float] = field(default_factory=dict)
    """Standard errors, by the place of the parameter."""
    observed: dict[Figure, float] = field(default_factory=dict)
    """A percentile, such as `p95`, is predicted too."""
    predicted: dict[Figure, float | None] = field(default_factory=dict)
    """For observed figures that are not in the model's own result."""
    judged: list[Figure] = field(default_factory=list)
    """What the verdict is on, the most important first. If empty, all that is observed."""
    check: "Check | Callable[[Solver], Check | None] | None" = None
    """The model tried on data that it was not fitted to, or how to do that."""
    by_construction: str = "Those figures were fitted, so a match says nothing about another load."
    """How far the match of observed and predicted is built in."""
    unseen_waits: dict[Figure, dict[str, float]] = field(default_factory=dict)
    """For a response time, the visits to each station whose wait the data cannot show."""
    elapsed: dict[str, float] = field(default_factory=dict)
    """The parts of a job's mean time as measured, such as `service` and `queueing`."""
    conclusions: list[str] = field(default_factory=list)
    """Sentences that end the verdict."""
    description: str | None = None
    tables: list[Table] = field(default_factory=list)
    """To print after observed and predicted."""
    extras: dict[str, Any] = field(default_factory=dict)
    """More keys for the JSON."""
    notes: list[str] = field(default_factory=list)

    def set_error(self, place: Place, error: float, remark: str) -> None:
        """Of a time. The comment gives it, if it is known, and then the remark."""
        self.errors[place] = error
        margin = f"± {SECONDS.time(error)}, " if math.isfinite(error) else ""
        self.comments[place] = margin + remark

    def set_servers(self, given: Mapping[str, object]) -> None:
        names = Names("station", self.stations)
        for name, count in given.items():
            try:
                station = list(self.stations)[names.find(str(name))]
                self.stations[station]["servers"] = quantities.integer(count, 1, MOST_SERVERS)
            except (ModelError, ValueError) as error:
                raise ModelError(f"the servers of {shown(name)}: {error}") from None
            self.comments["stations", station, "servers"] = "as given"


Solver = Callable[[Draft], dict[str, Any]]
"""Gives the result as a tree, which is empty if there is none."""


def unused(name: str, is_taken: Callable[[str], bool]) -> str:
    """The name, with a number after it if need be."""
    choices = (f"{name} {number}" if number > 1 else name for number in itertools.count(1))
    return next(choice for choice in choices if not is_taken(choice))


def rounded(value: float, digits: int = 5) -> float:
    return quantities.int_if_whole(float(f"{value:.{digits}g}"))


def as_time(seconds: float) -> str | float:
    if not seconds:
        return 0
    unit, scale = SECONDS.time_axis(seconds)
    return f"{rounded(seconds * scale)} {unit}"


def as_rate(per_second: float) -> str:
    unit, scale = SECONDS.rate_axis(per_second or 1)
    return f"{rounded(per_second * scale)}/{unit.removeprefix('per ')}"
