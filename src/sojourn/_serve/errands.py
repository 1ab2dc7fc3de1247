"""The jobs that a button asks for."""

import math
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import chdir, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from sojourn._errors import ModelError
from sojourn._explain.explain import worked_solution
from sojourn._fit.fit import fit
from sojourn._formats.source import Source
from sojourn._formats.tables.cases import Cases
from sojourn._model.edit.parameters import Keys, Parameters
from sojourn._model.network import Network
from sojourn._page import charts
from sojourn._page.parts import Page
from sojourn._planning.headroom.headroom import headroom
from sojourn._planning.size.size import size
from sojourn._report import day, markup
from sojourn._report.findings import without_flags
from sojourn._report.report import report
from sojourn._serve.answers import draw_in_browser
from sojourn._serve.document import Draft, draft_of
from sojourn._serve.tags import section, tag
from sojourn._solve import Request

_BUSY = "80%"  # the most, where a model has no target to size for
_CHART_WIDTH = 340


class Upload(NamedTuple):
    name: str
    content: bytes


class Outcome(NamedTuple):
    html: str = ""
    changes: Mapping[Keys, object] = {}
    """What applying it would set."""
    download: Upload | None = None
    draft: Draft | None = None
    """A model to open."""
    forecast: Upload | None = None
    """A file that has turned out to be one."""


def cheapest(network: Network) -> Iterator[Outcome]:
    choose, targets, assumed = _aims(network)
    found = size(network, choose, targets)
    page, find = found._page(), Parameters(network._data).find
    shown = page.blocks[: len(page.blocks) - len(found.result._page(targets=()).blocks) + 1]
    changes = {find(path): count for path, count in found.choice.items()}
    notes = [*assumed, *(page.notes if found.result.accuracy != "exact" else ())]
    yield Outcome(_html(Page(None, shown[:2] if targets else shown, notes)), changes)


def room_to_grow(network: Network) -> Iterator[Outcome]:
    found = headroom(network)
    changes = {}
    if load := network._model.load * found.factor:
        # Four digits, rounded down: at the limit itself a station would be saturated.
        step = 10.0 ** (math.floor(math.log10(load)) - 3)
        changes["load",] = float(f"{math.floor(load * (1 - 1e-9) / step) * step:.4g}")
    yield Outcome(_html(Page(None, found._page().blocks[:2], found._notes())), changes)  # type: ignore[arg-type]


def worked(network: Network) -> Iterator[Outcome]:
    yield Outcome(_html(worked_solution(network)))


def written_report(network: Network, stem: str, forecast: Upload | None) -> Iterator[Outcome]:
    markup.drawing.set(charts.as_svg)
    with _as_file(forecast) as each:
        page = report(network, each=each)
    yield Outcome(markup.text("It is ready."), download=Upload(f"{stem}.html", page.encode()))


def the_day(network: Network, forecast: Upload) -> Iterator[Outcome]:
    draw_in_browser()
    with _as_file(forecast) as each:
        table = Cases(each, Parameters(network._data))
        found, _ = day.sections(network, table, Request.read("auto", None, None, None, None))
    yield Outcome("".join(section(*each) for each in found))


def plan(network: Network, forecast: Upload, shifts: str) -> Iterator[Outcome]:
    """The counts that each period needs, and if any lengths are given, the shifts that cover them."""
    draw_in_browser()
    choose, targets, assumed = _aims(network)
    lengths = shifts.split(",") if shifts.strip() else None  # as one text, it could name a file
    with _as_file(forecast) as each:
        target = Path(f"{Path(str(each)).stem}-plan.xlsx")
        found = size(network, choose, targets, each=each, shifts=lengths, path=target)
        workbook = Upload(target.name, target.read_bytes())
    page = found._page()
    drawn = markup.figures(chart | {"width": _CHART_WIDTH} for chart in found._charts())
    html = markup.block(page.blocks[0]) + tag("div", drawn, class_="day")
    html += _html(Page(None, page.blocks[1:], [*assumed, *page.notes]))
    yield Outcome(html, download=workbook)


def opened(upload: Upload, network: Network | None) -> Iterator[Outcome]:
    """A file of any kind: a model, a forecast for the present model, or measurements."""
    try:
        draft = draft_of(Source(*upload))
        if isinstance(draft.reading, Network) or _is_meant_as_a_model(draft, upload):
            yield Outcome(draft=Draft(draft.text, draft.name))
            return
        as_model = draft.reading.message
    except ModelError as error:
        as_model = str(error)
    with _as_file(upload) as name:
        with suppress(ModelError):
            if network and Cases(name, Parameters(network._data)).keys:
                yield Outcome(forecast=upload)
                return
        try:
            fitted = fit(name)
        except ModelError as error:
            raise ModelError(
                f"this file could not be read.\nAs a model: {as_model}\nAs measurements: {error}"
            ) from None
    stem = str(name).partition(".")[0]
    yield Outcome(_html(fitted._page()), draft=Draft(fitted._yaml(), f"{stem}.yaml"))


def _is_meant_as_a_model(draft: Draft, upload: Upload) -> bool:
    """If so, its mistakes can be mended on the page."""
    has_stations = bool(draft.data and draft.data["stations"])
    return has_stations or upload.name.lower().endswith((".yaml", ".yml"))


def _aims(network: Network) -> tuple[list[str] | None, list[str] | None, list[str]]:
    """What to choose and the targets, where the model does not say; and notes that tell of that."""
    model, choose, targets, notes = network._model, None, None, []
    queues = [each for each in model.stations if each.discipline != "delay" and not each.speed]
    if not any(each.stock.price for each in model.stations):
        choose = [f"{each.name}.{each.stock.key}" for each in queues]
        notes.append("No station has a cost, so each server or replica counts as 1.")
    if not model.targets:
        sized = (each for each in queues if choose or each.stock.price)
        targets = [f"stations.{each.name}.utilization <= {_BUSY}" for each in sized]
        notes.append(f"The model has no targets, so this keeps stations at most {_BUSY} busy.")
    return choose, targets, notes


def _html(page: Page) -> str:
    notes = (markup.caption(without_flags(note)) for note in page.notes)
    return "".join((*map(markup.block, page.blocks), *notes))


@contextmanager
def _as_file(upload: Upload | None) -> Iterator[str | None]:
    """Its name in a temporary folder that is the current one, so that messages name no other path."""
    if upload is None:
        yield None
        return
    name = re.sub(r"[^\w .()-]", "_", upload.name)[-60:].lstrip(" .-") or "file"
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path(name).write_bytes(upload.content)
        yield name
