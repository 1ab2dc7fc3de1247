import csv
import io
import json
import re
from datetime import UTC, datetime, timedelta

import ciw
import numpy as np
import openpyxl
import pytest
from support import close

from sojourn import ModelError, Network, fit, load, solve
from sojourn._fit.kinds import draft_from
from sojourn._fit.options import read_options
from sojourn._model.values import quantities

HEADER = ["job", "station", "arrival", "start", "end", "class", "server"]


def as_csv(rows, header=HEADER, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows([header, *rows])
    return text.getvalue()


def drafted(data, **options):
    """The fitted model with its notes, without the time that solving it takes."""
    draft = draft_from([data], read_options(**options))
    return Network(draft.stations, draft.classes).to_dict() | {
        "notes": " ".join(draft.notes),
        "draft": draft,
    }


def simulate(network, until):
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(until)
    records = simulation.get_all_records()
    return [
        [
            r.id_number,
            f"s{r.node}",
            r.arrival_date,
            r.service_start_date,
            r.service_end_date,
            r.customer_class,
            f"{r.node}-{r.server_id}",
        ]
        for r in records
    ]


@pytest.fixture(scope="module")
def rows():
    """Erlang-2 gaps of mean 1; services exponential, gamma of scv 2 and uniform; and feedback."""
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Gamma(2, 0.5), None, None],
        service_distributions=[
            ciw.dists.Exponential(2),
            ciw.dists.Gamma(0.5, 4),
            ciw.dists.Uniform(0, 2),
        ],
        number_of_servers=[1, 3, 1],
        routing=[[0.0, 0.6, 0.3], [0.25, 0.0, 0.25], [0.0, 0.0, 0.0]],
    )
    return simulate(network, 12_000)


def test_a_known_network_comes_back(rows, write, tmp_path):
    shuffled = [rows[i] for i in np.random.default_rng(1).permutation(len(rows))]
    found = fit(write(as_csv(shuffled), "log.csv"), tmp_path / "model.yaml")
    model = found.network.to_dict()
    for name, servers, mean, scv in (("s1", 1, 0.5, 1), ("s2", 3, 2, 2), ("s3", 1, 1, 1 / 3)):
        keys, error = model["stations"][name], found.standard_errors[f"stations.{name}.service"]
        assert abs(quantities.time(keys["service"]["mean"], "s") - mean) < 3 * error < 0.06 * mean
        assert (keys["servers"], keys["service"]["scv"]) == (servers, close(scv, 0.1))
    jobs = model["classes"]["Customer"]
    assert (quantities.rate(jobs["arrivals"]["s1"], "s"), jobs["arrival_scv"]) == (
        close(1, 0.02),
        close(0.5, 0.06),
    )
    assert jobs["routing"] == {
        "s1": {"s2": close(0.6, 0.03), "s3": close(0.3, 0.05)},
        "s2": {"s1": close(0.25, 0.06), "s3": close(0.25, 0.06)},
        "s3": {},
    }
    assert found.predicted == {path: close(value, 0.1) for path, value in found.observed.items()}
    assert found.notes == ("The predictions are simulated.",)
    assert solve(load(tmp_path / "model.yaml")) == solve(found.network)
    assert "# ± " in (tmp_path / "model.yaml").read_text("utf-8")


def test_jobs_cut_off_at_the_ends(write):
    # A job takes a tenth of the log, so a naive count would see many enter midway and leave early.
    rows = [
        [job, f"s{k}", job + 20 * k, job + 20 * k + 20]
        for job in range(-200, 1000)
        for k in range(5)
    ]
    window = [
        [*row[:3], row[3] if row[3] <= 1000 else ""]
        for row in rows
        if row[3] >= 0 and row[2] <= 1000
    ]
    model = drafted(write(as_csv(window, ["Case ID", "Activity", "Start", "Complete"]), "log.csv"))
    assert model["classes"]["jobs"]["arrivals"] == {"s0": "1/s"}
    assert model["classes"]["jobs"]["routing"] == {f"s{k}": {f"s{k + 1}": 1} for k in range(4)} | {
        "s4": {}
    }
    # Twenty are always at work and nobody waits, so the log shows no overload.
    assert model["stations"]["s2"] == {"servers": 21, "service": {"mean": "20 s", "scv": 0}}


def test_classes_and_switching(write):
    exponential = ciw.dists.Exponential
    network = ciw.create_network(
        arrival_distributions={"A": [exponential(1), None], "B": [exponential(0.5), None]},
        service_distributions={
            "A": [exponential(4), exponential(3)],
            "B": [exponential(2), exponential(3)],
        },
        number_of_servers=[1, 1],
        routing={c: [[0.0, 1.0], [0.0, 0.0]] for c in "AB"},
    )
    rows = [
        [*row[:5], "C" if row[1] == "s2" and row[5] == "B" else row[5], ""]
        for row in simulate(network, 4000)
    ]
    model = drafted(write(as_csv(rows), "log.csv"))
    assert model["classes"]["B"]["routing"] == {"s1": {"s2@C": 1}}
    means = [quantities.time(model["classes"][c]["service"]["s1"]["mean"], "s") for c in "AB"]
    assert means == [close(0.25, 0.05), close(0.5, 0.07)]
    assert model["stations"]["s2"]["service"]["scv"] == 1


def test_a_closed_log(write):
    rows = [
        [job, "ab"[step % 2], step + job / 2, step + job / 2 + 1]
        for job in range(2)
        for step in range(200)
    ]
    found = fit(write(as_csv(rows, ["job", "station", "start", "end"]), "log.csv"))
    assert found.network.to_dict()["classes"]["jobs"]["population"] == 2


def test_an_unsteady_load(rows, write):
    slowing = [
        [row[0], row[1], *(t + 2 * max(0, row[2] - 6000) for t in row[2:5]), *row[5:]]
        for row in rows
        if row[1] == "s1"
    ]
    assert "far from steady" in drafted(write(as_csv(slowing), "log.csv"))["notes"]


START = datetime(2031, 3, 11, 22, tzinfo=UTC)


def dated(
    spell,
    jobs=60,
    delimiter=",",
    header=("case:concept:name", "concept:name", "start_timestamp", "time:timestamp"),
):
    rows = [
        [
            f"case {job}",
            "Prüfung",
            *(spell(START + timedelta(minutes=75 * job + t)) for t in (0, 15 + 30 * (job % 2))),
        ]
        for job in range(jobs)
    ]
    return as_csv(rows, header, delimiter)


def spelled(form):
    return lambda moment: moment.strftime(form)


CLEAN = dated(datetime.isoformat)


@pytest.mark.parametrize(
    "content",
    [
        *(
            dated(spelled(form))
            for form in (
                "%Y-%m-%dT%H:%M:%S.%fZ",
                "%Y/%m/%d %H:%M:%S.000",
                "%d.%m.%Y %H:%M",
                "%m/%d/%y %I:%M:%S %p",
                "%d-%b-%Y %H:%M",
                "%B %d, %Y %H:%M",
                "%Y-%m-%d %H:%M:%S UTC",
                "%Y-%m-%d %H:%M:%S,000",
            )
        ),
        dated(lambda t: f"{t.month}/{t.day}/{t.year} {t.hour}:{t.minute:02}"),
        dated(
            lambda t: (t + timedelta(hours=t.day % 2)).strftime(
                f"%Y-%m-%d %H:%M:%S+0{t.day % 2}:00"
            )
        ),
        dated(datetime.timestamp),
        dated(lambda t: 47000 + (t - START) / timedelta(days=1)),
        dated(lambda t: round(1000 * t.timestamp())),
        dated(
            lambda t: str((t - START) / timedelta(hours=1)).replace(".", ","),
            delimiter=";",
            header=("ID", "Step", "Start (h)", "End (h)"),
        ),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r").encode("cp1252"),
        ("Export, March\n\n" + CLEAN.replace("\n", "\r\n\r\n,,,\r\n")).encode("utf-8-sig"),
    ],
    ids=range(17),
)
def test_logs_as_people_save_them(write, content):
    model = drafted(write(content, "log.csv"))
    assert model["stations"] == {
        "Prüfung": {"servers": 1, "service": {"mean": "30 min", "scv": 0.254}}
    }
    assert model["classes"]["jobs"]["arrivals"] == {"Prüfung": "0.8/h"}


def test_a_log_in_a_workbook(write, tmp_path):
    book = openpyxl.Workbook()
    for row in csv.reader(io.StringIO(CLEAN)):
        book.active.append(
            [
                datetime.fromisoformat(cell).replace(tzinfo=None) if cell[0] == "2" else cell
                for cell in row
            ]
        )
    book.save(tmp_path / "log.xlsx")
    assert fit(tmp_path / "log.xlsx").network == fit(write(CLEAN, "log.csv")).network


def test_day_and_month_are_never_guessed(write):
    log = write(dated(spelled("%d/%m/%Y %H:%M"), jobs=15), "log.csv")
    with pytest.raises(ModelError, match="--dates dmy or --dates mdy"):
        fit(log)
    assert fit(log, dates="dmy").network.to_dict()["classes"]["jobs"]["arrivals"] == {
        "Prüfung": "0.8/h"
    }


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("9,a,soon,5", "line 5: found 'soon' under 'start', but a time"),
        ("9,a,7,5", "line 5: 'end' is before 'start'"),
        (
            ",a,4,5\n9,,4,5\n,a,4,5",
            "line 5 (and 1 more, from line 7): there is nothing under 'job'",
        ),
        ("9,a,,5", "line 5: there is nothing under 'start'"),
        ("1,a,0.5,", "line 5: there is nothing under 'end', though the job has later visits"),
        ("9,a,4,5,6", "line 5: this row has more than the header's 4 fields"),
        ("9,a,4,inf", "line 5: found 'inf' under 'end', but a time"),
    ],
)
def test_bad_rows_are_named(write, line, words):
    with pytest.raises(ModelError, match=re.escape(words)):
        fit(write(f"job,station,start,end\n1,a,1,2\n\n2,a,2,3\n{line}\n", "log.csv"))


def test_the_command(cli, write, tmp_path):
    log = write(
        "Ticket No,Desk,From,Till\n" + "".join(f"{n},a,{n},{n + 0.5}\n" for n in range(50)),
        "log.yaml",
    )
    assert "--column start=HEADER" in cli("fit", log).err
    named = [
        word
        for pair in ("job=ticket no", "station=Desk", "start=From", "end=Till")
        for word in ("--column", pair)
    ]
    assert "never overwritten" in cli("fit", log, *named, "-o", log).err
    assert "arrivals: {a: 1/min}" in cli("fit", log, *named, "--time-unit", "min").out
    assert re.search(
        r"a.utilization +2[45].\d% +25.0%",
        cli("fit", log, *named, "--servers", "a=2", "-o", tmp_path / "m.yaml").out,
    )
    assert json.loads(cli("fit", log, *named, "--format", "json").out)["observed"][
        "stations.a.throughput"
    ] == close(1, 0.05)
