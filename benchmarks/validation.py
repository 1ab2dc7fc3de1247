"""How well models fitted to event logs predict what they were not fitted to.

`python -m benchmarks.validation [simulated] [public]`. The public logs are the files in the folder
that EVENT_LOGS names.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import sojourn
from benchmarks.workplace import Step, Workplace, event_log, response_time
from sojourn._model.values import quantities

FITTED_DAYS, TRUE_JOBS = 30, 40_000
CALL = (Step("call", "agent", 5),)
CLAIM = (
    Step("register", "clerk", 10, 0.5),
    Step("assess", "expert", 30, 0.7, delay=60),
    Step("query", "clerk", 15, 1.5, delay=120, chance=0.3),
    Step("pay", "clerk", 5, 0.3, delay=10),
)
ORDER = (
    Step("take", "desk", 4, 0.5),
    (Step("pick", "store", 12), Step("bill", "desk", 5, 0.5, delay=5)),
    Step("ship", "store", 6, 0.3, delay=20),
)
# Each is fitted with its busiest team at about 70%.
SYSTEMS = {
    "Office: shared clerks, delays": Workplace(CLAIM, {"clerk": 4, "expert": 5}, 0.117),
    "Warehouse: parallel steps": Workplace(ORDER, {"desk": 3, "store": 5}, 0.195, (6, 22), 6),
    "Calls: 15 names, 6 on duty": Workplace(
        CALL, {"agent": 6}, 0.84, overtime=True, names={"agent": 15}
    ),
    "Calls: impatient": Workplace(CALL, {"agent": 4}, 0.56, overtime=True, patience=4),
    "Calls: wrap-up": Workplace(CALL, {"agent": 6}, 0.76, overtime=True, wrap_up=0.5),
    "Calls: breaks": Workplace(CALL, {"agent": 6}, 0.65, overtime=True, breaks=(0.1, 15)),
    "Calls: breaks, impatient": Workplace(
        CALL, {"agent": 6}, 0.65, overtime=True, breaks=(0.1, 15), patience=4
    ),
    "Calls: a peak, staffed for": Workplace(
        CALL, {"agent": (4, 8, 6)}, 0.84, (8, 20), profile=(0.67, 1.33, 1), overtime=True
    ),
    "Calls: a peak, not staffed for": Workplace(
        CALL, {"agent": 6}, 0.84, (8, 20), profile=(0.8, 1.25, 0.95), overtime=True
    ),
}


def changed(network, load=1.0, servers=0):
    """With so many times the arrivals, and so many more servers at every station."""
    model = network.to_dict()
    for keys in model["classes"].values():
        for station, rate in keys.get("arrivals", {}).items():
            keys["arrivals"][station] = load * quantities.rate(rate, "s")
    for keys in model["stations"].values():
        if "servers" in keys:
            keys["servers"] += servers
    return sojourn.Network(**model)


def simulated(seed):
    print(f"{'Fitted at 70%; error at':32} same load    x 0.7    x 1.2  x 1.2, a server more")
    for name, place in SYSTEMS.items():
        network, errors = sojourn.fit(event_log(place, FITTED_DAYS, seed)).network, []
        for load, servers in ((1, 0), (0.7, 0), (1.2, 0), (1.2, 1)):
            teams = {team: np.add(count, servers).tolist() for team, count in place.teams.items()}
            truth = response_time(replace(place, rate=load * place.rate, teams=teams), TRUE_JOBS)
            result = sojourn.solve(changed(network, load, servers), precision="2%")
            errors.append(result.classes["jobs"].response_time / truth - 1)
        print(f"{name:33}", *(f"{error:+8.0%}" for error in errors), flush=True)


def public(folder):
    print(f"\n{'Log':14} one half, from the other")
    for path in sorted(Path(folder).iterdir()):
        check = sojourn.fit(path).to_dict()["held_out"] or {}
        found = check.get("predicted")
        error = f"{found / check['observed'] - 1:+.0%}" if found else "no solution"
        print(f"{path.name.split('.')[0]:14} {error}", flush=True)


if __name__ == "__main__":
    parts = sys.argv[1:] or ["simulated", "public"]
    if "simulated" in parts:
        simulated(seed=3)
    if "public" in parts and (named := os.environ.get("EVENT_LOGS")):
        public(named)
