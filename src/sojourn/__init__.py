"""Sojourn solves networks of queues: open, closed, mixed and multi-class.

>>> import sojourn
>>> result = sojourn.solve(sojourn.example("pools-8-16"))
>>> round(result.system.throughput, 3), result.system.bottleneck
(17.771, 'app')

The names in `__all__` are the whole public interface.
"""

from sojourn._errors import ModelError, NoSolutionError, SojournError
from sojourn._explain.explain import explain
from sojourn._export.convert import convert
from sojourn._fit.fit import Fit, fit
from sojourn._formats.examples import example
from sojourn._formats.load import load
from sojourn._model.network import Network
from sojourn._model.schema.spec import schema
from sojourn._planning.headroom.headroom import Headroom, headroom
from sojourn._planning.size.size import Sizing, size
from sojourn._planning.sweep.sweep import sweep
from sojourn._planning.sweep.swept import Sweep
from sojourn._planning.timeline import timeline
from sojourn._queries.bounds import Bounds, bounds
from sojourn._queries.chain import MarkovChain, markov_chain
from sojourn._queries.compare import Comparison, compare
from sojourn._queries.states import (
    Distribution,
    distribution,
    log_normalization_constants,
    probability,
)
from sojourn._report.report import report
from sojourn._result.result import Result
from sojourn._serve.serve import serve
from sojourn._solve import solve

__version__ = "0.2.0"

__all__ = [
    "Bounds",
    "Comparison",
    "Distribution",
    "Fit",
    "Headroom",
    "MarkovChain",
    "ModelError",
    "Network",
    "NoSolutionError",
    "Result",
    "Sizing",
    "SojournError",
    "Sweep",
    "bounds",
    "compare",
    "convert",
    "distribution",
    "example",
    "explain",
    "fit",
    "headroom",
    "load",
    "log_normalization_constants",
    "markov_chain",
    "probability",
    "report",
    "schema",
    "serve",
    "size",
    "solve",
    "sweep",
    "timeline",
]
