"""Sums whose mean is 0 in any model, for use as control variates (Henderson and Glynn, 2002).

A *surprise* is a random draw less its mean. Times anything known before the draw, it still has
mean 0. What is known is summed up in the *gauges* g: a constant 1, and a few readings of each station.
Each source of chance has a row in `s.sums`, which gets

    Σ (X - m) g             for draws X of mean m, with g read as each is drawn;
    ∫ n g dt - m Σ g        for exponential times, n of them running, with g read as each ends;
    Σ g                     for a link, as each job takes it. Its mean is taken off later.

The second form looks at a time only when it ends, and so follows the state all through a long service.
The gauges must therefore count such a time by its mean, never by what was drawn.

With no `lanes` of gauges in use, nothing here does anything.
"""

from sojourn._methods.simulation.engine.state import Engine, Gauge, Own, Records, position
from sojourn._numerics.jit import helper
from sojourn._numerics.lanes import LANES, load, spread, store

NOW, INTEGRAL = 0, 1
"""The rows of `s.gauges`: the readings, and their integrals since the batch began."""


@helper
def time_passes(s: Engine, elapsed: float) -> None:
    factor, lane = spread(elapsed), 0
    while lane < s.world[0].lanes:  # the compiler would unroll a `for`, which is slower here
        total = load(s.gauges, INTEGRAL, lane) + factor * load(s.gauges, NOW, lane)
        store(s.gauges, INTEGRAL, lane, total)
        lane += LANES


@helper
def add(s: Engine, source: int, of_gauges: float, of_integrals: float) -> None:
    """Add these multiples of the gauges, and of their integrals, to a source's sums."""
    world = s.world[0]
    row, one, other = world.first_sum + source, spread(of_gauges), spread(of_integrals)
    lane = 0
    while lane < world.lanes:
        more = one * load(s.gauges, NOW, lane) + other * load(s.gauges, INTEGRAL, lane)
        lane += LANES
        store(s.sums, row, lane, load(s.sums, row, lane) + more)


@helper
def drawn(s: Engine, source: int, value: float, backlog: float) -> float:
    """A value is drawn, at a queue with this backlog. Returns what the gauges may know of it."""
    if not s.world[0].lanes:
        return 0.0
    chance = s.chances[source]
    surprise, row = value - chance.expected, s.world[0].first_sum + source
    s.sums[row, Own.SQUARE.value] += surprise * surprise - chance.variance
    s.sums[row, Own.BACKLOG.value] += surprise * backlog
    if chance.is_memoryless or not surprise:
        return float(chance.expected)
    add(s, source, surprise, 0.0)
    return value


@helper
def starts(s: Engine, source: int) -> int:
    """A time starts to run, or resumes. Returns 1 if the gauges know how long it is, and else 0."""
    if not is_memoryless(s, source):
        return 1
    s.chances[source].running += 1
    add(s, source, 0.0, -1.0)
    return 0


@helper
def stops(s: Engine, source: int, ended: float) -> int:
    """A time has `ended` (1) or is interrupted (0). Returns the same as `starts`."""
    if not is_memoryless(s, source):
        return 1
    s.chances[source].running -= 1
    add(s, source, -ended * s.chances[source].expected, 1.0)
    return 0


@helper
def is_memoryless(s: Engine, source: int) -> bool:
    return bool(s.world[0].lanes > 0 and s.chances[source].is_memoryless > 0)


@helper
def read_gauges(s: Engine, queue: Records) -> None:
    """Bring those of a queue's station up to date. They add up its replicas."""
    if not s.world[0].lanes:
        return
    if not (queue.present | queue.down):
        queue.backlog = 0.0  # so that rounding errors do not pile up
    at = queue.first_gauge
    backlog = s.gauges[NOW, at + Gauge.BACKLOG] + (queue.backlog - queue.gauged_backlog)
    s.gauges[NOW, at + Gauge.BACKLOG] = backlog
    s.gauges[NOW, at + Gauge.SQUARE] = backlog * backlog
    s.gauges[NOW, at + Gauge.WAITING] += queue.waiting - queue.gauged_waiting
    queue.gauged_backlog, queue.gauged_waiting = queue.backlog, queue.waiting


@helper
def replica_picked(s: Engine, node: int, queue: Records, replicas: int) -> None:
    """At random, so on average its backlog is the mean of them all."""
    if s.world[0].lanes:
        mean = s.gauges[NOW, queue.first_gauge + Gauge.BACKLOG] / replicas
        s.sums[s.world[0].first_sum + node, Own.REPLICA.value] += queue.gauged_backlog - mean


@helper
def close(s: Engine) -> None:
    """End a batch: credit the times still running, and note the gauges in a last row of sums."""
    for source in range(len(s.chances)):
        add(
            s,
            position(source),
            1.0 if source == len(s.chances) - 1 else 0.0,
            float(s.chances[source].running),
        )
    for lane in range(0, s.world[0].lanes, LANES):
        store(s.gauges, INTEGRAL, lane, spread(0.0))
