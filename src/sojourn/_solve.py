"""From a network to its result."""

import numpy as np

from sojourn._flow.flows import Flows
from sojourn._flow.stability import check_stable
from sojourn._methods.choose import method_named
from sojourn._model.network import Network, model_of
from sojourn._model.records import Model
from sojourn._result.checks import check
from sojourn._result.figures import tabulate
from sojourn._result.result import Result
from sojourn._result.sheets import Sheets
from sojourn._words import shown


def solve(network: Network, *, method: str = "auto") -> Result:
    """Throughputs, utilizations, queue lengths and response times in the steady state.

    >>> network = Network({"db": {"service": "20 ms"}}, {"api": {"arrivals": "40/s"}})
    >>> round(solve(network).classes["api"].response_time, 9)
    0.1

    `method` is auto, exact, mva or convolution. Raises NoSolutionError, with the reason, if the
    network is overloaded or the method cannot solve it.
    """
    planner = method_named(method)
    model = model_of(network)
    with np.errstate(all="ignore"):  # the checks catch whatever overflows
        flows = Flows(model)
        check_stable(flows)
        plan = planner(flows)
        solution = plan.run()
        figures = tabulate(flows, solution)
        check(flows, solution, figures)
    for scope in ("station", "station-class"):
        # The check passed on the raw values, so this removes rounding error only.
        np.minimum(figures[scope]["utilization"], 1, out=figures[scope]["utilization"])
    notes = (*solution.notes, *_assumptions(model))
    return Result(
        model.name, model.time_unit, plan.method, solution.accuracy, notes, Sheets(flows, figures)
    )


def _assumptions(model: Model) -> list[str]:
    return [
        f"A cycle of {shown(job_class.name)} starts at each arrival at its reference station, "
        f"{shown(model.stations[job_class.reference].name)}."
        for job_class in model.classes
        if job_class.reference is not None
    ]
