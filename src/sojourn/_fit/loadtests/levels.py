"""A load test as a few levels of load, and how a test's course over time is cut into them.

The thresholds are Sojourn's own.
"""

from dataclasses import dataclass, fields

import numpy as np

from sojourn._arrays import Flags, Floats, Ints, sum_by
from sojourn._errors import ModelError
from sojourn._fit.draft import SECONDS
from sojourn._words import counted

BREAK = 30  # times the usual interval between reports, for a gap to lie between two runs
MANY_FAILED = 0.05  # of the requests at one load

_MOST_LEVELS = 30
_FEWEST_REQUESTS = 20  # in a level
_HELD_CYCLES, _RAMP_CYCLES = 2, 3  # requests per user that make a level
_SETTLING_CYCLES, _SETTLING_SHARE = 3, 0.25
_RAMP_BANDS = 1.2, 1.5  # the wider if the narrower leaves no light load
_LIGHT = 0.25  # of the most users
_STALL_SECONDS, _STALL_CYCLES, _STALL_GAPS = 5, 2, 20  # a stall is longer than each
_QUICKEST = 1e-5  # seconds, for responses that were all rounded to 0 ms


@dataclass(frozen=True)
class Levels:
    """By rising users, in seconds. What was not measured is NaN throughout."""

    users: Floats
    throughput: Floats
    """Failed requests included."""
    response_time: Floats
    failed: Floats
    """The share of requests; 0 if not measured."""
    requests: Floats

    def __len__(self) -> int:
        return len(self.users)

    def __getitem__(self, which: Flags | slice) -> "Levels":
        return Levels(*(getattr(self, each.name)[which] for each in fields(self)))

    @property
    def has_throughput(self) -> bool:
        return bool(np.isfinite(self.throughput[0]))

    @property
    def has_response_time(self) -> bool:
        return bool(np.isfinite(self.response_time[0]))

    @property
    def think_times(self) -> Floats:
        """By the response time law, Z = N / X - R."""
        return self.users / self.throughput - self.response_time


def pooled(rows: Levels, durations: Floats) -> Levels:
    """One level for each count of users, or for each band of them if there are many."""
    counts, group = np.unique(rows.users, return_inverse=True)
    if len(counts) > _MOST_LEVELS:
        group = _bands(rows.users, (counts[-1] / counts[0]) ** (1 / (_MOST_LEVELS - 1)))
    size = group.max() + 1

    def mean(values: Floats, weights: Floats) -> Floats:
        return sum_by(group, values * weights, size) / sum_by(group, weights, size)

    requests = durations * np.nan_to_num(rows.throughput, nan=1)
    return Levels(
        mean(rows.users, durations).round(6),
        mean(rows.throughput, durations),
        mean(rows.response_time, requests),
        mean(rows.failed, requests),
        sum_by(group, rows.requests, size),
    )


@dataclass(frozen=True)
class Course:
    """A test as slices of time, in order, with the requests that ended in each."""

    seconds: Floats
    users: Floats
    requests: Floats
    failures: Floats
    response_times: Floats
    """Their sum."""

    def levels(self, name: str, shortest: float, notes: list[str]) -> Levels:
        """Each load that was held, once it settled, and each band of a slow ramp up.

        `shortest` is the least time that the file's clock measures well.
        """
        if not (self.requests.sum() and self.seconds.sum()):
            raise ModelError(f"{name}: this test is too short to show a throughput")
        notes += self._stalls()
        answered = int(np.flatnonzero(self.requests)[-1]) + 1
        whole = Course(*(getattr(self, each.name)[:answered] for each in fields(self)))
        return whole._levels(shortest, notes)

    def _stalls(self) -> list[str]:
        """Spells in which no request ended, though many should have."""
        ended = self.requests > 0
        spell = np.append(0, ended[:-1]).cumsum()
        lengths = sum_by(spell, self.seconds, 0)
        users = sum_by(spell, self.users, 0) / np.bincount(spell)
        cycle = self.users @ self.seconds / self.requests.sum()
        usual = np.maximum(cycle * np.maximum(_STALL_CYCLES, _STALL_GAPS / users), _STALL_SECONDS)
        # Where many requests end in a slice, its length is only that of the tool's reports.
        stalls = lengths[lengths > usual + 2 * np.median(self.seconds)]
        if not len(stalls):
            return []
        return [
            f"Warning: the test had {counted(len(stalls), 'stall')}, in which no request ended for "
            f"up to {SECONDS.time(stalls.max())}. The model knows nothing of stalls."
        ]

    def _levels(self, shortest: float, notes: list[str]) -> Levels:
        stretch = np.append(0, np.diff(self.users) != 0).cumsum()
        held = self._long_enough(stretch, _HELD_CYCLES, shortest)[stretch]
        rising = np.arange(len(held)) <= np.flatnonzero(self.users == self.users.max())[-1]
        for factor in _RAMP_BANDS:
            band = np.where(~held & rising, 1 + _bands(self.users, factor), 0)
            ramp = (band > 0) & self._long_enough(band, _RAMP_CYCLES, shortest)[band]
            if (self.users[ramp | held] <= _LIGHT * self.users.max()).any():
                break
        group = np.where(held, stretch, stretch[-1] + band)
        kept = ramp | (held & self._settled(stretch))
        if not self.requests[kept].sum():
            notes.append("No load was held for long, so the whole test is taken as one level.")
            group, kept = np.zeros_like(group), np.ones_like(kept)
        amounts = self.users * self.seconds, self.failures, self.response_times
        totals = np.array(
            [sum_by(group, each * kept, 0) for each in (self.seconds, self.requests, *amounts)]
        )
        totals = totals[:, totals[:2].all(axis=0)]
        seconds, requests, user_seconds, failures, response_times = totals
        if (unused := 1 - requests.sum() / self.requests.sum()) > _SETTLING_SHARE:
            notes.append(
                f"{unused:.0%} of the requests are not used, since the load was changing too fast."
            )
        if unseen := round(self.failures[~kept].sum()):
            is_many = (
                unseen > MANY_FAILED * self.requests[~kept].sum() and unseen >= _FEWEST_REQUESTS
            )
            most = round(self.users[~kept & (self.failures > 0)].max())
            notes.append(
                f"{'Warning: ' * bool(is_many)}{counted(unseen, 'request')} failed while the load was "
                f"changing, at up to {counted(most, 'user')}. That part of the test is not fitted."
            )
        rows = Levels(
            (user_seconds / seconds).round(6),
            requests / seconds,
            np.maximum(response_times / requests, _QUICKEST),
            failures / requests,
            requests,
        )
        return pooled(rows, seconds)

    def _long_enough(self, group: Ints, cycles: float, shortest: float) -> Flags:
        seconds, requests = sum_by(group, self.seconds, 0), sum_by(group, self.requests, 0)
        users = sum_by(group, self.users * self.seconds, 0) / seconds
        return (seconds >= shortest) & (requests >= np.maximum(cycles * users, _FEWEST_REQUESTS))

    def _settled(self, stretch: Ints) -> Flags:
        """The slices that end after the first few requests of each user in their stretch."""
        totals = sum_by(stretch, self.requests, 0)
        so_far = self.requests.cumsum() - (totals.cumsum() - totals)[stretch]
        settling = np.minimum(_SETTLING_CYCLES * self.users, _SETTLING_SHARE * totals[stretch])
        return np.asarray(so_far > settling)


def _bands(users: Floats, factor: float) -> Ints:
    """Numbers from 0 for ranges of users, each `factor` times the last."""
    down = np.floor(np.log(users.max() / users) / np.log(factor))
    return np.unique(-down, return_inverse=True)[1]
