"""How well a fitted model matches what was measured, and where the measured time went."""

from collections.abc import Iterator, Mapping

from sojourn._fit.draft import SECONDS, Draft, Figure
from sojourn._page.numbers import amount, percent
from sojourn._words import listed, shown

TOLERANCE = 0.25  # the error past which a model is not to be relied on; Sojourn's own

_MOST_JUDGED = 3


def written(figure: str, value: float | None) -> str:
    if figure == "throughput":
        return SECONDS.rate(value)
    if figure.endswith(("utilization", "probability")):
        return percent(value)
    return amount(value) if figure == "jobs" else SECONDS.time(value)


def verdict(
    draft: Draft, predicted: Mapping[Figure, float | None], waits: Mapping[str, float]
) -> Iterator[str]:
    """Sentences: observed beside predicted, any warning, and the parts of the elapsed time.

    `waits` has the predicted wait at each station.
    """
    unseen = {
        figure: sum(visits * waits.get(station, 0) for station, visits in each.items())
        for figure, each in draft.unseen_waits.items()
    }
    errors = {
        figure: (found - unseen.get(figure, 0)) / draft.observed[figure] - 1
        for figure in draft.judged or draft.observed
        if draft.observed[figure] and (found := predicted[figure]) is not None
    }
    worst = sorted(errors, key=lambda figure: -abs(errors[figure]))
    for figure in list(errors)[:_MOST_JUDGED] if draft.judged else worst[:1]:
        _, name, what = figure
        without = (
            f" without the {written(what, unseen[figure])} of waiting that the data cannot show"
            if unseen.get(figure, 0) > 0.005 * draft.observed[figure]
            else ""
        )
        yield (
            f"The {what.replace('_', ' ')} of {shown(name)} is "
            f"{written(what, draft.observed[figure])} observed and "
            f"{written(what, predicted[figure])} predicted ({errors[figure]:+z.0%}{without})."
        )
    if off := [figure for figure in worst if abs(errors[figure]) > TOLERANCE]:
        yield (
            f"Warning: the model is more than {TOLERANCE:.0%} off for "
            f"{listed((f'{f[1]}.{f[2]} ({errors[f]:+.0%})' for f in off), most=4)}. "
            "Do not rely on its predictions."
        )
    if not errors:
        yield "Warning: the model could not be checked against the measurements."
    if total := sum(draft.elapsed.values()):
        parts = (
            f"{time / total:.0%} {part.replace('_', ' ')}" for part, time in draft.elapsed.items()
        )
        yield f"A job takes {SECONDS.time(total)} from start to end: {listed(parts)}."
    yield from draft.conclusions
