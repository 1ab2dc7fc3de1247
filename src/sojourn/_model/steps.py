"""The steps that a `route` and a station's `calls` are made of."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Generic, Literal, NamedTuple, ParamSpec, TypeVar, assert_never, get_args

from sojourn._model.service import Service

Balance = Literal["random", "round_robin", "shortest_queue", "two_choices"]
BALANCES: tuple[Balance, ...] = get_args(Balance)
Rule = Literal[Balance, "first_free"]
BY_QUEUES: tuple[Rule, ...] = ("shortest_queue", "first_free")
CHOICES: tuple[Rule, ...] = ("round_robin", *BY_QUEUES)
"""The rules by which a step or a routing row can choose among stations."""


class Timeout(NamedTuple):
    after: float
    cancels: bool = False
    """Whether the attempt's work is removed. Otherwise it runs on, with nobody waiting for it."""


class Retry(NamedTuple):
    attempts: int
    """In all, the first included."""
    after: Service
    chance: float
    backoff: float = 1.0
    """The factor on `after` for each further attempt."""
    budget: float | None = None
    """How much of a retry each first attempt earns."""

    def longest_pause(self) -> float:
        """On average, and among the first few: later attempts are seldom made."""
        return self.after.mean * max(1.0, self.backoff) ** min(self.attempts - 2, 4)


@dataclass(frozen=True, slots=True, eq=False)
class Attempt:
    """Steps that may be timed out, or tried again. Each one written keeps its own budget of retries."""

    steps: "Steps"
    timeout: Timeout | None
    retry: Retry | None


@dataclass(frozen=True, slots=True)
class Repeat:
    steps: "Steps"
    times: float
    """Above 0. A fraction rounds up or down at random."""


@dataclass(frozen=True, slots=True)
class Parallel:
    branches: tuple["Steps", ...]
    copies: int
    wait_for: int
    cancels: bool = False
    """Whether the branches that are no longer awaited are removed."""

    @property
    def width(self) -> int:
        return len(self.branches) * self.copies


@dataclass(frozen=True, slots=True, eq=False)
class Choice:
    """Each one written keeps its own turn, so two that look alike are not equal."""

    rule: Rule
    stations: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class As:
    job_class: int


Step = int | Repeat | Parallel | Choice | As | Attempt
"""A number is a visit to that station."""
Steps = tuple[Step, ...]
"""In turn."""


_Context = ParamSpec("_Context")
_Folded = TypeVar("_Folded")


class StepFold(ABC, Generic[_Context, _Folded]):
    """What becomes of each kind of step. Only here are the kinds told apart, so none can be missed."""

    def fold(self, step: Step, /, *args: _Context.args, **kwargs: _Context.kwargs) -> _Folded:
        match step:
            case int():
                return self.visit(step, *args, **kwargs)
            case As():
                return self.journey(step, *args, **kwargs)
            case Repeat():
                return self.repeat(step, *args, **kwargs)
            case Parallel():
                return self.parallel(step, *args, **kwargs)
            case Choice():
                return self.choice(step, *args, **kwargs)
            case Attempt():
                return self.attempt(step, *args, **kwargs)
            case _:
                assert_never(step)

    @abstractmethod
    def visit(
        self, station: int, /, *args: _Context.args, **kwargs: _Context.kwargs
    ) -> _Folded: ...

    @abstractmethod
    def journey(self, step: As, /, *args: _Context.args, **kwargs: _Context.kwargs) -> _Folded: ...

    @abstractmethod
    def repeat(
        self, step: Repeat, /, *args: _Context.args, **kwargs: _Context.kwargs
    ) -> _Folded: ...

    @abstractmethod
    def parallel(
        self, step: Parallel, /, *args: _Context.args, **kwargs: _Context.kwargs
    ) -> _Folded: ...

    @abstractmethod
    def choice(
        self, step: Choice, /, *args: _Context.args, **kwargs: _Context.kwargs
    ) -> _Folded: ...

    @abstractmethod
    def attempt(
        self, step: Attempt, /, *args: _Context.args, **kwargs: _Context.kwargs
    ) -> _Folded: ...


Bodies = list[tuple[Steps, float]]


class _Bodies(StepFold[[float], Bodies]):
    """The steps within a step, and how often each run of them is taken, given how often it is."""

    def visit(self, station: int, times: float) -> Bodies:
        return []

    def journey(self, step: As, times: float) -> Bodies:
        return []

    def repeat(self, step: Repeat, times: float) -> Bodies:
        return [(step.steps, times * step.times)]

    def parallel(self, step: Parallel, times: float) -> Bodies:
        return [(branch, times * step.copies) for branch in step.branches]

    def choice(self, step: Choice, times: float) -> Bodies:
        return [((k,), times / len(step.stations)) for k in step.stations]

    def attempt(self, step: Attempt, times: float) -> Bodies:
        return [(step.steps, times)]


bodies = _Bodies().fold


def walk(steps: Steps, times: float = 1.0) -> Iterator[tuple[Step, float]]:
    """Every step at any depth, and how often it is taken. A choice counts as an even split.

    Retries are left out.
    """
    for step in steps:
        yield step, times
        for body, often in bodies(step, times):
            yield from walk(body, often)


class _Untimed(StepFold[[], Steps]):
    def all_of(self, steps: Steps) -> Steps:
        return tuple(each for step in steps for each in self.fold(step))

    def visit(self, station: int) -> Steps:
        return (station,)

    def journey(self, step: As) -> Steps:
        return (step,)

    def repeat(self, step: Repeat) -> Steps:
        return (replace(step, steps=self.all_of(step.steps)),)

    def parallel(self, step: Parallel) -> Steps:
        return (replace(step, branches=tuple(map(self.all_of, step.branches))),)

    def choice(self, step: Choice) -> Steps:
        return (step,)

    def attempt(self, step: Attempt) -> Steps:
        return self.all_of(step.steps)


untimed = _Untimed().all_of
"""The same steps, with no timeouts or retries."""
