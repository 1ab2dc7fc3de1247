"""Queues whose length is a birth-death process: Erlang B and C, M/M/c/K, Engset, `speed`.

    P(n) = P(n - 1) λ(n - 1) / μ(n)

With processor sharing, with one preemptive LCFS server, or with no waiting room, this holds for
any service of the same mean (Kelly, 1979, chapter 3). Only the states that are likely enough for
double precision are listed, and where the ratio has settled the rest is summed in closed form.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from sojourn._methods import laws
from sojourn._methods.formulas.lengths import Lengths
from sojourn._methods.formulas.offered_wait import OfferedWait
from sojourn._methods.formulas.queue import Answer, IsolatedQueue
from sojourn._methods.laws import Times
from sojourn._methods.plan import DeclinedError
from sojourn._methods.product_form.marginals import SMALLEST_TAIL
from sojourn._numerics.sums import running_sums, sums_from_peak
from sojourn._traffic.bcmp import are_alike, is_symmetric

_UNDERFLOW = -760.0  # below the log of the least double, -745
_MOST_STATES = 5_000_000  # 40 MB an array


def birth_death(queue: IsolatedQueue) -> Answer | None:
    station, c = queue.station, queue.servers
    no_room = station.capacity == c and not station.speed
    memoryless = are_alike(queue.services) and (queue.is_fcfs or station.discipline == "lcfs")
    if queue.gaps or (station.reneges and not no_room):
        return None
    if not (no_room or is_symmetric(station) or memoryless):
        return None

    present = lengths(queue, queue.population)
    found = cache(lambda: lengths(queue, queue.population - 1) if queue.population else present)
    jobs, queued = present.mean_beyond(0), 0.0 if station.speed else present.mean_beyond(c)
    full = station.capacity or math.inf
    lost, shares = present.between(full), queue.loads / queue.load
    admitted = present.between(0, full - 1)
    if queue.population:
        states = present.first + np.arange(len(present.head))
        coming = present.head * (queue.population - states)
        admitted, lost = float(coming[states < full].sum()), float(coming[states == full].sum())

    def times() -> Sequence[Times]:
        if no_room:
            return [laws.no_wait(service) for service in queue.services]
        if station.speed:
            return [Times()] * len(shares)
        return [_times(queue, found(), found().between(c, full - 1))] * len(shares)

    name, steps = _working(queue, present, no_room, lost / (lost + admitted))
    return Answer(
        name,
        steps,
        queue.rates * admitted,
        queued * shares,
        dropped=queue.rates * lost,
        jobs=jobs * shares if station.speed else None,
        occupied=present.between(1),
        times=times,
        lengths=lambda: present,
        found=found,
    )


def lengths(queue: IsolatedQueue, population: int | None = None) -> Lengths:
    """The jobs present, where any patience is exponential."""
    station, load, c = queue.station, queue.load, queue.servers
    most = min(station.capacity or math.inf, math.inf if population is None else population)
    speeds = np.array(station.speed)
    quitting = load / queue.rate / station.patience.mean if station.patience else 0.0

    def ratio(n: Any) -> Any:
        """P(n) / P(n - 1), for a number or an array."""
        births = load if population is None else load * (population - n + 1)
        if station.speed:
            return births / speeds[np.minimum(n, len(speeds)) - 1]
        return births / (np.minimum(n, c) + quitting * np.maximum(n - c, 0))

    settles = population is None and not quitting
    last = int(min(most, len(speeds) or c) if settles else min(most, 2**53))
    if station.speed:  # the ratio may rise again, so no state can be left out
        _check_states(last)
        steps = np.log(ratio(np.arange(1, last + 1))).clip(-1e4)  # a ratio of 0 stays finite
        mode = int(running_sums(steps).argmax())  # sums from there are small where they matter
        below, above = running_sums(-steps[:mode][::-1]), running_sums(steps[mode:])
        first, logs = 0, np.append(below[:0:-1], above)
    else:
        first, logs = _around_the_mode(ratio, last)
    if not settles or first + len(logs) <= last:
        return Lengths.of(first, logs, 0, 0.0)._replace(has_end=most < math.inf)
    top = station.speed[-1] if station.speed else c
    log_ratio = math.log1p((load - top) / top) if load > top / 2 else math.log(load / top)
    return Lengths.of(first, logs, most - last, log_ratio)


def _around_the_mode(ratio: Callable[[Any], Any], last: int) -> tuple[int, Any]:
    """The first state that matters, and the logs of the weights from there, for a falling ratio."""
    mode = bisect_left(range(1, last + 1), True, key=lambda n: ratio(n) < 1)
    reach = 1024
    while True:
        first, stop = max(0, mode - reach), min(last, mode + reach)
        _check_states(stop - first)
        logs = sums_from_peak(np.log(ratio(np.arange(first + 1.0, stop + 1))))
        if (not first or logs[0] < _UNDERFLOW) and (stop == last or logs[-1] < _UNDERFLOW):
            return first, logs
        reach *= 2


def _check_states(count: int) -> None:
    if count > _MOST_STATES:
        raise DeclinedError(f"its length ranges over more than {_MOST_STATES:,} values")


def _times(queue: IsolatedQueue, found: Lengths, waits: float) -> Times:
    c, rate = queue.servers, queue.rate / queue.load
    if not queue.is_fcfs:
        return Times(waits)
    if queue.population:
        chances, tail = found.listed()
        if tail > SMALLEST_TAIL:
            return Times(waits)
        admitted = chances[: queue.station.capacity]
        if not admitted.any():  # too few get in for double precision
            return Times(waits)
        behind = admitted / admitted.sum(), c, rate
        return Times(waits, laws.wait_behind(*behind), laws.response_behind(*behind))
    if not queue.station.capacity:
        return laws.exponential_wait(waits, (c - queue.load) * rate, rate)
    try:
        return OfferedWait(queue).times()
    except DeclinedError:
        return Times(waits)


def _working(
    queue: IsolatedQueue, present: Lengths, no_room: bool, dropped: float
) -> tuple[str, list[tuple[str, float]]]:
    station, c, population = queue.station, queue.servers, queue.population

    def chance(jobs: int) -> float:
        return present.between(jobs, jobs)

    if no_room and not population:
        return (
            f"M/G/{c}/{c}, Erlang's loss system (Erlang B), where only the mean service matters",
            [
                ("a = λ·S", queue.load),
                ('"the share dropped" B = (a^c/c!) / Σ_(n≤c) a^n/n!', chance(c)),
                ("L = a·(1 - B)", present.mean_beyond(0)),
            ],
        )
    kind = "M/M" if are_alike(queue.services) else "M/G"
    speed = "s(n)" if station.speed else f"min(n, {c})"
    name = "load-dependent" if station.speed else f"{kind}/{c}"
    room = station.capacity if (station.capacity or 0) < (population or math.inf) else None
    if room:
        name += f" with room for {room:,}" if station.speed else f"/{room}"
    if population:
        name += f" with a finite source of {population:,}, each away for a time Z"
        if room:
            name += " (Engset's loss system)"
    steps = [
        ("a = S / Z" if population else "a = λ·S", queue.load),
        (
            f'P(n) = P(n - 1)·a{"·(N - n + 1)" if population else ""} / {speed} "where" P(0)',
            chance(0),
        ),
        ("L = Σ n·P(n)", present.mean_beyond(0)),
    ]
    if room:
        share = f"(N - {room})·P({room}) / (N - L)" if population else f"P({room})"
        steps.append((f'"the share dropped" {share}', dropped))
    if not station.speed:
        steps.append((f"L_q = Σ max(n - {c}, 0)·P(n)", present.mean_beyond(c)))
    return f"{name}, a birth-death process", steps
