"""Breadth-first search, for graphs too small to be worth loading SciPy for."""

from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

_Node = TypeVar("_Node", bound=Hashable)


def reach(starts: Iterable[_Node], neighbours: Callable[[_Node], Iterable[_Node]]) -> list[_Node]:
    """The nodes that can be reached from `starts`, nearest first and the starts among them."""
    found = list(dict.fromkeys(starts))
    seen = set(found)
    for node in found:  # the list is the queue
        for neighbour in neighbours(node):
            if neighbour not in seen:
                seen.add(neighbour)
                found.append(neighbour)
    return found
