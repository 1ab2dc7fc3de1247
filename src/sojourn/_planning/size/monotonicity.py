"""Where a choice is certain to have its usual effect on a target, so that a search proves its answer.

That holds:

- in a lone Markovian queue, whose length is stochastically ordered by its birth and death rates;
- in M/M/c with any patience, where a server more multiplies the offered wait's density by exp(-μt);
- in a lone FCFS queue that loses nobody, by the Kiefer-Wolfowitz recursion;
- in Erlang's loss system, whatever the service;
- in open product form, and for a lone closed class in product form (Shanthikumar and Yao).
"""

import numpy as np

from sojourn._arrays import Flags
from sojourn._methods.product_form.conditions import visitors
from sojourn._model.edit.variants import fixed_capacity
from sojourn._model.features import CLASSIC, IN_TURN, Feature
from sojourn._planning.size.choices import Choice, Choices
from sojourn._planning.size.kinds import SERVERS, Multiplier, Population, WaitingRoom
from sojourn._result.result import Result
from sojourn._result.targets import Target
from sojourn._traffic.bcmp import are_alike

FEATURES = CLASSIC - {Feature.BLOCKING}
"""Those that are judged here. With any other, nothing is certain."""
_IN_OPEN_NETWORKS = IN_TURN | {Feature.CALLS, Feature.REPLICAS}
"""In open product form these only set each queue's load."""


def certain_effects(choices: Choices) -> dict[Target, Flags]:
    """For each target, a flag for each choice."""
    flows = choices.flows
    if flows.model.unsupported(FEATURES):
        is_open = not flows.population.any() and not flows.has_speed.any()
        is_known = is_open and not flows.model.unsupported(FEATURES | _IN_OPEN_NETWORKS)
        judge = _in_product_form if is_known and choices.keeps_product_form() else None
    elif _is_simple_queue(choices):
        judge = _in_one_queue
    else:
        judge = _in_product_form if _is_ordered_network(choices) else None
    return {
        target: np.array([bool(judge and judge(choices, each, target)) for each in choices.chosen])
        for target in choices.targets
    }


def no_room_will_do(target: Target, result: Result) -> bool:
    """Whether a service level is missed with this result's room and with any larger one.

    Room moves probability to longer queues, where fewer start in time, so it can add to the level
    of a Markovian queue no more than the share that is now lost.
    """
    loss = float(result._columns("station")["loss_probability"][0])
    return result.accuracy == "exact" and not target.allows(target.value(result) + loss)


def bounded_room(choices: Choices, target: Target) -> int | None:
    """The choice that `no_room_will_do` speaks of, if it holds for this target."""
    if target.figure != "service_level" or target.is_ceiling:
        return None
    if choices.flows.model.unsupported(FEATURES) or not _is_simple_queue(choices):
        return None
    rooms = (i for i, each in enumerate(choices.chosen) if isinstance(each.kind, WaitingRoom))
    return next(rooms, None)


def _is_simple_queue(choices: Choices) -> bool:
    flows, model = choices.flows, choices.flows.model
    if len(model.stations) > 1 or flows.population.any() or (flows.visits != 1).any():
        return False
    station, services = model.stations[0], visitors(flows)[0]
    if station.speed or not services:
        return False
    in_order = station.discipline == "fcfs"
    if in_order and not flows.can_lose:
        return True
    if any(each.arrival_scv != 1 for each in model.classes):
        return False
    if station.waiting_room == 0 and len(services) == 1:  # a chosen room does not start at 0
        return True
    forgets = not station.patience or station.patience.shape == "exponential"
    alike = are_alike(list(services.values()))
    unlimited = in_order and not station.capacity
    return (forgets or unlimited) and alike and (in_order or len(services) == 1)


def _in_one_queue(choices: Choices, choice: Choice, target: Target) -> bool:
    station = choices.flows.model.stations[0]
    if isinstance(choice.kind, WaitingRoom):
        # The first places save jobs that start in time; later ones only make others late.
        return target.figure != "service_level"
    if target.figure == "jobs":  # a job that is served may stay longer than one that is lost
        return not choices.flows.can_lose
    if target.figure == "wait_probability":  # so few servers that most are dropped make few wait
        return not station.capacity or station.waiting_room == 0
    room_moves = any(isinstance(each.kind, WaitingRoom) for each in choices.chosen)
    if station.reneges and fixed_capacity(station) and not room_moves:
        # A server takes the place of a job that might soon have given up and made room.
        return target.figure != "loss_probability"
    return choice.kind is SERVERS


def _is_ordered_network(choices: Choices) -> bool:
    flows = choices.flows
    alone = np.count_nonzero(flows.population) == 1 and not flows.arrival_rate.any()
    never_slows = all(list(each.speed) == sorted(each.speed) for each in flows.model.stations)
    return (not flows.population.any() or (alone and never_slows)) and choices.keeps_product_form()


def _in_product_form(choices: Choices, choice: Choice, target: Target) -> bool:
    if isinstance(choice.kind, Population):  # with speeds, a crowd may be served faster
        return target.figure in ("throughput", "jobs") or not choices.flows.has_speed.any()
    if target.scope == "class" and target.figure == "service_level":  # closed jobs crowd elsewhere
        return isinstance(choice.kind, Multiplier) and not choices.flows.population.any()
    return isinstance(choice.kind, Multiplier)
