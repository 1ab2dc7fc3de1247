"""The exact closed methods, beside LINE."""

import json
from functools import partial

import numpy as np
from line_solver.api.pfqn import pfqn_mva, pfqn_mvald

import sojourn
from benchmarks.harness import CASES, demands, duration, in_new_process, once, report, versus, warm


def closed(stations, classes, population, servers=1):
    table = demands(stations, classes)
    return sojourn.Network.from_demands(table, population=population, think_time=1, servers=servers)


def exactly(network):
    return partial(sojourn.solve, network, method="exact")


def throughputs(result):
    return [figures.throughput for figures in result.classes.values()]


def beside_line(work, stations, classes, population, reach):
    ours, result = warm(exactly(closed(stations, classes, population)))
    arguments = demands(stations, classes), np.full(classes, population), np.ones(classes)
    theirs, answer = (once if classes > 1 else warm)(partial(pfqn_mva, *arguments))
    np.testing.assert_allclose(throughputs(result), np.ravel(answer[0]), rtol=1e-9)
    versus(work, ours, theirs, "LINE", reach)
    return ours


def large_lattice(small_seconds):
    seconds, busiest, memory = in_new_process(
        "from benchmarks.harness import demands, once\n"
        "import sojourn\n"
        "def solve(n):\n"
        "    network = sojourn.Network.from_demands(demands(10, 4), population=n, think_time=1)\n"
        "    return sojourn.solve(network, method='exact')\n"
        "solve(20)\n"
        "seconds, result = once(lambda: solve(100))\n"
        "print(seconds, max(station.utilization for station in result.stations.values()))"
    )
    assert 0.99 < busiest <= 1
    cost = seconds / 101**4 / (small_seconds / 21**4)
    finding = (
        f"{duration(seconds)}, {memory:.0f} MB, {cost:.2f}x the cost per point of 4 classes of 20"
    )
    report("10 stations, 4 classes of 100", finding, "400 MB, 1.5x", memory < 400 and cost <= 1.5)


def pools():
    ours, result = warm(exactly(sojourn.load(CASES / "pools-64-96.yaml")))
    truth = json.loads((CASES / "pools-64-96.expected.json").read_text())["system.throughput"]
    np.testing.assert_allclose(result.system.throughput, truth, rtol=1e-12)
    speeds = np.minimum(np.arange(1.0, 501), [[64], [96], [1]])
    arguments = np.array([[2], [3], [0.02]]), np.array([500]), np.array([5.0]), speeds
    theirs, answer = warm(partial(pfqn_mvald, *arguments))
    error = np.ravel(answer[0])[-1] / truth - 1
    versus("pools-64-96", ours, theirs, "LINE", 20, f"; LINE's throughput is off by {error:+.0%}")


def many_pools():
    times = []
    for users in (10_000, 100_000):
        seconds, result = warm(exactly(closed(20, 1, users, servers=64)))
        np.testing.assert_allclose(result.system.throughput, 64 / demands(20, 1).max(), rtol=1e-3)
        times.append(seconds)
    finding = f"{duration(times[0])} and {duration(times[1])}; {times[1] / times[0]:.1f}x"
    met = times[1] < min(10, 13 * times[0])
    report("20 stations of 64 servers, 10,000 and 100,000 users", finding, "linear, seconds", met)


def run():
    large_lattice(beside_line("10 stations, 4 classes of 20", 10, 4, 20, reach=500))
    beside_line("50 stations, 100,000 users", 50, 1, 100_000, reach=30)
    pools()
    many_pools()
