"""As many runs of a timetable as its figures need. The seed alone decides how many, and each one."""

import math
from concurrent.futures import Executor
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from sojourn import _progress
from sojourn._arrays import Floats, ratio
from sojourn._methods.plan import DeclinedError, Options
from sojourn._methods.simulation.estimates import REPLICATIONS as GROUPS
from sojourn._methods.simulation.estimates import atoms
from sojourn._methods.simulation.experiment import BUDGET
from sojourn._methods.simulation.initial_state import residuals
from sojourn._model.figures import Scope, is_share
from sojourn._result.figures import Figures, can_happen
from sojourn._result.intervals import Intervals, jackknife
from sojourn._result.stopping import main_widths, more_work
from sojourn._timeline import runs
from sojourn._timeline.figures import Tabulator
from sojourn._timeline.runs import Sums
from sojourn._timeline.timetable import Timetable
from sojourn._workers import run_all, workers

_EVENTS_PER_TASK = 1_000_000
_RUN_OVERHEAD = 5000  # starting a run costs as much as so many events
_WORK = 2e4  # events, over precision²: 200 million at 1%
_FIRST_ROUND = 100  # times less than that
_MARGIN, _LEAP = 1.2, 10  # a round aims so far past what seems enough, and at most so many times on
_PERIOD_SLACK = 3  # times the precision, for a period's response time; half that for its shares
_EPISODE = 30  # jobs: what was never seen may come in three spells of ten


class Outcome(NamedTuple):
    figures: Figures
    intervals: Intervals
    sums: Sums
    imprecision: float
    """The widest half-width that counts, in terms of the precision."""


class Experiment:
    def __init__(self, timetable: Timetable, tabulator: Tabulator, options: Options) -> None:
        self._timetable, self._tabulator, self._options = timetable, tabulator, options
        self._groups: list[Sums] = []
        self._last_seen: Floats = np.full((GROUPS, 1, 1), np.nan)
        self._done = 0
        """Runs in each group."""

    def run(self) -> Outcome:
        events = _expected_events(self._timetable)
        if events > runs.MOST_EVENTS:
            raise DeclinedError(
                f"one run would take about {events:,.0f} events, and the limit is {runs.MOST_EVENTS:,}; "
                "take fewer periods, or solve each as a steady case with sweep"
            )
        work = min(_WORK / self._options.precision**2, BUDGET) / GROUPS
        wanted = math.ceil(work / _FIRST_ROUND / (events + _RUN_OVERHEAD))
        with workers(self._options.executor) as executor, _progress.task("Simulating") as advance:
            while True:
                self._run_up_to(wanted, events + _RUN_OVERHEAD, executor, advance)
                outcome = self._outcome()
                events = outcome.sums.events / outcome.sums.runs
                most = int(work / (events + _RUN_OVERHEAD))
                growth = more_work(outcome.imprecision / self._options.precision)
                if growth <= 1 or self._done >= most:
                    return outcome
                wanted = min(most, math.ceil(self._done * min(_MARGIN * growth, _LEAP)))

    def _run_up_to(
        self, wanted: int, events: float, executor: Executor, advance: _progress.Advance
    ) -> None:
        timetable, step = self._timetable, math.ceil(_EVENTS_PER_TASK / events)
        flows = timetable.layout.itinerary.flows
        runs.run(timetable.engine, flows, timetable.sources, np.zeros((0, 0)), [])
        while self._done < wanted:
            numbers = range(self._done, min(wanted, self._done + step))
            tasks = [
                (timetable.engine, flows, timetable.sources, *self._starts(group, numbers))
                for group in range(GROUPS)
            ]
            sums, seen = zip(*run_all(executor, runs.run, tasks, lambda _: advance(1)), strict=True)
            self._groups = list(map(Sums.plus, self._groups, sums) if self._groups else sums)
            self._last_seen = np.where(np.isnan(seen), self._last_seen, seen)
            self._done = numbers.stop

    def _starts(self, group: int, numbers: range) -> tuple[Floats, list[np.random.SeedSequence]]:
        """Each run's first gaps and its seed. A stream of arrivals is met at a random moment."""
        timetable = self._timetable
        seeds = [np.random.SeedSequence(self._options.seed, spawn_key=(group, n)) for n in numbers]
        children = seeds[0].spawn(len(timetable.sources))
        gaps = [
            residuals(timetable.layout, node, len(numbers), child)
            for node, child in zip(timetable.sources.tolist(), children, strict=True)
        ]
        return np.reshape(gaps, (len(gaps), len(numbers))).T, seeds

    def _outcome(self) -> Outcome:
        tabulator, total = self._tabulator, reduce(Sums.plus, self._groups)
        tabulator.check(total)
        fixed = atoms(self._last_seen)
        figures = tabulator.figures(total, fixed)
        without_each = [tabulator.figures(total.minus(group), fixed) for group in self._groups]
        unseen = partial(self._unseen, total)
        found = jackknife(figures, without_each, unseen, unseen)
        return Outcome(figures, found, total, self._imprecision(figures, found, total))

    def _unseen(self, total: Sums, scope: Scope, name: str) -> Floats | float:
        """How large a share of the arrivals might meet a fate that none did."""
        is_fate = name.endswith("_probability") or name == "service_level"
        if not (is_fate and can_happen(name, self._tabulator.flows.model)):
            return 0.0
        arrivals = self._tabulator.arrivals(total, scope)
        return np.minimum(ratio(np.full(arrivals.shape, _EPISODE), arrivals, 1.0), 1)

    def _imprecision(self, figures: Figures, found: Intervals, total: Sums) -> float:
        """Of the whole run, and of the periods with at least a quarter of the mean arrivals."""

        def counted(scope: Scope, widths: Floats) -> Floats:
            arrivals = self._tabulator.arrivals(total, scope)
            return np.where(arrivals >= arrivals[:-1].mean(axis=0) / 4, np.nan_to_num(widths), 0)

        throughput, response = counted("class", main_widths(figures, found))
        widths = [response[-1], throughput[-1], response[:-1] / _PERIOD_SLACK]
        for name in filter(is_share, figures["station"]):
            widths.append(
                counted("station", found.half_width("station", name)) / (_PERIOD_SLACK / 2)
            )
        return max(float(width.max()) for width in widths)


def _expected_events(timetable: Timetable) -> float:
    """A closed class is taken to go as fast as its bottleneck and its think time allow."""
    events = 0.0
    for flows, population, length in timetable.shifts:
        speed = np.where(flows.is_delay, np.inf, np.maximum(flows.top_speed, 1) * flows.replicas)
        pace = np.zeros(len(population))
        np.maximum.at(pace, flows.chain, flows.demand / speed[flows.station])
        cycle = np.maximum(flows.think_time + flows.by_chain(flows.demand), pace * population)
        rates = flows.arrival_rate + ratio(np.array(population), cycle, 0.0)
        events += 1 + length * float(rates @ (1 + flows.by_chain(flows.visits)))
    return events
