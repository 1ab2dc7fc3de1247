"""Finding the jobs of a replication that wait for each other for ever.

A job can go on if time alone will move it, or if what it waits for can: a job at the queue where it
needs a server or room, or enough of its branches. Whoever is left when that has spread is stuck.
"""

import numpy as np

from sojourn._arrays import Flags
from sojourn._graphs import reach
from sojourn._methods.simulation.engine.state import NONE, Discipline, Engine, State
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._traffic.stability import DeadlockError
from sojourn._words import listed, shown


def pools_in_a_circle(itinerary: Itinerary) -> list[int]:
    """The stations with a limited number of servers whose calls can come back to them."""
    flows, nodes = itinerary.flows, itinerary.nodes
    called: dict[int, set[int]] = {}
    for node in nodes:
        if node.kind == "visit" and node.branches:
            inside = range(node.branches[0], node.way_back)
            called.setdefault(node.station, set()).update(nodes[i].station for i in inside)
    return [
        k
        for k in called
        if not flows.never_waits[k] and k in reach(called[k], lambda i: called.get(i, ()))
    ]


def check(flows: Flows, engine: Engine) -> None:
    jobs, stations = engine.jobs, flows.model.stations
    stuck = jobs[~_can_go_on(engine)]
    is_blocked = stuck["state"] == State.BLOCKED
    is_called = (stuck["state"] == State.WAITING) & (stuck["parent"] != NONE)
    is_keeper = (stuck["state"] != State.WAITING) & (stuck["queue"] != NONE)
    awaited = np.append(stuck["queue_ahead"][is_blocked], stuck["queue"][is_called])
    if not len(circle := np.intersect1d(awaited, stuck["queue"][is_keeper])):
        return
    names = listed(shown(stations[k].name) for k in np.unique(engine.queues["station"][circle]))
    if (stuck["state"] == State.JOINING).any():
        raise DeadlockError(
            f"the network deadlocks: every server of {names} is kept by a job whose calls wait for "
            "one of those same servers; give the inner calls a pool of their own, or add patience"
        )
    raise DeadlockError(
        f"the network deadlocks: {names} fill up, and each holds finished jobs that wait for room "
        "at another; raise a capacity, or drop jobs rather than block"
    )


def _can_go_on(engine: Engine) -> Flags:
    jobs, queues = engine.jobs, engine.queues
    waits, blocked, joins = (
        jobs["state"] == s for s in (State.WAITING, State.BLOCKED, State.JOINING)
    )
    here = np.minimum(jobs["queue"], len(queues))  # one past the last is nowhere
    ahead = np.minimum(jobs["queue_ahead"], len(queues))
    nodes = engine.nodes[jobs["node"]]
    may_renege = (nodes["reneges"] > 0) & (jobs["started"] == 0)
    is_ticket = (jobs["state"] == State.TICKET) & (jobs["queue"] != NONE)
    # Under sharing, a job in service stands still while blocked jobs keep all the servers.
    shares = np.append(queues["discipline"] == Discipline.SHARING, False)
    waits |= shares[here] & (jobs["state"] == State.SERVING)
    returns = engine.servers[(engine.servers["is_down"] > 0) & (engine.servers["is_taken"] == 0)]
    has_server = np.append(
        queues["free"] + np.bincount(returns["queue"], minlength=len(queues)) > 0, True
    )
    parent = np.minimum(jobs["parent"], len(jobs) - 1)
    is_awaited = (jobs["state"] > State.ENDED) & (jobs["parent"] != NONE)
    is_awaited &= jobs["awaited_by"] == jobs["join"][parent]
    times_out = (nodes["is_timed"] > 0) | (joins & (nodes["timeout_timer"] != NONE))
    can: Flags = ~(waits | blocked | joins) | (waits & may_renege) | times_out
    while True:
        present = can & (jobs["state"] > State.ENDED)
        makes_room = np.bincount(here[present], minlength=len(queues) + 1) > 0
        frees_server = np.bincount(here[present & ~waits], minlength=len(queues) + 1) > 0
        returning = np.bincount(parent[can & is_awaited], minlength=len(jobs))
        is_called = (has_server | frees_server)[here]
        more = waits & is_called
        more[parent[is_ticket & is_called]] = True
        more |= (blocked & makes_room[ahead]) | (joins & (returning >= jobs["needed"]))
        if not (more & ~can).any():
            return can
        can |= more
