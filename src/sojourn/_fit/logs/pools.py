"""Which activities share their people, and so are one station. The rules are Sojourn's own."""

import re
from dataclasses import dataclass

import numpy as np

from sojourn._arrays import Ints, sum_by
from sojourn._fit.logs.times import ROUNDING
from sojourn._fit.logs.visits import NOBODY, Visits, rows_of

_REGULAR = 0.25  # of the visits that one of an activity's people usually has
_LEAST_OF_OWN_WORK = 0.02  # of a person's visits
_CLASHES = 0.05  # of the visits start before their server's last has ended
_SAMPLED = 100_000
_MOST_NAMED = 3


@dataclass(frozen=True)
class StaffPool:
    name: str
    activities: list[int]
    rows: Ints
    """Its visits."""


def find_pools(v: Visits) -> list[StaffPool]:
    """Activities that never take any time need no server, and are in none."""
    count = len(v.activities)
    takes_time = sum_by(v.activity[v.served], (v.end - v.start)[v.served], count) > 0
    named = np.flatnonzero(v.served & (v.server != NOBODY) & takes_time[v.activity])
    group = _groups(v, named) if len(named) else np.arange(count)
    pools = []
    for rows in rows_of(group[v.activity], int(group.max()) + 1):
        visits = np.bincount(v.activity[rows])
        activities = sorted(np.flatnonzero(visits).tolist(), key=lambda a: -visits[a])
        if not takes_time[activities].any():
            continue
        if len(activities) > 1 and _names_are_local(v, rows):
            pools += [
                StaffPool(v.activities[a], [a], rows[v.activity[rows] == a]) for a in activities
            ]
        else:
            pools.append(StaffPool(_name(v, activities, rows), activities, rows))
    return pools


def _groups(v: Visits, rows: Ints) -> Ints:
    """An activity joins another if most of its visits are served by that one's regular people."""
    from scipy.sparse import coo_array, csgraph

    shape = len(v.activities), len(v.servers)
    pairs, visits = np.unique(v.activity[rows] * shape[1] + v.server[rows], return_counts=True)
    activity, server = np.divmod(pairs, shape[1])
    share = visits / sum_by(activity, visits, shape[0])[activity]
    usual = sum_by(activity, share * visits, shape[0])[activity]
    own = sum_by(server, visits, shape[1])[server]
    is_regular = visits >= np.maximum(_REGULAR * usual, _LEAST_OF_OWN_WORK * own)
    shares = coo_array((share, (activity, server)), shape=shape).tocsr()
    regulars = coo_array((is_regular * 1.0, (server, activity)), shape=shape[::-1]).tocsr()
    _, group = csgraph.connected_components(shares @ regulars > 0.5 + 1e-9, directed=False)
    return np.asarray(group, dtype=np.int64)


def _names_are_local(v: Visits, rows: Ints) -> bool:
    """Whether each activity has its own `1`, `2`, ...: a name is then often at two at once."""
    rows = rows[v.served[rows] & (v.server[rows] != NOBODY)]
    rows = rows[v.start[rows] <= np.quantile(v.start[rows], min(1, _SAMPLED / len(rows)))]

    def clashes(*keys: Ints) -> float:
        order = rows[np.lexsort((v.start[rows], *(key[rows] for key in keys)))]
        same = np.all([key[order[1:]] == key[order[:-1]] for key in keys], axis=0)
        return float((same & (v.start[order[1:]] < v.end[order[:-1]] - ROUNDING)).mean())

    return clashes(v.server) > _CLASHES + 10 * clashes(v.server, v.activity)


def _name(v: Visits, activities: list[int], rows: Ints) -> str:
    """What its people's names share, as `Clerk` for `Clerk-01` and `Clerk-02`; or its activities."""
    names = [v.activities[a] for a in activities]
    if len(names) == 1:
        return names[0]
    people = [v.servers[i] for i in np.unique(v.server[rows]).tolist() if i != NOBODY]
    stems = {re.sub(r"[\W\d_]+$", "", name[:300]) for name in people}
    if len(stems) == 1 and len(stem := stems.pop()) > 2:
        return stem
    if len(names) > _MOST_NAMED:
        return f"{names[0][:300]} + {len(names) - 1} more"
    return " + ".join(name[:300] for name in names)
