"""The job that follows every edit: the answer's parts, the quickest first."""

import json
import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sojourn._errors import NoSolutionError
from sojourn._model.network import Network
from sojourn._page import charts
from sojourn._page.numbers import percent
from sojourn._page.parts import Bar, Cell, Table
from sojourn._report import markup, sections
from sojourn._report.studies import Studies
from sojourn._result.result import Result
from sojourn._serve import headline
from sojourn._serve.headline import Scenario
from sojourn._serve.jobs import StoppableThreads
from sojourn._serve.tags import button, order, section, sentences, tag
from sojourn._solve import Request
from sojourn._traffic.flows import Flows
from sojourn._traffic.stability import OverloadError, saturation, stable_flows
from sojourn._workers import cores

PARTS = ("headline", "diagram", "times", "curves", "tables")

ROUGH_RUNS = ((0.1, 200_000), (0.03, 2_000_000))
"""The precision and the most events of each simulation before the one that `solve` would run."""
_EVENTS_A_LOAD = 3_000_000
_MOST_OVERLOADED = 12


class Parts(NamedTuple):
    html: dict[str, str]
    """By the id of an element of the page."""
    scenario: Scenario | None = None


def draw_in_browser() -> None:
    markup.drawing.set(lambda chart: tag("div", data_chart=json.dumps(charts.styled(chart))))


def answer(network: Network) -> Iterator[Parts]:
    draw_in_browser()
    with StoppableThreads(cores()) as threads:
        request = Request.read("auto", None, None, None, threads)
        try:
            for result, is_rough in _results(network, request):
                yield from _at_once(Studies(network, request, result), is_rough=is_rough)
        except NoSolutionError as error:
            yield _no_answer(network, error)
            return
        studies = Studies(network, limited(request, 0, _EVENTS_A_LOAD), result)
        curves = (
            sections.load_curves(studies, with_targets=True) if result.system.throughput else ""
        )
        yield Parts({"curves": section("As the load changes", curves)})


def limited(request: Request, precision: float, events: int) -> Request:
    options = replace(request.options, precision=precision, most_events=events, tests_surge=False)
    return replace(request, options=options)


def _results(network: Network, request: Request) -> Iterator[tuple[Result, bool]]:
    """Each with whether it is rough. The last is that of `solve`."""
    stable_flows(network._model)
    for limits in ROUGH_RUNS:
        with suppress(NoSolutionError):  # a short run may fail where a full one would not
            result = limited(request, *limits).solve(network)
            is_whole = not any(math.isnan(each.value(result)) for each in result._targets)
            is_rough = result.accuracy == "simulated" or bool(result._warnings) or not is_whole
            yield result, is_rough
            if not is_rough:
                return
    yield request.solve(network), False


def _at_once(studies: Studies, *, is_rough: bool) -> Iterator[Parts]:
    result = studies.result
    opening = headline.Headline(result, is_rough=is_rough)
    roughly = ", roughly" * is_rough
    tables = section(f"The figures{roughly}", opening.tables())
    tables += section("Method and assumptions", sections.method(studies))
    if is_rough:
        tables = tag("div", tables, class_="is-rough")
    yield Parts({"headline": opening.html(), "tables": tables}, opening.scenario())
    yield Parts({"diagram": sections.network(studies)})
    times = section(f"Where the time goes{roughly}", sections.time_spent(studies))
    times += section(f"How the servers spend their time{roughly}", sections.servers_time(studies))
    yield Parts({"times": times})


def _no_answer(network: Network, error: NoSolutionError) -> Parts:
    is_overload = isinstance(error, OverloadError)
    title = "Overloaded" if is_overload else "No answer"
    content = [tag("h2", title), sentences(str(error))]
    if is_overload:
        shares, stations = saturation(Flows(network._model)), network._model.stations
        rows: list[list[Cell]] = [
            [stations[k].name, Bar(shares[k], percent(shares[k]), marked=shares[k] == shares.max())]
            for k in np.argsort(-shares, kind="stable")[:_MOST_OVERLOADED].tolist()
            if shares[k] and shares.max() >= 1  # else only a simulation saw the overload
        ]
        content += [markup.block(Table(["Station", "Work offered"], rows))] if rows else []
        content.append(button("Find sizes that would do", order("size"), class_="primary"))
    html = dict.fromkeys(PARTS, "") | {"headline": tag("div", *content, class_="alarm")}
    return Parts(html, Scenario(title.lower(), headline.cost(network._model)))
