"""JMT's distributions. Its engine takes their parameters by position, and so do we."""

import math
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element

from sojourn._formats.jmt.document import Document
from sojourn._model.service import describe

Keys = dict[str, Any]


class UnsupportedError(Exception):
    """Something that Sojourn cannot model. The message names it."""


def kind_of(element: Element) -> str:
    """Its Java class. Newer files leave out part of the package."""
    return element.get("classPath", "").rpartition(".")[2]


def _hyperexponential(first: float, rate: float, other: float) -> Keys:
    """Any two branches are a Coxian that starts with the faster."""
    slow_share, fast, slow = (1 - first, rate, other) if rate >= other else (first, other, rate)
    return {
        "distribution": "coxian",
        "rates": [fast, slow],
        "continue": [slow_share * (1 - slow / fast)],
    }


def _pareto(shape: float, least: float) -> Keys:
    if shape <= 2:
        raise UnsupportedError("a Pareto distribution of infinite variance")
    return {
        "distribution": "pareto",
        "mean": least * shape / (shape - 1),
        "scv": 1 / (shape * (shape - 2)),
    }


def _weibull(scale: float, shape: float) -> Keys:
    first, second = math.gamma(1 + 1 / shape), math.gamma(1 + 2 / shape)
    return {"distribution": "weibull", "mean": scale * first, "scv": second / first**2 - 1}


_DISTRIBUTIONS: dict[str, Callable[..., Keys]] = {
    "Exponential": lambda rate: {"rate": rate},
    "DeterministicDistr": lambda time: {"distribution": "deterministic", "mean": time},
    "Erlang": lambda rate, phases: {
        "distribution": "erlang",
        "mean": phases / rate,
        "phases": round(phases),
    },
    "GammaDistr": lambda shape, scale: {
        "distribution": "gamma",
        "mean": shape * scale,
        "scv": 1 / shape,
    },
    "HyperExp": _hyperexponential,
    "CoxianDistr": lambda first, second, stop: {
        "distribution": "coxian",
        "rates": [first, second],
        "continue": [1 - stop],
    },
    "Lognormal": lambda mu, sigma: {
        "distribution": "lognormal",
        "mean": math.exp(mu + sigma**2 / 2),
        "scv": math.expm1(sigma**2),
    },
    "Pareto": _pareto,
    "Uniform": lambda low, high: {"distribution": "uniform", "min": low, "max": high},
    "Weibull": _weibull,
}


def times(document: Document, strategy: Element) -> Keys | None:
    """The keys of a service, or None where the strategy is switched off."""
    kind, parts = kind_of(strategy), strategy.findall("subParameter")
    if kind == "ZeroServiceTimeStrategy":
        return {"mean": 0}
    if kind == "LoadDependentStrategy":
        raise UnsupportedError("load-dependent service")
    if not parts:
        return None
    if (name := kind_of(parts[0])) not in _DISTRIBUTIONS:
        raise UnsupportedError(f"the {name} distribution")
    values = [
        document.number(value, value.text, f"a parameter of {name}")
        for value in parts[-1].iter("value")
    ]
    try:
        return _DISTRIBUTIONS[name](*values)
    except (ArithmeticError, TypeError, ValueError):
        raise document.fault(strategy, f"{name} cannot have the parameters {values[:9]}") from None


def stream(document: Document, strategy: Element) -> tuple[float, float] | None:
    """The rate and scv of arrivals, provided that those two fix the distribution as they do for us."""
    if (keys := times(document, strategy)) is None:
        return None
    try:
        gaps = describe(keys)
        rate, scv = keys.get("rate") or 1 / gaps.mean, gaps.scv
    except (ArithmeticError, ValueError) as error:
        raise document.fault(
            strategy, f"these are no valid times between arrivals: {error}"
        ) from None
    is_erlang = gaps.shape in ("erlang", "gamma") and math.isclose(1 / scv, round(1 / scv))
    # Two branches contribute equally to the mean just if their rates add up to twice its inverse.
    is_balanced = (
        gaps.shape == "coxian"
        and scv > 1
        and math.isclose(sum(gaps.points), 2 * rate, rel_tol=1e-6)
    )
    if gaps.shape in ("exponential", "deterministic") or is_erlang or is_balanced:
        return rate, scv
    raise UnsupportedError(
        f"{kind_of(strategy.findall('subParameter')[0])} arrivals (only exponential, "
        "deterministic, Erlang and balanced hyperexponential gaps can be given)"
    )
