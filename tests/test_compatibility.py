"""What every later release must keep. Add to public.json and format-1; never take from them."""

import inspect
import json
import re

import pytest
import typer
from support import ROOT, case, close

import sojourn
from sojourn._cli.commands import app
from sojourn._traffic.flows import Flows

PINNED = ROOT / "tests/public.json"


def parameters(owner, function):
    """A positional parameter is pinned with its position, and each with its default."""
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if not each.name.startswith("_"):
            place = "*" if each.kind is each.KEYWORD_ONLY else position
            yield f"{owner}({place}: {each.name}{'' if each.default is each.empty else f'={each.default!r}'})"


def python_names(answers):
    for name in sojourn.__all__:
        yield name
        if inspect.isfunction(found := getattr(sojourn, name)) or name == "Network":
            yield from parameters(name, found)
    for answer in answers:
        for name in (name for name in dir(answer) if not name.startswith("_")):
            yield (path := f"{type(answer).__name__}.{name}")
            if inspect.ismethod(member := getattr(answer, name)) and member.__module__.startswith(
                "sojourn"
            ):
                yield from parameters(path, member)


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        yield from (
            f"sojourn {name} {flag}"
            for each in command.params
            for flag in each.opts
            if flag.startswith("-")
        )
        yield f"sojourn {name}"


def keys(path, data):
    for key, value in data.items():
        yield f"{path}/{key}"
        if isinstance(value, dict) and key not in (
            "intervals",
            "result",
            "results",
            "model",
            "total",
        ):
            yield from keys(f"{path}/{key}", value)


def surface(folder):
    network = sojourn.Network(
        {"S": {"service": 1, "capacity": 9, "wait_target": 1}},
        {"C": {"arrivals": 0.5}},
        targets="S.jobs<=2",
    )
    (folder / "log.csv").write_text("job,station,start,end\n1,S,0,1\n2,S,3,5\n")
    result, swept = (
        sojourn.solve(network, percentiles=[95]),
        sojourn.sweep(network, {"S.servers": [1]}),
    )
    (folder / "load.csv").write_text("users,rps\n1,9\n2,15\n9,20\n")
    load_test = sojourn.fit(folder / "load.csv").to_dict()
    rows_of_a_day = [{"time": 0, "C.arrivals": 1}, {"time": 1, "C.arrivals": 1}]
    tables = {
        "sweep each": sojourn.sweep(network, each=rows_of_a_day),
        "size each": sojourn.size(network, "S.servers", "S.jobs<=1", each=rows_of_a_day),
        "timeline": sojourn.timeline(network, rows_of_a_day, precision=0.2),
    }
    rostered = sojourn.size(network, "S.servers", "S.jobs<=1", each=rows_of_a_day, shifts="1 s")
    stations = {
        "S": {"service": 1, "servers": 2, "cores": 1, "failures": {"every": 9, "repair": 1}},
        "T": {"service": 1, "setup": 1, "capacity": 2, "when_full": "block"},
    }
    jobs = {"C": {"arrivals": 0.2, "timeout": 9, "route": ["S", "T"]}}
    answers = {
        "solve": result,
        "solve with more": sojourn.solve(sojourn.Network(stations, jobs), precision=0.2),
        "size shifts": rostered,
        "compare": sojourn.compare(network, precision=0.1),
        "distribution": sojourn.distribution(network, "S"),
        "size": sojourn.size(network, "S.servers", "S.jobs<=1"),
        "headroom": sojourn.headroom(network),
        "fit": sojourn.fit(folder / "log.csv"),
    }
    rows = [
        result.system,
        result.classes["C"],
        result.classes["C"].stations["S"],
        result.stations["S"],
        result.stations["S"].classes["C"],
    ]
    others = [
        network,
        swept,
        swept[0],
        *tables.values(),
        *(table[0] for table in tables.values()),
        sojourn.markov_chain(network),
        sojourn.bounds(case("terminals"))["users"],
    ]
    return {
        "python": sorted(python_names([*answers.values(), *rows, *others])),
        "flags": sorted(flags()),
        "json": sorted(
            [
                *(key for name, answer in answers.items() for key in keys(name, answer.to_dict())),
                *keys("sweep", swept.to_list()[0]),
                *keys("size shifts/shifts", rostered.shifts[0]),
                *keys("fit load test", {name: load_test[name] for name in ("estimates", "levels")}),
                *keys("fit load test/levels", load_test["levels"][0]),
                *(key for name, table in tables.items() for key in keys(name, table.to_list()[-1])),
            ]
        ),
        "csv": list(result._sheets.records()[0]),
    }


def test_the_public_surface_is_all_still_there(tmp_path):
    found, pinned = surface(tmp_path), json.loads(PINNED.read_text())
    for part, names in found.items():
        without_defaults = {re.sub(r"=.*\)$", ")", name) for name in names}  # one may be added
        assert set(pinned[part]) <= {*names, *without_defaults}
        assert set(names) <= set(pinned[part]), (
            "something new is public; pin it, or make it private"
        )
    assert found["csv"] == pinned["csv"]


@pytest.mark.parametrize(
    "file", sorted((ROOT / "tests/format-1").glob("*.*")), ids=lambda file: file.name
)
def test_format_1_keeps_its_meaning(file):
    flows = Flows(sojourn.load(file)._model)
    by_hand = [0.25, (0.1 + 0.125) * 0.5 + 0.125 * 0.1, 0.4, 0, 0.04, 0.02 + 0.1]
    assert flows.open_load.tolist() == [close(load) for load in by_hand]
    assert flows.by_chain(flows.demand)[[1, 3]].tolist() == [close(2.5), close(2.1)]
    assert (flows.population.tolist(), flows.think_time[1]) == ([0, 2, 0, 1, 0], 6)


@pytest.mark.parametrize(
    "file", sorted((ROOT / "tests/format-1/steps").iterdir()), ids=lambda file: file.name
)
def test_steps_and_operations_keep_their_meaning(file):
    model = sojourn.load(file)._model
    api, parts = 0.5, 0.6  # a minute
    paired = 2 * api + parts  # half of these go left, and half right
    visits = [api, api, 2 * api + paired / 2, paired / 2, 2 * api, 2 * api * (0.3 + 0.5)]
    services = [0.5, 0.1, 0.2, 0.3, 0.01, 0.4, 5, 1, 0]
    assert Flows(model).open_load.tolist() == [
        close(rate * time)
        for rate, time in zip([*visits, parts, 2 * parts, parts], services, strict=True)
    ]
    full_speeds = [12, 1, 2, 2, 2, 16 / 17, 8 * 0.9, 2, 1]
    assert [each.full_speed for each in model.stations] == list(map(close, full_speeds))
    app, job_class, retry = model.stations[0], model.classes[0], model.classes[0].retry
    assert (app.balance, app.calls[1].wait_for) == ("two_choices", 5)
    assert [each.failures.while_busy for each in model.stations[5:7]] == [True, False]
    assert (job_class.arrival_scv, job_class.batch) == (9, {1: 0.5, 3: 0.5})
    assert (retry.attempts, retry.after.mean, retry.chance) == (3, close(1 / 30), 0.8)


def test_stress_and_staffing_keep_their_meaning():
    model = sojourn.load(ROOT / "tests/format-1/staffing/every-key.yaml")._model
    app, gpu, desk, mill = model.stations
    api, calls = model.classes
    assert (app.replicas, app.stock.total, app.stock.price, app.cores) == (4, 6, 60, 2)
    assert app.autoscale == (0.7, 2, 8, 15, 60, 300)
    assert (app.calls[0].timeout, app.calls[0].retry.budget) == ((0.1, True), 0.1)
    assert gpu.sharing.table(2).tolist() == [1, close(2 / 1.022)]
    assert (desk.balk, {r: time.mean for r, time in mill.setup.items()}) == ((0, 0.25, 1), {1: 60})
    assert (api.timeout, api.retry.backoff, api.backlog, api.capacity) == (
        (1, False),
        2,
        9,
        {0: 40},
    )
    assert (calls.patience[2].mean, calls.wait_target, calls.route[0].rule) == (
        120,
        {2: 20},
        "first_free",
    )
    assert (model.chains[0].arrival_rate, model.targets[0].limit) == (20, 0.15)
