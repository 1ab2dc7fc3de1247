"""The approximations of held servers, parallel work and load balancers, where the truth is known."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import logsumexp
from support import close, simulate, stationary

import sojourn
from sojourn._methods.plan import DeclinedError
from sojourn._numerics import norton

DELAY = {"discipline": "delay", "service": 1}


def approximately(stations, classes):
    return sojourn.solve(sojourn.Network(stations, classes), method="approximate")


def response(stations, rate, *route):
    classes = {"job": {"arrivals": rate, "route": list(route)}}
    return approximately(stations, classes).classes["job"].response_time


def users(count, think, *route):
    return {"population": count, "think_time": think, "route": list(route)}


def harmonic(n):
    return sum(1 / k for k in range(1, n + 1))


def mmc_response(servers, load):
    blocked = 1.0
    for k in range(1, servers + 1):
        blocked = load * blocked / (k + load * blocked)
    return 1 + blocked / (1 - load / servers * (1 - blocked)) / (servers - load)


def web_service(threads):
    calls = ["auth", {"parallel": ["pricing", ["cache", {"do": "db", "times": "30%"}]]}]
    app = {"replicas": 3, "balance": "shortest_queue", "servers": threads, "service": "2 ms"}
    stations = {
        "app": app | {"calls": calls},
        "auth": {"servers": 2, "service": "3 ms"},
        "pricing": {"servers": 4, "service": "8 ms"},
        "cache": {"service": "0.5 ms"},
        "db": {"servers": 4, "service": "12 ms"},
    }
    return sojourn.Network(stations, {"api": {"arrivals": "400/s", "route": ["app"]}})


@pytest.mark.parametrize("load", [0.1, 0.5, 0.9, 0.99])
@pytest.mark.parametrize(("width", "error"), [(2, 0.015), (8, 0.03), (32, 0.03)])
def test_parallel_queues_follow_nelson_and_tantawi(load, width, error):
    stations = {f"s{k}": {"service": 1} for k in range(width)}
    growth = harmonic(width) / 1.5
    truth = (growth + 4 / 11 * (1 - growth) * load) * (12 - load) / 8 / (1 - load)
    assert response(stations, load, {"parallel": list(stations)}) == close(truth, error)


@pytest.mark.parametrize("jobs", [1, 2, 10, 200])
def test_closed_jobs_at_two_parallel_queues(jobs):
    """The difference of the two queues is uniform on -N to N, so each idles 1 / (2N + 1)."""
    stations = {"a": {"service": 1}, "b": {"service": 1}}
    result = approximately(stations, {"job": users(jobs, 0, {"parallel": ["a", "b"]})})
    assert result.classes["job"].response_time == close(jobs + 0.5, 0.04)


@pytest.mark.parametrize(("copies", "wanted"), [(2, 2), (1000, 1000), (5, 1), (5, 3), (1000, 990)])
def test_the_kth_of_n_delays_takes_a_partial_harmonic_sum(copies, wanted):
    step = {"parallel": ["d"], "copies": copies, "wait_for": wanted}
    truth = harmonic(copies) - harmonic(copies - wanted)
    assert response({"d": DELAY}, 1, step) == close(truth, 0.005)


def test_unlike_branches():
    stations = {
        name: DELAY | {"service": 1 / rate} for name, rate in zip("abc", (1, 2, 3), strict=True)
    }
    median = 1 / 3 + 1 / 4 + 1 / 5 - 2 / 6  # by inclusion and exclusion
    assert response(stations, 1, {"parallel": list("abc"), "wait_for": 2}) == close(median, 1e-4)
    stations["c"] = DELAY | {"service": {"mean": 1, "scv": 0}}
    assert response(stations, 1, {"parallel": ["a", "c"]}) == close(1 + math.exp(-1), 1e-4)


def test_copies_at_one_server_are_a_batch():
    stations, step = {"q": {"service": 1}}, {"parallel": ["q"], "copies": 4}
    result = approximately(stations, {"job": {"arrivals": 0.15, "route": [step]}})
    assert result.stations["q"].response_time == close(2.5 / 0.4, 1e-6)
    assert result.classes["job"].response_time == close(4 + 0.15 * 20 / 0.8, 0.08)


@pytest.mark.parametrize(("threads", "load"), [(1, 0.5), (8, 7), (1000, 990), (100_000, 5)])
def test_a_pool_that_calls_a_delay_is_mmc(threads, load):
    stations = {"pool": {"servers": threads, "calls": ["d"]}, "d": DELAY}
    assert response(stations, load, "pool") == close(mmc_response(threads, load), 1e-6)


def test_one_thread_is_mg1_in_its_whole_holding_time():
    stations = {
        "pool": {"service": {"mean": 1, "scv": 0}, "calls": [{"do": "q", "times": 2.5}]},
        "q": {"service": {"mean": 2, "scv": 3}},
    }
    square = 6**2 + 2.5 * 12 + 0.25 * 4
    assert response(stations, 0.1, "pool") == close(6 + 0.1 * square / (2 * 0.4), 1e-5)


def test_roomy_pools_that_share_queues_are_jacksons_network():
    stations = {
        "outer": {"servers": 1000, "service": 1, "calls": ["inner", "db"]},
        "inner": {"servers": 1000, "calls": [{"do": "db", "times": 2}]},
        "db": {"servers": 4, "service": 1},
    }
    assert response(stations, 0.8, "outer", "db") == close(1 + 4 * mmc_response(4, 3.2), 1e-4)


def test_a_pool_against_its_markov_chain():
    """Three threads, each serving at rate 2 and then calling a server of rate 3; six users."""

    def moves(state):
        present, calling = state
        yield from [((present + 1, calling), (6 - present) / 2)] * (present < 6)
        serving = min(present, 3) - calling
        yield from [((present, calling + 1), 2 * serving)] * (serving > 0)
        yield from [((present - 1, calling - 1), 3)] * (calling > 0)

    chances = stationary((0, 0), moves)
    stations = {"pool": {"servers": 3, "service": 0.5, "calls": ["db"]}, "db": {"service": 1 / 3}}
    found = approximately(stations, {"job": users(6, 2, "pool")}).stations
    for place, name in enumerate(stations):
        truth = sum(state[place] * chance for state, chance in chances.items())
        assert found[name].jobs == close(truth, 0.02)


@pytest.mark.parametrize(("count", "load"), [(2, 0.3), (4, 0.7), (50, 0.95)])
def test_round_robin_has_erlang_arrivals(count, load):
    root = brentq(lambda s: s - (1 + (1 - s) / (count * load)) ** -count, 0, load)
    truth, alike = close(1 / (1 - root), 1e-6), {f"s{k}": {"service": 1} for k in range(count)}
    group = {"service": 1, "replicas": count, "balance": "round_robin"}
    assert response({"group": group}, count * load, "group") == truth
    assert response(alike, count * load, {"round_robin": list(alike)}) == truth


@pytest.mark.parametrize("load", [0.3, 0.7])
def test_shortest_queue_over_two_against_its_chain(load):
    def moves(state):
        short, long = state
        yield from [(tuple(sorted((short + 1, long))), 2 * load)] * (short < 20)
        yield from [((short - 1, long), 1)] * (short > 0)
        yield from [(tuple(sorted((short, long - 1))), 1)] * (long > 0)

    jobs = sum(sum(state) * chance for state, chance in stationary((0, 0), moves).items())
    truth, two = close(jobs / (2 * load), 0.015), {"a": {"service": 1}, "b": {"service": 1}}
    assert response(two, 2 * load, {"shortest_queue": ["a", "b"]}) == truth
    for rule in ("shortest_queue", "two_choices"):
        assert (
            response({"s": {"service": 1, "replicas": 2, "balance": rule}}, 2 * load, "s") == truth
        )
    routed = {"arrivals": {"door": 2 * load}, "routing": {"door": {"shortest_queue": ["a", "b"]}}}
    result = approximately(two | {"door": {"service": 0}}, {"job": routed})
    assert result.classes["job"].response_time == truth


@pytest.mark.parametrize("load", [0.5, 0.9, 0.99])
def test_two_choices_reach_their_mean_field(load):
    group = {"service": 1, "replicas": 10_000, "balance": "two_choices"}
    truth = sum(load ** (2**k - 2) for k in range(1, 30))
    assert response({"s": group}, 10_000 * load, "s") == close(truth, 0.003)


def test_random_replicas_are_each_mg1():
    group = {"service": {"mean": 1, "scv": 3}, "replicas": 1000}
    assert response({"s": group}, 800, "s") == close(1 + 0.8 * 2 / 0.2, 1e-6)


def test_closed_jobs_at_random_replicas():
    result = approximately({"s": {"service": 1, "replicas": 5}}, {"job": users(20, 0, "s")})
    assert result.classes["job"].throughput == close(Fraction(5 * 20, 20 + 4), 0.03)


@pytest.mark.parametrize("balance", ["random", "round_robin", "shortest_queue"])
@pytest.mark.parametrize(
    ("route", "services"),
    [(["outer", "db"], 4), (["inner", "db"], 3), (["outer", "inner"], 5)],
)
def test_a_lone_user_never_waits_at_replicas_that_it_reaches_in_two_ways(balance, route, services):
    stations = {
        "outer": {"servers": 4, "service": 1, "calls": ["inner"]},
        "inner": {"servers": 4, "service": 1, "calls": ["db"]},
        "db": {"service": 1, "replicas": 3, "balance": balance},
    }
    result = approximately(stations, {"job": users(1, 1, *route)})
    assert result.classes["job"].response_time == close(services, 1e-5)


@pytest.mark.parametrize("more", [{}, {"replicas": 2}])
def test_times_and_as_add_visits(more):
    stations = {"a": {"service": 1, "discipline": "ps"} | more, "b": {"service": 2}}
    classes = {
        "job": {"arrivals": 0.1, "route": [{"do": {"as": "part"}, "times": 1.5}, "b"]},
        "part": {"route": ["a", "a"], "service": {"a": {"mean": 2, "scv": 4}}},
    }
    truth = 6 / (1 - 0.6 / more.get("replicas", 1)) + 2 / 0.8
    assert approximately(stations, classes).classes["job"].response_time == close(truth, 1e-6)


def test_a_web_service_against_simulation():
    network = web_service(threads=4)
    found, truth = sojourn.solve(network, method="approximate"), simulate(network, 0.04)
    assert found.classes["api"].response_time == close(truth.classes["api"].response_time, 0.08)
    assert found.stations["app"].utilization == close(truth.stations["app"].utilization, 0.06)


def test_the_approximation_never_calls_a_pool_overloaded():
    """The slowest of ten delays takes 2.93, which no sum of means shows. Only simulation may refuse."""
    stations = {"pool": {"servers": 12, "calls": [{"parallel": ["d"], "copies": 10}]}, "d": DELAY}
    with pytest.raises(
        DeclinedError, match=r"no answer, since it puts the pool 'pool' at about 244%"
    ):
        response(stations, 10, "pool")


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"a": {"capacity": 5}}, "'a' has capacity"),
        ({"a": {"patience": 5}}, "'a' has patience"),
        ({"a": {"discipline": "priority"}}, "'a' has discipline: priority"),
        ({"a": {"failures": {"every": 100, "repair": 1}}}, "'a' has failures"),
        ({"a": {"service": 2}}, "'a' and 'b' differ"),
        ({"pool": {"calls": ["a", {"shortest_queue": ["a", "b"]}]}}, "visited in other ways"),
    ],
)
def test_what_is_not_covered_is_declined_by_name(changes, named):
    pool = {"servers": 9, "calls": [{"shortest_queue": ["a", "b"]}]}
    stations = {"pool": pool, "a": {"service": 1}, "b": {"service": 1}}
    with pytest.raises(sojourn.NoSolutionError, match=named):
        response({k: keys | changes.get(k, {}) for k, keys in stations.items()}, 0.1, "pool")


def test_pools_that_call_each_other_are_declined():
    stations = {name: {"servers": 50, "service": 1} for name in "ab"}
    classes = {
        here: {"arrivals": 1, "route": [here], "calls": {here: [there]}}
        for here, there in ("ab", "ba")
    }
    with pytest.raises(sojourn.NoSolutionError, match="circle"):
        approximately(stations, classes)


def test_series_far_wider_than_doubles():
    count = np.arange(1500)
    poisson = np.append(0, np.log(0.01 / count[1:]).cumsum())
    queue = np.append(0, np.log(1e-3 / np.minimum(count[1:], 300)).cumsum())
    truth = [logsumexp(poisson[: n + 1] + queue[n::-1]) for n in count[::50]]
    speeds = norton.together(count[1:] / 0.01, np.minimum(count[1:], 300) / 1e-3)
    logs = np.append(0, -np.log(speeds).cumsum())
    np.testing.assert_allclose(logs[::50], truth, rtol=1e-12, atol=1e-12)
