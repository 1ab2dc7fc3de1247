"""Running tasks on all cores, on any executor, or on a Dask cluster."""

import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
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


def run_all(
    executor: Executor,
    function: Callable[..., _Returned],
    arguments: Sequence[tuple[Any, ...]],
    done: Callable[[_Returned], None] | None = None,
) -> list[_Returned]:
    """The results in order. On an error or Ctrl-C, the tasks not yet begun are cancelled."""
    futures = [executor.submit(function, *each) for each in arguments]
    try:
        return _results(futures, done)
    finally:
        for future in futures:
            future.cancel()


def run_in_processes(
    function: Callable[..., _Returned],
    arguments: Sequence[tuple[Any, ...]],
    done: Callable[[_Returned], None] | None = None,
) -> list[_Returned]:
    """As `run_all`, on a process a core, for work that is mostly Python."""
    from loky import ProcessPoolExecutor  # unlike the standard one, it needs no guard in scripts

    executor = ProcessPoolExecutor(
        cores(), initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )
    try:
        with _ctrl_c_held():  # the workers inherit that, and so start without a traceback
            futures = [executor.submit(function, *each) for each in arguments]
        return _results(futures, done)
    finally:
        executor.shutdown(kill_workers=True)  # this fails if a task was cancelled


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Ctrl-C waits for the end of the block, where the platform allows."""
    with ExitStack() as stack:
        if hasattr(signal, "pthread_sigmask"):
            from multiprocessing import resource_tracker

            resource_tracker.ensure_running()  # starting it in the block would lift the hold
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _results(
    futures: Sequence[Future[_Returned]], done: Callable[[_Returned], None] | None
) -> list[_Returned]:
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
