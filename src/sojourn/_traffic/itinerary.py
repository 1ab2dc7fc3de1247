"""Every way of moving, as one graph that says where a job goes next."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property

import numpy as np

from sojourn._arrays import Flags
from sojourn._graphs import reach
from sojourn._model.features import Feature
from sojourn._model.steps import BY_QUEUES
from sojourn._traffic.flows import Flows
from sojourn._traffic.nodes import NOWHERE, ChainBuilder, Node
from sojourn._words import listed, shown


class Itinerary:
    """The nodes of the chains that have jobs."""

    def __init__(self, flows: Flows, leave_out: Collection[int] = ()) -> None:
        self.flows = flows
        self.nodes: list[Node] = []
        self.gates: dict[int, int] = {}
        """Each chain's first gate."""
        self._made_up: dict[str, None] = {}
        first_entry = 0
        for index, chain in enumerate(flows.model.chains):
            if (chain.arrival_rate or chain.population) and index not in leave_out:
                self.gates[index] = len(self.nodes)
                builder = ChainBuilder(flows, self.nodes, index, first_entry)
                builder.build()
                self._made_up |= dict.fromkeys(builder.made_up)
            first_entry += len(chain.stops)

    def is_open(self, node: Node) -> bool:
        return self.flows.model.chains[node.chain].population is None

    def notes(self) -> tuple[str, ...]:
        """What was assumed of classes that give no order of visits."""
        if not self._made_up:
            return ()
        return (
            f"With no routing given, {listed(map(shown, self._made_up))} took the stations in the order "
            "listed, skipping or repeating at random to match the visits. Percentiles depend on "
            "that, and so do means without product form.",
        )

    def starving(self) -> str | None:
        """Why the order of events, taken to the letter, would leave some job waiting for ever."""
        flows, places = self.flows, defaultdict(set)
        for node in self.nodes:
            if node.time.mean:
                places[node.chain].add(node.station)
        staying = defaultdict(list)
        for chain, (k, *elsewhere) in places.items():
            if not elsewhere and k != NOWHERE:
                staying[k].append(chain)
        for k, chains in staying.items():
            station = flows.model.stations[k]
            most_waiting = flows.most_jobs[k] - station.servers
            # Without preemption a freed server takes the top of the stack before its job is back.
            always_waiting = flows.population[chains].sum() > station.servers
            if (station.discipline == "lcfs" and most_waiting > 0) or (
                station.discipline == "lcfs_np" and most_waiting > 1 and always_waiting
            ):
                return (
                    f"jobs of {shown(flows.model.chains[chains[0]].name)} come straight back to the top of "
                    f"the {station.discipline} station {shown(station.name)}, so those beneath are never "
                    "served; give them a think_time"
                )
        for chain in self._dropped_at_once():
            return (
                f"jobs of {shown(flows.model.chains[chain].name)} can be dropped and come straight back, "
                "again and again in no time; give them a think_time"
            )
        return None

    def _dropped_at_once(self) -> Iterator[int]:
        if Feature.CLOSED_DROP in self.flows.model.features:
            lossy = set(self.lossy())
            for chain, gate in self.gates.items():
                instant = reach([gate], lambda i: () if self.nodes[i].time.mean else self._after(i))
                if not self.is_open(self.nodes[gate]) and not lossy.isdisjoint(instant):
                    yield chain

    def order_notes(self) -> tuple[str, ...]:
        """A caveat for closed classes that go round one ring of single queues and never overtake."""
        flows, stations = self.flows, self.flows.model.stations
        rings = defaultdict(list)
        for index in self.gates:
            chain = flows.model.chains[index]
            ring = frozenset(stop.station for stop in chain.stops)
            if (
                chain.population
                and not chain.think_time
                and all(
                    stations[k].discipline == "fcfs"
                    and stations[k].servers == len(self.followers[k]) == 1
                    for k in ring
                )
            ):
                rings[ring].append(chain)
        return tuple(
            f"Jobs of {listed(shown(chain.name) for chain in chains)} can never overtake each other, so "
            "the answer may depend on their order; they started one class after another."
            for chains in rings.values()
            if len(chains) > 2
            or (len(chains) == 2 and min(chain.population or 0 for chain in chains) > 1)
        )

    @cached_property
    def followers(self) -> dict[int, set[int]]:
        """For each station, those that some job can visit next, across think time too."""
        found = defaultdict(set)
        for index, node in enumerate(self.nodes):
            for target in self._next_visits(index) if node.kind == "visit" else ():
                found[node.station].add(self.nodes[target].station)
        return found

    def next_visits(self, node: Node) -> Iterable[int]:
        """The nodes at stations that a job can be at next, once it has left this node."""
        return self._visits_among(self._inside(node.onward))

    def _next_visits(self, index: int) -> Iterable[int]:
        return self._visits_among(self._after(index))

    def _visits_among(self, nodes: Iterable[int]) -> Iterable[int]:
        """Those that are visits, and the first visits after the others."""
        near = reach(nodes, lambda i: () if self.nodes[i].kind == "visit" else self._after(i))
        return [index for index in near if self.nodes[index].kind == "visit"]

    def _after(self, index: int) -> Iterable[int]:
        """The nodes that a job or its branches reach from one, short of leaving the network."""
        node = self.nodes[index]
        if node.kind == "return":
            return self._inside(to for owner in self._owners[index] for to in owner.onward)
        return node.branches or self._inside(node.onward)

    def _inside(self, targets: Iterable[int]) -> list[int]:
        nodes = self.nodes
        return [to for to in targets if nodes[to].kind != "gate" or not self.is_open(nodes[to])]

    @cached_property
    def _owners(self) -> dict[int, list[Node]]:
        """For each `return`, the nodes that wait for it."""
        owners = defaultdict(list)
        for node in self.nodes:
            owners[node.way_back].append(node)
        return owners

    def lossy(self) -> list[int]:
        """The nodes at which a job can be dropped or give up."""
        flows, nodes = self.flows, self.nodes
        can_fill = flows.most_jobs[flows.station] > flows.sure_room
        sources = [gate for gate in self.gates.values() if self.is_open(nodes[gate])]
        entered = set(self._visits_among(sources))

        def can_lose(index: int, node: Node) -> bool:
            station = flows.model.stations[node.station]
            drops = can_fill[node.entry] and (index in entered or not station.blocks)
            return bool(drops or (flows.is_impatient[node.entry] and self.is_open(node)))

        return [i for i, node in enumerate(nodes) if node.kind == "visit" and can_lose(i, node)]

    def timed(self) -> list[int]:
        """The returns of the attempts that can time out."""
        return [node.way_back for node in self.nodes if node.timeout]

    def cancellable(self) -> set[int]:
        """The nodes from which a branch can be removed."""
        return set(self.within(i for i, node in enumerate(self.nodes) if node.cancels))

    def losing_chains(self) -> set[int]:
        return {self.nodes[index].chain for index in (*self.lossy(), *self.timed())}

    def lost_midway(self) -> set[int]:
        """The chains whose jobs can be lost after they have spent some time."""
        nodes, model, lossy = self.nodes, self.flows.model, set(self.lossy())
        found = {nodes[index].chain for index in (*self.timed(), *self.cancellable())}
        for node in (nodes[index] for index in lossy):
            chain = model.chains[node.chain]
            is_plain = not (chain.callers or chain.forks or model.classes[chain.job_class].retry)
            if model.patience(self.flows.stops[node.entry]) or not is_plain or chain.population:
                found.add(node.chain)
        for index, node in enumerate(nodes if lossy else ()):
            for to in lossy.intersection(self._next_visits(index) if node.kind == "visit" else ()):
                station = model.stations[nodes[to].station]
                if not station.blocks and (
                    nodes[to].station != node.station or station.replicas > 1 or station.balk
                ):
                    found.add(node.chain)
        return found

    def after(self, indices: Iterable[int]) -> set[int]:
        """These nodes, and all that a job or its branches can reach from them."""
        return set(reach(indices, self._after))

    def after_losses(self) -> set[int]:
        """The nodes that a job may be lost at, or before."""
        return self.after([*self.lossy(), *self.timed()])

    def after_choices(self, *rules: str) -> set[int]:
        """The nodes whose visits depend on a choice by one of these rules."""
        nodes = self.nodes
        choosing = [node for node in nodes if node.rule in rules]
        rows = [to for node in choosing if node.kind == "visit" for to in node.onward]
        chosen = [to for node in choosing if node.kind != "visit" for to in node.onward]
        # A step's ways meet again, so what follows it does not depend on the choice.
        return {*self.after(rows), *chosen, *self.within(chosen)}

    def options(self) -> set[int]:
        """The nodes among which `first_free` chooses."""
        return {to for node in self.nodes if node.rule == "first_free" for to in node.onward}

    def partners(self, stations: Iterable[int]) -> list[int]:
        """These, and all that take work off them as jobs choose by the queues, however indirectly."""
        linked = defaultdict[int, set[int]](set)
        for node in self.nodes:
            group = {self.nodes[to].station for to in node.onward if node.rule in BY_QUEUES}
            for k in group:
                linked[k] |= group
        return reach(stations, linked.__getitem__)

    def within(self, owners: Iterable[int]) -> list[int]:
        """The nodes in the calls or branches of these, at any depth."""
        nodes = self.nodes
        starts = (start for owner in owners for start in nodes[owner].branches)
        return reach(starts, lambda i: (*nodes[i].branches, *nodes[i].onward))


def cancellable_entries(flows: Flows) -> Flags:
    """Call it through `flows.once`."""
    itinerary = flows.once(Itinerary)
    return np.isin(
        np.arange(len(flows.chain)), [itinerary.nodes[i].entry for i in itinerary.cancellable()]
    )
