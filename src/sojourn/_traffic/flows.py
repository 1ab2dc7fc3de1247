"""Visit ratios and offered loads, as arrays."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeVar, cast

import numpy as np

from sojourn._arrays import Flags, Floats, Ints, sum_by
from sojourn._errors import NoSolutionError
from sojourn._model.features import GENERAL, STAFFING, UNDER_STRESS, Feature, Support, Trait
from sojourn._model.records import BRANCHES, Model
from sojourn._traffic import equations
from sojourn._words import shown

TRAFFIC = Support("the traffic equations", GENERAL | UNDER_STRESS | STAFFING)
"""Every question starts from the flows, so not even stability is judged past these features."""

_OF_ONE_VARIANT = (
    "most_jobs",
    "least_stretch",
    "capacity",
    "sure_room",
    "is_impatient",
    "wait_target",
)
"""What is cached, but may differ in a copy."""

_Derived = TypeVar("_Derived")


class Pairs(NamedTuple):
    """The distinct (owner, member) pairs among the entries, and the pair of each entry."""

    owner: Ints
    member: Ints
    of_entry: Ints

    def add_up(self, values: Floats) -> Floats:
        return sum_by(self.of_entry, values, len(self.owner))


class Flows:
    """A model with its traffic equations solved.

    An *entry* is a chain at one of its stops. `chain`, `station`, `job_class`, `visits` (per job
    or cycle), `services` and `service` (their means) have a value for each.
    """

    def __init__(self, model: Model) -> None:
        TRAFFIC.check(model)
        self.model = model
        stations, chains = model.stations, model.chains
        self.stops = [stop for chain in chains for stop in chain.stops]
        self.chain: Ints = np.array([c for c, chain in enumerate(chains) for _ in chain.stops])
        self.station: Ints = np.array([stop.station for stop in self.stops])
        self.job_class: Ints = np.array([stop.job_class for stop in self.stops])
        counts = [equations.all_visits(model, chain) for chain in chains]
        self.visits: Floats = np.array(
            [counts[c][stop] for c, chain in enumerate(chains) for stop in chain.stops]
        )
        self.services = [model.service(stop) for stop in self.stops]
        self.service: Floats = np.array([service.mean for service in self.services])
        self.demand: Floats = self.visits * self.service

        self.think_time: Floats = np.array([chain.think_time for chain in chains])
        self.is_delay = np.array([station.discipline == "delay" for station in stations])
        self.has_speed = np.array([bool(station.speed) for station in stations])
        self.can_lose = model.has(Trait.LOSES_JOBS)
        self._derived: dict[object, object] = {}
        self._read_sizes()
        if not self.all_servers.all():
            station = stations[int(self.all_servers.argmin())]
            raise NoSolutionError(
                f"{shown(station.name)} has no {station.stock.key} in service, since what is "
                f"unavailable leaves none of its {station.stock.total:,}; it takes "
                f"{station.stock.needed(1):,} to leave one"
            )

    def once(self, work: Callable[["Flows"], _Derived]) -> _Derived:
        """What the function gives for these flows, kept from its first call."""
        if work not in self._derived:
            self._derived[work] = work(self)
        return cast(_Derived, self._derived[work])

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_derived": {}}

    def _read_sizes(self) -> None:
        stations, chains = self.model.stations, self.model.chains
        self.arrival_rate: Floats = np.array([chain.arrival_rate for chain in chains])
        self.population: Ints = np.array([chain.population or 0 for chain in chains])
        self.servers: Ints = np.array([station.servers for station in stations])
        self.replicas: Ints = np.array([station.replicas for station in stations])
        self.top_speed: Floats = np.array(
            [station.speed[-1] if station.speed else float(station.servers) for station in stations]
        )
        """How fast each station, or each of its replicas, works when its queue is long."""
        self.open_load = self.by_station(self.arrival_rate[self.chain] * self.demand)
        """Work that open jobs bring each station per unit of time, in servers kept busy."""

    def resized(self, model: Model) -> "Flows":
        """The flows of a model that differs in servers, or in the scale of its loads, alone."""
        other = self.with_population(self.population)
        other.model = model
        other._read_sizes()
        return other

    def with_population(self, population: Ints) -> "Flows":
        """The same flows with other numbers of closed jobs, for the product-form methods."""
        other = copy.copy(self)
        other.population, other._derived = population, {}
        for name in _OF_ONE_VARIANT:
            vars(other).pop(name, None)
        return other

    def without_thinking(self) -> "Flows":
        """The stations alone, for the product-form methods."""
        other = self.with_population(self.population)
        other.think_time = np.zeros_like(self.think_time)
        return other

    def visit_rates(self, throughput: Floats) -> Floats:
        """For each entry, its visits per unit of time, by the forced flow law."""
        return throughput[self.chain] * self.visits

    def by_station(self, values: Floats) -> Floats:
        """Values for the entries, added up for each station."""
        return sum_by(self.station, values, len(self.servers))

    def by_chain(self, values: Floats) -> Floats:
        """Values for the entries, added up for each chain."""
        return sum_by(self.chain, values, len(self.population))

    def largest_by_chain(self, values: Floats) -> Floats:
        """Of values for the entries, none below 0."""
        largest = np.zeros(len(self.population))
        np.maximum.at(largest, self.chain, values)
        return largest

    def by_system(self, values: Floats) -> Floats:
        """Values for the chains, added up in an array of one."""
        return np.asarray(values.sum(keepdims=True))

    @property
    def has_jobs(self) -> Flags:
        """The chains with arrivals or a population above 0."""
        return self.arrival_rate + self.population > 0

    @property
    def open_rates(self) -> Floats:
        """For each entry, the visits of open jobs per unit of time, if none were lost."""
        return self.visit_rates(self.arrival_rate)

    @property
    def all_servers(self) -> Ints:
        """Each station's, over all its replicas."""
        return self.servers * self.replicas

    @property
    def full_speed(self) -> Floats:
        """Each station's `Station.full_speed`, which allows for replicas, batches and failures."""
        return np.array([station.full_speed for station in self.model.stations])

    @property
    def least_availability(self) -> Floats:
        return np.array([station.least_availability for station in self.model.stations])

    @property
    def best_speed(self) -> Floats:
        """The fastest that each station ever works."""
        return np.array([max(s.speed or (s.servers,)) for s in self.model.stations], dtype=float)

    @cached_property
    def least_stretch(self) -> Floats:
        """The least stretch, a visit's time over its service time, at each station."""
        found = np.ones(len(self.servers))
        for k, station in enumerate(self.model.stations):
            speeds = station.sharing.table(station.servers) if station.sharing else station.speed
            if len(speeds):
                found[k] = (np.arange(1, len(speeds) + 1) / speeds).min()
        return found

    @property
    def shared_speed(self) -> Floats:
        """The most service that each station's busy servers give together, when its queue is long.

        It is infinite where they share nothing. Servers that call, block or fail need not all be at work.
        """
        model, found = self.model, np.full(len(self.servers), np.inf)
        are_all_at_work = not (model.has(Trait.HOLDS_SERVER) or model.uses(Feature.BLOCKING))
        for k, station in enumerate(model.stations):
            if station.sharing:
                speeds = station.sharing.table(station.servers) * station.replicas
                found[k] = speeds[-1] if are_all_at_work and not station.failures else speeds.max()
        return found

    @property
    def shares_speed(self) -> Flags:
        return np.array([bool(station.sharing) for station in self.model.stations])

    @cached_property
    def capacity(self) -> Floats:
        """For each entry: with so many present at its station, or replica, its jobs find no room."""
        return np.array([self.model.capacity(stop) for stop in self.stops], dtype=float)

    @cached_property
    def sure_room(self) -> Floats:
        """For each entry: with fewer present, its jobs are neither dropped nor balk."""
        return np.array([self.model.sure_room(stop) for stop in self.stops], dtype=float)

    @cached_property
    def is_impatient(self) -> Flags:
        """The entries with a patience. Closed jobs never give up, though."""
        return np.array([bool(self.model.patience(stop)) for stop in self.stops])

    @cached_property
    def wait_target(self) -> Floats:
        """For each entry, or NaN."""
        return np.array([self.model.wait_target(stop) for stop in self.stops], dtype=float)

    @cached_property
    def chain_stations(self) -> Pairs:
        return self._pairs(self.chain, self.station)

    @cached_property
    def station_classes(self) -> Pairs:
        return self._pairs(self.station, self.job_class)

    @cached_property
    def most_jobs(self) -> Floats:
        """How many jobs can be at each station at once: infinity if open ones come."""
        chain, station, _ = self.chain_stations
        jobs = np.where(self.arrival_rate > 0, np.inf, self.population)
        jobs *= [BRANCHES if each.forks else 1 for each in self.model.chains]
        if self.model.has(Trait.HOLDS_SERVER):  # a job can be at a station again, as another class
            chain, station = self.chain, self.station
        return sum_by(station, jobs[chain], len(self.servers))

    @property
    def can_fill(self) -> Flags:
        """The stations that an arrival can find full."""
        limits = np.array([station.capacity or np.inf for station in self.model.stations])
        if self.model.uses(Feature.CLASS_CAPACITY, Feature.BALK):
            np.minimum.at(limits, self.station, self.sure_room)
        return np.asarray(self.most_jobs > limits)

    @property
    def never_waits(self) -> Flags:
        """The stations with a server for every job that can come."""
        return self.has_servers_for(self.most_jobs)

    def has_servers_for(self, jobs: Floats) -> Flags:
        """The stations at which nobody waits with so many present."""
        roomy: Flags = self.is_delay | ((jobs <= self.servers) & ~self.has_speed)
        if self.model.has(Trait.CHANGES_CAPACITY):
            roomy &= [
                not (each.batch or each.failures or each.sharing or each.setup)
                for each in self.model.stations
            ]
        return roomy

    def _pairs(self, owner: Ints, member: Ints) -> Pairs:
        starts = np.array([chain.job_class for chain in self.model.chains])
        if (starts[self.chain] == self.job_class).all():  # no switching, so no pair repeats
            return Pairs(owner, member, np.arange(len(owner)))
        width = member.max() + 1
        codes, of_entry = np.unique(owner * width + member, return_inverse=True)
        return Pairs(codes // width, codes % width, of_entry)
