"""Truncation: how many open jobs to let in, where they would make the chain infinite or too large.

The level is first guessed from the loads, and then raised by the way that the solved chain's tail
falls. Both rules are Sojourn's own; only the probability found at the level decides what is exact.
So the numbers in them are rules of thumb, and a poor guess is never taken for an exact answer.
"""

import math
from bisect import bisect_right
from functools import cache

import numpy as np

from sojourn._arrays import Floats
from sojourn._methods.ctmc.counting import count_states, fewest_states, transitions_per_state
from sojourn._methods.ctmc.state_space import TooManyStatesError
from sojourn._methods.ctmc.topology import Topology

NEGLIGIBLE = 1e-12
"""The most probability that may lie at the truncation level of a chain that counts as exact."""
SECONDS_PER_TRANSITION = 1.2e-6  # a rough cost, for estimates only

_FEW_STATES = 5000  # so cheap that truncating would save nothing
_ROUGH_STATES = 300_000  # the most to spend on an answer that cannot be exact
_TRIAL_FROM, _TRIAL_SHARE = 1 / 5, 1 / 6
"""A chain that takes the first share of the time allowed is tried at the second of its size."""
_BLOCKED_WEIGHT = 0.25  # in a geometric mean: the count with no blocking is much the nearer
_MARGINS = 0.9, 1.3  # on the levels that the tail predicts: the least worth trying, and a safe one
_GROWTH = 4  # of the level, where no tail is in sight
_ALSO_LONG = 1 / 20  # of each station's longest queue, allowed for beside the longest of all


class Truncation:
    """The levels worth trying within so many states and seconds. Declines if there is none."""

    def __init__(self, topology: Topology, most: int, seconds: float, *, exact: bool) -> None:
        self._topology, self._exact = topology, exact
        self.follows_jobs = topology.itinerary.lost_midway()
        self.whole = _all_open_jobs(topology)
        """The level at which nothing is left out."""
        likely = _likely_level(topology)
        self._seconds_each = SECONDS_PER_TRANSITION * transitions_per_state(topology, likely)
        self.most = int(min(most, seconds / self._seconds_each))
        self.states = cache(self._states)
        if self.whole <= self.most:  # the whole chain is worth twice the work of a truncated one
            affordable = min(self.most, 2 * max(_FEW_STATES, self.work(likely)))
            if self.work(int(self.whole)) <= affordable:
                likely = int(self.whole)
        self.first = self._likely = likely if self.work(likely) <= self.most else self.rough(likely)
        self.seconds = self._seconds_each * self.work(self.first)
        if self.seconds > seconds * _TRIAL_FROM and likely < self.whole:
            # A small chain first shows the tail, and so whether the large one would be in vain.
            self.first = self.highest(likely, self.work(likely) * _TRIAL_SHARE)

    def _states(self, level: int, surely: bool = False) -> float:
        """An estimate, or with `surely` a ceiling. They differ where jobs can be blocked."""
        topology = self._topology
        if level > self.most or fewest_states(topology, level) > self.most:
            return math.inf
        most = count_states(topology, level)
        if surely or not any(place.blocks for place in topology.places):
            return most
        fewest = count_states(topology, level, blocked=False)
        return float(fewest ** (1 - _BLOCKED_WEIGHT) * most**_BLOCKED_WEIGHT)

    def work(self, level: int, surely: bool = False) -> float:
        """The states to be listed, those of a tagged job's chain included."""
        states = self.states(level, surely)
        if not self.follows_jobs:
            return states
        places = self._topology.places
        waiting = max(0, level - min(place.servers for place in places))
        # A tagged job can be at any place, and anywhere in the queue of a typical state.
        return states * (len(places) + waiting * waiting / (2 * level + 1))

    def rough(self, too_high: int) -> int:
        """A level to fall back on, if an answer that is not exact will do."""
        if self._exact or not self.whole:
            raise TooManyStatesError(self.most)
        level = self.highest(too_high - 1, min(self.most, _ROUGH_STATES), surely=True)
        flows = self._topology.flows
        serving = np.minimum(flows.open_load, np.where(flows.is_delay, np.inf, flows.top_speed))
        if level <= min(float(serving.sum()), self.whole - 1):  # not even the jobs in service fit
            raise TooManyStatesError(self.most)
        return level

    def after(self, levels: Floats) -> int:
        """The next level to try, given the probabilities up to the last. No higher if none helps."""
        last = len(levels) - 1
        if last < self._likely and not _falling(levels):
            return self._likely
        needed, safe = (int(min(_extrapolated(levels, each), self.whole)) for each in _MARGINS)
        if self.work(safe) <= self.most:
            return safe
        if self.work(needed) <= self.most:
            return self.highest(safe, self.most)
        return 0 if self._exact else self.highest(safe, min(self.most, _ROUGH_STATES), surely=True)

    def highest(self, wanted: int, states: float, surely: bool = False) -> int:
        """The highest level, up to the one wanted, that needs no more than so many states."""
        reach = 1
        while reach < wanted and self.work(reach, surely) <= states:
            reach *= 2
        levels = range(min(reach, wanted) + 1)
        return max(0, bisect_right(levels, states, key=lambda at: self.work(at, surely)) - 1)


def _all_open_jobs(topology: Topology) -> float:
    """How many open jobs the capacities allow."""
    visits = (i for i, node in enumerate(topology.nodes) if node.kind == "visit")
    places = {topology.place_of[i] for i in visits if topology.itinerary.is_open(topology.nodes[i])}
    return sum(topology.places[k].capacity for k in places)


def _likely_level(topology: Topology) -> int:
    """A first guess at how many open jobs leave out only a negligible probability."""
    flows = topology.flows
    decay = -math.log(NEGLIGIBLE / 10)  # a digit to spare
    bursts = max((node.time.scv + 1 for node in topology.nodes), default=2) / 2  # after Kingman

    def poisson_tail(mean: float) -> float:
        """About how far a Poisson count passes its mean with chance exp(-decay) (Bernstein's bound)."""
        return decay / 3 + math.sqrt(2 * decay * mean)

    usual, tails = 0.0, []
    for station, load, top in zip(
        flows.model.stations, flows.open_load.tolist(), flows.top_speed.tolist(), strict=True
    ):
        if not load:
            continue
        busy, tail = load, poisson_tail(load)
        if station.discipline != "delay":  # the queue is geometric, with the ratio load / top
            busy = min(load, top)
            tail = decay * max(1, bursts) / math.log(top / load) if load < top else math.inf
            if station.patience:  # no more wait than if all waited out their patience
                waiting = flows.arrival_rate.sum() * station.patience.mean
                tail = min(tail, waiting * max(0, 1 - top / load) + poisson_tail(waiting))
            tail += min(top - busy, math.sqrt(2 * decay * load))  # the idle servers fill first
        if tail == math.inf:  # overloaded but for losses, so any length is only a start
            tail = 10 * decay
        usual += busy
        tails.append((tail, (station.capacity or math.inf) - busy))

    def together(lengths: list[float]) -> float:
        """Long queues are rare, and so hardly ever at two stations at once."""
        return max(lengths, default=0) + sum(lengths) * _ALSO_LONG

    # Where capacities bind, all those stations can be full at once.
    full = sum(room for tail, room in tails if room < tail)
    bounded = full + together([tail for tail, room in tails if room >= tail])
    beyond = min(bounded, together([tail for tail, _ in tails]))
    return int(min(_all_open_jobs(topology), math.ceil(usual + beyond)))


def _falling(levels: Floats) -> float:
    """How fast the logarithm of the tail falls, or 0 if the levels do not reach into a tail.

    The slope is taken from 3/4 to 7/8 of the way: past the bulk, but short of where the cut bends it.
    A tail has fallen to a tenth of the peak at least.
    """
    low, high = (len(levels) - 1) * 3 // 4, (len(levels) - 1) * 7 // 8
    if high > low and 0 < levels[high] < levels[low] and levels[-1] < levels.max() / 10:
        return math.log(levels[low] / levels[high]) / (high - low)
    return 0.0


def _extrapolated(levels: Floats, margin: float) -> int:
    """Where the probability would be negligible, if the tail goes on falling as it does."""
    last = len(levels) - 1
    if fall := _falling(levels):
        return last + math.ceil(margin * math.log(2 * levels[last] / NEGLIGIBLE) / fall) + 1
    return _GROWTH * last
