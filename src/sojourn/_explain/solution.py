"""Sections that work out a solution, by a queue's formula or by product form."""

import math
from collections.abc import Iterator

import numpy as np

from sojourn._arrays import Floats, sum_by
from sojourn._explain.writing import MOST_ROWS, formula, line, number, shortened, table
from sojourn._methods.formulas.method import answers
from sojourn._methods.product_form import lattice, marginals, mva
from sojourn._methods.product_form.conditions import callers
from sojourn._methods.product_form.open_jobs import OpenJobs
from sojourn._methods.product_form.reduction import Reduction
from sojourn._model.features import Feature
from sojourn._numerics.erlang import erlang_c
from sojourn._page.parts import Block, Formula, Heading
from sojourn._result.result import Result
from sojourn._traffic.flows import Flows
from sojourn._words import counted, listed

_MOST_COLUMNS = 4  # to fit the page
_MOST_POINTS = 2e6  # with the next, bounds the work of a table that shows only a few rows
_MOST_STEPS = 1e9
_MOST_CELLS = 2e7  # jobs squared times stations: bounds the work of a mere illustration
_MOST_JOBS = 5000
_DIGITS_SHOWN = 6


def queues(flows: Flows, result: Result) -> Iterator[Block]:
    solved = flows.once(answers)
    yield Heading("The formula")
    if len(flows.servers) > 1:
        yield (
            "No job comes to more than one queue, and a delay holds nobody up for longer than "
            "their own service. So each queue is solved on its own."
        )
    if solved:
        yield (
            "Jobs arrive at the rate λ and are served at the rate X. There are c servers, and a "
            "service takes S = 1 / μ on average. L jobs are present, of which L_q are waiting."
        )
    for k, answer in list(solved.items())[:MOST_ROWS]:
        name = flows.model.stations[k].name
        figures = result.stations[name]
        steps = [f"{equation} = {number(value)}" for equation, value in answer.steps]
        yield f"Station {name} is {answer.name}:"
        yield formula(
            *shortened(steps, "…"),
            f'X = {number(figures.throughput)} "and the time per visit of those served is" '
            f"W = {number(figures.response_time)}",
        )
    if len(solved) > MOST_ROWS:
        yield f"The other {len(solved) - MOST_ROWS:,} queues go the same way."


def _empty(reduction: Reduction, k: int) -> str:
    return number(OpenJobs(reduction, k, np.zeros(1, dtype=np.int64)).exactly(0, 1).item())


def open_stations(flows: Flows, result: Result) -> Iterator[Block]:
    reduction = Reduction(flows)
    yield Heading("Each station on its own")
    yield (
        "Each station has the queue length that it would have alone, with Poisson arrivals at its flow λ. "
        "L is its mean, and Little's law gives the time per visit W."
    )
    loaded = np.flatnonzero(flows.open_load).tolist()
    for k in loaded[:MOST_ROWS]:
        station, copies = flows.model.stations[k], int(reduction.replicas[k])
        a = float(flows.open_load[k]) / copies
        figures, c = result.stations[station.name], station.servers
        present = a if flows.is_delay[k] else figures.jobs / copies
        flow, jobs, rho = figures.throughput / copies, number(present), number(a / c)
        if station.discipline == "delay":
            kind, steps = "a delay, so its jobs are Poisson (M/G/∞)", [f"L = a = {jobs}"]
        elif station.speed:
            kind = "load-dependent, with speeds s"
            steps = [
                f'P(n) = P(0)·a^n / (s(1)·…·s(n)) "where" P(0) = {_empty(reduction, k)}',
                f"L = Σ n·P(n) = {jobs}",
            ]
        elif c == 1:
            kind, steps = "as M/M/1", [f"L = ρ / (1 - ρ) = {rho} / {number(1 - a)} = {jobs}"]
        else:
            waits = number(float(erlang_c(c, a)))
            kind = f"as M/M/{c}, where C is Erlang's probability of waiting (Erlang C)"
            steps = [
                f"P(0) = 1 / (Σ_(n<c) a^n/n! + a^c/(c!·(1 - ρ))) = {_empty(reduction, k)}",
                f"C = P(0)·a^c / (c!·(1 - ρ)) = {waits}",
                f"L = a + C·ρ/(1 - ρ) = {number(a)} + {waits}·{rho}/{number(1 - a / c)} = {jobs}",
            ]
        if copies > 1:
            kind = (
                f"{copies:,} replicas, each with that share of the load and flow, and each {kind}"
            )
        yield f"Station {station.name} is {kind}:"
        yield formula(*steps, f"W = L / λ = {jobs} / {number(flow)} = {number(present / flow)}")
    if len(loaded) > MOST_ROWS:
        yield f"The other {len(loaded) - MOST_ROWS:,} stations go the same way."


def calls(flows: Flows, result: Result) -> Iterator[Block]:
    if not (calling := sorted(callers(flows))):
        return
    yield Heading("Calls")
    yield (
        "Nobody waits for a caller's server, so above its calls were visits like any other. Its "
        "response time W is its own service S plus the times of those visits:"
    )
    rows, pairs = [], flows.chain_stations
    work = result._columns("class")["throughput"][pairs.owner] * pairs.add_up(flows.demand)
    serving = sum_by(pairs.member, work, len(flows.servers))
    for k in calling:
        name = flows.model.stations[k].name
        figures = result.stations[name]
        own, whole = serving[k] / figures.throughput, figures.response_time or 0.0
        rows.append([name, *map(number, (own, whole - own, whole))])
    yield table(["Station", "S", "In calls", "W"], rows)


def constants(flows: Flows) -> Iterator[Block]:
    """The G table, and the steps of mean value analysis, as the population grows to its own."""
    reduction, model = Reduction(flows), flows.model
    closed = [c for c, chain in enumerate(model.chains) if chain.population is not None]
    population = flows.population[closed]
    yield Heading("Normalization constants")
    if flows.arrival_rate.any():
        yield "Open jobs are summed out first: they leave closed jobs a lower speed, 1 - ρ at one server."
    yield (
        "G(n) adds up the weights of all states with n closed jobs. Convolution builds it a station at "
        "a time from each one's factor F, and throughput X is a ratio of two constants:"
    )
    yield formula('G_k(n) = Σ_(m≤n) F_k(m)·G_(k-1)(n - m) "and" X_r(n) = G(n - e_r) / G(n)')
    yield (
        "G's scale depends on how visits are counted. Here G(0) = 1, a demand D is visits per cycle "
        f"times service in {model.time_unit}, and think time is a delay. Scaling them all by c, as some "
        "books do, gives G(n)·c^n, and the same probabilities."
    )
    points = lattice.points(population)
    if points > _MOST_POINTS or points * (reduction.depth * reduction.is_group).sum() > _MOST_STEPS:
        yield "The table is too large to show."
        return
    logs, path = marginals.log_constants(reduction), _growth(population.tolist())
    names = [model.chains[c].name for c in closed]
    if len(closed) > 1:
        yield f"Here n counts the jobs of {listed(names)}, and e_r is one job of class r."
    rows = []
    for jobs in path:
        if jobs is None:
            rows.append(["...", "", *[""] * len(names[:_MOST_COLUMNS])])
            continue
        fewer = [tuple(jobs - unit) for unit in np.eye(len(jobs), dtype=np.int64)[:_MOST_COLUMNS]]
        rates = [math.exp(logs[less] - logs[jobs]) if min(less) >= 0 else None for less in fewer]
        rows.append([", ".join(map(str, jobs)), _from_log(logs[jobs]), *map(number, rates)])
    yield table(["n", "G(n)", *(f"X {name}" for name in names[:_MOST_COLUMNS])], rows)
    yield from _mean_value_steps(flows, reduction, closed, path, logs)


def _growth(population: list[int]) -> list[tuple[int, ...] | None]:
    """Populations from none to all, adding one class's jobs after another; None marks a gap."""
    before = np.cumsum([0, *population[:-1]])
    totals = shortened(range(sum(population) + 1), -1)
    return [
        None if total < 0 else tuple(np.clip(total - before, 0, population).tolist())
        for total in totals
    ]


def _from_log(log: float) -> str:
    if abs(log) < 600:
        return number(math.exp(log))
    exponent, fraction = divmod(log / math.log(10), 1)
    return f"{10**fraction:.5f}e{exponent:+.0f}"


def _mean_value_steps(
    flows: Flows,
    reduction: Reduction,
    closed: list[int],
    path: list[tuple[int, ...] | None],
    logs: Floats,
) -> Iterator[Block]:
    yield Heading("Mean value analysis")
    if pools := mva.pools(reduction):
        yield from _pooled_steps(flows, pools, logs)
        return
    yield (
        "An arriving job finds the network as it would be without it (the arrival theorem). So residence "
        "times R follow from the closed queues Q with one job fewer, and Little's law gives the rest:"
    )
    slower = " / (1 - ρ_k)" if flows.arrival_rate.any() else ""
    yield formula(
        f'R_(kr)(n) = D_(kr)·(1 + Q_k(n - e_r)){slower} "or, where nobody waits," D_(kr)',
        "X_r(n) = n_r / (Z_r + Σ_k R_(kr)(n))",
        "Q_k(n) = Σ_r X_r(n)·R_(kr)(n)",
    )
    if reduction.is_group.any():
        yield "Each of a station's m replicas is a station k, with demand D / m. The table adds up their Q."
    is_closed = flows.population[flows.chain] > 0
    demands = flows.by_station(flows.demand * is_closed)
    busiest = np.sort(np.argsort(-demands, kind="stable")[:_MOST_COLUMNS])
    rows = []
    for jobs in path[1:]:
        if jobs is None:
            rows.append(["...", "", "", *[""] * len(busiest)])
            continue
        population = flows.population.copy()
        population[closed] = jobs
        solution = mva.plan(Reduction(flows.with_population(population))).run()
        queues = flows.by_station(solution.jobs * is_closed)
        throughput = solution.throughput[closed].sum()
        figures = queues.sum() / throughput, throughput, *queues[busiest]
        rows.append([", ".join(map(str, jobs)), *map(number, figures)])
    yield table(["n", "ΣR", "X", *(f"Q {flows.model.stations[k].name}" for k in busiest)], rows)


def joint_distribution(flows: Flows) -> Iterator[Block]:
    yield Heading("The joint distribution")
    stations, several = flows.model.stations, len(flows.model.classes) > 1
    if flows.model.uses(Feature.REPLICAS):
        yield "Here each replica is a station, with its share of the load and a factor of its own."
    if callers(flows):
        yield "Here a job that makes a call is counted where it calls, and not at its caller."
    if not flows.population.any():
        yield "At any one moment the stations' queue lengths are independent:"
        yield formula("P(n_1, …, n_K) = P_1(n_1)·…·P_K(n_K)")
        load, factor = flows.open_load / flows.replicas, "P"
    else:
        yield "The closed jobs add up to N, which makes the stations depend on each other:"
        yield formula("P(n_1, …, n_K) = F_1(n_1)·…·F_K(n_K) / G(N)")
        load, factor = flows.by_station(flows.demand) / flows.replicas, "F"
        if several:
            yield "With n_r jobs of class r among its n, speeds s, and λ·D in place of D for an open class:"
            yield formula(
                'F(n) = n!·Π_r (D_r^(n_r) / n_r!) / (s(1)·…·s(n)) "and, thinking," Π_r Z_r^(n_r) / n_r!'
            )
            return
    lines = []
    for k in np.flatnonzero(load).tolist():
        station, a = stations[k], number(load[k])
        if station.discipline == "delay":
            below, first = " / n!", f"e^(-{a})·"
        elif station.speed or station.servers > 1:
            speed = "s(j)" if station.speed else f"min(j, {station.servers})"
            below, first = f" / Π_(j≤n) {speed}", "P(0)·"
        else:
            below, first = "", f"{number(1 - load[k])}·"
        first = first if factor == "P" else ""
        lines.append(line(f"{factor}_(<0>)(n) = {first}({a})^n{below}", station.name))
    if factor == "F" and (think := flows.think_time.sum()):
        lines.append(line(f"F_(<0>)(n) = ({number(think)})^n / n!", "thinking"))
    if lines:
        yield Formula(shortened(lines, line("…")))
    if several:
        yield (
            "Each job at a station belongs to a class with a chance in proportion to that "
            "class's load there."
        )


def _pooled_steps(flows: Flows, pools: list[str], log_constants: Floats) -> Iterator[Block]:
    """Mean value analysis where a station's speed depends on its jobs, in plain floating point.

    It is shown, and never used for an answer: P(empty) comes by subtraction, which may lose every digit.
    """
    yield f"The speed s of {listed(pools)} depends on the jobs present, so it needs their whole distribution:"
    yield formula(
        "R_k(n) = D_k·Σ_(j≥1) j·P_k(j - 1 | n - 1) / s_k(j)",
        "X(n) = n / (Z + Σ_k R_k(n))",
        "P_k(j | n) = D_k·X(n)·P_k(j - 1 | n - 1) / s_k(j)",
        "P_k(0 | n) = 1 - Σ_(j≥1) P_k(j | n)",
    )
    jobs = int(flows.population.sum())
    is_simple = (
        log_constants.ndim == 1 and not flows.arrival_rate.any() and flows.replicas.max() == 1
    )
    if not is_simple or not 0 < jobs <= _MOST_JOBS or jobs**2 * len(flows.servers) > _MOST_CELLS:
        yield "That is its form for one class. Here the queues come from the constants, through"
    else:
        found = np.array(list(_recursion(flows, jobs)))
        exact = np.exp(log_constants[:-1] - log_constants[1:])
        errors = np.nan_to_num(np.abs(found[:, 1] / exact - 1), nan=math.inf)
        if errors.max() < 10.0**-_DIGITS_SHOWN:
            rows = [[str(n), *map(number, row)] for n, row in enumerate(found.tolist(), 1)]
            yield table(["n", "ΣR", "X"], rows)
            yield "These throughputs are those that the constants gave."
            return
        first = int(np.argmax(errors >= 10.0**-_DIGITS_SHOWN)) + 1
        yield (
            f"The subtraction loses digits here: from {counted(first, 'job')} on, X has fewer than "
            f"{_DIGITS_SHOWN} correct, and at {jobs:,} it comes out as {number(found[-1, 1])} for "
            f"{number(exact[-1])}. So the queues come from the constants instead, through"
        )
    yield formula("P(n_k = m) = F_k(m)·G_(-k)(N - m) / G(N)")


def _recursion(flows: Flows, population: int) -> Iterator[tuple[float, float]]:
    """The response time and the throughput with 1, 2, ... jobs of the one closed class."""
    counts, demands = np.arange(1, population + 1), flows.by_station(flows.demand)
    queues = np.flatnonzero(~flows.is_delay)
    speeds = np.array(
        [
            np.take(station.speed, counts - 1, mode="clip")
            if (station := flows.model.stations[k]).speed
            else np.minimum(counts, station.servers)
            for k in queues.tolist()
        ]
    )
    chances = np.ones((len(queues), 1))
    for n in counts.tolist():
        scaled = demands[queues, np.newaxis] * chances / speeds[:, :n]
        response = (scaled @ counts[:n]).sum() + demands[flows.is_delay].sum()
        throughput = n / (flows.think_time.sum() + response)
        chances = np.column_stack([1 - throughput * scaled.sum(axis=1), throughput * scaled])
        yield response, throughput
