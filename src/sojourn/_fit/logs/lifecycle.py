"""Visits from logs that have a row for each start and another for each completion.

The transitions are those of the lifecycle extension of XES (IEEE 1849), and their everyday names.
"""

import polars as pl

from sojourn._errors import ModelError
from sojourn._fit.data import Data
from sojourn._words import counted

_QUEUED, _STARTED, _ENDED, _STOPPED, _WITHDRAWN = range(5)
_WORDS = {
    _QUEUED: "schedule scheduled enqueue enqueued queued arrive arrived arrival enable enabled",
    _STARTED: "start started begin began resume resumed",
    _ENDED: "complete completed end ended finish finished stop done",
    _STOPPED: "suspend suspended pause paused ate_abort pi_abort abort aborted",
    _WITHDRAWN: "withdraw withdrawn",
}
_TRANSITIONS = {word: code for code, words in _WORDS.items() for word in words.split()}
_STEP = ("job", "station")


def transitions(cells: pl.Series) -> pl.Series:
    """Null for those that neither begin nor end any work or wait, such as `assign`."""
    return cells.str.to_lowercase().replace_strict(_TRANSITIONS, default=None, return_dtype=pl.Int8)


def has_transitions(cells: pl.Series) -> bool:
    codes = transitions(cells)
    return 2 * codes.null_count() < len(codes) and bool((codes == _STARTED).any())


def paired(data: Data, events: pl.DataFrame) -> pl.DataFrame:
    """From a `time` and a `lifecycle` for each row, an `arrival`, `start` and `end` for each visit.

    Starts and ends pair up as brackets do, so that one with no partner spoils no other visit.
    """
    code, time = pl.col("lifecycle"), pl.col("time")
    change = (code == _STARTED).cast(pl.Int64) - (code >= _ENDED).cast(pl.Int64)
    events, left = _without_withdrawals(events)
    if (
        others := events["lifecycle"].null_count() - int((left["lifecycle"] == _WITHDRAWN).sum())
    ) > 0:
        data.remark(
            f"Passed over {counted(others, 'row')} with a transition that neither starts nor ends work."
        )
    events = events.drop_nulls("lifecycle").sort(*_STEP, "time", "lifecycle")
    events = events.with_columns(step=pl.struct(_STEP).rle_id(), depth=change.cum_sum() - change)
    # Of events at one moment, an end comes first if the step was already under way.
    step, depth = pl.col("step"), pl.col("depth")
    is_new = ((step != step.shift()) | (time != time.shift())).fill_null(True)
    was_open = pl.when(is_new).then(depth > depth.cum_min().over("step")).forward_fill()
    events = (
        events.sort("step", "time", ~(was_open & (code >= _ENDED)), "lifecycle")
        .with_columns(
            arrival=pl.when((step == step.shift()) & (code.shift() == _QUEUED)).then(time.shift()),
            depth=change.cum_sum() + (code >= _ENDED),
        )
        .filter(code != _QUEUED)
        .sort("step", "depth", maintain_order=True)
    )
    closed = (code == _STARTED) & (code.shift(-1) >= _ENDED)
    closed &= pl.all_horizontal(pl.col(key) == pl.col(key).shift(-1) for key in ("step", "depth"))
    events = events.with_columns(closed=closed.fill_null(False))
    if not events["closed"].any():
        raise ModelError(
            f"{data.name}: no step has both a start and a completion, so service cannot be told "
            "from waiting"
        )
    if "server" in events.columns:
        later = pl.when("closed").then(pl.col("server").shift(-1))
        events = events.with_columns(pl.col("server").fill_null(later))
    under_way = (code == _STARTED) & (time == time.max().over("job"))
    visits = events.with_columns(
        start=time, end=pl.when("closed").then(time.shift(-1)).when(~under_way).then(time)
    ).filter((code == _STARTED) | ((code == _ENDED) & ~pl.col("closed").shift(fill_value=False)))
    if alone := int((~visits["closed"] & visits["end"].is_not_null()).sum()):
        data.remark(
            f"With only a start or only a completion, {counted(alone, 'step')} of "
            f"{len(visits):,} are taken to need no time."
        )
    visits = visits.drop("time", "lifecycle", "step", "depth", "closed").with_columns(outcome=False)
    return pl.concat([visits, left.select(visits.columns)], how="vertical_relaxed")


def _without_withdrawals(events: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """And as visits, those of jobs that gave up: a step was scheduled, and called off as the job ended."""
    code, time = pl.col("lifecycle"), pl.col("time")
    ends = events.filter(pl.col("job").is_in(pl.col("job").filter(code >= _STOPPED).implode()))
    left = (
        ends.drop_nulls("lifecycle")
        .sort("time", "lifecycle")
        .with_columns(arrival=pl.when(code.shift() == _QUEUED).then(time.shift()).over(_STEP))
        .filter(code >= _STOPPED, pl.col("arrival").is_not_null(), time == time.max().over("job"))
        .unique("job", keep="first", maintain_order=True)
        .with_columns(start=time, end=time, outcome=True)
    )
    return events.with_columns(pl.when(code != _WITHDRAWN).then(code).alias("lifecycle")), left
