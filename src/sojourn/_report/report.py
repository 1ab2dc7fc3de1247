"""The report's sections, in order."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np

from sojourn import _progress
from sojourn._errors import NoSolutionError
from sojourn._formats.saving import FilePath, destination, save
from sojourn._formats.tables.cases import Cases
from sojourn._model.edit.parameters import Parameters
from sojourn._model.network import Network, model_of
from sojourn._report import day, markup, sections
from sojourn._report.studies import Studies
from sojourn._solve import Request
from sojourn._words import printable

_SUFFIXES = (".html", ".htm")
_BUSIEST = "The busiest period"

SECTIONS: dict[str, Callable[[Studies], str]] = {
    "The finding": sections.finding,
    "The network": sections.network,
    "Where the time goes": sections.time_spent,
    "How the servers spend their time": sections.servers_time,
    "As the load changes": sections.load_curves,
    "Queue lengths": sections.queue_lengths,
    "Which upgrade helps most": sections.upgrades,
    "The figures": sections.tables,
    "Method and assumptions": sections.method,
}


def report(
    network: Network,
    path: FilePath | None = None,
    *,
    each: Any = None,
    encoding: str | None = None,
    method: str = "auto",
    percentiles: Iterable[float] | str | None = None,
    seed: int | None = None,
    precision: float | str | None = None,
    executor: Executor | None = None,
) -> str:
    """One self-contained HTML page of findings, a diagram, charts and tables.

    It is returned, and written to `path` if that is given. `each`, a table of cases, adds its timeline,
    or its steady cases if its labels are not times. The other arguments are those of `solve`.
    """
    request = Request.read(method, percentiles, seed, precision, executor)
    model_of(network)
    target = None if path is None else destination(path, _SUFFIXES, network._source)
    table = None if each is None else Cases(each, Parameters(network._data), encoding)
    if table and path is not None:
        destination(path, _SUFFIXES, table.source)
    with _progress.task("Writing the report"), np.errstate(all="ignore"):
        found, busiest = day.sections(network, table, request) if table else ([], None)
        steady = busiest or network
        try:
            first, *rest = _sections(Studies(steady, request, request.solve(steady)))
            found = [*found, (_BUSIEST, first[1]), *rest] if busiest else [first, *found, *rest]
        except NoSolutionError as error:
            if not table:
                raise
            title = _BUSIEST if busiest else "The model as it is written"
            found.append((title, markup.text(f"It has no answer: {error}")))
        body = "\n".join(
            f"<section><h2>{title}</h2>\n{content}</section>" for title, content in found
        )
    page = Template(_asset("page.html")).substitute(
        style=_asset("report.css"),
        script=_asset("hover.js"),
        title=escape(printable(network.name or "Capacity report")),
        description=markup.text(network._model.description or ""),
        body=body,
    )
    if target:
        save(target, page.encode())
    return page


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _sections(studies: Studies) -> Iterator[tuple[str, str]]:
    order = dict(SECTIONS)
    if studies.diagram.is_tall:  # it must not push every chart out of sight
        for title in ("The network", "The figures", "Method and assumptions"):
            order[title] = order.pop(title)
    for title, write in order.items():
        if content := write(studies):
            yield title, content
