"""From a class's keys, each well formed, to a class whose parts fit together."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, TypeVar

from sojourn._errors import Place, PlacedError
from sojourn._model.edit.variants import fixed_capacity
from sojourn._model.read.station_reader import why_no_patience, why_no_wait_target
from sojourn._model.read.step_reader import StepReader, choices, rule_of
from sojourn._model.records import JobClass, Row, Station, Stop
from sojourn._model.schema.spec import ALL, ClassKeys
from sojourn._model.service import Service, describe
from sojourn._model.steps import Steps, walk
from sojourn._model.values.names import Names, station_and_class
from sojourn._words import folded, listed, shown

ROUNDING = 1e-9

_Value = TypeVar("_Value")
WAYS_TO_MOVE = ("routing", "route", "visits", "demands")
_NEEDS = dict.fromkeys(
    ("arrival_scv", "arrival_gaps", "batch", "backlog"), "arrivals"
) | dict.fromkeys(("think_time", "reference"), "population")
_POISSON = describe({"mean": 1.0})


class ClassReader:
    def __init__(self, name: str, keys: ClassKeys, stations: Names, classes: Names) -> None:
        self.name = name
        self.keys = keys
        self.stations = stations
        self.classes = classes
        self.place: Place = ("classes", name)

    def read(self, steps: StepReader, stations: Sequence[Station]) -> JobClass:
        if self.keys.backlog and self.keys.arrivals is None and self.keys.population is None:
            self.keys = self.keys.model_copy(update={"arrivals": 0.0})
        keys = self.keys
        self._check_combination()
        demands = self._by_station("demands", keys.demands)
        visits = self._by_station("visits", keys.visits) | dict.fromkeys(demands, 1.0)
        visits = {station: count for station, count in visits.items() if count}
        if keys.visits and not visits:
            raise self._fault("all are 0; a class must visit a station", "visits")
        route = () if keys.route is None else steps.read(keys.route, (*self.place, "route"))
        if keys.route is not None and not route:
            raise self._fault("no step is ever taken; a class must visit a station", "route")
        calls = {
            name: steps.read([] if step is None else step, (*self.place, "calls", name))
            for name, step in (keys.calls or {}).items()
        }
        gaps = keys.arrival_gaps or _POISSON
        if keys.arrival_scv is not None:
            gaps = describe({"mean": 1.0, "scv": keys.arrival_scv})
        if not (route or visits or keys.routing):
            route = self._implied_route()
        routing = self._routing()
        return JobClass(
            name=self.name,
            arrivals=self._arrivals(route, visits, routing),
            arrival_gaps=gaps,
            batch=keys.batch or {1: 1.0},
            retry=keys.retry,
            timeout=keys.timeout,
            backlog=keys.backlog,
            capacity=self._capacities(stations),
            patience=self._patience(stations),
            wait_target=self._at_queues("wait_target", stations, why_no_wait_target),
            population=keys.population,
            think_time=keys.think_time or 0.0,
            priority=keys.priority,
            reference=self._reference(routing),
            route=route,
            visits=visits,
            routing=routing,
            service=demands or self._by_station("service", keys.service),
            calls=self._by_station("calls", calls),
        )

    def _fault(self, problem: str, *keys: str) -> PlacedError:
        return PlacedError((*self.place, *keys), problem)

    def _check_combination(self) -> None:
        given = self.keys.model_fields_set
        if {"arrivals", "population"} <= given:
            problem = "a class is open (arrivals) or closed (population), not both; keep one"
            raise self._fault(problem, "population")
        for key, needed in _NEEDS.items():
            if key in given and needed not in given:
                raise self._fault(
                    f"this needs {needed} in the same class; add it or remove {key}", key
                )
        ways = [way for way in WAYS_TO_MOVE if way in given]
        if len(ways) > 1:
            raise self._fault(f"{listed(ways)} each say how jobs move; keep one", ways[1])
        if ways and ways != ["routing"] and getattr(self.keys, ways[0]) in ([], {}):
            raise self._fault("this is empty; name at least one station", ways[0])
        if {"demands", "service"} <= given:
            raise self._fault("demands already gives the service times; remove one", "service")
        if {"arrival_scv", "arrival_gaps"} <= given:
            raise self._fault("give arrival_gaps or arrival_scv, not both", "arrival_gaps")
        for key, verb in (("retry", "retries"), ("timeout", "times out")):
            if key in given and given.isdisjoint(("arrivals", "population")):
                raise self._fault(
                    f"a job {verb} as the class that it started in; move this there", key
                )
        sources = self.keys.arrivals if isinstance(self.keys.arrivals, dict) else {}
        if {"timeout", "batch"} <= given and len(sources) > 1:
            problem = (
                "with timeout and batch, arrivals must be at one station; make a class for each"
            )
            raise self._fault(problem, "timeout")
        if "reference" in given and not self.keys.routing:
            raise self._fault("only a class with routing has one; remove it", "reference")

    def _by_station(self, key: str, values: Mapping[str, _Value] | None) -> dict[int, _Value]:
        found: dict[int, _Value] = {}
        for name, value in (values or {}).items():
            station = self.stations.find(name, (*self.place, key, name))
            if station in found:
                raise self._fault("this station is given twice; keep one", key, name)
            found[station] = value
        return found

    def _at_queues(
        self, key: str, stations: Sequence[Station], why_not: Callable[[Station], str | None]
    ) -> dict[int, Any]:
        """A key that has one value for every queue where it can apply, or a value by station."""
        values = getattr(self.keys, key) or {}
        if ALL not in values:
            found = self._by_station(key, values)
            for k in found:
                if problem := why_not(stations[k]):
                    raise self._fault(problem, key, stations[k].name)
            return found
        queues = [k for k, each in enumerate(stations) if each.discipline != "delay"]
        if not (fitting := [k for k in queues if not why_not(stations[k])]):
            problem = why_not(stations[queues[0]]) if queues else None
            raise self._fault(problem or "the model has only delays, and no queue for this", key)
        return dict.fromkeys(fitting, values[ALL])

    def _capacities(self, stations: Sequence[Station]) -> dict[int, int]:
        given = {folded(name): jobs for name, jobs in (self.keys.capacity or {}).items()}

        def why_not(station: Station) -> str | None:
            jobs, name = (
                given.get(folded(station.name), given.get(ALL, 0)),
                shown(station.name),
            )
            if station.blocks:
                return f"a class's capacity drops jobs, but {name} has when_full: block; keep one"
            if jobs > (fixed_capacity(station) or jobs):
                return f"a class's capacity cannot pass the capacity of {name}, which is {station.capacity:,}"
            return None

        return self._at_queues("capacity", stations, why_not)

    def _patience(self, stations: Sequence[Station]) -> dict[int, Service]:
        found = self._at_queues("patience", stations, why_no_patience)
        if found and self.keys.population is not None:
            raise self._fault(
                "closed jobs never give up; remove patience, or give a timeout", "patience"
            )
        if not all(each.mean for each in found.values()):
            raise self._fault(
                "this must be above 0; if its jobs never wait, give a capacity", "patience"
            )
        return found

    def _implied_route(self) -> Steps:
        """The route of a class that does not say how it moves."""
        keys = self.keys
        if keys.population is None and not isinstance(keys.arrivals, float):
            return ()  # it enters at named stations or by switching, and leaves after one visit
        if len(self.stations.exact) > 1:
            raise self._fault(f"say how its jobs move, with {listed(WAYS_TO_MOVE, 'or')}")
        return () if keys.population is None else (0,)

    def _routing(self) -> dict[int, Row]:
        names = list(self.stations.exact)
        rows = self._by_station("routing", self.keys.routing)
        return {station: self._row(names[station], row or {}) for station, row in rows.items()}

    def _row(self, source: str, row: Mapping[str, Any]) -> Row:
        place = (*self.place, "routing", source)
        if found := rule_of(row):
            key, rule = found
            if len(row) > 1:
                raise PlacedError(place, f"{rule} must be the whole row; remove the rest")
            stops = choices(row[key], (*place, key), self._stop)
            return Row(dict.fromkeys(stops, 1 / len(stops)), 0.0, rule if stops[1:] else "random")
        shares: dict[Stop | None, float] = {}
        for name, share in row.items():
            target = self._target(name, (*place, name))
            if target in shares:
                raise PlacedError((*place, name), "this target is given twice; keep one")
            shares[target] = share
        total = math.fsum(shares.values())
        if total > 1 + ROUNDING:
            problem = f"these probabilities add up to {total:.10g}; lower them to 1 in all"
            raise PlacedError(place, problem)
        if total < 1 - ROUNDING:
            # As written, so that 1 - 0.999999 keeps all its digits.
            rest = float(1 - sum(Fraction(repr(share)) for share in shares.values()))
            if None in shares:
                problem = f"with exit, a row must add up to 1, not {total:.10g}; add {rest:.10g}"
                raise PlacedError(place, problem)
            shares[None], total = rest, 1.0
        onward = {stop: share / total for stop, share in shares.items() if stop and share}
        return Row(onward, shares.get(None, 0.0) / total)

    def _target(self, name: str, place: Place) -> Stop | None:
        """The stop that a routing target names, or None for the exit."""
        if name not in self.stations.exact and folded(name) == "exit":
            return None
        return self._stop(name, place)

    def _stop(self, name: str, place: Place) -> Stop:
        station, job_class = station_and_class(name, self.stations, self.classes, place)
        return Stop(station, self.classes.exact[self.name] if job_class is None else job_class)

    def _arrivals(
        self, route: Steps, visits: dict[int, float], routing: dict[int, Row]
    ) -> dict[int, float] | None:
        arrivals = self.keys.arrivals
        if arrivals is None:
            return None
        visited = (step for step, _ in walk(route) if isinstance(step, int))
        first = next(visited, 0) if route else next(iter(visits or routing), 0)
        first_name = list(self.stations.exact)[first]
        if not isinstance(arrivals, dict):
            targets = {stop.station for row in routing.values() for stop in row.onward}
            if len(targets | routing.keys()) > 1:
                problem = (
                    f"say where jobs enter this routing, as in arrivals: {{{first_name}: RATE}}"
                )
                raise self._fault(problem, "arrivals")
            return {first: arrivals}
        rates = self._by_station("arrivals", arrivals)
        if not rates:
            raise self._fault("this is empty; give a rate", "arrivals")
        if (route or visits) and rates.keys() != {first}:
            problem = f"without routing, jobs start at {shown(first_name)}; give one rate"
            raise self._fault(problem, "arrivals")
        return rates

    def _reference(self, routing: dict[int, Row]) -> int | None:
        if self.keys.reference is not None:
            return self.stations.find(self.keys.reference, (*self.place, "reference"))
        return None if self.keys.population is None else next(iter(routing), None)
