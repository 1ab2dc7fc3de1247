"""Every command, with random arguments, on valid models that mix every key: part of `make fuzz`."""

import json
from functools import wraps

import sojourn
from sojourn._model.edit.parameters import Parameters
from support.cross_checking import short_simulations
from support.random_models import (
    anything,
    lone_queue,
    open_services,
    shared_queue,
    staffed,
    stressed,
)

VALUES = {
    "q.servers": [1, 2, 3],
    "q.replicas": [1, 2, 3],
    "q.waiting_room": [0, 1, 4],
    "q.wait_target": [0, 1],
    "q.service": [0, 0.3, 1],
    "q.batch.max": [2, 3],
    "q.failures.repair": [0, 0.5, 2],
    "q.patience": [0, 1, 5],
    "q.unavailable": [0, 1, "30%"],
    "c0.arrivals": [0, 0.05, 0.3],
    "c0.population": [0, 1, 3],
    "c0.retry.attempts": [1, 2],
}
TARGETS = [
    "c0.response_time<=4",
    "c0.p90<=9",
    "q.utilization<=30%",
    "q.waiting_time<=0.3",
    "q.wait_probability<=20%",
    "q.service_level>=80%",
    "c0.loss_probability<=5%",
    "c0.throughput>=0.1",
    "c0.waiting_time<=1",
    "c0.service_level>=70%",
]
COMMANDS = []


def command(run):
    """It is given a model and the options of a short simulation, and its answer is written out."""

    @wraps(run)
    def on_a_random_model(rng, folder):
        make = rng.choice(
            [
                anything,
                anything,
                stressed,
                staffed,
                staffed,
                lone_queue,
                shared_queue,
                open_services,
            ]
        )
        network = sojourn.Network(**make(f"{run.__name__} {rng.random()}"))
        if rng.random() < 0.3:
            keys = {"targets": rng.sample(TARGETS, 2), "load": rng.choice([0, 1, 1.5]), "q.cost": 2}
            network = network.replace(dict(rng.sample(list(keys.items()), 2)))
        with short_simulations(100_000) as options:
            answer = run(rng, network, options | {"precision": 0.3}, folder)
        repr(answer)
        if hasattr(answer, "to_dict"):
            json.dumps(answer.to_dict(), allow_nan=False)
            answer._repr_html_()

    COMMANDS.append(on_a_random_model)
    return on_a_random_model


def paths(rng, network):
    """One or two that this model is likely to take."""
    written = str(network._data["stations"]["q"]) + str(network._data["classes"]["c0"])
    fitting = [
        p
        for p in VALUES
        if p.split(".")[1] in f"{written} servers replicas waiting_room unavailable"
    ]
    return rng.sample([*filter(Parameters(network._data).has, fitting)], rng.randint(1, 2))


def table(rng, network):
    columns = paths(rng, network)
    return [{"time": 20 * row} | {p: rng.choice(VALUES[p]) for p in columns} for row in range(3)]


@command
def solve(rng, network, options, _):
    method = rng.choice(["auto", "approximate", "simulation", "simulation"])
    return sojourn.solve(network, method=method, percentiles=rng.choice([None, [90]]), **options)


@command
def approximate(rng, network, options, _):
    return sojourn.solve(network.replace({"q.wait_target": None}), method="approximate")


@command
def compare(rng, network, options, _):
    return sojourn.compare(network, **options)


@command
def explain(rng, network, options, _):
    return sojourn.explain(network, format=rng.choice(["text", "markdown"]))


@command
def distribution(rng, network, options, _):
    station = rng.choice(list(network._data["stations"]))
    return sojourn.distribution(network, station, at_arrival=rng.choice([None, "c0"]))


@command
def probability(rng, network, options, _):
    return sojourn.probability(network, rng.choice(["q>=2", "q@c0=1", "q<1"]))


@command
def sweep(rng, network, options, _):
    if rng.random() < 0.5:
        return sojourn.sweep(network, each=table(rng, network), **options)
    path = paths(rng, network)[0]
    return sojourn.sweep(network, {path: VALUES[path]}, **options)


@command
def size(rng, network, options, _):
    chosen = rng.sample(["q.servers", "q.replicas", "q.waiting_room"], rng.choice([1, 1, 2]))
    each = {"each": table(rng, network)[:2]} if rng.random() < 0.2 else {}
    return sojourn.size(network, chosen, rng.choice(TARGETS), **each, **options)


@command
def headroom(rng, network, options, _):
    return sojourn.headroom(network, rng.choice([None, rng.choice(TARGETS)]), **options)


@command
def report(rng, network, options, _):
    return sojourn.report(network, **options)


@command
def convert(rng, network, options, folder):
    path = folder / rng.choice(["m.yaml", "m.json", "m.jmva", "m.jsimg"])
    sojourn.convert(network, path)
    try:
        copy = sojourn.load(path)
    except sojourn.SojournError as error:
        raise AssertionError(f"what was written cannot be read: {error}") from None
    if path.suffix in (".yaml", ".json"):  # as text, since no two choices of station are equal
        assert repr(copy._model.stations) == repr(network._model.stations)
        assert repr(copy._model.classes) == repr(network._model.classes)


@command
def timeline(rng, network, options, _):
    percentiles = rng.choice([None, [90]])
    return sojourn.timeline(network, table(rng, network), percentiles=percentiles, **options)
