"""The best that any choice among stations can do, as a linear program over the itinerary.

Minimize the highest utilization t, over the flows x of the nodes and y of the links that
`shortest_queue` or `first_free` choose among, with flow conserved. If t reaches 1 no rule is stable. The
stations whose constraints have a price are the ones that bind.
"""

from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats, Ints
from sojourn._model.features import Feature, Trait
from sojourn._model.steps import BY_QUEUES
from sojourn._traffic import loads
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._traffic.loads import FULL, Loads

_MOST_GROUPS = 5  # named in one message; each takes a linear program
_DIGITS = 10  # that the solver gets right


class Group(NamedTuple):
    """Stations of which one at least is so busy, however jobs choose."""

    stations: Ints
    share: float


def even_split_will_do(flows: Flows) -> bool:
    if not flows.model.has(Trait.ROUTES_BY_QUEUES):
        return True
    rates = flows.open_rates
    return bool(flows.by_station(rates * _costs(flows)).max() < FULL)


def busiest_groups(flows: Flows) -> list[Group]:
    """The busiest, and then any others that are overloaded. Call it through `flows.once`."""
    if not flows.model.has(Trait.ROUTES_BY_QUEUES) or not flows.arrival_rate.any():
        return []
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    itinerary, costs = flows.once(Itinerary), _costs(flows) * flows.arrival_rate[flows.chain]
    nodes, count = itinerary.nodes, len(flows.servers)
    terms, entering, width = _conservation(itinerary)
    rows, columns, values = zip(*terms, strict=True)
    conserved = coo_array((values, (rows, columns)), shape=(len(entering), width + 1))
    lost = itinerary.after_losses()
    visits = [i for i, node in enumerate(nodes) if node.kind == "visit" and i not in lost]
    entries = np.array([nodes[i].entry for i in visits], dtype=np.int64)
    scale = float(flows.by_station(costs * flows.visits).max()) or 1.0
    excess = coo_array(
        (
            np.append(costs[entries] / scale, -np.ones(count)),
            (np.append(flows.station[entries], range(count)), [*visits, *[width] * count]),
        ),
        shape=(count, width + 1),
    ).tocsr()

    groups: list[Group] = []
    left, highest = np.arange(count), np.arange(width + 1) == width
    while len(left) and len(groups) < _MOST_GROUPS and (not groups or groups[-1].share >= FULL):
        best = linprog(highest, excess[left], 0 * left, conserved, entering)  # type: ignore[call-overload]
        if best.status or not best.fun > 0:
            break
        binds = best.ineqlin.marginals < -1e-9
        groups.append(Group(left[binds], float(f"{best.fun * scale:.{_DIGITS}g}")))
        left = left[~binds]
    return groups


def _costs(flows: Flows) -> Floats:
    """For each entry, the share of its station that one visit per unit of time takes."""
    in_calls = flows.once(Loads).in_calls
    if flows.model.uses(Feature.FAILURES):  # calls and repairs overlap, which is not linear
        in_calls = in_calls * [not flows.model.stations[k].failures for k in flows.station]
    return loads.shares(flows, flows.service, in_calls, flows.station)


def _conservation(itinerary: Itinerary) -> tuple[list[tuple[int, int, float]], Floats, int]:
    """Equations as (row, variable, factor), their right sides, and the number of variables.

    The first variables and rows are the nodes' visits per job. A choice adds a row for its sum.
    """
    nodes = itinerary.nodes
    terms = [(i, i, 1.0) for i in range(len(nodes))]
    entering, width = [0.0] * len(nodes), len(nodes)
    for i, node in enumerate(nodes):
        if not itinerary.is_open(node):
            continue
        entering[i] = float(node.kind == "gate")
        copies = getattr(node.step, "copies", 1)
        terms += [(start, i, -copies) for start in node.branches]
        if node.rule not in BY_QUEUES:
            terms += [(to, i, -p) for to, p in node.onward.items() if nodes[to].kind != "gate"]
            continue
        terms.append((len(entering), i, -1.0))
        for link, to in enumerate(node.onward, width):
            terms += [(len(entering), link, 1.0), (to, link, -1.0)]
        entering.append(0.0)
        width += len(node.onward)
    return terms, np.array(entering), width
