"""Bare numbers under plain headings: the arrivals in each period, and handling times.

Each reader gives a column's values their unit, or raises ValueError about its heading.
"""

from __future__ import annotations

import logging
import re
import statistics
from typing import TYPE_CHECKING

from sojourn._formats.tables.periods import clock_times, has_periods, spans
from sojourn._model.values import quantities
from sojourn._tables.cells import CLOSED
from sojourn._words import folded, listed, shown

if TYPE_CHECKING:
    from sojourn._formats.tables.cases import Cases

_NEAR = 7  # times; below the root of 60, so that no two units are both near
_CLOCK = re.compile(r"(?:(\d{1,3}):)?(\d{1,3}):([0-5]\d)")


def read_counts(table: Cases, path: str, title: str, time_unit: str) -> None:
    """An empty cell is no arrivals."""
    bare = [isinstance(case.values.get(path), int | float) for case in table.cases]
    if empty := [case for case in table.cases if folded(str(case.values.get(path, ""))) in CLOSED]:
        where = listed(case.label for case in empty)
        logging.getLogger("sojourn").warning(
            "%s is empty at %s, so none come.", shown(title), where
        )
    for case in empty:
        case.values[path] = 0
    if not any(bare):
        return
    if not (table.label_heading and _has_lengths(table, table.label_heading.unit, time_unit)):
        raise ValueError(
            f"{shown(title)} counts the arrivals in each period; start two rows or more with times "
            f"such as 08:30, or rename it to, say, '{title} (per h)'"
        )
    for case, is_bare, (start, end) in zip(table.cases, bare, spans(table, time_unit), strict=True):
        if is_bare:
            minutes = f"{quantities.time(f'{end - start!r} {time_unit}', 'min'):.12f}".rstrip("0")
            case.values[path] = f"{case.values[path]} per {minutes.rstrip('.')} min"


def _has_lengths(table: Cases, unit: str, time_unit: str) -> bool:
    """Bare numbers may only count the periods."""
    has_unit = unit or table.cases[-1].label[-1:].isalpha()
    return len(table.cases) > 1 and bool(
        clock_times(table) or (has_unit and has_periods(table, time_unit))
    )


def read_times(table: Cases, path: str, title: str, usual: float) -> None:
    """The unit is the one that puts them near the `usual` seconds. A bare 0 is no measurement."""
    bare = []
    for case in table.cases:
        value = case.values.get(path, "")
        if value == 0 or folded(str(value)) in CLOSED:
            case.values.pop(path, None)
        elif isinstance(value, int | float):
            bare.append(case.values)
        elif match := _CLOCK.fullmatch(str(value)):
            hours, minutes, seconds = map(int, match.groups("0"))
            case.values[path] = f"{3600 * hours + 60 * minutes + seconds} s"
    if not bare:
        return
    middle = statistics.median(abs(values[path]) for values in bare)
    for unit in ("s", "min", "h", "ms"):
        if usual / _NEAR < middle * quantities.time(f"1 {unit}", "s") < usual * _NEAR:
            break
    else:
        raise ValueError(f"{shown(title)} needs its unit; rename it to, say, '{title} (s)'")
    logging.getLogger("sojourn").warning(
        "%s has no unit, and is read in %s, which fits the model.", shown(title), unit
    )
    for values in bare:
        values[path] = f"{values[path]} {unit}"
