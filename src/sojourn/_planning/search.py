"""Searching for the cheapest server counts: a greedy start, branch and bound, then brute force."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from sojourn._planning import separable
from sojourn._planning.choices import Choices, Counts
from sojourn._planning.targets import Target
from sojourn._planning.trials import Trial, Trials
from sojourn._progress import Advance

BUDGET = 12.0
"""The work allowed for improving on the first answer and proving it best."""

_MOST_LISTED = 20_000


class _SpentError(Exception):
    pass


class Search:
    def __init__(self, choices: Choices, trials: Trials, advance: Advance) -> None:
        self.choices, self.trials, self._advance = choices, trials, advance
        self.tried: dict[Counts, Trial] = {}
        self._effects = {target: np.array(choices.effects(target)) for target in choices.targets}
        self._costs, self._limit = np.array(choices.costs), math.inf
        self._best: Counts | None = None
        self._refuted: dict[Target, list[Counts]] = {target: [] for target in choices.targets}
        self._passed: dict[Target, list[Counts]] = {target: [] for target in choices.targets}

    def run(self) -> tuple[Counts | None, bool]:
        """The cheapest counts found, and whether it is proved that none are cheaper."""
        choices, self._limit = self.choices, math.inf
        self._best = None
        for counts, trial in self.tried.items():
            self._note(counts, trial)
        ample = self.trial(choices.most)
        if (
            not ample.missed
            and separable.applies(choices, ample)
            and (best := separable.cheapest(choices, self.trial))
        ):
            return best, True
        certain = choices.effects_are_certain()
        if certain and not self._possible(np.array(choices.fewest), np.array(choices.most)):
            return None, self._all_exact()
        self._climb()
        self._trim()
        self._limit, proved = self.trials.work + BUDGET, False
        with suppress(_SpentError):
            self._branch(np.array(choices.fewest), np.array(choices.most))
            proved = certain or self._try_all()
        return self._best, self._best == choices.fewest or (proved and self._all_exact())

    def trial(self, counts: Counts) -> Trial:
        if counts not in self.tried:
            if self.trials.work > self._limit:
                raise _SpentError
            self.tried[counts] = self.trials.quick(self.choices.flows_with(counts))
            self._note(counts, self.tried[counts])
            self._advance(1)
        return self.tried[counts]

    def _note(self, counts: Counts, trial: Trial) -> None:
        if not trial.missed and self.choices.cost(counts) < self._ceiling():
            self._best = counts

    def _ceiling(self) -> float:
        """What a choice must cost less than to be better."""
        return self.choices.cost(self._best) * (1 - 1e-12) if self._best else math.inf

    def _all_exact(self) -> bool:
        return all(trial.is_exact for trial in self.tried.values() if trial.missed)

    def _climb(self) -> None:
        """From the fewest, add servers where the worst-missed target loses most."""
        counts, most = np.array(self.choices.fewest), np.array(self.choices.most)
        streak = np.zeros(len(counts))
        while (trial := self.trial(_whole(counts))).missed:
            helps = self._urgency(trial) / self._costs * (counts < most)
            if not helps.any():
                return
            picked = helps >= helps.max() * 0.7
            streak = streak * picked + picked
            counts = np.minimum(most, counts + picked * np.ceil(1.5 ** (streak - 2)).astype(int))

    def _urgency(self, trial: Trial) -> np.ndarray:
        stations, result = self.choices.stations, trial.result
        if result is None:
            return np.ones(len(stations))
        target = trial.missed[0]
        flows, columns = result._sheets.flows, result._sheets.figures["station"]
        visits = (
            flows.by_station(flows.visits * (flows.chain == target.chain))
            if target.chain is not None
            else columns["throughput"]
        )
        lost = sum(columns.get(name, 0) for name in ("loss_probability", "abandon_probability"))
        delay = np.nan_to_num(visits * (columns["waiting_time"] + lost * columns["response_time"]))[
            stations
        ]
        return np.asarray((delay + 1e-300) * (self._effects[target] > 0))

    def _trim(self) -> None:
        """Take back what the best choice can do without, the dearest first."""
        for i in np.argsort(-self._costs, kind="stable").tolist() if self._best else ():
            step = 1
            while step and self._best and self._best[i] > self.choices.fewest[i]:
                fewer = list(self._best)
                fewer[i] = max(self.choices.fewest[i], fewer[i] - step)
                step = step // 2 if self.trial(tuple(fewer)).missed else step * 2

    def _possible(self, low: np.ndarray, high: np.ndarray) -> bool:
        """Whether each target is met at the corner of the box that suits it best."""
        for target, effects in self._effects.items():
            corner = np.where(effects > 0, high, low)
            if _dominated(self._refuted[target], corner, effects):
                return False
            if _dominated(self._passed[target], corner, -effects):
                continue
            trial = self.trial(_whole(corner))
            if target.is_met(trial.result):
                self._passed[target].append(_whole(corner))
            elif target in trial.missed and (
                trial.result or (effects > 0).all()
            ):  # else the overload may be the corner's own
                self._refuted[target].append(_whole(corner))
                return False
        return True

    def _branch(self, low: np.ndarray, high: np.ndarray) -> None:
        boxes = [(low, high)]
        while boxes:
            low, high = boxes.pop()
            if (
                not self._shrink(low, high)
                or not self.trial(_whole(low)).missed
                or (low == high).all()
            ):
                continue
            i = int(((high - low) * self._costs).argmax())
            upper, lower = low.copy(), high.copy()
            lower[i] = (low[i] + high[i]) // 2
            upper[i] = lower[i] + 1
            boxes += [(upper, high), (low, lower)]

    def _shrink(self, low: np.ndarray, high: np.ndarray) -> bool:
        """Cut a box down, in place, to what is affordable and may do. False if nothing is left."""
        while (spare := self._ceiling() - low @ self._costs) > 0:
            high[:] = np.minimum(high, low + np.minimum(spare / self._costs, 1e18).astype(int))
            if not self._possible(low, high):
                return False
            before = low.sum()
            for i in range(len(low)):
                top, step = high.copy(), 1
                while step and low[i] < high[i]:
                    top[i] = min(low[i] + step, high[i]) - 1
                    low[i], step = (
                        (low[i], step // 2) if self._possible(low, top) else (top[i] + 1, step * 2)
                    )
            if low.sum() == before:
                return True
        return False

    def _try_all(self) -> bool:
        """Try every cheaper choice, cheapest first, if there are few enough. Says if that was done."""
        each = self.trials.work / len(self.tried)
        room = min(_MOST_LISTED, len(self.tried) + int((self._limit - self.trials.work) / each))
        cheaper = list(
            islice(
                self._within((), self._ceiling() - self.choices.cost(self.choices.fewest)), room + 1
            )
        )
        if len(cheaper) > room or (self._best and not self._all_exact()):
            return False
        for counts in sorted(cheaper, key=self.choices.cost):
            if not self.trial(counts).missed:
                break
        return True

    def _within(self, start: Counts, spare: float) -> Iterator[Counts]:
        """All ways to go on from these counts with less than `spare` spent above the fewest."""
        stack = [(start, spare)]
        while stack:
            start, spare = stack.pop()
            if (i := len(start)) == len(self._costs):
                yield start
                continue
            fewest, cost = self.choices.fewest[i], self.choices.costs[i]
            extras = range(min(self.choices.most[i] - fewest, _MOST_LISTED) + 1)
            stack += [((*start, fewest + n), spare - n * cost) for n in extras if n * cost < spare]


def _whole(counts: np.ndarray) -> Counts:
    return tuple(counts.tolist())


def _dominated(known: list[Counts], counts: np.ndarray, effects: np.ndarray) -> bool:
    """Whether one of those known is at least as good in every count."""
    return bool(known) and bool(
        ((np.array(known[-300:]) - counts) * effects >= 0).all(axis=1).any()
    )
