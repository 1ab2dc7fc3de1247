"""What targets ask of a model's throughputs and utilizations, which bounds a search."""

from collections.abc import Iterator, Sequence

import numpy as np

from sojourn._arrays import Floats
from sojourn._result.targets import Target
from sojourn._traffic.flows import Flows


def _on_closed_chains(flows: Flows, targets: Sequence[Target]) -> Iterator[tuple[int, Target]]:
    for target in targets:
        c = 0 if target.scope == "system" and len(flows.population) == 1 else target.chain
        if target.station is None and c is not None and flows.population[c]:
            yield c, target


def asked_throughput(flows: Flows, targets: Sequence[Target]) -> Floats:
    """For each closed chain."""
    least = np.zeros(len(flows.population))
    for c, target in _on_closed_chains(flows, targets):
        if target.figure == "throughput" and not target.is_ceiling:
            least[c] = max(least[c], target.limit)
    return least


def least_throughput(flows: Flows, targets: Sequence[Target]) -> Floats:
    """A limit on response time is one on throughput too, by the response time law."""
    least = asked_throughput(flows, targets)
    for c, target in _on_closed_chains(flows, targets):
        if target.figure == "response_time" and target.is_ceiling and target.limit:
            least[c] = max(least[c], flows.population[c] / (target.limit + flows.think_time[c]))
    return least


def share_served(targets: Sequence[Target]) -> float:
    """The least share of a lone queue's arrivals that the targets allow to be served."""
    level = [t.limit for t in targets if t.figure == "service_level" and not t.is_ceiling]
    return max(level, default=0.0)


def highest_utilization(flows: Flows, targets: Sequence[Target]) -> Floats:
    """For each station, the highest share of its full speed that the targets allow."""
    highest = np.ones(len(flows.servers))
    for target in targets:
        if (target.scope, target.figure, target.is_ceiling) == ("station", "utilization", True):
            highest[target.row] = max(1e-9, min(highest[target.row], target.limit))
    return np.minimum(highest / flows.least_availability, 1)
