"""The answer of `size` with shifts, and its tables and charts."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from sojourn._formats.tables.week import NEEDED, Rows
from sojourn._model.values.quantities import int_if_whole
from sojourn._page import charts
from sojourn._page.delimited import Record
from sojourn._page.parts import Block, Page, Table
from sojourn._planning.misses import Misses
from sojourn._planning.plots.plot import thinned
from sojourn._planning.shifts.offered import Offered, Shift
from sojourn._planning.size.sizings import Sizings
from sojourn._planning.timeline import Timeline
from sojourn._result.summary import MOST_ROWS
from sojourn._result.targets import Target
from sojourn._words import counted

_MOST_LABELS = 6  # to fit along a chart's axis


class Team(NamedTuple):
    """One station's shifts. `need` and `cover` have a count for each period."""

    station: str
    path: str
    need: list[int]
    cover: list[int]
    shifts: list[tuple[Shift, int]]
    proved: bool


class Roster(Sizings):
    """The periods as they were sized, and the shifts that cover them."""

    def __init__(
        self,
        sized: Sizings,
        offered: Offered,
        teams: Sequence[Team],
        targets: Sequence[Target],
        day: Timeline | str,
    ) -> None:
        """`day` is the timeline with these shifts, or the reason that there is none."""
        super().__init__(sized._network, sized._sized, sized._table, sized._paths)
        self._teams, self._day = teams, day
        self._misses = None if isinstance(day, str) else Misses(day, targets)
        self.cost = math.fsum(s.cost * count for team in teams for s, count in team.shifts)
        self.optimal = all(team.proved for team in teams)
        """Whether it is proved that no cheaper shifts cover the need."""
        self.shifts: list[dict[str, Any]] = [
            {"station": team.station, "name": shift.pattern.name}
            | dict(zip(("start", "end", "break"), offered.times(shift), strict=True))
            | {"hours": shift.pattern.paid_hours, "count": count, "cost": shift.cost * count}
            for team in teams
            for shift, count in team.shifts
        ]
        """As in `--format json`."""

    def to_dict(self) -> dict[str, Any]:
        """Everything, in the structure of `--format json`."""
        missed = self._misses and [
            {"label": label, "target": target.text, "value": target.value(result)}
            for _, label, target, result in self._misses.missed
        ]
        return {
            "periods": self.to_list(),
            "shifts": [dict(shift) for shift in self.shifts],
            "cost": self.cost,
            "optimal": self.optimal,
            "missed": missed,
        }

    def _records(self) -> list[Record]:
        return list(self.shifts)

    def _notes(self) -> list[str]:
        if self._misses is None:
            return [*super()._notes(), f"The shifts could not be run as a timeline: {self._day}"]
        return super()._notes()

    def _verdict(self) -> str:
        people = sum(shift["count"] for shift in self.shifts)
        hours = math.fsum(shift["count"] * shift["hours"] for shift in self.shifts)
        cost = "" if math.isclose(hours, self.cost) else f" and a cost of {self.cost:,.10g}"
        proof = "It is proved the cheapest."
        if not self.optimal:
            proof = "It is the cheapest found in the time allowed, but not proved so."
        elif not all(case.optimal for case in self._sized):
            proof = "It is proved the cheapest cover, but some needs are only the least found."
        plan = (
            f"This covers the need with {counted(people, 'shift')}, {hours:,.10g} paid hours{cost}."
        )
        return " ".join((plan, proof, *self._warnings()))

    def _checked(self) -> str:
        return self._misses.verdict() if self._misses else "Queues that carry over are not checked."

    def _shift_rows(self) -> Rows:
        """With headings, and without the columns that would say nothing."""
        shown = {
            "station": len(self._teams) > 1,
            "break": any(shift["break"] for shift in self.shifts),
            "cost": any(s.pattern.cost for team in self._teams for s, _ in team.shifts),
        }
        keys = ["station", "name", "start", "end", "break", "hours", "count", "cost"]
        keys = [key for key in keys if shown.get(key, True)]
        return [[key.title() for key in keys], *([s[key] for key in keys] for s in self.shifts)]

    def _cover_rows(self) -> Rows:
        columns: Rows = [["Period", *(case.label for case in self._sized)]]
        for team in self._teams:
            of = f"{team.station}: " if self._teams[1:] else ""
            spare = (has - needs for has, needs in zip(team.cover, team.need, strict=True))
            columns += [[f"{of}Needed", *team.need], [f"{of}On shift", *team.cover]]
            columns += [] if of else [["Spare", *spare]]
        return [list(row) for row in zip(*columns, strict=True)]

    def _page(self) -> Page:
        (titles, *shifts), (headings, *cover) = (
            [list(map(_written, row)) for row in rows]
            for rows in (self._shift_rows(), self._cover_rows())
        )
        rows = thinned(cover, MOST_ROWS)
        caption = f"These are {len(rows)} of {len(cover):,} periods; -o writes them all."
        blocks: list[Block] = [
            self._verdict(),
            self._checked(),
            *(self._misses.tables() if self._misses else ()),
            Table(titles, shifts, names=titles.index("Hours")),
            Table(headings, rows, caption if len(rows) < len(cover) else ""),
        ]
        return Page(self._network.name, blocks, self._notes())

    def _counts(self) -> dict[str, Sequence[object]]:
        return {team.path: team.cover for team in self._teams}

    def _grids(self) -> dict[str, Sequence[object]]:
        return {f"{team.station}{NEEDED}": team.need for team in self._teams}

    def _sheets(self) -> dict[str, Rows]:
        cover = self._cover_rows()
        missed = [["Missed"]] + [list[str]() for _ in self._sized]
        for period, _, target, result in self._misses.missed if self._misses else ():
            missed[period + 1].append(f"{target.text}, at {target.found(result)}")
        said: list[object] = ["Summary", self._verdict(), self._checked(), *self._notes()]
        return {
            "Shifts": self._shift_rows(),
            "Cover": [[*row, "; ".join(texts)] for row, texts in zip(cover, missed, strict=True)],
            "Summary": [[sentence] for sentence in said],
        }

    def _charts(self) -> list[charts.Chart]:
        day = self._day
        shown = self if isinstance(day, str) else day
        labels, edges, cases = shown._plotted()
        rows = {id(case): row for row, case in enumerate(shown)}
        ticks = [charts.Mark(x, 0, label) for x, label in zip(edges, labels, strict=False)]
        ticks, drawn = ticks[:: math.ceil(len(ticks) / _MOST_LABELS)], []
        for team in self._teams:
            marks = []
            for name, counts in (("on shift", team.cover), ("needed", team.need)):
                heights = [counts[rows[id(case)]] if case.result else 0 for case in cases]
                points = list(zip(edges, [*heights, heights[-1]], strict=True))
                marks += [charts.Mark(x, y, name) for x, y in thinned(points, 2000)]
            drawn.append(charts.steps(f"Need and cover: {team.station}", "", marks, ticks))
        return drawn if isinstance(day, str) else [*drawn, *day._charts()]


def _written(value: object) -> str:
    if isinstance(value, int | float):
        return f"{int_if_whole(round(float(value), 2)):,}"
    return str(value or "")
