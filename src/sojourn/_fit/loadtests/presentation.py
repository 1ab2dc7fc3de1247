"""A fitted load test in tables, sentences and JSON."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from sojourn._arrays import Floats
from sojourn._fit.draft import SECONDS, Check, Draft
from sojourn._fit.loadtests.estimate import CONFIDENCE, Interval, Shape, Site
from sojourn._fit.loadtests.findings import users
from sojourn._fit.loadtests.levels import Levels
from sojourn._page.numbers import UNDEFINED, amount, percent
from sojourn._page.parts import Table

USERS = "users"
"""The model's one class."""

_WELL_MEASURED = 1000  # requests; a level with fewer is too noisy to judge the model by
_WRITERS: dict[str, Callable[[float], str]] = {
    "ceiling": SECONDS.rate,
    "knee": lambda count: f"{amount(count)} users",
    "servers": lambda count: f"{count:,.0f}",
    "contention": lambda share: f"{100 * share:.3g}%",
    "coherency": lambda share: f"{100 * share:.3g}%",
    "think_time": SECONDS.time,
    "demand": SECONDS.time,
    "delay": SECONDS.time,
}


def add(
    draft: Draft, tested: Levels, served: Levels, system: Site, ranges: dict[str, Interval]
) -> None:
    """`served` has the levels at which few requests failed."""
    if "knee" in ranges:
        bare = {
            part: Interval(float(getattr(system, part)), math.nan, math.nan) for part in _WRITERS
        }
        if system.shape is Shape.SHARP:
            del bare["contention"], bare["coherency"]
        else:
            bare["servers"] = Interval(_finite(float(system.room)) or math.nan, math.nan, math.nan)
        ranges = bare | ranges
    _observe(draft, served, system)
    draft.tables += [_levels_table(tested, system), _estimates_table(ranges)]
    draft.conclusions += [
        f"The {part} is {_in_words(part, ranges[part])}."
        for part in ("ceiling", "knee")
        if part in ranges
    ]
    columns = {"users": tested.users, "failed": tested.failed}
    for figure, predicted in _predicted(tested, system).items():
        columns |= {figure: getattr(tested, figure), f"predicted_{figure}": predicted}
    draft.extras |= {
        "estimates": {
            part: {key: _finite(value) for key, value in each._asdict().items()}
            for part, each in ranges.items()
        },
        "levels": [
            {key: _finite(values[i]) for key, values in columns.items()} for i in range(len(tested))
        ],
    }


def held_out(levels: Levels, lighter: Levels, system: Site) -> Check:
    """How a system that was fitted to the `lighter` levels predicts the highest of all."""
    figure = "response_time" if levels.has_response_time else "throughput"
    return Check(
        f"up to {users(lighter.users[-1])}",
        figure,
        f"at {users(levels.users[-1])}",
        float(getattr(levels, figure)[-1]),
        float(_predicted(levels, system)[figure][-1]),
    )


def _predicted(levels: Levels, system: Site) -> dict[str, Floats]:
    cycle = np.full(len(levels), system.delay + system.think_time)
    if system.demand:
        cycle = system.cycle_time(levels.users)
    return {"throughput": levels.users / cycle, "response_time": cycle - system.think_time}


def _observe(draft: Draft, levels: Levels, system: Site) -> None:
    """The highest load, which the model has, and the worst error at any other that is well measured."""
    others = []
    for figure, predicted in _predicted(levels, system).items():
        seen = getattr(levels, figure)
        if np.isfinite(seen[-1]):
            draft.observed["classes", USERS, figure] = float(seen[-1])
            for i in np.flatnonzero((seen[:-1] != 0) & ~(levels.requests[:-1] < _WELL_MEASURED)):
                error = abs(predicted[i] / seen[i] - 1)
                others.append((error, users(levels.users[i]), figure, seen[i], predicted[i]))
    if others:
        _, load, figure, observed, found = max(others)
        draft.observed["levels", load, figure] = float(observed)
        draft.predicted["levels", load, figure] = float(found)
    draft.judged = list(draft.observed)


def _levels_table(levels: Levels, system: Site) -> Table:
    predicted = _predicted(levels, system)
    rate = partial(SECONDS.rate, beside=float(predicted["throughput"][-1]))
    columns: list[tuple[str, Callable[[float], str], Floats]] = [
        ("Users", lambda count: f"{count:,.1f}".removesuffix(".0"), levels.users),
        ("Throughput", rate, levels.throughput),
        ("Predicted", rate, predicted["throughput"]),
        ("Response time", SECONDS.time, levels.response_time),
        ("Predicted", SECONDS.time, predicted["response_time"]),
    ]
    if levels.failed.any():
        columns.append(("Failed", percent, levels.failed))
    rows = [[_cell(write, values[i]) for _, write, values in columns] for i in range(len(levels))]
    return Table([title for title, _, _ in columns], rows, names=0)


def _estimates_table(ranges: dict[str, Interval]) -> Table:
    rows = [
        [part.replace("_", " "), _cell(write, each.value), _interval(part, each)]
        for part, write in _WRITERS.items()
        if (each := ranges.get(part)) and not np.isnan(each).all()
    ]
    return Table(["Parameter", "Estimate", f"{CONFIDENCE:.0%} interval"], rows)


def _cell(write: Callable[[float], str], value: float) -> str:
    return write(value) if math.isfinite(value) else UNDEFINED


def _interval(part: str, each: Interval) -> str:
    if math.isnan(each.low):
        return UNDEFINED
    write = _WRITERS[part]
    if math.isinf(each.high):
        return f"at least {write(each.low)}"
    if math.isnan(each.value):
        return f"at most {write(each.high)}"
    low, high = write(each.low), write(each.high)
    return high if low == high else f"{low.removesuffix(' users')} to {high}"


def _in_words(part: str, each: Interval) -> str:
    if math.isnan(each.value):
        return _interval(part, each)
    return f"{_WRITERS[part](each.value)} ({_interval(part, each)}, at {CONFIDENCE:.0%} confidence)"


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
