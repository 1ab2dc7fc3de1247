"""The written form of a model: its keys, the kind of value each takes, and the JSON Schema."""

import json
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
)

from sojourn._errors import Place, PlacedError
from sojourn._model.read.step_reader import CHOICE_SCHEMAS, STEP_SCHEMA, rule_of
from sojourn._model.records import DISCIPLINES, Discipline
from sojourn._model.schema.annotations import (
    AMOUNT,
    FixedKeys,
    KeyFaultError,
    Number,
    Probability,
    Rate,
    Text,
    Time,
    amount_or,
    mapping_or,
    one_of,
    read_by,
    time_unit_of,
    whole,
)
from sojourn._model.schema.nested_keys import (
    MOST_SERVERS,
    ArrivalGaps,
    AutoscaleValue,
    BatchSizes,
    BatchValue,
    FailuresValue,
    RetryValue,
    ServiceValue,
    Speeds,
    TimeoutValue,
    describes_service,
)
from sojourn._model.steps import BALANCES, Balance
from sojourn._model.values import quantities
from sojourn._words import folded, shown

FORMAT = 1
ALL = ""
"""In place of a station's or a class's name, which is never empty."""
MOST_JOBS = 10**9
MOST_TARGETS = 1000
MOST_BACKLOG = 300_000

DISTRIBUTION_KEYS = ("service", "demands", "patience", "setup", "every", "repair", "after")
TIME_KEYS: tuple[str, ...] = (
    *DISTRIBUTION_KEYS,
    "think_time",
    "wait_target",
    "mean",
    "min",
    "max",
    "sd",
)
TIME_KEYS += ("timeout", "delay", "cooldown")


_Keys = TypeVar("_Keys", bound=FixedKeys)


def _price(value: object) -> float:
    if not (price := quantities.number(value)):
        raise ValueError(
            "a cost must be above 0; leave it out for a count that is not to be chosen"
        )
    return price


def _unavailable(value: object) -> float:
    is_percent = isinstance(value, str) and "%" in value
    amount = quantities.probability(value) if is_percent else quantities.number(value)
    if amount >= 1 and (is_percent or not amount.is_integer() or amount > MOST_SERVERS):
        raise ValueError(f"give a whole number, or a share below 100%, not {shown(value)}")
    return amount


def _balk(value: object) -> tuple[float, ...]:
    if not isinstance(value, list) or not 0 < len(value) <= MOST_SERVERS:
        raise ValueError(
            f"found {shown(value)}, but a list such as [0, 25%, 100%] belongs here: the chance of "
            "leaving with 0, 1, 2, ... jobs present"
        )
    chances = tuple(map(quantities.probability, value))
    if chances[0] == 1:
        raise ValueError("with 100% at an empty station no job ever stays; lower the first chance")
    return chances[: chances.index(1) + 1] if 1 in chances else chances * any(chances)


def _targets(value: object) -> tuple[str, ...]:
    """They are read once the names are known."""
    texts = value if isinstance(value, list) else [value]
    for text in (text for text in texts if not isinstance(text, str)):
        raise ValueError(
            f"found {shown(text)}, but a target such as api.p99 <= 150 ms belongs here"
        )
    if len(texts) > MOST_TARGETS:
        raise ValueError(f"there are more than the limit of {MOST_TARGETS:,}")
    return tuple(map(str, texts))


def _format(value: object) -> int:
    version = quantities.integer(value, 1, MOST_JOBS)
    if version > FORMAT:
        raise ValueError(f"this file has format {version}, newer than {FORMAT}; upgrade sojourn")
    return version


def _arrivals(value: object, rates: ValidatorFunctionWrapHandler, info: ValidationInfo) -> object:
    return rates(value) if isinstance(value, dict) else quantities.rate(value, time_unit_of(info))


def _row(value: object, shares: ValidatorFunctionWrapHandler, _info: ValidationInfo) -> object:
    return value if rule_of(value) else shares(value)


Capacity = Annotated[int, whole(1, MOST_JOBS)]
Arrivals = Annotated[float | dict[str, float], amount_or(dict[str, Rate], _arrivals)]
WrittenSteps = Annotated[Any, WithJsonSchema({"$comment": "step"})]
"""They are read once the names are known."""
WrittenRow = Annotated[dict[str, Any], mapping_or(CHOICE_SCHEMAS, dict[str, Probability], _row)]
_CHANCES = {"type": "array", "items": AMOUNT, "minItems": 1}
_TARGETS = {"type": ["array", "string"], "items": {"type": "string"}}


def _one_or_by_name(value: Any) -> Any:
    """One value for all, or a name to its value. A service's own keys are not taken for names."""

    def read(given: object, _info: ValidationInfo) -> object:
        is_service = value is ServiceValue and describes_service(given)
        return given if isinstance(given, dict) and not is_service else {ALL: given}

    either = value | dict[str, value]
    return Annotated[dict[str, value], BeforeValidator(read, json_schema_input_type=either)]


class StationKeys(FixedKeys):
    """A place where jobs are served."""

    basics = frozenset(("servers", "service", "cost", "unavailable", "autoscale"))

    servers: Annotated[int, whole(1, MOST_SERVERS)] | None = Field(None, description="Default 1.")
    discipline: Annotated[Discipline, one_of(DISCIPLINES)] = Field(
        "fcfs", description="Who is served next."
    )
    service: ServiceValue | None = Field(
        None, description="Service per visit, for classes that give none of their own."
    )
    speed: Speeds | None = Field(
        None, description="Total speed with 1, 2, ... jobs present, or with servers, in service."
    )
    cores: Annotated[int, whole(1, MOST_SERVERS)] | None = Field(
        None, description="The jobs that hold a server share so many during their own service."
    )
    capacity: Capacity | None = Field(
        None, description="Most jobs present, those in service included."
    )
    waiting_room: Annotated[int, whole(0, MOST_JOBS)] | None = Field(
        None, description="Instead of capacity: the places beyond the servers."
    )
    when_full: Annotated[str, one_of(("drop", "block"))] | None = Field(
        None, description="Drop a job that finds no room (default), or hold it where it is."
    )
    patience: ServiceValue | None = Field(
        None, description="How long a job of an open class waits before it leaves."
    )
    wait_target: Time | None = Field(
        None, description="Adds service_level: the share of arrivals that start within this time."
    )
    calls: WrittenSteps = Field(
        None, description="Steps that a job runs after its service, while it keeps its server."
    )
    replicas: Annotated[int, whole(1, MOST_SERVERS)] = Field(
        1, description="So many copies, each with its own queue, servers and capacity."
    )
    balance: Annotated[Balance, one_of(BALANCES)] = Field(
        "random", description="How jobs pick a replica."
    )
    batch: BatchValue | None = Field(
        None, description="Jobs served together: a number, or min and max."
    )
    balk: Annotated[tuple[float, ...], read_by(_balk, _CHANCES)] | None = Field(
        None,
        description="The chance that an arrival leaves at once with 0, 1, 2, ... jobs present.",
    )
    setup: _one_or_by_name(ServiceValue) | None = Field(  # type: ignore[valid-type]
        None,
        description="Before a job of another class than a server's last; or next class to time.",
    )
    failures: FailuresValue | None = None
    autoscale: AutoscaleValue | None = None
    cost: Annotated[float, read_by(_price, AMOUNT)] | None = Field(
        None, description="The price of one replica, or with no replicas of one server."
    )
    unavailable: Annotated[float, read_by(_unavailable, AMOUNT)] = Field(
        0, description="So many of those are out of service, or such a share, as in 30%."
    )


class ClassKeys(FixedKeys):
    """A kind of job: open with arrivals, closed with a population, or entered by switching."""

    basics = frozenset(
        {"arrivals", "population", "think_time", "reference", "priority", "service"}
        | {"routing", "route", "visits", "demands", "backlog"}
    )

    arrivals: Arrivals | None = Field(None, description="Open: a rate, or station to rate.")
    arrival_scv: Number | None = Field(None, description="Variability of the gaps; 1 is Poisson.")
    arrival_gaps: ArrivalGaps | None = Field(
        None, description="Instead of arrival_scv: the gaps' shape, as a service with no mean."
    )
    batch: BatchSizes | None = Field(
        None, description="Jobs that arrive together: a number, or size to probability."
    )
    retry: RetryValue | None = None
    timeout: TimeoutValue | None = Field(None, description="A fixed time for each attempt.")
    capacity: _one_or_by_name(Capacity) | None = Field(  # type: ignore[valid-type]
        None, description="Its jobs are dropped with so many of all classes present."
    )
    patience: _one_or_by_name(ServiceValue) | None = Field(  # type: ignore[valid-type]
        None, description="In place of the station's: one for every queue, or station to value."
    )
    wait_target: _one_or_by_name(Time) | None = Field(  # type: ignore[valid-type]
        None, description="In place of the station's: one for every queue, or station to value."
    )
    backlog: Annotated[int, whole(0, MOST_BACKLOG)] = Field(
        0, description="So many jobs arrive as a timeline starts."
    )
    population: Annotated[int, whole(0, MOST_JOBS)] | None = Field(
        None, description="Closed: how many jobs circulate."
    )
    think_time: Time | None = Field(None, description="Closed: time outside the stations a cycle.")
    priority: Annotated[int, whole(-MOST_JOBS, MOST_JOBS)] = Field(
        0, description="Higher goes first."
    )
    reference: Text | None = Field(None, description="Closed: the station that starts a cycle.")
    routing: dict[str, WrittenRow | None] | None = Field(
        None, description="Station to {next station, station@class or exit: probability}."
    )
    route: WrittenSteps = Field(None, description="A list of stations, or of any steps.")
    visits: dict[str, Number] | None = Field(None, description="Station to mean visits.")
    demands: dict[str, ServiceValue] | None = Field(
        None, description="Station to total service time per job or cycle."
    )
    service: dict[str, ServiceValue] | None = Field(
        None, description="Station to service per visit for this class."
    )
    calls: dict[str, WrittenSteps] | None = Field(
        None, description="Station to the steps that it calls for this class."
    )


class AttemptKeys(FixedKeys):
    """Those of a step that are not about where it goes."""

    basics = frozenset(("timeout", "retry"))

    timeout: TimeoutValue | None = None
    retry: RetryValue | None = None


class ModelKeys(FixedKeys):
    """A network of queues."""

    model_config = ConfigDict(title="Sojourn model")
    basics = frozenset(
        {"format", "name", "description", "time_unit", "stations", "classes", "load", "targets"}
    )

    format: Annotated[int, read_by(_format, {"const": FORMAT})] = FORMAT
    name: Text | None = None
    description: Text | None = None
    time_unit: Annotated[str, read_by(quantities.unit, {"enum": list(quantities.MICROSECONDS)})] = (
        Field("s", description="The unit of bare numbers and of results.")
    )
    stations: dict[str, StationKeys]
    classes: dict[str, ClassKeys]
    load: Number = Field(1.0, description="Multiplies every arrival rate and population.")
    targets: Annotated[tuple[str, ...], read_by(_targets, _TARGETS)] = Field(
        (), description="What the model must achieve, such as api.p99 <= 150 ms."
    )


def schema() -> dict[str, Any]:
    """The JSON Schema of a model file, for editors."""
    draft = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    # Pydantic knows only references that it made, so those to the steps are put in afterwards.
    text = json.dumps(ModelKeys.model_json_schema())
    found: dict[str, Any] = json.loads(text.replace('"$comment": "step"', '"$ref": "#/$defs/Step"'))
    found["$defs"]["Step"] = STEP_SCHEMA
    return draft | found


def read(data: object) -> ModelKeys:
    """Check every key and value of a model's structure; PlacedError on the first fault."""
    if not isinstance(data, dict):
        raise PlacedError((), f"a model is a mapping with stations and classes, not {shown(data)}")
    # The format comes first, since a later one may have keys unknown here.
    _setting(data, "format", _format)
    time_unit = _setting(data, "time_unit", quantities.unit) or "s"
    return checked(ModelKeys, data, str(time_unit))


def checked(keys: type[_Keys], data: object, time_unit: str, place: Place = ()) -> _Keys:
    try:
        return keys.model_validate(data, context={"time_unit": time_unit, "nested_keys": []})
    except ValidationError as error:
        fault = error.errors(include_url=False)[0]
        inner = (key for key in fault["loc"] if key != ALL or len(fault["loc"]) < 4)
        raise _placed(
            (*place, *inner), fault["type"], fault["input"], fault.get("ctx", {})
        ) from None


def _setting(data: dict[str, Any], name: str, reader: Callable[[object], object]) -> object:
    for key, value in data.items():
        if folded(key) == name and value is not None:
            try:
                return reader(value)
            except ValueError as error:
                raise PlacedError((key,), str(error)) from None
    return None


_EXAMPLES = {
    "stations": "{db: {servers: 2, service: 20 ms}}",
    "classes": "{api: {arrivals: 40/s, route: [db]}}",
    "routing": "{web: {db: 0.7}, db: {web: 1}}",
    "calls": "{web: [auth, db]}",
    "failures": "{every: 8 h, repair: 30 min}",
    "retry": "{attempts: 3, after: 2 s}",
    "arrival_gaps": "{distribution: gamma, scv: 9}",
    "timeout": "{after: 1 s, cancel: true}",
    "autoscale": "{utilization: 70%, max: 40}",
    "visits": "{web: 1, db: 2.5}",
    "demands": "{web: 5 ms, db: 20 ms}",
    "service": "{web: 5 ms, db: 20 ms}",
}


def _placed(place: Place, kind: str, value: object, context: dict[str, Any]) -> PlacedError:
    """One of pydantic's findings, in our words."""
    if isinstance(cause := context.get("error"), KeyFaultError):
        return PlacedError((*place, cause.key), str(cause))
    if cause:
        return PlacedError(place, str(cause))
    if kind == "missing":
        key = str(place[max(-2, -len(place))])
        return PlacedError(
            place[:-1], f"{place[-1]} is missing; add it, as in {key}: {_EXAMPLES[key]}"
        )
    if len(place) == 2:
        example = "{service: 20 ms}" if place[0] == "stations" else "{arrivals: 40/s}"
    else:
        example = "{db: 0.7}" if "routing" in place[2:-1] else _EXAMPLES.get(str(place[-1]), "")
    wanted = "a list" if kind == "list_type" else "a mapping"
    mend = f", such as {example}" if example else ""
    return PlacedError(place, f"found {shown(value)}, but {wanted} belongs here{mend}")
