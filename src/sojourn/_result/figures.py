"""All of a result's figures as columns, with NaN for those that are undefined."""

from typing import Literal

import numpy as np

from sojourn._arrays import Floats, ratio, sum_by
from sojourn._flow.flows import Flows
from sojourn._methods.plan import Solution

Scope = Literal["system", "class", "class-station", "station", "station-class"]
Figures = dict[Scope, dict[str, Floats]]
"""Rows are: the one system; chains; `Flows.chain_stations`; stations; `Flows.station_classes`."""


def tabulate(flows: Flows, solution: Solution) -> Figures:
    """Derive the figures from a method's means, by Little's law and the utilization law."""
    throughput, jobs = solution.throughput, solution.jobs
    flow = throughput[flows.chain] * flows.visits
    share = flow * flows.service / flows.servers[flows.station]
    share[(flows.is_delay | flows.has_speed)[flows.station]] = np.nan

    chain_jobs = flows.by_chain(jobs)
    whole = np.zeros(len(throughput), dtype=np.int64)
    system = _little(sum_by(whole, throughput, 1), sum_by(whole, chain_jobs, 1))

    pairs = flows.chain_stations
    time_spent = {
        "visits": pairs.add_up(flows.visits),
        "residence_time": ratio(pairs.add_up(jobs), throughput[pairs.owner]),
    }

    station_flow = flows.by_station(flow)
    utilization = np.where(flows.has_speed, solution.occupied, flows.by_station(share))
    utilization[flows.is_delay] = np.nan
    stations = _little(station_flow, flows.by_station(jobs), utilization)
    stations["waiting_time"] = ratio(
        np.where(flows.has_speed, np.nan, solution.queued), station_flow
    )

    members = flows.station_classes
    return {
        "system": system,
        "class": _little(throughput, chain_jobs),
        "class-station": time_spent,
        "station": stations,
        "station-class": _little(members.add_up(flow), members.add_up(jobs), members.add_up(share)),
    }


def _little(
    throughput: Floats, jobs: Floats, utilization: Floats | None = None
) -> dict[str, Floats]:
    busy = {} if utilization is None else {"utilization": utilization}
    return {
        "throughput": throughput,
        **busy,
        "jobs": jobs,
        "response_time": ratio(jobs, throughput),
    }
