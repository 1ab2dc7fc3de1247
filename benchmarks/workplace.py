"""A small simulator of workplaces that keep hours, to make event logs with a known truth.

It shares no code with Sojourn. Times are minutes from a Monday's midnight.
"""

import heapq
import itertools
import math
import random
from collections import deque
from dataclasses import dataclass, field

import numpy as np
import polars as pl

DAY, WEEK = 1440, 7 * 1440
A_MONDAY = np.datetime64("2031-03-10T00:00", "ms")


@dataclass(frozen=True)
class Step:
    name: str
    team: str
    mean: float
    scv: float = 1.0
    delay: float = 0.0
    """The mean of an exponential time before it, which passes only in opening hours."""
    chance: float = 1.0


@dataclass(frozen=True)
class Workplace:
    steps: tuple
    """In turn. A tuple of steps is done in parallel."""
    teams: dict
    """Those on duty: a number, or one for each equal part of the day."""
    rate: float
    opens: tuple = (9, 17)
    days: int = 5
    profile: tuple = (1,)
    """The arrival rate in each equal part of the day, over `rate`."""
    overtime: bool = False
    """Whether the day's queue is finished that evening. Else work is laid aside until the morning."""
    names: dict = field(default_factory=dict)
    """How many people take turns in a team, where that is more than those on duty."""
    patience: float = math.inf
    wrap_up: float = 0.0
    breaks: tuple = (0, 0)
    """The chance that a server takes a break after a visit, and its mean length. It is not logged."""

    @property
    def day(self):
        return 60 * (self.opens[1] - self.opens[0])

    def wall(self, time, today=None):
        """From working time to the wall clock."""
        day = time // self.day if today is None else today
        return (
            day // self.days * WEEK
            + day % self.days * DAY
            + 60 * self.opens[0]
            + time
            - day * self.day
        )


class _Run:
    def __init__(self, place, seed, is_logged=True):
        self.place, self.random = place, random.Random(seed)
        self.events, self.order, self.now, self.rows, self.times = (
            [],
            itertools.count(),
            0.0,
            [],
            [],
        )
        self.queues = {team: deque() for team in place.teams}
        self.busy = {team: set() for team in place.teams}
        self.shifts = {team: np.atleast_1d(n).tolist() for team, n in place.teams.items()}
        self.today, self.is_logged = None, is_logged

    def at(self, time, action, *arguments):
        heapq.heappush(self.events, (time, next(self.order), action, arguments))

    def run(self, days):
        place, jobs = self.place, itertools.count()
        for day in range(days):
            begin, top = day * place.day, max(place.profile) * place.rate
            time = 0.0
            while (time := time + self.random.expovariate(top)) < place.day:
                if self.random.random() * top < place.rate * _part(place.profile, time / place.day):
                    self.at(begin + time, self.advance, next(jobs), begin + time, 0)
            for team, counts in place.teams.items():
                for part in range(np.size(counts)):
                    self.at(begin + part * place.day / np.size(counts) + 1e-9, self.serve, team)
            if place.overtime:
                self.today = day
                self.drain()
        self.drain()
        return self

    def drain(self):
        while self.events:
            self.now, _, action, arguments = heapq.heappop(self.events)
            action(*arguments)

    def advance(self, job, entered, position):
        if position == len(self.place.steps):
            self.times.append(self.now - entered)
            return
        step = self.place.steps[position]
        branches = step if isinstance(step, tuple) else (step,)
        left = [len(branches)]

        def done():
            left[0] -= 1
            if not left[0]:
                self.advance(job, entered, position + 1)

        for each in branches:
            if self.random.random() >= each.chance:
                done()
            else:
                self.at(
                    self.now + each.delay * self.random.expovariate(1), self.join, job, each, done
                )

    def join(self, job, step, done):
        leaves = self.now + self.place.patience * self.random.expovariate(1)
        self.queues[step.team].append((job, step, done, self.now, leaves))
        self.serve(step.team)

    def serve(self, team):
        place, queue, busy = self.place, self.queues[team], self.busy[team]
        day = self.now // place.day if self.today is None else self.today
        on_duty = _part(self.shifts[team], self.now / place.day - day)
        while queue and len(busy) < on_duty:
            job, step, done, arrived, leaves = queue.popleft()
            if leaves < self.now:
                self.log(job, step, None, arrived, math.nan, leaves)
                continue
            desk = self.random.choice([i for i in range(on_duty) if i not in busy])
            busy.add(desk)
            end = self.now + self.random.gammavariate(1 / step.scv, step.mean * step.scv)
            person = (
                (desk + int(day) * on_duty) % place.names[team] if team in place.names else desk
            )
            self.log(job, step, f"{team} {person}", arrived, self.now, end)
            self.at(end, done)
            away = place.wrap_up * self.random.uniform(0.5, 1.5)
            if place.breaks[0] and self.random.random() < place.breaks[0]:
                away += self.random.expovariate(1 / place.breaks[1])
            self.at(end + away, self.release, team, desk)

    def release(self, team, desk):
        self.busy[team].remove(desk)
        self.serve(team)

    def log(self, job, step, person, arrived, start, end):
        if not self.is_logged:
            return
        arrived = arrived if step is self.place.steps[0] else math.nan  # later ones go unrecorded
        times = (self.place.wall(time, self.today) for time in (arrived, start, end))
        self.rows.append((job, step.name, person, *times))


def _part(values, share):
    return values[min(int(share * len(values)), len(values) - 1)]


def event_log(place, days, seed=1):
    names, times = ["case", "activity", "resource"], ["arrival", "start", "end"]
    rows = _Run(place, seed).run(days).rows
    log = pl.DataFrame(rows, names + times, orient="row", infer_schema_length=None)
    since_1970 = (pl.col(times).fill_nan(None) * 60_000).round().cast(pl.Int64) + A_MONDAY.astype(
        int
    )
    return log.with_columns(since_1970.cast(pl.Datetime("ms")))


def response_time(place, jobs, seed=2):
    """The mean working time of those that finish, of about so many jobs, in seconds."""
    days = round(jobs / (place.rate * place.day))
    return 60 * float(np.mean(_Run(place, seed, is_logged=False).run(days).times))
