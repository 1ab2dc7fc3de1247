"""The commands that ask what would happen if a model changed."""

import sys
from typing import Annotated

import typer

import sojourn
from sojourn._cli import options, output
from sojourn._cli.options import (
    Each,
    Encoding,
    Format,
    Method,
    ModelPath,
    Output,
    Percentiles,
    Plot,
    Precision,
    Scheduler,
    Seed,
    Settings,
    Targets,
)
from sojourn._formats.saving import destination
from sojourn._planning.plots.plot import SUFFIXES
from sojourn._planning.shifts.roster import Roster
from sojourn._workers import cluster


def sweep(
    model: ModelPath,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            "--vary",
            metavar="PATH=VALUES",
            help="START:STOP[:STEP] or A,B,C. Repeat it for a grid.",
        ),
    ] = None,
    each: Each = None,
    plot: Plot = None,
    method: Method = "auto",
    percentiles: Percentiles = None,
    settings: Settings = None,
    encoding: Encoding = None,
    form: Format = Output.TABLE,
    seed: Seed = None,
    precision: Precision = None,
    scheduler: Scheduler = None,
) -> None:
    """What if: solve at many values of some parameters."""
    network = options.network(model, settings, encoding)
    _check_plot(plot, network)
    axes = options.by_path(network, vary, "db.servers=1:8") if vary else None
    with cluster(scheduler) as executor:
        found = sojourn.sweep(
            network,
            axes,
            each=each,
            encoding=encoding,
            method=method,
            percentiles=percentiles,
            seed=seed,
            precision=precision,
            executor=executor,
        )
    _print_points(found, form, plot)


def _check_plot(plot: str | None, network: sojourn.Network) -> None:
    if plot is not None:
        destination(plot, SUFFIXES, network._source)


def _print_points(found: sojourn.Sweep, form: Output, plot: str | None) -> None:
    data = found.to_dict if isinstance(found, Roster) else found._dicts
    output.print_answer(
        form, found._page, data, found._records, [*found._warnings(), *found._notes()]
    )
    if plot is not None:
        found.plot(plot)


def timeline(
    model: ModelPath,
    table: Annotated[
        str, typer.Argument(metavar="TABLE", help="CSV or xlsx: each period's start, then paths.")
    ],
    plot: Plot = None,
    percentiles: Percentiles = None,
    settings: Settings = None,
    encoding: Encoding = None,
    form: Format = Output.TABLE,
    seed: Seed = None,
    precision: Precision = None,
    scheduler: Scheduler = None,
) -> None:
    """A day of periods in turn, with queues that carry over."""
    network = options.network(model, settings, encoding)
    _check_plot(plot, network)
    with cluster(scheduler) as executor:
        found = sojourn.timeline(
            network,
            table,
            percentiles=percentiles,
            seed=seed,
            precision=precision,
            executor=executor,
            encoding=encoding,
        )
    _print_points(found, form, plot)


def size(
    model: ModelPath,
    choose: Annotated[
        list[str] | None,
        typer.Option(
            "--choose",
            metavar="PATH[=COST]",
            help=(
                "A servers, replicas, capacity, waiting_room or population, such as db.servers, "
                "or db.servers=3 if one costs 3. Repeatable. Default: every count with a cost."
            ),
        ),
    ] = None,
    targets: Targets = None,
    each: Each = None,
    shifts: Annotated[
        str | None,
        typer.Option(
            "--shifts",
            metavar="8h,4h|TABLE",
            help="Cover the rows with the cheapest shifts: lengths, or a table of name, start, end.",
        ),
    ] = None,
    path: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Write the table back with the choices, as .csv or .xlsx.",
        ),
    ] = None,
    plot: Plot = None,
    method: Method = "auto",
    settings: Settings = None,
    encoding: Encoding = None,
    form: Format = Output.TABLE,
    seed: Seed = None,
    precision: Precision = None,
    scheduler: Scheduler = None,
) -> None:
    """The fewest servers, places or jobs that meet targets."""
    network = options.network(model, settings, encoding)
    costs = options.by_path(network, choose or [], "db.servers=3", may_be_bare=True)
    if each is None and plot is not None:
        raise sojourn.ModelError("--plot draws the rows of a table; add --each TABLE")
    _check_plot(plot, network)
    with cluster(scheduler) as executor:
        found = sojourn.size(
            network,
            costs,
            targets,
            each=each,
            shifts=shifts,
            path=path,
            encoding=encoding,
            method=method,
            seed=seed,
            precision=precision,
            executor=executor,
        )
    if isinstance(found, sojourn.Sweep):
        _print_points(found, form, plot)
    else:
        output.print_answer(form, found._page, found.to_dict, found._records, found.result.notes)
        if found._was_stopped:
            raise typer.Exit(output.INTERRUPTED)


def headroom(
    model: ModelPath,
    targets: Targets = None,
    method: Method = "auto",
    settings: Settings = None,
    encoding: Encoding = None,
    form: Format = Output.TABLE,
    seed: Seed = None,
    precision: Precision = None,
    scheduler: Scheduler = None,
) -> None:
    """How far the load can grow, and what limits it."""
    network = options.network(model, settings, encoding)
    with cluster(scheduler) as executor:
        found = sojourn.headroom(
            network, targets, method=method, seed=seed, precision=precision, executor=executor
        )
    notes = [*found._notes(), *(found.result.notes if found.result else ())]
    output.print_answer(form, found._page, found.to_dict, found._records, notes)


def report(
    model: ModelPath,
    path: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The .html file; default standard output."
        ),
    ] = None,
    each: Each = None,
    method: Method = "auto",
    percentiles: Percentiles = None,
    settings: Settings = None,
    encoding: Encoding = None,
    seed: Seed = None,
    precision: Precision = None,
    scheduler: Scheduler = None,
) -> None:
    """One HTML page to share, with a diagram and charts."""
    network = options.network(model, settings, encoding)
    if path is None and sys.stdout.isatty():
        raise sojourn.ModelError("say where to write it, such as -o report.html")
    with cluster(scheduler) as executor:
        page = sojourn.report(
            network,
            path,
            each=each,
            encoding=encoding,
            method=method,
            percentiles=percentiles,
            seed=seed,
            precision=precision,
            executor=executor,
        )
    if path is None:
        output.as_utf8()
        print(page)
    elif sys.stderr.isatty():
        output.say("Note", f"Wrote {path}; open it in a browser.")
