"""The tasks that a fork makes, and those that its join waits for."""

import math
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

from sojourn._formats.jmt.jsim.distributions import kind_of
from sojourn._formats.jmt.jsim.nodes import SimNode, text_of
from sojourn._formats.jmt.jsim.remarks import UnsupportedError
from sojourn._formats.jmt.jsim.routers import chances
from sojourn._words import shown

_MOST_COUNTS = 6  # each one nests the steps deeper


class Tasks(NamedTuple):
    """Those of one class that start in the same way."""

    links: tuple[str, ...]
    """Each task takes one of these at random."""
    job_class: str
    counts: dict[int, float]
    """The chance of so many, for numbers above 0. The rest is the chance of none."""

    @property
    def is_sure(self) -> bool:
        """That there is at least one."""
        return math.isclose(sum(self.counts.values()), 1)

    @property
    def is_fixed(self) -> bool:
        return self.is_sure and len(self.counts) == 1

    @property
    def most(self) -> int:
        return max(self.counts)


def tasks_of(fork: SimNode, job_class: str) -> list[Tasks]:
    strategy = fork.setting("ForkStrategy", job_class)
    if strategy is None or fork.flag("isSimplifiedFork", default=True):
        found = _on_every_link(fork, job_class, fork.count("jobsPerLink", 1))
    elif (kind := kind_of(strategy)) == "ProbabilitiesFork":
        found = list(_by_chance(fork, job_class, strategy))
    elif kind == "CombFork":
        found = _on_some_links(fork, job_class, strategy)
    elif kind in ("ClassSwitchFork", "MultiBranchClassSwitchFork"):
        found = [
            Tasks((text_of(link),), name, {count: 1.0})
            for link, classes, numbers in fork.entries(strategy, 3)
            for name, count in _counts_by_class(fork, classes, numbers).items()
        ]
    else:
        raise UnsupportedError(f"the fork strategy {kind}")
    found = [
        tasks._replace(counts=counts)
        for tasks in found
        if (counts := {n: p for n, p in sorted(tasks.counts.items()) if n > 0 and p})
    ]
    if strays := {link for tasks in found for link in tasks.links} - fork.outputs.keys():
        raise UnsupportedError(f"forking to {shown(min(strays))}, where it cannot go")
    if not any(tasks.is_sure for tasks in found):
        raise UnsupportedError("a fork that may make no task, and so lose the job")
    if any(len(tasks.counts) > _MOST_COUNTS for tasks in found):
        raise UnsupportedError(f"a fork that draws from over {_MOST_COUNTS} numbers of tasks")
    return found


def awaited(join: SimNode, job_class: str) -> int | dict[str, int] | None:
    """So many tasks, so many of each class, or None for all. The class is the parent's."""
    if (strategy := join.setting("JoinStrategy", job_class)) is None:
        return None
    if (kind := kind_of(strategy)) == "GuardJoin":
        return _counts_by_class(join, *join.parts(strategy, 2))
    if kind not in ("NormalJoin", "PartialJoin"):
        raise UnsupportedError(f"the join strategy {kind}")
    return None if kind == "NormalJoin" else join.integer(join.parts(strategy, 1)[0])


def _on_every_link(fork: SimNode, job_class: str, count: int) -> list[Tasks]:
    return [Tasks((link,), job_class, {count: 1.0}) for link in fork.outputs]


def _by_chance(fork: SimNode, job_class: str, strategy: Element) -> Iterator[Tasks]:
    """Each link tosses a coin of its own, and if that wins draws a number of tasks."""
    for coin, numbers in fork.entries(strategy, 2):
        link, chance = fork.parts(coin, 2)
        if not 0 <= (wins := fork.number(chance)) <= 1:
            raise UnsupportedError("a fork's probability that is not from 0 to 1")
        if wins:
            counts = _drawn_counts(fork, [fork.parts(entry, 2) for entry in numbers])
            yield Tasks((text_of(link),), job_class, {n: wins * p for n, p in counts.items()})


def _on_some_links(fork: SimNode, job_class: str, strategy: Element) -> list[Tasks]:
    widths = list(_drawn_counts(fork, fork.entries(strategy, 2)))
    if widths == [len(fork.outputs)]:
        return _on_every_link(fork, job_class, 1)
    if widths == [1] and fork.outputs:
        return [Tasks(tuple(fork.outputs), job_class, {1: 1.0})]
    raise UnsupportedError("a fork to a random subset of its links")


def _drawn_counts(fork: SimNode, entries: list[list[Element]]) -> dict[int, float]:
    counts = {text_of(count): fork.integer(count) for count, _ in entries}
    return {counts[text]: share for text, share in chances(fork, entries).items()}


def _counts_by_class(node: SimNode, classes: Element, numbers: Element) -> dict[str, int]:
    names = [text_of(part) for part in classes.findall("subParameter")]
    return dict(zip(names, map(node.integer, node.parts(numbers, len(names))), strict=True))
