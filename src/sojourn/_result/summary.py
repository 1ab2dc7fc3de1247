"""The tables in which a result is shown to people."""

from collections.abc import Iterator

import numpy as np

from sojourn._model.records import Chain, Station
from sojourn._page.numbers import Units, amount, percent
from sojourn._page.parts import Bar, Cell, Page, Table
from sojourn._result.sheets import Sheets
from sojourn._words import counted

MOST_ROWS = 200

_METHODS = {
    "exact": "Jackson's formulas",
    "mva": "mean value analysis",
    "convolution": "convolution",
}


def summary(
    sheets: Sheets,
    name: str | None,
    method: str,
    accuracy: str,
    bottleneck: str | None,
    notes: tuple[str, ...],
) -> Page:
    units = Units(sheets.flows.model.time_unit)
    verdict = f"{accuracy.capitalize()}, by {_METHODS[method]}."
    if bottleneck is not None:
        verdict += f" The bottleneck is {bottleneck}."
    tables = [_classes(sheets, units), _stations(sheets, units, bottleneck)]
    if (
        1 < len(sheets.labels["class-station"]) <= MOST_ROWS / 4
        and len(sheets.labels["station"]) > 1
    ):
        tables.append(_time_spent(sheets, units))
    return Page(name, [verdict, *tables], notes)


def _classes(sheets: Sheets, units: Units) -> Table:
    def cells(figures: dict[str, float | None]) -> list[Cell]:
        return [
            units.rate(figures["throughput"]),
            amount(figures["jobs"]),
            units.time(figures["response_time"]),
        ]

    chains = sheets.flows.model.chains
    rows: list[list[Cell]] = [
        [chain.name, _kind(chain), *cells(sheets.row("class", c))]
        for c, chain in enumerate(chains[:MOST_ROWS])
    ]
    if len(chains) > 1:
        rows.append(["(all)", "", *cells(sheets.row("system", 0))])
    headings = ["Class", "Population", "Throughput", "Jobs", "Response"]
    return Table(headings, rows, _left_out(len(chains), "the first", "class"))


def _kind(chain: Chain) -> str:
    return "open" if chain.population is None else f"{chain.population:,}"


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
    return (
        "delay"
        if station.discipline == "delay"
        else "varies"
        if station.speed
        else f"{station.servers:,}"
    )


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

    return Table(["Time of", "At", "Visits", "Time", "Share"], list(rows()), names=2)


def _left_out(count: int, which: str, noun: str) -> str:
    if count <= MOST_ROWS:
        return ""
    return f"These are {which} {MOST_ROWS} of {counted(count, noun)}; CSV and JSON have them all."
