"""Where each operation is written in the model, so that it reads as a person would have put it.

A station that does one thing has its `service` and `calls` itself. Otherwise the class has them, and
a second operation at the same station is a class of its own, entered with `as`.
"""

import math
from collections import Counter, defaultdict
from functools import partial
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from sojourn._errors import Place
from sojourn._fit.draft import Draft, unused
from sojourn._fit.samples import service_of
from sojourn._fit.traces.operations import Operation, Operations
from sojourn._fit.traces.patterns import Pattern, Slot
from sojourn._fit.traces.steps import Steps, steps_of
from sojourn._fit.traces.visits import Visit
from sojourn._words import counted

_SLIGHT = 0.02
"""A lag under this share of its callee's time is left out."""


class _Work(NamedTuple):
    """An operation, as one class of requests asks for it."""

    job_class: str
    operation: Operation


class OperationWriter:
    def __init__(self, draft: Draft, requests: dict[str, list[Visit]]) -> None:
        """Fill in a draft that has a station for each service, and the classes of `requests`."""
        self._draft = draft
        self._services = set(draft.stations)
        self._times: dict[_Work, list[float]] = {}
        self._patterns: dict[_Work, Pattern] = {}
        self._lags: dict[_Work, _Work] = {}
        """The delay that comes before an operation, in a parallel branch."""
        for name, roots in requests.items():
            self._measure(name, Operations(roots))
        self._jobs = Counter(work.operation.service for work in self._times)
        self._written: dict[tuple[str | None, str], _Work] = {}
        """By class and station. No class stands for the station itself."""
        self._own_classes: dict[_Work, str] = {}
        self._pending: list[tuple[str | None, _Work]] = []
        for name, roots in requests.items():
            root = _Work(name, Operation(roots[0].service, roots[0].operation))
            draft.classes[name]["route"] = [self._step(name, root)]
        for owner, work in self._pending:
            self._write(owner, work)
        for keys in draft.classes.values():
            keys |= {key: keys.pop(key) for key in ("service", "calls") if key in keys}

    def _measure(self, job_class: str, operations: Operations) -> None:
        lags: defaultdict[Operation, list[float]] = defaultdict(list)
        for operation, visits in operations.visits.items():
            work = _Work(job_class, operation)
            self._patterns[work] = pattern = Pattern(visits, operations.of)
            self._times[work] = pattern.own_times
            for slot in (slot for stage in pattern.stages for branch in stage for slot in branch):
                lags[slot.callee] += slot.lags
        for callee, times in lags.items():
            own = (visit.duration for visit in operations.visits[callee])
            if times and fmean(times) > _SLIGHT * fmean(own):
                station = unused(f"to {callee.service}", self._services.__contains__)
                self._draft.stations[station] = {"discipline": "delay"}
                self._draft.comments["stations", station] = (
                    "in a parallel branch: the time to start a call, and its transit"
                )
                lag = _Work(job_class, callee._replace(service=station))
                self._lags[_Work(job_class, callee)], self._times[lag] = lag, times

    def _call(self, owner: str | None, job_class: str, slot: Slot) -> Steps:
        work = _Work(job_class, slot.callee)
        lag = [self._lags[work]] if slot.lags and work in self._lags else []
        return [self._step(owner, each) for each in (*lag, work)]

    def _step(self, owner: str | None, work: _Work) -> Any:
        """The step by which the class `owner` has this work done; with None, any class."""
        station = work.operation.service
        if self._jobs[station] == 1:
            owner = None
        elif owner is None or self._written.get((owner, station), work) != work:
            return {"as": self._own_class(work)}
        if (owner, station) not in self._written:
            self._written[owner, station] = work
            self._pending.append((owner, work))
        return station

    def _own_class(self, work: _Work) -> str:
        if work not in self._own_classes:
            name = f"{work.operation.service} {work.operation.name}"
            if name in self._draft.classes:
                name = unused(f"{name} for {work.job_class}", self._draft.classes.__contains__)
            self._own_classes[work] = name
            self._draft.classes[name] = {"route": [self._step(name, work)]}
        return self._own_classes[work]

    def _write(self, owner: str | None, work: _Work) -> None:
        draft, station = self._draft, work.operation.service
        seconds = np.array(self._times[work]) / 1e6
        pattern = self._patterns.get(work)
        # An `as` class refers to the operations below it, since copies of them would multiply.
        caller = owner if owner == work.job_class else None
        calls = steps_of(pattern, partial(self._call, caller, work.job_class)) if pattern else []
        values = {"service": service_of(seconds)} | ({"calls": calls} if calls else {})
        place: Place
        if owner is None:
            place = ("stations", station, "service")
            draft.stations[station] |= values
        else:
            place = ("classes", owner, "service", station)
            for key, value in values.items():
                draft.classes[owner].setdefault(key, {})[station] = value
        calls_seen = len(seconds)
        error = float(seconds.std(ddof=1)) / math.sqrt(calls_seen) if calls_seen > 1 else math.nan
        draft.set_error(
            place, error, f"from {counted(calls_seen, 'call')} of {work.operation.name}"
        )
