"""Searching for cheap counts when trials are simulated, and so are noisy and dear. Sojourn's own.

It first gets to a choice that meets the targets. From then on it only takes away, or trades one count
for another, so it always has an answer in hand. It proves nothing.

Its trials are rough. But they all meet the same jobs, so they err alike, and the difference between two
is known far better than either. So a choice is judged by what a final run would say of it: its rough
figures, shifted by the error that the last final run showed in those of a neighbour.
"""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement, islice, product
from operator import le

import numpy as np

from sojourn._arrays import Flags, Floats
from sojourn._model.features import Trait
from sojourn._planning.size import staffing
from sojourn._planning.size.choices import Counts
from sojourn._planning.size.kinds import Multiplier
from sojourn._planning.size.tried import Tried
from sojourn._planning.trials import Trial
from sojourn._result.causes import saturation
from sojourn._traffic.itinerary import Itinerary

_MOST_CLIMBS = 40  # a guard: steps that double cross any range in 30
_FINAL_REACH = 0.35  # of a rough run's interval: a final one has ten times the events, or more
_MOST_FINAL_RUNS = 3  # once one has passed
_MOST_FAILED_TRADES = 6
_MOST_SWAPS = 20  # tried around one choice
_WIDEST_TRADE = 4  # units of one count
_FEW_COUNTS = 5  # up to which three counts are traded at once
_STEEPEST = 4.0  # the most by which one unit's effect is taken to exceed the next's


class Descent:
    def __init__(self, tried: Tried) -> None:
        self._tried, self._choices = tried, tried.choices
        self._targets = tried.choices.targets
        self._final: list[Counts] = []
        """The choices that have had a final run."""
        self._shift = np.zeros(len(self._targets))
        self._failed_trades = 0
        self.fragile: tuple[Counts, Trial] | None = None
        """The first choice that met the targets, but collapsed after a surge."""

    def run(self) -> Counts | None:
        """The cheapest choice that passes a final run."""
        tried, start, is_new = self._tried, self._choices.modest(), True
        while True:
            if is_new or not self._best():
                self._climb(start)
            if not self._best():
                self._shift[:] = 0  # or a choice that was seen to do might be denied
            if not self._best():
                return None
            if is_new:
                self._follow_path()
                self._trade()
                self._swap()
            start = self._take_away()
            passed = [counts for counts in self._final if not tried[counts].missed]
            if start in passed or (passed and len(self._final) >= _MOST_FINAL_RUNS):
                return min(passed, key=self._choices.cost)
            is_new = self._run_finally(start)

    def _run_finally(self, counts: Counts) -> bool:
        """Says whether the search must start anew, since it now has to heed surges."""
        tried = self._tried
        rough, final = tried[counts], tried.trials.final(self._choices.flows_with(counts))
        tried.note(counts, final)
        self._final.append(counts)
        if final.is_settled:
            self._shift = np.array([final.excess([t]) - rough.excess([t]) for t in self._targets])
        if self.fragile or not final.collapses:
            return False
        self.fragile, tried.trials.heeds_surges = (counts, final), True
        for each in [each for each in tried if each not in self._final]:
            if tried[each].is_promising or not tried[each].missed:
                tried.forget(each)
        return True

    def _excesses(self, counts: Counts) -> Floats:
        """For each target, that of the worse end of a final run's interval, as it is foretold."""
        trial = self._tried.trial(counts)
        if not (result := trial.result) or trial.collapses or not trial.is_settled:
            return np.full(len(self._targets), np.inf)
        is_rough = trial.is_simulated and counts not in self._final
        found = []
        for target, shift in zip(self._targets, self._shift.tolist(), strict=True):
            value, worse = target.value(result), target.interval(result)[1]
            if is_rough and worse != value:
                found.append(target.excess(value + _FINAL_REACH * (worse - value)) + shift)
            else:
                found.append(target.shortfall(result) or min(0.0, target.excess(worse)))
        return np.array(found)

    def _will_do(self, counts: Counts) -> bool:
        trial = self._tried.trial(counts)
        if counts in self._final or not trial.is_simulated:
            return not trial.missed
        return bool((self._excesses(counts) <= 0).all())

    def _best(self) -> Counts | None:
        return min(filter(self._will_do, self._tried), key=self._choices.cost, default=None)

    def _climb(self, start: Counts) -> None:
        """Raise all that helps a missed target, or failing that lower it, until none is missed.

        A step doubles until its count first turns back, and then halves at each turn.
        """
        counts, fewest, most = map(np.array, (start, self._choices.fewest, self._choices.most))
        steps, before = (counts - fewest) // 4 + 1, np.zeros_like(counts)
        has_turned = np.zeros(len(counts), dtype=bool)
        for _ in range(_MOST_CLIMBS):
            if self._will_do(here := tuple(counts.tolist())):
                return
            helps, hurts = self._effects(here)
            rises, falls = helps & (counts < most), hurts & (counts > fewest)
            way = rises * 1 if rises.any() else falls * -1
            has_turned |= (turns := way * before < 0)
            steps = np.where(turns, (steps + 1) // 2, steps)
            counts = np.clip(counts + way * steps, fewest, most)
            steps = np.where(has_turned | (way == 0), steps, 2 * steps)
            before = np.where(way, way, before)

    def _effects(self, counts: Counts) -> tuple[Flags, Flags]:
        """The counts of which more would help some missed target, and those where it would hurt one."""
        choices, excesses = self._choices, self._excesses(counts)
        if np.isinf(excesses).any():
            helps = np.array([each.kind.relieves(choices.flows.model) for each in choices.chosen])
            return helps, ~helps
        effects = np.array(list(map(choices.effects, self._targets)))[excesses >= 0]
        return effects.max(axis=0, initial=0) > 0, effects.min(axis=0, initial=0) < 0

    def _follow_path(self) -> None:
        """Come near the boundary by halving, along the best split of each total by a formula."""
        best = self._best()
        if best and self._choices.are_servers() and (seen := self._tried[best].result):
            path = staffing.marginal_allocation(self._choices, seen)
            cheaper = [each for each in path if self._choices.cost(each) < self._choices.cost(best)]
            bisect_left(cheaper, True, key=self._will_do)

    def _take_away(self) -> Counts:
        """Until no count of the best choice can be one lower. Returns that choice."""
        done = None
        while (best := self._best()) != done:
            assert best
            self._take_away_from(done := best)
        assert done
        return done

    def _take_away_from(self, counts: Counts) -> None:
        """Always where it does the targets least harm for what it saves.

        That harm only grows as a choice gets leaner, so an old measure of it is a bound, and only
        the count that looks best is measured again: the lazy greedy rule.
        """
        choices = self._choices
        steps, harm = dict.fromkeys(range(len(counts)), 1), [-np.inf] * len(counts)
        while steps:
            i = min(steps, key=lambda i: (harm[i], -choices.costs[i]))
            steps[i] = min(steps[i], max(1, self._spare(counts, i)), counts[i] - choices.fewest[i])
            fewer = _moved(counts, {i: -steps[i]})
            if not (steps[i] and self._will_do(fewer)):
                steps[i] //= 2
                steps = {j: step for j, step in steps.items() if step}
                continue
            worse = float(self._excesses(fewer).max() - self._excesses(counts).max())
            harm[i] = max(0.0, worse) / (choices.cost(counts) - choices.cost(fewer))
            if all(harm[i] <= harm[j] for j in steps):
                counts, steps[i] = fewer, 2 * steps[i]

    def _spare(self, counts: Counts, i: int) -> int:
        """How many of one count could go before its station were surely full."""
        choice, result = self._choices.chosen[i], self._tried[counts].result
        spare = counts[i] - self._choices.fewest[i]
        can_overflow = self._choices.flows.model.has(Trait.ROUTES_BY_QUEUES)
        if result and isinstance(choice.kind, Multiplier) and not can_overflow:
            idle = 1 - float(saturation(result._sheets)[choice.position])
            return min(spare, max(0, math.floor(counts[i] * idle)))
        return spare

    def _trade(self) -> None:
        """Give up some of one count for more of another, where their effects foretell a saving."""
        base, before = self._take_away(), None
        while base != before and len(base) > 1 and self._failed_trades < _MOST_FAILED_TRADES:
            for counts in sorted(self._foretold_to_do(base), key=self._choices.cost):
                is_new = counts not in self._tried
                if self._failed_trades >= _MOST_FAILED_TRADES or self._will_do(counts):
                    break
                self._failed_trades += is_new
            base, before = self._take_away(), base

    def _swap(self) -> None:
        """Where stations share their jobs, effects do not add up, so cheaper mixes are simply tried."""
        base, before = self._take_away(), None
        while base != before and self._choices.flows.model.has(Trait.ROUTES_BY_QUEUES):
            any(map(self._will_do, islice(self._cheaper_mixes(base), _MOST_SWAPS)))
            base, before = self._take_away(), base

    def _cheaper_mixes(self, base: Counts) -> Iterator[Counts]:
        """With a few less of one count, and as many or one more among its partners. The nearest first."""
        choices, partners = self._choices, self._choices.flows.once(Itinerary).partners
        for fewer, extra, i in product(range(1, _WIDEST_TRADE), (0, 1), range(len(base))):
            shared = partners([choices.chosen[i].position])
            others = [
                j for j, each in enumerate(choices.chosen) if j != i and each.position in shared
            ]
            for more in combinations_with_replacement(others, fewer + extra):
                counts = _moved(base, dict(Counter(more)) | {i: -fewer})
                is_allowed = counts[i] >= choices.fewest[i] and all(map(le, counts, choices.most))
                if is_allowed and choices.cost(counts) < choices.cost(base):
                    yield counts

    def _foretold_to_do(self, base: Counts) -> Iterator[Counts]:
        """Cheaper choices nearby that would meet the targets, if each count's effects add up."""
        cost, now = self._choices.cost, self._excesses(base)
        changes = [self._changes(base, i) for i in range(len(base))]
        for size in (2, 3) if len(base) <= _FEW_COUNTS else (2,):
            for some in combinations(range(len(base)), size):
                for steps in product(*(changes[i] for i in some)):
                    move = dict(zip(some, steps, strict=True))
                    is_met = (now + sum(changes[i][step] for i, step in move.items()) <= 0).all()
                    if is_met and cost(counts := _moved(base, move)) < cost(base):
                        yield counts

    def _changes(self, base: Counts, i: int) -> dict[int, Floats]:
        """For steps of one count, the change in each target's excess.

        One step each way is measured. Those beyond it grow, or fade, by the ratio of the two.
        """
        now = self._excesses(base)
        room = {-1: self._spare(base, i), 1: self._choices.most[i] - base[i]}
        first = {
            way: self._excesses(_moved(base, {i: way})) - now if room[way] > 0 else now + np.inf
            for way in room
        }
        fading = np.clip(np.nan_to_num(-first[1] / first[-1]), 1 / _STEEPEST, 1)
        return {
            way * size: first[way] * sum(fading ** (way * n) for n in range(size))
            for way in room
            for size in range(1, min(room[way], _WIDEST_TRADE) + 1)
        }


def _moved(counts: Counts, steps: dict[int, int]) -> Counts:
    return tuple(count + steps.get(i, 0) for i, count in enumerate(counts))
