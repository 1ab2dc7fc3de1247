"""First guesses at the servers that queues need, by square-root staffing.

With load R, c = R + β√R servers, and r the mean service over the mean patience, let b = β/√r and let
h be the hazard rate of the standard normal distribution. For large R (Garnett, Mandelbaum and
Reiman, 2002):

    P(wait)                  = h(-β) / (h(-β) + √r h(b))
    P(give up | wait)        = √(r/R) (h(b) - b)
    P(turn comes after t | wait) = Φ̄(b + √(rR) t/S) / Φ̄(b),  S the mean service

As r falls to 0 this is Erlang C, after Halfin and Whitt. It only says where to look first.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sojourn._arrays import Floats
from sojourn._model.features import CLASSIC, Feature, Trait
from sojourn._model.figures import is_wait_percentile, percent_of
from sojourn._planning.headroom import loads
from sojourn._planning.size.choices import Choices, Counts
from sojourn._result.result import Result
from sojourn._result.targets import Target
from sojourn._traffic.flows import Flows

FEATURES = CLASSIC
"""Those with which the first guess is of some use. With any other it is √R above the load."""

_NEVER_GIVES_UP = 1e-6  # stands for r = 0, which the formulas divide by
_NEGLIGIBLE, _LONGEST_PATH = 1e-3, 5_000_000  # jobs waiting; counts in all
_FAR = 25.0  # standard deviations, beyond which the normal tail is its asymptote


def first_guess(flows: Flows, k: int, targets: Sequence[Target], counts: range) -> int:
    """One of these counts of servers for a station."""
    load, here = float(_open_load(flows)[k] / flows.replicas[k]), flows.station == k
    guess = load + math.sqrt(load)
    if 0 < load < 1e12 and not flows.model.unsupported(FEATURES):
        queue = _StaffedQueue.of(flows, k, load)
        own = [t for t in targets if t.station == k or (t.station is None and here.all())]
        if known := [t for t in own if queue.meets(t, counts[-1])]:
            guess = counts[0] + bisect_left(
                counts, True, key=lambda servers: all(queue.meets(t, servers) for t in known)
            )
    return min(max(round(guess), counts[0]), counts[-1])


def marginal_allocation(choices: Choices, seen: Result) -> list[Counts]:
    """Counts of servers and replicas, each step adding what saves most waiting for its cost.

    It runs from where no queue is overloaded until waits are all but gone, and is empty if the
    guess does not know these stations. `seen` tells for how long calls hold their servers.
    """
    flows, chosen, costs = seen._flows, choices.chosen, choices.costs
    load, stations = _open_load(flows), flows.model.stations
    places = [each.position for each in chosen]
    if flows.model.uses(Feature.FIRST_FREE) or not all(
        0 < load[k] < 1e12 and not (flows.has_speed | flows.is_delay | flows.shares_speed)[k]
        for k in places
    ):
        return []
    if flows.model.has(Trait.HOLDS_SERVER):
        load = np.fmax(load, _busy(seen))
    queues, counts = {k: _StaffedQueue.of(flows, k, load[k]) for k in places}, list(choices.fewest)
    mates = {k: [i for i, place in enumerate(places) if place == k] for k in places}

    def size(k: int, raised: int | None = None) -> tuple[int, int]:
        given = {chosen[i].kind.key: counts[i] + (i == raised) for i in mates[k]}
        servers = given.get("servers", stations[k].servers)
        return servers, given.get("replicas", stations[k].replicas)

    def saving(i: int) -> float:
        k = places[i]
        saved = queues[k].delayed(*size(k)) - queues[k].delayed(*size(k, i))
        return saved / costs[i] if counts[i] < choices.most[i] else 0.0

    path, savings = [tuple(counts)], [saving(i) for i in range(len(counts))]
    while max(savings) > _NEGLIGIBLE / max(costs) and len(path) * len(counts) < _LONGEST_PATH:
        i = savings.index(max(savings))
        if not stations[k := places[i]].limits_queue and math.prod(size(k)) <= load[k]:
            path.clear()
        counts[i] += 1
        for mate in mates[k]:
            savings[mate] = saving(mate)
        path.append(tuple(counts))
    return path


def _busy(seen: Result) -> Floats:
    return seen._columns("station")["utilization"] * seen._flows.all_servers


def _open_load(flows: Flows) -> Floats:
    """In servers, over all replicas, allowing for calls, batches and failures."""
    one_server = flows.full_speed / (flows.top_speed * flows.replicas)
    return np.asarray(loads.work(flows, flows.arrival_rate) / one_server)


@dataclass(frozen=True)
class _StaffedQueue:
    load: float
    service: float
    impatience: float
    """r."""
    stretch: float
    """The factor on waits for the variability of gaps and services, after Allen and Cunneen."""
    room: int | None
    wait_target: float
    is_pooled: bool
    """Whether its replicas are balanced so well that they act as one queue."""

    @classmethod
    def of(cls, flows: Flows, k: int, load: float) -> "_StaffedQueue":
        station, load = flows.model.stations[k], float(load)
        rates = flows.open_rates * (flows.station == k)
        service, main = load / float(rates.sum()), int(rates.argmax())
        scv = flows.model.classes[flows.job_class[main]].dispersion + flows.services[main].scv
        impatience = service / station.patience.mean if station.patience else 0.0
        return cls(
            load,
            service,
            max(impatience, _NEVER_GIVES_UP),
            1.0 if station.reneges else max(scv / 2, 0.01),
            station.waiting_room,
            station.wait_target or 0.0,
            station.balance in ("shortest_queue", "two_choices"),
        )

    def shares(self, servers: int) -> tuple[float, float, float]:
        """Of the arrivals, those that wait, that give up and that find no room."""
        root, r = math.sqrt(self.load), self.impatience
        beta = (servers - self.load) / root
        b, idle = beta / math.sqrt(r), _hazard(-beta)
        if self.room == 0:
            return 0.0, 0.0, idle / root
        waits = idle / (idle + math.sqrt(r) * _hazard(b))
        return waits, waits * math.sqrt(r) / root * (_hazard(b) - b), 0.0

    def loss(self, servers: int) -> float:
        """The share that finds no room, if nobody gives up: the queue's states fall off as ρ^n."""
        if self.room is None or (self.room and self.impatience > _NEVER_GIVES_UP):
            return math.nan
        root, slope = math.sqrt(self.load), math.log(self.load / servers) or 1e-12
        all_busy = _hazard((self.load - servers) / root) / root
        full = math.exp(min(self.room * slope, 500))
        return all_busy * full / (1 + all_busy * (1 - full) / math.expm1(-slope))

    def delayed(self, servers: int, replicas: int) -> float:
        """The jobs that wait, on average, and those that would be in service had they found room."""
        _, gives_up, lost = (
            self.shares(servers * replicas)
            if self.is_pooled or replicas == 1
            else replace(self, load=self.load / replicas).shares(servers)
        )
        return self.load * (self.stretch * gives_up / self.impatience + lost)

    def meets(self, target: Target, servers: int) -> bool:
        """False for a figure that is not known here."""
        root, r = math.sqrt(self.load), self.impatience
        b = (servers - self.load) / root / math.sqrt(r)
        waits, gives_up, lost = self.shares(servers)
        wait = self.stretch * self.service * gives_up / r

        def late(time: float) -> float:
            """Of those who must wait, the share whose turn comes after this time."""
            steps = math.sqrt(r) * root * time / (self.stretch * self.service)
            return math.exp(min(0.0, _log_tail(b + steps) - _log_tail(b)))

        if is_wait_percentile(target.figure):
            return waits * late(target.limit) <= 1 - percent_of(target.figure) / 100
        stays = math.exp(-r * self.wait_target / self.service / 2)  # for half the target, roughly
        figures = {
            "wait_probability": waits + lost,
            "loss_probability": self.loss(servers),
            "abandon_probability": gives_up,
            "waiting_time": wait,
            "response_time": wait + self.service,
            "service_level": 1 - lost - waits * (1 - (1 - late(self.wait_target)) * stays),
        }
        return target.allows(figures.get(target.figure, math.nan))


def _log_density(x: float) -> float:
    return -x * x / 2 - math.log(2 * math.pi) / 2


def _log_tail(x: float) -> float:
    if x > _FAR:
        return _log_density(x) - math.log(_hazard(x))
    return math.log(math.erfc(x / math.sqrt(2)) / 2)


def _hazard(x: float) -> float:
    return x + 1 / x if x > _FAR else math.exp(_log_density(x) - _log_tail(x))
