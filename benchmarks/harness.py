"""Timing, peak memory, and the benchmarks' common models."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import sojourn

CASES = Path(__file__).parent.parent / "tests/cases"

missed = []


def demands(stations, classes):
    k, r = np.ogrid[:stations, :classes]
    return (1 + (7 * k + 13 * r + 3 * k * r) % 19) / 200


def closed(stations, classes, population, servers=1):
    table = demands(stations, classes)
    return sojourn.Network.from_demands(table, population=population, think_time=1, servers=servers)


def once(work):
    start = time.perf_counter()
    answer = work()
    return time.perf_counter() - start, answer


def warm(work, budget=1.5):
    """The median time of the runs that fit a budget (three at least) after a first; the answer."""
    answer = work()
    deadline = time.perf_counter() + budget
    times = []
    while len(times) < 3 or time.perf_counter() < deadline:
        times.append(once(work)[0])
    return statistics.median(times), answer


def in_new_process(code):
    """The numbers that some code prints, and then its process's peak memory in MB."""
    peak = (
        "print(next(int(s.split()[1]) for s in open('/proc/self/status') if 'VmHWM' in s) / 1000)"
    )
    run = subprocess.run(
        [sys.executable, "-c", f"{code}\n{peak}"], stdout=subprocess.PIPE, check=True
    )
    return [float(word) for word in run.stdout.split()]


def duration(seconds):
    scale, unit = (1e6, "us") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds * scale:.3g} {unit}"


def report(work, finding, target=None, met=True):
    verdict = f"  [{'met' if met else 'MISSED'}: {target}]" if target else ""
    print(f"{work}\n    {finding}{verdict}", flush=True)
    if not met:
        missed.append(f"{work}: {target}")


def versus(work, ours, theirs, peer, reach, remark=""):
    finding = f"{duration(ours)}; {peer} {duration(theirs)}; {theirs / ours:,.0f}x{remark}"
    report(work, finding, f"{reach:,}x", theirs / ours >= reach)
