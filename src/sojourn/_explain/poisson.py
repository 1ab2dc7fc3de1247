"""The section on which flows of an open network are Poisson processes."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache

from sojourn._explain.writing import number, table
from sojourn._graphs import reach
from sojourn._page.parts import Block, Heading
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._traffic.nodes import NOWHERE
from sojourn._words import listed

_MOST_NODES = 1000  # keeps the searches of the itinerary brief


def poisson_flows(flows: Flows) -> Iterator[Block]:
    itinerary, stations = flows.once(Itinerary), flows.model.stations
    nodes = itinerary.nodes
    yield Heading("Which flows are Poisson")
    yield (
        "A station with Poisson arrivals has Poisson departures (Burke's theorem), and splitting at random "
        "or merging independent flows keeps them so. A flow on a feedback loop is not: the same job can "
        "come by again, which makes bursts. Queue lengths are the same as if it were."
    )
    has_steps = any(node.branches or node.kind not in ("visit", "gate") for node in nodes)
    if len(nodes) > _MOST_NODES or has_steps:
        return
    links: dict[tuple[int, int], list[tuple[int, int]]] = defaultdict(list)
    rates: dict[tuple[int, int], float] = defaultdict(float)
    for index, node in enumerate(nodes):
        for target, share in node.onward.items():
            if (ends := (node.station, nodes[target].station)) != (NOWHERE, NOWHERE):
                links[ends].append((index, target))
                rates[ends] += flows.arrival_rate[node.chain] * node.visits * share

    ahead = cache(lambda index: set(reach([index], lambda i: itinerary.next_visits(nodes[i]))))
    downstream = cache(lambda k: set(reach([k], itinerary.followers.__getitem__)))
    rows, looped = [], set()
    for (source, target), pairs in links.items():
        if source == NOWHERE:
            verdict = "Poisson: outside arrivals"
        elif target == NOWHERE:
            verdict = "Poisson: departures (Burke)"
        elif source not in downstream(target):
            verdict = "Poisson: on no loop"
        elif any(start in ahead(end) for start, _ in pairs for _, end in pairs):
            verdict = "NOT Poisson: on a feedback loop"
        else:
            verdict = "NOT Poisson in general: other jobs close a loop"
        looped |= {target} if verdict.startswith("NOT") else set()
        names = ("outside" if k == NOWHERE else stations[k].name for k in (source, target))
        rows.append([*names, verdict, number(rates[source, target])])
    yield table(["From", "To", "Process", "Rate"], rows, names=3, most=60)
    fed = sorted({target for _, target in links} - looped - {NOWHERE})
    if fed:
        yield f"The merged arrivals are Poisson at {listed(stations[k].name for k in fed)}."
    if looped:
        yield (
            "The merged arrivals need not be Poisson at "
            f"{listed(stations[k].name for k in sorted(looped))}."
        )
    yield from itinerary.notes()
