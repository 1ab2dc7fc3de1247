"""The pattern of one operation's calls: which go in turn, which at once, and how often.

Calls that mostly overlap are concurrent. Each connected set of those is a stage, stages go in turn,
and within a stage the calls that are not concurrent share a branch. The method is Sojourn's own.
"""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from statistics import fmean

from sojourn._fit.traces.operations import Operation
from sojourn._fit.traces.visits import Visit
from sojourn._graphs import reach

_CONCURRENT = 0.25
"""The share of the shorter call's time that two must overlap, over all visits."""
_UNAWAITED = 0.2
"""If this share of the calls to an operation outlast their caller, the rest just ended early."""
_MOST_TOLD_APART = 4
_MOST_PAIRS = 200_000
"""Of calls, to be compared for one operation."""
_MOST_SAMPLED = 500


@dataclass(eq=False)
class Slot:
    """A place in the pattern: all the calls to an operation, or the nth of a fixed few."""

    callee: Operation
    counts: Counter[int] = field(default_factory=Counter)
    """Of calls, by the position of the visit that made them."""
    offset: float = 0.0
    """From a visit's start to these calls, summed."""
    lanes: int = 1
    """How many of them run at once."""
    lags: list[float] = field(default_factory=list)
    """In a parallel stage, what each call adds to its branch beyond the callee's own time."""


Branch = list[Slot]
Stage = list[Branch]
_Calls = list[tuple[Slot, Visit]]


def is_parallel(stage: Stage) -> bool:
    return len(stage) > 1 or stage[0][0].lanes > 1


class Pattern:
    def __init__(self, visits: list[Visit], operation_of: Callable[[Visit], Operation]) -> None:
        self.visits = len(visits)
        self.unawaited: list[Slot] = []
        """The calls that nobody waits for."""
        slots, calls = self._slots(visits, operation_of)
        slots.sort(key=lambda slot: slot.offset / slot.counts.total())
        self.stages = list(_stages(slots, _concurrent(calls, len(slots))))
        self._places = {
            slot: (i, j)
            for i, stage in enumerate(self.stages)
            for j, branch in enumerate(stage)
            for slot in branch
        }
        self.own_times = [
            visit.duration - visit.wait_inside - (self._time_in(own) if own else 0)
            for visit, own in zip(visits, calls, strict=True)
        ]

    def _slots(
        self, visits: list[Visit], operation_of: Callable[[Visit], Operation]
    ) -> tuple[list[Slot], list[_Calls]]:
        """The slots that are waited for, and each visit's calls in those."""
        made: defaultdict[Operation, list[tuple[int, Visit]]] = defaultdict(list)
        for position, visit in enumerate(visits):
            for call in visit.calls:
                made[operation_of(call)].append((position, call))
        slots: list[Slot] = []
        calls: list[_Calls] = [[] for _ in visits]
        for callee, each in made.items():
            if sum(not call.awaited for _, call in each) >= _UNAWAITED * len(each):
                for _, call in each:
                    call.awaited = False
            if loose := Counter(position for position, call in each if not call.awaited):
                self.unawaited.append(Slot(callee, loose))
            awaited = [(position, call) for position, call in each if call.awaited]
            sizes = set(Counter(position for position, _ in awaited).values())
            is_fixed = len(sizes) == 1 and max(sizes) <= _MOST_TOLD_APART
            own = [Slot(callee) for _ in range(max(sizes) if is_fixed else bool(sizes))]
            for i, (position, call) in enumerate(awaited):
                slot = own[i % len(own)]
                slot.counts[position] += 1
                slot.offset += call.sent - visits[position].start
                calls[position].append((slot, call))
            slots += own
        for own_calls in calls:
            own_calls.sort(key=lambda pair: pair[1].sent)
        return slots, calls

    def _time_in(self, calls: _Calls) -> float:
        """The time that one visit's steps account for. It also notes their lags.

        A call in turn leaves its transit to the caller, who holds a server all the while.
        """
        total, reached = 0.0, -math.inf
        for index, run in groupby(calls, lambda pair: self._places[pair[0]][0]):
            stage_calls = list(run)
            start = stage_calls[0][1].sent
            if is_parallel(self.stages[index]):
                self._note_lags(stage_calls, start)
                spells = [(start, max(call.answered for _, call in stage_calls))]
            else:
                spells = [(call.sent, call.answered) for _, call in stage_calls]
                total -= sum(call.transit - call.wait_before for _, call in stage_calls)
            for begin, end in spells:
                total += max(0.0, end - max(begin, reached))
                reached = max(reached, end)
        return total

    def _note_lags(self, calls: _Calls, start: float) -> None:
        ends: defaultdict[int, list[float]] = defaultdict(list)
        for slot, call in calls:
            lanes = ends[self._places[slot][1]]
            ready = heapq.heappop(lanes) if len(lanes) == slot.lanes else start
            heapq.heappush(lanes, call.answered)
            slot.lags.append(max(0.0, call.sent - ready) + call.transit - call.wait_before)


def _concurrent(calls: list[_Calls], slots: int) -> dict[Slot, set[Slot]]:
    """Which slots run at once, from an even sample of the visits. It also sets their lanes."""
    calls = [own for own in calls if len(own) > 1]
    pairs = sum(len(own) * min(len(own), slots) for own in calls)
    stride = 1 + max(len(calls) // _MOST_SAMPLED, pairs // _MOST_PAIRS)
    excess: defaultdict[tuple[Slot, Slot], float] = defaultdict(float)
    peaks: defaultdict[Slot, list[int]] = defaultdict(list)
    for own in calls[::stride]:
        spells: defaultdict[Slot, list[Visit]] = defaultdict(list)
        for slot, call in own:
            spells[slot].append(call)
        busy = {slot: _busy(each) for slot, each in spells.items()}
        for slot, each in spells.items():
            peaks[slot].append(_peak(each))
            lengths = [call.answered - call.sent for call in each]
            excess[slot, slot] += (
                sum(lengths) - busy[slot] - _CONCURRENT * (sum(lengths) - max(lengths))
            )
            for other in spells:
                if id(other) < id(slot):
                    shared = busy[slot] + busy[other] - _busy(each + spells[other])
                    excess[slot, other] += shared - _CONCURRENT * min(busy[slot], busy[other])
    found: defaultdict[Slot, set[Slot]] = defaultdict(set)
    for (slot, other), time in excess.items():
        if time > 0 and slot is other:
            slot.lanes = max(2, math.ceil(fmean(peaks[slot]) - 0.1))
        elif time > 0:
            found[slot].add(other)
            found[other].add(slot)
    return found


def _busy(calls: list[Visit]) -> float:
    """The time during which any is under way."""
    total, reached = 0.0, -math.inf
    for sent, answered in sorted((call.sent, call.answered) for call in calls):
        total += max(0.0, answered - max(sent, reached))
        reached = max(reached, answered)
    return total


def _peak(calls: list[Visit]) -> int:
    """The most under way at once."""
    ends: list[float] = []
    for call in calls:
        if ends and ends[0] <= call.sent:
            heapq.heappop(ends)
        heapq.heappush(ends, call.answered)
    return len(ends)


def _stages(slots: list[Slot], concurrent: dict[Slot, set[Slot]]) -> Iterator[Stage]:
    order = {slot: i for i, slot in enumerate(slots)}
    placed: set[Slot] = set()
    for first in slots:
        if first in placed:
            continue
        stage: Stage = []
        for slot in sorted(reach([first], concurrent.__getitem__), key=order.__getitem__):
            placed.add(slot)
            free = (
                branch
                for branch in stage
                if slot.lanes == branch[0].lanes == 1 and concurrent[slot].isdisjoint(branch)
            )
            if branch := next(free, None):
                branch.append(slot)
            else:
                stage.append([slot])
        yield stage
