"""The periods of a timeline that miss their targets."""

from collections.abc import Sequence
from typing import NamedTuple

from sojourn._page.parts import Block, Table
from sojourn._planning.timeline import Timeline
from sojourn._result.result import Result
from sojourn._result.summary import MOST_ROWS
from sojourn._result.targets import Target
from sojourn._words import counted, listed


class Miss(NamedTuple):
    period: int
    label: str
    target: Target
    result: Result


class Misses:
    """Only a figure whose whole interval is beyond its limit is `missed`; one across it is `close`."""

    def __init__(self, day: Timeline, targets: Sequence[Target]) -> None:
        self.missed: list[Miss] = []
        self.close: list[Miss] = []
        for i, period in enumerate(day._rows):
            assert period.result
            for target in targets:
                if target.is_judged(period.result) and not (met := target.verdict(period.result)):
                    found = self.close if met is None else self.missed
                    found.append(Miss(i, period.label, target, period.result))

    def verdict(self) -> str:
        missed = {each.period: each.label for each in self.missed}
        close = {each.period: each.label for each in self.close if each.period not in missed}
        found = "no period clearly misses a target" if close else "every period meets the targets"
        if missed:
            found = (
                f"a target is missed in {counted(len(missed), 'period')}: {listed(missed.values())}"
            )
        doubt = f" It is too close to call at {listed(close.values(), most=4)}." if close else ""
        return f"With queues carried over, {found}.{doubt}"

    def tables(self) -> list[Block]:
        rows = [
            [each.label, each.target.text, each.target.found(each.result)] for each in self.missed
        ]
        caption = f"These are the first {MOST_ROWS}." if rows[MOST_ROWS:] else ""
        return [Table(["Period", "Missed", "Found"], rows[:MOST_ROWS], caption, 2)] if rows else []
