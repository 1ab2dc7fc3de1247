"""Fitting large event logs."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import duration, in_new_process, report

STEPS = 5


def write_log(path, rows):
    """Jobs through five delays, in no order, with ISO times."""
    rng, jobs = np.random.default_rng(1), rows // STEPS
    times = np.column_stack(
        (rng.exponential(1, jobs).cumsum(), rng.exponential(2, (jobs, STEPS)))
    ).cumsum(axis=1)
    moments = (1.9e15 + 1e6 * times).astype("datetime64[us]")
    log = pl.DataFrame(
        {
            "job": np.repeat(np.arange(jobs), STEPS),
            "step": np.tile(np.arange(STEPS), jobs),
            "start": moments[:, :-1].ravel(),
            "end": moments[:, 1:].ravel(),
        }
    )
    log.with_columns(
        pl.format("case-{}", "job").alias("job"), pl.format("Activity {}", "step").alias("step")
    ).sample(fraction=1, shuffle=True, seed=1).write_csv(path)


def run():
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (10**6, 10**7):
            write_log(log := Path(folder, "log.csv"), rows)
            found.append(
                in_new_process(
                    "from benchmarks.harness import once\n"
                    "import sojourn\n"
                    f"seconds, found = once(lambda: sojourn.fit({str(log)!r}))\n"
                    "print(seconds, found.predicted['classes.jobs.response_time'])"
                )
            )
            np.testing.assert_allclose(found[-1][1], 2 * STEPS, rtol=0.01)
    (small, _, _), (large, _, memory) = found
    finding = f"{duration(small)} and {duration(large)}; {memory:,.0f} MB"
    report(
        "Fitting a log of 1 and 10 million rows",
        finding,
        "seconds, linear, 4 GB",
        small < 10 and large < 13 * small and memory < 4000,
    )
