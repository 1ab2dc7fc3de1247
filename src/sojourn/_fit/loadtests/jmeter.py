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
_TRANSACTION = "Number of samples in transaction"
_SHORTEST = 1  # second
_BREAK = 10  # cycles with no request under way
_FEWEST_LOOPS = 3
_MAIN_SHARE = 0.1  # of the requests, for a label to count as a scenario
_MOST_SUMS = 0.55  # of the rows; half, if each request has a transaction
_SEVERAL_MACHINES = 1.5  # threads named, over threads counted


def read(data: Data, options: FitOptions, notes: list[str]) -> Levels:
    requests = _without_repeats(_requests(data, options), notes).sort("end", maintain_order=True)
    if len(requests) < 2:
        raise ModelError(f"{data.name}: this test is too short to show a throughput")
    _check_script(data, requests, notes)
    start, end = requests["start"].to_numpy(), requests["end"].to_numpy()
    users = _users(requests, notes)
    # Each request stands for the time since the one before it ended, but not across runs.
    next_start = np.minimum.accumulate(start[::-1])[::-1]
    idle = np.append(np.inf, next_start[1:] - end[:-1])
    seconds = np.diff(end, prepend=end[0])
    cycle = (np.minimum(seconds, np.quantile(seconds, 0.99)) * users).mean()
    seconds = np.where(idle > max(_BREAK * cycle, _SHORTEST), end - next_start, seconds)
    failed = requests["success"].str.to_lowercase().is_in(["false", "0"]).fill_null(False)
    course = Course(seconds, users, np.ones(len(end)), failed.to_numpy() * 1.0, end - start)
    return course.levels(data.name, _SHORTEST, notes)


def _requests(data: Data, options: FitOptions) -> pl.DataFrame:
    at = words(data)
    start, elapsed = moments(data, at["timestamp"], options), amounts(data, at["elapsed"])
    columns = {"start": pl.Series(start), "end": pl.Series(start + elapsed / 1000)}
    if "allthreads" in at or "threadname" not in at:
        column = at["allthreads" if "allthreads" in at else "grpthreads"]
        columns["threads"] = pl.Series(amounts(data, column))
    present = [word for word in _TEXTS if word in at]
    columns |= zip(present, data.columns([at[word] for word in present]), strict=True)
    absent = (pl.lit(None, pl.String).alias(word) for word in _TEXTS if word not in at)
    return pl.DataFrame(columns).with_columns(absent).filter(data.usable)


def _without_repeats(requests: pl.DataFrame, notes: list[str]) -> pl.DataFrame:
    """A transaction's row sums up other rows, and `X-0`, `X-1`... are the parts of request X."""
    labels = set(requests["label"].drop_nulls().unique())
    parts = [
        label
        for label in labels
        if (split := label.rpartition("-"))[2].isdigit() and {split[0], f"{split[0]}-0"} <= labels
    ]
    is_part = requests["label"].is_in(parts).fill_null(False)
    is_sum = requests["responsemessage"].str.starts_with(_TRANSACTION).fill_null(False)
    if is_sum.sum() > _MOST_SUMS * len(requests):  # their requests were not saved
        is_sum = is_sum & False
    if count := int((is_part | is_sum).sum()):
        notes.append(
            f"Not counted: {counted(count, 'row')} for transactions or for parts of a request, "
            "whose time other rows hold."
        )
    return requests.filter(~(is_part | is_sum))


def _users(requests: pl.DataFrame, notes: list[str]) -> Floats:
    """As each request ended. Each machine of a distributed test counts only its own threads."""
    spans = requests.group_by("hostname", "threadname").agg(pl.min("start"), pl.max("end"))
    end = requests["end"].to_numpy()
    begun = np.searchsorted(np.sort(spans["start"]), end, "right")
    named: Floats = np.maximum(begun - np.searchsorted(np.sort(spans["end"]), end), 1.0)
    if "threads" not in requests.columns or not requests["threads"].max():
        return named
    stated: Floats = np.maximum(requests["threads"].to_numpy(), 1.0)
    if np.quantile(named / stated, 0.25) < _SEVERAL_MACHINES:
        return stated
    notes.append(
        "Users are counted by thread name, since allThreads covers one machine of several."
    )
    return named


def _check_script(data: Data, requests: pl.DataFrame, notes: list[str]) -> None:
    """Whether the same users ran the same requests throughout."""
    if len(requests) < _FEWEST_LOOPS * requests["threadname"].n_unique():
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
