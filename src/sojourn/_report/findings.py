"""What a result means, in plain sentences."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator

from sojourn._model.features import Feature, Trait
from sojourn._model.figures import is_percentile
from sojourn._page.numbers import Units, amount, chance, percent
from sojourn._report.studies import ROUGH, Studies
from sojourn._report.upgrades import Aim, Upgrade
from sojourn._result import causes
from sojourn._result.result import Result
from sojourn._result.summary import verdict
from sojourn._result.targets import tally
from sojourn._words import listed

_MOST_STATIONS = 3
_FEW_LOST = 1e-6
_SPELLED = {"ms": "millisecond", "s": "second", "min": "minute", "h": "hour", "d": "day"}
_FLAG = r"[^.;]*--(?:method|precision|percentiles|seed|set|format)\b(?:[^.;]|\.\d)*"
_ADVICE_ON_FLAGS = re.compile(rf";{_FLAG}|(?:^|(?<=\.)){_FLAG}[.;]")


def without_flags(note: str) -> str:
    """For a reader who has no prompt."""
    return _ADVICE_ON_FLAGS.sub("", note)


def findings(studies: Studies) -> Iterator[str]:
    result, units = studies.result, Units(studies.result.time_unit)
    if not result.system.throughput:
        yield "No class has any jobs, so nothing happens."
        return
    if result._targets:
        yield tally(result._targets, result)
    yield from map(without_flags, result._warnings.values())
    if (busiest := result.system.bottleneck) and (cause := causes.in_words(result._sheets)):
        busy, is_plain = (
            percent(result.stations[busiest].utilization),
            cause.endswith(f"is {busiest}."),
        )
        is_plain &= busiest == result.system.root_cause
        yield f"The bottleneck is {busiest}, which is {busy} busy." if is_plain else cause
    yield from (_of_a_class(result, aim) for aim in studies.classes)
    if (lost := result._row("system", 0).get("failure_probability") or 0) > _FEW_LOST:
        after = ", even after trying again" if studies.flows.model.uses(Feature.RETRY) else ""
        yield f"Of the jobs that arrive, {chance(lost)} are turned away or give up{after}."
    stations = studies.flows.model.stations
    for station in [each for each in stations if each.wait_target is not None][:_MOST_STATIONS]:
        if (level := result.stations[station.name].service_level) is not None:
            yield (
                f"The service level at {station.name} is {chance(level)}: that share of its "
                f"arrivals start service within {units.time(station.wait_target)}."
            )
    yield from _headroom(studies)
    yield from _best_upgrades(studies)
    if result.accuracy != "exact":
        yield f"These figures are {result.accuracy}; the last section says how far to trust them."


def _of_a_class(result: Result, aim: Aim) -> str:
    figures, units = result.classes[aim.name], Units(result.time_unit)
    count, _, unit = units.rate(figures.throughput).partition("/")
    sentence = (
        f"For {aim.name}, a job takes {units.time(figures.response_time)} on average, and "
        f"{count} finish every {_SPELLED.get(unit, unit)}"
    )
    row = result._row("class", aim.target.row)
    if tails := [name for name in row if is_percentile(name) and row[name] is not None]:
        tail = max(tails, key=lambda name: float(name[1:]))
        sentence += f". Of those, {tail[1:]}% are done within {units.time(row[tail])}"
    if len(figures.stations) == 1 or not figures.response_time:
        return f"{sentence}."
    place, spent = max(figures.stations.items(), key=lambda item: item[1].residence_time or 0)
    if result._flows.model.chains[
        aim.target.row
    ].forks:  # so the times are no shares of the response
        return f"{sentence}. Over all its branches, a job spends longest at {place}."
    share = (spent.residence_time or 0) / figures.response_time
    return f"{sentence}. The largest part of the time, {share:.0%}, is spent at {place}."


def _headroom(studies: Studies) -> Iterator[str]:
    if studies.headroom:
        yield studies.headroom._sentence()
        return
    if isinstance(studies.limit, str):
        yield f"The headroom is not estimated: {studies.limit}."
        return
    factor, k, interval, doubt = studies.limit
    station = studies.flows.model.stations[k].name
    about = "about " if interval else "at most " if doubt else ""
    if factor == math.inf:
        return
    if studies.flows.population.any():
        place = (
            f"The load is past the knee, which lies at {factor:.0%} of today's"
            if factor < 1
            else f"The load can grow {_growth(factor, '')} before it reaches the knee"
        )
        yield f"{place}. Beyond the knee, jobs pile up at {station}, and each one more adds less throughput."
    elif factor < 1:
        yield f"The load is {about}{amount(1 / factor)} times what {station} can serve."
    else:
        yield f"The load can grow {_growth(factor, about)} before it saturates {station}."


def _growth(factor: float, about: str) -> str:
    return (
        f"by {about}{factor - 1:.0%}" if factor < 2 else f"to {about}{amount(factor)} times today's"
    )


def _is_clear(aim: Aim, upgrade: Upgrade) -> bool:
    return aim.gain(upgrade) > (ROUGH if upgrade.result.accuracy == "simulated" else 0.0005)


def _for_targets(best: Upgrade, aims: list[Aim]) -> Iterator[str]:
    unit, price = best.result.time_unit, best.change.price
    effects = listed(
        f"{aim.name} from {now} to {then}"
        for aim in aims
        if _is_clear(aim, best)
        for now, then in [[aim.target.written(each, unit) for each in (aim.today, aim.after(best))]]
    )
    if effects:
        priced = (
            f" for its price is {best.change.phrase}, at {price:,.10g}"
            if price
            else f" is {best.change.phrase}"
        )
        yield f"Of the upgrades tried, the best{priced}. It takes {effects}."


def _best_upgrades(studies: Studies) -> Iterator[str]:
    if studies.targets and studies.upgrades:
        yield from _for_targets(studies.upgrades[0], studies.targets)
        return
    cuts = defaultdict(list)
    for aim in studies.aims if studies.upgrades else ():
        best = max(studies.upgrades, key=aim.gain)
        if _is_clear(aim, best):
            cuts[best.change.phrase].append((aim, percent(aim.gain(best))))
    for phrase, found in cuts.items():
        if len(studies.aims) == 1:
            ((aim, saved),) = found
            yield f"Of the upgrades tried, the best is {phrase}. It cuts {aim.words} by {saved}."
        else:
            is_one_measure = len({aim.words for aim, _ in found}) == 1
            effects = listed(
                f"{'' if i and is_one_measure else f'{aim.words} '}by {saved} for {aim.name}"
                for i, (aim, saved) in enumerate(found)
            )
            names = listed(aim.name for aim, _ in found)
            yield f"The best upgrade tried for {names} is {phrase}. It cuts {effects}."


def assumptions(result: Result) -> Iterator[str]:
    flows = result._flows
    yield verdict(result.method, result.accuracy)
    yield from map(without_flags, result.notes)
    yield (
        "All figures are long-run means under a steady load. Peaks, warm-up and daily cycles "
        "are not in the model."
    )
    shapes = ", ".join(dict.fromkeys(service.shape for service in flows.services))
    model = flows.model
    choices = (
        "" if model.has(Trait.ROUTES_BY_RULE | Trait.PICKS_REPLICA) else " and routing choices"
    )
    yield f"Service times ({shapes}){choices} are independent of each other, and of the queues."
    if flows.arrival_rate.any():
        poisson = not model.has(Trait.SHAPES_ARRIVALS)
        yield (
            f"Open jobs arrive {'at random (Poisson)' if poisson else 'with independent gaps'}"
            f"{', some in batches' * model.uses(Feature.BATCH_ARRIVALS)}, however slow the system is."
        )
    if flows.population.any():
        yield "A closed class has a fixed number of jobs. Its think time is no part of its response time."
    if model.has(Trait.HOLDS_SERVER):
        yield "A station's response time, jobs and utilization include the time of its calls."
