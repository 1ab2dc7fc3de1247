"""A model as tidy YAML or JSON. The YAML is laid out as people write it, and can carry comments."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from sojourn._errors import Place
from sojourn._formats.yaml_reader import LAYOUT_SPACE
from sojourn._model.network import Network
from sojourn._model.schema.spec import FORMAT
from sojourn._words import printable

_WIDTH = 100
_ORDER = ("name", "description", "time_unit", "load", "stations", "classes", "targets")
_PLAIN = re.compile(r"\w[\w./%@+()-]*( [\w./%@+()-]+)*")
# What this or another YAML reader would take for something other than text.
_TYPED = re.compile(r"null|true|false|yes|no|on|off|y|n|0[xob]\w+|[\d_.e+-]+", re.IGNORECASE)


def as_json(network: Network) -> str:
    return json.dumps(_ordered(network), indent=2) + "\n"


def as_yaml(network: Network, comments: Mapping[Place, str] | None = None) -> str:
    """The comment at the empty place heads the file."""
    comments = comments or {}
    heading = [f"# {printable(line)}".rstrip() for line in comments.get((), "").splitlines()]
    inner = {place[:depth] for place in comments for depth in range(len(place))}
    return "\n".join([*heading, *_block(_ordered(network), (), comments, inner)]) + "\n"


def _ordered(network: Network) -> dict[str, Any]:
    return {"format": FORMAT} | {key: network._data[key] for key in _ORDER if key in network._data}


def _block(
    mapping: dict[str, Any], place: Place, comments: Mapping[Place, str], inner: set[Place]
) -> Iterator[str]:
    for key, value in mapping.items():
        here, start = (*place, key), f"{'  ' * len(place)}{flow(key)}:"
        if len(start) > 1000:  # YAML's limit on a key that has no question mark
            yield f"{'  ' * len(place)}? {flow(key)}"
            start = f"{'  ' * len(place)}:"
        remark = f"  # {printable(comments[here])}" if here in comments else ""
        opens = (
            len(here) == 1
            or here in inner
            or (len(here) == 3 and here[::2] == ("classes", "routing"))
            or (place == ("classes",) and "routing" in value)
        )
        line = "" if opens and value and isinstance(value, dict) else f"{start} {flow(value)}"
        if value and isinstance(value, dict) and (not line or len(line) > _WIDTH):
            yield start + remark
            yield from _block(value, here, comments, inner)
        elif len(line) > _WIDTH and _has_parts(value):
            yield start + remark
            yield from _steps(value, "  " * len(here))
        else:
            yield line + remark


def _has_parts(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, list | dict) for item in value)


def _steps(steps: list[Any], indent: str) -> Iterator[str]:
    """One to a line, and likewise within any that is still too long."""
    for step in steps:
        line = f"{indent}- {flow(step)}"
        if len(line) <= _WIDTH or not step or not isinstance(step, list | dict):
            yield line
            continue
        first, *rest = (
            _steps(step, f"{indent}  ")
            if isinstance(step, list)
            else _block(step, ("",) * (len(indent) // 2 + 1), {}, set())
        )
        yield from (f"{indent}- {first.lstrip()}", *rest)


def flow(value: Any) -> str:
    """As YAML on one line."""
    if isinstance(value, dict):
        return f"{{{', '.join(f'{flow(key)}: {flow(item)}' for key, item in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(flow, value))}]"
    if not isinstance(value, str):
        return re.sub(r"^(-?\d)e", r"\1.0e", json.dumps(value))
    if _PLAIN.fullmatch(value) and not _TYPED.fullmatch(value):
        return value
    text = printable(value.replace("\\", "\\\\").replace('"', '\\"'))
    return '"' + LAYOUT_SPACE.sub(lambda space: ascii(space[0])[1:-1], text) + '"'
