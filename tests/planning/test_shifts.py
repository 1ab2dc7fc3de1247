"""Shifts that cover each period's need, against hand calculations and brute force."""

import json
import random
from datetime import time
from functools import cache

import openpyxl
import pytest

from sojourn import ModelError, Network, NoSolutionError, size, sweep
from sojourn._planning.shifts import covering, rostering

DESK = Network(
    {"q": {"service": "1 min"}},
    {"c": {"arrivals": 1}},
    time_unit="min",
    targets="q.utilization<=50%",
)


def needing(need, first=8, step=1):
    """A load just under n / 2 needs n servers."""
    return [
        {"time": f"{(first + step * i) % 24:02}:00", "c.arrivals": max(0, n / 2 - 0.1)}
        for i, n in enumerate(need)
    ]


def plan(need, shifts, first=8, step=1, **options):
    return size(DESK, "q", each=needing(need, first, step), shifts=shifts, **options)


def listing(found, *keys):
    return [tuple(shift[key] for key in keys) for shift in found.shifts]


@pytest.fixture
def no_timeline(monkeypatch):
    def declined(*_):
        raise NoSolutionError("it is not wanted")

    monkeypatch.setattr(rostering, "run_periods", declined)


def least_cost(need, offers):
    """Someone must work the first period that is short, so try each shift that does."""

    @cache
    def best(left):
        if not any(left):
            return 0
        first = next(i for i, n in enumerate(left) if n)
        costs = (
            cost + best(tuple(max(0, n - (i in periods)) for i, n in enumerate(left)))
            for periods, cost in offers
            if first in periods
        )
        return min(costs, default=float("inf"))

    return best(tuple(need))


@pytest.mark.parametrize("seed", range(60))
def test_against_brute_force(seed, no_timeline):
    """Periods of 3 h: a whole day of eight comes round again, and fewer may pass midnight."""
    rng = random.Random(seed)
    need, first = [rng.randint(0, 3) for _ in range(rng.choice([5, 6, 8]))], rng.randrange(8)
    count = len(need)
    if seed % 3 == 0:
        lengths = rng.sample(range(2, 6), 2)
        shifts = ",".join(f"{3 * n}h" for n in lengths)
        offers = [(range(i, i + n), 3 * n) for n in lengths for i in range(count - n + 1)]
    else:
        shifts, offers = [], []
        for name in "abcdef":
            start, length, cost = rng.randrange(8), rng.randint(2, 5), rng.randint(10, 40) / 4
            rest = rng.choice([None, *range(1, length - 1)])
            at = [f"{3 * (first + start + i) % 24}:00" for i in range(length + 1)]
            pause = rest and f"{at[rest]}-{at[rest + 1]}"
            shifts.append(
                {"name": name, "start": at[0], "end": at[-1], "break": pause, "cost": cost}
            )
            worked = [start + i for i in range(length) if i != rest]
            if count == 8:
                offers.append(({i % 8 for i in worked}, cost))
            else:
                offers += [(set(worked), cost), ({i - 8 for i in worked}, cost)]
    if (wanted := least_cost(need, offers)) == float("inf"):
        with pytest.raises(NoSolutionError, match="no shift works the whole period"):
            plan(need, shifts, 3 * first, 3)
        return
    found = plan(need, shifts, 3 * first, 3)
    assert (found.cost, found.optimal) == (wanted, True)
    assert all(has >= needs for has, needs in zip(found._teams[0].cover, need, strict=True))


def test_of_equal_plans_the_one_with_fewer_people(no_timeline):
    found = plan([1, 1, 2, 2], ["2h", "4h"], first=22)
    assert listing(found, "name", "start", "end", "count") == [
        ("4h", "22:00", "02:00", 1),
        ("2h", "00:00", "02:00", 1),
    ]


def test_no_length_spans_the_closed_hours(no_timeline, write):
    table = write(",Mon,Tue\n8:00,20,20\n9:00,20,20\n10:00,20,20\n", "week.csv")
    assert size(DESK, "q", each=table, shifts="2h").cost == 8
    with pytest.raises(NoSolutionError, match="from 'Mon 8:00', which needs 1"):
        size(DESK, "q", each=table, shifts="4h")


def test_breaks_with_no_set_time_are_staggered(no_timeline):
    """Three who lunch at different hours leave two at work; a common lunch would leave none."""
    found = plan([2] * 8, [{"name": "Day", "start": "08:00", "end": "16:00", "break": "1 h"}])
    assert (found.cost, len({shift["break"] for shift in found.shifts})) == (21, 3)


def test_each_station_has_its_own_shifts_and_its_shrinkage(no_timeline):
    """Both need 2 in service, which at the second is half of 4."""
    stations = {"a": {"service": 1}, "b": {"service": 1, "unavailable": "50%"}}
    network = Network(stations, {"c": {"arrivals": 1, "route": ["a", "b"]}}, time_unit="min")
    targets = ["a.utilization<=50%", "b.utilization<=50%"]
    found = size(network, ["a", "b"], targets, each=needing([2, 2]), shifts="2h")
    assert listing(found, "station", "count") == [("a", 2), ("b", 4)]


def test_out_of_time_it_covers_the_need_and_claims_no_proof(no_timeline, monkeypatch):
    monkeypatch.setattr(covering, "MOST_SECONDS", 0)
    found = plan([1, 3, 2, 4, 1], "2h,3h")
    assert all(map(int.__ge__, found._teams[0].cover, [1, 3, 2, 4, 1]))
    assert not found.optimal
    assert "not proved" in repr(found)


def test_a_queue_that_carries_over_is_named(cli, write, tmp_path):
    """At 10:00 one server replaces 20, and some 9 calls of an hour each are still under way."""
    model = write(
        "stations: {q: {service: 1 h, wait_target: 1 min}}\nclasses: {c: {arrivals: 1/h}}"
    )
    table = write("Time,Calls\n08:00,10\n09:00,10\n10:00,0.5\n", "day.csv")
    book = openpyxl.Workbook()
    for row in (
        ["Shift", "Start", "End"],
        ["=Early", time(8), time(10)],
        ["Late", "10:00", "11 am"],
    ):
        book.active.append(row)
    book.active["A2"].data_type = "s"
    book.save(shifts := tmp_path / "shifts.xlsx")
    command = ("size", model, "--choose", "q", "--target", "q.utilization<=50%", "--each", table)
    command += ("--shifts", shifts, "--precision", "10%")
    run = cli(*command, "--format", "json", "-o", tmp_path / "plan.xlsx")
    found = json.loads(run.out)
    assert [period["choice"] for period in found["periods"]] == [
        {"q.servers": n} for n in (20, 20, 1)
    ]
    assert [(s["name"], s["start"], s["hours"], s["count"]) for s in found["shifts"]] == [
        ("=Early", "08:00", 2, 20),
        ("Late", "10:00", 1, 1),
    ]
    assert (found["cost"], [miss["label"] for miss in found["missed"]]) == (41, ["10:00"])
    written = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert (written["Shifts"]["A2"].value, written["Shifts"]["A2"].data_type) == ("=Early", "s")
    assert list(written["Cover"].values)[1] == ("08:00", 20, 20, 0, None)
    assert [p.values["q.servers"] for p in sweep(DESK, each=tmp_path / "plan.xlsx")] == [20, 20, 1]
    assert "never overwritten" in cli(*command, "-o", shifts).err
    assert "missed in 1 period: 10:00" in cli(*command, "--plot", tmp_path / "plan.svg").out
    assert "Need and cover: q" in (tmp_path / "plan.svg").read_text()


def shift(**cells):
    return [{"name": "Day", "start": "08:00", "end": "16:00"} | cells]


@pytest.mark.parametrize(
    ("shifts", "fault"),
    [
        ("8", "'8' is neither a file nor a length"),
        ("8h,", "'' is neither"),
        ("0h", "neither"),
        (8, "lengths such as 8h,4h or a table"),
        ("none.csv", "no such file"),
        ([{"name": "Day", "begin": "08:00"}], "needs the headings name, start and end"),
        (shift(end="late"), "row 1, column C: end: 'late' is not a time of day"),
        (shift(days="Mon"), "column D: 'days' does not belong"),
        (shift(cost=0), "column D: cost: a cost must be from"),
        (shift(cost="lots"), "cost: found 'lots'"),
        (shift(**{"break": "12:00"}), "break: '12:00' is ambiguous"),
        (shift(**{"break": 30}), "break: '30' is ambiguous"),
        (shift(**{"break": "17:00-17:30"}), "must lie within the shift"),
        (shift(**{"break": "5 h"}), "over half of the shift"),
    ],
)
def test_bad_shifts(shifts, fault):
    with pytest.raises(ModelError, match=fault):
        plan([1, 1], shifts)


def test_what_shifts_cannot_do():
    with pytest.raises(ModelError, match="add --each TABLE"):
        size(DESK, "q", shifts="8h")
    with pytest.raises(ModelError, match=r"'q\.capacity' cannot be chosen"):
        size(DESK, ["q", "q.capacity"], each=needing([1, 1]), shifts="1h")
    with pytest.raises(NoSolutionError, match="no shifts can be planned, since at 08:00"):
        size(DESK, "q", "c.response_time<=1 s", each=needing([1, 1]), shifts="1h")
    minutes = [{"time (min)": i, "c.arrivals": 1} for i in range(6000)]
    with pytest.raises(ModelError, match="need periods on the clock"):
        size(DESK, "q", each=minutes[:2], shifts=shift())
    with pytest.raises(ModelError, match="past the limit"):
        size(DESK, "q", each=minutes, shifts="8h")
