"""Choosing a method. The choice rests on the model alone, never on the clock."""

from contextlib import suppress
from dataclasses import replace

from sojourn._methods.approximate import method as approximate
from sojourn._methods.ctmc.method import METHOD as CTMC
from sojourn._methods.ctmc.method import Markov
from sojourn._methods.formulas import method as formulas
from sojourn._methods.plan import DeclinedError, Method, Options, Plan, Solution
from sojourn._methods.product_form import method as product_form
from sojourn._methods.product_form.conditions import check_product_form, first_breach
from sojourn._methods.simulation import method as simulation
from sojourn._traffic.flows import Flows

FEW_SECONDS = 5.0
CHAIN_SECONDS = 3.0
"""Less, since a Markov chain may have to be solved again with more open jobs."""


def _formula(flows: Flows, options: Options) -> Plan | None:
    """The plan of a queue's own formula, if there is one and product form is not as quick."""
    with suppress(DeclinedError):
        if not flows.once(first_breach) and product_form.least_seconds(flows) <= FEW_SECONDS:
            return None
    with suppress(DeclinedError):
        return formulas.METHOD.plan(flows, options)
    return None


def _exact(flows: Flows, options: Options) -> Plan:
    """Product form or a formula, or else a Markov chain that needs no cut that matters."""
    if plan := _formula(flows, options):
        return plan
    if not flows.once(first_breach):
        return product_form.cheapest(flows)
    try:
        return _solved(CTMC.name, Markov(flows, exact=True).solution())
    except DeclinedError as error:
        check_product_form(flows, also=str(error))
        raise


def _auto(flows: Flows, options: Options) -> Plan:
    """Exact if that is quick, else Linearizer if there is product form, else simulation."""
    if plan := _formula(flows, options):
        return plan
    if breach := flows.once(first_breach):
        why = f"There is no product form, since {breach}."
        with suppress(DeclinedError):
            markov = Markov(flows, exact=True, seconds=CHAIN_SECONDS)
            return _solved(CTMC.name, markov.solution(), why)
        return _simulated(flows, options, why)

    why = "The model is too large to solve exactly."
    with suppress(DeclinedError):
        if (seconds := product_form.least_seconds(flows)) <= FEW_SECONDS:
            why = "No exact method settles it in a few seconds; --method exact tries longer."
            return product_form.cheapest(flows, FEW_SECONDS)
        why = f"The exact answer would take about {seconds:,.0f} s; --method exact gives it."
    if not approximate.is_linearizer(flows):
        return _simulated(flows, options, why)
    with suppress(DeclinedError):
        linearizer = approximate.Approximation(flows)
        solution = linearizer.solution()
        if not linearizer.doubt:
            return _solved(approximate.METHOD.name, solution, why)
    with suppress(DeclinedError):
        return product_form.cheapest(flows)
    return _simulated(flows, options, why)


def _simulated(flows: Flows, options: Options, why: str) -> Plan:
    """Only if the simulation cannot settle does an approximation stand in, and say so."""
    simulated = None
    try:
        simulated = simulation.METHOD.plan(flows, options).run()
        assert simulated.sampled
        if not (unsettled := simulated.sampled.unsettled) or not options.may_approximate:
            return _solved(simulation.METHOD.name, simulated, why)
        reason = (
            f"A simulation did not settle: {unsettled}; --method simulation shows how far it got."
        )
    except DeclinedError as error:
        reason = f"It cannot be simulated: {error}."
    try:
        rough = approximate.approximation_of(flows).solution()
    except DeclinedError as error:
        if simulated:
            return _solved(simulation.METHOD.name, simulated, why)
        raise DeclinedError(
            f"no method applies. {why} {reason} And there is no approximate answer: {error}"
        ) from None
    rough = approximate.unchecked(replace(rough, notes=(why, *rough.notes)), reason)
    return _solved(approximate.METHOD.name, rough)


AUTO = Method("auto", "the best method", None, _auto)
EXACT = Method("exact", "Jackson's formulas", None, _exact)
"""A result keeps this name only if it needed no more than those."""


def is_quickly_exact(flows: Flows) -> bool:
    """Whether `auto` would start on an exact method."""
    if _formula(flows, Options()):
        return True
    try:
        if first_breach(flows):
            return bool(Markov(flows, exact=True, seconds=CHAIN_SECONDS))
        return product_form.least_seconds(flows) <= FEW_SECONDS
    except DeclinedError:
        return False


def _solved(method: str, solution: Solution, *reasons: str) -> Plan:
    """Only solving tells whether these methods succeed, so the work is already done."""
    return Plan(method, 0.0, lambda: replace(solution, notes=(*reasons, *solution.notes)))
