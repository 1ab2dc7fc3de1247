"""Arrivals from outside. Each source has its next job waiting at its gate."""

from sojourn._methods.simulation.engine import journeys, lists, martingales, pools, routing
from sojourn._methods.simulation.engine.state import MOVES, NONE, Engine, Fate, State
from sojourn._methods.simulation.engine.streams import bits
from sojourn._methods.simulation.engine.variates import batch_size, draw
from sojourn._numerics.jit import helper


@helper
def arrive(s: Engine, j: int, now: float) -> None:
    """Bring in the rest of this job's batch by the same link, and make the job that comes next."""
    first = s.jobs[j]
    source = s.nodes[first.node]
    sizes = s.chains[source.chain].batch_size
    if len(s.jobs) - s.world[0].spare_jobs > s.world[0].most_jobs:
        first.state, first.fate = State.FAILED, Fate.DROPPED
    elif sizes != NONE:
        first.state, first.bound_for = State.DIRECTED, routing.follow(s, source, first)
        size = batch_size(s.laws[sizes], s.numbers, first)
        martingales.drawn(s, s.chains[source.chain].size_chance, float(size), 0.0)
        for _ in range(size - 1):
            other = pools.new_job(s, first.node, bits(source), now)
            s.jobs[other].state, s.jobs[other].bound_for = State.DIRECTED, first.bound_for
            lists.append(s.listed, s.lists[MOVES], other)
    coming = pools.new_job(s, first.node, bits(source), now)
    s.jobs[coming].work = draw(s.laws[source.law], s.numbers, s.jobs[coming])
    journeys.wait_outside(s, coming, now)
