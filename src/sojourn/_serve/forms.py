"""The form for a model. Its fields come from the schema, so a new key needs nothing here."""

import json
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

from sojourn._errors import Place
from sojourn._model.edit.parameters import Keys, Parameters, changed, value_at
from sojourn._model.read.class_reader import WAYS_TO_MOVE
from sojourn._model.read.step_reader import rule_of
from sojourn._model.schema.spec import schema
from sojourn._page.html import escape
from sojourn._report import markup
from sojourn._serve.document import Problem
from sojourn._serve.edits import as_typed, targets_of
from sojourn._serve.patching import SECTIONS, Structure
from sojourn._serve.tags import button, order, tag

Schema = dict[str, Any]

_MOST_MEMBERS = 100
_SMALL_GRID, _LARGEST_GRID = 6, 60  # stations
_ELSEWHERE = (*SECTIONS, "targets", "load", "format")
_STEPS = {"$ref": "#/$defs/Step"}
_FIGURES = (
    *("response_time", "p95", "p99", "throughput", "utilization", "waiting_time"),
    *("service_level", "abandon_probability", "failure_probability"),
)
"""Those offered for a new target. Any other can be typed in it afterwards."""

_schema = cache(schema)


def _kinds(node: Schema) -> Iterator[Schema]:
    """The kinds of value that it allows."""
    if node.get("$ref") == _STEPS["$ref"]:
        yield _STEPS
    elif "$ref" in node:
        yield from _kinds(_schema()["$defs"][node["$ref"].rpartition("/")[2]])
    elif "anyOf" in node:
        yield from (kind for each in node["anyOf"] for kind in _kinds(each))
    elif node.get("type") != "null":
        yield node


def _options(values: Iterable[str], chosen: str = "", blank: str | None = None) -> str:
    first = "" if blank is None else tag("option", escape(blank), value="")
    return first + "".join(
        tag("option", escape(each), value=each, selected=each == chosen) for each in values
    )


class Opened(NamedTuple):
    """The station or class whose keys are all shown."""

    keys: Keys = ()
    then: Structure | None = None
    """The model when it was opened. Fields are laid out by that, so that none moves while in use."""


class Form:
    """It shows the keys that are written, and all those of the one station or class that is opened."""

    def __init__(self, data: Structure, opened: Opened, problem: Problem | None) -> None:
        self._data, self._parameters = data, Parameters(data)
        self._opened, self._then = opened
        self._fault: Place = problem.place if problem else ()
        self._stations = list(data["stations"])[:_MOST_MEMBERS]

    def html(self) -> str:
        properties = _schema()["properties"]
        settings = (
            self._field((key,), node) for key, node in properties.items() if key not in _ELSEWHERE
        )
        return "".join(
            tag("section", tag("h2", title), content, id=f"form-{title.lower()}")
            for title, content in (
                ("Targets", self._targets()),
                ("Classes", self._members("classes", "class")),
                ("Stations", self._members("stations", "station")),
                ("Model", tag("div", *settings, class_="fields")),
            )
        )

    def _targets(self) -> str:
        rows = [
            tag(
                "div",
                tag(
                    "input",
                    value=as_typed(text),
                    aria_label=f"Target {i + 1}",
                    data_sends=order("target", position=i),
                ),
                self._remover(f"target {i + 1}", order("target", position=i, text="")),
                class_="row",
            )
            for i, text in enumerate(targets_of(self._data)[:_MOST_MEMBERS])
        ]
        subjects = [*list(self._data["classes"])[:_MOST_MEMBERS], *self._stations, "system"]
        adder = tag(
            "form",
            tag("select", _options(subjects), name="subject", aria_label="Whose figure"),
            tag("select", _options(_FIGURES), name="figure", aria_label="Which figure"),
            tag("select", _options(("<=", ">=")), name="sign", aria_label="At most or at least"),
            tag("input", name="limit", aria_label="Limit", placeholder="300 ms", required=True),
            tag("button", "Add target"),
            data_sends=order("add_target"),
            class_="new-target",
        )
        return "".join(rows) + tag("details", tag("summary", "New target"), adder, id="new-target")

    def _members(self, section: str, noun: str) -> str:
        names = list(self._data[section])
        shown = [
            n for i, n in enumerate(names) if i < _MOST_MEMBERS or (section, n) == self._opened
        ]
        more = markup.caption(f"{len(names) - len(shown):,} more are in the text.")
        adder = tag(
            "form",
            tag("input", name="name", aria_label=f"New {noun}", placeholder="Name", required=True),
            tag("button", f"Add {noun}"),
            data_sends=order("add", section=section),
            class_="row",
            id=f"new-{noun}",
        )
        cards = "".join(self._card((section, name), noun) for name in shown)
        return cards + more * (len(shown) < len(names)) + adder

    def _card(self, keys: Keys, noun: str) -> str:
        (kind,) = _kinds(_schema()["properties"][keys[0]]["additionalProperties"])
        written, is_open = self._shape(keys) or {}, keys == self._opened
        known = kind["properties"]
        nodes = {key: known.get(key, {}) for key in (*known, *value_at(self._data, keys))}
        has_servers = "servers" in known and "speed" not in written
        has_servers &= written.get("discipline") != "delay"
        first = [key for key in nodes if key in written or (key == "servers" and has_servers)]
        fields = [self._field((*keys, key), nodes[key]) for key in first]
        if is_open:
            fields.append(tag("hr", id=f"{json.dumps(keys)}-"))
            fields += (self._field((*keys, key), nodes[key]) for key in nodes if key not in first)
            fields.append(tag("span", "In more detail", class_="broad caption"))
            fields += (self._details((*keys, key), node) for key, node in nodes.items())
        toggle = button(
            "Fewer keys" if is_open else "All keys",
            order("show", keys=() if is_open else keys),
            aria_expanded=str(is_open).lower(),
            class_="quiet",
        )
        remover = self._remover(f"{noun} {keys[1]}", order("remove", section=keys[0], name=keys[1]))
        return tag(
            "div",
            tag("header", tag("h3", escape(keys[1], is_name=True)), toggle, remover),
            tag("div", *fields, class_="fields"),
            id=json.dumps(keys),
            role="group",
            aria_label=keys[1],
            class_="member" + " opened" * is_open,
        )

    def _remover(self, what: str, sends: str) -> str:
        words = f"Remove {what}"
        sign = "\N{MULTIPLICATION SIGN}"
        return button(sign, sends, aria_label=words, title=words, class_="quiet remove")

    def _shape(self, keys: Keys) -> Any:
        return value_at(self._then if keys[:2] == self._opened else self._data, keys)

    def _field(self, keys: Keys, node: Schema) -> str:
        """A value is one control. A mapping is a field for each key that it has."""
        if keys[2:] == ("routing",) and len(self._stations) <= _LARGEST_GRID:
            return self._grid(keys)
        kinds = list(_kinds(node))
        inner = self._inner(keys, kinds)
        if inner and (written := self._spread(keys)):
            return "".join(self._field((*keys, key), inner.get(key, {})) for key in written)
        if inner and self._shape(keys) is None and all(k.get("type") == "object" for k in kinds):
            return ""  # its details have it all
        return self._control(keys, node, kinds)

    def _spread(self, keys: Keys) -> list[str]:
        """The keys of a mapping that are fields of their own."""
        shape = self._shape(keys)
        if not isinstance(shape, dict) or not isinstance(value_at(self._data, keys) or {}, dict):
            return []
        return [] if keys[2:] == ("arrivals",) and len(shape) == 1 else list(shape)

    def _details(self, keys: Keys, node: Schema) -> str:
        """The other keys that a mapping may have."""
        if keys[2:] == ("routing",) and len(self._stations) <= _LARGEST_GRID:
            return ""
        inner, spread = self._inner(keys, list(_kinds(node))), self._spread(keys)
        fields = "".join(
            self._field((*keys, key), inner[key]) for key in inner if key not in spread
        )
        title = tag("summary", escape(self._label(keys)))
        content = tag("div", fields, class_="fields")
        return fields and tag("details", title, content, id=f"{json.dumps(keys)}+")

    def _inner(self, keys: Keys, kinds: list[Schema]) -> dict[str, Schema]:
        """The keys below these that a path can name. Deeper ones count only once they are written."""
        if len(keys) < 3 or (len(keys) > 3 and not isinstance(self._shape(keys), dict)):
            return {}
        for kind in (each for each in kinds if each.get("type") == "object"):
            below = kind.get("properties") or dict.fromkeys(
                self._stations, kind.get("additionalProperties") or {}
            )
            if below and self._parameters.has(".".join((*keys, next(iter(below))))):
                return dict(below)
        return {}

    def _typed(self, keys: Keys) -> str:
        """A class that enters at one station has one rate, and setting it keeps that station."""
        value = value_at(self._data, keys)
        if keys[2:] == ("arrivals",) and isinstance(value, dict) and len(value) == 1:
            (value,) = value.values()
        return as_typed(value)

    def _label(self, keys: Keys) -> str:
        return " · ".join(keys[2:] or keys).replace("_", " ")

    def _control(self, keys: Keys, node: Schema, kinds: list[Schema]) -> str:
        first, typed = (*kinds, {})[0], self._typed(keys)
        default = "" if node.get("default") is None else str(node["default"]).lower()
        choices = ["true", "false"] if first.get("type") == "boolean" else first.get("enum")
        is_list = first is _STEPS or any(kind.get("type") == "array" for kind in kinds)
        if choices:
            options = _options(dict.fromkeys([*choices, *filter(None, [typed])]), typed, default)
            control = tag("select", options, **self._wiring(keys))
        elif first.get("type") == "integer" and len(kinds) == 1:
            control = self._stepper(keys, first, "1" if keys[-1] == "servers" else default)
        else:
            control = self._input(keys, typed, default, is_list=is_list)
        if first is _STEPS:
            control += tag(
                "select",
                _options(self._stations, blank="Add a stop"),
                aria_label=f"Add a stop to the {keys[2]} of {keys[1]}",
                data_sends=order("add_stop", keys=keys),
                class_="adds",
            )
        return tag(
            "div",
            tag("span", escape(self._label(keys)), aria_hidden="true"),
            tag("div", control, class_="row"),
            title=node.get("description") or first.get("description"),
            class_="field" + " broad" * (first is _STEPS or keys == ("description",)),
            id=json.dumps(keys),
        )

    def _wiring(self, keys: Keys, *, is_list: bool = False) -> dict[str, object]:
        is_at_fault = len(self._fault) > 2 and keys[: len(self._fault)] == self._fault[: len(keys)]
        return {
            "aria_label": ".".join(keys[1:] or keys),
            "aria_invalid": "true" if is_at_fault else None,
            "data_sends": order("set", keys=keys, is_list=is_list),
        }

    def _input(
        self, keys: Keys, typed: str, default: str = "", *, is_list: bool = False, **more: object
    ) -> str:
        return tag(
            "input",
            type="text",
            value=typed,
            placeholder=default or None,
            **self._wiring(keys, is_list=is_list),
            **more,
        )

    def _stepper(self, keys: Keys, kind: Schema, default: str) -> str:
        what = f"{keys[-1].replace('_', ' ')} at {keys[1]}"
        less, more = (
            tag(
                "button",
                sign,
                type="button",
                data_step=by,
                aria_label=f"{word} {what}",
                tabindex=-1,
            )
            for sign, by, word in (("\N{MINUS SIGN}", -1, "Fewer"), ("+", 1, "More"))
        )
        field = self._input(
            keys, self._typed(keys), default, inputmode="numeric", data_least=kind.get("minimum")
        )
        return tag("div", less, field, more, class_="stepper")

    def _grid(self, keys: Keys) -> str:
        """From each station, down, to each station, across."""
        # An edit of one cell rewrites a plain route as routing, and so the grid shows it as that.
        as_routing = value_at(changed(self._data, {(*keys, ""): None}), keys[:2])
        if not (written := as_routing["routing"]) and as_routing.keys() & set(WAYS_TO_MOVE) - {
            "routing"
        }:
            return ""
        if len(self._stations) > _SMALL_GRID and keys[:2] != self._opened:
            return button("Show the routing grid", order("show", keys=keys[:2]), class_="broad")
        rows = written if isinstance(written, dict) else {}
        named = (
            k for row in rows.values() if isinstance(row, dict) and not rule_of(row) for k in row
        )
        targets = list(dict.fromkeys([*self._stations, *named]))
        lines = [tag("tr", tag("td"), *(tag("th", escape(each), scope="col") for each in targets))]
        for station in self._stations:
            row = value_at(rows, (station,))
            if row and (not isinstance(row, dict) or rule_of(row)):
                cells = [
                    tag("td", self._input((*keys, station), as_typed(row)), colspan=len(targets))
                ]
            else:
                cells = [
                    tag("td", self._input((*keys, station, each), as_typed(value_at(row, (each,)))))
                    for each in targets
                ]
            lines.append(tag("tr", tag("th", escape(station), scope="row"), *cells))
        grid = tag("div", tag("table", *lines), class_="grid")
        words = tag("span", "routing: the chance of going from each row to each column")
        return tag("div", words, grid, class_="field broad", id=json.dumps(keys))
