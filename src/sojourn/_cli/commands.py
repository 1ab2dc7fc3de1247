"""The subcommands."""

from typing import Annotated

import typer

import sojourn
from sojourn._cli import options, output
from sojourn._cli.options import (
    ExactMethod,
    Format,
    Method,
    ModelPath,
    Output,
    Percentiles,
    Precision,
    Scheduler,
    Seed,
    Settings,
)
from sojourn._formats.examples import example_file
from sojourn._page.delimited import Record
from sojourn._page.parts import Page, Table
from sojourn._workers import cluster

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
    percentiles: Percentiles = None,
    settings: Settings = None,
    form: Format = Output.TABLE,
    seed: Seed = None,
    precision: Precision = None,
    scheduler: Scheduler = None,
) -> None:
    """Throughput, utilization, queues and response times."""
    network = options.network(model, settings)
    with cluster(scheduler) as executor:
        result = sojourn.solve(
            network,
            method=method,
            percentiles=percentiles,
            seed=seed,
            precision=precision,
            executor=executor,
        )
    output.print_result(result, form)


@app.command()
def compare(
    model: ModelPath,
    settings: Settings = None,
    form: Format = Output.TABLE,
    seed: Seed = None,
    precision: Precision = None,
    scheduler: Scheduler = None,
) -> None:
    """Every method that applies, side by side."""
    network = options.network(model, settings)
    with cluster(scheduler) as executor:
        found = sojourn.compare(network, seed=seed, precision=precision, executor=executor)
    output.print_answer(form, found._page, found.to_dict, found._records)


@app.command()
def explain(
    model: ModelPath,
    settings: Settings = None,
    form: Annotated[
        str, typer.Option("--format", metavar="[text|markdown]", help="Markdown has LaTeX.")
    ] = "text",
) -> None:
    """The worked solution, step by step."""
    print(sojourn.explain(options.network(model, settings), format=form))


@app.command()
def distribution(
    model: ModelPath,
    station: Annotated[str, typer.Argument(metavar="STATION")],
    at_arrival: Annotated[
        str | None,
        typer.Option(
            "--at-arrival", metavar="CLASS", help="What an arriving job of this class finds."
        ),
    ] = None,
    method: ExactMethod = "auto",
    settings: Settings = None,
    form: Format = Output.TABLE,
) -> None:
    """How many jobs are at a station, and how often."""
    found = sojourn.distribution(
        options.network(model, settings), station, at_arrival=at_arrival, method=method
    )
    rows: list[Record] = [{"jobs": n, "probability": p} for n, p in enumerate(found.probabilities)]
    rows += [{"jobs": "tail", "probability": found.tail}] if found.tail else []
    output.print_answer(form, found._page, found.to_dict, lambda: rows)


@app.command()
def probability(
    model: ModelPath,
    conditions: Annotated[
        list[str],
        typer.Argument(metavar="CONDITION...", help="Such as 'db>=5' or 'db@api=2', in quotes."),
    ],
    method: ExactMethod = "auto",
    settings: Settings = None,
    form: Format = Output.TABLE,
) -> None:
    """The probability that conditions on the stations all hold."""
    chance = sojourn.probability(options.network(model, settings), *conditions, method=method)
    page, data = (
        Page(None, [f"P({' and '.join(conditions)}) = {chance:.10g}"]),
        {"probability": chance},
    )
    output.print_answer(form, lambda: page, lambda: data, lambda: [data])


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
