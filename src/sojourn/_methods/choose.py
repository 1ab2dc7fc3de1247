"""The table of methods, and the choice among them."""

from collections.abc import Callable

from sojourn._errors import ModelError
from sojourn._flow.flows import Flows
from sojourn._methods.markov import method as markov
from sojourn._methods.plan import Options, Plan
from sojourn._methods.product_form import method as product_form
from sojourn._methods.simulation import method as simulation
from sojourn._words import folded, shown, suggestion

METHODS: dict[str, Callable[[Flows, Options], Plan]] = {
    "auto": product_form.cheapest,
    "exact": product_form.cheapest,
    "mva": product_form.by_mva,
    "convolution": product_form.by_convolution,
    "ctmc": markov.plan,
    "simulation": simulation.plan,
}
"""Each gives a plan for a model, or raises DeclinedError with the reason it has none."""


def method_named(name: str) -> str:
    method = folded(str(name))
    if method not in METHODS:
        raise ModelError(f"there is no method {shown(name)}; {suggestion(str(name), METHODS)}")
    return method


def distinct_methods(flows: Flows) -> list[str]:
    """The methods that would each do different work on this model."""
    same_as_others = {"auto", "exact"} if flows.population.any() else {"auto", "mva", "convolution"}
    return [name for name in METHODS if name not in same_as_others]
