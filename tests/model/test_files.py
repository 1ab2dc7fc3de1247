"""Model files as people save and mistype them."""

import pytest
from support import case, case_file

import sojourn

MODEL = """\
stations:
  web: {servers: 2, service: 20 ms}
  db: {service: 5 ms}
classes:
  api:
    arrivals: {web: 40/s}
    routing:
      web: {db: 0.7}
      db: {web: 0.5}
  users:
    population: 5
    routing:
      web: {db: 1}
      db: {web: 1.0}
"""

MISTAKES = [
    ("servers: 2", "servrs: 2", 2, "did you mean 'servers'"),
    ("servers: 2", "servers:2", 2, "space after the colon"),
    ("servers: 2", "servers: -2", 2, "1 or more"),
    ("servers: 2", "servers: 2.5", 2, "not a whole number"),
    ("servers: 2", "servers: .nan", 2, "a whole number belongs here"),
    ("servers: 2", "servers: true", 2, "a whole number belongs here"),
    ("servers: 2", "servers: 1e9", 2, "past the limit of 1,000,000"),
    ("servers: 2", "servers: 2, Servers: 3", 2, "given twice"),
    ("servers: 2", "servers: 2, cores: 1, speed: [1, 2]", 2, "not both"),
    ("servers: 2", "speed: [1, 0]", 2, "a speed must be from"),
    ("servers: 2", "speed: 2", 2, "a list belongs here"),
    ("servers: 2", "servers: 2, discipline: delay", 2, "remove servers"),
    ("servers: 2", "discipline: fifs", 2, "did you mean 'fcfs'"),
    ("20 ms", "-20 ms", 2, "negative"),
    ("20 ms", "1e999", 2, "not a finite number"),
    ("20 ms", "20 m", 2, "not a time unit"),
    ("20 ms", "0,5 ms", 2, "decimals with a point"),
    ("20 ms", "'0,5 ms'", 2, "ambiguous"),
    ("20 ms", "0/s", 2, "never finishes"),
    ("20 ms", "{mean: 50/s}", 2, "is a rate, but a time belongs"),
    ("20 ms", "{mean: 1, rate: 1}", 2, "not both"),
    ("20 ms", "{mean: 1, distribution: gamma}", 2, "needs scv"),
    ("20 ms", "{mean: 1, distribution: erlang, scv: 2}", 2, "at most 1"),
    ("20 ms", "{mean: 1, distribution: exponential, scv: 2}", 2, "has scv 1, not 2"),
    ("20 ms", "{rates: [1, 2]}", 2, "each phase but the last"),
    ("20 ms", "!!python/object/apply:os.getcwd []", 2, "remove it"),
    ("  db: {service: 5 ms}", "  web: {service: 5 ms}", 3, "'web' is already on line 2"),
    ("  db: {service: 5 ms}", "  db: {}", 3, "no service time"),
    ("  db: {service: 5 ms}", "  db: 5 ms", 3, "a mapping belongs here"),
    ("  db: {service: 5 ms}", "\tdb: {service: 5 ms}", 3, "use spaces"),
    ("5 ms}", "5 ms", 4, "brackets that open on line 3"),
    ("classes:", "clases:", 4, "did you mean 'classes'"),
    ("40/s", "25 ms", 6, "is a time, but a rate belongs here; write 25/ms"),
    ("{web: 40/s}", "40/s", 6, "say where jobs enter"),
    ("{db: 0.7}", "{dbb: 0.7}", 8, "no station 'dbb'; did you mean 'db'"),
    ("{db: 0.7}", "{db@user: 0.7}", 8, "no class 'user'; did you mean 'users'"),
    ("{db: 0.7}", "{db@users: 0.7}", 8, "open jobs cannot switch to the closed class"),
    ("{db: 0.7}", "{db: 70}", 8, "write 70%"),
    ("{db: 0.7}", "{db: 0.7, web: 0.4}", 8, "add up to 1.1"),
    ("{db: 0.7}", "{db: 0.7, exit: 0.2}", 8, "must add up to 1, not 0.9"),
    ("{db: 0.7}", "{db: 0.3, db@api: 0.3}", 8, "given twice"),
    ("{web: 0.5}", "{db: 1}", 9, "can never leave"),
    ("population: 5", "population: -5", 11, "0 or more"),
    ("population: 5", "population: 5\n    arrivals: 1", 11, "not both"),
    ("population: 5", "think_time: 5", 11, "needs population"),
    ("population: 5", "population: 5\n    route: [web]", 12, "keep one"),
    ("    population: 5\n", "", 10, "no job enters this class"),
    ("{web: 1.0}", "{web: 0.99}", 14, "not 0.99; send the other 0.01"),
    ("{web: 1.0}", "{db: 1}", 10, "set reference"),
    ("{web: 1.0}", "{web@api: 1}", 14, "closed jobs cannot switch"),
    ("      db: {web: 1.0}\n", "", 13, "has no row"),
    ("{db: 1}\n      db: {web: 1.0}", "{web: 1}\n      db: {db: 1}", 14, "separate parts"),
    ("stations:", "format: 2\nfuture: 1\nstations:", 1, "upgrade sojourn"),
    ("stations:", "time_unit: weeks\nstations:", 1, "not a time unit"),
    ("classes:", "---\nclasses:", 4, "one model a file"),
]


@pytest.mark.parametrize(("old", "new", "line", "mend"), MISTAKES)
def test_mistakes_get_file_line_and_mend(cli, write, old, new, line, mend):
    assert old in MODEL
    path = write(MODEL.replace(old, new))
    run = cli("solve", path)
    assert (run.status, run.out) == (2, "")
    assert f"{path}, line {line}: " in run.err
    assert mend in run.err


def test_linked_closed_classes_share_one_population():
    with pytest.raises(sojourn.ModelError, match="share one population"):
        case("closed-switching").replace({"write.population": 2})


ALIAS_BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60)
)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("m.yaml", "", "empty"),
        ("m.yaml", "# nothing\n\n", "empty"),
        ("m.json", " ", "empty"),
        ("m.yaml", "- 1", "a model is a mapping"),
        ("m.yaml", "stations: {a: {}}", "classes is missing"),
        ("m.yaml", ALIAS_BOMB, "aliases expand past the limit"),
        ("m.yaml", "a: &a [*a]", "needs a finished &a"),
        ("m.yaml", "a: " + "[" * 100_000, "nested more than"),
        ("m.json", "[" * 100_000, "nested more than"),
        ("m.json", '{"stations": {},\n "stations": {}}', "line 2: 'stations' is already on line 1"),
        ("m.json", '{"stations": {},\n}', "not valid JSON"),
        (
            "m.json",
            '{"classes": {},\n\t"stations": {"a": {"servers": NaN}}}',
            "line 2: stations.a.servers",
        ),
        (
            "m.json",
            '{"classes": {}, "stations": {"a": {"servers": %s}}}' % ("9" * 5000),
            "whole number",
        ),
        ("m.yaml", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        ("m.yaml", "a: é\nb: ".encode() + b"\xe9", "line 2: a character here is not UTF-8"),
        ("m.yaml", "```yaml\na: 1\n```", "remove any ``` lines"),
        ("m.yaml", "a: 1\nb: \x07", "line 2: there is a control character"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_files_that_are_no_model(cli, write, name, content, cause):
    run = cli("solve", write(content, name))
    assert run.status == 2
    assert cause in run.err


def test_a_missing_file_gets_its_neighbour(cli, write):
    run = cli("solve", write(MODEL, "shop.yaml").with_name("shop.yml"))
    assert run.status == 2
    assert "did you mean 'shop.yaml'" in run.err


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *(
            (encoding, "café")
            for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        ("cp1252", "café"),
        ("cp1252", "Größe"),
        ("cp1252", "caixa_ação"),
        ("mac_roman", "préparé"),
        ("cp1251", "сервер"),
        ("cp932", "データベース"),
    ],
)
def test_encodings_and_line_endings(write, encoding, name, ending):
    text = MODEL.replace("db", name)
    saved = write(text.replace("\n", ending).encode(encoding), "saved.yaml")
    assert sojourn.load(saved) == sojourn.load(write(text))


def test_letter_case_changes_nothing(write):
    text = case_file("web-shop").read_text()
    for word in ("stations", "servers", "ps,", "ms", "think_time", "[web, db"):
        text = text.replace(word, word.upper())
    assert sojourn.solve(sojourn.load(write(text))) == sojourn.solve(case("web-shop"))


def test_names_stay_as_typed_and_anchors_work(write):
    text = """
        stations: {007: &usual {service: 1}, no: *usual, 1.10: {<<: *usual, servers: 2}, db:5432: *usual}
        classes: {1: {arrivals: 0.5, route: [007, no, 1.10, db:5432]}}
    """
    result = sojourn.solve(sojourn.load(write(text)))
    busy = {name: station.utilization for name, station in result.stations.items()}
    assert busy == {"007": 0.5, "no": 0.5, "1.10": 0.25, "db:5432": 0.5}
