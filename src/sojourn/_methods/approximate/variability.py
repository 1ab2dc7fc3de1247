"""How much burstier or smoother than Poisson each station's arrivals are.

This is two-moment decomposition, as in QNA (Whitt 1983): sources and servers make variability, which
splitting and merging pass on. As in Whitt and You (2022), a station that settles faster than the one
in question is transparent to it, and a slower one replaces the variability with its own. Jobs that
come back through transparent stations are then immediate feedback, and count as one long service.
The settling times, and the weights that blend the two cases, are Sojourn's own.
"""

from typing import Any, NamedTuple

import numpy as np

from sojourn._arrays import Floats, ratio, sum_by
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._traffic.nodes import NOWHERE

_MOST_STEPS = 300  # how far upstream variability is traced, which bounds the time in loops
_MOST_CELLS = 3e6  # (station, node) pairs kept: some tens of megabytes


class Traffic(NamedTuple):
    """The state of each station."""

    rate: Floats
    service: Floats
    """The mean over all who come."""
    scv: Floats
    """Of that mixture, where it affects the departures; else 1."""
    servers: Floats
    utilization: Floats
    waiting: Floats
    """The mean queue that an arrival finds, in service times of the whole station."""


class Variability:
    def __init__(self, flows: Flows) -> None:
        from scipy import sparse

        itinerary = flows.once(Itinerary)
        self.flows, self.notes, nodes = flows, itinerary.notes(), itinerary.nodes
        self._chain = np.array([node.chain for node in nodes])
        self._visits = np.array([node.visits for node in nodes])
        self._station = np.array([node.station for node in nodes])
        self._time = np.array([node.time.mean for node in nodes])
        self._source = np.array([node.kind == "gate" and itinerary.is_open(node) for node in nodes])
        self._burst = np.array([node.time.scv - 1 for node in nodes]) * self._source
        links = [(to, i, p) for i, node in enumerate(nodes) for to, p in node.onward.items()]
        links += [(to, i, 1.0) for i, node in enumerate(nodes) for to in node.branches]
        to, origin, share = zip(*links, strict=True)
        self._back = sparse.csr_array((share, (to, origin)), shape=(len(nodes), len(nodes)))

    def __call__(self, throughput: Floats, traffic: Traffic) -> tuple[Floats, Floats]:
        """For each station, the scv of its arrivals, and the share of its jobs that come right back."""
        count, flow = len(traffic.rate), throughput[self._chain] * self._visits
        settling = traffic.service * (1 + traffic.waiting**2 / traffic.servers)
        onward = self._reach(traffic, settling).tocoo()
        target, node, chance = onward.row, onward.col, onward.data

        excess = sum_by(target, self._burst[node] * flow[node] * chance**2, count)
        served = self._station[node] != NOWHERE
        pairs, group = np.unique(
            target[served] * np.int64(count) + self._station[node][served], return_inverse=True
        )
        sent = sum_by(group, (flow[node] * chance)[served], len(pairs))
        target, origin = np.divmod(pairs, count)
        own = target == origin
        returning = ratio(sum_by(target[own], sent[own], count), traffic.rate, 0.0)
        made = (traffic.scv - 1) / np.sqrt(traffic.servers)
        shows = 1 - self._passed(traffic, settling, origin, target)
        passed_on = made[origin] * shows * ratio(sent**2, traffic.rate[origin], 0.0)
        excess += sum_by(target[~own], passed_on[~own], count)
        returning = np.minimum(returning, 1 - 1e-9)
        return np.maximum(1 + ratio(excess, traffic.rate * (1 - returning), 0.0), 0), returning

    def _passed(self, traffic: Traffic, settling: Floats, through: Any, target: Any) -> Floats:
        """The share of its arrivals' variability that a station shows to another."""
        slower = ratio(settling[through], settling[through] + settling[target], 0.0)
        return np.asarray(1 - traffic.utilization[through] * slower)

    def _reach(self, traffic: Traffic, settling: Floats) -> Any:
        """[station, node]: the chance that a job leaving the node comes, as if at once, to the station."""
        from scipy import sparse

        shape = (len(traffic.rate), len(self._station))
        visits = np.flatnonzero(self._station != NOWHERE)
        front = sparse.csr_array((np.ones(len(visits)), (self._station[visits], visits)), shape)
        total, faint = sparse.csr_array(shape), max(1e-6, shape[0] / _MOST_CELLS)
        for _ in range(_MOST_STEPS):
            front = front @ self._back
            total += front
            target, node = np.repeat(np.arange(shape[0]), np.diff(front.indptr)), front.indices
            through = self._station[node]
            is_delay = (through == NOWHERE) | self.flows.is_delay[through]
            passed = np.where(
                is_delay,
                ratio(settling[target], settling[target] + self._time[node], 0.0) ** 2,
                self._passed(traffic, settling, through, target),
            )
            front.data *= np.sqrt(passed) * ~self._source[node] * (through != target)
            front.data[front.data < faint] = 0
            front.eliminate_zeros()
            if not front.nnz or total.nnz > _MOST_CELLS:
                break
        return total
