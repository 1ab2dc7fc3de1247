"""Answers that show themselves as a page, at a prompt and in a notebook."""

from abc import ABC, abstractmethod

from sojourn._page.html import as_html
from sojourn._page.parts import Page
from sojourn._page.terminal import as_text


class Shown(ABC):
    @abstractmethod
    def _page(self) -> Page: ...

    def __repr__(self) -> str:
        return as_text(self._page())

    def _repr_html_(self) -> str:
        return as_html(self._page())
