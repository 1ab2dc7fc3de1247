"""The pieces of HTML that sections are made of. Users' text is escaped here."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar

from sojourn._page import charts
from sojourn._page.charts import Chart
from sojourn._page.html import Attributes, block_html, escape
from sojourn._page.parts import Block, Table
from sojourn._words import one_line

_COLUMNS_ON_A_PHONE = 5

drawing: ContextVar[Callable[[Chart], str]] = ContextVar("drawing", default=charts.as_svg)
"""How a chart becomes HTML. The live page leaves that to the browser, which is quicker."""


def text(sentence: str) -> str:
    return f"<p>{escape(one_line(sentence))}</p>" if sentence else ""


def caption(words: str) -> str:
    return f'<p class="caption">{escape(words)}</p>' if words else ""


def block(part: Block, attributes: Attributes | None = None) -> str:
    """On a phone, each row of a wide table becomes a card."""
    cards = isinstance(part, Table) and len(part.headings) > _COLUMNS_ON_A_PHONE
    return f'<div class="wide{" cards" * cards}">{block_html(part, attributes)}</div>'


def figures(drawn: Iterable[Chart], words: str = "") -> str:
    pictures = "".join(f"<figure>{drawing.get()(chart)}</figure>" for chart in drawn)
    return pictures and f'<div class="charts">{pictures}</div>{caption(words)}'
