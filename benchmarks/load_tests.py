"""How well models fitted to the lighter loads of public load tests predict a heavier one.

`python -m benchmarks.load_tests FOLDER`, or with the folder in LOAD_TESTS. It reads vLLM's and WSO2's
tables there, which it knows by their headers.
"""

import io
import os
import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
import polars as pl

import sojourn

# The columns of users, throughput and response time in ms; those that part the tests; and the
# loads to fit up to, each with the one to predict.
LAYOUTS = (
    (
        ("max_concurrency", "request_throughput", "mean_e2el_ms"),
        ("notes", "output_len"),
        ((32, 64), (64, 128), (128, 256), (256, 512), (512, 1024)),
    ),
    (
        ("Concurrent Users", "Throughput (Requests/sec)", "Average Response Time (ms)"),
        ("Scenario Name", "Message Size (Bytes)"),
        ((200, 500), (500, 1000)),
    ),
)


def held_out(test, most, wanted):
    """The error in the response time, and whether no later throughput passed the ceiling's interval."""
    found = sojourn.fit(io.StringIO(test.filter(pl.col("users") <= most).write_csv()))
    result = sojourn.solve(found.network.replace({"users.population": wanted}))
    observed = test.filter(users=wanted)["latency (ms)"].mean() / 1000
    high = found.to_dict()["estimates"]["ceiling"]["high"] or np.inf
    return result.classes["users"].response_time / observed - 1, test["rps"].max() <= high


def report(path):
    table = pl.read_csv(path, infer_schema_length=None)
    for columns, keys, loads in LAYOUTS:
        if not {*columns, *keys} <= set(table.columns):
            continue
        results = defaultdict(list)
        for rows in table.partition_by(keys):
            if "Error %" in rows.columns and rows["Error %"].max() > 5:
                continue  # it broke down, and quick failures pass for throughput
            test = rows.select(columns)
            test.columns = ["users", "rps", "latency (ms)"]
            for pair in loads:
                results[pair].append(held_out(test, *pair))
        for (most, wanted), found in results.items():
            errors, held = np.transpose(found)
            print(
                f"{path.name}, up to {most} users, at {wanted}: {errors.min():+.0%} to "
                f"{errors.max():+.0%}; the ceiling's interval held {held.sum():.0f} of {len(held)}"
            )


if __name__ == "__main__":
    for each in sorted(
        Path(sys.argv[1] if sys.argv[1:] else os.environ["LOAD_TESTS"]).glob("*.csv")
    ):
        report(each)
