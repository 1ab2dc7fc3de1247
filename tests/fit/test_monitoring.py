"""Fitting demands to monitoring tables."""

import json

import numpy as np
import pytest
from support import close

from sojourn import ModelError, fit
from sojourn._fit.monitoring import measure_of
from sojourn._model.values import quantities


def monitored(rates, seed=1):
    busy = rates @ [[0.02, 0.0], [0.005, 0.01]] / [4, 1] + np.random.default_rng(seed).normal(
        0, 0.01, (len(rates), 2)
    )
    header = ["time", "browse throughput", "order (req/min)", "CPU utilization (%)", "disk_util"]
    rows = np.column_stack((range(len(rates)), rates * [1, 60], np.abs(busy) * [100, 1]))
    return "".join(",".join(map(str, row)) + "\n" for row in [header, *rows.tolist()])


@pytest.mark.parametrize("users", [(40, 40, 40, 40), ("ann", "bob", "ann", "eve"), (0, 0, 0, 0)])
def test_users_that_show_no_loads_make_no_load_test(write, users):
    pairs = zip(users, (10, 20, 25, 40), strict=True)
    rows = "".join(f"{count},{rate},{rate / 50}\n" for count, rate in pairs)
    found = fit(write(f"users,throughput,cpu utilization\n{rows}", "m.csv"))
    (job_class,) = found.network.to_dict()["classes"].values()
    assert quantities.time(job_class["demands"]["cpu"], "s") == close(0.02, 1e-3)
    assert "read as monitoring data" in " ".join(found.notes)


@pytest.mark.parametrize("clock", ["time", "hour", "minute"])
def test_a_column_of_times_makes_no_load_test(write, clock):
    rows = "".join(f"{i},{10 * i},{i},{i / 10}\n" for i in range(1, 7))
    found = fit(write(f"{clock},users,throughput,cpu utilization\n{rows}", "m.csv"))
    assert found.network.to_dict()["classes"]["jobs"]["demands"] == {"cpu": "100 ms"}


def test_demands_from_monitoring(write):
    rates = np.random.default_rng(0).uniform(10, 60, (200, 2))
    fits = [fit(write(monitored(rates, seed), "m.csv"), servers={"cpu": 4}) for seed in range(30)]
    found = [
        quantities.time(each.network.to_dict()["classes"]["order"]["demands"]["CPU"], "s")
        for each in fits
    ]
    error = fits[0].standard_errors["classes.order.demands.CPU"]
    assert abs(np.mean(found) - 0.005) < 3 * error / 30**0.5
    assert np.std(found) == close(error, 0.35)
    assert (
        quantities.time(fits[0].network.to_dict()["classes"]["browse"]["demands"]["disk"], "s")
        < 1e-4
    )
    assert fits[0].notes == ()
    assert "Standard error" in repr(fits[0])


@pytest.mark.parametrize("noise", [0, 0.01])
def test_classes_that_cannot_be_told_apart(write, noise):
    rng = np.random.default_rng(0)
    rates = rng.uniform(10, 30, (50, 1)) * [1, 2] * rng.normal(1, noise, (50, 2))
    found = fit(write(monitored(rates), "m.csv"))
    assert "'browse' and 'order' cannot be told apart" in found.notes[0]
    assert json.dumps(found.to_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("delimiter", "busy", "rate", "is_noted"),
    [(";", "12", 2.1875, False), (";", "12.5", 2187.5, False), ("\t", "12", 2187.5, True)],
)
def test_a_comma_before_three_digits(write, delimiter, busy, rate, is_noted):
    text = f"time;calls (/s);cpu (%)\n1;1,250;{busy}\n2;2,500;25\n3;1,875;19\n4;3,125;31\n"
    found = fit(write(text.replace(";", delimiter), "m.csv"))
    arrivals = found.network.to_dict()["classes"]["calls"]["arrivals"]
    assert quantities.rate(arrivals, "s") == close(rate, 1e-3)
    assert any("decimal mark" in note for note in found.notes) == is_noted


HEADER = "time,browse (/s),order (/s),cpu (%)\n"
RATES = [(40, 5), (55, 4), (35, 12), (60, 10), (20, 9), (45, 2), (30, 7), (50, 8)]
ROWS = "".join(f"09:0{i},{a},{b},{0.5 * a + 2 * b}\n" for i, (a, b) in enumerate(RATES))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (HEADER + "08:59,,3,90\n" + ROWS, "line 2: found nothing under 'browse (/s)'"),
        (HEADER + ",-,-,%\n" + ROWS, "line 2: this row gives units"),
        (HEADER + ROWS + "Total,335,57,281.5\n", "line 10: this row sums up the others"),
        (HEADER + ROWS + "Summe,335,57,281.5\n", "line 10: this row sums up the others"),
        (HEADER + ROWS + "Max,60,12,50\n", "line 10: this row sums up the others"),
    ],
    ids=range(5),
)
def test_unusable_rows_are_left_out(write, text, note):
    found = fit(write(text, "m.csv"))
    assert found.network == fit(write(HEADER + ROWS, "clean.csv")).network
    assert found.network.to_dict()["classes"]["order"]["demands"] == {"cpu": "20 ms"}
    assert note in found.notes[0]


def test_a_row_of_units_gives_the_units(write):
    found = fit(write("time,browse rate,order rate,cpu busy\n,req/s,per min,%\n" + ROWS, "m.csv"))
    assert found.network.to_dict()["classes"]["order"]["demands"] == {"cpu": "1.2 s"}


def test_many_unusable_rows_are_an_error(write):
    with pytest.raises(ModelError, match="4 of 12 rows cannot be used"):
        fit(write(HEADER + ROWS + "09:30,n/a,1,1\n" * 4, "m.csv"))


@pytest.mark.parametrize(
    ("measure", "headers"),
    [
        (
            None,
            "50%|99.9%|95% Line|p95 (%)|Error %|error_rate|Failures/s|HTTP 5xx rate|ErrorRate(%)",
        ),
        (None, "SuccessRate(%)|cache hit rate|CPU idle (%)|Memory usage|GC Throughput (%)"),
        (None, "Received KB/sec|CPU usage (m)"),
        ("utilization", "cpu (%)|CpuUsageRate(%)|disk_util|db2 busy|U(cache)|web 2 (%)|web2 %"),
        ("throughput", "browse (/s)|failover tps|Workload(Ops)|search rate|X_order"),
    ],
    ids=range(5),
)
def test_what_headers_measure(measure, headers):
    assert {header: measure_of(header) for header in headers.split("|")} == dict.fromkeys(
        headers.split("|"), measure
    )
