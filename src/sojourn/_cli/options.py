"""Arguments that several commands share, so that they are spelled alike in all."""

from collections.abc import Callable, Iterator
from enum import StrEnum
from functools import partial
from typing import Annotated, Any

import typer

import sojourn
from sojourn._cli.settings import assignment, with_settings
from sojourn._errors import ModelError
from sojourn._formats.load import read_network
from sojourn._methods.registry import METHODS
from sojourn._model.edit.parameters import Parameters
from sojourn._queries import states
from sojourn._words import shown


class Output(StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


ModelPath = Annotated[
    str,
    typer.Argument(
        metavar="MODEL", help="YAML, JSON, a JMT file or a spreadsheet; - is standard input."
    ),
]
Method = Annotated[
    str, typer.Option("--method", metavar="NAME", help=f"One of {', '.join(METHODS)}.")
]
ExactMethod = Annotated[
    str, typer.Option("--method", metavar="NAME", help=f"One of {', '.join(states.METHODS)}.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="PATH=VALUE", help="Change a parameter, as in db.servers=12. Repeatable."
    ),
]
Format = Annotated[
    Output, typer.Option("--format", case_sensitive=False, help="How to print the answer.")
]


Percentiles = Annotated[
    str | None,
    typer.Option(
        "--percentiles",
        metavar="50,95,99",
        help="Add response-time percentiles and the chance of waiting.",
    ),
]


Seed = Annotated[int | None, typer.Option("--seed", metavar="N", help="For simulation; default 1.")]
Precision = Annotated[
    str | None,
    typer.Option(
        "--precision",
        metavar="1%",
        help="Simulate until class figures are this close, however long that takes.",
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
]


AtArrival = Annotated[
    str | None,
    typer.Option("--at-arrival", metavar="CLASS", help="What an arriving job of this class finds."),
]
Encoding = Annotated[
    str | None,
    typer.Option("--encoding", metavar="NAME", help="Of files that are not Unicode, such as gbk."),
]
Each = Annotated[
    str | None,
    typer.Option(
        "--each", metavar="TABLE", help="A CSV or xlsx table: a row for each case, or days across."
    ),
]
Plot = Annotated[
    str | None, typer.Option("--plot", metavar="FILE", help="Also draw it, as .svg or .png.")
]
Targets = Annotated[
    list[str] | None,
    typer.Option(
        "--target",
        metavar="'PATH<=VALUE'",
        help="Such as 'api.p95<=300ms', in quotes. Repeatable. Default: the model's.",
    ),
]


def network(path: str, settings: list[str] | None, encoding: str | None) -> sojourn.Network:
    """The model in a file, with any --set applied before it is checked."""
    build = partial(with_settings, settings) if settings else sojourn.Network._of
    return read_network(path, build, encoding)


def by_path(
    model: sojourn.Network, texts: list[str], example: str, *, may_be_bare: bool = False
) -> dict[str, Any]:
    """Repeated PATH=VALUE options. A value that may be left out is then None."""
    found, parameters = {}, Parameters(model._data)
    for text in texts:
        bare = may_be_bare and ("=" not in text or parameters.has(text))
        path, value = (text, None) if bare else assignment(parameters, text, example)
        if path in found:
            raise ModelError(f"{shown(path)} is given twice; keep one")
        found[path] = value
    return found


def pairs(
    texts: list[str] | None, example: str, cut: Callable[[str, str], tuple[str, str, str]]
) -> Iterator[tuple[str, str]]:
    for text in texts or ():
        name, sign, value = cut(text, "=")
        if not sign:
            raise ModelError(f"{shown(text)} needs an equals sign, as in {example}")
        yield name, value


def grouped(texts: list[str] | None, example: str) -> dict[str, list[str]]:
    """Repeated NAME=VALUE options, where a name may come more than once."""
    found: dict[str, list[str]] = {}
    for name, value in pairs(texts, example, str.partition):
        found.setdefault(name, []).append(value)
    return found
