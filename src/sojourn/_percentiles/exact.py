"""Which waits and response times have a known distribution, and their percentiles."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, cached_property

import numpy as np

from sojourn._arrays import Floats, Ints
from sojourn._methods import laws
from sojourn._methods.laws import Law, Times
from sojourn._methods.plan import DeclinedError, Solution
from sojourn._methods.product_form.conditions import callers, has_product_form, visitors
from sojourn._model.features import SEPARABLE, Feature
from sojourn._numerics.erlang import erlang_c
from sojourn._percentiles.paths import Paths, overtake_free, paths, paths_of_visit
from sojourn._result.figures import (
    Columns,
    Figures,
    merged,
    share_of_arrivals,
    station_groupings,
    wait_probabilities,
    where_defined,
)
from sojourn._traffic.bcmp import are_alike
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary

FEATURES = SEPARABLE
"""In a model with any other, no distribution counts as known, unless the formulas solved it."""


class ExactTimes:
    """Waits and response times of a solved network. None stands for an unknown distribution."""

    def __init__(self, flows: Flows, solution: Solution) -> None:
        self.flows, self.solution = flows, solution
        self.counts = solution.counts(flows)
        self.flow = self.counts.flow
        self.exact = solution.accuracy == "exact"
        self.supported = bool(solution.times) or not flows.model.unsupported(FEATURES)
        self.product_form = has_product_form(flows)
        can_fill = zip(flows.model.stations, flows.can_fill, strict=True)
        can_be_held = len(flows.servers) > 1 or flows.population.any()  # outsiders are dropped
        self.blocking = can_be_held and any(station.blocks and fills for station, fills in can_fill)
        self.never_waits = flows.never_waits
        self.services, self._callers = visitors(flows), callers(flows)
        self.visit = cache(self._visit)
        self._open_queue = cache(self._open_queue_at)

    def figures(self, percentiles: dict[str, float]) -> Figures:
        """Percentiles, `wait_probability` and `service_level`; NaN where not known exactly."""
        flows, quantile = self.flows, cache(Law.quantile)

        def columns(found: Sequence[Law | None], prefix: str = "") -> Columns:
            return {
                prefix + name: np.array([quantile(law, p) if law else np.nan for law in found])
                for name, p in percentiles.items()
            }

        visits = [
            self._with_calls(entry) if flow else Times(0.0) for entry, flow in enumerate(self.flow)
        ]
        throughput = self.solution.throughput
        journeys = [
            self._journey(c) if percentiles and rate else None for c, rate in enumerate(throughput)
        ]
        figures: Figures = {
            "system": columns(_mixtures(journeys, throughput, np.zeros_like(flows.population), 1)),
            "class": columns(journeys),
        }
        waiting = np.minimum([visit.wait_probability for visit in visits], 1)  # but for rounding
        figures |= wait_probabilities(flows, self.counts, waiting)
        if flows.model.uses(Feature.WAIT_TARGET):
            figures = merged(figures, self._service_levels(visits))
        responses, waits = [visit.response for visit in visits], [visit.wait for visit in visits]
        lined_up = self.flow * where_defined(flows, "wait_p50")[flows.station]
        for scope, (group, size) in station_groupings(flows).items() if percentiles else ():
            figures[scope] |= columns(_mixtures(responses, self.flow, group, size))
            figures[scope] |= columns(_mixtures(waits, lined_up, group, size), "wait_")
        return figures

    def _service_levels(self, visits: Sequence[Times]) -> Figures:
        """Those that are lost count against it."""
        flows, arriving = self.flows, self.counts.arriving()
        in_time, within = np.full(len(visits), np.nan), cache(Law.within)
        for entry, (stop, visit) in enumerate(zip(flows.stops, visits, strict=True)):
            if visit.wait and (target := flows.model.wait_target(stop)) is not None:
                in_time[entry] = within(visit.wait, target) * self.flow[entry] / arriving[entry]
        return share_of_arrivals(flows, "service_level", arriving, np.minimum(in_time, 1))

    @cached_property
    def _by_formula(self) -> dict[int, Times]:
        return self.solution.times() if self.solution.times else {}

    @cached_property
    def _found(self) -> dict[int, Floats]:
        with suppress(DeclinedError):
            if self.exact and self.solution.found:
                return self.solution.found()
        return {}

    @property
    def _itinerary(self) -> Itinerary:
        return self.flows.once(Itinerary)

    @cached_property
    def _closed_work(self) -> Floats:
        return self.flows.by_station(self.flows.population[self.flows.chain] * self.flows.demand)

    def _is_open_queue(self, k: int) -> bool:
        """Whether the station's numbers are those of M/M/c."""
        return self.product_form and self.exact and not self._closed_work[k]

    def _with_calls(self, entry: int) -> Times:
        times = self.visit(entry)
        if entry in self._by_formula or not self.flows.model.calls(self.flows.stops[entry]):
            return times
        if not self.product_form:
            return times._replace(response=None)
        return times._replace(response=self._along(paths_of_visit(self._itinerary, entry)))

    def _visit(self, entry: int) -> Times:
        """Leaving out its calls, unless a formula takes its one call for its service."""
        if not self.supported:
            return Times()
        if entry in self._by_formula:
            return self._by_formula[entry]
        k, service = int(self.flows.station[entry]), self.flows.services[entry]
        station = self.flows.model.stations[k]
        if k in self._callers and not self.never_waits[k]:
            return Times()
        if self.blocking:  # a job may be held after its service, and others wait behind it
            if self.never_waits[k]:
                return Times(0.0, laws.constant(0.0))
            return Times() if station.blocks else Times(self._wait_probability(entry))
        no_room = station.capacity == station.servers and not station.speed
        no_work = not any(service.mean for service in self.services[k].values())
        if self.never_waits[k] or no_room or no_work:
            return laws.no_wait(service)
        waits = self._wait_probability(entry)
        if self.product_form and not service.mean:
            return Times(waits, response=laws.of_service(service))
        if not self._is_exponential_fcfs(k):
            return Times(waits)
        if self._is_open_queue(k):
            return self._open_queue(k)
        if entry not in self._found:
            return Times(waits)
        admitted = self._found[entry][: station.capacity]
        behind = (admitted / admitted.sum(), station.servers, 1 / service.mean)
        if not station.patience or self.flows.most_jobs[k] < np.inf:
            return Times(waits, laws.wait_behind(*behind), laws.response_behind(*behind))
        if station.patience.shape == "exponential" and not self._closed_work[k]:
            return Times(waits, laws.wait_behind(*behind, 1 / station.patience.mean))
        return Times(waits)

    def _wait_probability(self, entry: int) -> float:
        k = int(self.flows.station[entry])
        station = self.flows.model.stations[k]
        if station.speed:
            return np.nan
        if self._is_open_queue(k):
            return float(self._erlang_c[k])
        if entry not in self._found:
            return np.nan
        return float(self._found[entry][station.servers : station.capacity].sum())

    @cached_property
    def _erlang_c(self) -> Floats:
        flows = self.flows
        pools = (flows.servers > 1) & (flows.open_load > 0) & ~self.never_waits
        waits = flows.open_load / flows.replicas
        if pools.any():  # single servers need no special functions, which are slow to load
            waits[pools] = erlang_c(flows.servers[pools].astype(float), waits[pools])
        return waits

    def _is_exponential_fcfs(self, k: int) -> bool:
        model, services = self.flows.model, self.services[k]
        station = model.stations[k]
        in_turn = station.discipline == "fcfs" or (
            station.heeds_priority
            and len({c.priority for c in model.classes if c.name in services}) == 1
        )
        return in_turn and not station.speed and are_alike(list(services.values()))

    def _open_queue_at(self, k: int) -> Times:
        rate = 1 / next(iter(self.services[k].values())).mean
        spare = float(self.flows.servers[k] - self.flows.open_load[k] / self.flows.replicas[k])
        return laws.exponential_wait(float(self._erlang_c[k]), spare * rate, rate)

    def _journey(self, chain: int) -> Law | None:
        """End to end: a mixture over the chain's paths, if the visits along each are independent."""
        routes = paths(self._itinerary, chain) if self.supported else None
        if not routes:
            return None
        # The formulas let a job queue once only, but losses would change the shares of the paths.
        once = self.solution.times and (len(routes) == 1 or not self.flows.can_lose)
        if not (self.product_form or once) and (len(routes) > 1 or len(routes[0][0]) > 1):
            return None
        return self._along(routes)

    def _along(self, routes: Paths | None) -> Law | None:
        if not routes:
            return None
        sums = []
        for path, _ in routes:
            nodes = [self._itinerary.nodes[index] for index in path]
            counted = [node.branches and node.entry in self._by_formula for node in nodes]
            nodes = [node for node, skip in zip(nodes, [False, *counted], strict=False) if not skip]
            visits = [law for node in nodes if (law := self.visit(node.entry).response)]
            if len(visits) < len(nodes) or not self._independent([node.station for node in nodes]):
                return None
            if (total := laws.independent_sum(visits)) is None:
                return None
            sums.append(total)
        return laws.mixture(sums, [weight for _, weight in routes])

    def _independent(self, stations: list[int]) -> bool:
        queues = [position for position, k in enumerate(stations) if not self.never_waits[k]]
        if len(queues) < 2:
            return True
        stretch = stations[queues[0] : queues[-1] + 1]
        return (
            all(self._is_open_queue(stations[position]) for position in queues)
            and all(map(self._keeps_order, stretch[1:-1]))
            and overtake_free(self._itinerary, stretch)
        )

    def _keeps_order(self, k: int) -> bool:
        if not self.never_waits[k]:
            return bool(self.flows.servers[k] == self.flows.replicas[k] == 1)
        first, *others = self.services[k].values()
        return not (first.mean and first.scv) and all(service == first for service in others)


def _mixtures(
    parts: Sequence[Law | None], weights: Floats, group: Ints, size: int
) -> list[Law | None]:
    """For each group, the mixture of its parts that have weight, if all are known."""
    members: dict[int, list[tuple[Law | None, float]]] = defaultdict(list)
    for law, weight, owner in zip(parts, weights.tolist(), group.tolist(), strict=True):
        if weight:
            members[owner].append((law, weight))
    mixed: list[Law | None] = [None] * size
    for owner, pairs in members.items():
        if len(known := [law for law, _ in pairs if law]) == len(pairs):
            mixed[owner] = laws.mixture(known, [weight for _, weight in pairs])
    return mixed
