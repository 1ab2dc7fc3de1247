"""M/G/1 in order of arrival (Pollaczek and Khinchine), also with batches (M^X/G/1) and breakdowns.

    W_q = R / (1 - ρ),  where R = Σ λ E[S²] / 2 is the mean rest of the service in hand.

A server that fails at the rate f, and is repaired in a time D, takes the completion time C over a
job: its service and the repairs that interrupt it (Gaver, 1962).

    E[C] = S (1 + f E[D])        E[C²] = E[S²] (1 + f E[D])² + S f E[D²]

A job comes with b = E[X(X - 1)] / E[X] others of its batch X, and half of them are ahead of it:

    W_q = Σ λ (E[C²] + b E[C]²) / 2(1 - Σ λ E[C]) + b E[C] / 2

A server that also fails while idle adds the rest of the repair that is found to be in hand,
f E[D²] / 2(1 + f E[D]) (Avi-Itzhak and Naor, 1963).
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sojourn._arrays import Floats
from sojourn._methods.formulas.queue import Answer, IsolatedQueue
from sojourn._methods.laws import MOST_PHASES, Law, Times
from sojourn._model import shapes


def residual_work(queue: IsolatedQueue) -> Floats:
    """Each stream's part of R."""
    return np.asarray(queue.loads * [s.mean * (1 + s.scv) / 2 for s in queue.services])


def pollaczek_khinchine(queue: IsolatedQueue) -> Answer | None:
    if not (queue.is_poisson and queue.is_plain and queue.is_fcfs and queue.servers == 1):
        return None
    rest = float(residual_work(queue).sum())
    wait = rest / (1 - queue.load)
    return Answer(
        "M/G/1, solved by the formula of Pollaczek and Khinchine",
        [
            ("ρ = Σ λ·S", queue.load),
            ('"the rest of the service in hand" R = Σ λ·S^2·(1 + scv) / 2', rest),
            ("W_q = R / (1 - ρ)", wait),
        ],
        queue.rates,
        queue.rates * wait,
        times=lambda: _times(queue, wait),
    )


def _times(queue: IsolatedQueue, mean_wait: float) -> Sequence[Times]:
    """If service is PH(α, T), the wait is PH(β, T + tβ), with β = λα(-T)⁻¹ (Neuts, 1981)."""
    from scipy.linalg import block_diag

    blocks, size = [], 0
    for service in queue.services:
        phases = shapes.phases(service, MOST_PHASES - size) if service.mean else None
        if not phases or size >= MOST_PHASES:
            return [Times(queue.load)] * len(queue.rates)
        rates, onward = np.array(phases)
        blocks.append(np.diag((rates * onward)[:-1], 1) - np.diag(rates))
        size += len(rates)
    generator = block_diag(*blocks)
    entering = np.concatenate(
        [rate * np.eye(len(block))[0] for rate, block in zip(queue.rates, blocks, strict=True)]
    )
    start = np.linalg.solve(-generator.T, entering)
    ends = -generator.sum(axis=1)
    waiting, idle = generator + np.outer(ends, start), 1 - queue.load
    if np.abs(waiting).max() * mean_wait / queue.load > 1e5:  # too stiff for nine digits
        return [Times(queue.load)] * len(queue.rates)
    wait, times = Law(_survival(start, waiting), mean_wait), []
    for block, service in zip(blocks, queue.services, strict=True):
        both = block_diag(waiting, block)
        both[:size, size] = ends * idle
        survival = _survival(np.append(start, idle * np.eye(len(block))[0]), both)
        times.append(Times(queue.load, wait, Law(survival, mean_wait + service.mean)))
    return times


def _survival(start: Floats, generator: Floats) -> Callable[[float], float]:
    from scipy.linalg import expm

    return lambda t: math.fsum(start @ expm(generator * t))


def batches_and_breakdowns(queue: IsolatedQueue) -> Answer | None:
    failures, rates, others = queue.station.failures, queue.rates, queue.companions
    if not (queue.is_poisson and queue.is_plain and queue.is_fcfs and queue.servers == 1):
        return None
    if failures and failures.every.shape != "exponential":
        return None
    down = failures.repair.mean / failures.every.mean if failures else 0.0  # f E[D]
    repairs = down * failures.repair.mean * (1 + failures.repair.scv) if failures else 0.0
    service, scv = np.array([(each.mean, each.scv) for each in queue.services]).T
    completion = service * (1 + down)
    square = completion**2 * (1 + scv) + service * repairs
    load = float(rates @ completion)
    rest = float(rates @ (square + others * completion**2)) / 2
    idle = repairs / (2 * (1 + down)) if failures and not failures.while_busy else 0.0
    waits = rest / (1 - load) + idle + others * completion / 2
    queued = rates * (waits + service * down)

    def mean(values: Floats | float) -> float:
        return float(np.sum(rates * values)) / queue.rate

    name, time, steps = "M^X/G/1" if queue.has_batches else "M/G/1", "S", []
    if failures:
        name += f" with breakdowns {'while busy' if failures.while_busy else 'at any time'}"
        time = "C"
        steps += [
            ('"failures come at the rate f, and a repair takes D:" f·E[D]', down),
            ('"a service and its repairs take" E[C] = S·(1 + f·E[D])', mean(completion)),
            ("E[C^2] = E[S^2]·(1 + f·E[D])^2 + S·f·E[D^2]", mean(square)),
        ]
    work, wait = f"E[{time}^2]", "R / (1 - ρ)"
    if queue.has_batches:
        work, wait = f"({work} + b·E[{time}]^2)", f"{wait} + b·E[{time}] / 2"
        steps.append(('"the others in a job\'s batch of B," b = E[B·(B - 1)] / E[B]', mean(others)))
    steps += [(f"ρ = Σ λ·E[{time}]", load), (f"R = Σ λ·{work} / 2", rest)]
    if idle:
        wait += " + I"
        steps.append(('"repairs begun while idle add" I = f·E[D^2] / (2·(1 + f·E[D]))', idle))
    steps.append((f'"the wait before service is" {wait}', mean(waits)))
    if failures:
        steps.append(('"and with the interruptions" W_q', float(queued.sum()) / queue.rate))
    return Answer(
        f"{name}, solved by an extension of the formula of Pollaczek and Khinchine",
        steps,
        rates,
        queued,
        times=lambda: [Times()] * len(rates),
    )
