"""Event logs in the layouts that people have them in."""

import csv
import gzip
import io
import re
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from fit.test_fit import as_csv, drafted

from sojourn import ModelError
from sojourn._model.values import quantities

# Calls to one agent, across midnight: when each came, was answered and ended.
EVENING = datetime(2031, 3, 14, 23, 30)
CALLS = [
    [EVENING + timedelta(minutes=m) for m in call]
    for call in ((0, 0, 4), (1, 4, 6), (27, 27, 33), (29, 33, 37), (70, 70, 74))
]


def clock(form):
    return lambda moment: moment.strftime(form)


def serial(moment):
    return (moment - datetime(1899, 12, 30)) / timedelta(days=1)


def with_lengths(header, spell):
    rows = [[came, spell(start - came), spell(end - start)] for came, start, end in CALLS]
    return as_csv(rows, header)


def beside_a_date(header, day, spell):
    return as_csv([[day(call[0]), *map(spell, call)] for call in CALLS], header)


def workbook():
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Date", "Arrived", "Answered", "Talk time"])
    for came, start, end in CALLS:
        book.active.append(
            [came.date(), came.time(), start.time(), time(0, (end - start).seconds // 60)]
        )
    book.save(content)
    return content.getvalue()


def lifecycle(header):
    rows = [
        [job, "queue", word, moment.isoformat()]
        for job, call in enumerate(CALLS)
        for word, moment in zip(("SCHEDULE", "Start", "complete"), call, strict=True)
    ]
    return as_csv(rows[::-1], header)


def xes(rows):
    traces = {}
    for job, activity, word, moment in rows:
        traces.setdefault(job, []).append(
            f'<event><string key="concept:name" value="{activity}"/>'
            f'<string key="note" value="x"><string key="concept:name" value="nested"/></string>'
            f'<string key="lifecycle:transition" value="{word}"/>'
            f'<date key="time:timestamp" value="{moment}.000+01:00"/></event>\n'
        )
    body = "".join(
        f'<trace><string key="concept:name" value="{job}"/>\n{"".join(events)}</trace>'
        for job, events in traces.items()
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<log xmlns="http://www.xes-standard.org/">'
        f'<global scope="event"><string key="concept:name" value="none"/></global>{body}</log>'
    )


EVENTS = lifecycle(["case", "activity", "lifecycle:transition", "timestamp"])
XES = xes(list(csv.reader(io.StringIO(EVENTS)))[1:])
LAYOUTS = {
    "AM and PM": beside_a_date(
        ["date", "call_started", "call_answered", "call_ended"],
        clock("%F"),
        clock("%I:%M:%S\u202f%p"),
    ),
    "compact dates": beside_a_date(
        ["Date", "Arrival", "Start", "End"], clock("%Y%m%d"), clock("%H:%M")
    ),
    "days and fractions": beside_a_date(
        ["Date", "Arrival", "Start", "End"], lambda t: int(serial(t)), lambda t: serial(t) % 1
    ),
    "no date": as_csv([map(clock("%H:%M"), call) for call in CALLS], ["arrival", "start", "end"]),
    "a date for each": as_csv(
        [[part for t in call for part in (f"{t:%d/%m/%Y}", f"{t:%T}")] for call in CALLS],
        [f"{role} {part}" for role in ("Arrival", "Start", "End") for part in ("Date", "Time")],
    ),
    "day numbers": as_csv([map(serial, call) for call in CALLS], ["ArrivalTS", "StartTS", "EndTS"]),
    "seconds": with_lengths(["Timestamp", "wait_length", "service_length"], lambda d: d.seconds),
    "minutes": with_lengths(["Start", "Wait (min)", "Duration (min)"], lambda d: d.seconds / 60),
    "clocks": with_lengths(["Call time", "Speed of answer", "AvgTalkDuration"], str),
    "m:ss": with_lengths(["arrived", "queue time", "talk"], lambda d: f"{d.seconds // 60}:00"),
    "units": with_lengths(["arrived", "waited", "handle time"], lambda d: f"{d.seconds // 60} min"),
    "ISO lengths": with_lengths(["arrived", "wait", "duration"], lambda d: f"PT{d.seconds // 60}M"),
    "a wait before the start": as_csv(
        [[start, end, (start - came).seconds] for came, start, end in CALLS],
        ["Service start", "Service end", "Waiting time"],
    ),
    "workbook": workbook(),
    "lifecycle": EVENTS,
    "lifecycle by its cells": lifecycle(["patient", "step", "registration_type", "time"]),
    "XES": gzip.compress(XES.encode()),
}


def assert_is_the_calls(model):
    assert model["stations"] == {"queue": {"servers": 1, "service": {"mean": "4 min", "scv": 1}}}
    rate = quantities.rate(model["classes"]["jobs"]["arrivals"]["queue"], "min")
    assert rate == pytest.approx(4 / 70, rel=1e-4)
    assert model["draft"].elapsed == pytest.approx(
        {"service": 240, "queueing": 7 * 60 / 5, "other_delay": 0, "closed_hours": 0}
    )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(write, layout):
    assert_is_the_calls(drafted(write(LAYOUTS[layout], "log")))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames_with_lengths_of_time(frame):
    came, start, end = np.array(CALLS, dtype="datetime64[us]").T
    assert_is_the_calls(
        drafted(frame({"arrival": came, "wait": start - came, "talk": end - start}))
    )


def test_steps_with_no_partner_spoil_no_others(write):
    events = [
        (1, "cut", "start", 0),
        (1, "cut", "start", 10),
        (1, "cut", "assign", 11),
        (1, "cut", "complete", 16),
        (1, "sign", "complete", 16),
        (2, "cut", "start", 100),
        (2, "cut", "suspend", 102),
        (2, "cut", "resume", 110),
        (2, "cut", "complete", 114),
    ]
    model = drafted(write(as_csv(events, ["case", "activity", "transition", "time"]), "log.csv"))
    assert model["stations"]["cut"]["service"]["mean"] == "3 s"  # of 0, 6, 2 and 4
    assert "2 steps of 5 are taken to need no time" in model["notes"]


def test_spellings_markers_and_rows_that_are_not_visits(write):
    names = ["Café  bar", "CAFÉ BAR", "Cafe\u0301 bar", "Café  bar"]
    rows = [["", "", "min", "min", "", ""]]
    for job in range(20):
        rows += [[job, "Start", 10 * job, 10 * job, "Start", "End"]]
        rows += [[job, names[job % 4], 10 * job, 10 * job + 2, "", ""]]
    rows += [rows[-1], ["Total", "", "", 40, "", ""]]
    model = drafted(write(as_csv(rows, ["case", "activity", "start", "end", "a", "b"]), "log.csv"))
    assert model["stations"] == {"Café bar": {"servers": 1, "service": {"mean": "2 min", "scv": 0}}}
    for words in ("are one station", "at line 2:", "at line 44:", "1 visit that the log has twice"):
        assert words in model["notes"]


@pytest.mark.parametrize(
    ("header", "served", "lost"),
    [
        ("Answered (Y/N)", "Y", "N"),
        ("abandoned", 0, 1),
        ("Outcome", "AGENT", "HANG"),
        ("x", "", ""),
    ],
)
def test_patience_allows_for_those_answered_first(write, header, served, lost):
    rows = [
        (10, served, 0, 240),
        (70, served, 180, 120),
        (120, lost, 45, ""),
        (900, served, 0, 180),
    ]
    model = drafted(write(as_csv(rows, ["Time", header, "Wait (s)", "Talk time"]), "log.csv"))
    assert model["stations"]["queue"]["patience"] == "3.75 min"  # 225 s of waiting, and one left
    assert model["stations"]["queue"]["service"]["mean"] == "3 min"
    assert model["draft"].observed["classes", "jobs", "abandon_probability"] == 0.25


def test_a_station_column_is_known_by_its_cells(write):
    rows = [
        [job, step, "x", 9 * job + t, 9 * job + t + 1]
        for job in range(9)
        for t, step in enumerate("ab")
    ]
    header = ["patient", "handling", "ward", "start", "end"]
    assert list(drafted(write(as_csv(rows, header), "log.csv"))["stations"]) == ["a", "b"]
    with pytest.raises(ModelError, match="may be under 'handling' or 'ward'"):
        drafted(write(as_csv([[*row[:2], *row[1:2], *row[3:]] for row in rows], header), "log.csv"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("case,activity,timestamp\n1,a,1\n1,b,2\n", "both the start and the end of each step"),
        (re.sub(r".*(Start|SCHEDULE).*\n", "", XES), "both the start and the end of each step"),
        ("Vorgang,activity,start,end\n1,a,1,2\n", "--column job=HEADER"),
        (XES[:-30], "line 21: this is not valid XML"),
        (XES.replace("2031-03-14T", "31.31.31 "), "but a time like the others"),
        (XES.replace("<log", '<!DOCTYPE log [<!ENTITY a "b">]><log'), "no DOCTYPE"),
        ("<log>" + "<list>" * 40, "past the limit of 32 levels"),
    ],
    ids=range(7),
)
def test_what_is_missing_is_named(write, content, words):
    with pytest.raises(ModelError, match=re.escape(words)):
        drafted(write(content, "log"))


def test_an_empty_end_long_ago_is_no_visit_under_way(write):
    rows = [[10 * n, "" if n in (3, 39) else 10 * n + 2] for n in range(40)]
    model = drafted(write(as_csv(rows, ["start", "end"]), "log.csv"))
    assert model["stations"]["queue"]["servers"] == 1
    assert "Left out 1 row, at line 5: there is nothing under 'end'" in model["notes"]


BANK = ["date", "q_start", "q_time", "outcome", "ser_start", "ser_exit", "ser_time"]


@pytest.mark.parametrize("first_hour", [9, 20])
def test_a_zero_clock_is_no_midnight(write, first_hour):
    """Of every four calls one is served at once, one waits 30 s, and two hang up, one before it queues."""
    rows, none = [], "0:00:00"
    for minute in range(0, 230, 10):
        at = [f"{first_hour + (minute + m) // 60}:{(minute + m) % 60:02}" for m in range(9)]
        rows += [
            [310314, none, 0, "AGENT", f"{at[0]}:00", f"{at[2]}:00", 120],
            [310314, f"{at[3]}:00", 30, "AGENT", f"{at[3]}:30", f"{at[5]}:30", 120],
            [310314, f"{at[4]}:00", 20, "HANG", none, none, 0],
            [310314, none, 0, "HANG", none, none, 0],
        ]
    model = drafted(write(as_csv(rows, BANK), "log.csv"))
    assert model["stations"]["queue"]["service"]["mean"] == "2 min"
    assert model["draft"].origin.startswith("69 visits")
    assert model["draft"].observed["classes", "jobs", "response_time"] == pytest.approx(
        (120 + 150 + 20) / 3, 0.01
    )
    assert "read as blank" in model["notes"]


def test_a_true_midnight_stays():
    rows = [("23:40", "23:50"), ("23:50", "0:00"), ("0:00", "0:10")]
    model = drafted(io.StringIO(as_csv(rows, ["start", "end"])))
    assert (model["stations"]["queue"]["service"]["mean"], model["draft"].origin[:8]) == (
        "10 min",
        "3 visits",
    )


@pytest.mark.parametrize("role", ["wait", "duration"])
def test_a_length_must_agree_with_the_times_beside_it(role):
    def log(spell):
        bounds = slice(0, 2) if role == "wait" else slice(1, 3)
        rows = [[*call, spell(np.diff(call[bounds])[0].seconds)] for call in CALLS]
        return io.StringIO(as_csv(rows, ["arrival", "start", "end", f"{role} time"]))

    for spell in (
        str,
        lambda seconds: seconds / 60,
        lambda seconds: 1000 * seconds,
        "{} or so".format,
    ):
        assert_is_the_calls(drafted(log(spell)))
    with pytest.raises(ModelError, match=f"line .*apart.*--column {role}="):
        drafted(log(lambda seconds: 700 - seconds))
    assert_is_the_calls(drafted(log(lambda seconds: 700 - seconds), columns={role: ""}))


@pytest.mark.parametrize("form", ["%H%M", "%H%M%S"])
def test_clocks_without_colons(form):
    assert_is_the_calls(
        drafted(
            io.StringIO(
                beside_a_date(["Date", "Arrival", "Start", "End"], clock("%F"), clock(form))
            )
        )
    )


def test_numbers_that_may_be_clocks_are_asked_about():
    text = as_csv([(100 * hour + 50, 100 * hour + 110) for hour in range(9, 17)], ["start", "end"])
    with pytest.raises(ModelError, match="may be clocks or counts"):
        drafted(io.StringIO(text))
    assert (
        drafted(io.StringIO(text), time_unit="s")["stations"]["queue"]["service"]["mean"] == "60 s"
    )


def traces(head, *events, name=str):
    """Ten, an hour apart. An event is its minute and its attributes."""
    body = ""
    for hour in range(10):
        body += f'<trace><string key="concept:name" value="{name(hour)}"/>'
        for minute, attributes in events[hour % len(events)]:
            cells = {
                "concept:name": "work",
                "time:timestamp": f"2031-03-14T1{hour}:{minute:02}:00",
            } | attributes
            body += (
                "<event>"
                + "".join(f'<string key="{k}" value="{v}"/>' for k, v in cells.items())
                + "</event>"
            )
        body += "</trace>"
    return drafted(io.StringIO(f"<log>{head}{body}</log>"))


def transition(word):
    return {"lifecycle:transition": word}


def test_xes_globals_are_defaults_and_each_trace_is_a_job():
    head = '<global scope="event"><string key="lifecycle:transition" value="complete"/></global>'
    model = traces(head, [(0, transition("start")), (20, {})], name=lambda hour: hour % 2)
    assert model["draft"].observed["classes", "jobs", "response_time"] == 1200
    assert "of 10 jobs" in model["draft"].origin


def test_xes_classifiers_name_the_stations():
    head = (
        """<classifier keys="org:resource"/><classifier keys="'my step' lifecycle:transition"/>"""
    )
    steps = [(0, "a", "start"), (5, "a", "complete"), (5, "b", "start"), (9, "b", "complete")]
    model = traces(
        head, [(minute, transition(word) | {"my step": step}) for minute, step, word in steps]
    )
    assert {name: keys["service"]["mean"] for name, keys in model["stations"].items()} == {
        "a": "5 min",
        "b": "4 min",
    }


@pytest.mark.parametrize("word", ["withdraw", "pi_abort"])
def test_xes_withdrawals_give_up(word):
    served = [(0, transition("schedule")), (10, transition("start")), (20, transition("complete"))]
    model = traces("", served, [(0, transition("schedule")), (5, transition(word))])
    assert "of 10 jobs" in model["draft"].origin
    assert "5 jobs gave up" in model["notes"]


def test_seconds_since_midnight_beside_a_date():
    def seconds(moment):
        return 3600 * moment.hour + 60 * moment.minute

    assert_is_the_calls(
        drafted(
            io.StringIO(beside_a_date(["Date", "Arrival", "Start", "End"], clock("%F"), seconds))
        )
    )


def test_a_length_with_a_unit_shows_up_times_in_another():
    text = as_csv([(10 * n, 10 * n + 4, 4) for n in range(9)], ["start", "end", "duration (min)"])
    with pytest.raises(ModelError, match=r"4\.00 s apart"):
        drafted(io.StringIO(text))
    assert (
        drafted(io.StringIO(text), time_unit="min")["stations"]["queue"]["service"]["mean"]
        == "4 min"
    )


def test_jobs_may_come_together_as_a_clock_starts():
    rows = [(f"0:{max(n - 9, 0) * 2:02}", f"0:{n * 2:02}", f"0:{n * 2 + 2:02}") for n in range(20)]
    model = drafted(io.StringIO(as_csv(rows, ["arrival", "start", "end"])))
    assert model["draft"].elapsed["queueing"] == pytest.approx(60 * (9 + 18) / 2)
