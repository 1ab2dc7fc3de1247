"""What a log shows, to set beside its model's predictions."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from sojourn._fit.draft import SECONDS
from sojourn._fit.logs import arrivals
from sojourn._fit.logs.ends import FEWEST_JOBS
from sojourn._fit.logs.estimate import LogModel
from sojourn._words import counted, listed, shown

_WORTH_A_NOTE = 0.02  # of all service
_IN_DOUBT = 0.1  # of the time that jobs take


def add_findings(estimate: LogModel) -> None:
    log, draft = estimate.log, estimate.draft
    if not log.ends.closed:
        _observe_classes(estimate)
    _observe_stations(estimate)
    draft.elapsed = log.elapsed()
    draft.extras["open_share"] = log.hours.share
    if log.hours.share < 1:
        draft.description = (
            f"Times and rates are in working time: {log.hours}, which is "
            f"{log.hours.share:.0%} of the week."
        )
    draft.notes[:0] = _notes(estimate)
    draft.conclusions += _savings(estimate)
    draft.by_construction = _by_construction(estimate)


def _observe_classes(estimate: LogModel) -> None:
    log, v, draft, layout = estimate.log, estimate.log.visits, estimate.draft, estimate.layout
    job_class, reneged = v.job_class[v.is_first], log.reneged[v.is_last]
    entered = np.bincount(job_class[log.ends.entered])
    for r in np.argsort(-entered, kind="stable")[: np.count_nonzero(entered)].tolist():
        name, own = layout.classes[r], log.ends.entered & (job_class == r)
        finishing = int((own & ~reneged).sum())
        draft.observed["classes", name, "throughput"] = finishing / estimate.duration
        if (times := (v.exits - v.entries)[own & log.measured]).size:
            draft.observed[figure := ("classes", name, "response_time")] = float(times.mean())
            draft.judged.append(figure)
            if not log.sees_first_wait:
                firsts = Counter(layout.node[v.is_first][own].tolist())
                shares = draft.unseen_waits[figure] = {}
                for node, count in firsts.items():
                    station = layout.stop(node).station
                    shares[station] = shares.get(station, 0) + count / int(entered[r])
        if reneged.any():
            figure = ("classes", name, "abandon_probability")
            draft.observed[figure] = float(reneged[own].mean())
            draft.judged.append(figure)


def _observe_stations(estimate: LogModel) -> None:
    log, v, draft = estimate.log, estimate.log.visits, estimate.draft
    begin, stop = log.ends.steady
    length = (stop - begin) * _open_per_working(estimate)
    for k, (name, staffing) in enumerate(zip(estimate.layout.pools, log.staffing, strict=True)):
        rows = staffing.rows
        start, end = v.start[rows], v.end[rows] + staffing.changeover
        if (inside := (v.end[rows] >= begin) & (v.end[rows] <= stop)).any() and length > 0:
            busy = float((np.fmin(end, stop).clip(begin) - start.clip(begin, stop)).sum())
            stays = (end - start + log.queueing[rows])[~np.isnan(end)]
            draft.observed["stations", name, "throughput"] = int(inside.sum()) / length
            if k not in log.available:  # where the model's includes time away
                draft.observed["stations", name, "utilization"] = (
                    busy / length / draft.stations[name]["servers"]
                )
            draft.observed["stations", name, "response_time"] = float(stays.mean())


def _open_per_working(estimate: LogModel) -> float:
    """Rates are per hour open, and overtime adds to the hours worked."""
    hours, whole = estimate.log.hours, np.array([0.0, estimate.log.logged.span])
    return float(np.ptp(hours.open(whole)) / np.ptp(hours.working(whole)))


def _notes(estimate: LogModel) -> Iterator[str]:
    log, v, time = estimate.log, estimate.log.visits, SECONDS.time
    if estimate.draft.description:
        yield estimate.draft.description
    if len(pauses := log.hours.pauses):
        yield (
            f"Nothing happened for {time(pauses.sum())} in {counted(len(pauses), 'long pause')}, "
            "which count as closed hours."
        )
    if not log.ends.closed:
        if len(v.entries) < FEWEST_JOBS:
            yield (
                f"With {counted(len(v.entries), 'job')} the estimates are rough, and all are taken "
                "to be whole in the log."
            )
        elif log.ends.is_short and not log.ends.drained:
            yield (
                "Some steps take over a fifth of the log, so jobs that its ends cut off cannot be "
                "told from whole ones. If there are any, the true times are longer."
            )
        yield from arrivals.unsteady(np.sort(estimate.entries[log.ends.entered]))
        if not log.sees_first_wait:
            yield (
                "With no arrival column, a job's wait at its first station is not seen: observed "
                "times there are too short, and arrivals look smoother than they were."
            )
    if (share := log.overlap / np.nansum(v.end - v.start)) > _WORTH_A_NOTE:
        yield (
            f"{share:.0%} of the service overlaps the job's earlier steps, in no regular pattern. "
            "The model has them one after another, and takes that time off any delays."
        )
    for name, staffing in zip(estimate.layout.pools, log.staffing, strict=True):
        if staffing.changeover:
            yield (
                f"At {shown(name)} a server needs {time(staffing.changeover)} after a visit before "
                "it takes the next. That is part of the model's service, and so of its response time."
            )
    for k, (servers, stretch) in log.available.items():
        yield (
            f"At {shown(estimate.layout.pools[k])} jobs wait while servers look free, and longer when "
            f"more are there: a queue for about {servers / stretch:.1f} servers, the rest being on breaks "
            f"or other work. The model has {servers:,} in service, and {stretch - 1:.0%} longer services."
        )
    if balked := int((v.gave_up & ~log.reneged).sum()):
        yield (
            f"The log shows servers free while {counted(balked, 'job')} gave up. So in the model "
            "that share leaves unserved, however many servers there are."
        )


def _by_construction(estimate: LogModel) -> str:
    log, times = estimate.log, estimate.draft.elapsed
    fitted = sum(log.queueing[log.pools[k].rows].sum() for k in log.available)
    predicted = times.get("queueing", 0) * (1 - fitted / (log.queueing.sum() or 1))
    working = sum(times.values()) - times.get("closed_hours", 0)
    share = f", {1 - predicted / working:.0%} of the time observed," if working > 0 else ""
    if log.available:
        return f"Service, delay and the waits that the servers were fitted to{share} match by construction."
    return f"Service and delay{share} match by construction; only the queueing is predicted."


def _savings(estimate: LogModel) -> Iterator[str]:
    log, elapsed = estimate.log, estimate.draft.elapsed
    if not (total := sum(elapsed.values())):
        return
    whole = float(np.nansum(log.visits.exits - log.visits.entries))
    doubts = [float(log.unexplained[pool.rows].sum()) for pool in log.pools]
    if sum(doubts) > _IN_DOUBT * whole:
        names = (estimate.layout.pools[k] for k in np.argsort(doubts)[::-1] if doubts[k])
        yield (
            f"Jobs wait at {listed(map(shown, names), most=3)} while servers look free, and the log "
            "cannot tell whether that is a queue. The model takes it for a delay, so it cannot say "
            "what more servers or more load would do."
        )
        return
    if not log.sees_first_wait and log.visits.is_first.all():
        yield "The log shows no waits, so it cannot say what more servers would save."
        return
    # A wait that is spared takes its share of the closed hours with it.
    share = elapsed["queueing"] / (total - elapsed["closed_hours"] or total)
    share += sum(doubts) / whole if whole else 0
    if share < 0.005:
        yield "The log shows next to no queueing, so more servers would save next to none of that."
        return
    worst = int(np.argmax([log.queueing[pool.rows].sum() for pool in log.pools]))
    where = f", most of all at {shown(estimate.layout.pools[worst])}" if len(log.pools) > 1 else ""
    yield (
        f"Queueing is {share:.0%} of the working time, and more servers could save no more than "
        f"that{where}."
        if elapsed["closed_hours"] > 0.005 * total
        else f"More servers could save at most {share:.0%} of it{where}."
    )
