"""From a JSIM file to a model and its what-if, or else to everything that stands in the way."""

import logging
import math
from collections import Counter
from collections.abc import Mapping
from xml.etree.ElementTree import Element

from sojourn._errors import ModelError
from sojourn._formats.jmt.document import MOST_VALUES, NO_MIX, Document, Step
from sojourn._formats.jmt.jsim.classes import Writer
from sojourn._formats.jmt.jsim.distributions import Keys, mean_of, rounded
from sojourn._formats.jmt.jsim.file import SimFile
from sojourn._formats.jmt.jsim.remarks import Remarks
from sojourn._formats.jmt.jsim.stations import Stations
from sojourn._formats.jmt.jsim.traffic import SimTraffic
from sojourn._model.network import Network
from sojourn._words import shown

_log = logging.getLogger("sojourn")


class Translation:
    def __init__(self, file: SimFile, peaks: Mapping[str, float]) -> None:
        """A limit is left out if closed classes cannot reach it, even at their `peaks` of jobs."""
        self._file = file
        self.remarks = remarks = Remarks(names_classes=len(file.priority) > 1)
        file.check(remarks)
        streams, placements = file.streams(remarks), file.placements(remarks)
        placed = Counter[str]()
        for placement in placements:
            placed[placement.job_class] += int(placement.jobs)
        more = [file.at_reference(c, n - placed[c]) for c, n in peaks.items() if n > placed[c]]
        self.stations = Stations(
            file, remarks, SimTraffic(file, remarks, streams, placements + more)
        )
        placements += [placement._replace(jobs=0) for placement in more]
        self.traffic = SimTraffic(file, remarks, streams, placements, self.stations.gates)
        self._check()
        self.writer = Writer(file, remarks, self.traffic, self.stations)
        self.model = self.writer.model()
        for node in file.nodes.values():
            remarks.notes |= node.notes
        self._check()

    def _check(self) -> None:
        if refusal := self.remarks.refusal():
            raise self._file.document.source.fault(refusal)


class WhatIf:
    """With one class the values are its own; with all they are percentages, or total populations."""

    def __init__(self, file: SimFile, element: Element) -> None:
        self._file, self._element = file, element
        self._fields = {field.get("name"): field.get("value") for field in element.findall("field")}
        self._kind = self._fields.get("Type")
        is_single = self._fields.get("Is single class", "true") == "true"
        self._own = self._fields.get("Class") or "" if is_single else None
        steps = self._number("Steps")
        if not 1 <= steps <= MOST_VALUES / max(1, len(file.priority)):
            raise self._fault(f"it needs at least one step, and at most {MOST_VALUES:,} values")
        self._count = int(steps)
        self.populations = self._populations()
        """Of every closed class at each step, if they are what varies."""

    def steps(self, translation: Translation) -> tuple[Step, ...]:
        if self.populations:
            return self._by_cycle(translation)
        if self._kind == "Arrival rates":
            return self._arrival_rates(translation)
        if self._kind == "Service times":
            return self._service_times(translation)
        raise self._fault(f"its type, {shown(self._kind)}, varies no parameter that is known")

    def _fault(self, problem: str) -> ModelError:
        return self._file.document.fault(self._element, problem)

    def _number(self, name: str, default: float | None = None) -> float:
        if default is not None and name not in self._fields:
            return default
        return self._file.document.number(self._element, self._fields.get(name), name)

    def _values(self, first: float) -> list[float]:
        """Evenly spaced, both ends included."""
        first, last = self._number("From", first), self._number("To")
        if not 0 <= min(first, last) <= max(first, last) < 1e15:
            raise self._fault("From and To must be at least 0, and not enormous")
        return [first + (last - first) * i / max(1, self._count - 1) for i in range(self._count)]

    def _factors(self, now: float) -> list[float]:
        """`now` is the single class's value, if there is one."""
        base = 100 if self._own is None else now
        if base <= 0:
            raise self._fault("what it varies is 0")
        return [value / base for value in self._values(base)]

    def _populations(self) -> list[dict[str, float]]:
        now, own = self._file.customers, self._own
        if self._kind not in ("Number of customers", "Population mix"):
            return []
        if not now or (own is not None and own not in now):
            raise self._fault(f"there is no closed class {shown(own) if own else 'to vary'}")
        total = sum(now.values())
        if self._kind == "Population mix":
            if len(now) != 2 or own is None:
                raise self._fault(NO_MIX)
            shares = self._values(1)
            first = math.floor(total * shares[0] + 0.5)
            counts = [first + math.floor(total * (share - shares[0]) + 0.5) for share in shares]
            return [dict.fromkeys(now, total - count) | {own: count} for count in counts]
        # The totals are whole, and with all classes they keep the mix whole too.
        unit = 1 if own else int(total) // (math.gcd(*map(int, now.values())) or 1)
        if unit < 1:
            raise self._fault("there are no jobs to keep the mix of")
        first = math.ceil(self._values(total)[0] / unit)
        last = math.floor(self._number("To") / unit)
        steps, gaps = range(self._count), max(1, self._count - 1)
        totals = dict.fromkeys(unit * (first + i * (last - first) // gaps) for i in steps)
        if own:
            return [now | {own: now[own] + jobs - total} for jobs in totals]
        return [{name: count * jobs // total for name, count in now.items()} for jobs in totals]

    def _by_cycle(self, translation: Translation) -> tuple[Step, ...]:
        owners = {p.job_class: c.owner for c in translation.traffic.cycles for p in c.placements}
        steps = []
        for populations in self.populations:
            jobs: dict[str, float] = dict.fromkeys(owners.values(), 0)
            for name, owner in owners.items():
                jobs[owner] += populations[name]
            steps.append(jobs)
        now = {cycle.owner: cycle.jobs for cycle in translation.traffic.cycles}
        varied = [name for name in now if any(jobs[name] != now[name] for jobs in steps)]
        return tuple({f"classes.{c}.population": jobs[c] for c in varied or now} for jobs in steps)

    def _arrival_rates(self, translation: Translation) -> tuple[Step, ...]:
        rates = {}
        for start, (stream, *others) in translation.traffic.arrivals.items():
            if self._own in (None, stream.job_class):
                if others or start.job_class != stream.job_class:
                    raise self._fault(f"class {shown(stream.job_class)} has several sources")
                self._check_scales(stream.gaps.get("arrival_gaps", {}))
                rates[start.job_class] = stream.rate
        if not rates:
            raise self._fault("no class that it varies has arrivals")
        return tuple(
            {f"classes.{name}.arrivals": rounded(factor * rate) for name, rate in rates.items()}
            for factor in self._factors(sum(rates.values()))
        )

    def _service_times(self, translation: Translation) -> tuple[Step, ...]:
        station, origin = self._fields.get("Station") or "", translation.writer.origin
        services = {
            name: translation.stations.services[station, origin[name]]
            for name in translation.writer.served.get(station, ())
            if self._own in (None, origin[name])
        }
        if not services:
            raise self._fault(f"no class that it varies visits {shown(station)}")
        if self._own and station in translation.stations.by_mean:
            raise self._fault(f"it would change the order of service at {shown(station)}")
        for keys in services.values():
            self._check_scales(keys)
        return tuple(
            {
                f"classes.{name}.service.{station}.{key}": rounded(value)
                for name, keys in services.items()
                for key, value in _scaled(keys, factor).items()
            }
            for factor in self._factors(mean_of(next(iter(services.values()))))
        )

    def _check_scales(self, keys: Keys) -> None:
        if keys.get("distribution") == "normal":
            raise self._fault("it would change the shape of a normal distribution")


def _scaled(keys: Keys, factor: float) -> Mapping[str, object]:
    """The keys that change when every time is multiplied."""
    if "rates" in keys:
        return {"rates": [rate / max(factor, 1e-12) for rate in keys["rates"]]}
    if "max" in keys:
        return {key: factor * keys[key] for key in ("min", "max")}
    return {"mean": factor * mean_of(keys)}


def read(document: Document) -> Network:
    """A what-if that cannot be run does not stop the model being read."""
    file = SimFile(document)
    translation, steps = Translation(file, {}), tuple[Step, ...]()
    if (element := document.root.find(".//parametric[@enabled='true']")) is not None:
        try:
            what_if = WhatIf(file, element)
            if populations := what_if.populations:
                peaks = {name: max(step[name] for step in populations) for name in file.customers}
                translation = Translation(file, peaks)
            steps = what_if.steps(translation)
        except ModelError as error:
            translation.remarks.note(f"The what-if cannot be run. {error}.")
    network = document.network(translation.model, file.elements)
    network._what_if = steps
    for note in translation.remarks.notes:
        _log.warning("%s", note)
    return network
