"""Locust's `_stats_history.csv`.

`Requests/s` there is a lagging average, and the percentiles mostly cover the whole run so far. So
each slice of time is the difference between the running totals of two `Aggregated` rows.
"""

import numpy as np

from sojourn._errors import ModelError
from sojourn._fit.data import Data
from sojourn._fit.loadtests.columns import amounts, moments, words
from sojourn._fit.loadtests.levels import BREAK, Course, Levels
from sojourn._fit.options import FitOptions

NEEDED = ("timestamp", "usercount", "totalrequestcount")

_SHORTEST = 5  # seconds; its clock shows whole ones


def read(data: Data, options: FitOptions, notes: list[str]) -> Levels:
    at = words(data)
    overall = data.usable
    if "name" in at:
        names = data.column(at["name"]).str.to_lowercase()
        if (totals := names.is_in(["aggregated", "total"]).fill_null(False)).any():
            overall = totals
        elif names.drop_nulls().n_unique() > 1:
            raise ModelError(
                f"{data.name}: this has no Aggregated rows; pick one request with --where Name=NAME"
            )
    time = moments(data, at["timestamp"], options)
    optional = [word for word in ("totalfailurecount", "totalaverageresponsetime") if word in at]
    series = {
        word: amounts(data, at[word], whole="count" in word) for word in (*NEEDED[1:], *optional)
    }
    if "totalfailurecount" not in at and "failures/" in at:
        series["failures/"] = amounts(data, at["failures/"], whole=False)
    rows = np.flatnonzero((overall & data.usable).to_numpy())
    rows = rows[np.argsort(time[rows], kind="stable")]
    column = {word: values[rows] for word, values in series.items()}

    users, total = column["usercount"], column["totalrequestcount"]
    seconds, requests = np.diff(time[rows]), np.diff(total)
    waited = np.diff(total * column.get("totalaverageresponsetime", np.nan)) / 1000
    if "totalfailurecount" in column:
        failures = np.diff(column["totalfailurecount"])
    else:
        failures = seconds * column.get("failures/", 0 * total)[1:]
    usual = max(float(np.median(seconds)), 1) if len(seconds) else 1
    # Totals start again with each run, and when the statistics are reset.
    kept = (users[1:] >= 1) & (requests >= 0) & (failures >= 0) & (seconds <= BREAK * usual)
    slices = seconds, users[1:], requests, np.minimum(failures, requests), waited
    return Course(*(each[kept] for each in slices)).levels(data.name, _SHORTEST, notes)
