"""An event log as arrays, checked, with each job's visits in order. The thresholds are Sojourn's own."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import polars as pl

from sojourn._arrays import Flags, Floats, Ints
from sojourn._errors import ModelError
from sojourn._fit.data import Data
from sojourn._fit.logs import lifecycle
from sojourn._fit.logs.roles import Roles, gave_up
from sojourn._fit.logs.times import completed, read_moments
from sojourn._fit.options import FitOptions
from sojourn._words import counted, folded, listed, shown

MOST_NAMES = {"station": 10_000, "class": 1000, "server": 1_000_000}
ONLY = {"station": "queue", "class": "jobs"}
"""The name, where there is no such column."""
NOBODY = -1

_MARKER = 0.9  # of an activity's rows
_FEW = 0.02  # of all rows; if more have no end, they were under way


@dataclass(frozen=True)
class Visits:
    """A value for each visit. Times are seconds from `origin`; NaN where they had not yet come.

    An activity is a value of the log's station column. The model's stations may pool several.
    """

    activities: list[str]
    classes: list[str]
    servers: list[str]
    origin: float
    spelling: str
    """How the log wrote its times."""
    job: Ints
    """Counted from 0, in order."""
    activity: Ints
    job_class: Ints
    server: Ints
    """Or NOBODY."""
    arrival: Floats
    """NaN where the log does not say."""
    start: Floats
    end: Floats
    gave_up: Flags
    """Such a visit starts and ends at the moment that the job left."""

    @cached_property
    def is_first(self) -> Flags:
        return np.diff(self.job, prepend=-1) > 0

    @cached_property
    def is_last(self) -> Flags:
        return np.roll(self.is_first, -1)

    @cached_property
    def served(self) -> Flags:
        return ~np.isnan(self.end) & ~self.gave_up

    @cached_property
    def first_seen(self) -> Floats:
        return np.fmin(self.arrival, self.start)

    @cached_property
    def entries(self) -> Floats:
        """For each job, when it was first seen."""
        return np.minimum.reduceat(self.first_seen, np.flatnonzero(self.is_first))

    @cached_property
    def exits(self) -> Floats:
        """For each job, its last end; NaN if it is still under way."""
        return np.maximum.reduceat(self.end, np.flatnonzero(self.is_first))

    @cached_property
    def span(self) -> float:
        return float(np.nanmax(np.fmax(self.end, self.first_seen)))


def rows_of(group: Ints, count: int) -> list[Ints]:
    """The positions that have each value below `count`."""
    small = group.astype(np.uint16) if count < 2**16 else group  # sorts in linear time
    order = np.argsort(small, kind="stable")
    return np.split(order, np.bincount(group, minlength=count).cumsum()[:-1])


def linked(first: Ints, second: Ints, size: int) -> Ints:
    """The group of each of `size` things, numbered from 0, where these pairs belong together."""
    from scipy.sparse import coo_array, csgraph

    links = coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    return np.asarray(csgraph.connected_components(links, directed=False)[1], dtype=np.int64)


def read_visits(data: Data, roles: Roles, options: FitOptions) -> Visits:
    frame, spelling = read_moments(data, roles, options)
    names: dict[str, list[str]] = {}
    for role in ("job", "station", "class", "server", "lifecycle", "outcome"):
        if role in roles:
            frame = frame.with_columns(_coded(data, role, roles[role], names).alias(role))
    absent = {
        "job": pl.int_range(pl.len()),
        "station": pl.lit(0),
        "class": pl.lit(0),
        "server": pl.lit(None),
    }
    frame = frame.with_columns(absent[role].alias(role) for role in absent if role not in roles)
    for role in ("job", "station", "class"):
        if role in roles:
            data.leave_out(frame[role].is_null(), _nothing_under(data, roles, role))
    if "lifecycle" in roles:
        (time,) = roles.keys() & {"start", "end", "time"}
        data.leave_out(frame[time].is_null(), _nothing_under(data, roles, time))
        events = frame.filter(data.usable).rename({time: "time"}).drop("arrival", strict=False)
        frame = lifecycle.paired(data, events)
    else:
        frame = _checked(data, roles, _with_abandonments(data, roles, completed(frame)))
    if frame.is_empty():
        raise ModelError(f"{data.name}: there are no rows under the header")
    return _as_arrays(_without_repeats(data, _without_markers(frame)), names, spelling)


def _coded(data: Data, role: str, column: int, names: dict[str, list[str]]) -> pl.Series:
    text = data.column(column)
    if role == "job":
        return pl.select(pl.when(text.is_not_null()).then(text.hash())).to_series()
    if role == "lifecycle":
        return lifecycle.transitions(text)
    if role == "outcome":
        return gave_up(data.headers[column], text)
    counts = text.drop_nulls().rename("name").value_counts()
    if len(counts) > MOST_NAMES[role]:
        raise ModelError(
            f"{data.name}: the {role} column has {len(counts):,} different values, past "
            f"the limit of {MOST_NAMES[role]:,}; is it the right one?"
        )
    spellings = defaultdict(list)
    for name in counts.sort("count", "name", descending=[True, False])["name"]:
        spellings[" ".join(folded(name).split())].append(name)
    groups = sorted(spellings.values())
    names[role] = [" ".join(group[0].split()) for group in groups]
    if merged := [shown(group[0]) for group in groups if group[1:]]:
        data.remark(
            f"Spellings that differ only in case, spaces or Unicode form are one {role}: "
            f"{listed(merged)}."
        )
    codes = {name: code for code, group in enumerate(groups) for name in group}
    return text.replace_strict(codes, default=None, return_dtype=pl.Int32)


def _header(data: Data, roles: Roles, *choices: str) -> str:
    """Of the first of these roles that the log has."""
    return shown(data.headers[next(roles[role] for role in choices if role in roles)])


def _nothing_under(data: Data, roles: Roles, *choices: str) -> str:
    return f"there is nothing under {_header(data, roles, *choices)}"


def _with_abandonments(data: Data, roles: Roles, frame: pl.DataFrame) -> pl.DataFrame:
    """`outcome` marks the jobs that left unserved, and `start` and `end` say when."""
    arrival, start, end, left = map(pl.col, ("arrival", "start", "end", "outcome"))
    if "outcome" not in roles:
        never_started = start.is_null() & end.is_not_null()
        never_talked = start.is_not_null() & end.is_null() & ("wait" in roles)
        is_unserved = pl.col("server").is_null() & (never_started | never_talked)
        frame = frame.with_columns(outcome=arrival.is_not_null() & is_unserved)
    timed = pl.when(start > arrival).then(start).when(end >= arrival).then(end)
    moment: pl.Expr = timed.when(start == arrival).then(start)
    if not roles.keys() & {"arrival", "wait"}:
        moment = pl.coalesce(start, end)
    if untimed := frame.select((left & moment.is_null() & arrival.is_not_null()).sum()).item():
        data.remark(
            f"The log does not say how long {counted(untimed, 'job')} waited before giving up; "
            "the mean wait of the others stands in."
        )
    moment = moment.fill_null(arrival + (start - arrival).filter(~left).mean())
    return frame.with_columns(
        pl.when(left).then(moment).otherwise(role).alias(role) for role in ("start", "end")
    )


def _checked(data: Data, roles: Roles, frame: pl.DataFrame) -> pl.DataFrame:
    """The rows that can be used."""
    header = partial(_header, data, roles)
    arrival, start, end = frame["arrival"], frame["start"], frame["end"]
    starts, ends = ("start", "wait", "duration"), ("end", "duration")
    still_waiting = arrival.is_not_null() & end.is_null() & ~frame["was_served"]
    data.leave_out(start.is_null() & ~still_waiting, _nothing_under(data, roles, *starts))
    data.leave_out(end < start, f"{header(*ends)} is before {header(*starts)}")
    if "arrival" in roles:
        data.leave_out(start < arrival, f"{header(*starts)} is before {header('arrival')}")
    # Only a job's last visit can have been under way when the log was taken.
    if (end.is_null() & data.usable).any():
        at = pl.coalesce("start", "arrival")
        data.leave_out(
            end.is_null() & frame.select(at < at.max().over("job")).to_series(),
            f"{_nothing_under(data, roles, *ends)}, though the job has later visits",
        )
        longest = 2 * (pl.col("end") - pl.col("start")).max()
        long_ago = frame.select(pl.col("start") + longest < pl.col("end").max()).to_series()
        if (stale := end.is_null() & long_ago & data.usable).sum() <= max(1, _FEW * len(frame)):
            data.leave_out(stale, _nothing_under(data, roles, *ends))
    return frame.filter(data.usable)


def _without_markers(frame: pl.DataFrame) -> pl.DataFrame:
    """Without rows such as `Start` and `End`, which only repeat when a job's work began or ended."""
    start, end = pl.col("start"), pl.col("end")
    is_instant = (start == end).all() & end.is_not_null().any()
    activities = frame.group_by("station").agg(instant=is_instant)
    if not (instants := activities.filter("instant")["station"].to_list()):
        return frame
    marks = pl.col("station").is_in(instants)
    first, last = (pl.when(~marks).then(each) for each in (start, end))
    repeats = (start == first.min().over("job")) | (end == last.max().over("job"))
    return (
        frame.with_columns(repeats=(marks & repeats).fill_null(False))
        .filter(~(pl.col("repeats") & (pl.col("repeats").mean().over("station") > _MARKER)))
        .drop("repeats")
    )


def _without_repeats(data: Data, frame: pl.DataFrame) -> pl.DataFrame:
    """In order, too."""
    at = pl.coalesce("start", "arrival")
    frame = frame.sort(at).sort("job", maintain_order=True)  # far quicker than by all keys at once
    is_tied = (pl.col("job") == pl.col("job").shift()) & (at == at.shift())
    if not frame.select(is_tied.any()).item():
        return frame
    frame = frame.sort("job", at, "end", "station", "server", nulls_last=True)
    repeats = frame.select(pl.all_horizontal(pl.all().eq_missing(pl.all().shift()))).to_series()
    if count := int(repeats.sum()):
        data.remark(f"Left out {counted(count, 'visit')} that the log has twice.")
    return frame.filter(~repeats)


def _as_arrays(frame: pl.DataFrame, names: dict[str, list[str]], spelling: str) -> Visits:
    origin = frame.select(pl.min_horizontal("arrival", "start").min()).item()
    codes = {}
    for role, only in ONLY.items():  # without the names of rows that were left out
        code = frame[role].cast(pl.Int64).to_numpy()
        used = np.bincount(code) > 0
        codes[role] = (used.cumsum() - 1)[code]
        names[role] = [names.get(role, [only])[i] for i in np.flatnonzero(used)]
    return Visits(
        activities=names["station"],
        classes=names["class"],
        servers=names.get("server", []),
        origin=origin,
        spelling=spelling,
        job=frame["job"].rle_id().cast(pl.Int64).to_numpy(),
        activity=codes["station"],
        job_class=codes["class"],
        server=frame["server"].cast(pl.Int64).fill_null(NOBODY).to_numpy(),
        arrival=frame["arrival"].to_numpy() - origin,
        start=frame["start"].to_numpy() - origin,
        end=frame["end"].to_numpy() - origin,
        gave_up=frame["outcome"].fill_null(False).to_numpy(),
    )
