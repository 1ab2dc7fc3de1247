"""Which station is fullest, and which is to blame for that."""

from typing import NamedTuple

import numpy as np

from sojourn._arrays import Floats, ratio
from sojourn._model.features import Feature, Trait
from sojourn._model.records import Stop
from sojourn._page.numbers import percent
from sojourn._result.sheets import Sheets
from sojourn._traffic.calls import called_from, time_in_calls
from sojourn._traffic.itinerary import Itinerary
from sojourn._words import listed

_FULL = 0.9  # from here on, people would call a station so


class Holdup(NamedTuple):
    station: int
    how: str
    """As in "it waits on"."""


def saturation(sheets: Sheets) -> Floats:
    """Each station's utilization, or its cores'; allowing for setups, repairs and room in its batches."""
    model, members = sheets.flows.model, sheets.flows.station_classes
    busy = np.nan_to_num(sheets.figures["station"]["utilization"])
    busy = np.fmax(busy, sheets.figures["station"].get("core_utilization", 0.0))
    setting_up = np.nan_to_num(sheets.figures["station"].get("setup_share", 0 * busy))
    busy += setting_up
    for k, station in enumerate(model.stations):
        if station.batch and not station.calls:
            rows = np.flatnonzero(members.owner == k)
            means = [model.service(Stop(k, r)).mean for r in members.member[rows].tolist()]
            work = sheets.figures["station-class"]["throughput"][rows] @ means
            busy[k] = (
                0.0 if station.discipline == "delay" else work / station.full_speed + setting_up[k]
            )
        elif station.failures:
            busy[k] /= station.failures.availability
    return busy


def bottleneck(sheets: Sheets) -> int | None:
    """The first of them in a tie."""
    busy = saturation(sheets)
    return int((busy >= busy.max() * (1 - 1e-12)).argmax()) if busy.any() else None


def root_cause(sheets: Sheets) -> int | None:
    if (k := bottleneck(sheets)) is None:
        return None
    return holdups[-1].station if (holdups := _holdups(sheets, k)) else k


def _holdups(sheets: Sheets, k: int) -> list[Holdup]:
    """The station that holds this one up, the one that holds up that, and so on."""
    found, seen = list[Holdup](), {k}
    while (one := _by_calls(sheets, k) or _by_blocking(sheets, k)) and one.station not in seen:
        found.append(one)
        seen.add(k := one.station)
    return found


def _by_calls(sheets: Sheets, k: int) -> Holdup | None:
    """The fullest station that a pool calls, if that and not its own size is why the pool is full.

    That is taken to be so if the station is nearer to the pool's share than to the share that the
    pool would have if its calls never waited.
    """
    flows, columns = sheets.flows, sheets.figures["station"]
    if not flows.model.has(Trait.HOLDS_SERVER):
        return None
    busy, is_here = saturation(sheets), flows.station == k
    called = busy * called_from(flows, np.arange(len(busy)) == k)
    if called.max() <= np.nan_to_num(columns.get("core_utilization", 0 * busy)[k]):
        return None
    pairs, rates = flows.station_classes, sheets.figures["station-class"]["throughput"]
    visits = rates[pairs.of_entry] / np.bincount(pairs.of_entry)[pairs.of_entry] * is_here
    waits = np.nan_to_num(columns["waiting_time"])[flows.station]
    own = flows.service * flows.least_stretch[flows.station]
    stays = np.where(flows.has_speed[flows.station], columns["response_time"][flows.station], own)
    unhindered, as_it_is = (
        visits @ (own + time_in_calls(flows, times))
        for times in (own, np.nan_to_num(stays) + waits)
    )
    share = busy[k] * ratio(np.array(unhindered), np.array(as_it_is), 1.0)
    is_to_blame = called.max() > (busy[k] + share) / 2
    return Holdup(int(called.argmax()), "waits on") if is_to_blame else None


def _by_blocking(sheets: Sheets, k: int) -> Holdup | None:
    """The fullest station ahead that blocks, if this one is blocked for longer than it works."""
    flows, columns = sheets.flows, sheets.figures["station"]
    if not flows.model.uses(Feature.BLOCKING):
        return None
    busy, blocked = saturation(sheets), np.nan_to_num(columns["blocked_share"])
    ahead = [
        j for j in sorted(flows.once(Itinerary).followers[k]) if flows.model.stations[j].blocks
    ]
    if blocked[k] <= busy[k] or not ahead:
        return None
    return Holdup(max(ahead, key=lambda j: busy[j] + blocked[j]), "is blocked by")


def in_words(sheets: Sheets) -> str | None:
    """The bottleneck, with whatever the table of stations would leave a reader to wonder at."""
    if (k := bottleneck(sheets)) is None:
        return None
    stations, busy = sheets.flows.model.stations, saturation(sheets)
    name, used = stations[k].name, np.nan_to_num(sheets.figures["station"]["utilization"])
    if holdups := _holdups(sheets, k):
        why = ", which ".join(f"{how} {stations[j].name}" for j, how in holdups)
        state = f"{name} is full," if busy[k] >= _FULL else f"The bottleneck is {name}, but only"
        return f"{state} because it {why}. The station to enlarge is {stations[holdups[-1].station].name}."
    if stations[k].cores and busy[k] > used[k] and not stations[k].failures:
        return f"The bottleneck is {name}, whose cores are {percent(busy[k])} busy."
    if used[k] >= used.max() * (1 - 1e-9):
        return f"The bottleneck is {name}."
    causes = {"setups": stations[k].setup, "repairs": stations[k].failures}
    if any(causes.values()) and busy[k] > used[k]:
        return (
            f"The bottleneck is {name}: it works {percent(used[k])} of the time, but with its "
            f"{listed(filter(causes.get, causes))} that is {percent(min(busy[k], 1))} of what it can do."
        )
    busier = stations[int(used.argmax())].name
    return f"The bottleneck is {name}; {busier} is busier, but has room left in its batches."
