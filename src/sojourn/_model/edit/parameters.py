"""Paths that name a model's parameters, such as `db.servers`, and changing what they name."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from sojourn._errors import ModelError
from sojourn._model.schema.nested_keys import (
    AutoscaleKeys,
    BatchKeys,
    FailureKeys,
    GuntherKeys,
    RetryKeys,
    ServiceKeys,
    TimeoutKeys,
    describes_service,
)
from sojourn._model.schema.spec import DISTRIBUTION_KEYS, ClassKeys, ModelKeys, StationKeys
from sojourn._model.values import quantities
from sojourn._model.values.names import Names, splits, station_and_class
from sojourn._words import folded, listed, shown, suggestion

Keys = tuple[str, ...]

LONGEST_PATH = 4000

_SETTINGS = ModelKeys.known() - {"stations", "classes"}
_OF_STATIONS_FIRST = ("capacity", "patience", "wait_target")
"""Where a station and a class have one name, a short path to these has always meant the station's."""
_BY_STATION = ("arrivals", "routing", "visits", "demands", "service", "calls", *_OF_STATIONS_FIRST)
_MAPPINGS: dict[tuple[str, str], frozenset[str]] = {
    ("stations", "batch"): BatchKeys.known(),
    ("stations", "failures"): FailureKeys.known(),
    ("stations", "speed"): GuntherKeys.known(),
    ("stations", "autoscale"): AutoscaleKeys.known(),
    ("classes", "timeout"): TimeoutKeys.known(),
    ("classes", "retry"): RetryKeys.known(),
    ("classes", "arrival_gaps"): ServiceKeys.known(),
}
_WAYS_TO_GIVE_SIZE = {"mean": "rate", "rate": "mean"}
_INSTEAD_OF = {
    "capacity": "waiting_room",
    "waiting_room": "capacity",
    "arrival_gaps": "arrival_scv",
    "arrival_scv": "arrival_gaps",
}


class Parameters:
    """The parameters of one tidy model structure, whose values need not be valid."""

    def __init__(self, data: dict[str, Any]) -> None:
        self.data = data
        self.stations = Names("station", data["stations"])
        self.classes = Names("class", data["classes"])

    def has(self, path: str) -> bool:
        return len(path) <= LONGEST_PATH and any(self._readings(path.strip()))

    def find(self, path: str) -> Keys:
        """The keys from the top of the structure to the parameter that a path names."""
        if not isinstance(path, str) or len(path) > LONGEST_PATH:
            raise ModelError(f"{shown(path)} is not a path; write one such as db.servers")
        found = list(dict.fromkeys(self._readings(path.strip())))
        if not found:
            raise ModelError(f"{shown(path)} names no parameter; {self._mend(path)}")
        if len({keys[0] for keys in found}) > 1 and found[0][2] not in _OF_STATIONS_FIRST:
            choices = listed((".".join(keys) for keys in found), "or")
            raise ModelError(f"{shown(path)} is ambiguous; write {choices}")
        return found[0]

    def _readings(self, path: str) -> Iterator[Keys]:
        if folded(path) in _SETTINGS:
            yield (folded(path),)
        section, _, rest = path.partition(".")
        if folded(section) in ("stations", "classes"):
            full = list(self._in_section(folded(section), rest))
            if full:
                yield from full
                return
        yield from self._in_section("stations", path)
        yield from self._in_section("classes", path)

    def _in_section(self, section: str, path: str) -> Iterator[Keys]:
        names = self.stations if section == "stations" else self.classes
        for name, rest in _leading_names(path, names):
            key, _, below = rest.partition(".")
            key = folded(key)
            known = (StationKeys if section == "stations" else ClassKeys).known()
            if key not in known and key not in self.data[section][name]:  # a typo can be removed
                continue
            if not below:
                yield (section, name, key)
            elif (section, key) in _MAPPINGS:
                inner, _, last = folded(below).partition(".")
                if inner in _MAPPINGS[section, key]:
                    ends = _in_service(inner, last) if last else [()]
                    yield from ((section, name, key, inner, *end) for end in ends)
            elif key == "setup" and self.classes.get(below) is not None:
                yield from (
                    (section, name, key, c)
                    for c, rest in _leading_names(below, self.classes)
                    if not rest
                )
            elif section == "stations" or (
                key == "patience" and folded(below) in ServiceKeys.known()
            ):
                yield from ((section, name, key, *last) for last in _in_service(key, below))
            elif key in _BY_STATION:
                yield from ((section, name, key, *last) for last in self._by_station(key, below))

    def _by_station(self, key: str, path: str) -> Iterator[Keys]:
        for station, rest in _leading_names(path, self.stations):
            if not rest:
                yield (station,)
            elif key != "routing":
                yield from ((station, *last) for last in _in_service(key, rest))
            elif folded(rest) == "exit" or self._is_target(rest):
                yield (station, rest)

    def _is_target(self, text: str) -> bool:
        try:
            station_and_class(text, self.stations, self.classes)
        except ModelError:
            return False
        return True

    def _mend(self, path: str) -> str:
        paths = [f"{name}.{key}" for name in self.stations.exact for key in StationKeys.known()]
        for name, keys in self.data["classes"].items():
            paths += [f"{name}.{key}" for key in ClassKeys.known()]
            paths += [
                f"{name}.{key}.{station}"
                for key in _BY_STATION
                if isinstance(keys.get(key), dict)
                for station in keys[key]
            ]
        mend = suggestion(path.removeprefix("stations.").removeprefix("classes."), sorted(paths))
        example = f"{next(iter(self.stations.exact))}.servers"
        return mend if mend.endswith("?") else f"a path is a name and a key, such as {example}"


def _leading_names(path: str, names: Names) -> Iterator[tuple[str, str]]:
    """Each name that the path starts with, the longest first, and what follows its dot."""
    for head, rest in ((path, ""), *splits(path, ".")):
        if head in names.exact:
            yield head, rest
        elif (position := names.get(head)) is not None:
            yield list(names.exact)[position], rest


def _in_service(key: str, path: str) -> Iterator[Keys]:
    if key in DISTRIBUTION_KEYS and folded(path) in ServiceKeys.known():
        yield (folded(path),)


def changed(data: dict[str, Any], changes: Mapping[Keys, object]) -> dict[str, Any]:
    """The structure with parameters set, or removed by None. What is untouched is shared.

    A capacity takes the place of a waiting_room, arrival_gaps that of arrival_scv, and the reverse.
    """
    for keys, value in changes.items():
        if keys[2:] and keys[2] in _INSTEAD_OF and value is not None:
            data = _set(data, (*keys[:2], _INSTEAD_OF[keys[2]]), None)
    for keys, value in changes.items():
        data = _with_one(data, keys, value)
    return data


def takes_rate(keys: Keys) -> bool:
    """Whether only a rate belongs at these keys."""
    return keys[2:3] == ("arrivals",) or (keys[-1] == "rate" and _is_in_service(keys))


def _with_one(data: dict[str, Any], keys: Keys, value: object) -> dict[str, Any]:
    if keys[0] == "classes":
        if keys[2] == "routing" and keys[3:]:
            data = _set(data, keys[:2], _with_routing(value_at(data, keys[:2])))
        if keys[2:] == ("arrivals",):
            value = _spread(value_at(data, keys), value, data.get("time_unit", "s"))
        elif keys[2:] == ("timeout", "cancel") and not isinstance(value_at(data, keys[:3]), dict):
            data = _set(data, keys[:3], {"after": value_at(data, keys[:3])})
        elif keys[2] == "service" and len(keys) == 5 and value_at(data, keys[:4]) is None:
            data = _set(data, keys[:4], data["stations"][keys[3]].get("service"))
    if (
        keys[3:]
        and keys[2] in (*_OF_STATIONS_FIRST, "setup")
        and keys[3] not in ServiceKeys.known()
    ):
        one = value_at(data, keys[:3])
        if one is not None and (not isinstance(one, dict) or describes_service(one)):
            raise ModelError(
                f"{shown(keys[1])} has one {keys[2]} for all; set {keys[1]}.{keys[2]} itself, to "
                f"one value or as in {{{keys[3]}: VALUE}}"
            )
    if (
        keys[2:3] == ("batch",)
        and keys[3:]
        and not isinstance(size := value_at(data, keys[:3]), dict)
    ):
        data = _set(data, keys[:3], dict.fromkeys(("min", "max") if size else (), size))
    if _is_in_service(keys):
        return _set(data, keys[:-1], _service_with(value_at(data, keys[:-1]), keys[-1], value))
    return _set(data, keys, value)


def _with_routing(keys: dict[str, Any]) -> dict[str, Any]:
    """A class whose route is distinct stations, with that written as the routing that it is."""
    route = keys.get("route")
    if not (isinstance(route, list) and route and all(isinstance(name, str) for name in route)):
        return keys
    if len(set(map(folded, route))) < len(route):
        return keys
    onward = [{name: 1} for name in route[1:]] + [{route[0]: 1} if "population" in keys else {}]
    keys = {key: value for key, value in keys.items() if key != "route"}
    if "arrivals" in keys and not isinstance(keys["arrivals"], dict):
        keys["arrivals"] = {route[0]: keys["arrivals"]}
    return keys | {"routing": dict(zip(route, onward, strict=True))}


def value_at(data: Any, keys: Keys) -> Any:
    """What is written at these keys, or None."""
    for key in keys:
        data = data.get(_spelling(data, key)) if isinstance(data, dict) else None
    return data


def _is_in_service(keys: Keys) -> bool:
    if keys[2:3] in (("patience",), ("setup",)):
        return len(keys) > 3 and keys[-1] in ServiceKeys.known()
    is_nested = keys[0] == "classes" or keys[:3:2] in _MAPPINGS
    return len(keys) == 4 + is_nested and keys[2] != "routing"


def _set(data: object, keys: Keys, value: object) -> dict[str, Any]:
    copy = dict(data) if isinstance(data, dict) else {}
    key = _spelling(copy, keys[0])
    copy[key] = _set(copy.get(key), keys[1:], value) if keys[1:] else value
    if copy[key] is None:
        del copy[key]
    return copy


def _spelling(data: dict[str, Any], key: str) -> str:
    """The key as this mapping already spells it."""
    if key in data:
        return key
    return next((other for other in data if folded(other) == folded(key)), key)


def _service_with(service: object, key: str, value: object) -> dict[str, Any]:
    if not isinstance(service, dict):
        size = "mean"
        with suppress(ValueError):  # reading the changed model names the fault, if it is left
            size = "rate" if quantities.is_rate(service) else size
        service = {size: service}
    replaced = (key, _WAYS_TO_GIVE_SIZE.get(key))
    return {old: item for old, item in service.items() if folded(old) not in replaced} | {
        key: value
    }


def _spread(current: object, total: object, unit: object) -> object:
    """One new rate for a class that enters at named stations, shared as the old rates are."""
    if not isinstance(current, dict) or total is None or isinstance(total, dict):
        return total
    if len(current) == 1:
        return dict.fromkeys(current, total)
    try:
        time_unit = quantities.unit(unit)
        new = quantities.rate(total, time_unit)
        rates = {station: quantities.rate(rate, time_unit) for station, rate in current.items()}
    except ValueError:
        return total  # reading the changed model names the fault
    old = sum(rates.values())
    return {
        station: new * rate / old if old else new / len(rates) for station, rate in rates.items()
    }
