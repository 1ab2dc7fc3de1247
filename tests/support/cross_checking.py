"""Every method that applies to a random model, against the others: `make cross-check`."""

import re
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from sojourn import Network, NoSolutionError, bounds, distribution, probability
from sojourn._methods.bounds import BOUNDS
from sojourn._methods.ctmc.method import Markov
from sojourn._methods.plan import DeclinedError
from sojourn._methods.simulation import experiment
from sojourn._model.features import Feature
from sojourn._queries.states import PROBABILITIES
from sojourn._solve import Request
from sojourn._traffic.flows import Flows
from sojourn._traffic.stability import DeadlockError, OverloadError
from support import figures
from support.random_models import (
    anything,
    cramped,
    lone_queue,
    never_starving,
    open_services,
    product_form,
    services,
    shared_queue,
    staffed,
    stressed,
    unruly,
)

KINDS = {
    "closed": lambda seed: never_starving(product_form(seed)),
    "open or mixed": lambda seed: never_starving(product_form(seed, closed=(0, 1), opened=(1, 2))),
    "unruly": unruly,
    "services": services,
    "open services": open_services,
    "lone queue": lone_queue,
    "cramped": cramped,
    "anything": anything,
    "shared queue": shared_queue,
    "stressed": stressed,
    "staffed": staffed,
}
_MOST_STATES = 3000


@contextmanager
def short_simulations(events):
    """Gives the options for them."""
    with patch.object(experiment, "BUDGET", events), ThreadPoolExecutor(1) as executor:
        yield {"precision": 0.05, "executor": executor}


def answer(network, method, events=1_000_000):
    """With the percentiles that the method itself knows: no simulation fills its gaps."""
    with short_simulations(events) as options:
        request = Request.read(method, [50, 90], None, **options)
        return replace(request, suffices=lambda _: True).solve(network)


def answers(network, simulate):
    """By method. A method may decline, and all may find no steady state, but none may fail otherwise."""
    methods = ["convolution", "mva", "integral", "formula", "approximate"]
    with suppress(DeclinedError), np.errstate(all="ignore"):
        Markov(Flows(network._model), exact=True, most=_MOST_STATES)
        methods.insert(4, "ctmc")
    found = {}
    for method in [*methods, *["simulation"] * simulate]:
        if method == "simulation" and not exact_ones(found):
            break
        try:
            found[method] = answer(network, method)
        except NoSolutionError as error:
            is_fair = isinstance(error, DeclinedError | DeadlockError) or (
                not exact_ones(found)
                and (isinstance(error, OverloadError) or "no time" in str(error))
            )
            if not is_fair or "converge" in str(error):
                raise
    return found


def exact_ones(found):
    return [result for result in found.values() if result.accuracy == "exact"]


def is_wrong(result, path, value, truth):
    if value is None or truth is None:
        is_mean = not path.endswith(("p50", "p90", "wait_probability", "service_level"))
        is_mean &= not re.fullmatch(r"classes\.[^.]+\.waiting_time", path)
        return value != truth and is_mean and result.method != "simulation"
    if result.method == "simulation":
        low, high = result.intervals[path]
        return abs(value - truth) > 1.5 * (high - low) + 1e-3 * (1 + truth)
    if result.accuracy == "approximate":
        trusted = not re.search("may be larger|Unchecked", result.notes[0])
        return trusted and path.endswith("throughput") and abs(value - truth) > 0.15 * value
    return abs(value - truth) > 1e-7 * truth + 1e-9


def disagreements(network, found):
    if not (exact := exact_ones(found)):
        return
    truth = {}
    for result in exact:
        truth |= {path: value for path, value in figures(result).items() if truth.get(path) is None}
    for method, result in found.items():
        for path, value in figures(result).items():
            if is_wrong(result, path, value, truth[path]):
                yield f"{method} has {path} = {value}, not {truth[path]}"
        if method != "simulation" and not BOUNDS.lacks(network._model):
            yield from broken_bounds(network, result)
    yield from stray_probabilities(network, exact[0])


def broken_bounds(network, result):
    """Flow equivalence, unlike the other approximations, does not move its answer within them."""
    is_layered = result.accuracy == "approximate" and network._model.uses(Feature.CALLS)
    slack = 0.15 if is_layered else 1e-9
    for name, limits in bounds(network).items():
        low, high = limits.balanced_throughput or limits.throughput
        if not low * (1 - slack) <= result.classes[name].throughput <= high * (1 + slack):
            yield f"{result.method} breaks the bounds of {name}"


def stray_probabilities(network, exact):
    if exact.method == "ctmc" or PROBABILITIES.lacks(network._model):
        return
    for name, station in exact.stations.items():
        with suppress(DeclinedError):
            chances = distribution(network, name, method=exact.method.replace("exact", "auto"))
            chances = np.array(chances.probabilities)
            if abs((mean := chances @ np.arange(len(chances))) - station.jobs) > 1e-6:
                yield f"the distribution at {name} has the mean {mean}, not {station.jobs}"
            if abs(probability(network, f"{name}<=1") - chances[:2].sum()) > 1e-7:
                yield f"the probability of {name}<=1 is not that of its distribution"


def main(count, *only):
    used, faults, kinds = Counter(), 0, only or KINDS
    for kind in kinds:
        for seed in range(int(count)):
            try:
                network = Network(**KINDS[kind](seed))
                found = answers(network, simulate=True)
                used.update(found.keys())
                wrong = next(disagreements(network, found), None)
                if wrong and "ran out" in str(getattr(found.get("simulation"), "notes", "")):
                    found["simulation"] = answer(network, "simulation", 200_000_000)
                    wrong = next(disagreements(network, found), None)
            except Exception as error:
                wrong = repr(error)
            if wrong:
                faults += 1
                print(f"{kind}, seed {seed}: {wrong:.200}", flush=True)
    print(f"{len(kinds) * int(count)} models, {faults} disagreements; solved by {dict(used)}")
    return min(faults, 1)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
