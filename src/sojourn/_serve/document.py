"""The model's text, which every edit goes through, and its history."""

import re
import time
from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from sojourn._errors import ModelError, Place, PlacedError
from sojourn._formats import native
from sojourn._formats.load import READERS, is_native, load, read_from
from sojourn._formats.saving import FilePath
from sojourn._formats.source import Source, read_source
from sojourn._formats.writing import as_yaml
from sojourn._model.network import Network
from sojourn._serve.disk import ModelFile
from sojourn._serve.patching import Structure, structure

LONGEST_TEXT = 2**20
EMPTY = "stations:\nclasses:\n"

_MOST_UNDONE = 200
_ONE_BREATH = 1.5  # seconds within which edits of one thing are undone together


class Problem(NamedTuple):
    message: str
    line: int | None
    place: Place


@dataclass(frozen=True)
class Draft:
    """One state of the text."""

    text: str = EMPTY
    name: str = "model.yaml"
    file: ModelFile | None = None
    """Where it is saved. With none, it is downloaded."""

    def __post_init__(self) -> None:
        if len(self.text) > LONGEST_TEXT:
            limit = f"{LONGEST_TEXT >> 20} MB"
            raise ModelError(f"{self.name}: the model's text is past the page's limit of {limit}")

    @cached_property
    def data(self) -> Structure | None:
        return structure(self.text)

    @property
    def is_empty(self) -> bool:
        """Whether it still lacks a station or a class."""
        return self.data is not None and not (self.data["stations"] and self.data["classes"])

    @cached_property
    def reading(self) -> Network | Problem:
        places: list[Place] = []

        def build(data: Any) -> Network:
            try:
                return Network._of(data)
            except PlacedError as error:
                places.append(error.place)
                raise

        read = native.read_json if self.name.lower().endswith(".json") else native.read_yaml
        try:
            return read(Source("", self.text.encode(), build))
        except ModelError as error:
            found = re.fullmatch(r"(?:(?:, line (\d+))?: )?(.*)", str(error), re.DOTALL)
            assert found
            return Problem(found[2], int(found[1]) if found[1] else None, (*places, ())[0])


def draft_of(source: Source) -> Draft:
    """A model of our own as it was typed, even if it has mistakes. Any other is written as YAML."""
    name = Path(source.name)
    if is_native(source):
        return Draft(source.text(), name.name if name.suffix in READERS else f"{name.stem}.yaml")
    return Draft(as_yaml(read_from(source)), f"{name.stem}.yaml")


def first_draft(model: FilePath | Network | None) -> Draft:
    if model is None:
        return Draft()
    if isinstance(model, Network) or model == "-":
        return Draft(as_yaml(model if isinstance(model, Network) else load(model)))
    source, path = read_source(model), Path(model).absolute()
    draft = draft_of(source)
    if is_native(source):
        return replace(draft, file=ModelFile(path, source))
    return replace(draft, file=ModelFile(path.with_name(draft.name), None))


class Document:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.revision = 1
        """It rises with every change, an undoing included."""
        self.earlier, self.later = deque[Draft](maxlen=_MOST_UNDONE), deque[Draft]()
        self._subject: object = None
        self._changed_at = 0.0

    def change(self, draft: Draft, subject: object = None) -> None:
        """Quick changes with one `subject`, as in typing or dragging, make one step of the history."""
        if draft == self.draft:
            return
        now = time.monotonic()
        if subject is None or subject != self._subject or now - self._changed_at > _ONE_BREATH:
            self.earlier.append(self.draft)
        self.later.clear()
        self.draft, self._subject, self._changed_at = draft, subject, now
        self.revision += 1

    def undo(self) -> None:
        self._step(self.earlier, self.later)

    def redo(self) -> None:
        self._step(self.later, self.earlier)

    def _step(self, source: deque[Draft], sink: deque[Draft]) -> None:
        if source:
            sink.append(self.draft)
            self.draft, self._subject = source.pop(), None
            self.revision += 1
