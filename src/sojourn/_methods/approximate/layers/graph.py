"""Who waits where: a model as layers of clients and the queues that they use.

A *group* is a station with its replicas, or all the stations of a `shortest_queue` choice; it goes by
the number of its first station. A *pool* is a group whose servers are held during calls. A *client*
is what limits the jobs that make a visit: the nearest pool around it, else all the closed chains
together, else nothing. A *link* is a client at one group, and a *row* is an entry within a link.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats, Ints, sum_by
from sojourn._methods.plan import DeclinedError
from sojourn._model.records import Caller, Stop
from sojourn._model.steps import As, Choice, Parallel, Repeat, Rule, Steps, bodies, walk
from sojourn._traffic.equations import all_visits, called_by, own_visits, steps_of
from sojourn._traffic.flows import Flows
from sojourn._words import listed, shown

OPEN, CLOSED = -1, -2
"""The clients that are not pools."""


class Activity(NamedTuple):
    """A route or a station's calls, as one chain takes it within one client."""

    chain: int
    steps: Steps
    job_class: int
    client: int
    times: float
    """Per job or cycle."""


class LayerGraph:
    def __init__(self, flows: Flows) -> None:
        self.flows, self.model = flows, flows.model
        stations = self.model.stations
        self._entries = {
            key: e for e, key in enumerate(zip(flows.chain.tolist(), flows.stops, strict=True))
        }
        self.active = np.flatnonzero(flows.has_jobs).tolist()
        """The chains that have jobs."""
        self.group_of: Ints = np.arange(len(stations))
        self.rule: list[Rule] = [
            each.balance if each.replicas > 1 else "random" for each in stations
        ]
        self.smoothed: Floats = np.zeros(len(flows.stops))
        """For each entry, its visits by round robin over n stations, times 1 - 1/n."""
        self._read_choices()
        self.queues = sum_by(self.group_of, flows.replicas, len(stations)).clip(min=1)
        """For each group."""
        self.pools = {
            int(self.group_of[stop.station])
            for c in self.active
            for stop in self.model.chains[c].callers
            if isinstance(stop, Stop) and not flows.is_delay[stop.station]
        }
        self._read_rows()
        self.clients = self._outermost_first()
        self.siblings = self._siblings()
        """For each row, the other branches that reach its group at the same instant."""

    def name(self, group: int) -> str:
        return self._names(np.flatnonzero(self.group_of == group))

    def _names(self, stations: Iterable[int]) -> str:
        return listed(shown(self.model.stations[k].name) for k in stations)

    def within(self, caller: Caller, client: int) -> int:
        """The client of the visits that a caller leads to."""
        if isinstance(caller, Stop) and (group := int(self.group_of[caller.station])) in self.pools:
            return group
        return client

    def top_client(self, chain: int) -> int:
        return OPEN if self.flows.arrival_rate[chain] else CLOSED

    def by_link(self, values: Floats) -> Floats:
        """Values for the rows, added up for each link."""
        return sum_by(self.link, values, len(self.group))

    def by_group(self, values: Floats) -> Floats:
        """For each link, the sum over the links of its group."""
        return sum_by(self.group, values, len(self.group_of))[self.group]

    def over_group(self, values: Floats) -> Floats:
        """For each link, values for the rows added up over its whole group."""
        return self.by_group(self.by_link(values))

    def by_entry(self, values: Floats) -> Floats:
        """Values for the rows, added up for each entry."""
        return sum_by(self.entry, values, len(self.flows.stops))

    def _read_rows(self) -> None:
        self.rows: dict[tuple[int, Stop, int], int] = {}
        """By chain, stop and client."""
        self._activities: list[Activity] = []
        links: dict[tuple[int, int], int] = {}
        found: list[tuple[int, int, float]] = []
        for c in self.active:
            chain, top = self.model.chains[c], self.top_client(c)
            counts: dict[Caller, dict[int, float]] = defaultdict(lambda: defaultdict(float))
            for called, count in own_visits(self.model, chain).items():
                counts[called][top] = count
            route = self.model.classes[chain.job_class].route
            self._activities.append(Activity(c, route, chain.job_class, top, 1.0))
            for caller in chain.callers:
                for client, count in counts[caller].items():
                    inner = self.within(caller, client)
                    steps = steps_of(self.model, caller)
                    self._activities.append(Activity(c, steps, caller.job_class, inner, count))
                    for called, times in called_by(self.model, caller):
                        counts[called][inner] += count * times
            for stop in chain.stops:
                for client, count in counts[stop].items():
                    self.rows[c, stop, client] = len(found)
                    link = links.setdefault((client, int(self.group_of[stop.station])), len(links))
                    found.append((self._entries[c, stop], link, count))
        entry, of_row, visits = np.array(found).reshape(-1, 3).T
        self.entry, self.link, self.visits = entry.astype(np.int64), of_row.astype(np.int64), visits
        self.client, self.group = np.array(list(links), dtype=np.int64).reshape(-1, 2).T

    def _outermost_first(self) -> list[int]:
        callers: dict[int, list[int]] = {
            client: [] for client in (*self.pools, *self.client.tolist())
        }
        for client, group in zip(self.client.tolist(), self.group.tolist(), strict=True):
            if group in self.pools:
                callers[group].append(client)
        try:
            order = list(TopologicalSorter(callers).static_order())
        except CycleError as error:
            raise DeclinedError(
                "the approximations do not cover pools whose calls go in a circle, as "
                f"{' -> '.join(map(self.name, error.args[1]))}"
            ) from None
        self.enclosing: dict[int, set[int]] = {}
        """For each client, those that all its jobs are in, itself included."""
        for client in order:
            around = [self.enclosing[caller] for caller in callers[client]]
            self.enclosing[client] = {client} | (set.intersection(*around) if around else set())
        return order

    def _choices(self) -> Iterator[tuple[Rule, list[int], float]]:
        """Each choice among stations: its rule, its entries, and the visits that it sends to each."""
        model = self.model
        for c in self.active:
            chain = model.chains[c]
            counts = all_visits(model, chain)
            runs = [(model.classes[chain.job_class].route, chain.job_class, 1.0)]
            for caller in chain.callers:
                runs.append((steps_of(model, caller), caller.job_class, counts[caller]))
            for steps, job_class, count in runs:
                for step, times in walk(steps, count):
                    if isinstance(step, Choice):
                        entries = [self._entries[c, Stop(k, job_class)] for k in step.stations]
                        yield step.rule, entries, times / len(entries)
            for stop in chain.stops:
                if (row := model.row(stop)).rule != "random":
                    entries = [self._entries[c, target] for target in row.onward]
                    yield row.rule, entries, counts[stop] / len(entries)

    def _read_choices(self) -> None:
        flows, chosen = self.flows, np.zeros(len(self.flows.stops))
        sets: dict[int, frozenset[int]] = {}
        for rule, entries, visits in self._choices():
            members = frozenset(flows.station[entries].tolist())
            if rule == "round_robin":
                np.add.at(self.smoothed, entries, visits * (1 - 1 / len(entries)))
            elif len(members) > 1:
                np.add.at(chosen, entries, visits)
                self.group_of[list(members)], self.rule[min(members)] = min(members), rule
                if any(sets.setdefault(k, members) != members for k in members):
                    raise self._uneven(members, "are in other choices too")
                if len(members) < len(entries) or not self._are_alike(entries):
                    raise self._uneven(members, "differ, or have replicas")
        others = (chosen < flows.visits * (1 - 1e-9)) & np.isin(flows.chain, self.active)
        for k in sets.keys() & set(flows.station[others].tolist()):
            raise self._uneven(sets[k], "are also visited in other ways")

    def _are_alike(self, entries: list[int]) -> bool:
        def traits(entry: int) -> object:
            stop = self.flows.stops[entry]
            station, row = self.model.stations[stop.station], self.model.row(stop)
            queue = station.discipline, station.servers, station.replicas
            return queue, self.flows.services[entry], self.model.calls(stop), row

        first = traits(entries[0])
        single = self.flows.replicas[self.flows.station[entries[0]]] == 1
        return bool(single) and all(traits(entry) == first for entry in entries)

    def _uneven(self, members: frozenset[int], how: str) -> DeclinedError:
        names = self._names(sorted(members))
        return DeclinedError(
            f"the approximations cover shortest_queue only where it splits jobs evenly, and {names} {how}"
        )

    def _siblings(self) -> Floats:
        pairs = np.zeros(len(self.entry))
        for c, steps, job_class, client, count in self._activities:
            for step, times in walk(steps, count):
                if isinstance(step, Parallel):
                    starts = [self._first_visits(branch, job_class) for branch in step.branches]
                    each = [self._per_group(start) for start in starts]
                    together = step.copies * np.sum(each, axis=0)
                    for start, own in zip(starts, each, strict=True):
                        for stop, number in start:
                            others = (together - own)[self.group_of[stop.station]]
                            row = self.rows[c, stop, client]
                            pairs[row] += times * step.copies * number * others
        return np.asarray(pairs / self.visits)

    def _per_group(self, visits: list[tuple[Stop, float]]) -> Floats:
        groups = self.group_of[[stop.station for stop, _ in visits]]
        return sum_by(groups, np.array([number for _, number in visits]), len(self.group_of))

    def _first_visits(self, steps: Steps, job_class: int) -> list[tuple[Stop, float]]:
        """The mean number of visits that start as soon as the steps do."""
        if not steps:
            return []
        if isinstance(step := steps[0], int):
            return [(Stop(step, job_class), 1.0)]
        if isinstance(step, As):
            return self._first_visits(steps_of(self.model, step), step.job_class)
        most = 1 if isinstance(step, Repeat) else math.inf  # later rounds do not start at once
        return [
            (stop, min(times, most) * n)
            for body, times in bodies(step, 1.0)
            for stop, n in self._first_visits(body, job_class)
        ]
