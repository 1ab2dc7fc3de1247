"""Choosing the reader for a file."""

import os
from collections.abc import Callable
from pathlib import Path

from sojourn._formats import native
from sojourn._formats.source import Source, read_source
from sojourn._model.network import Network

READERS: dict[str, Callable[[Source], Network]] = {
    ".yaml": native.read_yaml,
    ".yml": native.read_yaml,
    ".json": native.read_json,
}


def load(path: str | os.PathLike[str]) -> Network:
    """Read a model file, or standard input for `-`.

    Raises ModelError with the file, the line and the mend if it is not a valid model.
    """
    source = read_source(path)
    network = READERS.get(Path(source.name).suffix.lower(), native.read_yaml)(source)
    network._source = None if path == "-" else Path(path).absolute()
    return network
