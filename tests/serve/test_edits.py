"""The form's edits change only what they must in the text."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CASES, case_file

import sojourn
from sojourn._serve import edits
from sojourn._serve.forms import Form, Opened
from sojourn._serve.patching import patched, structure

TEXT = """\
# Über den Laden 🛒
Name:   Shop
stations:
    web: { servers: 4,  service: 20 ms }   # the front

    db:
        Servers: 2      # two, for now
        service: 35 ms
classes:
    api:
        arrivals: 40/s
        route:   # in turn
            - web
            - db
targets:
  - api.response_time <= 1 s  # the contract
  - db.utilization <= 80%
"""


def after(edit, *arguments, text=TEXT, **options):
    return patched(text, edit(structure(text), *arguments, **options))


@pytest.mark.parametrize(
    ("path", "typed", "old", "new"),
    [
        ("stations.web.servers", "12", "servers: 4,", "servers: 12,"),
        ("stations.db.servers", "3", "Servers: 2 ", "Servers: 3 "),
        ("stations.web.cost", "7.5", "20 ms }", "20 ms, cost: 7.5 }"),
        ("stations.db.cost", "9", "35 ms\n", "35 ms\n        cost: 9\n"),
        ("stations.web.servers", "", "servers: 4,  ", ""),
        ("stations.web.service", "", ",  service: 20 ms", ""),
        ("stations.db.service", "", "        service: 35 ms\n", ""),
        ("stations.db.service.scv", "2", "35 ms", "{mean: 35 ms, scv: 2}"),
        ("classes.api.arrivals", "3 per min", "40/s", "3 per min"),
        ("name", "a: #b [", "Shop", '"a: #b ["'),
        ("load", "1.5", "80%\n", "80%\nload: 1.5\n"),
        ("classes.api.route", "web, db, web", "- db\n", "- db\n            - web\n"),
        (
            "classes.api.route",
            "db, web",
            ":   # in turn\n            - web\n            - db",
            ": [db, web]   # in turn",
        ),
    ],
)
def test_a_field_changes_its_own_value_only(path, typed, old, new):
    keys = tuple(path.split("."))
    found = after(edits.with_typed, keys, typed, is_list="route" in keys)
    assert found == TEXT.replace(old, new)


def test_targets_come_and_go():
    assert after(edits.with_target, 1, "") == TEXT.replace("  - db.utilization <= 80%\n", "")
    assert after(edits.with_target, None, "db.jobs < 9") == TEXT + '  - "db.jobs < 9"\n'
    assert after(edits.with_target, 0, "api.p99 < 2") == TEXT.replace(
        "api.response_time <= 1 s", '"api.p99 < 2"'
    )


def test_a_station_takes_its_steps_and_targets_with_it():
    found = structure(after(edits.without_member, "stations", "db"))
    assert list(found["stations"]) == ["web"]
    assert found["classes"]["api"]["route"] == ["web"]
    assert found["targets"] == ["api.response_time <= 1 s"]


@pytest.mark.parametrize("text", ["", "# soon\n", "stations:\nclasses:\n"])
def test_a_model_from_nothing(text):
    for section, name in [("stations", "till"), ("classes", "people"), ("stations", "no")]:
        text = after(edits.with_member, section, name, text=text)
    assert sojourn.solve(sojourn.Network(**structure(text))).stations["till"].utilization == 0.5
    assert '\n  "no": {service: 1 s}\n' in text


def test_an_anchor_stays_and_its_aliases_keep_their_values():
    text = "stations:\n  a: &p {servers: 2, service: 1}\n  b: *p\n  c: {<<: *p}\nclasses: {}\n"
    found = after(edits.with_typed, ("stations", "a", "servers"), "5", text=text)
    assert "a: &p {servers: 5, service: 1}" in found
    assert [each["servers"] for each in structure(found)["stations"].values()] == [5, 2, 2]


def test_json_stays_json():
    data = {"stations": {"a": {"service": "1 s"}}, "classes": {"c": {"arrivals": 0.5}}}
    text = after(edits.with_member, "stations", "b", text=json.dumps(data, indent="\t"))
    data["stations"]["b"], data["classes"]["c"]["route"] = {"service": "1 s"}, ["a"]
    assert json.loads(text) == data


def test_a_cell_of_the_grid_turns_a_route_into_routing():
    found = after(edits.with_typed, ("classes", "api", "routing", "db", "web"), "10%")
    assert structure(found)["classes"]["api"] == {
        "arrivals": {"web": "40/s"},
        "routing": {"web": {"db": 1}, "db": {"web": "10%"}},
    }


def test_every_key_of_the_schema_has_a_field():
    keys, data = sojourn.schema()["$defs"], structure(TEXT)
    for opened, kind in [(("stations", "db"), "StationKeys"), (("classes", "api"), "ClassKeys")]:
        html = Form(data, Opened(opened, data), None).html()
        missing = [k for k in keys[kind]["properties"] if f'label="{opened[1]}.{k}' not in html]
        assert missing == []


@settings(max_examples=60)
@given(st.sampled_from([TEXT, *(case_file(name).read_text() for name in CASES)]), st.data())
def test_any_edits_read_back_as_they_were_meant(text, draw):
    def pick(options):
        return draw.draw(st.sampled_from(list(options)))

    for _ in range(4):
        data, section = structure(text), pick(["stations", "classes"])
        if not data[section]:
            return
        name = pick(data[section])
        if key := pick([*data[section][name], "capacity", None]):
            typed = pick(["", "3", "a, b", "{mean: 2}", "#'\"", "é"])
            wanted = edits.with_typed(data, (section, name, key), typed)
        else:
            wanted = edits.without_member(data, section, name)
        text = patched(text, wanted)
        assert structure(text) == wanted
        assert "<section" in Form(wanted, Opened((section, name), data), None).html()
