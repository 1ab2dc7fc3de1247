"""The kinds of thing that `size` can choose. A new one is a subclass of `Kind`, listed in `KINDS`.

A kind works on all its stations or classes at once: `at` has their positions.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from sojourn._arrays import Floats
from sojourn._errors import ModelError
from sojourn._methods.bounds import BOUNDS, Asymptotes
from sojourn._model.edit import variants
from sojourn._model.features import CLASSIC, GENERAL, Feature, Trait
from sojourn._model.records import Model, Stock
from sojourn._model.schema.nested_keys import MOST_SERVERS
from sojourn._model.schema.spec import MOST_JOBS
from sojourn._planning.headroom import loads
from sojourn._planning.size import needs
from sojourn._result.targets import Target
from sojourn._traffic.calls import called_from
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._traffic.loads import FULL
from sojourn._traffic.stability import sure_utilization
from sojourn._words import shown

FEATURES = GENERAL - {Feature.SHORTEST_QUEUE, Feature.CLOSED_DROP}
"""Those with which the bounds here hold. With any other, a search starts from `Kind.least`."""

MOST_TRIED = MOST_SERVERS

_MANY_JOBS = 1000  # an arbitrary ceiling for a population that no bound limits
_GOOD = ("service_level", "availability")
"""The figures that crowding lowers."""
_DROPS = ("loss_probability", "failure_probability")


class Kind(ABC):
    """The search counts from `least` up. The count is the key's value, unless a kind says otherwise."""

    section: str
    key: str
    least: int

    def relieves(self, model: Model) -> bool:
        """Whether a higher count is the usual mend for overload or deadlock."""
        return True

    def value(self, model: Model, index: int) -> int | None:
        """As a model file would give it."""
        found: int | None = getattr(getattr(model, self.section)[index], self.key)
        return stock.total if (stock := self.stock(model, index)) else found

    def written(self, model: Model, index: int, count: int) -> int:
        """The value for a count that the model has been given."""
        return self.value(model, index) or 0

    def stock(self, model: Model, index: int) -> Stock | None:
        """The station's, if this is the count that has its price and its unavailable part."""
        stock = model.stations[index].stock if self.section == "stations" else None
        return stock if stock and stock.key == self.key else None

    def placeholder(self, model: Model, index: int) -> int | None:
        """A value to set first, so that the model has the features of every variant to come.

        Raises ModelError if there is nothing to choose here.
        """
        return self.value(model, index)

    def follows(self, other: "Kind") -> bool:
        """Whether its value rises with the count of another kind at the same place."""
        return False

    def can_replace(self, other: "Kind") -> bool:
        """Whether more of it makes up for less of another kind at the same place."""
        return False

    def has_ceiling(self, model: Model) -> bool:
        """Whether it is certain that nothing above `most` does better."""
        return False

    @abstractmethod
    def apply(self, model: Model, counts: Mapping[int, int]) -> Model:
        """The model with these counts, by position."""

    @abstractmethod
    def fewest(self, flows: Flows, at: Sequence[int], targets: Sequence[Target]) -> list[int]:
        """Fewer would surely be overloaded or miss a target."""

    @abstractmethod
    def most(self, flows: Flows, at: Sequence[int], targets: Sequence[Target]) -> list[int]:
        """Enough to be worth trying no further."""

    @abstractmethod
    def raises(self, flows: Flows, index: int, target: Target) -> bool:
        """Whether a higher count usually raises the target's figure, rather than lower it."""


class Multiplier(Kind):
    """A count that a station's full speed is in proportion to."""

    section, least = "stations", 1

    def can_replace(self, other: Kind) -> bool:
        return isinstance(other, Multiplier) and other is not self

    def fewest(self, flows: Flows, at: Sequence[int], targets: Sequence[Target]) -> list[int]:
        """By the utilization law, from the work that must be done."""
        needed = np.minimum(needs.least_throughput(flows, targets), loads.unhindered(flows))
        sure = sure_utilization(flows)
        share = sure + loads.work(flows, needed) / flows.full_speed
        if len(flows.visits) == 1 and flows.visits[0] == 1:
            served = flows.open_load * needs.share_served(targets)
            share = np.maximum(share, served / flows.full_speed)
        now = getattr(flows, self.key)
        stable = np.floor(sure * now / FULL) + 1
        enough = np.ceil(share * now / needs.highest_utilization(flows, targets) * (1 - 1e-9))
        has_servers = ~(flows.has_speed | flows.is_delay)
        return self._allowed(flows, at, np.maximum(stable, enough * has_servers))

    def raises(self, flows: Flows, index: int, target: Target) -> bool:
        """They speed up the jobs that come and their callers, which then crowd the others more."""
        if target.station is None:
            return _comes_to(flows, index, target) == (target.figure in ("throughput", *_GOOD))
        owner = np.arange(len(flows.servers)) == target.station
        if index in _with_partners(flows, [target.station]) or called_from(flows, owner)[index]:
            return target.figure in ("throughput", *_GOOD)
        return target.figure not in _GOOD

    @abstractmethod
    def _limit(self, flows: Flows, k: int) -> float:
        """The most that a station can have."""

    def _allowed(self, flows: Flows, at: Sequence[int], counts: Floats) -> list[int]:
        return [math.ceil(min(counts[k], self._limit(flows, k))) for k in at]


class Servers(Multiplier):
    key = "servers"

    def placeholder(self, model: Model, index: int) -> int:
        station = model.stations[index]
        if station.discipline == "delay" or station.speed:
            kind = "has speeds" if station.speed else "is a delay"
            mend = "; give it some, if its jobs are served together" * bool(station.speed)
            raise ModelError(f"{shown(station.name)} {kind}, so it has no servers to choose{mend}")
        return max(self.value(model, index) or 1, station.stock.needed(1) * (not station.servers))

    def has_ceiling(self, model: Model) -> bool:
        return not model.unsupported(CLASSIC & FEATURES)

    def apply(self, model: Model, counts: Mapping[int, int]) -> Model:
        return variants.with_servers(model, counts)

    def most(self, flows: Flows, at: Sequence[int], targets: Sequence[Target]) -> list[int]:
        """Nine standard deviations above the load, where nobody waits."""
        load, burst, jobs = loads.offered(flows), _burstiness(flows), flows.most_jobs
        if not self.has_ceiling(flows.model):  # a server may be held for more than its service
            load = 4 * np.maximum(load.sum(), load / flows.least_availability) / flows.replicas
            load = np.where(flows.shares_speed, np.maximum(4 * load, flows.servers), load)
            jobs = np.full_like(load, np.inf)
        plenty = np.minimum(load + 9 * np.sqrt(burst * load) + 20 * burst, jobs)
        return self._allowed(
            flows, at, np.maximum(plenty, load / needs.highest_utilization(flows, targets))
        )

    def _limit(self, flows: Flows, k: int) -> float:
        return min(variants.fixed_capacity(flows.model.stations[k]) or math.inf, MOST_SERVERS)


class Replicas(Multiplier):
    key = "replicas"

    def placeholder(self, model: Model, index: int) -> int:
        station = model.stations[index]
        if station.discipline == "delay" and not station.capacity:
            raise ModelError(f"{shown(station.name)} is a delay, so replicas would change nothing")
        return station.stock.needed(max(2, station.replicas))

    def apply(self, model: Model, counts: Mapping[int, int]) -> Model:
        return variants.with_replicas(model, counts)

    def most(self, flows: Flows, at: Sequence[int], targets: Sequence[Target]) -> list[int]:
        """Jobs that are sent at random wait in proportion to the load, so go down to a light one.

        But a batch takes the longer to gather the more replicas there are.
        """
        stations = flows.model.stations
        places = [(each.capacity or 1) if each.discipline == "delay" else 1 for each in stations]
        need = loads.offered(flows) * flows.replicas / loads.speed(flows) / places
        gathers = [bool(each.batch and each.batch.fewest > 1) for each in stations]
        is_blind = np.array([each.balance == "random" for each in stations])
        plenty = np.where(is_blind, 50, 8) * need + 20 * _burstiness(flows)
        plenty = np.where(gathers, 3 * need + 1, plenty)
        return self._allowed(
            flows, at, np.maximum(plenty, 2 * need / needs.highest_utilization(flows, targets))
        )

    def _limit(self, flows: Flows, k: int) -> float:
        batch, jobs = flows.model.stations[k].batch, flows.most_jobs[k]
        if batch and batch.fewest > 1 and jobs < math.inf:  # with more, no batch need ever fill
            return float(min(max(1, (jobs - 1) // (batch.fewest - 1)), MOST_SERVERS))
        return MOST_SERVERS


class Cores(Multiplier):
    key = "cores"

    def placeholder(self, model: Model, index: int) -> int:
        return model.stations[index].cores or 1

    def apply(self, model: Model, counts: Mapping[int, int]) -> Model:
        return variants.with_cores(model, counts)

    def can_replace(self, other: Kind) -> bool:
        return False

    def most(self, flows: Flows, at: Sequence[int], targets: Sequence[Target]) -> list[int]:
        """With one for each server, nothing is shared."""
        return flows.servers[list(at)].tolist()  # type: ignore[no-any-return]

    def _limit(self, flows: Flows, k: int) -> float:
        return MOST_SERVERS


class WaitingRoom(Kind):
    section, key, least = "stations", "waiting_room", 0

    def placeholder(self, model: Model, index: int) -> int:
        return MOST_JOBS

    def apply(self, model: Model, counts: Mapping[int, int]) -> Model:
        return variants.with_waiting_rooms(model, counts)

    def fewest(self, flows: Flows, at: Sequence[int], targets: Sequence[Target]) -> list[int]:
        return [0] * len(at)

    def most(self, flows: Flows, at: Sequence[int], targets: Sequence[Target]) -> list[int]:
        """The loss nears its limit as ρ^room or ρ^-room, and as 1/room where ρ is 1."""
        rarest = min([0.01, *(t.limit for t in targets if t.figure in _DROPS)])
        rho = loads.work(flows, flows.arrival_rate) / flows.full_speed
        room = _burstiness(flows) * np.minimum(40 / np.abs(np.log(rho)), 2 / max(rarest, 1e-9))
        room = np.where(flows.is_delay, 2 * flows.open_load, room) + flows.population.sum() + 100
        return [math.ceil(min(room[k], MOST_TRIED)) for k in at]

    def raises(self, flows: Flows, index: int, target: Target) -> bool:
        """More jobs get in, and wait. But where they were blocked, those behind are let go."""
        if target.figure == "throughput":
            return True
        if target.station == index:
            return target.figure not in ("loss_probability", "availability")
        if flows.model.stations[index].blocks:
            return target.figure in _GOOD
        if target.station is None and target.figure in _DROPS:
            return not _comes_to(flows, index, target)
        return target.figure not in _GOOD


class Capacity(WaitingRoom):
    """Counted as the places beyond the servers, so that it can never fall below them."""

    key = "capacity"

    def follows(self, other: Kind) -> bool:
        return isinstance(other, Servers)


class Population(Kind):
    """Counted as it is written, before the model's `load` multiplies it."""

    section, key, least = "classes", "population", 1

    def relieves(self, model: Model) -> bool:
        """Too few jobs never fill a batch."""
        return any(each.batch and each.batch.fewest > 1 for each in model.stations)

    def placeholder(self, model: Model, index: int) -> int:
        job_class = model.classes[index]
        if job_class.population is None:
            raise ModelError(
                f"{shown(job_class.name)} is not a closed class, so it has no population to choose"
            )
        return 1

    def apply(self, model: Model, counts: Mapping[int, int]) -> Model:
        jobs = {r: variants.grown_population(count, model.load) for r, count in counts.items()}
        return variants.with_populations(model, jobs)

    def written(self, model: Model, index: int, count: int) -> int:
        return count

    def fewest(self, flows: Flows, at: Sequence[int], targets: Sequence[Target]) -> list[int]:
        """By Little's law, if nobody ever waited."""
        jobs = needs.asked_throughput(flows, targets) * loads.quickest(flows) * (1 - 1e-9)
        written = np.floor((np.ceil(jobs) - 1) / (flows.model.load or 1)) + 1
        return [int(np.clip(written[c], 1, MOST_JOBS)) for c in _chains(flows, at)]

    def most(self, flows: Flows, at: Sequence[int], targets: Sequence[Target]) -> list[int]:
        """Even if all stations were bottlenecks, N jobs would get N/(N + knee) of the throughput."""
        if BOUNDS.lacks(flows.model):
            return [_MANY_JOBS] * len(at)
        limits = Asymptotes(flows)
        share = needs.asked_throughput(flows, targets) * limits.pace
        share = np.where((share > 0) & (share < 1), share, 0.98)
        knee = np.where(limits.pace > 0, limits.knee(), flows.population)
        jobs = 2 * _burstiness(flows) * knee / (1 - share) + flows.population.sum()
        return [
            math.ceil(min(jobs[c] / (flows.model.load or 1), MOST_TRIED))
            for c in _chains(flows, at)
        ]

    def raises(self, flows: Flows, index: int, target: Target) -> bool:
        if target.figure == "throughput":
            return target.chain in (None, *_chains(flows, [index]))
        return target.figure not in _GOOD


SERVERS, REPLICAS = Servers(), Replicas()
KINDS: tuple[Kind, ...] = (Population(), WaitingRoom(), Capacity(), REPLICAS, SERVERS, Cores())
"""The bounds of each may rest on those of the kinds before it."""


def _chains(flows: Flows, classes: Sequence[int]) -> list[int]:
    started_by = {chain.job_class: c for c, chain in enumerate(flows.model.chains)}
    return [started_by[r] for r in classes]


def _comes_to(flows: Flows, k: int, target: Target) -> bool:
    """Whether the jobs that a class's or the system's target is about visit a station, or a partner of it."""
    visited = flows.station[flows.chain == target.chain].tolist()
    return target.chain is None or k in _with_partners(flows, visited)


def _with_partners(flows: Flows, stations: list[int]) -> list[int]:
    is_shared = flows.model.has(Trait.ROUTES_BY_QUEUES)
    return flows.once(Itinerary).partners(stations) if is_shared else stations


def _burstiness(flows: Flows) -> float:
    return max(1.0, *(max(each.arrival_scv, each.dispersion) for each in flows.model.classes))
