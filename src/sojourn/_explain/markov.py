"""Sections on a small Markov chain: the product form tried in its equations, and those written out."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from sojourn._arrays import Floats, Ints, sum_by
from sojourn._errors import NoSolutionError
from sojourn._explain.network import has_phases
from sojourn._explain.writing import MOST_ROWS, formula, number, table
from sojourn._methods.ctmc.counting import count_states
from sojourn._methods.ctmc.method import Markov
from sojourn._methods.ctmc.rules import ARRIVAL, BLOCKED, EXIT, RENEGE, SERVING, Rules
from sojourn._methods.ctmc.state_space import StateSpace, explore
from sojourn._methods.ctmc.stationary import recurrent_class
from sojourn._methods.ctmc.topology import Place, Topology
from sojourn._page.parts import Block, Heading, Table
from sojourn._queries.chain import MarkovChain, State
from sojourn._traffic.flows import Flows
from sojourn._traffic.itinerary import Itinerary
from sojourn._words import counted

MOST_STATES = 5000  # keeps the check, which is only an illustration, brief
_OPEN_JOBS = 5  # enough for a short queue, and so for few states

_MOST_COUNTED = 20 * MOST_ROWS
"""The count includes states that prove unreachable, or take no time."""


def residuals(flows: Flows) -> Iterator[Block]:
    yield Heading("Global and local balance")
    open_jobs = _OPEN_JOBS if flows.arrival_rate.any() else 0
    try:
        topology = Topology(flows.once(Itinerary))
        states = count_states(topology, open_jobs)
        takes_time = all(topology.nodes[node].time.mean for node in topology.place_of)
        if states > MOST_STATES or not takes_time:
            yield (
                f"These are checked only where no service is zero and there are {MOST_STATES:,} "
                "states or fewer."
            )
            return
        space = explore(Rules(topology), open_jobs, states)
        recurrent_class(space, space.links())  # raises if there is no steady state
    except NoSolutionError as error:
        yield f"These cannot be checked here: {error}."
        return
    if not len(space.rate):
        yield "With no jobs there is one state, and nothing to balance."
        return

    flow = _product_form(space)[space.source] * space.rate
    size, places = len(space), len(topology.places)
    moved, gained = _places(space)
    out = sum_by(space.source * places + moved, flow, size * places).reshape(size, places)
    into = sum_by(space.target * places + gained, flow, size * places).reshape(size, places)
    at_stations = [k for k, place in enumerate(topology.places) if place.station]
    scale = out.sum(axis=1).max()
    whole = np.abs(out.sum(axis=1) - into.sum(axis=1)).max() / scale
    local = np.abs(out - into)[:, at_stations].max() / scale
    cut = ""
    if open_jobs:
        cut = f", with arrivals turned away at {open_jobs} open jobs (which keeps any product form)"
    yield (
        f"The Markov chain has {counted(size, 'state')}{cut}. Global balance says that probability flows out "
        "of each state as fast as it flows in. Local balance says more: the flow out by a job leaving a "
        "station equals the flow in by a job reaching that station. With the product put in, the largest "
        "residuals, as shares of the largest flow, are:"
    )
    rows = [
        [name, f"{residual:.1e}", "holds" if residual < 1e-10 else "FAILS"]
        for name, residual in (("global balance", whole), ("local balance", local))
    ]
    yield Table(["Equations", "Residual", ""], rows)


def _places(space: StateSpace) -> tuple[Ints, Ints]:
    """For each transition, the place where it is made, and the place that gains a job by it."""
    topology, tokens, moves = space.rules.topology, space.rules.tokens, space.rules.moves
    made, open_jobs = moves[space.move], space.total(tokens.is_open)
    moved = tokens.place[made.token]
    gates = [
        topology.place_of.get(topology.itinerary.gates[node.chain], 0) for node in topology.nodes
    ]
    gained = np.where(
        made.event == EXIT, np.array(gates)[tokens.node[made.token]], tokens.place[made.becomes]
    )
    turned_away = (made.event == ARRIVAL) & (open_jobs[space.target] == open_jobs[space.source])
    return moved, np.where(turned_away | (made.event == RENEGE), moved, gained)


def _product_form(space: StateSpace) -> Floats:
    """The weight that product form gives each state, whether or not the network has it."""
    topology, tokens = space.rules.topology, space.rules.lists.tokens
    in_phase = []
    for token in tokens:
        node, (rates, onward) = topology.nodes[token.node], topology.phases[token.node]
        visits = (topology.flows.arrival_rate[node.chain] or 1.0) * node.visits
        time = visits * math.prod(onward[: token.phase]) / rates[token.phase]
        in_phase.append(math.log(time) if time else -math.inf)
    logs = np.zeros(len(space))
    for state in range(len(space)):
        at: dict[int, list[tuple[int, int]]] = defaultdict(list)
        for index, count in space.runs(state):
            token = tokens[index]
            if token.status != BLOCKED and not topology.is_source[token.node]:
                logs[state] += count * in_phase[index]
            at[token.place].append((token.status, count))
        logs[state] += sum(_log_factor(topology.places[k], runs) for k, runs in at.items())
    return np.asarray(np.exp(logs - logs.max()))


def _log_factor(place: Place, runs: list[tuple[int, int]]) -> float:
    """What a place adds to the weight by its speeds, given each run's status and jobs."""
    jobs, speed = range(1, sum(count for _, count in runs) + 1), place.speed
    speeds = (speed[min(n, len(speed)) - 1] if speed else min(n, place.servers) for n in jobs)
    factor = -sum(map(math.log, speeds))
    if place.discipline != "lcfs":  # one state stands for every order of those in service
        serving = [count for status, count in runs if status == SERVING]
        factor += math.lgamma(sum(serving) + 1) - sum(math.lgamma(count + 1) for count in serving)
    return factor


def equations(flows: Flows) -> Iterator[Block]:
    """Nothing, unless the whole chain fits a table."""
    if not (chain := _small_chain(flows)):
        return
    rates, states = chain.generator.toarray(), list(chain.states)
    order = sorted(range(len(states)), key=lambda i: _counts(states[i]))
    rates = rates[np.ix_(order, order)]
    yield Heading("The balance equations")
    yield f"The Markov chain has {len(states)} states, with these probabilities π:"
    rows = [
        [str(n), _described(states[i], flows), number(chain.probabilities[i])]
        for n, i in enumerate(order)
    ]
    yield table(["State", "Jobs", "π"], rows, names=2)
    yield (
        "They solve these equations. On the left, probability flows out of a state; on the right, "
        f"it flows in. The rates are per {flows.model.time_unit}."
    )
    lines = []
    for state, into in enumerate(rates.T):
        terms = (f"{number(rate)}·π_({i})" for i, rate in enumerate(into) if rate > 0)
        lines.append(f"{number(-into[state])}·π_({state}) = {' + '.join(terms) or 0}")
    yield formula(*lines, "Σ_i π_i = 1")


def _small_chain(flows: Flows) -> MarkovChain | None:
    try:
        topology = Topology(flows.once(Itinerary))
        states = count_states(topology, MOST_ROWS)
        if states > _MOST_COUNTED or count_states(topology, MOST_ROWS + 1) > states:
            return None  # too large, or with room for more open jobs than a table has rows
        chain = MarkovChain(Markov(flows, exact=True))
    except NoSolutionError:
        return None
    return chain if 1 < len(chain.states) <= MOST_ROWS else None


def _counts(state: State) -> tuple[int, list[int]]:
    """Orders states from the emptiest, and then with the jobs furthest upstream first."""
    jobs = [len(here) for station, here in state.items() if station is not None]
    return sum(jobs), [-count for count in jobs]


def _described(state: State, flows: Flows) -> str:
    def run(count: int, name: str, phase: int) -> str:
        jobs = f"{count} {name}" if len(flows.model.classes) > 1 else str(count)
        if not phase:
            return f"{jobs} blocked"
        return f"{jobs} in phase {phase}" if phase > 1 and has_phases(flows) else jobs

    places = (
        f"{'thinking' if station is None else station}: "
        + (" + ".join(run(len(list(alike)), *job) for job, alike in groupby(jobs)) or "0")
        for station, jobs in state.items()
    )
    return "; ".join(places)
