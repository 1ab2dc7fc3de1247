"""Fitting closed models to load tests."""

import io
import json
import shlex
from functools import cache, partial

import numpy as np
import pytest
from support.load_testing import EPOCH, Site, as_jmeter, as_locust, as_table, steps

from sojourn import ModelError, fit, solve
from sojourn._fit.loadtests import kind
from sojourn._fit.loadtests.curve import cycle_time

SITE = Site(think_time=1, demand=0.1, servers=4, delay=0.05)  # 40/s, with the knee at 46
LOADS = [5, 20, 40, 60, 100]
FIGURES = [SITE.exact(users) for users in LOADS]


def fitted(text, **options):
    return fit(io.StringIO(text), **options).to_dict()


def values(found):
    return {name: each["value"] for name, each in found["estimates"].items()}


@pytest.fixture
def read(monkeypatch):
    """The levels and notes that a reader gives, without the time that fitting them takes."""

    class ReadError(Exception):
        pass

    def stop(_name, levels, _think_time, _servers, notes):
        raise ReadError(levels, " ".join(notes))

    def levels_of(data, **options):
        with pytest.raises(ReadError) as caught:
            fit(io.StringIO(data) if isinstance(data, str) else data, **options)
        return caught.value.args

    monkeypatch.setattr(kind, "from_levels", stop)
    return levels_of


@pytest.mark.parametrize(
    "site",
    [SITE, Site(30, 0.001, 1, 0.002), Site(0, 2, 1000, 1e-3), Site(5, 0.01, 64, 0.1)],
    ids=range(4),
)
def test_the_curve_is_that_of_the_birth_death_chain(site):
    loads = np.unique(np.ceil(site.knee * np.array([1e-5, 0.01, 0.5, 0.99, 1, 1.1, 3])))
    found = cycle_time(loads, site.think_time + site.delay, site.demand, site.servers)
    wanted = [site.exact(int(users))[1] for users in loads]
    np.testing.assert_allclose(found - site.think_time, wanted, rtol=1e-4)


def test_a_known_site_comes_back():
    found = fit(io.StringIO(as_table(LOADS, FIGURES)))
    wanted = {
        "ceiling": 40,
        "knee": 46,
        "servers": 4,
        "think_time": 1,
        "demand": 0.1,
        "delay": 0.05,
    }
    assert values(found.to_dict()) == pytest.approx(wanted, rel=0.005)
    assert found.notes == ()
    unseen = solve(found.network.replace({"users.population": 50})).classes["users"]
    assert (unseen.throughput, unseen.response_time) == pytest.approx(SITE.exact(50), rel=0.005)
    assert "The ceiling is 40.00/s" in " ".join(str(found).split())


@pytest.mark.parametrize(
    ("without", "options", "note"),
    [
        ("response_time", {"think_time": "1 s", "servers": {"bottleneck": 4}}, ""),
        ("response_time", {"servers": {"bottleneck": 4}}, "includes any think time"),
        ("throughput", {"think_time": 1, "servers": {"bottleneck": 4}}, ""),
        ("throughput", {"servers": {"bottleneck": 4}}, "fitted to response times alone"),
    ],
    ids=range(4),
)
def test_one_measure_is_enough(without, options, note):
    found = fitted(as_table(LOADS, FIGURES), columns={without: ""}, **options)
    assert [values(found)[name] for name in ("ceiling", "knee")] == pytest.approx([40, 46], 0.02)
    assert note in " ".join(found["notes"])


def test_a_test_that_stops_short_of_the_knee():
    found = fitted(as_table([2, 4, 8], map(SITE.exact, [2, 4, 8])), servers={"bottleneck": 4})
    ceiling = found["estimates"]["ceiling"]
    assert (ceiling["value"], ceiling["high"]) == (None, None)
    assert SITE.exact(8)[0] < ceiling["low"] < 40
    assert "never reached the knee" in found["verdict"]
    assert json.dumps(found, allow_nan=False)


def test_one_load_gives_a_delay():
    found = fitted(as_table([20], [SITE.exact(20)]))
    assert list(found["model"]["stations"]) == ["elsewhere"]
    assert found["predicted"] == pytest.approx(found["observed"], rel=1e-3)
    assert "one load cannot" in found["verdict"]


def test_falling_and_failing_levels_do_not_set_the_ceiling():
    rows = as_table([*LOADS, 200, 400], [*FIGURES, (28, 200 / 28 - 1), (380, 0.05)]).splitlines()
    shares = ["Error %", 0, 0, 0, 0, 0.5, 1, 93]
    table = "".join(f"{row},{share}\n" for row, share in zip(rows, shares, strict=True))
    found = fitted(table, servers={"bottleneck": 4})
    assert values(found)["ceiling"] == pytest.approx(40, rel=0.005)
    for words in ("falls with load, by 30%", "failed at 400 users (93.0%)", "more than 25% off"):
        assert words in found["verdict"]
    assert "100 users (0.5%)" in " ".join(found["notes"])


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("10,100\n20,50", "broke down past 10 users"),
        ("1,20\n4,78\n8,130\n16,190\n24,210\n48,280\n96,360", "true ceiling is likely higher"),
    ],
    ids=range(2),
)
def test_curves_that_no_bottleneck_gives(rows, words):
    verdict = fitted(f"users,rps\n{rows}", servers={"bottleneck": 1})["verdict"].lower()
    assert "never reached" not in verdict
    assert words in verdict


@pytest.mark.parametrize(
    ("figures", "options", "words"),
    [
        ([(2, 0.1), (2, 0.1)], {}, "think time is not steady"),
        ([(90, 0.5), (95, 1)], {}, "Check the units"),
        (FIGURES[:2], {"think_time": 3}, "shows a think time of 1.00 s"),
    ],
    ids=range(3),
)
def test_levels_that_break_the_response_time_law(figures, options, words):
    table = as_table(LOADS[:2], figures)
    assert words in fitted(table, servers={"bottleneck": 1}, **options)["verdict"]


def test_a_locust_history_levels_off():
    found = fitted(
        "Timestamp,User Count,Type,Name,Requests/s,Failures/s,50%,95%,Total Request Count,"
        "Total Average Response Time\n"
        "1931000000,0,,Aggregated,0.0,0.0,N/A,N/A,0,0\n"
        "1931000060,10,,Aggregated,9.0,0.0,80,330,540,109\n"
        "1931000120,20,,Aggregated,17.4,0.0,110,440,1584,135\n"
        "1931000180,40,,Aggregated,24.8,0.0,520,1500,3072,367\n"
        "1931000240,80,,Aggregated,25.0,0.0,2100,3300,4572,968\n"
    )
    assert [values(found)[name] for name in ("ceiling", "think_time")] == pytest.approx(
        [25, 1], 0.01
    )


@cache
def stepped():
    joins = steps([10, 30, 80], 60)
    return SITE.requests(joins, 180, np.random.default_rng(1)), joins


def assert_stepped(levels, machines=1):
    assert levels.users[[0, 1, -1]].tolist() == [machines * users for users in (10, 30, 80)]
    rates, times = np.transpose([SITE.exact(users) for users in (10, 30, 80)])
    np.testing.assert_allclose(levels.throughput[[0, 1, -1]], machines * rates, rtol=0.1)
    np.testing.assert_allclose(levels.response_time[[0, 1, -1]], times, rtol=0.15)


def test_a_simulated_test_holds_the_truth():
    for name, each in fitted(as_jmeter(*stepped()))["estimates"].items():
        assert each["low"] is None or each["low"] <= getattr(SITE, name) <= each["high"]


def test_locust_with_rows_for_each_name_and_a_second_run(read):
    header, *rows = as_locust(*stepped()).splitlines(keepends=True)
    full = [f"{row.split(',')[0]},7,GET,/home,0,N/A,1,0,5\n{row}" for row in rows]
    later = [f"{int(row[:10]) + 3600}{row[10:]}" for row in rows]
    assert_stepped(read(header + "".join([*full, header, *later]))[0])


def test_jmeter_counts_each_request_once(read):
    header, *rows = as_jmeter(*stepped()).splitlines(keepends=True)
    summary = 'visit,"Number of samples in transaction : 1, number of failing samples : 0"'
    extra = [row.replace("home,OK", other) for row in rows for other in ("home-0,OK", summary)]
    later = [f"{int(row[:13]) + 10**7}{row[13:]}" for row in rows]
    levels, notes = read(header + "".join(rows + extra + later))
    assert_stepped(levels)
    assert f"Not counted: {len(extra):,} rows" in notes


def test_jmeter_on_two_machines(read):
    header, *rows = as_jmeter(*stepped()).splitlines(keepends=True)
    failing = [row.replace("Group", "b-Group").replace("true", "false") for row in rows]
    levels, notes = read(header + "".join(rows + failing))
    assert_stepped(levels, machines=2)
    assert levels.failed == pytest.approx(0.5, abs=0.01)
    assert "counted by thread name" in notes


def test_jmeter_scenarios_in_turn(read):
    rows = (f"{1000 * (EPOCH + i)},50,{'ab'[i // 50]},1\n" for i in range(100))
    assert "--where label=a" in read("timeStamp,elapsed,label,allThreads\n" + "".join(rows))[1]


def test_a_ramp_is_cut_into_bands(read):
    joins = np.linspace(0, 300, 90)
    levels, _ = read(as_locust(SITE.requests(joins, 300, np.random.default_rng(1)), joins))
    assert len(levels) > 6
    wanted = [SITE.exact(round(users))[0] for users in levels.users]
    assert (abs(levels.throughput / wanted - 1) < 3 / np.sqrt(levels.requests)).all()


@pytest.mark.parametrize(
    "text",
    [
        "VUs,RPS,avg_latency_ms,p95_latency_ms\n10,9,110,300\n40,25,600,900",
        "threads,Throughput,Average,95% Line,CPU (%)\n10,9/sec,110,300,30\n40,1500/min,600,900,99",
        "Concurrent Users;Requests/sec;Response Time\n10;9,0;0,11\n40;25,0;0,6",
        "A test\n\nN,X (per min),R\n10 users,540,110 ms\n40 users,1500,0.6 s",
        "Label,# Samples,Average,Throughput\n10 users,90,110,9\n40 users,250,600,25\nTOTAL,340,470,17",
        "scenario,users,rps,rt (s)\na,10,9,0.11\na,40,25,0.6\na,0,0,0\nTotal,50,34,0.71",
        "users,name,tps,mean (ms)\n10,a,4,90\n10,b,5,126\n10,TOTAL,9,110\n40,a,9,1\n40,TOTAL,25,600",
        "run,clients,qps,latency (ms)\n1,0,0,\n1,10,8,110\n1,40,25,600\n2,10,10,110\n2,40,25,600\nTotal,,68,",
        "request_rate,max_concurrency,request_throughput,output_throughput,mean_ttft_ms,mean_e2el_ms\n"
        "inf,10,9,900,50,110\ninf,40,25,2500,50,600",
        "Concurrency,Inferences/Second,Server Queue,p50 latency,Avg latency\n"
        "40,25,9,1,600000\n10,9,9,1,110000",
    ],
    ids=range(10),
)
def test_tables_as_people_write_them(read, text):
    levels, _ = read(text)
    found = [levels.users, levels.throughput, levels.response_time]
    np.testing.assert_allclose(found, [[10, 40], [9, 25], [0.11, 0.6]])


REPORT = 'Label,# Samples,Average,Error %,Throughput\nhome,9,5,"0,000%","1,5"\nTOTAL,90,{},"1,500%","{},0"\n'


def test_a_report_for_each_load(read, write):
    files = [
        write(REPORT.format(600, 25), "v2-40users.csv"),
        write(REPORT.format(110, 9), "u10.csv"),
    ]
    levels, _ = read(files)
    found = [levels.users, levels.throughput, levels.response_time, levels.failed]
    np.testing.assert_allclose(found, [[10, 40], [9, 25], [0.11, 0.6], [0.015, 0.015]])


REQUESTS = "Label,# Samples,Average,Throughput\nhome,600,1250,10\ncart,600,350,10\n"


def test_a_sum_under_the_totals_is_no_load(read):
    levels, _ = read(f"{REQUESTS}TOTAL,1200,800,20\nTotal,2400,2400,40\n", think_time=1)
    assert levels.users.tolist() == [36]  # 20/s for 0.8 s + 1 s


def test_a_report_without_its_totals_is_warned_of(read):
    assert "no row of totals" in read(REQUESTS, think_time=1)[1]
    assert "no row of totals" not in read(f"{REQUESTS}TOTAL,1200,800,20\n", think_time=1)[1]


@pytest.mark.parametrize(("delimiter", "slow"), [(";", "1.250"), (",", '"1,250"'), (";", "1250\0")])
def test_jmeter_as_a_spreadsheet_saves_it(read, delimiter, slow):
    rows = [("timeStamp", "elapsed", "allThreads")]
    rows += [(str(1000 * (EPOCH + 2 * i)), slow if i % 2 else "750", "1") for i in range(200)]
    levels, _ = read("\n".join(map(delimiter.join, rows)))
    assert levels.response_time == pytest.approx([1], rel=0.01)


def test_locust_with_points_for_thousands(read):
    rows = (f"{EPOCH + i};8;{45 * i:,}\n".replace(",", ".") for i in range(100))
    levels, _ = read("Timestamp;User Count;Total Request Count\n" + "".join(rows))
    assert levels.throughput == pytest.approx([45])
    assert levels.requests[0] > 4000


def test_mixed_scenarios_are_told_how_to_pick_one(read):
    text = "Build,Heap,Users,Body size,Throughput,GC count\n" + "".join(
        f"{build},2G,{users},{size},{users * speed / size},{users + speed + size}\n"
        for build, speed in (("old", 10), ("new", 20))
        for users in (1, 5, 9)
        for size in (1, 2)
    )
    with pytest.raises(ModelError, match="mix 4 scenarios") as caught:
        read(text)
    flags = shlex.split(str(caught.value).split("as with ")[1].split(". If")[0])
    assert flags == ["--where", "Build=old", "--where", "Body size=1"]
    picked, _ = read(text, where=dict(flag.split("=") for flag in flags[1::2]))
    assert picked.throughput.tolist() == [10, 50, 90]
    assert "are pooled" in read(text, columns={"scenario": ""})[1]


def test_monitoring_with_a_column_of_users_stays_monitoring():
    text = "time,active users,throughput,cpu (%)\n09:00,5,10,20\n09:05,9,20,40\n09:10,7,15,30\n"
    assert list(fitted(text)["model"]["stations"]) == ["cpu"]


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (REPORT.format(110, 9), {}, "does not say how many users"),
        ("users,p95 (ms)\n1,2\n2,3\n", {}, "--column response_time=HEADER"),
        ("users,rps\n", {}, "no rows"),
        ("users,rps\n10,9\n20,fast\n", {}, "line 3: found 'fast' under 'rps'"),
        ("users,rps\n10,9\n20,15\n", {"think_time": 5}, "think time of 5.00 s is too long"),
        ("users,rps,think time (s)\n10,9,1\n20,9,2\n", {}, "mix scenarios"),
        ('<?xml version="1.0"?><testResults/>', {}, "saved as CSV"),
        ("timeStamp,elapsed,allThreads\n", {}, "too short"),
        ("Timestamp,User Count,Total Request Count\n1931000000,0,0\n", {}, "too short"),
        ("metric_name,timestamp,metric_value\nhttp_req_duration,1931000000,5\n", {}, "none of vus"),
        ('{"type":"Point"}\n{"met\n{"met\n', {}, "lines 2 and 3"),
        (
            "Running 30s test @ http://localhost\n  2 threads and 10 connections\n",
            {},
            "wrk's report",
        ),
        ('{"max_concurrency": null, "request_throughput": 5.0}', {}, "--max-concurrency"),
    ],
    ids=range(13),
)
def test_refusals(text, options, words):
    with pytest.raises(ModelError, match=words):
        fitted(text, **options)


JMETER = "timeStamp,elapsed,label,responseMessage,threadName,success,grpThreads,allThreads\n"
SUM = '"Number of samples in transaction : 2, number of failing samples : 0"'


def looping(*script):
    """Two threads that each run these rows of start, elapsed, label and message every second."""
    return JMETER + "".join(
        f"{1000 * EPOCH + 500 * i + start},{elapsed},{label},{message},G 1-{i % 2},true,2,2\n"
        for i in range(80)
        for start, elapsed, label, message in script
    )


@pytest.mark.parametrize(
    ("script", "times"),
    [
        ([(0, 200, "in", SUM), (0, 90, "in-0", "OK"), (90, 110, "in-1", "OK")], [90, 110]),
        (
            [(0, 90, "a", "OK"), (90, 110, "b", "OK"), (0, 200, "in", SUM), (200, 10, "c", "OK")],
            [90, 110, 10],
        ),
        ([(300, 90, "a", "OK"), (690, 110, "b", "OK"), (0, 200, "paused", SUM)], [90, 110]),
        ([(0, 400, "unsaved", SUM), (400, 10, "ping", "OK")], [400, 10]),
        ([(0, 200, "out", SUM), (0, 200, "in", SUM), (0, 200, "a", "OK")], [200]),
        (
            [
                (0, 300, "home", "OK"),
                (0, 100, "http://h/", "OK"),
                (100, 200, "http://h/a.js", "OK"),
            ],
            [300],
        ),
        ([(0, 0, "cached", "OK"), (0, 100, "a", "OK"), (100, 0, "b", "OK")], [0, 100, 0]),
    ],
    ids=range(7),
)
def test_jmeter_rows_within_rows(read, script, times):
    levels, _ = read(looping(*script))
    assert levels.throughput == pytest.approx([2 * len(times)], rel=0.02)
    assert levels.response_time == pytest.approx([np.mean(times) / 1000], rel=0.02)


def test_jmeter_rows_that_stand_for_several(read):
    rows = (f"{1000 * EPOCH + 500 * i},500,2,10,1\n" for i in range(60))
    levels, _ = read("timeStamp,elapsed,allThreads,SampleCount,ErrorCount\n" + "".join(rows))
    assert [*levels.throughput, *levels.response_time, *levels.failed] == pytest.approx(
        [20, 0.05, 0.1], 1e-4
    )


def test_jmeter_picked_by_label_has_the_users_of_that_group(read):
    rows = (
        f"{1000 * EPOCH + 100 * i},50,{name},OK,{name} 1-{i % 10},true,{size},10\n"
        for i in range(400)
        for name, size in [("buy", 2) if i % 10 < 2 else ("browse", 8)]
    )
    text = JMETER + "".join(rows)
    assert [read(text, where=where)[0].users[-1] for where in ({}, {"label": "buy"})] == [10, 2]


@pytest.mark.parametrize("delimiter", ",;\t")
def test_jmeter_without_a_header(read, delimiter):
    rows = (
        f'{1000 * EPOCH + 500 * i},90,"a ""b""",200,OK,G 1-{i % 2},,true,,5\n' for i in range(80)
    )
    levels, _ = read("".join(rows).replace(",", delimiter))
    assert [levels.users[-1], levels.throughput[-1], levels.response_time[-1]] == pytest.approx(
        [2, 2, 0.09], 1e-4
    )


def test_failures_outside_any_level_are_mentioned(read):
    rows = (
        f"{1000 * (EPOCH + 60) + 10 * i},5000,a,x,G 1-{i + 2},false,{50 - i},{50 - i}\n"
        for i in range(40)
    )
    assert "Warning: 40 requests failed" in read(looping((0, 100, "a", "OK")) + "".join(rows))[1]


def history(totals):
    rows = (f"{EPOCH + i},10,{total}\n" for i, total in enumerate(totals))
    return "Timestamp,User Count,Total Request Count\n" + "".join(rows)


@pytest.mark.parametrize("after", [0, 20])
def test_a_stall_is_mentioned(read, after):
    assert "1 stall" in read(history(np.repeat([10, 0, 10], [20, 100, after]).cumsum()))[1]
    assert "stall" not in read(history(np.tile([10, 0, 0, 0, 0, 0, 0, 0], 20).cumsum()))[1]


def test_a_folder_of_locust_output(read, write):
    write("Method,Name,Error,Occurrences\n", "run_failures.csv")
    write("Name,Request Count,Requests/s\nAggregated,1,1\n", "run_stats.csv")
    levels, _ = read(write(history(range(0, 400, 10)), "run_stats_history.csv").parent)
    assert [*levels.users, *levels.throughput] == [10, 10]


def k6_points():
    """4 users at 8/s and 100 ms for 20 s, then 8 at 16/s and 200 ms; one request in eight fails."""
    yield "http_req_duration", 1.5, 9000, "::setup"
    for second in range(1, 41):
        users = 4 if second <= 20 else 8
        for i in range(2 * users):
            yield "http_req_duration", second - 0.01 * i, 25 * users, ""
            yield "http_req_failed", second - 0.01 * i, int(i % 8 == 0), ""
            yield "http_req_waiting", second - 0.01 * i, 1, ""
        yield "vus", second, users, ""


def k6_json():
    lines = [{"type": "Metric", "data": {"name": "vus", "type": "gauge"}, "metric": "vus"}]
    for metric, time, value, group in k6_points():
        data = {
            "time": f"2031-03-14T09:00:{time:012.9f}-03:00",
            "value": value,
            "tags": {"group": group},
        }
        lines.append({"metric": metric, "type": "Point", "data": data})
    return "\n".join(map(json.dumps, lines)) + '\n{"metric":"vu'


def k6_csv():
    rows = (
        f"{name},{EPOCH + round(time)},{value:f},{group}\n"
        for name, time, value, group in k6_points()
    )
    return "metric_name,timestamp,metric_value,group\n" + "".join(rows)


@pytest.mark.parametrize("points", [k6_json, k6_csv])
def test_k6_points(read, points):
    levels, _ = read(points())
    found = [levels.users, levels.throughput, levels.response_time, levels.failed]
    np.testing.assert_allclose(found, [[4, 8], [8, 16], [0.1, 0.2], [0.125, 0.125]])


def k6_summary(users, rate, time, wrap=dict):
    metrics = {
        "http_reqs": {"count": 100 * rate, "rate": rate},
        "http_req_duration": {"avg": time, "med": 1},
        "iterations": {"rate": rate},
        "iteration_duration": {"avg": time + 1000},
        "vus": {"value": 1, "min": 1, "max": users},
    }
    return json.dumps({"metrics": {name: wrap(values) for name, values in metrics.items()}})


def vllm_result(users, rate, time):
    keys = {"request_rate": np.inf, "max_concurrency": users, "request_throughput": rate}
    return json.dumps(keys | {"mean_e2el_ms": time})


@pytest.mark.parametrize(
    "summary",
    [k6_summary, partial(k6_summary, wrap=lambda values: {"values": values}), vllm_result],
)
def test_a_json_summary_for_each_load(read, write, summary):
    levels, _ = read([write(summary(10, 9, 110), "a.json"), write(summary(40, 25, 600), "b.json")])
    found = [levels.users, levels.throughput, levels.response_time]
    np.testing.assert_allclose(found, [[10, 40], [9, 25], [0.11, 0.6]])


def test_a_summary_of_a_ramp_has_its_mean_users():
    found = fitted(k6_summary(40, 10, 1000))
    assert found["model"]["classes"]["users"]["population"] == 20
    assert "--out json" in " ".join(found["notes"])
