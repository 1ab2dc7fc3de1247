"""A rough guess at the steady state, to start a simulation from and to judge its time scales by.

These are Sojourn's own heuristics. A poor guess costs warm-up, not accuracy.
"""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats, ratio, sum_by
from sojourn._model.features import Feature
from sojourn._model.records import Station
from sojourn._traffic.calls import time_in_calls
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._traffic.nodes import NOWHERE

_MOST_SWEEPS = 1000  # a guess need not converge
_MOST_LOAD = 0.999  # beyond this, a queue's expected length is no use as a start


class QueueGuess(NamedTuple):
    """The open jobs that wait at a station."""

    mean: float
    relaxation: float
    """The time in which it forgets how long it was."""


def variability(flows: Flows, rates: Floats, most_dispersion: float = np.inf) -> Floats:
    """For each station, half the sum of the scv of arrivals and services: 1 for M/M/c.

    `rates` weighs the entries. Arrivals are taken to be as bursty as where they enter the network,
    up to a limit.
    """
    model = flows.model
    arrivals = np.array([model.classes[chain.job_class].dispersion for chain in model.chains])
    squares = flows.service**2 * (np.array([s.scv for s in flows.services]) + 1)
    flow, work = flows.by_station(rates), flows.by_station(rates * flows.service)
    service_scv = ratio(flows.by_station(rates * squares) * flow, work**2, 1.0) - 1
    arrival_scv = ratio(
        flows.by_station(rates * np.minimum(arrivals, most_dispersion)[flows.chain]), flow, 0.0
    )
    return np.asarray(np.maximum(arrival_scv + service_scv, 0) / 2)


def with_classes_limits(flows: Flows) -> list[Station]:
    """Each station, with the most room and patience that its open jobs have, if they all have a limit."""
    model, stations = flows.model, list(flows.model.stations)
    if not model.uses(Feature.CLASS_CAPACITY, Feature.CLASS_PATIENCE, Feature.BALK):
        return stations
    stops = defaultdict(list)
    for entry in np.flatnonzero(flows.open_rates).tolist():
        stops[flows.stops[entry].station].append(flows.stops[entry])
    for k, here in stops.items():
        room = min(max(map(model.capacity, here)), stations[k].most_stay)
        patience = max(map(model.patience, here), key=lambda each: each.mean if each else np.inf)
        capacity = int(room) if room < np.inf else None
        stations[k] = replace(stations[k], capacity=capacity, patience=patience)
    return stations


class Expected:
    """Arrays over the itinerary's nodes, and a `QueueGuess` for each station."""

    def __init__(self, itinerary: Itinerary) -> None:
        flows, nodes = itinerary.flows, itinerary.nodes
        self._itinerary, self._stations = itinerary, len(flows.servers)
        self.chain = np.array([node.chain for node in nodes])
        self.is_open = flows.population[self.chain] == 0
        self.place = np.array(
            [self._stations if n.station == NOWHERE else n.station for n in nodes]
        )
        """The station, or one past the last for a gate."""
        # A station with speeds is taken as a pool that reaches the same speed with as many jobs.
        stations = flows.model.stations
        pool = np.array([np.argmax(s.speed) + 1 if s.speed else s.servers for s in stations])
        copies = np.array([s.replicas * (s.batch.most if s.batch else 1) for s in stations])
        up = [s.least_availability for s in stations]
        self.servers = np.append(np.where(flows.is_delay, np.inf, pool * copies), np.inf)
        best_speed = np.minimum(flows.best_speed, flows.shared_speed / flows.replicas)
        self.pace = np.append(best_speed / pool * up, 1.0)
        """For each place, its servers and the speed of each."""
        entries = np.array([node.entry for node in nodes])
        calls = np.append(time_in_calls(flows, flows.service), 0.0)[entries]
        self._time = np.array([node.time.mean for node in nodes]) / self.pace[self.place] + calls
        self._visits = np.array([node.visits for node in nodes])

        rates = self._open_rates()
        offered, flow = self._by_place(rates * self._time), self._by_place(rates)
        apart = np.array([s.replicas if s.balance == "random" else 1 for s in stations] + [1])
        by_entry = sum_by(entries[entries != NOWHERE], rates[entries != NOWHERE], len(flows.chain))
        self.queues = list(
            map(
                _queue,
                flows.once(with_classes_limits),
                (self.servers / apart).tolist(),
                (flow / apart).tolist(),
                (offered / apart).tolist(),
                variability(flows, by_entry).tolist(),
            )
        )
        load = offered / self.servers
        closed_serving, closed_waiting = self._closed_jobs(np.minimum(load, _MOST_LOAD))
        waiting = np.append([queue.mean for queue in self.queues], 0) * apart
        waiting += self._by_place(closed_waiting) * ratio(load, 1 - load, 0.0)
        self.serving: Floats = closed_serving + rates * self._time / np.maximum(load, 1)[self.place]
        self.waiting: Floats = closed_waiting + rates * ratio(waiting, flow, 0.0)[self.place]

    def noise(self) -> Floats:
        """For each station, its jobs times their stay: roughly how much it adds to a run's variance."""
        jobs = self.serving + self.waiting
        return self._by_place(jobs * self._time * ratio(jobs, self.serving, 0.0))[:-1]

    def _by_place(self, values: Floats) -> Floats:
        return sum_by(self.place, values, self._stations + 1)

    def _open_rates(self) -> Floats:
        """The arrivals at each node, when every station passes on no more than it can serve."""
        flows, nodes = self._itinerary.flows, self._itinerary.nodes
        at_station = self.place < self._stations
        rates = flows.arrival_rate[self.chain] * self._visits
        is_plain = all(node.kind in ("visit", "gate") and not node.branches for node in nodes)
        if is_plain and (self._by_place(rates * self._time) > self.servers).any():
            links = [(i, to, p) for i, node in enumerate(nodes) for to, p in node.onward.items()]
            source, target, share = map(np.array, zip(*links, strict=True))
            for _ in range(_MOST_SWEEPS):
                load = self._by_place(rates * self._time) / self.servers
                passed = rates / np.maximum(load, 1)[self.place]
                before = rates
                rates = np.where(
                    at_station, sum_by(target, passed[source] * share, len(nodes)), rates
                )
                if np.allclose(rates, before, rtol=1e-6, atol=0):
                    break
        return np.asarray(rates * at_station)

    def _closed_jobs(self, open_load: Floats) -> tuple[Floats, Floats]:
        """Those in service and those waiting, by Schweitzer's MVA.

        A pool of c is taken as a server c times as fast, and a delay for the rest of the service.
        """
        population = self._itinerary.flows.population
        demand = self._visits * self._time * ~self.is_open
        at_server = demand / (self.servers * (1 - open_load))[self.place]
        at_delay = demand * np.maximum(1 - 1 / self.servers, 0)[self.place]
        queued = throughput = np.zeros(len(demand))
        for _ in range(_MOST_SWEEPS if population.any() else 0):
            found = self._by_place(queued)[self.place] - ratio(queued, population[self.chain], 0.0)
            residence = at_server * (1 + found)
            cycle = sum_by(self.chain, residence + at_delay, len(population))
            throughput = ratio(population, cycle, 0.0)[self.chain]
            before, queued = queued, throughput * residence
            if np.abs(queued - before).max() < 1e-3:
                break
        jobs = queued + throughput * at_delay
        serving = np.minimum(throughput * demand, jobs)
        return serving, jobs - serving


def _queue(station: Station, servers: float, rate: float, offered: float, scv: float) -> QueueGuess:
    """The queue as a diffusion with variance 2λv, whose spread L it crosses in about 2L² / λv."""
    load = offered / servers
    if not load or (load >= _MOST_LOAD and not station.limits_queue):
        return QueueGuess(0.0, 0.0)  # what keeps it stable, if anything does, only the run can tell
    room = max(0.0, station.capacity - servers) if station.capacity else np.inf
    spread = min(scv * min(load, 1) / max(abs(1 - load), 1e-9), room / 4)
    full = room
    if patience := station.patience:
        spread = min(spread, rate * patience.mean / 4)
        if patience.scv:  # some give up early, and the more the longer the queue
            spread = min(spread, np.sqrt(rate * patience.mean * scv / min(patience.scv, 1)))
        # The wait at which as many give up as the servers cannot take (Whitt's fluid model).
        shape = 1 / max(patience.scv, 1e-12)
        times = np.random.default_rng(0).gamma(shape, patience.mean / shape, 2000)
        wait = np.quantile(times, max(0.0, 1 - 1 / load))
        full = min(room, rate * float(np.minimum(times, wait).mean()))
    relaxation = 2 * spread**2 / (rate * scv) if scv else 0.0
    if load <= 1:  # Sakasegawa's chance of waiting
        return QueueGuess(spread * load ** (np.sqrt(2 * servers + 2) - 1), relaxation)
    return QueueGuess(max(full - spread, spread), relaxation)
