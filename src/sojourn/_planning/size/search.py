"""The cheapest counts, when trials are quick: a greedy start, branch and bound, and then a proof."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from itertools import islice

import numpy as np

from sojourn._arrays import Flags, Floats, Ints
from sojourn._planning.size import separable, staffing
from sojourn._planning.size.choices import Counts
from sojourn._planning.size.kinds import MOST_TRIED, REPLICAS, SERVERS, Multiplier
from sojourn._planning.size.monotonicity import bounded_room, certain_effects, no_room_will_do
from sojourn._planning.size.tried import Tried
from sojourn._planning.trials import Trial
from sojourn._result.result import Result
from sojourn._result.targets import Target

BUDGET = 12.0
"""The work allowed for improving on the first answer and proving it best."""

_MOST_LISTED = 20_000  # choices; more could not be tried within the budget


class _SpentError(Exception):
    pass


class SimulatedError(Exception):
    """A trial had to be simulated. This search takes too many for that."""


class Search:
    def __init__(self, tried: Tried) -> None:
        self._tried, self.choices, self.trials = tried, tried.choices, tried.trials
        choices = tried.choices
        self._effects = {target: np.array(choices.effects(target)) for target in choices.targets}
        self._certain = certain_effects(choices)
        self._rooms = {target: bounded_room(choices, target) for target in choices.targets}
        self._costs, self._limit = np.array(choices.costs), math.inf

    def run(self) -> bool:
        """Says whether it is proved that nothing is cheaper than the best of those tried."""
        choices, tried = self.choices, self._tried
        is_certain = all(flags.all() for flags in self._certain.values())
        if len(self._costs) == 1:
            self._search_line()
            if is_certain:
                return tried.are_misses_exact()
        else:
            ample = self.trial(choices.most)
            if separable.applies(choices, ample) and (
                best := separable.cheapest(choices, self.trial)
            ):
                tried.best = best
                return True
            self._trust(self._certain)
            if tried.is_overloaded() or not self._possible(*self._box(choices.most)):
                return tried.are_misses_exact()
            if tried.best in (None, choices.most):
                self._climb()
            self._trim()
        self._limit, proved = self.trials.work + BUDGET, False
        with suppress(_SpentError):
            self._trust({target: flags | True for target, flags in self._certain.items()})
            self._branch(*self._box(choices.most))
            proved = (is_certain and self._widest() == choices.most) or self._prove()
        return tried.best == choices.fewest or (proved and tried.are_misses_exact())

    def proves_best(self) -> bool:
        """After another search: whether exact trials can rule out every cheaper choice."""
        tried, self._limit = self._tried, self.trials.work + BUDGET
        if tried.best == self.choices.fewest:
            return True
        with suppress(_SpentError, SimulatedError):
            return bool(tried.best) and self._prove() and tried.are_misses_exact()
        return False

    def trial(self, counts: Counts) -> Trial:
        if counts in self._tried:
            return self._tried[counts]
        if self.trials.work > self._limit:
            raise _SpentError
        if (trial := self._tried.trial(counts)).is_simulated:
            raise SimulatedError
        return trial

    def _search_line(self) -> None:
        """With one choice, find where more stops helping."""
        choices = self.choices
        (kind, position, *_), (low,), (high,) = *choices.chosen, choices.fewest, choices.most

        def is_short(count: int) -> bool:
            trial = self.trial((count,))
            helped = any(self._effects[target][0] > 0 for target in trial.missed)
            return helped if trial.result else kind.relieves(choices.flows.model)

        counts, flows = range(low, high + 1), choices.flows
        if kind is SERVERS:
            low = staffing.first_guess(flows, position, choices.targets, counts)
        elif kind is REPLICAS:
            low = min(low + low // 3, high)
        _gallop(is_short, counts, low)

    def _climb(self) -> None:
        """From the fewest, add where the worst-missed target loses most."""
        counts, most = self._box(self.choices.most)
        streak = np.zeros(len(counts))
        while (trial := self.trial(_whole(counts))).missed:
            if not (picked := self._promising(trial, counts < most)).any():
                return
            streak = streak * picked + picked
            counts = np.minimum(most, counts + picked * np.ceil(1.5 ** (streak - 2)).astype(int))

    def _promising(self, trial: Trial, can_rise: Flags) -> Flags:
        """The servers where most time is lost for their cost, and whatever else helps."""
        chosen = self.choices.chosen
        if trial.result is None:
            return can_rise & [each.kind.relieves(self.choices.flows.model) for each in chosen]
        target = trial.missed[0]
        helps = can_rise & (self._effects[target] > 0)
        delay = _delay(trial.result, target)
        urgency = [
            delay[each.position] if isinstance(each.kind, Multiplier) else np.nan for each in chosen
        ]
        worth = helps * (np.array(urgency) + 1e-300) / self._costs
        return np.asarray(helps & ~(worth < 0.7 * np.nan_to_num(worth).max()))

    def _trim(self) -> None:
        """Take back what the best choice can do without, the dearest first."""
        for i in np.argsort(-self._costs, kind="stable").tolist() if self._tried.best else ():
            step = 1
            while step and self._tried.best and self._tried.best[i] > self.choices.fewest[i]:
                fewer = list(self._tried.best)
                fewer[i] = max(self.choices.fewest[i], fewer[i] - step)
                step = step // 2 if self.trial(tuple(fewer)).missed else step * 2

    def _prove(self) -> bool:
        """Rule out every cheaper choice, relying on certain effects alone. Says if that was done."""
        if self._tried.best and not self._tried.are_misses_exact():
            return False
        is_guided = any(flags.any() for flags in self._certain.values())
        if self._tried.are_misses_exact() and (is_guided or set(self._rooms.values()) != {None}):
            self._trust(self._certain)
            self._branch(*self._box(self._widest()))
            return True
        return self._try_all(self._widest())

    def _widest(self) -> Counts:
        """Where `most` is only a guess, a proof must cover all that would cost less."""
        choices = self.choices
        return tuple(
            most
            if not self._tried.best or each.kind.has_ceiling(choices.flows.model)
            else MOST_TRIED
            for each, most in zip(choices.chosen, choices.most, strict=True)
        )

    def _box(self, most: Counts) -> tuple[Ints, Ints]:
        return np.array(self.choices.fewest), np.maximum(most, self.choices.most)

    def _trust(self, effects: Mapping[Target, Flags]) -> None:
        """Say which effects may rule out a box from now on."""
        self._trusted = effects
        self._refuted: dict[Target, list[Counts]] = {target: [] for target in effects}
        self._passed: dict[Target, list[Counts]] = {target: [] for target in effects}

    def _possible(self, low: Ints, high: Ints) -> bool:
        """Whether each target is met at the corner of the box that suits it best, if one does."""
        for target, effects in self._effects.items():
            corner, trusted = np.where(effects > 0, high, low), self._trusted[target]
            if (room := self._rooms[target]) is not None and not trusted[room]:
                least_room = np.where(np.arange(len(low)) == room, low, corner)
                result = self.trial(_whole(least_room)).result
                if result and no_room_will_do(target, result):
                    return False
            if ((low < high) & ~trusted).any():
                continue
            if _dominated(self._refuted[target], corner, effects * trusted):
                return False
            if _dominated(self._passed[target], corner, -effects * trusted):
                continue
            trial = self.trial(_whole(corner))
            if target.is_met(trial.result):
                self._passed[target].append(_whole(corner))
            elif target in trial.missed and (trial.result or (effects > 0).all()):
                # Otherwise the overload may be the corner's own.
                self._refuted[target].append(_whole(corner))
                return False
        return True

    def _branch(self, low: Ints, high: Ints) -> None:
        boxes = [(low, high)]
        doubtful = ~np.all(list(self._trusted.values()), axis=0)
        while boxes:
            low, high = boxes.pop()
            if (
                not self._shrink(low, high)
                or not self.trial(_whole(low)).missed
                or (low == high).all()
            ):
                continue
            width = (high - low) * self._costs
            i = int((width * doubtful if width[doubtful].any() else width).argmax())
            upper, lower = low.copy(), high.copy()
            lower[i] = (low[i] + high[i]) // 2
            upper[i] = lower[i] + 1
            boxes += [(upper, high), (low, lower)]

    def _shrink(self, low: Ints, high: Ints) -> bool:
        """Cut a box down, in place, to what is affordable and may do. False if nothing is left."""
        while (spare := self._tried.ceiling() - self.choices.cost(_whole(low))) > 0:
            high[:] = np.minimum(high, low + np.minimum(spare / self._costs, 1e18).astype(int))
            if not self._possible(low, high):
                return False
            before = low.sum()
            for i in range(len(low)):
                top, step = high.copy(), 1
                while step and low[i] < high[i]:
                    top[i] = min(low[i] + step, high[i]) - 1
                    if self._possible(low, top):
                        step //= 2
                    else:
                        low[i], step = top[i] + 1, step * 2
            if low.sum() == before:
                return True
        return False

    def _try_all(self, most: Counts) -> bool:
        """Try every cheaper choice, cheapest first, if there are few enough. Says if that was done."""
        each = self.trials.work / len(self._tried)
        room = min(_MOST_LISTED, len(self._tried) + int((self._limit - self.trials.work) / each))
        cheaper = list(islice(self._cheaper(most), room + 1))
        if len(cheaper) > room:
            return False
        for counts in sorted(filter(self._tried.is_cheaper, cheaper), key=self.choices.cost):
            if not self.trial(counts).missed:
                break
        return True

    def _cheaper(self, most: Counts) -> Iterator[Counts]:
        """All counts up to these that may cost less than the best."""
        stack: list[tuple[Counts, float]] = [
            ((), self._tried.ceiling() - self.choices.cost(self.choices.fewest))
        ]
        while stack:
            start, spare = stack.pop()
            if (i := len(start)) == len(most):
                yield start
                continue
            fewest, cost = self.choices.fewest[i], self.choices.costs[i]
            extras = range(int(min(most[i] - fewest, spare / cost, _MOST_LISTED)) + 1)
            stack += [((*start, fewest + n), spare - n * cost) for n in extras if n * cost < spare]


def _gallop(is_short: Callable[[int], bool], counts: range, count: int) -> None:
    """From a guess, in doubling and then halving steps, to the first count that is not short."""
    low, high, step = counts[0], counts[-1], 1
    while low <= high:
        if is_short(count):
            low, count = count + 1, min(count + step, (count + 1 + high) // 2)
        else:
            high, count = count - 1, max(count - step, (low + count) // 2)
        step *= 2


def _delay(result: Result, target: Target) -> Floats:
    """The time that the target's jobs lose at each station, by waiting or by being turned away."""
    flows, columns = result._flows, result._columns("station")
    visits = (
        flows.by_station(flows.visits * (flows.chain == target.chain))
        if target.chain is not None
        else columns["throughput"]
    )
    lost = sum(columns.get(name, 0) for name in ("loss_probability", "abandon_probability"))
    return np.nan_to_num(visits * (columns["waiting_time"] + lost * columns["response_time"]))


def _whole(counts: Ints) -> Counts:
    return tuple(counts.tolist())


def _dominated(known: list[Counts], counts: Ints, effects: Ints) -> bool:
    """Whether one of those known is at least as good in every count, and equal where the effect is 0."""
    if not known:
        return False
    gaps = np.array(known[-300:]) - counts
    return bool(np.where(effects, gaps * effects >= 0, gaps == 0).all(axis=1).any())
