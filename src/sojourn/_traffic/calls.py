"""Where a visit's calls lead, and how long they take, given the time of each visit that they make."""

import numpy as np

from sojourn._arrays import Flags, Floats
from sojourn._model.records import Caller, Stop
from sojourn._model.steps import BY_QUEUES, As, Attempt, Choice, Parallel, Repeat, StepFold, Steps
from sojourn._traffic.equations import called_by, one_journey, own_visits
from sojourn._traffic.flows import Flows


def time_in_calls(flows: Flows, own: Floats) -> Floats:
    """For each entry, per visit. `own` is each entry's mean time per visit without its calls.

    It is exact for steps in turn. For parallel steps and choices by the queues it is a lower bound, and
    under a timeout only a guide.
    """
    return _times(flows, own)[0]


def time_of_journeys(flows: Flows, own: Floats) -> Floats:
    """For each chain, per job or cycle, in the same way."""
    return _times(flows, own)[1]


def called_from(flows: Flows, callers: Flags) -> Flags:
    """The stations at which a job can be while it keeps a server of one of these."""
    model, found = flows.model, np.zeros(len(callers), dtype=bool)
    for chain in model.chains:
        under: set[Caller] = set()
        for caller in chain.callers:  # each comes before all that it leads to
            if caller in under or (isinstance(caller, Stop) and callers[caller.station]):
                under.update(called for called, _ in called_by(model, caller))
        found[[each.station for each in under if isinstance(each, Stop)]] = True
    return found


def _times(flows: Flows, own: Floats) -> tuple[Floats, Floats]:
    model, found, first = flows.model, np.zeros(len(own)), 0
    whole = flows.by_chain(flows.visits * own)
    for c, chain in enumerate(model.chains):
        stops = chain.stops if chain.callers or chain.forks else ()
        entries = {stop: first + i for i, stop in enumerate(stops)}
        times: dict[Caller, float] = {stop: float(own[entry]) for stop, entry in entries.items()}
        time = _LeastTime(times).in_turn
        for caller in reversed(chain.callers):
            if isinstance(caller, Stop):
                found[entries[caller]] = time(model.calls(caller), caller.job_class)
                times[caller] += found[entries[caller]]
            elif route := model.classes[caller.job_class].route:
                times[caller] = time(route, caller.job_class)
            else:
                journey = one_journey(model, caller.job_class)
                times[caller] = sum(count * times[stop] for stop, count in journey.items())
        if chain.forks and (route := model.classes[chain.job_class].route):
            whole[c] = time(route, chain.job_class)
        elif chain.forks:
            whole[c] = sum(count * times[stop] for stop, count in own_visits(model, chain).items())
        first += len(chain.stops)
    return found, whole


class _LeastTime(StepFold[[int], float]):
    """Of steps taken as a member of some class, from the `times` of what they lead to."""

    def __init__(self, times: dict[Caller, float]) -> None:
        self._times = times

    def in_turn(self, steps: Steps, job_class: int) -> float:
        return sum(self.fold(step, job_class) for step in steps)

    def visit(self, station: int, job_class: int) -> float:
        return self._times[Stop(station, job_class)]

    def journey(self, step: As, job_class: int) -> float:
        return self._times[step]

    def repeat(self, step: Repeat, job_class: int) -> float:
        return step.times * self.in_turn(step.steps, job_class)

    def parallel(self, step: Parallel, job_class: int) -> float:
        slowest = max(self.in_turn(branch, job_class) for branch in step.branches)
        return slowest if step.wait_for == step.width else 0.0

    def attempt(self, step: Attempt, job_class: int) -> float:
        time = self.in_turn(step.steps, job_class)
        return min(time, step.timeout.after) if step.timeout else time

    def choice(self, step: Choice, job_class: int) -> float:
        each = [self.visit(k, job_class) for k in step.stations]
        return min(each) if step.rule in BY_QUEUES else sum(each) / len(each)
