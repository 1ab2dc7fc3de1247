"""k6's points, a row a measurement. `vus` is reported every second, and a request as it ends."""

import numpy as np

from sojourn._arrays import Flags, Floats, sum_by
from sojourn._errors import ModelError
from sojourn._fit.data import Data
from sojourn._fit.loadtests.columns import amounts, moments, words
from sojourn._fit.loadtests.levels import BREAK, Course, Levels
from sojourn._fit.options import FitOptions

NEEDED = ("metricname", "timestamp", "metricvalue")
METRICS = ("vus", "http_req_duration", "http_req_failed", "dropped_iterations")

_SHORTEST = 5  # seconds
_OFTENEST = 0.75  # seconds between reports, from one instance


def read(data: Data, options: FitOptions, notes: list[str]) -> Levels:
    at = words(data)
    time, names = moments(data, at["timestamp"], options), data.column(at["metricname"])
    names = names.str.to_lowercase()
    if "group" in at:  # these run once, before and after the users
        is_aside = data.column(at["group"]).str.contains("^::(setup|teardown)(::|$)")
        names = names.set(is_aside.fill_null(False), None)
    values = amounts(data, at["metricvalue"], whole=False, among=names.is_in(METRICS))
    is_vus, is_request, is_failure, is_dropped = (
        ((names == metric).fill_null(False) & data.usable).to_numpy() for metric in METRICS
    )
    if not (is_vus.any() and is_request.any()):
        raise ModelError(
            f"{data.name}: k6's results need points of both vus and http_req_duration, and these "
            f"have none of {'http_req_duration' if is_vus.any() else 'vus'}"
        )
    order = np.argsort(time[is_vus], kind="stable")
    reports, users = time[is_vus][order], values[is_vus][order][1:]
    seconds = np.diff(reports)
    if len(seconds) > _SHORTEST and np.quantile(seconds, 0.3) < _OFTENEST:
        raise ModelError(f"{data.name}: these are of several k6 processes at once; fit one of them")

    def totals(rows: Flags, amount: Floats) -> Floats:
        return sum_by(reports.searchsorted(time[rows]), amount[rows], len(reports) + 1)[1:-1]

    if dropped := round(values[is_dropped].sum()):
        notes.append(
            f"Warning: k6 dropped {dropped:,} of its iterations, for want of users or time."
        )
    requests, failures = totals(is_request, np.ones(len(time))), totals(is_failure, values)
    kept = (users >= 1) & (seconds <= BREAK)
    if unseen := round(values[is_failure].sum() - failures[kept].sum()):
        notes.append(
            f"Of the requests that ended before or after the users ran, {unseen:,} failed."
        )
    slices = (
        seconds,
        users,
        requests,
        np.minimum(failures, requests),
        totals(is_request, values) / 1000,
    )
    return Course(*(each[kept] for each in slices)).levels(data.name, _SHORTEST, notes)
