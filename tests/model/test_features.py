"""Whatever takes a model either lists a feature or declines it by name."""

import inspect
import re
import sys
from functools import partial
from types import ModuleType
from typing import get_args

import pytest

import sojourn
from sojourn._explain.explain import WORKED
from sojourn._export.jmva import JMVA, as_jmva
from sojourn._methods.bounds import BOUNDS
from sojourn._methods.plan import Options
from sojourn._methods.registry import METHODS
from sojourn._model.features import Feature
from sojourn._model.read import resolve, step_reader
from sojourn._model.records import Discipline
from sojourn._model.schema import nested_keys, spec
from sojourn._model.steps import BALANCES, walk
from sojourn._planning.headroom.saturating import KNEE
from sojourn._queries.states import PROBABILITIES
from sojourn._traffic.flows import Flows

OPEN = {"arrivals": 0.25, "population": None}

EXAMPLES = {
    "station": {
        "servers": {"servers": 2},
        "service": {"service": 0.5},
        "speed": {"speed": [1, 1.5]},
        "capacity": {"capacity": 3},
        "waiting_room": {"waiting_room": 2},
        "when_full: drop": {"capacity": 3, "when_full": "drop"},
        "when_full: block": {"capacity": 3, "when_full": "block"},
        "patience": {"patience": 1},
        "wait_target": {"wait_target": 1},
        "calls": {"calls": "b"},
        "replicas": {"replicas": 2},
        "batch": {"batch": {"max": 2}},
        "failures": {"failures": {"every": 9, "repair": 1}},
        "cost": {"cost": 2},
        "balk": {"balk": [0, 0.5]},
        "setup": {"setup": 1},
        "cores": {"servers": 2, "cores": 1},
        "autoscale": {"autoscale": {"utilization": 0.7, "max": 3}},
        "unavailable": {"servers": 2, "unavailable": 1},
        "balance: random": {"balance": "random"},
        **{f"balance: {name}": {"replicas": 2, "balance": name} for name in BALANCES[1:]},
        **{f"discipline: {name}": {"discipline": name} for name in get_args(Discipline)},
    },
    "class": {
        "arrivals": OPEN,
        "arrival_scv": OPEN | {"arrival_scv": 2},
        "arrival_gaps": OPEN | {"arrival_gaps": {"distribution": "lognormal", "scv": 2}},
        "batch": OPEN | {"batch": 2},
        "retry": OPEN | {"retry": {"attempts": 2}},
        "calls": {"calls": {"a": "b"}, "route": ["a"]},
        "timeout": OPEN | {"timeout": 9},
        "capacity": OPEN | {"capacity": 3},
        "patience": OPEN | {"patience": 1},
        "wait_target": {"wait_target": 1},
        "backlog": OPEN | {"backlog": 3},
        "population": {"population": 3},
        "think_time": {"think_time": 1},
        "priority": {"priority": 1},
        "reference": {"route": None, "routing": {"a": {"b": 1}, "b": {"a": 1}}, "reference": "b"},
        "routing": {"route": None, "routing": {"a": {"b": 1}, "b": {"a": 1}}},
        "route": {"route": ["b", "a"]},
        "visits": {"route": None, "visits": {"a": 1, "b": 2}},
        "demands": {"route": None, "demands": {"a": 1, "b": 2}},
        "service": {"service": {"a": 0.5}},
    },
}
"""For each key or keyword, what to add to station `a` or to the class in `network`."""

BASIC = {"servers", "service", "discipline: fcfs", "when_full: drop", "balance: random"} | {
    *("arrivals", "population", "think_time", "priority", "reference"),
    *("routing", "route", "visits", "demands", "cost", "unavailable", "autoscale", "backlog"),
}
"""What every consumer must know."""


def network(station=None, job=None):
    stations = {"a": {"service": 1} | (station or {}), "b": {"service": 1}}
    job = {"population": 2, "route": ["a", "b"]} | (job or {})
    return sojourn.Network(stations, {"job": {k: v for k, v in job.items() if v is not None}})


def keys_in_schema():
    for kind, owner in (("station", "StationKeys"), ("class", "ClassKeys")):
        for key, schema in spec.schema()["$defs"][owner]["properties"].items():
            words = [
                word for each in schema.get("anyOf", [schema]) for word in each.get("enum", ())
            ]
            by_value = key in ("discipline", "when_full", "balance")
            assert words or not by_value
            yield from ((kind, f"{key}: {word}") for word in words) if by_value else [(kind, key)]


def said_by(call):
    """A consumer's answer as text, or its refusal."""

    def said(network):
        try:
            return str(call(network))
        except sojourn.NoSolutionError as error:
            return str(error)

    return said


def planned(method):
    return said_by(lambda network: method.plan(Flows(network._model), Options()).method)


CONSUMERS = {
    **{
        name: (method.supports, planned(method))
        for name, method in METHODS.items()
        if method.supports is not None
    },
    "bounds": (BOUNDS.features, said_by(sojourn.bounds)),
    "headroom": (
        KNEE.features | {Feature.SHORTEST_QUEUE, Feature.FIRST_FREE},
        said_by(sojourn.headroom),
    ),
    "explain": (WORKED.features, said_by(sojourn.explain)),
    "jmva": (JMVA.features, said_by(as_jmva)),
    "distribution": (PROBABILITIES.features, said_by(lambda n: sojourn.distribution(n, "a"))),
    "probability": (PROBABILITIES.features, said_by(lambda n: sojourn.probability(n, "a>=1"))),
    "constants": (PROBABILITIES.features, said_by(sojourn.log_normalization_constants)),
}


def declines(text, written):
    """Whether the text has "... has KEY, which is beyond ..."."""
    return f"has {written}, which is beyond" in " ".join(text.split())


@pytest.mark.parametrize(("kind", "key"), list(keys_in_schema()))
def test_every_key_is_listed_or_declined_by_name(kind, key):
    assert key in EXAMPLES[kind], (
        f"The {kind} key {key!r} needs an example: add to EXAMPLES[{kind!r}] in this file the keys "
        "that make the small network use it. Then name it in the features of each method or "
        "Support that knows it; the others decline it unasked."
    )
    given = EXAMPLES[kind][key]
    model = (
        network(given, OPEN if key == "patience" else None)
        if kind == "station"
        else network({"capacity": 3} if key == "retry" else None, given)
    )
    assert (key in BASIC) != any(
        use.predicate == f"has {key}" for use in model._model.features.values()
    )
    assert_listed_or_declined(model)


@pytest.mark.parametrize(
    ("key", "step"),
    [
        ("times", {"do": "a", "times": 2}),
        ("parallel", {"parallel": ["a", "b"]}),
        ("wait_for", {"parallel": ["a", "b"], "wait_for": 1}),
        ("round_robin", {"round_robin": ["a", "b"]}),
        ("shortest_queue", {"shortest_queue": ["a", "b"]}),
        ("first_free", {"first_free": ["a", "b"]}),
        ("as", {"as": "other"}),
        ("timeout", {"do": "a", "timeout": 9}),
        ("retry on a step", {"do": "a", "retry": {"attempts": 2}}),
        ("cancel", {"parallel": ["a", "b"], "wait_for": 1, "cancel": True}),
    ],
)
def test_every_kind_of_step_is_listed_or_declined_by_name(key, step):
    data = network(None, OPEN | {"route": [step, "b"]} if key != "as" else None).to_dict()
    if key == "as":
        data["classes"] = {"job": {"population": 2, "route": [step]}, "other": {"route": ["a"]}}
    model = sojourn.Network(**data)
    assert Feature(key) in model._model.features
    assert_listed_or_declined(model)


def assert_listed_or_declined(model):
    uses = model._model.features
    assert Feature.UNKNOWN not in uses, "list it in Feature, with its traits"
    for name, (supported, said) in CONSUMERS.items():
        if unknown := [use for feature, use in uses.items() if feature not in supported]:
            assert declines(said(model), unknown[0].predicate.removeprefix("has ")), name


NOVELTIES = {
    "model": ("colour", {}, {}),
    "station": ("colour", {"colour": 1}, {}),
    "class": ("colour", {}, {"colour": 1}),
    "service": ("service.colour", {}, {"service": {"a": {"mean": 1, "colour": 1}}}),
    "repair": (
        "service.colour",
        {"failures": {"every": 9, "repair": {"mean": 1, "colour": 1}}},
        {},
    ),
    "failures": ("failures.colour", {"failures": {"every": 9, "repair": 1, "colour": 1}}, {}),
    "batch": ("batch.colour", {"batch": {"max": 1, "colour": 1}}, {}),
    "retry": ("retry.colour", {}, {"retry": {"attempts": 1, "colour": 1}}),
    "do": ("colour", {}, {"route": [{"do": "a", "colour": 1}, "b"]}),
    "parallel": ("colour", {"calls": {"parallel": ["b"], "colour": 1}}, {}),
    "timeout": ("timeout.colour", {}, {"timeout": {"after": 1, "colour": 1}}),
    "step's retry": (
        "retry.colour",
        {"calls": {"do": "b", "retry": {"attempts": 1, "colour": 1}}},
        {},
    ),
    "speed": ("speed.colour", {"speed": {"colour": 1}}, {}),
    "as": ("colour", {}, {"route": [{"as": "other", "colour": 1}]}),
}
"""For each level of the schema: the key's name in messages, and the station and class that have it."""


def schema_with_colour(monkeypatch):
    """The schema's own source, run again with one more field in every mapping and step."""
    for module in (nested_keys, spec):
        text = re.sub(
            r"(class \w+\(FixedKeys\):\n.*\n)",
            r"\1    colour: int = 0\n",
            inspect.getsource(module),
        )
        copy = ModuleType(module.__name__)
        monkeypatch.setitem(sys.modules, module.__name__, copy)
        exec(text, vars(copy))
    monkeypatch.setattr(spec, "ModelKeys", copy.ModelKeys)
    monkeypatch.setattr(resolve, "AttemptKeys", copy.AttemptKeys)
    for kind, others in step_reader._KINDS.items():
        monkeypatch.setitem(step_reader._KINDS, kind, (*others, "colour"))


@pytest.fixture(params=NOVELTIES)
def novel(request, monkeypatch):
    """A network with a key that has just been added to the schema, and that nothing else knows.

    It is overloaded too, as far as the known keys tell, which must not be said first.
    """
    schema_with_colour(monkeypatch)
    key, station, job = NOVELTIES[request.param]
    data = {
        "stations": {"a": {"service": 1} | station, "b": {"service": 1}},
        "classes": {"job": {"population": 2, "route": ["a", "b"]} | job},
    }
    data["classes"]["flood"] = {"arrivals": 2, "route": ["b"]}
    if request.param == "as":
        data["classes"]["other"] = {"route": ["a"]}
    found = sojourn.Network(**data)
    if request.param == "model":
        found = found._with({("colour",): 1})
    assert found._model.features[Feature.UNKNOWN].predicate == f"has {key}"
    return found


def names_the_key(text):
    return re.search(r"has (\w+\.)?colour, which is beyond", " ".join(text.split()))


def test_a_new_key_at_any_level_is_declined_by_name_everywhere(novel):
    day = [{"time": 0, "job.population": 1}, {"time": 1, "job.population": 2}]
    questions = {name: said for name, (_, said) in CONSUMERS.items()}
    questions |= {name: said_by(partial(sojourn.solve, method=name)) for name in METHODS}
    questions |= {
        "compare": said_by(sojourn.compare),
        "report": said_by(sojourn.report),
        "markov_chain": said_by(sojourn.markov_chain),
        "size": said_by(lambda n: sojourn.size(n, ["b.servers"], "job.response_time<=3")),
        "headroom for a target": said_by(lambda n: sojourn.headroom(n, "job.response_time<=9")),
        "timeline": said_by(lambda n: sojourn.timeline(n, day)),
        "sweep": lambda n: sojourn.sweep(n, {"job.population": "1:6"})[5].error,
    }
    assert [name for name, said in questions.items() if not names_the_key(said(novel))] == []


def test_no_kind_of_step_is_taken_for_another():
    with pytest.raises(AssertionError, match="unreachable"):
        list(walk((object(),)))


def test_what_is_beyond_the_bounds_is_still_solved_and_shown(monkeypatch, tmp_path):
    model, wanted = network({"discipline": "ps"}), "job.response_time<=6"
    for support in (BOUNDS, KNEE, WORKED):
        monkeypatch.setitem(vars(support), "features", frozenset())
    assert sojourn.headroom(model, wanted).factor == pytest.approx(2.5)  # R = N + 1
    assert "The headroom is not estimated" in sojourn.report(model)
    sojourn.sweep(model, {"job.population": "1:6"}).plot(tmp_path / "plot.svg")
    assert "with bounds" not in (tmp_path / "plot.svg").read_text()
    worked = sojourn.explain(model)
    assert declines(worked, "discipline: ps")
    assert "The answer" in worked


def test_a_sweep_of_populations_keeps_the_service_level():
    model = network({"wait_target": 1})
    for point in sojourn.sweep(model, {"job.population": "1:5"}):
        assert point.result == sojourn.solve(model.replace(point.values))
