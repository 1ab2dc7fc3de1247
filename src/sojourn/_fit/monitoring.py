"""Demands from a monitoring table, by the utilization law: U = sum of throughput times demand.

The law is in Lazowska et al. (1984); each station's demands are fitted to it by non-negative
least squares. The thresholds are Sojourn's own.
"""

import re

import numpy as np
import polars as pl

from sojourn._arrays import Flags, Floats
from sojourn._errors import ModelError
from sojourn._fit.data import Data
from sojourn._fit.draft import SECONDS, Check, Draft, as_rate, as_time
from sojourn._fit.kind import Kind, Measurements
from sojourn._model.values import quantities
from sojourn._tables.cells import SUMMARY
from sojourn._tables.columns import sums
from sojourn._tables.headings import heading, units_in
from sojourn._words import counted, listed, shown

_MEASURES = {
    "utilization": re.compile(
        r"(?i)(?<![a-z])(?:utili[sz]ation|util|usage|busy)(?![a-z])|^u(?=[_:. (])"
    ),
    "throughput": re.compile(
        r"(?i)(?<![a-z])(?:throughput|tput|tps|rps|qps|rate|arrivals)(?![a-z])|^x(?=[_:. (])"
    ),
}

_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_")
_PERCENTILE = re.compile(
    r"(?i)^\W*[\d.,]+\s*(%|th\b|pct\b)|\b[5-9]\d(\.\d+)?%|\bp\(?(50|75|9\d)\d*\b|percentile|quantile|%ile|\bmedian\b"
)
_FAILURES = re.compile(
    r"(?i)\b(errors?|err|fail(s|ed|ures?)?|ko|timeouts?|[45]xx|drop(s|ped)?|reject(s|ed)?|loss)\b"
)
# Shares and amounts that are not of a server's time.
_NOT_BUSY = re.compile(
    r"(?i)\b(success(ful)?|ok|availability|uptime|sla|slo|apdex|hits?|miss(es)?|idle|free|steal|"
    r"iowait|mem|memory|memused|ram|heap|swap|space|latency|throughput|abandon(ed|ment)?|"
    r"service level|conversion|bounce)\b"
)
_DATA = re.compile(r"(?i)\b([kmgt]i?b(ps|its?|ytes)?|[kmg]i|bytes|millicores)\b|\(m\)")
_OPERATIONS = re.compile(r"(?i)\s*\(ops\)$")

_TANGLED = 0.01  # the part of a class's variation that the others do not explain
_POOR_FIT = 0.2  # the residual, over the utilization
_SATURATED = 0.98  # a meter seldom shows a full 100%


def measure_of(header: str) -> str | None:
    head, text = heading(header), _WORD_BREAK.sub(" ", header[:300])
    if _PERCENTILE.search(text) or _FAILURES.search(text) or _DATA.search(f"{text} {header[:300]}"):
        return None
    if _MEASURES["utilization"].search(head.name) or head.unit == "%":
        return None if _NOT_BUSY.search(text) else "utilization"
    is_rate = head.is_rate or _MEASURES["throughput"].search(head.name) or _OPERATIONS.search(text)
    is_share = "%" in header or re.search(r"(?i)\b(success|hit|miss) rat(e|io)\b", text)
    return "throughput" if is_rate and not is_share else None


def _subject_of(header: str, role: str) -> str:
    """The class or station that a column is about."""
    name = _MEASURES[role].sub("", _OPERATIONS.sub("", heading(header).name), 1)
    name = re.sub(r"(?i)^\W*of\b", "", name).strip(" _:.-")
    name = name[1:-1] if name[:1] + name[-1:] in ("()", "[]") else name
    return name or ("jobs" if role == "throughput" else "station")


def _lacks(data: Measurements) -> str | None:
    if not data.is_table:
        return ""
    found = _measures(data.table, data.options.columns, is_strict=False)
    if all(found.values()):
        return None
    return "needs headers with the words throughput and utilization"


def _measures(
    data: Data, given: dict[str, list[str]], *, is_strict: bool
) -> dict[str, dict[str, int]]:
    """For throughput and for utilization, the column of each class or station."""
    found: dict[str, dict[str, int]] = {role: {} for role in _MEASURES}
    named = {i: role for role in found for i in data.positions(filter(None, given.get(role, ())))}
    for i, header in enumerate(data.headers):
        role = named.get(i) or measure_of(header)
        if not role or (role in given and i not in named):
            continue
        if found[role].setdefault(name := _subject_of(header, role), i) != i and is_strict:
            raise ModelError(f"{data.name}: two columns give the {role} of {shown(name)}; keep one")
    return found


def _draft(given: Measurements) -> Draft:
    from scipy.optimize import nnls

    data, options = given.table, given.options
    found = _measures(data, options.columns, is_strict=True)
    classes, stations, draft = list(found["throughput"]), list(found["utilization"]), Draft("")
    rates, busy = _read(data, found, options.time_unit or "s", draft.notes)
    if len(rates) <= len(classes):
        raise ModelError(
            f"{data.name}: {counted(len(classes), 'class')} need more than "
            f"{counted(len(rates), 'row')} to be told apart"
        )
    draft.origin = counted(len(rates), "interval")
    draft.stations = {station: {"servers": 1, "discipline": "ps"} for station in stations}
    draft.set_servers(options.servers)
    counts = [keys["servers"] for keys in draft.stations.values()]
    scale = np.maximum(np.linalg.norm(rates, axis=0), 1e-300)
    spread, tangled = _precision(rates, scale)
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
                f"± {SECONDS.time(error)}" if error < 1e30 else "not determined by the data"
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
    draft.by_construction = "A mean utilization matches almost by construction."
    draft.check = _held_out(rates / scale, busy, stations)
    if tangled.any() and len(classes) > 1:
        names = listed(shown(name) for name, each in zip(classes, tangled, strict=True) if each)
        draft.notes.append(
            f"The classes {names} cannot be told apart: their throughputs rise and fall "
            "together. Their total load is right at this mix, but not each one's demands."
        )
    return draft


def _held_out(rates: Floats, busy: Floats, stations: list[str]) -> Check | None:
    """The busiest station in its busiest third of the intervals, from its demands in the rest."""
    from scipy.optimize import nnls

    k = int(busy.mean(axis=0).argmax())
    most = 100 * rates.shape[1]
    # By the load that they should bring: picking by the utilization would pick its noise too.
    order = np.argsort(rates @ nnls(rates, busy[:, k], maxiter=most)[0], kind="stable")
    quiet, held = np.split(order, [len(order) - len(order) // 3])
    if len(quiet) <= rates.shape[1] or not busy[held, k].any():
        return None
    demands = nnls(rates[quiet], busy[quiet, k], maxiter=most)[0]
    return Check(
        f"to the {len(quiet):,} quietest intervals",
        "utilization",
        f"on the rest, at {shown(stations[k])}",
        float(busy[held, k].mean()),
        float((rates[held] @ demands).mean()),
    )


def _precision(rates: Floats, scale: Floats) -> tuple[Floats, Flags]:
    """Each class's standard error per unit of noise, and whether the others all but explain it."""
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
            data.leave_out(np.arange(len(data.usable)) == row, "this row gives units")
    totals = data.column(0).str.contains(SUMMARY).fill_null(False) | sums(values.values())
    data.leave_out(totals, "this row sums up the others, and is no interval")
    filled = pl.select(pl.any_horizontal(text.is_not_null() for text in texts.values())).to_series()
    for i, column in values.items():
        bad = filled & (column.is_null() | (column < 0))
        data.leave_out(bad, data.found_instead(i, "a number, 0 or more"))
    filled &= data.usable
    values = {i: column.set(~filled, None) for i, column in values.items()}
    shares = found["utilization"].values()
    bare = [i for i in shares if heads[i].unit != "%" and not texts[i].str.ends_with("%").any()]
    in_percent = any((values[i] > 1.5).any() for i in bare)
    if in_percent:
        notes.append("Some utilizations are above 1, so all are read as percentages.")
    for i in shares:
        marked = texts[i].str.ends_with("%") | (heads[i].unit == "%") | (in_percent and i in bare)
        values[i] = values[i] / (1 + 99 * marked.cast(pl.Float64))
        wanted = "a share of all the station's servers, up to 100%"
        data.check(values[i] > 1.05, data.found_instead(i, wanted))
    for i in found["throughput"].values():
        per = heads[i].unit if heads[i].is_rate else f"/{time_unit}"
        values[i] = values[i] * quantities.rate(f"1{per}", "s")
    if unused := [shown(h) for i, h in enumerate(data.headers) if i and h and i not in positions]:
        notes.append(f"Not used: {listed(unused)}.")
    table = np.column_stack([values[i].filter(filled).to_numpy() for i in positions])
    return table[:, : len(found["throughput"])], table[:, len(found["throughput"]) :]


KIND = Kind(
    "a monitoring table",
    options=("columns", "where", "servers", "time_unit"),
    roles=tuple(_MEASURES),
    knows=lambda cell: measure_of(cell) is not None,
    lacks=_lacks,
    read=_draft,
)
