"""Timeouts, cancelling, shared cores, shedding and autoscaling."""

import math
import statistics
from contextlib import suppress

import numpy as np
import pytest
from support import assert_covers, assert_figures, close, figures, simulate, stationary
from support.plain_simulator import assert_agrees_with_the_plain_simulator
from support.random_models import staffed, stressed

from sojourn import ModelError, Network, NoSolutionError, headroom, size, solve, timeline
from sojourn._methods.simulation import experiment, method, replication
from sojourn._methods.simulation.engine.state import NONE, Discipline, Mark, State
from sojourn._traffic.flows import Flows

PLENTY = {"servers": 40, "service": 1}


def one(station, **job_class):
    return Network({"q": station}, {"c": {"arrivals": 2} | job_class})


@pytest.mark.parametrize("cancel", [False, True])
@pytest.mark.parametrize("on_a_step", [False, True])
def test_a_timeout_where_nobody_waits(cancel, on_a_step):
    """An exponential service outlasts the time T with chance e^-T, and then by a mean of 1."""
    timeout, late = {"timeout": {"after": 1.5, "cancel": cancel}}, math.exp(-1.5)
    result = simulate(one(PLENTY, **({"route": [{"do": "q"} | timeout]} if on_a_step else timeout)))
    in_time = 1 - 1.5 * late / (1 - late)
    assert_covers(
        result,
        {
            "classes.c.failure_probability": late,
            "classes.c.response_time": in_time,
            "stations.q.response_time": in_time if cancel else 1,
            "stations.q.utilization": 2 * (1 - cancel * late) / 40,
            "stations.q.wasted_share": 2 * late / 40 * (not cancel),
            "stations.q.abandon_probability": late * cancel,
        },
    )


def test_work_that_runs_on_leaves_the_queue_as_it_was():
    """In M/M/1 the response is exponential."""
    result = simulate(one({"service": 0.4}, timeout=3))
    assert_covers(result, {"classes.c.failure_probability": math.exp(-1.5), "stations.q.jobs": 4})
    with pytest.raises(NoSolutionError, match="is at 120%"):
        solve(one({"service": 0.6}, timeout=3))


@pytest.mark.parametrize("on_a_step", [False, True])
def test_backoff_and_a_budget(on_a_step):
    def network(**retry):
        keys = {"timeout": {"after": 1, "cancel": True}, "retry": {"attempts": 3, **retry}}
        return one(PLENTY, **({"route": [{"do": "q"} | keys]} if on_a_step else keys))

    late = math.exp(-1)
    before = [0, 1 + 2, 1 + 2 + 1 + 6]  # the time at which each attempt starts
    mean = sum(late**n * (1 - late) * start for n, start in enumerate(before)) / (1 - late**3)
    wanted = {
        "classes.c.response_time": mean + 1 - late / (1 - late),
        "classes.c.failure_probability": late**3,
    }
    assert_covers(simulate(network(after=2, backoff=3)), wanted)
    # Retries are wanted far oftener than they are earned, so all that is earned is spent.
    assert_covers(
        simulate(network(budget="10%")), {"classes.c.failure_probability": late - 0.1 * (1 - late)}
    )


def test_a_hedged_request():
    """The second goes out after 1, if the first is still at work; then either ends at rate 2."""
    stations = {
        "a": PLENTY,
        "b": PLENTY,
        "pause": {"discipline": "delay", "service": {"mean": 1, "scv": 0}},
    }
    hedge = {"parallel": ["a", ["pause", "b"]], "wait_for": 1, "cancel": True}
    result = simulate(Network(stations, {"c": {"arrivals": 2, "route": [hedge]}}))
    late = math.exp(-1)
    assert_covers(
        result, {"classes.c.response_time": 1 - late / 2, "stations.b.jobs": 2 * late / 2}
    )
    assert (result.classes["c"].throughput, result.classes["c"].failure_probability) == (2, 0)


def test_retries_of_work_that_runs_on_bring_a_collapse_that_cancelling_prevents():
    keys = {"arrivals": "280/s", "timeout": "200 ms", "retry": {"attempts": 3}}
    network = Network({"api": {"servers": 8, "service": "25 ms"}}, {"c": keys})
    assert (
        solve(
            network.replace({"c.timeout.cancel": True}), precision=0.05
        ).system.failure_probability
        < 1e-4
    )
    calm = solve(network.replace({"c.arrivals": "200/s"}), precision=0.05)
    assert (
        calm.system.failure_probability < 1e-4 < 0.9 < calm.after_surge.system.failure_probability
    )


CUT = {"after": 2.5, "cancel": True}
COMBINATIONS = {
    "a timed call from cores": (
        {
            "app": {"servers": 4, "cores": 2, "replicas": 2, "service": 0.5},
            "db": {"servers": 2, "service": 0.5, "capacity": 5},
        },
        {
            "do": "db",
            "timeout": {"after": 1.5},
            "retry": {"attempts": 2, "after": 0.3, "budget": 0.05},
        },
        {
            "c": {
                "arrivals": 2,
                "timeout": CUT,
                "retry": {"attempts": 3, "after": 0.5, "backoff": 2},
            }
        },
    ),
    "closed users, whose work runs on": (
        {
            "app": {"servers": 3, "speed": {"contention": 0.4}, "service": 0.5},
            "db": {"service": 0.3},
        },
        {"do": "db", "timeout": {"after": 0.8, "cancel": True}, "retry": {"attempts": 2}},
        {
            "c": {"population": 4, "think_time": 3, "timeout": {"after": 2}},
            "low": {"arrivals": 0.6, "capacity": 3},
        },
    ),
    "branches left behind in a cancelled attempt": (
        {
            "app": {"servers": 5, "service": 0.2},
            "db": {"servers": 3, "service": 0.7, "replicas": 2},
        },
        [
            {"parallel": ["db", ["db", "db"]], "wait_for": 1},
            {"parallel": ["db"] * 2, "wait_for": 1, "cancel": True},
        ],
        {"c": {"arrivals": 1.3, "timeout": {"after": 1.2, "cancel": True}}},
    ),
}


@pytest.mark.parametrize("name", COMBINATIONS)
def test_combinations_against_a_plain_simulator(name):
    stations, calls, classes = COMBINATIONS[name]
    stations = stations | {"app": stations["app"] | {"calls": calls}}
    classes = {name: keys | {"route": ["app"]} for name, keys in classes.items()}
    assert_agrees_with_the_plain_simulator({"stations": stations, "classes": classes}, 2500)


def assert_nothing_leaks(engine):
    jobs, queues = engine.jobs, engine.queues
    alive = jobs[jobs["state"] > State.ENDED]
    for k, queue in enumerate(queues):
        here = alive[alive["queue"] == k]
        waiting, serving, calling = (
            np.count_nonzero(here["state"] == state)
            for state in (State.WAITING, State.SERVING, State.JOINING)
        )
        assert [queue[n] for n in ("present", "waiting", "serving", "calling")] == [
            len(here),
            waiting + queue["tickets"],
            serving,
            calling,
        ]
        if not (queue["batch_max"] or queue["last_server"]):
            holders = len(here) - waiting - serving * (queue["discipline"] == Discipline.SHARING)
            assert queue["free"] + holders == queue["servers"]
        if not len(here):
            assert queue["free"] + queue["down"] == queue["servers"]
    tickets = jobs[jobs["state"] == State.TICKET]
    assert (jobs["state"][tickets["parent"]] == State.WAITING).all()
    assert np.count_nonzero(tickets["queue"] != NONE) == queues["tickets"].sum()
    assert not (queues["waiting"] * (queues["free"] > 0) * (queues["batch_max"] == 0)).any()
    branches = alive[alive["parent"] != NONE]
    assert (np.bincount(branches["root"], minlength=len(jobs)) == jobs["branches"]).all()
    assert engine.world["spare_jobs"][0] == np.count_nonzero(jobs["state"] == State.UNUSED)
    assert queues["batch_max"][alive["queue"][alive["mark"] == Mark.CANCELLED]].all()


@pytest.mark.parametrize(("kind", "first"), [(stressed, 0), (stressed, 100), (staffed, 200)])
def test_cancelling_frees_every_server_and_branch(kind, first):
    checked = 0
    for seed in range(first, first + 100):
        with suppress(NoSolutionError):
            layout = method.lay_out(Flows(Network(**kind(seed))._model), wants_times=None)
            engine = replication.start(
                layout.engine, layout.starters(), np.random.SeedSequence(seed)
            )
            for _ in range(6):
                engine, _ = replication.run(engine, 1000)
                assert_nothing_leaks(engine)
            checked += 1
    assert checked > 90


def birth_and_death(births, deaths, most):
    weights = np.cumprod([1] + [births(n) / deaths(n + 1) for n in range(most)])
    return weights / weights.sum()


def test_continuous_batching_is_exact():
    speed = {"contention": "2.03360079%"}
    gpu = {
        "servers": 48,
        "capacity": 176,
        "service": "6416.992 ms",
        "speed": speed,
        "wait_target": 0,
    }
    result = solve(one(gpu, arrivals=3))
    chances = birth_and_death(
        lambda _: 3, lambda n: min(n, 48) / (1 + 0.0203360079 * (min(n, 48) - 1)) / 6.416992, 176
    )
    assert result.accuracy == "exact"
    assert_figures(
        result, {"system.response_time": 10.5687, "stations.q.waiting_time": 0.028283}, 2e-5
    )
    assert result.stations["q"].service_level == close(chances[:48].sum())


@pytest.mark.parametrize(
    "keys", [{"cores": 2}, {"speed": [1, 1.7, 1.5]}, {"cores": 2, "patience": 2}]
)
@pytest.mark.parametrize(
    "load", [{"arrivals": 1.2}, {"arrivals": None, "population": 7, "think_time": 4}]
)
def test_the_formula_and_the_simulator_agree_on_sharing(keys, load):
    network = one({"servers": 4, "service": 1, "wait_target": 0.5} | keys, **load)
    assert_covers(simulate(network), figures(solve(network, method="formula")))


def test_cores_of_one_process_against_its_markov_chain():
    def moves(state):
        jobs, calling = state
        serving = min(jobs, 3) - calling
        yield from [((jobs + 1, calling), 15)] * (jobs < 90)
        yield from [((jobs, calling + 1), 20)] * (serving > 0)
        yield from [((jobs - 1, calling - 1), 20 * calling)] * (calling > 0)

    jobs = sum(p * jobs for (jobs, _), p in stationary((0, 0), moves).items())
    stations = {"q": {"servers": 3, "cores": 1, "service": 0.05, "calls": "io"}}
    stations["io"] = {"discipline": "delay", "service": 0.05}
    network = Network(stations, {"c": {"arrivals": 15, "route": ["q"]}})
    assert_covers(simulate(network), {"system.jobs": jobs, "stations.q.core_utilization": 0.75})
    assert headroom(network).factor == close(75 / 4 / 15, 0.02)


def test_size_chooses_cores():
    """With enough threads, so many cores are M/M/c: at a load of 5, seven respond in 1.16."""
    network = one({"servers": 200, "cores": 1, "service": 1}, arrivals=5)
    assert size(network, "q.cores", "c.response_time<=1.2").choice == {"q.cores": 7}
    with pytest.raises(NoSolutionError, match="at least 6 cores each or 6 replicas"):
        solve(network)


def test_shedding_by_class_is_exact():
    limits = {"high": None, "normal": 100, "low": 50}
    classes = {name: {"arrivals": 4, "capacity": jobs} for name, jobs in limits.items()}
    network = Network({"q": {"servers": 10, "service": 1, "capacity": 150}}, classes)
    result = solve(network, percentiles=[90])
    chances = birth_and_death(lambda n: 4 * (1 + (n < 100) + (n < 50)), lambda n: min(n, 10), 150)
    assert result.accuracy == "exact"
    assert_figures(
        result,
        {
            f"classes.{name}.loss_probability": chances[jobs or 150 :].sum()
            for name, jobs in limits.items()
        },
    )
    assert_covers(simulate(network, percentiles=[90]), figures(result))


def test_size_allows_for_a_storm_of_work_that_runs_on():
    """In a storm every job is served three times, so a load of 1.4 needs more than 4.2 servers."""
    network = one({"service": 0.7}, timeout=25, retry={"attempts": 3})
    found = size(network, "q.servers", "c.failure_probability<=1%", precision=0.05)
    assert found.choice == {"q.servers": 5}


def test_replications_that_collapse_one_by_one_show_an_overload(monkeypatch):
    monkeypatch.setattr(experiment, "BUDGET", 10_000_000)
    with pytest.raises(NoSolutionError, match="collapses"):
        simulate(one({"servers": 4, "service": 1.4}, timeout=10, retry={"attempts": 3}))


def test_speed_alone_is_said_to_serve_one_at_a_time():
    law = one({"service": 1, "speed": {"contention": 0.2}})
    chances = birth_and_death(lambda _: 2, lambda n: n / (1 + 0.2 * (n - 1)), 200)
    assert solve(law).system.jobs == close(chances @ np.arange(201))
    assert "one job at a time" in " ".join(solve(law, percentiles=[99], precision=0.2).notes)


@pytest.mark.parametrize(
    ("station", "job_class", "words"),
    [
        ({"cores": 2, "speed": [1, 2]}, {}, "cores or speed"),
        ({"cores": 2, "batch": 2}, {}, "cores and batch"),
        ({"cores": 2, "discipline": "ps"}, {}, "cores goes with.*discipline ps"),
        ({"capacity": 5}, {"capacity": 6}, "capacity cannot pass the capacity"),
        ({"capacity": 5, "when_full": "block"}, {"capacity": 4}, "capacity drops.*when_full"),
        ({}, {"arrivals": None, "population": 1, "backlog": 1}, "needs arrivals.*backlog"),
        ({}, {"timeout": 0}, "above 0"),
        (
            {},
            {"route": [{"do": "q", "timeout": {"cancel": True}}]},
            r"route\[1\].timeout: after is missing",
        ),
        ({}, {"route": [{"do": "q", "timeout": 1, "cancel": True}]}, "goes in the timeout"),
        ({}, {"retry": {"attempts": 2, "backoff": 2}}, "backoff: this multiplies after"),
        ({"autoscale": {"utilization": 0.7, "min": 3, "max": 2}}, {}, "at least min"),
    ],
)
def test_impossible_combinations(station, job_class, words):
    with pytest.raises(ModelError, match=words):
        one({"servers": 4, "service": 1} | station, **job_class)


def test_a_backlog_is_worked_off():
    """One server takes 30 constant services in turn, so they respond in 15.5 on average."""
    network = one({"service": {"mean": 1, "scv": 0}}, arrivals=None, backlog=30)
    day = timeline(
        network, [{"time": 0, "q.servers": 1}, {"time": 10, "q.servers": 1}], precision=0.2
    )
    assert (day.total.system.response_time, day.unserved["c"]) == (close(15.5), close(10))
    assert "only timeline has the backlog" in solve(network).notes[0]


def test_the_autoscaler_follows_the_rule():
    """Replicas of 200 servers are so steadily used that each run goes alike.

    The load is 1.4 replicas, then 5.6, then 1.4. Saturated ones want 1 / 70% times as many.
    """
    rule = {"utilization": "70%", "min": 1, "max": 20, "every": 10, "delay": 15, "cooldown": 40}
    app = {
        "servers": 200,
        "waiting_room": 0,
        "service": 0.2,
        "replicas": 2,
        "cost": 3,
        "autoscale": rule,
    }
    network = one(app | {"balance": "round_robin"}, arrivals=1400)
    loads = [1] * 4 + [3.8] * 20 + [0.9] * 12
    day = timeline(
        network, [{"time": 5 * i, "load": load} for i, load in enumerate(loads)], precision=0.5
    )
    # Seen at 30: 3, from 45. Seen at 50, with 2.5 in service: 4, from 65; at 60: 5, from 75; and so on.
    found = [round(period.result.stations["q"].replicas, 6) for period in day]
    assert found[:16] == [2] * 9 + [3] * 4 + [4] * 2 + [5]
    assert found[-5:] == [found[23]] + [2] * 4
    mean = statistics.mean(found)
    assert f"They cost {3 * mean:.3g}" in " ".join(repr(day).split())
    assert "only timeline follows autoscale" in " ".join(solve(network, precision=0.2).notes)
    with pytest.raises(ModelError, match="has autoscale, so the table cannot change its replicas"):
        timeline(network, [{"time": 0, "q.replicas": 1}, {"time": 1, "q.replicas": 2}])
