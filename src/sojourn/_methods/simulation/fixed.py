"""What the model itself fixes in the steady state, and so is not left to a run's counts.

Where no job is lost, the traffic equations give the flows, and the utilization law the servers at
work. The run still gives the times of each visit.
"""

import numpy as np

from sojourn._arrays import Flags, Floats, ratio
from sojourn._model.features import Trait
from sojourn._model.steps import CHOICES
from sojourn._traffic.calls import time_in_calls
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._traffic.uptime import availability

Rates = dict[str, Floats]
"""Each field of the tally, per unit of time."""


class Fixed:
    """Flags for the chains and the entries. Call it through `flows.once`."""

    def __init__(self, flows: Flows) -> None:
        self._flows, model, itinerary = flows, flows.model, flows.once(Itinerary)
        nodes = itinerary.nodes

        def entries(indices: set[int]) -> Flags:
            return np.isin(np.arange(len(flows.chain)), [nodes[i].entry for i in indices])

        loses = np.isin(np.arange(len(model.chains)), list(itinerary.losing_chains()))
        retries = np.array([bool(model.classes[chain.job_class].retry) for chain in model.chains])
        retries[[node.chain for node in nodes if node.retry]] = True
        steered = itinerary.after_choices(*CHOICES)
        is_steered = entries(steered | itinerary.cancellable())
        is_open = flows.arrival_rate > 0
        self.throughput: Flags = is_open & ~loses
        self.visits: Flags = ~(loses[flows.chain] | is_steered)
        self.flow: Flags = (is_open & ~(loses & retries))[flows.chain]
        self.flow &= ~(is_steered | entries(itinerary.after_losses()))
        is_alone = np.array([not station.batch for station in model.stations])
        self.work: Flags = self.flow & is_alone[flows.station]
        self._work = np.where(self.work, flows.open_rates * flows.service, np.nan)
        is_busier = flows.shares_speed | [bool(station.setup) for station in model.stations]
        self.availability = availability(
            flows, np.where(is_busier, np.nan, flows.by_station(self._work))
        )
        """For each station, or NaN."""
        self._in_turn = self.throughput & [not chain.forks for chain in model.chains]

    def impose(self, at: Rates, at_gate: Rates) -> tuple[Rates, Rates]:
        """The rates for each entry and for each chain, as they would be with the right flows."""
        flows, rates = self._flows, self._flows.open_rates
        scale = np.where(self.flow, ratio(rates, at["done"], 1.0), 1.0)
        at = {name: values * scale for name, values in at.items()}
        at["done"] = np.where(self.flow, rates, at["done"])

        work = np.where(self.work, self._work, at["work"])
        more = (work - at["work"]) * ~(flows.has_speed | flows.shares_speed)[flows.station]
        at["work"] = work
        for name in ("present", "stay", "finishers_time"):
            at[name] = np.maximum(at[name] + more, 0)
        if flows.model.has(Trait.HOLDS_SERVER):
            longer = ratio(more, rates, 0.0) * self._in_turn[flows.chain]
            in_calls = time_in_calls(flows, longer) * rates * self.work
            at["calling"], at["kept"] = (
                np.maximum(at[n] + in_calls, 0) for n in ("calling", "kept")
            )

        scale = np.where(self.throughput, ratio(flows.arrival_rate, at_gate["ended"], 1.0), 1.0)
        at_gate = {name: values * scale for name, values in at_gate.items()}
        at_gate["ended"] = np.where(self.throughput, flows.arrival_rate, at_gate["ended"])
        whole = flows.by_chain(at["present"])
        at_gate["in_system"] = np.where(self._in_turn, whole, at_gate["in_system"])
        return at, at_gate
