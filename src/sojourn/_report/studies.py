"""The further solves behind a report: other loads, upgrades and queue lengths."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from sojourn import _progress
from sojourn._errors import ModelError, NoSolutionError
from sojourn._methods.approximate import method as approximate
from sojourn._methods.auto import is_quickly_exact
from sojourn._methods.ctmc import method as ctmc
from sojourn._methods.product_form.conditions import has_product_form
from sojourn._methods.simulation import method as simulation
from sojourn._model.edit.variants import grown, with_populations
from sojourn._model.figures import is_any_percentile
from sojourn._model.network import Network
from sojourn._planning.headroom.headroom import Headroom, headroom_of
from sojourn._planning.headroom.saturating import Limit, load_limit
from sojourn._queries.states import Distribution, distribution
from sojourn._report.diagram import Diagram
from sojourn._report.upgrades import Upgrade, candidates, of_classes, of_targets, ranked
from sojourn._result.result import Result
from sojourn._result.targets import read_targets
from sojourn._solve import Request
from sojourn._traffic.flows import Flows
from sojourn._traffic.stability import saturation

ROUGH = 0.04
MOST_CLASSES = 4

_SLOW = (simulation.METHOD.name, ctmc.METHOD.name)
_MOST_STATIONS = 6
_FEWEST_STEPS, _SMOOTH = 4, 20  # jobs


class Studies:
    """Each is done when a section first asks for it."""

    def __init__(self, network: Network, request: Request, result: Result) -> None:
        self.network, self.result, self.flows = network, result, result._flows
        self.classes = list(of_classes(result))[:MOST_CLASSES]
        self.targets = of_targets(result)[:MOST_CLASSES]
        self.aims = self.targets or self.classes
        precision = max(ROUGH, request.options.precision)
        self._request = replace(
            request,
            percentiles=None,
            options=replace(request.options, precision=precision, wants_times=None),
        )
        self._is_slow = result.method in _SLOW or not has_product_form(self.flows)
        populations = [jobs for jobs in self.flows.population.tolist() if jobs]
        self._steps = _steps(populations, has_open=bool(self.flows.arrival_rate.any()))
        self.held = [
            chain
            for chain in self.flows.model.chains
            if chain.population and not _scales(chain.population, self._steps)
        ]
        """The closed classes that `loads` leaves alone, since rounding them would show."""

    @cached_property
    def diagram(self) -> Diagram:
        return Diagram(self.result)

    @cached_property
    def limit(self) -> Limit | str:
        """Or why it is not known."""
        try:
            return load_limit(self.flows, self._request)
        except NoSolutionError as error:
            return str(error)

    @cached_property
    def headroom(self) -> Headroom | None:
        """For the model's targets, if it has some that more load would break."""
        with suppress(NoSolutionError):
            if targets := read_targets(self.flows, None):
                return headroom_of(self.flows, targets, self._request)
        return None

    def loads(self, *, for_targets: bool = False) -> dict[float, Result]:
        """By the factor on all loads: from light to near saturation, or to well past the knee.

        `for_targets` adds the percentiles that they limit, which may have to be simulated.
        """
        flows, limit = self.flows, self.limit
        request = self._for_aims if for_targets else self._request
        has_tails = for_targets and any(is_any_percentile(a.target.figure) for a in self.targets)
        full, bend = 1 / (float(saturation(flows).max()) or 1e-300), math.inf
        if isinstance(limit, Limit):
            full, bend = min(full, limit.factor) if limit.interval else full, limit.factor
        reach = 1.5 * max(1.0, bend) if bend < math.inf else 2.0
        top = max(1.0, min((0.9 if self._is_slow else 0.96) * full, reach))
        factors = np.linspace(0, top, 9 if self._is_slow or has_tails else 21)[1:]
        if self._steps:
            whole = np.floor if flows.arrival_rate.any() else np.ceil
            factors = whole(factors * self._steps) / self._steps
        found = {1.0: self.result}
        with _progress.task("Trying loads", len(factors)) as advance:
            for factor in factors.tolist():
                jobs = {
                    chain.job_class: round(chain.population * (1 if chain in self.held else factor))
                    for chain in flows.model.chains
                    if chain.population
                }
                with suppress(ModelError, NoSolutionError):
                    if abs(factor - 1) > 1e-9 and factor and factor not in found:
                        model = with_populations(grown(flows.model, factor), jobs)
                        found[factor] = request.solve_flows(flows.resized(model))
                advance(1)
        nearest = min(found.keys() - {1.0}, key=lambda factor: abs(factor - 1), default=1.0)
        found[1.0] = self._today_like(found[nearest])
        return dict(sorted(found.items()))

    @cached_property
    def upgrades(self) -> list[Upgrade]:
        """The best first."""
        found = []
        for change in candidates(self.result, _MOST_STATIONS // (1 + self._is_slow)):
            with suppress(NoSolutionError):
                result = self._for_aims.solve_flows(Flows(change.model))
                found.append(Upgrade(change, result, self._today_like(result)))
        return ranked(found, self.aims, self.result)

    @cached_property
    def _for_aims(self) -> Request:
        """With the percentiles that the targets need, but no more work for a close call."""
        request = self._request.for_targets([aim.target for aim in self.targets])
        return replace(request, targets=(), options=replace(request.options, tests_surge=False))

    def _today_like(self, other: Result) -> Result:
        """An approximate answer is compared with an approximate one, and no other is."""
        is_approximate = other.accuracy == "approximate"
        if is_approximate == (self.result.accuracy == "approximate"):
            return self.result
        return self._second_opinion

    @cached_property
    def _second_opinion(self) -> Result:
        method = simulation if self.result.accuracy == "approximate" else approximate
        try:
            return replace(self._for_aims, method=method.METHOD.name).solve_flows(self.flows)
        except NoSolutionError:
            return self.result

    def queue_lengths(self) -> dict[str, Distribution]:
        """At the busiest stations. They need an exact method, so there may be none."""
        figures, found = self.result._columns("station"), {}
        busiest = np.argsort(-np.nan_to_num(figures["utilization"]), kind="stable")[:_MOST_STATIONS]
        with suppress(NoSolutionError):
            for k in (
                busiest[figures["jobs"][busiest] > 0].tolist()
                if is_quickly_exact(self.flows)
                else ()
            ):
                name = self.flows.model.stations[k].name
                found[name] = distribution(self.network, name)
        return found


def _steps(populations: list[int], *, has_open: bool) -> int:
    """Into how many steps to cut today's load so that most classes keep whole jobs; 0 for any."""
    options = [n for n in (*populations, math.gcd(*populations)) if n >= _FEWEST_STEPS]
    return max(
        options,
        key=lambda n: (sum(_scales(jobs, n) for jobs in populations), n),
        default=0 if has_open else max(populations, default=0),
    )


def _scales(jobs: int, steps: int) -> bool:
    return jobs >= _SMOOTH or (steps > 0 and jobs % steps == 0)
