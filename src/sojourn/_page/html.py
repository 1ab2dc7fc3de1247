"""Pages as fragments of HTML."""

import html
from collections.abc import Mapping

from sojourn._page.parts import Block, Cell, Formula, Heading, Page, Table
from sojourn._words import in_order, printable

Attributes = Mapping[tuple[int, int], str]
"""More HTML attributes for some cells of a table, by row and column."""


def escape(text: str, *, is_name: bool = False) -> str:
    return html.escape(in_order(printable(text), is_name=is_name))


def as_html(page: Page) -> str:
    """The page with its notes. Styles are inline, as a notebook needs them."""
    parts = [f"<p><strong>{escape(page.title)}</strong></p>"] if page.title else []
    parts += map(block_html, page.blocks)
    parts += [f"<p><small>{escape(note)}</small></p>" for note in page.notes]
    # These classes keep a notebook's MathJax away from names that have dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def block_html(block: Block, attributes: Attributes | None = None) -> str:
    if isinstance(block, Table):
        return _table(block, attributes or {})
    if isinstance(block, Heading):
        return f"<h3>{escape(block.text)}</h3>"
    if isinstance(block, Formula):
        return "<pre>{}</pre>".format("\n".join(escape(text) for text, _ in block.lines))
    return f"<p>{escape(block)}</p>"


def _table(table: Table, attributes: Attributes) -> str:
    def row(tag: str, cells: list[str], r: int = -1) -> str:
        sides = ["left"] * table.names + ["right"] * len(cells)
        return "".join(
            f'<{tag}{attributes.get((r, c), "")} data-label="{escape(heading)}" '
            f'style="text-align:{sides[c]}">{cell}</{tag}>'
            for c, (heading, cell) in enumerate(zip(table.headings, cells, strict=False))
        )

    head = row("th", [escape(heading) for heading in table.headings])
    body = "".join(
        f"<tr>{row('td', [_cell(cell, i < table.names) for i, cell in enumerate(cells)], r)}</tr>"
        for r, cells in enumerate(table.rows)
    )
    caption = f"<p><small>{escape(table.caption)}</small></p>" if table.caption else ""
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{caption}"


def _cell(cell: Cell, is_name: bool) -> str:
    if isinstance(cell, str):
        return escape(cell, is_name=is_name)
    colour, filled = "#c8442f" if cell.marked else "#3b7ea1", f"{min(cell.share, 1):.1%}"
    style = (
        "display:inline-block;width:5em;height:.7em;"
        f"background:linear-gradient(to right,{colour} {filled},#8883 {filled})"
    )
    label = (
        f"<strong>bottleneck {escape(cell.label)}</strong>" if cell.marked else escape(cell.label)
    )
    return f'{label} <span style="{style}"></span>'
