"""The subcommands."""

from typing import Annotated

import typer

import sojourn
from sojourn._cli import options, output
from sojourn._cli.options import Format, Method, ModelPath, Output, Settings
from sojourn._formats.examples import example_file
from sojourn._page.parts import Page, Table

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


@app.command()
def solve(
    model: ModelPath,
    method: Method = "auto",
    settings: Settings = None,
    form: Format = Output.TABLE,
) -> None:
    """Throughput, utilization, queues and response times."""
    output.print_result(sojourn.solve(options.network(model, settings), method=method), form)


@app.command()
def example(name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None) -> None:
    """List the bundled examples, or print one."""
    if name is not None:
        print(example_file(name).read_text(encoding="utf-8"), end="")
        return
    rows = [[name, sojourn.example(name).name or ""] for name in sojourn.example()]
    hint = "sojourn example NAME | sojourn solve -"
    output.print_page(Page(None, [Table(["Example", "What it is"], rows, f"Try: {hint}", names=2)]))


@app.command()
def schema() -> None:
    """Print the JSON Schema of model files, for editors."""
    output.print_json(sojourn.schema())
