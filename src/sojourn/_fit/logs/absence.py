"""Queues that form while servers look free, because people are on breaks or at work that is not logged.

A delay is the same however busy its station is, and a queue is not. So the waits of the jobs that
came when fewest were there are set against those of all. The rules here are Sojourn's own.
"""

import math
from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats
from sojourn._fit.samples import batch_error

_QUIETEST = 0.2  # of the visits
_FEWEST = 50  # visits
_SURE = 2  # standard errors
_SLIGHT, _LITTLE, _MOST, _NEARLY_ALL = 0.1, 0.25, 0.5, 0.75  # of the waits
_FULLEST = 0.97  # a utilization; past it the wait turns on the last digit of the load
_LONGEST_STRETCH = 2  # past it, servers are mostly away, and the log does not show their load


class Rise(NamedTuple):
    """The share of some waits that jobs are spared when they come at a quiet time."""

    share: float
    error: float

    @property
    def is_delay(self) -> bool:
        """Whether no rise shows, though one of most of the wait would have."""
        return self.share < min(max(_SLIGHT, _SURE * self.error), _MOST - _SURE * self.error)

    @property
    def queueing(self) -> float:
        """The share to take for queueing. Some is left at the quietest times too."""
        if self.share < _MOST or self.share - _SURE * self.error < _LITTLE:
            return 0.0
        return 1.0 if self.share > _NEARLY_ALL else self.share


def others_present(came: Floats, left: Floats) -> Floats:
    """For each visit, those waiting or in service as it came. `left` is NaN if it never did."""
    gone = np.sort(np.where(left > came, left, np.where(np.isnan(left), np.inf, came + 1e-6)))
    return np.asarray(np.sort(came).searchsorted(came) - gone.searchsorted(came, "right"), float)


def rise_with_load(waits: Floats, present: Floats) -> Rise:
    """The visits are in order of arrival."""
    is_quiet = present <= np.quantile(present, _QUIETEST)
    if len(waits) < _FEWEST or not waits.any():
        return Rise(0.0, math.inf)
    left = float(waits[is_quiet].mean() / waits.mean())
    # What each visit adds to that ratio, to first order.
    quiet = is_quiet * (waits - waits[is_quiet].mean()) / is_quiet.mean()
    return Rise(1 - left, batch_error((quiet - left * waits) / waits.mean()))


class Capacity(NamedTuple):
    servers: int
    stretch: float
    """The factor on service that stands for what is missing of the last server."""


def available(
    load: float, wait: float, scv: float, impatience: float, most: int
) -> Capacity | None:
    """The fewest servers, and the stretch, with which a queue keeps jobs as long as this one did.

    The unit of time is the mean service. `scv` is the mean of that of gaps and of service, and
    `impatience` the rate of giving up. None if no steady queue of `most` servers or fewer does.
    """
    from scipy.optimize import brentq

    def excess(stretch: float, servers: int) -> float:
        return stretch * (1 + _wait(load * stretch, servers, scv, impatience * stretch)) - 1 - wait

    fewest = 1 if impatience else int(load / _FULLEST) + 1
    servers = next((c for c in range(fewest, most + 1) if excess(1, c) <= 0), None)
    if servers is None:
        return None
    longest = min(_LONGEST_STRETCH, math.inf if impatience else _FULLEST * servers / load)
    if excess(longest, servers) < 0:
        return None
    return Capacity(servers, float(brentq(excess, 1, longest, (servers,))))


def _wait(load: float, servers: int, scv: float, impatience: float) -> float:
    """The mean, in services, from the birth-death chain of Erlang A; with no impatience, of Erlang C
    scaled by the variability, as in Whitt (1983).
    """
    n = np.arange(1, servers + 2000)
    queued = np.maximum(n - servers, 0)
    logs = np.append(0, np.log(load / (n - queued + impatience * queued)).cumsum())
    chances = np.exp(logs - logs.max())
    return float(chances[1:] @ queued / chances.sum() / load) * (1 if impatience else scv)
