"""Failures, batches and shaped gaps, as a plain network with effective times (Hopp and Spearman, 2011).

A server that is up a share A of the time, and whose repairs D have the scv c_r, has

    S_e = S / A        scv_e = scv + (1 + c_r) A (1 - A) E[D] / S

That is for failures at random. Regular ones help only in the heaviest traffic, so they count as
random too.

A server that takes k jobs at once serves each in S / k, with k times the scv. Arrivals in batches
have the scv that gives their variance over a long time. These keep the waits of heavy traffic. What
they lose in light traffic is put back as a delay at each visit: a job can find its server down,
wait for its batch to gather, and wait behind the others that it came with. The first is exact for
one server with Poisson arrivals. The others, and all their forms at pools and further down the
line, are Sojourn's own.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from sojourn._arrays import Floats, ratio
from sojourn._methods.approximate.linearizer import NotConvergedError
from sojourn._methods.approximate.waits import FULLEST, all_classes, two_moments
from sojourn._methods.plan import DeclinedError, Observed, Solution
from sojourn._methods.product_form.conditions import has_product_form
from sojourn._model.features import OPERATIONS, Feature
from sojourn._model.records import START_AT_ONCE, Batch, Failures, JobClass, Model, Station
from sojourn._model.service import Service, describe
from sojourn._numerics.erlang import erlang_c, log_poisson
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._traffic.uptime import availability
from sojourn._words import shown

FEATURES = OPERATIONS

_MOST_ROUNDS = 30  # a guard: each goes four fifths of the way
_SETTLED = 2e-3
"""The share of its jobs by which a closed class's delays may differ from those it implies."""
_SWEEPS = 3  # through the nodes, so that bursts also come round loops
# These two are empirical: no theory gives their values.
_BLEND = 2.5
"""Lags combine as this norm: between their sum, and the largest that constant times would give."""
_LOOSENING = 0.5
"""The lag that a delay makes, in standard deviations of its time."""


class Approximate(Protocol):
    seconds: float

    def solution(self) -> Solution: ...


class Effective:
    """Solves a model with these features by `plain`, an approximation that knows none of them."""

    def __init__(self, flows: Flows, plain: Callable[[Flows], Approximate]) -> None:
        for station in flows.model.stations:
            _check(station)
        self.flows, self._plain = flows, plain
        repaired = _with_services(flows.model, _with_repairs)
        self._model = _plain_arrivals(_with_services(repaired, _per_job))
        self._delays = Delays(flows, Flows(repaired).services)
        self.seconds = plain(Flows(self._model)).seconds * (3 if flows.population.any() else 1)

    def solution(self) -> Solution:
        """Delays depend on throughput, and a closed class's throughput on its delays."""
        flows = self.flows
        delay = self._delays(self._first_guess()).time
        for _ in range(_MOST_ROUNDS):
            solved = self._solved(delay)
            implied = self._delays(solved.throughput)
            misplaced = solved.throughput * flows.by_chain(flows.visits * abs(implied.time - delay))
            if (misplaced <= _SETTLED * flows.population)[flows.population > 0].all():
                break
            delay = (delay + 4 * implied.time) / 5
        else:
            raise NotConvergedError

        flow = flows.visit_rates(solved.throughput)
        delay = np.where(flows.population[flows.chain] > 0, delay, implied.time)
        jobs, served = solved.jobs + flow * delay, flow * flows.service
        queued = np.maximum(flows.by_station(jobs - served), 0)
        at_work = served / implied.batch[flows.station]
        thinking = solved.throughput * flows.think_time
        return replace(
            solved,
            jobs=jobs,
            queued=queued,
            observed=Observed(flow, at_work, thinking, None),
            notes=() if has_product_form(Flows(self._model)) else solved.notes,
            availability=availability(flows, flows.by_station(at_work)),
        )

    def _first_guess(self) -> Floats:
        """A closed class's throughput if its demands were balanced, and it were alone."""
        plain = Flows(self._model)
        per_work = ~plain.is_delay / plain.top_speed
        pace = plain.largest_by_chain(plain.demand * per_work[plain.station])
        cycle = plain.think_time + plain.by_chain(self.flows.demand) + plain.population * pace
        return plain.arrival_rate + ratio(plain.population, cycle, 0.0)

    def _solved(self, delay: Floats) -> Solution:
        """To the queues, a closed job's delays are so much more time spent thinking."""
        flows, model = self.flows, self._model
        longer = flows.think_time + flows.by_chain(flows.visits * delay) * (flows.population > 0)
        chains = tuple(
            replace(chain, think_time=time)
            for chain, time in zip(model.chains, longer.tolist(), strict=True)
        )
        return self._plain(Flows(replace(model, chains=chains))).solution()


def _check(station: Station) -> None:
    """These stand-ins work through the variance of service, to which such a station is blind."""
    is_blind = station.speed or station.discipline in START_AT_ONCE
    if is_blind and (station.failures or station.batch):
        kind = "speed" if station.speed else f"discipline {station.discipline}"
        raise DeclinedError(
            f"the approximations do not cover {'failures' if station.failures else 'batch'} "
            f"with {kind}, as at {shown(station.name)}"
        )


def _with_repairs(station: Station, service: Service) -> Service:
    if not (station.failures and service.mean):
        return service
    repair, up = station.failures.repair, station.failures.availability
    spread = (1 + repair.scv) * up * (1 - up) * repair.mean / service.mean
    return describe({"mean": service.mean / up, "scv": service.scv + spread})


def _per_job(station: Station, service: Service) -> Service:
    if not station.batch:
        return service
    most = station.batch.most
    return describe({"mean": service.mean / most, "scv": service.scv * most})


def _with_services(model: Model, changed: Callable[[Station, Service], Service]) -> Model:
    stations = model.stations
    return replace(
        model,
        stations=tuple(
            replace(each, service=each.service and changed(each, each.service)) for each in stations
        ),
        classes=tuple(
            replace(each, service={k: changed(stations[k], s) for k, s in each.service.items()})
            for each in model.classes
        ),
    )


def _plain_arrivals(model: Model) -> Model:
    """And no trace of the features, whose services have been changed already."""

    def plain(job_class: JobClass) -> JobClass:
        gaps = describe({"mean": 1.0, "scv": max(job_class.dispersion, 0.0)})
        return replace(job_class, arrival_gaps=gaps, batch={1: 1.0})

    return replace(
        model,
        stations=tuple(replace(each, batch=None, failures=None) for each in model.stations),
        classes=tuple(map(plain, model.classes)),
        features={name: use for name, use in model.features.items() if name not in FEATURES},
    )


class Delay(NamedTuple):
    time: Floats
    """For each entry, per visit."""
    batch: Floats
    """For each station, the mean jobs in one service."""


class _StationTraffic(NamedTuple):
    """A station's traffic, all classes together."""

    servers: int
    rate: float
    service: float
    scv: float


class Delays:
    """The time at each visit that effective services leave out."""

    def __init__(self, flows: Flows, services: Sequence[Service]) -> None:
        """`services` has each entry's, with its repairs."""
        self.flows, self._nodes = flows, flows.once(Itinerary).nodes
        self._service, self._scv = np.array([(each.mean, each.scv) for each in services]).T

    def __call__(self, throughput: Floats) -> Delay:
        flows, stations = self.flows, self.flows.model.stations
        flow = flows.visit_rates(throughput)
        rate, _, mean, scv = all_classes(flows, flow, self._service, self._scv)
        pools = list(
            map(_StationTraffic, flows.servers.tolist(), rate.tolist(), mean.tolist(), scv.tolist())
        )

        time, taken, most = np.zeros(len(pools)), np.ones(len(pools)), np.ones(len(pools))
        for k in np.flatnonzero(rate).tolist():
            if batch := stations[k].batch:
                time[k], taken[k] = _for_a_batch(pools[k], batch)
                most[k] = batch.most
            if (failures := stations[k].failures) and not failures.while_busy:
                time[k] += _for_a_repair(pools[k], failures, taken[k])
        each = time[flows.station] + self._service * (1 - 1 / most[flows.station])
        if flows.model.uses(Feature.BATCH_SERVICE, Feature.BATCH_ARRIVALS):
            each += self._behind_companions(throughput, pools, taken)
        return Delay(np.maximum(each, 0), taken)

    def _behind_companions(
        self, throughput: Floats, pools: list[_StationTraffic], taken: Floats
    ) -> Floats:
        """Follow each burst: how many others a job travels with, and how far it lags the first.

        A station stretches the lag to what its own pace needs, and the jobs wait for the difference.
        """
        flows, nodes, model = self.flows, self._nodes, self.flows.model
        senders: list[list[tuple[int, float, float]]] = [[] for _ in nodes]
        for i, node in enumerate(nodes):
            together = node.kind != "visit" and not flows.population[node.chain]
            for to, share in node.onward.items():
                senders[to].append((i, node.visits * share, 1.0 if together else share))
        others, lag, waits = ([0.0] * len(nodes) for _ in range(3))
        for i, node in list(enumerate(nodes)) * _SWEEPS:
            chain = model.chains[node.chain]
            if node.kind != "visit" and not chain.population:
                others[i] = model.classes[chain.job_class].companions
                continue
            weights = [weight * kept * others[j] for j, weight, kept in senders[i]]
            total = sum(weights)
            before = sum(w * lag[j] for w, (j, *_) in zip(weights, senders[i], strict=True))
            others[i], before = (total / node.visits, before / total) if total else (0.0, 0.0)
            if node.kind != "visit" or flows.is_delay[node.station]:
                lag[i] = math.hypot(before, _LOOSENING * node.time.mean * node.time.scv**0.5)
            elif batch := model.stations[node.station].batch:
                size, pool = taken[node.station], pools[node.station]
                share = throughput[node.chain] * node.visits / pool.rate
                others[i] = share * min(batch.most - 1, size - batch.fewest / size)
                lag[i] = 0.0
            else:
                pool, service = pools[node.station], self._service[node.entry]
                lag[i], waits[i] = _stretched(pool, service, others[i], before)
        found = np.zeros(len(flows.chain))
        for node, wait in zip(nodes, waits, strict=True):
            if wait:
                found[node.entry] += wait * node.visits / flows.visits[node.entry]
        return found


def _stretched(
    pool: _StationTraffic, service: float, others: float, before: float
) -> tuple[float, float]:
    """A burst's lag after a station, and its wait there. It starts at once on the idle servers."""
    busy = min(pool.rate * pool.service / pool.servers, FULLEST)
    behind = max(others - (pool.servers - 1) * (1 - busy), 0.0)
    needed = service / pool.servers * behind * (behind + 1) / (2 * (others + 1))
    after = float((before**_BLEND + needed**_BLEND) ** (1 / _BLEND))
    # The correction of Kraemer and Langenbach-Belz takes too much off the waits of batches.
    undone = 1 + busy * (1 + others + pool.scv) / (1 + others + 4 * pool.scv)
    return after, (after - before) * undone


def _for_a_repair(pool: _StationTraffic, failures: Failures, taken: float) -> float:
    """The wait for servers that failed while idle: with n of them idle, all are down (1 - A)^n."""
    idle = np.arange(1.0, pool.servers + 1)
    logs = log_poisson(pool.servers - idle, np.array(max(pool.rate * pool.service / taken, 1e-300)))
    weights, repair = np.exp(logs - logs.max()), failures.repair
    rest = repair.mean * (1 + repair.scv) / 2
    freed = idle + (pool.servers - idle) * ratio(np.array(rest), np.array(pool.service), 0.0)
    waits = (1 - failures.availability) ** idle * rest / freed
    return float(weights @ waits / weights.sum())


def _for_a_batch(pool: _StationTraffic, batch: Batch) -> tuple[float, float]:
    """The wait beyond that at the effective server, and the mean size of a batch.

    Jobs gather as at one server, as fast as the pool, that has no `max`. If A come during a service,
    a batch is max(A, min) of them. Those beyond `max` then queue as whole batches do.
    """
    from scipy.special import betaln

    c, rate, service, scv = pool
    coming, fewer = max(rate * service / c, 1e-300), np.arange(batch.fewest)
    shape = 1 / max(scv, 1e-6)  # of a gamma service, which makes A negative binomial
    logs = fewer * math.log(coming / (coming + shape)) - shape * math.log1p(coming / shape)
    chances = np.exp(logs - betaln(shape, fewer + 1) - np.log(shape + fewer))
    size = coming + float(chances @ (batch.fewest - fewer))
    idling = float(chances @ ((batch.fewest - fewer) * (batch.fewest + fewer - 1) / 2))
    waiting, least = (coming**2 * (1 + scv) / 2 + idling) / size, (batch.fewest - 1) / 2
    size = min(size, batch.most)
    busy, full = (np.array(min(coming / jobs, FULLEST)) for jobs in (size, batch.most))
    servers = np.array(float(c))
    waiting = least + (waiting - least) * float(erlang_c(servers, c * busy) / busy)

    def queueing(arrivals: float, spread: float) -> float:
        factor = two_moments(np.array(arrivals), np.array(spread), full, servers)
        return float(factor * erlang_c(servers, c * full) * service / (c * (1 - full)))

    overflow = queueing(1 / batch.most, scv) - queueing(1, scv * batch.most) / batch.most
    return min(waiting, (batch.most - 1) / 2) / rate + overflow, size
