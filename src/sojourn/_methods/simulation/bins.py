"""The bins of the histograms of times: an equal number of them, equally wide, to each doubling.

The first bin reaches down to 0. For the control variates, each batch also counts in coarse bins.
"""

import math

import numpy as np

from sojourn._arrays import Floats
from sojourn._methods.plan import DeclinedError
from sojourn._methods.simulation.engine.tallies import COARSE_PER_OCTAVE
from sojourn._traffic.calls import time_in_calls
from sojourn._traffic.flows import Flows

OCTAVES, _OCTAVES_BELOW = 48, 16
COARSE_BINS = 1 + OCTAVES * COARSE_PER_OCTAVE
_MOST_BINS = 1_000_000


def lowest(flows: Flows) -> Floats:
    """Where each histogram starts. Rows that will be added together start alike."""
    shortest = np.full(len(flows.servers), math.inf)
    visit = flows.service + time_in_calls(flows, flows.service)
    journeys = flows.by_chain(flows.demand)
    visit = np.where(visit > 0, visit, journeys[flows.chain])
    np.minimum.at(shortest, flows.station, np.where(visit > 0, visit, math.inf))
    quickest = np.full(len(journeys), journeys.min(where=journeys > 0, initial=math.inf))
    waits = shortest / flows.servers
    scale = np.concatenate((shortest[flows.station], quickest, waits[flows.station]))
    return np.where(scale < math.inf, scale, 1.0) * 2.0**-_OCTAVES_BELOW


def resolution(rows: int) -> int:
    """Bins to a doubling of time: as many as memory allows, up to 64."""
    per_octave = min(64, _MOST_BINS // (rows * OCTAVES))
    per_octave -= per_octave % COARSE_PER_OCTAVE
    if not per_octave:
        most = _MOST_BINS // (8 * OCTAVES)
        raise DeclinedError(
            f"percentiles are simulated for at most {most:,} pairs of a station and a class, over all periods"
        )
    return per_octave
