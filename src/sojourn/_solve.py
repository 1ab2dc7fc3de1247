"""From a network to its result."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral

import numpy as np

from sojourn._errors import ModelError, NoSolutionError
from sojourn._methods.plan import DeclinedError, Options, Plan, Solution
from sojourn._methods.registry import METHODS, method_named
from sojourn._methods.simulation import method as simulation
from sojourn._model.features import Feature
from sojourn._model.figures import is_any_percentile, is_percentile, read_percentiles
from sojourn._model.network import Network, model_of
from sojourn._model.values import quantities
from sojourn._percentiles import simulated
from sojourn._percentiles.exact import ExactTimes
from sojourn._result import checks
from sojourn._result.assumptions import assumptions
from sojourn._result.figures import Figures, merged, tabulate, where_defined
from sojourn._result.intervals import Intervals, intervals
from sojourn._result.regimes import with_second_regime
from sojourn._result.result import Result
from sojourn._result.sheets import Sheets
from sojourn._result.stopping import StoppingRule
from sojourn._result.targets import Target, in_words, own_targets
from sojourn._traffic.flows import Flows
from sojourn._traffic.stability import check_stable, stable_flows
from sojourn._words import listed, shown


def solve(
    network: Network,
    *,
    method: str = "auto",
    percentiles: Iterable[float] | str | None = None,
    seed: int | None = None,
    precision: float | str | None = None,
    executor: Executor | None = None,
    check: bool = False,
) -> Result:
    """Throughputs, utilizations, queue lengths and response times in the steady state.

    >>> network = Network({"db": {"service": "20 ms"}}, {"api": {"arrivals": "40/s"}})
    >>> round(solve(network).classes["api"].response_time, 9)
    0.1

    `method` is auto, exact, mva, convolution, integral, formula, ctmc, approximate or simulation.
    `percentiles`, such as `[50, 99]`, adds those of response times and waits, and
    `wait_probability`. Anything simulated uses `seed` (default 1), runs until class figures are
    within `precision` (default: 1%, or as near as a few seconds' work gets), and runs on
    `executor` (default: all cores), which has no effect on the answer.

    Raises NoSolutionError, with the reason, if the network is overloaded or the method declines;
    and with `check`, unless every target of the model is met.
    """
    request = Request.read(method, percentiles, seed, precision, executor)
    if check:
        require_targets(network)
    result = request.solve(network)
    if check and (unmet := unmet_targets(result)):
        raise NoSolutionError(unmet)
    return result


def require_targets(network: Network) -> None:
    if not (model := model_of(network)).targets:
        example = f"targets: [{model.chains[0].name}.response_time <= 300 ms]"
        raise ModelError(f"there is nothing to check; add to the model some such line as {example}")


def unmet_targets(result: Result) -> str:
    """Empty if all are met."""
    return listed(
        f"{shown(target.text)} is {in_words(target, result)}, at {target.found(result)}"
        for target in result._targets
        if not target.verdict(result)
    )


@dataclass(frozen=True)
class Request:
    """The checked arguments of `solve`."""

    method: str
    percentiles: dict[str, float] | None
    options: Options
    suffices: Callable[[Result], bool] | None = None
    """Says whether a result will do as it is, with no simulation to fill its gaps."""
    targets: Sequence[Target] = ()
    """A simulation works harder while an interval is close to its limit."""
    verdict_only: bool = False
    """Whether it may end, however imprecise, once all targets are clearly met or one clearly missed."""

    @classmethod
    def read(
        cls, method: str, percentiles: object, seed: object, precision: object, executor: object
    ) -> "Request":
        options = Options()
        if seed is not None:
            if (
                isinstance(seed, bool)
                or not isinstance(seed, Integral)
                or not 0 <= int(seed) < 2**128
            ):
                raise ModelError(f"seed must be a whole number, 0 or more, not {shown(seed)}")
            options = replace(options, seed=int(seed))
        if precision is not None:
            options = replace(options, precision=_precision(precision), runs_to_precision=True)
        if executor is not None:
            if not isinstance(executor, Executor):
                raise ModelError(
                    f"executor must be a concurrent.futures.Executor, not {shown(executor)}"
                )
            options = replace(options, executor=executor)
        wanted = None if percentiles is None else read_percentiles(percentiles)
        return cls(
            method_named(method), wanted, replace(options, wants_times="all") if wanted else options
        )

    def for_targets(self, targets: Sequence[Target]) -> "Request":
        """With the distributions that these need."""
        if not targets:
            return self
        tails = [t.figure.removeprefix("wait_") for t in targets if is_any_percentile(t.figure)]
        wanted = read_percentiles(dict.fromkeys([*(self.percentiles or ()), *tails]))
        needs_times = wanted or any(target.figure == "wait_probability" for target in targets)
        return replace(
            self,
            percentiles=wanted if needs_times else self.percentiles,
            options=replace(self.options, wants_times="all" if wanted else None),
            targets=targets,
        )

    def plan(self, flows: Flows) -> Plan:
        with np.errstate(all="ignore"):
            return METHODS[self.method].plan(flows, self._options(flows))

    def solve(self, network: Network) -> Result:
        flows = stable_flows(model_of(network))
        request = self.for_targets(flows.once(own_targets))
        return request.carry_out(flows, request.plan(flows))

    def solve_flows(self, flows: Flows) -> Result:
        check_stable(flows)
        return self.carry_out(flows, self.plan(flows))

    def carry_out(self, flows: Flows, plan: Plan) -> Result:
        with np.errstate(all="ignore"):  # the checks catch whatever overflows
            solution = plan.run()
            result = self.result(flows, plan.method, solution)
            if (
                not self._asks_for_distributions(flows)
                or solution.sampled
                or not _has_gaps(flows, result._sheets.figures)
            ):
                return result
            if self.suffices and self.suffices(result):
                return result
            return self._with_gaps_filled(flows, result)

    def result(self, flows: Flows, method: str, solution: Solution) -> Result:
        """A solution's figures, checked."""
        all_figures = partial(self._figures, flows)
        figures, model = all_figures(solution), flows.model
        if solution.sampled and solution.sampled.as_counted:  # it is the engine that is checked
            counted = solution.sampled.as_counted()
            checks.check(flows, counted, tabulate(flows, counted))
        else:
            checks.check(flows, solution, figures)
        for scope in ("station", "station-class"):
            # The check passed on the raw values, so this removes rounding error or noise only.
            np.minimum(figures[scope]["utilization"], 1, out=figures[scope]["utilization"])
        if (cores := figures["station"].get("core_utilization")) is not None:
            np.minimum(cores, 1, out=cores)
        spread = intervals(flows, solution, figures, all_figures) if solution.sampled else None
        result = Result(
            model.name,
            model.time_unit,
            method,
            solution.accuracy,
            (*solution.notes, *assumptions(model, has_percentiles=bool(self.percentiles))),
            Sheets(flows, figures, spread),
            _warnings=solution.warnings,
        )
        if not (second := solution.second_regime):
            return result
        other = self.result(flows, method, second.solution) if second.solution else None
        return with_second_regime(result, other, second.kind)

    def _figures(self, flows: Flows, solution: Solution) -> Figures:
        figures = tabulate(flows, solution)
        if not self._asks_for_distributions(flows):
            return figures
        if solution.sampled:
            return merged(figures, simulated.figures(flows, solution, self.percentiles or {}))
        return merged(figures, ExactTimes(flows, solution).figures(self.percentiles or {}))

    def _options(self, flows: Flows, known: Figures | None = None) -> Options:
        rule = partial(
            StoppingRule,
            flows,
            partial(self._figures, flows),
            self.options.precision,
            self.targets,
            verdict_only=self.verdict_only,
            known=known,
        )
        return replace(self.options, stopping_rule=rule)

    def _asks_for_distributions(self, flows: Flows) -> bool:
        return self.percentiles is not None or flows.model.uses(Feature.WAIT_TARGET)

    def _with_gaps_filled(self, flows: Flows, known: Result) -> Result:
        """Take from a simulation the percentiles and service levels that theory does not give."""
        try:
            plan = simulation.METHOD.plan(flows, self._options(flows, known._sheets.figures))
            other = self.result(flows, plan.method, plan.run())
        except DeclinedError as error:
            return replace(known, notes=(*known.notes, f"Some figures are missing: {error}."))
        assert other._sheets.intervals
        figures: Figures = {
            scope: dict(columns) for scope, columns in known._sheets.figures.items()
        }
        spread = Intervals({scope: {} for scope in figures}, {scope: {} for scope in figures})
        for scope, columns in figures.items():
            simulated_too = columns.keys() & other._sheets.figures[scope].keys()
            for name in [
                n for n in columns if n in simulated_too and where_defined(flows, n).any()
            ]:
                gap = np.isnan(columns[name])
                columns[name] = np.where(gap, other._sheets.figures[scope][name], columns[name])
                for ends, theirs in zip(spread, other._sheets.intervals, strict=True):
                    ends[scope][name] = np.where(gap, theirs[scope][name], np.nan)
        why = (
            "Figures with an interval have no exact formula here, and are simulated; the rest "
            f"are {known.accuracy}."
        )
        notes = tuple(dict.fromkeys((*known.notes, why, *other.notes)))
        sheets = Sheets(flows, figures, spread)
        return replace(
            other,
            method=known.method,
            notes=notes,
            _sheets=sheets,
            _warnings={**known._warnings, **other._warnings},
        )


def _has_gaps(flows: Flows, figures: Figures) -> bool:
    """Whether a figure of the distribution of times is missing where there is traffic."""
    for scope in ("class", "station"):
        columns = figures[scope]
        for name, values in columns.items():
            defined = where_defined(flows, name) if scope == "station" else is_percentile(name)
            if (np.isnan(values) & (columns["throughput"] > 0) & defined).any():
                return True
    return False


def _precision(value: object) -> float:
    try:
        precision = quantities.probability(value)
    except ValueError:
        precision = 0
    if not 0 < precision < 1:
        raise ModelError(
            f"precision must be above 0 and below 100%, such as 1% or 0.01, not {shown(value)}"
        )
    return precision
