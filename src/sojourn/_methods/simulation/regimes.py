"""Running a model in its calm regime, and in its collapsed one if it has one."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sojourn import _progress
from sojourn._errors import NoSolutionError
from sojourn._methods.plan import Options, SecondRegime, Solution
from sojourn._methods.simulation import replication, surge, time_scales
from sojourn._methods.simulation.engine.state import Engine
from sojourn._methods.simulation.ensemble import Ensemble
from sojourn._methods.simulation.estimates import REPLICATIONS
from sojourn._methods.simulation.expected import Expected
from sojourn._methods.simulation.experiment import FEW_SECONDS, Budget, Ending, Experiment
from sojourn._methods.simulation.initial_state import InitialState
from sojourn._methods.simulation.layout import Layout
from sojourn._methods.simulation.sources import Sources
from sojourn._traffic.stability import DeadlockError, OverloadError

Describe = Callable[[Experiment, Ending], Solution]

_DIFFERENT = 0.05
"""The least change in a class's throughput or jobs that makes another regime. With constant times,
a flood may only move a queue from one station to another for good."""
_FINE = 0.01  # the precision by which a slow ebb is told from none, however little is asked


class _Collapse(NamedTuple):
    """A run that has settled far from the calm, or whose queues grow without end."""

    run: Experiment
    overload: OverloadError | None


class _LingersError(NoSolutionError):
    """A flood has not ebbed, although it is not shown that it never will."""


class _CrossedError(Exception):
    """Replications have gone over to the other regime."""


def simulate(layout: Layout, options: Options, executor: Executor, describe: Describe) -> Solution:
    """`describe` adds the notes on a run to its solution."""
    # This compiles here, where that can be announced and stopped.
    lone_job = replication.start(layout.engine, layout.starters()[:1], np.random.SeedSequence(0))
    replication.run(lone_job, 0)
    with _progress.task("Simulating", 1) as advance:
        return _Regimes(layout, options, executor, describe, advance).solution()


class _Regimes:
    def __init__(
        self,
        layout: Layout,
        options: Options,
        executor: Executor,
        describe: Describe,
        advance: _progress.Advance,
    ) -> None:
        self._options, self._describe = options, describe
        expected = Expected(layout.itinerary)
        initial, sources = InitialState(layout, expected), Sources(layout, expected)
        self._seed, engines = np.random.SeedSequence(options.seed), []
        for child in self._seed.spawn(REPLICATIONS):
            nodes, work = initial.jobs(child.spawn(1)[0])
            engines.append(replication.start(sources.engine, nodes, child, work))
        warm_up = time_scales.foreseen_warm_up(layout, expected, is_warm=initial.is_warm)
        ensemble = Ensemble(layout, sources, engines, executor)
        size = len(layout.engine.queues) + float((expected.serving + expected.waiting).sum())
        budget = Budget.of(options, size)
        self._main = Experiment(ensemble, warm_up, options.precision, budget, advance)

    def solution(self) -> Solution:
        main = self._main
        if not self._options.tests_surge:
            main.settle(main.budget.settled)
            return self._finish(main)
        # Replications that collapse one by one never settle, so the test cannot wait for that.
        main.settle(min(FEW_SECONDS, main.budget.settled))
        while True:
            calm, at_first = surge.Calm(main.snapshots), main.raw_solution()
            outcome = self._after_surge(calm, at_first)
            if isinstance(outcome, _Collapse):
                return self._both(calm, None if main.unsettled else at_first, outcome)
            if not (main.unsettled and main.settle_if_it_can()):
                break
        found = self._finish(main)
        if outcome is None or main.unsettled:
            return found
        if isinstance(outcome, DeadlockError | _LingersError):
            warning = f"After a surge, {outcome}."
            return replace(found, notes=(*found.notes, warning), warnings={"surge": warning})
        note = (
            f"The test for a second regime could not be run to its end: {outcome}. After a surge, "
            "the system might stay far worse than these figures."
        )
        return replace(found, notes=(*found.notes, note))

    def _finish(self, run: Experiment) -> Solution:
        assert self._options.stopping_rule
        return self._describe(run, run.refine(self._options.stopping_rule()))

    def _both(self, calm: surge.Calm, at_first: Solution | None, collapse: _Collapse) -> Solution:
        """The calm regime is the answer, unless one of its replications collapses by itself."""
        main, (run, overload) = self._main, collapse
        halfway = max(calm.reach, float(np.median(calm.excess(run.snapshots[-1]))) / 2)

        def watch() -> None:
            if (calm.excess(np.array(main.snapshots[-2:])) > halfway).all(axis=0).any():
                raise _CrossedError

        main.watch = watch
        try:
            watch()
            found = self._finish(main)
        except _CrossedError:
            if overload:
                message = f"{overload}\n  It starts calm, but collapses by itself."
                raise OverloadError(message) from None
            run.budget = main.budget
            before = SecondRegime(at_first, "before collapse")
            return replace(self._finish(run), second_regime=before)
        if overload:
            return replace(found, second_regime=SecondRegime(run.raw_solution(), "overloaded"))
        return replace(found, second_regime=SecondRegime(self._finish(run), "after surge"))

    def _after_surge(self, calm: surge.Calm, usual: Solution) -> _Collapse | NoSolutionError | None:
        """None if it comes back, or the error that ended the test."""
        try:
            stuck = surge.stuck_state(self._main.ensemble, calm, usual)
            return self._going_on_from(stuck, calm, usual) if stuck else None
        except NoSolutionError as error:
            return error

    def _going_on_from(self, stuck: Engine, calm: surge.Calm, usual: Solution) -> _Collapse | None:
        """One replication may be slow to come back by chance, so many go on from where it is."""
        main, most = self._main.ensemble, min(FEW_SECONDS, self._main.budget.most)
        engines = [replication.branched(stuck, child) for child in self._seed.spawn(REPLICATIONS)]
        ensemble = Ensemble(main.layout, main.sources, engines, main.executor)
        precision, budget = min(self._options.precision, _FINE), Budget(most // 4, most)
        run = Experiment(ensemble, self._main.warm_up, precision, budget, _progress.ignore)
        came_back = np.zeros(REPLICATIONS, dtype=bool)

        def watch() -> None:
            came_back[calm.excess(run.snapshots[-1]) <= calm.reach] = True
            if came_back.mean() > 0.5:
                raise _CrossedError

        run.watch = watch
        try:
            run.settle(most)
        except _CrossedError:
            return None
        except OverloadError as error:
            return _Collapse(run, error)
        if run.unsettled:
            raise _LingersError(f"it had neither come back nor settled after {run.events:,} events")
        run.watch = lambda: None
        both = [
            (each.throughput, each.whole_jobs(main.flows).jobs)
            for each in (usual, run.raw_solution())
        ]
        return (
            None if np.allclose(both[0], both[1], rtol=_DIFFERENT, atol=0) else _Collapse(run, None)
        )
