"""Where a node sends a job next, and in which class."""

import math
from collections.abc import Collection
from typing import NamedTuple
from xml.etree.ElementTree import Element

from sojourn._formats.jmt.jsim.distributions import kind_of
from sojourn._formats.jmt.jsim.nodes import SimNode, by_class, text_of
from sojourn._formats.jmt.jsim.remarks import UnsupportedError
from sojourn._model.steps import Balance
from sojourn._words import shown

_RULES: dict[str, Balance] = {
    "RandomStrategy": "random",
    "RoundRobinStrategy": "round_robin",
    "ShortestQueueLengthRoutingStrategy": "shortest_queue",
}
_REFUSED = {
    "WeightedRoundRobinStrategy": "weighted round-robin",
    "PowerOfKRoutingStrategy": "power-of-k",
    "LoadDependentRoutingStrategy": "load-dependent",
    "ShortestResponseTimeRoutingStrategy": "shortest-response-time",
    "LeastUtilizationRoutingStrategy": "least-utilization",
    "FastestServiceRoutingStrategy": "fastest-service",
}
_ROUNDING = 1e-3  # JMT keeps some probabilities in single precision


class Routing(NamedTuple):
    shares: dict[tuple[str, str], float]
    """By node and class. Under a rule they are even."""
    rule: Balance = "random"


def switches(node: SimNode, job_class: str) -> dict[str, float]:
    """A row of a class switch holds weights, which need not add up to 1."""
    if (row := node.setting("matrix", job_class)) is None:
        return {job_class: 1.0}
    weights = {to: node.number(cell) for to, cell in by_class(row).items()}
    if not 0 < (total := sum(weights.values())) < math.inf or min(weights.values()) < 0:
        raise UnsupportedError("class switching whose weights are negative or all 0")
    return {to: weight / total for to, weight in weights.items() if weight}


def routing(node: SimNode, job_class: str, *, closed: bool) -> Routing:
    """A closed class passes over sinks."""
    outputs = [name for name, to in node.outputs.items() if not (closed and to.is_sink)]
    strategy = node.setting("RoutingStrategy", job_class)
    kind = "RandomStrategy" if strategy is None else kind_of(strategy)
    if not outputs or kind == "DisabledRoutingStrategy":
        raise UnsupportedError("no way onward")
    rule = _RULES.get(kind)
    if strategy is not None and not rule:
        if kind == "EmpiricalStrategy":
            shares = chances(node, node.entries(strategy, 2), outputs)
            return Routing({(to, job_class): share for to, share in shares.items()})
        if kind == "ClassSwitchRoutingStrategy":
            return _switching(node, node.entries(strategy, 3), outputs)
        rule = _as_simpler_rule(node, strategy, outputs)
    if not rule and (len(outputs) > 1 or kind not in _REFUSED):
        raise UnsupportedError(f"{_REFUSED.get(kind, kind)} routing")
    even = {(to, job_class): 1 / len(outputs) for to in outputs}
    return Routing(even, rule if rule and outputs[1:] else "random")


def chances(
    node: SimNode, entries: list[list[Element]], names: Collection[str] = ()
) -> dict[str, float]:
    """From entries that start with a name and its probability, for these names if any are given.

    Before a run JMT scales them to add up to 1, and makes them even if all are 0.
    """
    written = {text_of(entry[0]): node.number(entry[1]) for entry in entries}
    shares = {name: written.get(name, 0.0) for name in names} or written
    if not shares or min(shares.values()) < 0 or (total := sum(shares.values())) == math.inf:
        raise UnsupportedError("probabilities that are missing or negative")
    if not all(math.isclose(t, 1, abs_tol=_ROUNDING) for t in (total, sum(written.values()))):
        node.note(
            f"Probabilities at {shown(node.name)} do not add up to 1 over the ways that jobs can "
            "take, so they are scaled as JMT would."
        )
    weights = shares if total else dict.fromkeys(shares, 1.0)
    return {name: weight / (total or len(shares)) for name, weight in weights.items() if weight}


def _switching(node: SimNode, entries: list[list[Element]], outputs: Collection[str]) -> Routing:
    """A node is drawn, and then a class from that node's own list."""
    lists = {text_of(entry[0]): entry[2] for entry in entries}
    shares: dict[tuple[str, str], float] = {}
    for to, share in chances(node, entries, outputs).items():
        classes = [node.parts(entry, 2) for entry in lists.get(to, ())]
        shares |= {(to, c): share * p for c, p in chances(node, classes).items()}
    return Routing(shares)


def _as_simpler_rule(node: SimNode, strategy: Element, outputs: list[str]) -> Balance | None:
    if kind_of(strategy) == "WeightedRoundRobinStrategy":
        weights = {text_of(to): node.number(weight) for to, weight in node.entries(strategy, 2)}
        if weights.keys() == set(outputs) and 0 < min(weights.values()) == max(weights.values()):
            return "round_robin"
    if kind_of(strategy) == "PowerOfKRoutingStrategy":
        sampled, *memory = strategy.findall("subParameter") or [strategy]
        if node.number(sampled) >= len(node.outputs) and "true" not in map(text_of, memory):
            return "shortest_queue"
    return None
