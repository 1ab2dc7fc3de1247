"""The Markov chain, against product form and against closed forms of its own."""

import math
import random
import subprocess
import sys

import numpy as np
import pytest
from support import assert_figures, case, close, expected, figures
from support.random_models import never_starving, product_form, unruly

from sojourn import Network, NoSolutionError, distribution, markov_chain, solve
from sojourn._methods.auto import is_quickly_exact
from sojourn._methods.ctmc.counting import count_states
from sojourn._methods.ctmc.rules import Rules
from sojourn._methods.ctmc.state_space import explore
from sojourn._methods.ctmc.topology import Topology
from sojourn._numerics import jit
from sojourn._numerics.links import Links, NotSettledError
from sojourn._numerics.refinement import System, factorization, refine
from sojourn._traffic.itinerary import Itinerary
from sojourn._traffic.stability import stable_flows

COXIAN = {"rates": [4, 1], "continue": [0.25]}


def by_chain(network):
    result = solve(network, method="ctmc")
    assert (result.method, result.accuracy) == ("ctmc", "exact")
    return result


def one_station(rate, **station):
    return Network({"q": {"service": 1, **station}}, {"c": {"arrivals": rate}})


@pytest.mark.parametrize(
    "name",
    [
        "call-centre",
        "load-dependent-closed",
        "private-stations",
        "rounded-rows",
        "terminals",
        "web-server",
    ],
)
def test_reference_cases(name):
    assert_figures(by_chain(case(name)), expected(name))


@pytest.mark.parametrize("seed", range(60))
def test_agrees_with_product_form(seed):
    rng, model = random.Random(seed), product_form(seed, (1, 2), most_jobs=2)
    for name, station in model["stations"].items():
        if station["discipline"] in ("ps", "delay") or station == {"discipline": "lcfs"}:
            for keys in model["classes"].values():
                keys["service"][name] = {
                    "mean": keys["service"][name],
                    "scv": rng.choice([0.5, 0.7, 1, 3]),
                }
    network = Network(**never_starving(model))
    assert_figures(by_chain(network), figures(solve(network, method="convolution")), 1e-9)


@pytest.mark.parametrize("discipline", ["fcfs", "delay"])
def test_giving_up_after_being_blocked_does_not_shorten_the_visit_before(discipline):
    """Nobody gives up at the first station, so Little's law gives its response."""
    stations = {
        "first": {"discipline": discipline, "service": 1, "capacity": 2},
        "second": {"service": 2, "capacity": 2, "when_full": "block", "patience": 1},
    }
    network = Network(stations, {"jobs": {"arrivals": 1, "route": ["first", "second"]}})
    first = solve(network, method="ctmc").stations["first"]
    assert first.response_time == pytest.approx(first.jobs / first.throughput, rel=1e-9)


def test_a_job_that_starves_those_beneath_it_is_declined():
    with pytest.raises(NoSolutionError, match="never served"):
        solve(
            Network({"q": {"discipline": "lcfs", "service": 1}}, {"c": {"population": 2}}),
            method="ctmc",
        )


def test_a_mixed_network_agrees_with_product_form():
    network = Network.from_demands(
        [[1, 0.2], [2, 0.1]], population=[3, None], arrivals=[None, 1], servers=[1, 2]
    )
    assert_figures(by_chain(network), figures(solve(network)), 1e-9)


@pytest.mark.parametrize("discipline", ["ps", "lcfs", "delay", "fcfs"])
def test_only_fcfs_feels_coxian_service(discipline):
    stations = {"q": {"discipline": discipline, "service": COXIAN}, "other": {"service": 0.4}}
    network = Network(stations, {"c": {"population": 4, "route": ["q", "other"]}})
    plain = solve(network.replace({"q.service": 0.5})).system.throughput
    assert (by_chain(network).system.throughput == close(plain)) == (discipline != "fcfs")


def test_class_dependent_fcfs_by_hand():
    """The states are: idle, a, b, a then b, b then a."""
    classes = {
        name: {"population": 1, "think_time": 1, "service": {"q": time}}
        for name, time in (("a", 1), ("b", 0.5))
    }
    rates = np.array(
        [[0, 1, 1, 0, 0], [1, 0, 0, 1, 0], [2, 0, 0, 0, 1], [0, 0, 1, 0, 0], [0, 2, 0, 0, 0]]
    )
    weights = np.array([10, 8, 6, 8, 3])
    assert (weights @ rates == weights * rates.sum(axis=1)).all()
    result = by_chain(Network({"q": {}}, classes))
    assert_figures(result, {"classes.a.jobs": 19 / 35, "classes.b.jobs": 17 / 35})


@pytest.mark.parametrize("scv", [0.25, 0.4, 3])
def test_pollaczek_khinchine(scv):
    result = by_chain(one_station(0.6, service={"mean": 1, "scv": scv}))
    assert result.stations["q"].waiting_time == close(0.6 * (1 + scv) / 0.8, 1e-9)


def test_erlang_arrivals():
    """E2/M/1 at half load: sigma = 1 / (2 - sigma)^2."""
    result = by_chain(one_station(0.5).replace({"c.arrival_scv": 0.5}))
    assert result.system.response_time == close(1 / (1 - (3 - math.sqrt(5)) / 2))


def birth_death(rate, down, size):
    weights = np.cumprod([1] + [rate / down(n) for n in range(1, size + 1)])
    return weights / weights.sum()


@pytest.mark.parametrize(("rate", "servers", "capacity"), [(5, 3, 8), (2, 4, 4), (0.1, 1, 30)])
def test_finite_capacity(rate, servers, capacity):
    chances = birth_death(rate, lambda n: min(n, servers), capacity)
    admitted, jobs = rate * (1 - chances[-1]), chances @ np.arange(capacity + 1)
    wanted = {
        "throughput": admitted,
        "jobs": jobs,
        "response_time": jobs / admitted,
        "loss_probability": chances[-1],
    }
    result = by_chain(one_station(rate, servers=servers, capacity=capacity))
    for scope in ("system", "classes.c", "stations.q"):
        assert_figures(result, {f"{scope}.{figure}": value for figure, value in wanted.items()})


@pytest.mark.parametrize(("rate", "servers", "patience"), [(4, 3, 2), (18, 20, 0.5), (510, 500, 1)])
def test_erlang_a(rate, servers, patience):
    size = servers + 400
    chances = birth_death(rate, lambda n: min(n, servers) + max(0, n - servers) / patience, size)
    # Behind j others a job moves up at rate servers + j / patience, unless it gives up first.
    leaving = servers + np.arange(1, size + 2 - servers) / patience
    served = np.cumprod((leaving - 1 / patience) / leaving) * chances[servers:]
    share = chances[:servers].sum() + served.sum()
    wait = served @ np.cumsum(1 / leaving) / share
    result = by_chain(one_station(rate, servers=servers, patience=patience))
    wanted = {
        "stations.q.abandon_probability": 1 - share,
        "stations.q.waiting_time": wait,
        "classes.c.response_time": 1 + wait,
        "classes.c.stations.q.visits": 1,
    }
    assert_figures(result, wanted, 1e-9)


def test_a_blocked_line():
    """Two machines with no buffer, the first never starved, give 2/3 of their rate."""
    stations = {"a": {"service": 1}, "b": {"service": 1, "capacity": 1, "when_full": "block"}}
    result = by_chain(Network(stations, {"parts": {"population": 5, "route": ["a", "b"]}}))
    assert_figures(result, {"system.throughput": 2 / 3, "stations.a.utilization": 2 / 3})


def test_those_who_finish_are_not_a_fair_sample():
    """Staying longer at the first station gives the second more time to clear."""
    stations = {name: {"service": 1, "capacity": 1} for name in "ab"}
    result = by_chain(Network(stations, {"c": {"arrivals": 1, "route": ["a", "b"]}}))
    # P(b busy | a empty) = 1/2, so a job finishes with chance 1 - e^-t / 2 after t at a.
    wanted = {
        "system.throughput": 3 / 8,
        "classes.c.stations.a.residence_time": 7 / 6,
        "stations.a.response_time": 1,
    }
    assert_figures(result, wanted)


@pytest.mark.parametrize(
    ("discipline", "waits"),
    [
        ("priority", (0.6 / 0.8, 0.6 / 0.8 / 0.4)),
        ("preemptive", (0.25, 1 / 0.8 + 0.6 / 0.8 / 0.4 - 1)),
    ],
)
def test_cobhams_formulas(discipline, waits):
    classes = {"low": {"arrivals": 0.4}, "high": {"arrivals": 0.2, "priority": 1}}
    result = by_chain(Network({"q": {"service": 1, "discipline": discipline}}, classes))
    assert [result.classes[name].response_time for name in ("high", "low")] == [
        close(1 + wait, 1e-9) for wait in waits
    ]


def test_deadlock_is_named():
    full = {"service": 1, "capacity": 1, "when_full": "block"}
    network = Network({"a": full, "b": full}, {"c": {"arrivals": 1, "route": ["a", "b", "a"]}})
    with pytest.raises(NoSolutionError, match="deadlocks: 'a' and 'b'"):
        solve(network, method="ctmc")


def test_a_cut_that_matters_is_reported(monkeypatch):
    monkeypatch.setattr("sojourn._methods.ctmc.method.MOST_STATES", 100)
    monkeypatch.setattr("sojourn._methods.ctmc.truncation._ROUGH_STATES", 50)
    result = solve(one_station(0.9), method="ctmc")
    assert result.accuracy == "approximate"
    assert f"cut is {0.1 * 0.9**49 / (1 - 0.9**50):.2g}" in result.notes[0]


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("pools-64-96", "limit of 2,000,000 states"),
        ("web-shop", "limit"),
        ("coxian", "deterministic time at 'wire'"),
    ],
)
def test_declines(name, reason):
    with pytest.raises(NoSolutionError, match=reason):
        solve(case(name), method="ctmc")


@pytest.mark.parametrize("discipline", ["fcfs", "ps", "lcfs", "delay"])
def test_states_are_counted_beforehand(discipline):
    station = {
        "discipline": discipline,
        "service": COXIAN,
        "servers": 1 if discipline == "delay" else 2,
    }
    network = Network({"q": station}, {name: {"population": 3, "think_time": 1} for name in "ab"})
    counted = count_states(Topology(Itinerary(stable_flows(network._model))), 0)
    assert counted == len(markov_chain(network).states)


def test_generator_and_states():
    stations = {"a": {"service": 0.5}, "instant": {"service": 0}, "b": {"service": 0.25}}
    chain = markov_chain(Network(stations, {"c": {"population": 2, "route": list(stations)}}))
    order = np.argsort([len(state["a"]) for state in chain.states])
    assert chain.generator.toarray()[np.ix_(order, order)].tolist() == [
        [-4, 4, 0],
        [2, -6, 4],
        [0, 2, -2],
    ]
    assert chain.probabilities[order].tolist() == [close(1 / 7), close(2 / 7), close(4 / 7)]
    assert chain.states[order[1]] == {"a": (("c", 1),), "instant": (), "b": (("c", 1),)}


def test_arrivals_that_skip_every_station_count():
    network = Network({"q": {"service": 1}}, {"c": {"arrivals": 2, "visits": {"q": 0.25}}})
    assert_figures(by_chain(network), {"system.throughput": 2, "stations.q.jobs": 1}, 1e-9)


def test_jobs_that_give_up_undo_a_deadlock():
    """Only a waiting job keeps 'a' full, so the chain agrees with a simulation."""
    stations = {
        "a": {"service": 1, "capacity": 2, "when_full": "block", "patience": 1},
        "b": {"service": 1, "capacity": 1, "when_full": "block"},
    }
    network = Network(stations, {"c": {"arrivals": 1, "route": ["a", "b", "a"]}})
    simulated = solve(network, method="simulation", precision=0.02)
    assert by_chain(network).system.throughput == close(simulated.system.throughput, 0.05)


def two_time_scales(ratio):
    stations = {name: {"discipline": "ps"} for name in "abcd"}
    times = {"quick": (1, 0.9, 0.8, 0.7), "slow": np.array([1, 2, 0.5, 1]) * ratio}
    keys = {"population": 6, "route": list(stations)}
    return Network(
        stations,
        {
            name: keys | {"service": dict(zip("abcd", each, strict=True))}
            for name, each in times.items()
        },
    )


def thrashing(jobs, others):
    """The jobs gather at 'a' or stay away from it, and hardly ever change between the two."""
    stations = {"a": {"service": 1, "speed": [8] * (jobs // 2) + [0.125]}}
    stations |= {f"s{k}": {"service": 1 - k / 20} for k in range(others)}
    return Network(stations, {"c": {"population": jobs, "route": list(stations)}})


@pytest.mark.parametrize(
    "network",
    [
        two_time_scales(1e3),
        two_time_scales(1e9),
        thrashing(100, 2),
        thrashing(3000, 1),
        Network.from_demands([[0.1], [1]], population=390),
        Network.from_demands([[0.8], [1]], population=20_000),
        Network.from_demands([[0.5], [1], [0.2], [1e-3]], population=45),
    ],
)
def test_stiff_chains_keep_every_probability(network):
    station = list(solve(network).stations)[-1]
    found, wanted = (
        np.array(distribution(network, station, method=method).probabilities)
        for method in ("ctmc", "convolution")
    )
    listed = np.flatnonzero(wanted > 1e-250)
    np.testing.assert_allclose(found[listed], wanted[listed], rtol=1e-9)


def test_a_small_residual_is_not_taken_for_a_small_error():
    """Sweeps settle each of two pairs at once, and never notice the weak links between them."""
    source, target = np.array([[0, 1, 2, 3, 1, 3], [1, 0, 3, 2, 2, 0]])
    links = Links(source, target, np.array([1, 1, 1, 1, 1e-12, 1e-12]), np.array([1.0, 0, 0, 0]))
    system = System(links, np.array([1.0, 0, 0, 0]))

    def sweeps(entering, *_):
        values = np.zeros(4)
        for _ in range(30):
            system.swept(values, entering)
        return values

    assert np.abs(system.residual(sweeps(system.entering))).max() < 1e-11
    with pytest.raises(NotSettledError):
        refine(system, sweeps)
    assert refine(system, factorization(system)) == pytest.approx(np.ones(4), rel=1e-10)


@pytest.mark.parametrize("seed", range(8))
def test_compiled_and_plain_listing_agree(seed, monkeypatch):
    network, chains = Network(**unruly(seed)), []
    for steps in (math.inf, -1):
        monkeypatch.setattr(jit, "PLAIN_STEPS", steps)
        rules = Rules(Topology(Itinerary(stable_flows(network._model))))
        chains.append(explore(rules, 3, expected=1))  # so that every array has to grow
    for column in ("token", "jobs", "target", "rate", "found"):
        assert np.array_equal(*(getattr(chain, column) for chain in chains))


def blocking_line(machines, capacity):
    station = {"service": 1, "capacity": capacity, "when_full": "block"}
    stations = {f"m{k}": station for k in range(machines)}
    return Network(stations, {"parts": {"arrivals": 0.7, "route": list(stations)}})


def test_auto_solves_a_blocking_line_exactly():
    result = solve(blocking_line(6, 4))
    assert (result.method, result.accuracy) == ("ctmc", "exact")


def test_a_line_too_long_is_declined_before_it_is_listed():
    assert not is_quickly_exact(stable_flows(blocking_line(8, 4)._model))


def test_a_tiny_chain_does_not_load_numba():
    program = (
        "import sys, sojourn\n"
        "stations = {name: {'service': 1, 'capacity': 4, 'patience': 3} for name in 'ab'}\n"
        "network = sojourn.Network(stations, {'c': {'arrivals': 1, 'route': ['a', 'b']}})\n"
        "sys.exit(sojourn.solve(network).method != 'ctmc' or 'numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
