"""Load, servers, waiting and service level against time, or against the rows of a table."""

from collections.abc import Callable, Sequence

import numpy as np

from sojourn._arrays import Floats
from sojourn._errors import NoSolutionError
from sojourn._model.figures import is_percentile
from sojourn._page import charts
from sojourn._page.charts import Chart, Mark
from sojourn._page.numbers import Units
from sojourn._planning.plots.plot import thinned
from sojourn._result.figures import where_defined
from sojourn._result.result import Result

_MOST_SERIES = 4  # more would crowd a chart
_MOST_LABELS = 6  # to fit along the axis

_Series = dict[str, Callable[[Result], float]]


def panels(
    labels: Sequence[str], edges: Sequence[float], results: Sequence[Result | None]
) -> list[Chart]:
    """Each result holds from its edge to the next."""
    if not (solved := [result for result in results if result]):
        raise NoSolutionError("no row has an answer, so there is nothing to plot")
    flows, units = solved[0]._flows, Units(solved[0].time_unit)
    chains, stations = flows.model.chains, flows.model.stations
    busiest = np.nan_to_num([result._columns("station")["utilization"] for result in solved]).max(
        axis=0
    )
    order = [k for k in np.argsort(-busiest, kind="stable").tolist() if not flows.is_delay[k]]
    step = -(-len(labels) // _MOST_LABELS)
    ticks = [Mark(edge, 0, label) for edge, label in zip(edges, labels, strict=False)][::step]

    def by_class(values: Callable[[Result], Floats], is_open: bool) -> _Series:
        rows = [c for c, chain in enumerate(chains) if (chain.population is None) == is_open]
        return {chains[c].name: _at(values, c) for c in rows[:_MOST_SERIES]}

    def of_classes(name: str) -> _Series:
        def values(result: Result) -> Floats:
            return result._columns("class").get(name, np.full(len(chains), np.nan))

        return {each.name: _at(values, c) for c, each in enumerate(chains[:_MOST_SERIES])}

    def by_station(values: Callable[[Result], Floats], rows: list[int]) -> _Series:
        return {stations[k].name: _at(values, k) for k in rows[:_MOST_SERIES]}

    def figure(name: str) -> Callable[[Result], Floats]:
        return lambda result: result._columns("station").get(name, np.full(len(stations), np.nan))

    def panel(
        title: str, series: _Series, axis: Callable[[float], tuple[str, float]] | None = None
    ) -> list[Chart]:
        found = {
            name: [value(result) if result else np.nan for result in results]
            for name, value in series.items()
        }
        if np.isnan(heights := np.array(list(found.values()))).all():
            return []
        unit, scale = axis(float(np.nanmax(heights)) or 1.0) if axis else ("", 1.0)
        marks = [
            Mark(edge, height * scale, name)
            for name, values in found.items()
            for edge, height in thinned(list(zip(edges, [*values, values[-1]], strict=True)), 2000)
        ]
        return [charts.steps(title, unit, marks, ticks, share=title == "Service level")]

    varied = np.ptp([_servers(result) for result in solved], axis=0) > 0
    servers = by_station(_servers, [k for k in order if varied[k]] or order)
    if len(servers) == 1:
        servers["at work"] = _at(
            lambda result: _servers(result) * figure("utilization")(result), order[0]
        )
    scaled = [
        k for k in order if np.ptp([figure("replicas")(result)[k] for result in solved]) > 0.01
    ]
    tails = list(filter(is_percentile, solved[0]._columns("class")))[-1:]
    has_target = where_defined(solved[0]._flows, "service_level")
    timed = [k for k in order if has_target[k]] or order
    return [
        *panel(
            "Load: arrivals",
            by_class(lambda result: result._flows.arrival_rate, True),
            units.rate_axis,
        ),
        *panel(
            "Load: population",
            by_class(lambda result: result._flows.population.astype(float), False),
        ),
        *(panel("Replicas", by_station(figure("replicas"), scaled)) or panel("Servers", servers)),
        *(
            chart
            for tail in tails
            for chart in panel(f"Response time, {tail}", of_classes(tail), units.time_axis)
        ),
        *panel("Waiting time", by_station(figure("waiting_time"), order), units.time_axis),
        *panel("Service level", by_station(figure("service_level"), timed)),
    ]


def _servers(result: Result) -> Floats:
    replicas = result._columns("station").get("replicas", result._flows.replicas)
    return np.asarray(result._flows.servers * replicas, dtype=np.float64)


def _at(values: Callable[[Result], Floats], row: int) -> Callable[[Result], float]:
    return lambda result: float(values(result)[row])
