"""Calls that are made once a request, by whichever of several branches comes last.

Left where they were seen, each branch would make them by its own chance, and a request might make
them twice or never. So they move to the visit that the branches share, after the one that made them.
"""

from collections import Counter, defaultdict
from collections.abc import Container

from sojourn._fit.traces.visits import Visit, descendants
from sojourn._words import listed, shown

_NEARLY_ALL = 0.9  # of the requests; the thresholds are Sojourn's own
_FEWEST = 20  # requests

_Key = tuple[str, str]


def move_gathered_calls(roots: list[Visit], limited: Container[str]) -> list[str]:
    """With a note if any moved. None does past a `limited` service, whose servers they keep busy."""
    gathered = _gathered(roots) if len(roots) >= _FEWEST else {}
    moved: set[str] = set()
    for root in roots if gathered else ():
        visits = descendants([root])
        above = {call: visit for visit in visits for call in visit.calls}
        for visit in visits:
            if calls := [call for call in visit.calls if call.awaited and call.key in gathered]:
                rivals = [each for each in visits if each.key in gathered[calls[0].key]]
                chain = _up_to_shared(visit, rivals, above)
                if chain[1:] and all(v.awaited and v.service not in limited for v in chain[:-1]):
                    _move(calls, chain)
                    above |= dict.fromkeys(calls, chain[-1])
                    moved.update(call.service for call in calls)
    note = (
        f"One branch or another calls {listed(map(shown, sorted(moved)), most=4)}, once a request. "
        "In the model that comes after the branches."
    )
    return [note] if moved else []


def _gathered(roots: list[Visit]) -> dict[_Key, set[_Key]]:
    """Such operations, each with those that may call it."""
    visits = Counter(visit.key for visit in descendants(roots))
    once = {key for key, count in visits.items() if _NEARLY_ALL <= count / len(roots) <= 1}
    callers: defaultdict[_Key, Counter[_Key]] = defaultdict(Counter)
    for root in roots:
        seen = set()
        for visit in descendants([root]):
            for key in once.intersection(call.key for call in visit.calls):
                if key in seen:
                    once.remove(key)
                seen.add(key)
                callers[key][visit.key] += 1
    return {
        key: set(by)
        for key, by in callers.items()
        if key in once and all(n < _NEARLY_ALL * visits[caller] for caller, n in by.items())
    }


def _up_to_shared(visit: Visit, rivals: list[Visit], above: dict[Visit, Visit]) -> list[Visit]:
    """The visit and its callers, as far as the first that leads to all the rivals."""
    chain = [visit]
    while chain[-1] in above:
        chain.append(above[chain[-1]])
    heights, top = {each: i for i, each in enumerate(chain)}, 0
    for rival in rivals:
        while rival not in heights:
            rival = above[rival]
        top = max(top, heights[rival])
    return chain[: top + 1]


def _move(calls: list[Visit], chain: list[Visit]) -> None:
    begin, end = calls[0].sent, max(call.answered for call in calls)
    length, shared = end - begin, chain[-1]
    chain[0].calls = [call for call in chain[0].calls if call not in calls]
    for visit in chain[:-1]:
        for later in visit.calls:
            if later.sent >= end:
                later.sent, later.answered = later.sent - length, later.answered - length
        end = visit.answered
        visit.duration, visit.answered = visit.duration - length, visit.answered - length
    shift = chain[-2].answered - begin
    for call in calls:
        call.sent, call.answered = call.sent + shift, call.answered + shift
    shared.calls = sorted([*shared.calls, *calls], key=lambda call: call.sent)
