"""The report's sections. Each gives its HTML, or nothing if it has nothing to say."""

from collections.abc import Iterator

import numpy as np

from sojourn._page import charts
from sojourn._page.charts import Chart, Mark
from sojourn._page.histogram import binned
from sojourn._page.numbers import Units, chance, percent
from sojourn._page.parts import Table
from sojourn._planning.plots.curves import curves
from sojourn._report import markup
from sojourn._report.findings import assumptions, findings
from sojourn._report.studies import ROUGH, Studies
from sojourn._report.target_curve import target_curve
from sojourn._report.upgrades import Aim, Change, Upgrade
from sojourn._result.result import Result
from sojourn._result.server_states import caveat, server_states
from sojourn._result.summary import overlap
from sojourn._result.targets import targets_table
from sojourn._words import listed

_MOST_CLASSES, _MOST_BARS = 6, 10
_RARE = 1e-4
_OF_STATES = {
    "working": charts.COLOURS[0],
    "being set up": charts.COLOURS[1],
    "blocked": charts.COLOURS[4],
    "down": charts.COLOURS[3],
    "idle": "#d5dade",
}
_LOAD, _TODAY = "Load, as a multiple of today's", ("today", 1.0)


def finding(studies: Studies) -> str:
    first, *rest = map(markup.text, findings(studies))
    result = studies.result
    table = markup.block(targets_table(result._targets, result)) if result._targets else ""
    return f'<div class="finding">{first}{table}{"".join(rest)}</div>'


def network(studies: Studies) -> str:
    diagram = studies.diagram
    return f'<div class="wide">{diagram.svg()}</div>{markup.caption(" ".join(diagram.caption()))}'


def time_spent(studies: Studies) -> str:
    return markup.figures(_times(studies.result), overlap(studies.result._sheets))


def servers_time(studies: Studies) -> str:
    at, states = server_states(sheets := studies.result._sheets)
    if not at:
        return ""
    stations, fullest = studies.flows.model.stations, sorted(at, key=states["idle"].__getitem__)
    marks = [
        Mark(name, 100 * share, state, f"{name}: {state} {percent(share)} of the time")
        for k in sorted(fullest[: 2 * _MOST_BARS])
        for state, shares in states.items()
        for name, share in [(stations[k].name, float(shares[k]))]
    ]
    return markup.figures(
        [charts.shares("Each station's servers", marks, _OF_STATES)], caveat(sheets)
    )


def load_curves(studies: Studies, *, with_targets: bool = False) -> str:
    found = studies.loads(for_targets=with_targets)
    loads = [(factor, "", result) for factor, result in found.items()]
    aimed = [
        target_curve(aim.target, found, _LOAD, _TODAY) for aim in studies.targets if with_targets
    ]
    held = listed(chain.name for chain in studies.held) if studies.held else ""
    return markup.figures(
        [*filter(None, aimed), *curves(loads, _LOAD, _TODAY)] if len(loads) > 1 else [],
        "All arrival rates and populations change together"
        + (f", except for {held}: too few jobs to scale smoothly." if held else ".")
        + " Points that are simulated or approximate are rough."
        * any(result.accuracy != "exact" for result in found.values()),
    )


def queue_lengths(studies: Studies) -> str:
    drawn = [
        charts.columns(
            name,
            "Jobs present",
            [
                Mark(label, share, "", f"{label} jobs: {chance(share)} of the time")
                for label, share, beyond in binned(np.array(found.probabilities), found.tail)
                if beyond > _RARE
            ],
        )
        for name, found in studies.queue_lengths().items()
    ]
    return markup.figures(
        drawn,
        "The share of the time with so many jobs, those in service included, at the busiest stations.",
    )


def upgrades(studies: Studies) -> str:
    if not (studies.upgrades and studies.aims):
        return ""
    today, units, aims = studies.result, Units(studies.result.time_unit), studies.aims
    ranked, is_alone = studies.upgrades, len(studies.result.classes) == 1 and not studies.targets
    has_prices = any(each.change.price for each in ranked)

    def cells(upgrade: Upgrade) -> Iterator[str]:
        yield upgrade.change.label
        if has_prices:
            yield f"{upgrade.change.price:,.10g}" if upgrade.change.price else "-"
        yield from (aim.target.written(aim.after(upgrade), today.time_unit) for aim in aims)
        if is_alone:
            now, before, after = (
                each.system.throughput for each in (today, upgrade.before, upgrade.result)
            )
            yield units.rate(after * (now / before if before else 1), beside=now)

    headings = [aim.name if studies.targets else f"{aim.name} {aim.words}" for aim in aims]
    headings = ["Price"] * has_prices + headings + ["Throughput"] * is_alone
    as_it_is = Upgrade(Change("(today)", "", today._flows.model), today, today)
    rows = [list(cells(each)) for each in (as_it_is, *ranked)]
    is_rough = any(upgrade.result.accuracy == "simulated" for upgrade in ranked)
    words = "One change at a time" + (", the best for its price first." if has_prices else ".")
    words += is_rough * (
        f" These are simulated to about {ROUGH:.0%}, so small differences mean little."
    )
    if any(each.result.accuracy == "approximate" for each in ranked):
        words += " Some are approximate."
    drawn = markup.figures((_savings(studies, aim) for aim in aims), words)
    return drawn + markup.block(Table(["Change", *headings], rows))


def tables(studies: Studies) -> str:
    return "".join(map(markup.block, studies.result._page(targets=()).blocks))


def method(studies: Studies) -> str:
    return "".join(map(markup.text, assumptions(studies.result)))


def _savings(studies: Studies, aim: Aim) -> Chart:
    verb = "saved" if aim.target.is_ceiling else "gained"
    marks = [
        Mark(label, 100 * gain, "", f"{label}: {gain:.1%} of {aim.words} {verb}")
        for each in sorted(studies.upgrades, key=aim.gain, reverse=True)
        for label, gain in [(each.change.label, aim.gain(each))]
    ]
    return charts.bars(aim.name, f"% of {aim.words} {verb}", marks, label_width=150)


def _times(result: Result) -> Iterator[Chart]:
    flows, spent, units = result._flows, result._columns("class-station"), Units(result.time_unit)
    pairs = flows.chain_stations
    per_visit = pairs.add_up(flows.demand * flows.least_stretch[flows.station]) / pairs.add_up(
        flows.visits
    )
    serving = np.minimum(per_visit * spent["visits"], spent["residence_time"])
    for c in np.flatnonzero(result._columns("class")["response_time"] > 0)[:_MOST_CLASSES].tolist():
        rows = np.flatnonzero(pairs.owner == c)
        rows = rows[np.argsort(-spent["residence_time"][rows], kind="stable")]
        groups = {
            flows.model.stations[pairs.member[row]].name: [row]
            for row in rows[:_MOST_BARS].tolist()
        }
        groups |= (
            {f"({len(rows) - _MOST_BARS} others)": rows[_MOST_BARS:].tolist()}
            if len(rows) > _MOST_BARS
            else {}
        )
        unit, scale = units.time_axis(float(spent["residence_time"][rows[0]]))
        marks = [
            Mark(name, time * scale, part, f"{name}: {units.time(time)} {part}")
            for name, some in groups.items()
            for part, time in (
                ("in service", float(serving[some].sum())),
                ("waiting", float((spent["residence_time"] - serving)[some].sum())),
            )
        ]
        yield charts.bars(
            f"{flows.model.chains[c].name}: {units.time(result._row('class', c)['response_time'])} in all",
            unit,
            marks,
        )
