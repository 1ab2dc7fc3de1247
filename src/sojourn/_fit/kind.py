"""What a kind of data declares, and what its reader is handed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from sojourn._fit.data import Data, Knows
from sojourn._fit.draft import Draft
from sojourn._fit.files import File
from sojourn._fit.options import FitOptions


@dataclass(frozen=True)
class Measurements:
    files: list[File]
    """One or more, all tables or else all of one syntax."""
    options: FitOptions
    knows: Knows

    @property
    def is_table(self) -> bool:
        return all(file.syntax in ("delimited", "workbook") for file in self.files)

    @cached_property
    def table(self) -> Data:
        """The files as one table, of the rows that `where` picks."""
        return Data(self.files, self.knows, self.options.where)


@dataclass(frozen=True)
class Kind:
    name: str
    """With its article, as in `an event log`."""
    options: tuple[str, ...]
    """The keywords that have a meaning for it, besides `encoding`. Any other is refused."""
    roles: tuple[str, ...]
    """That `columns` may name."""
    knows: Knows
    lacks: Callable[[Measurements], str | None]
    """None if the data are of this kind. Else what it needs, to follow its name; or empty."""
    read: Callable[[Measurements], Draft]
