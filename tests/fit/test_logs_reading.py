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
