"""Changes worth trying at the stations that matter most, and what each does for the aims."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sojourn._arrays import sum_by
from sojourn._model.edit.variants import faster, fixed_capacity, with_replicas, with_servers
from sojourn._model.records import Model
from sojourn._model.schema.nested_keys import MOST_SERVERS
from sojourn._result.causes import root_cause
from sojourn._result.result import Result
from sojourn._result.targets import Target

FASTER = 1.25
_LOSS_THAT_MATTERS = 1e-3
_MOST_PRICED = 12  # stations


class Change(NamedTuple):
    label: str
    """For a chart or a table."""
    phrase: str
    """For a sentence."""
    model: Model
    price: float | None = None


class Upgrade(NamedTuple):
    change: Change
    result: Result
    before: Result
    """Today by the same method, so that the method's error is not taken for a saving."""


class Aim(NamedTuple):
    """A figure that an upgrade should improve. Unlike ones have no common measure."""

    name: str
    words: str
    target: Target
    today: float

    def gain(self, upgrade: Upgrade) -> float:
        """As a share of the figure before."""
        before, after = np.nan_to_num(
            [self.target.value(upgrade.before), self.target.value(upgrade.result)]
        )
        change = float((after - before) / (before or self.today))
        return -change if self.target.is_ceiling else change

    def after(self, upgrade: Upgrade) -> float:
        return self.today * (1 + (-1 if self.target.is_ceiling else 1) * self.gain(upgrade))


def of_targets(result: Result) -> list[Aim]:
    """The model's targets, those that fare worst first."""
    judged = [each for each in result._targets if each.value(result) > 0]
    judged.sort(key=lambda target: -target.excess(target.value(result)))
    return [
        Aim(each.text, each.figure.replace("_", " "), each, each.value(result)) for each in judged
    ]


def of_classes(result: Result) -> Iterator[Aim]:
    """For each class with jobs, the busiest first: its losses if it has many, or else its time."""
    for c in np.argsort(-result._columns("class")["throughput"], kind="stable").tolist():
        row = result._row("class", c)
        loses = (row.get("failure_probability") or 0) > _LOSS_THAT_MATTERS
        figure, words = (
            ("failure_probability", "losses") if loses else ("response_time", "response time")
        )
        if today := row[figure]:
            target = Target("", "class", None, c, None, figure, "<=", today, row=c)
            yield Aim(result._flows.model.chains[c].name, words, target, today)


def ranked(upgrades: Sequence[Upgrade], aims: Sequence[Aim], today: Result) -> list[Upgrade]:
    """By their gain on the missed targets, or else on the first aim: for its price where there is one."""
    missed = [aim for aim in aims if aim.target.text and not aim.target.verdict(today)] or aims[:1]

    def worth(upgrade: Upgrade) -> tuple[bool, float]:
        gain, price = sum(aim.gain(upgrade) for aim in missed), upgrade.change.price
        return bool(price) and gain > 0, gain / (price or 1)

    return sorted(upgrades, key=worth, reverse=True)


def candidates(result: Result, most_stations: int) -> Iterator[Change]:
    """For the stations where some class spends most time; and one more of whatever has a price."""
    flows, busy = result._flows, np.nan_to_num(result._columns("station")["utilization"])
    pairs, spent = flows.chain_stations, result._columns("class-station")["residence_time"]
    shares = np.nan_to_num(spent / result._columns("class")["response_time"][pairs.owner])
    promise = sum_by(pairs.member, shares, len(busy)) / len(flows.population) + busy**4
    promise += np.arange(len(busy)) == root_cause(result._sheets)
    order = [k for k in np.argsort(-promise, kind="stable").tolist() if promise[k]]
    for k in order[:most_stations]:
        yield from _one_more(flows.model, k)
        yield from _quicker(flows.model, k, serves=bool(flows.demand[flows.station == k].any()))
    priced = [k for k in order[most_stations:] if flows.model.stations[k].stock.price]
    for k in priced[:_MOST_PRICED]:
        yield from _one_more(flows.model, k)


def _one_more(model: Model, k: int) -> Iterator[Change]:
    station = model.stations[k]
    name, stock = station.name, station.stock
    has_servers = not (station.discipline == "delay" or station.speed)
    if stock.key == "replicas" and (station.replicas > 1 or stock.price or stock.unavailable):
        what, where, more = "replica", "of", with_replicas(model, {k: station.replicas + 1})
    elif has_servers and station.servers < (fixed_capacity(station) or MOST_SERVERS):
        what, where, more = "server", "at", with_servers(model, {k: station.servers + 1})
    else:
        return
    bought = max(1, more.stations[k].stock.total - stock.total)
    extra = f"one more {what}" if bought == 1 else f"{bought:,} more {what}s"
    yield Change(
        f"{name}: {extra}", f"{extra} {where} {name}", more, stock.price and stock.price * bought
    )


def _quicker(model: Model, k: int, *, serves: bool) -> Iterator[Change]:
    station = model.stations[k]
    if serves:
        by = f"{FASTER - 1:.0%} faster"
        yield Change(
            f"{station.name}: {by}", f"making {station.name} {by}", faster(model, k, FASTER)
        )
    if (failures := station.failures) and failures.repair.mean:
        quicker = failures._replace(repair=failures.repair.with_mean(failures.repair.mean / 2))
        stations = list(model.stations)
        stations[k] = replace(station, failures=quicker)
        yield Change(
            f"{station.name}: half the repair time",
            f"halving the repair time at {station.name}",
            replace(model, stations=tuple(stations)),
        )
