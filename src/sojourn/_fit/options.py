"""The keywords of `fit`, checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sojourn._errors import ModelError
from sojourn._formats.source import encoding_named
from sojourn._model.schema.structure import plain
from sojourn._model.values import quantities
from sojourn._tables.moments import ORDERS
from sojourn._words import folded, shown


@dataclass(frozen=True)
class FitOptions:
    """Each is empty or None unless the user gave it."""

    columns: dict[str, list[str]]
    """Headers, by role. An empty header switches a role off."""
    where: dict[str, list[str]]
    """The values to pick, by column."""
    servers: Mapping[str, object]
    dates: str | None
    time_unit: str | None
    think_time: float | None
    """In seconds."""
    sampled: float | None
    """The share of all jobs that the data hold."""
    encoding: str | None

    def given(self) -> dict[str, str]:
        """The flag of each keyword that the user gave."""
        keys = (key for key, value in vars(self).items() if value not in (None, {}))
        return {
            key: "--column" if key == "columns" else f"--{key.replace('_', '-')}" for key in keys
        }


def read_options(**given: Any) -> FitOptions:
    readers = {
        "columns": lambda value: {
            folded(k): v for k, v in _lists(value, "roles to headers").items()
        },
        "where": lambda value: _lists(value, "columns to values"),
        "servers": lambda value: _mapping(value, "stations to counts"),
        "dates": _order,
        "time_unit": quantities.unit,
        "think_time": lambda value: quantities.time(plain(value), "s"),
        "sampled": _share,
        "encoding": encoding_named,
    }
    found: dict[str, Any] = dict.fromkeys(readers) | {"columns": {}, "where": {}, "servers": {}}
    for name, value in given.items():
        try:
            found[name] = found[name] if value is None else readers[name](value)
        except ValueError as error:
            raise ModelError(f"{name}: {error}") from None
    return FitOptions(**found)


def _mapping(value: object, what: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"this must map {what}, not be {shown(value)}")
    return value


def _lists(value: object, what: str) -> dict[str, list[str]]:
    return {
        str(key): [str(each) for each in (item if isinstance(item, list | tuple | set) else [item])]
        for key, item in _mapping(value, what).items()
    }


def _order(value: object) -> str:
    if (order := folded(str(value))) not in ORDERS:
        raise ValueError(f"this must be dmy or mdy, not {shown(value)}")
    return order


def _share(value: object) -> float:
    if not (share := quantities.probability(value)):
        raise ValueError("this must be above 0, such as 1%")
    return share
