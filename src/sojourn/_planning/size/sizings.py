"""Sizing each row of a table of cases."""

import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from sojourn import _progress
from sojourn._errors import SojournError
from sojourn._formats.saving import save
from sojourn._formats.tables.cases import Added, Cases
from sojourn._formats.tables.week import Rows, Week
from sojourn._formats.tables.workbook import as_workbook
from sojourn._model.edit.parameters import Keys, Parameters
from sojourn._model.network import Network
from sojourn._page.delimited import Record, write_rows
from sojourn._planning.sweep.labelled import Case, Labelled
from sojourn._planning.sweep.rows import Row, checked_rows
from sojourn._planning.sweep.sharing import shared_out
from sojourn._planning.sweep.swept import Point
from sojourn._result.result import Result
from sojourn._solve import Request

SUFFIXES = (".csv", ".tsv", ".xlsx")
"""Of the files that a table can be written back to."""


class _Sized(Protocol):
    @property
    def choice(self) -> Mapping[str, int]: ...
    @property
    def cost(self) -> float: ...
    @property
    def optimal(self) -> bool: ...
    @property
    def result(self) -> Result: ...


_SizeOne = Callable[[Network, Request], _Sized]


@dataclass(frozen=True)
class SizedCase(Case):
    """As a `Sizing`, but that each is None if the row has no answer."""

    choice: Mapping[str, int] | None = None
    cost: float | None = None
    optimal: bool | None = None


class Sizings(Labelled):
    def __init__(
        self, network: Network, cases: Sequence[SizedCase], table: Path | None, paths: Sequence[str]
    ) -> None:
        super().__init__(network, cases, table)
        self._sized, self._paths = cases, paths

    def _extra(self, case: SizedCase) -> dict[str, Any]:
        choice = None if case.choice is None else dict(case.choice)
        return {"label": case.label, "choice": choice, "cost": case.cost, "optimal": case.optimal}

    def _leading(self, point: Point) -> Record:
        cells = dict(super()._leading(point))
        choice = cells.pop("choice")
        return cells | (choice if isinstance(choice, dict) else dict.fromkeys(self._paths))

    def _headings(self) -> list[str]:
        return [*super()._headings(), *self._paths]

    def _written(self, points: Sequence[Any]) -> list[list[str]]:
        return [
            [*cells, *(f"{case.choice[path]:,}" if case.choice else "-" for path in self._paths)]
            for case, cells in zip(points, super()._written(points), strict=True)
        ]

    def _counts(self) -> Added:
        """What is written into the table."""
        return {p: [case.choice and case.choice[p] for case in self._sized] for p in self._paths}

    def _grids(self) -> Added:
        """What else a workbook of grids has for each period, by title."""
        return {}

    def _sheets(self) -> dict[str, Rows]:
        """What a workbook has besides the table."""
        return {}

    def _save(self, table: Cases, target: Path) -> None:
        """Write the table back with the counts."""
        suffix = target.suffix.lower()
        rows = table.written(self._counts(), typed=suffix == ".xlsx")
        if suffix != ".xlsx":
            text = io.StringIO()
            write_rows(text, rows, "\t" if suffix == ".tsv" else table.sheet.delimiter or ",")
            save(target, text.getvalue().encode())
            return
        if isinstance(table.sheet, Week):
            columns = {str(title): values for title, *values in list(zip(*rows, strict=True))[1:]}
            own = table.sheet.as_grids({**columns, **self._grids()})
        else:
            own = {table.sheet.name or "Plan": rows}
        save(target, as_workbook([*own.items(), *self._sheets().items()]))

    def _verdict(self) -> str:
        if not (met := [case for case in self._sized if case.choice]):
            return "No row has an answer."
        cost, proved = sum(case.cost or 0 for case in met), sum(bool(case.optimal) for case in met)
        proof = "Each is" if proved == len(met) else f"Of {len(met):,}, {proved:,} are"
        return (
            f"These meet the targets at a cost of {cost:,.10g} in all. {proof} proved the cheapest. "
            f"{super()._verdict()}"
        )


def size_each(
    network: Network,
    table: Cases,
    size_one: _SizeOne,
    paths: Sequence[str],
    request: Request,
) -> Sizings:
    """`paths` are those chosen. Any counts that the table has for them are replaced."""
    chosen = set(map(Parameters(network._data).find, paths))
    rows = [_without(row, chosen, table) for row in checked_rows(network, table)]
    with _progress.task("Sizing", len(rows)) as advance:
        work = partial(_size_rows, network, size_one)
        # The first row loads libraries, which must not pass for the pace of the others.
        cases = [] if request.options.executor else work(request, rows[:1])
        advance(len(cases))
        cases += shared_out(work, request, rows[len(cases) :], advance, lambda case: case.result)
    return Sizings(network, cases, table.source, paths)


def _without(row: Row, chosen: set[Keys], table: Cases) -> Row:
    values = {path: value for path, value in row.values.items() if table.keys[path] not in chosen}
    return Row(row.label, values, {k: value for k, value in row.changes.items() if k not in chosen})


def _size_rows(
    network: Network, size_one: _SizeOne, request: Request, rows: Sequence[Row]
) -> list[SizedCase]:
    cases = []
    for label, values, changes in rows:
        try:
            found = size_one(network._with(changes), request)
            cases.append(
                SizedCase(
                    values, found.result, None, label, found.choice, found.cost, found.optimal
                )
            )
        except SojournError as error:
            cases.append(SizedCase(values, None, str(error), label))
    return cases
