"""The stations and classes that stand for a log's activities, and the routing between them.

A step is an activity, or a fork of several. Activities that share a station are told apart there by
a class each, to which jobs switch.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from sojourn._arrays import Flags, Ints
from sojourn._fit.draft import Draft, rounded, unused
from sojourn._fit.logs.analysis import Analysis
from sojourn._graphs import reach
from sojourn._words import counted, folded

_EXIT = -1


class NamedStop(NamedTuple):
    station: str
    job_class: str


class FreshNames:
    """Hands out names, numbering any that would be taken for an earlier one."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def __call__(self, wanted: str) -> str:
        name = unused(wanted, lambda name: folded(name) in self._taken)
        self._taken.add(folded(name))
        return name


class RoutingPlan:
    """A node is a step done in one of the log's classes: class * steps + step."""

    def __init__(self, log: Analysis, delayed: set[int]) -> None:
        """`delayed` has the activities with a delay before them."""
        v = log.visits
        self._log, self.name_station, self.name_class = log, FreshNames(), FreshNames()
        self.classes = [self.name_class(name) for name in v.classes]
        self.pools = [self.name_station(pool.name) for pool in log.pools]
        pooled = {a: k for k, pool in enumerate(log.pools) for a in pool.activities}
        self.pooled = set(pooled)
        """The activities that need a server."""
        self.stations = [
            self.pools[pooled[a]] if a in pooled else self.name_station(name)
            for a, name in enumerate(v.activities)
        ]
        """For each step. An activity that takes no time has a delay station to itself."""
        self.delays = {
            a: self.name_station(f"before {v.activities[a][:900]}")
            for a in sorted(delayed & pooled.keys())
        }
        self.shared = {a for pool in log.pools if pool.activities[1:] for a in pool.activities}
        """Those that share their station with others."""

        step, self._counts = v.activity.copy(), ~log.in_fork
        for fork in log.forks:
            step[fork.rows], self._counts[fork.rows.min(axis=1)] = len(self.stations), True
            names = (v.activities[a] for a in fork.activities)
            self.stations.append(self.name_station(" | ".join(names)[:900]))
        self.node = v.job_class * len(self.stations) + step
        self._own_classes = self._unswitched()

    def class_at(self, job_class: int, step: int) -> str:
        """The model's class for jobs of this class of the log at this step."""
        if step not in self.shared:
            return self.classes[job_class]
        if (job_class, step) not in self._own_classes:
            v = self._log.visits
            prefix = f"{v.classes[job_class][:400]}: " if len(v.classes) > 1 else ""
            self._own_classes[job_class, step] = self.name_class(prefix + v.activities[step][:500])
        return self._own_classes[job_class, step]

    def stop(self, node: int, *, with_delay: bool = False) -> NamedStop:
        job_class, step = divmod(node, len(self.stations))
        station = self.delays[step] if with_delay and step in self.delays else self.stations[step]
        return NamedStop(station, self.class_at(job_class, step))

    def write_routing(self, draft: Draft, entries: list[int]) -> set[int]:
        """From these nodes on. Gives the nodes that are reached."""
        log, v, moves = self._log, self._log.visits, self._moves()
        reached = set(reach(entries, lambda node: [to for to in moves[node] if to != _EXIT]))
        size = int(self.node.max()) + 1
        came, balked = (np.bincount(self.node, w, size) for w in (None, v.gave_up & ~log.reneged))
        delayed = {to for node in reached for to in moves[node]}
        delayed |= set(entries) if log.sees_first_wait else set()
        for node in sorted(reached):
            before, here = self.stop(node, with_delay=True), self.stop(node)
            if before != here and node in delayed:
                stays = int(came[node] - balked[node])
                write_row(draft, before, {here: stays, None: int(balked[node])})
            onward = {
                None if to == _EXIT else self.stop(to, with_delay=True): count
                for to, count in moves[node].items()
            }
            write_row(draft, here, onward)
            draft.comments["classes", here.job_class, "routing", here.station] = (
                f"from {counted(sum(onward.values()), 'departure')}"
            )
        return reached

    def _moves(self) -> dict[int, dict[int, int]]:
        """How often each node was followed by each other, or by the exit."""
        v, ends = self._log.visits, self._log.ends
        node, job = self.node[self._counts], v.job[self._counts]
        is_last = np.diff(job, append=-1) != 0
        known: Flags = ~is_last
        if not ends.closed:
            left_a_queue = v.gave_up & np.isin(v.activity, list(self.pooled))
            known |= ends.left[job] & ~left_a_queue[self._counts]
        size = int(node.max()) + 2
        onward: Ints = np.where(is_last, _EXIT, np.roll(node, -1))
        pairs, counts = np.unique((node * size + onward + 1)[known], return_counts=True)
        moves: dict[int, dict[int, int]] = defaultdict(dict)
        for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True):
            moves[pair // size][pair % size - 1] = count
        if not ends.closed:
            _open_traps(moves, node[is_last])
        return moves

    def _unswitched(self) -> dict[tuple[int, int], str]:
        """At each shared station, the activity at which most enter keeps the log's own class."""
        nodes, counts = np.unique(self.node[self._log.visits.is_first], return_counts=True)
        steps = [divmod(node, len(self.stations)) for node in nodes[counts.argsort()].tolist()]
        commonest = {(r, self.stations[step]): step for r, step in steps if step in self.shared}
        return {(r, step): self.classes[r] for (r, _), step in commonest.items()}


def _open_traps(moves: dict[int, dict[int, int]], last_nodes: Ints) -> None:
    """Where jobs could never leave, those taken to be cut off there did leave after all."""
    sources = defaultdict(list)
    for node, row in moves.items():
        for to in row:
            sources[to].append(node)
    escaping = set(reach([_EXIT], sources.__getitem__))
    nodes, counts = np.unique(last_nodes, return_counts=True)
    for node, count in zip(nodes.tolist(), counts.tolist(), strict=True):
        if node not in escaping:
            moves[node][_EXIT] = count


def write_row(draft: Draft, origin: NamedStop, counts: dict[NamedStop | None, int]) -> None:
    """A row of the routing. None is the exit."""
    total = sum(counts.values())
    shares: dict[Any, float] = {to: rounded(count / total) for to, count in counts.items() if count}
    if shares:
        likeliest = max(shares, key=shares.__getitem__)
        shares[likeliest] = rounded(1 - sum(p for to, p in shares.items() if to != likeliest), 13)
    draft.classes.setdefault(origin.job_class, {}).setdefault("routing", {})[origin.station] = {
        to.station + (f"@{to.job_class}" if to.job_class != origin.job_class else ""): share
        for to, share in shares.items()
        if to
    }
