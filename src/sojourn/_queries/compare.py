"""Every method that applies, side by side."""

import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

from sojourn._errors import NoSolutionError
from sojourn._methods.plan import DeclinedError
from sojourn._methods.registry import distinct_methods
from sojourn._model.figures import Scope, keys_of
from sojourn._model.network import Network, model_of
from sojourn._page.delimited import Record
from sojourn._page.numbers import Units, amount, percent
from sojourn._page.parts import Block, Cell, Page, Table
from sojourn._page.shown import Shown
from sojourn._result.result import Result
from sojourn._solve import Request
from sojourn._traffic.stability import stable_flows

MOST_SECONDS = 20  # for each method, since a user waits for them all
_MOST_ROWS = 12  # about half a screen
_BEST_FIRST = ("exact", "simulated", "approximate")
_SHOWN: dict[Scope, tuple[str, ...]] = {
    "class": ("throughput", "response_time"),
    "station": ("utilization", "jobs"),
}


@dataclass(frozen=True, repr=False)
class Comparison(Shown):
    """Each by the name of its method."""

    results: Mapping[str, Result]
    """The most trustworthy first."""
    seconds: Mapping[str, float]
    declined: Mapping[str, str]
    """Why the others gave no answer."""

    def to_dict(self) -> dict[str, Any]:
        results = {name: result.to_dict() for name, result in self.results.items()}
        return {"results": results, "seconds": dict(self.seconds), "declined": dict(self.declined)}

    def _records(self) -> list[Record]:
        return [
            {"method": name, **row}
            for name, result in self.results.items()
            for row in result._records()
        ]

    def _page(self) -> Page:
        (best, reference), *others = self.results.items()
        rows = [
            [name, result.accuracy, Units("s").time(self.seconds[name])]
            for name, result in self.results.items()
        ]
        blocks: list[Block] = [
            Table(["Method", "Accuracy", "Took"], rows, names=2),
            Table(
                ["Figure", best, *(name for name, _ in others)],
                list(self._differences()),
                "Each other method shows its difference from the first.",
            ),
        ]
        blocks += [
            f"{name} declined: {' '.join(reason.split())}" for name, reason in self.declined.items()
        ]
        notes = dict.fromkeys(note for result in self.results.values() for note in result.notes)
        return Page(reference.name, blocks, list(notes))

    def _differences(self) -> Iterator[list[Cell]]:
        reference, *others = self.results.values()
        units = Units(reference.time_unit)
        writers: dict[str, Callable[[float], str]] = {
            "throughput": units.rate,
            "response_time": units.time,
            "utilization": percent,
            "jobs": amount,
        }
        for scope, figures in _SHOWN.items():
            names = list(reference.classes if scope == "class" else reference.stations)
            for row, name in enumerate(names[:_MOST_ROWS]):
                for figure in figures:
                    if value := reference._row(scope, row)[figure]:
                        path = ".".join((*keys_of(scope, (name,)), figure))
                        found = (
                            (o._row(scope, row)[figure], o.intervals.get(path)) for o in others
                        )
                        cells = [_difference(each, value, interval) for each, interval in found]
                        yield [f"{name}.{figure}", writers[figure](value), *cells]


def _difference(value: float | None, reference: float, interval: tuple[float, float] | None) -> str:
    if value is None:
        return "-"
    change = value / reference - 1
    text = "same" if abs(change) < 1e-9 else f"{change:+.2%}"
    return f"{text} ±{(interval[1] - interval[0]) / 2 / reference:.2%}" if interval else text


def compare(
    network: Network,
    *,
    seed: int | None = None,
    precision: float | str | None = None,
    executor: Executor | None = None,
) -> Comparison:
    """Solve by every method that applies, except those estimated to need more than 20 seconds."""
    request = Request.read("auto", None, seed, precision, executor)
    flows = stable_flows(model_of(network))
    results, seconds, declined = {}, {}, {}
    for name in distinct_methods(flows):
        began, one = time.perf_counter(), replace(request, method=name)
        try:
            plan = one.plan(flows)
            if plan.seconds > MOST_SECONDS:
                raise DeclinedError(
                    f"it would take about {plan.seconds:,.0f} s; --method {name} runs it all the same"
                )
            results[name] = one.carry_out(flows, plan)
            seconds[name] = time.perf_counter() - began
        except DeclinedError as error:
            declined[name] = str(error)
    if not results:
        raise NoSolutionError(
            "\n".join(["no method applies.", *(f"{name}: {why}" for name, why in declined.items())])
        )
    ranked = sorted(results.items(), key=lambda pair: _BEST_FIRST.index(pair[1].accuracy))
    return Comparison(dict(ranked), seconds, declined)
