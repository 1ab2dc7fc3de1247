"""What the keys of a model file are declared with: plain values, and mappings with fixed keys.

An annotation names what a value becomes once read: times and rates are floats in the model's unit.
"""

from collections.abc import Callable, Collection
from functools import cache, partial
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    GetPydanticSchema,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)

from sojourn._model.schema import jargon
from sojourn._model.values import quantities
from sojourn._words import folded, shown, suggestion

AMOUNT = {"anyOf": [{"type": "number", "minimum": 0}, {"type": "string"}]}


def time_unit_of(info: ValidationInfo) -> str:
    return str((info.context or {})["time_unit"])


def _text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"found {shown(value)}, but text belongs here")
    return str(value)


def _keyword(choices: Collection[str], value: object) -> str:
    word = folded(_text(value))
    if word not in choices:
        raise ValueError(
            f"{shown(value)} is not known; {jargon.our_word(word, choices) or suggestion(word, choices)}"
        )
    return word


def read_by(reader: Callable[[Any], Any], schema: dict[str, Any]) -> GetPydanticSchema:
    """Annotation: read the value with `reader`, and tell editors to expect `schema`."""
    read = Annotated[Any, PlainValidator(lambda value: reader(value)), WithJsonSchema(schema)]
    return GetPydanticSchema(lambda _, handler: handler(read), lambda *_: dict(schema))


def whole(least: int, most: int) -> GetPydanticSchema:
    schema = {"type": "integer", "minimum": least, "maximum": most}
    return read_by(partial(quantities.integer, least=least, most=most), schema)


def one_of(choices: Collection[str]) -> GetPydanticSchema:
    return read_by(partial(_keyword, choices), {"enum": list(choices)})


Text = Annotated[str, read_by(_text, {"type": ["string", "number"]})]
Number = Annotated[float, read_by(quantities.number, AMOUNT)]
Probability = Annotated[float, read_by(quantities.probability, AMOUNT)]
Time = Annotated[
    float,
    PlainValidator(lambda value, info: quantities.time(value, time_unit_of(info))),
    WithJsonSchema(AMOUNT),
]
Rate = Annotated[
    float,
    PlainValidator(lambda value, info: quantities.rate(value, time_unit_of(info))),
    WithJsonSchema(AMOUNT),
]


class KeyFaultError(ValueError):
    def __init__(self, key: str | int, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class FixedKeys(BaseModel):
    """A mapping with fixed keys, which ignore letter case. A key with no value is absent."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    basics: ClassVar[frozenset[str]] = frozenset()
    """The fields that everything must know which takes such a mapping. Any other is a feature."""
    mapping: ClassVar[str] = ""
    """For a mapping within a station or a class: its name in those of its features, as in `retry.budget`."""
    nested_keys: ClassVar[tuple[str, ...]] = ()
    """Set on a station's or a class's keys: the features of the mappings within them."""

    def beyond_basics(self) -> list[str]:
        return sorted(self.model_fields_set - self.basics)

    @model_validator(mode="after")
    def _hand_up_nested_keys(self, info: ValidationInfo) -> Self:
        """Inner mappings become records and lose their keys, so these wait in the context for the owner."""
        waiting: list[str] = (info.context or {})["nested_keys"]
        if self.mapping:
            waiting += (f"{self.mapping}.{key}" for key in self.beyond_basics())
        elif waiting:
            object.__setattr__(self, "nested_keys", tuple(waiting))
            waiting.clear()
        return self

    @classmethod
    def known(cls) -> frozenset[str]:
        """The keys as they are written."""
        return _known_keys(cls)

    @model_validator(mode="before")
    @classmethod
    def _fold_keys(cls, data: object) -> object:
        if not isinstance(data, dict):
            return {} if data is None else data
        known, found = cls.known(), {}
        for key, value in data.items():
            word = key if key in known else folded(key)
            if word not in known:
                raise KeyFaultError(key, f"unknown key; {_mend_key(key, sorted(known))}")
            if word in found:
                raise KeyFaultError(key, f"{word} is given twice; keep one")
            found[word] = value
        return {key: value for key, value in found.items() if value is not None}


@cache
def _known_keys(keys: type[FixedKeys]) -> frozenset[str]:
    return frozenset(field.alias or name for name, field in keys.model_fields.items())


def _mend_key(key: str, known: list[str]) -> str:
    if ":" in key:
        return "put a space after the colon"
    if key[:1].isdigit():
        return "a comma ends a value here; write decimals with a point and no thousands separator"
    return jargon.our_key(key, known) or suggestion(key, known)


def mapping_or(others: list[Any], mapping: Any, reader: Callable[..., Any]) -> GetPydanticSchema:
    """Annotation: a value of the other schemas, or a mapping that `reader` is handed a validator for."""
    read = Annotated[mapping, WrapValidator(reader)]
    return GetPydanticSchema(
        lambda _, handler: handler.generate_schema(read),
        lambda schema, handler: {"anyOf": [*others, handler(schema)]},
    )


amount_or = partial(mapping_or, AMOUNT["anyOf"])


def becomes(keys: type[FixedKeys], reader: Callable[..., Any]) -> GetPydanticSchema:
    """Annotation: a mapping with these keys, which `reader` makes into a record."""
    return GetPydanticSchema(lambda _, handler: handler(Annotated[keys, AfterValidator(reader)]))
