"""Skills and overflow, balking, changeovers, and a class's own patience and wait target."""

import itertools
import math

import numpy as np
import pytest
from support import assert_covers, assert_figures, close, simulate, stationary
from support.plain_simulator import assert_agrees_with_the_plain_simulator

from sojourn import ModelError, Network, NoSolutionError, headroom, report, size, solve, timeline


def mean(chances, value):
    return sum(chance * value(*state) for state, chance in chances.items())


def first_free(*stations):
    return {"route": [{"first_free": list(stations)}]}


@pytest.mark.parametrize("as_a_row", [False, True])
def test_unequal_servers(as_a_row):
    def moves(state):
        fast, slow, waiting = state
        if waiting < 60:
            yield (1, slow, 0) if not fast else (1, 1, waiting + slow), 2
        yield ((1, 1, waiting - 1) if waiting else (0, slow, 0)), 3 * fast
        yield ((1, 1, waiting - 1) if waiting else (fast, 0, 0)), 1 * slow

    chances = stationary((0, 0, 0), moves)
    stations = {"fast": {"service": 1 / 3, "wait_target": 0.25}, "slow": {"service": 1}}
    jobs = {"arrivals": 2} | first_free("fast", "slow")
    if as_a_row:
        stations["door"] = {"discipline": "delay", "service": 0}
        jobs = {"arrivals": {"door": 2}, "routing": {"door": {"first_free": ["fast", "slow"]}}}
    waits, waiting = mean(chances, lambda f, s, w: f * s), mean(chances, lambda f, s, w: w)
    in_time = 1 - waits * math.exp(-(4 - 2) * 0.25)
    assert_covers(
        simulate(Network(stations, {"c": jobs}), 0.01),
        {
            "classes.c.response_time": 2 / 3,
            "classes.c.waiting_time": waiting / 2,
            "classes.c.service_level": in_time,
            "stations.fast.service_level": in_time,
            "stations.fast.wait_probability": waits,
            "stations.fast.jobs": mean(chances, lambda f, s, w: f + w),
            "stations.slow.utilization": mean(chances, lambda f, s, w: s),
            "stations.slow.response_time": 1,
        },
    )


def skills(flexible=0.8, **two):
    stations = {"one": {"service": 1}, "two": {"service": 1} | two}
    classes = {"a": {"arrivals": 0.4, "route": ["one"]}, "c": {"arrivals": 0.4, "route": ["two"]}}
    return Network(stations, classes | {"b": {"arrivals": flexible} | first_free("one", "two")})


def test_two_skills_against_their_markov_chain():
    """Server k has the earliest job, and n that only it can serve are behind that.

    If the other is busy too, m more are behind its job. Their classes are not yet known.
    """

    def scans(k, n, m):
        """The other server looks through them, and passes over those that are k's alone."""
        yield from (((k, min(n + i, 14), m - i - 1), 0.75 * 0.25**i) for i in range(m))
        yield (k, min(n + m, 14), -1), 0.25**m

    def moves(state):
        k, n, m = state
        if k is None:
            yield from [((0, 0, -1), 1.2), ((1, 0, -1), 0.4)]
        elif m < 0:
            yield from [((k, min(n + 1, 14), -1), 0.4), ((k, n, 0), 1.2)]
            yield (k, n - 1, -1) if n else (None, 0, -1), 1
        else:
            yield (k, n, min(m + 1, 45)), 1.6
            yield from scans(k, n, m)
            yield from [((k, n - 1, m), 1)] if n else scans(1 - k, 0, m)

    chances = stationary((None, 0, -1), moves)
    waiting = {
        "a": mean(chances, lambda k, n, m: n * (k == 0) + max(m, 0) / 4) / 0.4,
        "b": mean(chances, lambda k, n, m: max(m, 0) / 2) / 0.8,
        "c": mean(chances, lambda k, n, m: n * (k == 1) + max(m, 0) / 4) / 0.4,
    }
    truth = {f"classes.{name}.waiting_time": time for name, time in waiting.items()}
    truth |= {f"classes.{name}.response_time": time + 1 for name, time in waiting.items()}
    assert_covers(simulate(skills(), 0.01), truth)


def test_stability_allows_for_the_sharing():
    """An even split would put the slow one at 120%."""
    assert simulate(skills(0.4, service=2), 0.1).stations["two"].utilization < 1
    with pytest.raises(NoSolutionError, match="together at 105%, even if first_free shares"):
        solve(skills(1.3))
    assert headroom(skills()).factor == pytest.approx(1.25, rel=0.02)


def test_shared_beds():
    def moves(state):
        ward, shared = state
        yield ((ward + 1, shared) if ward < 3 else (ward, min(shared + 1, 2))), 3
        yield from [((max(ward - 1, 0), shared), ward), ((ward, max(shared - 1, 0)), shared / 2)]

    chances = stationary((0, 0), moves)
    beds = {"ward": (3, 1), "shared": (2, 2)}
    stations = {k: {"servers": n, "service": t, "waiting_room": 0} for k, (n, t) in beds.items()}
    result = simulate(Network(stations, {"c": {"arrivals": 3} | first_free(*beds)}))
    assert_covers(
        result,
        {
            "classes.c.loss_probability": chances[3, 2],
            "stations.ward.loss_probability": chances[3, 2],
            "stations.shared.jobs": mean(chances, lambda ward, shared: shared),
        },
    )


def test_an_urgent_job_preempts_where_it_can():
    """The lower class never delays it, so with two servers of its own it meets M/M/2."""
    stations = {name: {"service": 1, "discipline": "preemptive"} for name in "xy"}
    classes = {
        "urgent": {"arrivals": 1, "priority": 1} | first_free("x", "y"),
        "low": {"arrivals": 0.3, "route": ["y"]},
    }
    assert_covers(simulate(Network(stations, classes)), {"classes.urgent.response_time": 4 / 3})


def test_size_finds_the_cheapest_mix():
    """Beside every choice's own chain. Nobody waits, so the state is the busy servers of each pool."""

    def loss(*servers):
        def moves(state):
            for skill in (0, 1):
                pool = skill if state[skill] < servers[skill] else 2
                yield tuple(min(n + (k == pool), servers[k]) for k, n in enumerate(state)), 3
            for pool in range(3):
                yield tuple(max(n - (k == pool), 0) for k, n in enumerate(state)), state[pool]

        chances = stationary((0, 0, 0), moves)
        return mean(
            chances,
            lambda *n: ((n[0] == servers[0]) + (n[1] == servers[1])) * (n[2] == servers[2]) / 2,
        )

    costs = {"a": 10, "b": 10, "both": 13}
    stations = {
        name: {"service": 1, "waiting_room": 0, "cost": cost} for name, cost in costs.items()
    }
    classes = {f"for {name}": {"arrivals": 3} | first_free(name, "both") for name in "ab"}
    mixes = sorted(
        itertools.product(range(1, 8), repeat=3), key=lambda mix: np.dot(mix, [10, 10, 13])
    )
    best = next(mix for mix in mixes if sum(mix) > 9 and loss(*mix) <= 0.04)
    found = size(Network(stations, classes, targets="system.loss_probability<=4%"), precision=0.02)
    assert loss(*found.choice.values()) <= 0.04
    assert found.cost == np.dot(best, [10, 10, 13])


def test_balking_is_exact():
    weights = np.cumprod([1, 1, 0.75, 0.5, 0.25])
    jobs, stays = weights @ range(5) / weights.sum(), 1 - 1 / weights.sum()
    pump = {"service": 1, "balk": [0, "25%", "50%", "75%", "100%"]}
    network = Network({"pump": pump}, {"cars": {"arrivals": 1}})
    truth = {"stations.pump.jobs": jobs, "classes.cars.loss_probability": 1 - stays}
    truth["classes.cars.waiting_time"] = jobs / stays - 1
    assert solve(network).accuracy == "exact"
    assert_figures(solve(network), truth)
    assert_covers(simulate(network), truth)


def test_the_last_chance_of_balking_holds_on():
    network = Network({"q": {"service": 1, "balk": [0.5]}}, {"c": {"arrivals": 1.5}})
    assert solve(network).system.jobs == close(3)
    with pytest.raises(NoSolutionError, match="overloaded"):
        solve(network.replace({"load": 2}))


def test_each_class_has_its_own_patience():
    def moves(state):
        busy, urgent, routine = state
        yield ((busy + 1, 0, 0) if busy < 2 else (2, min(urgent + 1, 14), routine)), 1
        yield ((busy + 1, 0, 0) if busy < 2 else (2, urgent, min(routine + 1, 14))), 1.5
        yield (busy, max(urgent - 1, 0), routine), urgent / 4
        yield (busy, urgent, max(routine - 1, 0)), routine
        served = (2, urgent - 1, routine) if urgent else (2, 0, routine - 1)
        yield served if urgent + routine else (max(busy - 1, 0), 0, 0), busy

    chances = stationary((0, 0, 0), moves)
    crews = {"servers": 2, "service": 1, "discipline": "priority", "patience": 1}
    classes = {
        "urgent": {"arrivals": 1, "priority": 1, "patience": 4},
        "routine": {"arrivals": 1.5},
    }
    assert_covers(
        simulate(Network({"crews": crews}, classes)),
        {
            "classes.urgent.abandon_probability": mean(chances, lambda b, u, r: u / 4),
            "classes.routine.abandon_probability": mean(chances, lambda b, u, r: r / 1.5),
        },
    )


def test_a_class_has_a_service_level_and_a_wait():
    """In M/M/1 a wait passes t with chance ρ e^(-(μ - λ)t)."""
    stations = {"x": {"service": 0.5, "wait_target": 1}, "y": {"service": 0.25}}
    classes = {
        "a": {"arrivals": 0.5, "route": ["x", "y"], "wait_target": {"y": 0.1}},
        "b": {"arrivals": 0.5, "route": ["x", "y"], "wait_target": {"x": 2}},
    }
    network = Network(stations, classes, targets="b.service_level>=90%")
    at_x, at_y, late = 1 - 0.5 * math.exp(-1), 1 - 0.25 * math.exp(-0.3), 1 - 0.5 * math.exp(-2)
    truth = {
        "classes.a.service_level": (at_x + at_y) / 2,
        "classes.b.service_level": late,
        "stations.x.service_level": (at_x + late) / 2,
        "stations.y.service_level": at_y,
        "classes.a.waiting_time": 0.5 + 0.25 / 3,
    }
    assert_figures(solve(network), truth)
    assert_covers(simulate(network), truth)
    assert solve(network).targets[0]["met"]
    assert size(network, ["x", "y"], "a.waiting_time<=0.2").choice == {
        "x.servers": 2,
        "y.servers": 1,
    }


MILL = Network(
    {"mill": {"service": {"mean": 1, "scv": 0}, "setup": {"b": {"mean": 2, "scv": 0}}}},
    {"a": {"arrivals": 0.3}, "b": {"arrivals": 0.2}},
)


def test_changeovers(tmp_path):
    """In order of arrival, a job of b follows one of a with chance 0.6."""
    result = simulate(MILL)
    assert_covers(
        result, {"stations.mill.setup_share": 0.2 * 0.6 * 2, "stations.mill.utilization": 0.5}
    )
    assert result.stations["mill"].waiting_time == close(result.system.response_time - 1, 1e-6)
    assert "Working Being set up Idle mill 50.0% 24." in " ".join(str(result).split()).replace(
        "23.", "24."
    )
    assert headroom(MILL).factor == pytest.approx(1 / 0.74, rel=0.02)
    with pytest.raises(NoSolutionError, match="overloaded"):
        solve(MILL.replace({"load": 1.6}))
    report(MILL, tmp_path / "mill.html", precision=0.1)
    assert "mill: being set up 2" in (tmp_path / "mill.html").read_text()


def test_a_timeline_has_the_same_figures():
    day = [{"time": 4000 * i, "load": 1} for i in range(2)]
    assert timeline(MILL, day, precision=0.05).total.stations["mill"].setup_share == close(
        0.24, 0.03
    )
    network = skills(0.4).replace({"b.wait_target": 1})
    steady, total = (
        simulate(network).classes["b"],
        timeline(network, day, precision=0.03).total.classes["b"],
    )
    for name in ("waiting_time", "service_level", "response_time"):
        assert total[name] == close(steady[name], 0.06)
    times = [each.residence_time for each in total.stations.values()]
    assert sum(times) == close(total.response_time)


COMBINATIONS = {
    "skills": (
        {
            "x": {"servers": 2, "service": 1, "capacity": 4},
            "y": {"service": 1.5, "balk": [0, 0.2, 0.6]},
            "z": {"servers": 2, "service": 1.2, "discipline": "priority", "setup": 0.3},
        },
        {
            "a": {"arrivals": 2, "patience": 2, "priority": 1} | first_free("x", "z"),
            "b": {"arrivals": 1, "patience": 4} | first_free("y", "z"),
        },
    ),
    "cancelled": (
        {
            "x": {"service": 0.5, "replicas": 2, "setup": 0.2},
            "y": {"servers": 2, "service": 0.5, "cores": 1, "calls": ["z"]},
            "z": {"service": 0.3},
        },
        {
            "a": {"arrivals": 2, "timeout": {"after": 2, "cancel": True}} | first_free("x", "y"),
            "b": {"population": 4, "think_time": 2} | first_free("y", "x"),
        },
    ),
}


@pytest.mark.parametrize("name", COMBINATIONS)
def test_combinations_against_a_plain_simulator(name):
    stations, classes = COMBINATIONS[name]
    classes = {name: keys | {"wait_target": 0.4} for name, keys in classes.items()}
    assert_agrees_with_the_plain_simulator({"stations": stations, "classes": classes}, 2500)


@pytest.mark.parametrize(
    ("station", "job_class", "words"),
    [
        ({"setup": 1, "discipline": "preemptive"}, {}, "setup.*discipline preemptive"),
        ({"setup": 1, "cores": 1}, {}, "with setup.*with cores"),
        ({"setup": {"d": 1}}, {}, "setup.d"),
        ({"balk": 0.5}, {}, r"a list such as \[0, 25%"),
        ({"balk": [1]}, {}, "no job ever stays"),
        ({"balk": [0.1], "capacity": 3, "when_full": "block"}, {}, "balk.*when_full"),
        ({"batch": 2}, first_free("q", "r"), "first_free step cannot have batch"),
        ({"discipline": "ps"}, first_free("q", "r"), "first_free.*discipline: ps"),
        ({"discipline": "ps"}, {"patience": {"q": 1}}, "patience.q: at a ps station"),
        ({}, {"patience": 0}, "must be above 0"),
        ({}, {"arrivals": None, "population": 2, "patience": 1}, "closed jobs never give up"),
    ],
)
def test_impossible_combinations(station, job_class, words):
    stations = {"q": {"servers": 2, "service": 1} | station, "r": {"service": 1}}
    with pytest.raises(ModelError, match=words):
        Network(stations, {"c": {"arrivals": 1, "route": ["q"]} | job_class})


def test_paths():
    changed = MILL.replace({"mill.setup.a": 3, "a.patience": 5, "b.wait_target.mill": 1})
    data = changed.replace({"a.patience.scv": 0}).to_dict()
    assert data["stations"]["mill"]["setup"]["a"] == 3
    assert data["classes"]["a"]["patience"] == {"mean": 5, "scv": 0}
    assert data["classes"]["b"]["wait_target"] == {"mill": 1}
    with pytest.raises(ModelError, match="one patience for all"):
        changed.replace({"a.patience.mill": 1})
