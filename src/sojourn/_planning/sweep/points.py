"""Solving the points of a sweep, on whatever worker."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sojourn._arrays import Floats, Ints
from sojourn._errors import ModelError, NoSolutionError, SojournError
from sojourn._methods.auto import AUTO, EXACT, FEW_SECONDS
from sojourn._methods.product_form import convolution, populations
from sojourn._methods.product_form.conditions import FEATURES, has_product_form
from sojourn._methods.product_form.method import CONVOLUTION, least_seconds
from sojourn._methods.product_form.reduction import Reduction
from sojourn._model.edit.parameters import Keys
from sojourn._model.features import Feature, Support
from sojourn._model.network import Network
from sojourn._result.result import Result
from sojourn._result.sheets import Sheets
from sojourn._result.targets import own_targets
from sojourn._solve import Request
from sojourn._traffic.flows import Flows, Pairs
from sojourn._traffic.stability import stable_flows

Changes = dict[Keys, Any]
Outcome = Result | str
"""An answer, or why there is none."""

SHARED = Support("one convolution for many points", FEATURES - {Feature.WAIT_TARGET})

_FEWEST_SHARED = 4  # points; fewer save too little to repay the tables
_NOT_WORTH_SAVING = 0.1  # seconds


def solve_each(network: Network, request: Request, points: Sequence[Changes]) -> list[Outcome]:
    outcomes: list[Outcome] = []
    for changes in points:
        try:
            outcomes.append(request.solve(network._with(changes)))
        except SojournError as error:
            outcomes.append(str(error))
    return outcomes


def solve_populations(
    network: Network, request: Request, points: Sequence[Changes], keys: Keys
) -> list[Outcome] | None:
    """Points that differ in the population at `keys` alone, from one recursion. None if they cannot."""
    counts = [changes[keys] for changes in points]
    if (
        request.method not in (AUTO.name, EXACT.name, CONVOLUTION.name)
        or len(counts) < _FEWEST_SHARED
        or not all(type(count) is int and count >= 0 for count in counts)
    ):
        return None
    with suppress(ModelError, NoSolutionError), np.errstate(all="ignore"):
        flows = stable_flows(network._with(points[0] | {keys: max(counts)})._model)
        if SHARED.lacks(flows.model) or not (max(counts) and has_product_form(flows)):
            return None
        if request.for_targets(flows.once(own_targets)).percentiles is not None:
            return None
        reduction = Reduction(flows)
        plan = convolution.plan(reduction)
        if request.method == AUTO.name and plan.seconds > FEW_SECONDS:
            return None
        each = len(counts) * least_seconds(flows)
        if request.method != CONVOLUTION.name and plan.seconds > max(each, _NOT_WORTH_SAVING):
            return None
        chain = [chain.name for chain in flows.model.chains].index(keys[1])
        mixes = np.where(
            np.arange(len(flows.population)) == chain,
            np.array(counts)[:, np.newaxis],
            flows.population,
        )
        solution = populations.solutions(reduction, plan.run(), chain, mixes[:, chain])
        copies = SideBySide(flows, mixes)
        return list(copies.split(request.result(copies, plan.method, solution)))
    return None


class SideBySide(Flows):
    """A copy of a network for each row of populations, as one: fit only to `tabulate` and `check`."""

    def __init__(self, flows: Flows, populations: Ints) -> None:
        self._original, self._populations = flows, populations
        model, copies = flows.model, len(populations)
        chains, stations = len(model.chains), len(model.stations)

        def numbered(index: Ints, count: int) -> Ints:
            return (index + count * np.arange(copies)[:, np.newaxis]).ravel()

        def paired(pairs: Pairs, owners: int) -> Pairs:
            of_entry = numbered(pairs.of_entry, len(pairs.owner))
            return Pairs(numbered(pairs.owner, owners), np.tile(pairs.member, copies), of_entry)

        for name, value in vars(flows.with_population(flows.population)).items():
            setattr(self, name, np.tile(value, copies) if isinstance(value, np.ndarray) else value)
        self.model = replace(model, stations=model.stations * copies, chains=model.chains * copies)
        self.population = populations.ravel()
        self.chain, self.station = numbered(flows.chain, chains), numbered(flows.station, stations)
        self.chain_stations = paired(flows.chain_stations, chains)
        self.station_classes = paired(flows.station_classes, stations)

    def by_system(self, values: Floats) -> Floats:
        return np.asarray(values.reshape(len(self._populations), -1).sum(axis=1))

    def split(self, together: Result) -> Iterator[Result]:
        """Each copy's own result."""
        named, copies = Sheets(self._original, {}), len(self._populations)
        shaped = {
            scope: {name: all_rows.reshape(copies, -1) for name, all_rows in columns.items()}
            for scope, columns in together._sheets.figures.items()
        }
        for i, population in enumerate(self._populations):
            figures = {
                scope: {name: rows[i] for name, rows in columns.items()}
                for scope, columns in shaped.items()
            }
            flows = self._original.with_population(population)
            yield replace(together, _sheets=named.alike(flows, figures))
