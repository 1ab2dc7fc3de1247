"""What the load that a model puts on its stations calls for: burstiness, and an end to backlogs."""

import math

import numpy as np

from sojourn._errors import SojournError
from sojourn._fit.draft import SECONDS, as_time, rounded
from sojourn._fit.logs.arrivals import excess_dispersion
from sojourn._fit.logs.estimate import BUSY, LogModel
from sojourn._model.network import Network
from sojourn._traffic.flows import Flows
from sojourn._words import counted, shown

_FULL = 0.999  # a utilization
_MOST_UNFINISHED = 0.1  # of a station's visits


def allow_for_load(estimate: LogModel) -> None:
    log, draft = estimate.log, estimate.draft
    try:
        flows = Flows(Network(draft.stations, draft.classes)._model)
    except SojournError:
        return  # reported when the draft is checked
    load = dict(zip(draft.stations, (flows.open_load / flows.servers).tolist(), strict=True))
    utilizations = [load[name] for name in estimate.layout.pools]
    # Where the servers were fitted to the waits, those are already allowed for.
    settled = [
        k in log.available or _end_backlog(estimate, k, each) for k, each in enumerate(utilizations)
    ]
    queued = [float(log.queueing[pool.rows].sum()) for pool in log.pools]
    if max(queued, default=0) and not settled[worst := int(np.argmax(queued))]:
        _add_peaks(estimate, worst, utilizations[worst])


def _service_scv(estimate: LogModel, k: int) -> float:
    v, rows = estimate.log.visits, estimate.log.staffing[k].rows
    service = v.end[rows] - v.start[rows]
    return float(np.nanvar(service) / np.nanmean(service) ** 2)


def _end_backlog(estimate: LogModel, k: int, utilization: float) -> bool:
    """A queue that is full, or within chance of it, has no steady state that the log could show.

    If it was cleared in the end, the model is of a period of length T. A backlog that grows for so
    long makes the mean wait (rho - 1) T / 2. Exponential patience of mean P makes it P ln rho, for
    the 1 / rho of the visits that are served. P is chosen so that the two give a job that finishes
    the same wait, and so stands for the period's end. That is Sojourn's own.
    """
    log, draft, name = estimate.log, estimate.draft, estimate.layout.pools[k]
    rows, keys = log.pools[k].rows, draft.stations[name]
    arrival_scv = max(each.get("arrival_scv", 0) for each in draft.classes.values())
    scv = arrival_scv + _service_scv(estimate, k)
    if (
        utilization < max(BUSY, _FULL - math.sqrt(scv / len(rows)))
        or "patience" in keys
        or np.isnan(log.visits.start[rows]).mean() > _MOST_UNFINISHED
    ):
        return False
    if not log.queueing[rows].any() and log.sees_wait[rows].mean() > BUSY:
        if utilization > _FULL and draft.comments["stations", name, "servers"] != "as given":
            keys["servers"] = int(keys["servers"] * utilization / _FULL) + 1
            draft.comments["stations", name, "servers"] = "the fewest that keep up; nobody queued"
        return False
    period = log.staffing[k].backlog_span(0.0, float(log.visits.entries.max()))
    stretch = 1.0
    if utilization > 1:
        visiting = min(1.0, len(rows) / len(log.visits.entries))
        finishing = 1 - visiting * (1 - 1 / utilization)
        stretch = (utilization - 1) / math.log(utilization) * utilization * finishing
    keys["patience"] = as_time(rounded(stretch * period / 2, 3))
    draft.comments["stations", name, "patience"] = (
        "nobody gave up: this stands for the backlog's end"
    )
    draft.notes.append(
        f"While jobs arrived, {shown(name)} got {utilization:.0%} of the work that its "
        f"{counted(keys['servers'], 'server')} can do, and cleared the backlog later. That cannot "
        f"go on for ever, so the model is of a spell of {SECONDS.time(period)}: those who give "
        "up there stand for the jobs left over. Remove its patience to ask about the long run."
    )
    return True


def _add_peaks(estimate: LogModel, k: int, utilization: float) -> None:
    """Arrivals are timed by the servers on duty, since a peak that is staffed for makes no queue."""
    log, draft = estimate.log, estimate.draft
    times = np.sort(log.staffing[k].server_time(log.visits.entries[log.ends.entered]))
    times = times[(times > times[0]) & (times < times[-1])]
    if (excess := excess_dispersion(times, utilization, _service_scv(estimate, k))) < 0.05:
        return
    for name, keys in draft.classes.items():
        if "arrivals" in keys:
            draft.comments["classes", name, "arrival_scv"] = (
                f"{keys['arrival_scv']:g} from gap to gap, and more for the peaks"
            )
            keys["arrival_scv"] = rounded(keys["arrival_scv"] + excess, 3)
