"""Listing every state that can be reached, breadth first, with the transitions among them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from sojourn import _progress
from sojourn._arrays import Flags, Floats, Ints, sum_by
from sojourn._methods.ctmc.rules import ARRIVAL, EXIT, NONE, PHASE, SERVING, Move, Rules, Tables
from sojourn._methods.ctmc.state import (
    State,
    apply,
    canonical,
    empty_state,
    initial_state,
    size,
    speed_each,
)
from sojourn._methods.plan import DeclinedError
from sojourn._numerics.jit import EventKernel, helper
from sojourn._numerics.links import Links

MOST_STATES = 2_000_000  # with the next, keeps a chain within a few gigabytes
MOST_TRANSITIONS = 50_000_000

FINISHED, LOST = -1, -2
"""The targets of transitions by which a tagged job leaves."""

Small = NDArray[np.signedinteger[Any]]
"""Kept in 32 bits, to save memory."""
_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")

_STATES_AT_A_TIME = 50_000  # between chances for progress and Ctrl-C
_STEPS_PER_RUN = 2  # the work of one transition, for each run of the state


class TooManyStatesError(DeclinedError):
    def __init__(self, most: int = MOST_STATES, things: str = "states") -> None:
        super().__init__(f"the Markov chain would pass the limit of {most:,} {things}")


@dataclass(frozen=True)
class StateSpace:
    """States, with their runs end to end, and transitions in the order of their sources."""

    rules: Rules
    most_open: int
    """The truncation: arrivals that find so many open jobs are turned away."""
    tangible: Flags
    """False for a vanishing state, which is left in no time."""
    first_run: Ints
    token: Small
    jobs: Small
    first_transition: Ints
    target: Small
    rate: Floats
    move: Small
    found: Small
    """The other jobs that the move finds at the place that it leads to."""

    def __len__(self) -> int:
        return len(self.tangible)

    @cached_property
    def source(self) -> Small:
        return np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.first_transition))

    @cached_property
    def state_of_run(self) -> Ints:
        return np.repeat(np.arange(len(self)), np.diff(self.first_run))

    def links(self) -> Links:
        return Links(self.source, self.target, self.rate, np.zeros(len(self)))

    def total(self, per_token: Any) -> Ints:
        """In each state, the sum over its jobs of a whole number given for each token."""
        sums = sum_by(self.state_of_run, per_token[self.token] * self.jobs, len(self))
        return sums.astype(np.int64)

    def runs(self, state: int) -> list[tuple[int, int]]:
        """One state's tokens, each with its number of jobs."""
        runs = slice(*self.first_run[state : state + 2])
        return list(zip(self.token[runs].tolist(), self.jobs[runs].tolist(), strict=True))


def explore(rules: Rules, most_open: int, expected: float, most: int = MOST_STATES) -> StateSpace:
    """The states that can be reached from the initial one, which comes first."""
    start = initial_state(rules)
    runs = slice(start.runs[0])
    listing = _listing(np.array([0, start.runs[0]]), start.token[runs], start.jobs[runs])
    with _progress.task("Listing the states", expected) as advance:
        return _complete(listing, _Task(rules, most_open, 0, expected, most), advance)


def explore_tagged(space: StateSpace, expected: float) -> StateSpace:
    """The states of a space with only their arrivals, which are tagged; then all that follows."""
    listing, known = _listing(space.first_run, space.token, space.jobs), len(space)
    task = _Task(space.rules, space.most_open, known, known + expected, known + MOST_STATES)
    with _progress.task("Following one job", task.expected) as advance:
        return _complete(listing, task, advance)


class _Task(NamedTuple):
    rules: Rules
    most_open: int
    tagging: int
    """How many states, at the start, have only tagged arrivals."""
    expected: float
    most: int


class _Listing(NamedTuple):
    """A state space in the making, in arrays with room to spare."""

    counts: Ints
    slots: Small
    """A hash table, by linear probing, of the states' numbers."""
    tangible: Flags
    first_run: Ints
    token: Small
    jobs: Small
    first_transition: Ints
    target: Small
    rate: Floats
    move: Small
    found: Small


# The counts. States are listed, then put in the hash table, and at last expanded.
_LISTED, _HASHED, _EXPANDED, _TRANSITIONS = range(4)
_NO_ROOM = -3


def _listing(first_run: Ints, token: Small, jobs: Small) -> _Listing:
    counts, none = np.array([len(first_run) - 1, 0, 0, 0]), np.empty(0, np.int32)
    return _Listing(
        counts,
        slots=none,
        tangible=np.empty(0, np.bool_),
        first_run=first_run,
        token=token.astype(np.int32),
        jobs=jobs.astype(np.int32),
        first_transition=np.zeros(1, np.int64),
        target=none,
        rate=np.empty(0),
        move=none,
        found=none,
    )


def _resized(listing: _Listing, states: int, runs: int, transitions: int) -> _Listing:
    """With room for at least so many. Memory that is never written to costs nothing."""
    listed, _, expanded, made = listing.counts
    used = listing.first_run[listed]

    def grown(array: Any, filled: int, length: int) -> Any:
        if len(array) >= length:
            return array
        longer = np.empty(length, array.dtype)
        longer[:filled] = array[:filled]
        return longer

    slots = listing.slots
    if len(slots) < 2 * states:
        slots, listing.counts[_HASHED] = np.full(1 << (2 * states).bit_length(), NONE, np.int32), 0
    return _Listing(
        listing.counts,
        slots,
        grown(listing.tangible, expanded, states),
        grown(listing.first_run, listed + 1, states + 1),
        grown(listing.token, used, runs),
        grown(listing.jobs, used, runs),
        grown(listing.first_transition, expanded + 1, states + 1),
        grown(listing.target, made, transitions),
        grown(listing.rate, made, transitions),
        grown(listing.move, made, transitions),
        grown(listing.found, made, transitions),
    )


def _complete(listing: _Listing, task: _Task, advance: _progress.Advance) -> StateSpace:
    rules, counts = task.rules, listing.counts
    work = empty_state(rules, task.most_open), empty_state(rules, task.most_open)
    per_state = min(len(rules.topology.places) + 2, 12)  # a guess at runs, and at transitions
    states = int(min(task.expected, task.most)) + 1
    room = 2 * per_state * states + len(listing.token)
    listing = _resized(listing, states, room, room)
    kernel = _expand.sized(states * per_state**2 * _STEPS_PER_RUN)
    while (expanded := int(counts[_EXPANDED])) < counts[_LISTED]:
        tables = rules.lists if kernel is _expand.plain else rules.arrays
        until = expanded + _STATES_AT_A_TIME
        had_room = kernel(tables, listing, *work, task.most_open, task.tagging, until)
        advance(int(counts[_EXPANDED]) - expanded)
        listed, _, _, made = counts.tolist()
        if listed > task.most:
            raise TooManyStatesError(task.most - task.tagging)
        if made > MOST_TRANSITIONS:
            raise TooManyStatesError(MOST_TRANSITIONS, "transitions")
        if not had_room:
            runs = 2 * int(listing.first_run[listed]) + len(work[0].token)
            listing = _resized(listing, min(2 * listed, task.most + 1), runs, 2 * made)
            kernel = _expand.sized(listed * per_state**2 * _STEPS_PER_RUN)
    listed, _, _, made = counts.tolist()
    runs = listing.first_run[listed]
    return StateSpace(
        rules,
        task.most_open,
        tangible=listing.tangible[:listed],
        first_run=listing.first_run[: listed + 1],
        token=listing.token[:runs],
        jobs=listing.jobs[:runs],
        first_transition=listing.first_transition[: listed + 1],
        target=listing.target[:made],
        rate=listing.rate[:made],
        move=listing.move[:made],
        found=listing.found[:made],
    )


class _ChainKernel(EventKernel[_Arguments, _Returned]):
    subject = "the Markov chain"


@_ChainKernel
def _expand(
    tables: Tables,
    listing: _Listing,
    state: State,
    after: State,
    most_open: int,
    tagging: int,
    until: int,
) -> bool:
    """List the transitions of one state after another. False if the arrays must first grow."""
    counts = listing.counts
    for number in range(counts[_HASHED], counts[_LISTED]):
        _load(listing, number, state)
        listing.slots[_slot(listing, state)] = number
    counts[_HASHED] = counts[_LISTED]
    while counts[_EXPANDED] < min(counts[_LISTED], until):
        number = counts[_EXPANDED]
        tag = tables.tag if number < tagging else 0
        counts[_TRANSITIONS] = listing.first_transition[number]
        _load(listing, number, state)
        open_jobs, vanishing = 0, False
        for run in range(state.runs[0]):
            token = tables.tokens[state.token[run]]
            open_jobs += state.jobs[run] if token.is_open else 0
            vanishing |= token.immediate
        for run in range(state.runs[0]):
            token = tables.tokens[state.token[run]]
            if token.first_move == token.end_move or token.immediate != vanishing:
                continue
            timed_service = token.status == SERVING and not vanishing
            speed = speed_each(tables, state, token.place) if timed_service else 1.0
            for index in range(token.first_move, token.end_move):
                move = tables.moves[index]
                if tag and move.event != ARRIVAL:
                    continue
                found, joins = _admission(tables, state, move, open_jobs >= most_open, tag)
                # Where order matters, each job of a run leads to a state of its own.
                ways = state.jobs[run] if move.event == PHASE and not token.unordered else 1
                for ahead in range(ways):
                    if token.tagged and move.event != PHASE and joins == move.if_blocked == NONE:
                        target = FINISHED if move.event == EXIT else LOST
                    else:
                        _load(listing, number, after)
                        apply(tables, after, run, ahead, move, joins)
                        canonical(tables, after)
                        target = _number(listing, after)
                    rate = move.rate * speed * state.jobs[run] / ways
                    if not _add_transition(listing, target, rate, index, found):
                        return False
        listing.tangible[number] = not vanishing
        listing.first_transition[number + 1] = counts[_TRANSITIONS]
        counts[_EXPANDED] += 1
    return True


@helper
def _admission(
    tables: Tables, state: State, move: Move, truncated: bool, tag: int
) -> tuple[int, int]:
    """How many others a job finds where it is bound, and the token that gets in there, if any."""
    if move.event == PHASE or move.becomes == NONE:
        return 0, NONE
    place = tables.tokens[move.becomes].place
    found = size(tables, state, place)
    if place == tables.tokens[move.token].place:  # it does not find itself
        found -= 1
    refused = found >= tables.places[place].capacity or (truncated and move.event == ARRIVAL)
    return found, NONE if refused else move.becomes + tag


@helper
def _add_transition(listing: _Listing, target: int, rate: float, move: int, found: int) -> bool:
    at = listing.counts[_TRANSITIONS]
    if target == _NO_ROOM or at == len(listing.target):
        return False
    listing.target[at], listing.rate[at] = target, rate
    listing.move[at], listing.found[at] = move, found
    listing.counts[_TRANSITIONS] += 1
    return True


@helper
def _load(listing: _Listing, number: int, state: State) -> None:
    first = listing.first_run[number]
    state.runs[0] = listing.first_run[number + 1] - first
    for run in range(state.runs[0]):
        state.token[run], state.jobs[run] = listing.token[first + run], listing.jobs[first + run]


@helper
def _number(listing: _Listing, state: State) -> int:
    """The number of a state, which is listed if it is new."""
    slot = _slot(listing, state)
    if listing.slots[slot] == NONE:
        number = listing.counts[_LISTED]
        first = listing.first_run[number]
        if number == len(listing.tangible) or first + state.runs[0] > len(listing.token):
            return _NO_ROOM
        for run in range(state.runs[0]):
            listing.token[first + run] = state.token[run]
            listing.jobs[first + run] = state.jobs[run]
        listing.first_run[number + 1] = first + state.runs[0]
        listing.slots[slot] = number
        listing.counts[_LISTED] = listing.counts[_HASHED] = number + 1
    return int(listing.slots[slot])


@helper
def _slot(listing: _Listing, state: State) -> int:
    """Where in the hash table a state is, or else belongs."""
    mixed = 0  # the multipliers are arbitrary large odd numbers, which spread the bits
    for run in range(state.runs[0]):  # within 63 bits, so that plain Python does not overflow
        mixed = (mixed + state.token[run] * 40_503 + state.jobs[run] * 0x2545F491) & 0xFFFFFFFF
        mixed = mixed * 0x5BD1E995 >> 24
    last = len(listing.slots) - 1
    slot = mixed & last
    while listing.slots[slot] != NONE and not _is(listing, listing.slots[slot], state):
        slot = (slot + 1) & last
    return slot


@helper
def _is(listing: _Listing, number: int, state: State) -> bool:
    first, runs, run = listing.first_run[number], state.runs[0], 0
    if listing.first_run[number + 1] - first != runs:
        return False
    while (
        run < runs
        and listing.token[first + run] == state.token[run]
        and listing.jobs[first + run] == state.jobs[run]
    ):
        run += 1
    return bool(run == runs)
