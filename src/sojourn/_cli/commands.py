"""The `sojourn` command, and the list of its subcommands."""

from typing import Annotated

import typer

import sojourn
from sojourn._cli import modelling, planning, serving, solving

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(asked: bool) -> None:
    if asked:
        print(f"sojourn {sojourn.__version__}")
        raise typer.Exit


@app.callback()
def _sojourn(
    _: Annotated[
        bool, typer.Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """Solve networks of queues: how much gets through, how long it takes, what saturates first.

    \b
    To start:
      sojourn example web-shop > shop.yaml
      sojourn solve shop.yaml

    Exit status: 0 answered, 2 bad input, 3 a valid model with no answer.
    """


COMMANDS = (
    solving.solve,
    solving.compare,
    solving.explain,
    solving.distribution,
    solving.probability,
    planning.sweep,
    planning.timeline,
    planning.size,
    planning.headroom,
    planning.report,
    serving.serve,
    modelling.fit,
    modelling.convert,
    modelling.example,
    modelling.schema,
)
"""In the order of the help."""

for command in COMMANDS:
    app.command()(command)
