"""The commands that ask about a model as it is."""

from typing import Annotated

import typer

import sojourn
from sojourn._cli import options, output
from sojourn._cli.options import (
    AtArrival,
    Encoding,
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
from sojourn._page.delimited import Record
from sojourn._page.parts import Page
from sojourn._solve import require_targets, unmet_targets
from sojourn._words import folded
from sojourn._workers import cluster


def solve(
    model: ModelPath,
    method: Method = "auto",
    percentiles: Percentiles = None,
    settings: Settings = None,
    encoding: Encoding = None,
    form: Format = Output.TABLE,
    seed: Seed = None,
    precision: Precision = None,
    scheduler: Scheduler = None,
    check: Annotated[
        bool, typer.Option("--check", help="Exit with status 1 unless every target is met.")
    ] = False,
) -> None:
    """Throughput, utilization, queues and response times, and whether targets are met."""
    network = options.network(model, settings, encoding)
    if check:
        require_targets(network)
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
    if check and (unmet := unmet_targets(result)):
        output.say("Check failed", f"{unmet}.")
        raise typer.Exit(output.TARGET_MISSED)


def compare(
    model: ModelPath,
    settings: Settings = None,
    encoding: Encoding = None,
    form: Format = Output.TABLE,
    seed: Seed = None,
    precision: Precision = None,
    scheduler: Scheduler = None,
) -> None:
    """Every method that applies, side by side."""
    network = options.network(model, settings, encoding)
    with cluster(scheduler) as executor:
        found = sojourn.compare(network, seed=seed, precision=precision, executor=executor)
    output.print_answer(form, found._page, found.to_dict, found._records)


def explain(
    model: ModelPath,
    settings: Settings = None,
    encoding: Encoding = None,
    form: Annotated[
        str, typer.Option("--format", metavar="[text|markdown]", help="Markdown has LaTeX.")
    ] = "text",
) -> None:
    """The worked solution, step by step."""
    if folded(form) == "markdown":
        output.as_utf8()
    print(sojourn.explain(options.network(model, settings, encoding), format=form))


def distribution(
    model: ModelPath,
    station: Annotated[str, typer.Argument(metavar="STATION")],
    at_arrival: AtArrival = None,
    method: ExactMethod = "auto",
    settings: Settings = None,
    encoding: Encoding = None,
    form: Format = Output.TABLE,
) -> None:
    """How many jobs are at a station, and how often."""
    found = sojourn.distribution(
        options.network(model, settings, encoding), station, at_arrival=at_arrival, method=method
    )
    rows: list[Record] = [{"jobs": n, "probability": p} for n, p in enumerate(found.probabilities)]
    rows += [{"jobs": "tail", "probability": found.tail}] if found.tail else []
    output.print_answer(form, found._page, found.to_dict, lambda: rows)


def probability(
    model: ModelPath,
    conditions: Annotated[
        list[str],
        typer.Argument(
            metavar="CONDITION...", help="Such as 'db>=5', 'db@api=2' or 'system<9', in quotes."
        ),
    ],
    at_arrival: AtArrival = None,
    method: ExactMethod = "auto",
    settings: Settings = None,
    encoding: Encoding = None,
    form: Format = Output.TABLE,
) -> None:
    """The probability that conditions on the stations all hold."""
    chance = sojourn.probability(
        options.network(model, settings, encoding),
        *conditions,
        at_arrival=at_arrival,
        method=method,
    )
    seen = "" if at_arrival is None else f", as a job of {at_arrival} arrives"
    page = Page(None, [f"P({' and '.join(conditions)}{seen}) = {chance:.10g}"])
    data = {"probability": chance}
    output.print_answer(form, lambda: page, lambda: data, lambda: [data])
