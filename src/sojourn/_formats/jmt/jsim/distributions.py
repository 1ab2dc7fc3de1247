"""JMT's distributions. Its engine takes their parameters by position, and so do we."""

import math
from collections.abc import Callable
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from sojourn._formats.jmt.document import Document
from sojourn._formats.jmt.jsim.remarks import UnsupportedError
from sojourn._model.service import describe
from sojourn._model.values.quantities import int_if_whole

Keys = dict[str, Any]

_MOST_PHASES = 500


def kind_of(element: Element) -> str:
    """Its Java class. Newer files leave out part of the package."""
    return element.get("classPath", "").rpartition(".")[2]


def _keys(distribution: str, **parameters: float) -> Keys:
    return {"distribution": distribution, **parameters}


def _coxian(rates: list[float], onward: list[float]) -> Keys:
    return {"distribution": "coxian", "rates": rates, "continue": onward}


def _hyperexponential(first: float, rate: float, other: float) -> Keys:
    """Any two branches are a Coxian that starts with the faster. Balanced ones have a shorter name."""
    means = first / rate, (1 - first) / other
    if 0 < first < 1 and math.isclose(*means, rel_tol=1e-12):
        scv = max(1.0, 1 / (2 * first * (1 - first)) - 1)
        return _keys("hyperexponential", mean=sum(means), scv=scv)
    slow_share, fast, slow = (1 - first, rate, other) if rate >= other else (first, other, rate)
    return _coxian([fast, slow], [slow_share * (1 - slow / fast)])


def _phase_type(*values: float) -> Keys:
    """From the initial vector α and then the rows of T. Without loops it is a Coxian.

    With the rates r in falling order, α·(I + T/r_1)···(I + T/r_k)·1 is the chance of more than k
    phases. That is exact just if the product over all of them is 0, as it is for a triangular T.
    """
    order = math.isqrt(len(values))
    if order > _MOST_PHASES:
        raise UnsupportedError(f"a phase-type distribution of over {_MOST_PHASES} phases")
    left, generator = np.array(values[:order]), np.reshape(values[order:], (order, order))
    rates, chances = sorted((-generator.diagonal()).tolist(), reverse=True), [float(left.sum())]
    if min(rates) <= 0 or not math.isclose(chances[0], 1, rel_tol=1e-6):
        raise ValueError
    with np.errstate(all="raise", under="ignore"):
        for rate in rates:
            left = left + left @ generator / rate
            chances.append(float(left.sum()))
            if np.abs(left).sum() < 1e-14:
                break
        else:
            raise UnsupportedError("a phase-type distribution with loops")
    onward = [min(1.0, chances[k] / chances[k - 1]) for k in range(1, len(chances) - 1)]
    return _coxian(rates[: len(onward) + 1], onward)


def _pareto(shape: float, least: float) -> Keys:
    if shape <= 2:
        raise UnsupportedError("a Pareto distribution of infinite variance")
    return _keys("pareto", mean=least * shape / (shape - 1), scv=1 / (shape * (shape - 2)))


def _weibull(scale: float, shape: float) -> Keys:
    first, second = math.gamma(1 + 1 / shape), math.gamma(1 + 2 / shape)
    return _keys("weibull", mean=scale * first, scv=second / first**2 - 1)


_DISTRIBUTIONS: dict[str, Callable[..., Keys]] = {
    "Exponential": lambda rate: {"rate": rate},
    "DeterministicDistr": lambda time: _keys("deterministic", mean=time),
    "ConstantDistr": lambda time: _keys("deterministic", mean=time),
    "Erlang": lambda rate, phases: _keys("erlang", mean=phases / rate, phases=round(phases)),
    "GammaDistr": lambda shape, scale: _keys("gamma", mean=shape * scale, scv=1 / shape),
    "HyperExp": _hyperexponential,
    "CoxianDistr": lambda first, second, stop: _coxian([first, second], [1 - stop]),
    "Lognormal": lambda mu, sigma: _keys(
        "lognormal", mean=math.exp(mu + sigma**2 / 2), scv=math.expm1(sigma**2)
    ),
    "Normal": lambda mean, sd: _keys("normal", mean=mean, sd=sd),
    "Pareto": _pareto,
    "PhaseTypeDistr": _phase_type,
    "Uniform": lambda low, high: _keys("uniform", min=low, max=high),
    "Weibull": _weibull,
}


def times(document: Document, strategy: Element) -> Keys | None:
    """The keys of a service, or None where the strategy is switched off."""
    kind, parts = kind_of(strategy), strategy.findall("subParameter")
    if kind == "ZeroServiceTimeStrategy":
        return {"mean": 0}
    if kind == "LoadDependentStrategy":
        raise UnsupportedError("load-dependent service")
    if kind not in ("ServiceTimeStrategy", "DisabledServiceTimeStrategy", "Reneging"):
        raise UnsupportedError(f"the service strategy {kind}")
    if not parts:
        return None
    if (name := kind_of(parts[0])) not in _DISTRIBUTIONS:
        raise UnsupportedError(f"the {name} distribution")
    given = list(parts[-1].iter("value"))
    if name == "Exponential" and [(value.text or "").strip() for value in given] == ["Infinity"]:
        return {"mean": 0}
    values = [document.number(value, value.text, f"a parameter of {name}") for value in given]
    try:
        return _DISTRIBUTIONS[name](*values)
    except (ArithmeticError, TypeError, ValueError):
        raise document.fault(strategy, f"{name} cannot have the parameters {values[:9]}") from None


def mean_of(keys: Keys) -> float:
    """0 for keys that are not valid; checking the model names their fault."""
    try:
        return describe(keys).mean
    except (ArithmeticError, ValueError):
        return 0.0


def stream(document: Document, strategy: Element) -> tuple[float, Keys] | None:
    """The rate of arrivals, and the keys of a class that give their gaps' shape."""
    if (keys := times(document, strategy)) is None:
        return None
    try:
        gaps = describe(keys)
        rate, scv = keys.get("rate") or 1 / gaps.mean, gaps.scv
        is_erlang = gaps.shape in ("erlang", "gamma") and math.isclose(1 / scv, round(1 / scv))
        shape = {key: value for key, value in keys.items() if key not in ("mean", "sd")}
        shape |= {"scv": (keys["sd"] / keys["mean"]) ** 2} if "sd" in keys else {}
    except (ArithmeticError, ValueError) as error:
        raise document.fault(
            strategy, f"these are no valid times between arrivals: {error}"
        ) from None
    # Two branches contribute equally to the mean just if their rates add up to twice its inverse.
    is_balanced = (
        gaps.shape == "coxian"
        and len(gaps.points) == 2
        and scv > 1
        and math.isclose(sum(gaps.points), 2 * rate, rel_tol=1e-6)
    )
    if gaps.shape == "exponential":
        return rate, {}
    if gaps.shape in ("deterministic", "hyperexponential") or is_erlang or is_balanced:
        return rate, {"arrival_scv": rounded(scv)}
    return rate, {"arrival_gaps": rounded(shape)}


def written(keys: Keys) -> Any:
    """A service as a person would write it: an exponential by the shorter of its rate and mean."""
    if keys.keys() != {"rate"}:
        return 0 if keys == {"mean": 0} else rounded(keys)
    rate = keys["rate"]
    return min(f"{rounded(rate)}/s", f"{rounded(1 / rate)} s", key=len) if rate > 1e-9 else keys


def rounded(value: Any) -> Any:
    """Without the last digit or two, which are the noise of binary arithmetic."""
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [rounded(item) for item in value]
    if not isinstance(value, float):
        return value
    short = float(f"{value:.12g}")
    return int_if_whole(short if math.isclose(short, value, rel_tol=1e-14) else value)
