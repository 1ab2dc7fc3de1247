"""The jobs that run at the start, so that no edit has to wait for a compiler."""

import os
import threading
from collections.abc import Iterator

from sojourn._model.network import Network
from sojourn._serve.answers import ROUGH_RUNS, limited
from sojourn._solve import Request, solve


def compile_all() -> Iterator[str]:
    """It yields the script that draws charts, and then fills the cache of compiled code."""
    import vl_convert

    yield vl_convert.javascript_bundle()  # type: ignore[call-arg]
    if hasattr(os, "nice"):
        os.nice(10)
    _use_the_kernels()


def load_compiled() -> Iterator[str]:
    """On a thread, since it takes a second even from the cache."""
    threading.Thread(target=_use_the_kernels, daemon=True).start()
    yield from ()


def _use_the_kernels() -> None:
    queue = Network({"station": {"service": 1}}, {"jobs": {"arrivals": 0.5}})
    limited(Request.read("simulation", None, None, None, None), *ROUGH_RUNS[0]).solve(queue)
    for method, servers in (("convolution", 2), ("mva", 1)):  # large enough to be compiled
        demands = [[1, 2, 3], [3, 1, 2], [2, 3, 1]]
        solve(Network.from_demands(demands, population=40, servers=servers), method=method)
