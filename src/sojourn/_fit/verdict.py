"""How well a fitted model matches what was measured, and where the measured time went."""

import math
from collections.abc import Iterator, Mapping

from sojourn._fit.draft import SECONDS, Check, Draft, Figure
from sojourn._page.numbers import amount, percent
from sojourn._words import listed, shown

TOLERANCE = 0.25  # the error past which a model is not to be relied on; Sojourn's own

_MOST_JUDGED = 3
_WORTH_A_WORD = 0.02  # of a response time


def written(figure: str, value: float | None) -> str:
    if figure == "throughput":
        return SECONDS.rate(value)
    if figure.endswith(("utilization", "probability")):
        return percent(value)
    return amount(value) if figure == "jobs" else SECONDS.time(value)


def verdict(
    draft: Draft,
    predicted: Mapping[Figure, float | None],
    waits: Mapping[str, float],
    check: Check | None,
) -> Iterator[str]:
    """Sentences: observed beside predicted, the held-out check, and the parts of the elapsed time.

    `waits` has the predicted wait at each station.
    """
    errors = {
        figure: found / draft.observed[figure] - 1
        for figure in draft.judged or draft.observed
        if draft.observed[figure] and (found := predicted[figure]) is not None
    }
    worst = sorted(errors, key=lambda figure: -abs(errors[figure]))
    for figure in list(errors)[:_MOST_JUDGED] if draft.judged else worst[:1]:
        _, name, what = figure
        yield (
            f"The {what.replace('_', ' ')} of {shown(name)} is "
            f"{_beside(what, draft.observed[figure], predicted[figure], errors[figure])}."
        )
        visits = draft.unseen_waits.get(figure, {})
        unseen = sum(count * waits.get(station, 0) for station, count in visits.items())
        if unseen > _WORTH_A_WORD * draft.observed[figure]:
            yield (
                f"The prediction includes {written(what, unseen)} of waiting before the first start, "
                "which the log does not show. If its times already include waiting, as a client's "
                "do, the model counts that twice."
            )
    if errors:
        yield draft.by_construction
    yield from _on_held_out(check)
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


def _beside(figure: str, observed: float, predicted: float | None, error: float) -> str:
    return (
        f"{written(figure, observed)} observed and {written(figure, predicted)} predicted "
        f"({error:+z.0%})"
    )


def _on_held_out(check: Check | None) -> Iterator[str]:
    if check is None:
        yield "The model was not tried on data that it was not fitted to."
        return
    tried = f"Fitted only {check.fitted_to}, it was tried {check.where}"
    if math.isinf(check.predicted):
        yield f"Warning: the model failed a check. {tried}, and had no solution there."
        return
    error = check.predicted / check.observed - 1
    chance = f", where chance alone may make ±{check.chance:.0%}" if check.chance >= 0.005 else ""
    yield (
        f"{tried}: the {check.figure.replace('_', ' ')} is "
        f"{_beside(check.figure, check.observed, check.predicted, error)}{chance}."
    )
    if abs(error) > max(TOLERANCE, check.chance):
        yield (
            f"Warning: that is more than {TOLERANCE:.0%} off, so do not rely on the model beyond "
            "what was measured."
        )
