"""What can be said of closed classes without solving."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from sojourn._methods.bounds import Asymptotes, product_form_limits
from sojourn._methods.product_form.conditions import has_product_form
from sojourn._methods.product_form.reduction import Reduction
from sojourn._model.network import Network, model_of
from sojourn._traffic.flows import Flows
from sojourn._traffic.stability import stable_flows

Range = tuple[float, float]


@dataclass(frozen=True)
class Bounds:
    """Ranges, (low, high), that one closed class's figures must lie in."""

    throughput: Range
    response_time: Range
    """These two are the asymptotic bounds. Without product form, only the optimistic end is known."""
    balanced_throughput: Range | None
    balanced_response_time: Range | None
    """The tighter balanced-job bounds, which need product form."""
    knee: float
    """The population at which the class would saturate its bottleneck if nobody ever waited."""


def bounds(network: Network) -> dict[str, Bounds]:
    """The bounds of each closed class that has jobs."""
    return bounds_of(stable_flows(model_of(network)))


def bounds_of(flows: Flows) -> dict[str, Bounds]:
    with np.errstate(all="ignore"):
        asymptotes = Asymptotes(flows)
        highest, knee = asymptotes.highest(), asymptotes.knee()
        lowest, balanced = 0 * highest, None
        if has_product_form(flows):
            lowest, balanced = product_form_limits(Reduction(flows), highest)

    found = {}
    for c in np.flatnonzero(flows.population).tolist():
        chain = flows.model.chains[c]
        times = partial(_response_times, int(flows.population[c]), chain.think_time)
        wide = (float(lowest[c]), float(highest[c]))
        tight = balanced and (float(balanced.low[c]), float(balanced.high[c]))
        found[chain.name] = Bounds(wide, times(wide), tight, tight and times(tight), float(knee[c]))
    return found


def _response_times(jobs: int, think_time: float, rates: Range) -> Range:
    high, low = (max(0.0, jobs / rate - think_time) if rate else math.inf for rate in rates)
    return low, high
