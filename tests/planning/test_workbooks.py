"""Forecasts as planners keep them: grids, plain headings, closed hours, and workbooks written back."""

import csv
from datetime import date, datetime, time

import openpyxl
import pytest
from support import ROOT, close

from sojourn import ModelError, Network, load, report, size, sweep, timeline
from sojourn._formats.tables.cases import Cases
from sojourn._formats.tables.periods import spans
from sojourn._model.edit.parameters import Parameters

DAYS = ROOT / "tests/days"
DESK = Network({"q": {"service": "4 min"}}, {"c": {"arrivals": "1/h"}}, time_unit="min")
TWO = Network(
    {"a": {"service": 4}, "b": {"service": {"mean": 4, "scv": 2}}},
    {"sales": {"arrivals": 0.1, "route": ["a"]}, "help": {"arrivals": 0.1, "route": ["b"]}},
    time_unit="min",
)
GRID = [["Interval", "Mon", "Tue"], [time(8), 3, 9], [time(8, 30), 6, 12]]
RATES = [("Mon 08:00", 0.1), ("Mon 08:30", 0.2), ("Tue 08:00", 0.3), ("Tue 08:30", 0.4)]


@pytest.fixture
def book(tmp_path):
    def save(sheets):
        made = openpyxl.Workbook()
        made.remove(made.active)
        for name, rows in sheets.items():
            sheet = made.create_sheet(name)
            for row in rows:
                sheet.append(row)
        made.save(tmp_path / "in.xlsx")
        return tmp_path / "in.xlsx"

    return save


def read(table, network=DESK):
    return [(point.label, *point.values.values()) for point in sweep(network, each=table)]


def near(rows):
    return [(label, *(v if v is None else close(v) for v in values)) for label, *values in rows]


def cells(path):
    return {sheet.title: list(map(list, sheet.values)) for sheet in openpyxl.load_workbook(path)}


@pytest.mark.parametrize("file", ["docs/guides/forecast.xlsx", "tests/days/forecast-long.xlsx"])
def test_a_planners_week_has_the_figures_of_its_plain_table(file):
    rows = list(csv.reader((DAYS / "dated-week.csv").read_text().splitlines()))[1:]
    wanted = [
        (f"{datetime.fromisoformat(start):%a %H:%M}", int(calls) / 30, int(seconds) / 60)
        for start, calls, seconds, _ in rows
    ]
    assert read(ROOT / file, load(DAYS / "desk.yaml")) == near(wanted)


@pytest.mark.parametrize(
    "content",
    [
        "Week 1\n\nTime,Mon,Tue,Total\n08:00,3,9,12\n08:30,6,12,18\nDaily total,9,21,30\nBy Ann\n",
        ";;Mon 4 Jan;Tue 5 Jan\n;0800;3,0;9\n;0830;6;12\n",
        "Calls per hour\n,Mon,Tue,Wed\n08:00,6,18,closed\n08:30,12,24,-\n",
        "c.arrivals,Mon,Tue\n08:00,3,9\n08:30,6,12\n09:00,,\n",
        "Day,Interval,Volume\nMon,08:00,3\n,08:30,6\nMon Total,,9\nTue,08:00,9\n,08:30,12\n",
        "Offered,Time,Day\n3,800,Mon\n6,830,Mon\n9,800,Tue\n12,830,Tue\n",
        "Day,Start,c.arrivals (per h)\nMon,08:00,6\nMon,08:30,12\nTue,08:00,18\nTue,08:30,24\n",
        "when,C\nMon 08:00,3\nMon 08:30,6\nTue 08:00,9\nTue 08:30,12\n",
    ],
)
def test_layouts(write, content):
    assert read(write(content, "week.csv")) == near(RATES)


def test_dates_across_and_a_day_that_passes_midnight(book):
    rows = [[None, "Mon", "Tue"], [None, date(2027, 1, 4), datetime(2027, 1, 5)]]
    path = book({"Week 1": [*rows, [time(23, 30), 3, 9], [time(0), 6, 12]]})
    assert [row[1] for row in read(path)] == [close(rate) for _, rate in RATES]
    found = spans(Cases(path, Parameters(DESK._data)), "min")
    assert found == [(0, 30), (30, 60), (1440, 1470), (1470, 1500)]


def test_sheets_named_for_classes_and_parameters(book):
    times = [GRID[0], [time(8), 120, 180], [time(8, 30), time(0, 4), 0]]
    path = book({"Help": GRID, "b AHT": times, "sales.arrivals (per h)": GRID})
    wanted = [(0.1, 2, 0.05), (0.2, 4, 0.1), (0.3, 3, 0.15), (0.4, None, 0.2)]
    assert [row[1:] for row in read(path, TWO)] == list(map(pytest.approx, wanted))
    assert "b.service.mean" in sweep(TWO, each=path)[0].values


@pytest.mark.parametrize("cell", ["270", "4.5", "4:30", "00:04:30", "4.5 min"])
def test_handling_times_take_the_unit_that_fits_the_model(cell):
    assert read([{"case": "x", "AHT": cell}]) == near([("x", 4.5)])


def test_a_blank_within_a_day_is_no_arrivals(write):
    table = write(",Mon\n08:00,3\n08:30,\n09:00,6\n", "day.csv")
    assert [row[1] for row in read(table)] == [close(0.1), 0, close(0.2)]


@pytest.mark.parametrize(
    ("times", "minutes"),
    [
        (("11:30", "12:00", "14:00", "14:30"), (30, 30, 30, 30)),
        (("22:30", "23:00", "00:00", "01:00"), (30, 60, 60, 60)),
    ],
)
def test_counts_are_spread_over_a_longer_period_but_not_over_a_gap(times, minutes):
    found = read([{"Time": start, "Calls": 6} for start in times])
    assert [row[1] for row in found] == [close(6 / length) for length in minutes]


def test_tables_of_paths_keep_their_meaning(book):
    table = [["Calls", "c.arrivals"], [100, 0.1]]
    assert read(book({"Volume": GRID, "Cases": table})) == [("100", 0.1)]
    network = Network({"sat": {"service": 1}}, {"c": {"arrivals": 0.1}})
    assert read([{"time": "08:00", "sat.servers": 2}], network) == [("08:00", 2)]


@pytest.mark.parametrize(
    ("sheets", "network", "fault"),
    [
        ({"Volume": GRID}, TWO, "'Volume' could mean sales.arrivals or help.arrivals; rename"),
        ({"sales": GRID, "AHT": GRID}, TWO, "sheet 'AHT': 'AHT' could mean a.service or b.service"),
        ({"Week 1": GRID, "Week 2": GRID}, DESK, "'Week 1' and 'Week 2' could hold the arrivals"),
        ({"Calls": GRID, "AHT": GRID[:2]}, DESK, "'AHT': give it the same days and times"),
        ({"Calls": [*GRID, [time(9), 1, "x"]]}, DESK, "'Calls', row 4, column C: c.arrivals: .*'x'"),
        ({"Calls": GRID, "Agents": [*GRID[:2], [time(8, 30), 1.5, 1]]}, DESK, "'Agents', row 3, column B"),
        ({"Calls": [*GRID, [time(8), 1, 1]]}, DESK, "row 4, column A: 'Mon 08:00' does not come"),
        ({"Calls": GRID[:1], "AHT": GRID}, DESK, "sheet 'Calls': a grid needs days across"),
        ({"S": [["Day", time(8), time(9)], ["Mon", 1, 2]]}, DESK, "row 1: a grid needs days across"),
        ({"Calls": [*GRID, *GRID]}, DESK, "row 4, column A: 'Interval' is neither a time"),
        ({"Calls": [["", "Mon", "Teu"], *GRID[1:]]}, DESK, "column C: 'Teu' is not a day"),
        ({"S": [["Interval", "Calls"], [1, 5], [2, 5]]}, DESK, r"column B: .*'Calls \(per h\)'"),
        ({"S": [["case", "AHT"], ["x", 32]]}, DESK, r"'AHT' needs its unit; .*'AHT \(s\)'"),
        ({"S": [["Time", "Calls", "Abandoned"], [time(8), 5, 1]]}, DESK, "column C: .*'Abandoned'"),
    ],
)  # fmt: skip
def test_what_cannot_be_read_says_where_and_why(book, sheets, network, fault):
    with pytest.raises(ModelError, match=fault):
        read(book(sheets), network)


def test_the_night_is_closed():
    """With a server for every call, all 4 x 30 of a day finish; 12 more hours would bring 1,440."""
    starts = [f"{day} {hour}:00" for day in ("Mon", "Tue") for hour in (10, 11, 12, 13)]
    rows = [{"time": start, "c.arrivals": "30/h", "q.servers": 20} for start in starts]
    day = timeline(DESK, rows, precision="3%")
    assert [(p["label"], p["end"] - p["start"]) for p in day.to_list()] == [(s, 60) for s in starts]
    assert day.total.system.throughput * day[-1].end == pytest.approx(240 - 2, rel=0.04)
    assert day.total.stations["q"].utilization == pytest.approx(2 / 20, rel=0.06)


@pytest.mark.parametrize(
    ("times", "evening"),
    [
        (("Mon 18:00", "Mon 19:00", "Mon 20:00", "Tue 08:00", "Tue 09:00"), {"c.arrivals": 0}),
        (("Mon 18:00", "Mon 19:00", "Mon 20:00", "Tue 08:00", "Tue 09:00"), {"q.servers": 0}),
        (("Mon 12:00", "Mon 16:00", "Mon 20:00", "Tue 08:00", "Tue 12:00"), {}),
    ],
)
def test_a_row_that_is_meant_to_last_the_night_still_does(times, evening):
    rows = [{"time": start, "c.arrivals": 1, "q.servers": 5} for start in times]
    rows[2] |= evening
    start, end = spans(Cases(rows, Parameters(DESK._data)), "h")[2]
    assert end - start == 12


def test_a_grid_is_written_back_as_a_grid(book, tmp_path):
    """Loads of 0.4, 0.8, 1.2 and 1.6, at most 50% busy."""
    source, plan = book({"Week 1": GRID}), tmp_path / "plan.xlsx"
    size(DESK, "q", "q.utilization<=50%", each=source, path=plan)
    servers = [GRID[0], [time(8), 1, 3], [time(8, 30), 2, 4]]
    assert cells(plan) == {"Volume": GRID, "q.servers": servers}
    size(DESK, "q", "q.utilization<=50%", each=source, path=tmp_path / "plan.csv")
    wanted = near([(*row, count) for count, row in enumerate(RATES, 1)])
    assert read(plan) == read(tmp_path / "plan.csv") == wanted
    with pytest.raises(ModelError, match="never overwritten"):
        size(DESK, "q", "q.utilization<=50%", each=source, path=source)


def test_a_path_that_cannot_name_a_sheet_goes_above_its_grid(book, tmp_path):
    network = Network({"in/out": {"service": "4 min"}}, {"c": {"arrivals": 1}}, time_unit="min")
    plan = tmp_path / "plan.xlsx"
    size(network, "in/out", "in/out.utilization<=50%", each=book({"c": GRID}), path=plan)
    assert [row[2] for row in read(plan, network)] == [1, 2, 3, 4]


def test_text_stays_text_in_a_workbook(write, tmp_path):
    table = write("case;Calls (per h);Notes\n=1+1;7,5;http://example.com\n007;20;{=A1}\n", "in.csv")
    size(DESK, "q", "q.utilization<=50%", each=table, path=tmp_path / "plan.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "plan.xlsx").active
    assert list(sheet.values)[1:] == [
        ("=1+1", 7.5, "http://example.com", 1),
        ("007", 20, "{=A1}", 3),
    ]
    assert not any(cell.data_type == "f" or cell.hyperlink for row in sheet for cell in row)


def test_the_reports_finding_is_of_the_day():
    """The model's own single server would be overloaded; in the table 5 of 10 are at work."""
    network = DESK.replace({"c.arrivals": 9, "targets": ["q.utilization<=30%"]})
    rows = [{"time": t, "Calls": n, "Agents": 10} for t, n in (("08:00", 15), ("09:00", 75))]
    page = report(network, each=rows, precision="5%")
    finding = page.partition("<h2>The finding</h2>")[2].partition("<h2>The day</h2>")[0]
    assert "a target is missed in 1 period: 09:00" in finding
    assert "The busiest period starts at 09:00" in finding
    assert "The bottleneck is q, which is 50.0% busy" in page
