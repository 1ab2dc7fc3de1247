"""The table of methods, and the choice among them."""

from collections.abc import Callable
from functools import partial

from sojourn._errors import ModelError
from sojourn._flow.flows import Flows
from sojourn._methods import convolution, mva
from sojourn._methods.conditions import check_product_form
from sojourn._methods.plan import Plan
from sojourn._methods.reduction import Reduction
from sojourn._words import folded, shown, suggestion


def _product_form(planner: Callable[[Reduction], Plan], flows: Flows) -> Plan:
    check_product_form(flows)
    return planner(Reduction(flows))


def _cheapest_exact(reduction: Reduction) -> Plan:
    if not reduction.subnetworks:  # Jackson's formulas are all there is to do
        return Plan("exact", reduction.seconds, partial(reduction.assemble, ()))
    if any((part.depth > 1).any() for part in reduction.subnetworks):
        return convolution.plan(reduction)
    return mva.plan(reduction)


METHODS: dict[str, Callable[[Flows], Plan]] = {
    "auto": partial(_product_form, _cheapest_exact),
    "exact": partial(_product_form, _cheapest_exact),
    "mva": partial(_product_form, mva.plan),
    "convolution": partial(_product_form, convolution.plan),
}
"""Each gives a plan for a model, or raises DeclinedError with the reason it has none."""


def method_named(name: str) -> Callable[[Flows], Plan]:
    method = METHODS.get(folded(str(name)))
    if method is None:
        raise ModelError(f"there is no method {shown(name)}; {suggestion(str(name), METHODS)}")
    return method
