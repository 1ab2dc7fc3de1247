"""Rows of a table that have the same users: repeats, parts of a total, or different scenarios."""

import re
import shlex

import numpy as np
import polars as pl

from sojourn._arrays import Flags, Floats, Ints, sum_by
from sojourn._errors import ModelError
from sojourn._fit.data import Data
from sojourn._tables.cells import ALL_REQUESTS
from sojourn._tables.headings import heading
from sojourn._words import listed, shown

_REPEAT = re.compile(
    r"(test)?(run|rep|repeat|repetition|replica(te|tion)|trial|iter(ation)?|round|attempt|seed|sample)"
    r"(id|no|number|index)?"
)
_STATISTIC = re.compile(r"(?i)\d\s*%|\bp\(?\d\d|percentile|median|std|^(min|max)\W*(\(\w+\))?$")
_NAMED = re.compile(r"scenario(name|id)?")
_ALIKE = 0.04  # the relative spread of rows that may be pooled
_SCATTERED = 0.25  # as much as the verdict allows a model to be off


def totals(data: Data, users: Floats, others: list[int]) -> Flags:
    """The rows of totals, if every count of users has one. Else all rows but those."""
    for text in data.columns(others):
        usable = data.usable.to_numpy()
        is_total = text.str.contains(ALL_REQUESTS).fill_null(False).to_numpy() & usable
        if is_total.any() and np.isin(users[usable & (users > 0)], users[is_total]).all():
            return np.asarray(is_total)
        if is_total.sum() == 1:
            data.leave_out(is_total & (users > 0), "this row sums up the others")
    return data.usable.to_numpy()


class Scenarios:
    """Whether some of the `others` columns divide the rows into tests that came out differently."""

    def __init__(
        self,
        data: Data,
        rows: Flags,
        users: Floats,
        measured: Floats,
        others: list[int],
        given: list[str] | None,
    ) -> None:
        if given is not None:
            others = data.positions(filter(None, given))
        else:
            others = [i for i in others if not _STATISTIC.search(data.headers[i])]
        level = _numbered(users[rows])
        self._data, self._factors = data, _factors(data, rows, level, others)
        self._spread = _spread(level, np.log(measured[rows]))
        named = given or any(_NAMED.fullmatch(heading(header).word) for header in self._factors)
        self.are_mixed = bool(self._factors and (named or self._spread > _ALIKE))

    def check_one(self, notes: list[str]) -> None:
        factors = self._factors
        if self.are_mixed:
            count = pl.DataFrame(list(factors.values())).n_unique()
            each = (
                f"{shown(header)} is {listed(map(shown, text.unique(maintain_order=True)), 'or', 5)}"
                for header, text in factors.items()
            )
            flags = (shlex.quote(f"{header}={text[0]}") for header, text in factors.items())
            raise ModelError(
                f"{self._data.name}: the rows mix {count:,} scenarios, "
                f"which one model cannot fit: {'; '.join(each)}. Pick one, as with --where "
                f"{' --where '.join(flags)}. If they are repeats of one test, add --column scenario="
            )
        if factors:
            names = listed(map(shown, factors))
            notes.append(f"Rows that differ in {names} came out alike, and are pooled.")
        elif self._spread > _SCATTERED:
            notes.append(
                f"Warning: rows with the same users differ by about {self._spread:.0%}, and are "
                "pooled. If they mix scenarios, pick one with --where."
            )


def _factors(data: Data, rows: Flags, level: Ints, others: list[int]) -> dict[str, pl.Series]:
    """Columns that look set rather than measured, and tell more rows apart than those to their left."""
    found, groups = {}, level
    for i, cells in zip(others, data.columns(others), strict=True):
        text, word = cells.filter(rows).fill_null(""), heading(data.headers[i]).word
        value = text.rank("dense").to_numpy().astype(np.int64) - 1
        pairs = np.unique(value * len(level) + level)
        loads = np.bincount(pairs // len(level))  # how many each value was tried at
        finer = _numbered(groups * len(level) + value)
        is_set = np.median(loads) >= max(2, (level.max() + 1) / 3) or not level.any()
        divides = finer.max() > groups.max() or (_NAMED.fullmatch(word) and value.any())
        if is_set and divides and not _REPEAT.fullmatch(word) and (word or level.any()):
            found[data.headers[i]], groups = text, finer
    return found


def _numbered(values: Floats | Ints) -> Ints:
    return np.unique(values, return_inverse=True)[1]


def _spread(group: Ints, values: Floats) -> float:
    """The standard deviation within groups."""
    sizes = np.bincount(group)
    deviations = values - (sum_by(group, values, 0) / sizes)[group]
    return float(np.sqrt((deviations**2).sum() / max(len(values) - len(sizes), 1)))
