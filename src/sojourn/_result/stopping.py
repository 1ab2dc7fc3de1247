"""When a simulation's figures are precise enough. docs/simulation.md has the table of tolerances."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from sojourn._arrays import Flags, Floats, ratio
from sojourn._methods.plan import Solution, Verdict
from sojourn._model.figures import (
    LOSSES,
    Scope,
    is_any_percentile,
    is_percentile,
    is_share,
    is_wait_percentile,
    percent_of,
)
from sojourn._result.figures import Columns, Figures
from sojourn._result.intervals import Intervals, Tabulate, is_rough, sampling_intervals, with_bias
from sojourn._result.targets import Target
from sojourn._result.unseen import extremes, unseen_queue
from sojourn._traffic.flows import Flows
from sojourn._words import listed, shown

_MAIN = ("throughput", "response_time")
_SIZED_ON = ("waiting_time", "wait_probability", "service_level", *LOSSES)
_COARSEST = 0.15  # with less evidence than this, a skewed figure's interval is not to be trusted
_BEYOND_A_PERCENTILE = 200  # jobs
_EXTRA_WORK, _EXTRA_EVENTS = 30, 3000
"""The first times the work of the means, which the control variates help far more than tails. The
second over precision²: 30 million at 1%."""
_DETAIL_WORK, _DETAIL_EVENTS = 2, 60_000
"""The same for the details of stations. The second is over the precision: 6 million at 1%."""
_SHARPENING, _DWARFS = 10, 3
_CLEAR = 1.5  # times an interval's reach, since a run looks at its targets again and again


class StoppingRule:
    """Judges one run, again and again as it grows.

    The classes' throughputs and response times must reach the precision. The other figures that
    people size on get a bounded amount of further work, and so does a target that is a close call.
    """

    def __init__(
        self,
        flows: Flows,
        tabulate: Tabulate,
        precision: float,
        targets: Sequence[Target] = (),
        *,
        verdict_only: bool = False,
        known: Figures | None = None,
    ) -> None:
        """Figures that are `known` from elsewhere are not waited for."""
        self._flows, self._tabulate, self._precision = flows, tabulate, precision
        self._targets, self._verdict_only, self._known = targets, verdict_only, known
        self._settled_at = self._precise_at = self._usual_work = np.inf

    def __call__(self, solution: Solution) -> Verdict:
        assert solution.sampled
        flows, events, figures = self._flows, solution.sampled.events, self._tabulate(solution)
        duration = solution.sampled.duration
        noise = sampling_intervals(flows, solution, figures, self._tabulate)
        ends = with_bias(noise, figures, *map(self._tabulate, extremes(flows, solution)))
        chance, whole = self._imprecision(figures, noise), self._imprecision(figures, ends)
        # Where a heavy tail dwarfs chance, no run that could be afforded would help.
        growth = more_work(np.where(_DWARFS * chance < whole, 0, chance).max() / self._precision)
        if growth <= 1:
            self._precise_at = min(self._precise_at, events)

        targets = [target for target in self._targets if self._is_simulated(figures, target)]
        is_hasty = self._verdict_only and bool(targets)
        shortfall = partial(self._shortfall, figures, noise, duration)
        wanted = [shortfall(target.scope, target.figure)[target.row] for target in targets]
        details: list[float] = []
        if not is_hasty:
            for scope, name in self._sized_on(figures):
                is_detail = scope == "station" and name != "service_level"
                (details if is_detail else wanted).append(shortfall(scope, name).max())
            wanted.append(whole.max() / self._precision)  # a heavy tail's allowance shrinks slowly
        for shortfalls, times, least in (
            (wanted, _EXTRA_WORK, _EXTRA_EVENTS / self._precision**2),
            (details, _DETAIL_WORK, _DETAIL_EVENTS / self._precision),
        ):
            allowed = max(times * self._precise_at, least)
            growth = max(growth, min(more_work(max(shortfalls, default=0.0)), allowed / events))
        self._settled_at = min(self._settled_at, events)
        if growth <= 1 and self._usual_work == np.inf:
            # Looks are far apart, so it may be well past.
            self._usual_work = max(self._settled_at, events * growth)

        notes = (*self._rarities(figures, noise, duration), *self._heavy_tails(solution))
        if targets and (is_hasty or growth <= 1):
            scarce = [_scarcity(figures[t.scope], t.figure, duration)[t.row] for t in targets]
            doubts = {target: _doubt(target, figures, ends) for target in targets}
            missed = [doubts[t] for t in targets if not t.allows(figures[t.scope][t.figure][t.row])]
            doubt = max(min(missed) if missed and is_hasty else max(doubts.values()), *scarce)
            growth = min(more_work(doubt), _SHARPENING * self._usual_work / events)
            return Verdict(growth, "a target is still a close call", notes)
        return Verdict(growth, self._unmet(figures, float(whole.max())), notes)

    def _imprecision(self, figures: Figures, ends: Intervals) -> Floats:
        """The relative half-widths of the classes' throughputs and response times."""
        widths = np.nan_to_num(main_widths(figures, ends), nan=np.inf)
        widths = np.where(figures["class"]["throughput"] > 0, widths, np.inf)
        return widths[:, self._flows.has_jobs]

    def _unmet(self, figures: Figures, imprecision: float) -> str:
        flows = self._flows
        idle = flows.has_jobs & (figures["class"]["throughput"] == 0)
        if names := [shown(flows.model.chains[c].name) for c in np.flatnonzero(idle)]:
            return f"no job of {listed(names)} finished, so precision was not reached"
        if imprecision <= self._precision:
            return "some waits, losses or percentiles are less precise than usual"
        within = f"within {imprecision:.2%}" if np.isfinite(imprecision) else "hardly known"
        return f"precision {self._precision:.2%} was not reached, and class figures are {within}"

    def _sized_on(self, figures: Figures) -> Iterator[tuple[Scope, str]]:
        for scope in ("class", "station"):
            for name in figures[scope]:
                is_a_sum = (scope, name) == ("class", "waiting_time")  # of the stations' own
                if (name in _SIZED_ON and not is_a_sum) or is_any_percentile(name):
                    yield scope, name

    def _is_simulated(self, figures: Figures, target: Target) -> bool:
        return target.figure in figures[target.scope] and bool(
            self._is_needed(target.scope, target.figure, figures)[target.row]
        )

    def _is_needed(self, scope: Scope, name: str, figures: Figures) -> Flags:
        needed = ~np.isnan(figures[scope][name])
        if self._known and name in self._known[scope]:
            needed &= np.isnan(self._known[scope][name])
        return np.asarray(needed)

    def _shortfall(
        self, figures: Figures, ends: Intervals, duration: float, scope: Scope, name: str
    ) -> Floats:
        """For each row, the half-width over its tolerance."""
        columns = figures[scope]
        shortfall = ratio(
            ends.half_width(scope, name), _tolerance(columns, name, self._precision), 0
        )
        shortfall = np.maximum(shortfall, _scarcity(columns, name, duration))
        return np.where(self._is_needed(scope, name, figures), np.nan_to_num(shortfall), 0.0)

    def _rarities(self, figures: Figures, ends: Intervals, duration: float) -> Iterator[str]:
        model, rare = self._flows.model, []
        for scope, name in self._sized_on(figures):
            values, high = figures[scope][name], ends.high[scope][name]
            rough = is_rough(values, high - values) & (high > 0) & (scope == "station")
            rough |= _scarcity(figures[scope], name, duration) > 1
            rough &= self._is_needed(scope, name, figures)
            owners = model.stations if scope == "station" else model.chains
            if names := [shown(owners[row].name) for row in np.flatnonzero(rough)]:
                rare.append(f"{name} of {listed(names, most=4)}")
        if rare:
            yield (
                f"Too rare in this run to estimate well: {'; '.join(rare)}. "
                "Go by the intervals, or ask for a finer precision."
            )

    def _heavy_tails(self, solution: Solution) -> Iterator[str]:
        flows = self._flows
        heavy = unseen_queue(flows, solution) > self._precision * flows.by_station(solution.jobs)
        if names := [shown(flows.model.stations[k].name) for k in np.flatnonzero(heavy)]:
            yield (
                f"Service at {listed(names)} has so heavy a tail that a run meets too few of the "
                "longest jobs. Mean waits there tend to come out low. The intervals allow for it, "
                "and so may be wider than the precision asked for."
            )


def main_widths(figures: Figures, ends: Intervals) -> Floats:
    """The relative half-widths that the precision applies to: [throughput or response time, ..., class]."""
    return np.array(
        [ratio(ends.half_width("class", name), figures["class"][name], 0) for name in _MAIN]
    )


def more_work(shortfall: float) -> float:
    """How many times the work will do, for an interval so many times too wide: it narrows as the root."""
    return float(min(shortfall, 1e6) ** 2)


def _scarcity(columns: Columns, name: str, duration: float) -> Floats:
    """Above 1 where too few jobs lie beyond a percentile for its interval to be trusted."""
    if not is_any_percentile(name):
        return np.zeros(len(columns[name]))
    share = percent_of(name) / 100
    beyond = columns["throughput"] * duration * min(share, 1 - share)
    return np.sqrt(_BEYOND_A_PERCENTILE / np.maximum(beyond, 1))


def _tolerance(columns: Columns, name: str, precision: float) -> Floats:
    """The half-width that will do. Small figures have a floor, or their runs would never end."""
    values, loose = columns[name], max(precision, min(5 * precision, _COARSEST))
    if is_share(name):
        floor = precision / (100 if name in LOSSES else 10)
        return np.clip(loose * np.minimum(values, 1 - values), floor, precision)
    if name == "waiting_time":
        # Nor is a queue worth waiting for once it is known to the precision of all queues together.
        all_queued = np.nansum(values * columns["throughput"])
        negligible = precision * ratio(np.full(len(values), all_queued), columns["throughput"], 0)
        least = np.maximum(precision / 10 * columns["response_time"], negligible)
        return np.maximum(loose * values, least)
    if is_wait_percentile(name):
        return np.maximum(loose * values, precision * columns["response_time"])
    return values * (min(2 * precision, loose) if is_percentile(name) else precision)


def _doubt(target: Target, figures: Figures, ends: Intervals) -> float:
    """At most 1 once it is clearly met, or clearly missed."""
    scope, name, row = target.scope, target.figure, target.row
    value = float(figures[scope][name][row])
    reach = abs((ends.high if value <= target.limit else ends.low)[scope][name][row] - value)
    caution = _CLEAR * (2 if reach > _COARSEST * value else 1)
    return float(caution * reach / max(abs(target.limit - value), 1e-300))
