"""The short cuts of `sweep`, `size` and `headroom`, against solving: part of `make cross-check`."""

import random
import sys
from contextlib import suppress
from itertools import product

from sojourn import Network, NoSolutionError, SojournError, headroom, size, solve, sweep
from support import figures
from support.cross_checking import answer, short_simulations
from support.random_models import anything, lone_queue, open_services, services


def swept_populations(seed):
    """Faults of the one convolution that serves a whole sweep. None if there is nothing to sweep."""
    model = services(seed)
    if "population" not in model["classes"]["c0"]:
        return None
    network, faults = Network(**model), []
    for point in sweep(network, {"c0.population": range(5)}, method="convolution"):
        found = figures(point.result)
        for path, truth in figures(solve(network.replace(point.values), method="exact")).items():
            if found[path] != truth and not abs(found[path] - truth) <= 1e-8 * truth + 1e-10:
                faults.append(f"at {point.values}, {path} is {found[path]}, not {truth}")
    return faults


def proved_sizing(seed):
    """The cheaper choices that meet the target too. None if `size` claims no proof."""
    rng = random.Random(seed)
    make, method = rng.choice([(lone_queue, "formula"), (open_services, "convolution")])
    model = make(seed)
    for keys in model["classes"].values():
        if isinstance(keys.get("arrivals"), float):
            keys["arrivals"] *= rng.choice([2, 6])
    keys = ["q.servers", "q.replicas", "q.waiting_room" if make is lone_queue else "r.servers"]
    costs = {path: rng.choice([1, 1, 3]) for path in rng.sample(keys, rng.randint(1, 2))}
    name, figure, limit = rng.choice(
        [
            ("q", "waiting_time", 0.1),
            ("q", "utilization", 0.3),
            ("q", "wait_probability", 0.1),
            ("q", "jobs", 2),
            ("c0", "response_time", 3),
            ("c0", "loss_probability", 0.02),
        ]
    )
    try:
        network = Network(**model)
        with short_simulations(100_000) as options:
            sizing = size(network, costs, f"{name}.{figure}<={limit}", method=method, **options)
    except SojournError:
        return None
    if not sizing.optimal:
        return None

    def meets(choice):
        try:
            found = figures(answer(network.replace(choice), method))
        except SojournError:
            return False
        value = found.get(f"{'stations' if name == 'q' else 'classes'}.{name}.{figure}", 0)
        return value is not None and value <= limit

    counts = [range("room" not in path, 9) for path in costs]
    choices = [dict(zip(costs, each, strict=True)) for each in product(*counts)]
    cheaper = [c for c in choices if sum(costs[path] * c[path] for path in c) < sizing.cost]
    faults = [f"{choice} costs less than {sizing.choice}" for choice in filter(meets, cheaper)]
    return faults + [f"{sizing.choice} misses"] * (not meets(sizing.choice))


def headroom_holds(seed):
    """Just below the factor `solve` meets the target, and just above it does not."""
    rng = random.Random(seed)
    model = rng.choice([lone_queue, open_services, anything])(seed)
    figure = rng.choice(["response_time", "response_time", "p90"])
    with suppress(SojournError), short_simulations(4_000_000) as options:
        today = solve(Network(**model), percentiles=[90], **options).classes["c0"][figure]
        limit = (today or 1) * rng.choice([0.95, 1.2, 2])
        network = Network(**model, targets=f"c0.{figure}<={limit}")
        found = headroom(network, **options)
        if not found.result or found.result.accuracy == "approximate":
            return None
        low, high = found.interval or (found.factor, found.factor)
        margin = 0.03 if found.interval else 1e-6

        def met(load):
            try:
                return solve(network.replace({"load": load}), seed=2, **options).targets[0]["met"]
            except NoSolutionError:
                return False

        faults = [f"it is missed below {low}"] * (met(low * (1 - margin)) is False)
        return faults + [f"it is met above {high}"] * (met(high * (1 + margin)) is True)
    return None


CHECKS = [swept_populations, proved_sizing, headroom_holds]


def main(count):
    wrong = 0
    for check in CHECKS:
        checked = 0
        for seed in range(int(count)):
            try:
                faults = check(seed)
            except Exception as error:
                faults = [repr(error)]
            checked += faults is not None
            if faults:
                wrong += 1
                print(f"{check.__name__}, seed {seed}: {faults[0]:.200}", flush=True)
        print(f"{check.__name__}: {checked} of {count} models checked", flush=True)
    return min(wrong, 1)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
