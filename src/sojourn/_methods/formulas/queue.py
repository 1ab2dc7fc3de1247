"""What a formula is given (one queue on its own) and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn._arrays import Floats, Ints
from sojourn._methods.formulas.lengths import Lengths
from sojourn._methods.laws import Times
from sojourn._model.records import Station
from sojourn._model.service import Service


@dataclass(frozen=True)
class IsolatedQueue:
    """A station and the streams of jobs that come to it. Arrays have a value for each stream."""

    station: Station
    rates: Floats
    """Of arrivals; from a finite source, of each job that is away."""
    services: Sequence[Service]
    priorities: Ints
    gaps: Service | None = None
    """The time between arrivals (of batches, if any) of the one stream, unless they are Poisson."""
    population: int | None = None
    """The jobs of the one stream, if it is a finite source."""
    companions: Floats | float = 0.0
    """The mean number of other jobs that come in a job's batch."""
    capacities: Sequence[float] = ()
    """With so many present, a stream's jobs find no room."""

    @property
    def is_uneven(self) -> bool:
        """Whether its servers share their speed, jobs balk, or some stream has less room than the station."""
        return bool(self.station.sharing or self.station.balk) or min(self.capacities) < (
            self.station.capacity or np.inf
        )

    @cached_property
    def rate(self) -> float:
        return float(self.rates.sum())

    @cached_property
    def loads(self) -> Floats:
        return np.asarray(self.rates * [service.mean for service in self.services])

    @cached_property
    def load(self) -> float:
        return float(self.loads.sum())

    @property
    def servers(self) -> int:
        station = self.station
        return (station.capacity or 0) if station.discipline == "delay" else station.servers

    @property
    def is_poisson(self) -> bool:
        return not (self.gaps or self.population)

    @property
    def has_batches(self) -> bool:
        return bool(np.any(self.companions))

    @property
    def is_plain(self) -> bool:
        """Whether every job gets in, stays until served, and is served at one speed."""
        station = self.station
        return not (station.limits_queue or station.speed)

    @property
    def has_priorities(self) -> bool:
        by_priority = self.station.heeds_priority
        return by_priority and bool((self.priorities != self.priorities[0]).any())

    @property
    def is_fcfs(self) -> bool:
        in_line = self.station.discipline in ("fcfs", "priority", "preemptive")
        return in_line and not self.has_priorities


@dataclass(frozen=True)
class Answer:
    """A queue's steady state. Arrays have a value for each stream."""

    name: str
    """As in "Station q is ..."."""
    steps: Sequence[tuple[str, float]]
    """The working, for `explain`: each equation, and the value that it comes to."""
    flow: Floats
    """Jobs served per unit of time."""
    queued: Floats
    """The mean number present beyond those that Little's law puts in service."""
    dropped: Floats | float = 0.0
    abandoned: Floats | float = 0.0
    """Both per unit of time."""
    queued_served: Floats | None = None
    """Those of `queued` that will be served, unless all will."""
    serving: Floats | None = None
    """The mean servers at work, if that is not the flow times the mean service."""
    jobs: Floats | None = None
    occupied: float = 0.0
    """These two for a station with `speed`: the mean number present, and P(not empty)."""
    times: Callable[[], Sequence[Times]] | None = None
    lengths: Callable[[], Lengths | None] | None = None
    found: Callable[[], Lengths | None] | None = None
    """The jobs present: over time, and as an arrival finds them."""


Formula = Callable[[IsolatedQueue], Answer | None]
"""Gives None for a queue of another kind. Raises DeclinedError if it would be slow or inexact."""
