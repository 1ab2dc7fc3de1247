"""Spans as the rows of a table."""

import math
import re
from sys import intern

import numpy as np
import polars as pl

from sojourn._errors import ModelError
from sojourn._fit.clock import read_times
from sojourn._fit.data import Data
from sojourn._fit.options import FitOptions
from sojourn._fit.traces.documents import check_count
from sojourn._fit.traces.spans import Span, identifier, kind_of
from sojourn._model.values.quantities import MICROSECONDS
from sojourn._tables.headings import Rank
from sojourn._words import folded, listed, shown, squeezed

# Without case, spaces, punctuation or a unit; the likeliest first.
HEADERS = {
    "trace": "traceid trace contexttraceid operationid",
    "span": "spanid span contextspanid id",
    "parent": "parentspanid parentid parentspan parent pid operationparentid",
    "service": ("servicename service resourceservicename processservicename localendpointservicename "
    "cloudrolename app application component podname pod cmdbid"),
    "operation": "operationname operation spanname name opname op methodname endpoint resource",
    "kind": "spankind kind",
    "start": "starttime start starttimestamp startedat begin timestamp ts time",
    "end": "endtime end endtimestamp endedat finishtime finish",
    "duration": "duration dur elapsed elapsedtime latency",
}  # fmt: skip

_UNITS = {"ns": 1e-3, "us": 1.0, "ms": 1e3, "s": 1e6}
_UNIT = re.compile(
    r"(?:in|unix)?(?:(?P<ns>ns|nanos?|nanoseconds)|(?P<us>us|μs|micros?|microseconds)"
    r"|(?P<ms>ms|millis?|milliseconds)|(?P<s>s|secs?|seconds))|"
)
_WITH_UNIT = r"^(.*?)\s*([num]?s)?$"
_NO_PARENT = ("root", "null", "none", "nil", "nan", "na", "n/a", "-", "-1", "\\n")
_POD = r"-[bcdfghj-np-tv-xz2-9]{6,10}-[bcdfghj-np-tv-xz2-9]{5}$"  # what a Deployment adds to a name
_MOSTLY = 0.6  # of children start within their parents; the rest may be skewed or not waited for


def _spelled(header: str, word: str) -> re.Match[str] | None:
    """If the header is this word, a match whose last group is any unit after it."""
    plain = squeezed(header)
    return _UNIT.fullmatch(plain, len(word)) if plain.startswith(word) else None


def knows(cell: str) -> bool:
    return any(_spelled(cell, word) for words in HEADERS.values() for word in words.split())


def find_columns(data: Data, given: dict[str, list[str]]) -> dict[str, int]:
    return data.roles(given, HEADERS, _rank)


def _rank(role: str, header: str) -> Rank:
    """Of two that are spelled alike, the one in the finer unit is better."""
    for place, word in enumerate(HEADERS[role].split()):
        if _spelled(header, word):
            return place, _UNITS.get(_unit(header), 0)
    return None


def read_table(data: Data, options: FitOptions, notes: list[str]) -> list[Span]:
    columns = find_columns(data, options.columns)
    needed = (
        "trace",
        "span",
        "parent",
        "service",
        "start",
        "end" if "end" in columns else "duration",
    )
    if absent := [role for role in needed if role not in columns]:
        raise ModelError(
            f"{data.name}: a table of spans needs a column for {listed(absent)}; name it, as in "
            f"--column {absent[0]}=HEADER"
        )
    check_count(data.name, int(data.usable.sum()))
    names = {role: i for role, i in columns.items() if role not in ("start", "end", "duration")}
    rows = pl.DataFrame(dict(zip(names, data.columns(list(names.values())), strict=True)))
    for role in ("trace", "span"):
        data.leave_out(rows[role].is_null(), f"this row has no {role} id")
    rows = rows.with_columns(
        *(pl.lit("").alias(role) for role in ("operation", "kind") if role not in names),
        pl.col("service").str.replace(_POD, ""),
        # A column of whole numbers with blanks is often saved as 12.0.
        pl.col("span", "parent").str.replace(r"^(\d+)\.0$", "${1}"),
    ).fill_null("")
    rows = _with_times(rows, data, columns, options, notes).filter(data.usable)
    # Where spans are numbered, 0 may be one of them.
    as_id = str.lower if (rows["span"] == "0").any() else identifier
    return [
        Span(
            trace.lower(),
            as_id(span),
            "" if parent.lower() in _NO_PARENT else as_id(parent),
            intern(service),
            intern(operation),
            kind_of(kind),
            start,
            duration,
        )
        for trace, span, parent, service, operation, kind, start, duration in rows.select(
            role for role in HEADERS if role != "end"
        ).iter_rows()
    ]


def _with_times(
    rows: pl.DataFrame, data: Data, columns: dict[str, int], options: FitOptions, notes: list[str]
) -> pl.DataFrame:
    """Adds `start` and `duration`, in microseconds."""
    given = MICROSECONDS[options.time_unit] if options.time_unit else None
    times = _moments(data, {r: columns[r] for r in ("start", "end") if r in columns}, options)
    rows = rows.with_columns(start=times["start"])
    header = data.headers[columns["duration"]] if "duration" in columns else ""
    if "end" in times and not _unit(header):
        return rows.with_columns(duration=times["end"] - times["start"]).fill_null(math.nan)

    text = data.column(columns["duration"])
    digits, units = text.str.replace("[µμ]", "u").str.extract_groups(_WITH_UNIT).struct.unnest()
    values = data.numbers(digits)
    bad = text.is_not_null() & values.is_null()
    data.leave_out(bad, data.found_instead(columns["duration"], "a duration"))
    scales = units.replace_strict(_UNITS, default=None, return_dtype=pl.Float64)
    scale = _UNITS.get(_unit(header), given)
    if scale is None and (values.is_not_null() & scales.is_null()).any():
        unit = _nesting_unit(rows.with_columns(duration=values), data.name, header)
        notes.append(
            f"{shown(header)} is read in {unit}, the smallest unit in which spans start within "
            f"their parents. To change that, head it {shown(f'{header} (ms)')} or the like."
        )
        scale = _UNITS[unit]
    return rows.with_columns(duration=values * scales.fill_null(scale or 1)).fill_null(math.nan)


def _moments(data: Data, columns: dict[str, int], options: FitOptions) -> dict[str, pl.Series]:
    """In microseconds. `--time-unit` is not for numbers whose size shows an epoch."""
    found = {}
    for role, column in columns.items():
        text = data.column(column)
        values = data.numbers(text)
        if values.count() > text.count() / 2:
            size = math.log10(max(1.0, float(np.median(values.drop_nulls()))))
            is_epoch = 9 <= size < 19 and size % 3 < 0.5
            scale = 1e6 / 1000 ** (size // 3 - 3) if is_epoch else None
            if scale := _UNITS.get(_unit(data.headers[column]), scale):
                data.leave_out(text.is_not_null() & values.is_null(), f"the {role} is not a number")
                found[role] = values * scale
    if rest := {role: column for role, column in columns.items() if role not in found}:
        seconds = read_times(data, rest, options.dates, options.time_unit)
        found |= {role: values * 1e6 for role, values in seconds.items()}
    return found


def _unit(header: str) -> str:
    """That of a column of times, if its header gives one."""
    words = " ".join(HEADERS[role] for role in ("start", "end", "duration")).split()
    if match := next(filter(None, (_spelled(header, word) for word in words)), None):
        return match.lastgroup or ""
    last = _UNIT.fullmatch(re.split(r"[\W_]+", folded(header).strip(")] "))[-1])
    return (last.lastgroup or "") if last else ""


def _nesting_unit(rows: pl.DataFrame, name: str, header: str) -> str:
    """Exports differ: beside starts in ms, durations come in ms, us or ns."""
    parents = rows.select("trace", "duration", parent="span", since="start")
    pairs = rows.select("trace", "parent", "start").join(
        parents.unique(["trace", "parent"], keep="first"), on=["trace", "parent"]
    )
    offsets = pairs.select((pl.col("start") - pl.col("since")) / pl.col("duration")).to_series()
    offsets = offsets.filter(offsets.is_finite() & (offsets > 0))
    for unit, scale in _UNITS.items():
        if len(offsets) and (offsets <= scale).sum() >= _MOSTLY * len(offsets):
            return unit
    raise ModelError(
        f"{name}: the unit of {shown(header)} cannot be told; give it with --time-unit, or in "
        f"the header, as in {shown(f'{header} (ms)')}"
    )
