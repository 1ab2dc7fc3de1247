"""Running tasks on all cores, on any executor, or on a Dask cluster."""

import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from sojourn._errors import ModelError, NoSolutionError
from sojourn._words import shown

_Returned = TypeVar("_Returned")
_CONNECT_SECONDS = 10


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def workers(given: Executor | None) -> Iterator[Executor]:
    """The caller's executor, or else a thread a core: the kernels release the interpreter's lock."""
    if given is not None:
        yield given
    else:
        with ThreadPoolExecutor(cores()) as executor:
            yield executor


@contextmanager
def processes(given: Executor | None) -> Iterator[Executor]:
    """The caller's executor, or else a process a core, for work that is mostly Python."""
    if given is not None:
        yield given
        return
    from loky import ProcessPoolExecutor  # unlike the standard one, it needs no guard in scripts

    executor = ProcessPoolExecutor(
        cores(), initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )
    try:
        yield executor
    finally:
        executor.shutdown(kill_workers=True)


def run_all(
    executor: Executor,
    function: Callable[..., _Returned],
    arguments: Sequence[tuple[Any, ...]],
    done: Callable[[_Returned], None] | None = None,
) -> list[_Returned]:
    """The results in order. On an error or Ctrl-C, the tasks not yet begun are cancelled."""
    futures = [executor.submit(function, *each) for each in arguments]
    try:
        for future in futures:
            while not wait([future], timeout=0.2).done:  # an untimed wait ignores Ctrl-C on Windows
                pass
            result = future.result()
            if done:
                done(result)
        return [future.result() for future in futures]
    except BrokenExecutor as error:
        raise NoSolutionError(f"the workers stopped before the work was done: {error}") from None
    finally:
        for future in futures:
            future.cancel()


@contextmanager
def cluster(address: str | None) -> Iterator[Executor | None]:
    """An executor on the Dask scheduler at this address, if one is given."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ModelError("--scheduler needs Dask; install Sojourn with its cluster extra") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ModelError(f"cannot reach a Dask scheduler at {shown(address)}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError:
            raise NoSolutionError(
                f"the Dask scheduler at {shown(address)} has no workers"
            ) from None
        yield client.get_executor(pure=False)
