"""The greatest throughput of a pool: a station whose jobs keep their servers during calls.

With a long queue before it, a pool's c servers go round its calls as a closed network of c jobs,
and it is stable if jobs come more slowly than that network's throughput (Norton's theorem). This is
used only where that network has product form. Traffic that cannot be folded in exactly is left
out, which can only raise the throughput, so a stable model is never refused.
"""

import math
from collections import defaultdict
from functools import cached_property, reduce

import numpy as np

from sojourn._arrays import Flags, Floats
from sojourn._model.features import Feature, Trait
from sojourn._model.records import Caller, Model, Stop
from sojourn._model.steps import Attempt, Choice, Parallel, walk
from sojourn._numerics import norton, open_load
from sojourn._traffic.bcmp import are_alike, is_symmetric
from sojourn._traffic.equations import called_by, steps_of
from sojourn._traffic.flows import Flows
from sojourn._traffic.loads import FULL, Loads

_LARGEST_POOL = 5000
"""In a larger pool the waits of the calls hardly matter, until what it calls is itself full."""


def pools(flows: Flows) -> dict[int, "Pool"]:
    """By station, those that open jobs are sure to call from. Call it through `flows.once`."""
    calling = flows.once(Loads).calling * ~flows.is_delay
    return {k: Pool(flows, k) for k in np.flatnonzero(calling).tolist()}


class Pool:
    def __init__(self, flows: Flows, station: int) -> None:
        self._flows, self._station = flows, station
        self._size = flows.model.stations[station].all_servers
        self._rates = flows.once(Loads).rates * (flows.station == station)
        self._rate = float(self._rates.sum())
        self._inside, self._is_serial = _made_by(flows, self._rates)
        """For each entry, the rate of the visits that the pool's calls make."""
        self.called: list[int] = np.unique(flows.station[self._inside > 0]).tolist()
        busy = min(flows.once(Loads).shares[station] * self._size, 1e18)
        self.fewest = math.floor(busy / FULL) + 1
        """The servers, over all replicas, that it would need if no call ever waited."""
        self._others = flows.once(_poisson_traffic).copy()
        self._others[np.isin(flows.chain, flows.chain[self._rates > 0])] = 0

    def is_overloaded(self) -> bool:
        return self._share(1.0) >= FULL

    @cached_property
    def saturation(self) -> float:
        """One over the factor on all arrivals that fills it; 0 if that is not known."""
        if not (alone := self._share(0.0)) or not self._other_load[self.called].any():
            return alone
        from scipy.optimize import brentq

        most = 2 / alone
        return 1 / brentq(lambda f: f - 1 / self._share(f), 0, most, xtol=1e-14 * most)

    @cached_property
    def _counts_all_traffic(self) -> bool:
        flows = self._flows
        met = np.isin(flows.station, [self._station, *self.called]) & ~flows.is_delay[flows.station]
        rates = (flows.arrival_rate + flows.population)[flows.chain] * flows.visits
        counted = self._rates + self._inside + self._others * (self._other_load > 0)[flows.station]
        return np.allclose(counted[met], rates[met], rtol=1e-9, atol=0)

    def enough(self) -> tuple[int, bool]:
        """The fewest servers, over all replicas, that may keep up; and whether they are sure to."""
        flows, fewest, size = self._flows, self.fewest, self._size
        while (throughputs := self._throughputs(size, 1.0)) is not None and throughputs.any():
            if (keeps_up := self._rate < FULL * throughputs).any():
                return max(fewest, int(keeps_up.argmax()) + 1), self._counts_all_traffic
            fewest = max(fewest, size + 1)
            size = max(size + 1, min(2 * size, _LARGEST_POOL))
        only_delays = self._has_product_form and flows.is_delay[self.called].all()
        return fewest, bool(only_delays) and self._counts_all_traffic

    def _share(self, factor: float) -> float:
        """Its arrivals over its greatest throughput, with other traffic at `factor` times its own."""
        throughputs = self._throughputs(self._size, factor)
        if throughputs is None:
            return 0.0
        return self._rate / float(throughputs[-1]) if throughputs[-1] else math.inf

    def _throughputs(self, size: int, factor: float) -> Floats | None:
        """With 1 ... size servers at work; None without product form."""
        if size > _LARGEST_POOL or not self._has_product_form:
            return None
        flows, jobs = self._flows, np.arange(1.0, size + 1)
        demands = flows.by_station((self._rates + self._inside) * flows.service) / self._rate
        unqueued, parts = float(demands[self._station]), []
        for k in self.called:
            load = factor * self._other_load[k]
            if flows.is_delay[k] or not (load or flows.has_speed[k] or flows.servers[k] < size):
                unqueued += demands[k]
            elif not _is_separable(flows, k, self._inside > 0):
                return None
            elif load >= flows.top_speed[k] * flows.replicas[k]:
                return 0 * jobs
            elif demands[k]:
                parts.append(_speeds(flows, k, load, size) / demands[k])
        return reduce(norton.together, [*parts, jobs / unqueued] if unqueued else parts)

    @cached_property
    def _has_product_form(self) -> bool:
        """Leaving aside the queues, which depend on its size."""
        flows, model = self._flows, self._flows.model
        chains = flows.chain[self._rates > 0].tolist()
        # Kinds of job must come in random order, and be let in as they come.
        is_mixed_well = len(chains) == 1 or (
            len(set(chains)) == len(chains) and all(_is_poisson(model, c) for c in chains)
        )
        return (
            self._is_serial
            and not model.uses(Feature.CLASS_CAPACITY, Feature.CLASS_PATIENCE, Feature.CANCEL)
            and is_mixed_well
            and model.stations[self._station].discipline == "fcfs"
            and self._station not in self.called
            and all(_is_plain(model, k) for k in (self._station, *self.called))
        )

    @cached_property
    def _other_load(self) -> Floats:
        """For each station, the load of other jobs that keep its product form."""
        flows = self._flows
        load = flows.by_station(self._others * flows.service)
        for k in self.called:
            if flows.is_delay[k] or not _is_separable(flows, k, self._inside + self._others > 0):
                load[k] = 0
        return load


def _made_by(flows: Flows, rates: Floats) -> tuple[Floats, bool]:
    """The rates of the visits that these ones' calls lead to, and whether all come in turn."""
    model, found, is_serial = flows.model, np.zeros(len(rates)), True
    for c in np.unique(flows.chain[rates > 0]).tolist():
        entries: dict[Caller, int] = {
            flows.stops[entry]: entry for entry in np.flatnonzero(flows.chain == c).tolist()
        }
        counts: dict[Caller, float] = defaultdict(float)
        for caller in model.chains[c].callers:
            if count := counts[caller] + (rates[entries[caller]] if caller in entries else 0):
                is_serial &= _is_serial(model, caller)
                for called, times in called_by(model, caller):
                    counts[called] += count * times
        found[list(entries.values())] = [counts[stop] for stop in entries]
    return found, is_serial


def _is_serial(model: Model, caller: Caller) -> bool:
    """Whether it leads to one visit at a time, with no choice but by chance."""
    steps = steps_of(model, caller)
    if not (steps or isinstance(caller, Stop)):
        return all(row.rule == "random" for row in model.classes[caller.job_class].routing.values())
    return not any(isinstance(step, Parallel | Choice | Attempt) for step, _ in walk(steps))


def _poisson_traffic(flows: Flows) -> Floats:
    """For each entry, its rate if its chain and all that it meets have product form."""
    model, rates = flows.model, flows.open_rates
    if model.has(Trait.ROUTES_BY_RULE) or model.uses(
        Feature.CLASS_CAPACITY, Feature.CLASS_PATIENCE
    ):
        return 0 * rates
    has_jobs = flows.has_jobs[flows.chain]
    is_fit = [
        _is_plain(model, k) and (flows.is_delay[k] or _is_separable(flows, k, has_jobs))
        for k in range(len(model.stations))
    ]
    for c, chain in enumerate(model.chains):
        if chain.forks or not (_is_poisson(model, c) and all(is_fit[k] for k, _ in chain.stops)):
            rates[flows.chain == c] = 0
    return np.asarray(rates)


def _is_poisson(model: Model, chain: int) -> bool:
    return model.classes[model.chains[chain].job_class].is_poisson


def _is_plain(model: Model, k: int) -> bool:
    station = model.stations[k]
    is_random = station.replicas == 1 or station.balance == "random"
    return is_random and not (
        station.limits_queue
        or station.batch
        or station.failures
        or station.sharing
        or station.balk
        or station.setup
    )


def _is_separable(flows: Flows, k: int, among: Flags) -> bool:
    """Whether a queue has product form for these entries, and never slows down as it fills."""
    station = flows.model.stations[k]
    entries = np.flatnonzero(among & (flows.station == k)).tolist()
    services = [flows.services[entry] for entry in entries]
    if any(flows.model.calls(flows.stops[entry]) for entry in entries):
        return False
    if list(station.speed) != sorted(station.speed):
        return False
    if is_symmetric(station):
        # Constant times could keep in step, and do better.
        return all(service.scv or not service.mean for service in services)
    return station.discipline in ("fcfs", "lcfs", "random", "lcfs_np") and are_alike(services)


def _speeds(flows: Flows, k: int, load: float, size: int) -> Floats:
    """What 1 ... size of the pool's jobs get at a queue, beside other jobs that bring this load."""
    station, length = flows.model.stations[k], max(size, 3)
    own = np.array(station.speed) if station.speed else np.arange(1.0, station.servers + 1)
    speeds = own.take(np.arange(length), mode="clip")
    if load:
        each = load / station.replicas
        speeds = np.full(length, own[-1] - each)
        open_load.fold(own, each, speeds, np.zeros(length), float(len(own) * length))
    if station.replicas > 1:
        (speeds,) = norton.ReplicaGroup(speeds, station.replicas).figures()
    return speeds[:size]
