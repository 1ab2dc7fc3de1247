"""Event logs as a kind of data."""

from collections.abc import Mapping
from functools import partial

from sojourn._errors import ModelError
from sojourn._fit import monitoring
from sojourn._fit.data import Data
from sojourn._fit.draft import Draft
from sojourn._fit.kind import Kind, Measurements
from sojourn._fit.logs import halves, roles, xes
from sojourn._fit.logs.analysis import Analysis
from sojourn._fit.logs.congestion import allow_for_load
from sojourn._fit.logs.estimate import LogModel
from sojourn._fit.logs.findings import add_findings
from sojourn._fit.logs.visits import read_visits
from sojourn._words import folded


def _lacks(data: Measurements) -> str | None:
    if not data.is_table:
        return None if xes.is_xes(data.files[0]) else "is a table, or XES"
    given = data.options.columns
    found = roles.find_roles(data.table, given)
    if "job" not in found and monitoring.KIND.lacks(data) is None:
        return ""  # its intervals may have a start and an end
    return roles.lacking(data.table, found, given)


def _table(data: Measurements) -> Data:
    if data.is_table:
        return data.table
    picked = {folded(header) for header in data.options.where}
    tables = xes.as_tables(data.files, lambda key: data.knows(key) or folded(key) in picked)
    return Data(tables, data.knows, data.options.where)


def _model(log: Analysis, servers: Mapping[str, object]) -> LogModel:
    estimate = LogModel(log, servers)
    if not log.ends.closed:
        allow_for_load(estimate)
    return estimate


def _read(data: Measurements) -> Draft:
    table, options = _table(data), data.options
    found = roles.find_roles(table, options.columns)
    if lack := roles.lacking(table, found, options.columns):
        raise ModelError(f"{table.name}: an event log {lack}")
    model_of = partial(_model, servers=options.servers)
    estimate = model_of(Analysis(table.name, read_visits(table, found, options)))
    estimate.draft.check = partial(halves.held_out, estimate, model_of)
    add_findings(estimate)
    estimate.draft.notes[:0] = [] if data.is_table else table.notes()
    return estimate.draft


KIND = Kind(
    "an event log",
    options=("columns", "where", "servers", "dates", "time_unit"),
    roles=roles.ROLES,
    knows=roles.knows,
    lacks=_lacks,
    read=_read,
)
