"""How long a replication takes to forget its start, in simulated time. Sojourn's own heuristics."""

from collections.abc import Iterable

import numpy as np

from sojourn._arrays import Ints, ratio
from sojourn._graphs import reach
from sojourn._methods.simulation.estimates import Estimates
from sojourn._methods.simulation.expected import Expected, variability
from sojourn._methods.simulation.initial_state import residuals
from sojourn._methods.simulation.layout import Layout
from sojourn._traffic.itinerary import Itinerary

_RELAXATIONS, _JOURNEYS = 2.0, 1.25
"""Multiples of those times. They are set so that `make coverage` passes; the drift test guards the rest."""
_NEGLIGIBLE_JOBS = 1e-3
_SAMPLE = 4000  # draws for a quantile of the work left


def foreseen_warm_up(layout: Layout, expected: Expected, *, is_warm: bool) -> float:
    """From the model alone: its queues' relaxation, and its service, think and arrival times.

    Of n jobs in service, so many must have finished that the rest are lost in the noise, which is
    √n jobs. From an empty start they are all bias, so a tenth of that is asked.
    """
    unsure = _after_losses(layout.itinerary)
    times = [_RELAXATIONS * q.relaxation for k, q in enumerate(expected.queues) if k not in unsure]
    for index, node in enumerate(layout.itinerary.nodes):
        jobs, pace = expected.serving[index], expected.pace[expected.place[index]]
        if jobs > _NEGLIGIBLE_JOBS:
            times.append(_RELAXATIONS * node.time.mean * (1 + node.time.scv) / 2 / pace)
        if jobs > 1:
            left = residuals(layout, index, _SAMPLE, np.random.SeedSequence(0))
            times.append(np.quantile(left, 1 - (1 if is_warm else 0.1) / np.sqrt(jobs)) / pace)
    model = layout.itinerary.flows.model
    retries = [each.retry for each in model.classes] + [
        each.retry for each in layout.itinerary.nodes
    ]
    pauses = [
        retry.after.with_mean(retry.longest_pause())
        for retry in retries
        if retry and retry.after.mean
    ]
    pauses += [time for each in model.stations if each.failures for time in each.failures[:2]]
    times += [_RELAXATIONS * pause.mean * (1 + pause.scv) / 2 for pause in pauses]
    return float(max(times, default=0.0))


def _after_losses(itinerary: Itinerary) -> set[int]:
    """The stations whose load depends on how many jobs are lost on the way, which the run will tell."""
    nodes = itinerary.nodes

    def onward(index: int) -> Iterable[int]:
        return itinerary.next_visits(nodes[index])

    firsts = [after for index in itinerary.lossy() for after in onward(index)]
    firsts += [i for i in itinerary.cancellable() if nodes[i].kind == "visit"]
    return {nodes[index].station for index in reach(firsts, onward)}


def observed_warm_up(recent: Estimates, snapshots: list[Ints]) -> float:
    """From the run itself, so it holds whatever the model's features.

    The jobs of the start must have left. And a queue that differs among the replications with
    variance σ² needs about σ² / λv to wander so far. While it is still spreading that is as long
    as the run, which therefore cannot pass for settled. `snapshots` are [replication, place].
    """
    flows, solution = recent.flows, recent.solution()
    counts = solution.counts(flows)
    whole = solution.whole_jobs(flows)
    leaving, jobs = solution.throughput + whole.failed, np.maximum(whole.jobs, flows.population)
    journey = np.where(jobs > 0, ratio(jobs, leaving, np.inf), 0.0)

    spread = np.median([each[:, :-1].var(axis=0, ddof=1) for each in snapshots], axis=0)
    # Bursts may have been smoothed on the way, so they get no credit for mixing a queue sooner.
    pace = flows.by_station(counts.flow) * np.maximum(variability(flows, counts.flow, 1), 0.1)
    return float(max(_JOURNEYS * journey.max(), _RELAXATIONS * ratio(spread, pace, 0.0).max()))
