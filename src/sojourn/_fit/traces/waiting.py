"""Telling a service's waiting from its work, once its number of servers is known.

A span may start as its request arrives, and include the wait; or as a server takes it up, and then
the wait is part of the transit that only the caller sees. The thresholds are Sojourn's own.
"""

from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats
from sojourn._fit.traces.visits import Visit
from sojourn._numerics.erlang import erlang_c
from sojourn._words import counted, shown

_NOISE = 0.02
"""The share of a service's time below which an overlap is put down to the clocks."""
_OFTEN = 0.15
"""The share of visits that start just as a server comes free, if they were waiting for it."""
_OUT_OF_ORDER = 0.1
"""The share of its waiting that may contradict first come, first served."""


class Finding(NamedTuple):
    shares_servers: bool = False
    note: str | None = None


def find_waits(visits: list[Visit], servers: int) -> Finding:
    """From every visit to a service, set how long each waited.

    First come, first served, the nth to arrive can start once n - servers have left.
    """
    visits = sorted(visits, key=lambda visit: (visit.start, visit.duration))
    name = shown(visits[0].service)
    start, duration, transit = np.array([(v.start, v.duration, v.transit) for v in visits]).T
    start = start - start[0]
    free = np.concatenate((np.full(min(servers, len(start)), -np.inf), np.sort(start + duration)))
    free = free[: len(start)]
    waits = np.maximum(free - start, 0)
    if waits.sum() <= _NOISE * duration.sum():
        _set(visits, inside=np.minimum(waits, duration), before=_before(free - start, transit))
        if ((transit <= 0) & (free - start > -_NOISE * duration.mean())).mean() < _OFTEN:
            return Finding()
        return Finding(
            note=f"The spans of {name} start only when a server is free, and no client span shows "
            "the wait before that. The model adds it, so it predicts more than the traces show."
        )

    # A visit has its server by the time of its first call.
    latest = np.clip([visit.until_first_call for visit in visits], 0, duration)
    overtakes = waits >= duration * (1 - 1e-6)
    too_long = np.where(overtakes, waits, np.maximum(waits - latest, 0))
    _set(visits, inside=np.minimum(waits, latest))
    if too_long.sum() <= _OUT_OF_ORDER * waits.sum():
        return Finding()
    if any(visit.calls for visit in visits):
        return Finding(
            note=f"Warning: {name} often has more requests under way than its "
            f"{counted(servers, 'server')}. A request keeps its server during its calls, so count "
            "threads or connections, not cores."
        )
    _set(visits, inside=duration - _shared_work(start, start + duration, servers))
    return Finding(True, f"Requests overtake each other at {name}, so they share its servers (ps).")


def _before(free: Floats, transit: Floats) -> Floats:
    """`free` is when a server came free, from the visit's start. If before it was sent, it had no wait."""
    may_have = (transit > 0) & (free > -transit)
    if not (clear := transit[~may_have & (transit > 0)]).size:
        return np.zeros(len(free))
    return np.where(may_have, np.maximum(transit - clear.mean(), 0), 0)


def _shared_work(start: Floats, end: Floats, servers: int) -> Floats:
    """Under processor sharing, each of n requests is served at the speed min(1, servers / n)."""
    moments = np.concatenate((start, end))
    order = np.argsort(moments, kind="stable")
    present = np.where(order < len(start), 1, -1).cumsum()[:-1]
    work = np.zeros(len(moments))
    work[order[1:]] = (np.diff(moments[order]) * servers / np.maximum(present, servers)).cumsum()
    return work[len(start) :] - work[: len(start)]


def estimate_waits(visits: list[Visit], servers: int, rate: float) -> Finding:
    """For a sample of the visits, which does not show who waited for whom.

    The mean service S is that for which S + W(S) is the mean measured, where W is the wait in an
    M/G/c queue by the approximation of Allen and Cunneen. `rate` is per microsecond.
    """
    from scipy.optimize import brentq

    duration, transit = np.array([(visit.duration, visit.transit) for visit in visits]).T
    mean, variance = float(duration.mean()), float(duration.var())
    if not mean:
        return Finding()
    if rate * mean < servers:
        wait, spread = _wait(servers, rate, mean, variance)
        if transit.mean() > wait / 2 and transit.var() > spread / 4:
            # Those with the longest transits waited, as many as the load implies.
            clear = transit <= np.quantile(transit, 1 - float(erlang_c(servers, rate * mean)))
            _set(visits, before=np.where(clear, 0, transit - transit[clear].mean()))
            return Finding()

    def wait_at(service: float) -> tuple[float, float]:
        """The variance of service is that measured, less that of the wait."""

        def surplus(own: float) -> float:
            return own + _wait(servers, rate, service, own)[1] - variance

        own = brentq(surplus, 0, variance) if surplus(0) < 0 else 0.0
        return _wait(servers, rate, service, own)

    most = min(mean, servers / rate * (1 - 1e-9))
    service = most
    if most + wait_at(most)[0] > mean:
        service = brentq(lambda s: s + wait_at(s)[0] - mean, 1e-9 * most, most)
    _spread_over(visits, mean - service, wait_at(service)[1])
    return Finding()


def _wait(servers: int, rate: float, service: float, variance: float) -> tuple[float, float]:
    """Its mean and variance, taking it to be exponential for those who do wait."""
    chance = float(erlang_c(servers, load := rate * service))
    if_waiting = (service + variance / service) / 2 / (servers - load)
    return chance * if_waiting, chance * (2 - chance) * if_waiting**2


def _spread_over(visits: list[Visit], mean: float, variance: float) -> None:
    """Waits that take this mean and variance out of each operation's time before and between calls."""
    operations: dict[str, list[Visit]] = {}
    for visit in visits:
        operations.setdefault(visit.operation, []).append(visit)
    for alike in operations.values():
        own = np.array([visit.until_first_call for visit in alike])
        kept = np.sqrt(max(0.0, 1 - variance / own.var())) if own.var() else 1.0
        _set(alike, inside=mean + (own - own.mean()) * (1 - kept))


def _set(visits: list[Visit], inside: Floats | None = None, before: Floats | None = None) -> None:
    for visit, wait in zip(visits, () if inside is None else inside.tolist(), strict=False):
        visit.wait_inside = wait
    for visit, wait in zip(visits, () if before is None else before.tolist(), strict=False):
        visit.wait_before = wait
