"""Writing a file whole or not at all, and never over an input."""

import os
import uuid
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from sojourn._errors import ModelError
from sojourn._words import listed, shown

FilePath = str | os.PathLike[str]


def destination(path: FilePath, suffixes: Collection[str], source: Path | None) -> Path:
    """Check where a file is to go, before any work is spent on it."""
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise ModelError(f"expected the path of a file to write, not {shown(path)}")
    target = Path(path)
    with suppress(OSError):
        if source and target.samefile(source):
            raise ModelError(
                f"{target}: this is the input, which is never overwritten; choose another name"
            )
    if target.suffix.lower() not in suffixes:
        raise ModelError(f"{target}: the name must end in {listed(suffixes, 'or')}")
    if not os.path.isdir(target.parent):  # noqa: PTH112 - this one never raises
        raise ModelError(f"{target}: there is no folder {target.parent}")
    return target


def save(target: Path, content: bytes) -> None:
    real = Path(os.path.realpath(target))  # through a link, not over it
    draft = real.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            draft.chmod(real.stat().st_mode)
        draft.replace(real)
    except OSError as error:
        raise ModelError(f"{target}: cannot write it: {error.strerror}") from None
    finally:
        with suppress(OSError):
            draft.unlink()
