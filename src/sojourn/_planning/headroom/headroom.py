"""How much more load the network can take."""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sojourn import _progress
from sojourn._errors import NoSolutionError
from sojourn._methods.plan import LikelyOverloadError
from sojourn._model.edit.variants import grown
from sojourn._model.network import Network, model_of
from sojourn._page.delimited import Record
from sojourn._page.numbers import Units, amount
from sojourn._page.parts import Block, Page, Table
from sojourn._page.shown import Shown
from sojourn._planning.headroom.growth import Break, Growth
from sojourn._planning.headroom.saturating import Limit, load_limit
from sojourn._planning.trials import Trials
from sojourn._result.result import Result
from sojourn._result.summary import MOST_ROWS
from sojourn._result.targets import Target, own_targets, read_targets
from sojourn._solve import Request
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._traffic.stability import OverloadError, saturation

_SIMULATED = (
    "A station can be held up here by more than its own work, so this limit was found by simulation: "
    "by offering too much, and seeing what gets through."
)


@dataclass(frozen=True, repr=False)
class Headroom(Shown):
    """How far all arrival rates and populations can grow together."""

    factor: float
    """Below 1, the limit is already passed; at 0, no load is light enough."""
    limited_by: str
    """The target that breaks, or the name of the station that saturates."""
    result: Result | None
    """The answer at that load. None where there is no steady state."""
    interval: tuple[float, float] | None
    """The 95% interval of the factor, if that is simulated."""
    _flows: Flows = field(compare=False)
    _targets: Sequence[Target] = field(compare=False)
    _doubt: str = field(default="", compare=False)
    """Why the factor is only a bound, if it is."""

    def to_dict(self) -> dict[str, Any]:
        return {
            "factor": self.factor,
            "limited_by": self.limited_by,
            "interval": self.interval and list(self.interval),
            "result": self.result and self.result.to_dict(),
        }

    def _records(self) -> list[Record]:
        rows: Sequence[Record] = self.result._records() if self.result else [{}]
        ends = dict(zip(("factor_low", "factor_high"), self.interval or (), strict=False))
        return [
            {"factor": self.factor, "limited_by": self.limited_by, **row, **ends} for row in rows
        ]

    def _notes(self) -> list[str]:
        notes = [_SIMULATED] if self.interval and not self._is_a_target else []
        if self._doubt:
            notes.append(
                "The true limit may be lower, since a station can be held up here by more than its "
                f"own work. That could not be simulated: {self._doubt}"
            )
        return notes

    @property
    def _is_a_target(self) -> bool:
        return any(target.text == self.limited_by for target in self._targets)

    def _written(self, write: Callable[[float], str]) -> str:
        if self.interval:
            low, high = map(write, self.interval)
            return f"about {write(self.factor)}" + f" ({low} to {high})" * (low != high)
        return "at most " * bool(self._doubt) + write(self.factor)

    def _sentence(self) -> str:
        is_target = self._is_a_target
        if not self.factor:
            return f"No load is light enough to meet {self.limited_by}."
        factor = self._written(lambda each: amount(each, 3 if self.interval else 4))
        if not is_target and self._flows.population.any() and self.result:
            return (
                f"The load is {'past' if self.factor < 1 else 'below'} the knee, which is at "
                f"{factor} times today's. Beyond the knee, jobs pile up at {self.limited_by}, and "
                "each one more adds less throughput."
            )
        limit = f"{self.limited_by} {'breaks' if is_target else 'saturates'}"
        if self.factor < 1:
            share = self._written(lambda each: f"{100 * each:.3g}%")
            return (
                f"There is no headroom: the load must fall to {share} of today's, "
                f"since beyond that {limit}."
            )
        return f"The load can grow by a factor of {factor} before {limit}."

    def _page(self) -> Page:
        model, rate = self._flows.model, Units(self._flows.model.time_unit).rate
        then = (
            self.result._flows.population if self.result else self._flows.population * self.factor
        )
        rows = [
            [chain.name, rate(chain.arrival_rate), rate(chain.arrival_rate * self.factor)]
            if chain.population is None
            else [chain.name, f"{chain.population:,}", f"{jobs:,.0f}"]
            for chain, jobs in zip(model.chains[:MOST_ROWS], then, strict=False)
        ]
        blocks: list[Block] = [self._sentence(), Table(["Class", "Now", "At the limit"], rows)]
        if not self.result:
            return Page(model.name, blocks, self._notes())
        solved = self.result._page(self._targets)
        return Page(model.name, [*blocks, *solved.blocks], [*self._notes(), *solved.notes])


def headroom(
    network: Network,
    targets: Iterable[str] | str | None = None,
    *,
    method: str = "auto",
    seed: int | None = None,
    precision: float | str | None = None,
    executor: Executor | None = None,
) -> Headroom:
    """The factor by which all arrival rates and populations can grow before a target breaks.

    >>> network = Network({"db": {"service": "20 ms"}}, {"api": {"arrivals": "10/s"}})
    >>> round(headroom(network, "api.response_time<=100ms").factor, 6)
    4.0

    The targets are by default the model's. With none, it is the factor at which a station saturates
    or closed classes reach their knee. The other arguments are those of `solve`.
    """
    request = Request.read(method, None, seed, precision, executor)
    with np.errstate(all="ignore"):
        flows = Flows(model_of(network))
        wanted = read_targets(flows, targets)
        if wanted != flows.once(own_targets):
            flows = Flows(replace(flows.model, targets=()))
        return headroom_of(flows, wanted, request)


def headroom_of(flows: Flows, targets: Sequence[Target], request: Request) -> Headroom:
    itinerary = flows.once(Itinerary)
    is_elastic = bool(
        flows.population.any() or itinerary.losing_chains() or itinerary.cancellable()
    )
    shares = saturation(flows)
    limit = Limit(1 / float(shares.max() or 1e-300), int(shares.argmax()))
    if not (targets and is_elastic):  # or else no load need be too much, and a target must tell
        limit = load_limit(flows, request)
    if targets:
        with _progress.task("Trying loads") as advance:
            found = Growth(flows, Trials(request, targets), limit.factor, advance).first_break()
        if isinstance(found, Break):
            return Headroom(
                found.factor, found.target.text, found.result, found.interval, flows, targets
            )
        if is_elastic and found < limit.factor * (1 - 1e-6):  # a trial was overloaded before that
            limit = Limit(found, load_limit(flows, request).station)
    if limit.factor == math.inf:
        raise NoSolutionError(
            "no station can saturate, so there is no limit to the load; give a target"
        )
    result = _if_stable(request, flows, limit.factor) if is_elastic and not targets else None
    name = flows.model.stations[limit.station].name
    return Headroom(limit.factor, name, result, limit.interval, flows, targets, limit.doubt)


def _if_stable(request: Request, flows: Flows, factor: float) -> Result | None:
    try:
        return request.solve_flows(flows.resized(grown(flows.model, factor)))
    except (OverloadError, LikelyOverloadError):
        return None
