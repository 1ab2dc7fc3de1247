"""Models as users write them, none with product form, through plain `solve`.

The true values are from formulas, an independent simulator, or very long runs without controls.
"""

import math
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_covers, close, figures, realistic, simulate

from benchmarks.covered import mixed_pool_wait
from sojourn import Network, NoSolutionError, solve, sweep
from sojourn._methods.simulation import controls, experiment, surge


@pytest.mark.parametrize(
    ("name", "figure", "value", "error"),
    [
        ("workers-short-and-long", "email.response_time", 0.478, 0.013),
        ("db-oltp-and-reports", "oltp.response_time", 0.0321, 0.0026),
        ("priority-short-over-long", "chat.response_time", 0.485, 0.01),
        ("preemptive-pool", "lint.response_time", 4.0, 0.4),
        ("least-conn-mixed", "page.response_time", 0.0532, 0.001),
        ("p2c-mixed", "read.response_time", 0.0289, 0.0005),
        ("pool-slow-third-party", "api.response_time", 0.0596, 0.0025),
        ("n-plus-one", "list.response_time", 0.0499, 0.0004),
        ("closed-priority", "online.response_time", 0.412, 0.006),
        ("line-rare-long-failure", "parts.response_time", 29.8, 0.6),
        ("conwip-failures", "cards.throughput", 8.58 / 60, 0.001),
        ("fanout-100-lognormal", "search.response_time", 0.0915, 0.0005),
        ("fanout-20-pareto", "page.response_time", 0.0951, 0.0005),
    ],
)
def test_auto_is_right(name, figure, value, error):
    result = solve(realistic(name), precision=0.08)
    low, high = result.intervals[f"classes.{figure}"]
    assert result.method == "simulation"
    assert abs(figures(result)[f"classes.{figure}"] - value) < error + (high - low)
    assert not result.after_surge


def test_light_and_heavy_classes_on_one_pool():
    classes = {"light": {"arrivals": 10, "service": {"q": 0.04}}}
    classes["heavy"] = {"arrivals": 0.2, "service": {"q": 10}}
    result = solve(Network({"q": {"servers": 4}}, classes))
    wait = mixed_pool_wait(4, (10, 0.2), (0.04, 10))
    assert_covers(result, {"stations.q.waiting_time": wait}, widths=1.5)


@pytest.mark.parametrize(
    ("name", "figure", "cut"),
    [
        ("four-in-line", "system.response_time", 10),
        ("closed-priority", "classes.online.response_time", 5),
        ("n-plus-one", "system.response_time", 5),
        ("sharded-search", "system.response_time", 4),
        ("n-plus-one", "system.p99", 1.5),
    ],
)
def test_controls_cut_the_variance_of_the_same_run(name, figure, cut, monkeypatch):
    def variance():
        result = simulate(realistic(name), 1e-5, percentiles=[99])
        return (result.intervals[figure][1] - result.intervals[figure][0]) ** 2

    monkeypatch.setattr(experiment, "BUDGET", 2_000_000)
    with_controls = variance()
    monkeypatch.setattr(controls, "corrected", lambda _, raw, __: raw)
    assert variance() > cut * with_controls


def test_what_the_model_fixes_is_exact():
    result = solve(realistic("pool-slow-third-party"), precision=0.1)
    fixed = {
        "classes.api.throughput": 200,
        "classes.api.stations.payments.visits": 0.02,
        "stations.payments.throughput": 4,
        "stations.payments.response_time": 1,
        "stations.payments.jobs": 4,
    }
    for path, value in fixed.items():
        assert (figures(result)[path], *result.intervals[path]) == (close(value),) * 3
    assert "200.0/s  " in repr(result)
    times = [each.residence_time for each in result.classes["api"].stations.values()]
    assert sum(times) == close(result.classes["api"].response_time)

    press = solve(realistic("line-rare-long-failure"), precision=0.1).stations["press"]
    assert (press.utilization, press.availability) == (close(0.5), close(40 / 41))


def test_flows_are_fixed_only_until_jobs_can_be_lost():
    stations = {
        "a": {"service": 0.5},
        "b": {"service": 1, "waiting_room": 0},
        "c": {"service": 0.5},
    }
    result = simulate(Network(stations, {"jobs": {"arrivals": 1, "route": list(stations)}}))
    assert result.stations["a"].throughput == close(1)
    assert result.stations["c"].throughput != close(0.5)
    assert_covers(result, {"stations.c.throughput": 0.5, "system.throughput": 0.5})


def test_with_no_precision_a_settled_run_stops_early_and_says_so(monkeypatch):
    monkeypatch.setattr(experiment, "FEW_SECONDS", 1_000_000)
    network = realistic("pool-slow-third-party")
    short = solve(network)
    assert "20 replications of 50,0" in short.notes[1]
    assert re.search(r"a few seconds' work: .* within [\d.]+%; give --precision", short.notes[2])
    low, high = solve(network, precision=0.01).intervals["system.response_time"]
    assert (high - low) / (high + low) < 0.0101


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("lu-kumar", r"'b' at 'etch' and 'd' at 'litho' exclude each other.* 110%"),
        ("counterflow-priority", r"'shaft_finish' at 'lathe' and 'gear_finish' at 'mill' .* 108%"),
        ("blocked-two", r"'first' is at about 1(19|20|21)%.*blocked while 'second' is full"),
        ("fanout-pool-overloaded", r"'app' is at about 10[234]%, since it is a pool"),
    ],
)
def test_an_overload_that_no_load_shows_is_refused_with_its_cause(name, cause):
    with pytest.raises(NoSolutionError, match=f"(?s)overloaded.*{cause}"):
        solve(realistic(name))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("lu-kumar", {"a.arrivals": 0.85}),
        ("blocked-two", {"parts.arrivals": 0.64}),
        ("fanout-20-pareto", {"app.servers": 19, "page.arrivals": 195}),
    ],
)
def test_its_stable_neighbour_is_answered(name, changes):
    result = solve(realistic(name).replace(changes), precision=0.2)
    assert result.accuracy != "approximate"
    assert not result._warnings
    if "app" in result.stations:
        assert result.stations["app"].utilization == pytest.approx(0.976, abs=0.003)


@pytest.mark.parametrize(("length", "scv"), [(1, 1), (8, 0.1), (8, 2), (100, 0.5)])
def test_a_line_that_is_only_filling_up_is_not_refused(length, scv, monkeypatch):
    """Its queues add up to much the same in every replication, but grow as the root of time."""
    monkeypatch.setattr(experiment, "BUDGET", 3_000_000)
    stations = {f"s{k}": {"service": {"mean": 1, "scv": scv}} for k in range(length)}
    result = simulate(Network(stations, {"c": {"arrivals": 0.99999, "route": list(stations)}}))
    assert "before the simulation settled" in result._page().blocks[0]


def test_an_overload_is_put_down_to_retries():
    """A busy front loses half at the back, so a job makes 1.9 attempts, where 1.25 would fit."""
    stations = {"front": {"service": 1}, "back": {"service": 1, "waiting_room": 0}}
    jobs = {"arrivals": 0.8, "route": ["front", "back"], "retry": {"attempts": 4, "after": 5}}
    with pytest.raises(NoSolutionError, match=r"(?s)'front'.*retries of 'c' .* makes 1.[789] "):
        solve(Network(stations, {"c": jobs}))


def fixed(mean):
    return {"mean": mean, "scv": 0}


def test_nobody_waits_at_full_load_if_nothing_is_random():
    result = solve(realistic("constant-full-load"), percentiles=[99])
    press = result.stations["press"]
    assert (result.accuracy, press.utilization, press.waiting_time, press.p99) == ("exact", 1, 0, 1)


@pytest.mark.parametrize("random_one", [None, "before", "full", "after"])
def test_full_load_is_stable_only_where_chance_cannot_reach(random_one):
    stations = {"before": {"service": fixed(0.5)}, "full": {"service": fixed(20), "servers": 20}}
    stations["after"] = {"service": fixed(0.5)}
    if random_one:
        stations[random_one]["service"]["scv"] = 0.1
    network = Network(stations, {"c": {"arrivals": 1, "arrival_scv": 0, "route": list(stations)}})
    if random_one in ("before", "full"):
        with pytest.raises(NoSolutionError, match="overloaded"):
            solve(network)
    else:
        assert solve(network, precision=0.05).stations["full"].waiting_time == 0


@pytest.mark.parametrize(
    ("name", "response", "lost"),
    [
        ("thrash-closed", 1.667, None),
        ("thrash-open", 0.657, 0.25),
        ("storm-5s-timeout", 28, 0.41),
        ("storm-background-retry", 1.3, 0.41),
    ],
)
def test_both_regimes_are_in_the_headline(name, response, lost):
    result = solve(realistic(name), precision=0.1)
    calm, collapsed = (next(iter(each.classes.values())) for each in (result, result.after_surge))
    assert calm.response_time == close(0.041 if "storm" in name else 0.01515, 0.03)
    assert collapsed.response_time == close(response, 0.04)
    assert lost is None or collapsed.failure_probability == close(lost, 0.04)
    assert re.search(
        r"two regimes.* a job takes [\d.]+ m?s, not [\d.]+ ms", result._page().blocks[0]
    )
    assert result.to_dict()["after_surge"] == result.after_surge.to_dict()


@pytest.mark.parametrize(
    ("queries", "attempts", "lasts"), [(3, 30, True), (3, 2, False), (1, 30, False)]
)
def test_a_storm_that_would_last_is_found_from_a_calm_start(queries, attempts, lasts):
    """50 lines lose 0.02% of a load of 30.

    Offered 200 attempts of three queries, they admit one query in five, so 0.8% succeed. With 30
    attempts a job then makes 27, and the 10 new jobs bring 270. With one query no work is wasted.
    """
    stations = {
        "db": {"service": 1, "servers": 50, "waiting_room": 0},
        "app": {"service": 1, "discipline": "delay"},
    }
    retry = {"attempts": attempts, "after": 5}
    jobs = {"arrivals": 30 / queries, "route": ["db", "app"] * queries, "retry": retry}
    result = simulate(Network(stations, {"c": jobs}), 0.2)
    assert result.classes["c"].loss_probability < 0.01
    assert bool(result.after_surge) == lasts


def test_a_storm_is_found_beside_far_more_traffic_that_is_calm():
    network = realistic("storm-background-retry").replace(
        {"static.arrivals": 20_000, "cdn.discipline": "fcfs", "cdn.servers": 24}
    )
    collapsed = solve(network, precision=0.2).after_surge
    assert collapsed.classes["api"].failure_probability == close(0.41, 0.1)


def test_thrashing_that_no_surge_reaches_is_found():
    """With no thinking there are no arrivals to surge. Full, the database does 300 a second."""
    network = realistic("thrash-closed").replace(
        {"users.think_time": 0, "users.population": 300, "app.servers": 2}
    )
    result = simulate(network, 0.1)
    assert result.system.throughput == close(400, 0.02)
    assert result.after_surge.system.throughput == close(300, 0.02)


def test_a_collapse_into_overload_has_no_times():
    """In a storm a job makes over three attempts, and the front has time for two."""
    model = realistic("storm").to_dict()
    model["stations"]["front"] = {"service": "2.2 ms"}
    model["classes"]["api"]["route"].insert(0, "front")
    result = solve(Network(**model), precision=0.1)
    assert "after which its queues grow without end" in result._page().blocks[0]
    assert result.after_surge.system.response_time is None
    assert result.after_surge.stations["front"].throughput == close(1 / 0.0022, 0.02)


def test_a_regime_that_collapses_by_itself_is_not_the_answer():
    result = solve(realistic("storm-fanout").replace({"q.arrivals": 300}), precision=0.05)
    assert result.classes["q"].failure_probability > 0.9
    assert re.search(
        r"starts calm, but collapses by itself.* not 4\d.\d ms", result._page().blocks[0]
    )


def test_a_deadlock_that_only_a_surge_brings_on_is_in_the_headline():
    """Neither station is full even once in 1e14 arrivals, and they deadlock if both are."""
    full = {"service": 1, "capacity": 30, "when_full": "block"}
    network = Network({"a": full, "b": full}, {"c": {"arrivals": 0.15, "route": list("aba")}})
    assert "After a surge, the network deadlocks" in simulate(network, 0.1)._page().blocks[0]


def test_a_test_that_could_not_be_run_is_owned_up_to(monkeypatch):
    monkeypatch.setattr(surge, "_MOST_JOBS", 1000)
    result = solve(realistic("storm-5s-timeout"), precision=0.1)
    assert not result.after_surge
    assert "second regime could not be run" in result.notes[-1]


def test_two_regimes_are_the_same_on_any_number_of_workers():
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(5) as five:
        results = [solve(realistic("storm"), precision=0.1, executor=each) for each in (one, five)]
    assert results[0].after_surge
    assert results[0] == results[1]


def test_a_sweep_tells_of_a_second_regime_in_its_headline():
    points = sweep(realistic("storm"), {"api.arrivals": "50/s,220/s,225/s"}, precision=0.1)
    assert (
        "At api.arrivals=220.0/s, and at 1 other point: It has two regimes"
        in points._page().blocks[0]
    )


def test_a_simulated_curve_is_smooth():
    """Its steps are no larger than the precision, so only common random numbers keep them even."""
    points = sweep(realistic("sharded-search"), {"query.arrivals": "380/s:385/s:1/s"})
    steps = np.diff([math.log(point.result.system.response_time) for point in points])
    assert steps.mean() < 0.01
    assert steps.min() > 0
