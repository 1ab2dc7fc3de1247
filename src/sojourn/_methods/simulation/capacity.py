"""The most load that an open network can carry, where no formula gives it. The method is Sojourn's own.

Too much is offered, and an arrival of any class is refused while a set number of jobs are under way.
So the classes keep their proportions, and a backlog stands wherever they are held up, neither growing
nor shrinking. As that backlog is made larger, what gets through rises to the edge of stability. This
settles quickly, where a queue near saturation does not.
"""

from typing import NamedTuple

import numpy as np

from sojourn import _progress
from sojourn._methods.plan import Options
from sojourn._methods.simulation import method, replication
from sojourn._methods.simulation.ensemble import Ensemble
from sojourn._methods.simulation.estimates import (
    REPLICATIONS,
    STUDENT,
    leaving_each_out,
    standard_error,
)
from sojourn._methods.simulation.expected import Expected
from sojourn._methods.simulation.experiment import FEW_SECONDS
from sojourn._methods.simulation.sources import Sources
from sojourn._traffic.flows import Flows
from sojourn._workers import workers

_FEWEST_JOBS, _GROWTH = 100, 3
_FILLING, _LEAST_MEASURED, _MEASURED = 4, 8, 80
"""So many times the backlog passes through: unwatched, and then watched at the least and if that is
cheap. Where it swings from station to station, a short watch would see part of a swing."""
_CLOSE = 0.01


class Capacity(NamedTuple):
    """As shares of the load that was offered."""

    share: float
    low: float
    high: float
    station: int
    """Where the backlog stands."""


def capacity(flows: Flows, options: Options, at_most: float) -> Capacity:
    """`flows` offer more than can be carried, of which the share `at_most` is a bound."""
    layout, stations = method.lay_out(flows, wants_times=None), flows.model.stations
    expected = Expected(layout.itinerary)
    sources = Sources(layout, expected)
    seeds = np.random.SeedSequence(options.seed).spawn(REPLICATIONS)
    engines = [replication.start(sources.engine, layout.starters(), seed) for seed in seeds]
    places = np.array([(each.capacity or each.servers) * each.replicas for each in stations])
    backlog = _FEWEST_JOBS + 2 * (expected.serving.sum() + np.minimum(places, 1000).sum())
    events_a_job = 2 + flows.open_rates.sum() / flows.arrival_rate.sum()
    gates, most = list(layout.itinerary.gates.values()), FEW_SECONDS / REPLICATIONS
    with workers(options.executor) as executor, _progress.task("Finding the limit"):
        ensemble, before = Ensemble(layout, sources, engines, executor), 0.0
        while True:
            for engine in ensemble.engines:
                engine.world["most_jobs"] = backlog
            turnover = backlog * events_a_job
            ensemble.run(int(min(_FILLING * turnover, most)), _progress.ignore)
            length = int(
                min(np.clip(most / 8, _LEAST_MEASURED * turnover, _MEASURED * turnover), most)
            )
            segment = ensemble.run(length, _progress.ignore).segment
            finished = segment.tally[:, gates, replication.field("ended")].sum(axis=1)
            offered = segment.duration * flows.arrival_rate.sum()
            share = float(finished.sum() / offered.sum())
            without_each = leaving_each_out(finished) / leaving_each_out(offered)
            noise = STUDENT * float(standard_error(without_each))
            # What is still to come is taken to be no more than the last rise.
            to_come = min(abs(share - before), max(0.0, at_most - share))
            if max(noise, to_come) < _CLOSE * share or ensemble.events * _GROWTH > most:
                waiting = sum(map(replication.present, ensemble.engines)) - REPLICATIONS * places
                fullest = int(np.where(flows.is_delay, -np.inf, waiting).argmax())
                return Capacity(share, share - noise, share + noise + to_come, fullest)
            backlog, before = _GROWTH * backlog, share
