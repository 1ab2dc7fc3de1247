"""Telling of a second regime, with the figures in which it differs most."""

from dataclasses import replace

import numpy as np

from sojourn._arrays import ratio
from sojourn._methods.plan import RegimeKind
from sojourn._model.figures import is_any_percentile
from sojourn._page.numbers import Units, chance
from sojourn._result.figures import Figures
from sojourn._result.intervals import Intervals
from sojourn._result.result import Result
from sojourn._result.sheets import Sheets

_MOST_CLASSES = 3
_NOTABLE_LOSS = 0.001
_NOTABLE_RATIO = 1.1


def with_second_regime(result: Result, other: Result | None, kind: RegimeKind) -> Result:
    after_surge = None
    if kind == "before collapse":
        warning = "It has two regimes: it starts calm, but collapses by itself and stays so"
        warning += f": {_contrast(result, other)}" if other else ""
        warning += ". The figures are of the collapse."
    else:
        assert other
        after_surge = _without_bounds(other) if kind == "overloaded" else other
        fate = "its queues grow without end" if kind == "overloaded" else "it stays collapsed"
        warning = (
            f"It has two regimes. The figures hold until a surge or an outage, after which {fate}: "
            f"{_contrast(after_surge, result)}."
        )
    return replace(
        result,
        notes=(*result.notes, warning),
        after_surge=after_surge,
        _warnings={**result._warnings, "surge": warning},
    )


def _contrast(collapsed: Result, calm: Result) -> str:
    units, chains = Units(calm.time_unit), calm._flows.model.chains
    bad, good = collapsed._columns("class"), calm._columns("class")
    slower = ratio(bad["response_time"], good["response_time"], 1.0)
    fewer = ratio(good["throughput"], bad["throughput"], np.inf) * calm._flows.has_jobs
    harm, sentences = np.fmax(slower, fewer), list[str]()
    for c in np.argsort(-harm, kind="stable")[:_MOST_CLASSES].tolist():
        if sentences and not harm[c] > _NOTABLE_RATIO:
            break
        now, before = collapsed._row("class", c), calm._row("class", c)
        parts = []
        if now["response_time"]:
            times = (units.time(each["response_time"]) for each in (now, before))
            parts.append("a job takes {}, not {}".format(*times))
        if now["response_time"] and (now.get("failure_probability") or 0) > _NOTABLE_LOSS:
            shares = (chance(each["failure_probability"]) for each in (now, before))
            parts.append("{} fail, not {}".format(*shares))
        else:
            rates = (units.rate(each["throughput"], before["throughput"]) for each in (now, before))
            parts.append("{} finish, not {}".format(*rates))
        sentences.append(f"for {chains[c].name} {', and '.join(parts)}")
    return "; ".join(sentences)


def _without_bounds(result: Result) -> Result:
    """Where queues grow without end, times and numbers of jobs have no steady value."""

    def grows(name: str) -> bool:
        return is_any_percentile(name) or name == "jobs" or name.endswith("_time")

    def blanked(figures: Figures) -> Figures:
        return {
            scope: {
                name: values * np.nan if grows(name) else values for name, values in columns.items()
            }
            for scope, columns in figures.items()
        }

    sheets = result._sheets
    assert sheets.intervals
    spread = Intervals(*map(blanked, sheets.intervals))
    note = "Queues grow without end, so times and numbers of jobs are left out."
    return replace(
        result,
        notes=(note,),
        _sheets=Sheets(sheets.flows, blanked(sheets.figures), spread),
        _warnings={"surge": note},
    )
