"""From a load test's levels to a closed model: users who think, a bottleneck, and a delay.

The thresholds are Sojourn's own.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sojourn._arrays import Floats
from sojourn._errors import ModelError
from sojourn._fit.draft import SECONDS, Draft, as_time, rounded
from sojourn._fit.loadtests import findings, presentation, shapes
from sojourn._fit.loadtests.estimate import (
    CurveFit,
    Interval,
    Shape,
    Site,
    measured_think_time,
    noise,
)
from sojourn._fit.loadtests.levels import Levels
from sojourn._fit.loadtests.presentation import USERS
from sojourn._model.schema.nested_keys import MOST_SERVERS
from sojourn._words import counted

BOTTLENECK, DELAY = "bottleneck", "elsewhere"

_SHAPES = {
    Shape.SHARP: "a sharp knee",
    Shape.GRADUAL: "a gradual slowdown",
    Shape.CAPPED: "a gradual slowdown, up to a limit on the jobs served together",
    Shape.FALLING: "a peak and a fall",
}
_UNSEEN = 4  # a knee that may be so many times below the lightest load has no estimate
_NO_DELAY = 0.002  # of the demand
_ONE_LOAD = 1.15  # the most users over the fewest
_RISE, _FEWEST_FOR_THINK = 2, 4  # what response times alone need to show a think time


def from_levels(
    name: str,
    tested: Levels,
    given_think_time: float | None,
    servers: Mapping[str, object],
    notes: list[str],
) -> Draft:
    fewest, most = (findings.users(count) for count in tested.users[[0, -1]])
    loads = f"{counted(len(tested), 'load')}, from {round(tested.users[0]):,} to {most}"
    draft = Draft(f"a load test at {most if fewest == most else loads}", {BOTTLENECK: {}})
    draft.set_servers(servers)
    count = draft.stations[BOTTLENECK].get("servers")
    levels = findings.without_failures(tested, notes)
    think = _think_time(name, levels, given_think_time, notes)
    if levels.users[-1] < _ONE_LOAD * levels.users[0]:
        system, ranges = _one_load(levels, think)
        notes.append(
            "Warning: one load cannot tell service from queueing, or show the knee. The model is a "
            "plain delay, right at that load only; test at several."
        )
        draft.stations, draft.comments = {}, {}
    else:
        choice = shapes.choose(
            levels,
            lambda some, shape: CurveFit(some, shape, think and think.value, count),
            notes,
            has_servers=bool(count),
        )
        system, ranges = _with_ranges(choice.fit, think, count)
        _write_bottleneck(draft, system, ranges["ceiling"], choice.fit)
        ranges = _for_any_shape(ranges, choice)
        notes += findings.on_reach(choice.fit.levels, tested, ranges)
        if choice.trial:
            lighter = replace(choice.trial.system(), think_time=system.think_time)
            draft.check = presentation.held_out(levels, choice.trial.levels, lighter)
        draft.extras["shape"] = (
            "gradual" if system.shape is Shape.CAPPED else system.shape.name.lower()
        )
        doubt = choice.rival and f"; the intervals allow for {_SHAPES[choice.rival.shape]} too"
        draft.conclusions.append(f"The model has {_SHAPES[system.shape]}{doubt or ''}.")
    _write_users(draft, system, levels)
    presentation.add(draft, tested, levels, system, ranges)
    draft.notes = [note for note in notes if not note.startswith("Warning")]
    draft.conclusions += [note for note in notes if note.startswith("Warning")]
    return draft


def _think_time(
    name: str, levels: Levels, given: float | None, notes: list[str]
) -> Interval | None:
    """None if it is to be fitted with the rest."""
    if levels.has_throughput and levels.has_response_time:
        measured = measured_think_time(levels)
        notes += findings.on_think_time(levels, measured, given)
        return measured if given is None else Interval(given, given, given)
    if given is not None:
        if given > _ONE_LOAD * (cycle := (levels.users / levels.throughput).min()):
            raise ModelError(
                f"{name}: a think time of {SECONDS.time(given)} is too long, since users came "
                f"back every {SECONDS.time(cycle)}"
            )
        return Interval(given, given, given)
    lightest, heaviest = levels.response_time[[0, -1]]
    if levels.has_throughput:
        notes.append(
            "Throughput alone cannot tell thinking from responding, so the response time includes "
            "any think time. Give --think-time to take it out; the knee and the ceiling stay."
        )
    elif len(levels) >= _FEWEST_FOR_THINK and heaviest > _RISE * lightest:
        notes.append(
            "The think time is fitted to response times alone; --think-time would be surer."
        )
        return None
    else:
        notes.append(
            "Warning: these response times do not show the think time, so it is taken as 0. "
            "Throughput and the ceiling depend on it; give --think-time."
        )
    return Interval(0, 0, 0)


def _one_load(levels: Levels, think: Interval | None) -> tuple[Site, dict[str, Interval]]:
    think = think or Interval(0, 0, 0)
    users, response_time = levels.users[-1], levels.response_time[-1]
    if not levels.has_response_time:
        response_time = max(users / levels.throughput[-1] - think.value, 1e-9)
    rate = levels.throughput[-1] if levels.has_throughput else users / (response_time + think.value)
    system = Site(*np.array([math.inf, 1, response_time, think.value, 0, 1]))
    return system, {"ceiling": Interval(math.nan, float(rate), math.inf), "think_time": think}


def _with_ranges(
    estimate: CurveFit, think: Interval | None, servers: int | None
) -> tuple[Site, dict[str, Interval]]:
    """If the test sets the ceiling no upper limit, the system has the lowest that it allows."""
    if estimate.shape is Shape.FALLING:
        return estimate.system(), _at_the_peak(estimate) | {
            "think_time": think or Interval(0, 0, 0)
        }
    low, high = estimate.interval(lambda each: each.ceiling)
    if math.isinf(high):
        low = float(np.fmax(low, estimate.levels.throughput[-1]))
        system, ceiling = estimate.system(low), Interval(math.nan, low, high)
    else:
        system = estimate.system()
        ceiling = _around(system.ceiling, low, high)
    knee = _knee(estimate, system, ceiling, think)
    ranges = {"ceiling": ceiling, "knee": knee}
    if knee.value <= estimate.levels.users[-1] and not servers and system.shape is Shape.SHARP:
        counts = _around(system.servers, *estimate.interval(lambda each: each.servers))
        ranges["servers"] = Interval(*np.round(counts).tolist())
    if think is None:  # shifted, since intervals are found in logs and it may be 0
        shift = float(system.demand)
        low, high = estimate.interval(lambda each: each.think_time + shift)
        think = _around(system.think_time, max(low - shift, 0), high - shift)
    delay = system.delay * (system.delay > _NO_DELAY * system.demand)
    system = replace(system, delay=delay, think_time=np.array(think.value))
    return system, ranges | {"think_time": think}


def _at_the_peak(estimate: CurveFit) -> dict[str, Interval]:
    """Between the curve's highest throughput and the highest seen, widened by the scatter."""
    system, levels = estimate.best, estimate.levels
    users = np.geomspace(levels.users[0], levels.users[-1], 200).round()
    peak, seen = float((users / system.cycle_time(users)).max()), float(levels.throughput.max())
    margin = 1 + estimate.reach * estimate.scatter * float(noise(levels).mean())
    rates = np.array([peak, min(peak, seen) / margin, max(peak, seen) * margin])
    cycle = system.demand + system.think_time
    return {"ceiling": Interval(*rates.tolist()), "knee": Interval(*(rates * cycle).tolist())}


def _for_any_shape(ranges: dict[str, Interval], choice: shapes.Choice) -> dict[str, Interval]:
    """Widened to cover the rival shape, and a hard limit just past a test that was still rising."""
    fit, rival = choice.fit, choice.rival
    top = fit.levels.users[-1:]
    reached = float(np.fmin(top / fit.best.cycle_time(top), fit.levels.throughput[-1])[0])
    reached /= 1 + 2 * float(noise(fit.levels)[-1])
    rates = (
        [max(rate, reached) for rate in rival.interval(lambda each: each.ceiling)] if rival else []
    )
    if fit.shape is Shape.GRADUAL or (rival and not shapes.has_levelled_off(fit)):
        rates.append(reached)
    if not rates:
        return ranges
    cycles = [float(each.best.knee / each.best.ceiling) for each in (fit, rival) if each]
    limits = {"ceiling": rates, "knee": [rate * cycle for rate in rates for cycle in cycles]}
    return ranges | {
        part: Interval(
            ranges[part].value, min(ranges[part].low, *ends), max(ranges[part].high, *ends)
        )
        for part, ends in limits.items()
    }


def _knee(estimate: CurveFit, system: Site, ceiling: Interval, think: Interval | None) -> Interval:
    value, low, high = _around(system.knee, *estimate.interval(lambda each: each.knee))
    is_unseen = _UNSEEN * low < min(high, estimate.levels.users[0])
    if math.isinf(ceiling.high):
        value, high, is_unseen = low, math.inf, True
    if think:  # measured apart, so its error adds
        rate = float(system.ceiling)
        low = max(value - math.hypot(value - low, rate * (think.value - think.low)), 1)
        high = value + math.hypot(high - value, rate * (think.high - think.value))
    return Interval(math.nan if is_unseen else value, low, high)


def _around(value: Floats, low: float, high: float) -> Interval:
    """Rounding the servers may have moved a value just past its limits."""
    return Interval(float(value), min(low, float(value)), max(high, float(value)))


def _write_bottleneck(draft: Draft, system: Site, ceiling: Interval, estimate: CurveFit) -> None:
    reach = estimate.reach
    place, demand = ("stations", BOTTLENECK, "service"), float(system.demand)
    keys: dict[str, object] = {"servers": round(float(system.servers))}
    error = demand * math.log(ceiling.high / ceiling.low) / (2 * reach)
    remark = "with these servers"
    if system.shape is not Shape.SHARP:
        law = {"contention": system.contention, "coherency": system.coherency}
        keys = {"servers": int(system.room)} if system.room <= MOST_SERVERS else {}
        keys["speed"] = {key: rounded(float(np.clip(value, 0, 1))) for key, value in law.items()}
        draft.comments["stations", BOTTLENECK, "speed"] = "Gunther's law: each job slows the others"
        low, high = estimate.interval(lambda each: each.demand)
        error, remark = (high - low) / (2 * reach), "for one job alone"
    draft.stations[BOTTLENECK] = keys | {"service": as_time(demand)}
    unknown = "not determined: the slowest that the test allows"
    draft.set_error(place, error, remark if math.isfinite(error) else unknown)


def _write_users(draft: Draft, system: Site, levels: Levels) -> None:
    if system.delay:
        draft.stations[DELAY] = {"discipline": "delay", "service": as_time(float(system.delay))}
        draft.comments["stations", DELAY, "service"] = (
            "the rest of a response, where nothing queues"
        )
    draft.classes[USERS] = {
        "population": round(levels.users[-1]),
        "think_time": as_time(float(system.think_time)),
        "route": list(draft.stations),
    }
    draft.comments["classes", USERS, "population"] = "the highest load that was served"
