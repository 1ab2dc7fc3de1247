"""Reading steps as they are written, and their JSON Schema."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from sojourn._errors import Place, PlacedError
from sojourn._model.steps import CHOICES, As, Attempt, Choice, Parallel, Repeat, Rule, Steps
from sojourn._model.values import quantities
from sojourn._model.values.names import Names
from sojourn._words import folded, listed, shown, suggestion

if TYPE_CHECKING:
    from sojourn._model.schema.spec import AttemptKeys

MOST_TIMES = 10**6
MOST_COPIES = 10**5

_Value = TypeVar("_Value")
_CheckAttempt = Callable[[dict[str, Any], Place], "AttemptKeys"]
"""The schema's own check of a timeout and a retry. The schema in turn imports this module."""
_KINDS = {
    "do": ("times", "timeout", "retry"),
    "parallel": ("copies", "wait_for", "cancel"),
    "as": (),
} | dict.fromkeys(CHOICES, ())
"""The key that makes a mapping a step, and the others that may go with it."""
STEP_OPTIONS = frozenset(key for others in _KINDS.values() for key in others)
_BASICS = frozenset({"do", "times", "parallel", "copies", "wait_for", "as", *CHOICES})
_BASICS |= {"timeout", "retry", "cancel"}
"""The keys that the records of steps stand for. Any other is a feature of its own."""


class StepReader:
    def __init__(self, stations: Names, classes: Names, check: _CheckAttempt) -> None:
        self._stations, self._classes, self._check = stations, classes, check
        self.beyond_basics: set[str] = set()
        """The keys that it has met."""

    def read(self, value: object, place: Place) -> Steps:
        """Lists within lists are flattened, and what is done 0 times is left out."""
        if isinstance(value, list):
            return tuple(s for i, item in enumerate(value) for s in self.read(item, (*place, i)))
        if not isinstance(value, dict):
            return (self._stations.find(name_in(value, place), place),)
        kind, keys = _kind(value, place)
        self.beyond_basics |= keys.keys() - _BASICS

        def at(key: str) -> Place:
            return (*place, keys[key])

        def number(key: str, reader: Callable[[object], _Value], default: _Value) -> _Value:
            try:
                return reader(value[keys[key]]) if key in keys else default
            except ValueError as error:
                raise PlacedError(at(key), str(error)) from None

        subject = value[keys[kind]]
        if kind == "as":
            return (As(self._classes.find(name_in(subject, at(kind)), at(kind))),)
        if kind == "do":
            steps, times = self.read(subject, at(kind)), number("times", _times, 1.0)
            if times != 1 and steps:
                steps = (Repeat(steps, times),) if times > 0 else ()
            limits = {keys[key]: value[keys[key]] for key in ("timeout", "retry") if key in keys}
            return self._attempt(steps, limits, place) if limits else steps
        if kind == "parallel":
            items = (
                _items(subject, at(kind), "[pricing, db]") if isinstance(subject, list) else None
            )
            branches = (
                tuple(self.read(item, (*at(kind), i)) for i, item in enumerate(items))
                if items
                else (self.read(subject, at(kind)),)
            )
            copies = number("copies", partial(quantities.integer, least=1, most=MOST_COPIES), 1)
            width = len(branches) * copies
            wait_for = number("wait_for", partial(_quorum, width), width)
            cancels = number("cancel", quantities.flag, False)
            return branches[0] if width == 1 else (Parallel(branches, copies, wait_for, cancels),)
        rule = next(rule for rule in CHOICES if rule == kind)
        stations = choices(subject, at(kind), self._stations.find)
        return stations if len(stations) == 1 else (Choice(rule, stations),)

    def _attempt(self, steps: Steps, limits: dict[str, Any], place: Place) -> Steps:
        keys = self._check(limits, place)
        self.beyond_basics.update(keys.nested_keys)
        has_effect = steps and (keys.timeout or keys.retry)
        return (Attempt(steps, keys.timeout, keys.retry),) if has_effect else steps


def name_in(value: object, place: Place) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise PlacedError(place, f"found {shown(value)}, but a name belongs here")
    return str(value)


def choices(
    value: object, place: Place, find: Callable[[str, Place], _Value]
) -> tuple[_Value, ...]:
    """What the names of a choice such as `round_robin` stand for."""
    found: dict[_Value, None] = {}
    for i, item in enumerate(_items(value, place, "[web1, web2]")):
        if (one := find(name_in(item, (*place, i)), (*place, i))) in found:
            raise PlacedError((*place, i), f"{shown(item)} is given twice; keep one")
        found[one] = None
    return tuple(found)


def rule_of(row: object) -> tuple[str, Rule] | None:
    """If a routing row is a choice, its key as written and its rule."""
    for key, value in row.items() if isinstance(row, dict) else ():
        for rule in CHOICES:
            if isinstance(value, list) and folded(key) == rule:
                return key, rule
    return None


def _kind(step: dict[str, Any], place: Place) -> tuple[str, dict[str, str]]:
    """The kind of step, and its keys as they are written."""
    keys: dict[str, str] = {}
    known = [key for kind, others in _KINDS.items() for key in (kind, *others)]
    for key in step:
        if folded(key) not in known:
            raise PlacedError((*place, key), f"unknown key in a step; {suggestion(key, known)}")
        if keys.setdefault(folded(key), key) != key:
            raise PlacedError((*place, key), f"{folded(key)} is given twice; keep one")
    keys = {word: key for word, key in keys.items() if step[key] is not None}
    kinds = [kind for kind in _KINDS if kind in keys]
    if len(kinds) != 1:
        found = f"; this has {listed(kinds)}, so make them a list" if kinds else ""
        raise PlacedError(
            place, f"a step is a name, a list, or one of {listed(_KINDS, 'or')}{found}"
        )
    for word in keys.keys() - {kinds[0], *_KINDS[kinds[0]]}:
        owner = next(kind for kind, others in _KINDS.items() if word in others)
        problem = f"this goes with {owner}, not {kinds[0]}; write {{{owner}: STEP, {word}: ...}}"
        if (word, kinds[0]) == ("cancel", "do"):
            problem = "with do, this goes in the timeout, as in timeout: {after: 1 s, cancel: true}"
        raise PlacedError((*place, keys[word]), problem)
    return kinds[0], keys


def _items(value: object, place: Place, example: str) -> list[object]:
    if not isinstance(value, list) or not value:
        raise PlacedError(place, f"found {shown(value)}, but a list such as {example} belongs here")
    return value


def _times(value: object) -> float:
    is_percent = isinstance(value, str) and value.rstrip().endswith("%")
    times = (
        quantities.number(str(value).rstrip()[:-1]) / 100
        if is_percent
        else quantities.number(value)
    )
    if times > MOST_TIMES:
        raise ValueError(f"{shown(value)} is past the limit of {MOST_TIMES:,}")
    return times


def _quorum(width: int, value: object) -> int:
    count = quantities.integer(value, 1, 10**9)
    if count > width:
        raise ValueError(f"a job cannot wait for {count:,} branches of {width:,}; lower this")
    return count


def _mapping(description: str, **keys: Any) -> dict[str, Any]:
    return {
        "type": "object",
        "description": description,
        "properties": keys,
        "required": [next(iter(keys))],
        "additionalProperties": False,
    }


_STEP = {"$ref": "#/$defs/Step"}
_NAME = {"type": ["string", "number"]}
_NAMES = {"type": "array", "items": _NAME, "minItems": 1, "uniqueItems": True}
_TIMES = _NAME | {"minimum": 0, "maximum": MOST_TIMES, "pattern": r"^\s*\+?[\d.]"}
CHOICE_SCHEMAS = [
    _mapping(f"One of these stations, by {rule}.", **{rule: _NAMES}) for rule in CHOICES
]
STEP_SCHEMA = {
    "anyOf": [
        _NAME | {"description": "A visit to this station."},
        {"type": "array", "items": _STEP, "description": "In turn."},
        _mapping(
            "Repeated, timed out or retried. A fraction of times rounds up or down at random.",
            do=_STEP,
            times=_TIMES,
            timeout={"anyOf": [_NAME, {"$ref": "#/$defs/TimeoutKeys"}]},
            retry={"$ref": "#/$defs/RetryKeys"},
        ),
        _mapping(
            "At once. The job goes on when all are done, or wait_for of them.",
            parallel=_STEP | {"minItems": 1},
            copies={"type": "integer", "minimum": 1, "maximum": MOST_COPIES},
            wait_for={"type": "integer", "minimum": 1},
            cancel={"type": "boolean"},
        ),
        *CHOICE_SCHEMAS,
        _mapping("Moves and is served as that class, to its exit.", **{"as": _NAME}),
    ]
}
