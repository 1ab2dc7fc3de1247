"""A day, or any other span, as periods in turn with queues that carry over."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from sojourn._errors import PlacedError
from sojourn._formats.tables.cases import Cases
from sojourn._formats.tables.periods import with_closed_hours
from sojourn._methods.simulation import method as simulation
from sojourn._model.edit.parameters import Keys, Parameters, changed, value_at
from sojourn._model.edit.variants import with_populations, with_servers
from sojourn._model.network import Network, model_of
from sojourn._model.records import Chain, Model
from sojourn._model.values import quantities
from sojourn._page.numbers import Units, amount
from sojourn._page.parts import Cell
from sojourn._planning.sweep.labelled import Case, Labelled
from sojourn._planning.sweep.rows import blamed, checked_rows, is_unstaffed
from sojourn._planning.sweep.swept import Column
from sojourn._result.figures import Figures
from sojourn._result.intervals import Intervals
from sojourn._result.result import Result
from sojourn._result.sheets import Sheets
from sojourn._result.targets import own_targets
from sojourn._solve import Request
from sojourn._timeline.experiment import Experiment, Outcome
from sojourn._timeline.figures import Tabulator
from sojourn._timeline.timetable import ReshapedError, Shift, Timetable
from sojourn._traffic.flows import Flows
from sojourn._words import listed, shown

_TRICKLE = 1e-90
_LONG_PERIOD = 8  # times the median


@dataclass(frozen=True)
class Period(Case):
    start: float
    end: float
    """In the model's time unit."""


class Timeline(Labelled):
    """The periods in order."""

    def __init__(
        self,
        network: Network,
        periods: Sequence[Period],
        table: Any,
        total: Result,
        left: Mapping[str, float],
    ) -> None:
        rows = [period for period in periods if period.result]
        super().__init__(network, rows, table)
        self._rows, self._periods = rows, periods
        self._cases = periods  # closed hours have no result, and are only a gap in a plot
        self.total = total
        """The figures of the whole run."""
        self.unserved = left
        """For each class, the mean number of its jobs that are still there at the close."""

    def _edges(self) -> Sequence[float]:
        return [*(period.start for period in self._periods), self._periods[-1].end]

    def _ticks(self) -> Sequence[str]:
        """A bare number gets its unit."""
        time = Units(self._network.time_unit).time
        return [
            time(p.start) if re.fullmatch(r"[\d.,]+", p.label) else p.label for p in self._periods
        ]

    def _extra(self, case: Period) -> dict[str, Any]:
        return {"label": case.label, "start": case.start, "end": case.end}

    def _dicts(self) -> Iterator[dict[str, Any]]:
        for period in self._rows:
            assert period.result
            close = (
                {"total": self.total.to_dict(), "unserved": dict(self.unserved)}
                if period is self[-1]
                else {}
            )
            yield self._extra(period) | {"result": period.result.to_dict()} | close

    def _notes(self) -> list[str]:
        return list(self.total.notes)

    def _verdict(self) -> str:
        finished = self.total.system.throughput * (self._periods[-1].end - self._periods[0].start)
        return (
            f"Simulated from empty, with 95% intervals. By the close {amount(finished, 4)} jobs have "
            f"finished, and {amount(sum(self.unserved.values()))} are still there."
        ) + "".join(map(self._scaled, self._autoscaled()))

    def _autoscaled(self) -> list[int]:
        return [k for k, each in enumerate(self._network._model.stations) if each.autoscale]

    def _scaled(self, k: int) -> str:
        station = self._network._model.stations[k]
        mean, *each = (
            float(result._columns("station")["replicas"][k])
            for result in (self.total, *(period.result for period in self._periods))
            if result
        )
        peak = max(each)
        sentence = f" {station.name} has {amount(mean)} replicas on average, and {amount(peak)} at its peak"
        if not (price := station.stock.price):
            return f"{sentence}."
        price *= 1 if station.stock.key == "replicas" else station.stock.total
        return (
            f"{sentence}. They cost {amount(price * mean)}; "
            f"to keep the peak would cost {amount(price * peak)}."
        )

    def _columns(self, result: Result) -> list[Column]:
        stations = self._network._model.stations
        scaled: list[Column] = [
            (f"{stations[k].name} replicas", "station", k, "replicas", amount)
            for k in self._autoscaled()
        ]
        return scaled + super()._columns(result)

    def _last_rows(self, columns: Sequence[Column]) -> list[list[Cell]]:
        return [["(all)", *[""] * len(self[0].values), *self._figures(self.total, columns)]]


def timeline(
    network: Network,
    periods: Any,
    *,
    percentiles: Iterable[float] | str | None = None,
    seed: int | None = None,
    precision: float | str | None = None,
    executor: Executor | None = None,
    encoding: str | None = None,
) -> Timeline:
    """Simulate the rows of a table as periods in turn, from empty, with the queues carried over.

    >>> network = Network({"desk": {"service": "3 min"}}, {"calls": {"arrivals": "10/h"}})
    >>> rush = [{"time": "08:00", "calls.arrivals": "30/h"}, {"time": "09:00", "calls.arrivals": 0}]
    >>> [period.end for period in timeline(network, rush, precision="10%")]
    [3600.0, 7200.0]

    `periods` is a CSV or xlsx file, a data frame or a list of mappings. Its first column has each
    period's start, and the others have paths as their headings. The last period is as long as the one
    before. The other arguments are those of `solve`.
    """
    model_of(network)
    request = Request.read(simulation.METHOD.name, percentiles, seed, precision, executor)
    return run_periods(network, Cases(periods, Parameters(network._data), encoding), request)


def run_periods(network: Network, table: Cases, request: Request) -> Timeline:
    table, edges = with_closed_hours(table, network.time_unit)
    rows, shifts = checked_rows(network, table), []
    with np.errstate(all="ignore"):
        for case, row, (start, end) in zip(table.cases, rows, pairwise(edges), strict=True):
            columns = [*table.keys.values(), *row.changes]
            try:
                shifts.append(_shift(network, row.changes, columns, end - start))
            except PlacedError as error:
                raise blamed(table, case, error) from None
        request = request.for_targets(own_targets(shifts[0].flows))
        try:
            timetable = Timetable(shifts, wants_times=request.options.wants_times)
        except ReshapedError as error:
            raise table.fault(
                "this row differs from the first in more than rates, times and counts; while jobs are "
                "under way the disciplines, the priorities and the ways they go must stay as they are",
                table.cases[error.period],
            ) from None
        tabulator = Tabulator(timetable, request.percentiles, [c.is_closed for c in table.cases])
        outcome = Experiment(timetable, tabulator, request.options).run()
    left, waiting = tabulator.left_at_the_close(outcome.sums)
    notes = (
        *_about_the_runs(outcome, request),
        _at_the_close(shifts[-1].flows, left.sum(), waiting.tolist(), outcome),
        *_long_periods(table, timetable.lengths.tolist(), Units(network.time_unit)),
        *timetable.layout.itinerary.notes(),
    )
    results = [
        _result(shift, outcome, period, notes if shift is shifts[-1] else notes[:1])
        for period, shift in enumerate(shifts)
    ]
    found = [
        Period(row.values, None if case.is_closed else result, None, row.label, *span)
        for case, row, result, span in zip(table.cases, rows, results, pairwise(edges), strict=True)
    ]
    total = _result(shifts[-1], outcome, len(shifts), notes)
    return Timeline(
        network, found, table.source, total, dict(zip(total.classes, left.tolist(), strict=True))
    )


def _shift(
    network: Network, changes: dict[Keys, Any], columns: Iterable[Keys], length: float
) -> Shift:
    """All periods must have the same nodes, so a rate or a share of 0 becomes a negligible one."""
    data, stand_ins = changed(network._data, changes), dict[Keys, Any]()
    for keys in columns:
        value = value_at(data, keys)
        if keys[2:3] in (("arrivals",), ("routing",)) and _is_zero(
            changes.get(keys, value), network.time_unit
        ):
            stand_ins[keys] = _TRICKLE
        elif keys == ("load",) and _is_zero(value, network.time_unit):
            stand_ins[keys] = 1e-9
        elif is_unstaffed(keys, value):
            stand_ins[keys] = 1
    model = network._with(changes | stand_ins)._model
    closed = [chain for chain in model.chains if chain.population is not None]
    model = replace(model, chains=tuple(_with_a_trickle(model, chain) for chain in model.chains))
    unstaffed = [
        k
        for k, each in enumerate(model.stations)
        if ("stations", each.name, "servers") in stand_ins or not each.servers
    ]
    running = with_populations(model, {chain.job_class: chain.population or 1 for chain in closed})
    flows = Flows(with_servers(running, dict.fromkeys(unstaffed, 1)))
    flows = flows.resized(with_servers(running, dict.fromkeys(unstaffed, 0)))
    is_shut = ("load",) in stand_ins
    return Shift(flows, [0 if is_shut else chain.population or 0 for chain in model.chains], length)


def _with_a_trickle(model: Model, chain: Chain) -> Chain:
    """A class that is only a backlog needs its nodes too."""
    is_backlog = model.classes[chain.job_class].backlog and not chain.arrival_rate
    return replace(chain, arrival_rate=_TRICKLE) if is_backlog else chain


def _is_zero(value: object, time_unit: str) -> bool:
    with suppress(ValueError):
        return quantities.rate(str(value).removesuffix("%"), time_unit) == 0
    return False


def _result(shift: Shift, outcome: Outcome, period: int, notes: tuple[str, ...]) -> Result:
    def of_period(figures: Figures) -> Figures:
        return {
            s: {name: rows[period] for name, rows in each.items()} for s, each in figures.items()
        }

    flows = shift.flows.with_population(np.array(shift.population))
    sheets = Sheets(
        flows, of_period(outcome.figures), Intervals(*map(of_period, outcome.intervals))
    )
    return Result(
        flows.model.name, flows.model.time_unit, simulation.METHOD.name, "simulated", notes, sheets
    )


def _about_the_runs(outcome: Outcome, request: Request) -> Iterator[str]:
    options = request.options
    yield (
        f"Simulated with seed {options.seed}: {outcome.sums.runs:,.0f} runs from empty. The figures are "
        "means over those, and any one run strays further than their 95% intervals."
    )
    if outcome.imprecision > 1.5 * options.precision:
        yield f"Precision {options.precision:.2%} was not reached in every period; go by the intervals."


def _at_the_close(flows: Flows, jobs: float, waiting: list[float], outcome: Outcome) -> str:
    if not jobs:
        return "No job is left unserved at the close."
    queues = listed(
        f"{amount(count)} waiting at {shown(station.name)}"
        for station, count in zip(flows.model.stations, waiting, strict=True)
        if count >= max(jobs / 100, 0.005)
    )
    clearing = Units(flows.model.time_unit).time(outcome.sums.clearing / outcome.sums.runs)
    return (
        f"At the close {amount(jobs)} jobs are left unserved{f', with {queues}' if queues else ''}. "
        f"If the last servers stay on, they clear them in {clearing}."
    )


def _long_periods(table: Cases, lengths: list[float], units: Units) -> Iterator[str]:
    usual = float(np.median(lengths))
    long = (
        f"{shown(case.label)} lasts {units.time(length)}"
        for case, length in zip(table.cases, lengths, strict=True)
        if length > _LONG_PERIOD * usual and not case.is_closed
    )
    if found := listed(long, most=3):
        yield f"The period from {found}. If that spans a closed time, give it a row with no arrivals."
