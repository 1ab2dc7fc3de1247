"""A progress bar on standard error, for work that turns out to take a while."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sojourn._progress import Advance

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.live import Live

_QUIET_SECONDS = 0.4


@dataclass
class _Task:
    label: str
    total: float | None
    done: float = 0.0

    def advance(self, amount: float) -> None:
        self.done += amount


class TerminalProgress:
    """Shows the innermost task, once the outermost has run long enough to be noticed."""

    def __init__(self) -> None:
        self._tasks: list[_Task] = []
        self._live: Live | None = None

    @contextmanager
    def __call__(self, label: str, total: float | None) -> Iterator[Advance]:
        task = _Task(label, total)
        timer = None if self._tasks else threading.Timer(_QUIET_SECONDS, self._start)
        self._tasks.append(task)
        if timer:
            timer.start()
        try:
            yield task.advance
        finally:
            if timer:
                timer.cancel()
                timer.join()
                self._stop()
            self._tasks.pop()

    def _start(self) -> None:
        from rich.console import Console
        from rich.live import Live

        self._live = Live(
            console=Console(stderr=True),
            get_renderable=self._line,
            refresh_per_second=8,
            transient=True,
            redirect_stdout=False,
        )
        self._live.start(refresh=True)

    def _stop(self) -> None:
        if self._live:
            self._live.stop()
            self._live = None

    def _line(self) -> "RenderableType":
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        line = Table.grid(padding=(0, 1))
        for task in self._tasks[-1:]:
            share = f"{min(task.done / task.total, 1):4.0%}" if task.total else ""
            line.add_row(
                Text(task.label),
                ProgressBar(task.total, task.done, width=30),
                share,
                "Ctrl-C stops",
            )
        return line
