"""Simulated load tests, which share no code with `fit`, and how often its intervals hold the truth.

Run as `PYTHONPATH=tests python -m support.load_testing TESTS [FIRST_SEED]`.
"""

import heapq
import io
import sys
from collections import Counter
from dataclasses import dataclass

import numpy as np

import sojourn

EPOCH = 1_931_000_000


@dataclass
class Site:
    think_time: float
    demand: float
    servers: int
    delay: float
    scv: float = 1
    second: float = 0
    """The demand at a second queue, of one server."""

    @property
    def ceiling(self):
        return self.servers / self.demand

    @property
    def knee(self):
        return self.ceiling * (self.think_time + self.demand + self.delay + self.second)

    def exact(self, users):
        """Throughput and response time, from the birth-death chain of the one queue."""
        queued = np.arange(users + 1)
        busy = np.minimum(queued, self.servers)
        ratios = (users - queued[:-1]) / (self.think_time + self.delay) * self.demand / busy[1:]
        logs = np.append(0, np.log(ratios).cumsum())
        chances = np.exp(logs - logs.max())
        throughput = chances @ busy / chances.sum() / self.demand
        return throughput, users / throughput - self.think_time

    def requests(self, joins, until, rng):
        """Rows of start, end and user, by end. A user joins at each of the times `joins`."""

        def draws(scv):
            while True:
                yield from rng.gamma(1 / scv, scv, 4096).tolist()

        service, unit = draws(self.scv), draws(1)
        calendar = [(time, user, None) for user, time in enumerate(joins)]
        free, second_free, rows = [0.0] * self.servers, 0.0, []
        while calendar[0][0] < until:
            now, user, start = calendar[0]
            if start is None:
                done = max(now, free[0]) + self.demand * next(service)
                heapq.heapreplace(free, done)
                heapq.heapreplace(calendar, (done + self.delay * next(unit), user, now))
            else:
                if self.second:
                    now = second_free = max(now, second_free) + self.second * next(unit)
                rows.append((start, now, user))
                heapq.heapreplace(calendar, (now + self.think_time * next(unit), user, None))
        return np.array(rows)


@dataclass
class Slowing:
    """Gunther's law: n jobs together each take `slowdown(n)` times as long, up to `room` of them."""

    think_time: float
    demand: float
    contention: float
    coherency: float = 0
    room: float = np.inf

    def rate(self, present):
        n = np.minimum(present, self.room)
        return n / self.demand / (1 + self.contention * (n - 1) + self.coherency * n * (n - 1))

    @property
    def ceiling(self):
        return self.rate(1e9)

    @property
    def knee(self):
        return self.ceiling * (self.think_time + self.demand)

    def exact(self, users):
        """Throughput and response time, from every state of the birth-death chain."""
        rates = self.rate(np.arange(1.0, users + 1))
        logs = np.append(
            0, np.log(np.arange(users, 0, -1) / (self.think_time or 1e-12) / rates).cumsum()
        )
        chances = np.exp(logs - logs.max())
        throughput = chances[1:] @ rates / chances.sum()
        return throughput, users / throughput - self.think_time


def steps(loads, seconds):
    return np.repeat(seconds * np.arange(len(loads)), np.diff(loads, prepend=0)).astype(float)


def as_jmeter(requests, joins):
    users = np.searchsorted(joins, requests[:, 1], "right")
    return "timeStamp,elapsed,label,responseMessage,threadName,success,allThreads\n" + "".join(
        f"{1000 * (EPOCH + start):.0f},{1000 * (end - start):.0f},home,OK,"
        f"Group 1-{user + 1:.0f},true,{count}\n"
        for (start, end, user), count in zip(requests.tolist(), users.tolist(), strict=True)
    )


def as_locust(requests, joins):
    start, end, _ = requests.T
    clock = np.arange(0.5, end[-1], 1.004)  # it sleeps a second between rows
    counts, waited = np.searchsorted(end, clock), np.append(0, (end - start).cumsum())
    return (
        "Timestamp,User Count,Type,Name,Requests/s,95%,Total Request Count,Total Failure Count,"
        "Total Average Response Time\n"
    ) + "".join(
        f"{EPOCH + int(time)},{np.searchsorted(joins, time)},,Aggregated,0,N/A,{count},0,"
        f"{1000 * waited[count] / max(count, 1)}\n"
        for time, count in zip(clock, counts, strict=True)
    )


def as_table(loads, figures):
    return "Users,Throughput,Response time (s)\n" + "".join(
        f"{users},{rate},{time}\n" for users, (rate, time) in zip(loads, figures, strict=True)
    )


def random_test(family, rng):
    """A site with its knee at 15 to 100 users, and a test of it of some 15,000 requests."""
    if family == "gradual":
        contention = rng.uniform(0.003, 0.05)
        room = rng.choice([np.inf, round(rng.uniform(1, 4) / contention)])
        site = Slowing(rng.choice([0, 1]), rng.uniform(0.2, 2), contention, room=room)
        loads = np.unique(
            np.ceil(site.knee * rng.uniform(0.5, 4) / 2.0 ** np.arange(6)).astype(int)
        )
        noise = rng.normal(1, rng.uniform(0.01, 0.04), (len(loads), 1)) ** [1, -1]
        return site, as_table(loads, noise * [site.exact(users) for users in loads])
    servers, ceiling = int(rng.choice([1, 1, 2, 4, 8])), rng.uniform(15, 40)
    demand = servers / ceiling
    site = Site(rng.uniform(1, 2), demand, servers, demand * rng.uniform(0.1, 1.5))
    if family == "two queues":
        site.scv, site.second = rng.choice([0.25, 3]), rng.uniform(0.3, 0.7) / ceiling
    top = site.knee * (
        rng.uniform(0.3, 0.8) if family == "short of the knee" else rng.uniform(1.5, 3)
    )
    loads = np.unique(np.ceil(np.linspace(0, top, rng.integers(6, 11))[1:]).astype(int))
    if family == "table":
        noise = rng.normal(1, rng.uniform(0.01, 0.04), (len(loads), 2))
        return site, as_table(loads, noise * [site.exact(users) for users in loads])
    joins = (
        np.linspace(0, 720, loads[-1], endpoint=False)
        if family == "ramp"
        else steps(loads, 720 / len(loads))
    )
    write = as_jmeter if family == "JMeter" else as_locust
    return site, write(site.requests(joins, 720, rng), joins)


def coverage(family, seeds):
    """With the error in the response time at twice the highest load tested."""
    counts, errors = Counter(), []
    for seed in seeds:
        site, text = random_test(family, np.random.default_rng([seed, len(family)]))
        fitted = sojourn.fit(io.StringIO(text))
        found = fitted.to_dict()
        for name in ("ceiling", "knee"):
            each = found["estimates"][name]
            counts[name] += each["low"] <= getattr(site, name) <= (each["high"] or np.inf)
        counts["gradual"] += found["shape"] == "gradual"
        counts["never reached"] += "never reached" in found["verdict"]
        users = 2 * round(found["levels"][-1]["users"])
        result = sojourn.solve(fitted.network.replace({"users.population": users}))
        # So far past the knee a second queue changes nothing, and nor does the spread of service.
        errors.append(abs(result.classes["users"].response_time / site.exact(users)[1] - 1))
    shares = ", ".join(f"{name} {count / len(seeds):.0%}" for name, count in counts.items())
    missed = f"median {np.median(errors):.1%}, worst {max(errors):.0%}"
    return f"{family}: {shares}; error at twice the load: {missed}"


if __name__ == "__main__":
    first = int(sys.argv[2]) if sys.argv[2:] else 0
    for family in ("table", "Locust", "ramp", "two queues", "gradual", "short of the knee"):
        print(coverage(family, range(first, first + int(sys.argv[1]))), flush=True)
