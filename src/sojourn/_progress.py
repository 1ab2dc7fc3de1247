"""How long computations report progress without knowing who is watching."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[float], None]
Watcher = Callable[[str, float | None], AbstractContextManager[Advance]]


def ignore(_amount: float) -> None:
    """An `Advance` that tells nobody."""


_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


def task(label: str, total: float | None = None) -> AbstractContextManager[Advance]:
    """Announce a piece of work; call the yielded function with each amount done."""
    watcher = _watcher.get()
    return watcher(label, total) if watcher else nullcontext(ignore)


@contextmanager
def watched_by(watcher: Watcher | None) -> Iterator[None]:
    """Send the tasks started inside this block to `watcher`."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)
