"""The keys of stations: queues, delays, forks, and the gates of regions."""

from collections.abc import Mapping
from dataclasses import replace

from sojourn._formats.jmt.jsim import impatience
from sojourn._formats.jmt.jsim.distributions import Keys, kind_of, mean_of, times, written
from sojourn._formats.jmt.jsim.file import SimFile
from sojourn._formats.jmt.jsim.nodes import SimNode, text_of
from sojourn._formats.jmt.jsim.regions import CLOSED_DROP, Gate, Region
from sojourn._formats.jmt.jsim.remarks import Remarks, UnsupportedError
from sojourn._formats.jmt.jsim.traffic import SimTraffic, unused
from sojourn._model.schema.nested_keys import MOST_SERVERS
from sojourn._words import listed, shown

_DISCIPLINES = {
    "TailStrategy": "fcfs",
    "FCFSPRStrategy": "fcfs",
    "HeadStrategy": "lcfs_np",
    "LCFSPRStrategy": "lcfs",
    "RandStrategy": "random",
    "SJFStrategy": "sjf",
    "SRPTStrategy": "srpt",
    "TailStrategyPriority": "priority",
    "FCFSPRStrategyPriority": "preemptive",
}
_BY_MEAN = {"SEPTStrategy": -1, "LEPTStrategy": 1}
"""These are priorities, in the order of the mean services times this sign."""


class Stations:
    """From the traffic as it is before any region has a gate."""

    def __init__(self, file: SimFile, remarks: Remarks, traffic: SimTraffic) -> None:
        self._file, self._remarks, self._traffic = file, remarks, traffic
        self.keys: dict[str, Keys] = {}
        self.services: dict[tuple[str, str], Keys] = {}
        self.own: dict[tuple[str, str], Keys] = {}
        """Both by station and class. These are the class's other keys there."""
        self.gates: list[Gate] = []
        self.by_mean: set[str] = set()
        """The stations whose order depends on the mean services."""
        self._orders: dict[str, Mapping[str, float]] = {}
        self._overflowing: set[str] = set()
        for node in file.nodes.values():
            if not node.strange:
                self._add(node)
        self._add_regions()
        self.priority = self._priorities()
        self._check_blocking()
        self._check_shortest_queues()

    def _add(self, node: SimNode) -> None:
        visitors = list(self._traffic.visitors[node.name])
        keys = _servers(node)
        if node.is_station or (node.is_fork and visitors):
            self.keys[node.name] = keys
        if not visitors:
            return
        for name in visitors if node.is_station else ():
            with self._remarks.refusing(node.name, name):
                strategy = node.setting("ServiceStrategy", name)
                if strategy is None or (service := times(node.document, strategy)) is None:
                    raise UnsupportedError("service that is disabled, though jobs come")
                self.services[node.name, name] = service
        if node.name in self.keys and keys.get("discipline") != "delay":
            with self._remarks.refusing(node.name):
                if (discipline := self._discipline(node, visitors)) != "fcfs":
                    keys["discipline"] = discipline
            with self._remarks.refusing(node.name):
                keys |= self._impatience(node, visitors, keys)
        with self._remarks.refusing(node.name):
            keys |= self._capacity(node, visitors, keys)

    def _discipline(self, node: SimNode, visitors: list[str]) -> str:
        is_shared = "PSServer" in node.sections
        strategies = node.settings("PSStrategy" if is_shared else "QueuePutStrategy", visitors)
        kinds = {kind_of(strategy) for strategy in strategies}
        order: Mapping[str, float] = {name: self._file.priority[name] for name in visitors}
        if len(set(order.values())) == 1:
            kinds = {kind.removesuffix("Priority") for kind in kinds}
        if is_shared:
            weights = set(map(node.number, node.settings("serviceWeights", visitors)))
            even = {
                "EPSStrategy": True,
                "DPSStrategy": len(weights) < 2,
                "GPSStrategy": not visitors[1:],
            }
            if uneven := sorted(kind for kind in kinds if not even.get(kind)):
                raise UnsupportedError(f"{listed(uneven)} sharing")
            return "ps"
        if len(kinds) > 1 or kinds - _DISCIPLINES.keys() - _BY_MEAN.keys():
            raise UnsupportedError(f"{listed(sorted(kinds))} queueing")
        kind = kinds.pop() if kinds else "TailStrategy"
        if kind in _BY_MEAN:
            services = {name: self.services.get((node.name, name), {}) for name in visitors}
            order = {name: _BY_MEAN[kind] * mean_of(keys) for name, keys in services.items()}
            self.by_mean |= {node.name} if visitors[1:] else set()
            kind = "TailStrategyPriority" if len(set(order.values())) > 1 else "TailStrategy"
        if kind.endswith("Priority"):
            self._orders[node.name] = order
        return _DISCIPLINES[kind]

    def _impatience(self, node: SimNode, visitors: list[str], keys: Keys) -> Keys:
        times = {name: written(t) for name in visitors if (t := impatience.patience(node, name))}
        has_priorities = len({self._file.priority[name] for name in visitors}) > 1
        first, *others = (
            impatience.balk(node, name, keys.get("servers", 1), has_priorities=has_priorities)
            for name in visitors
        )
        if any(other != first for other in others) or (first and keys.get("discipline") == "ps"):
            raise UnsupportedError("balking that differs by class, or at processor sharing")
        if losers := visitors if first else list(times):
            self._check_open(node, losers, "balking or reneging of a closed class")
        self.own |= {(node.name, name): {"patience": time} for name, time in times.items()}
        return {"balk": first} if first else {}

    def _check_open(self, node: SimNode, losers: list[str], problem: str) -> None:
        traffic = self._traffic
        is_kept_apart = not traffic.switching and self._file.customers.keys().isdisjoint(losers)
        if traffic.is_closed([node.name]) and (traffic.among_tasks or not is_kept_apart):
            raise UnsupportedError(problem)
        self._note_lost_tasks(node.name)

    def _capacity(self, node: SimNode, visitors: list[str], keys: Keys) -> Keys:
        size = node.count("size", -1)
        if size < 0 or size >= self._traffic.most_jobs([node.name]):
            return {}
        old_rule = "drop" if node.flag("drop", default=True) else "waiting queue"
        rules = set(map(text_of, node.settings("dropStrategies", visitors))) or {old_rule}
        if "waiting queue" in rules and rules <= {"waiting queue", "drop"}:
            # The rest wait in line, so this matters only to the order.
            is_fcfs = keys.keys() <= {"servers", "balk"} and size >= keys.get("servers", 1)
            is_fcfs &= not any((node.name, name) in self.own for name in visitors)
            if not is_fcfs and (node.is_station or "servers" in keys):
                raise UnsupportedError("the rule 'waiting queue' at anything but FCFS servers")
            self._overflowing.add(node.name)
            self._shed(node, visitors, size)
            return {}
        if not node.is_station:
            raise UnsupportedError("a capacity, though it is no station")
        if rules == {"BAS blocking"}:
            return {"capacity": size, "when_full": "block"}
        if rules != {"drop"}:
            raise UnsupportedError(f"the rule {listed(map(shown, sorted(rules)))} when full")
        if self._traffic.is_closed([node.name]):
            raise UnsupportedError(CLOSED_DROP)
        self._note_lost_tasks(node.name)
        return {"capacity": size}

    def _shed(self, node: SimNode, visitors: list[str], size: int) -> None:
        """The classes that are dropped where the others wait."""
        for name in visitors:
            if list(map(text_of, node.settings("dropStrategies", [name]))) == ["drop"]:
                if not node.is_station:
                    raise UnsupportedError("a capacity, though it is no station")
                self._check_open(node, [name], CLOSED_DROP)
                self.own[node.name, name] = {"capacity": size}

    def _note_lost_tasks(self, *nodes: str) -> None:
        if not self._traffic.among_tasks.isdisjoint(nodes):
            self._remarks.note(
                "Tasks can be lost between a fork and its join. A job that needs them then counts "
                "as lost, where in JMT it waits for ever."
            )

    def _add_regions(self) -> None:
        nodes, taken = self._file.nodes, set[str]()
        for element in self._file.sim.findall("blockingRegion"):
            region = Region(self._file.document, element)
            visitors = {c: None for n in sorted(region.nodes) for c in self._traffic.visitors[n]}
            with self._remarks.refusing(region.name, kind="region"):
                if strays := region.nodes - nodes.keys():
                    raise UnsupportedError(f"the node {shown(min(strays))}, which is not there")
                if not (gates := region.gates(visitors, self._traffic.most_jobs(region.nodes))):
                    continue
                inside = [nodes[name] for name in region.nodes]
                if any(n.is_fork or n.is_join or n.is_source or n.is_sink for n in inside):
                    raise UnsupportedError("a fork, join, source or sink inside")
                if not taken.isdisjoint(region.nodes):
                    raise UnsupportedError("a node that is in another region too")
                taken |= region.nodes
                if len(gates[0].classes) < len(visitors) and region.nodes & self._traffic.switching:
                    raise UnsupportedError("limits by class, with class switching inside")
                for gate in gates:
                    self._add_gate(gate, is_for_all=len(gate.classes) == len(visitors))

    def _add_gate(self, gate: Gate, *, is_for_all: bool) -> None:
        keys: Keys = {"servers": gate.places}
        if gate.drops:
            may_be_closed = is_for_all or gate.classes & self._file.customers.keys()
            if may_be_closed and self._traffic.is_closed(gate.nodes):
                raise UnsupportedError(CLOSED_DROP)
            self._note_lost_tasks(*gate.nodes)
            only, *others = gate.nodes
            station = self.keys.get(only) if is_for_all and not others else None
            if (
                station is not None
                and "capacity" not in station
                and gate.places >= station.get("servers", 1)
            ):
                station["capacity"] = gate.places  # around one station, that is all it is
                return
            keys["waiting_room"] = 0
        name = unused(gate.name, {*self._file.nodes, *self.keys})
        order = {each: self._file.priority[each] for each in gate.classes}
        if len(set(order.values())) > 1 and not gate.drops:
            keys["discipline"], self._orders[name] = "priority", order
        self.keys[name] = keys
        self.gates.append(replace(gate, name=name))

    def _priorities(self) -> Mapping[str, float]:
        """A class has one priority, so it must give the order at every station that has one."""
        choices = [
            self._file.priority,
            *(_ranks(self._orders[n]) for n in sorted(self.by_mean & self._orders.keys())),
        ]
        for choice in choices:
            if all(
                _ranks({name: choice.get(name, 0) for name in order}) == _ranks(order)
                for order in self._orders.values()
            ):
                return choice
        for name in sorted(self.by_mean):
            self._remarks.refuse(name, "an order by mean service unlike the order elsewhere")
        return self._file.priority

    def _check_blocking(self) -> None:
        region = {node: gate.nodes for gate in self.gates for node in gate.nodes}
        for name in [name for name, keys in self.keys.items() if "when_full" in keys]:
            for feeder in sorted(self._traffic.feeders[name]):
                node = self._file.nodes.get(feeder)
                if not node or node.is_fork or node.is_join:
                    self._remarks.refuse(name, "blocking of jobs that come from a fork or a join")
                elif region.get(feeder) != region.get(name):
                    self._remarks.refuse(name, "blocking across the edge of a region")
                elif feeder not in self.keys:
                    self._hold_at(node)

    def _hold_at(self, router: SimNode) -> None:
        """It passes one job at a time, so while that is blocked the rest queue there."""
        visitors = list(self._traffic.visitors[router.name])
        self.services |= {(router.name, name): {"mean": 0} for name in visitors}
        self.keys[router.name] = {}
        if router.is_source:
            self._stall(router, visitors)
        with self._remarks.refusing(router.name):
            if self._discipline(router, visitors) != "fcfs":
                raise UnsupportedError("an order other than FCFS, though it is no station")

    def _stall(self, source: SimNode, visitors: list[str]) -> None:
        """With one job blocked and one more of each class ready, it makes no others.

        For one Poisson class that is the same as dropping them, since the gaps have no memory.
        """
        self.keys[source.name]["waiting_room"] = len(visitors)
        streams = [
            s for each in self._traffic.arrivals.values() for s in each if s.source == source.name
        ]
        is_same = len(streams) == 1 and not streams[0].gaps
        self._remarks.note(
            f"JMT stalls the source {shown(source.name)} while its jobs are blocked. Here it is a "
            "station that holds them, and the arrivals that it would have held back count as dropped. "
            f"The throughput is {'' if is_same else 'only nearly '}the same."
        )

    def _check_shortest_queues(self) -> None:
        """At these, JMT and Sojourn would count different jobs."""
        unlike = self._overflowing | {n for n, node in self._file.nodes.items() if node.is_fork}
        for name, keys in self.keys.items():
            unlike |= self._traffic.feeders[name] if "when_full" in keys else set()
        for graph in self._traffic.graph.nested():
            for point, onward in graph.moves.items():
                is_shortest = graph.rules.get(point) == "shortest_queue"
                if is_shortest and any(to.node in unlike for to in onward):
                    problem = (
                        "shortest-queue routing to a fork, or a queue that overflows or is blocked"
                    )
                    self._remarks.refuse(point.node, problem, point.job_class)


def _servers(node: SimNode) -> Keys:
    """Those of a fork are the jobs that it lets be under way."""
    count = (node.count("block", -1) or 1) if node.is_fork else node.count("maxJobs", 1)
    if "Delay" in node.sections or count == -1 or count > MOST_SERVERS:
        return {"discipline": "delay"}
    return {} if count == 1 and not node.is_fork else {"servers": count}


def _ranks(order: Mapping[str, float]) -> dict[str, float]:
    levels = {value: rank for rank, value in enumerate(sorted(set(order.values())))}
    return {name: levels[value] for name, value in order.items()}
