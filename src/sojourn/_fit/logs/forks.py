"""Steps that regularly overlap, and so run in parallel. The rules are Sojourn's own."""

from dataclasses import dataclass

import numpy as np

from sojourn._arrays import Ints
from sojourn._fit.logs.times import ROUNDING
from sojourn._fit.logs.visits import Visits, linked, rows_of

_OVERLAPPING = 0.1  # of two activities' visits
_ALIKE = 0.8  # the rarer one's visits over the other's
_REGULAR = 0.8  # of the visits come one of each
_IN_TURN = 0.98  # of the occasions, for two to share a branch
_FEWEST = 3  # overlaps
_FURTHEST = 4  # rows apart
_MOST_MEMBERS = 30


@dataclass(frozen=True)
class Fork:
    activities: list[int]
    rows: Ints
    """[occasion, activity]: the visit. Those of one occasion follow one another in the log."""
    branches: list[list[int]]
    """Positions in `activities`, in turn."""


def find_forks(v: Visits) -> list[Fork]:
    count, pairs = len(v.activities), []
    for step in range(1, _FURTHEST + 1):
        overlap = (v.job[step:] == v.job[:-step]) & (v.start[step:] < v.end[:-step] - ROUNDING)
        pairs.append(np.sort([v.activity[step:][overlap], v.activity[:-step][overlap]], axis=0))
    (a, b), overlaps = np.unique(np.hstack(pairs), axis=1, return_counts=True)
    fewer, more = np.sort(np.bincount(v.activity)[[a, b]], axis=0)
    often = overlaps >= np.maximum(_OVERLAPPING * more, _FEWEST)
    if not (together := (a != b) & often & (fewer >= _ALIKE * more)).any():
        return []
    group = linked(a[together], b[together], count)
    visits = rows_of(group[v.activity], int(group.max()) + 1)
    found = (_fork(v, np.flatnonzero(group == each), rows) for each, rows in enumerate(visits))
    return [fork for fork in found if fork]


def _fork(v: Visits, members: Ints, rows: Ints) -> Fork | None:
    """None unless most of these visits come together, one of each."""
    size = len(members)
    if not 1 < size <= _MOST_MEMBERS:
        return None
    begins = (np.diff(rows, prepend=-2) > 1) | v.is_first[rows]
    within = np.arange(len(rows)) - np.flatnonzero(begins)[begins.cumsum() - 1]
    firsts = rows[within % size == 0]
    blocks = firsts[firsts + size <= len(v.job)][:, None] + np.arange(size)
    blocks = np.take_along_axis(blocks, v.activity[blocks].argsort(axis=1), axis=1)
    whole = (
        (v.activity[blocks] == members) & (v.job[blocks] == v.job[blocks[:, :1]]) & v.served[blocks]
    )
    blocks = blocks[whole.all(axis=1)]
    if blocks.size < _REGULAR * len(rows):
        return None
    start, end = v.start[blocks], v.end[blocks]
    precedes = np.array(
        [(end[:, [i]] <= start + ROUNDING).mean(axis=0) >= _IN_TURN for i in range(size)]
    )
    before, after = np.nonzero(precedes)
    branch = linked(before, after, size)
    order = start.mean(axis=0).argsort().tolist()
    branches = [[i for i in order if branch[i] == each] for each in range(branch.max() + 1)]
    return Fork(members.tolist(), blocks, branches) if len(branches) > 1 else None
