"""Exponential queues whose busy servers share their speed, or whose arrivals balk or are shed by class.

The jobs present are a birth-death process. With λr(n) the rate at which class r gets in, s(n) the speed
of n jobs in service, and θ the rate at which a waiting job gives up:

    P(n) = P(n - 1) Σr λr(n - 1) / (μ s(min(n, c)) + θ max(n - c, 0))

A job that finds n ≥ c must see j = n - c + 1 leave. With m = μ s(c), it is served with chance
m / (m + jθ), and then after a mean wait of Σ_(i≤j) 1 / (m + iθ).
"""

import math
from collections.abc import Sequence

import numpy as np

from sojourn._arrays import Floats, ratio
from sojourn._methods import laws
from sojourn._methods.formulas.queue import Answer, IsolatedQueue
from sojourn._methods.laws import Times
from sojourn._methods.plan import DeclinedError
from sojourn._numerics.sums import sums_from_peak
from sojourn._traffic.bcmp import are_alike

_NEGLIGIBLE = -80.0  # the log of a weight, where the largest is 1
_MOST_VALUES = 5_000_000  # states times classes; 40 MB an array


def sharing_or_shedding(queue: IsolatedQueue) -> Answer | None:
    station, c = queue.station, queue.servers
    is_memoryless = not station.patience or station.patience.shape == "exponential"
    is_in_turn = queue.is_fcfs and not station.speed and are_alike(queue.services)
    # With both, a job's time in service would depend on how long a queue its class can join.
    has_both = station.sharing and len(set(queue.capacities)) > 1
    if queue.gaps or has_both or not (is_memoryless and is_in_turn):
        return None
    rate = queue.rate / queue.load
    quitting = 1 / station.patience.mean if station.patience and not queue.population else 0.0
    speeds = station.sharing.table(c) if station.sharing else np.arange(1.0, c + 1)
    chances, offered, admitted = _steady_state(queue, rate * speeds, quitting)

    jobs, pace = np.arange(len(chances)), rate * float(speeds[-1])
    ahead = np.maximum(jobs - c + 1, 0)
    is_served = pace / (pace + quitting * ahead)
    wait = np.cumsum((ahead > 0) / (pace + quitting * ahead))
    joining = admitted * chances  # [class, jobs found]
    flow = joining @ is_served
    queued = joining @ (ahead / (pace + quitting * ahead))
    busy = float(chances @ np.minimum(jobs, c))

    def times() -> Sequence[Times]:
        found = ratio(joining, joining.sum(axis=1, keepdims=True), 0.0)
        waits = joining[:, c:].sum(axis=1) / (offered @ chances)
        is_plain = not (quitting or station.sharing)
        return [
            Times(
                share,
                laws.wait_behind(seen, c, pace / c, quitting),
                laws.response_behind(seen, c, rate) if is_plain else None,
            )
            if seen.any()
            else Times(share)
            for seen, share in zip(found, waits.tolist(), strict=True)
        ]

    return Answer(
        "a birth-death process",
        [],
        flow,
        queued,
        dropped=(offered - admitted) @ chances,
        abandoned=quitting * queued,
        queued_served=joining @ (is_served * wait),
        serving=busy * flow / flow.sum(),
        times=times,
    )


def _steady_state(
    queue: IsolatedQueue, rates: Floats, quitting: float
) -> tuple[Floats, Floats, Floats]:
    """P(n), and for [class, n] the rates at which jobs come and get in. `rates` are of 1 ... c in service."""
    c, capacities = queue.servers, np.array(queue.capacities)[:, np.newaxis]
    most, last = (
        min(capacities.max(), queue.population or math.inf, queue.station.most_stay),
        2 * c + 1000,
    )
    while True:
        if len(capacities) * (last := int(min(last, most))) > _MOST_VALUES:
            raise DeclinedError(f"its length ranges over more than {last // 4:,} values")
        jobs = np.arange(last + 1)
        offered = np.outer(
            queue.rates, queue.population - jobs if queue.population else 1 + 0 * jobs
        )
        balking = np.take(queue.station.balk or [0.0], jobs, mode="clip")
        admitted = offered * (jobs < capacities) * (1 - balking)
        leaving = rates.take(jobs[:-1], mode="clip") + quitting * np.maximum(jobs[1:] - c, 0)
        logs = sums_from_peak(np.log(admitted.sum(axis=0)[:-1] / leaving))
        if last == most or logs[-1] - logs.max() < _NEGLIGIBLE:
            weights = np.exp(logs - logs.max())
            return weights / weights.sum(), offered, admitted
        last *= 4
