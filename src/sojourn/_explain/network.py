"""Sections on the network as given: its kind, product form, flows, stability and bounds."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from sojourn._errors import NoSolutionError
from sojourn._explain.writing import MOST_ROWS, formula, line, number, shortened, table
from sojourn._methods.product_form.conditions import verdicts
from sojourn._model.features import Feature, Trait
from sojourn._model.records import Caller, Chain, Model, Stop
from sojourn._page.parts import Block, Formula, Heading
from sojourn._queries.bounds import bounds_of
from sojourn._traffic.equations import all_visits, called_by, own_visits
from sojourn._traffic.flows import Flows
from sojourn._traffic.loads import Loads
from sojourn._traffic.stability import check_stable
from sojourn._words import counted, listed

_MOST_TERMS = 6  # in an equation, to fit a line
_COUNTING = {
    Feature.TIMES: "A repeated step counts its mean number of times.",
    Feature.PARALLEL: "Every parallel branch counts, though their times overlap.",
    Feature.ROUND_ROBIN: "A round robin splits its jobs evenly.",
    Feature.FIRST_FREE: "A first_free step is counted as an even split; only solving gives the real one.",
    Feature.SHORTEST_QUEUE: "A shortest queue is counted as an even split; only solving gives the real one.",
    Feature.RETRY: "Only first attempts are counted.",
}
_CAPACITY = {
    Feature.REPLICAS: "The servers of all replicas count in c.",
    Feature.BATCH_SERVICE: "A server that takes batches counts once for each job of its largest.",
    Feature.FAILURES: "A server that fails counts for the share of the time that it can be up.",
    Feature.CALLS: "A job keeps its server during its calls, so a includes the least time that they take.",
}


def kind(flows: Flows) -> Iterator[Block]:
    model = flows.model
    closed = [chain for chain in model.chains if chain.population is not None]
    name = "mixed" if 0 < len(closed) < len(model.chains) else "closed" if closed else "open"
    yield Heading("The network")
    yield (
        f"This is {'an' if name == 'open' else 'a'} {name} network of "
        f"{counted(len(model.stations), 'station')} "
        f"and {counted(len(model.classes), 'class')}. Times are in {model.time_unit}, and rates "
        f"per {model.time_unit}."
    )
    rows = [
        [chain.name, number(chain.arrival_rate), "-", "-"]
        if chain.population is None
        else [chain.name, "-", f"{chain.population:,}", number(chain.think_time)]
        for chain in model.chains
    ]
    yield table(["Class", "Arrival rate λ", "Population N", "Think time Z"], rows)


def product_form(flows: Flows) -> Iterator[Block]:
    found = list(verdicts(flows))
    yield Heading("Product form")
    if len(found) > MOST_ROWS:  # so that those that fail are shown
        found.sort(key=lambda verdict: verdict.holds)
    rows = [["yes" if v.holds else "NO", f"{v.subject} {v.reason}"] for v in found]
    yield table(["Holds", "Condition"], rows, names=2)
    if not all(verdict.holds for verdict in found):
        yield "A condition fails, so the steady state is not a product of one factor a station."
        return
    if len(flows.model.classes) > 1 or has_phases(flows):
        theorem = "the BCMP"
    else:
        theorem = "the Gordon-Newell" if flows.population.any() else "Jackson's"
    yield f"All hold, so by {theorem} theorem the steady state is a product of one factor a station."


def has_phases(flows: Flows) -> bool:
    return any(service.shape != "exponential" for service in flows.services)


def traffic_equations(flows: Flows) -> Iterator[Block]:
    model = flows.model
    yield Heading("Traffic equations")
    for chain in model.chains[:MOST_ROWS]:
        job_class = model.classes[chain.job_class]
        if not job_class.routing and job_class.route:
            yield f"Class {chain.name} follows a fixed route, so its visits are counted along it."
        elif not job_class.routing:
            yield f"Class {chain.name} has its visits given."
        elif job_class.reference is None:
            yield f"The flow λ of {chain.name} into each station is what enters there plus what others send:"
        else:
            yield (
                f"The visits V of {chain.name} to each station are what others send. That fixes them only "
                "up to a factor, so the reference station, "
                f"{model.stations[job_class.reference].name}, gets 1 a cycle:"
            )
        if job_class.routing:
            yield Formula(shortened(list(_equations(model, chain)), line("…")))
        if called := list(_called_equations(model, chain)):
            yield "Each visit that calls, and each journey as another class, leads to more visits V:"
            yield Formula(shortened(called, line("…")))
    if counting := [text for feature, text in _COUNTING.items() if feature in model.features]:
        yield " ".join(counting)

    yield Heading("Visit ratios and demands")
    yield "A demand D is the service that one job or cycle needs at a station: visits V times service S."
    rows = [
        [model.chains[chain].name, _label(model, model.chains[chain], stop), *map(number, values)]
        for chain, stop, *values in zip(
            flows.chain, flows.stops, flows.visits, flows.service, flows.demand, strict=True
        )
    ]
    yield table(["Class", "Station", "V", "S", "D"], rows, names=2)


def _label(model: Model, chain: Chain, stop: Caller) -> str:
    if not isinstance(stop, Stop):
        return f"as {model.classes[stop.job_class].name}"
    switched = "" if stop.job_class == chain.job_class else f"@{model.classes[stop.job_class].name}"
    return model.stations[stop.station].name + switched


def _equations(model: Model, chain: Chain) -> Iterator[tuple[str, str]]:
    """The equation of each stop of its routing, with its solution."""
    own = own_visits(model, chain)
    stops = [stop for stop in chain.stops if stop in own]
    is_open = chain.population is None
    symbol, scale = ("λ", chain.arrival_rate) if is_open else ("V", 1.0)
    entering = model.classes[chain.job_class].entry_shares(chain.job_class) if is_open else {}
    senders: dict[Caller, list[tuple[float, Caller]]] = defaultdict(list)
    for stop in stops:
        for target, share in model.row(stop).onward.items():
            senders[target].append((share, stop))
    for stop in stops:
        given = scale * entering[stop] if stop in entering else None
        yield _equation(model, chain, symbol, stop, given, senders[stop], scale * own[stop])


def _called_equations(model: Model, chain: Chain) -> Iterator[tuple[str, str]]:
    senders: dict[Caller, list[tuple[float, Caller]]] = defaultdict(list)
    for caller in chain.callers:
        for called, times in called_by(model, caller):
            senders[called].append((times, caller))
    if senders:
        own, counts = own_visits(model, chain), all_visits(model, chain)
        for stop in dict.fromkeys((*own, *senders)):
            yield _equation(model, chain, "V", stop, own.get(stop), senders[stop], counts[stop])


def _equation(
    model: Model,
    chain: Chain,
    symbol: str,
    stop: Caller,
    given: float | None,
    senders: list[tuple[float, Caller]],
    solution: float,
) -> tuple[str, str]:
    some = senders[:_MOST_TERMS]
    terms = [] if given is None else [number(given)]
    terms += [
        f"{'' if share == 1 else number(share) + '·'}{symbol}(<{i}>)"
        for i, (share, _) in enumerate(some, 1)
    ]
    terms += ["…"] if len(senders) > len(some) else []
    names = [_label(model, chain, other) for other in (stop, *(sender for _, sender in some))]
    solved = f" = {number(solution)}" if some else ""
    return line(f"{symbol}(<0>) = {' + '.join(terms)}{solved}", *names)


def stability(flows: Flows) -> Iterator[Block]:
    stations = flows.model.stations
    yield Heading("Stability")
    if flows.arrival_rate.any():
        yield "Open jobs bring each station a load a, which must stay below its c servers (or last speed):"
        yield formula('a = Σ λ·D "and" ρ = a / c < 1')
        features = flows.model.features
        yield from (text for feature, text in _CAPACITY.items() if feature in features)
        load = flows.open_load + flows.once(Loads).calling
        most = np.where(flows.is_delay, np.nan, flows.full_speed)
        rows = [
            [stations[k].name, *map(number, (load[k], most[k], load[k] / most[k]))]
            for k in np.flatnonzero(load)
        ]
        yield table(["Station", "a", "c", "ρ"], rows)
    try:
        check_stable(flows)
    except NoSolutionError as error:
        yield from (text.strip() for text in f"There is no steady state: {error}".splitlines())
        return
    if lossy := [station.name for station in stations if station.limits_queue]:
        yield (
            f"These loads assume that no job is lost. At {listed(lossy)} the queue is limited, "
            "so ρ may pass 1."
        )
    elif flows.arrival_rate.any() and flows.model.has(Trait.ROUTES_BY_QUEUES):
        yield "Jobs move away from a long queue, and some split of them keeps every ρ below 1."
    elif flows.arrival_rate.any() and (flows.once(Loads).calling * ~flows.is_delay).any():
        yield "Every ρ is below 1. A pool may still fall behind, if its calls wait for long."
    elif flows.arrival_rate.any():
        yield "Every ρ is below 1, so the network is stable."
    else:
        yield "A closed network is always stable: no queue can outgrow the population."


def bounds(flows: Flows) -> Iterator[Block]:
    if not (found := bounds_of(flows)):
        return
    yield Heading("Bounds")
    yield (
        "A cycle takes at least its demand D and think time Z, and the bottleneck needs B for each: its "
        "demand over the servers that open jobs leave free. The two limits meet at the knee:"
    )
    yield formula('X ≤ min(N / (D + Z), 1 / B) "and" R = N / X - Z "and the knee is" (D + Z) / B')
    rows = []
    for name, each in found.items():
        asymptotic = (*each.throughput, *each.response_time, each.knee)
        rows.append([name, "asymptotic", *map(number, asymptotic)])
        if each.balanced_throughput and each.balanced_response_time:
            balanced = (*each.balanced_throughput, *each.balanced_response_time)
            rows.append(["", "balanced", *map(number, balanced), ""])
    if len(rows) > len(found):
        yield (
            "With product form there is a worst case too: a job finds all the others ahead of it everywhere. "
            "Balanced-job bounds are tighter, since the others can only be at one station at a time."
        )
    yield table(["Class", "Bound", "X from", "to", "R from", "to", "Knee"], rows, names=2)
