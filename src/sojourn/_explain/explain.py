"""Putting the sections together."""

from collections.abc import Iterator

import numpy as np

from sojourn._errors import ModelError, NoSolutionError
from sojourn._explain import markov, poisson, solution
from sojourn._explain import network as given
from sojourn._methods.bounds import BOUNDS
from sojourn._methods.ctmc.method import METHOD as CTMC
from sojourn._methods.formulas.method import FEATURES
from sojourn._methods.formulas.method import METHOD as FORMULA
from sojourn._methods.product_form.conditions import has_product_form
from sojourn._model.features import BALANCERS, CHOICES, FORKS, IN_TURN, Feature, Support
from sojourn._model.network import Network, model_of
from sojourn._page.markdown import as_markdown
from sojourn._page.parts import Block, Heading, Page
from sojourn._page.terminal import as_text
from sojourn._result.result import Result
from sojourn._solve import solve
from sojourn._traffic.flows import Flows
from sojourn._traffic.stability import check_stable
from sojourn._words import folded, shown

WORKED = Support(
    "the worked solution",
    FEATURES | IN_TURN | FORKS | CHOICES | BALANCERS | {Feature.BATCH_SERVICE, Feature.RETRY},
)


def explain(network: Network, *, format: str = "text") -> str:  # noqa: A002 - as on the command line
    """The worked solution with the model's own numbers, as `text` or as `markdown` with LaTeX.

    For a model without product form or a steady state, it goes as far as it can and says why.
    """
    write = {"text": as_text, "markdown": as_markdown}.get(folded(str(format)))
    if write is None:
        raise ModelError(f"there is no format {shown(format)}; choose text or markdown")
    return write(worked_solution(network))


def worked_solution(network: Network) -> Page:
    with np.errstate(all="ignore"):
        flows = Flows(model_of(network))
        return Page(network.name, list(_sections(network, flows)))


def _sections(network: Network, flows: Flows) -> Iterator[Block]:
    yield from given.kind(flows)
    yield from given.product_form(flows)
    if beyond := WORKED.lacks(flows.model):
        yield f"The steps are left out: {beyond}."
    else:
        yield from given.traffic_equations(flows)
        yield from given.stability(flows)
        try:
            check_stable(flows)
        except NoSolutionError:
            return
    try:
        result = solve(network)
    except NoSolutionError as error:
        yield Heading("The answer")
        yield from (text.strip() for text in f"There is none: {error}".splitlines())
        return
    yield from () if beyond else _steps(flows, result)
    yield Heading("The answer")
    yield from result._page().blocks
    yield from result.notes


def _steps(flows: Flows, result: Result) -> Iterator[Block]:
    has_chain = not flows.model.unsupported(CTMC.supports or ())
    if result.method == FORMULA.name:
        yield from solution.queues(flows, result)
    elif result.accuracy == "exact" and has_product_form(flows):
        closed = flows.population.any()
        yield from solution.constants(flows) if closed else solution.open_stations(flows, result)
        yield from solution.calls(flows, result)
        yield from solution.joint_distribution(flows)
        yield from markov.residuals(flows) if has_chain else ()
        yield from () if closed else poisson.poisson_flows(flows)
    elif has_chain and not given.has_phases(flows):
        yield from markov.residuals(flows)
    yield from markov.equations(flows) if has_chain else ()
    yield from () if BOUNDS.lacks(flows.model) else given.bounds(flows)
