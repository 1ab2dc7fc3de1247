"""The process that solves. It runs one job at a time, and gives it up when another is waiting.

A job is a generator, and what it yields goes to the server. `worker.py` is the other end of the pipes.
"""

import logging
import os
import pickle
import struct
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from queue import SimpleQueue
from typing import IO, Any, NamedTuple

import numpy as np

from sojourn import _progress
from sojourn._errors import SojournError
from sojourn._numerics.jit import is_compiling

LENGTH = struct.Struct("!Q")
STUCK = 75
"""The exit status of a process that could give up its job in no other way."""

_TICK = 0.25  # seconds between reports of progress
_PATIENCE = 3.0  # seconds of work for which a job may ignore the next one

_inbox: SimpleQueue[bytes] = SimpleQueue()


class Progress(NamedTuple):
    label: str
    share: float | None


class Note(NamedTuple):
    text: str


class Ended(NamedTuple):
    failure: str = ""


class _Superseded(KeyboardInterrupt):
    """The library cleans up after Ctrl-C, and `size` answers it with its best choice so far."""


def framed(message: object) -> bytes:
    content = pickle.dumps(message)
    return LENGTH.pack(len(content)) + content


def checkpoint() -> None:
    if not _inbox.empty():
        raise _Superseded


class StoppableThreads(ThreadPoolExecutor):
    """A simulation on these can be given up between any two of its tasks."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        def run() -> Any:
            checkpoint()
            return fn(*args, **kwargs)

        return super().submit(run)


class _Runner(logging.Handler):
    def __init__(self, outbox: IO[bytes]) -> None:
        super().__init__()
        self._outbox, self._sending = outbox, threading.Lock()
        self._number, self._tasks = 0, list[Progress]()

    def emit(self, record: logging.LogRecord) -> None:
        if not is_compiling():  # which the progress already tells of
            self._send(Note(record.getMessage()))

    def run(self, content: bytes) -> None:
        self._number, job, arguments = pickle.loads(content)
        failure = ""
        try:
            with _progress.watched_by(self._task), np.errstate(all="ignore"):
                for message in job(*arguments) if job else ():
                    self._send(message)
                    checkpoint()
        except _Superseded:
            pass
        except SojournError as error:
            failure = str(error)
        except MemoryError:
            failure = "this machine ran out of memory"
        except Exception as error:  # the page must go on, and say what happened
            failure = f"Sojourn has a fault, which is worth reporting: {error!r}"
        self._send(Ended(failure))

    def watch(self) -> None:
        """Report progress, and end the process if a job ignores its successor."""
        last_clear = time.process_time()
        while True:
            time.sleep(_TICK)
            if tasks := self._tasks[:]:
                self._send(next((each for each in tasks if each.share is not None), tasks[-1]))
            if _inbox.empty() or is_compiling():
                last_clear = time.process_time()
            elif time.process_time() - last_clear > _PATIENCE:
                os._exit(STUCK)

    @contextmanager
    def _task(self, label: str, total: float | None) -> Iterator[_progress.Advance]:
        depth, done = len(self._tasks), 0.0

        def advance(amount: float) -> None:
            nonlocal done
            checkpoint()
            done += amount
            self._tasks[depth] = Progress(label, done / total if total else None)

        checkpoint()
        self._tasks.append(Progress(label, 0 if total else None))
        try:
            yield advance
        finally:
            self._tasks.pop()

    def _send(self, message: object) -> None:
        with self._sending, suppress(OSError):  # the server is gone, as `_listen` will find
            self._outbox.write(framed((self._number, message)))
            self._outbox.flush()


def _listen(pipe: IO[bytes]) -> None:
    """The pipe closes when the server ends, in whatever way, and then so does this process."""
    while len(head := pipe.read(LENGTH.size)) == LENGTH.size:
        _inbox.put(pipe.read(*LENGTH.unpack(head)))
    os._exit(0)


def main() -> None:
    pipe, runner = os.fdopen(os.dup(0), "rb"), _Runner(os.fdopen(os.dup(1), "wb"))
    os.dup2(2, 1)  # so that nothing a library prints can get among the messages
    logging.getLogger("sojourn").addHandler(runner)
    threading.Thread(target=_listen, args=(pipe,), daemon=True).start()
    threading.Thread(target=runner.watch, daemon=True).start()
    while True:
        content = _inbox.get()
        if _inbox.empty():
            runner.run(content)
