"""What the page shows first: the targets and a few large figures."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from sojourn._model.figures import Scope, dimension, keys_of
from sojourn._model.records import Model
from sojourn._page.html import escape
from sojourn._page.numbers import percent
from sojourn._page.parts import Block, Table
from sojourn._report import markup
from sojourn._report.findings import without_flags
from sojourn._result import causes
from sojourn._result.result import Result
from sojourn._result.summary import verdict
from sojourn._result.targets import Target, in_words, tally, writer
from sojourn._serve.tags import attributes, tag

_MOST_CLASSES, _MOST_TARGETS, _MOST_STATIONS = 2, 24, 3
_ROUGH = "Rough: from a short simulation."
_COLUMNS = {
    "Utilization": "utilization",
    "Throughput": "throughput",
    "Jobs": "jobs",
    "Response": "response_time",
    "Waiting": "waiting_time",
}
_SCOPES: dict[str, Scope] = {"Class": "class", "Station": "station"}


class Figure(NamedTuple):
    label: str
    value: float
    written: str
    unit: str = ""
    """The model's time unit, if the value depends on it."""


class Scenario(NamedTuple):
    """What is kept of an answer, to compare it with another."""

    accuracy: str
    cost: float | None
    figures: Mapping[str, Figure] = {}
    """By path."""
    verdicts: Mapping[str, str] = {}


def cost(model: Model) -> float | None:
    prices = [each.stock.total * each.stock.price for each in model.stations if each.stock.price]
    return math.fsum(prices) if prices else None


class Headline:
    """A figure has its path and value on one element of the page, the first that shows it."""

    def __init__(self, result: Result, *, is_rough: bool) -> None:
        self._result, self._is_rough, self._marked = result, is_rough, set[str]()
        self._targets = "".join(map(self._target, result._targets[:_MOST_TARGETS]))
        self._tiles = "".join(self._tile(*each) for each in self._chosen(_MOST_CLASSES))

    def html(self) -> str:
        result, price = self._result, cost(self._result._flows.model)
        lead = [tally(result._targets, result)] if result._targets else []
        lead.append(causes.in_words(result._sheets) or "")
        trust = _ROUGH if self._is_rough else verdict(result.method, result.accuracy)
        warnings = [] if self._is_rough else map(without_flags, result._warnings.values())
        tiles = self._tiles + ("" if price is None else _tile("Cost", f"{price:,.10g}"))
        return tag(
            "div",
            tag(
                "div",
                tag("p", escape(" ".join(lead).strip() or "No class has any jobs.")),
                tag("span", escape(trust.rstrip(".")), class_="badge"),
                class_="lead",
            ),
            *(tag("p", escape(warning), class_="warning") for warning in warnings),
            self._targets and tag("ul", self._targets, class_="targets"),
            tag("div", tiles, class_="tiles"),
            class_="is-rough" if self._is_rough else None,
            data_accuracy="rough" if self._is_rough else result.accuracy,
        )

    def tables(self) -> str:
        return "".join(map(self._table, self._result._page(targets=()).blocks[1:]))

    def scenario(self) -> Scenario:
        result = self._result
        places = [(each.scope, each.row, each.figure) for each in result._targets[:_MOST_TARGETS]]
        places += self._chosen(_MOST_TARGETS)
        places += [("station", k, "utilization") for k in range(len(result.stations))]
        figures = {self._path(*each): found for each in places if (found := self._figure(*each))}
        verdicts = {each.text: in_words(each, result) for each in result._targets[:_MOST_TARGETS]}
        accuracy = "rough" if self._is_rough else result.accuracy
        return Scenario(accuracy, cost(result._flows.model), figures, verdicts)

    def _chosen(self, most_classes: int) -> Iterator[tuple[Scope, int, str]]:
        result = self._result
        for c in range(min(len(result.classes), most_classes)):
            yield from (("class", c, name) for name in ("response_time", "throughput"))
        if result._row("system", 0).get("failure_probability"):
            yield "system", 0, "failure_probability"
        stations = result._flows.model.stations
        timed = [k for k, each in enumerate(stations) if each.wait_target is not None]
        yield from (("station", k, "service_level") for k in timed[:_MOST_STATIONS])
        if (k := causes.root_cause(result._sheets)) is not None:
            yield "station", k, "utilization"

    def _path(self, scope: Scope, row: int, name: str) -> str:
        return ".".join((*keys_of(scope, self._result._sheets.labels[scope][row]), name))

    def _figure(self, scope: Scope, row: int, name: str) -> Figure | None:
        result, kind = self._result, dimension(name)
        if (value := result._row(scope, row).get(name)) is None:
            return None
        write = percent if name == "utilization" else writer(name, result.time_unit)
        written = result._with_error(scope, row, name, write)
        label = " ".join((*result._sheets.labels[scope][row], name.replace("_", " ")))
        return Figure(label, value, written, result.time_unit * (kind in ("time", "rate")))

    def _mark(self, scope: Scope, row: int, name: str) -> dict[str, object]:
        path, value = self._path(scope, row, name), self._result._row(scope, row).get(name)
        if path in self._marked or value is None:
            return {}
        self._marked.add(path)
        return {"data_figure": path, "data_value": repr(float(value))}

    def _target(self, target: Target) -> str:
        place, result = (target.scope, target.row, target.figure), self._result
        found = self._figure(*place)
        return tag(
            "li",
            tag("span", escape(target.text), class_="label"),
            _large(found.written if found else target.found(result), **self._mark(*place)),
            tag("span", in_words(target, result), class_="verdict"),
            class_={True: "met", False: "missed", None: "open"}[target.verdict(result)],
        )

    def _tile(self, scope: Scope, row: int, name: str) -> str:
        found, mark = self._figure(scope, row, name), self._mark(scope, row, name)
        return _tile(found.label, found.written, **mark) if found and mark else ""

    def _table(self, block: Block) -> str:
        if not isinstance(block, Table) or not (scope := _SCOPES.get(block.headings[0])):
            return markup.block(block)
        rows, marks = self._result._sheets.members[scope, ()], {}
        for r, cells in enumerate(block.rows):
            place = (scope, rows[str(cells[0])]) if cells[0] in rows else ("system", 0)
            for c, heading in enumerate(block.headings):
                marks[r, c] = attributes(**self._mark(*place, _COLUMNS.get(heading, "")))
        return markup.block(block, marks)


def _large(written: str, **mark: object) -> str:
    """Its error, if it has one, is set smaller."""
    cut = min((i for sign in (" ±", " (") if (i := written.find(sign)) > 0), default=len(written))
    error = written[cut:] and tag("small", escape(written[cut:]))
    return tag("strong", escape(written[:cut]), error, **mark)


def _tile(label: str, written: str, **mark: object) -> str:
    return tag("div", tag("span", escape(label), class_="label"), _large(written, **mark))
