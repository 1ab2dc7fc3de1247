"""What load-testing tools write that is not yet one table with a header."""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import Any

from msgspec import DecodeError, Struct
from msgspec.json import Decoder, decode

from sojourn._errors import ModelError
from sojourn._fit.files import File
from sojourn._fit.loadtests import k6
from sojourn._words import listed

_LOCUST = re.compile(r"(?i)(.*)_(stats_history|stats|failures|exceptions)\.csv(?:\.gz)?")
# JMeter's first eight columns have kept their order. Those after them depend on its settings.
_JMETER_HEADER = "timeStamp,elapsed,label,responseCode,responseMessage,threadName,dataType,success"
_JMETER_ROW = re.compile(
    r'(?i)"?\d[\d/:.TE+ -]{9,25}"? *([,;\t|]) *"?[\d.]+"? *\1'
    r'(?: *(?:"[^"]*+")++ *\1|(?:(?!\1).)*+\1){5} *"?(?:true|false)\b'
)
_TITLE = re.compile(
    r"(?:(?:[^,;\t|\n]*+[,;\t|]*+){1,3}+\r?\n){0,50}"
)  # lines of at most three cells
_MOST_LATER_COLUMNS = 100
_K6_POINT = re.compile(rb'"type": ?"(?:Point|Metric)"')
_K6_HEADER = ("metric_name", "timestamp", "metric_value", "group")
_LARGEST_SUMMARY = 2**28  # bytes; vLLM's may hold every reply
_SUMMARY_HEADER = (
    "users",
    "throughput (/s)",
    "response time (ms)",
    "requests",
    "error rate",
    "model",
)
_STEADY = 0.8  # of the most users were at work on average

_Row = Sequence[object]


class _Sample(Struct, gc=False):
    time: str = ""
    value: float | None = None
    tags: dict[str, Any] | None = None


class _Point(Struct, gc=False):
    metric: str = ""
    data: _Sample | None = None


def as_tables(files: list[File], notes: list[str]) -> list[File]:
    """Any other file is left as it is."""
    return [_as_table(file, notes) for file in _without_locust_extras(files, notes)]


def _without_locust_extras(files: list[File], notes: list[str]) -> list[File]:
    """Of the files that one run writes, the history says most, and failing that its totals."""
    parts = {file.name: match for file in files if (match := _LOCUST.fullmatch(file.name))}
    kinds = {match[2].lower() for match in parts.values()}
    best = next((kind for kind in ("stats_history", "stats") if kind in kinds), None)
    if not best or len(kinds) == 1:
        return files
    kept = [file for file in files if file.name in parts and parts[file.name][2].lower() == best]
    notes.append(
        f"Of these files, only Locust's {listed((f.name for f in kept), most=3)} was needed."
    )
    return kept


def _as_table(file: File, notes: list[str]) -> File:
    start = file.start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff")
    top = start[:8192].decode("latin-1")
    title = match[0] if (match := _TITLE.match(top)) else ""
    if file.syntax == "delimited" and (row := _JMETER_ROW.match(top, len(title))):
        note = "With no header, the columns are taken as JMeter's, and users are counted by thread name."
        notes += [note] if note not in notes else []
        path, above = file.scratch.with_suffix(".headed"), title.count("\n")
        with file.utf8.open(encoding="utf-8-sig") as text, path.open("w", encoding="utf-8") as copy:
            copy.write((_JMETER_HEADER + "," * _MOST_LATER_COLUMNS).replace(",", row[1]) + "\n")
            copy.writelines(islice(text, above, None))
        return replace(file, path=path, encoding=None, lines=range(above + 1, 2**40))
    if file.syntax != "json":
        return file
    if _K6_POINT.search(start[:1000]):
        lines = array("q")
        return _written(file, chain([_K6_HEADER], _k6_points(file, lines, notes)), lines)
    is_summary = any(
        word in start for word in (b'"root_group"', b'"http_reqs"', b'"request_throughput"')
    )
    if (
        is_summary
        and file.path.stat().st_size < _LARGEST_SUMMARY
        and (found := _summary(file, notes))
    ):
        return _written(file, [_SUMMARY_HEADER, found], [1])
    return file


def _written(file: File, rows: Iterable[_Row], lines: Sequence[int]) -> File:
    path = file.scratch.with_suffix(".table")
    with path.open("w", encoding="utf-8", newline="") as table:
        csv.writer(table, lineterminator="\n").writerows(rows)
    return replace(file, path=path, encoding=None, lines=lines)


def _k6_points(file: File, lines: "array[int]", notes: list[str]) -> Iterator[_Row]:
    """Adds the line of each to `lines`. One line may be damaged, as when k6 was stopped in it."""
    read, damaged = Decoder(_Point).decode, 0
    with file.utf8.open("rb") as stream:
        for number, line in enumerate(stream, 1):
            try:
                point = read(line.strip(b"\xef\xbb\xbf\0 \r\n") or b"{}")
            except (DecodeError, RecursionError, UnicodeError) as error:
                if damaged:
                    raise ModelError(
                        f"{file.name}, lines {damaged} and {number}: these are not k6's points, "
                        f"one to a line ({error!s:.100})"
                    ) from None
                notes.append(
                    f"Left out line {(damaged := number):,} of {file.name}, which is damaged."
                )
                continue
            if point.metric in k6.METRICS and (sample := point.data) and sample.time:
                lines.append(number)
                yield point.metric, sample.time, sample.value, (sample.tags or {}).get("group")


def _summary(file: File, notes: list[str]) -> _Row | None:
    """The one load in k6's summary, or in vLLM's result."""
    try:
        text = file.utf8.read_bytes().removeprefix(b"\xef\xbb\xbf")
        found = decode(re.sub(rb": (?:-?Infinity|NaN)", b": null", text))  # as Python writes them
    except (DecodeError, RecursionError, UnicodeError):
        return None

    def at(*keys: str) -> Any:
        value = found
        for key in keys:
            value = value.get(key) if isinstance(value, dict) else None
        return value

    def metric(name: str, *keys: str) -> float:
        """`--summary-export` has the values in the metric, and `handleSummary` one level down."""
        values = (at("metrics", name, *under, key) for under in ((), ("values",)) for key in keys)
        return next((v for v in values if isinstance(v, int | float) and abs(v) < 1e15), 0)

    if at("request_throughput") and at("max_concurrency"):
        done, asked = at("completed"), at("num_prompts")
        failed = (
            1 - done / asked if isinstance(done, int) and isinstance(asked, int) and asked else 0
        )
        users, rate, time = map(at, ("max_concurrency", "request_throughput", "mean_e2el_ms"))
        with suppress(TypeError, OverflowError):  # saved only on request; but its users never pause
            time = time or 1000 * users / rate if isinstance(users, int) else time
        return users, rate, time, done, failed, at("model_id")
    if not (rate := metric("http_reqs", "rate")):
        return None
    most = metric("vus", "max") or metric("vus_max", "max", "value")
    users = (
        metric("iterations", "rate") * metric("iteration_duration", "avg") / 1000
    )  # Little's law
    if is_ramp := 0 < users < _STEADY * most:
        notes.append(
            f"Warning: {file.name} sums up a test with {users:.3g} of its {most:,.0f} users at work on "
            "average, and is taken as one load. For each load of a ramp, run k6 with --out json."
        )
    figures = rate, metric("http_req_duration", "avg"), metric("http_reqs", "count")
    return (
        max(users, 1) if is_ramp or not most else most,
        *figures,
        metric("http_req_failed", "value", "rate"),
        None,
    )
