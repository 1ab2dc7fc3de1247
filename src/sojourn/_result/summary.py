"""The tables in which a result is shown to people."""

from collections.abc import Callable, Iterator

import numpy as np

from sojourn._arrays import ratio
from sojourn._methods.approximate import method as approximate
from sojourn._methods.plan import Warnings
from sojourn._methods.registry import METHODS
from sojourn._methods.simulation import method as simulation
from sojourn._model.features import Feature, Trait
from sojourn._model.figures import Scope, is_percentile
from sojourn._model.records import Chain, Station
from sojourn._page.numbers import Units, amount, chance, percent
from sojourn._page.parts import Bar, Cell, Table
from sojourn._result.server_states import caveat, server_states
from sojourn._result.sheets import Sheets
from sojourn._words import counted, listed

MOST_ROWS = 200
_PERCENTILES_ACROSS = 3
_OF_SERVERS = {"core_utilization": "Cores busy", "wasted_share": "Wasted"}


def headline(method: str, accuracy: str, cause: str | None, warnings: Warnings) -> str:
    found = [cause] if cause else []
    if "unchecked" in warnings:  # that comes first
        return " ".join((*warnings.values(), *found))
    return " ".join((verdict(method, accuracy), *found, *warnings.values()))


def verdict(method: str, accuracy: str) -> str:
    if method == simulation.METHOD.name:
        return "Simulated, with 95% intervals."
    if accuracy == "simulated":
        return f"By {METHODS[method].label}; figures with ± are simulated."
    if method == approximate.METHOD.name:
        return "Approximate; the notes say how close."
    return f"{accuracy.capitalize()}, by {METHODS[method].label}."


def tables(sheets: Sheets, bottleneck: str | None) -> list[Table]:
    units = Units(sheets.flows.model.time_unit)
    tables = [_classes(sheets, units), _stations(sheets, units, bottleneck)]
    tables += (
        _losses(sheets)
        + _states(sheets)
        + _servers_time(sheets)
        + _service_levels(sheets, units)
        + _percentiles(sheets, units)
    )
    if (
        1 < len(sheets.labels["class-station"]) <= MOST_ROWS / 4
        and len(sheets.labels["station"]) > 1
    ):
        tables.append(_time_spent(sheets, units))
    return tables


def _classes(sheets: Sheets, units: Units) -> Table:
    # A station's wait leaves out the jobs that it passes on.
    has_waits = sheets.flows.model.uses(Feature.FIRST_FREE)

    def cells(scope: Scope, row: int) -> list[Cell]:
        writers = {"throughput": units.rate, "jobs": amount, "response_time": units.time}
        writers |= {"waiting_time": units.time} if has_waits and scope == "class" else {}
        return [with_error(sheets, scope, row, name, write) for name, write in writers.items()]

    chains = sheets.flows.model.chains
    rows: list[list[Cell]] = [
        [chain.name, _kind(chain, sheets.flows.population[c]), *cells("class", c)]
        for c, chain in enumerate(chains[:MOST_ROWS])
    ]
    if len(chains) > 1:
        rows.append(["(all)", "", *cells("system", 0), *[""] * has_waits])
    headings = ["Class", "Population", "Throughput", "Jobs", "Response"] + ["Waiting"] * has_waits
    return Table(headings, rows, _left_out(len(chains), "the first", "class"))


def with_error(
    sheets: Sheets, scope: Scope, row: int, name: str, write: Callable[[float | None], str]
) -> str:
    value, ends = sheets.row(scope, row).get(name), sheets.ends(scope, row).get(name)
    if value is None or not ends or ends[1] - ends[0] <= 1e-9 * value:  # fixed by the model
        return write(value)
    if ends[1] >= 2 * value:  # too rare for a ± to mean much
        return f"{write(value)} (up to {write(ends[1])})"
    return f"{write(value)} ±{max((ends[1] - ends[0]) / 2 / value, 0.001):.1%}"


def _kind(chain: Chain, population: int) -> str:
    return "open" if chain.population is None else f"{population:,}"


def _stations(sheets: Sheets, units: Units, bottleneck: str | None) -> Table:
    stations = sheets.flows.model.stations
    busiest = np.argsort(-np.nan_to_num(sheets.figures["station"]["utilization"]), kind="stable")
    rows: list[list[Cell]] = []
    for k in sorted(busiest[:MOST_ROWS].tolist()):
        station, figures = stations[k], sheets.row("station", k)
        busy = figures["utilization"]
        rows.append(
            [
                station.name,
                _servers(station),
                "" if busy is None else Bar(busy, percent(busy), marked=station.name == bottleneck),
                units.rate(figures["throughput"]),
                amount(figures["jobs"]),
                units.time(figures["response_time"]),
                units.wait(figures["waiting_time"], figures["response_time"]),
            ]
        )
    headings = ["Station", "Servers", "Utilization", "Throughput", "Jobs", "Response", "Waiting"]
    return Table(headings, rows, _left_out(len(stations), "the busiest", "station"))


def _servers(station: Station) -> str:
    counts, stock = (
        {"servers": f"{station.servers:,}", "replicas": f"{station.replicas:,}"},
        station.stock,
    )
    if stock.unavailable:
        counts[stock.key] += f" of {stock.total:,}"
    each = (
        "delay"
        if station.discipline == "delay"
        else "varies"
        if station.speed
        else counts["servers"]
    )
    return each if counts["replicas"] == "1" else f"{counts['replicas']} x {each}"


def _time_spent(sheets: Sheets, units: Units) -> Table:
    def rows() -> Iterator[list[Cell]]:
        for c, (name,) in enumerate(sheets.labels["class"]):
            total = sheets.row("class", c)["response_time"]
            for position, (station, row) in enumerate(
                sheets.members["class-station", (name,)].items()
            ):
                figures = sheets.row("class-station", row)
                time = figures["residence_time"]
                share: Cell = (
                    Bar(time / total, percent(time / total)) if time is not None and total else ""
                )
                yield [
                    "" if position else name,
                    station,
                    amount(figures["visits"]),
                    units.time(time),
                    share,
                ]

    return Table(["Time of", "At", "Visits", "Time", "Share"], list(rows()), overlap(sheets), 2)


def overlap(sheets: Sheets) -> str:
    """How to read the times at stations, where they are not simply the parts of a response."""
    flows, spent = sheets.flows, sheets.figures["class-station"]["residence_time"]
    total = np.bincount(flows.chain_stations.owner, spent, len(flows.population))
    shares = ratio(total, sheets.figures["class"]["response_time"])
    over = [
        f"{percent(share)} for {chain.name}"
        for chain, share in zip(flows.model.chains, shares.tolist(), strict=True)
        if chain.forks and share > 1.0005
    ]
    sentences = []
    if flows.model.has(Trait.HOLDS_SERVER):
        sentences.append("Time in a call counts only at the station called.")
    if over:
        kind = "Parallel work" if flows.model.uses(Feature.PARALLEL) else "Work that has timed out"
        sentences.append(
            f"{kind} overlaps, so the times add up to more than the response: {listed(over)}."
        )
    return " ".join(sentences)


def _named_rows(sheets: Sheets) -> Iterator[tuple[str, Scope, int]]:
    scopes: tuple[Scope, ...] = ("class", "station")
    for scope in scopes:
        for row, (name,) in enumerate(sheets.labels[scope][:MOST_ROWS]):
            yield f"{scope} {name}", scope, row


def _losses(sheets: Sheets) -> list[Table]:
    shares = {"loss_probability": "Dropped", "abandon_probability": "Give up"}
    if sheets.flows.model.has(Trait.SURVIVES_LOSS):
        shares["failure_probability"] = "Never finish"
    rows = [
        [name, *(with_error(sheets, scope, row, share, chance) for share in shares)]
        for name, scope, row in _named_rows(sheets)
        if any(map(sheets.row(scope, row).get, shares))
        or any(sheets.ends(scope, row).get(share, (0, 0))[1] for share in shares)
    ]
    return [Table(["Arrivals at", *shares.values()], rows)] if rows else []


def _states(sheets: Sheets) -> list[Table]:
    at, states = server_states(sheets)
    stations = sheets.flows.model.stations
    rows: list[list[Cell]] = [
        [stations[k].name, *(percent(float(shares[k])) for shares in states.values())]
        for k in at[:MOST_ROWS]
    ]
    return (
        [Table(["Servers of", *map(str.capitalize, states)], rows, caveat(sheets))] if rows else []
    )


def _servers_time(sheets: Sheets) -> list[Table]:
    columns = sheets.figures["station"]
    shares = {name: heading for name, heading in _OF_SERVERS.items() if name in columns}
    rows: list[list[Cell]] = [
        [station.name, *(with_error(sheets, "station", k, name, percent) for name in shares)]
        for k, station in enumerate(sheets.flows.model.stations[:MOST_ROWS])
        if any(columns[name][k] > 0 for name in shares)
    ]
    return [Table(["Servers of", *shares.values()], rows)] if rows else []


def _service_levels(sheets: Sheets, units: Units) -> list[Table]:
    """The classes have rows only if some has a target of its own, or a choice of stations."""
    flows, model = sheets.flows, sheets.flows.model
    has_classes = any(each.wait_target for each in model.classes) or model.uses(Feature.FIRST_FREE)
    every, rows = flows.wait_target, list[list[Cell]]()
    for name, scope, row in _named_rows(sheets) if model.uses(Feature.WAIT_TARGET) else ():
        targets = every[(flows.chain if scope == "class" else flows.station) == row]
        within = np.unique(targets[np.isfinite(targets)]).tolist()
        if within and (has_classes or scope == "station"):
            rows.append(
                [
                    name if has_classes else model.stations[row].name,
                    listed(map(units.time, within), "or"),
                    with_error(sheets, scope, row, "service_level", chance),
                    with_error(sheets, scope, row, "wait_probability", chance),
                ]
            )
    return (
        [Table(["Arrivals at", "Served within", "Service level", "Must wait"], rows)]
        if rows
        else []
    )


def _percentiles(sheets: Sheets, units: Units) -> list[Table]:
    columns = sheets.figures["station"]
    names = [name for name in columns if is_percentile(name)]
    if "wait_probability" not in columns or (not names and "service_level" in columns):
        return []
    tables = []
    for first in range(0, len(names) or 1, _PERCENTILES_ACROSS):
        some = names[first : first + _PERCENTILES_ACROSS]
        rows = [
            [
                name,
                with_error(sheets, scope, row, "wait_probability", chance),
                *(with_error(sheets, scope, row, p, units.time) for p in some),
            ]
            for name, scope, row in _named_rows(sheets)
        ]
        tables.append(Table(["Response time of", "Must wait", *some], rows))
        waits = [
            [name, *(with_error(sheets, scope, row, f"wait_{p}", units.time) for p in some)]
            for name, scope, row in _named_rows(sheets)
            if any(sheets.row(scope, row).get(f"wait_{p}") for p in some)
        ]
        tables += [Table(["Wait at", *some], waits)] if waits else []
    return tables


def _left_out(count: int, which: str, noun: str) -> str:
    if count <= MOST_ROWS:
        return ""
    return f"These are {which} {MOST_ROWS} of {counted(count, noun)}; CSV and JSON have them all."
