"""From measurements to a commented model, checked against what was measured."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from textwrap import fill
from typing import Any

import numpy as np

from sojourn import _progress
from sojourn._errors import ModelError, NoSolutionError
from sojourn._fit.draft import SECONDS, Check, Draft
from sojourn._fit.options import read_options
from sojourn._fit.verdict import verdict, written
from sojourn._formats.saving import FilePath, destination, save
from sojourn._formats.writing import as_yaml
from sojourn._model.network import Network
from sojourn._model.values import quantities
from sojourn._page.delimited import Record
from sojourn._page.parts import Block, Cell, Page, Table
from sojourn._page.shown import Shown
from sojourn._result.summary import MOST_ROWS
from sojourn._solve import Request

_SUFFIXES = (".yaml", ".yml")
_MOST_EVENTS = 50_000_000  # seconds of simulation: the check need not be finer than the fit
_MOST_HELD_OUT_EVENTS = 2_000_000  # half a log is noisier still


@dataclass(frozen=True, repr=False)
class Fit(Shown):
    """A fitted model. The mappings are by path, with times in seconds and rates per second."""

    network: Network
    standard_errors: Mapping[str, float | None]
    """Of the mean services, demands and arrival rates. None if the data do not determine one."""
    observed: Mapping[str, float]
    predicted: Mapping[str, float | None]
    """What the model gives for the figures observed."""
    notes: tuple[str, ...]
    _draft: Draft = field(compare=False)
    _verdict: tuple[str, ...]
    _check: Check | None

    def to_dict(self) -> dict[str, Any]:
        return {
            "model": self.network.to_dict(),
            "standard_errors": dict(self.standard_errors),
            "observed": dict(self.observed),
            "predicted": dict(self.predicted),
            "elapsed": dict(self._draft.elapsed),
            **self._draft.extras,
            "held_out": self._check and self._check.to_dict(),
            "verdict": " ".join(self._verdict),
            "notes": list(self.notes),
        }

    def _yaml(self) -> str:
        heading = [
            f"Fitted to {self._draft.origin}. Each ± is one standard error.",
            *self._remarks(),
            self._verdict_text(),
        ]
        top = "\n".join(fill(text, 98) for text in heading)
        return as_yaml(self.network, self._draft.comments | {(): top})

    def _remarks(self) -> list[str]:
        """The notes, without the warnings that the verdict repeats."""
        return [note for note in self.notes if note not in self._verdict]

    def _verdict_text(self) -> str:
        return f"Verdict: {' '.join(self._verdict)}"

    def _records(self) -> list[Record]:
        return [
            {"figure": path, "observed": value, "predicted": self.predicted[path]}
            for path, value in self.observed.items()
        ]

    def _page(self) -> Page:
        rows = list(self._rows())[:MOST_ROWS]
        table = Table(["Figure", "Observed", "Predicted", "Difference"], rows)
        blocks: list[Block] = [f"Fitted to {self._draft.origin}.", table]
        if demands := list(self._demands())[:MOST_ROWS]:
            blocks.append(Table(["Class", "At", "Demand", "Standard error"], demands, names=2))
        return Page(None, [*blocks, *self._draft.tables, self._verdict_text()], self._remarks())

    def _demands(self) -> Iterator[list[Cell]]:
        for place in self._draft.errors:
            if place[2] == "demands":
                name, station = str(place[1]), str(place[3])
                demand = quantities.time(self._draft.classes[name]["demands"][station], "s")
                yield [name, station, SECONDS.time(demand), self._draft.comments[place]]

    def _rows(self) -> Iterator[list[Cell]]:
        for (_, name, figure), seen, found in zip(
            self._draft.observed, self.observed.values(), self.predicted.values(), strict=True
        ):
            difference = f"{found / seen - 1:+.1%}" if seen and found is not None else "-"
            yield [f"{name}.{figure}", written(figure, seen), written(figure, found), difference]


def fit(
    data: Any,
    path: FilePath | None = None,
    *,
    columns: Mapping[str, str | Iterable[str]] | None = None,
    where: Mapping[str, object] | None = None,
    dates: str | None = None,
    time_unit: str | None = None,
    servers: Mapping[str, int] | None = None,
    think_time: float | str | None = None,
    sampled: float | str | None = None,
    encoding: str | None = None,
) -> Fit:
    """A model from measurements, written as YAML to `path` if that is given.

    `data` is a file, a folder, an open file, a pandas or Polars data frame, or a list of them.
    `columns` maps roles, such as job, station, start and end, to headers that are not recognized,
    and `where` maps columns to the value, or list of values, of the rows to use. `dates` is dmy or
    mdy, `time_unit` that of bare numbers, and `servers` has the server counts that the data do not
    show. `think_time` is that of a load test's users, and `sampled` the share of traces kept.
    """
    from sojourn._fit import files, kinds  # these load Polars

    options = read_options(
        columns=columns,
        where=where,
        dates=dates,
        time_unit=time_unit,
        servers=servers,
        think_time=think_time,
        sampled=sampled,
        encoding=encoding,
    )
    sources = files.sources(data)
    names = (
        each if isinstance(each, str | PathLike) else getattr(each, "name", 0) for each in sources
    )
    inputs = [Path(name) for name in names if isinstance(name, str | PathLike) and name != "-"]
    target = None
    if path is not None:
        for source in (*inputs, None):
            target = destination(path, _SUFFIXES, source)
    with _progress.task("Fitting"), np.errstate(all="ignore"):
        found = _checked(kinds.draft_from(sources, options))
    found.network._source = inputs[0].absolute() if inputs else None
    if target:
        save(target, found._yaml().encode())
    return found


def _checked(draft: Draft) -> Fit:
    try:
        network = Network(draft.stations, draft.classes, description=draft.description)
    except ModelError as error:
        raise ModelError(
            f"the data give no valid model, perhaps for being too few: {error}"
        ) from None
    tree, remarks = _solved(draft, network, _MOST_EVENTS)
    predicted = {
        (part, name, figure): tree.get(part, {}).get(name, {}).get(figure)
        for part, name, figure in draft.observed
    } | draft.predicted
    waits = {name: each["waiting_time"] or 0 for name, each in tree.get("stations", {}).items()}
    check = draft.check(_solved_part) if callable(draft.check) else draft.check
    draft.check = None  # it may hold all the data
    sentences = tuple(verdict(draft, predicted, waits, check))
    return Fit(
        network,
        {
            ".".join(map(str, place)): error if math.isfinite(error) else None
            for place, error in draft.errors.items()
        },
        {".".join(figure): value for figure, value in draft.observed.items()},
        {".".join(figure): value for figure, value in predicted.items()},
        (*draft.notes, *remarks, *(text for text in sentences if text.startswith("Warning"))),
        draft,
        sentences,
        check,
    )


def _solved_part(draft: Draft) -> dict[str, Any]:
    return _solved(draft, Network(draft.stations, draft.classes), _MOST_HELD_OUT_EVENTS)[0]


def _solved(draft: Draft, network: Network, most_events: int) -> tuple[dict[str, Any], list[str]]:
    """What `solve` gives, and a note if that is not exact."""
    wanted = [figure[2] for figure in draft.observed if figure not in draft.predicted]
    percentiles = sorted({float(name[1:]) for name in wanted if re.fullmatch(r"p[\d.]+", name)})
    request = Request.read("auto", percentiles or None, None, None, None)
    options = replace(request.options, most_events=most_events)
    try:
        tree = replace(request, options=options).solve(network).to_dict()
    except NoSolutionError as error:
        return {}, [f"There are no predictions, since {' '.join(str(error).split())}"]
    if tree["accuracy"] == "exact":
        return tree, []
    return tree, [f"The predictions are {tree['accuracy']}."]
