"""Linking spans to their parents, allowing for those that are repeated, shared, untimed or lost."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from sojourn._errors import ModelError
from sojourn._fit.data import FEW_SHARE
from sojourn._fit.traces.spans import CLIENT, CONSUMER, SERVER, UNNAMED, Span
from sojourn._words import counted, shown

DEEPEST = 1000

_SHORT_ID = 16  # hexadecimal digits
_NOTES = {
    "repeated": "Left out {} that repeated another.",
    "untimed": "Left out {} with no start or duration; any children count as the parent's.",
    "circular": "Left out {} whose parents go round in a circle.",
    "adopted": "The parent of {} is missing. Such spans add load, but no time to their trace's root.",
    "fragments": "Left out {} of traces that have no root.",
    "promoted": "The parent of {} is missing, in traces with no root. Such spans count as roots.",
}


class Tree(NamedTuple):
    root: Span
    children: dict[str, list[Span]]
    """By the id of their parent."""


def trees_of(name: str, spans: list[Span], notes: list[str]) -> Iterator[Tree]:
    """The notes are added once the last has been taken."""
    traces: defaultdict[str, list[Span]] = defaultdict(list)
    for span in spans:
        traces[span.trace].append(span)
    # Zipkin lets a service that knows only 64-bit ids keep the lower half of a longer one.
    for longer in [each for each in traces if len(each) > _SHORT_ID]:
        traces[longer] += traces.pop(longer[-_SHORT_ID:].lstrip("0"), [])
    rootless = sum(all(s.parent or not s.is_timed for s in trace) for trace in traces.values())
    tally: Counter[str] = Counter()
    for trace in traces.values():
        tops, children = _linked(name, _distinct(trace, tally), tally)
        roots, orphans = [s for s in tops if not s.parent], [s for s in tops if s.parent]
        if roots and orphans:
            tally["adopted"] += len(orphans)
            for orphan in orphans:
                orphan.follows = True
            children.setdefault(roots[0].id, []).extend(orphans)
        elif orphans and 0 < rootless <= FEW_SHARE * len(traces):  # cut off by the file's ends
            tally["fragments"] += len(trace)
        elif orphans:
            tally["promoted"] += len(orphans)
            roots = orphans
        yield from (Tree(root, children) for root in roots)
    notes += [
        text.format(counted(tally[key], "span")) for key, text in _NOTES.items() if tally[key]
    ]


def _distinct(trace: list[Span], tally: Counter[str]) -> dict[str, Span]:
    """By id. A server that shares its client's id, as in Zipkin, becomes that client's child."""
    by_id = {span.id: span for span in trace}
    if len(by_id) == len(trace):
        return by_id
    clients = {span.id for span in trace if span.kind == CLIENT}
    by_id = {}
    servers: dict[str | tuple[str, str], Span] = {}  # by their client, and by it and their service
    for span in sorted(trace, key=lambda each: math.isnan(each.start)):
        if span.id in clients and span.kind in (SERVER, CONSUMER):
            # A client that tries again may be answered more than once. A part with no start is not.
            whole = servers.get((span.id, span.service)) if math.isnan(span.start) else None
            span.id, span.parent = (
                whole.id if whole else f"{span.id} {span.service} {span.start}",
                span.id,
            )
            servers[span.parent] = servers[span.parent, span.service] = span
        if (known := by_id.setdefault(span.id, span)) is not span:
            tally["repeated"] += known.is_timed and span.is_timed
            kept, other = (span, known) if span.is_timed and not known.is_timed else (known, span)
            for key in (
                "parent",
                "service",
                "operation",
                "kind",
                "peer",
                "host",
            ):  # it may come in parts
                setattr(kept, key, getattr(kept, key) or getattr(other, key))
            if math.isnan(kept.duration):
                kept.duration = other.duration
            by_id[span.id] = kept
    for span in by_id.values():
        if span.parent in servers and not span.id.startswith(f"{span.parent} "):
            if server := servers.get((span.parent, span.service)):
                span.parent = server.id
            elif span.service != by_id[span.parent].service:
                span.parent = servers[span.parent].id
    return by_id


def _linked(
    name: str, by_id: dict[str, Span], tally: Counter[str]
) -> tuple[list[Span], dict[str, list[Span]]]:
    """The timed spans with no timed ancestor, and the children of each."""
    written: defaultdict[str, list[Span]] = defaultdict(list)
    level: list[tuple[Span, Span | None]] = []
    for span in by_id.values():
        if span.parent == span.id:
            span.parent = ""
        if span.parent and span.parent in by_id:
            written[span.parent].append(span)
        else:
            level.append((span, None))
    tops: list[Span] = []
    children: dict[str, list[Span]] = {}
    unreached = len(by_id)
    for _ in range(DEEPEST):
        unreached -= len(level)
        below: list[tuple[Span, Span | None]] = []
        for span, above in level:
            span.service = span.service or (above.service if above else UNNAMED)
            if span.is_timed:
                (children.setdefault(above.id, []) if above else tops).append(span)
                above = span
            else:
                tally["untimed"] += 1
            if span.id in written:
                below += [(child, above) for child in written[span.id]]
        if not (level := below):
            tally["circular"] += unreached
            return tops, children
    raise ModelError(
        f"{name}: trace {shown(level[0][0].trace)} is past the limit of {DEEPEST:,} spans deep"
    )
