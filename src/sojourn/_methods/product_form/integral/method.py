"""The integral's offer to solve a model, and its place beside convolution in other questions."""

from collections.abc import Callable
from typing import TypeVar

from sojourn import _progress
from sojourn._methods.plan import MOST_SECONDS, DeclinedError, Plan, Solution, check_size
from sojourn._methods.product_form.integral.means import Integrator
from sojourn._methods.product_form.integral.quadrature import Budget
from sojourn._methods.product_form.mva import FEWER_CLASSES
from sojourn._methods.product_form.reduction import Reduction, Subnetwork

_Answer = TypeVar("_Answer")

NO_TIME = 0.03
"""Seconds in which another method is done before the integral has been planned."""
_WORTH_FAR_TAILS = 0.25  # seconds that convolution may take, for the far tails that only it keeps


class Offer:
    def __init__(self, reduction: Reduction) -> None:
        self._reduction = reduction
        parts = reduction.queueing
        self._integrators = {part.chains[0]: Integrator(reduction, part) for part in parts}
        self.seconds = reduction.seconds + sum(each.seconds for each in self._integrators.values())
        check_size("the integral", self.seconds, 0, FEWER_CLASSES)

    def solve(self, most_seconds: float = MOST_SECONDS) -> Solution:
        """Declines if it fails its check, or turns out to need longer than that."""
        with _progress.task("Integral", self.seconds) as advance:
            budget = Budget(most_seconds, advance)
            return self._reduction.solve(
                lambda part: self._integrators[part.chains[0]].means(budget)
            )


def plan(reduction: Reduction) -> Plan:
    offer = Offer(reduction)
    return Plan("integral", offer.seconds, offer.solve)


def instead_of_convolution(
    reduction: Reduction,
    part: Subnetwork,
    method: str,
    seconds: float,
    work: Callable[[Integrator, Budget], _Answer],
    integrals: float,
    *,
    loses_far_tails: bool = False,
) -> _Answer | None:
    """The answer from about so many integrals, or None to convolve, which takes `seconds`."""
    quick = _WORTH_FAR_TAILS if loses_far_tails else NO_TIME
    if method == "convolution" or (method != "integral" and seconds <= quick):
        return None
    most = MOST_SECONDS if method == "integral" else min(seconds, MOST_SECONDS)
    try:
        integrator = Integrator(reduction, part)
        Budget(most).spend(estimate := integrals * integrator.seconds_each)
        with _progress.task("Integral", estimate) as advance:
            return work(integrator, Budget(most, advance))
    except DeclinedError:
        if method == "integral" or seconds > MOST_SECONDS:
            raise
    return None
