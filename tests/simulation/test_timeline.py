"""Periods in turn, against the forward equations and closed forms."""

import json
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.linalg import expm
from support import assert_covers, figures

from sojourn import ModelError, Network, NoSolutionError, report, solve, timeline

PRECISION = 0.05


def desk(**station):
    return Network({"q": {"service": 1} | station}, {"c": {"arrivals": 1}})


def table(length, **columns):
    rows = zip(*columns.values(), strict=True)
    paths = [name.replace("_", ".", 1) for name in columns]
    return [
        {"time": i * length, **dict(zip(paths, row, strict=True))} for i, row in enumerate(rows)
    ]


def forward(rates, length, most=60):
    """For each period's birth and death rates, the distribution averaged over it, and the last one."""
    now, means, n = np.eye(most + 1)[0], [], np.arange(most + 1)
    for birth, death in rates:
        generator = np.diag(birth(n[:-1]) * np.ones(most), 1) + np.diag(death(n[1:]), -1)
        generator -= np.diag(generator.sum(axis=1))
        both = expm(
            length * np.block([[generator, np.eye(most + 1)], [np.zeros((most + 1, 2 * most + 2))]])
        )
        means.append(now @ both[: most + 1, most + 1 :] / length)
        now = now @ both[: most + 1, : most + 1]
    return means, now


def test_a_rush_against_the_forward_equations():
    arrivals, servers, service = [1, 5, 0, 2], [2, 2, 3, 3], [1, 1, 2, 0.5]
    rates = [
        (lambda n, a=a: a, lambda n, c=c, s=s: np.minimum(n, c) / s + np.maximum(n - c, 0) / 4)
        for a, c, s in zip(arrivals, servers, service, strict=True)
    ]
    means, last = forward(rates, 3)
    rows = table(3, c_arrivals=arrivals, q_servers=servers, q_service=service)
    day, n = timeline(desk(patience=4), rows, percentiles=[], precision=PRECISION), np.arange(61)
    for period, mean, a, c, s in zip(day, means, arrivals, servers, service, strict=True):
        busy = mean @ np.minimum(n, c)
        truth = {
            "system.jobs": mean @ n,
            "stations.q.utilization": busy / c,
            "system.throughput": busy / s,
        }
        waits = {"stations.q.wait_probability": mean[c:].sum()} if a else {}
        assert_covers(period.result, truth | waits)
    assert day[2].result.system.response_time is None
    assert_covers(day.total, {"system.jobs": np.mean(means, axis=0) @ n})
    assert day.unserved["c"] == pytest.approx(last @ n, rel=0.1)


def test_waits_belong_to_the_period_of_arrival():
    """A job that finds n waits for n - 1 + 1 services, however the next periods go."""
    means, _ = forward([(lambda n, a=a: a, lambda n: 1.0 * (n > 0)) for a in (2, 0.5)], 4)
    rows = table(4, c_arrivals=[2, 0.5])
    day = timeline(desk(wait_target=1), rows, precision=PRECISION)
    later = np.cumsum([0, *(math.exp(-1) / math.factorial(k) for k in range(60))])
    for period, found in zip(day, means, strict=True):
        wait = found @ np.arange(61)
        truth = {"stations.q.waiting_time": wait, "classes.c.response_time": wait + 1}
        assert_covers(period.result, truth | {"stations.q.service_level": 1 - found @ later})


def test_a_delay_under_changing_arrivals():
    """With a fixed stay of 1, those present are the arrivals of the last unit of time."""
    network = desk(discipline="delay", service={"mean": 1, "scv": 0})
    day = timeline(network, table(2, c_arrivals=[10, 30, 0]), percentiles=[50], precision=PRECISION)
    for period, jobs in zip(day, [7.5, 25, 7.5], strict=True):
        assert_covers(period.result, {"system.jobs": jobs})
    assert day[1].result.system.p50 == pytest.approx(1)
    assert day.unserved == {"c": 0}


def test_a_long_constant_period_is_the_steady_state():
    stations = {
        "app": {"servers": 3, "capacity": 5, "calls": {"parallel": ["db", "disk"]}},
        "db": {"service": 0.3, "replicas": 2, "balance": "shortest_queue"},
        "disk": {"service": 0.2, "failures": {"every": 5, "repair": 0.5}},
    }
    network = Network(
        stations, {"c": {"arrivals": 2, "route": ["app"], "retry": {"attempts": 2, "after": 1}}}
    )
    day = timeline(network, table(150, c_arrivals=[2, 2, 2]), percentiles=[90], precision=PRECISION)
    steady = figures(solve(network, percentiles=[90], precision=PRECISION / 2))
    steady |= {f"stations.{k}.replicas": keys.get("replicas", 1) for k, keys in stations.items()}
    assert figures(day[1].result).keys() == steady.keys()
    assert figures(day[1].result) == {
        path: value and pytest.approx(value, rel=0.1, abs=0.01) for path, value in steady.items()
    }


def test_a_day_with_no_jobs_is_refused():
    network = Network({"q": {"service": 1}}, {"c": {"arrivals": 1}}, load=0)
    with pytest.raises(NoSolutionError, match="no job ever comes"):
        timeline(network, table(1, q_servers=[1, 2]))


def test_a_population_grows_and_shrinks():
    network = Network({"q": {"service": 1}}, {"c": {"population": 1, "think_time": 2}})
    rates = [(lambda n, p=p: np.maximum(p - n, 0) / 2, lambda n: 1.0 * (n > 0)) for p in (0, 2, 5)]
    day = timeline(network, table(3, c_population=[0, 2, 5, 0, 0]), precision=PRECISION)
    for period, mean in zip(day[1:3], forward(rates, 3)[0][1:], strict=True):
        assert_covers(period.result, {"system.jobs": mean @ np.arange(61)})
    assert day[0].result.system.jobs == 0
    assert day[3].result.system.response_time is None
    assert day[3].result.system.jobs > day[4].result.system.jobs > 0


@pytest.mark.parametrize("station", [{}, {"failures": {"every": 1e9, "repair": 1}}], ids=str)
def test_a_server_that_goes_off_finishes_its_job(station):
    """Two jobs of 2.5 start at 0. The one server left at 1 takes a third job once it is free."""
    network = Network(
        {"q": {"service": {"mean": 2.5, "scv": 0}} | station}, {"c": {"population": 3}}
    )
    day = timeline(network, table(1, q_servers=[2, 1, 1, 1, 0, 0, 1]), precision=0.2)
    assert [period.result.stations["q"].utilization for period in day] == [1] * 5 + [None, 1]
    assert [period.result.system.throughput for period in day] == [0, 0, 2, 0, 1, 0, 0]


def test_replicas_come_and_go():
    network = desk(replicas=1, balance="shortest_queue")
    day = timeline(
        network, table(200, q_replicas=[4, 1, 1], c_arrivals=[2, 0.5, 0.5]), precision=PRECISION
    )
    assert day[0].result.stations["q"].utilization == pytest.approx(0.5, abs=0.02)
    assert_covers(day[2].result, {"system.response_time": 2, "stations.q.utilization": 0.5})


def test_the_seed_alone_decides_the_answer():
    rows = table(5, c_arrivals=[1, 2])
    with ThreadPoolExecutor(1) as one:
        alone = timeline(desk(), rows, precision=0.1, executor=one).to_list()
    assert timeline(desk(), rows, precision=0.1).to_list() == alone
    assert timeline(desk(), rows, precision=0.1, seed=2).to_list() != alone


def test_a_row_may_change_only_numbers():
    with pytest.raises(ModelError, match=r"row 2: .* more than rates"):
        timeline(desk(), table(5, q_discipline=["fcfs", "ps"]))


def test_the_command(cli, write):
    model = write("time_unit: min\nstations: {q: {service: 2}}\nclasses: {c: {arrivals: 1}}")
    day = write("time,c.arrivals (per 30 min),q.servers\n23:30,60,2\n00:00,10,1\n", "day.csv")
    run = cli("timeline", model, day, "--precision", "10%", "--format", "json")
    first, last = json.loads(run.out)
    assert list(first) == ["label", "start", "end", "result"]
    assert (last["label"], last["start"], last["end"]) == ("00:00", 30, 60)
    assert last["unserved"]["c"] > 10
    run = cli("timeline", model, day, "--precision", "10%", "--plot", day.with_suffix(".svg"))
    assert "(all)" in run.out
    assert "left unserved" in run.err
    assert "23:30" in day.with_suffix(".svg").read_text()


@pytest.mark.parametrize(
    ("labels", "title"), [(("8:00", "8:01"), "The day"), (("<low>", "high"), "The cases")]
)
def test_the_report_adds_the_table_even_if_the_model_alone_is_overloaded(labels, title):
    rows = [{"when": label, "q.servers": 2} for label in labels]
    page = report(desk(), each=rows, precision=0.2)
    assert f"<h2>{title}</h2>" in page
    assert "the network is overloaded" in page
    assert "<low>" not in page
