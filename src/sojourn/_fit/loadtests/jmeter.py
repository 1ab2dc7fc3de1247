"""JMeter's results as CSV, a row a request. The thresholds are Sojourn's own."""

import shlex

import numpy as np
import polars as pl

from sojourn._arrays import Floats
from sojourn._errors import ModelError
from sojourn._fit.data import Data
from sojourn._fit.loadtests.columns import amounts, moments, words
from sojourn._fit.loadtests.levels import Course, Levels
from sojourn._fit.options import FitOptions
from sojourn._words import counted, shown

NEEDED = ("timestamp", "elapsed")
THREADS = ("allthreads", "threadname", "grpthreads")
"""Any one of them gives the users."""

_TEXTS = ("label", "responsemessage", "threadname", "success", "hostname")
_NUMBERS = ("allthreads", "grpthreads", "samplecount", "errorcount", "idletime")
_TRANSACTION = "Number of samples in transaction"
_SHORTEST = 1  # second
_BREAK = 10  # cycles with no request under way
_FEWEST_LOOPS = 3
_MAIN_SHARE = 0.1  # of the requests, for a label to count as a scenario
_TICK = 0.0025  # seconds, for times that were rounded to the millisecond
_SEVERAL_MACHINES = 1.5  # threads named, over threads counted


def read(data: Data, options: FitOptions, notes: list[str]) -> Levels:
    requests = _without_repeats(_requests(data, options), notes).sort("end", maintain_order=True)
    if len(requests) < 2:
        raise ModelError(f"{data.name}: this test is too short to show a throughput")
    _check_script(data, requests, notes)
    start, end = requests["start"].to_numpy(), requests["end"].to_numpy()
    users = _users(requests, notes, is_picked=bool(options.where))
    # Each request stands for the time since the one before it ended, but not across runs.
    next_start = np.minimum.accumulate(start[::-1])[::-1]
    idle = np.append(np.inf, next_start[1:] - end[:-1])
    seconds = np.diff(end, prepend=end[0])
    cycle = (np.minimum(seconds, np.quantile(seconds, 0.99)) * users).mean()
    since_start = np.maximum(end - next_start, requests["time"].to_numpy())
    seconds = np.where(idle > max(_BREAK * cycle, _SHORTEST), since_start, seconds)
    course = Course(
        seconds, users, *(requests[each].to_numpy() for each in ("count", "failed", "time"))
    )
    return course.levels(data.name, _SHORTEST, notes)


def _requests(data: Data, options: FitOptions) -> pl.DataFrame:
    """With a SampleCount, a row stands for so many requests, and `elapsed` is their sum."""
    at = words(data)
    start, elapsed = moments(data, at["timestamp"], options), amounts(data, at["elapsed"])
    columns = {"start": pl.Series(start), "time": pl.Series(elapsed / 1000)}
    columns |= {word: pl.Series(amounts(data, at[word])) for word in _NUMBERS if word in at}
    present = [word for word in _TEXTS if word in at]
    columns |= zip(present, data.columns([at[word] for word in present]), strict=True)
    absent = [pl.lit(None, pl.String).alias(word) for word in _TEXTS if word not in at]
    absent += [pl.lit(None, pl.Float64).alias(word) for word in _NUMBERS if word not in at]
    count = pl.col("samplecount").fill_null(1).clip(1)
    is_failed = pl.col("success").str.to_lowercase().is_in(["false", "0"]).fill_null(False)
    return (
        pl.DataFrame(columns)
        .with_columns(absent)
        .filter(data.usable)
        .with_columns(
            count=count,
            failed=pl.max_horizontal("errorcount", is_failed.cast(pl.Float64)).clip(0, count),
            end=pl.col("start") + pl.col("time") / count,
        )
    )


def _without_repeats(requests: pl.DataFrame, notes: list[str]) -> pl.DataFrame:
    """A thread does one thing at a time, so rows of one thread that overlap say one thing twice.

    A transaction gives way to the requests within it, and a request's parts give way to it.
    """
    start, end, time, label = map(pl.col, ("start", "end", "time", "label"))
    thread, is_sum = ("hostname", "threadname"), pl.col("is_sum")
    summed = pl.col("responsemessage").str.extract(rf"^{_TRANSACTION}\D*(\d{{1,9}})").cast(pl.Int64)
    rows = (
        requests.with_columns(summed=summed, is_sum=summed.is_not_null())
        .sort(*thread, start, ~is_sum, time > 0, -end, maintain_order=True)
        .with_columns(thread=pl.struct(thread).rle_id())
    )
    can_nest = rows["threadname"].count() and (rows["start"] % 1 > 0).any()
    has_requests = (~is_sum).any()
    if can_nest:
        # Pauses within a transaction are no part of its time, which is the sum of its requests'.
        until = end + pl.col("idletime").fill_null(0) / 1000 - _TICK / 5
        last = (pl.int_range(pl.len()) + pl.col("summed").fill_null(0)).clip(0, pl.len() - 1)
        adds_up = (time.cum_sum().gather(last) - time.cum_sum() - time).abs() < _TICK
        follows = (pl.col("thread").shift(-1) == pl.col("thread")) & (
            (start.shift(-1) < until) | adds_up
        )
        rows = rows.with_columns(follows=follows.fill_null(False))
        has_requests = (pl.col("follows").mean().over(label, is_sum) > 0.5) | (
            pl.col("summed") == 0
        )
    rows = rows.filter(~(is_sum & has_requests))

    labels = set(rows["label"].drop_nulls().unique())
    numbered = [
        name
        for name in labels
        if (split := name.rpartition("-"))[2].isdigit() and {split[0], f"{split[0]}-0"} <= labels
    ]
    rows = rows.filter(~label.is_in(numbered).fill_null(False))
    if can_nest:  # parts named by their URLs; the first starts as the whole does
        is_whole = (
            (start.shift(-1) - start < _TICK) & (end.shift(-1) < end + _TICK) & (time > _TICK)
        )
        until = pl.when(is_whole & (pl.col("count") == 1)).then(end).otherwise(0).cum_max().shift()
        is_part = (start < until - _TICK / 5) & (end < until + _TICK)
        rows = rows.filter(~is_part.over("thread").fill_null(False))
    if count := len(requests) - len(rows):
        failed = int(requests["failed"].sum()) - int(rows["failed"].sum())
        notes.append(
            f"Not counted: {counted(count, 'row')} for transactions or for parts of a request, "
            f"whose time other rows hold.{f' Of those, {failed:,} failed.' * bool(failed)}"
        )
    return rows


def _users(requests: pl.DataFrame, notes: list[str], *, is_picked: bool) -> Floats:
    """As each request ended. Each machine of a distributed test counts only its own threads."""
    spans = requests.group_by("hostname", "threadname").agg(pl.min("start"), pl.max("end"))
    end = requests["end"].to_numpy()
    begun = np.searchsorted(np.sort(spans["start"]), end, "right")
    named: Floats = np.maximum(begun - np.searchsorted(np.sort(spans["end"]), end), 1.0)
    everyone, group = (
        requests[word].fill_null(0).to_numpy() for word in ("allthreads", "grpthreads")
    )
    has_names = requests["threadname"].count() > 0
    if is_picked and has_names and len(spans) < everyone.max():
        notes.append(
            f"The rows picked are of {len(spans):,} of {counted(round(everyone.max()), 'thread')}. "
            "The model leaves out the others, whose load may have slowed these."
        )
        return np.asarray(np.maximum(group, 1.0)) if len(spans) == group.max() else named
    if not everyone.any() and (has_names or not group.any()):
        return named
    stated: Floats = np.maximum(everyone if everyone.any() else group, 1.0)
    if np.quantile(named / stated, 0.25) < _SEVERAL_MACHINES:
        return stated
    notes.append(
        "Users are counted by thread name, since allThreads covers one machine of several."
    )
    return named


def _check_script(data: Data, requests: pl.DataFrame, notes: list[str]) -> None:
    """Whether the same users ran the same requests throughout."""
    if requests["count"].sum() < _FEWEST_LOOPS * requests["threadname"].n_unique():
        notes.append(
            f"Warning: a thread made fewer than {_FEWEST_LOOPS} requests on average. A closed model "
            "is of users who keep coming back, so let the threads loop."
        )
    labels = (
        requests.drop_nulls("label").group_by("label").agg(pl.min("start"), pl.max("end"), pl.len())
    )
    if len(labels) < 2:
        return
    header = data.headers[words(data)["label"]]
    main = labels.filter(pl.col("len") >= _MAIN_SHARE * len(requests))
    first, last = main.sort("end", "label").head(1), main.sort("start", "label").tail(1)
    if len(main) > 1 and first["end"][0] <= last["start"][0]:
        name = first["label"][0]
        notes.append(
            f"Warning: {shown(name)} ended before {shown(last['label'][0])} began, so the rows may "
            f"mix scenarios. To fit one, add --where {shlex.quote(f'{header}={name}')}."
        )
    else:
        notes.append(
            f"A request in the model is the mean of {len(labels):,} labels, in the test's mix."
        )
