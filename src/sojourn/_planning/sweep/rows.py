"""The rows of a table of cases, as checked changes to a network."""

from contextlib import suppress
from typing import Any, NamedTuple

from sojourn._errors import PlacedError
from sojourn._formats.tables.cases import Case, Cases
from sojourn._model.edit.parameters import Keys, changed, takes_rate
from sojourn._model.network import Network
from sojourn._model.schema import spec
from sojourn._model.values import quantities
from sojourn._planning.sweep import ranges
from sojourn._words import folded

MOST_FIGURES = 5_000_000
"""Points or rows, times the model's (class, station) pairs."""


class Row(NamedTuple):
    label: str
    values: dict[str, Any]
    """By path, as they are reported. An empty cell is None."""
    changes: dict[Keys, Any]


def checked_rows(network: Network, table: Cases) -> list[Row]:
    """A value that is wrong by itself is a fault in the table. No servers at all is not."""
    if len(table.cases) * sum(len(chain.stops) for chain in network._model.chains) > MOST_FIGURES:
        raise table.sheet.fault(f"{len(table.cases):,} rows of so large a model are past the limit")
    rows = []
    for case in table.cases:
        changes = {table.keys[path]: value for path, value in case.values.items()}
        if case.is_closed:
            changes["load",] = 0
        staffed = {keys: 1 for keys, value in changes.items() if is_unstaffed(keys, value)}
        try:
            spec.read(changed(network._data, changes | staffed))
        except PlacedError as error:
            raise blamed(table, case, error) from None
        values = {
            path: ranges.reported(
                case.values.get(path), network.time_unit, is_rate=takes_rate(keys)
            )
            for path, keys in table.keys.items()
        }
        rows.append(Row(case.label, values, changes))
    return rows


def is_unstaffed(keys: Keys, value: object) -> bool:
    with suppress(ValueError):
        return keys[::2] == ("stations", "servers") and quantities.number(value) == 0
    return False


def blamed(table: Cases, case: Case, error: PlacedError) -> Exception:
    """The fault at the cell that it is about, if there is one."""
    place = [folded(str(key)) for key in error.place]
    for path, keys in table.keys.items():
        if path in case.values and all(a == folded(b) for a, b in zip(place, keys, strict=False)):
            return table.fault(error.problem, case, path)
    return table.fault(str(error), case)
