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
    counts, errors = Counter(), []
    for seed in seeds:
        site, text = random_test(family, np.random.default_rng([seed, len(family)]))
        found = sojourn.fit(io.StringIO(text)).to_dict()
        for name, each in found["estimates"].items():
            if name in ("ceiling", "knee", "servers") and each["low"] is not None:
                counts[name] += each["low"] <= getattr(site, name) <= (each["high"] or np.inf)
        counts["gradual"] += found["shape"] == "gradual"
        counts["never reached"] += "never reached" in found["verdict"]
        counts["falls"] += "throughput falls" in found["verdict"]
        counts["other warning"] += "25% off" in found["verdict"] or "not steady" in found["verdict"]
        errors.append(abs((found["estimates"]["ceiling"]["value"] or np.inf) / site.ceiling - 1))
    shares = ", ".join(f"{name} {count / len(seeds):.0%}" for name, count in counts.items())
    return f"{family}: {shares}; median error of the ceiling {np.median(errors):.1%}"


if __name__ == "__main__":
    first = int(sys.argv[2]) if sys.argv[2:] else 0
    for family in ("table", "Locust", "JMeter", "ramp", "two queues", "short of the knee"):
        print(coverage(family, range(first, first + int(sys.argv[1]))), flush=True)
