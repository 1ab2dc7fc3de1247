"""Targets, load, prices and spares in the model, and the sizes and headroom that follow."""

import json
import math
from itertools import product

import pytest
from support import close, realistic, stationary

import sojourn
from sojourn import Network, NoSolutionError, headroom, size, solve, sweep
from sojourn._planning.trials import Trials

SIMULATED = {"method": "simulation"}


def response(servers, load):
    """Of M/M/c with a mean service of 1."""
    if servers <= load:
        return math.inf
    top = load**servers / math.factorial(servers) * servers / (servers - load)
    return 1 + top / (sum(load**n / math.factorial(n) for n in range(servers)) + top) / (
        servers - load
    )


def queue(arrivals=0.5, targets=None, load=None, **keys):
    stations, classes = {"q": {"service": 1, **keys}}, {"c": {"arrivals": arrivals}}
    return Network(stations, classes, targets=targets, load=load)


MODEL = """\
stations:
  q: {service: 1, cost: 20, unavailable: 30%}
classes:
  c: {arrivals: 5}
targets:
  - c.response_time <= 1.2
  - q.p90 <= 3
"""


def test_targets_are_judged_with_the_percentiles_that_they_need():
    result = solve(queue(targets=["c.response_time <= 2", "c.p90 < 4", "q.utilization >= 1%"]))
    assert result.to_dict()["targets"] == [
        {"target": "c.response_time <= 2", "value": close(2), "met": True},
        {"target": "c.p90 < 4", "value": close(2 * math.log(10), 1e-8), "met": False},
        {"target": "q.utilization >= 1%", "value": 0.5, "met": True},
    ]
    assert repr(result).startswith("Of 3 targets, 1 is missed and 2 are met.")
    assert "targets" not in solve(queue()).to_dict()


def test_a_target_at_its_simulated_limit_is_too_close_to_call():
    sharing = queue(targets="c.response_time<=2", discipline="ps")
    assert solve(sharing, precision=0.1, seed=2, **SIMULATED).targets[0]["met"] is None
    with pytest.raises(NoSolutionError, match="too close to call"):
        solve(sharing, precision=0.1, seed=2, check=True, **SIMULATED)


def test_an_unchecked_figure_meets_no_target():
    network = realistic("four-in-line").replace({"targets": "system.response_time<=1e9"})
    result = solve(network, method="approximate")
    assert result.targets[0]["met"] is None
    assert repr(result).startswith("Unchecked")


@pytest.mark.parametrize(
    ("settings", "status", "words"),
    [
        (["q.servers=10"], 0, ""),
        (["q.servers=9"], 1, "'c.response_time <= 1.2' is missed, at 1.59 s"),
        (["q.servers=7"], 3, "9 servers in all would do"),
        (["q.servers=1"], 3, "it takes 2 to leave one"),
        (["targets=null"], 2, "nothing to check"),
    ],
)
def test_check_is_a_gate(cli, write, settings, status, words):
    run = cli("solve", write(MODEL), "--check", *(f"--set={each}" for each in settings))
    assert (run.status, words in run.err) == (status, True)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("q.p90", "q.p900", "line 7: targets[2]: target 'q.p900 <= 3'"),
        ("c.response_time", "c.respons", "did you mean 'c.response_time'"),
        ("- q.p90 <= 3", "- {q.p90: 3}", "a target such as"),
        ("unavailable", "Shrinkage", "here that is called unavailable"),
        ("30%", "100%", "a share below 100%"),
        ("30%", "1.5", "a whole number, or a share"),
        ("20,", "0,", "must be above 0"),
        ("service: 1,", "service: 1, discipline: delay,", "add replicas, or remove cost"),
        ("classes:", "load: -1\nclasses:", "negative"),
    ],
)
def test_faults_name_their_place(cli, write, old, new, words):
    run = cli("solve", write(MODEL.replace(old, new)))
    assert (run.status, words in run.err) == (2, True), run.err


def test_the_new_keys_are_written_back(write, tmp_path):
    network = sojourn.load(write("load: 2\n" + MODEL))
    sojourn.convert(network, tmp_path / "copy.yaml")
    assert sojourn.load(tmp_path / "copy.yaml").to_dict() == network.to_dict() | {"format": 1}


def test_load_multiplies_rates_and_populations():
    swept = sweep(queue(0.25), {"load": "1:3:1"})
    assert [point.result.system.response_time for point in swept] == [
        close(4 / 3),
        close(2),
        close(4),
    ]
    users = Network({"q": {"service": 1}}, {"c": {"population": 3}}, load=1.5)
    assert solve(users).system.jobs == close(5)
    rows = sweep(queue(0.25), each=[{"case": "peak", "Load": 2}])
    assert rows[0].result.system.throughput == close(0.5)
    day = sojourn.timeline(
        queue(), [{"time": 0, "load": 0}, {"time": 99, "load": 1}], precision=0.2
    )
    assert [period.result.system.throughput for period in day] == [0, close(0.5, 0.1)]


def test_a_first_column_and_a_station_called_load_mean_what_they_did(caplog):
    (row,) = sweep(queue(), each=[{"load": 50, "c.arrivals": 0.25}])
    assert (row.label, row.result.system.throughput) == ("50", 0.25)
    assert "only labels the rows" in caplog.text
    dock = Network({"load": {"service": 1}}, {"c": {"arrivals": 3}})
    assert size(dock, "load", "load.utilization<=50%").choice == {"load.servers": 6}


@pytest.mark.parametrize(
    ("keys", "left"),
    [
        ({"servers": 10, "unavailable": "30%"}, 7),
        ({"servers": 11, "unavailable": 0.3}, 7),
        ({"servers": 8, "unavailable": 1, "waiting_room": 900}, 7),
        ({"servers": 9, "unavailable": "1/3"}, 6),
    ],
)
def test_what_is_unavailable_serves_nobody(keys, left):
    assert solve(queue(5, **keys)).system.response_time == close(response(left, 5))


def test_replicas_are_what_is_unavailable_where_there_are_any():
    result = solve(queue(4, servers=2, replicas=6, unavailable="1/3"))
    assert result.system.response_time == close(response(2, 1))
    assert "4 of 6 x 2" in repr(result)


def test_plain_size_and_headroom_answer(cli, write):
    """Seven servers in service respond in 1.16, and ten less 30% leave seven."""
    sized = json.loads(cli("size", write(MODEL), "--format=json").out)
    assert (sized["choice"], sized["cost"], sized["optimal"]) == ({"q.servers": 10}, 200, True)
    assert [each["met"] for each in sized["result"]["targets"]] == [True, True]
    assert "Today's choice costs 20." in " ".join(cli("size", write(MODEL)).out.split())
    room = json.loads(cli("headroom", write(MODEL), "--set=q.servers=10", "--format=json").out)
    assert response(7, 5 * room["factor"]) == close(1.2, 1e-7)


@pytest.mark.parametrize("unavailable", [2, "30%", "1/3"])
@pytest.mark.parametrize("limit", [2.2, 2.6])
@pytest.mark.parametrize("second", ["b.servers", "b.replicas"])
def test_the_total_is_what_is_priced(unavailable, limit, second):
    def left(total):
        return {2: total - 2, "30%": 7 * total // 10, "1/3": 2 * total // 3}[unavailable]

    def time(a, b):
        at_b = (
            response(b, 4) if second == "b.servers" else response(1, 4 / b) if b > 0 else math.inf
        )
        return response(left(a), 4) + at_b

    stations = {
        "a": {"service": 1, "cost": 3, "unavailable": unavailable},
        "b": {"service": 1, "cost": 2, second[2:]: 1},
    }
    network = Network(stations, {"c": {"arrivals": 4, "route": ["a", "b"]}})
    least = min(3 * a + 2 * b for a, b in product(range(1, 60), repeat=2) if time(a, b) <= limit)
    found = size(network, targets=f"c.response_time<={limit}")
    assert (found.cost, found.optimal) == (least, True)
    assert time(*found.choice.values()) <= limit


def test_a_population_is_chosen_as_it_is_written():
    """N cards in a balanced line of two stations give N / (N + 1); nine are five times two, less one."""
    line = Network(
        {k: {"service": 1} for k in "ab"}, {"c": {"population": 1, "route": [*"ab"]}}, load=2
    )
    assert size(line, "c", "c.throughput>=0.9").choice == {"c.population": 5}


def tandem(*costs):
    stations = {
        name: {"service": 1, "cost": cost} for name, cost in zip("abc", costs, strict=False)
    }
    return Network(stations, {"job": {"arrivals": 6, "route": list(stations)}})


@pytest.mark.parametrize(("costs", "limit"), [((1, 1), 2.5), ((5, 1), 2.7), ((1, 4, 2), 3.5)])
def test_a_simulated_search_finds_what_the_formulas_do(costs, limit):
    least = min(
        sum(map(int.__mul__, costs, counts))
        for counts in product(range(7, 14), repeat=len(costs))
        if sum(response(count, 6) for count in counts) <= limit
    )
    network = tandem(*costs).replace({"targets": f"job.response_time<={limit}"})
    found = size(network, **SIMULATED)
    assert found.cost == least
    assert (
        found.result.to_dict()["system"]
        == solve(network.replace(found.choice), **SIMULATED).to_dict()["system"]
    )


def test_cards_for_a_line_that_breaks_down():
    assert size(realistic("conwip-failures"), "cards", "cards.throughput>=9/h").cost == 14


def test_a_choice_that_a_surge_would_collapse_is_passed_over():
    found = size(realistic("storm"), "db", "api.failure_probability<=0.1%")
    assert (found.cost, found.result.after_surge) == (9, None)
    assert "only until a surge" in found.result.notes[0]


def test_a_collapse_that_no_choice_prevents_is_said_first():
    stations = realistic("storm").to_dict()["stations"] | {"log": {"service": "1 ms"}}
    classes = realistic("storm").to_dict()["classes"] | {"logs": {"arrivals": 1, "route": ["log"]}}
    found = size(Network(stations, classes), "log", "api.failure_probability<=1%", precision=0.1)
    assert repr(found).startswith("A surge would collapse this choice for good")


def test_ctrl_c_gives_the_best_so_far(cli, write, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Trials, "final", interrupt)
    run = cli("size", write(MODEL), "--method=simulation", "--format=json")
    found = json.loads(run.out)
    assert (run.status, found["optimal"]) == (130, False)
    assert response(7 * found["choice"]["q.servers"] // 10, 5) <= 1.2
    assert "stopped early" in found["result"]["notes"][0]


def test_no_simulated_choice_reaches_below_the_service_time():
    with pytest.raises(NoSolutionError, match=r"the best that can be had is [12]\.\d+ s"):
        size(tandem(1, 1), targets="job.response_time<=1.5", precision=0.05, **SIMULATED)


def line_throughput(means, room):
    """Of exponential machines that block after service, the first never starved."""

    def released(jobs, blocked):
        jobs, blocked = list(jobs), list(blocked)
        for k in reversed(range(len(means) - 1)):
            if blocked[k] and jobs[k + 1] <= room:
                jobs[k], jobs[k + 1], blocked[k] = jobs[k] - (k > 0), jobs[k + 1] + 1, False
        return tuple(jobs), tuple(blocked)

    def moves(state):
        jobs, blocked = state
        for k, mean in enumerate(means):
            if jobs[k] and k == len(means) - 1:
                yield released((*jobs[:-1], jobs[-1] - 1), blocked), 1 / mean
            elif jobs[k] and not blocked[k]:
                yield released(jobs, (*blocked[:k], True, *blocked[k + 1 :])), 1 / mean

    chances = stationary(((1,) + (0,) * (len(means) - 1), (False,) * len(means)), moves)
    return sum(p for (jobs, _), p in chances.items() if jobs[-1]) / means[-1]


@pytest.mark.parametrize(
    ("name", "limit", "station"),
    [
        ("blocked-two", 2 / 3 / 0.8, "first"),
        ("blocked-line", line_throughput([5, 7, 4, 6], 1) / 0.1, "m2"),
        ("lu-kumar", 1 / 1.1, None),
        ("counterflow-priority", 1 / 1.08, None),
    ],
)
def test_the_true_limit_of_load(name, limit, station):
    found = headroom(realistic(name))
    low, high = found.to_dict()["interval"]
    assert (found.factor, found.limited_by) == (close(limit, 0.02), station or found.limited_by)
    assert low * 0.995 <= limit <= high * 1.005 < 1.05 * limit


def test_blocking_lowers_the_limit_though_arrivals_are_dropped_and_the_knee_too():
    dropping = realistic("blocked-two").replace({"first.waiting_room": 5})
    assert headroom(dropping).factor == close(2 / 3 / 0.8, 0.02)
    users = {"parts.arrivals": None, "parts.population": 10, "parts.think_time": 18}
    assert headroom(realistic("blocked-two").replace(users)).factor == close(2 / 3 / 0.5, 0.02)


def test_simulated_headroom_for_a_percentile():
    """In M/M/1 the p90 is ln 10 / (1 - load)."""
    found = headroom(queue(targets="c.p90<=10"), **SIMULATED)
    truth = (1 - math.log(10) / 10) / 0.5
    assert 0.97 * truth < found.factor == found.interval[0] < truth < 1.003 * found.interval[1]
    assert found.result.targets[0]["met"]


def gateway(threads, **callee):
    stations = {"gateway": {"servers": threads, "patience": 20, "calls": "search"}}
    stations["search"] = {"service": 1, **callee}
    return Network(stations, {"api": {"arrivals": 4.4, "route": ["gateway"]}})


def test_the_root_cause_of_a_full_pool():
    waiting = solve(gateway(30, replicas=4), precision=0.1)
    assert (waiting.system.bottleneck, waiting.to_dict()["system"]["root_cause"]) == (
        "gateway",
        "search",
    )
    assert "gateway is full, because it waits on search" in " ".join(repr(waiting).split())
    small = solve(gateway(4, servers=5), precision=0.1).system
    assert (small.bottleneck, small.root_cause) == ("gateway", "gateway")


@pytest.mark.parametrize("method", ["ctmc", "simulation"])
def test_the_root_cause_of_a_blocked_line(method):
    """A saturated line's first machine works for its throughput times its service, and is else blocked."""
    means = [1.01, 1, 1, 1, 1]
    stations = {
        f"m{k}": {"service": mean, "waiting_room": 0, "when_full": "block"}
        for k, mean in enumerate(means)
    }
    stations["m0"] = {"service": means[0]}
    result = solve(
        Network(stations, {"c": {"population": 9, "route": list(stations)}}), method=method
    )
    works = means[0] * line_throughput(means, 0)
    assert result.stations["m0"].blocked_share == close(
        1 - works, 0.02 if result.intervals else 1e-9
    )
    assert (result.system.bottleneck, result.system.root_cause) == ("m0", "m1")


def test_a_bottleneck_that_is_not_the_busiest_row_says_why():
    stations = {
        "mill": {"service": 1.2, "failures": {"every": 6, "repair": 3}},
        "weld": {"service": 1.6},
    }
    line = Network(stations, {"c": {"arrivals": 0.5, "route": ["mill", "weld"]}})
    said = " ".join(repr(solve(line, precision=0.2)).split())
    assert "mill: it works 60.0% of the time, but with its repairs that is 90.0%" in said
    oven = {"mill.failures": None, "weld.batch": {"max": 8}, "weld.service": 5}
    assert "weld is busier, but has room" in " ".join(
        repr(solve(line.replace(oven), precision=0.2)).split()
    )


def test_the_report_ranks_upgrades_by_their_effect_for_their_price():
    """One more server saves 0.41 at a and 0.13 at b, which costs a fifth as much."""
    network = tandem(5, 1).replace(
        {"a.servers": 7, "b.servers": 8, "targets": "job.response_time<=2.7"}
    )
    page = sojourn.report(network)
    assert "The target is missed." in page
    assert "the best for its price is one more server at b, at 1." in page
    assert page.rindex("b: one more server") < page.rindex("a: one more server")
