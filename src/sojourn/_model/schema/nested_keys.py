"""The values that can be mappings with keys of their own: times, batches, failures, retries and the like."""

import math
from typing import Annotated, Any

from pydantic import (
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
)

from sojourn._model.records import Autoscale, Batch, Failures, Sharing
from sojourn._model.schema.annotations import (
    AMOUNT,
    FixedKeys,
    KeyFaultError,
    Number,
    Probability,
    Rate,
    Time,
    amount_or,
    becomes,
    mapping_or,
    one_of,
    read_by,
    time_unit_of,
    whole,
)
from sojourn._model.service import SHAPES, Service, Shape, describe
from sojourn._model.steps import Retry, Timeout
from sojourn._model.values import quantities
from sojourn._words import folded, shown

MOST_PHASES = MOST_ATTEMPTS = 10**6
MOST_BATCHED = 10**5
MOST_SERVERS = 10**6
SLOWEST, FASTEST = 1e-12, 1e12


class ServiceKeys(FixedKeys):
    """A distribution of times."""

    mapping = "service"
    basics = frozenset(
        (
            "mean",
            "rate",
            "scv",
            "sd",
            "distribution",
            "phases",
            "min",
            "max",
            "rates",
            "onward",
            "samples",
        )
    )

    mean: Time | None = Field(None, description="Mean time, such as 20 ms.")
    rate: Rate | None = Field(None, description="Instead of mean: one over it, such as 50/s.")
    scv: Number | None = Field(None, description="Variance divided by the squared mean.")
    distribution: Annotated[Shape, one_of(SHAPES)] | None = None
    phases: Annotated[int, whole(1, MOST_PHASES)] | None = Field(None, description="For erlang.")
    min: Time | None = Field(None, description="For uniform.")
    max: Time | None = Field(None, description="For uniform.")
    rates: list[Rate] | None = Field(None, description="For coxian: the rate of each phase.")
    onward: list[Probability] | None = Field(
        None, alias="continue", description="For coxian: the chance of going on after each phase."
    )
    samples: list[Time] | None = Field(None, description="For empirical: observed times.")
    sd: Time | None = Field(
        None, description="Instead of scv: the standard deviation. Alone, it picks normal."
    )


_WRITTEN = {"onward": "continue"}


def _given(keys: ServiceKeys) -> dict[str, Any]:
    return {_WRITTEN.get(key, key): getattr(keys, key) for key in keys.model_fields_set}


def _gaps(keys: ServiceKeys) -> Service:
    given = _given(keys)
    for key in given.keys() & {"mean", "rate"}:
        raise KeyFaultError(key, "arrivals gives the rate, and this only the shape; remove it")
    if "sd" in given:
        raise KeyFaultError("sd", "with no mean, give scv: the square of sd over the mean gap")
    has_scale = given.keys() & {"samples", "rates", "min", "max"}
    gaps = describe(given if has_scale else given | {"mean": 1.0})
    if not gaps.mean:
        raise ValueError("these gaps are all 0; give some above 0")
    return gaps.with_mean(1.0)


def _service(value: object, keys: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Service:
    if isinstance(value, dict):
        return describe(_given(keys(value)))
    if quantities.is_rate(value):
        return describe({"rate": quantities.rate(value, time_unit_of(info))})
    return Service(quantities.time(value, time_unit_of(info)))


def describes_service(value: object) -> bool:
    """Whether a mapping is a service, and not names to services."""
    return isinstance(value, dict) and not ServiceKeys.known().isdisjoint(map(folded, value))


ServiceValue = Annotated[Service, amount_or(ServiceKeys, _service)]
BatchSize = Annotated[int, whole(1, MOST_BATCHED)]


class BatchKeys(FixedKeys):
    """A server waits for min jobs, and takes up to max in one service."""

    mapping, basics = "batch", frozenset(("min", "max"))

    min: BatchSize = 1
    max: BatchSize | None = Field(None, description="Default: min.")


def _batch(value: object, keys: ValidatorFunctionWrapHandler, _info: ValidationInfo) -> Batch:
    if not isinstance(value, dict):
        size = quantities.integer(value, 1, MOST_BATCHED)
        return Batch(size, size)
    given = keys(value)
    if (given.max or given.min) < given.min:
        raise KeyFaultError("max", f"this must be at least min, which is {given.min:,}")
    return Batch(given.min, given.max or given.min)


def _sizes(value: object, shares: ValidatorFunctionWrapHandler, _info: ValidationInfo) -> object:
    if not isinstance(value, dict):
        return {quantities.integer(value, 1, MOST_BATCHED): 1.0}
    found: dict[int, float] = {}
    for size, share in shares(value).items():
        try:
            count = quantities.integer(size, 1, MOST_BATCHED)
        except ValueError as error:
            raise KeyFaultError(size, f"a batch's size: {error}") from None
        found[count] = found.get(count, 0.0) + share
    if not math.isclose(total := math.fsum(found.values()), 1, rel_tol=1e-9):
        raise ValueError(f"the probabilities of the sizes add up to {total:.10g}; make that 1")
    return {size: share / total for size, share in sorted(found.items()) if share}


class FailureKeys(FixedKeys):
    """Each server fails by itself. Its job resumes where it stopped."""

    mapping, basics = "failures", frozenset(("every", "repair", "counted"))

    every: ServiceValue = Field(description="The time from a repair to the next failure.")
    repair: ServiceValue
    counted: Annotated[str, one_of(("busy",))] | None = Field(
        None, alias="while", description="Count only the time that it serves, not clock time."
    )


def _failures(keys: FailureKeys) -> Failures:
    if not keys.every.mean:
        raise KeyFaultError("every", "a server that fails at once never works; give a time above 0")
    return Failures(keys.every, keys.repair, keys.counted == "busy")


class RetryKeys(FixedKeys):
    """What is dropped, gives up or times out starts over."""

    mapping, basics = "retry", frozenset(("attempts", "after", "chance"))

    attempts: Annotated[int, whole(1, MOST_ATTEMPTS)] = Field(description="The first included.")
    after: ServiceValue | None = Field(None, description="The pause before it does. Default 0.")
    chance: Probability = Field(1.0, description="That it does try again.")
    backoff: Number = Field(1.0, description="Multiplies after, for each further attempt.")
    budget: Probability | None = Field(
        None, description="Each first attempt earns so much of a retry, up to ten saved."
    )


def _retry(keys: RetryKeys) -> Retry | None:
    if keys.backoff != 1 and not (keys.after and keys.backoff > 1):
        raise KeyFaultError(
            "backoff", "this multiplies after, so give after, and a backoff of 1 or more"
        )
    retry = Retry(keys.attempts, keys.after or Service(0.0), keys.chance, keys.backoff, keys.budget)
    return retry if retry.attempts > 1 and retry.chance else None


class TimeoutKeys(FixedKeys):
    """A fixed time for each attempt, from its start to its end."""

    mapping, basics = "timeout", frozenset(("after", "cancel"))

    after: Time
    cancel: Annotated[bool, read_by(quantities.flag, {"type": "boolean"})] = Field(
        False, description="Remove the attempt's work everywhere. Otherwise it runs on."
    )


def _timeout(value: object, keys: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Timeout:
    if isinstance(value, dict):
        given = keys(value)
        timeout = Timeout(given.after, given.cancel)
    else:
        timeout = Timeout(quantities.time(value, time_unit_of(info)))
    if not timeout.after:
        raise ValueError("a timeout must be above 0")
    return timeout


class GuntherKeys(FixedKeys):
    """Gunther's law: n jobs go n / (1 + contention (n - 1) + coherency n (n - 1)) times as fast as one."""

    mapping, basics = "speed", frozenset(("contention", "coherency"))

    contention: Probability = 0.0
    coherency: Probability = 0.0


def _speeds(value: object, keys: ValidatorFunctionWrapHandler, _info: ValidationInfo) -> Sharing:
    if isinstance(value, dict) and value:
        law = keys(value)
        return Sharing(contention=law.contention, coherency=law.coherency)
    if not isinstance(value, list | dict):
        mend = "such as [1, 1.8, 2.4], or a law such as {contention: 2%}"
        raise ValueError(f"found {shown(value)}, but a list belongs here, {mend}")
    if not value:
        raise ValueError("this is empty; give the speed with 1, 2, ... jobs")
    speeds = []
    for position, item in enumerate(value):
        try:
            speeds.append(quantities.number(item))
            if not SLOWEST <= speeds[-1] <= FASTEST:
                raise ValueError(
                    f"a speed must be from {SLOWEST:g} to {FASTEST:g}, not {shown(item)}"
                )
        except ValueError as error:
            raise KeyFaultError(position, str(error)) from None
    return Sharing(speeds=tuple(speeds))


class AutoscaleKeys(FixedKeys):
    """In a timeline, the replicas follow the load, as they do in Kubernetes."""

    mapping = "autoscale"
    basics = frozenset(("utilization", "min", "max", "every", "delay", "cooldown"))

    utilization: Probability = Field(description="The target: of the cores, if there are any.")
    min: Annotated[int, whole(1, MOST_SERVERS)] = 1
    max: Annotated[int, whole(1, MOST_SERVERS)]
    every: Time | None = Field(None, description="How often it looks. Default 15 s.")
    delay: Time = Field(0.0, description="Until a new replica serves.")
    cooldown: Time | None = Field(
        None, description="It falls only to the most wanted within this time. Default 5 min."
    )


def _autoscale(keys: AutoscaleKeys, info: ValidationInfo) -> Autoscale:
    for key in (key for key in ("utilization", "every") if getattr(keys, key) == 0):
        raise KeyFaultError(key, "this must be above 0")
    if keys.max < keys.min:
        raise KeyFaultError("max", f"this must be at least min, which is {keys.min:,}")
    every, cooldown = (
        quantities.time(default, time_unit_of(info)) if given is None else given
        for given, default in ((keys.every, "15 s"), (keys.cooldown, "5 min"))
    )
    return Autoscale(keys.utilization, keys.min, keys.max, every, keys.delay, cooldown)


TimeoutValue = Annotated[Timeout, amount_or(TimeoutKeys, _timeout)]
Speeds = Annotated[Sharing, mapping_or([{"type": "array", "items": AMOUNT}], GuntherKeys, _speeds)]
AutoscaleValue = Annotated[Autoscale, becomes(AutoscaleKeys, _autoscale)]
ArrivalGaps = Annotated[Service, becomes(ServiceKeys, _gaps)]
BatchValue = Annotated[Batch, amount_or(BatchKeys, _batch)]
BatchSizes = Annotated[dict[int, float], amount_or(dict[str, Probability], _sizes)]
FailuresValue = Annotated[Failures, becomes(FailureKeys, _failures)]
RetryValue = Annotated[Retry, becomes(RetryKeys, _retry)]
