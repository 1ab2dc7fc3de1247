"""Headings: their names and units, and which of them suits a role."""

import re
from collections.abc import Callable, Container, Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from sojourn._model.values import quantities
from sojourn._tables.cells import LONGEST, NARROWED
from sojourn._words import folded, squeezed

_UNIT = re.compile(
    r"(.*?)[\s_,]*(?:\(([^()]*)\)|\[([^\[\]]*)\]|\sin\s+(\S+)|((?:/|\bper\s)\s*(?:\d+\s+|half\s|quarter\s)?[\w-]+|%)|_(ms|us|s|sec|min|pct))",
    re.DOTALL | re.IGNORECASE,
)

Rank = tuple[float, ...] | None
"""How well a header suits a role, the lowest best; None if not at all."""


class ColumnHeading(NamedTuple):
    name: str
    unit: str
    """As it follows a number, such as ` ms`, `/s`, ` per 30 min` or `%`; or empty."""

    @property
    def is_rate(self) -> bool:
        return self.unit.startswith(("/", " per "))

    @property
    def word(self) -> str:
        """The name without case, spaces or punctuation."""
        return squeezed(self.name)


def heading(text: str) -> ColumnHeading:
    """`Service (ms)`, `Arrivals [1/h]`, `calls per min`. Brackets that hold no unit are part of the name."""
    if len(text) < LONGEST and (match := _UNIT.fullmatch(text.translate(NARROWED))):
        unit = folded(match[match.lastindex or 1])
        if unit in ("%", "pct", "percent"):
            return ColumnHeading(match[1], "%")
        with suppress(ValueError):
            return ColumnHeading(match[1], f" {quantities.unit(unit)}")
        with suppress(ValueError):
            return ColumnHeading(match[1], _rate_unit(unit))
    return ColumnHeading(text, "")


def _rate_unit(text: str) -> str:
    """`req/s`, `1/h`, `rpm` or `calls per 30 min`, in the plainest spelling. ValueError if none."""
    per = re.fullmatch(r"[\w#]*\s*(?:/|\bper\s)(.*)", text)
    if not quantities.is_rate(one := f"1 per {per[1]}" if per else f"1 {text}"):
        raise ValueError(text)
    for unit in reversed(quantities.MICROSECONDS):
        length = float(f"{1 / quantities.rate(one, unit):.12g}")
        if length.is_integer():
            break
    return f"/{unit}" if length == 1 else f" per {length:.12g} {unit}"


def units_in(cells: Sequence[str]) -> list[str] | None:
    """The unit in each cell, if this is a row of units: it has some, and no number."""
    units = [heading(f"({cell.strip('()[]')})").unit for cell in cells]
    has_numbers = any(
        cell[:1].isdigit() for cell, unit in zip(cells, units, strict=True) if not unit
    )
    return units if any(units) and not has_numbers else None


def matched(
    headers: Sequence[str],
    roles: Iterable[str],
    rank: Callable[[str, str], Rank],
    named: dict[str, int],
) -> dict[str, int]:
    """The `named` columns, and for each role in turn the best of those left, if any suits it."""
    found = dict(named)
    for role in roles:
        if best := ranked(headers, partial(rank, role), found.values()):
            found[role] = best[0]
    return found


def ranked(headers: Sequence[str], rank: Callable[[str], Rank], taken: Container[int]) -> list[int]:
    """The columns not yet taken whose headers suit a role, the likeliest first."""
    ranks = ((rank(header), i) for i, header in enumerate(headers) if i not in taken)
    return [i for _, i in sorted(each for each in ranks if each[0] is not None)]
