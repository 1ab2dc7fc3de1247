"""A checked model as plain records: stations and classes by position, times in one unit."""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from sojourn._arrays import Floats
from sojourn._model.features import Feature, Trait, Use
from sojourn._model.figures import Scope
from sojourn._model.service import Service
from sojourn._model.steps import As, Balance, Retry, Rule, Steps, Timeout, walk
from sojourn._words import shown

BRANCHES = 1e9
"""How many a job that forks is taken to have, since they can outlive it."""
_WHOLE = 1e-9  # so that 70% of 10 is 7, however it is rounded
_AT_THE_LIMIT = 1e-12  # relative

Discipline = Literal[
    "fcfs", "ps", "lcfs", "delay", "priority", "preemptive", "random", "lcfs_np", "sjf", "srpt"
]
DISCIPLINES: tuple[Discipline, ...] = get_args(Discipline)
START_AT_ONCE: tuple[Discipline, ...] = ("ps", "lcfs", "delay")
"""Those under which a job's service starts as it arrives."""


class Stop(NamedTuple):
    """Where a job is: at a station, as a member of a class."""

    station: int
    job_class: int


class Row(NamedTuple):
    """Where a job goes from a stop. The probabilities, all above 0, and `exit` add up to 1."""

    onward: dict[Stop, float]
    exit: float
    rule: Rule = "random"
    """Under any other, the probabilities are an even split."""


Caller = Stop | As
"""What can lead to further visits: a stop by its calls, or a class's journey taken as a step."""


def taken(steps: Steps, job_class: int) -> Iterator[tuple[Caller, float]]:
    """The stops and journeys in some steps, and how often each is taken."""
    for step, times in walk(steps):
        if isinstance(step, int | As):
            yield (step if isinstance(step, As) else Stop(step, job_class)), times


class Batch(NamedTuple):
    """A server waits for `fewest` jobs, and takes up to `most` in one service."""

    fewest: int
    most: int


class Failures(NamedTuple):
    every: Service
    """From a repair to the next failure."""
    repair: Service
    while_busy: bool

    @property
    def availability(self) -> float:
        """The share of the time that a server is up, if it is never idle."""
        return self.every.mean / (self.every.mean + self.repair.mean)


class Sharing(NamedTuple):
    """How fast the jobs in service go together. They share that speed equally."""

    cores: int | None = None
    speeds: tuple[float, ...] = ()
    """With 1, 2, ... in service. The last holds on."""
    contention: float = 0.0
    coherency: float = 0.0
    """With neither cores nor speeds, Gunther's law has these two."""

    def table(self, most: int) -> Floats:
        """The speed with 1 ... most in service."""
        n = np.arange(1.0, most + 1)
        if self.speeds:
            return np.take(self.speeds, np.arange(most), mode="clip")
        if self.cores:
            return n.clip(max=self.cores)
        return np.asarray(n / (1 + self.contention * (n - 1) + self.coherency * n * (n - 1)))


class Autoscale(NamedTuple):
    utilization: float
    least: int
    most: int
    every: float
    delay: float
    cooldown: float


class Stock(NamedTuple):
    """What a station is bought in: its replicas, or if it names none, its servers."""

    key: Literal["servers", "replicas"]
    total: int
    """With those out of service. The station's own count leaves them out."""
    price: float | None = None
    unavailable: float = 0
    """So many, or below 1 such a share."""

    def in_service(self, total: int) -> int:
        left = total * (1 - self.unavailable) if self.unavailable < 1 else total - self.unavailable
        return max(0, math.floor(left + _WHOLE))

    def needed(self, in_service: int) -> int:
        """The least total that leaves so many."""
        if self.unavailable < 1:
            return math.ceil((in_service - _WHOLE) / (1 - self.unavailable))
        return in_service + int(self.unavailable)


@dataclass(frozen=True, slots=True)
class Station:
    name: str
    discipline: Discipline
    servers: int
    speed: tuple[float, ...]
    """By the jobs present. Empty unless the station is load-dependent, and so has no servers to count."""
    sharing: Sharing | None
    """Among its busy servers."""
    service: Service | None
    capacity: int | None
    blocks: bool
    """Whether a job that finds it full keeps its previous server, rather than being dropped."""
    patience: Service | None
    waiting_room: int | None
    """If the capacity was given so, and therefore moves with the servers."""
    wait_target: float | None
    calls: Steps
    replicas: int
    balance: Balance
    batch: Batch | None
    failures: Failures | None
    stock: Stock
    autoscale: Autoscale | None
    balk: tuple[float, ...]
    """The chance that an arrival leaves at once, by the jobs present. The last holds on."""
    setup: dict[int, Service]
    """By the class that a server changes over to."""

    @property
    def first_balk(self) -> float:
        """With fewer jobs present, no arrival balks."""
        return next((jobs for jobs, chance in enumerate(self.balk) if chance), math.inf)

    @property
    def most_stay(self) -> float:
        """With so many jobs present, every arrival balks."""
        return len(self.balk) - 1 if 1 in self.balk else math.inf

    @property
    def cores(self) -> int | None:
        return self.sharing and self.sharing.cores

    @property
    def all_servers(self) -> int:
        """Over all its replicas."""
        return self.servers * self.replicas

    @property
    def least_availability(self) -> float:
        """The share of the time that a server is up, if it is never idle."""
        return self.failures.availability if self.failures else 1.0

    @property
    def full_speed(self) -> float:
        """The service that all its replicas give per unit of time, when their queues are long."""
        each = self.speed[-1] if self.speed else self.servers
        at_once = self.batch.most if self.batch else 1
        return each * self.replicas * at_once * self.least_availability

    @property
    def heeds_priority(self) -> bool:
        return self.discipline in ("priority", "preemptive")

    @property
    def waits_come_first(self) -> bool:
        """Not where a job is held up after its service starts, as it is by sharing."""
        return not (self.speed or self.discipline in ("ps", "lcfs"))

    @property
    def reneges(self) -> bool:
        """Whether open jobs may give up waiting."""
        return self.patience is not None

    @property
    def limits_queue(self) -> bool:
        """Whether it sheds or holds back open jobs, so that its queue stays finite at any load."""
        return self.capacity is not None or self.reneges or 1 in self.balk


@dataclass(frozen=True, slots=True)
class JobClass:
    """A class moves by `route`, else by `visits`, else by `routing`."""

    name: str
    arrivals: dict[int, float] | None
    """Rate by the station that jobs enter at."""
    arrival_gaps: Service
    """Their shape, with a mean of 1."""
    batch: dict[int, float]
    """The probability of each number of jobs that arrive together."""
    retry: Retry | None
    timeout: Timeout | None
    backlog: int
    capacity: dict[int, int]
    patience: dict[int, Service]
    wait_target: dict[int, float]
    population: int | None
    think_time: float
    priority: int
    reference: int | None
    route: Steps
    visits: dict[int, float]
    routing: dict[int, Row]
    service: dict[int, Service]
    calls: dict[int, Steps]

    @property
    def arrival_scv(self) -> float:
        return self.arrival_gaps.scv

    @property
    def mean_batch(self) -> float:
        return sum(size * share for size, share in self.batch.items())

    @property
    def is_poisson(self) -> bool:
        """Whether its jobs arrive one at a time, with exponential gaps."""
        return self.arrival_gaps.shape == "exponential" and self.mean_batch == 1

    @property
    def companions(self) -> float:
        """The mean number of other jobs in the batch that a job arrives in."""
        pairs = sum(size * (size - 1) * share for size, share in self.batch.items())
        return pairs / self.mean_batch

    @property
    def dispersion(self) -> float:
        """The variance of the jobs that arrive in a long time over their mean: 1 if Poisson."""
        return 1 + self.companions + (self.arrival_scv - 1) * self.mean_batch

    def gaps(self, rate: float) -> Service:
        """The time from one batch to the next, if jobs arrive at this rate."""
        return self.arrival_gaps.with_mean(self.mean_batch / rate)

    def entry_shares(self, position: int) -> dict[Stop, float]:
        """Where the jobs of a class with routing, at this position, enter it."""
        rates = self.arrivals or dict.fromkeys(list(self.routing)[:1], 1.0)
        if not (total := sum(rates.values())):
            return {Stop(station, position): 1 / len(rates) for station in rates}
        return {Stop(station, position): rate / total for station, rate in rates.items() if rate}


@dataclass(frozen=True, slots=True)
class Chain:
    """The jobs that start in one class, followed through any switches."""

    job_class: int
    name: str
    arrival_rate: float
    population: int | None
    """None if the chain is open."""
    think_time: float
    stops: tuple[Stop, ...]
    """Every stop its jobs visit in the long run. A closed routing's first starts a cycle."""
    callers: tuple[Caller, ...]
    """Those that it meets, each before all that it leads to."""
    forks: bool
    """Whether it meets a parallel step, or an attempt whose work may outlive it."""

    def most_jobs(self) -> dict[int, float]:
        """How many can be at each station at once."""
        closed_jobs = (self.population or 0) * (BRANCHES if self.forks else 1)
        jobs = math.inf if self.arrival_rate else closed_jobs
        stops = Counter(stop.station for stop in self.stops)
        return {k: jobs * (count if self.callers else 1) for k, count in stops.items()}


class Subject(NamedTuple):
    """What a figure is about."""

    scope: Scope
    station: int | None = None
    chain: int | None = None
    job_class: int | None = None


@dataclass(frozen=True)
class Goal:
    """A target as it is written: a `Subject`, one of its figures, and a limit."""

    text: str
    scope: Scope
    station: int | None
    chain: int | None
    job_class: int | None
    figure: str
    sign: str
    limit: float

    @property
    def is_ceiling(self) -> bool:
        return self.sign.startswith("<")

    def allows(self, value: float) -> bool:
        room = self.limit - value if self.is_ceiling else value - self.limit
        rounding = _AT_THE_LIMIT * self.limit
        return room >= -rounding if self.sign.endswith("=") else room > rounding


@dataclass(frozen=True, slots=True, eq=False)
class Model:
    name: str | None
    description: str | None
    time_unit: str
    stations: tuple[Station, ...]
    classes: tuple[JobClass, ...]
    chains: tuple[Chain, ...]
    features: Mapping[Feature, Use]
    """See `features.py`."""
    targets: tuple[Goal, ...] = ()
    load: float = 1.0
    """The arrival rates and populations have been multiplied by it."""
    derived: dict[str, Any] = field(default_factory=dict, init=False, repr=False)
    """What later layers have worked out from it, to keep while it lives."""

    def __post_init__(self) -> None:
        """One feature depends on populations and capacities, which a variant may have changed."""
        if self.has(Trait.DROPS_JOBS):
            features = {
                name: use for name, use in self.features.items() if name != Feature.CLOSED_DROP
            }
            object.__setattr__(self, "features", features | self._closed_drop())

    def _closed_drop(self) -> dict[Feature, Use]:
        most: dict[int, float] = defaultdict(float)
        for chain in self.chains:
            for k, jobs in chain.most_jobs().items():
                most[k] += jobs
        for chain in self.chains:
            for stop in chain.stops if chain.population else ():
                station = self.stations[stop.station]
                if not station.blocks and most[stop.station] > self.sure_room(stop):
                    dropped = f"drops jobs of the closed class {shown(chain.name)}"
                    return {Feature.CLOSED_DROP: Use(f"station {shown(station.name)}", dropped)}
        return {}

    def uses(self, *features: Feature) -> bool:
        """Whether it has any of these."""
        return any(each in self.features for each in features)

    def has(self, traits: Trait) -> bool:
        """Whether some feature of it has any of these."""
        return any(feature.traits & traits for feature in self.features)

    def unsupported(self, supported: Container[Feature]) -> Use | None:
        """The first use of a feature that is not among these."""
        return next((use for name, use in self.features.items() if name not in supported), None)

    def service(self, stop: Stop) -> Service:
        """The service per visit at a stop that some chain visits. One that only calls has none."""
        own = self.classes[stop.job_class].service.get(stop.station)
        return own or self.stations[stop.station].service or Service(0.0)

    def capacity(self, stop: Stop) -> float:
        """With so many jobs of all classes present, one more of this class finds no room."""
        own = self.classes[stop.job_class].capacity.get(stop.station, math.inf)
        return min(own, self.stations[stop.station].capacity or math.inf)

    def sure_room(self, stop: Stop) -> float:
        """With fewer jobs of all classes present, one of this class always gets in."""
        return min(self.capacity(stop), self.stations[stop.station].first_balk)

    def patience(self, stop: Stop) -> Service | None:
        own = self.classes[stop.job_class].patience
        return own.get(stop.station, self.stations[stop.station].patience)

    def wait_target(self, stop: Stop) -> float | None:
        own = self.classes[stop.job_class].wait_target
        return own.get(stop.station, self.stations[stop.station].wait_target)

    def calls(self, stop: Stop) -> Steps:
        return self.classes[stop.job_class].calls.get(
            stop.station, self.stations[stop.station].calls
        )

    def row(self, stop: Stop) -> Row:
        """Where a job of a class with routing goes next."""
        return self.classes[stop.job_class].routing.get(stop.station, LEAVES)


LEAVES = Row({}, 1.0)
