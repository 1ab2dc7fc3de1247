"""Sizing an open product-form network, where each station's figures depend on its own servers alone.

So one solve gives a line of every station's table, and the choice is a small integer program.
"""

from collections.abc import Callable

import numpy as np

from sojourn._arrays import Floats
from sojourn._model.features import DISCIPLINES, IN_TURN, Feature
from sojourn._planning.size.choices import Choices, Counts
from sojourn._planning.trials import Trial
from sojourn._result.result import Result
from sojourn._result.targets import Target

FEATURES = DISCIPLINES | IN_TURN | {Feature.SPEED, Feature.WAIT_TARGET, Feature.REPLICAS}
"""Those that leave the stations independent of each other's servers."""

_MOST_NODES = 100_000  # a guard on branch and bound, after which the general search takes over
_MOST_CUTS = 20  # a guard on the answers that miss a target by rounding
_SUMS = ("response_time", "jobs")


def applies(choices: Choices, ample: Trial) -> bool:
    """`ample` is the trial with the most servers."""
    return (
        not choices.flows.model.unsupported(FEATURES)
        and choices.are_servers()
        and len({each.position for each in choices.chosen}) == len(choices.chosen)
        and not choices.flows.population.any()
        and not ample.missed
        and ample.is_exact
        and choices.keeps_product_form()
        and all(t.scope == "station" or t.figure in _SUMS for t in choices.targets)
        and all(t.is_ceiling != (t.figure == "service_level") for t in choices.targets)
    )


def cheapest(choices: Choices, trial: Callable[[Counts], Trial]) -> Counts | None:
    """The optimum, or None if it could not be settled."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    fewest, most = np.array(choices.fewest), np.array(choices.most)
    stations = [each.position for each in choices.chosen]
    results: list[Result] = []
    for extra in range((most - fewest).max() + 1):
        found = trial(tuple(np.minimum(fewest + extra, most).tolist()))
        assert found.result
        if not found.is_exact:
            return None
        results.append(found.result)
        # No cheaper choice has more at one station than all these extra servers would buy.
        extra_cost = len(results) * min(choices.costs)
        if not found.missed:
            enough = choices.cost(fewest + _first_enough(results, choices))
            if extra_cost > enough - choices.cost(fewest):
                break
    ample, shape = trial(choices.most).result, (len(results), len(fewest))
    assert ample

    allowed = np.arange(len(results))[:, np.newaxis] <= most - fewest
    rows = [LinearConstraint(np.tile(np.eye(len(fewest)), len(results)), 1, 1)]
    room_used = np.zeros(allowed.size)
    for target in choices.targets:
        if target.station in stations:
            allowed[:, stations.index(target.station)] &= list(map(target.is_met, results))
        elif target.station is None:
            parts = np.array([_parts(target, result)[stations] for result in results])
            room = max(target.limit - target.value(ample), 1e-12 * target.limit, 1e-300)
            used = (parts - _parts(target, ample)[stations]) / room
            allowed &= used <= 1 + 1e-6
            capped = np.minimum(used, 2).ravel()
            rows.append(LinearConstraint(capped, ub=1 + 1e-9))
            room_used += capped
    costs = np.ravel([choices.each_cost(fewest + extra) for extra in range(len(results))])
    costs = (costs - np.tile(choices.each_cost(fewest), len(results))) / min(choices.costs)

    def least(objective: Floats) -> Counts | None:
        for _ in range(_MOST_CUTS):
            answer = milp(
                objective,
                integrality=np.ones(len(costs), dtype=np.int64),
                bounds=Bounds(0, allowed.ravel() * 1.0),
                constraints=rows,
                options={"mip_rel_gap": 0, "node_limit": _MOST_NODES},
            )
            if answer.status or answer.x is None:
                return None
            counts = tuple((fewest + answer.x.reshape(shape).argmax(axis=0)).tolist())
            if not trial(counts).missed:
                return counts
            # It met the targets within the solver's tolerance only.
            rows.append(LinearConstraint(answer.x.round(), ub=len(fewest) - 1))
        return None

    if (best := least(costs)) is None or not room_used.any():
        return best
    # Of the choices that cost the same, take the one that leaves most room under the targets.
    spent = (choices.cost(best) - choices.cost(choices.fewest)) / min(choices.costs)
    rows.append(LinearConstraint(costs, ub=spent))
    return min(least(room_used) or best, best, key=choices.cost)


def _first_enough(results: list[Result], choices: Choices) -> int:
    return next(
        i for i, result in enumerate(results) if all(t.is_met(result) for t in choices.targets)
    )


def _parts(target: Target, result: Result) -> Floats:
    """What each station adds to a class's or the system's jobs or response time."""
    flows, columns = result._flows, result._columns
    jobs, pairs = columns("station")["jobs"], flows.chain_stations
    throughput = columns(target.scope)["throughput"][target.row]
    if target.chain is not None:
        own, jobs = pairs.owner == target.chain, np.zeros(len(jobs))
        jobs[pairs.member[own]] = throughput * columns("class-station")["residence_time"][own]
    return jobs if target.figure == "jobs" else jobs / throughput
