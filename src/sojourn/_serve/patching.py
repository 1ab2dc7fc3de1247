"""Changing a YAML or JSON text in place, so that its comments and layout stay as they were typed.

A library's round trip would lay out the whole file anew. Here the parser only says where each value is.
"""

import json
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from sojourn._errors import ModelError, Place
from sojourn._formats.native import read_value
from sojourn._formats.writing import flow
from sojourn._formats.yaml_reader import LAYOUT_SPACE
from sojourn._model.schema.structure import can_be_tidied, tidy
from sojourn._words import folded

SECTIONS = ("stations", "classes")
Structure = dict[str, Any]

_MOST_TRIES = 3  # at one place, which may first need a section to go in
_BEYOND_US = "this change does not fit the way that the text is written; make it in the text"


def structure(text: str) -> Structure | None:
    """Tidy, though its values need not be valid. None if it lacks even the shape of a model."""
    try:
        data = read_value(text.replace("\t", " ") if _is_json(text) else text, "") or {}
    except ModelError:
        return None
    if not isinstance(data, dict):
        return None
    data = {folded(key): value for key, value in data.items()}
    data |= {section: data.get(section) or {} for section in SECTIONS}
    has_shape = can_be_tidied(data | {section: data[section] or {"": {}} for section in SECTIONS})
    return tidy(data) if has_shape else None


def patched(text: str, wanted: Structure) -> str:
    """The text with the least changes that make it say what is wanted.

    Each change is read back. One to an anchor's value also changes its aliases, and those are then
    written out with their old values.
    """
    write = _as_json if _is_json(text) else flow
    wanted, tries = read_value(flow(wanted), ""), Counter[Place]()
    while (now := structure(text)) is not None:
        if not (change := next(differences(now, wanted), None)):
            return text
        tries[change[0]] += 1
        if tries[change[0]] > _MOST_TRIES:
            break
        text = _Patch(text, write).applied(*change, now)
    raise ModelError(_BEYOND_US)


def differences(old: Any, new: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Each place that differs, with its new value or None. A list's items shift when one goes."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in new | old:
            yield from differences(old.get(key), new.get(key), (*place, key))
    elif isinstance(old, list) and isinstance(new, list) and old != new:
        pairs = enumerate(zip(old, new, strict=False))
        i = next((i for i, (a, b) in pairs if a != b), min(len(old), len(new)))
        if len(old) == len(new) + 1 and old[i + 1 :] == new[i:]:
            yield (*place, i), None
        elif new[:-1] == old:
            yield (*place, i), new[i]
        elif len(old) == len(new) and old[i + 1 :] == new[i + 1 :]:
            yield from differences(old[i], new[i], (*place, i))
        else:
            yield place, new
    elif old != new:
        yield place, new


def _is_json(text: str) -> bool:
    return bool(re.match(r'\s*\{\s*"', text))


def _as_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


@dataclass
class _Node:
    start: int
    end: int
    is_block: bool = False
    members: dict[str | int, tuple[int, "_Node"]] | None = None
    """Of a mapping or a list: where each member starts, with its key, and its value."""

    def find(self, key: str | int, *, is_name: bool) -> str | int | None:
        members = self.members or {}
        loose = (each for each in members if not is_name and folded(str(each)) == folded(str(key)))
        return key if key in members else next(loose, None)


class _Patch:
    def __init__(self, text: str, write: Callable[[Any], str]) -> None:
        self._text, self._write = text, write
        plain = LAYOUT_SPACE.sub(" ", text).replace("\t", " ")
        try:
            found = list(YAML(typ="safe", pure=False).parse(plain))
        except YAMLError:
            found = list(YAML(typ="safe", pure=True).parse(plain))
        self._events = iter(found[2:])  # after the starts of the stream and the document
        self._root = self._node(next(self._events)) if found[2:] else None

    def _node(self, event: Any) -> _Node:
        node = _Node(event.start_mark.index, event.end_mark.index)
        if getattr(event, "anchor", None) and not isinstance(event, events.AliasEvent):
            node.start = min(node.start + len(event.anchor) + 2, node.end)  # the anchor stays
        if not isinstance(event, events.CollectionStartEvent):
            node.end = node.start + len(self._text[node.start : node.end].rstrip())
            return node
        node.members, node.is_block = {}, not event.flow_style
        while not isinstance(inner := next(self._events), events.CollectionEndEvent):
            is_keyed = isinstance(event, events.MappingStartEvent)
            value = self._node(next(self._events) if is_keyed else inner)
            key = getattr(inner, "value", "") if is_keyed else len(node.members)
            node.members[key], node.end = (inner.start_mark.index, value), value.end
        if not node.is_block:
            node.end = inner.end_mark.index
        return node

    def applied(self, place: Place, value: Any, now: Any) -> str:
        """With the value at a place set, or removed by None. `now` is what the text says."""
        node = self._root
        if node is None or node.members is None:
            return f"{self._text.rstrip()}\n{flow(place[0])}:\n".lstrip()
        for depth, step in enumerate(place):
            rest, is_name = place[depth + 1 :], depth == 1
            key = node.find(step, is_name=is_name)
            inner = (dict(enumerate(now)) if isinstance(now, list) else now or {}).get(step)
            if key is None or node.members is None:  # new, or merged in by <<
                return self._added(node, step, _with(inner, rest, value))
            if not rest and value is None:
                return self._removed(node, key)
            start, child = node.members[key]
            if not rest or child.members is None:
                return self._replaced(start, child, _with(inner, rest, value), node, depth)
            node, now = child, inner
        raise ModelError(_BEYOND_US)

    def _replaced(self, start: int, node: _Node, value: Any, parent: _Node, depth: int) -> str:
        text, written = self._text, self._write(value)
        if node.start < node.end and not node.is_block:
            return text[: node.start] + written + text[node.end :]
        if node.is_block:  # its lines go, but not a comment beside its key
            head = text[: node.start].rstrip()
            if not (sign := re.compile(r":(?=\s)").search(head + " ", start)):
                return text[: node.start] + written + text[node.end :]
            return f"{head[: sign.end()]} {written}{head[sign.end() :]}{text[node.end :]}"
        if depth == 0 and parent.is_block and isinstance(value, dict):  # a section's first member
            end, indent = self._line_end(node.end), self._indent(start) + "  "
            lines = "".join(f"\n{indent}{flow(key)}: {flow(item)}" for key, item in value.items())
            return text[:end] + lines + text[end:]
        return f"{text[: node.start].rstrip(' ')} {written}{text[node.end :]}"

    def _added(self, node: _Node, key: str | int, value: Any) -> str:
        text, is_item = self._text, isinstance(key, int)
        member = ("" if is_item else f"{self._write(key)}: ") + self._write(value)
        if not node.members:
            return text[: node.end - 1] + member + text[node.end - 1 :]
        start, last = list(node.members.values())[-1]
        if node.is_block:
            end, indent = self._line_end(last.end), self._indent(start, is_item=is_item)
            if node is self._root and key in SECTIONS:
                member = f"{key}:"
            return f"{text[:end]}\n{indent}{'- ' * is_item}{member}{text[end:]}"
        gap = " " if self._before(start).strip() else f"\n{self._before(start)}"
        return f"{text[: last.end]},{gap}{member}{text[last.end :]}"

    def _removed(self, node: _Node, key: str | int) -> str:
        assert node.members
        text, members = self._text, list(node.members.values())
        position = list(node.members).index(key)
        start, value = members[position]
        if node.is_block and not self._before(start).strip(" -" if isinstance(key, int) else " "):
            return text[: start - len(self._before(start))] + text[self._line_end(value.end) + 1 :]
        if members[position + 1 :]:
            after = re.compile(r"\s*,? *" if not node.is_block else r"\s*").match(text, value.end)
            return text[:start] + text[after.end() if after else value.end :]
        if position and "#" not in text[members[position - 1][1].end : start]:
            start = members[position - 1][1].end
        return text[:start] + re.sub(r"^ *,", "", text[value.end :])

    def _before(self, index: int) -> str:
        return self._text[self._text.rfind("\n", 0, index) + 1 : index]

    def _indent(self, index: int, *, is_item: bool = False) -> str:
        before = self._before(index)
        return " " * (before.rfind("-") if is_item else len(before))

    def _line_end(self, index: int) -> int:
        return (self._text + "\n").index("\n", index)


def _with(data: Any, place: Place, value: Any) -> Any:
    if not place:
        return value
    key = place[0]
    if isinstance(key, int):
        item = _with(data[key] if key < len(data) else None, place[1:], value)
        return [*data[:key], *([] if item is None else [item]), *data[key + 1 :]]
    copy = dict(data or {})
    copy[key] = _with(copy.get(key), place[1:], value)
    return {name: item for name, item in copy.items() if item is not None}
