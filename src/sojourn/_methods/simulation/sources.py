"""A model's sources of chance, and the control variates that come of them (see `martingales.py`)."""

from collections.abc import Sequence

import numpy as np

from sojourn._arrays import Floats
from sojourn._methods.simulation.engine import state
from sojourn._methods.simulation.engine.martingales import NOW
from sojourn._methods.simulation.engine.state import NONE, Engine, Gauge, Own
from sojourn._methods.simulation.expected import Expected
from sojourn._methods.simulation.laws import Fields
from sojourn._methods.simulation.layout import Layout, records
from sojourn._model import shapes
from sojourn._model.service import Service
from sojourn._model.steps import Repeat
from sojourn._numerics.lanes import LANES, padded
from sojourn._traffic.nodes import Node

_MOST_GAUGED = 9
"""Stations whose gauges weigh the surprises. Each costs about 2% more time for an event."""
_LEAST_SHARE = 1 / 3
"""Of the noise, in those stations. With less, the controls would cost more time than they save."""
_MOST_SOURCES = 600
"""With more, the batches would take over 200 MB, and each source would explain too little."""
_MOST_SUMS = 4000  # in a batch; fewer stations are gauged if need be


class Sources:
    """Each has a row of sums: the nodes, the failures, the sizes of batches and the random links.

    A last row holds the gauges themselves.
    """

    def __init__(self, layout: Layout, expected: Expected) -> None:
        itinerary = layout.itinerary
        self._model, self._chances = itinerary.flows.model, list[Fields]()
        self._choices: list[tuple[int, Floats]] = []
        """For each random choice of a link: its first row, and the chances of its links."""
        self.engine = layout.engine
        """The layout's, made ready to keep the sums, unless the model is too large for them."""
        if len(itinerary.nodes) > _MOST_SOURCES:
            return
        nodes, queues, chains = (
            each.copy() for each in (self.engine.nodes, self.engine.queues, self.engine.chains)
        )
        for node in itinerary.nodes:
            self._add_node(node)
        for k, station in enumerate(self._model.stations):
            if failures := station.failures:
                here = queues["station"] == k
                queues["life_chance"][here] = self._add_time(failures.every)
                queues["repair_chance"][here] = self._add_time(failures.repair)
        for c in itinerary.gates:
            if chains["batch_size"][c] != NONE:
                job_class = self._model.classes[self._model.chains[c].job_class]
                mean = job_class.mean_batch
                chains["size_chance"][c] = self._add(mean, mean * (job_class.companions + 1 - mean))
        for index, node in enumerate(itinerary.nodes):
            if len(node.onward) > 1 and node.rule == "random" and node.kind != "again":
                nodes["first_choice"][index] = len(self._chances)
                self._choices.append((len(self._chances), np.array(list(node.onward.values()))))
                self._chances += [{}] * len(node.onward)
        self._chances.append({})
        stations, world, noise = (
            len(self._model.stations),
            self.engine.world.copy(),
            expected.noise(),
        )
        gauged = min(stations, _MOST_GAUGED, _MOST_SUMS // len(self._chances) // len(Gauge))
        rank = np.argsort(np.argsort(-noise, kind="stable"))
        if (
            len(self._chances) > _MOST_SOURCES
            or noise[rank < gauged].sum() < _LEAST_SHARE * noise.sum()
        ):
            return
        world["lanes"] = padded(1 + len(Gauge) * gauged)
        queues["first_gauge"] = 1 + len(Gauge) * rank[queues["station"]]
        gauges = np.zeros((2, padded(1 + len(Gauge) * stations)))
        gauges[NOW, 0] = 1
        self.engine = self.engine._replace(
            world=world,
            nodes=nodes,
            queues=queues,
            chains=chains,
            gauges=gauges,
            chances=records(state.CHANCE, self._chances),
        )

    @property
    def count(self) -> int:
        """The sums that a batch keeps: none, if the model does without."""
        return len(self.engine.chances) * (LANES + int(self.engine.world["lanes"][0]))

    def controls(self, before: Sequence[Engine], after: Sequence[Engine]) -> Floats:
        """[replication, batch, control], from the replications before and after a run.

        The change of a gauge over a batch has mean 0 too, in the steady state. It accounts for the
        work that a batch leaves to the next, and for what is left of the start.
        """
        rows, width = len(self._chances), after[0].sums.shape[1]
        sums = np.reshape([engine.sums for engine in after], (len(after), -1, rows, width))
        for first, chances in self._choices:
            links = sums[:, :, first : first + len(chances)]
            links -= chances[:, np.newaxis] * links.sum(axis=2, keepdims=True)
        at_first = np.array([engine.gauges[NOW : NOW + 1, : width - LANES] for engine in before])
        sums[:, :, -1, LANES:] = np.diff(sums[:, :, -1, LANES:], axis=1, prepend=at_first)
        sums[..., Own.SQUARE] *= [each.get("has_square", False) for each in self._chances]
        is_random = np.array([each.get("variance", 1) > 0 for each in self._chances])
        is_random[: len(self.engine.nodes)] |= self.engine.nodes["balancer"] != NONE
        return sums[:, :, is_random].reshape(*sums.shape[:2], -1)

    def _add_node(self, node: Node) -> int:
        if isinstance(node.step, Repeat):
            share = node.step.times % 1
            return self._add(node.step.times, share * (1 - share))
        if node.kind != "visit":
            return self._add_time(node.time)
        station = self._model.stations[node.station]
        is_irregular = bool(
            station.speed or station.sharing or station.setup
        ) or station.discipline in (
            "ps",
            "sjf",
            "srpt",
        )
        return self._add_time(node.time, is_irregular)

    def _add_time(self, time: Service, is_irregular: bool = False) -> int:
        """A time `is_irregular` if its pace changes, a setup delays it, or it is looked at before it ends."""
        return self._add(
            time.mean,
            time.scv * time.mean**2,
            is_memoryless=time.shape == "exponential" and time.mean > 0 and not is_irregular,
            # A square with no finite variance is no control.
            has_square=time.shape != "pareto" or shapes.pareto(time)[0] > 4,
        )

    def _add(self, mean: float, variance: float, **traits: bool) -> int:
        self._chances.append({"expected": mean, "variance": variance, "has_square": True} | traits)
        return len(self._chances) - 1
