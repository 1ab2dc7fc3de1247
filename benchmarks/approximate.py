"""The approximations of large product-form models."""

from functools import partial

import numpy as np
from line_solver.api.pfqn import pfqn_linearizer

import sojourn
from benchmarks.exact import throughputs
from benchmarks.harness import closed, demands, duration, in_new_process, once, report, versus, warm


def beside_line():
    ours, result = warm(partial(sojourn.solve, closed(50, 10, 50), method="approximate"))
    arguments = demands(50, 10), np.full(10, 50), np.ones(10), ["PS"] * 50
    theirs, answer = once(partial(pfqn_linearizer, *arguments))
    np.testing.assert_allclose(throughputs(result), np.ravel(answer[5]), rtol=0.01)
    versus("Linearizer, 50 stations, 10 classes of 50", ours, theirs, "LINE", 1000)


def large():
    seconds, busiest, memory = in_new_process(
        "from benchmarks.harness import demands, once\n"
        "import numpy, sojourn\n"
        "servers = 2 ** (numpy.arange(500) % 7)\n"
        "table = demands(500, 100) * servers[:, None]\n"
        "network = sojourn.Network.from_demands(table, population=1000, think_time=1, servers=servers)\n"
        "seconds, result = once(lambda: sojourn.solve(network))\n"
        "print(seconds, max(station.utilization for station in result.stations.values()))"
    )
    assert 0.99 < busiest <= 1
    work, met = "500 stations of 1-64 servers, 100 classes of 1,000", seconds < 10 and memory < 1000
    report(work, f"{duration(seconds)}, {memory:.0f} MB", "seconds, 1 GB", met)


def run():
    beside_line()
    large()
