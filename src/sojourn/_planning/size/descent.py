"""Searching for cheap counts when trials are simulated, and so are noisy and dear. Sojourn's own.

It first gets to a choice that meets the targets. From then on it only takes away, or trades one count
for another, so it always has an answer in hand. It proves nothing.
"""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import combinations, product

import numpy as np

from sojourn._arrays import Flags, Floats
from sojourn._model.features import Trait
from sojourn._planning.size import staffing
from sojourn._planning.size.choices import Counts
from sojourn._planning.size.tried import Tried
from sojourn._planning.trials import Trial

_MOST_CLIMBS = 40  # a guard: steps that double cross any range in 30
_MOST_SHARP = 2  # close calls that get seconds each
_TRADES_EACH, _MORE_TRADES = 2, 10  # trials spent on trades: so many for each count, and some more
_WIDEST_TRADE = 4  # units of one count
_FEW_COUNTS = 5  # up to which three counts are traded at once
_STEEPEST = 4.0  # the most by which one unit's effect is taken to exceed the next's


class Descent:
    def __init__(self, tried: Tried) -> None:
        self._tried, self._choices = tried, tried.choices
        self._targets = tried.choices.targets
        self._sharpened: set[Counts] = set()
        self.fragile: tuple[Counts, Trial] | None = None
        """The cheapest choice that met the targets, but collapsed after a surge."""

    def run(self) -> None:
        """Afterwards the best of those tried, if any, has passed a final run."""
        tried, start, is_new = self._tried, self._choices.modest(), True
        while True:
            if is_new or not tried.best:
                self._climb(start)
            if not tried.best:
                return
            if is_new:
                self._follow_path()
                self._trade()
            self._sharpen()
            start, is_new = tried.best, False
            final = tried.trials.final(self._choices.flows_with(start))
            tried.note(start, final)
            self._sharpened.add(start)
            if not final.missed:
                return
            if final.collapses and not self.fragile:
                self.fragile, tried.trials.heeds_surges, is_new = (start, final), True, True
                tried.forget_those_met()

    def _climb(self, start: Counts) -> None:
        """Raise all that helps a missed target, or failing that lower it, until none is missed.

        A step doubles until its count first turns back, and then halves at each turn.
        """
        counts, fewest, most = map(np.array, (start, self._choices.fewest, self._choices.most))
        steps, before = (counts - fewest) // 2 + 1, np.zeros_like(counts)
        has_turned = np.zeros(len(counts), dtype=bool)
        for _ in range(_MOST_CLIMBS):
            if not (trial := self._tried.trial(tuple(counts.tolist()))).missed:
                return
            helps, hurts = self._effects(trial)
            rises, falls = helps & (counts < most), hurts & (counts > fewest)
            way = rises * 1 if rises.any() else falls * -1
            has_turned |= (turns := way * before < 0)
            steps = np.where(turns, (steps + 1) // 2, steps)
            counts = np.clip(counts + way * steps, fewest, most)
            steps = np.where(has_turned | (way == 0), steps, 2 * steps)
            before = np.where(way, way, before)

    def _effects(self, trial: Trial) -> tuple[Flags, Flags]:
        """The counts of which more would help some missed target, and would hurt one."""
        choices = self._choices
        if not trial.result or trial.collapses:
            helps = np.array([each.kind.relieves(choices.flows.model) for each in choices.chosen])
            return helps, ~helps
        effects = np.array([choices.effects(target) for target in trial.missed])
        return effects.max(axis=0) > 0, effects.min(axis=0) < 0

    def _follow_path(self) -> None:
        """Come near the boundary by halving, along the best split of each total by a formula.

        Fewer servers in its calls hold a thread for longer, so there the path is laid again.
        """
        tried, before = self._tried, self._tried.best
        if not (before and self._choices.are_servers() and (seen := tried[before].result)):
            return
        path = list(filter(tried.is_cheaper, staffing.marginal_allocation(self._choices, seen)))
        bisect_left(path, True, key=lambda counts: not tried.trial(counts).missed)
        if tried.best != before and self._choices.flows.model.has(Trait.HOLDS_SERVER):
            self._follow_path()

    def _take_away(self) -> Counts:
        """Until no count of the best choice can be one lower. Returns that choice."""
        tried, done = self._tried, None
        while tried.best != done:
            assert tried.best
            self._take_away_from(done := tried.best)
        assert done
        return done

    def _take_away_from(self, counts: Counts) -> None:
        """Always where it does the targets least harm for what it saves.

        That harm only grows as a choice gets leaner, so an old measure of it is a bound, and only
        the count that looks best is measured again (Minoux, 1978).
        """
        choices, tried = self._choices, self._tried
        steps, harm = dict.fromkeys(range(len(counts)), 1), [-np.inf] * len(counts)
        while steps:
            i = min(steps, key=lambda i: (harm[i], -choices.costs[i]))
            steps[i] = min(steps[i], counts[i] - choices.fewest[i])
            fewer = _moved(counts, {i: -steps[i]})
            if not steps[i] or (trial := tried.trial(fewer)).missed:
                steps[i] //= 2
                steps = {j: step for j, step in steps.items() if step}
                continue
            worse = trial.excess(self._targets) - tried[counts].excess(self._targets)
            harm[i] = max(0.0, worse) / (choices.cost(counts) - choices.cost(fewer))
            if all(harm[i] <= harm[j] for j in steps):
                counts, steps[i] = fewer, 2 * steps[i]

    def _trade(self) -> None:
        """Give up some of one count for more of another, where their effects foretell a saving."""
        tried, base = self._tried, self._take_away()
        if len(base) == 1:
            return
        most = len(tried) + _TRADES_EACH * len(base) + _MORE_TRADES
        while len(tried) + len(base) < most:
            for counts in sorted(self._foretold_to_do(base), key=self._choices.cost):
                if len(tried) >= most or not tried.trial(counts).missed:
                    break
            if tried.best == base:
                return
            base = self._take_away()

    def _foretold_to_do(self, base: Counts) -> Iterator[Counts]:
        """Cheaper choices nearby that would meet the targets, if each count's effects add up."""
        changes = [self._changes(base, i) for i in range(len(base))]
        now = self._excesses(base)
        for size in (2, 3) if len(base) <= _FEW_COUNTS else (2,):
            for some in combinations(range(len(base)), size):
                for steps in product(*(changes[i] for i in some)):
                    move = dict(zip(some, steps, strict=True))
                    is_met = (now + sum(changes[i][step] for i, step in move.items()) <= 0).all()
                    if is_met and self._tried.is_cheaper(counts := _moved(base, move)):
                        yield counts

    def _changes(self, base: Counts, i: int) -> dict[int, Floats]:
        """For steps of one count, the change in each target's excess.

        One step each way is measured. Those beyond it grow, or fade, by the ratio of the two.
        """
        choices, now = self._choices, self._excesses(base)
        room = {-1: base[i] - choices.fewest[i], 1: choices.most[i] - base[i]}
        first = {
            way: self._excesses(_moved(base, {i: way})) - now if room[way] > 0 else 0 * now + 2
            for way in room
        }
        fading = np.clip(np.nan_to_num(-first[1] / first[-1]), 1 / _STEEPEST, 1)
        return {
            way * size: first[way] * sum(fading ** (way * n) for n in range(size))
            for way in room
            for size in range(1, min(room[way], _WIDEST_TRADE) + 1)
        }

    def _excesses(self, counts: Counts) -> Floats:
        trial = self._tried.trial(counts)
        if trial.collapses or not trial.result:
            return np.full(len(self._targets), np.inf)
        return np.array([trial.excess([target]) for target in self._targets])

    def _sharpen(self) -> None:
        """Look harder at the cheaper choices that noise alone may have ruled out."""
        tried = self._tried
        self._take_away()
        while len(self._sharpened) < _MOST_SHARP:
            close = [each for each, trial in tried.items() if trial.is_promising]
            close = [
                each for each in close if tried.is_cheaper(each) and each not in self._sharpened
            ]
            if not close:
                return
            counts = min(close, key=lambda each: self._risk_for_saving(each))
            self._sharpened.add(counts)
            tried.note(counts, tried.trials.sharp(self._choices.flows_with(counts)))
            self._take_away()

    def _risk_for_saving(self, counts: Counts) -> float:
        """Lowest for a choice that is far within the targets, and saves much."""
        saving = self._tried.ceiling() - self._choices.cost(counts)
        return self._tried[counts].excess(self._targets) * saving


def _moved(counts: Counts, steps: dict[int, int]) -> Counts:
    return tuple(count + steps.get(i, 0) for i, count in enumerate(counts))
