"""Grouping visits into the operations that a model tells apart."""

import re
from collections import Counter, defaultdict
from functools import cache
from statistics import fmean
from sys import intern
from typing import NamedTuple

import numpy as np

from sojourn._errors import ModelError
from sojourn._fit.traces.spans import UNNAMED, Span
from sojourn._fit.traces.visits import Visit, descendants
from sojourn._numerics.links import Links
from sojourn._words import folded

MOST_SERVICES = 2000
MOST_OPERATIONS = 50
"""Of one service. The rarest beyond that are taken as one."""
OTHERS = "other operations"

_ALIKE = 1.33  # the ratio of mean times
_LONGEST_NAME = 120
_MOST_HOSTS = 50
_ID = re.compile(r"(?<=/)(?:\d+|(?=[a-z-]*\d)[\da-f-]{16,})(?=/|$)", re.IGNORECASE)
_QUERY = re.compile(r"(?<=[\w/])\?\w+=.*")


class Operation(NamedTuple):
    service: str
    name: str
    depth: int = 0
    """Set only in a recursion, whose levels must differ since a model's calls cannot circle."""


def tidy_names(origin: str, spans: list[Span]) -> None:
    """Names that differ only in case, spaces or Unicode form take their first spelling."""
    services: dict[str, str] = {}
    operations: dict[tuple[str, str], str] = {}

    @cache
    def service(name: str) -> str:
        return services.setdefault(folded(name), name) if (name := _trimmed(name)) else ""

    @cache
    def operation(owner: str, name: str) -> str:
        # Ids in paths would make every request an operation of its own.
        name = _ID.sub("{id}", _QUERY.sub("", _trimmed(name))) or UNNAMED
        return operations.setdefault((owner, folded(name)), name)

    for span in spans:
        span.service, span.peer = service(span.service), service(span.peer)
        span.operation = operation(span.service, span.operation)
    if len(services) > MOST_SERVICES:
        raise ModelError(
            f"{origin}: there are {len(services):,} services, past the limit of {MOST_SERVICES:,}"
        )


def _trimmed(name: str) -> str:
    return " ".join(name.split())[:_LONGEST_NAME].strip()


def limit_operations(visits: list[Visit], notes: list[str]) -> None:
    counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for visit in visits:
        counts[visit.service][visit.operation] += 1
    kept = {
        name: dict(operations.most_common(MOST_OPERATIONS - 1))
        for name, operations in counts.items()
        if len(operations) > MOST_OPERATIONS
    }
    for visit in visits if kept else ():
        if visit.service in kept and visit.operation not in kept[visit.service]:
            visit.operation = OTHERS
    if kept:
        notes.append(
            f"Where a service has over {MOST_OPERATIONS} operations, the rarest are taken as one."
        )


class Operations:
    """Those that one class of requests reaches."""

    def __init__(self, roots: list[Visit]) -> None:
        visits = descendants(roots)
        self._merged = _alike(visits[len(roots) :])
        self._recursive = _in_circles(visits)
        self.visits: defaultdict[Operation, list[Visit]] = defaultdict(list)
        for visit in visits:
            self.visits[self.of(visit)].append(visit)

    def of(self, visit: Visit) -> Operation:
        key = visit.key
        if visit.depth and key in self._merged:
            return self._merged[key]
        return Operation(*key, visit.depth if key in self._recursive else 0)


def _alike(visits: list[Visit]) -> dict[tuple[str, str], Operation]:
    """A service's operations that call nothing and take about as long are one."""
    callers = {visit.key for visit in visits if visit.calls}
    times: defaultdict[tuple[str, str], list[float]] = defaultdict(list)
    for visit in visits:
        if visit.key not in callers:
            times[visit.key].append(visit.duration - visit.wait_inside)
    groups: list[tuple[str, list[str]]] = []
    limit = 0.0
    for service, mean, name in sorted((s, fmean(each), name) for (s, name), each in times.items()):
        if not groups or service != groups[-1][0] or mean > limit:
            groups.append((service, []))
            limit = _ALIKE * mean
        groups[-1][1].append(name)
    return {
        (service, name): Operation(service, f"{min(names)} and {len(names) - 1} more")
        for service, names in groups
        for name in names
        if len(names) > 1
    }


def _in_circles(visits: list[Visit]) -> set[tuple[str, str]]:
    links = {(visit.key, call.key) for visit in visits for call in visit.calls}
    if not links:
        return set()
    index = {key: i for i, key in enumerate({key for link in links for key in link})}
    source, target = np.array([(index[caller], index[callee]) for caller, callee in links]).T
    part = Links(source, target, np.ones(len(links)), np.zeros(len(index))).components
    return {caller for caller, callee in links if part[index[caller]] == part[index[callee]]}


def name_peers(spans: list[Span]) -> None:
    """A host stands for a peer with no name, and tells apart databases of one kind."""
    hosts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for span in spans:
        if span.host:
            hosts[span.peer][span.host] += 1
    named = {peer: dict(counts.most_common(_MOST_HOSTS)) for peer, counts in hosts.items()}
    for span in spans:
        if span.host and (not span.peer or len(named[span.peer]) > 1):
            host = span.host if span.host in named[span.peer] else "other hosts"
            span.peer = intern(f"{span.peer} {host}".strip())
