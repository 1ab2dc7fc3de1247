"""One replication's whole state, as arrays of records that refer to each other by position."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, cast

import numpy as np

from sojourn._arrays import Floats
from sojourn._numerics.jit import helper

Records = Any  # a structured array, or one record of it; their fields have no static type

position = cast(Callable[[Any], int], np.uint32)
"""Of a record. It is unsigned, which spares every access a test for negative ones; and always of
this one type, since a helper is compiled again for each type of its arguments."""
NONE = position(2**32 - 1)
"""No record."""
UNLIMITED = 2**40
MOST_SAVED = 10.0
"""Retries, under a budget."""


class Event(IntEnum):
    COMPLETION = 0
    ARRIVAL = 1
    THINK_END = 2
    RETRY = 3
    RENEGE = 4
    FAILURE = 5
    REPAIR = 6
    DISPATCH = 7
    """A batch station looks at its line, once all the jobs of this instant are in it."""
    PERIOD = 8
    """A timeline's next period starts."""
    TIMEOUT = 9
    SCALE = 10


class Step(IntEnum):
    """What a node is; see `_traffic/itinerary.py`. Jobs pass those from PASS on without stopping."""

    VISIT = 0
    SOURCE = 1
    """An open chain's gate."""
    THINK = 2
    FORK = 3
    RETURN = 4
    PASS = 5
    """A closed chain's gate, if it has no think time."""
    JUNCTION = 6
    REPEAT = 7
    AGAIN = 8


class Discipline(IntEnum):
    FCFS = 0
    """Within each priority."""
    SHARING = 1
    LCFS = 2
    RANDOM = 3
    SHORTEST = 4


class Rule(IntEnum):
    RANDOM = 0
    ROUND_ROBIN = 1
    SHORTEST_QUEUE = 2
    TWO_CHOICES = 3
    FIRST_FREE = 4


class State(IntEnum):
    UNUSED = 0
    TICKET = 1
    """It stands in a line for a job that waits elsewhere; see `overflow.py`."""
    ENDED = 2
    """Gone, but for branches that run on with nobody waiting for them."""
    OUTSIDE = 3
    """Thinking, or yet to arrive."""
    ORBITING = 4
    """Between two attempts."""
    WAITING = 5
    SERVING = 6
    RIDING = 7
    """In a batch that another job leads."""
    INTERRUPTED = 8
    JOINING = 9
    """Waiting for its calls or its branches."""
    BLOCKED = 10
    # The rest are about to move.
    SERVED = 11
    READY = 12
    DIRECTED = 13
    """Ready, and its first link is chosen."""
    UNBLOCKED = 14
    RENEGED = 15
    WITHDRAWN = 16
    """Cancelled while it waited."""
    CUT_SHORT = 17
    """Cancelled anywhere else. At a station, it still has its server."""
    FAILED = 18
    """Too many of its branches were lost, or its attempt timed out."""
    PLACED = 19
    """Put at a node before the start, with its work given."""


class Mark(IntEnum):
    NONE = 0
    STALE = 1
    """It works for an attempt that has timed out."""
    CANCELLED = 2


class Fate(IntEnum):
    FINISHED = 0
    DROPPED = 1
    RENEGED = 2


class Gauge(IntEnum):
    """What the controls read at each station; see `martingales.py`."""

    BACKLOG = 0
    """The service still to give, and the repairs still to make."""
    SQUARE = 1
    """Of the backlog."""
    WAITING = 2


class Own(IntEnum):
    """The first sums of a source of chance, before those with the gauges."""

    SQUARE = 0
    """Of its surprises, less their variance."""
    BACKLOG = 1
    """Its surprises times the backlog of the very replica."""
    REPLICA = 2
    """How far that backlog was above the mean of the replicas."""


def _record(floats: str, positions: str = "", counts: str = "", words: str = "") -> np.dtype[Any]:
    kinds = (floats, np.float64), (words, np.uint64), (counts, np.int64), (positions, np.uint32)
    fields = [(name, kind) for names, kind in kinds for name in names.split()]
    if (
        len(positions.split()) % 2 and floats + words + counts
    ):  # or every other record is misaligned
        fields.append(("padding", np.uint32))
    return np.dtype((np.record, fields), align=True)


WORLD = _record(
    floats="now tallied_from",
    positions="first_leaf free_job free_visit first_row counts_visits has_bonds first_wait_row per_octave "
    "failure_timer repair_timer period periods period_timer first_tally first_queue_tally",
    counts="spare_jobs spare_visits most_jobs fan_out joins has_begun "
    "batch batch_events batch_left lanes first_sum",
)
"""`fan_out` is the most jobs that one event and one move can make. `joins` numbers the joins.
An arrival is refused while more than `most_jobs` records are in use.

A timeline has so many `periods`, and then one more after the close. A steady run has none, and
starts a new set of tallies, a `batch`, every so many events. So many `lanes` of the gauges are in use.
"""
LAW = _record(floats="a b c", positions="family start stop")
"""A distribution: three parameters, or a slice of the table of numbers."""
CHANCE = _record(floats="expected variance", positions="is_memoryless", counts="running")
"""A source of chance; see `sources.py`."""
CHAIN = _record(
    floats="",
    positions="gate is_open keeps_history timer batch_size size_chance retry",
    counts="population surplus backlog",
)
"""`surplus` closed jobs leave for good as they end their cycles."""
RETRY = _record(floats="chance backoff budget price saved", positions="attempts after timer")
"""A first attempt adds its `budget` to what is `saved`. A retry takes its `price`: 1, or with no budget 0."""
NODE = _record(
    floats="mean times timeout mean_patience wait_target",
    positions="step chain law first_link links first_choice router row "
    "queue balancer level depth first_branch branches copies wait_for way_back "
    "is_entrance timeout_timer retry cancels is_timed patience reneges job_class setup",
    counts="capacity",
    words="stream",
)
"""A node of the itinerary. Its `router` chooses the next node, and its `balancer` a replica.

It `is_timed` if a timeout will remove a job that stays there. With no `wait_target`, that is below 0.
"""
LINK = _record(floats="cumulative", positions="target visit")
"""`visit` is the first node at a station from its target on, whose queue a router may compare."""
BALANCER = _record(floats="", positions="rule first_queue choices turn", words="stream")
QUEUE = _record(
    floats="clock rate updated line_clock backlog gauged_backlog busy_time",
    positions="station discipline preempts varies blocks blocked_list first_list levels line longest "
    "renege_timer first_balk balks sets_up first_speed speeds sorter rank batch_min batch_max dispatch_timer "
    "life repair wears idle_list first_server last_server is_irregular first_gauge "
    "life_chance repair_chance is_shared cores",
    counts="servers on_duty free capacity present serving waiting calling down "
    "draining gauged_waiting tickets",
    words="stream",
)
"""A station, or one replica. `free` counts the servers that are up and that no job keeps; under
sharing, only a job whose service is over keeps one.

Its `clock` runs at the `rate` of service that each job gets, so sharing and load dependence cost no
more than plain service. It `is_shared` if its busy servers share their speed, and `is_irregular`
if they can fail or go off duty. Of those `waiting`, so many are `tickets`.
So many times of known length are `draining` its `backlog`.
"""
SCALER = _record(
    floats="utilization every delay cooldown next_look looked updated replica_time",
    counts="replicas least most ordered in_service",
    positions="balancer timer",
)
"""A station's autoscaler. Of the `replicas` laid out, so many are `ordered`, and some of those in service."""
LEASE = _record("ready_at wanted_at")
"""For a replica that is autoscaled."""
QUEUE_TALLY = _record(
    "queued occupied downtime overtime left_waiting on_duty in_service cores_on_duty"
)
"""For a queue, integrals over a stretch of time, and its line at the end of a period."""
SERVER = _record(
    floats="life gauged", positions="queue job is_taken is_down is_off set_up_for", words="stream"
)
"""Only servers that can fail or need setting up are told apart. `job` is in service there, or interrupted."""
JOB = _record(
    floats="born arrived since work left untallied called gauged held setup waited_at_home",
    positions="state node queue bound_for queue_ahead started server history attempt fate parent root mark "
    "first_option options ticket home",
    counts="join awaited_by needed expendable branches",
    words="stream",
)
"""A whole job, or a branch of one.

`work` is the service of this visit; `left` of it remains, and `untallied` is in no tally yet. It
has been in its present phase `since` some time, and has spent `called` in the visit's calls. It has
`held` a server so long, where those share their speed.
So much of its work was `gauged` in its queue's backlog. The first part of what is `untallied` is
`setup`. Under `first_free` it has so many links as `options`; see `overflow.py`.
A job that waits at a `join` still needs so many branches, and can spare so many. A branch is
`awaited_by` its parent's join, and a whole job counts its living `branches` at any depth.
"""
BOND = _record(floats="", counts="join", positions="owner next previous head tail tries")
"""A branch's place in its owner's list, for which of that one's joins, and the ends of its own list.

It also counts the `tries` of the step that the job is at.
"""
PAST_VISIT = _record(floats="stay wait waited_at_home", positions="node home next")
"""A past visit of a job that may yet be lost. Each job has a list of them, its `history`."""
TIMER = _record(floats="", positions="event heap queue")
"""Each queue's timer of completions has the queue's own position. An autoscaler's has that as its `queue`."""
HEAP_NODE = _record(floats="key", positions="child sibling before")
LIST = _record(floats="", positions="head tail")
LIST_NODE = _record(floats="", positions="next previous")
TALLY = _record(
    "present work held calling kept blocked wasted setup "
    "done stay called waiting waited decided in_time dropped gave_up passed_on "
    "finishers_time finishers_waiting finishers_visits passed in_system ended failed journey_time left "
    "duration"
)
"""For a node, sums over a stretch of time, whose `duration` the first node keeps. Those from
`in_system` on are of whole jobs, at their gates.

Time in calls is `calling`, and no part of `present` or `stay`. It has `kept` servers so long,
and `blocked` jobs have kept them so long. For so many arrivals it is `decided` whether they start `in_time`.
A timeline has a tally for each period. Times present and at work, the jobs that have `passed` on and
those that have `left` count when they happen. The rest count in the period when the job arrived.
"""

MOVES = 0
"""The list of jobs that move on within this instant."""


class Engine(NamedTuple):
    world: Records
    laws: Records
    numbers: Floats
    chains: Records
    retries: Records
    nodes: Records
    links: Records
    balancers: Records
    queues: Records
    by_load: Records
    """The queues, with the replicas of a shortest-queue station in order of jobs present."""
    lists: Records
    timers: Records
    due: Floats
    soonest: Records
    servers: Records
    server_alarms: Records
    idle: Records
    jobs: Records
    # For each job, its place in a timer's heap, a list, a line's heap and a batch, and its loops.
    alarms: Records
    listed: Records
    ranks: Records
    mates: Records
    repeats: Records
    bonds: Records
    past_visits: Records
    tally: Records
    queue_tally: Records
    lowest: Floats
    counts: Records
    last_seen: Records
    # For the control variates.
    chances: Records
    gauges: Floats
    sums: Floats
    coarse_counts: Records
    # For a timeline: when each period starts, and its records, one period after another.
    starts: Floats
    scalers: Records
    leases: Records
    planned_scalers: Records
    planned_retries: Records
    planned_chains: Records
    planned_nodes: Records
    planned_links: Records
    planned_balancers: Records
    planned_queues: Records


@helper
def either(condition: bool, one: Any, other: Any) -> Any:
    """`one if condition else other` for positions, with no branch for the processor to mispredict."""
    return np.uint32(other ^ ((one ^ other) & -np.int64(condition)))
