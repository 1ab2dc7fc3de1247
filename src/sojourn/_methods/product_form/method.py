"""The plans of the product-form methods."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from sojourn._methods.plan import MOST_SECONDS, DeclinedError, Method, Options, Plan
from sojourn._methods.product_form import convolution, mva
from sojourn._methods.product_form.conditions import FEATURES, check_product_form
from sojourn._methods.product_form.integral import method as integral
from sojourn._methods.product_form.marginals import found_on_arrival
from sojourn._methods.product_form.reduction import Reduction
from sojourn._traffic.flows import Flows

_OVERRUN = 4  # times the seconds allowed, for an integral that has to be refined


def _checked(planner: Callable[[Reduction], Plan], flows: Flows, _options: Options) -> Plan:
    check_product_form(flows)
    plan = planner(flows.once(Reduction))
    return _with_found(flows, plan, "auto" if plan.method == "mva" else plan.method)


def _with_found(flows: Flows, plan: Plan, method: str = "auto") -> Plan:
    found = partial(found_on_arrival, flows.once(Reduction), method)
    return Plan(plan.method, plan.seconds, lambda: replace(plan.run(), found=found))


def _on_the_lattice(reduction: Reduction) -> Plan:
    if not reduction.subnetworks:  # Jackson's formulas are all there is to do
        return Plan("exact", reduction.seconds, partial(reduction.assemble, ()))
    return convolution.plan(reduction) if mva.pools(reduction) else mva.plan(reduction)


class _Offers:
    """A plan on the lattice, and the integral if it is cheaper. At least one of them is there."""

    def __init__(self, flows: Flows) -> None:
        reduction = flows.once(Reduction)
        self.lattice = None
        self.integral = None
        self.seconds = math.inf
        self.reasons = []
        try:
            self.lattice = _with_found(flows, _on_the_lattice(reduction))
            self.seconds = self.lattice.seconds
        except DeclinedError as error:
            self.reasons.append(str(error))
        if self.seconds > integral.NO_TIME:
            try:
                if (offer := integral.Offer(reduction)).seconds < self.seconds:
                    self.integral, self.seconds = offer, offer.seconds
            except DeclinedError as error:
                if not self.lattice:
                    raise DeclinedError(_joined([*self.reasons, str(error)])) from None


def _joined(reasons: list[str]) -> str:
    """With the mend that they share given once."""
    mend = f"; {mva.FEWER_CLASSES}"
    text = ", and ".join(reasons)
    return text.replace(mend, "") + mend if mend in text else text


def least_seconds(flows: Flows) -> float:
    """The estimate of the cheapest method, for a model that is known to have product form."""
    return flows.once(_Offers).seconds


def cheapest(flows: Flows, within: float = MOST_SECONDS) -> Plan:
    """The cheapest plan estimated at no more seconds than that, and that will not decline.

    Only solving tells whether the integral passes its check, so that work is done here.
    """
    offers = flows.once(_Offers)
    lattice, reasons = offers.lattice, offers.reasons.copy()
    if offers.integral and offers.seconds <= within:
        most = min(_OVERRUN * within, lattice.seconds if lattice else math.inf, MOST_SECONDS)
        try:
            solution = offers.integral.solve(most)
            return _with_found(flows, Plan("integral", offers.seconds, lambda: solution))
        except DeclinedError as error:
            reasons.append(str(error))
    if lattice and lattice.seconds <= within:
        return lattice
    raise DeclinedError(_joined(reasons) or f"no exact method takes only {within:g} s")


MVA = Method("mva", "mean value analysis", FEATURES, partial(_checked, mva.plan))
CONVOLUTION = Method("convolution", "convolution", FEATURES, partial(_checked, convolution.plan))
INTEGRAL = Method("integral", "the Cauchy integral", FEATURES, partial(_checked, integral.plan))
