"""M/G/1 that serves the shortest job first: SJF (Phipps, 1956) and SRPT (Schrage and Miller, 1966).

With ρ(x) = Σ λ E[S; S ≤ x] the load of the jobs up to a size, and ρ(x-) that of those below it, a
job of size x waits to start for

    W(x) = R(x) / ((1 - ρ(x-)) (1 - ρ(x)))

Under SJF, R is the mean rest of the service in hand. Under SRPT it is Σ λ E[min(S, x)²] / 2, and
interruptions add ∫_0^x ρ(t) / (1 - ρ(t)) dt. Jobs of one size are served in order of arrival.
"""

from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats
from sojourn._methods.formulas.queue import Answer, IsolatedQueue
from sojourn._methods.formulas.single_server import residual_work
from sojourn._methods.laws import Times
from sojourn._methods.plan import DeclinedError
from sojourn._methods.tails import landmarks, tails
from sojourn._model.service import Service
from sojourn._numerics.panels import Panels

_MOST_TERMS = 2e7  # points times services: 160 MB
_MOST_ROUNDS = 30  # each quarters the rough panels, so this passes a double's digits


class _Sizes(NamedTuple):
    """Functions of a job's size, at the panels' points or at their edges."""

    load: Floats
    wait: Floats


def shortest_first(queue: IsolatedQueue) -> Answer | None:
    discipline = queue.station.discipline
    if not (discipline in ("sjf", "srpt") and queue.is_poisson and queue.is_plain):
        return None
    if queue.servers > 1:
        return None
    if 1 - queue.load < 1e-6:
        raise DeclinedError("it is too near saturation for its integrals to reach nine digits")
    panels, beyond, inside, at_edges = _resolved(queue)
    waits = {each: _mean_wait(each, panels, beyond[each], inside, at_edges) for each in beyond}
    first = queue.rates * [waits[service] for service in queue.services]
    queued, rest = first, ("R = Σ λ·E[S^2] / 2", float(residual_work(queue).sum()))
    steps = [('"jobs of size x or less bring" ρ(x) = Σ λ·E[S; S ≤ x] "and all" ρ', queue.load)]
    if discipline == "srpt":
        rest = ('R(x) = Σ λ·E[min(S, x)^2] / 2 "which rises to" R', rest[1])
        stretch = inside.load / (1 - inside.load)
        interruptions = [panels.integral(beyond[each] * stretch) for each in queue.services]
        queued = first + queue.rates * interruptions
    wait = f"{'R(x)' if discipline == 'srpt' else 'R'} / ((1 - ρ(x-))·(1 - ρ(x)))"
    steps += [rest, (f'"size x waits" W(x) = {wait} "and" E[W(S)]', first.sum() / queue.rate)]
    name = "the shortest job first, solved by Phipps's formula"
    if discipline == "srpt":
        name = "the shortest remaining time first, solved by the formula of Schrage and Miller"
        total = '"with interruptions," W_q = E[W(S)] + ∫ P(S > x)·ρ(x) / (1 - ρ(x)) dx'
        steps.append((total, queued.sum() / queue.rate))
    return Answer(
        f"M/G/1 with {name}",
        steps,
        queue.rates,
        queued,
        times=lambda: [Times(queue.load)] * len(queue.rates),
    )


def _resolved(queue: IsolatedQueue) -> tuple[Panels, dict[Service, Floats], _Sizes, _Sizes]:
    """Panels on which all is smooth, P(S > x) at their points for each service, and the sizes."""
    rates: dict[Service, float] = dict.fromkeys(queue.services, 0.0)
    for rate, service in zip(queue.rates.tolist(), queue.services, strict=True):
        rates[service] += rate
    means = [service.mean for service in rates if service.mean]
    octaves = np.arange(np.log2(min(means)) - 50, np.log2(max(means)) + 70)
    panels = Panels(np.unique(np.concatenate(([0.0], 2**octaves, *map(landmarks, rates)))))
    for _ in range(_MOST_ROUNDS):
        if panels.points.size * len(rates) > _MOST_TERMS:
            break
        beyond = {service: tails(service)(panels.points)[1] for service in rates}
        inside, at_edges = _sizes(queue, rates, panels, beyond)
        slowdown = 1 / (1 - inside.load)
        is_rough = panels.roughness(slowdown) > 1e-8 * slowdown[:, -1]
        for service, chance in beyond.items():
            is_rough |= (panels.roughness(chance) > 1e-12) & (not _is_discrete(service))
        # A density may be infinite at 0, and no other panel but a sliver has a jump inside it.
        is_rough &= (panels.edges[:-1] > 0) & (panels.widths > 1e-13 * panels.edges[1:])
        if not is_rough.any():
            return panels, beyond, inside, at_edges
        panels = panels.split(np.where(is_rough, 4, 1))
    raise DeclinedError("its services have too many samples, or are too many")


def _sizes(
    queue: IsolatedQueue, rates: dict[Service, float], panels: Panels, beyond: dict[Service, Floats]
) -> tuple[_Sizes, _Sizes]:
    """By parts: with Λ(x) the rate of jobs above x, ρ(x) = ∫ Λ - x Λ(x), and SRPT's R = ∫ t Λ(t)."""
    points, edges = panels.points, panels.edges

    def rate_above(sizes: Floats) -> Floats:
        return np.asarray(sum(rate * tails(service)(sizes)[1] for service, rate in rates.items()))

    longer = np.asarray(sum(rate * beyond[service] for service, rate in rates.items()))
    work_to_edges, work = panels.running_integral(longer)
    rest_to_edges, rest = panels.running_integral(points * longer)
    if queue.station.discipline == "sjf":
        rest = rest_to_edges = residual_work(queue).sum(keepdims=True)
    load, load_to_edges = work - points * longer, work_to_edges - edges * rate_above(edges)
    load_below = work_to_edges - edges * rate_above(np.nextafter(edges, 0))
    return (
        _Sizes(load, rest / (1 - load) ** 2),
        _Sizes(load_to_edges, rest_to_edges / ((1 - load_below) * (1 - load_to_edges))),
    )


def _mean_wait(
    service: Service, panels: Panels, beyond: Floats, inside: _Sizes, at_edges: _Sizes
) -> float:
    if _is_discrete(service):
        return float(at_edges.wait[panels.edges.searchsorted(landmarks(service))].mean())
    least = float(at_edges.wait[0])  # taken out, since the first panel's density is not resolved
    return least + panels.stieltjes_integral(least - inside.wait, beyond)


def _is_discrete(service: Service) -> bool:
    return service.shape in ("deterministic", "empirical") or not service.mean
