"""Solving a model whose queues each have a formula.

To add one, write a `Formula` (see `queue.py`) and list it in FORMULAS. If it knows a new model
feature, add that to FEATURES, and have `_fitting` keep the other formulas from a queue that uses it.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from sojourn._arrays import ratio
from sojourn._methods.formulas.birth_death import birth_death
from sojourn._methods.formulas.constant_service import clockwork, constant_service
from sojourn._methods.formulas.finite_buffer import finite_buffer
from sojourn._methods.formulas.patience import impatient
from sojourn._methods.formulas.priorities import priorities
from sojourn._methods.formulas.queue import Answer, Formula, IsolatedQueue
from sojourn._methods.formulas.renewal import renewal
from sojourn._methods.formulas.separation import Separation
from sojourn._methods.formulas.shedding import sharing_or_shedding
from sojourn._methods.formulas.shortest_first import shortest_first
from sojourn._methods.formulas.single_server import batches_and_breakdowns, pollaczek_khinchine
from sojourn._methods.laws import Times
from sojourn._methods.plan import (
    Calls,
    DeclinedError,
    Losses,
    Method,
    Observed,
    Options,
    Plan,
    Solution,
)
from sojourn._model.features import IN_TURN, OPERATIONS, SEPARABLE, SHARING, SHORTEST_FIRST, Feature
from sojourn._model.service import Service
from sojourn._traffic.flows import Flows
from sojourn._traffic.uptime import availability
from sojourn._words import shown

FORMULAS: tuple[Formula, ...] = (
    birth_death,
    impatient,
    constant_service,
    clockwork,
    pollaczek_khinchine,
    priorities,
    finite_buffer,
    renewal,
    shortest_first,
)
"""The first that fits is used."""

FEATURES = (SEPARABLE - IN_TURN) | SHORTEST_FIRST | (OPERATIONS - {Feature.BATCH_SERVICE})
FEATURES |= {Feature.CLOSED_DROP, Feature.BALANCE_ROUND_ROBIN, Feature.CLASS_CAPACITY} | SHARING
FEATURES |= {Feature.BALK}
_BLIND_ORDERS = {"random": "in random order", "lcfs_np": "last come, first served"}


def _plan(flows: Flows, _options: Options) -> Plan:
    """Only solving tells whether a formula is accurate enough, so the work is done here."""
    solution = _solution(flows)
    return Plan(METHOD.name, 0.0, lambda: solution)


METHOD = Method("formula", "a queue's formula", FEATURES, _plan)


def answers(flows: Flows) -> dict[int, Answer]:
    """For each station where jobs can wait or be lost. Call it through `flows.once`."""
    METHOD.check(flows.model)
    with np.errstate(all="ignore"):
        return {k: _answer(queue) for k, queue in flows.once(Separation).queues.items()}


def has_formula(flows: Flows) -> bool:
    try:
        METHOD.plan(flows, Options())
    except DeclinedError:
        return False
    return True


def _answer(queue: IsolatedQueue) -> Answer:
    name = f"station {shown(queue.station.name)}"
    solve = _replicated if queue.station.replicas > 1 else _alone
    try:
        if answer := solve(queue):
            return answer
    except DeclinedError as error:
        raise DeclinedError(f"the formula for {name} is of no use here: {error}") from None
    raise DeclinedError(f"no formula fits {name}; docs/formulas.md lists those there are")


def _replicated(queue: IsolatedQueue) -> Answer | None:
    """Poisson arrivals split at random stay Poisson. Taken in turn, their gaps are Erlang."""
    station, count = queue.station, queue.station.replicas
    if not queue.is_poisson or queue.has_batches or station.failures:
        return None
    gaps = None if station.balance == "random" else Service(count / queue.rate, 1 / count, "gamma")
    alone = replace(station, replicas=1)
    if not (one := _alone(replace(queue, station=alone, rates=queue.rates / count, gaps=gaps))):
        return None
    which = f"every {count:,} jobs, so that its gaps are Erlang" if gaps else f"{count:,} at random"
    return replace(
        one,
        name=f"{count:,} replicas. Each gets one in {which}, and is {one.name}",
        flow=count * one.flow,
        queued=count * one.queued,
        dropped=count * one.dropped,
        abandoned=count * one.abandoned,
        queued_served=None if one.queued_served is None else count * one.queued_served,
        serving=None if one.serving is None else count * one.serving,
        jobs=None if one.jobs is None else count * one.jobs,
        lengths=None,
        found=None,
    )


def _alone(queue: IsolatedQueue) -> Answer | None:
    return _fitting(queue) or _in_blind_order(queue)


def _fitting(queue: IsolatedQueue) -> Answer | None:
    if queue.has_batches or queue.station.failures:
        return None if queue.is_uneven else batches_and_breakdowns(queue)
    if queue.is_uneven:
        return sharing_or_shedding(queue)
    return next(filter(None, (formula(queue) for formula in FORMULAS)), None)


def _in_blind_order(queue: IsolatedQueue) -> Answer | None:
    """An order that knows nothing of the jobs, and never preempts, keeps the queue that FCFS has.

    So it keeps the means, but not the distribution of a wait. Nor does it keep who gives up, or
    how a wait is shared between classes that come in batches.
    """
    station = queue.station
    order = _BLIND_ORDERS.get(station.discipline)
    if (
        not order
        or station.reneges
        or len(set(queue.capacities)) > 1
        or (queue.has_batches and len(queue.rates) > 1)
    ):
        return None
    answer = _fitting(replace(queue, station=replace(station, discipline="fcfs")))
    if not answer:
        return None
    in_turn = answer.times or (lambda: [Times()] * len(queue.rates))
    return replace(
        answer,
        name=f"{answer.name}. Service is {order}, which leaves the means as they are under FCFS",
        times=lambda: [Times(times.wait_probability) for times in in_turn()],
    )


def _solution(flows: Flows) -> Solution:
    solved, separation = flows.once(answers), flows.once(Separation)
    throughput, occupied = flows.arrival_rate.copy(), np.zeros(len(flows.servers))
    cycle = flows.by_chain(flows.demand) + flows.think_time
    throughput += ratio(flows.population, cycle, 0.0)  # unless they queue, below
    flow, queued, queued_served, dropped, abandoned = np.zeros((5, len(flows.chain)))
    at_queue = np.zeros(len(flow), dtype=bool)
    served: dict[int, float] = {}
    for k, answer in solved.items():
        entries, queue = separation.entries[k], separation.queues[k]
        at_queue[entries], flow[entries], occupied[k] = True, answer.flow, answer.occupied
        dropped[entries], abandoned[entries] = answer.dropped, answer.abandoned
        queued[entries] = queued_served[entries] = answer.queued
        if answer.queued_served is not None:
            queued_served[entries] = answer.queued_served
        if queue.population:
            throughput[flows.chain[entries]] = answer.flow / flows.visits[entries]
        else:
            served |= dict(zip(entries, (answer.flow / queue.rates).tolist(), strict=True))

    reached, finishing = separation.survivors(served if flows.can_lose else {})
    flow = np.where(at_queue, flow, flows.visit_rates(throughput) * reached)
    calling = np.zeros(len(flow))
    for caller, called in separation.calls.items():
        flow[called], finishing[called] = flow[caller], finishing[caller]
        calling[caller] = flow[caller] * flows.service[called]
    serving = flow * flows.service
    for k, answer in solved.items():
        if answer.serving is not None and flows.shares_speed[k]:
            serving[separation.entries[k]] = answer.serving
    jobs, served_time = serving + queued, serving + queued_served
    for k, answer in solved.items():
        if answer.jobs is not None:
            jobs[separation.entries[k]] = served_time[separation.entries[k]] = answer.jobs
    losses = None
    if flows.can_lose:
        finishers = served_time * finishing, flow * finishing
        losses = Losses(dropped, abandoned, served_time, queued_served, *finishers)
        # Jobs that meet no queue all finish. Taking off the losses instead could cancel.
        meeting = flows.by_chain(flows.visits * at_queue)
        through = flows.by_chain(flow * at_queue) + throughput * np.maximum(1 - meeting, 0)
        throughput = np.where(flows.population > 0, throughput, through)
    thinking = (throughput + flows.by_chain(dropped)) * flows.think_time
    return Solution(
        throughput,
        jobs,
        flows.by_station(queued),
        occupied,
        notes=separation.notes(),
        observed=Observed(flow, serving, thinking, losses),
        work=flow * flows.service,
        times=partial(_times, separation.entries, solved),
        calls=Calls(calling, calling, calling) if separation.calls else None,
        availability=availability(flows, flows.by_station(serving)),
    )


def _times(entries: dict[int, list[int]], solved: dict[int, Answer]) -> dict[int, Times]:
    return {
        entry: times
        for k, answer in solved.items()
        if answer.times
        for entry, times in zip(entries[k], answer.times(), strict=True)
    }
