"""The server's handle on a process that runs jobs. It starts another if that one dies."""

import asyncio
import os
import pickle
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from sojourn._serve.jobs import LENGTH, STUCK, Ended, framed

Job = Callable[..., Iterator[Any]]
Listener = Callable[[Any], None]

_MAIN = "from sojourn._serve.jobs import main; main()"
_DIED = "the process that was solving this has died twice, perhaps for lack of memory"


class Worker:
    def __init__(self, scratch: str) -> None:
        """Its temporary files go in `scratch`, since a process that is killed cannot remove them."""
        self._environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
            "TMPDIR": scratch,
        }
        self._process: Process | None = None
        self._keeper: asyncio.Task[None] | None = None
        self._starting = asyncio.Lock()
        self._number, self._order, self._deaths = 0, b"", 0
        self._listener: Listener = lambda _: None
        self.is_idle = asyncio.Event()
        self.is_idle.set()

    def run(self, job: Job | None, arguments: tuple[Any, ...], listener: Listener) -> None:
        """In place of any job under way. The listener hears what it yields, and then `Ended`."""
        self._number += 1
        self._order, self._listener = framed((self._number, job, arguments)), listener
        self._deaths = 0
        self.is_idle.clear()
        if self._keeper is None or self._keeper.done():
            self._keeper = asyncio.create_task(self._keep())
        else:
            self._write(self._order)

    def cancel(self) -> None:
        """Nothing more is heard of the job under way."""
        if not self.is_idle.is_set():
            self.run(None, (), lambda _: None)

    def stop(self) -> None:
        """The job under way may still give what it has found so far."""
        if not self.is_idle.is_set():
            self._order = framed((self._number, None, ()))
            self._write(self._order)

    async def close(self) -> None:
        if self._keeper:
            async with self._starting:  # asyncio can hang if a process's start is cancelled
                self._keeper.cancel()
            await asyncio.wait([self._keeper])

    def _write(self, content: bytes) -> None:
        if self._process and self._process.stdin and not self._process.stdin.is_closing():
            self._process.stdin.write(content)

    async def _keep(self) -> None:
        while not self.is_idle.is_set():
            self._deaths += await self._live() != STUCK
            if self._deaths > 1 and not self.is_idle.is_set():
                self._hear(Ended(_DIED))

    async def _live(self) -> int:
        """One process, from its start to its exit status. In its own session it gets no Ctrl-C."""
        async with self._starting:
            self._process = process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-c", _MAIN),
                stdin=PIPE,
                stdout=PIPE,
                env=self._environment,
                start_new_session=True,
            )
        assert process.stdout
        try:
            self._write(self._order)
            while True:
                (length,) = LENGTH.unpack(await process.stdout.readexactly(LENGTH.size))
                number, message = pickle.loads(await process.stdout.readexactly(length))
                if number == self._number and not self.is_idle.is_set():
                    self._hear(message)
        except asyncio.IncompleteReadError:
            self._process = None
            return await process.wait()
        finally:
            self._process = None
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    process.kill()
                await process.communicate()

    def _hear(self, message: object) -> None:
        if isinstance(message, Ended):
            self.is_idle.set()
        self._listener(message)
