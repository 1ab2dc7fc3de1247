"""Percentiles from a simulation's histograms."""

import numpy as np

from sojourn._arrays import Floats, Ints, ratio
from sojourn._methods.plan import Histograms, Solution
from sojourn._model.features import Feature
from sojourn._result.figures import (
    Columns,
    Figures,
    merged,
    share_of_arrivals,
    station_groupings,
    wait_probabilities,
    where_defined,
)
from sojourn._traffic.flows import Flows


def figures(flows: Flows, solution: Solution, percentiles: dict[str, float]) -> Figures:
    """Percentiles, `wait_probability` and `service_level`."""
    sampled, counts = solution.sampled, solution.counts(flows)
    assert sampled
    waits = np.minimum(ratio(sampled.waited, counts.arriving(), 0.0), 1)
    found: Figures = {**wait_probabilities(flows, counts, waits), "system": {}, "class": {}}
    if flows.model.uses(Feature.WAIT_TARGET):
        in_time = np.minimum(ratio(sampled.in_time, sampled.decided), 1)
        found = merged(found, share_of_arrivals(flows, "service_level", sampled.decided, in_time))
    if times := sampled.times:
        entries, chains = np.arange(len(flows.chain)), np.arange(len(flows.population))
        of_waits = {f"wait_{name}": percent for name, percent in percentiles.items()}
        lined_up = entries[where_defined(flows, "wait_p50")[flows.station]]
        has_visits = len(times.lowest) > len(chains)
        for scope, (group, size) in station_groupings(flows).items() if has_visits else ():
            found[scope] |= percentiles_of(times, entries, group, size, percentiles)
            rows = len(entries) + len(chains) + lined_up
            found[scope] |= percentiles_of(times, rows, group[lined_up], size, of_waits)
        journeys = chains + (len(entries) if has_visits else 0)
        found["class"] |= percentiles_of(times, journeys, chains, len(chains), percentiles)
        found["system"] = percentiles_of(times, journeys, 0 * chains, 1, percentiles)
    return found


def percentiles_of(
    times: Histograms, rows: Ints, group: Ints, size: int, percentiles: dict[str, float]
) -> Columns:
    """Add up each group's rows, and interpolate within the bin where each percentile falls."""
    bins = times.counts.shape[1]
    counts, atomic = np.zeros((2, size, bins))
    atoms, lowest = np.full((size, bins), np.nan), np.ones(size)
    for row, owner in zip(rows.tolist(), group.tolist(), strict=True):
        counts[owner] += times.counts[row]
        atomic[owner] += times.counts[row] * ~np.isnan(times.atoms[row])
        atoms[owner], lowest[owner] = np.fmax(atoms[owner], times.atoms[row]), times.lowest[row]
    below, every = counts.cumsum(axis=1), np.arange(size)

    def quantile(percent: float) -> Floats:
        rank = below[:, -1] * percent / 100
        at = (below < rank[:, np.newaxis]).sum(axis=1)
        inside = 1 - ratio(below[every, at] - rank, counts[every, at])
        if times.lean:  # interpolation is only as good as the bin is like its neighbours
            beside = counts[every, np.maximum(at - 1, 0)] + counts[every, (at + 1) % bins]
            lumpiness = np.abs(1 - ratio(beside / 2, counts[every, at]))
            inside = np.clip(inside + times.lean * lumpiness, 0, 1)
        octave, step = np.divmod(at - 1, times.per_octave)
        time = lowest * np.where(at, 2.0**octave * (1 + (step + inside) / times.per_octave), inside)
        time = np.where(atomic[every, at] > counts[every, at] / 2, atoms[every, at], time)
        return np.where(at < bins - 1, time, np.nan)

    return {name: quantile(percent) for name, percent in percentiles.items()}
