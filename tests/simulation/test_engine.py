"""The engine's own laws, on random models that mix every feature."""

import random

import numpy as np
import pytest
from scipy import stats
from support import simulate

from sojourn import ModelError, Network, NoSolutionError, timeline
from sojourn._methods.simulation import replication
from sojourn._methods.simulation.engine.state import NONE, State
from sojourn._methods.simulation.expected import Expected
from sojourn._methods.simulation.layout import Layout
from sojourn._methods.simulation.sources import Sources
from sojourn._model.records import DISCIPLINES
from sojourn._model.steps import BALANCES
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary


def step(rng, names, depth=0):
    kind = rng.choice(["visit"] * 3 + ["list", "do", "parallel", "choice"] * (depth < 2))
    if kind == "visit":
        return rng.choice(names)
    if kind == "choice":
        return {rng.choice(["round_robin", "shortest_queue"]): names}
    inner = [step(rng, names, depth + 1) for _ in range(2)]
    if kind == "parallel":
        return {
            "parallel": inner,
            "copies": rng.randint(1, 2),
            "wait_for": rng.choice([None, 1, 2]),
        }
    return inner if kind == "list" else {"do": inner, "times": rng.choice([0.5, 1.5])}


def station(rng, later):
    def time(mean):
        return {"mean": mean, "scv": rng.choice([0, 1, 1, 3])}

    sometimes = {
        "discipline": rng.choice(DISCIPLINES),
        "servers": rng.randint(2, 3),
        "replicas": rng.randint(2, 3),
        "balance": rng.choice(BALANCES),
        "capacity": rng.randint(3, 4),
        "when_full": "block",
        "patience": time(1),
        "batch": {"min": rng.randint(1, 2), "max": 3},
        "failures": {"every": time(2), "repair": time(0.3), "while": rng.choice([None, "busy"])},
        "calls": step(rng, later) if later else None,
    }
    return {"service": time(0.2)} | {key: v for key, v in sometimes.items() if rng.random() < 0.45}


def any_model(seed):
    rng, names = random.Random(seed), list("abc")
    while True:
        stations = {name: station(rng, names[k + 1 :]) for k, name in enumerate(names)}
        loads = [{"arrivals": 0.7, "batch": rng.randint(1, 3)}, {"population": 3, "think_time": 1}]
        classes = {
            name: load
            | {"route": [step(rng, names), rng.choice(names)], "priority": rng.randint(0, 1)}
            | {"retry": rng.choice([None, {"attempts": 3, "after": 0.5}])}
            for name, load in zip(("open", "closed"), loads, strict=True)
        }
        try:
            return Network(stations, classes)
        except ModelError:
            continue


def assert_counts_agree(engine):
    """Each queue's counts, against the states of the jobs that are there."""
    jobs = engine.jobs[engine.jobs["state"] > State.ENDED]
    at_stations = jobs[jobs["queue"] != NONE]

    def count(*states):
        some = at_stations[np.isin(at_stations["state"], states or list(State))]
        return np.bincount(some["queue"], minlength=len(engine.queues)).tolist()

    assert engine.queues["present"].tolist() == count()
    assert engine.queues["waiting"].tolist() == count(State.WAITING)
    assert engine.queues["serving"].tolist() == count(State.SERVING)
    assert engine.queues["calling"].tolist() == count(State.JOINING)
    assert engine.jobs["branches"].sum() == (jobs["parent"] != NONE).sum()
    assert engine.world["spare_jobs"][0] == (engine.jobs["state"] == State.UNUSED).sum()
    for queue in engine.queues:
        assert queue["present"] <= queue["capacity"]
        assert not (queue["free"] > 0 and queue["waiting"] and not queue["batch_max"])
        assert queue["present"] or queue["free"] == queue["servers"] - queue["down"]


@pytest.mark.parametrize("seed", range(40))
def test_counts_stay_true_and_time_adds_up(seed):
    layout = Layout(Itinerary(Flows(any_model(seed)._model)), wants_times="all")
    engine = replication.start(layout.engine, layout.starters(), np.random.SeedSequence(seed))
    closed = layout.engine.chains["gate"][1]
    for _ in range(10):
        engine = replication.run(engine, 300).engine
        assert_counts_agree(engine)
        tally = engine.tally[closed]
        assert tally["in_system"] + tally["work"] == pytest.approx(3 * engine.tally["duration"][0])


@pytest.mark.parametrize("seed", range(40))
def test_every_control_has_mean_zero(seed):
    """Whatever the features, and steady or not: but for the last row, they are martingales."""
    layout = Layout(Itinerary(Flows(any_model(seed)._model)), wants_times=None)
    sources = Sources(layout, Expected(layout.itinerary))
    seeds = np.random.SeedSequence(seed).spawn(20)
    engines = [replication.start(sources.engine, layout.starters(), each) for each in seeds]
    before = [replication.run(engine, 1000).engine for engine in engines]
    outcomes = [replication.run(engine, 100, 40) for engine in before]
    controls = sources.controls(before, [each.engine for each in outcomes])
    controls = controls[:, :, : -outcomes[0].engine.sums.shape[1]].reshape(800, -1)
    # A skewed sum is far from normal, and one of rounding errors has no mean to speak of.
    is_plain = (np.abs(controls).max(axis=0) ** 2 < (controls**2).sum(axis=0) / 20) & (
        controls.std(axis=0) > 1e-9
    )
    scores = controls[:, is_plain].sum(axis=0) / np.linalg.norm(controls[:, is_plain], axis=0)
    assert len(scores) > 5 or any(each.status for each in outcomes)
    assert np.abs(scores).max(initial=0) < 4.8


@pytest.mark.parametrize("seed", [*range(40, 50), 68])
def test_every_job_of_a_timeline_leaves(seed):
    """A timeline checks Little's law, and that no job is left, whatever changes under way."""
    network, rng = any_model(seed), random.Random(seed)
    pools = [name for name, keys in network.to_dict()["stations"].items() if "servers" in keys]
    rows = [
        {
            "time": 3 * period,
            "open.arrivals": rng.choice([0, 1, 2]),
            "closed.population": rng.randint(0, 4),
        }
        | {f"{name}.servers": rng.randint(0, 3) for name in pools}
        | {"a.replicas": rng.randint(1, 3), "b.service.mean": rng.choice([0.1, 0.3])}
        for period in range(5)
    ]
    try:
        day = timeline(network, rows, precision=0.2)
    except NoSolutionError as error:
        finding = str(error)
    else:
        finding = max(each.utilization or 0 for p in day for each in p.result.stations.values())
    assert "deadlocks" in finding if isinstance(finding, str) else finding <= 1 + 1e-9


def test_a_deadlock_under_sharing_is_found():
    stations = {
        name: {"service": 1, "discipline": "ps", "capacity": 2, "when_full": "block"}
        for name in "ab"
    }
    with pytest.raises(NoSolutionError, match="deadlocks: 'a' and 'b'"):
        simulate(Network(stations, {"c": {"arrivals": 0.8, "route": list("aba")}}))


@pytest.mark.parametrize(
    ("service", "law"),
    [
        (1, stats.expon()),
        ({"distribution": "normal", "mean": 9, "sd": 1}, stats.norm(9)),
    ],
)
def test_ziggurats(service, law):
    """The body by its distribution function, and the tail beyond the lowest layer by its count."""
    network = Network({"q": {"service": service}}, {"c": {"arrivals": 0.01}})
    layout = Layout(Itinerary(Flows(network._model)), wants_times=None)
    draws = replication.variates(layout, 1, 2_000_000, np.random.SeedSequence(1))
    assert stats.kstest(draws[:200_000], law.cdf).pvalue > 0.001
    assert (draws > law.isf(1e-4)).sum() == pytest.approx(200, abs=45)
