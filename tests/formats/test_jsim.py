"""JSIM files: small ones made here, and public ones if JMT_FILES names their folder."""

import math
import random
from collections import Counter
from xml.etree import ElementTree

import numpy as np
import pytest
from formats.test_jmt import public
from support import assert_covers, close, simulate
from support.jsim_files import (
    POISSON,
    array,
    each,
    fork,
    full,
    items,
    join,
    jsim_text,
    node,
    one,
    queue,
    queues,
    rate,
    region,
    router,
    routes,
    shares,
    source,
    sub,
    switch,
    times,
    what_if,
)

from sojourn import ModelError, convert, load, solve, sweep
from sojourn._traffic.flows import Flows

REFUSED = {
    "3cl_5stat_loadbal": ["'Source': shortest-response-time routing, for 'Class2'"],
    "test_DistributionsLoadIndependent_reference": ["Replayer", "'Disabled Queue'"],
    "test_RoutingStrategies_Static_reference": ["'Disabled Queue': no way onward"],
}
SECOND_CLASS = '<userClass name="b" type="open"/>'
MEASURES = {
    "Number of Customers": "jobs",
    "Queue Length": "jobs",
    "Response Time": "response_time",
    "Utilization": "utilization",
    "Throughput": "throughput",
}


@public("*.jsimg")
def test_public_files(file, tmp_path):
    if file.stem in REFUSED:
        with pytest.raises(ModelError) as refusal:
            load(file)
        assert [words for words in REFUSED[file.stem] if words not in str(refusal.value)] == []
        return
    convert(file, tmp_path / "copy.yaml")
    result = solve(load(tmp_path / "copy.yaml"), precision=0.1)
    for saved in ElementTree.parse(file).findall("results/measure[@state='1']"):
        station = result.stations.get(saved.get("referenceStation"))
        owner = saved.get("referenceClass")
        if station and (figure := MEASURES.get(saved.get("name").rpartition("_")[2])):
            row = station.classes[owner] if owner else station
            value = row.jobs if row[figure] is None else row[figure]
            allowed = float(saved.get("precision")) + 0.1 * (result.accuracy == "simulated")
            assert value == close(saved.get("finalValue"), allowed), saved.get("name")


def jsim(write, *nodes, **settings):
    return load(write(jsim_text(*nodes, **settings), "m.jsimw"))


def route_of(network):
    return network.to_dict()["classes"]["a"]["route"]


@pytest.mark.parametrize(
    ("service", "mean", "square"),
    [
        (times("Exponential", 2), 0.5, 0.5),
        (times("DeterministicDistr", 0.5), 0.5, 0.25),
        (times("Erlang", 4, 3), 0.75, 12 / 16),
        (times("GammaDistr", 4, 0.25), 1, 20 / 16),
        (times("HyperExp", 0.5, 1, 4), 0.625, 1 + 1 / 16),
        (times("CoxianDistr", 4, 0.5, 0.875), 0.5, 1.25),
        (times("HyperExp", 0.2, 1, 4), 0.4, 0.5),
        (times("ConstantDistr", 0.5), 0.5, 0.25),
        (times("Exponential", "Infinity"), 0, 0),
        (times("Normal", 0, 1), math.sqrt(2 / math.pi), 1),
        (times("PhaseTypeDistr", 0.5, 0.5, -2, 2, 0, -4), 0.5, 0.5),
        (times("Lognormal", -1, 1), math.exp(-0.5), 1),
        (times("Pareto", 3, 0.5), 0.75, 0.75),
        (times("Uniform", 0, 1), 0.5, 1 / 3),
        (times("Weibull", 0.25, 0.5), 0.5, 24 / 16),
    ],
)
def test_distributions_by_their_moments(write, service, mean, square):
    result = solve(jsim(write, queue(service)), method="approximate")
    assert result.system.response_time == close(mean + 0.5 * square / 2 / (1 - 0.5 * mean))


def test_capacity_priority_and_patience(write):
    settings = one("size", 5) + each("dropStrategies", a=sub("", "drop"))
    settings += each(
        "QueuePutStrategy", a=sub("TailStrategyPriority"), b=sub("TailStrategyPriority")
    )
    settings += each(
        "Impatience", **dict.fromkeys("ab", times("Exponential", 3, strategy="Reneging"))
    )
    model = jsim(
        write, queue(queue=settings, server=one("maxJobs", 2), classes="ab"), classes="ab"
    ).to_dict()
    assert model["stations"] == {
        "q": {
            "servers": 2,
            "capacity": 5,
            "discipline": "priority",
            "patience": "3/s",
            "service": "2 s",
        }
    }
    assert model["classes"]["b"]["priority"] == 1


def test_routers_melt_and_a_source_that_loses_jobs_stays(write):
    splitter = node(
        "r",
        Queue="",
        ServiceTunnel="",
        Router=each("RoutingStrategy", a=shares(r=0.5, q=0.1, out=0.4)),
    )
    result = solve(
        jsim(write, queue(times("Exponential", 1)), splitter, links="in-r r-r r-q r-out q-r")
    )
    assert (list(result.stations), result.system.throughput) == (["in", "q"], close(0.5))
    assert result.stations["q"].throughput == close(0.5 * 0.2 / 0.8)


def test_settings_that_are_off(write):
    off = (
        each("Impatience", a=sub("Reneging", "null"))
        + each("dropStrategies", a=sub("", "retrial"))
        + one("size", -1)
    )
    server = each("SwitchoverStrategy", a=sub("ZeroServiceTimeStrategy")) + each(
        "classParallelism", a=sub("", 1)
    )
    network = jsim(
        write,
        queue(
            times("Exponential", 1),
            off,
            server,
            each("RoutingStrategy", a=sub("RoundRobinStrategy")),
        ),
    )
    assert solve(network).system.jobs == close(1)


@pytest.mark.parametrize(
    ("gaps", "mean", "square"),
    [
        (times("Uniform", 1, 3), 2, 13 / 3),
        (times("Normal", 1, 1), 1.2875999709, 2.2875999709),
        (times("Pareto", 3, 2), 3, 12),
        (times("HyperExp", 0.5, 0.25, 1), 2.5, 17),
        (times("GammaDistr", 0.5, 4), 2, 12),
        (times("Erlang", 1, 2), 2, 6),
    ],
)
def test_any_arrivals(write, gaps, mean, square):
    model = jsim(write, queues("q"), arrivals=gaps)._model
    found = model.classes[0].gaps(model.chains[0].arrival_rate)
    assert (found.mean, (1 + found.scv) * found.mean**2) == (close(mean, 1e-9), close(square, 1e-9))


@pytest.mark.parametrize(
    ("settings", "lost"),
    [
        (one("size", 2) + one("drop", "false"), 0),
        (one("size", 2) + one("drop", "true"), 1 / 7),
        (full(2, "waiting queue"), 0),
    ],
)
def test_full_queues(write, settings, lost):
    assert solve(jsim(write, queue(rate(1), settings))).system.throughput == close(0.5 * (1 - lost))


@pytest.mark.parametrize("gaps", [rate(0.2), times("Erlang", 0.4, 2)])
def test_two_sources(write, gaps):
    network = jsim(write, queues("q"), source("s", a=gaps), links="in-q s-q q-out")
    assert solve(network, method="approximate").stations["q"].throughput == close(0.7)


def test_the_preload_is_the_population(write, caplog):
    jobs = '<classPopulation population="5" refClass="a"/>'
    preload = f'<preload><stationPopulations stationName="r">{jobs}</stationPopulations></preload>'
    network = jsim(write, queues("qr"), preload, links="q-r r-q", classes={"a": 2})
    assert network.to_dict()["classes"] == {"a": {"population": 5, "route": ["q", "r"]}}
    assert "declares 2 customers but preloads 5" in caplog.text


def test_weights_are_scaled(write, caplog):
    nodes = switch("s", a={"a": 1, "b": 3}), router("r", shares(p=2, q=6, gone=1), "ab")
    links = "in-s s-r r-p r-q p-out q-out"
    network = jsim(write, SECOND_CLASS, *nodes, queues("pq", classes="ab"), links=links)
    rows = network.to_dict()["classes"]["a"]["routing"]
    assert rows == {"in": {"p": 1 / 16, "q": 3 / 16, "p@b": 3 / 16, "q@b": 9 / 16}} | {
        name: {"exit": 1} for name in "pq"
    }
    assert "Probabilities at 'r' do not add up to 1" in caplog.text


def test_routing_that_switches_class(write):
    strategy = sub("ClassSwitchRoutingStrategy", array(("r", 1, array(("a", 0.25), ("b", 0.75)))))
    first = queue(rate(2), router=routes(strategy))
    network = jsim(write, SECOND_CLASS, first, queues("r", classes="ab"), links="in-q q-r r-out")
    assert network.to_dict()["classes"]["a"]["routing"]["q"] == {"r": 0.25, "r@b": 0.75}


def test_a_router_holds_what_is_blocked(write):
    nodes = router("r", "RandomStrategy"), queue(rate(1), full(1, "BAS blocking"))
    result = simulate(jsim(write, *nodes, links="in-r r-q q-out"), 0.05)
    assert_covers(result, {"system.jobs": 1, "stations.q.jobs": 0.5})


def test_a_source_stalls_while_it_is_blocked(write, caplog):
    """One job overflows and one more is ready, so M/M/1/2 has the throughput of M/M/1/4."""
    network = jsim(write, queue(rate(0.5), full(2, "BAS blocking")))
    assert solve(network).system.throughput == close(0.5 * 4 / 5)
    assert "JMT stalls the source 'in'" in caplog.text


def test_balking_counts_those_waiting(write):
    """Half balk at one waiting, and all at two: the weights of 0 to 3 jobs are 1, 1, 1 and 1/2."""
    ranges = array((1, sub("D"), sub("P"), 0.5), (2, sub("D"), sub("P"), 1.0))
    balking = sub("Balking", sub("LoadDependentStrategy", ranges), sub("", "false"))
    result = solve(jsim(write, queue(queue=each("Impatience", a=balking))))
    assert result.system.jobs == close((1 + 2 + 3 / 2) / 3.5)


def test_classes_that_differ_in_patience_or_in_being_dropped(write):
    patience = each("Impatience", a=times("Exponential", 4, strategy="Reneging"))
    data = jsim(write, queue(queue=patience, classes="ab"), classes="ab").to_dict()
    assert [each.get("patience") for each in data["classes"].values()] == [{"q": "4/s"}, None]
    rules = one("size", 3) + each("dropStrategies", a=sub("", "waiting queue"), b=sub("", "drop"))
    data = jsim(write, queue(queue=rules, classes="ab"), classes="ab").to_dict()
    assert [each.get("capacity") for each in data["classes"].values()] == [None, {"q": 3}]


@pytest.mark.parametrize(
    ("strategy", "discipline"),
    [("Head", "lcfs_np"), ("Rand", "random"), ("SJF", "sjf"), ("SRPT", "srpt"), ("SEPT", None)],
)
def test_disciplines(write, strategy, discipline):
    network = jsim(write, queue(queue=each("QueuePutStrategy", a=sub(f"{strategy}Strategy"))))
    assert network.to_dict()["stations"]["q"].get("discipline") == discipline


@pytest.mark.parametrize(("strategy", "first", "mean"), [("SEPT", "a", 0.25), ("LEPT", "b", 0.5)])
def test_an_order_by_mean_is_a_priority(write, strategy, first, mean):
    """By Cobham's formula, with 5/32 s of work left in service."""
    order = each("QueuePutStrategy", **dict.fromkeys("ab", sub(f"{strategy}Strategy")))
    station = node(
        "q", Queue=order, Server=each("ServiceStrategy", a=rate(4), b=rate(2)), Router=""
    )
    result = solve(jsim(write, station, classes="ab"))
    assert result.classes[first].response_time == close(mean + 5 / 32 / (1 - mean / 2))


SPLIT = "in-r r-p r-q p-out q-out"


@pytest.mark.parametrize(
    ("strategy", "rule"),
    [
        ("RoundRobinStrategy", "round_robin"),
        ("ShortestQueueLengthRoutingStrategy", "shortest_queue"),
        (sub("WeightedRoundRobinStrategy", array(("p", 2), ("q", 2))), "round_robin"),
        (sub("PowerOfKRoutingStrategy", sub("", 2), sub("", "false")), "shortest_queue"),
    ],
)
def test_choices(write, strategy, rule):
    assert route_of(jsim(write, router("r", strategy), queues("pq"), links=SPLIT)) == [
        {rule: ["p", "q"]}
    ]


def test_round_robin_to_a_sink(write):
    """Every other job: Erlang-2 gaps, and the root of x = (0.5 / (1 - x / 2))²."""
    nodes = router("r", "RoundRobinStrategy"), queue(rate(0.5))
    result = simulate(jsim(write, *nodes, links="in-r r-q r-out q-out"), 0.05)
    assert_covers(result, {"stations.q.response_time": 2 / (1 - (3 - math.sqrt(5)) / 2)})


FORKED = "in-f f-p f-q p-j q-j j-out"


def coins(**links):
    paths = [
        (sub("", sub("", to), sub("", p)), array(*counts.items()))
        for to, (p, counts) in links.items()
    ]
    return sub("ProbabilitiesFork", array(*paths))


@pytest.mark.parametrize(
    ("splits", "waits", "step"),
    [
        (fork(), None, {"parallel": ["p", "q"]}),
        (
            fork(copies=3),
            sub("PartialJoin", sub("", 4)),
            {"parallel": ["p", "q"], "copies": 3, "wait_for": 4},
        ),
        (fork(strategy=sub("CombFork", array((1, 0), (2, 1)))), None, {"parallel": ["p", "q"]}),
        (
            fork(strategy=coins(p=(1, {1: 1}), q=(0.3, {1: 1}))),
            None,
            {"parallel": ["p", {"do": "q", "times": 0.3}]},
        ),
        (
            fork(strategy=coins(p=(1, {2: 1}), q=(1, {1: 1}))),
            sub("PartialJoin", sub("", 1)),
            {"parallel": ["p", "p", "q"], "wait_for": 1},
        ),
        (
            fork(strategy=coins(p=(1, {1: 0.75, 3: 0.25}), q=(0, {}))),
            None,
            {"parallel": ["p", {"do": {"parallel": ["p"], "copies": 2}, "times": 0.25}]},
        ),
    ],
)
def test_forks(write, splits, waits, step):
    assert route_of(jsim(write, splits, queues("pq"), join(strategy=waits), links=FORKED)) == [step]


def test_a_guard_on_tasks_of_two_classes(write):
    """It waits only for the task at p, which is then an M/M/1 queue."""
    paths = ("p", items("a", "b"), items(0, 1)), ("q", items("a", "b"), items(1, 0))
    splits = fork(strategy=sub("ClassSwitchFork", array(*paths)))
    waits = join(strategy=sub("GuardJoin", items("a", "b"), items(0, 1)))
    nodes = SECOND_CLASS, splits, queues("p", classes="b"), queues("q", rate(1)), waits
    result = simulate(jsim(write, *nodes, links=FORKED), 0.05)
    assert_covers(result, {"system.response_time": 1 / 1.5, "stations.q.jobs": 1})


def test_a_fork_of_one_job_at_a_time(write):
    """M/G/1, whose service is the longer of two exponentials: mean 3/4 and mean square 7/8."""
    result = simulate(jsim(write, fork(limit=1), queues("pq"), join(), links=FORKED), 0.05)
    assert_covers(result, {"system.response_time": 0.75 + 0.5 * 0.875 / 2 / (1 - 0.375)})


def test_a_fork_with_no_join(write, caplog):
    network = jsim(write, fork(), queues("pq"), links="in-f f-p f-q p-out q-out")
    assert (route_of(network), "No join follows 'f'" in caplog.text) == (
        [{"parallel": ["p", "q"]}],
        True,
    )


LINE = "in-p p-q q-out"
WEIGHT = '<classWeight jobClass="a" weight="2"/>'


@pytest.mark.parametrize(
    ("limits", "path", "truth"),
    [
        (region("pq", 1), "response_time", 1 + 0.5 * 1.5 / 2 / 0.5),  # M/E2/1
        (region("pq", a=3, drop="a", more=WEIGHT), "throughput", 0.5 / 1.5),  # Erlang B
    ],
)
def test_a_region_of_one_place(write, limits, path, truth):
    result = simulate(jsim(write, queues("pq"), limits, links=LINE), 0.05)
    assert_covers(result, {f"system.{path}": truth})


def test_a_region_around_one_station_is_its_capacity(write):
    stations = jsim(write, queues("q"), region("q", 4, "a")).to_dict()["stations"]
    assert stations == {"q": {"capacity": 4, "service": "2/s"}}


def test_each_class_has_its_own_places(write):
    nodes = queues("pq", classes="ab"), region("pq", 5, "a", a=2, b=3)
    stations = jsim(write, *nodes, links=LINE, classes="ab").to_dict()["stations"]
    assert stations["R for a"] == {"servers": 2, "waiting_room": 0, "calls": ["p", "q"]}
    assert stations["R for b"] == {"servers": 3, "calls": ["p", "q"]}


def test_each_class_has_its_own_turns(write):
    nodes = router("r", "RoundRobinStrategy", "ab"), queues("pq", classes="ab"), region("rpq", 5)
    classes = jsim(write, *nodes, links=SPLIT, classes="ab").to_dict()["classes"]
    assert [keys["calls"] for keys in classes.values()] == [
        {"R": [{"round_robin": ["p", "q"]}]}
    ] * 2


def test_closed_jobs_that_switch_before_any_station(write):
    nodes = switch("s", a={"b": 1}), switch("t", b={"a": 1}), queue(classes="b")
    preload = '<stationPopulations stationName="s"><classPopulation population="3" refClass="a"/>'
    preload = f"<preload>{preload}</stationPopulations></preload>"
    network = jsim(write, *nodes, preload, links="s-q q-t t-s", classes={"a": 3, "b": 0})
    assert network.to_dict()["classes"] == {"b": {"population": 3, "route": ["q"]}}


class RandomModel:
    """Blocks within blocks, and each station's visits as they follow from that structure."""

    def __init__(self, seed):
        self.rng, self.nodes, self.links, self.visits = random.Random(seed), [], [], Counter()
        self.names = (f"n{i}" for i in range(10**6))

    def block(self, after, visits, depth, in_region=False):
        """Returns its first node."""
        kinds = ["line", "either", "turns", "loop", "skip", *["fork", "region"] * (not in_region)]
        kind, name = self.rng.choice(kinds) if depth else "station", next(self.names)

        def inner(to, factor=1, inside=in_region):
            return self.block(to, visits * factor, self.rng.randrange(depth), inside)

        if kind == "line":
            return inner(inner(after))
        if kind == "region":
            before = len(self.nodes)
            first = inner(after, inside=True)
            inside = [each.split('"')[1] for each in self.nodes[before:]]
            self.nodes.append(region(inside, 3, name=name))
            return first
        if kind == "station":
            self.visits[name], targets, made = visits, [after], queues([name])
        elif kind == "fork":
            end = next(self.names)
            self.links.append(f"{end}-{after}")
            targets = [inner(end, 2), inner(end, 2)]
            made = fork(name, copies=2, limit=self.rng.choice([-1, 4])) + join(end)
        elif kind == "turns":
            targets, made = (
                [inner(after, 0.5), inner(after, 0.5)],
                router(name, "RoundRobinStrategy"),
            )
        else:
            first = inner(name, 1 / 0.7) if kind == "loop" else inner(after, 0.3)
            targets = [first, inner(after, 0.7) if kind == "either" else after]
            made = router(name, shares(**dict(zip(targets, (0.3, 0.7), strict=True))))
        self.nodes.append(made)
        self.links += [f"{name}-{to}" for to in targets]
        return first if kind == "loop" else name


@pytest.mark.parametrize("closed", [False, True])
def test_visits_of_random_models(write, closed):
    for seed in range(25):
        made = RandomModel(seed)
        first = made.block("q", 1, 5)
        links = " ".join([*made.links, f"q-{first}" if closed else f"in-{first} q-out"])
        network = jsim(
            write, *made.nodes, queues("q"), links=links, classes={"a": 9} if closed else "a"
        )
        flows, names = Flows(network._model), [station.name for station in network._model.stations]
        stations = [stop.station for stop in network._model.chains[0].stops]
        found = dict(zip(names, np.bincount(stations, flows.visits), strict=True))
        assert {name: found[name] for name in made.visits} == {
            n: close(v) for n, v in made.visits.items()
        }, seed


CYCLE = {"links": "q-r r-q", "classes": {"a": 2, "b": 4}}


@pytest.mark.parametrize(
    ("settings", "study", "values"),
    [
        ({}, what_if("Arrival rates", 1.5, 3, "a"), {"a.arrivals": [0.5, 1, 1.5]}),
        (
            {},
            what_if("Arrival rates", 150, 2),
            {"a.arrivals": [0.5, 0.75], "b.arrivals": [0.5, 0.75]},
        ),
        ({}, what_if("Service times", 0.1, 2, "b", Station="r"), {"b.service.r.mean": [0.5, 0.1]}),
        (CYCLE, what_if("Number of customers", 10, 3, "a"), {"a.population": [2, 4, 6]}),
        (
            CYCLE,
            what_if("Number of customers", 13, 3),
            {"a.population": [2, 3, 4], "b.population": [4, 6, 8]},
        ),
        (
            CYCLE,
            what_if("Population mix", 0, 3, "a", From=1),
            {"a.population": [6, 3, 0], "b.population": [0, 3, 6]},
        ),
    ],
)
def test_what_if(write, settings, study, values):
    settings = settings or {"links": "in-q q-r r-out", "classes": "ab"}
    points = sweep(jsim(write, queues("qr", classes="ab"), after=study, **settings))
    found = {
        path.removeprefix("classes."): [p.values[path] for p in points] for path in points[0].values
    }
    assert found == values
    assert points[0].result


def test_a_what_if_scales_any_service(write):
    study = what_if("Service times", 1.25, 2, "a", Station="q")
    points = sweep(jsim(write, queue(times("HyperExp", 0.5, 1, 4)), after=study))
    assert [point.result.stations["q"].utilization for point in points] == [
        close(0.3125),
        close(0.625),
    ]
    assert "rates" in str(points)


def test_a_limit_that_only_the_what_if_reaches(write, caplog):
    settings = {
        "links": "q-r r-q",
        "classes": {"a": 2},
        "after": what_if("Number of customers", 5, 2, "a"),
    }
    blocks = jsim(write, queue(queue=full(3, "BAS blocking")), queues("r"), **settings)
    assert blocks.to_dict()["stations"]["q"]["capacity"] == 3
    drops = jsim(write, queue(queue=full(3, "drop")), queues("r"), **settings)
    assert (drops._what_if, "The what-if cannot be run" in caplog.text) == ((), True)


TWO = queues("pq")


@pytest.mark.parametrize(
    ("nodes", "links", "words"),
    [
        (
            [fork(strategy=coins(p=(0.5, {1: 1}), q=(0.5, {1: 1}))), TWO, join()],
            FORKED,
            "may make no task",
        ),
        ([fork(strategy=sub("OddFork")), TWO, join()], FORKED, "fork strategy OddFork"),
        ([fork(), TWO, join(strategy=sub("OddJoin"))], FORKED, "join strategy OddJoin"),
        (
            [fork(), TWO, join(strategy=sub("PartialJoin", sub("", 3)))],
            FORKED,
            "for more than come",
        ),
        ([fork(), TWO, join()], FORKED.replace("q-j", "q-out"), "do not all come to one join"),
        ([fork(), TWO, join()], FORKED.replace("q-j", "q-f"), "fork for ever"),
        ([fork(), TWO, join(), region("fpqj", 3)], FORKED, "'R': a fork, join"),
        (
            [fork(), queues("pqxy"), router("r", "RoundRobinStrategy"), join()],
            "in-f f-x f-y x-r y-r r-p r-q p-j q-j j-out",
            "shared by several branches",
        ),
        ([queues("pqx"), region("pq", 2)], "in-p p-q p-out q-x x-out", "more than one way out"),
        ([queues("pqx"), region("pq", 2)], "in-p in-x x-q p-q q-out", "more than one way in"),
        ([TWO, region("pq", 2), region("q", 1, name="S")], LINE, "in another region too"),
        (
            [TWO, region("pq", more='<groupConstraint maxJobsPerGroup="2"/>')],
            LINE,
            "a group of classes",
        ),
        ([TWO, region("pq", more="<odd/>")], LINE, "the element <odd>"),
        ([TWO, "<odd/>"], LINE, "element 'odd'"),
        ([TWO.replace("</node>", "<setUp/></node>")], LINE, "'p': the element <setUp>"),
        (
            [router("r", "ShortestQueueLengthRoutingStrategy"), TWO, region("pq", 2)],
            SPLIT,
            "into a region",
        ),
        (
            [router("r", sub("WeightedRoundRobinStrategy", array(("p", 1), ("q", 2)))), TWO],
            SPLIT,
            "weighted",
        ),
        ([queue(router=routes("OddStrategy"))], "in-q q-out", "OddStrategy routing"),
        (
            [queue(server=f'<parameter name="rest">{sub("IdleStrategy")}</parameter>')],
            "in-q q-out",
            "setting rest",
        ),
        ([queue(times("PhaseTypeDistr", 1, 0, -2, 1, 1, -3))], "in-q q-out", "with loops"),
    ],
)
def test_refusals(write, nodes, links, words):
    with pytest.raises(ModelError, match=words):
        jsim(write, *nodes, links=links)


def test_everything_unmodelled_is_named(write):
    first = queue(
        times("Replayer", 1),
        full(3, "retrial") + each("QueuePutStrategy", a=sub("LJFStrategy")),
        each("SwitchoverStrategy", a=POISSON),
        routes("LeastUtilizationRoutingStrategy"),
    )
    balks = queue(name="b", queue=each("Impatience", a=sub("Balking", sub("", 1))))
    with pytest.raises(ModelError) as refusal:
        jsim(
            write,
            first,
            balks,
            node("p", Storage=""),
            links="in-q q-b q-p b-out",
            arrivals=times("Burst", 1),
        )
    named = [
        "'in': the Burst",
        "least-utilization",
        "Replayer",
        "'retrial'",
        "LJFStrategy",
        "SwitchoverStrategy",
        "'b': balking",
        "'p': a Petri net place",
    ]
    assert [words for words in named if words not in str(refusal.value)] == []


@pytest.mark.parametrize("strategy", ["HeadStrategy", "RandStrategy"])
def test_the_order_leaves_a_closed_ring_as_it_is(write, strategy):
    """Two like exponential servers and three jobs: each is busy in three states of four."""
    first = queue(rate(2), each("QueuePutStrategy", a=sub(strategy)))
    network = jsim(write, first, queues("r"), links="q-r r-q", classes={"a": 3})
    assert solve(network, method="approximate").system.throughput == close(1.5, 0.05)
