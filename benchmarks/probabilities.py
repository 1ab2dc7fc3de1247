"""A distribution beside the solve, and the Markov chain at a million states."""

from functools import partial

import sojourn
from benchmarks.harness import closed, duration, in_new_process, report, warm


def distributions():
    for work, network in {
        "10 stations, 4 classes of 20": closed(10, 4, 20),
        "10 stations of 16 servers, 3 classes of 50": closed(10, 3, 50, servers=16),
        "50 stations, 100,000 users": closed(50, 1, 100_000),
    }.items():
        solving, result = warm(partial(sojourn.solve, network, method="exact"))
        seconds, found = warm(partial(sojourn.distribution, network, "station1"))
        mean = sum(jobs * chance for jobs, chance in enumerate(found.probabilities))
        assert abs(mean / result.stations["station1"].jobs - 1) < 1e-9
        finding = f"{duration(seconds)}; {seconds / solving:.1f}x the solve"
        report(f"A distribution, {work}", finding, "about 2x", seconds < 2.2 * solving)


def markov_chain():
    seconds, error, memory = in_new_process(
        "from benchmarks.harness import once\n"
        "import sojourn\n"
        "network = sojourn.Network.from_demands([[1], [0.99], [0.98], [0.97]], population=180)\n"
        "seconds, result = once(lambda: sojourn.solve(network, method='ctmc'))\n"
        "print(seconds, abs(result.stations['station1'].jobs / "
        "sojourn.solve(network).stations['station1'].jobs - 1))"
    )
    finding = f"{duration(seconds)}, {memory:.0f} MB, {error:.0e} from product form"
    report(
        "The Markov chain, 4 stations, 180 jobs (1,004,731 states)", finding, "solved", error < 1e-8
    )


def run():
    distributions()
    markov_chain()
