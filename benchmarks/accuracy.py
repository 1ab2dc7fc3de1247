"""The errors of the approximations on seeded random models: `make accuracy`.

The reference answers and LINE's take about an hour the first time.
"""

import sys
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple
from unittest import mock

import numpy as np

import sojourn
from benchmarks import families, peers
from benchmarks.references import kept, reference

MODELS = 300


class Family(NamedTuple):
    title: str
    make: object
    figure: str
    precision: float | None = None
    cheap: bool = False


FAMILIES = {
    "pools": Family(
        "2-4 closed classes, 3-10 stations of 1-64 servers", families.pools, "throughput"
    ),
    "many": Family(
        "8-12 closed classes, by Schweitzer's method",
        families.many_classes,
        "throughput",
        cheap=True,
    ),
    "speeds": Family("Mixed, with pools and speeds", families.mixed_speeds, "throughput"),
    "open": Family("Open, scv 0.25-4, load to 90%", families.open_general, "response_time", 0.02),
    "open-priority": Family("Open, with priorities", families.open_priority, "response_time", 0.02),
    "closed": Family("Closed, FCFS without product form", families.closed_fcfs, "throughput", 0.01),
    "closed-priority": Family(
        "Closed, with priorities", families.closed_priority, "throughput", 0.01
    ),
    "mixed": Family("Mixed, FCFS without product form", families.mixed_general, "throughput", 0.02),
}


def errors(found, truth, family, model):
    """Of each class; for throughput, of the closed ones, since an open one's is given."""
    return [
        abs(found[name][family.figure] / truth[name][family.figure] - 1)
        for name, keys in model["classes"].items()
        if family.figure != "throughput" or "population" in keys
    ]


def summary(found):
    if not found:
        return "none"
    median, high, worst = np.quantile(np.concatenate(found), [0.5, 0.95, 1])
    return (
        f"{len(found):3} models: median {median:.3%}, 95th percentile {high:.2%}, worst {worst:.2%}"
    )


def measure(family, with_line):
    rows = {"Sojourn": [], "where auto trusts it": [], "LINE's SolverMVA": []}
    for seed in range(MODELS):
        model = family.make(seed)
        network = sojourn.Network(**model)
        truth = reference(network, family.precision)
        cheaply = mock.patch("sojourn._methods.approximate.closed.is_refined", return_value=False)
        with cheaply if family.cheap else nullcontext():
            result = sojourn.solve(network, method="approximate").to_dict()
        rows["Sojourn"].append(errors(result["classes"], truth, family, model))
        if "may be larger" not in result["notes"][0]:
            rows["where auto trusts it"].append(rows["Sojourn"][-1])
        if (
            with_line
            and not family.cheap
            and (theirs := kept(network, "LINE", partial(peers.line_mva, model)))
        ):
            rows["LINE's SolverMVA"].append(errors(theirs, truth, family, model))
    print(f"{family.title}: class {family.figure.replace('_', ' ')}")
    for name, found in rows.items():
        print(f"    {name:22}{summary(found)}", flush=True)


if __name__ == "__main__":
    for name in [word for word in sys.argv[1:] if word in FAMILIES] or FAMILIES:
        measure(FAMILIES[name], "--alone" not in sys.argv)
