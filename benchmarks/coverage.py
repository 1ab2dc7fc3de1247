"""How often the simulator's 95% intervals hold the true value: `make coverage`."""

import sys

import sojourn
from benchmarks.harness import CASES

RUNS = 200


def queue(rate, **station):
    return sojourn.Network({"q": station}, {"c": {"arrivals": rate}})


def exact(network, *paths):
    tree = sojourn.solve(network, method="exact").to_dict()

    def at(node, keys):
        return at(node[keys[0]], keys[1:]) if keys else node

    return network, {path: at(tree, path.split(".")) for path in paths}


def models():
    """Each with its precision, and true values from formulas."""
    response = "system.response_time"
    yield "M/M/1 at 90%", 0.05, queue(0.9, service=1), {response: 10, "stations.q.utilization": 0.9}
    yield "M/D/1 at 90%", 0.05, queue(0.9, service={"mean": 1, "scv": 0}), {response: 5.5}
    yield "M/G/1 at 60%, scv 4", 0.04, queue(0.6, service={"mean": 1, "scv": 4}), {response: 4.75}
    yield (
        "M/M/4/10 at 95%",
        0.02,
        *exact(queue(3.8, service=1, servers=4, capacity=10), response, "system.loss_probability"),
    )
    yield (
        "pools-8-16",
        0.01,
        *exact(sojourn.load(CASES / "pools-8-16.yaml"), response, "system.throughput"),
    )


def main():
    hits = trials = 0
    for name, precision, network, truth in models():
        covered = dict.fromkeys(truth, 0)
        for seed in range(RUNS):
            intervals = sojourn.solve(
                network, method="simulation", seed=seed, precision=precision
            ).intervals
            for path, value in truth.items():
                covered[path] += intervals[path][0] <= value <= intervals[path][1]
        for path, count in covered.items():
            print(f"{name:22}{path:26}{count / RUNS:.1%} of {RUNS} runs", flush=True)
        hits, trials = hits + sum(covered.values()), trials + RUNS * len(covered)
    print(f"In all: {hits / trials:.1%}")
    return 0.92 <= hits / trials <= 0.98


if __name__ == "__main__":
    sys.exit(not main())
