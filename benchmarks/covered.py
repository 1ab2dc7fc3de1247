"""The models of `make coverage`. Each has an exact answer for the figures that it names."""

import math
from typing import NamedTuple

import numpy as np

import sojourn
from benchmarks.harness import CASES


class Case(NamedTuple):
    network: sojourn.Network
    figures: str
    """Paths, in which a bare name is a figure of the station `q`."""
    precision: float = 0.05
    seeds: int = 200
    percentiles: tuple[float, ...] | None = None
    known: tuple[float, ...] = ()
    """The figures' values from the literature or a small chain, where no method gives them."""

    def paths(self):
        return [path if "." in path else f"stations.q.{path}" for path in self.figures.split()]


def time(distribution, scv, mean=1):
    return {"distribution": distribution, "mean": mean, "scv": scv}


def fixed(mean):
    return {"mean": mean, "scv": 0}


def queue(rate, service=1, *, arrival_scv=1, **station):
    arrivals = {"arrivals": rate, "arrival_scv": arrival_scv}
    return sojourn.Network({"q": {"service": service, **station}}, {"c": arrivals})


def line(job_class, **stations):
    return sojourn.Network(stations, {"c": job_class | {"route": list(stations)}})


def pool(servers, service=1, **keys):
    return {"servers": servers, "service": service, **keys}


def single_servers():
    yield "mm1-50", Case(queue(0.5), "response_time p99 wait_p99", percentiles=(99,))
    yield "mm1-90", Case(queue(0.9), "response_time")
    yield "mm1-99", Case(queue(0.99), "response_time", 0.2, 30)
    yield "md1-90", Case(queue(0.9, fixed(1)), "waiting_time")
    yield "hyperexponential-10", Case(queue(0.6, {"mean": 1, "scv": 10}), "waiting_time", 0.1)
    yield "lognormal-4", Case(queue(0.6, time("lognormal", 4)), "waiting_time", 0.1)
    yield "lognormal-10", Case(queue(0.5, time("lognormal", 10)), "waiting_time", 0.1, 100)
    yield "weibull-5", Case(queue(0.7, time("weibull", 5)), "jobs", 0.1)
    yield "pareto-1", Case(queue(0.5, time("pareto", 1)), "waiting_time", 0.1, 100)
    yield "shared-lognormal-10", Case(queue(0.7, time("lognormal", 10), discipline="ps"), "jobs")
    yield "bursty-arrivals", Case(queue(0.7, arrival_scv=8), "waiting_time", 0.1)
    classes = {name: {"arrivals": 3, "priority": -rank} for rank, name in enumerate("abc")}
    priorities = sojourn.Network({"q": pool(2, 0.2, discipline="priority")}, classes)
    yield "priorities", Case(priorities, "classes.a.response_time classes.c.response_time", 0.1)


def pools():
    waits = "waiting_time wait_probability service_level"
    network = queue(10, servers=14, wait_target=0.1)
    yield "erlang-c-14", Case(network, f"{waits} wait_p95", percentiles=(95,))
    yield "erlang-c-100", Case(queue(95, servers=100, wait_target=0.1), waits)
    yield "erlang-c-rare", Case(queue(200, servers=250, wait_target=0.01), waits)
    network = queue(970, servers=1000, wait_target=0.02)
    yield "erlang-c-1000", Case(network, f"{waits} wait_p95", 0.05, 60, (95,))
    yield "erlang-c-5000", Case(queue(4950, servers=5000), "waiting_time jobs", 0.05, 30)
    yield "mdc-4", Case(queue(3.2, fixed(1), servers=4), "waiting_time")
    yield "mdc-100", Case(queue(95, fixed(1), servers=100), "waiting_time")
    network = queue(200, time("lognormal", 10), discipline="delay")
    yield "delay-lognormal-10", Case(network, "p50 p99", 0.05, 100, (50, 99))


def losses():
    def lines(rate, servers, service=1):
        return queue(rate, service, servers=servers, capacity=servers)

    lost = "loss_probability utilization"
    yield "erlang-b-10", Case(lines(7, 10), lost)
    yield "erlang-b-rare", Case(lines(70, 105), "loss_probability")
    yield "erlang-b-5000", Case(lines(5000, 5000), lost, 0.05, 60)
    yield "beds-lognormal-4", Case(lines(380, 400, time("lognormal", 4)), lost, 0.05, 100)
    yield "beds-pareto-5", Case(lines(95, 100, time("pareto", 5)), lost)
    yield "beds-gamma-10", Case(lines(1100, 1000, time("gamma", 10)), lost, 0.05, 60)
    buffered = "loss_probability response_time"
    yield "buffer-10", Case(queue(3.8, servers=4, capacity=10), buffered)
    yield "buffer-balanced", Case(queue(1, capacity=100), buffered, 0.1, 100)
    yield "buffer-overloaded", Case(queue(21, servers=20, capacity=5000), buffered, 0.05, 100)

    impatient = "abandon_probability waiting_time"
    yield "erlang-a-10", Case(queue(9, servers=10, patience=2), impatient)
    yield "erlang-a-1000", Case(queue(1050, servers=1000, patience=0.4), impatient, 0.05, 100)
    yield "long-patience", Case(queue(12, servers=10, patience=500), impatient, 0.05, 100)
    yield "timeout-1000", Case(queue(990, servers=1000, patience=fixed(0.4)), impatient, 0.05, 30)
    network = queue(37.5, servers=30, patience=fixed(100))
    yield "timeout-overloaded", Case(network, impatient, 0.05, 100)
    network = queue(105, servers=100, patience=time("lognormal", 4))
    yield "lognormal-patience", Case(network, impatient)


def networks():
    ends = "system.response_time system.throughput"
    yield "pools-8-16", Case(sojourn.load(CASES / "pools-8-16.yaml"), ends, 0.02)
    yield "web-shop", Case(sojourn.load(CASES / "web-shop.yaml"), f"{ends} stations.db.jobs")
    network = line({"population": 2000, "think_time": 100}, q=pool(20))
    yield "users-2000-knee", Case(network, f"{ends} waiting_time", 0.05, 100)
    network = line({"population": 20000, "think_time": 100}, q=pool(150), db=pool(8, 0.04))
    yield "users-20000-saturated", Case(network, f"{ends} stations.db.waiting_time", 0.05, 20)
    network = line({"population": 100}, q=pool(1), b=pool(1, 0.99))
    yield "ring-balanced", Case(network, "jobs system.throughput", 0.05, 100)
    network = line({"arrivals": 180}, q=pool(200), b=pool(20, 0.1), c=pool(1000, 5))
    figures = "system.response_time waiting_time stations.c.waiting_time stations.c.p95"
    yield "line-of-pools", Case(network, figures, 0.05, 60, (95,))
    slow = pool(50, time("lognormal", 5, 4.5), discipline="ps")
    network = line({"arrivals": 10}, q=pool(2, 0.15), b=slow)
    yield "fast-and-slow", Case(network, "system.response_time waiting_time stations.b.jobs")


def chain_mean(states, moves, value):
    """The stationary mean of a value. `moves` gives a state's (next state, rate) pairs."""
    position = {state: i for i, state in enumerate(states)}
    equations = np.zeros((len(states), len(states)))
    for state, i in position.items():
        for target, rate in moves(*state):
            if target in position:
                equations[position[target], i] += rate
                equations[i, i] -= rate
    equations[0] = 1
    chances = np.linalg.solve(equations, np.eye(len(states))[0])
    return float(chances @ [value(*state) for state in states])


def services():
    def open_class(rate, route, **stations):
        return sojourn.Network(stations, {"c": {"arrivals": rate, "route": route}})

    response, delay = "system.response_time", {"discipline": "delay", "service": 1}
    network = open_class(0.6, {"parallel": ["q", "b"]}, q=pool(1), b=pool(1))
    yield "fork-two", Case(network, response, known=((12 - 0.6) / 8 / 0.4,))
    network = open_class(1, {"parallel": ["q"], "copies": 10, "wait_for": 8}, q=delay)
    yield "fork-8-of-10", Case(network, response, known=(sum(1 / n for n in range(3, 11)),))
    network = open_class(6, "q", q={"servers": 8, "calls": "d"}, d=delay)
    yield "threads", Case(network, "waiting_time")
    yield "round-robin", Case(queue(2.8, replicas=4, balance="round_robin"), "waiting_time")

    def moves(low, high):
        yield tuple(sorted((low + 1, high))), 1.4
        yield from [((low - 1, high), 1), (tuple(sorted((low, high - 1))), 1)]

    states = [(low, high) for low in range(35) for high in range(low, low + 12)]
    jobs = chain_mean(states, moves, lambda low, high: low + high)
    network = queue(1.4, replicas=2, balance="shortest_queue")
    yield "shortest-of-two", Case(network, "jobs", known=(jobs,))
    limit = sum(0.5 ** (2**n - 2) for n in range(1, 9))  # Mitzenmacher's, for endless replicas
    network = queue(500, replicas=1000, balance="two_choices")
    yield "two-choices", Case(network, "response_time", seeds=60, known=(limit,))


def operations():
    def single(job_class, **station):
        return sojourn.Network({"q": pool(1, **station)}, {"c": job_class})

    yield "batches", Case(single({"arrivals": 0.5, "batch": {1: 0.5, 5: 0.5}}), "waiting_time")
    yield "failures", Case(queue(0.5, failures={"every": 20, "repair": 3}), "jobs")

    def moves(busy, orbit):
        """One line, and one more attempt by those who find it busy."""
        yield (1, orbit + busy), 0.8
        yield from [((1, orbit - 1), orbit / 2), ((0, orbit), busy)]

    states = [(busy, orbit) for busy in (0, 1) for orbit in range(30)]
    busy = chain_mean(states, moves, lambda busy, _: busy)
    network = single({"arrivals": 0.8, "retry": {"attempts": 2, "after": 2}}, waiting_room=0)
    figures = "utilization classes.c.failure_probability"
    yield "retries", Case(network, figures, known=(busy, 1 - busy / 0.8))


def mixed_pool_wait(servers, rates, means):
    """The mean wait of a light and a heavy exponential class, first come first served.

    By Neuts's matrix-geometric method. A level is the jobs present, and a phase the heavy ones in service.
    """
    rate, heavy = sum(rates), rates[1] / sum(rates)
    phases = np.arange(servers + 1)
    one, fewer, more = (np.eye(servers + 1, k=k) for k in (0, -1, 1))

    def ends(level):
        """The rates at which services end, and the next phase if no job takes the server."""
        light = np.maximum(min(level, servers) - phases, 0) / means[0]
        return np.diag(light) + np.diag(phases / means[1]) @ fewer

    starts = (1 - heavy) * one + heavy * more
    down, stay = ends(servers) @ starts, -rate * one - np.diag(ends(servers).sum(axis=1))
    up_step, down_step = np.linalg.solve(-stay, rate * one), np.linalg.solve(-stay, down)
    descent, ascent = down_step, up_step
    for _ in range(40):  # logarithmic reduction, which doubles the levels covered each time
        both = one - up_step @ down_step - down_step @ up_step
        up_step, down_step = (np.linalg.solve(both, step @ step) for step in (up_step, down_step))
        descent, ascent = descent + ascent @ down_step, ascent @ up_step
    ratio = rate * np.linalg.inv(-stay - rate * descent)
    ratios, returning = [], ratio @ down
    for level in range(servers, 0, -1):
        leaving = rate * one + np.diag(ends(level).sum(axis=1))
        ratios.append(rate * starts @ np.linalg.inv(leaving - returning))
        returning = ratios[-1] @ ends(level)
    levels = [one[0]]
    for each in reversed(ratios):
        levels.append(levels[-1] @ each)
    tail = np.linalg.inv(one - ratio)
    total = np.sum(levels[:-1]) + (levels[-1] @ tail).sum()
    return float((levels[-1] @ ratio @ tail @ tail).sum() / total / rate)


def light_and_heavy():
    def shared(rates, services, **station):
        classes = {
            name: {"arrivals": rate, "service": {"q": service}, "priority": -rank}
            for rank, (name, rate, service) in enumerate(zip("ab", rates, services, strict=True))
        }
        return sojourn.Network({"q": station}, classes)

    both = "classes.a.response_time classes.b.response_time"
    for name, servers, rates, means, precision, seeds in (
        ("mixed-pool-4", 4, (10, 0.2), (0.04, 10), 0.05, 200),
        ("mixed-pool-8", 8, (400, 2), (0.005, 1.5), 0.1, 100),
        ("mixed-pool-16", 16, (40, 0.25), (0.1, 30), 0.1, 100),
        ("mixed-pool-100", 100, (300, 6), (0.1, 10), 0.05, 100),
    ):
        wait = mixed_pool_wait(servers, rates, means)
        network = shared(rates, means, servers=servers)
        yield name, Case(network, both, precision, seeds, known=(wait + means[0], wait + means[1]))
    rare = shared((50, 0.02), (0.01, time("lognormal", 1, 10)))
    yield "mixed-server", Case(rare, both, seeds=60)
    network = shared((50, 0.1), (0.01, fixed(3)), discipline="priority")
    yield "mixed-priority", Case(network, both)
    yield "mixed-sharing", Case(shared((20, 0.1), (0.1, 12), servers=4, discipline="ps"), both)
    app = {"servers": 8, "calls": {"do": "slow", "times": 0.02}}
    stations = {"q": app, "slow": {"discipline": "delay", "service": 1}}
    network = sojourn.Network(stations, {"c": {"arrivals": 250, "route": "q"}})
    wait = sojourn.solve(queue(5, servers=8)).stations["q"].waiting_time  # the others take no time
    yield "mixed-calls", Case(network, "waiting_time", known=(wait,))


def well_controlled():
    """At the usual precision, where the intervals rest on a variance cut a hundredfold."""
    response = "system.response_time"
    network = queue(0.95, {"mean": 1, "scv": 4})
    yield "controlled-95", Case(network, response, 0.01, 100)
    yield "controlled-p99", Case(queue(0.9), f"{response} p99", 0.02, 100, (99,))
    yield "controlled-lognormal", Case(queue(0.8, time("lognormal", 2)), response, 0.01, 100)
    network = line(
        {"arrivals": 1}, q=pool(1, 0.92), b=pool(2, 1.6), c=pool(1, 0.7), d=pool(1, 0.85)
    )
    yield "controlled-line", Case(network, f"{response} stations.d.jobs", 0.01)
    network = line({"population": 200, "think_time": 10}, q=pool(4, 0.18), db=pool(1, 0.04))
    stations = {"q": pool(20), "d": {"discipline": "delay", "service": 1}}
    classes = {"c": {"arrivals": 10, "route": "q"}, "rare": {"arrivals": 0.002, "route": "d"}}
    yield "controlled-rare", Case(sojourn.Network(stations, classes), "waiting_time jobs")
    yield "controlled-closed", Case(network, f"{response} system.throughput", 0.01)


def stress_and_staffing():
    def one(station, **job_class):
        return sojourn.Network({"q": station}, {"c": job_class})

    fails, late = "classes.c.failure_probability", math.exp(-1.5)
    network = one(pool(1, 0.4), arrivals=2, timeout=3)
    yield "stress-timeout", Case(network, f"{fails} jobs", known=(late, 4))
    network = one(
        pool(40), arrivals=2, timeout={"after": 1.5, "cancel": True}, retry={"attempts": 2}
    )
    yield "stress-retries", Case(network, fails, known=(late**2,))
    yield "stress-cores", Case(queue(1.6, servers=6, cores=2), "response_time waiting_time")
    network = queue(3, 6.4, servers=48, speed={"contention": 0.02})
    yield "stress-batching", Case(network, "response_time waiting_time", seeds=100)
    classes = {"a": {"arrivals": 2}, "b": {"arrivals": 2, "capacity": 5}}
    network = sojourn.Network({"q": pool(4, capacity=10)}, classes)
    yield "stress-shedding", Case(network, "classes.a.loss_probability classes.b.loss_probability")

    network = queue(2.5, servers=2, balk=[0, 0, 0.2, 0.4, 0.6])
    yield "staffing-balk", Case(network, "loss_probability classes.c.waiting_time")
    route = [{"first_free": ["q", "b"]}]
    stations = {"q": pool(1, 1 / 3, wait_target=0.25), "b": pool(1)}
    network = sojourn.Network(stations, {"c": {"arrivals": 2, "route": route}})
    figures = "classes.c.response_time classes.c.waiting_time classes.c.service_level"
    yield "staffing-unequal", Case(network, figures, known=(2 / 3, 1 / 6, 1 - math.exp(-0.5) / 3))
    classes = {"a": {"arrivals": 0.24}, "b": {"arrivals": 0.06}}
    network = sojourn.Network({"q": pool(1, fixed(1), setup=2)}, classes)
    yield "staffing-setup", Case(network, "setup_share", known=(0.3 * 0.32 * 2,))

    def moves(busy, urgent, routine):
        yield ((busy + 1, 0, 0) if busy < 10 else (10, urgent + 1, routine)), 4
        yield ((busy + 1, 0, 0) if busy < 10 else (10, urgent, routine + 1)), 6
        yield from [
            ((busy, urgent - 1, routine), urgent / 10),
            ((busy, urgent, routine - 1), routine / 2),
        ]
        served = (10, urgent - 1, routine) if urgent else (10, 0, routine - 1)
        yield served if urgent + routine else (busy - 1, 0, 0), busy

    states = [(n, 0, 0) for n in range(10)] + [(10, u, r) for u in range(22) for r in range(40)]
    known = [
        chain_mean(states, moves, value)
        for value in (lambda _, u, r: u / 40, lambda _, u, r: r / 12)
    ]
    classes = {
        "a": {"arrivals": 4, "priority": 1, "patience": 10},
        "b": {"arrivals": 6, "patience": 2},
    }
    network = sojourn.Network({"q": pool(10, discipline="priority")}, classes)
    figures = "classes.a.abandon_probability classes.b.abandon_probability"
    yield "staffing-patience", Case(network, figures, known=tuple(known))


def cases():
    groups = single_servers, pools, losses, networks, services, operations
    groups += light_and_heavy, well_controlled, stress_and_staffing
    return dict(case for group in groups for case in group())
