"""Distributed traces as a kind of data."""

from sojourn._errors import ModelError
from sojourn._fit.draft import Draft
from sojourn._fit.kind import Kind, Measurements
from sojourn._fit.traces import table
from sojourn._fit.traces.documents import read_documents
from sojourn._fit.traces.estimate import from_visits
from sojourn._fit.traces.operations import limit_operations, name_peers, tidy_names
from sojourn._fit.traces.trees import trees_of
from sojourn._fit.traces.visits import visits_of
from sojourn._words import counted

_FOR_TABLES = ("columns", "where", "dates", "time_unit")


def _lacks(data: Measurements) -> str | None:
    """A table of spans is claimed even if incomplete, since as a log its nested times would add up."""
    if not data.is_table:
        return None if any(file.syntax == "json" for file in data.files) else ""
    columns = table.find_columns(data.table, data.options.columns)
    ids = columns.keys() & {"trace", "span", "parent"}
    plain = sum(role in data.table.headers[columns[role]].lower() for role in ids)
    return None if len(ids) == 3 or plain == 2 else ""


def _read(data: Measurements) -> Draft:
    name, options = data.files[0].name, data.options
    notes: list[str] = []
    if data.is_table:
        spans = table.read_table(data.table, options, notes)
    elif flags := [flag for key, flag in options.given().items() if key in _FOR_TABLES]:
        raise ModelError(f"{name}: these are traces in JSON, for which {flags[0]} has no meaning")
    else:
        spans = read_documents(data.files, notes)
    count = len(spans)
    if failed := sum(span.failed for span in spans):
        roots = sum(span.failed for span in spans if not span.parent)
        notes.append(
            f"Errors are marked on {failed:,} of {counted(count, 'span')}, {roots:,} of them roots. "
            "The model counts them as served, though a failure may be quicker or slower."
        )
    name_peers(spans)
    tidy_names(name, spans)
    visits = [visit for tree in trees_of(name, spans, notes) for visit in visits_of(tree)]
    del spans
    if not visits:
        raise ModelError(f"{name}: no span can be used. {' '.join(notes)}".strip())
    limit_operations(visits, notes)
    return from_visits(visits, count, options, notes)


KIND = Kind(
    "a set of traces",
    options=("servers", "sampled", *_FOR_TABLES),
    roles=tuple(table.HEADERS),
    knows=table.knows,
    lacks=_lacks,
    read=_read,
)
