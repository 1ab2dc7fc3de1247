"""One state of the chain, and how a move changes it.

A state lists its jobs by rank, as *runs* of equal tokens. A move may leave runs empty, split or out
of order; `canonical` then gives the one spelling that each state has.
"""

from typing import NamedTuple

import numpy as np

from sojourn._arrays import Ints
from sojourn._methods.ctmc.rules import (
    ARRIVAL,
    BLOCKED,
    NONE,
    PHASE,
    SERVING,
    WAITING,
    Move,
    Rules,
    Tables,
)
from sojourn._numerics.jit import helper
from sojourn._traffic.stability import DeadlockError
from sojourn._words import shown


class State(NamedTuple):
    """Room to work on a state, of which the first `runs[0]` entries are in use."""

    token: Ints
    jobs: Ints
    runs: Ints


def empty_state(rules: Rules, most_open: int) -> State:
    """With room for a run for each job, and for all that one move can split off."""
    topology = rules.topology
    room = 4 * (int(topology.flows.population.sum()) + most_open + len(topology.places) + 1)
    return State(np.empty(room, np.int64), np.empty(room, np.int64), np.zeros(1, np.int64))


def initial_state(rules: Rules) -> State:
    """No open jobs, and the closed ones put in chain by chain, each where there is room."""
    topology, tables, state = rules.topology, rules.lists, empty_state(rules, 0)
    outside = topology.flows.population.tolist()
    for node, k in topology.place_of.items():
        chain = topology.nodes[node].chain
        if topology.is_source[node]:
            _join(tables, state, rules.entering(node), 1)
        elif fit := int(min(outside[chain], topology.places[k].capacity - size(tables, state, k))):
            _join(tables, state, rules.entering(node), fit)
            outside[chain] -= fit
    for chain in np.flatnonzero(outside).tolist():
        name = shown(topology.flows.model.chains[chain].name)
        raise DeadlockError(f"the jobs of {name} do not fit in its stations; raise a capacity")
    canonical(tables, state)
    return state


@helper
def size(tables: Tables, state: State, place: int) -> int:
    """The jobs at a place, the blocked included."""
    jobs = 0
    for run in range(state.runs[0]):
        if tables.tokens[state.token[run]].place == place:
            jobs += state.jobs[run]
    return jobs


@helper
def _with_status(tables: Tables, state: State, place: int, status: int) -> int:
    jobs = 0
    for run in range(state.runs[0]):
        token = tables.tokens[state.token[run]]
        if token.place == place and token.status == status:
            jobs += state.jobs[run]
    return jobs


@helper
def speed_each(tables: Tables, state: State, place: int) -> float:
    """How fast each job in service at a place gets on."""
    rules = tables.places[place]
    if not (rules.speeds or rules.shared):
        return 1.0
    serving = _with_status(tables, state, place, SERVING)
    if rules.speeds:
        jobs = min(size(tables, state, place), rules.speeds)
        return float(tables.speeds[rules.first_speed + jobs - 1] / serving)
    return min(1.0, (rules.servers - _with_status(tables, state, place, BLOCKED)) / serving)


@helper
def apply(tables: Tables, state: State, run: int, ahead: int, move: Move, joins: int) -> None:
    """Make a move of the job that has so many `ahead` of it in a run.

    `joins` is the token that gets into the next place, or NONE if none does.
    """
    token = tables.tokens[move.token]
    if move.event == PHASE:
        _insert(state, run + 1, move.token, state.jobs[run] - ahead - 1)
        _insert(state, run + 1, move.becomes, 1)
        state.jobs[run] = ahead
        return
    if move.event == ARRIVAL:
        state.token[run] -= 2 * token.phase  # the source starts on its next gap
    else:
        if joins == NONE and move.if_blocked != NONE:
            _enqueue(tables, state, move.if_blocked, 1)
        _leave(tables, state, run)
    if joins != NONE:
        _join(tables, state, joins, 1)
    _unblock(tables, state, token.place)


@helper
def _unblock(tables: Tables, state: State, place: int) -> None:
    """Room at a place goes to the job blocked longest for it, which makes room where that was."""
    while True:
        first, run = NONE, state.runs[0] - 1
        while run >= 0 and tables.tokens[state.token[run]].status == BLOCKED:
            bound_for = tables.tokens[state.token[run]].bound_for
            if state.jobs[run] and tables.tokens[bound_for].place == place:
                first = run
            run -= 1
        if first == NONE or size(tables, state, place) >= tables.places[place].capacity:
            return
        token = tables.tokens[state.token[first]]
        _leave(tables, state, first)
        _join(tables, state, token.bound_for, 1)
        place = token.place


@helper
def _join(tables: Tables, state: State, token: int, jobs: int) -> None:
    _enqueue(tables, state, token, jobs)
    _assign_servers(tables, state, tables.tokens[token].place)


@helper
def _leave(tables: Tables, state: State, run: int) -> None:
    state.jobs[run] -= 1
    _assign_servers(tables, state, tables.tokens[state.token[run]].place)


@helper
def _enqueue(tables: Tables, state: State, token: int, jobs: int) -> None:
    """Put jobs behind all of their rank, or under LCFS in front of them."""
    new, run = tables.tokens[token], state.runs[0]
    goes_first = new.status != BLOCKED and tables.places[new.place].last_first
    behind = new.rank - 1 if goes_first else new.rank
    while run and (not state.jobs[run - 1] or tables.tokens[state.token[run - 1]].rank > behind):
        run -= 1
    _insert(state, run, token, jobs)


@helper
def _assign_servers(tables: Tables, state: State, place: int) -> None:
    """Those at the front are served, or under processor sharing all, and the rest wait."""
    rules, run = tables.places[place], 0
    free = rules.servers - _with_status(tables, state, place, BLOCKED)
    while run < state.runs[0]:
        token = tables.tokens[state.token[run]]
        if token.place == place and token.status != BLOCKED:
            if not rules.shared and 0 < free < state.jobs[run]:
                _insert(state, run + 1, state.token[run], state.jobs[run] - int(free))
                state.jobs[run] = int(free)
            # The token for waiting in a phase is numbered just after that for being served in it.
            state.token[run] += (SERVING if free > 0 else WAITING) - token.status
            if not rules.shared:
                free -= state.jobs[run]
        run += 1


@helper
def _insert(state: State, run: int, token: int, jobs: int) -> None:
    for later in range(state.runs[0], run, -1):
        state.token[later], state.jobs[later] = state.token[later - 1], state.jobs[later - 1]
    state.token[run], state.jobs[run] = token, jobs
    state.runs[0] += 1


@helper
def canonical(tables: Tables, state: State) -> None:
    """Drop the empty runs, sort those whose order cannot matter, and merge equal neighbours."""
    runs, state.runs[0] = state.runs[0], 0
    for old in range(runs):
        number, jobs, run = state.token[old], state.jobs[old], state.runs[0]
        if not jobs:
            continue
        token = tables.tokens[number]
        while run and token.unordered and state.token[run - 1] > number:
            if tables.tokens[state.token[run - 1]].place != token.place:
                break
            run -= 1
        if run and state.token[run - 1] == number:
            state.jobs[run - 1] += jobs
        else:
            _insert(state, run, number, jobs)
