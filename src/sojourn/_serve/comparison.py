"""A pinned scenario beside the present one."""

from collections.abc import Iterator

from sojourn._model.values.quantities import MICROSECONDS
from sojourn._page.parts import Cell, Table
from sojourn._report import markup
from sojourn._serve.headline import Figure, Scenario
from sojourn._serve.patching import Structure, differences
from sojourn._serve.tags import button, order, tag
from sojourn._words import listed

_MOST_ROWS = 14


def comparison(pinned: Scenario, now: Scenario, was: Structure, data: Structure) -> str:
    """`was` and `data` are the two models."""
    rows: list[list[Cell]] = [["Answer", pinned.accuracy, now.accuracy, ""]]
    rows += _costs(pinned.cost, now.cost)
    rows += [
        [text, pinned.verdicts.get(text, "-"), now.verdicts.get(text, "-"), ""]
        for text in {**now.verdicts, **pinned.verdicts}
    ]
    figures = list({**now.figures, **pinned.figures}.items())
    for path, figure in figures[:_MOST_ROWS]:
        old, new = pinned.figures.get(path), now.figures.get(path)
        written = [each.written if each else "-" for each in (old, new)]
        change = _change(_value(path, old), _value(path, new)) if old and new else ""
        rows.append([figure.label, *written, change])
    places = dict.fromkeys(
        ".".join(
            key for key in place[place[0] in ("stations", "classes") :] if isinstance(key, str)
        )
        for place, _ in differences(was, data)
    )
    changed = f"Changed since: {listed(places)}." if places else "Change something, to compare."
    return tag(
        "div",
        tag(
            "header",
            tag("h2", "Compared with the pinned scenario"),
            button("Go back to it", order("restore"), disabled=not places),
            button("Unpin", order("unpin")),
        ),
        markup.caption(changed),
        markup.block(Table(["", "Pinned", "Now", "Change"], rows)),
        class_="panel",
    )


def _costs(old: float | None, new: float | None) -> Iterator[list[Cell]]:
    if old or new:
        written = ("-" if each is None else f"{each:,.10g}" for each in (old, new))
        yield ["Cost", *written, f"{new - old:+,.10g}" if old and new and old != new else ""]


def _value(path: str, figure: Figure) -> float:
    """In a unit that both models share."""
    scale = MICROSECONDS[figure.unit] if figure.unit else 1
    return figure.value / scale if path.endswith(".throughput") else figure.value * scale


def _change(old: float, new: float) -> str:
    return f"{new / old - 1:+.1%}" if old and abs(new / old - 1) >= 0.0005 else ""
