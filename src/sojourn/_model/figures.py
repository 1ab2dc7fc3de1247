"""The names of a result's figures, which a model's targets use too."""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from sojourn._errors import ModelError
from sojourn._model.values import quantities
from sojourn._words import shown

Scope = Literal["system", "class", "class-station", "station", "station-class"]
Label = tuple[str, ...]
"""Names that pick a row: none, a class or a station, or one of those and then the other kind."""

LOSSES = ("loss_probability", "abandon_probability", "failure_probability")
MOST_PERCENTILES = 200  # room for every half percent; each is a search for a root

_SECTIONS: dict[Scope, tuple[str, ...]] = {
    "system": (),
    "class": ("classes",),
    "class-station": ("classes", "stations"),
    "station": ("stations",),
    "station-class": ("stations", "classes"),
}


def keys_of(scope: Scope, label: Label) -> tuple[str, ...]:
    """The keys that lead to a row in `Result.to_dict()`."""
    pairs = zip(_SECTIONS[scope], label, strict=True)
    return tuple(key for pair in pairs for key in pair) or ("system",)


def is_percentile(figure: str) -> bool:
    return figure[:1] == "p" and figure[1:2].isdigit()


def is_wait_percentile(figure: str) -> bool:
    return figure.startswith("wait_") and is_any_percentile(figure)


def is_any_percentile(figure: str) -> bool:
    return is_percentile(figure.removeprefix("wait_"))


def percent_of(figure: str) -> float:
    """95 for `p95` and for `wait_p95`."""
    return float(figure.removeprefix("wait_")[1:])


def is_share(figure: str) -> bool:
    is_named = figure in ("service_level", "availability")
    return is_named or figure.endswith(("utilization", "_probability", "_share"))


def dimension(figure: str) -> Literal["time", "rate", "share", "number"]:
    if figure.endswith("_time") or is_any_percentile(figure):
        return "time"
    return "share" if is_share(figure) else "rate" if figure == "throughput" else "number"


def read_percentiles(given: object) -> dict[str, float]:
    """Percentiles by the names of their figures, from numbers or from text such as `50,95,p99`."""
    if isinstance(given, str):
        given = given.split(",")
    found = {}
    for count, item in enumerate(given if isinstance(given, Iterable) else [given]):
        value = item.strip().lstrip("pP").removesuffix("%") if isinstance(item, str) else item
        try:
            percent = quantities.number(value.item() if isinstance(value, np.generic) else value)
        except ValueError:
            percent = 0
        if not 0 < percent < 100:
            raise ModelError(
                f"a percentile is a number above 0 and below 100, such as 95, not {shown(item)}"
            )
        if count >= MOST_PERCENTILES:
            raise ModelError(f"there are more percentiles than the limit of {MOST_PERCENTILES}")
        found[f"p{percent:.15g}"] = percent
    return dict(sorted(found.items(), key=lambda pair: pair[1]))
