"""Following each class's jobs through its routing and calls, to find where they go and what is amiss."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from graphlib import CycleError, TopologicalSorter

from sojourn._errors import Place, PlacedError
from sojourn._graphs import reach
from sojourn._model.records import LEAVES, Caller, Chain, JobClass, Row, Station, Stop, taken
from sojourn._model.steps import As, Attempt, Parallel, Steps, walk
from sojourn._words import listed, shown


def find_chains(stations: Sequence[Station], classes: Sequence[JobClass]) -> tuple[Chain, ...]:
    """One chain for each class with arrivals or a population."""
    graph = _Graph(stations, classes)
    chains = tuple(
        graph.chain(position)
        for position, job_class in enumerate(classes)
        if job_class.arrivals is not None or job_class.population is not None
    )
    for position, job_class in enumerate(classes):
        if position not in graph.origin and position not in graph.borrowed:
            problem = "no job enters this class; give it arrivals or a population, or switch to it"
            raise PlacedError(("classes", job_class.name), problem)
    return chains


class _Graph:
    def __init__(self, stations: Sequence[Station], classes: Sequence[JobClass]) -> None:
        self.stations, self.classes = stations, classes
        self.origin: dict[int, JobClass] = {}
        """For each class met so far, a class that its jobs start in."""
        self.borrowed: set[int] = set()
        """The classes that jobs take on for one step."""
        self._may_call = any(s.calls for s in stations) or any(each.calls for each in classes)

    def chain(self, position: int) -> Chain:
        job_class = self.classes[position]
        self._claim(job_class, position)
        own: list[Caller]
        if job_class.route or job_class.visits:
            own = self._journey(position)
        elif job_class.arrivals is not None:
            self._claim_linked(position)
            own = self._journey(position)
        else:
            own = list(self._closed_stops(position))
        callers: list[Caller] = []
        if self._may_call or As in map(type, own):
            callers = self._callers(own)
            own = reach(own, self._leads_to)
        stops = [stop for stop in own if isinstance(stop, Stop)]
        for stop in stops:
            self._check_service(stop)
        rate = sum((job_class.arrivals or {}).values(), 0.0)
        bodies = [job_class.route, *map(self._steps_of, callers)]
        forks = any(
            isinstance(step, Parallel | Attempt) for each in bodies for step, _ in walk(each)
        )
        forks |= bool(job_class.timeout)
        population, think_time = job_class.population, job_class.think_time
        return Chain(
            position,
            job_class.name,
            rate,
            population,
            think_time,
            tuple(stops),
            tuple(callers),
            forks,
        )

    def _journey(self, position: int) -> list[Caller]:
        """What a class's jobs meet from its first station to its exit."""
        job_class = self.classes[position]
        if job_class.route:
            return list(dict(taken(job_class.route, position)))
        if job_class.visits:
            return [Stop(station, position) for station in job_class.visits]
        stops = reach(job_class.entry_shares(position), self._next)
        leaving = set(reach((s for s in stops if self._row(s).exit), self._previous(stops)))
        if trapped := [stop for stop in stops if stop not in leaving]:
            is_own = job_class.arrivals is not None
            mend = "give the class a population" if is_own else "give `as` a class with an exit"
            raise PlacedError(
                self._place(trapped[-1]),
                f"jobs that reach {listed(map(self._label, trapped))} can never leave; "
                f"let one of these rows add up to less than 1, or {mend}",
            )
        return list(stops)

    def _steps_of(self, caller: Caller) -> Steps:
        job_class = self.classes[caller.job_class]
        if isinstance(caller, As):
            return job_class.route
        return job_class.calls.get(caller.station, self.stations[caller.station].calls)

    def _leads_to(self, caller: Caller) -> list[Caller]:
        if isinstance(caller, Stop):
            return list(dict(taken(self._steps_of(caller), caller.job_class)))
        if not (journey := self._journey(caller.job_class)):
            problem = "jobs move as this class, so say how, with route, routing, visits or demands"
            raise PlacedError(("classes", self.classes[caller.job_class].name), problem)
        self.borrowed.update(each.job_class for each in (caller, *journey))
        for stop in journey if self.classes[caller.job_class].routing else ():
            assert isinstance(stop, Stop)
            for target in self._next(stop):
                self._check_switch(None, stop, self.classes[target.job_class])
        return journey

    def _callers(self, own: list[Caller]) -> list[Caller]:
        """In topological order."""
        leads_to = {
            each: found for each in reach(own, self._leads_to) if (found := self._leads_to(each))
        }
        for caller in leads_to:
            if isinstance(caller, Stop):
                self._check_can_call(caller)
        try:
            order = list(TopologicalSorter(leads_to).static_order())
        except CycleError as error:
            circle = error.args[1][::-1]
            raise PlacedError(
                self._place_of_steps(circle[0]),
                f"these calls go round in a circle, so no job would ever finish: "
                f"{' -> '.join(map(self._label, circle[:12]))}; remove one of them",
            ) from None
        return [caller for caller in reversed(order) if caller in leads_to]

    def _check_can_call(self, stop: Stop) -> None:
        station = self.stations[stop.station]
        if station.discipline == "ps" or station.speed:
            raise PlacedError(
                self._place_of_steps(stop),
                f"a job keeps its server during calls, but {shown(station.name)} shares its "
                "servers among all; give it servers for the threads, and cores for what they share",
            )

    def _place_of_steps(self, caller: Caller) -> Place:
        job_class = self.classes[caller.job_class]
        if isinstance(caller, As):
            place = ("classes", job_class.name)
            return (*place, "route") if job_class.route else place
        name = self.stations[caller.station].name
        is_own = caller.station in job_class.calls
        return ("classes", job_class.name, "calls", name) if is_own else ("stations", name, "calls")

    def _closed_stops(self, position: int) -> list[Stop]:
        job_class = self.classes[position]
        rows = [
            Stop(station, linked)
            for linked in self._claim_linked(position)
            for station in self.classes[linked].routing
        ]
        for stop in rows:
            self._check_closed_row(stop)
        cycle = self._only_cycle(rows)
        starts = [stop for stop in cycle if stop.station == job_class.reference]
        if not starts:
            name = self.stations[job_class.reference or 0].name
            raise PlacedError(
                ("classes", job_class.name, "reference"),
                f"jobs do not come back to the reference station {shown(name)}; "
                f"set reference to one they do, such as {shown(self.stations[cycle[0].station].name)}",
            )
        for stop in (each for each in cycle if self._row(each).rule == "first_free"):
            if not set(starts).isdisjoint(self._row(stop).onward):
                problem = (
                    "first_free cannot lead to the reference station; choose another reference"
                )
                raise PlacedError(self._place(stop), problem)
        if starts[1:] and job_class.timeout:
            problem = "with timeout, jobs must come to the reference in one class; choose another"
            raise PlacedError(("classes", job_class.name, "timeout"), problem)
        return reach(starts[:1], self._next)

    def _only_cycle(self, rows: list[Stop]) -> list[Stop]:
        """The stops that jobs keep returning to, provided that all others lead there."""
        previous = self._previous(rows)
        seen: set[Stop] = set()
        for stop in rows:  # the last stop that leads to none before it is one that recurs
            if stop not in seen:
                recurring = stop
                seen.update(reach([stop], lambda s: (p for p in previous(s) if p not in seen)))
        cycle = reach([recurring], self._next)
        leading_there = set(reach(cycle, previous))
        if apart := [stop for stop in rows if stop not in leading_there]:
            raise PlacedError(
                self._place(recurring),
                f"the routing falls into separate parts: no job gets from "
                f"{listed(map(self._label, apart), 'or')} to {listed(map(self._label, cycle), 'or')}"
                "; link the parts, or make each a class with its own population",
            )
        return cycle

    def _check_closed_row(self, stop: Stop) -> None:
        row = self._row(stop)
        if row.exit:
            raise PlacedError(
                self._place(stop),
                f"a closed class's jobs cannot leave, so this row must add up to 1, "
                f"not {1 - row.exit:.10g}; send the other {row.exit:.10g} to a station",
            )
        for target in row.onward:
            if target.station not in self.classes[target.job_class].routing:
                raise PlacedError(
                    self._place(stop),
                    f"jobs go to {self._label(target)}, which has no row, and a closed class's "
                    "jobs cannot leave; add a row for it",
                )

    def _claim_linked(self, position: int) -> list[int]:
        """Every class that the jobs of this one can switch to, itself first."""
        origin, linked = self.classes[position], [position]
        for source in linked:
            for station, row in self.classes[source].routing.items():
                for target in {stop.job_class for stop in row.onward}.difference(linked):
                    self._check_switch(origin, Stop(station, source), self.classes[target])
                    self._claim(origin, target)
                    linked.append(target)
        return linked

    def _check_switch(self, origin: JobClass | None, source: Stop, target: JobClass) -> None:
        """Within a step there is no origin, since the job is soon itself again."""
        name = shown(target.name)
        if origin and origin.population is not None and target.population is not None:
            problem = (
                f"switching links {shown(origin.name)} and {name}, so they share one population; "
                "write the total on one of them"
            )
        elif origin and target.population is not None:
            problem = f"open jobs cannot switch to the closed class {name}"
        elif origin and origin.population is not None and target.arrivals is not None:
            problem = f"closed jobs cannot switch to the open class {name}"
        elif target.route or target.visits:
            problem = f"jobs can switch only to a class with routing; give {name} routing"
        else:
            return
        raise PlacedError(self._place(source), problem)

    def _claim(self, origin: JobClass, position: int) -> None:
        other = self.origin.setdefault(position, origin)
        if other is not origin and (other.population, origin.population) != (None, None):
            raise PlacedError(
                ("classes", self.classes[position].name),
                f"both {shown(other.name)} and {shown(origin.name)} switch to this class, but a "
                "closed class shares its jobs with no other; give each a class of its own",
            )

    def _check_service(self, stop: Stop) -> None:
        station, job_class = self.stations[stop.station], self.classes[stop.job_class]
        is_served = station.service or stop.station in job_class.service
        if not (is_served or station.calls or stop.station in job_class.calls):
            raise PlacedError(
                ("stations", station.name),
                f"class {shown(job_class.name)} comes here but has no service time; give this "
                f"station a service, or the class service: {{{station.name}: ...}}",
            )

    def _row(self, stop: Stop) -> Row:
        return self.classes[stop.job_class].routing.get(stop.station, LEAVES)

    def _next(self, stop: Stop) -> Iterable[Stop]:
        return self._row(stop).onward

    def _previous(self, stops: Iterable[Stop]) -> Callable[[Stop], list[Stop]]:
        sources: defaultdict[Stop, list[Stop]] = defaultdict(list)
        for stop in stops:
            for target in self._next(stop):
                sources[target].append(stop)
        return sources.__getitem__

    def _place(self, stop: Stop) -> Place:
        job_class = self.classes[stop.job_class]
        return ("classes", job_class.name, "routing", self.stations[stop.station].name)

    def _label(self, stop: Caller) -> str:
        if isinstance(stop, As):
            return f"as {shown(self.classes[stop.job_class].name)}"
        suffix = f"@{self.classes[stop.job_class].name}" if len(self.classes) > 1 else ""
        return shown(self.stations[stop.station].name + suffix)
