"""From keys that are each well formed to a model whose parts fit together."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from sojourn._errors import ModelError, Place, PlacedError
from sojourn._model.edit.variants import grown
from sojourn._model.read.chains import find_chains
from sojourn._model.read.class_reader import ClassReader
from sojourn._model.read.station_reader import check_first_free, read_station
from sojourn._model.read.step_reader import StepReader
from sojourn._model.read.target_reader import TargetReader
from sojourn._model.read.uses import Uses, first_free_stations
from sojourn._model.records import Goal, JobClass, Model, Station
from sojourn._model.schema.spec import MOST_JOBS, AttemptKeys, ModelKeys, checked
from sojourn._model.values.names import Names
from sojourn._model.values.quantities import LARGEST, SMALLEST
from sojourn._words import shown

LONGEST_NAME = 1000


def resolve(keys: ModelKeys) -> Model:
    """Turn names into positions and check the model as a whole."""
    for section, names in (("stations", keys.stations), ("classes", keys.classes)):
        if not names:
            raise PlacedError((section,), "this is empty; a model needs at least one")
        for name in names:
            if not name.strip() or len(name) > LONGEST_NAME:
                problem = f"a name needs 1 to {LONGEST_NAME:,} characters, not {shown(name)}"
                raise PlacedError((section,), problem)
    station_names, class_names = Names("station", keys.stations), Names("class", keys.classes)
    uses, stations, classes = Uses(keys), list[Station](), list[JobClass]()
    most_jobs = keys.load * sum(each.population or 0 for each in keys.classes.values())

    def check_attempt(limits: dict[str, Any], place: Place) -> AttemptKeys:
        return checked(AttemptKeys, limits, keys.time_unit, place)

    for name, station in keys.stations.items():
        steps = StepReader(station_names, class_names, check_attempt)
        stations.append(read_station(name, station, steps, class_names, most_jobs))
        uses.add(stations[-1], station, sorted(steps.beyond_basics))
    for name, job_class in keys.classes.items():
        steps = StepReader(station_names, class_names, check_attempt)
        classes.append(
            ClassReader(name, job_class, station_names, class_names).read(steps, stations)
        )
        uses.add(classes[-1], job_class, sorted(steps.beyond_basics))
    for k in (k for owner in stations + classes for k in first_free_stations(owner)):
        check_first_free(stations[k])
    parts = tuple(stations), tuple(classes)
    model = Model(
        keys.name, keys.description, keys.time_unit, *parts, find_chains(*parts), uses.features()
    )
    if keys.load != 1:
        model = _loaded(model, keys.load)
    return replace(model, targets=tuple(_targets(model, keys.targets))) if keys.targets else model


def _loaded(model: Model, load: float) -> Model:
    for chain in model.chains:
        rate = chain.arrival_rate * load
        if (chain.population or 0) * load > MOST_JOBS or (rate and not SMALLEST <= rate <= LARGEST):
            raise PlacedError(("load",), f"this takes {shown(chain.name)} past the limits")
    return replace(grown(model, load), load=load)


def _targets(model: Model, texts: Sequence[str]) -> Iterator[Goal]:
    reader = TargetReader(model)
    for position, text in enumerate(texts):
        try:
            yield reader.read(text)
        except ModelError as error:
            raise PlacedError(("targets", position), str(error)) from None
