"""What every method offers (a plan, or a refusal) and what a plan gives back."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from sojourn._arrays import Flags, Floats, Ints
from sojourn._errors import NoSolutionError
from sojourn._methods.laws import Times
from sojourn._model.features import Feature
from sojourn._model.records import Model
from sojourn._traffic.flows import Flows

if TYPE_CHECKING:
    from concurrent.futures import Executor

Accuracy = Literal["exact", "approximate", "simulated"]
Warnings = Mapping[Literal["unchecked", "unsettled", "surge"], str]
"""Those of the notes that the headline must give, by their kind."""

WantedTimes = Literal["journeys", "all"] | None
"""The distributions that will be asked for: of whole jobs' times, or of visits and waits too."""

SERVER_STATES = {
    "blocked_share": Feature.BLOCKING,
    "wasted_share": Feature.TIMEOUT,
    "setup_share": Feature.SETUP,
}
"""The shares of the servers' time that are figures, each with the feature that brings it."""

MOST_SECONDS = 300.0
MOST_BYTES = 4e9


class DeclinedError(NoSolutionError):
    """This method cannot solve the model; another may."""


class LikelyOverloadError(DeclinedError):
    """By an approximation, a pool cannot keep up. That proves nothing, but may steer a search."""


class Verdict(NamedTuple):
    """What a stopping rule makes of a simulation so far."""

    growth: float
    """About how many times as long the run must be. At 1 or less it may end."""
    unmet: str
    """What is lacking, should it have to end regardless."""
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Options:
    """What a user may ask of a method beyond the model."""

    seed: int = 1
    precision: float = 0.01
    runs_to_precision: bool = False
    """Whether a simulation goes on until it has that precision, and not for a few seconds only."""
    executor: "Executor | None" = None
    wants_times: WantedTimes = None
    stopping_rule: Callable[[], Callable[["Solution"], Verdict]] | None = None
    """Makes the judge of one simulation. It comes from the layer that knows the figures."""
    most_events: float = math.inf
    """A smaller budget than a simulation's own."""
    tests_surge: bool = True
    """Whether a simulation looks for a second regime."""
    may_approximate: bool = True
    """Whether `auto` may put an approximation in place of a simulation that has not settled."""


class Histograms(NamedTuple):
    """Counts of times, [row, bin], in bins of equal ratio. The first bin reaches down to 0."""

    counts: Floats | Ints
    lowest: Floats
    """For each row, where the first bin ends."""
    per_octave: int
    atoms: Floats
    """The one value that most times in a bin have, or NaN."""
    lean: int = 0
    """-1 or 1 asks for percentiles as low or as high as the shape within a bin may make them."""


class Sampled(NamedTuple):
    """What only a simulation gives."""

    duration: float
    events: int
    """All that were run, warm-up included."""
    resolution: float
    """The relative error that comes of counting whole events, even where nothing is random."""
    is_random: bool
    """Whether the replications differ at all."""
    waited: Floats
    """For each entry, the rate of arrivals that find every server busy."""
    decided: Floats
    in_time: Floats
    """For each entry, the rate at which waits end in any way, and end with a start within the target."""
    times: Histograms | None
    """Rows for each entry's visits, each chain's journeys, and then each entry's waits. Or for the
    journeys alone."""
    leaving_one_out: Callable[[], Iterator["Solution"]]
    """The solution again, without each replication in turn."""
    as_counted: Callable[[], "Solution"] | None
    """Gives it without the control variates and what the model fixes, if it has them."""
    has_fixed_visits: Flags | bool
    """For each entry, whether its visits are those of the traffic equations."""
    unsettled: str | None = None
    """Why the run is not known to be in the steady state."""


class Losses(NamedTuple):
    """For each entry, amounts per unit of time in a network where jobs can be lost."""

    dropped: Floats
    abandoned: Floats
    served_time: Floats
    """Time spent on visits that end in service."""
    served_waiting: Floats
    """The part of that which is not service."""
    finishers_time: Floats
    """Time spent by jobs that go on to finish altogether."""
    finishers_visits: Floats
    passed_on: Floats | float = 0.0
    """Arrivals that `first_free` has served elsewhere."""


class Observed(NamedTuple):
    """What a method counted for itself, rather than leave it to the traffic equations."""

    flow: Floats
    """For each entry, visits finished per unit of time."""
    serving: Floats
    """For each entry, the mean number of servers at work."""
    thinking: Floats
    """For each chain."""
    losses: Losses | None
    """Also where jobs are passed on."""

    def arriving(self) -> Floats:
        """For each entry, arrivals per unit of time, those that are lost or passed on included."""
        if not (losses := self.losses):
            return self.flow
        return self.flow + losses.dropped + losses.abandoned + losses.passed_on


class Journeys(NamedTuple):
    """For each chain, of whole jobs. With parallel work or retries they are no sums over stations."""

    jobs: Floats
    time: Floats
    """Spent by the jobs that finish. This and the rest are per unit of time."""
    dropped: Floats
    abandoned: Floats
    """Attempts that end so."""
    failed: Floats
    """Jobs that never finish."""


class Calls(NamedTuple):
    """For each entry, means of what is under way in its calls."""

    jobs: Floats
    servers: Floats
    """As many, but that a batch keeps one."""
    of_served: Floats
    """Those of `jobs` whose visits are not cancelled."""


RegimeKind = Literal["after surge", "overloaded", "before collapse"]
"""After a surge it stays so, or so with queues that grow without end. Or else it starts so, but
collapses by itself, perhaps too soon to be measured."""


class SecondRegime(NamedTuple):
    """Another state that lasts, beside the one that a simulation's figures are of."""

    solution: "Solution | None"
    kind: RegimeKind


@dataclass(frozen=True)
class Solution:
    """The means from which all of a result's figures follow."""

    throughput: Floats
    """For each chain."""
    jobs: Floats
    """For each entry. Here and in `Losses`, those in its calls are left out."""
    queued: Floats
    """For each station, the jobs beyond its servers: not a difference, so small waits are right."""
    occupied: Floats
    """For each station with `speed`, the probability that it is not empty."""
    accuracy: Accuracy = "exact"
    notes: tuple[str, ...] = ()
    warnings: Warnings = field(default_factory=dict)
    observed: Observed | None = None
    found: Callable[[], dict[int, Floats]] | None = None
    """Gives, for each entry with traffic, the distribution of the jobs that an arrival finds."""
    times: Callable[[], dict[int, Times]] | None = None
    """From the formulas: gives the distributions of wait and response, for each entry at a queue."""
    sampled: Sampled | None = None
    second_regime: SecondRegime | None = None
    journeys: Journeys | None = None
    calls: Calls | None = None
    availability: Floats | None = None
    """For each station, the share of its servers that are up."""
    servers_by_state: Mapping[str, Floats] = field(default_factory=dict)
    """By the name of a figure such as `blocked_share`: for each entry, the mean servers in that state."""
    finishers_waiting: Floats | None = None
    """For each entry, the time waited per unit of time by jobs that go on to finish, if it was counted."""
    work: Floats | None = None
    """For each entry, the service given per unit of time, if that is not the servers at work."""

    def whole_jobs(self, flows: Flows) -> Journeys:
        """What the method found, or else the sums for jobs that are at one station at a time."""
        if self.journeys:
            return self.journeys
        assert not any(chain.forks for chain in flows.model.chains)
        jobs, losses = flows.by_chain(self.jobs), self.counts(flows).losses
        if not losses:
            return Journeys(jobs, jobs, *np.zeros((3, len(jobs))))
        dropped, abandoned = flows.by_chain(losses.dropped), flows.by_chain(losses.abandoned)
        time = flows.by_chain(losses.finishers_time)
        return Journeys(jobs, time, dropped, abandoned, dropped + abandoned)

    def counts(self, flows: Flows) -> Observed:
        """What was observed, or else what the traffic equations imply."""
        if self.observed:
            return self.observed
        flow = flows.visit_rates(self.throughput)
        thinking = self.throughput * flows.think_time
        return Observed(flow, flow * flows.service, thinking, None)


@dataclass(frozen=True)
class Plan:
    """A method's offer to solve one model."""

    method: str
    seconds: float
    """Estimated from the model's size alone, so that choices never depend on the clock."""
    run: Callable[[], Solution]


@dataclass(frozen=True)
class Method:
    """A record of the registry."""

    name: str
    label: str
    """As in "Exact, by ..."."""
    supports: frozenset[Feature] | None
    """The model features that it knows; None if it only chooses among other methods."""
    planner: Callable[[Flows, Options], Plan]

    def check(self, model: Model) -> None:
        """Decline a model that uses a feature which this method does not know."""
        if self.supports is not None and (use := model.unsupported(self.supports)):
            raise DeclinedError(f"{use}, which is beyond {self.label}")

    def plan(self, flows: Flows, options: Options) -> Plan:
        """Raises DeclinedError, with the reason, if it has none."""
        self.check(flows.model)
        return self.planner(flows, options)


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
