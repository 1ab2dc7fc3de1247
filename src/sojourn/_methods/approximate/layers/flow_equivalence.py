"""The model with exponential times and no parallel work, by flow equivalence (Lazowska et al. 1984).

What a pool calls is solved as a closed network with n = 1, 2, ... jobs, and its throughputs
G(n - 1) / G(n) are the pool's speeds. The jobs that an arrival finds in the pool are then spread
over that network by its product form.

Speeds go from the innermost pool outwards, and then what arrivals find goes inwards. Two couplings
are Sojourn's own. If a client's jobs really stay s times as long as they do here, it gets 1/s as
many threads or users. And where clients share a queue, each meets the others as Poisson traffic,
thinned until it finds no more of their jobs than are there on average.

Rates are relative: at 1, every station has the flow that it has now.
"""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats
from sojourn._methods.approximate.layers.graph import CLOSED, OPEN
from sojourn._methods.approximate.layers.loads import LayeredNetwork, OfferedLoads, WaitEstimates
from sojourn._methods.approximate.waits import FULLEST
from sojourn._methods.plan import check_size
from sojourn._numerics import norton

_NEGLIGIBLE = -45.0  # the log of a weight, beside the largest, that rounding would lose
_FIRST_DEPTH = 256  # servers tried first, since a larger pool seldom fills


class Found(NamedTuple):
    """What a client's arrivals meet at a queue. Times are multiplied by the queue's whole flow."""

    at_once: Floats
    """The probability of being served at once, beside 0, 1, ... others."""
    stay: float
    wait: float
    wait_probability: float


class EquivalentServer:
    """A flow-equivalent server: speeds with 1, 2, ... jobs.

    The last holds from `servers` on, which need not be whole.
    """

    def __init__(self, speeds: Floats, servers: float) -> None:
        speeds = np.maximum.accumulate(speeds)
        logs = np.append(0.0, -np.log(speeds[:-1]).cumsum())
        depth = int(np.flatnonzero(logs > logs.max() + _NEGLIGIBLE)[-1]) + 2
        self.is_roomy = depth < len(speeds)
        """Whether it so seldom fills that it has been cut short."""
        self.speeds, self.logs = speeds[:depth], logs[:depth]
        self.servers, self.top = min(max(servers, 1), depth), float(self.speeds[-1])

    @classmethod
    def of_servers(cls, servers: float, load: float) -> "EquivalentServer":
        """Servers past those that a Poisson count of this load can reach are left out."""
        depth = min(servers, 60 + load + 15 * math.sqrt(load))
        return cls(np.arange(1, int(depth) + 1) / load, int(depth))

    def elasticity(self) -> float:
        """What its last server adds to its speed, over what the average server does."""
        speeds = np.append(0, self.speeds)
        before = np.interp(self.servers - 1, np.arange(len(speeds)), speeds)
        return min(float(1 - before / self.top) * self.servers, 1.0)

    def found(self, head: Floats, stay: float) -> Found:
        """`head` is the probability of finding 0, 1, ... jobs, short of the last speed."""
        held = np.append(np.arange(1, len(head)), self.servers) / self.speeds
        wait = float(stay - head[:-1] @ held[:-1] - (1 - head[:-1].sum()) * held[-1])
        at_once = head * _up_to(self.servers - 1)
        if wait <= 1e-12 * stay:  # only rounding
            wait = 0.0
        return Found(at_once, stay, wait, max(1 - float(at_once.sum()), 0.0))

    def open(self, rate: float) -> Found:
        """With Poisson arrivals. Past its top speed, it is as good as always full."""
        busy, depth = min(rate / self.top, FULLEST), len(self.logs)
        logs = self.logs + np.arange(depth) * math.log(busy * self.top)
        head = np.exp(logs - logs.max())
        tail = head[-1] * busy / (1 - busy)
        jobs = head @ np.arange(depth) + tail * (depth + busy / (1 - busy))
        total = head.sum() + tail
        return self.found(head / total, jobs / total / (busy * self.top))


class Share:
    """A queue as one client has it, while others take the part `taken` of its top speed μ.

    With F the queue's series and b the others' rate, the client's has the terms f[n] = F⁽ⁿ⁾(b) / n!.
    As F(x) = p(x) / (1 - x / μ) for a polynomial p, (μ - b) f[n] = f[n-1] + μ p⁽ⁿ⁾(b) / n!.
    """

    def __init__(self, queue: EquivalentServer, rate: float, taken: float) -> None:
        self.queue, self.rate, self._others = queue, rate, taken * queue.top
        self.top = (queue.top - self._others) / rate

    def speeds(self, most: int) -> Floats:
        """With 1 ... `most` of the client's jobs."""
        logs = self._logs(most + 1)
        return np.asarray(np.exp(logs[:-1] - logs[1:]) / self.rate)

    def found(self, own: Floats) -> Found:
        """Given the distribution of the client's own jobs that are found."""
        size, depth = len(own), len(self.queue.logs)
        logs, few = self._logs(size + 1), min(size, depth)
        stay = float(own @ (np.arange(1, size + 1) * np.exp(np.diff(logs))))
        if not self._others:
            return self.queue.found(np.append(own[:few], np.zeros(depth - few)), stay)
        all_given_own = np.exp(self._joint[:few] - logs[:few, np.newaxis])
        return self.queue.found(own[:few] @ all_given_own, stay)

    def _logs(self, size: int) -> Floats:
        queue, free = self.queue, self.queue.top - self._others
        head = self._head if self._others else queue.logs
        tail = head[-1] - math.log(free) * np.arange(1, size - len(head) + 1)
        return np.concatenate((head[:size], tail))

    @cached_property
    def _joint(self) -> Floats:
        """[own jobs n, all jobs t]: log of F[t] (t choose n) b^(t - n)."""
        jobs = np.arange(len(self.queue.logs))
        cells = len(jobs) ** 2.0
        check_size("the approximation", 3e-6 * cells, 40 * cells, "use --method simulation")
        factorials = np.append(0.0, np.log(jobs[1:]).cumsum())
        poisson = np.append(jobs * math.log(self._others) - factorials, np.full(len(jobs), -np.inf))
        others = poisson[jobs - jobs[:, np.newaxis]]
        return np.asarray(others + (self.queue.logs + factorials) - factorials[:, np.newaxis])

    @cached_property
    def _head(self) -> Floats:
        queue, free = self.queue, self.queue.top - self._others
        spare = queue.top - np.append(0.0, queue.speeds[:-1])
        largest = self._joint.max(axis=1)
        sums = np.exp(self._joint - largest[:, np.newaxis]) @ spare
        decay = np.arange(len(spare)) * math.log(free)
        terms = np.log(sums.clip(min=1e-300) / free) + largest + decay
        return np.asarray(np.logaddexp.accumulate(terms) - decay)


class ClientNetwork:
    """The queues that one client uses, and the mean number of its jobs that are at none.

    `overlap` is a job's time over the sum of its branches' times. Having n - 1 others beside it is
    then like having (n - 1) / overlap with no parallel work. That is Sojourn's own, and is exact for
    the throughput of two like queues in parallel.
    """

    def __init__(self, shares: Sequence[Share], delay: float, overlap: float) -> None:
        self.shares, self._delay, self._overlap = shares, delay, overlap
        self.top = min((share.top for share in shares), default=math.inf)

    def as_queue(self, servers: float) -> EquivalentServer:
        depth = _FIRST_DEPTH
        while True:
            queue = EquivalentServer(self._speeds(min(servers, depth)), min(servers, depth))
            if queue.is_roomy or depth >= servers:
                return queue
            depth *= 4

    def _speeds(self, most: float) -> Floats:
        jobs = np.minimum(np.arange(1, math.ceil(most) + 1), most)
        others = (jobs - 1) / self._overlap
        count = math.ceil(max(others[-1], 0)) + 1
        self._throughputs = reduce(norton.together, self._stations(count))
        times = np.arange(1, count + 1) / self._throughputs
        held = self._overlap * np.interp(others, np.arange(count), times)
        return np.asarray(np.minimum(jobs / held, self.top))

    def found_in_pool(self, queue: EquivalentServer, at_once: Floats) -> list[Found]:
        """`at_once` is as in `Found`, for the queue that `as_queue` gave. The rest find it full."""
        most, served = (queue.servers - 1) / self._overlap, float(at_once.sum())
        if self._overlap < 1:  # what the callers make of each count carries over: Poisson stays so
            pull = np.log((at_once / _up_to(queue.servers - 1)).clip(min=1e-300)) - queue.logs
            counts = np.arange(math.ceil(most) + 1)
            pull = np.interp(counts * self._overlap, np.arange(len(pull)), pull) / self._overlap
            logs = np.append(0.0, -np.log(self._throughputs).cumsum())[counts] + pull
            at_once = np.exp(logs - logs.max()) * _up_to(most)
            at_once *= served / at_once.sum()
        return self._found(at_once + _around(most) * max(1 - served, 0))

    def found_among(self, jobs: float) -> list[Found]:
        """With a fixed number of jobs."""
        return self._found(_around(max(jobs - 1, 0) / self._overlap))

    def _found(self, total: Floats) -> list[Found]:
        own = norton.marginals(self._stations(len(total) - 1), total)
        return [share.found(each) for share, each in zip(self.shares, own, strict=False)]

    def _stations(self, most: int) -> list[Floats]:
        """The speeds with 1 ... `most` jobs of each share, and then of the delay."""
        seconds = 5e-9 * (most + 1.0) ** 2 * len(self.shares)
        check_size("the approximation", seconds, 100.0 * (most + 1), "use --method simulation")
        delays = [np.arange(1, most + 1) / self._delay] if self._delay else []
        return [share.speeds(most) for share in self.shares] + delays


def _up_to(last: float) -> Floats:
    """Weights for 0, 1, ...: 1, but for a last count that is there only in part."""
    return np.asarray(np.minimum(last + 1 - np.arange(math.ceil(last) + 1), 1))


def _around(mean: float) -> Floats:
    """A distribution on the whole numbers next to its mean."""
    return np.asarray(np.maximum(1 - np.abs(np.arange(math.ceil(mean) + 1) - mean), 0))


class ExponentialNetwork:
    def __init__(self, layers: LayeredNetwork, state: WaitEstimates, loads: OfferedLoads) -> None:
        self._layers, self._state, self._loads = layers, state, loads
        self._graph = graph = layers.graph
        self._taken = np.minimum(state.odds / (1 + state.odds), FULLEST)
        self.queues = {
            k: EquivalentServer.of_servers(layers.all_servers[link], loads.group_load[link])
            for k, (link, *_) in layers.users.items()
            if k not in graph.pools
        }
        """By group."""
        self.found: dict[int, Found] = {}
        """By link."""
        self._tightness = {OPEN: 0.0}
        """By client, the part of its mean jobs that one of them does not find: 1 / N if closed."""
        self._subnetworks: dict[int, ClientNetwork] = {}
        self._limits: dict[int, float] = {}
        clients = [client for client in graph.clients if client < 0 or client in layers.users]
        for client in reversed(clients):
            if client != OPEN:
                self._build(client)
        for client in clients:
            used = layers.of_client[client].tolist()
            self.found.update(zip(used, self._find(client), strict=True))

    def unseen(self, link: int) -> float:
        """The part of its group's mean jobs that an arrival by this link does not find."""
        users = self._layers.users[self._graph.group[link]].tolist()
        parts = (self._loads.share[each] * self._displaced(link, each) for each in users)
        return min(float(sum(parts)), 1.0)  # the shares may add up to more, by rounding

    def _displaced(self, link: int, other: int) -> float:
        """That part of one link's jobs. Jobs within one limit displace each other."""
        client, enclosing = self._graph.client, self._graph.enclosing
        if link == other:
            return self._tightness[client[link]]
        limits = enclosing[client[link]] & enclosing[client[other]]
        return max((self._tightness.get(limit, 0.0) for limit in limits), default=0.0)

    def next_odds(self) -> Floats:
        """For each link, as in `WaitEstimates`."""
        odds = np.zeros(len(self._taken))
        for k, users in self._layers.users.items():
            for link in users.tolist() if len(users) > 1 else ():
                for other in users[users != link].tolist():
                    displaced = self._displaced(link, other)
                    thinned = min(self.found[other].stay / self.found[link].stay, 1)
                    odds[link] += self._loads.share[other] * thinned * (1 - displaced) ** 2
                odds[link] *= (1 + self._state.odds[link]) / self.queues[k].top
        return odds

    def _build(self, client: int) -> None:
        layers, graph, loads = self._layers, self._graph, self._loads
        used, serving = layers.of_client[client], graph.by_link(loads.flow * layers.service)
        if client == CLOSED:
            jobs = limit = float(layers.flows.population.sum())
            delay = float(loads.throughput @ layers.flows.think_time)
        else:
            users = layers.users[client]
            jobs, limit = loads.group_load[users[0]], layers.all_servers[users[0]]
            delay = serving[users].sum()
        delay += serving[(graph.client == client) & ~layers.has_queue].sum()
        in_turn = delay + graph.by_link(loads.flow * (loads.wait + loads.held))[used].sum()
        in_network = (loads.share * loads.group_rate * self._state.stay * layers.unit)[used].sum()
        self._limits[client] = limit * (delay + in_network) / in_turn if in_network else limit
        shares = [Share(self.queues[graph.group[i]], loads.share[i], self._taken[i]) for i in used]
        overlap = jobs / in_turn if jobs < in_turn * (1 - 1e-9) else 1.0
        self._subnetworks[client] = ClientNetwork(shares, delay, overlap)
        if client != CLOSED:
            self.queues[client] = self._subnetworks[client].as_queue(self._limits[client])

    def _find(self, client: int) -> list[Found]:
        layers, graph, loads = self._layers, self._graph, self._loads
        if client == OPEN:
            queues = ((link, self.queues[graph.group[link]]) for link in layers.of_client[OPEN])
            return [queue.open(loads.share[i] + self._taken[i] * queue.top) for i, queue in queues]
        subnetwork = self._subnetworks[client]
        if not subnetwork.shares:
            return []
        if client == CLOSED:
            self._tightness[CLOSED] = 1 / float(layers.flows.population.sum())
            return subnetwork.found_among(self._limits[CLOSED])
        users = layers.users[client]
        weights = loads.share[users] / loads.share[users].sum()
        full = np.array([self.found[link].wait_probability for link in users.tolist()])
        outer = np.array([self.unseen(link) for link in users.tolist()])
        busy = min(loads.group_load[users[0]], layers.all_servers[users[0]])
        self._tightness[client] = min(float(weights @ (full / busy + (1 - full) * outer)), 1)
        at_once = weights @ np.array([self.found[link].at_once for link in users.tolist()])
        return subnetwork.found_in_pool(self.queues[client], at_once)
