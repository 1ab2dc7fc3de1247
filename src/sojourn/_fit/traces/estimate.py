"""A model from visits: its arrivals and stations, and what to check it against.

The thresholds are Sojourn's own.
"""

import math
from collections import Counter, defaultdict

import numpy as np

from sojourn._arrays import Floats
from sojourn._fit.draft import SECONDS, Draft, as_rate
from sojourn._fit.options import FitOptions
from sojourn._fit.samples import FEW_TIMES, variability
from sojourn._fit.traces import waiting
from sojourn._fit.traces.gathering import move_gathered_calls
from sojourn._fit.traces.layout import OperationWriter
from sojourn._fit.traces.visits import Visit, critical_path, descendants
from sojourn._page.numbers import amount, percent
from sojourn._page.parts import Table
from sojourn._result.summary import MOST_ROWS
from sojourn._words import counted, listed, shown

_FEWEST = 20
"""Traces of a class, for its 95th percentile to be checked."""
_PAUSE = 100
"""A gap this many times the 95th percentile of gaps lies between two recordings."""
_SLIGHT = 0.01
"""A wait under this share of service is too rare to be checked."""
_MOST_TRACED_BACK = 5000


def from_visits(visits: list[Visit], spans: int, options: FitOptions, notes: list[str]) -> Draft:
    roots = sorted((visit for visit in visits if not visit.depth), key=lambda visit: visit.start)
    services: defaultdict[str, list[Visit]] = defaultdict(list)
    for visit in visits:
        services[visit.service].append(visit)
    clock, period = _recording_time(roots, notes)
    over = f" over {SECONDS.time(period)}" if clock[-1] else ""
    origin = f"{counted(spans, 'span')} of {counted(len(roots), 'request')}{over}"
    draft = Draft(origin, notes=notes)
    draft.by_construction = (
        "Each service's time comes from these traces, so the mean matches largely by construction, "
        "and says nothing about another load."
    )
    requests = _classes(roots)
    shares = {name: options.sampled or _declared_share(own) for name, own in requests.items()}
    share = len(roots) / sum(len(own) / shares[name] for name, own in requests.items())
    if not options.sampled and share < 1:
        notes.append(
            f"The traces declare that {100 * share:.3g}% were kept, so the rates are scaled up."
        )
    if not options.sampled and any(math.isnan(root.share) for root in roots):
        notes.append(
            "Warning: some traces were kept by a limit on their rate, so the arrivals may be too low. "
            "Give the share that was kept with --sampled."
        )
    recorded, period = period, period * share  # in which the whole traffic would bring as many

    draft.stations = {name: {} for name in services}
    draft.set_servers(options.servers)
    for name, own in services.items():
        _capacity(draft, name, own, period, is_sample=min(shares.values()) < 1)
    moments = dict(zip(roots, clock.tolist(), strict=True))
    for name, own in requests.items():
        _arrivals(draft, name, np.array([moments[root] for root in own]), recorded, shares[name])
        _observe(draft, name, own)
    _account(draft, roots, services, period)
    limited = {name for name, station in draft.stations.items() if "servers" in station}
    for own in requests.values():
        notes += [note for note in move_gathered_calls(own, limited) if note not in notes]
    OperationWriter(draft, requests)
    return draft


def _declared_share(roots: list[Visit]) -> float:
    """Each trace stands for one over its own chance of being kept."""
    return len(roots) / sum(1 / root.share if root.share > 0 else 1 for root in roots)


def _recording_time(roots: list[Visit], notes: list[str]) -> tuple[Floats, float]:
    """When each request came, and the length of the recording, in seconds without its pauses."""
    gaps = np.diff([root.start for root in roots]) / 1e6
    if not gaps.any():
        notes.append(
            "Requests at a single moment give no rate. They are taken to come one after another; "
            "set the arrivals yourself."
        )
        return np.zeros(len(roots)), sum(v.duration for v in descendants(roots)) / 1e6 or 1.0
    usual = np.quantile(gaps[gaps > 0], 0.95, method="lower")
    if (pauses := (gaps > _PAUSE * usual) & (gaps > 60)).any():
        notes.append(
            f"Rates leave out {counted(int(pauses.sum()), 'pause')} in the recording, of "
            f"{SECONDS.time(float(gaps[pauses].sum()))} in all."
        )
        gaps[pauses] = gaps[~pauses].mean()
    return np.concatenate(([0.0], gaps.cumsum())), float(gaps.mean()) * len(roots)


def _classes(roots: list[Visit]) -> dict[str, list[Visit]]:
    """By root operation, the commonest first. A name that two services use gets the service's too."""
    groups: defaultdict[tuple[str, str], list[Visit]] = defaultdict(list)
    for root in roots:
        groups[root.key].append(root)
    uses = Counter(operation for _, operation in groups)
    found: dict[str, list[Visit]] = {}
    for (service, operation), own in sorted(groups.items(), key=lambda item: -len(item[1])):
        name = operation if uses[operation] == 1 else f"{service} {operation}"
        while name in found:
            name += "'"
        found[name] = own
    return found


def _capacity(
    draft: Draft, name: str, visits: list[Visit], period: float, *, is_sample: bool
) -> None:
    station = draft.stations[name]
    if not (servers := station.get("servers")):
        station["discipline"] = "delay"
        return
    if is_sample:
        finding = waiting.estimate_waits(visits, servers, len(visits) / period / 1e6)
    else:
        finding = waiting.find_waits(visits, servers)
    if finding.shares_servers:
        station["discipline"] = "ps"
    draft.notes += [finding.note] if finding.note else []
    wait = sum(visit.wait_inside + visit.wait_before for visit in visits) / len(visits) / 1e6
    how = "estimated" if is_sample else "measured"
    draft.comments["stations", name, "servers"] += (
        f"; the {how} wait, {SECONDS.time(wait)} a call, is no part of service"
    )
    if not is_sample:
        draft.observed["stations", name, "utilization"] = _held(visits) / period / servers
        if wait > _SLIGHT * _held(visits) / len(visits):
            draft.observed["stations", name, "waiting_time"] = wait


def _held(visits: list[Visit]) -> float:
    """The seconds for which they kept a server."""
    return sum(visit.duration - visit.wait_inside for visit in visits) / 1e6


def _arrivals(draft: Draft, name: str, moments: Floats, recorded: float, share: float) -> None:
    period = recorded * share
    rate = len(moments) / period
    draft.classes[name] = {"arrivals": as_rate(rate)}
    # Sampling makes any stream look more like Poisson's, so a sample's gaps say little.
    gaps = np.diff(moments)
    if share == 1 and len(gaps) >= FEW_TIMES and (scv := variability(gaps)[0]) != 1:
        draft.classes[name]["arrival_scv"] = scv
    draft.errors["classes", name, "arrivals"] = error = math.sqrt(len(moments)) / period
    part = f", {percent(share)} of all" if share < 1 else ""
    draft.comments["classes", name, "arrivals"] = (
        f"± {SECONDS.rate(error, beside=rate)}, from {counted(len(moments), 'request')}{part}"
    )


def _observe(draft: Draft, name: str, roots: list[Visit]) -> None:
    seconds = np.array([root.duration for root in roots]) / 1e6
    figures = {"response_time": float(seconds.mean())}
    if len(roots) >= _FEWEST:
        figures["p95"] = float(np.quantile(seconds, 0.95))
    for figure, value in figures.items():
        draft.observed["classes", name, figure] = value
    if len(roots) >= _FEWEST or not draft.judged:
        draft.judged += [("classes", name, figure) for figure in figures]


def _account(
    draft: Draft, roots: list[Visit], services: dict[str, list[Visit]], period: float
) -> None:
    """Where a request's time goes, and what the traces cannot tell."""
    sample = roots[:: 1 + len(roots) // _MOST_TRACED_BACK]
    times, queueing = dict.fromkeys(services, 0.0), 0.0
    for root in sample:
        for visit, time in critical_path(root):
            times[visit.service] += time
            queueing += visit.wait_inside + visit.wait_before
    total = sum(times.values()) or 1.0
    ranked = sorted(services, key=lambda name: -times[name])
    rows = []
    for name in ranked[:MOST_ROWS]:
        calls, busy = len(services[name]) / len(roots), _held(services[name]) / period
        rows.append([name, amount(calls), amount(busy), percent(max(0.0, times[name] / total))])
    headings = ["Service", "Calls a request", "Busy servers", "Share of time"]
    draft.tables.append(Table(headings, rows))
    delays = [name for name in ranked if "servers" not in draft.stations[name]]
    if len(delays) < len(services):
        mean, share = sum(root.duration for root in roots) / len(roots) / 1e6, queueing / total
        share = min(1.0, max(0.0, share))
        draft.elapsed = {"service": mean * (1 - share), "queueing": mean * share}
        draft.conclusions.append(
            f"More servers, where their count was given, could save {share:.0%} at this load."
        )
    draft.conclusions.append(
        f"The largest share of the time, {times[ranked[0]] / total:.0%}, is at {shown(ranked[0])}."
    )
    if delays:
        draft.notes.append(
            f"Traces do not show capacity, so {listed(map(shown, delays), most=4)} "
            f"{'are delays' if delays[1:] else 'is a delay'}, which no load slows down. Give a "
            f"count of threads or connections, as in --servers {shown(f'{delays[0]}=8')}."
        )
    if len(roots) < _FEWEST:
        draft.notes.append(f"With {counted(len(roots), 'request')} the estimates are rough.")
