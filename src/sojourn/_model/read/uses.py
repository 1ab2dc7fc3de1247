"""Finding where a model uses each feature, from the keys that it was written with."""

from collections.abc import Iterable, Iterator

from sojourn._model.features import RETRIES, Feature, Trait, Use
from sojourn._model.records import JobClass, Station
from sojourn._model.schema.annotations import FixedKeys
from sojourn._model.service import describe
from sojourn._model.steps import As, Attempt, Choice, Parallel, Repeat, Step, StepFold, walk
from sojourn._words import shown

_BY_VALUE = frozenset({"discipline", "when_full", "balance"})
"""Each keyword of these is a feature of its own, such as `discipline: ps`."""
_NO_EFFECT: dict[str, tuple[object, ...]] = {
    "discipline": ("fcfs",),
    "when_full": ("drop",),
    "balance": ("random",),
    "replicas": (1,),
    "calls": ([], {}),
    "batch": ((1, 1), {1: 1.0}),
    "arrival_scv": (1,),
    "retry": (None,),
    "balk": ((),),
}
_SAME_AS = {
    ("station", "waiting_room"): Feature.CAPACITY,
    ("station", "batch"): Feature.BATCH_SERVICE,
    ("class", "capacity"): Feature.CLASS_CAPACITY,
    ("class", "patience"): Feature.CLASS_PATIENCE,
    ("class", "batch"): Feature.BATCH_ARRIVALS,
}


class Uses:
    """Each feature, with the first station or class that uses it."""

    def __init__(self, model_keys: FixedKeys) -> None:
        self._found: dict[Feature, Use] = {}
        for key in model_keys.beyond_basics():
            self._found.setdefault(Feature(key), Use("the model", f"has {key}"))

    def add(self, owner: Station | JobClass, written: FixedKeys, step_keys: Iterable[str]) -> None:
        """`step_keys` are those of its steps that are not basic."""
        kind = "station" if isinstance(owner, Station) else "class"
        for key in (*_keys_with_effect(written, owner), *_kinds_of_step(owner), *step_keys):
            feature = _SAME_AS.get((kind, key)) or Feature(key)
            if feature not in self._found:
                self._found[feature] = Use(f"{kind} {shown(owner.name)}", f"has {key}")

    def features(self) -> dict[Feature, Use]:
        if not any(feature.traits & Trait.LOSES_JOBS for feature in self._found):
            for feature in RETRIES - {Feature.STEP_RETRY}:
                self._found.pop(feature, None)
        # An unknown key comes first, so that it is the one that every refusal names.
        return dict(sorted(self._found.items(), key=lambda item: item[0] is not Feature.UNKNOWN))


def _keys_with_effect(written: FixedKeys, owner: Station | JobClass) -> Iterator[str]:
    for key in written.beyond_basics():
        value = getattr(written, key)
        if key == "arrival_gaps" and value == describe({"mean": 1.0, "scv": value.scv}):
            key, value = "arrival_scv", value.scv
        if key == "speed" and getattr(owner, "sharing", None):
            key = Feature.SPEED_OF_SERVERS.value
        is_idle = key == "balance" and getattr(owner, "replicas", 1) == 1
        is_idle |= key == "setup" and not getattr(owner, key)
        if not (is_idle or value in _NO_EFFECT.get(key, ())):
            yield f"{key}: {value}" if key in _BY_VALUE else key
    yield from written.nested_keys


def _kinds_of_step(owner: Station | JobClass) -> Iterator[str]:
    for step in _steps_of(owner):
        yield from _KEYS.fold(step)


def first_free_stations(owner: Station | JobClass) -> Iterator[int]:
    for step in _steps_of(owner):
        if isinstance(step, Choice) and step.rule == "first_free":
            yield from step.stations


def _steps_of(owner: Station | JobClass) -> Iterator[Step]:
    """At any depth, with the routing rows that are choices."""
    if isinstance(owner, Station):
        bodies = [owner.calls]
    else:
        bodies = [owner.route, *owner.calls.values()]
        for row in owner.routing.values():
            if row.rule != "random":
                yield Choice(row.rule, tuple(stop.station for stop in row.onward))
    yield from (step for steps in bodies for step, _ in walk(steps))


class _Keys(StepFold[[], tuple[str, ...]]):
    def visit(self, station: int) -> tuple[str, ...]:
        return ()

    def journey(self, step: As) -> tuple[str, ...]:
        return ("as",)

    def repeat(self, step: Repeat) -> tuple[str, ...]:
        return ("times",)

    def parallel(self, step: Parallel) -> tuple[str, ...]:
        keys = {"parallel": True, "wait_for": step.wait_for < step.width, "cancel": step.cancels}
        return tuple(key for key, is_used in keys.items() if is_used)

    def attempt(self, step: Attempt) -> tuple[str, ...]:
        keys = {Feature.TIMEOUT: step.timeout, Feature.STEP_RETRY: step.retry}
        return tuple(feature.value for feature, given in keys.items() if given)

    def choice(self, step: Choice) -> tuple[str, ...]:
        return (step.rule,)


_KEYS = _Keys()
