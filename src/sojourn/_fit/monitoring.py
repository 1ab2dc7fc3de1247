"""Demands from a monitoring table, by the utilization law: U = sum of throughput times demand.

The law is in Lazowska et al. (1984); each station's demands are fitted to it by non-negative
least squares.
"""

from collections.abc import Mapping

import numpy as np
import polars as pl

from sojourn._arrays import Flags, Floats
from sojourn._errors import ModelError
from sojourn._fit import metrics
from sojourn._fit.data import Data
from sojourn._fit.draft import Draft, as_rate, as_time
from sojourn._fit.kind import Kind, Measurements
from sojourn._model.values import quantities
from sojourn._page.numbers import Units
from sojourn._tables.cells import SUMMARY
from sojourn._tables.columns import sums
from sojourn._tables.headings import heading, units_in
from sojourn._words import counted, listed, shown

_TANGLED = 0.01  # the part of a class's variation that the others do not explain
_POOR_FIT = 0.2
_SATURATED = 0.98


def _lacks(data: Measurements) -> str | None:
    if not data.is_table:
        return ""
    found = measures(data.table, data.options.columns)
    return (
        None if all(found.values()) else "needs headers with the words throughput and utilization"
    )


def _draft(data: Measurements) -> Draft:
    found = measures(data.table, data.options.columns)
    return from_monitoring(data.table, found, data.options.servers, data.options.time_unit)


KIND = Kind(
    "a monitoring table",
    options=("columns", "where", "servers", "time_unit"),
    roles=tuple(metrics.MEASURES),
    knows=lambda cell: metrics.measure_of(cell) is not None,
    lacks=_lacks,
    read=_draft,
)


def measures(data: Data, given: dict[str, list[str]]) -> dict[str, dict[str, int]]:
    """For throughput and for utilization, the column of each class or station."""
    found: dict[str, dict[str, int]] = {role: {} for role in metrics.MEASURES}
    named = {i: role for role in found for i in data.positions(filter(None, given.get(role, ())))}
    for i, header in enumerate(data.headers):
        role = named.get(i) or metrics.measure_of(header)
        if (
            role
            and (i in named or role not in given)
            and found[role].setdefault(name := metrics.subject_of(header, role), i) != i
        ):
            raise ModelError(f"{data.name}: two columns give the {role} of {shown(name)}; keep one")
    return found


def from_monitoring(
    data: Data,
    found: dict[str, dict[str, int]],
    servers: Mapping[str, object],
    time_unit: str | None,
) -> Draft:
    from scipy.optimize import nnls

    classes, stations, draft = list(found["throughput"]), list(found["utilization"]), Draft("")
    rates, busy = _read(data, found, time_unit or "s", draft.notes)
    if len(rates) <= len(classes):
        raise ModelError(
            f"{data.name}: {counted(len(classes), 'class')} need more than "
            f"{counted(len(rates), 'row')} to be told apart"
        )
    draft.origin = counted(len(rates), "interval")
    draft.stations = {station: {"servers": 1, "discipline": "ps"} for station in stations}
    draft.set_servers(servers)
    counts = [keys["servers"] for keys in draft.stations.values()]
    spread, tangled = _precision(rates)
    scale = np.maximum(np.linalg.norm(rates, axis=0), 1e-300)
    for name, rate in zip(classes, rates.mean(axis=0).tolist(), strict=True):
        draft.classes[name] = {"arrivals": as_rate(rate), "demands": {}}
        draft.comments["classes", name, "arrivals"] = "the mean"
    for station, count, utilization in zip(stations, counts, busy.T, strict=True):
        scaled, residual = nnls(rates / scale, utilization * count, maxiter=100 * len(classes))
        errors = spread * residual / np.sqrt(len(rates) - len(classes))
        draft.observed["stations", station, "utilization"] = float(utilization.mean())
        for name, demand, error in zip(
            classes, (scaled / scale).tolist(), errors.tolist(), strict=True
        ):
            place = ("classes", name, "demands", station)
            draft.classes[name]["demands"][station], draft.errors[place] = as_time(demand), error
            draft.comments[place] = (
                f"± {Units('s').time(error)}" if error < 1e30 else "not determined by the data"
            )
        if residual > _POOR_FIT * count * np.linalg.norm(utilization):
            draft.notes.append(
                f"The throughputs explain the utilization of {shown(station)} poorly; "
                "some work there may be missing from the table."
            )
        if (utilization > _SATURATED).mean() > 0.1:
            draft.notes.append(
                f"{shown(station)} was often saturated, so more may have been asked of it than got through."
            )
    if tangled.any() and len(classes) > 1:
        names = listed(shown(name) for name, each in zip(classes, tangled, strict=True) if each)
        draft.notes.append(
            f"The classes {names} cannot be told apart: their throughputs rise and fall "
            "together. Their total load is right at this mix, but not each one's demands."
        )
    return draft


def _precision(rates: Floats) -> tuple[Floats, Flags]:
    """Each class's standard error per unit of noise, and whether the others all but explain it."""
    scale = np.maximum(np.linalg.norm(rates, axis=0), 1e-300)
    _, sizes, directions = np.linalg.svd(rates / scale, full_matrices=False)
    inflation = ((directions.T / np.maximum(sizes, 1e-12)) ** 2).sum(axis=1)
    return np.where(inflation > 1e18, np.inf, np.sqrt(inflation) / scale), inflation > 1 / _TANGLED


def _read(
    data: Data, found: dict[str, dict[str, int]], time_unit: str, notes: list[str]
) -> tuple[Floats, Floats]:
    """Throughputs per second and utilizations as shares, a row an interval."""
    positions = [i for role in ("throughput", "utilization") for i in found[role].values()]
    texts = dict(zip(positions, data.columns(positions), strict=True))
    values = {i: data.numbers(text.str.strip_chars_end("% \u00a0")) for i, text in texts.items()}
    heads = {i: heading(data.headers[i]) for i in positions}
    for row in data.usable.arg_true()[:1]:
        if under := units_in([texts[i][row] or "" for i in positions]):
            for i, unit in zip(positions, under, strict=True):
                heads[i] = heads[i]._replace(unit=heads[i].unit or unit)
            data.leave_out(
                pl.int_range(len(data.usable), eager=True) == row, "this row gives units"
            )
    totals = data.column(0).str.contains(SUMMARY).fill_null(False) | sums(values.values())
    data.leave_out(totals, "this row sums up the others, and is no interval")
    filled = pl.select(pl.any_horizontal(text.is_not_null() for text in texts.values())).to_series()
    for i, column in values.items():
        bad = filled & (column.is_null() | (column < 0))
        data.leave_out(bad, data.found_instead(i, "a number, 0 or more"))
    filled &= data.usable
    values = {i: column.set(~filled, None) for i, column in values.items()}
    units = {i: head.unit for i, head in heads.items()}
    bare = [
        i
        for i in found["utilization"].values()
        if units[i] != "%" and not texts[i].str.ends_with("%").any()
    ]
    in_percent = any((values[i] > 1.5).any() for i in bare)
    if in_percent:
        notes.append("Some utilizations are above 1, so all are read as percentages.")
    for i in found["utilization"].values():
        marked = texts[i].str.ends_with("%") | (units[i] == "%") | (in_percent and i in bare)
        values[i] = values[i] / (1 + 99 * marked.cast(pl.Float64))
        data.check(
            values[i] > 1.05,
            data.found_instead(i, "a share of all the station's servers, up to 100%"),
        )
    for i in found["throughput"].values():
        per = units[i] if heads[i].is_rate else f"/{time_unit}"
        values[i] = values[i] * quantities.rate(f"1{per}", "s")
    if unused := [
        shown(header)
        for i, header in enumerate(data.headers)
        if i and header and i not in positions
    ]:
        notes.append(f"Not used: {listed(unused)}.")
    table = np.column_stack([values[i].filter(filled).to_numpy() for i in positions])
    return table[:, : len(found["throughput"])], table[:, len(found["throughput"]) :]
