"""The one file that the page may read and write."""

from itertools import count
from pathlib import Path

from sojourn._errors import ModelError
from sojourn._formats.saving import save
from sojourn._formats.source import Source, read_source


class ModelFile:
    """It remembers what it last read or wrote, and so can tell a change made by someone else."""

    def __init__(self, path: Path, source: Source | None) -> None:
        """With no source, the file is still to be made, under this name or one like it."""
        self.path, self._known = path, source
        self._stamp: tuple[int, ...] | None = None
        self.text = source.text() if source else None
        self.is_outdated = False
        """Whether the file was last seen to hold something else."""

    def look(self) -> bool:
        """Whether the file has been written to since the last look. It updates `is_outdated`."""
        if self._known is None or (stamp := self._stat()) == self._stamp:
            return False
        self._stamp, self.is_outdated = stamp, self._has_changed()
        return True

    def read(self) -> str:
        source = read_source(self.path)
        self.text, self._known, self.is_outdated = source.text(), source, False
        return self.text

    def write(self, text: str) -> None:
        """In the encoding and with the line endings that it had."""
        if self._known is None:
            names = (f"{self.path.stem}{f'-{n}' * (n > 1)}" for n in count(1))
            paths = map(self.path.with_stem, names)
            self.path = next(each for each in paths if not (each.exists() or each.is_symlink()))
        elif self._has_changed():
            self.is_outdated = True
            raise ModelError(f"{self.path.name} has changed on disk, so it was not overwritten")
        content = self._encoded(text)
        save(self.path, content)
        self.text, self._known, self.is_outdated = text, Source(self.path.name, content), False

    def _encoded(self, text: str) -> bytes:
        if self._known is None:
            return text.encode()
        if text == self.text:
            return self._known.content
        encoding = self._known.encoding()
        if "\r\n" in self._known.content.decode(encoding):
            text = text.replace("\n", "\r\n")
        try:
            return text.encode(encoding)
        except UnicodeEncodeError:  # a letter that its code page lacks
            return text.encode()

    def _has_changed(self) -> bool:
        """A file that is gone has nothing to lose."""
        assert self._known
        try:
            return read_source(self.path).content != self._known.content
        except ModelError:
            return self._stat() is not None

    def _stat(self) -> tuple[int, ...] | None:
        try:
            found = self.path.stat()
        except OSError:
            return None
        return found.st_mtime_ns, found.st_ctime_ns, found.st_size, found.st_ino
