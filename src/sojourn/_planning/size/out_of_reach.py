"""Saying why no choice meets the targets, and what would."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from sojourn._errors import NoSolutionError
from sojourn._model.edit.variants import fixed_capacity, with_waiting_rooms
from sojourn._planning.size.choices import Choices, Counts
from sojourn._planning.size.kinds import SERVERS
from sojourn._planning.size.tried import Tried
from sojourn._planning.trials import Trial, Trials
from sojourn._result.targets import Target, in_words
from sojourn._words import listed, shown


def why_out_of_reach(tried: Tried, proved: bool) -> str:
    choices = tried.choices
    if tried.is_overloaded():
        return f"whatever is chosen, {tried.trial(choices.most).overload}"
    names = [
        each.path + ("" if each.kind.has_ceiling(choices.flows.model) else f" up to {most:,}")
        for each, most in zip(choices.chosen, choices.values(choices.most).values(), strict=True)
    ]
    verdict = "meets" if proved else "was found that meets"
    lines = [line for target in choices.targets for line in _alone(tried, target)]
    return "\n".join(
        [f"no choice of {listed(names)} {verdict} the targets.", *(lines or _together(tried))]
    )


def written(choices: Choices, counts: Counts, beside: Counts | None = None) -> str:
    """Without the counts that are the same in another choice."""
    values, same = choices.values(counts), choices.values(beside) if beside else {}
    return listed((f"{path}={n}" for path, n in values.items() if n != same.get(path)), most=20)


def _alone(tried: Tried, target: Target) -> Iterator[str]:
    """Nothing if the target can be met, whatever becomes of the others."""
    if any(target.is_met(trial.result) for trial in tried.values() if target not in trial.missed):
        return
    if not (trial := _best_for(tried, tried.choices, target)).missed:
        return
    best = trial.overload
    if results := [each.result for each in (trial, *tried.values()) if each.result]:
        best = f"the best that can be had is {target.found(min(results, key=target.shortfall))}"
    yield f"  {shown(target.text)} is out of reach: {best}."
    yield from _fixed_capacities(tried, target)


def _best_for(tried: Tried, choices: Choices, target: Target) -> Trial:
    trials = Trials(replace(tried.trials.request, percentiles=None), [target])
    return trials.rough(choices.flows_with(choices.best_for(target)))


def _fixed_capacities(tried: Tried, target: Target) -> Iterator[str]:
    """Those that are to blame: the target could be met if they grew with the servers."""
    choices = tried.choices
    model = choices.flows_with(choices.fewest).model
    fixed = {
        each.position: choices.flows.model.stations[each.position]
        for each in choices.chosen
        if each.kind is SERVERS and fixed_capacity(model.stations[each.position])
    }
    rooms = {k: (station.capacity or 0) - station.servers for k, station in fixed.items()}
    with suppress(NoSolutionError):
        growing = choices.flows.resized(with_waiting_rooms(choices.flows.model, rooms))
        if not fixed or _best_for(tried, Choices(growing, choices.chosen, [target]), target).missed:
            return
        for k, station in fixed.items():
            yield (
                f"  The capacity of {shown(station.name)} is fixed at {station.capacity:,}, and "
                "counts the jobs in service, so it stops more servers from helping. Let it grow "
                f"with them, by --set {station.name}.waiting_room={rooms[k]}, or choose "
                f"{station.name}.capacity too."
            )


def _together(tried: Tried) -> list[str]:
    choices = tried.choices
    solved = {counts: trial.result for counts, trial in tried.items() if trial.result}
    if not solved:
        return []
    counts = min(
        solved,
        key=lambda c: (sum(t.shortfall(solved[c]) for t in choices.targets), choices.cost(c)),
    )
    return [
        f"Each can be met alone. The best that can be had is with {written(choices, counts)}:",
        *(
            f"  {shown(t.text)} is {in_words(t, solved[counts])}, at {t.found(solved[counts])}"
            for t in choices.targets
        ),
    ]
