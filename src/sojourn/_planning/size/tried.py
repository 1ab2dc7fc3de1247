"""What a search has tried, and the best of it."""

import math

from sojourn._planning.size.choices import Choices, Counts
from sojourn._planning.trials import Trial, Trials
from sojourn._progress import Advance


class Tried(dict[Counts, Trial]):
    """Every search goes through this, so none can deny a choice that another has seen."""

    def __init__(self, choices: Choices, trials: Trials, advance: Advance) -> None:
        self.choices, self.trials, self._advance = choices, trials, advance
        self.best: Counts | None = None
        """The cheapest that meets the targets."""

    def trial(self, counts: Counts) -> Trial:
        if counts not in self:
            self.note(counts, self.trials.rough(self.choices.flows_with(counts)))
        return self[counts]

    def note(self, counts: Counts, trial: Trial) -> None:
        """A trial may take the place of a rougher one."""
        if counts in self:
            self.forget(counts)
        self[counts] = trial
        if not trial.missed and self.is_cheaper(counts):
            self.best = counts
        self._advance(1)

    def forget(self, counts: Counts) -> None:
        del self[counts]
        if counts == self.best:
            met = (each for each, trial in self.items() if not trial.missed)
            self.best = min(met, key=self.choices.cost, default=None)

    def ceiling(self) -> float:
        """What a choice must cost less than to be better."""
        return self.choices.cost(self.best) * (1 - 1e-12) if self.best else math.inf

    def is_cheaper(self, counts: Counts) -> bool:
        return self.choices.cost(counts) < self.ceiling()

    def are_misses_exact(self) -> bool:
        return all(trial.is_exact for trial in self.values() if trial.missed)

    def is_overloaded(self) -> bool:
        """Whether it is so whatever is chosen."""
        return not self.choices.flows.can_lose and not self.trial(self.choices.most).result
