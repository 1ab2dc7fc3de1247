"""Choosing the reader for a file."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from sojourn._formats import native
from sojourn._formats.source import Build, Source, read_source
from sojourn._model.network import Network
from sojourn._words import shown

Reader = Callable[[Source], Network]


def _read_jmt(source: Source) -> Network:
    from sojourn._formats.jmt import jmva
    from sojourn._formats.jmt.document import Document
    from sojourn._formats.jmt.jsim import reader as jsim

    document = Document(source)
    if document.root.tag not in ("model", "archive", "sim"):
        raise source.fault(f"this XML is no JMT model: it starts with {shown(document.root.tag)}")
    return jmva.read(document) if document.root.tag == "model" else jsim.read(document)


def _read_table(source: Source) -> Network:
    from sojourn._formats.tables.layouts import read_table

    return read_table(source)


def _read_by_content(source: Source) -> Network:
    return _likeliest(source)(source)


def _likeliest(source: Source) -> Reader:
    if source.content.startswith(b"PK\x03\x04"):
        return _read_table
    start = source.content[:20_000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xfe\xff \t\r\n")
    if re.match(rb"<[?!a-z]", start):
        return _read_jmt
    is_native = start.startswith(b"{") or re.search(rb"(?i)(stations|classes)\W? ?:", start)
    has_rows = not is_native and re.search(rb"(?m)^[^:#\n]{0,200}[,;\t].*\n.*[,;\t]", start)
    return _read_table if has_rows else native.read_yaml


READERS: dict[str, Reader] = {
    **dict.fromkeys((".yaml", ".yml"), _read_by_content),
    ".json": native.read_json,
    **dict.fromkeys((".jmva", ".jsimg", ".jsimw", ".jsim"), _read_jmt),
    **dict.fromkeys((".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods"), _read_table),
}


def load(path: str | os.PathLike[str], *, encoding: str | None = None) -> Network:
    """Read a model: YAML, JSON, a JMT file or a spreadsheet. `-` is standard input.

    `encoding` is for a file that is not Unicode; without it, the best guess is taken.
    Raises ModelError with the file, the line and the mend if it is not a valid model.
    """
    return read_network(path, Network._of, encoding)


def read_network(
    path: str | os.PathLike[str], build: Build, encoding: str | None = None
) -> Network:
    """As `load`, but `build` may change what the file holds before it is checked."""
    network = read_from(replace(read_source(path, encoding), build=build))
    network._source = None if path == "-" else Path(path).absolute()
    return network


def read_from(source: Source) -> Network:
    return _reader(source)(source)


def is_native(source: Source) -> bool:
    """Whether it would be read as Sojourn's own YAML or JSON."""
    return _reader(source) in (native.read_yaml, native.read_json)


def _reader(source: Source) -> Reader:
    reader = READERS.get(Path(source.name).suffix.lower(), _read_by_content)
    return _likeliest(source) if reader is _read_by_content else reader
