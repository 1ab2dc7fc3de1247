"""The simulator, against closed forms and the analytic methods."""

import json
import math
import random
import re
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pytest
from support import CASES, assert_covers, case, case_file, close, expected, figures, simulate
from support.random_models import unruly

from sojourn import Network, NoSolutionError, compare, solve
from sojourn._methods.plan import Options, Verdict
from sojourn._methods.simulation import experiment, initial_state, method, replication, time_scales
from sojourn._methods.simulation.layout import Layout
from sojourn._result.targets import read_targets
from sojourn._solve import Request
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._traffic.stability import stable_flows


@pytest.fixture
def cold(monkeypatch):
    """Start at the gates, as for a model with features that the guess does not know."""
    monkeypatch.setattr(initial_state, "_FEWEST_JOBS", math.inf)


def events_run(result):
    return int(re.search(r"of ([\d,]+) events", result.notes[0])[1].replace(",", ""))


def erlang_b(servers, load):
    lost = 1.0
    for count in range(1, servers + 1):
        lost = load * lost / (count + load * lost)
    return lost


def one_station(rate, **station):
    return Network({"q": station}, {"c": {"arrivals": rate}})


@pytest.mark.parametrize("name", CASES)
def test_reference_cases(name):
    result = simulate(case(name), 0.05)
    assert (result.method, result.accuracy) == ("simulation", "simulated")
    assert_covers(result, expected(name))


SERVICES = [
    ({"mean": 1, "scv": 0}, 0),
    ({"mean": 1, "scv": 0.3}, 0.3),
    ({"mean": 1, "scv": 3}, 3),
    *(({"mean": 1, "scv": scv, "distribution": shape}, scv) for shape, scv in
      [("gamma", 2), ("gamma", 0.4), ("lognormal", 0.5), ("weibull", 2), ("pareto", 0.05)]),
    ({"min": 0, "max": 2}, 1 / 3),
    ({"rates": [2, 0.5], "continue": [0.25]}, 2),
    ({"samples": [0.5, 0.5, 2]}, 0.5),
]  # fmt: skip


@pytest.mark.parametrize(("service", "scv"), SERVICES)
def test_pollaczek_khinchine(service, scv):
    truth = {"stations.q.waiting_time": (1 + scv) / 2, "stations.q.utilization": 0.5}
    assert_covers(simulate(one_station(0.5, service=service), 0.01), truth)


@pytest.mark.parametrize("discipline", ["ps", "lcfs"])
@pytest.mark.parametrize("scv", [0, 4])
def test_insensitivity(discipline, scv):
    result = simulate(one_station(0.6, service={"mean": 1, "scv": scv}, discipline=discipline))
    assert_covers(result, {"system.response_time": 2.5})


@pytest.mark.parametrize("discipline", ["priority", "preemptive"])
def test_cobham(discipline):
    """Three classes of fixed service 1, at 0.2, 0.3 and 0.2 of the server."""
    classes = {
        f"c{rank}": {"arrivals": rate, "priority": -rank}
        for rank, rate in enumerate([0.2, 0.3, 0.2])
    }
    network = Network({"q": {"discipline": discipline, "service": {"mean": 1, "scv": 0}}}, classes)
    truth = {}
    for name, above, upto in zip(classes, [0, 0.2, 0.5], [0.2, 0.5, 0.7], strict=True):
        ahead, own = (0.7, 1) if discipline == "priority" else (upto, 1 / (1 - above))
        truth[f"classes.{name}.response_time"] = own + ahead / 2 / (1 - above) / (1 - upto)
    assert_covers(simulate(network, 0.01), truth)


def test_erlangs_loss_formula_holds_for_any_service():
    network = one_station(2, service={"min": 0, "max": 2}, servers=3, capacity=3)
    assert_covers(simulate(network, 0.005), {"system.loss_probability": 4 / 19})


@pytest.mark.parametrize(
    "limit", [{"capacity": 8}, {"patience": 2}, {"capacity": 6, "patience": 0.5}]
)
def test_finite_capacity_and_erlang_a(limit):
    network = one_station(4, service=1, servers=3, **limit)
    assert_covers(
        simulate(network, 0.005, percentiles=[]),
        figures(solve(network, method="ctmc", percentiles=[])),
    )


def test_fixed_patience():
    """M/M/1 with a deadline t loses (1 - r) r e / (1 - r^2 e), with e = exp(-(1 - r) t) (Barrer)."""
    result = simulate(one_station(0.8, service=1, patience={"mean": 2, "scv": 0}), 0.005)
    e = math.exp(-0.4)
    assert_covers(result, {"stations.q.abandon_probability": 0.16 * e / (1 - 0.64 * e)})


@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_the_markov_chain_on_any_feature(seed):
    network = Network(**unruly(seed))
    try:
        truth = figures(solve(network, method="ctmc"))
    except NoSolutionError as error:
        reason = str(error).split(":")[0]
    else:
        assert_covers(simulate(network), truth)
        return
    with pytest.raises(NoSolutionError, match=reason):
        simulate(network)


def test_clockwork():
    fixed = {"service": {"mean": 1, "scv": 0}, "capacity": 1}
    result = simulate(
        Network({"q": fixed}, {"c": {"arrivals": 1, "arrival_scv": 0}}), percentiles=[50]
    )
    assert (result.system.loss_probability, result.system.p50) == (0, 1)
    assert_covers(result, {"system.throughput": 1}, widths=1)


def test_percentiles_against_exact_ones():
    wire = {"discipline": "delay", "service": {"mean": 0.3, "scv": 0}}
    stations = {
        "a": {"service": 1, "servers": 2},
        "wire": wire,
        "b": {"service": 0.5},
        "c": {"service": 1, "servers": 3},
    }
    network = Network(
        stations,
        {
            "all": {"arrivals": 1, "route": list(stations)},
            "short": {"arrivals": 0.4, "route": ["wire", "b"]},
        },
    )
    for model in (network, case("connections")):
        exact = solve(model, percentiles=[50, 99])
        assert exact.accuracy == "exact"
        truth = {
            path: value
            for path, value in figures(exact).items()
            if not path.startswith("stations.wire")
        }
        assert_covers(simulate(model, 0.02, percentiles=[50, 99]), truth)


def test_gaps_in_exact_percentiles_are_filled_and_marked():
    result = solve(case("web-shop"), percentiles=[95])
    assert result.accuracy == "simulated"
    assert {"classes.api.p95", "stations.web.p95"} <= result.intervals.keys()
    assert result.intervals.keys().isdisjoint(
        {"stations.db.p95", "stations.web.wait_probability", "system.jobs"}
    )
    assert result.system == solve(case("web-shop"), percentiles=[95]).system
    assert result.system.jobs == close(solve(case("web-shop")).system.jobs)


def dispersion(network, link):
    """Variance over mean of the visits finished at a station in long windows: 1 if Poisson."""
    layout = Layout(Itinerary(stable_flows(network._model)), wants_times=None)
    engine = replication.start(layout.engine, layout.starters(), np.random.SeedSequence(1))
    node = next(i for i, node in enumerate(layout.itinerary.nodes) if node.station == link)
    times, counts = [0.0], [0.0]
    for _ in range(6000):
        engine = replication.run(engine, 20).engine
        times.append(engine.world["now"][0])
        counts.append(counts[-1] + engine.tally["done"][node])
    windows = np.diff(np.interp(np.arange(0, times[-1], 100), times, counts))
    return windows.var() / windows.mean()


def test_departures_are_poisson_but_flows_in_a_loop_are_not():
    stations = {"pool": {"service": 0.5, "servers": 2}, "out": {"service": 0}}
    routing = {"pool": {"pool": 0.5, "out": 0.5}}
    looped = Network(stations, {"c": {"arrivals": {"pool": 1}, "routing": routing}})
    assert dispersion(looped.replace({"c.routing.pool": {"out": 1}}), 0) == pytest.approx(
        1, abs=0.25
    )
    assert dispersion(looped, 1) == pytest.approx(1, abs=0.25)
    assert dispersion(looped, 0) == pytest.approx(3, abs=0.75)  # E[visits^2] / E[visits]


def test_the_seed_alone_decides_the_answer():
    network, before = case("web-shop"), (random.getstate(), np.random.get_state()[1].tolist())  # noqa: NPY002
    first = simulate(network, percentiles=[90])
    with ThreadPoolExecutor(1) as one, ProcessPoolExecutor(2, get_context("spawn")) as processes:
        assert simulate(network, percentiles=[90], executor=one) == first
        assert simulate(network, percentiles=[90], executor=processes) == first
    assert simulate(network, seed=2).system.jobs != first.system.jobs
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before  # noqa: NPY002


def test_precision_is_reached_or_the_notes_say_not(monkeypatch):
    result = simulate(case("tandem"), "2%")
    low, high = result.intervals["classes.parts.response_time"]
    assert (high - low) / 2 <= 0.0201 * result.system.response_time
    monkeypatch.setattr(experiment, "BUDGET", 2_000_000)
    assert "precision 0.10% was not reached" in " ".join(
        simulate(case("central-server"), 0.001).notes
    )


def test_a_long_warm_up_is_found(cold):
    """All jobs start at the first station, and take 100,000 services to drift to the second."""
    network = Network(
        {"a": {"service": 0.95}, "b": {"service": 1}},
        {"c": {"population": 5000, "route": ["a", "b"]}},
    )
    assert_covers(simulate(network), {"stations.a.jobs": 19})


@pytest.mark.parametrize(
    ("stations", "route", "finding"),
    [
        (
            {
                "a": {"capacity": 1, "when_full": "block"},
                "b": {"capacity": 1, "when_full": "block"},
            },
            "aba",
            "deadlocks: 'a' and 'b'",
        ),
        ({"a": {}, "b": {"capacity": 1, "when_full": "block"}}, "ab", "queue at 'a' grows"),
        ({"a": {"capacity": 9, "servers": 3}, "b": {"speed": [0.5]}}, "ab", "queue at 'b' grows"),
    ],
)
def test_no_steady_state_is_named(stations, route, finding):
    stations = {name: keys | {"service": 1} for name, keys in stations.items()}
    with pytest.raises(NoSolutionError, match=finding):
        simulate(Network(stations, {"c": {"arrivals": 0.8, "route": list(route)}}))


def test_an_event_never_seen_has_an_upper_limit():
    result = simulate(one_station(0.1, service=1, servers=10, capacity=30), percentiles=[])
    for figure in ("loss_probability", "wait_probability", "waiting_time"):
        low, high = result.intervals[f"stations.q.{figure}"]
        assert low == 0 < 1e-9 < high < 1e-3
        assert f"{figure} of 'q'" in result.notes[1]
    assert "(up to 0.00" in repr(result)


def test_an_event_that_cannot_happen_has_none():
    result = simulate(one_station(2, service=1, servers=3, capacity=3), 0.05)
    assert result.intervals["stations.q.waiting_time"] == (0, 0)
    assert result.intervals["system.abandon_probability"] == (0, 0)
    assert len(result.notes) == 1


def test_a_percentile_beyond_the_run_says_so():
    result = simulate(one_station(0.5, service=1), 0.1, percentiles=[50, 99.9999])
    assert "p99.9999 of 'c'" in result.notes[1]
    assert "p50 of 'c'" not in result.notes[1]


@pytest.mark.parametrize("start", ["warm", "cold"])
def test_a_large_pool_with_long_stays(start, request):
    if start == "cold":
        request.getfixturevalue("cold")
    stay = {"distribution": "lognormal", "mean": 8, "scv": 4}
    result = simulate(one_station(47.5, service=stay, servers=400, capacity=400), 0.05)
    lost = erlang_b(400, 380)
    truth = {"stations.q.loss_probability": lost, "stations.q.jobs": 380 * (1 - lost)}
    assert_covers(result, truth | {"stations.q.response_time": 8}, widths=1.5)


def test_the_wait_at_a_large_pool_is_worked_on():
    """Its response time is within 5% almost at once."""
    lost = erlang_b(500, 480)
    wait = lost / (1 - 0.96 * (1 - lost)) / 20
    result = simulate(one_station(480, service=1, servers=500), 0.02)
    assert_covers(result, {"stations.q.waiting_time": wait}, widths=1.5)
    assert result.intervals["stations.q.waiting_time"][1] < wait + 0.01


def test_overload_with_a_long_timeout():
    """Barrer's formula: with 10 servers too few by 2.5, waits fall short of the timeout by 1 / 2.5."""
    network = one_station(12.5, service=1, servers=10, patience={"mean": 200, "scv": 0})
    result = simulate(network, 0.05, percentiles=[50])
    truth = {"abandon_probability": 0.2, "waiting_time": 199.6, "wait_p50": 200 - math.log(2) / 2.5}
    assert_covers(result, {f"stations.q.{name}": value for name, value in truth.items()}, 1.5)


def test_a_heavy_tail_widens_the_interval_upwards():
    result = simulate(
        one_station(0.5, service={"distribution": "pareto", "mean": 1, "scv": 5}), 0.1
    )
    low, high = result.intervals["stations.q.waiting_time"]
    assert low < result.stations["q"].waiting_time < 2.5 < high - 0.3  # the truth is 3
    assert "so heavy a tail" in " ".join(result.notes)


@pytest.mark.parametrize(
    "shape", [{"scv": 0}, {"scv": 4}, {"distribution": "lognormal"}, {"distribution": "pareto"}]
)
def test_residuals_have_the_mean_of_renewal_theory(shape):
    service = {"mean": 2, "scv": 0.2} | shape
    flows = stable_flows(one_station(0.1, service=service)._model)
    layout = Layout(Itinerary(flows), wants_times=None)
    left = initial_state.residuals(layout, 1, 50_000, np.random.SeedSequence(1))
    assert left.mean() == pytest.approx(1 + service["scv"], rel=0.05)


@pytest.mark.parametrize(
    ("servers", "service", "finding"),
    [(10**6, 1e4, "long enough to forget its start"), (500, 1, "still drifting")],
)
def test_an_unsettled_run_says_so(servers, service, finding, cold, monkeypatch):
    monkeypatch.setattr(experiment, "BUDGET", 1_000_000)
    monkeypatch.setattr(time_scales, "observed_warm_up", lambda *_: 0)  # it would speak first
    network = one_station(
        1 if service > 1 else 750, service=service, servers=servers, capacity=10**6
    )
    assert re.search(f"before the simulation settled: .*{finding}", simulate(network).notes[1])


def test_a_queue_too_long_to_hold_is_declined_at_once():
    """Half of the jobs give up, so 1e9 wait."""
    with pytest.raises(NoSolutionError, match=r"jobs at once, and here about [\d.]+e\+0[89]"):
        simulate(one_station(2, service=1, patience=1e9))


def test_a_budget_spent_within_one_instant_gives_no_figures(cold, monkeypatch):
    monkeypatch.setattr(experiment, "BUDGET", 20_000)
    network = Network({"q": {"service": 1}}, {"c": {"population": 5000}})
    with pytest.raises(NoSolutionError, match="before any time had passed"):
        simulate(network)


def test_lcfs_without_preemption_starves_only_with_two_waiting():
    def stack(jobs):
        station = {"discipline": "lcfs_np", "service": 1, "servers": 2}
        return Network({"q": station}, {"c": {"population": jobs}})

    assert simulate(stack(3)).system.response_time == pytest.approx(3 / 2, rel=0.05)
    with pytest.raises(NoSolutionError, match="never served"):
        simulate(stack(4))


def test_a_wrong_mean_service_is_never_settled():
    flows = stable_flows(one_station(0.5, service=1)._model)
    layout = Layout(Itinerary(flows), wants_times=None)
    layout.itinerary.nodes[1].time = replace(flows.services[0], mean=1.1)
    options = Options(most_events=1_000_000, stopping_rule=lambda: lambda _: Verdict(0, "", ()))
    unsettled = method._simulate(layout, options).sampled.unsettled
    assert re.fullmatch(r"the mean service at 'q' was [\d.]+, not 1.1", unsettled)


def test_long_jobs_that_give_up_do_not_keep_a_run_from_settling():
    """Those that are served are the shorter ones, so their mean is not the model's."""
    result = simulate(one_station(1, service=1, discipline="sjf", patience=2), 0.05)
    assert not result._warnings
    assert result.stations["q"].utilization < 0.95 * result.stations["q"].throughput


def test_work_follows_how_close_a_target_is():
    """The response time is 2, and under sharing the controls leave noise enough to work on."""
    network = one_station(0.5, service={"mean": 1, "scv": 10}, discipline="ps")

    def work(*limits, verdict_only=True):
        targets = read_targets(
            Flows(network._model), [f"system.response_time<={x}" for x in limits]
        )
        request = Request.read("simulation", None, 1, 0.004, None)
        request = replace(request, targets=targets, verdict_only=verdict_only)
        return events_run(request.solve(network))

    usual = work()
    assert work(3) == work(1) == work(1, 2) < usual == work(3, verdict_only=False)
    assert 2 * usual < work(2, 3) <= 15 * usual


def test_made_up_routing_is_noted():
    assert "Percentiles depend on" in " ".join(simulate(case("terminals"), 0.05).notes)


def test_compare(cli):
    found = compare(case("two-queue-cycle"))
    assert {"mva", "convolution", "ctmc", "simulation"} <= found.results.keys()
    run = cli("compare", case_file("pools-64-96"), "--precision", "5%", "--format", "json")
    data = json.loads(run.out)
    assert "unstable" in data["declined"]["mva"]
    assert data["results"].keys() == data["seconds"].keys()
    assert "same" in repr(found)
    assert "±" in repr(found)


@pytest.mark.parametrize(
    ("option", "cause"),
    [("--seed=-1", "0 or more"), ("--precision=0", "above 0"), ("--precision=5", "below 100%")],
)
def test_bad_options(cli, option, cause):
    run = cli("solve", case_file("tandem"), option)
    assert run.status == 2
    assert cause in run.err
