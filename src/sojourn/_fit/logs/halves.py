"""A model of the quieter half of a log, tried on the busier. The rules are Sojourn's own."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sojourn._arrays import Flags
from sojourn._errors import SojournError
from sojourn._fit.draft import Check, Solver, as_rate
from sojourn._fit.logs import arrivals
from sojourn._fit.logs.analysis import Analysis
from sojourn._fit.logs.estimate import LogModel
from sojourn._fit.logs.visits import Visits
from sojourn._fit.samples import batch_error
from sojourn._model.values import quantities

_FEWEST = 50  # jobs in a half
_CHANCE = 2 * math.sqrt(2)  # standard errors of one half, for the difference between two


def held_out(
    whole: LogModel, model_of: Callable[[Analysis], LogModel], solve: Solver
) -> Check | None:
    """The mean response time of all classes, with only the arrival rate taken from the other half."""
    log, v = whole.log, whole.log.visits
    early = v.entries <= np.median(v.entries)
    halves = {"earlier": early, "later": ~early}
    if log.ends.closed or min((half & log.measured).sum() for half in halves.values()) < _FEWEST:
        return None
    rates = {}
    for name, half in halves.items():
        came = np.sort(whole.entries[half & log.ends.entered])
        if not np.ptp(came):
            return None
        rates[name] = len(came) / arrivals.duration(came)
    quieter, busier = sorted(rates, key=rates.__getitem__)
    try:
        draft = model_of(Analysis(log.name, _of_jobs(log.logged, halves[quieter]), log.hours)).draft
        streams = [keys["arrivals"] for keys in draft.classes.values() if "arrivals" in keys]
        total = sum(quantities.rate(rate, "s") for each in streams for rate in each.values())
        for each in streams:
            for station, rate in each.items():
                each[station] = as_rate(quantities.rate(rate, "s") * rates[busier] / total)
        classes = solve(draft).get("classes", {}).values()
    except SojournError:
        return None
    finishing = [(each["throughput"], each["response_time"]) for each in classes]
    weights, means = np.array([each for each in finishing if all(each)] or [(1, math.inf)]).T
    jobs = np.flatnonzero(halves[busier] & log.measured)
    times = (v.exits - v.entries)[jobs[np.argsort(v.entries[jobs])]]
    if not (observed := float(times.mean())):
        return None
    return Check(
        f"to the {quieter} half of the jobs",
        "response_time",
        f"on the {busier}, at {rates[busier] / rates[quieter]:.2f} times the load",
        observed,
        float(np.average(means, weights=weights)),
        _CHANCE * batch_error(times) / observed,
    )


def _of_jobs(v: Visits, jobs: Flags) -> Visits:
    rows = jobs[v.job]
    activities, activity = np.unique(v.activity[rows], return_inverse=True)
    classes, job_class = np.unique(v.job_class[rows], return_inverse=True)
    return replace(
        v,
        activities=[v.activities[a] for a in activities],
        classes=[v.classes[r] for r in classes],
        activity=activity,
        job_class=job_class,
        **{
            key: getattr(v, key)[rows]
            for key in ("job", "server", "arrival", "start", "end", "gave_up")
        },
    )
