"""The entry point: streams, progress, and errors turned into exit statuses."""

import atexit
import gc
import io
import logging
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from sojourn._cli.commands import app
from sojourn._cli.output import BAD_INPUT, INTERRUPTED, NO_ANSWER, say
from sojourn._cli.progress import Progress, as_bar, as_lines
from sojourn._errors import NoSolutionError, SojournError
from sojourn._numerics.jit import is_compiling
from sojourn._progress import watched_by


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say("Note", record.getMessage())


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    atexit.register(gc.freeze)  # collecting garbage on the way out takes half a second with Numba
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    log, notes = logging.getLogger("sojourn"), _Notes()
    log.addHandler(notes)
    try:
        with watched_by(Progress(as_bar if sys.stderr.isatty() else as_lines)):
            app(arguments, prog_name="sojourn")
    except SojournError as error:
        say("Error", str(error))
        sys.exit(NO_ANSWER if isinstance(error, NoSolutionError) else BAD_INPUT)
    except MemoryError:
        say("Error", "this machine ran out of memory")
        sys.exit(NO_ANSWER)
    except SystemExit as stop:
        if stop.code == INTERRUPTED and is_compiling():  # which cannot be stopped, only left
            sys.stderr.flush()
            os._exit(INTERRUPTED)
        raise
    finally:
        log.removeHandler(notes)
    sys.exit(0)
