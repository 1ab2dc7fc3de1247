"""Notes on how a steady state takes a model, where its author may have meant something else."""

from collections.abc import Iterator

from sojourn._model.records import Model
from sojourn._words import listed, shown


def assumptions(model: Model, *, has_percentiles: bool) -> Iterator[str]:
    for job_class in model.classes:
        if job_class.reference is not None:
            yield (
                f"A cycle of {shown(job_class.name)} starts at each arrival at its reference station, "
                f"{shown(model.stations[job_class.reference].name)}."
            )
    one_at_a_time = (s.name for s in model.stations if s.speed and s.discipline == "fcfs")
    if has_percentiles and (names := listed(map(shown, one_at_a_time))):
        yield (
            f"With speed alone, {names} serves one job at a time, at the speed for all who are there. "
            "If jobs are served together, as in continuous batching, give servers too, or discipline "
            "ps: the slowest then take far longer."
        )
    if names := listed(shown(station.name) for station in model.stations if station.autoscale):
        yield f"A steady state keeps the replicas of {names} as written; only timeline follows autoscale."
    if names := listed(shown(each.name) for each in model.classes if each.backlog):
        yield f"A steady state has no start, so only timeline has the backlog of {names}."
