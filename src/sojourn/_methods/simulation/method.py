"""Solving a network by simulation."""

from dataclasses import replace
from functools import partial

from sojourn._methods.plan import (
    DeclinedError,
    Method,
    Options,
    Plan,
    Solution,
    WantedTimes,
    Warnings,
)
from sojourn._methods.simulation import deadlock, regimes
from sojourn._methods.simulation.estimates import REPLICATIONS
from sojourn._methods.simulation.experiment import Ending, Experiment
from sojourn._methods.simulation.layout import FEATURES, Layout
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._words import listed, shown
from sojourn._workers import one_blas_thread, workers

MOST_CLOSED_JOBS = 500_000
_TYPICAL_SECONDS = 3.0


def check_closed_jobs(count: int) -> None:
    if count > MOST_CLOSED_JOBS:
        raise DeclinedError(f"simulation takes at most {MOST_CLOSED_JOBS:,} closed jobs")


def lay_out(flows: Flows, *, wants_times: WantedTimes) -> Layout:
    """Raises DeclinedError if it cannot be simulated."""
    METHOD.check(flows.model)
    itinerary = flows.once(Itinerary)
    if not itinerary.nodes:
        raise DeclinedError("no class has any jobs, so there is nothing to simulate")
    check_closed_jobs(int(flows.population.sum()))
    if reason := itinerary.starving():
        raise DeclinedError(reason)
    return Layout(itinerary, wants_times=wants_times)


def _plan(flows: Flows, options: Options) -> Plan:
    layout = lay_out(flows, wants_times=options.wants_times)
    return Plan(METHOD.name, _TYPICAL_SECONDS, partial(_simulate, layout, options))


METHOD = Method("simulation", "simulation", FEATURES, _plan)


def _simulate(layout: Layout, options: Options) -> Solution:
    with workers(options.executor) as executor, one_blas_thread():
        return regimes.simulate(layout, options, executor, partial(_with_notes, options))


def _with_notes(options: Options, run: Experiment, ending: Ending) -> Solution:
    itinerary, verdict = run.ensemble.layout.itinerary, ending.verdict
    notes = [
        f"Simulated with seed {options.seed}: {REPLICATIONS} replications of {run.ensemble.events:,} "
        f"events, the first {run.dropped():.0%} dropped as warm-up. Intervals are 95%."
    ]
    warnings: Warnings = {}
    if run.unsettled:
        notes.append(
            f"The run was given up after {run.events:,} events, before the simulation settled: "
            f"{run.unsettled}. The figures may be far from the steady state, whatever their intervals say."
        )
        warnings = {"unsettled": notes[-1]}
    if verdict.growth > 1 and run.events >= run.budget.most:
        notes.append(f"The budget of {run.budget.most:,} events ran out: {verdict.unmet}.")
    elif verdict.growth > 1 and not run.unsettled:
        notes.append(
            f"It stopped after a few seconds' work: {verdict.unmet}; give --precision to run on."
        )
    if circle := deadlock.pools_in_a_circle(itinerary):
        names = listed(shown(itinerary.flows.model.stations[k].name) for k in circle)
        notes.append(
            f"Calls from {names} can come back to the same servers. They deadlock if those are ever "
            "all kept at once, which did not happen in this run."
        )
    notes += [*verdict.notes, *itinerary.notes(), *itinerary.order_notes()]
    assert ending.solution.sampled
    sampled = ending.solution.sampled._replace(unsettled=run.unsettled)
    return replace(ending.solution, notes=tuple(notes), warnings=warnings, sampled=sampled)
