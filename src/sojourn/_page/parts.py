"""What a page is made of. All strings are plain text, and stay so in every form."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Bar:
    """A share from 0 to 1, drawn beside its label."""

    share: float
    label: str
    marked: bool = False


Cell = str | Bar


@dataclass(frozen=True)
class Table:
    headings: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    names: int = 1
    """How many of the first columns hold names, and so align left."""
    bar_width: int = 10


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Formula:
    """Lines of mathematics, each as plain text and as LaTeX."""

    lines: Sequence[tuple[str, str]]


Block = str | Table | Heading | Formula


@dataclass(frozen=True)
class Page:
    title: str | None
    blocks: Sequence[Block]
    notes: Sequence[str] = ()
