"""The cost of a week's shifts, against pyworkforce.

It pins versions of its own, so it runs in the Python that PYWORKFORCE_PYTHON names, or else in this one.
"""

import json
import logging
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import sojourn
from benchmarks.harness import duration, once, report
from sojourn._planning.shifts.covering import cheapest_cover

FORECAST = Path(__file__).parent.parent / "docs/guides/forecast.xlsx"
DAYS, PERIODS = 7, 24
PYTHON = os.environ.get("PYWORKFORCE_PYTHON", sys.executable)

PEER = """
import json, sys, time
from pyworkforce.queuing import ErlangC
from pyworkforce.scheduling import MinRequiredResources

need, loads, covers, costs = json.load(sys.stdin)
began = time.perf_counter()
need = need or [
    ErlangC(transactions=calls, aht=aht, asa=20 / 60, interval=30, shrinkage=0.3)
    .required_positions(service_level=0.8, max_occupancy=0.85)["positions"]
    for calls, aht in loads
]
found = MinRequiredResources(
    num_days=7, periods=24, shifts_coverage=covers, cost_dict=costs,
    required_resources=[need[i : i + 24] for i in range(0, 168, 24)],
    max_period_concurrency=1000, max_shift_concurrency=1000, max_search_time=20.0,
).solve()
print(json.dumps([found["cost"], found["status"].lower(), time.perf_counter() - began]))
"""


def peer(need, loads, offers):
    """Its cost, status and seconds. With no `need`, it works that out from the `loads`."""
    covers = {
        str(i): [int(p in periods) for p in range(PERIODS)] for i, (periods, _) in enumerate(offers)
    }
    costs = {str(i): cost for i, (_, cost) in enumerate(offers)}
    given = json.dumps([need, loads, covers, costs])
    run = subprocess.run([PYTHON, "-c", PEER], input=given, capture_output=True, text=True)
    run.check_returncode()
    return json.loads(run.stdout.splitlines()[-1])


def kinds_of_shift():
    """As Sojourn takes them, and as the half-hours that each works in a day, with its cost."""
    lengths = [(range(i, i + n), n // 2) for n in (16, 8) for i in range(PERIODS - n + 1)]
    yield "8 h and 4 h", "8h,4h", lengths

    def at(period):
        return f"{8 + period // 2:02}:{30 * (period % 2):02}"

    table, offers = [], []
    for i in range(PERIODS - 17 + 1):
        table.append({"start": at(i), "end": at(i + 17), "break": "30 min", "cost": 160})
        offers += [(set(range(i, i + 17)) - {i + lunch}, 160) for lunch in range(5, 12)]
    for i in range(PERIODS - 8 + 1):
        table.append({"start": at(i), "end": at(i + 8), "cost": 95})
        offers.append((range(i, i + 8), 95))
    yield "8.5 h with a lunch to place, and dearer 4 h", table, offers


def run():
    if subprocess.run([PYTHON, "-c", "import pyworkforce"], capture_output=True).returncode:
        print("Shifts: not run. Set PYWORKFORCE_PYTHON to a Python that has pyworkforce.")
        return
    logging.getLogger("sojourn").setLevel(logging.ERROR)
    agents = {"service": "330 s", "wait_target": "20 s", "unavailable": "30%", "cost": 1}
    targets = ["agents.service_level >= 80%", "agents.utilization <= 85%"]
    patient = sojourn.Network(
        {"agents": agents}, {"calls": {"arrivals": 1}}, time_unit="min", targets=targets
    )
    for name, shifts, offers in kinds_of_shift():
        whole, found = once(partial(sojourn.size, patient, each=FORECAST, shifts=shifts))
        need = [period.choice["agents.servers"] for period in found]
        week = [
            ([PERIODS * day + p for p in on], cost) for day in range(DAYS) for on, cost in offers
        ]
        ours, _ = once(partial(cheapest_cover, *zip(*week, strict=True), need))
        cost, status, theirs = peer(need, None, offers)
        report(
            f"Covering 168 half-hours with shifts of {name}",
            f"{found.cost:,.0f}, {'proved' if found.optimal else 'not proved'}, in {duration(ours)}; "
            f"pyworkforce {cost:,.0f}, {status}, in {duration(theirs)}",
            "no dearer",
            found.cost <= cost,
        )
        loads = [(30 * p.values["calls.arrivals"], p.values["agents.service"]) for p in found]
        cost, _, theirs = peer(None, loads, offers)
        impatient = patient.replace({"agents.patience": "150 s"})
        report(
            "The same from the forecast, by Erlang C",
            f"{found.cost:,.0f} in {duration(whole)} with the timeline; pyworkforce {cost:,.0f} in "
            f"{duration(theirs)}; with callers who give up, which it cannot model, "
            f"{sojourn.size(impatient, each=FORECAST, shifts=shifts, precision=0.5).cost:,.0f}",
            "seconds",
            whole < 20,
        )
