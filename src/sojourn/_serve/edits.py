"""What the form's controls do to a model's structure. The result need not be a valid model."""

from typing import Any

from sojourn._errors import ModelError
from sojourn._formats.native import read_value
from sojourn._formats.writing import flow
from sojourn._model.edit.parameters import Keys, changed, value_at
from sojourn._model.read.class_reader import WAYS_TO_MOVE
from sojourn._model.read.step_reader import STEP_OPTIONS
from sojourn._serve.patching import SECTIONS, Structure
from sojourn._words import folded, shown


def as_typed(value: Any) -> str:
    """A value as its field shows it. A list needs no brackets there."""
    if value is None or isinstance(value, str):
        return value or ""
    text = flow(value)
    return text[1:-1] if isinstance(value, list) and text[1] not in "[]" else text


def with_typed(data: Structure, keys: Keys, text: str, *, is_list: bool = False) -> Structure:
    """With what was typed in a field. An empty one removes its key."""
    origin, text = ".".join(keys[1:] or keys), text.strip()
    value: Any = text or None
    if keys in (("name",), ("description",)):
        return changed(data, {keys: value})
    if text.startswith("[") or (
        text.startswith("{") and not isinstance(value_at(data, keys), list)
    ):
        value = read_value(text, origin)
    elif text and is_list:
        value = read_value(f"[{text}]", origin)
    elif text.lstrip("-").replace(".", "", 1).isdecimal():
        value = read_value(text, origin)
    return with_value(data, keys, value)


def with_value(data: Structure, keys: Keys, value: Any) -> Structure:
    """A class moves in one way only, so giving one removes the others."""
    if not keys or (keys[0] in SECTIONS and (len(keys) < 3 or keys[1] not in data[keys[0]])):
        raise ModelError(f"the model no longer has {shown('.'.join(keys[:2]))}")
    data = changed(data, {keys: value})
    if keys[0] == "classes" and keys[2] in WAYS_TO_MOVE and value is not None:
        data = changed(data, {(*keys[:2], way): None for way in WAYS_TO_MOVE if way != keys[2]})
    for depth in range(len(keys) - 1, 2, -1):  # a mapping goes with the last of its keys
        inner = value_at(data, keys[:depth])
        if isinstance(inner, dict):
            kept = {key: item for key, item in inner.items() if item is not None}
            data = data if kept and kept == inner else changed(data, {keys[:depth]: kept or None})
    return data


def with_stop(data: Structure, keys: Keys, station: str) -> Structure:
    """With one more step at the end of a route, or of a station's calls."""
    return with_value(data, keys, [*_as_list(value_at(data, keys)), station])


def with_member(data: Structure, section: str, name: str) -> Structure:
    """With a new station or class, whose first values are there to be changed."""
    name, stations, unit = name.strip(), data["stations"], data.get("time_unit", "s")
    if not name:
        raise ModelError("type a name first")
    if folded(name) in map(folded, data[section]):
        raise ModelError(f"there is already one called {shown(name)}; choose another name")
    if section == "classes":
        route = {"route": list(stations)[:1]} if stations else {}
        return data | {section: data[section] | {name: {"arrivals": f"0.5/{unit}", **route}}}
    services = [each["service"] for each in stations.values() if "service" in each]
    station = {"service": services[-1] if services else f"1 {unit}"}
    classes = {  # with a single station, they needed no route
        key: each
        if len(stations) > 1 or each.keys() & WAYS_TO_MOVE
        else each | {"route": list(stations) or [name]}
        for key, each in data["classes"].items()
    }
    return data | {"stations": stations | {name: station}, "classes": classes}


def without_member(data: Structure, section: str, name: str) -> Structure:
    """Without a station or a class, the targets on it, and the steps to it."""
    data = data | {section: {key: each for key, each in data[section].items() if key != name}}
    starts = tuple(folded(f"{start}{name}.") for start in ("", f"{section}."))
    kept = [each for each in targets_of(data) if not folded(str(each)).startswith(starts)]
    data = data if kept == targets_of(data) else changed(data, {("targets",): kept or None})
    if section == "classes":
        return data
    places = [("stations", each, "calls") for each in data["stations"]]
    places += [("classes", each, key) for each, keys in data["classes"].items() for key in keys]
    for keys in places:
        if (old := value_at(data, keys)) and (new := _without(old, name)) != old:
            data = changed(changed(data, {keys: None}), {keys: new})
    return data


def targets_of(data: Structure) -> list[Any]:
    return _as_list(data.get("targets"))


def with_target(data: Structure, position: int | None, text: str) -> Structure:
    """With a target changed, or added if it has no position, or removed if it has no text."""
    targets = targets_of(data)
    position = len(targets) if position is None else position
    targets[position : position + 1] = [text.strip()] if text.strip() else []
    return changed(data, {("targets",): targets or None})


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list) else [] if value is None else [value]


def _without(value: Any, station: str) -> Any:
    """Steps, or a mapping by station, with no mention of one. None if nothing is left."""

    def names_it(text: object) -> bool:
        return isinstance(text, str) and station in (text, text.rpartition("@")[0])

    if isinstance(value, list) and value:
        return [kept for each in value if (kept := _without(each, station)) is not None] or None
    if isinstance(value, dict) and value:
        inner = {key: _without(each, station) for key, each in value.items() if not names_it(key)}
        inner = {key: each for key, each in inner.items() if each is not None}
        return None if inner.keys() <= STEP_OPTIONS else inner
    return None if names_it(value) else value
