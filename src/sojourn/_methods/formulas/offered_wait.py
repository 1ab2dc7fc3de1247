"""The wait that M/M/c offers an arrival, with any patience and any waiting room.

Let G be the distribution function of patience, and H(x) the integral of 1 - G up to x. An arrival
finds j others waiting, and would be served after a time x, with density

    λ P(c - 1) e^(-cμx) (λH(x))^j / j!

(Baccelli and Hébuterne, 1981; with a waiting room, Movaghar, 1998). Summed over the j for which
there is room, this has a concave logarithm with the slope

    λ (1 - G(x)) (1 - B(room - 1, λH(x))) - cμ,

where B is Erlang's loss formula. Sojourn integrates that slope outwards from the mode, so that
nothing overflows or cancels however many jobs wait.
"""

import math

import numpy as np

from sojourn._arrays import Floats, Ints
from sojourn._methods.formulas.queue import IsolatedQueue
from sojourn._methods.laws import Law, Times
from sojourn._methods.plan import DeclinedError
from sojourn._methods.tails import landmarks, tails
from sojourn._numerics.erlang import erlang_b
from sojourn._numerics.panels import Panels

_UNDERFLOW = -720.0  # a log below that of the least normal double, -708
_STEEPEST = 6.0
"""The most that the logarithm of an integrand may change over a panel."""
_TOLERANCE = 1e-11  # on each panel, two digits beyond the nine promised
_MOST_PANELS = 200_000  # 32 MB an array
_MOST_ROUNDS = 30  # a guard: each splits the rough panels at least in two


class OfferedWait:
    """`at_once`, `waits`, `dropped`, `abandoned` and `served` are shares of the arrivals."""

    def __init__(self, queue: IsolatedQueue) -> None:
        station, c = queue.station, queue.servers
        self._arrivals, self._rate = queue.rate, queue.rate / queue.load
        self._spare = (c - queue.load) * self._rate
        self._room = station.capacity - c if station.capacity else None
        self._patience = tails(station.patience) if station.patience else None

        self._panels = panels = self._first_panels(queue)
        for _ in range(_MOST_ROUNDS):
            if len(panels.widths) > _MOST_PANELS:
                raise _imprecise()
            if (pieces := self._evaluate()).max() == 1:
                break
            self._panels = panels = panels.split(pieces)
        else:
            raise _imprecise()

        # P(c - 1) is a share B(c - 1, a) of the states in which a server is free.
        last_free = float(erlang_b(c - 1, queue.load))
        weight = self._arrivals * last_free
        served, abandoned, dropped, waited, served_waited = (
            weight * panels.integral(values) for values in self._integrands
        )
        total = self._at_zero + served + abandoned + dropped
        self.at_once, self.waits = self._at_zero / total, (served + abandoned) / total
        self.abandoned, self.dropped = abandoned / total, dropped / total
        self.served = self.at_once + served / total
        self.mean_wait, self.served_wait = waited / total, served_waited / total
        """Per arrival: the time spent waiting, and that part of it which ends in service."""
        self._density = self._integrands[0] * (weight / total / self.served)

        busy = queue.load * self.at_once * (1 - last_free) + c * (self.waits + self.dropped)
        if not math.isclose(busy, queue.load * self.served, rel_tol=2e-10):  # Little's law
            raise _imprecise()

    def _first_panels(self, queue: IsolatedQueue) -> Panels:
        """Doubling in width, from where a singular G is harmless to where the density underflows."""
        patience, pace = queue.station.patience, queue.servers * self._rate
        crowd = min(self._room or math.inf, queue.rate * patience.mean if patience else math.inf)
        far = (2 * crowd - 2.5 * _UNDERFLOW) / pace  # past the first part, the slope is below -cμ/2
        near = min(1 / (queue.rate + pace), patience.mean if patience else math.inf)
        if patience and patience.shape in ("gamma", "weibull", "lognormal"):
            near *= 2.0**-40
        edges = np.append(0.0, near * 2.0 ** np.arange(math.ceil(math.log2(far / near)) + 1))
        marks = landmarks(patience) if patience else edges
        return Panels(np.union1d(edges, marks[marks < far]))

    def _evaluate(self) -> Ints:
        """Work out the integrands, and say into how many pieces each panel must yet be cut."""
        panels, rate = self._panels, self._arrivals
        x = panels.points
        gone, stays = self._patience(x) if self._patience else (0 * x, 1 + 0 * x)
        waited = np.maximum(panels.running_integral(stays)[1], 0)
        lost, overflow = gone, 0 * x
        if self._room:
            blocked = erlang_b(self._room - 1, rate * waited)
            lost, overflow = gone + stays * blocked, blocked * rate * waited / self._room
        slope = -self._spare - rate * lost
        if self._spare < -rate / 2:  # far overloaded, where those two terms would cancel
            slope = rate * stays * (1 - blocked if self._room else 1) - (rate + self._spare)
        mode = int((panels.integrals(slope) > 0).sum())
        at_edges, logs = panels.running_integral(slope, mode)
        top = max(0.0, float(logs.max()))
        density, self._at_zero = np.exp(logs - top), math.exp(at_edges[0] - top)
        self._integrands = [density * part for part in (stays, gone, overflow, waited, x * stays)]

        live = np.maximum(at_edges[:-1], at_edges[1:]) > _UNDERFLOW
        change = np.abs(slope).max(axis=1) * panels.widths
        pieces = np.where(live, np.clip(np.ceil(change / _STEEPEST), 1, 16), 1).astype(np.int64)
        if pieces.max() > 1:
            return pieces
        error = panels.roughness(slope)
        rough = live & (error * panels.widths > _TOLERANCE) & (error > 1e-13 * rate)
        for values in self._integrands:
            error = panels.roughness(values) * panels.widths
            rough |= error > _TOLERANCE * panels.integral(values) + 1e-300
        error = panels.roughness(stays) * panels.widths  # H depends on what lies before the mode
        rough[:mode] |= error[:mode] > _TOLERANCE * waited[mode - 1, -1]
        return np.where(rough, 4, 1)

    def times(self) -> Times:
        panels, density, rate = self._panels, self._density, self._rate
        at_once, masses = self.at_once / self.served, panels.integrals(density)

        def part(start: float, stop: float) -> float:
            finer, values = panels.resampled(density, np.array([start, stop]))
            return finer.integral(values)

        def panel_of(t: float) -> int:
            return min(int(panels.edges.searchsorted(t, side="right")), len(masses)) - 1

        def beyond(t: float) -> float:
            k = panel_of(t)
            return part(t, max(t, panels.edges[k + 1])) + float(masses[k + 1 :].sum())

        def below(t: float) -> float:
            k = panel_of(t)
            return at_once + float(masses[:k].sum()) + part(panels.edges[k], t)

        def unfinished(t: float) -> float:
            recent: Floats = t - np.arange(48.0, -1, -_STEEPEST) / rate
            finer, values = panels.resampled(density, recent)
            in_service = finer.integral(values * np.exp(rate * (finer.points - t)))
            return beyond(t) + in_service + at_once * math.exp(-rate * t)

        scale = self.served_wait / self.served + 1 / rate
        return Times(self.waits, Law(beyond, scale, below=below), Law(unfinished, scale))


def _imprecise() -> DeclinedError:
    return DeclinedError("the integrals for its wait cannot be worked out to full precision")
