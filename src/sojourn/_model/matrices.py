"""Model structures from the arrays that textbooks and other tools use."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sojourn._arrays import Floats
from sojourn._errors import ModelError
from sojourn._words import shown

Structure = dict[str, dict[str, Any]]


def demand_table(
    demands: Any, population: Any, arrivals: Any, think_time: Any, servers: Any
) -> Structure:
    """Processor-sharing stations down, classes across."""
    table = _numbers("demands", demands)
    if table.ndim == 1:
        table = table[:, np.newaxis]
    if table.ndim != 2 or not table.size:
        raise ModelError("demands must be a table with a row a station and a column a class")
    if population is None and arrivals is None:
        raise ModelError("give population for closed classes, or arrivals for open ones")
    if population is None and np.any(think_time):
        raise ModelError("think_time needs population: only closed classes think")
    names = _names("station", len(table))
    count = table.shape[1]
    columns = zip(
        table.T.tolist(),
        _each("population", population, count, "class"),
        _each("arrivals", arrivals, count, "class"),
        _each("think_time", think_time, count, "class"),
        strict=True,
    )
    classes = [
        _load(jobs, rate, think) | {"demands": dict(zip(names, column, strict=True))}
        for column, jobs, rate, think in columns
    ]
    stations = [_pool(pool, "ps") for pool in _each("servers", servers, len(names), "station")]
    return {
        "stations": dict(zip(names, stations, strict=True)),
        "classes": dict(zip(_names("class", count), classes, strict=True)),
    }


def routing_table(
    routing: Any, service_rates: Any, servers: Any, arrivals: Any, population: Any
) -> Structure:
    """First-come, first-served stations and one class."""
    count, sources, targets, shares = _entries(routing)
    if (arrivals is None) == (population is None):
        raise ModelError("give arrivals for an open network or population for a closed one")
    names = _names("station", count)
    rows: dict[str, dict[str, float]] = {name: {} for name in names}
    for source, target, share in zip(sources, targets, shares, strict=True):
        row = rows[names[source]]
        row[names[target]] = row.get(names[target], 0.0) + share  # sparse formats may repeat one
    rates = _each("service_rates", service_rates, count, "station")
    pools = _each("servers", servers, count, "station")
    stations = {
        name: _pool(pool, None) | {"service": {"rate": rate}}
        for name, rate, pool in zip(names, rates, pools, strict=True)
    }
    if arrivals is None:
        load = {"population": population}
    elif np.isscalar(arrivals):
        load = {"arrivals": {names[0]: arrivals}}
    else:
        entering = dict(zip(names, _each("arrivals", arrivals, count, "station"), strict=True))
        load = {
            "arrivals": {name: rate for name, rate in entering.items() if rate} or {names[0]: 0}
        }
    return {"stations": stations, "classes": {"class1": load | {"routing": rows}}}


def _entries(matrix: Any) -> tuple[int, Sequence[int], Sequence[int], Sequence[float]]:
    """The size of a square matrix, dense or sparse, and the rows, columns and values not zero."""
    sparse = hasattr(matrix, "tocoo")
    matrix = matrix.tocoo() if sparse else _numbers("routing", matrix)
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.shape[0]:
        raise ModelError(f"routing must be a square matrix, not one of shape {matrix.shape}")
    rows, columns = (matrix.row, matrix.col) if sparse else matrix.nonzero()
    values = matrix.data if sparse else matrix[rows, columns]
    return matrix.shape[0], rows.tolist(), columns.tolist(), values.tolist()


def _numbers(name: str, values: Any) -> Floats:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        problem = f"{name} must be a table of numbers with rows of one length, not {shown(values)}"
        raise ModelError(problem) from None


def _each(name: str, values: Any, count: int, per: str) -> list[Any]:
    """One value for each station or class, from that many or from one for all."""
    if isinstance(values, np.ndarray):
        values = values.tolist()
    if isinstance(values, str) or not hasattr(values, "__len__"):
        return [values] * count
    if len(values) != count:
        raise ModelError(f"{name} needs one value, or one a {per}: {count}, not {len(values)}")
    return list(values)


def _names(kind: str, count: int) -> list[str]:
    return [f"{kind}{number}" for number in range(1, count + 1)]


def _pool(servers: Any, discipline: str | None) -> dict[str, Any]:
    if servers == np.inf:
        return {"discipline": "delay"}
    return {"servers": servers, "discipline": discipline}


def _load(population: Any, arrivals: Any, think_time: Any) -> dict[str, Any]:
    """A class's keys. In mixed networks the kind it is not may be marked None, 0 or infinity."""
    if arrivals is not None and (population in (None, np.inf) or (population == 0 and arrivals)):
        return {"arrivals": arrivals}
    return {"population": population, "arrivals": arrivals or None, "think_time": think_time}
