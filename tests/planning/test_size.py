import json
import math
from contextlib import suppress
from itertools import product

import numpy as np
import pytest
from support import assert_figures, case, case_file, close, figures

from sojourn import Network, NoSolutionError, SojournError, headroom, report, size, solve, sweep
from sojourn._planning.size import choices, kinds, monotonicity, separable, staffing
from sojourn._planning.trials import Trials


def brute_force(network, costs, targets, most):
    """The least cost, from solving every choice. Targets are (path, is a ceiling, limit)."""
    best = math.inf
    for counts in product(range(1, most + 1), repeat=len(costs)):
        cost = np.dot(counts, list(costs.values()))
        if cost < best:
            try:
                found = figures(solve(network.replace(dict(zip(costs, counts, strict=True)))))
            except NoSolutionError:
                continue
            if all(
                found[path] <= limit if ceiling else found[path] >= limit
                for path, ceiling, limit in targets
            ):
                best = cost
    return best


@pytest.mark.parametrize("kind", ["open", "closed", "two closed", "mixed"])
@pytest.mark.parametrize("seed", range(2))
def test_against_brute_force(kind, seed):
    rng = np.random.default_rng([seed, len(kind)])
    loads = {
        "open": {"arrivals": [1, 0.7]},
        "closed": {"population": [12], "think_time": [3]},
        "two closed": {"population": [5, 4], "think_time": [1, 2]},
        "mixed": {"population": [6, None], "think_time": [2, None], "arrivals": [None, 0.8]},
    }[kind]
    demands = rng.uniform(0.1, 1.2, (4, len(next(iter(loads.values()))))) * [[1], [1], [1], [0.3]]
    network = Network.from_demands(demands, **loads)
    costs = {f"station{k}.servers": int(rng.integers(1, 4)) for k in (1, 2, 3)}
    some = figures(solve(network.replace({path: int(rng.integers(3, 5)) for path in costs})))
    paths = [
        "classes.class1.response_time",
        "stations.station2.utilization",
        "stations.station4.response_time",
    ]
    targets = [(path, True, some[path] * 1.001) for path in paths[: 1 + seed % 3]]
    found = size(network, costs, [f"{path}<={limit!r}" for path, _, limit in targets])
    assert (found.cost, found.optimal) == (brute_force(network, costs, targets, 9), True)
    assert_figures(found.result, figures(solve(network.replace(found.choice))))


def test_more_servers_can_hurt_another_class():
    network = Network(
        {"front": {"service": 1}, "shared": {"service": 0.2}},
        {
            "batch": {"population": 20, "route": ["front", "shared"]},
            "api": {"arrivals": 1, "route": ["shared"]},
        },
    )
    found = size(network, "front.servers", ["batch.throughput>=1.5", "api.response_time<=0.6"])
    assert (found.choice, found.optimal) == ({"front.servers": 2}, True)
    with pytest.raises(NoSolutionError, match="Each can be met alone"):
        size(network, "front.servers", ["batch.throughput>=2.5", "api.response_time<=0.6"])


def erlang_b(servers, load):
    blocked = 1.0
    for n in range(1, servers + 1):
        blocked = load * blocked / (n + load * blocked)
    return blocked


def test_erlang_c_from_an_overloaded_start():
    def waits(c):
        return erlang_b(c, 487) / (1 - 487 / c * (1 - erlang_b(c, 487)))

    found = size(
        case("call-centre").replace({"agents.servers": 1}),
        "agents.servers",
        "agents.wait_probability<=10%",
    )
    assert found.choice["agents.servers"] == next(c for c in range(488, 600) if waits(c) <= 0.1)
    assert found.optimal


def test_losses():
    network = Network({"desk": {"service": 1, "capacity": 30}}, {"c": {"arrivals": 12}})
    found = size(network, "desk", "desk.loss_probability<=1%")
    assert (found.cost, found.optimal) == (
        brute_force(network, {"desk.servers": 1}, [("system.loss_probability", True, 0.01)], 30),
        True,
    )


TRUNKS = Network(
    {"q": {"servers": 170, "waiting_room": 0, "service": "20 min"}}, {"c": {"arrivals": "500/h"}}
)


def test_lines_for_a_loss():
    needed = next(c for c in range(1, 300) if erlang_b(c, 500 / 3) <= 0.01)
    found = size(TRUNKS, "q", "q.loss_probability<=1%")
    assert (found.choice, found.optimal, needed) == ({"q.servers": 187}, True, 187)


def test_a_target_met_by_turning_jobs_away_says_so():
    """With one server and three places at load 4, 20/85 of the arrivals wait and 64/85 are lost."""
    network = Network({"q": {"service": 1, "capacity": 3}}, {"c": {"arrivals": 4}})
    found = size(network, "q", "q.wait_probability<=25%")
    assert (found.cost, found.optimal) == (1, True)
    assert "75.3% of the jobs are turned away" in found.result.notes[0]


def test_a_fixed_capacity_is_blamed_only_when_it_is_to_blame():
    fixed = TRUNKS.replace({"q.capacity": 175})
    with pytest.raises(NoSolutionError, match=r"fixed at 175.*--set q.waiting_room=5"):
        size(fixed, "q", "q.loss_probability<=1%")
    with pytest.raises(NoSolutionError, match=r"can be had is 20.0 min\.$"):
        size(fixed, "q", "q.response_time<=1 min")


@pytest.mark.parametrize("load", [0.9, 1, 1.005])
@pytest.mark.parametrize(("key", "beyond"), [("capacity", 0), ("waiting_room", 1)])
def test_the_room_of_a_queue_that_had_no_limit(load, key, beyond):
    """M/M/1/K loses ρ^K / (1 + ρ + ... + ρ^K)."""
    needed = next(k for k in range(1, 999) if load**k / sum(load ** np.arange(k + 1.0)) <= 0.0075)
    network = Network({"q": {"service": 1}}, {"c": {"arrivals": load}})
    found = size(network, f"q.{key}", "c.loss_probability<=0.75%")
    assert (found.choice, found.optimal) == ({f"q.{key}": needed - beyond}, True)


SEED, ROUNDS = 0, 3
QUEUE_FIGURES = {
    "service_level": False,
    "loss_probability": True,
    "abandon_probability": True,
    "waiting_time": True,
    "wait_p90": True,
    "wait_probability": True,
    "jobs": True,
    "throughput": False,
}


def agrees_with_a_table(network, ranges, limits, rng):
    """Targets are drawn from the figures of one cheap choice. `limits` says which are ceilings."""
    table, percentiles = {}, [90] if any(path.endswith("p90") for path in limits) else None
    for counts in product(*ranges.values()):
        with suppress(SojournError):
            variant = network.replace(dict(zip(ranges, counts, strict=True)))
            table[counts] = figures(solve(variant, percentiles=percentiles))
    for _ in range(ROUNDS):
        costs = rng.choice([1, 1.5, 2], len(ranges))
        beyond = min(
            costs @ [r[0] for r in ranges.values()] + cost * len(r)
            for cost, r in zip(costs, ranges.values(), strict=True)
        )
        cheap = [counts for counts in table if costs @ counts <= beyond]
        some = table[cheap[rng.integers(len(cheap))]]
        paths = rng.choice(list(limits), rng.integers(1, 4), replace=False)
        signs = {path: 1 if limits[path] else -1 for path in paths}
        bounds = {path: some[path] * (1 + sign * 1e-7) for path, sign in signs.items()}
        bounds = {
            path: min(bound, 1) if "prob" in path else bound for path, bound in bounds.items()
        }
        best = min(
            costs @ counts
            for counts, found in table.items()
            if all(signs[path] * (bound - found[path]) >= 0 for path, bound in bounds.items())
        )
        targets = [f"{p}{'<=' if limits[p] else '>='}{bound!r}" for p, bound in bounds.items()]
        found = size(network, dict(zip(ranges, costs, strict=True)), targets)
        assert (found.cost, found.optimal) == (best, True), (targets, costs, found.choice)


@pytest.mark.parametrize(
    "ranges",
    [
        {"q.servers": range(1, 10)},
        {"q.waiting_room": range(12)},
        {"q.servers": range(1, 8), "q.waiting_room": range(7)},
        {"q.servers": range(1, 9), "q.capacity": range(1, 9)},
    ],
    ids=str,
)
@pytest.mark.parametrize("patience", [None, 0.3])
def test_servers_and_room_against_a_table(ranges, patience):
    rng = np.random.default_rng([SEED, len(str(ranges)), bool(patience)])
    station = {"service": 1, "servers": 3, "capacity": 9, "patience": patience, "wait_target": 0.4}
    network = Network({"q": station}, {"c": {"arrivals": rng.uniform(2, 5)}})
    limits = {f"stations.q.{figure}": ceiling for figure, ceiling in QUEUE_FIGURES.items()}
    agrees_with_a_table(network, ranges, limits, rng)


def test_cards_and_machines_against_a_table():
    rng = np.random.default_rng(SEED)
    network = Network.from_demands(rng.uniform(0.3, 2, (3, 1)), population=0, think_time=1)
    limits = {
        "classes.class1.throughput": False,
        "classes.class1.response_time": True,
        "stations.station2.utilization": False,
        "stations.station1.jobs": True,
    }
    ranges = {"class1.population": range(1, 10), "station1.servers": range(1, 10)}
    agrees_with_a_table(network, ranges, limits, rng)


def test_the_fewest_kanban_cards():
    """N cards in a balanced line of M stations give N / (N + M - 1) of its top rate."""
    line = Network(
        {k: {"service": 1} for k in "abcd"}, {"cards": {"population": 1, "route": [*"abcd"]}}
    )
    found = size(line, "cards", "cards.throughput>=0.99")
    assert (found.choice, found.optimal) == ({"cards.population": 297}, True)
    with pytest.raises(NoSolutionError, match=r"population up to \d+ meets"):
        size(line, "cards", "cards.throughput>=1.01")
    assert "headroom" in size(line, "cards", "cards.response_time<=9").result.notes[0]


def test_a_room_so_small_that_the_line_deadlocks_is_passed_over():
    stations = {k: {"service": 1, "capacity": 2, "when_full": "block"} for k in "ab"}
    ring = Network(stations, {"c": {"population": 3, "routing": {"a": {"b": 1}, "b": {"a": 1}}}})
    assert size(ring, "a.capacity", "c.throughput>=0.1").choice == {"a.capacity": 2}


@pytest.mark.parametrize("calls", [2, 40, 300, 900])
@pytest.mark.parametrize("patience", [None, "3 min", {"mean": "3 min", "scv": 0.5}])
def test_staffing_takes_a_handful_of_solves(monkeypatch, calls, patience):
    agents = {"service": "5 min", "patience": patience, "wait_target": "20 s"}
    network = Network({"agents": agents}, {"calls": {"arrivals": f"{calls} per 15 min"}})
    solves, run = [], Trials._run
    monkeypatch.setattr(Trials, "_run", lambda *given: solves.append(1) or run(*given))
    found = size(network, "agents", "agents.service_level>=80%")
    assert found.optimal
    assert len(solves) <= (10 if isinstance(patience, dict) else 4)
    assert found.result.stations["agents"].service_level >= 0.8
    with suppress(NoSolutionError):
        fewer = solve(network.replace({"agents.servers": found.choice["agents.servers"] - 1}))
        assert fewer.stations["agents"].service_level < 0.8


DESK = Network(
    {"q": {"servers": 14, "service": "3 min", "wait_target": "20 s"}},
    {"calls": {"arrivals": "100 per 30 min"}},
)


def late(servers, load, seconds=20):
    blocked = erlang_b(servers, load)
    return (
        blocked / (1 - load / servers * (1 - blocked)) * math.exp((load - servers) * seconds / 180)
    )


def test_targets_on_the_wait():
    needed = next(c for c in range(11, 30) if late(c, 10, 5) <= 0.025)
    assert size(DESK, "q", "q.WAIT_P97.5<=5s").cost == needed
    assert late(14, 10 * headroom(DESK, "q.service_level>=80%").factor) == close(0.2, 1e-6)


def test_sweeps_and_reports_show_the_service_level():
    shown = f"{1 - late(14, 10):.1%}"
    assert shown in repr(sweep(DESK, {"q.servers": "13:14"}))
    assert f"service level at q is {shown}" in report(DESK)


def test_service_levels_at_several_stations():
    desk = {"service": "3 min", "wait_target": "20 s"}
    network = Network(
        {"a": desk, "b": desk}, {"c": {"arrivals": "200/h", "visits": {"a": 1, "b": 2}}}
    )
    found = size(network, ["a", "b"], ["a.service_level>=80%", "b.service_level>=95%"])
    assert found.optimal
    assert list(found.choice.values()) == [
        next(c for c in range(load + 1, 50) if late(c, load) <= share)
        for load, share in ((10, 0.2), (20, 0.05))
    ]


def test_shortcuts_are_skipped_for_a_feature_that_they_do_not_list(monkeypatch):
    for module in (choices, kinds, monotonicity, separable, staffing):
        monkeypatch.setattr(module, "FEATURES", frozenset())
    monkeypatch.setattr(separable, "cheapest", None)
    stations = {"a": {"service": 1, "discipline": "ps"}, "b": {"service": 2}}
    network = Network(stations, {"c": {"arrivals": 1, "route": ["a", "b"]}})
    costs, target = {"a.servers": 1, "b.servers": 1}, ("system.response_time", True, 3.3)
    assert size(network, costs, "c.response_time<=3.3").cost == brute_force(
        network, costs, [target], 6
    )


def test_a_close_call_is_sharpened_and_a_tie_is_said_to_be_one():
    """M/M/2 at half load responds in 4/3."""
    network = Network({"q": {"service": 1}}, {"c": {"arrivals": 1}})
    simulated = {"method": "simulation", "precision": 0.04}
    near = size(network, "q", "c.response_time<=1.37", **simulated)
    assert (near.cost, "Noise" in near.result.notes[0]) == (2, False)
    tie = size(network, "q", f"c.response_time<={4 / 3}", **simulated)
    assert tie.result.notes[0].startswith("Noise decided: q.servers=2 costs less")


def test_a_limit_reached_exactly_is_met():
    network = Network({"db": {"service": 0.1}}, {"c": {"arrivals": 70}})
    assert size(network, "db.servers", "db.utilization<=70%").cost == 10
    assert size(network, "db.servers", "db.utilization<70%").cost == 11


def test_thirty_open_stations_leave_no_server_to_spare_or_to_swap():
    demands = np.random.default_rng(1).uniform(0.1, 3, (30, 1))
    found = size(
        Network.from_demands(demands, arrivals=10),
        [f"station{k + 1}.servers" for k in range(30)],
        f"class1.response_time<={1.05 * demands.sum()}",
    )

    def wait(k, c):
        load = 10 * demands[k, 0]
        return (
            erlang_b(c, load)
            / (1 - load / c * (1 - erlang_b(c, load)))
            * demands[k, 0]
            / (c - load)
        )

    counts = [
        int(10 * d) + 1 for d in demands[:, 0]
    ]  # at equal costs, marginal allocation is optimal
    while sum(map(wait, range(30), counts)) > 0.05 * demands.sum():
        counts[max(range(30), key=lambda k: wait(k, counts[k]) - wait(k, counts[k] + 1))] += 1
    assert (found.cost, found.optimal) == (sum(counts), True)


def test_a_simulated_target_is_met_by_its_whole_interval():
    network = Network(
        {"a": {"service": 1}, "b": {"service": 0.5}},
        {"c": {"arrivals": 1.5, "route": ["a", "b", "a"]}},
    )
    found = size(network, ["a.servers", "b.servers"], "c.p95<=7.2", precision=0.02)
    assert found.result.intervals["classes.c.p95"][1] <= 7.2
    assert not found.optimal
    for path, count in found.choice.items():
        fewer = solve(
            network.replace(found.choice | {path: count - 1}), percentiles=[95], precision=0.02
        )
        assert fewer.intervals["classes.c.p95"][1] > 7.2


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (
            "--choose db.servers --target api.response_time<=1ms",
            3,
            "the best that can be had is 45.6 ms",
        ),
        ("--choose web.servers --target api.jobs<=5 --set db.servers=1", 3, "'db' is at 140%"),
        ("--choose db.servers --target api.respons<=1", 2, "did you mean 'api.response_time'"),
        ("--choose db.servers --target api.p95<=3/s", 2, "is a rate"),
        ("--choose db.servers --target api.p100<=3", 2, "below 100"),
        ("--choose db.servers --target db.utilization<=70", 2, "write 70%"),
        ("--choose db.servers --target db.utilization=70%", 2, "write <= or >="),
        ("--choose db.servers --target api.p95", 2, "in quotes"),
        ("--choose db.servers", 2, "at least one target"),
        ("--target db.jobs<=9", 2, "at least one count"),
        ("--choose db.service --target db.jobs<=9", 2, "only cores, servers, replicas, capacity"),
        ("--choose api.population --target db.jobs<=9", 2, "not a closed class"),
        ("--choose db.capacity --choose db.waiting_room --target db.jobs<=9", 2, "not both"),
        ("--choose db --target db.service_level>=80%", 2, "--set db.wait_target=20s"),
        ("--choose db --target web.wait_p95<=1", 2, "starts at once"),
        ("--choose db.servers=0 --target db.jobs<=9", 2, "must be above 0"),
        ("--choose db.servers --choose DB.servers --target db.jobs<=9", 2, "twice"),
        ("--choose db.servers --target api.p95<=9 --set api.arrivals=0", 2, "no job comes"),
    ],
)
def test_refusals(cli, arguments, status, words):
    run = cli("size", case_file("web-shop"), *arguments.split())
    assert (run.status, run.out) == (status, "")
    assert words in run.err


def test_json_of_size_and_headroom(cli):
    target = "--target", "stations.cut.utilization <= 40%", "--format", "json"
    sized = json.loads(cli("size", case_file("tandem"), "--choose", "cut.servers=2.5", *target).out)
    assert {**sized, "result": 0} == {
        "choice": {"cut.servers": 2},
        "cost": 5,
        "optimal": True,
        "result": 0,
    }
    room = json.loads(cli("headroom", case_file("tandem"), *target).out)
    assert (room["factor"], room["limited_by"]) == (close(0.6, 1e-8), target[1])
    assert room["result"]["stations"]["cut"]["utilization"] == close(0.4, 1e-8)


QUEUE = Network(
    {"db": {"service": 0.02}, "log": {"service": 0.001}},
    {"api": {"arrivals": 10, "route": ["db", "log"]}},
)


@pytest.mark.parametrize(
    ("targets", "factor", "limited_by"),
    [
        (None, 5, "db"),
        ("db.response_time<=50ms", 3, None),
        ("db.response_time<=22ms", (50 - 1 / 0.022) / 10, None),
        ("db.p99<=500ms", (50 - math.log(100) / 0.5) / 10, None),
        (["log.jobs<=1", "db.utilization<=90%"], 4.5, "db.utilization<=90%"),
        ("log.utilization<=50%", 5, "db"),
        ("db.response_time<=1ms", 0, None),
    ],
)
def test_open_headroom(targets, factor, limited_by):
    found = headroom(QUEUE, targets)
    assert (found.factor, found.limited_by) == (close(factor, 1e-7), limited_by or targets)
    assert repr(found)


def test_headroom_of_an_overloaded_network():
    overloaded = QUEUE.replace({"api.arrivals": 100})
    assert headroom(overloaded).factor == close(0.5)
    assert headroom(overloaded, "db.response_time<=50ms").factor == close(0.3, 1e-7)


def test_closed_headroom():
    network = case("terminals")
    knee = headroom(network)
    assert (knee.factor, knee.limited_by) == (close((18 + 0.605 + 2.1 + 1.35) / 2.1 / 25), "disk1")
    most = max(
        n
        for n in range(1, 60)
        if solve(network.replace({"users.population": n})).system.response_time <= 60
    )
    found = headroom(network, "users.response_time<=60s")
    assert found.factor == most / 25
    assert found.result.system.jobs + 18 * found.result.system.throughput == close(most)
    with pytest.raises(NoSolutionError, match="no limit to find"):
        headroom(network, "cpu.utilization<=90%")


def test_simulated_headroom():
    found = headroom(QUEUE, "db.response_time<=50ms", method="simulation", precision=0.02)
    assert 2.8 < found.factor < 3.03
    assert found.result.intervals["stations.db.response_time"][1] <= 0.05


@pytest.mark.parametrize("slower", ["a", "b"])
def test_of_two_choices_that_cost_the_same_it_takes_the_better(slower):
    """M/M/1 and M/M/2 give 3.66 with the slower station doubled, and 4.84 with the other."""
    stations = {name: {"service": 0.8 if name == slower else 0.73} for name in "ab"}
    network = Network(stations, {"jobs": {"arrivals": 1, "route": ["a", "b"]}})
    found = size(network, ["a.servers", "b.servers"], "jobs.response_time<=6")
    assert (found.cost, found.choice[f"{slower}.servers"]) == (3, 2)
