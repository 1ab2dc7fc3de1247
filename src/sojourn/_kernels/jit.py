"""Running one source either as plain Python or compiled by Numba, whichever ends sooner."""

from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

from sojourn import _progress

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")
_Helper = TypeVar("_Helper", bound=Callable[..., Any])

PLAIN_STEPS = 250_000
"""Inner-loop steps that plain Python does in a quarter of a second; loading Numba takes longer."""

# Sums may be reordered, so that they use vector instructions; infinities and NaN keep their meaning.
_VECTOR_MATH = {"reassoc", "contract", "nsz"}

_unregistered: list[Callable[..., Any]] = []


def helper(function: _Helper) -> _Helper:
    """Mark a function that kernels call. Keep it in their file: the cache watches only that."""
    _unregistered.append(function)
    return function


class Kernel(Generic[_Arguments, _Returned]):
    """A function that is compiled once the work asked of it would pay for that."""

    def __init__(self, function: Callable[_Arguments, _Returned]) -> None:
        self.plain = function
        self._compiled: Callable[_Arguments, _Returned] | None = None
        self._steps = 0.0

    def sized(self, steps: float) -> Callable[_Arguments, _Returned]:
        """The version to call for a job of about this many inner-loop steps.

        Steps add up over calls, so many small jobs in a loop come to be compiled too.
        """
        self._steps += steps
        if self._steps <= PLAIN_STEPS:
            return self.plain
        return self._compiled or self._first_call

    def _first_call(self, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Returned:
        if self._compiled is None:
            with _progress.task("Compiling, once only"):
                self._compiled = _compile(self.plain, args)
        return self._compiled(*args, **kwargs)


def _compile(function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    import numba
    from numba.extending import register_jitable

    options: dict[str, Any] = {"fastmath": _VECTOR_MATH, "error_model": "numpy"}
    while _unregistered:
        register_jitable(**options)(_unregistered.pop())
    signature = tuple(map(numba.typeof, args))
    try:
        return numba.njit(signature, cache=True, nogil=True, **options)(function)
    except (RuntimeError, OSError):  # nowhere to keep the cache
        return numba.njit(signature, nogil=True, **options)(function)
