"""Targets, judged by a result's figures."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sojourn._errors import ModelError
from sojourn._model.figures import LOSSES, dimension
from sojourn._model.read.target_reader import TargetReader
from sojourn._model.records import Goal
from sojourn._page.numbers import Units, amount, chance
from sojourn._page.parts import Table
from sojourn._traffic.flows import Flows
from sojourn._words import counted, listed, shown

if TYPE_CHECKING:
    from sojourn._result.result import Result

_VERDICTS = {True: "met", False: "missed", None: "too close to call"}
_UNJUDGED = "not checked"


@dataclass(frozen=True)
class Target(Goal):
    """A goal that has found its row among the figures."""

    row: int

    @classmethod
    def of(cls, goal: Goal, flows: Flows) -> "Target":
        if goal.scope == "class-station":
            pairs = flows.chain_stations
            row = int(np.argmax((pairs.owner == goal.chain) & (pairs.member == goal.station)))
        elif goal.scope == "station-class":
            pairs = flows.station_classes
            row = int(np.argmax((pairs.owner == goal.station) & (pairs.member == goal.job_class)))
        else:
            row = goal.station or goal.chain or 0
        return cls(**vars(goal), row=row)

    def is_idle(self, flows: Flows) -> bool:
        """Whether its figure is undefined for want of jobs."""
        comes = flows.has_jobs[flows.chain]
        wanted = self.station, self.chain, self.job_class
        for own, each in zip(wanted, (flows.station, flows.chain, flows.job_class), strict=True):
            comes &= True if own is None else each == own
        return not comes.any() and self.figure not in ("throughput", "jobs", "utilization")

    def value(self, result: "Result") -> float:
        """NaN if the figure is undefined."""
        columns = result._columns(self.scope)
        if self.figure not in columns:  # what nothing in the model can cause, or not asked for
            return 0.0 if self.figure in LOSSES or self.figure.endswith("_share") else math.nan
        return float(columns[self.figure][self.row])

    def interval(self, result: "Result") -> tuple[float, float]:
        """The better end, then the worse. They are the same unless the figure is simulated."""
        value = self.value(result)
        low, high = result._ends(self.scope, self.row).get(self.figure, (value, value))
        return (low, high) if self.is_ceiling else (high, low)

    def is_met(self, result: "Result | None") -> bool:
        return result is not None and self.allows(self.interval(result)[1])

    def is_close(self, result: "Result") -> bool:
        """Whether the limit lies within the interval, so that noise leaves the verdict open."""
        return self.allows(self.interval(result)[0]) and not self.is_met(result)

    def verdict(self, result: "Result") -> bool | None:
        """None if it is too close to call, or if the figure is missing or cannot be trusted."""
        if self.is_idle(result._flows):
            return True
        if not self.is_judged(result) or self.is_close(result):
            return None
        return self.is_met(result)

    def is_judged(self, result: "Result") -> bool:
        return result._is_checked and not math.isnan(self.value(result))

    def excess(self, value: float) -> float:
        """How far a value is on the wrong side of the limit: from -1 to 1, and 1 for NaN."""
        beyond = value - self.limit if self.is_ceiling else self.limit - value
        return min(1.0, beyond / (max(value, self.limit) or 1))

    def shortfall(self, result: "Result") -> float:
        """By what share the target is missed: from 0 to 1."""
        return 0.0 if self.is_met(result) else self.excess(self.interval(result)[1])

    def written(self, value: float, time_unit: str) -> str:
        """A value of its figure, for reading."""
        return writer(self.figure, time_unit)(value)

    def found(self, result: "Result") -> str:
        value = self.value(result)
        if math.isnan(value):
            return "undefined"
        found, low, high = (
            self.written(each, result.time_unit) for each in (value, *sorted(self.interval(result)))
        )
        return found if low == high else f"{found} ({low} to {high})"


def writer(figure: str, time_unit: str) -> Callable[[float | None], str]:
    """How a figure's values are written for reading."""
    units = Units(time_unit)
    writers = {"time": units.time, "rate": units.rate, "share": chance, "number": amount}
    return writers[dimension(figure)]


def own_targets(flows: Flows) -> list[Target]:
    """The model's. Call it through `flows.once`."""
    return [Target.of(goal, flows) for goal in flows.model.targets]


def read_targets(
    flows: Flows, texts: Iterable[str] | str | None, *, may_be_idle: bool = False
) -> list[Target]:
    """Those given, or if there are none, the model's own that some job comes to."""
    if texts is not None and (isinstance(texts, str) or not isinstance(texts, Iterable)):
        texts = [texts]
    reader = TargetReader(flows.model)
    given = [Target.of(reader.read(text), flows) for text in (() if texts is None else texts)]
    for target in given:
        if target.is_idle(flows) and not may_be_idle:
            problem = "this figure is undefined, since no job comes"
            raise ModelError(f"target {shown(target.text)}: {problem}")
    return given or [each for each in own_targets(flows) if may_be_idle or not each.is_idle(flows)]


def in_words(target: Target, result: "Result") -> str:
    verdict = target.verdict(result)
    return _VERDICTS[verdict] if verdict or target.is_judged(result) else _UNJUDGED


def targets_table(targets: Sequence[Target], result: "Result") -> Table:
    rows = [[each.text, in_words(each, result), each.found(result)] for each in targets]
    return Table(["Target", "Verdict", "Found"], rows, names=2)


def tally(targets: Sequence[Target], result: "Result") -> str:
    """A sentence on how many are met."""
    verdicts = [in_words(target, result) for target in targets]
    if len(verdicts) == 1:
        return f"The target is {verdicts[0]}."
    if len(set(verdicts)) == 1:
        every = "Both" if len(verdicts) == 2 else f"All {len(verdicts):,}"
        return f"{every} targets are {verdicts[0]}."
    counts = {word: verdicts.count(word) for word in ("missed", _VERDICTS[None], _UNJUDGED, "met")}
    parts = (f"{n:,} {'is' if n == 1 else 'are'} {word}" for word, n in counts.items() if n)
    return f"Of {counted(len(verdicts), 'target')}, {listed(parts)}."
