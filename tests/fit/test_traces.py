"""Fitting distributed traces. Each is made from known times, which the model must give back."""

import gzip
import json
import re
from itertools import pairwise

import msgspec
import numpy as np
import pytest
from support.tracing import Pool, Span, jaeger, otlp, rows, table, zipkin

import sojourn
from sojourn._fit import kinds
from sojourn._fit.options import read_options
from sojourn._fit.traces import documents
from sojourn._model.values import quantities


@pytest.fixture
def draft(write):
    """The model, without the cost of solving it."""

    def fit(content, **options):
        if isinstance(content, list) and content and isinstance(content[0], Span):
            content = otlp(content)
        path = write(content if isinstance(content, str | bytes) else json.dumps(content), "traces")
        found = kinds.draft_from([path], read_options(**options))
        sojourn.Network(found.stations, found.classes)
        return found

    return fit


def ms(service):
    return 1000 * quantities.time(service["mean"] if isinstance(service, dict) else service, "s")


def own_times(found):
    return {name: round(ms(keys["service"]), 3) for name, keys in found.stations.items()}


def every_second(request, count=5):
    return [request(1000.0 * i, i) for i in range(count)]


def call(caller, callee, start, end, children=(), transit=1, skew=0):
    server = Span(callee, "get", start + skew, end - transit + skew, list(children), "server")
    return Span(caller, "call", start, end, [server], "client")


def chain(t, _=0, skew=0):
    """With the transit of their calls, each service takes the time in CHAIN."""
    inner = t + skew
    query = call("api", "db", inner + 6, inner + 11, skew=-2 * skew)
    api = call(
        "web", "api", t + 4, t + 15, [Span("api", "dao", inner + 5, inner + 12, [query])], skew=skew
    )
    return Span("web", "GET /", t, t + 20, [call("web", "auth", t + 1, t + 4), api], "server")


CHAIN = {"web": 8, "auth": 2, "api": 6, "db": 4}


def lines(values, separator="\n", **style):
    return separator.join(json.dumps(value, **style) for value in values)


def tempo(roots):
    text = (
        otlp(roots)
        .replace("resourceSpans", "batches")
        .replace('"kind": 2', '"kind": "SPAN_KIND_SERVER"')
    )
    return re.sub(r'"(\d{19})"', r"\1", text.replace("scopeSpans", "instrumentationLibrarySpans"))


FORMS = {
    "otlp": otlp,
    "otlp after NUL bytes": lambda r: "\0" * 70_000 + otlp(r),
    "otlp with a BOM and CRLF": lambda r: "\ufeff" + otlp(r).replace("\n", "\r\n\r\n"),
    "otlp in UTF-16": lambda r: otlp(r).encode("utf-16"),
    "otlp among metrics": lambda r: '{"resourceMetrics": []}\n' + otlp(r),
    "otlp with ids in two cases": lambda r: re.sub(r'(?<="spanId": ")\w+', lambda m: m[0].upper(), otlp(r)),
    "otlp twice over": lambda r: otlp(r) * 2,
    "otlp cut short": lambda r: otlp(r) + otlp(r)[:200],
    "otlp with names in two cases": lambda r: otlp(r[:1]) + otlp(r).replace('"api"', '" API"'),
    "tempo": tempo,
    "jaeger": jaeger,
    "jaeger gzipped": lambda r: gzip.compress(json.dumps(jaeger(r)).encode()),
    "jaeger's traces, indented": lambda r: lines(jaeger(r)["data"], indent=2),
    "jaeger's traces, joined": lambda r: lines(jaeger(r)["data"], ""),
    "zipkin": zipkin,
    "zipkin backwards": lambda r: zipkin(r)[::-1],
    "zipkin in lists": lambda r: [zipkin(r)[:8], zipkin(r)[8:]],
    "zipkin, a span a line": lambda r: lines(zipkin(r)),
    "zipkin with late tags": lambda r: [s | {"timestamp": None} for s in zipkin(r)[:1]] + zipkin(r),
    "table": table,
    "table with no unit": lambda r: table(r, "TraceID,SpanID,ParentID,PodName,Name,Timestamp,Duration"),
    "table of pods": lambda r: table(r).replace(",api,", ",api-6f6cfc45b-h5m2n,").replace(",,", ",root,"),
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("skew", [0, 50])
def test_every_form_gives_the_same_model_whatever_the_clocks(draft, form, skew):
    found = draft(FORMS[form](every_second(lambda t, _: chain(t, skew=skew))))
    assert own_times(found) == CHAIN
    assert found.stations["web"]["calls"] == ["auth", "api"]
    assert found.stations["api"]["calls"] == ["db"]
    assert found.classes == {"GET /": {"arrivals": "1/s", "route": ["web"]}}


def test_a_folder_with_a_file_a_trace_is_fitted_and_solves_alike(tmp_path):
    (folder := tmp_path / "traces").mkdir()
    (folder / "0.json").touch()
    for i, trace in enumerate(jaeger(every_second(chain))["data"], 1):
        (folder / f"{i}.json").write_text(json.dumps({"data": [trace]}))
    found = sojourn.fit(folder, tmp_path / "model.yaml", sampled="10%")
    solved = sojourn.solve(sojourn.load(tmp_path / "model.yaml")).to_dict()["classes"]["GET /"]
    assert (solved["throughput"], solved["response_time"]) == pytest.approx((10, 0.02), rel=0.02)
    assert found.observed == {"classes.GET /.response_time": pytest.approx(0.02)}
    assert found.predicted == {"classes.GET /.response_time": solved["response_time"]}
    assert "--servers" in " ".join(found.notes)


def test_a_table_of_dates_and_durations_with_units(draft):
    text = "Trace ID;Span ID;Parent span ID;Service;Start time;Duration\n" + "".join(
        f"{t};a;;web;2031-03-14 09:00:0{t}.000;1,5 s\n{t};b;a;db;2031-03-14 09:00:0{t}.100;250ms\n"
        for t in range(3)
    )
    assert own_times(draft(text)) == {"web": 1250, "db": 250}


def web(t, end, *calls):
    """A request that calls each service from one time to another."""
    children = [Span(name, "get", t + start, t + stop) for name, start, stop in calls]
    return Span("web", "GET /", t, t + end, children)


PATTERNS = {
    "at once": (
        lambda t, i: web(t, 20, ("a", 1, 3), ("b", 4, 14), ("c", 4, 8), ("d", 8, 13), ("a", 15, 17)),
        ["a", {"parallel": ["b", ["c", "d"]]}, "a"],
        6,
    ),
    "one starts late": (
        lambda t, i: web(t, 12, ("a", 1, 9), ("b", 5, 11)),
        [{"parallel": ["a", ["to b", "b"]]}],
        2,
    ),
    "fanned out": (
        lambda t, i: web(t, 10, *[("a", 1, 9)] * 20),
        [{"parallel": ["a"], "copies": 20}],
        2,
    ),
    "through a pool": (
        lambda t, i: web(t, 14, *[("a", 1 + 3 * k, 4 + 3 * k) for k in range(4)] * 3),
        [{"parallel": [{"do": "a", "times": 4}], "copies": 3}],
        2,
    ),
    "a cache miss": (
        lambda t, i: web(t, 10, ("cache", 1, 2), *[("db", 2, 5), ("fill", 5, 7)] * (i % 4 == 0)),
        ["cache", {"do": ["db", "fill"], "times": "25%"}],
        9 - 5 / 4,
    ),
    "a loop": (
        lambda t, i: web(t, 20, *[("ab"[k % 2], k, k + 1) for k in range(12)]),
        [{"do": ["a", "b"], "times": 6}],
        8,
    ),
    "few or many": (
        lambda t, i: web(t, 30, *[("a", k, k + 1) for k in range(2 if i % 4 else 22)]),
        [{"do": "a", "times": 2}, {"do": {"do": "a", "times": 20}, "times": "25%"}],
        23,
    ),
    "not waited for": (
        lambda t, i: web(t, 10, ("a", 1, 3), ("mail", 4, 9 if i % 2 else 90)),
        ["a", {"parallel": [[], "mail"], "wait_for": 1}],
        8,
    ),
    "a little late": (lambda t, i: web(t, 10, ("a", 2.1, 10.1)), ["a"], 2),
}  # fmt: skip


@pytest.mark.parametrize("pattern", PATTERNS)
def test_children_become_steps(draft, pattern):
    request, calls, own = PATTERNS[pattern]
    found = draft(every_second(request, 8)).stations["web"]
    assert found["calls"] == calls
    assert ms(found["service"]) == pytest.approx(own)


def test_a_message_adds_load_and_no_time_and_a_database_is_a_station(draft):
    def request(t, _):
        consumer = Span("worker", "process", t + 3, t + 3.5, kind="consumer")
        send = Span("web", "send", t + 1, t + 2, [consumer], "producer")
        return Span(
            "web",
            "POST",
            t,
            t + 10,
            [send, Span("web", "GET", t + 5, t + 8, [], "client", "redis")],
        )

    found = draft(every_second(request))
    assert found.stations["web"]["calls"] == ["redis", {"parallel": [[], "worker"], "wait_for": 1}]
    assert own_times(found) == {"web": 7, "worker": 0.5, "redis": 3}


def test_what_follows_from_a_span_is_not_waited_for(draft):
    text = json.dumps(jaeger([web(0, 10, ("a", 1, 3))])).replace("CHILD_OF", "FOLLOWS_FROM")
    assert own_times(draft(text)) == {"web": 10, "a": 2}


def test_a_call_by_the_last_branch_comes_after_them_all(draft):
    def request(t, i):
        last, other = ("a", "b") if i % 2 else ("b", "a")
        slow = Span(last, "put", t, t + 9, [Span("store", "save", t + 5, t + 9)])
        return Span("web", "POST", t, t + 10, [slow, Span(other, "put", t, t + 3)])

    found = draft(every_second(request, 20))
    assert found.stations["web"]["calls"][1:] == ["store"]
    assert own_times(found) == {"web": 1, "a": 4, "b": 4, "store": 4}
    held = draft(every_second(request, 20), servers={"a": 5, "b": 5})
    assert held.stations["a"]["calls"] == [{"do": "store", "times": "50%"}]


def test_operations_and_classes_keep_their_own_times(draft):
    def request(t, i):
        if i % 2:
            return Span("web", f"GET /item/{i}?v=2", t, t + 3, [Span("db", "read", t, t + 2)])
        calls = [Span("db", "read", t, t + 1), Span("db", "write", t + 1, t + 9)]
        return Span("web", "POST", t, t + 14, calls)

    found = draft(every_second(request, 6))
    times = {c: {k: ms(s) for k, s in keys["service"].items()} for c, keys in found.classes.items()}
    assert times == {
        "POST": {"web": 5, "db": 1},
        "GET /item/{id}": {"web": 1, "db": 2},
        "db write": {"db": 8},
    }
    assert found.classes["POST"]["calls"] == {"web": ["db", {"as": "db write"}]}


def nested(services):
    span = None
    for level, service in reversed(list(enumerate(services))):
        span = Span(service, "get", level, 2 * len(services) - level, [span] if span else [])
    return span


def test_a_recursion_is_unrolled(write):
    found = sojourn.fit(write(otlp([nested("abab")]), "traces.json"))
    assert found.predicted["classes.get.response_time"] == pytest.approx(0.008, rel=0.01)


def test_lost_and_untimed_spans(draft):
    spans = zipkin([web(0, 10, ("a", 1, 3), ("b", 4, 6), ("c", 6, 7), ("d", 7, 8))])
    spans[1]["duration"], spans[2]["parentId"], spans[3]["parentId"] = None, spans[1]["id"], "1057"
    spans += [spans[4] | {"id": own, "parentId": parent} for own, parent in pairwise("efe")]
    found = draft(spans)
    assert found.stations["web"]["calls"] == ["b", "d", {"parallel": [[], "c"], "wait_for": 1}]
    assert re.search("1 span with no start.*2 spans whose.*1 span is missing", str(found.notes))


def test_a_pause_between_recordings_is_no_part_of_the_rate(draft):
    roots = [web(500 * i + 1e8 * (i > 20), 1) for i in range(40)]
    assert draft(roots).classes["GET /"]["arrivals"] == "2/s"


def test_evenly_spaced_requests_are_not_taken_for_random(draft):
    assert draft(every_second(chain, 15)).classes["GET /"]["arrival_scv"] == 0


def queued(where, servers, load, count, every=1):
    """Exponential work of 10 ms at db, whose spans start on arrival or else with the work."""
    rng, pool, roots = np.random.default_rng(1), Pool(servers), []
    work = rng.exponential(10, count * every)
    arrivals = rng.exponential(10 / load / servers, len(work)).cumsum().tolist()
    served = [(t, *pool.serve(t, own)) for t, own in zip(arrivals, work.tolist(), strict=True)]
    for t, start, end in served[::every]:
        db = Span("db", "get", t if where == "inside" else start, end, kind="server")
        roots.append(
            Span("web", "GET /", t - 2, end + 1, [Span("web", "", t - 1, end, [db], "client")])
        )
    return roots, work[::every].mean()


@pytest.mark.parametrize("where", ["inside", "before"])
def test_waiting_is_taken_out(draft, where):
    roots, work = queued(where, 3, 0.85, 1000)
    assert np.mean([root.end - root.start for root in roots]) > 1.5 * work + 3
    found = draft(roots, servers={"db": 3})
    assert own_times(found) == pytest.approx({"web": 3, "db": work}, rel=0.002)
    assert found.stations["db"]["servers"] == 3


@pytest.mark.parametrize("where", ["inside", "before"])
def test_waiting_is_estimated_from_a_sample(draft, where):
    roots, work = queued(where, 2, 0.7, 1000, every=20)  # the wait is about as long as the work
    found = draft(roots, servers={"db": 2}, sampled="5%")
    assert own_times(found)["db"] == pytest.approx(work, rel=0.1)
    assert own_times(found)["web"] == pytest.approx(3, abs=2)
    assert quantities.rate(found.classes["GET /"]["arrivals"], "s") == pytest.approx(140, rel=0.03)


def test_requests_that_overtake_share_the_server(draft):
    """Work of 9 alone, and of 1 that comes in its midst."""
    roots = [web(100 * i + start, time) for i in range(5) for start, time in ((0, 10), (3, 2))]
    found = draft(roots, servers={"web": 1}).stations["web"]
    assert (found["discipline"], ms(found["service"])) == ("ps", 5)


def test_more_calls_under_way_than_servers_is_a_warning(draft):
    roots = [web(i, 10, ("db", 0.1, 9)) for i in range(30)]
    assert "threads or connections, not cores" in str(draft(roots, servers={"web": 2}).notes)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ('{"data": []}', {}, "holds no spans"),
        ('{"data": [\n\n{"spans": oops}]}', {}, "line 3: JSON is malformed"),
        ('{"data": [{"spans": [', {}, "cut short"),
        ('{"a": ' + "[" * 100_000, {}, "nests too deeply"),
        ('[{"traceId": "a", "id": "b", "duration": []}]', {}, "a span cannot be read.*duration"),
        ('[{"traceId": "a", "id": "b", "binaryAnnotations": []}]', {}, "Zipkin v1"),
        ('[{"traceId": "a", "id": "b"}]', {}, "no span can be used"),
        (otlp([chain(0)]) + "{oops}\n" * 3, {}, r"line 2: .*\(and 2 more\)"),
        (otlp([chain(0)]), {"where": {"a": 1}}, "--where has no meaning"),
        (otlp([chain(0)]), {"servers": {"wbe": 1}}, "did you mean 'web'"),
        (table([nested("a" * 1001)]), {}, "limit of 1,000 spans deep"),
        ("trace_id,span_id,parent_id,start,end\n1,2,,3,4\n", {}, "needs a column for service"),
        (table([web(0, 1)], "trace,span,parent,service,name,start,duration"), {}, "--time-unit"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_faults_are_named(draft, content, options, message):
    with pytest.raises(sojourn.ModelError, match=message):
        draft(content, **options)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (msgspec.DecodeError, "line 1: new words"),
        (msgspec.ValidationError, "line 1: a span cannot be read: new words"),
    ],
)
def test_faults_are_named_however_msgspec_words_them(draft, monkeypatch, error, message):
    def fail(_document):
        raise error("new words")

    monkeypatch.setattr("sojourn._fit.traces.documents.spans_in", fail)
    with pytest.raises(sojourn.ModelError, match=message):
        draft('{"data": [\n\n{"spans": oops}]}')


@pytest.mark.parametrize("form", [otlp, table])
def test_too_many_spans_are_refused(draft, monkeypatch, form):
    roots = every_second(chain)
    monkeypatch.setattr(documents, "MOST_SPANS", len(list(rows(roots))) - 1)
    with pytest.raises(sojourn.ModelError, match="past the limit of 39 spans"):
        draft(form(roots))


def as_otlp(*spans):
    """Twenty traces, a second apart, each of a root and its calls; these are their own keys."""
    written = [
        {
            "traceId": f"{trace + 1:032x}",
            "spanId": f"{i + 1:016x}",
            "parentSpanId": f"{min(i, 1):016x}",
            "name": "get",
            "kind": 3 if i else 2,
            "startTimeUnixNano": 10**18 + 10**9 * trace + 10**7 * i,
            "endTimeUnixNano": 10**18 + 10**9 * trace + (10**7 * (i + 1) if i else 10**8),
        }
        | (keys(trace) if callable(keys) else keys)
        for trace in range(20)
        for i, keys in enumerate(spans)
    ]
    resource = attributes({"service.name": "web"})
    return {"resourceSpans": [{"resource": resource, "scopeSpans": [{"spans": written}]}]}


def attributes(values):
    return {
        "attributes": [
            {"key": key, "value": {"stringValue": value}} for key, value in values.items()
        ]
    }


def rates(found):
    return [quantities.rate(keys["arrivals"], "s") for keys in found.classes.values()]


def test_declared_sampling_scales_each_class(draft):
    """A threshold of c is 12/16 rejected, and one of 8 is half."""
    text = as_otlp(
        lambda trace: {
            "name": "ab"[trace % 2],
            "traceState": f"x=th:1,ot=rv:1;th:{'c8'[trace % 2]}",
        }
    )
    assert rates(draft(text)) == pytest.approx([2, 1])
    assert rates(draft(text, sampled="10%")) == pytest.approx([5, 5])


@pytest.mark.parametrize(
    ("sampler", "rate"), [("probabilistic", 100), ("ratelimiting", 1), ("const", 1)]
)
def test_jaeger_samplers(draft, sampler, rate):
    tags = [{"key": "sampler.type", "value": sampler}, {"key": "sampler.param", "value": 0.01}]
    spans = [
        {"traceID": f"{i}", "spanID": "1", "startTime": 1e6 * i, "duration": 9, "tags": tags}
        for i in range(1, 9)
    ]
    found = draft({"spans": spans})
    assert rates(found) == pytest.approx([rate])
    assert ("limit on their rate" in " ".join(found.notes)) == (sampler == "ratelimiting")


def test_hosts_name_calls_and_tell_databases_apart(draft):
    calls = [
        {"server.address": "pay"},
        {"db.system": "redis", "server.address": "cache"},
        {"db.system": "mysql", "server.address": "orders"},
        {"db.system": "mysql", "server.address": "users"},
    ]
    found = draft(as_otlp({}, *map(attributes, calls)))
    assert own_times(found) == {
        "web": 60,
        "pay": 10,
        "redis": 10,
        "mysql orders": 10,
        "mysql users": 10,
    }


def test_ids_in_base64_keep_their_case(draft):
    found = draft(as_otlp(lambda trace: {"traceId": f"{'aA'[trace % 2]}{trace // 2}{'A' * 20}=="}))
    assert "of 20 requests" in found.origin


def test_errors_are_mentioned(draft):
    found = draft(as_otlp(lambda trace: {"status": {"code": 2 * (trace < 5)}}))
    assert "Errors are marked on 5 of 20 spans" in " ".join(found.notes)


@pytest.mark.parametrize(
    "parts",
    [
        [
            {
                "traceId": "0a" * 8,
                "kind": "SERVER",
                "timestamp": 5,
                "duration": 9000,
                "localEndpoint": {"serviceName": "db"},
            }
        ],
        [
            {"kind": "CLIENT", "timestamp": 5},
            {"duration": 9000, "remoteEndpoint": {"serviceName": "db"}},
        ],
        [
            {"kind": "CLIENT", "timestamp": 5, "duration": 9000},
            {"shared": True, "duration": 9000, "localEndpoint": {"serviceName": "db"}},
            {"shared": True, "timestamp": 5, "localEndpoint": {"serviceName": "db"}},
        ],
    ],
    ids=range(3),
)
def test_zipkin_merges(draft, parts):
    root = {"traceId": "b" * 16 + "0a" * 8, "id": "1", "localEndpoint": {"serviceName": "web"}}
    spans = [root | {"timestamp": 1, "duration": 10_000}] + [
        root | {"id": "2", "parentId": "1"} | part for part in parts
    ]
    assert own_times(draft(spans)) == {"web": 1, "db": 9}
