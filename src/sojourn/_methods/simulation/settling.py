"""Tests that a segment of the run is in the steady state. Each says in words what it finds wrong."""

import math

import numpy as np

from sojourn._arrays import Flags, Floats, ratio
from sojourn._methods.simulation.estimates import Estimates, leaving_each_out, standard_error
from sojourn._model.records import Station
from sojourn._words import listed, shown

_SIGNIFICANT = 4.5  # standard errors; more where there are many tests
_FEWEST_SERVICES = 2000  # with fewer, a skewed mean is too far from normal to test


def drift(earlier: Estimates, later: Estimates, tolerance: float) -> str | None:
    """Whether the jobs at some station, or of some class, are still on their way."""
    before, after = _mean_jobs(earlier), _mean_jobs(later)
    if not (drifting := _differ(before, after, tolerance)).any():
        return None
    model = later.flows.model
    owners = [f"at {shown(station.name)}" for station in model.stations]
    owners += [f"of {shown(chain.name)}" for chain in model.chains]
    return f"the jobs {listed((owners[i] for i in np.flatnonzero(drifting)), most=4)} were still drifting"


def broken_identity(estimates: Estimates, tolerance: float) -> str | None:
    """Whether the work done for each service finished is other than the mean in the model.

    It is lower while long jobs are yet to build up, whatever the queues seem to do.
    """
    nodes, model = estimates.layout.itinerary.nodes, estimates.flows.model
    done = leaving_each_out(estimates.tallied("done"))
    observed = ratio(leaving_each_out(estimates.tallied("work")), done, 0.0)
    specified = np.broadcast_to([node.time.mean for node in nodes], observed.shape)
    broken = _differ(observed, specified, tolerance) & (done.min(axis=0) >= _FEWEST_SERVICES)
    impatient = set(estimates.flows.station[estimates.flows.is_impatient].tolist())
    broken &= [
        node.kind == "visit"
        and _serves_any(model.stations[node.station], node.station in impatient)
        for node in nodes
    ]
    broken[list(estimates.layout.itinerary.cancellable())] = False
    if not broken.any():
        return None
    node = nodes[index := int(broken.argmax())]
    station, mean = shown(model.stations[node.station].name), observed[:, index].mean()
    return f"the mean service at {station} was {mean:.5g}, not {node.time.mean:.5g}"


def _serves_any(station: Station, reneges: bool) -> bool:
    """Not where a batch takes its first job's time, or long jobs give up while short ones go first."""
    return not (station.batch or (reneges and station.discipline in ("sjf", "srpt")))


def _mean_jobs(estimates: Estimates) -> Floats:
    """[replication left out, station or chain].

    Replications run for equal numbers of events, so their times differ. The mean of their own
    averages would be biased, and more so in a short segment; a ratio of totals is not.
    """
    flows = estimates.flows
    present = [
        np.append(flows.by_station(row), flows.by_chain(row))
        for row in map(estimates.by_entry, estimates.tallied("present"))
    ]
    duration = leaving_each_out(estimates.segment.duration)[:, np.newaxis]
    return leaving_each_out(np.array(present)) / np.maximum(duration, 1e-300)


def _differ(one: Floats, other: Floats, tolerance: float) -> Flags:
    """By more than chance, and by more than this share. Rows leave out one replication each."""
    change = other - one
    size, threshold = np.abs(change.mean(axis=0)), _SIGNIFICANT + math.log10(change.shape[1])
    return np.asarray(
        (size > threshold * standard_error(change)) & (size > tolerance * other.mean(axis=0))
    )
