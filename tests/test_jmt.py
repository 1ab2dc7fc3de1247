"""JMT files: small ones made here, and public ones if JMT_FILES names their folder."""

import math
import os
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support import CASES, assert_figures, case, case_file, close, expected, figures

from sojourn import ModelError, Network, NoSolutionError, convert, load, solve, sweep

PUBLIC = os.environ.get("JMT_FILES")
UNMODELLED = {
    "1cl_1stat_mm1k_fcr": ["finite capacity region around 'M/M/1'"],
    "3cl_5stat_loadbal": ["'Source': shortest-queue routing", "shortest-response-time routing"],
    "open_1class_3stat_fork": ["'RAID0': a fork", "'Join0': a join"],
    "test_DistributionsLoadIndependent_reference": ["Normal", "Replayer", "'Disabled Queue'"],
}


def public(pattern):
    files = {file.stem: file for file in sorted(Path(PUBLIC).glob(pattern))} if PUBLIC else {}
    return pytest.mark.parametrize("file", files.values(), ids=files)


@public("*.jmva")
def test_public_jmva(file, tmp_path):
    network, root = load(file), ElementTree.parse(file).getroot()
    convert(network, tmp_path / "copy.jmva")
    assert load(tmp_path / "copy.jmva").to_dict()["classes"] == network.to_dict()["classes"]
    if not (saved := root.findall("solutions")):
        return
    results = (
        [solve(network)] if root.find("whatIf") is None else [p.result for p in sweep(network)]
    )
    for solution, result in zip(saved, results, strict=True):
        found, wanted = figures(result), {}
        for station in solution.iter("stationresults"):
            for job_class in station:
                s, c = station.get("station"), job_class.get("customerclass")
                paths = {
                    "Queue length": f"stations.{s}.classes.{c}.jobs",
                    "Number of Customers": f"stations.{s}.classes.{c}.jobs",
                    "Throughput": f"stations.{s}.classes.{c}.throughput",
                    "Residence time": f"classes.{c}.stations.{s}.residence_time",
                }
                wanted |= {
                    paths[m.get("measureType")]: m.get("meanValue")
                    for m in job_class
                    if m.get("measureType") in paths
                }
        assert wanted
        assert {path: found.get(path, 0) for path in wanted} == {
            path: close(value, 1e-9) for path, value in wanted.items()
        }


@public("*.jsimg")
def test_public_jsim(file, tmp_path):
    if file.stem in UNMODELLED:
        with pytest.raises(ModelError) as refusal:
            load(file)
        assert [words for words in UNMODELLED[file.stem] if words not in str(refusal.value)] == []
        return
    convert(file, tmp_path / "copy.yaml")
    result = solve(load(tmp_path / "copy.yaml"), precision=0.04)
    names = {
        "Number of Customers": "jobs",
        "Queue Length": "jobs",
        "Response Time": "response_time",
        "Utilization": "utilization",
        "Throughput": "throughput",
    }
    for saved in ElementTree.parse(file).findall("results/measure[@state='1']"):
        station, owner = (
            result.stations.get(saved.get("referenceStation")),
            saved.get("referenceClass"),
        )
        if station and (figure := names.get(saved.get("name").rpartition("_")[2])):
            row = station.classes[owner] if owner else station
            value = row.jobs if row[figure] is None else row[figure]
            allowed = float(saved.get("precision")) + 0.04 * (result.accuracy == "simulated")
            assert value == close(saved.get("finalValue"), allowed), saved.get("name")


def jmva(
    stations,
    what_if="",
    classes='<closedclass name="a" population="2"/><closedclass name="b" population="4" priority="1"/>',
):
    def station(kind, attributes, *times):
        listed = "".join(
            f'<servicetime customerclass="stale">{time}</servicetime>' for time in times
        )
        return (
            f"<{kind} "
            f"{attributes}><servicetimes>{listed}</servicetimes><visits>{'<visit>2</visit>' * len(times)}</visits></{kind}>"
        )

    body = "\n".join(station(*each) for each in stations)
    return f"<model><parameters><classes>{classes}</classes><stations>\n{body}</stations></parameters>{what_if}</model>"


TWO = [("listation", 'name="s" servers="2"', 1, 2), ("delaystation", 'name="d"', 3, 4)]


def test_station_kinds(write):
    more = [
        ("ldstation", 'name="l"', "4;2;1;0", "8;4;2"),
        ("holstation", 'name="h"', 1, 1),
        ("prsstation", 'name="p"', 1, 1),
    ]
    model = load(write(jmva(TWO + more), "m.jmva")).to_dict()
    assert model["stations"] == {
        "s": {"discipline": "ps", "servers": 2},
        "d": {"discipline": "delay"},
        "l": {"discipline": "ps", "speed": [1, 2, 4]},
        "h": {"discipline": "priority"},
        "p": {"discipline": "preemptive"},
    }
    assert (model["classes"]["b"]["priority"], model["classes"]["b"]["service"]["l"]) == (1, 8)


@pytest.mark.parametrize(
    ("attributes", "values"),
    [
        ('type="Customer Numbers" className="a" values="7.0"', {"a.population": 7}),
        ('type="Number of Customers" values="1.5"', {"a.population": 3, "b.population": 6}),
        (
            'type="Population Mix" className="b" values="0.16666"',
            {"b.population": 1, "a.population": 5},
        ),
        ('type="Service Demands" className="b" stationName="s" values="5"', {"b.service.s": 2.5}),
        ('type="Service Demands" stationName="d" values="2"', {"a.service.d": 6, "b.service.d": 8}),
    ],
)
def test_what_if(write, attributes, values):
    (point,) = sweep(load(write(jmva(TWO, f"<whatIf {attributes}/>"), "m.jmva")))
    assert point.values == {f"classes.{path}": value for path, value in values.items()}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            jmva([("ldstation", 'name="l"', "4;2", "4;3")]),
            "line 2: the classes' load-dependent times at 'l' are not proportional",
        ),
        (jmva([("listation", 'name="s"', 1)]), "for each of the 2 classes"),
        (jmva([("listation", 'name="s"', 1, "x")]), "should be a number, not 'x'"),
        (jmva([("listation", 'name="s"', 1, -1)]), "is negative"),
        (jmva(TWO + TWO), "line 4: each station needs a name of its own"),
        (jmva(TWO)[:-20], "not valid XML"),
        ('<!DOCTYPE m [<!ENTITY a "aa">]><model>&a;</model>', "entities and external references"),
        (
            '<!DOCTYPE m [<!ENTITY a SYSTEM "beside.txt">]><model>&a;</model>',
            "entities and external references",
        ),
        ("<model>" * 99, "32 levels"),
        ("<html/>", "no JMT model"),
    ],
)
def test_bad_jmva(write, text, words):
    with pytest.raises(ModelError, match=words):
        load(write(text, "m.jmva"))


@pytest.mark.parametrize(
    ("declared", "actual"),
    [
        ("ISO-8859-1", "latin-1"),
        ("ISO-8859-1", "utf-8"),
        ("UTF-8", "utf-16"),
        ("UTF-8", "utf-8-sig"),
    ],
)
def test_encodings(write, declared, actual):
    text = f'<?xml version="1.0" encoding="{declared}"?>' + jmva(
        [("listation", 'name="café"', 1, 2)]
    )
    assert list(load(write(text.encode(actual), "no-suffix")).to_dict()["stations"]) == ["café"]


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("suffix", ["yaml", "json", "jmva"])
def test_converted_cases_solve_the_same(name, suffix, tmp_path):
    convert(case_file(name), tmp_path / f"copy.{suffix}")
    result, wanted = solve(load(tmp_path / f"copy.{suffix}")), expected(name)
    if suffix == "jmva":  # it has no time unit or switching, and think time becomes a station
        wanted = {
            path: value
            for path, value in wanted.items()
            if path.startswith("stations") and path.count(".") == 2 and path.endswith(".jobs")
        }
    assert_figures(result, wanted or {"system.jobs": expected(name)["system.jobs"]}, 1e-9)


def test_names_survive_yaml(tmp_path):
    names = [
        "007",
        "no",
        "null",
        "a: b",
        "#x",
        '"\\',
        "é\u00a0\U0001f600\x1b\n",
        "<<",
        "1e3",
        " x ",
        "[a]",
        "exit",
        "x" * 1000,
    ]
    network = Network(
        {name: {"service": 1e-5} for name in names},
        {"~": {"arrivals": 1, "route": names}},
        description="two\nlines",
    )
    convert(network, tmp_path / "copy.yaml")
    assert solve(load(tmp_path / "copy.yaml")) == solve(network)


def test_what_cannot_be_converted(cli, tmp_path, write):
    with pytest.raises(
        NoSolutionError, match="cannot express this model, since station 'cut' has a capacity"
    ):
        convert(case("tandem").replace({"cut.capacity": 4}), tmp_path / "m.jmva")
    model = write(case_file("tandem").read_text())
    assert "never overwritten" in cli("convert", model, model).err
    assert "must end in .yaml" in cli("convert", model, tmp_path / "m.jsimg").err
    assert [file.name for file in tmp_path.iterdir()] == ["model.yaml"]


def sub(path="", *inner):
    parts = (part if str(part).startswith("<") else f"<value>{part}</value>" for part in inner)
    return f'<subParameter classPath="jmt.engine.{path}">{"".join(parts)}</subParameter>'


def times(kind, *values, strategy="ServiceTimeStrategy"):
    return sub(strategy, sub(kind), sub(f"{kind}Par", *(sub("", value) for value in values)))


def each(name, **by_class):
    return f'<parameter name="{name}">{"".join(f"<refClass>{c}</refClass>{v}" for c, v in by_class.items())}</parameter>'


def one(name, value):
    return f'<parameter name="{name}"><value>{value}</value></parameter>'


def node(name, **sections):
    return (
        f'<node name="{name}">'
        + "".join(f'<section className="{k}">{v}</section>' for k, v in sections.items())
        + "</node>"
    )


def shares(**to):
    return sub(
        "EmpiricalStrategy",
        sub("", *(sub("", sub("", name), sub("", p)) for name, p in to.items())),
    )


POISSON = times("Exponential", 0.5)


def jsim_text(*nodes, links="in-q q-out", classes="a", arrivals=POISSON):
    source = node(
        "in",
        RandomSource=each("ServiceStrategy", **dict.fromkeys(classes, arrivals)),
        ServiceTunnel="",
        Router="",
    )
    declared = "".join(
        f'<userClass name="{c}" priority="{i}" type="open" referenceSource="in"/>'
        for i, c in enumerate(classes)
    )
    connections = "".join(
        '<connection source="{}" target="{}"/>'.format(*link.split("-")) for link in links.split()
    )
    return f"<archive><sim>{declared}{source}{''.join(nodes)}{node('out', JobSink='')}{connections}</sim></archive>"


def jsim(write, *nodes, **settings):
    return load(write(jsim_text(*nodes, **settings), "m.jsimw"))


def queue(service=POISSON, queue="", server="", router="", classes="a", name="q"):
    return node(
        name,
        Queue=queue,
        Server=each("ServiceStrategy", **dict.fromkeys(classes, service)) + server,
        Router=router,
    )


@pytest.mark.parametrize(
    ("service", "mean", "square"),
    [
        (times("Exponential", 2), 0.5, 0.5),
        (times("DeterministicDistr", 0.5), 0.5, 0.25),
        (times("Erlang", 4, 3), 0.75, 12 / 16),
        (times("GammaDistr", 4, 0.25), 1, 20 / 16),
        (times("HyperExp", 0.2, 1, 4), 0.4, 0.4 + 0.1),
        (times("CoxianDistr", 4, 0.5, 0.875), 0.5, 1.25),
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
        "q": {"servers": 2, "capacity": 5, "discipline": "priority", "patience": {"rate": 3}}
    }
    assert model["classes"]["b"]["priority"] == 1


def test_routers_melt_and_a_source_that_loses_jobs_stays(write):
    router = node(
        "r",
        Queue="",
        ServiceTunnel="",
        Router=each("RoutingStrategy", a=shares(r=0.5, q=0.1, out=0.4)),
    )
    result = solve(
        jsim(write, queue(times("Exponential", 1)), router, links="in-r r-r r-q r-out q-r")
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


def test_everything_unmodelled_is_named(write):
    first = queue(
        times("Normal", 1, 1),
        one("size", 3)
        + each("dropStrategies", a=sub("", "waiting queue"))
        + each("QueuePutStrategy", a=sub("SJFStrategy")),
        each("SwitchoverStrategy", a=POISSON),
        each("RoutingStrategy", a=sub("RoundRobinStrategy")),
    )
    balks = queue(name="b", queue=each("Impatience", a=sub("Balking", sub("", 1))))
    with pytest.raises(ModelError) as refusal:
        jsim(
            write,
            first,
            balks,
            node("p", Storage=""),
            links="in-q q-b q-p b-out",
            arrivals=times("Uniform", 1, 2),
        )
    named = [
        "'in': Uniform arrivals",
        "round-robin",
        "Normal",
        "'waiting queue'",
        "SJFStrategy",
        "SwitchoverStrategy",
        "'b': balking",
        "'p': a Petri net place",
    ]
    assert [words for words in named if words not in str(refusal.value)] == []
