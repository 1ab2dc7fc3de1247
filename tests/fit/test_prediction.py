"""What fitted models say of loads that they never saw, and what their verdicts own up to."""

import io
import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from fit.test_fit import drafted
from support import close
from support.load_testing import Site, Slowing, as_table

from benchmarks.workplace import Step, Workplace, event_log, response_time
from sojourn import fit, solve
from sojourn._fit.loadtests.curve import gradual_cycle_time


def fitted(site, loads):
    return fit(io.StringIO(as_table(loads, map(site.exact, loads))))


def response_at(found, users):
    return solve(found.network.replace({"users.population": users})).classes["users"].response_time


@pytest.mark.parametrize("seed", range(12))
def test_the_gradual_curve_is_that_of_the_whole_chain(seed):
    rng = np.random.default_rng(seed)
    think, demand, contention, coherency = 10 ** rng.uniform([-2, -2, -3, -9], [1, 0, 0, -6])
    site = Slowing(think, demand, contention, coherency, rng.choice([np.inf, 40]))
    loads = np.array([1, 2, 17, 300, 5000])
    found = gradual_cycle_time(loads * 1.0, think, demand, contention, coherency, site.room)
    np.testing.assert_allclose(loads / found, [site.exact(users)[0] for users in loads], rtol=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_gradual_slowdown_is_carried_on(seed):
    rng = np.random.default_rng(seed)
    site = Slowing(seed % 2, rng.uniform(0.5, 2), rng.uniform(0.004, 0.02))
    loads = [8, 16, 32, 64, 128]
    figures = [site.exact(users) * rng.normal(1, 0.01) ** np.array([1, -1]) for users in loads]
    found = fit(io.StringIO(as_table(loads, figures)))
    assert found.to_dict()["shape"] == "gradual"
    assert found.network.to_dict()["stations"]["bottleneck"]["speed"]["coherency"] == 0
    assert response_at(found, 256) == close(site.exact(256)[1], 0.06)
    ceiling = found.to_dict()["estimates"]["ceiling"]
    assert ceiling["low"] < site.ceiling < ceiling["high"]


def test_a_bend_at_the_last_load_leaves_both_shapes_open():
    """These figures are of a server whose throughput goes on to 100/s."""
    table = "users,rps,latency (ms)\n8,5.50,1455\n16,10.88,1470\n32,20.98,1525\n64,37.33,1715\n"
    found = fit(io.StringIO(table)).to_dict()
    assert found["estimates"]["ceiling"]["low"] < 40
    assert found["estimates"]["ceiling"]["high"] > 100
    assert "allow for a sharp knee too" in found["verdict"]


def test_a_plateau_after_a_slope_is_the_ceiling():
    site = Slowing(0, 1.5, 0.005, room=200)
    found = fitted(site, [8, 32, 128, 256, 512])
    assert found.to_dict()["estimates"]["ceiling"]["value"] == close(200 / 1.5 / 1.995, 0.01)
    assert response_at(found, 64) == close(1.5 * 1.315, 0.01)


def test_coherency_comes_with_a_fall():
    site = Slowing(0, 0.1, 0.03, 0.0005)
    found = fitted(site, [1, 8, 16, 32, 64, 128])
    speed = found.network.to_dict()["stations"]["bottleneck"]["speed"]
    assert speed == pytest.approx({"contention": 0.03, "coherency": 0.0005}, rel=0.02)
    assert found.to_dict()["estimates"]["ceiling"]["value"] == close(site.rate(44), 0.01)
    assert "falls with load" in found.to_dict()["verdict"]


def test_the_held_out_load_has_no_part_in_its_prediction():
    site, loads = Site(1, 0.1, 4, 0.05), [5, 20, 40, 60, 100]
    figures = [*map(site.exact, loads[:-1]), (100 / 1.9, 0.9)]  # more servers came
    found = fit(io.StringIO(as_table(loads, figures)), servers={"bottleneck": 4}).to_dict()
    wanted = {"figure": "response_time", "observed": 0.9, "predicted": close(1.5, 0.01)}
    assert found["held_out"] == wanted
    assert "Warning: that is more than 25% off" in found["verdict"]


BREAKS = Workplace((Step("call", "agent", 3),), {"agent": 6}, 1.2, overtime=True, breaks=(0.12, 8))


def test_a_queue_behind_breaks_answers_to_more_agents():
    found = fit(event_log(BREAKS, 8).drop("case", "activity"))
    servers = found.network.to_dict()["stations"]["queue"]["servers"]
    more = solve(found.network.replace({"queue.servers": servers + 2})).classes["jobs"]
    assert more.response_time == close(
        response_time(replace(BREAKS, teams={"agent": 8}), 8000), 0.1
    )
    assert found.observed["classes.jobs.response_time"] > 1.25 * more.response_time
    assert found.to_dict()["elapsed"]["other_delay"] == close(0)
    assert "by construction" in found.to_dict()["verdict"]


def delayed(seed, jobs):
    rng = np.random.default_rng(seed)
    came, start, end = rng.exponential((1, 3, 2), (jobs, 3)).T
    came = came.cumsum()
    return pl.DataFrame({"arrival": came, "start": came + start, "end": came + start + end})


@pytest.mark.parametrize("seed", range(5))
def test_a_true_delay_is_not_taken_for_a_queue(seed):
    draft = drafted(delayed(seed, 1500))["draft"]
    assert draft.elapsed["other_delay"] == close(3, 0.1)
    assert "cannot tell" not in draft.conclusions[-1]


def test_a_log_too_short_to_tell_gives_no_advice():
    (advice,) = drafted(delayed(0, 40))["draft"].conclusions
    assert "cannot tell" in advice
    assert "save" not in advice


def test_the_busier_half_of_a_log_is_predicted_from_the_quieter():
    """One server with a service of 1 s: 1.25 s at 20% utilization, and 2 s at 50%."""
    rng = np.random.default_rng(1)
    came, service = rng.exponential(np.repeat([5, 2], 4000)).cumsum(), rng.exponential(1, 8000)
    end = service.cumsum() + np.maximum.accumulate(came - service.cumsum() + service)
    found = fit(
        pl.DataFrame({"arrival": came, "start": np.maximum(end - service, came), "end": end})
    ).to_dict()
    assert found["held_out"]["observed"] == close((end - came)[4000:].mean(), 0.01)
    assert found["held_out"]["predicted"] == close(2, 0.08)
    assert "Fitted only to the earlier half" in found["verdict"]
    assert json.dumps(found, allow_nan=False)


def test_waiting_that_the_model_adds_counts_as_a_miss():
    """A client's log of one M/M/1 queue at 50%, with its waits inside the times."""
    rng = np.random.default_rng(1)
    log = pl.DataFrame(
        {"start": rng.exponential(2, 600).cumsum(), "duration": rng.exponential(1, 600)}
    )
    found = fit(log, servers={"queue": 1})
    (observed, predicted) = (
        each["classes.jobs.response_time"] for each in (found.observed, found.predicted)
    )
    assert predicted > 1.5 * observed
    for words in (f"({predicted / observed - 1:+.0%})", "counts that twice", "Do not rely"):
        assert words in found.to_dict()["verdict"]


def test_monitoring_is_tried_on_its_busiest_intervals():
    rows = [(10, 10), (20, 20), (30, 30), (40, 40), (50, 70), (60, 90)]
    found = fit(pl.DataFrame(rows, ["calls (/s)", "cpu (%)"], orient="row")).to_dict()
    assert found["held_out"] == {
        "figure": "utilization",
        "observed": close(0.8),
        "predicted": close(0.55),
    }
    assert "Warning" in found["verdict"]
