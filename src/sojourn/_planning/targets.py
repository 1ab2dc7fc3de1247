"""Targets on a result's figures, such as `api.p95<=300ms`."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from sojourn._errors import ModelError
from sojourn._model.values import quantities
from sojourn._model.values.comparisons import comparison
from sojourn._page.numbers import Units, amount, chance
from sojourn._page.parts import Table
from sojourn._percentiles.exact import read_percentiles
from sojourn._result.figures import (
    LOSSES,
    Scope,
    is_any_percentile,
    is_share,
    is_wait_percentile,
    where_defined,
)
from sojourn._result.result import Result
from sojourn._result.sheets import Sheets, keys_of
from sojourn._result.stopping import Watch
from sojourn._solve import Request
from sojourn._traffic.flows import Flows
from sojourn._words import folded, listed, shown, suggestion

_EVERYWHERE = (
    "throughput",
    "jobs",
    "response_time",
    "p95",
    "loss_probability",
    "abandon_probability",
)
_OF_WAITS = ("wait_probability", "wait_p95", "service_level")
_FIGURES: dict[Scope, tuple[str, ...]] = {
    "system": (*_EVERYWHERE, "failure_probability"),
    "class": (*_EVERYWHERE, "failure_probability"),
    "class-station": ("visits", "residence_time"),
    "station": (*_EVERYWHERE, "utilization", "waiting_time", *_OF_WAITS, "availability"),
    "station-class": (*_EVERYWHERE, "utilization", *_OF_WAITS),
}
"""p95 stands for every percentile."""
_PATH = re.compile(r"(?:(.*?)\.)??((?:wait_)?p\d+(?:\.\d+)?|\w+)", re.DOTALL | re.IGNORECASE)
_ROUNDING = 1e-12  # relative: a figure this near its limit is at it


@dataclass(frozen=True)
class Target:
    text: str
    scope: Scope
    row: int
    figure: str
    station: int | None
    chain: int | None
    """What the figure is about, if it is about one."""
    sign: str
    limit: float

    @property
    def is_ceiling(self) -> bool:
        return self.sign.startswith("<")

    def value(self, result: Result) -> float:
        """NaN if the figure is undefined."""
        columns = result._columns(self.scope)
        if self.figure not in columns:  # a loss where nothing can be lost, or not asked for
            return 0.0 if self.figure in LOSSES else math.nan
        return float(columns[self.figure][self.row])

    def interval(self, result: Result) -> tuple[float, float]:
        """The better end, then the worse. They are the same unless the figure is simulated."""
        value = self.value(result)
        low, high = result._ends(self.scope, self.row).get(self.figure, (value, value))
        return (low, high) if self.is_ceiling else (high, low)

    def allows(self, value: float) -> bool:
        room = self.limit - value if self.is_ceiling else value - self.limit
        return (
            room >= -_ROUNDING * self.limit
            if self.sign.endswith("=")
            else room > _ROUNDING * self.limit
        )

    def is_met(self, result: Result | None) -> bool:
        return result is not None and self.allows(self.interval(result)[1])

    def is_close(self, result: Result) -> bool:
        """Whether the limit lies within the interval, so that noise leaves the verdict open."""
        return self.allows(self.interval(result)[0]) and not self.is_met(result)

    def shortfall(self, result: Result) -> float:
        """By what share the target is missed: from 0 to 1."""
        worse = self.interval(result)[1]
        return (
            0.0
            if self.allows(worse)
            else min(1.0, abs(worse - self.limit) / (max(worse, self.limit) or 1))
        )  # NaN gives 1

    def found(self, result: Result) -> str:
        """The figure, for reading."""
        units = Units(result.time_unit)
        value = self.value(result)
        better, worse = self.interval(result)
        if math.isnan(value):
            return "undefined"
        writers: dict[str, Callable[[float], str]] = {
            "time": units.time,
            "rate": units.rate,
            "share": chance,
            "number": amount,
        }
        write = writers[_kind(self.figure)]
        return write(value) + (f" (at worst {write(worse)})" if worse != better else "")


def targets_table(targets: Sequence[Target], result: Result) -> Table:
    return Table(["Target", "Found"], [[target.text, target.found(result)] for target in targets])


def is_idle(flows: Flows, target: Target) -> bool:
    """Whether its figure is undefined for want of jobs."""
    comes = flows.has_jobs[flows.chain]
    comes &= True if target.station is None else flows.station == target.station
    comes &= True if target.chain is None else flows.chain == target.chain
    comes &= (
        flows.station_classes.of_entry == target.row if target.scope == "station-class" else True
    )
    return not comes.any() and target.figure not in ("throughput", "jobs", "utilization")


def read_targets(
    flows: Flows, texts: Iterable[str] | str | None, *, may_be_idle: bool = False
) -> list[Target]:
    if texts is None:
        texts = []
    elif isinstance(texts, str) or not isinstance(texts, Iterable):
        texts = [texts]
    reader = _Reader(flows, may_be_idle)
    return [reader.target(text) for text in texts]


def for_targets(request: Request, targets: Sequence[Target]) -> Request:
    """The request with the distributions that the targets need, simulated only if they matter."""
    wanted = read_percentiles(
        [t.figure.removeprefix("wait_") for t in targets if is_any_percentile(t.figure)]
    )
    needs_times = wanted or any(target.figure == "wait_probability" for target in targets)

    def suffices(result: Result) -> bool:
        known = [target for target in targets if not math.isnan(target.value(result))]
        return len(known) == len(targets) or not all(target.is_met(result) for target in known)

    return replace(
        request,
        percentiles=wanted if needs_times else request.percentiles,
        options=replace(request.options, wants_times=bool(wanted)),
        suffices=suffices,
        watches=tuple(Watch(t.scope, t.row, t.figure, t.limit, t.is_ceiling) for t in targets),
    )


def _kind(figure: str) -> str:
    if figure.endswith("_time") or is_any_percentile(figure):
        return "time"
    return "share" if is_share(figure) else "rate" if figure == "throughput" else "number"


class _Reader:
    def __init__(self, flows: Flows, may_be_idle: bool) -> None:
        self.may_be_idle = may_be_idle
        self.flows = flows

    def target(self, text: str) -> Target:
        path, sign, value = comparison(
            text, f"{self.flows.model.chains[0].name}.response_time<=300ms"
        )
        try:
            if sign == "=":
                raise ModelError("a target is a limit; write <= or >=")
            scope, row, figure = self._figure(path)
            limit = self._limit(figure, value)
        except (ModelError, ValueError) as error:
            raise ModelError(f"target {shown(text)}: {error}") from None
        pairs = self.flows.chain_stations
        stations = {
            "class-station": pairs.member,
            "station-class": self.flows.station_classes.owner,
        }
        station = (
            int(stations[scope][row]) if scope in stations else row if scope == "station" else None
        )
        chain = (
            int(pairs.owner[row]) if scope == "class-station" else row if scope == "class" else None
        )
        target = Target(text.strip(), scope, row, figure, station, chain, sign, limit)
        if reason := self._undefined(target):
            raise ModelError(f"target {shown(text)}: this figure is undefined, since {reason}")
        return target

    def _undefined(self, target: Target) -> str | None:
        flows, k = self.flows, target.station
        if k is not None and flows.is_delay[k] and target.figure == "utilization":
            return "the station is a delay"
        by_servers = target.figure.startswith("wait") or (target.figure, target.scope) == (
            "utilization",
            "station-class",
        )
        if k is not None and flows.has_speed[k] and by_servers:
            return "the station has speeds"
        if k is not None and target.figure == "service_level":
            name = flows.model.stations[k].name
            if not where_defined(flows, target.figure)[k]:
                return (
                    f"the station has no wait_target; add one, as in --set {name}.wait_target=20s"
                )
        if k is not None and target.figure == "availability":
            return None if flows.model.stations[k].failures else "the station has no failures"
        if is_wait_percentile(target.figure) and not where_defined(flows, target.figure)[k]:
            return "service there starts at once"
        return None if self.may_be_idle or not is_idle(flows, target) else "no job comes"

    def _limit(self, figure: str, value: str) -> float:
        kind, unit = _kind(figure), self.flows.model.time_unit
        if kind in ("time", "rate"):
            return quantities.time(value, unit) if kind == "time" else quantities.rate(value, unit)
        return quantities.probability(value) if kind == "share" else quantities.number(value)

    @cached_property
    def _rows(self) -> list[tuple[str, str, Scope, int]]:
        """Each row's path, in full and without its first word."""
        return [
            (".".join(keys), ".".join(keys[1:]), scope, row)
            for scope, labels in Sheets(self.flows, {}).labels.items()
            for row, label in enumerate(labels)
            for keys in [keys_of(scope, label)]
        ]

    def _figure(self, path: str) -> tuple[Scope, int, str]:
        match = _PATH.fullmatch(path)
        head, figure = (match[1] or "", folded(match[2])) if match else ("", "")
        kind, prefix = figure, "wait_" * is_wait_percentile(figure)
        if is_any_percentile(figure):
            (percentile,) = read_percentiles(figure.removeprefix(prefix))
            kind, figure = f"{prefix}p95", prefix + percentile
        rows = [row for row in self._rows if kind in _FIGURES[row[2]]]
        for spell in (str, folded):
            for form in (0, 1):
                found = [row for row in rows if spell(str(row[form])) == spell(head)]
                if len(found) > 1:
                    raise ModelError(
                        f"this is ambiguous; write {listed((f'{row[0]}.{figure}' for row in found), 'or')}"
                    )
                if found:
                    return *found[0][2:], figure
        paths = [
            f"{short or full}.{name}"
            for full, short, scope, _ in self._rows[:2000]
            for name in _FIGURES[scope]
        ]
        mend = suggestion(path.removeprefix("stations.").removeprefix("classes."), paths)
        if not mend.endswith("?"):
            mend = (
                "write a class, a station or system, and then one of "
                f"{listed(_FIGURES['station'], 'or', 13)}"
            )
        raise ModelError(f"{shown(path)} names no figure; {mend}")
