"""Reading targets as they are written, such as `api.p95<=300ms`."""

import re
from functools import cached_property
from typing import NamedTuple

from sojourn._errors import ModelError
from sojourn._model.figures import (
    Scope,
    dimension,
    is_any_percentile,
    is_wait_percentile,
    keys_of,
    read_percentiles,
)
from sojourn._model.records import Goal, Model, Subject
from sojourn._model.values import quantities
from sojourn._model.values.comparisons import comparison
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
_OF_SERVERS = (
    "utilization",
    "core_utilization",
    "availability",
    "blocked_share",
    "wasted_share",
    "setup_share",
)
_FIGURES: dict[Scope, tuple[str, ...]] = {
    "system": (*_EVERYWHERE, "failure_probability"),
    "class": (*_EVERYWHERE, "failure_probability", "waiting_time", "service_level"),
    "class-station": ("visits", "residence_time"),
    "station": (*_EVERYWHERE, "waiting_time", *_OF_WAITS, *_OF_SERVERS),
    "station-class": (*_EVERYWHERE, "utilization", *_OF_WAITS),
}
"""p95 stands for every percentile."""
_OF_STATIONS_FIRST = ("waiting_time", "service_level")
"""Where a station and a class have one name, a short path to these has always meant the station's."""
_PATH = re.compile(r"(?:(.*?)\.)??((?:wait_)?p\d+(?:\.\d+)?|\w+)", re.DOTALL | re.IGNORECASE)
_MOST_SUGGESTED = 2000  # rows, so that a typo in a huge model is still answered at once


class _Row(NamedTuple):
    path: str
    short_path: str
    """Without its first word."""
    subject: Subject


class TargetReader:
    def __init__(self, model: Model) -> None:
        self._model = model

    def read(self, text: str) -> Goal:
        example = f"{self._model.chains[0].name}.response_time<=300ms"
        path, sign, value = comparison(text, example)
        try:
            if sign == "=":
                raise ModelError("a target is a limit; write <= or >=")
            subject, figure = self._figure(path)
            limit = self._limit(figure, value)
            if reason := self._why_undefined(subject, figure):
                raise ModelError(f"this figure is undefined, since {reason}")
        except (ModelError, ValueError) as error:
            raise ModelError(f"target {shown(text)}: {error}") from None
        return Goal(text.strip(), *subject, figure, sign, limit)

    def _why_undefined(self, subject: Subject, figure: str) -> str | None:
        if figure == "service_level" and not self._has_wait_target(subject):
            owner = (
                self._model.chains[subject.chain or 0]
                if subject.station is None
                else self._model.stations[subject.station]
            )
            kind = "class" if subject.station is None else "station"
            return (
                f"the {kind} has no wait_target; add one, as in --set {owner.name}.wait_target=20s"
            )
        if subject.station is None:
            return None
        station = self._model.stations[subject.station]
        if station.discipline == "delay" and (figure == "utilization" or figure.endswith("_share")):
            return "the station is a delay"
        of_one_class = figure == "utilization" and subject.scope == "station-class"
        if station.speed and (figure.startswith("wait") or of_one_class):
            return "the station has speeds"
        if figure == "core_utilization" and not station.cores:
            return "the station has no cores"
        if figure == "availability" and not station.failures:
            return "the station has no failures"
        if is_wait_percentile(figure) and not station.waits_come_first:
            return "service there starts at once"
        return None

    def _has_wait_target(self, subject: Subject) -> bool:
        model = self._model
        return any(
            model.wait_target(stop) is not None
            for c, chain in enumerate(model.chains)
            for stop in chain.stops
            if subject.chain in (None, c)
            and subject.station in (None, stop.station)
            and subject.job_class in (None, stop.job_class)
        ) or (
            subject.station is not None and model.stations[subject.station].wait_target is not None
        )

    def _limit(self, figure: str, value: str) -> float:
        kind, unit = dimension(figure), self._model.time_unit
        if kind in ("time", "rate"):
            return quantities.time(value, unit) if kind == "time" else quantities.rate(value, unit)
        return quantities.probability(value) if kind == "share" else quantities.number(value)

    @cached_property
    def _rows(self) -> list[_Row]:
        model = self._model
        labels: dict[Subject, tuple[str, ...]] = {Subject("system"): ()}
        labels |= {Subject("class", chain=c): (each.name,) for c, each in enumerate(model.chains)}
        labels |= {Subject("station", k): (each.name,) for k, each in enumerate(model.stations)}
        for c, chain in enumerate(model.chains):
            for k, r in chain.stops:
                station, job_class = model.stations[k].name, model.classes[r].name
                labels[Subject("class-station", k, chain=c)] = chain.name, station
                labels[Subject("station-class", k, job_class=r)] = station, job_class
        paths = {subject: keys_of(subject.scope, label) for subject, label in labels.items()}
        return [
            _Row(".".join(keys), ".".join(keys[1:]), subject) for subject, keys in paths.items()
        ]

    def _figure(self, path: str) -> tuple[Subject, str]:
        match = _PATH.fullmatch(path)
        head, figure = (match[1] or "", folded(match[2])) if match else ("", "")
        kind, prefix = figure, "wait_" * is_wait_percentile(figure)
        if is_any_percentile(figure):
            (percentile,) = read_percentiles(figure.removeprefix(prefix))
            kind, figure = f"{prefix}p95", prefix + percentile
        rows = [row for row in self._rows if kind in _FIGURES[row.subject.scope]]
        for spell in (str, folded):
            for form in ("path", "short_path"):
                found = [row for row in rows if spell(getattr(row, form)) == spell(head)]
                if kind in _OF_STATIONS_FIRST:
                    found = [row for row in found if row.subject.scope != "class"] or found
                if len(found) > 1:
                    paths = listed((f"{row.path}.{figure}" for row in found), "or")
                    raise ModelError(f"this is ambiguous; write {paths}")
                if found:
                    return found[0].subject, figure
        raise ModelError(f"{shown(path)} names no figure; {self._mend(path)}")

    def _mend(self, path: str) -> str:
        paths = [
            f"{row.short_path or row.path}.{name}"
            for row in self._rows[:_MOST_SUGGESTED]
            for name in _FIGURES[row.subject.scope]
        ]
        mend = suggestion(path.removeprefix("stations.").removeprefix("classes."), paths)
        if mend.endswith("?"):
            return mend
        figures = listed(_FIGURES["station"], "or", most=20)
        return f"write a class, a station or system, and then one of {figures}"
