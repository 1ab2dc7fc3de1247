"""A model's features: what it uses beyond servers, service times, load and routing.

Whatever takes a model lists the features that it supports, and declines the rest by name. A key at
any level of the schema is a feature unless it is declared basic, so a new key is never ignored.
Code that cares about an effect, and not about the key behind it, asks for a `Trait`.
"""

from dataclasses import dataclass
from enum import Enum, Flag, auto
from typing import TYPE_CHECKING, NamedTuple

from sojourn._errors import NoSolutionError

if TYPE_CHECKING:
    from sojourn._model.records import Model


class Trait(Flag):
    NONE = 0
    DROPS_JOBS = auto()
    LETS_JOBS_GIVE_UP = auto()
    LOSES_JOBS = DROPS_JOBS | LETS_JOBS_GIVE_UP
    SURVIVES_LOSS = auto()
    """A job may finish although one of its attempts or branches is lost."""
    HOLDS_SERVER = auto()
    """A job keeps its server while it is served elsewhere."""
    CHANGES_CAPACITY = auto()
    """A server is not simply there for one job at a time."""
    SHARES_SPEED = auto()
    """A job in service goes more slowly, the more others are in service."""
    ROUTES_BY_QUEUES = auto()
    """The visits to stations depend on how long their queues are."""
    ROUTES_BY_RULE = auto()
    """Not by chance alone does a job go to one station and not another."""
    PICKS_REPLICA = auto()
    """By some rule other than chance."""
    SHAPES_ARRIVALS = auto()
    """The gaps between them are not exponential."""


class Feature(Enum):
    """Each has its name as a model writes it, and its traits."""

    traits: Trait

    def __new__(cls, written: str, traits: Trait = Trait.NONE) -> "Feature":
        feature = object.__new__(cls)
        feature._value_, feature.traits = written, traits
        return feature

    PS = "discipline: ps"
    LCFS = "discipline: lcfs"
    DELAY = "discipline: delay"
    PRIORITY = "discipline: priority"
    PREEMPTIVE = "discipline: preemptive"
    RANDOM_ORDER = "discipline: random"
    LCFS_NP = "discipline: lcfs_np"
    SJF = "discipline: sjf"
    SRPT = "discipline: srpt"
    SPEED = "speed"
    SPEED_OF_SERVERS = "speed with servers", Trait.CHANGES_CAPACITY | Trait.SHARES_SPEED
    CORES = "cores", Trait.CHANGES_CAPACITY | Trait.SHARES_SPEED
    CLASS_CAPACITY = "a class's capacity", Trait.DROPS_JOBS
    CAPACITY = "capacity", Trait.DROPS_JOBS
    BLOCKING = "when_full: block"
    CLOSED_DROP = "dropping closed jobs", Trait.DROPS_JOBS
    PATIENCE = "patience", Trait.LETS_JOBS_GIVE_UP
    CLASS_PATIENCE = "a class's patience", Trait.LETS_JOBS_GIVE_UP
    BALK = "balk", Trait.DROPS_JOBS
    SETUP = "setup", Trait.CHANGES_CAPACITY
    WAIT_TARGET = "wait_target"
    CALLS = "calls", Trait.HOLDS_SERVER
    REPLICAS = "replicas"
    BALANCE_ROUND_ROBIN = "balance: round_robin", Trait.PICKS_REPLICA
    BALANCE_SHORTEST_QUEUE = "balance: shortest_queue", Trait.PICKS_REPLICA
    BALANCE_TWO_CHOICES = "balance: two_choices", Trait.PICKS_REPLICA
    BATCH_SERVICE = "batch service", Trait.CHANGES_CAPACITY
    FAILURES = "failures", Trait.CHANGES_CAPACITY
    ARRIVAL_SCV = "arrival_scv", Trait.SHAPES_ARRIVALS
    ARRIVAL_GAPS = "arrival_gaps", Trait.SHAPES_ARRIVALS
    BATCH_ARRIVALS = "batch arrivals"
    RETRY = "retry", Trait.SURVIVES_LOSS
    BACKOFF = "retry.backoff"
    BUDGET = "retry.budget"
    STEP_RETRY = "retry on a step", Trait.SURVIVES_LOSS
    TIMEOUT = "timeout", Trait.LETS_JOBS_GIVE_UP
    CANCEL = "cancel", Trait.LETS_JOBS_GIVE_UP
    TIMES = "times"
    AS = "as"
    PARALLEL = "parallel"
    WAIT_FOR = "wait_for", Trait.SURVIVES_LOSS
    ROUND_ROBIN = "round_robin", Trait.ROUTES_BY_RULE
    SHORTEST_QUEUE = "shortest_queue", Trait.ROUTES_BY_RULE | Trait.ROUTES_BY_QUEUES
    FIRST_FREE = "first_free", Trait.ROUTES_BY_RULE | Trait.ROUTES_BY_QUEUES
    UNKNOWN = "unknown"
    """A key of the schema that is not listed here. Nothing supports it."""

    @classmethod
    def _missing_(cls, value: object) -> "Feature":
        return cls.UNKNOWN


# Many consumers share these groups, so never add to one: name a new feature in each that knows it.
DISCIPLINES = frozenset(
    {Feature.PS, Feature.LCFS, Feature.DELAY, Feature.PRIORITY, Feature.PREEMPTIVE}
)
CLASSIC = DISCIPLINES | {Feature.SPEED, Feature.CAPACITY, Feature.BLOCKING, Feature.PATIENCE}
CLASSIC |= {Feature.ARRIVAL_SCV, Feature.WAIT_TARGET}
"""The features of textbook queues, which most methods either solve or judge case by case."""
BLIND_ORDERS = frozenset({Feature.RANDOM_ORDER, Feature.LCFS_NP})
SHORTEST_FIRST = frozenset({Feature.SJF, Feature.SRPT})
IN_TURN = frozenset({Feature.TIMES, Feature.AS})
"""Steps that only add visits."""
FORKS = frozenset({Feature.PARALLEL, Feature.WAIT_FOR})
CHOICES = frozenset({Feature.ROUND_ROBIN, Feature.SHORTEST_QUEUE})
BALANCERS = frozenset(
    {Feature.BALANCE_ROUND_ROBIN, Feature.BALANCE_SHORTEST_QUEUE, Feature.BALANCE_TWO_CHOICES}
)
OPERATIONS = frozenset(
    {Feature.FAILURES, Feature.BATCH_SERVICE, Feature.BATCH_ARRIVALS, Feature.ARRIVAL_GAPS}
)
SEPARABLE = CLASSIC | BLIND_ORDERS | IN_TURN | {Feature.REPLICAS, Feature.CALLS}
"""Those that can keep product form."""
GENERAL = SEPARABLE | SHORTEST_FIRST | FORKS | CHOICES | BALANCERS | OPERATIONS
GENERAL |= {Feature.RETRY, Feature.CLOSED_DROP}
"""Those with which the utilization law bounds what a station needs."""
SHARING = frozenset({Feature.CORES, Feature.SPEED_OF_SERVERS})
RETRIES = frozenset({Feature.RETRY, Feature.STEP_RETRY, Feature.BACKOFF, Feature.BUDGET})
UNDER_STRESS = SHARING | RETRIES | {Feature.TIMEOUT, Feature.CANCEL, Feature.CLASS_CAPACITY}
STAFFING = frozenset({Feature.FIRST_FREE, Feature.CLASS_PATIENCE, Feature.BALK, Feature.SETUP})


class Use(NamedTuple):
    """Where a model uses a feature, as the two halves of a sentence."""

    subject: str
    predicate: str

    def __str__(self) -> str:
        return f"{self.subject} {self.predicate}"


@dataclass(frozen=True)
class Support:
    """The features that something knows, such as the bounds or an exporter."""

    label: str
    features: frozenset[Feature]

    def lacks(self, model: "Model") -> str | None:
        """Why the model is beyond it, if it is."""
        use = model.unsupported(self.features)
        return use and f"{use}, which is beyond {self.label}"

    def check(self, model: "Model") -> None:
        if reason := self.lacks(model):
            raise NoSolutionError(reason)
