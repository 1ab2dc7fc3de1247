"""What the page shows, by element. Every open tab follows it, and a new one gets it all."""

import asyncio
import json
from collections.abc import AsyncIterator


class Board:
    def __init__(self) -> None:
        self._parts: dict[str, dict[str, object]] = {}
        self._changed, self._is_closed = asyncio.Event(), False

    def post(self, name: str, /, **part: object) -> None:
        """A part with a `revision` is of that state of the model, and looks stale in any other."""
        if part != self._parts.get(name):
            self._parts[name] = part
            self._wake()

    def close(self) -> None:
        self._is_closed = True
        self._wake()

    async def events(self) -> AsyncIterator[str]:
        """As server-sent events. A slow reader skips to the latest of each part."""
        sent: dict[str, dict[str, object]] = {}
        while not self._is_closed:
            changed = self._changed
            if new := {name: it for name, it in self._parts.items() if sent.get(name) is not it}:
                sent |= new
                yield f"data: {json.dumps(new)}\n\n"
            await changed.wait()

    def _wake(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()
