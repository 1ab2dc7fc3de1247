"""Figures with the names of their rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from sojourn._model.figures import Label, Scope
from sojourn._result.figures import Figures
from sojourn._result.intervals import Intervals
from sojourn._traffic.flows import Flows


@dataclass(frozen=True)
class Sheets:
    """Names are looked up only when asked for, so a solve pays nothing for them."""

    flows: Flows
    figures: Figures
    intervals: Intervals | None = None

    @cached_property
    def labels(self) -> dict[Scope, list[Label]]:
        model = self.flows.model
        chains = [chain.name for chain in model.chains]
        stations = [station.name for station in model.stations]
        classes = [job_class.name for job_class in model.classes]
        spent, served = self.flows.chain_stations, self.flows.station_classes
        return {
            "system": [()],
            "class": [(name,) for name in chains],
            "class-station": [
                (chains[c], stations[k])
                for c, k in zip(spent.owner.tolist(), spent.member.tolist(), strict=True)
            ],
            "station": [(name,) for name in stations],
            "station-class": [
                (stations[k], classes[r])
                for k, r in zip(served.owner.tolist(), served.member.tolist(), strict=True)
            ],
        }

    @cached_property
    def members(self) -> dict[tuple[Scope, Label], dict[str, int]]:
        """The rows of a scope whose labels start alike, by their last name."""
        found: dict[tuple[Scope, Label], dict[str, int]] = {}
        for scope, labels in self.labels.items():
            for row, label in enumerate(labels):
                if label:
                    found.setdefault((scope, label[:-1]), {})[label[-1]] = row
        return found

    def alike(self, flows: Flows, figures: Figures) -> "Sheets":
        """Other figures in the same rows, which share the work of naming them."""
        other = Sheets(flows, figures)
        vars(other).update(labels=self.labels, members=self.members)
        return other

    def row(self, scope: Scope, row: int) -> dict[str, float | None]:
        return {name: _defined(float(column[row])) for name, column in self.figures[scope].items()}

    def ends(self, scope: Scope, row: int) -> dict[str, tuple[float, float]]:
        """The intervals of a row's simulated figures."""
        if not self.intervals:
            return {}
        low, high = (ends[scope] for ends in self.intervals)
        return {
            name: (float(low[name][row]), float(high[name][row]))
            for name in low
            if _defined(low[name][row]) is not None
        }

    def rows(self) -> Iterator[tuple[Scope, Label, dict[str, float | None]]]:
        """Every row, each after the one it belongs to."""
        for scope, columns in self.figures.items():
            values = zip(
                *(map(_defined, column.tolist()) for column in columns.values()), strict=True
            )
            for label, row in zip(self.labels[scope], values, strict=True):
                yield scope, label, dict(zip(columns, row, strict=True))

    def records(self) -> list[dict[str, str | float | None]]:
        """The rows of one wide table that holds every figure."""
        blank = dict.fromkeys(
            ["scope", "station", "class", *self.figures["station"], *self.figures["class-station"]]
        )
        records: list[dict[str, str | float | None]] = [
            {**blank, "scope": scope, **dict(zip(scope.split("-"), label, strict=False)), **row}
            for scope, label, row in self.rows()
        ]
        places = ((scope, row) for scope in self.figures for row in range(len(self.labels[scope])))
        for record, place in zip(records, places, strict=True) if self.intervals else ():
            for name, (low, high) in self.ends(*place).items():
                record |= {f"{name}_low": low, f"{name}_high": high}
        return records


def _defined(value: float) -> float | None:
    return value if value == value else None
