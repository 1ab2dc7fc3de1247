"""Mean waits at open queues, in service times: behind a load balancer, or with jobs in batches.

Arrays have a value for each queue. `busy` is the utilization ρ, and `servers` are those of one replica.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sojourn._arrays import Flags, Floats, ratio
from sojourn._methods.approximate.waits import two_moments
from sojourn._numerics.erlang import erlang_c

_HALVINGS = 50  # about the bits of a double
_TOGETHER = 1.1  # fits the (12 - ρ) / 8 of two M/M/1 queues
_MEETING = 1.5  # empirical: how fast branches in one queue come to share their waits


class OpenQueues(NamedTuple):
    rule: NDArray[np.str_]
    replicas: Floats
    servers: Floats
    busy: Floats
    arrival_scv: Floats
    service_scv: Floats
    shares_servers: Flags
    siblings: Floats
    """How many others arrive together with a job."""

    def where(self, chosen: Flags) -> "OpenQueues":
        return OpenQueues._make(values[chosen] for values in self)

    def pooled(self) -> "OpenQueues":
        """With one queue for all the replicas' servers."""
        return self._replace(replicas=np.ones(len(self.busy)), servers=self.servers * self.replicas)

    def batched(self) -> "OpenQueues":
        """The queues in which siblings meet, and how many do."""
        spread = np.where(self.rule == "random", self.siblings, 1 + self.siblings - self.replicas)
        is_blind, pooled = np.isin(self.rule, ("random", "round_robin")), self.pooled()
        return self._replace(
            servers=np.where(is_blind, self.servers, pooled.servers),
            siblings=np.where(is_blind, spread.clip(min=0) / self.replicas, self.siblings),
        )


def variability(q: OpenQueues) -> Floats:
    """The wait of GI/G/c over that of M/M/c. With shared servers and Poisson arrivals it is 1."""
    factor = two_moments(q.arrival_scv, q.service_scv, q.busy, q.servers)
    ones = np.ones(len(factor))
    if q.shares_servers.any():
        factor /= np.where(q.shares_servers, two_moments(ones, q.service_scv, q.busy, q.servers), 1)
    if (smooth := q.arrival_scv < 1 - 1e-9).any():  # round robin is beyond that formula's range
        q = q.where(smooth)
        rough = _mmc(q) * two_moments(q.arrival_scv, ones[smooth], q.busy, q.servers)
        mend = ratio(_gamma_arrivals(q.arrival_scv.clip(min=1e-6), q.busy, q.servers), rough, 1.0)
        factor[smooth] *= mend ** np.minimum(2 / (1 + q.service_scv), 1)
    return factor


def imbalance(queues: OpenQueues) -> Floats:
    """What a group's jobs wait beyond what they would in one queue for all its servers, one by one."""
    extra = np.zeros(len(queues.busy))
    for rule, wait in _RULES.items():
        if (chosen := (queues.rule == rule) & (queues.replicas > 1)).any():
            each = queues.where(chosen)
            extra[chosen] = np.maximum(wait(each) - _ggc(each.pooled()), 0)
    if queues.siblings.any():
        q = queues.batched()
        for i in np.flatnonzero(q.siblings):
            alone = _in_batches(1, q.busy[i], int(q.servers[i]))
            together = _in_batches(1 + q.siblings[i], q.busy[i], int(q.servers[i]))
            extra[i] += max(together - alone, 0)
    return extra


def moments(q: OpenQueues, wait: Floats, chance: Floats) -> tuple[Floats, Floats]:
    """The variance of a wait, and the part of it that is common to the branches of one fork.

    The first is that of M/G/1 with gamma service (by Takács's formula), given the chance of waiting at all.
    The second is Sojourn's own: the part that comes of the arrivals, which the branches share. Those
    that meet in one queue share all but their places in it.
    """
    scv = np.where(q.shares_servers, 1, q.service_scv)
    rest = ratio(wait * (1 - chance), chance, 0.0)
    variance = wait**2 + 4 * wait * rest * (1 + 2 * scv) / (3 * (1 + scv))
    apart = np.where(q.rule == "random", q.replicas, 1)
    common = np.minimum(_TOGETHER * wait * (wait + rest) / (1 + scv) / apart, variance)
    if q.siblings.any():
        met = q.batched()
        places = met.siblings * (met.siblings + 2) / (12 * met.servers**2)
        own = (variance - common) * (1 - 1 / q.replicas) / (1 + met.siblings) ** _MEETING + places
        common = np.where(q.siblings > 0, np.maximum(variance - own, 0), common)
    return variance, common


def _mmc(q: OpenQueues) -> Floats:
    return erlang_c(q.servers, q.servers * q.busy) / (q.servers * (1 - q.busy))


def _ggc(q: OpenQueues) -> Floats:
    return _mmc(q) * variability(q)


def _gamma_arrivals(scv: Floats, busy: Floats, servers: Floats) -> Floats:
    """GI/M/c waits P(wait) / (c (1 - σ)), where σ = (1 + (1 - σ) scv / ρ)^(-1 / scv).

    With one server P(wait) is σ. Carrying that to more, by Erlang C with servers and load divided
    by the peakedness (1 + scv) / 2, is Sojourn's own.
    """
    root = np.zeros(len(scv))
    for _ in range(_HALVINGS):  # Newton's method, which rises to the lower root
        base = 1 + (1 - root) * scv / busy
        image = base ** (-1 / scv)
        step = ratio(image - root, 1 - image / (base * busy), 0.0).clip(0, busy - root)
        root += step
        if step.max() < 1e-13:
            break
    many, one = (erlang_c(c, c * busy) for c in (2 * servers / (1 + scv), 2 / (1 + scv)))
    return np.asarray(root * ratio(many, one, 0.0) / (servers * (1 - root)))


def _random(q: OpenQueues) -> Floats:
    return _ggc(q._replace(arrival_scv=1 + (q.arrival_scv - 1) / q.replicas))


def _round_robin(q: OpenQueues) -> Floats:
    arrivals = np.minimum(q.arrival_scv + q.siblings, np.maximum(q.replicas, q.arrival_scv))
    return _ggc(q._replace(arrival_scv=arrivals / q.replicas))


def _shortest_queue(q: OpenQueues) -> Floats:
    """A job waits only if all servers are busy, and then a geometric number wait, spread evenly:
    P(all busy) / (c (1 - ρ^r)). Compare Nelson and Philips (1989).

    That probability is below Erlang C, since a waiting job cannot move to a server that comes free.
    The divisor is Sojourn's own, fitted to simulations of 2 to 256 replicas.
    """
    total = q.servers * q.replicas
    stranded = 0.05 * np.log(q.replicas) * q.replicas * (1 - q.busy) * np.sqrt(q.servers)
    all_busy = erlang_c(total, total * q.busy) / (1 + stranded)
    wait: Floats = all_busy / (q.servers * (1 - q.busy**q.replicas))
    return wait * variability(q.pooled())


def _two_choices(q: OpenQueues) -> Floats:
    """Two replicas are a shortest queue, and many a mean field. The blend is fitted, as above."""
    many: Floats = np.array(list(map(_mean_field, q.busy.tolist(), q.servers.tolist())))
    many *= variability(q._replace(arrival_scv=np.ones(len(many))))
    many *= (q.replicas - 2) / (q.replicas - 1 + 4.5 * q.busy**4)
    return _shortest_queue(q) + many


def _mean_field(busy: float, servers: float) -> float:
    """With s[i] the share of replicas that have i jobs or more, and p[i] those with just i,

        a (s[i]² - s[i+1]²) = min(i + 1, c) p[i+1]        (Mitzenmacher 2001, for c = 1)

    Bisection finds the first p that counts, for which s falls to 0 and no further.
    """
    load, queued = busy * servers, 0.0
    low, high = -200.0, 0.0
    first = max(0, int(load - 7 * math.sqrt(load) - 3))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        jobs = first
        tail = 1.0
        share = math.exp(middle)
        waiting = 0.0
        while share < tail and (jobs < servers or share > 1e-9 * tail) and jobs < servers + 60:
            jobs, tail, share = jobs + 1, tail - share, share * (2 * tail - share)
            share *= load / min(jobs, servers)
            if jobs > servers:
                waiting += tail
        if share < tail:
            low = middle
        else:
            high, queued = middle, waiting
    return queued / load


def _in_batches(size: float, busy: float, servers: int) -> float:
    """M^X/M/c, with batches of the two whole sizes around B. Across each level n, and in the mean,

    min(n, c) p[n] = (a / B) Σ P(batch ≥ j) p[n-j],
    c (1 - ρ) L = a E[X(X + 1)] / (2B) + Σ n (c - n) p[n] over n < c.
    """
    whole, part, load = int(size), size % 1, busy * servers
    at_least = np.append(np.ones(min(whole, servers)), part) * load / size
    weights = np.ones(servers)
    for n in range(1, servers):
        reach = min(n, len(at_least))
        weights[n] = weights[n - reach : n] @ at_least[reach - 1 :: -1] / n
        if weights[n] > 1e200:
            weights /= 1e200
    idle = weights * np.arange(servers, 0, -1)
    jobs = busy * (whole + 1) * (whole + 2 * part) / (2 * size * (1 - busy))
    return float((jobs + idle @ np.arange(servers) / idle.sum()) / load - 1)


_RULES = {
    "random": _random,
    "round_robin": _round_robin,
    "shortest_queue": _shortest_queue,
    "two_choices": _two_choices,
}
