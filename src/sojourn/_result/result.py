"""The public face of an answer."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from sojourn._methods.plan import Accuracy, Warnings
from sojourn._model.figures import Scope, keys_of
from sojourn._page.delimited import Record, as_frame
from sojourn._page.parts import Block, Page
from sojourn._page.shown import Shown
from sojourn._result import causes
from sojourn._result.figures import Columns
from sojourn._result.sheets import Sheets
from sojourn._result.summary import headline, tables, with_error
from sojourn._result.targets import Target, own_targets, tally, targets_table
from sojourn._traffic.flows import Flows

if TYPE_CHECKING:
    import pandas as pd

RESULT_FORMAT = 1

_SomeRow = TypeVar("_SomeRow", bound="_Row")


class _Row:
    """Figures as attributes, or by name in brackets. One that is undefined is None."""

    __slots__ = ("_row", "_sheets")
    _scope: ClassVar[Scope]

    def __init__(self, sheets: Sheets, row: int) -> None:
        self._sheets, self._row = sheets, row

    def _figures(self) -> dict[str, float | None]:
        return self._sheets.row(self._scope, self._row)

    def _members(self, kind: type[_SomeRow]) -> Mapping[str, _SomeRow]:
        return _rows(self._sheets, kind, self._sheets.labels[self._scope][self._row])

    def __getitem__(self, name: str) -> float | None:
        return self._figures()[name]

    def __getattr__(self, name: str) -> float | None:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in (figures := self._figures()):
            raise AttributeError(f"there is no figure {name!r} here, only {', '.join(figures)}")
        return figures[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._figures()]

    def __eq__(self, other: object) -> bool:
        return self._figures() == other._figures() if isinstance(other, _Row) else NotImplemented

    __hash__ = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        figures = (
            f"{name}={value if value is None else f'{value:.6g}'}"
            for name, value in self._figures().items()
        )
        return f"<{', '.join(figures)}>"


def _rows(
    sheets: Sheets, kind: type[_SomeRow], under: tuple[str, ...] = ()
) -> Mapping[str, _SomeRow]:
    members = sheets.members.get((kind._scope, under), {})
    return MappingProxyType({name: kind(sheets, row) for name, row in members.items()})


class _Flow(_Row):
    __slots__ = ()
    throughput: float
    jobs: float
    response_time: float | None


class SystemFigures(_Flow):
    """All classes together."""

    __slots__ = ()
    _scope = "system"

    @property
    def bottleneck(self) -> str | None:
        """The station that does the highest share of what it can; the first of them in a tie."""
        return self._name(causes.bottleneck(self._sheets))

    @property
    def root_cause(self) -> str | None:
        """The station to enlarge: the bottleneck, or the one whose calls or blocking hold that up."""
        return self._name(causes.root_cause(self._sheets))

    def _name(self, k: int | None) -> str | None:
        return None if k is None else self._sheets.flows.model.stations[k].name


class TimeSpent(_Row):
    """What one job or cycle of a class does at one station."""

    __slots__ = ()
    _scope = "class-station"
    visits: float
    residence_time: float | None


class ClassFigures(_Flow):
    """The jobs that start in one class, through any switches."""

    __slots__ = ()
    _scope = "class"

    @property
    def stations(self) -> Mapping[str, TimeSpent]:
        return self._members(TimeSpent)


class VisitorFigures(_Flow):
    """One class at one station. The response time is per visit."""

    __slots__ = ()
    _scope = "station-class"
    utilization: float | None


class StationFigures(_Flow):
    """One station. Times are per visit."""

    __slots__ = ()
    _scope = "station"
    utilization: float | None
    waiting_time: float | None

    @property
    def classes(self) -> Mapping[str, VisitorFigures]:
        return self._members(VisitorFigures)


@dataclass(frozen=True, eq=False, repr=False)
class Result(Shown):
    """The answer for one network. Times and rates are in `time_unit`."""

    name: str | None
    time_unit: str
    method: str
    accuracy: Accuracy
    """The weakest of the figures: exact, approximate or simulated."""
    notes: tuple[str, ...]
    """Why the answer is not exact, and what was assumed."""
    _sheets: Sheets = field(repr=False)
    after_surge: "Result | None" = field(default=None, kw_only=True)
    """The figures of a second regime, if a simulation found that a surge would bring one on for good."""
    _warnings: Warnings = field(default_factory=dict, kw_only=True)

    @property
    def system(self) -> SystemFigures:
        return SystemFigures(self._sheets, 0)

    @cached_property
    def classes(self) -> Mapping[str, ClassFigures]:
        """Each class with arrivals or a population."""
        return _rows(self._sheets, ClassFigures)

    @cached_property
    def stations(self) -> Mapping[str, StationFigures]:
        return _rows(self._sheets, StationFigures)

    @cached_property
    def intervals(self) -> Mapping[str, tuple[float, float]]:
        """The 95% interval of each simulated figure, by its path."""
        sheets = self._sheets
        return MappingProxyType(
            {
                ".".join((*keys_of(scope, label), name)): ends
                for scope, labels in (sheets.labels.items() if sheets.intervals else ())
                for row, label in enumerate(labels)
                for name, ends in sheets.ends(scope, row).items()
            }
        )

    @property
    def targets(self) -> list[dict[str, Any]]:
        """The model's, each with its `target`, its `value` and whether it is `met`: None if in doubt."""
        return [
            {
                "target": each.text,
                "value": None if math.isnan(value := each.value(self)) else value,
                "met": each.verdict(self),
            }
            for each in self._targets
        ]

    def to_dict(self) -> dict[str, Any]:
        """Everything, in the structure of `--format json`."""
        tree: dict[str, Any] = {
            "format": RESULT_FORMAT,
            "name": self.name,
            "time_unit": self.time_unit,
            "method": self.method,
            "accuracy": self.accuracy,
            "notes": list(self.notes),
        }
        below = {"class": "stations", "station": "classes"}
        for scope, label, figures in self._sheets.rows():
            node = tree
            for key in keys_of(scope, label):
                node = node.setdefault(key, {})
            node.update(figures)
            if scope in below:
                node[below[scope]] = {}
        tree["system"]["bottleneck"] = self.system.bottleneck
        tree["system"]["root_cause"] = self.system.root_cause
        if self._targets:
            tree["targets"] = self.targets
        tree["intervals"] = {path: list(ends) for path, ends in self.intervals.items()}
        if self.after_surge:
            tree["after_surge"] = self.after_surge.to_dict()
        return tree

    def to_frame(self) -> "pd.DataFrame":
        """Every figure as a pandas table, with the rows and columns of `--format csv`."""
        return as_frame(self._records())

    def __eq__(self, other: object) -> bool:
        return self.to_dict() == other.to_dict() if isinstance(other, Result) else NotImplemented

    __hash__ = None  # type: ignore[assignment]

    def __getstate__(self) -> dict[str, Any]:
        return {
            key: value
            for key, value in vars(self).items()
            if key not in ("classes", "stations", "intervals")
        }

    # What the later layers may ask of a result; how it stores its figures is not their concern.

    @property
    def _flows(self) -> Flows:
        """What was solved."""
        return self._sheets.flows

    @property
    def _targets(self) -> list[Target]:
        return self._flows.once(own_targets)

    @property
    def _is_checked(self) -> bool:
        """Whether its figures can be held to a limit."""
        return self._warnings.keys().isdisjoint(("unchecked", "unsettled"))

    def _columns(self, scope: Scope) -> Columns:
        """Each figure of a scope, with NaN where it is undefined. `Figures` tells the rows."""
        return self._sheets.figures[scope]

    def _row(self, scope: Scope, row: int) -> dict[str, float | None]:
        return self._sheets.row(scope, row)

    def _ends(self, scope: Scope, row: int) -> dict[str, tuple[float, float]]:
        """The intervals of a row's simulated figures."""
        return self._sheets.ends(scope, row)

    def _with_error(
        self, scope: Scope, row: int, figure: str, write: Callable[[float | None], str]
    ) -> str:
        return with_error(self._sheets, scope, row, figure, write)

    def _records(self) -> Sequence[Record]:
        return self._sheets.records()

    def _page(self, targets: Sequence[Target] | None = None) -> Page:
        """It opens with these targets, or else the model's."""
        targets = self._targets if targets is None else targets
        opening = headline(
            self.method, self.accuracy, causes.in_words(self._sheets), self._warnings
        )
        blocks: list[Block] = [opening, *tables(self._sheets, self.system.bottleneck)]
        if targets:
            verdicts = [tally(targets, self), opening][:: 1 if self._is_checked else -1]
            blocks[:1] = " ".join(verdicts), targets_table(targets, self)
        notes = [note for note in self.notes if note not in self._warnings.values()]
        return Page(self.name, blocks, notes)
