"""Choosing the writer for a file."""

import logging
from collections.abc import Callable

from sojourn._export.jmva import as_jmva
from sojourn._formats.load import load
from sojourn._formats.saving import FilePath, destination, save
from sojourn._formats.writing import as_json, as_yaml
from sojourn._model.network import Network

WRITERS: dict[str, Callable[[Network], str]] = {
    ".yaml": as_yaml,
    ".yml": as_yaml,
    ".json": as_json,
    ".jmva": as_jmva,
}


def convert(source: Network | FilePath, path: FilePath) -> None:
    """Write a network, or the model in a file, in the format that the path's ending names.

    That is .yaml, .json or .jmva; `-` is YAML on standard output. Raises NoSolutionError if the
    format cannot express the model.
    """
    network = source if isinstance(source, Network) else load(source)
    if path == "-":
        print(as_yaml(network), end="")
    else:
        target = destination(path, WRITERS, network._source)
        save(target, WRITERS[target.suffix.lower()](network).encode())
    if network._what_if:
        logging.getLogger("sojourn").warning(
            "The what-if is left out; `sojourn sweep` runs it from the original."
        )
