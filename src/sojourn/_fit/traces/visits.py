"""From a tree of spans to visits: a request's stays at services, and which of them it waited for.

The spans within one service fold into the visit that entered it. Clocks differ between hosts, so a
call is placed by its client span where it has one, and only its length is taken from the callee.
The thresholds are Sojourn's own.
"""

from operator import attrgetter

from msgspec import Struct

from sojourn._fit.traces.spans import CLIENT, CONSUMER, PRODUCER, SERVER, Span
from sojourn._fit.traces.trees import Tree

_OVERHANG = 0.2
"""The share of a call that may come after its caller's end, and it still counts as waited for."""
_MILLISECOND = 1000.0


class Visit(Struct, eq=False, gc=False):
    """Times are in microseconds."""

    service: str
    operation: str
    start: float
    """On its own clock."""
    duration: float
    calls: list["Visit"]
    """In the order of `sent`."""
    depth: int = 0
    awaited: bool = True
    sent: float = 0.0
    """On its caller's clock, as `answered` is."""
    answered: float = 0.0
    wait_inside: float = 0.0
    """For a server, within `duration`."""
    wait_before: float = 0.0
    """For a server, within `transit`."""
    share: float = 1.0
    """Of a root, as its span declares."""

    @property
    def key(self) -> tuple[str, str]:
        return self.service, self.operation

    @property
    def until_first_call(self) -> float:
        """Or until its end, if it makes none."""
        return self.calls[0].sent - self.start if self.calls else self.duration

    @property
    def transit(self) -> float:
        """The time that its caller saw and it did not."""
        return self.answered - self.sent - self.duration


def visits_of(tree: Tree) -> list[Visit]:
    """The root first, and every caller before its callees."""
    found = [(tree.root, _visit(tree.root, 0))]
    found[0][1].share = tree.root.share
    for entry, visit in found:
        inside = [entry]
        for span in inside:
            children = tree.children.get(span.id, ())
            # A database, say, with no spans of its own.
            if not children and span.peer and span.kind == CLIENT and span is not entry:
                call = _visit(span, visit.depth + 1)
                call.service, call.awaited = span.peer, not _outlasts(span, entry)
                visit.calls.append(call)
                found.append((Span("", " ", "", span.peer, "", "", 0, 0), call))
            for child in children:
                is_remote = child.service != span.service or (
                    child.kind in (SERVER, CONSUMER) and span.kind in (CLIENT, PRODUCER)
                )
                if not (is_remote or child.follows or _is_left_running(child, entry)):
                    inside.append(child)
                    continue
                call = _visit(child, visit.depth + 1)
                is_message = child.kind == CONSUMER or span.kind == PRODUCER
                if not is_remote or child.follows or is_message:
                    call.awaited = False
                elif len(children) == 1 and span is not entry and span.kind != SERVER:
                    call.sent, call.answered = span.start, span.end
                    call.awaited = not _outlasts(span, entry) and _could_answer(child, span)
                elif span.kind == CLIENT or child.kind == SERVER:
                    call.awaited = _could_answer(child, span if span.kind == CLIENT else entry)
                else:
                    call.awaited = not _outlasts(child, entry) and _could_answer(child, entry)
                if not call.awaited:
                    call.sent, call.answered = child.start, child.end
                visit.calls.append(call)
                found.append((child, call))
        for call in visit.calls:
            if call.awaited:
                _move_within(call, entry)
        visit.calls.sort(key=attrgetter("sent"))
    return [visit for _, visit in found]


def _visit(span: Span, depth: int) -> Visit:
    visit = Visit(span.service, span.operation, span.start, span.duration, [], depth)
    visit.sent, visit.answered = span.start, span.end
    return visit


def _is_left_running(span: Span, entry: Span) -> bool:
    """Whether work within a service goes on well after the request. A client's is its callee's."""
    return span.kind != CLIENT and _outlasts(span, entry)


def _outlasts(span: Span, entry: Span) -> bool:
    if (overhang := span.end - entry.end) <= _OVERHANG * span.duration:
        return False
    # Some libraries cut a start to the millisecond, which moves the end too.
    is_coarse = any((each.start + 1) % _MILLISECOND < 2 for each in (span, entry))
    return overhang > _MILLISECOND * is_coarse


def _could_answer(callee: Span, caller: Span) -> bool:
    return callee.duration * (1 - _OVERHANG) <= caller.duration


def _move_within(call: Visit, entry: Span) -> None:
    """By as little as takes the skew out."""
    length = min(call.answered - call.sent, entry.duration)
    call.sent = min(max(call.sent, entry.start), entry.end - length)
    call.answered = call.sent + length


def descendants(roots: list[Visit]) -> list[Visit]:
    """The roots among them, and every caller before its callees."""
    visits = list(roots)
    for visit in visits:
        visits += visit.calls
    return visits


def critical_path(root: Visit) -> list[tuple[Visit, float]]:
    """The visits that set the root's time, each with the part of it that no callee accounts for."""
    path, found = [root], []
    for visit in path:
        until, own = float("inf"), visit.duration
        for call in sorted(visit.calls, key=attrgetter("answered"), reverse=True):
            if call.awaited and call.answered - _OVERHANG * call.duration <= until:
                path.append(call)
                until, own = call.sent, own - call.duration - call.wait_before
        found.append((visit, own + visit.wait_before))
    return found
