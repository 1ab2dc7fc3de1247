"""A checked model with more servers, replicas, room or load, or a faster station, not read again."""

import math
from collections.abc import Container, Mapping
from dataclasses import replace

from sojourn._model.features import RETRIES, Feature, Trait, Use
from sojourn._model.records import Model, Sharing, Station
from sojourn._model.service import Service
from sojourn._model.steps import untimed
from sojourn._words import shown


def with_servers(model: Model, servers: Mapping[int, int]) -> Model:
    stations = list(model.stations)
    for k, count in servers.items():
        room = stations[k].waiting_room
        capacity = stations[k].capacity if room is None else count + room
        stations[k] = replace(_with_count(stations[k], "servers", count), capacity=capacity)
    return replace(model, stations=tuple(stations))


def with_replicas(model: Model, replicas: Mapping[int, int]) -> Model:
    stations = tuple(
        _with_count(each, "replicas", replicas[k]) if k in replicas else each
        for k, each in enumerate(model.stations)
    )
    features: dict[Feature, Use] = {
        feature: use
        for feature, use in model.features.items()
        if not (feature is Feature.REPLICAS or feature.traits & Trait.PICKS_REPLICA)
    }
    for station in (each for each in stations if each.replicas > 1):
        keys = ["replicas", *[f"balance: {station.balance}"] * (station.balance != "random")]
        for key in keys:
            features.setdefault(Feature(key), Use(f"station {shown(station.name)}", f"has {key}"))
    return replace(model, stations=stations, features=features)


def with_cores(model: Model, cores: Mapping[int, int]) -> Model:
    """For stations that have some already, so that the model's features stay the same."""
    stations = tuple(
        replace(each, sharing=Sharing(cores[k])) if k in cores else each
        for k, each in enumerate(model.stations)
    )
    return replace(model, stations=stations)


def _with_count(station: Station, key: str, in_service: int) -> Station:
    stock = station.stock
    if key == stock.key:
        stock = stock._replace(total=stock.needed(in_service))
    return replace(station, stock=stock, **{key: in_service})  # type: ignore[arg-type]


def fixed_capacity(station: Station) -> int | None:
    """Its capacity, unless that moves with the servers."""
    return station.capacity if station.waiting_room is None else None


def with_waiting_rooms(model: Model, rooms: Mapping[int, int]) -> Model:
    """For stations that have a capacity already, so that the model's features stay the same."""
    stations = list(model.stations)
    for k, room in rooms.items():
        assert stations[k].capacity
        stations[k] = replace(stations[k], waiting_room=room, capacity=stations[k].servers + room)
    return replace(model, stations=tuple(stations))


def without_losses(model: Model, fed: Container[int]) -> Model:
    """With no way to lose a job. A capacity stays only where a station that others feed blocks them."""
    stations = tuple(
        replace(each, patience=None, balk=(), calls=untimed(each.calls)) for each in model.stations
    )
    stations = tuple(
        each
        if each.blocks and k in fed
        else replace(each, capacity=None, waiting_room=None, blocks=False)
        for k, each in enumerate(stations)
    )
    classes = tuple(
        replace(
            each,
            retry=None,
            timeout=None,
            capacity={},
            patience={},
            route=untimed(each.route),
            calls={k: untimed(steps) for k, steps in each.calls.items()},
        )
        for each in model.classes
    )
    kept = {Feature.CAPACITY} if any(each.blocks for each in stations) else set()
    gone = {feature for feature in model.features if feature.traits & Trait.LOSES_JOBS} - kept
    gone |= RETRIES if kept else RETRIES | {Feature.BLOCKING}
    return replace(
        model,
        stations=stations,
        classes=classes,
        features={feature: use for feature, use in model.features.items() if feature not in gone},
    )


def with_populations(model: Model, jobs: Mapping[int, int]) -> Model:
    """By the position of a closed class."""
    classes = tuple(
        replace(each, population=jobs[r]) if r in jobs else each
        for r, each in enumerate(model.classes)
    )
    chains = tuple(
        replace(chain, population=jobs[chain.job_class]) if chain.job_class in jobs else chain
        for chain in model.chains
    )
    return replace(model, classes=classes, chains=chains)


def grown_population(population: int, factor: float) -> int:
    return math.ceil(population * factor * (1 - 1e-12))


def grown(model: Model, factor: float) -> Model:
    """All arrival rates and populations times a factor. Populations are rounded up."""

    def jobs(population: int | None) -> int | None:
        return population and grown_population(population, factor)

    classes = tuple(
        replace(
            each,
            arrivals=each.arrivals and {k: rate * factor for k, rate in each.arrivals.items()},
            population=jobs(each.population),
        )
        for each in model.classes
    )
    chains = tuple(
        replace(chain, arrival_rate=chain.arrival_rate * factor, population=jobs(chain.population))
        for chain in model.chains
    )
    return replace(model, classes=classes, chains=chains)


def faster(model: Model, k: int, speed: float) -> Model:
    """Every service at one station divided by `speed`."""

    def quick(service: Service) -> Service:
        return service.with_mean(service.mean / speed)

    stations = list(model.stations)
    if shared := stations[k].service:
        stations[k] = replace(stations[k], service=quick(shared))
    classes = tuple(
        replace(each, service=each.service | {k: quick(each.service[k])})
        if k in each.service
        else each
        for each in model.classes
    )
    return replace(model, stations=tuple(stations), classes=classes)
