"""One replication: starting it, and running it a little further, on whatever worker."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats, Ints, sum_by
from sojourn._methods.simulation.bins import COARSE_BINS, OCTAVES
from sojourn._methods.simulation.engine import loop, state
from sojourn._methods.simulation.engine.loop import Status
from sojourn._methods.simulation.engine.state import NONE, Engine, Records, State
from sojourn._methods.simulation.engine.variates import sample
from sojourn._methods.simulation.layout import Layout
from sojourn._numerics.lanes import LANES

MOST_RECORDS = 2**20
"""Of jobs present, and of the past visits of those that may yet be lost, in one replication."""
TOO_MANY = f"simulation keeps track of at most {MOST_RECORDS:,} jobs at once"
_NODE_FIELDS, _QUEUE_FIELDS = state.TALLY.names or (), state.QUEUE_TALLY.names or ()
_NO_TALLIES = {
    "tally": np.zeros(0, state.TALLY),
    "queue_tally": np.zeros(0, state.QUEUE_TALLY),
    "counts": np.zeros((0, 0), np.int32),
    "last_seen": np.zeros((0, 0), np.float32),
    "sums": np.zeros((0, 0)),
    "coarse_counts": np.zeros((0, 0), np.int32),
}


class Segment(NamedTuple):
    """Totals over a stretch of a run. Leading axes, if any, are the replication and then the batch."""

    duration: Floats
    events: Floats
    tally: Floats
    """[node, field of state.TALLY]."""
    queued: Floats
    occupied: Floats
    downtime: Floats
    """For each station, over its replicas."""
    counts: Floats
    """[row, bin]. A batch has only the coarse bins."""

    def plus(self, other: "Segment") -> "Segment":
        return Segment._make(map(np.add, self, other))


def field(name: str) -> int:
    """Its position in a node's tally."""
    return _NODE_FIELDS.index(name)


class Outcome(NamedTuple):
    engine: Engine
    """It holds the tallies of the events just run, one batch after another."""
    status: Status


def start(
    blank: Engine, nodes: Ints, seed: np.random.SeedSequence, work: Floats | float = np.nan
) -> Engine:
    """A replication with a job at each of these nodes, and so much work left (NaN: to be drawn)."""
    rng, count = np.random.default_rng(seed), len(nodes)
    engine = _copy(blank)
    if count:
        engine = _with_more_jobs(engine, count)
        # The free list, in order, becomes the list of moves.
        engine.listed["previous"] = np.append(NONE, np.arange(count - 1))
        engine.lists[state.MOVES] = 0, count - 1
        engine.world["free_job"], engine.world["spare_jobs"] = NONE, 0
    jobs = engine.jobs
    _seed(engine, rng)
    jobs["state"] = State.PLACED
    jobs["node"] = nodes
    jobs["bound_for"] = nodes
    jobs["work"] = work
    jobs["history"] = jobs["queue"] = jobs["parent"] = jobs["ticket"] = NONE
    jobs["root"], jobs["attempt"] = np.arange(count), 1
    return engine


def branched(engine: Engine, seed: np.random.SeedSequence) -> Engine:
    """A replication in the same state, whose future is its own."""
    engine = _copy(engine)
    _seed(engine, np.random.default_rng(seed))
    return engine


def _seed(engine: Engine, rng: np.random.Generator) -> None:
    def streams(count: int) -> Records:
        return rng.integers(2**64, size=count, dtype=np.uint64)

    # The sources come first, so that variants of a model meet the same jobs.
    engine.nodes["stream"][engine.chains["gate"]] = streams(len(engine.chains))
    for owners in (engine.jobs, engine.servers, engine.balancers, engine.queues):
        owners["stream"] = streams(len(owners))


def _copy(engine: Engine) -> Engine:
    # NumPy copies records field by field, which takes ten times as long as copying their bytes.
    return Engine._make(
        [
            np.ndarray(each.shape, each.dtype, bytearray(each.tobytes())) if each.size else each
            for each in engine
        ]
    )


def variates(layout: Layout, node: int, count: int, seed: np.random.SeedSequence) -> Floats:
    """Draws of a node's service or think time."""
    engine, times = layout.engine, np.empty(count)
    owner = np.zeros(1, dtype=state.JOB)
    owner["stream"] = seed.generate_state(1, np.uint64)
    sample.compiled(engine.laws[engine.nodes["law"][[node]]], engine.numbers, owner, times)
    return times


def run(engine: Engine, count: int, batches: int = 1) -> Outcome:
    return run_each([engine], count, batches, is_coarse=False)[0]


def run_each(engines: Sequence[Engine], count: int, batches: int, is_coarse: bool) -> list[Outcome]:
    """Run so many more events in each batch, and count coarse bins if asked to.

    The arguments are left as they were, so a lost task can be run again. All the copying comes first,
    since threads that keep handing each other the interpreter's lock lose much time.
    """
    ready = [_with_new_tallies(engine, count, batches, is_coarse) for engine in engines]
    return [Outcome(*run_in_place(engine, count * batches)[:2]) for engine in ready]


def _with_new_tallies(engine: Engine, count: int, batches: int, is_coarse: bool) -> Engine:
    rows, lanes = len(engine.lowest), int(engine.world["lanes"][0])
    bins = rows, OCTAVES * int(engine.world["per_octave"][0])
    engine = _copy(engine)._replace(
        tally=np.zeros(batches * len(engine.nodes), state.TALLY),
        queue_tally=np.zeros(batches * len(engine.queues), state.QUEUE_TALLY),
        counts=np.zeros(bins, dtype=np.int32),
        last_seen=np.full(bins, np.nan, dtype=np.float32),
        sums=np.zeros((batches * len(engine.chances), LANES + lanes)),
        coarse_counts=np.zeros((batches * rows * is_coarse, COARSE_BINS), dtype=np.int32),
    )
    world = engine.world[0]
    world["batch"] = world["first_tally"] = world["first_queue_tally"] = world["first_sum"] = 0
    world["batch_events"] = world["batch_left"] = count
    return engine


def without_tallies(engine: Engine) -> Engine:
    """What is worth keeping, or sending to a worker, between two runs."""
    return engine._replace(**_NO_TALLIES)


def totals(engines: Sequence[Engine]) -> Segment:
    """What replications have just tallied, for each of them and each batch."""
    first, count = engines[0], len(engines)
    batches = len(first.tally) // len(first.nodes)

    def stacked(name: str, rows: int, width: int) -> Floats:
        arrays = [getattr(engine, name) for engine in engines]
        plain = [each.view(np.float64) if each.dtype.names else each for each in arrays]
        return np.reshape(plain, (count, batches, rows, width))

    tally = stacked("tally", len(first.nodes), len(_NODE_FIELDS))
    by_queue = stacked("queue_tally", len(first.queues), len(_QUEUE_FIELDS))
    first_queues = np.flatnonzero(np.diff(first.queues["station"], prepend=-1))
    by_station = np.add.reduceat(by_queue, first_queues, axis=2)
    queued, occupied, downtime = (
        by_station[..., _QUEUE_FIELDS.index(name)] for name in ("queued", "occupied", "downtime")
    )
    return Segment(
        tally[:, :, 0, field("duration")],
        np.full((count, batches), float(first.world["batch_events"][0])),
        tally,
        queued,
        occupied,
        downtime,
        stacked("coarse_counts", len(first.coarse_counts) // batches, COARSE_BINS),
    )


def run_in_place(engine: Engine, count: int) -> tuple[Engine, Status, int]:
    """Adds to its tallies. Returns the engine, which may have grown, and the events not run."""
    status, left = loop.run.compiled(engine, count)
    while status == Status.NEEDS_ROOM and (larger := _with_room(engine)):
        engine = larger
        status, left = loop.run.compiled(engine, left)
    return engine, Status(status), left


def present(engine: Engine) -> Ints:
    """The jobs now at each station."""
    return sum_by(engine.queues["station"], engine.queues["present"], 0).astype(np.int64)


def census(engine: Engine) -> Ints:
    """The jobs in each *place*: at each station, and then between two attempts."""
    return np.append(present(engine), np.count_nonzero(engine.jobs["state"] == State.ORBITING))


def _with_room(engine: Engine) -> Engine | None:
    """Half as many again of the records that ran out, unless that is past the limit."""
    world = engine.world[0]
    if not world["spare_visits"]:
        old = len(engine.past_visits)
        past_visits = _longer(engine.past_visits, old // 2 + 256)
        _chain(past_visits[old:], old, world, "free_visit", "spare_visits")
        return engine._replace(past_visits=past_visits) if old < MOST_RECORDS else None
    old = len(engine.jobs)
    return _with_more_jobs(engine, old // 2 + 256) if old < MOST_RECORDS else None


def _with_more_jobs(engine: Engine, more: int) -> Engine:
    old, listed = len(engine.jobs), _longer(engine.listed, more)
    _chain(listed[old:], old, engine.world[0], "free_job", "spare_jobs")
    if engine.world["has_bonds"][0]:
        engine = engine._replace(bonds=_longer(engine.bonds, more))
        engine.bonds["head"][old:] = engine.bonds["tail"][old:] = NONE
    others = ("jobs", "alarms", "ranks", "mates", "repeats")
    return engine._replace(
        listed=listed, **{name: _longer(getattr(engine, name), more) for name in others}
    )


def _longer(records: Records, more: int) -> Records:
    longer = np.zeros((len(records) + more, *records.shape[1:]), dtype=records.dtype)
    longer[: len(records)] = records
    return longer


def _chain(new: Records, first: int, world: Records, free: str, spare: str) -> None:
    """Put new records, the first of which has this position, on a free list."""
    new["next"] = np.append(np.arange(first + 1, first + len(new)), world[free])
    world[free] = first
    world[spare] += len(new)
