"""The command that shows the live page."""

from typing import Annotated

import typer

import sojourn


def serve(
    model: Annotated[
        str | None,
        typer.Argument(metavar="[MODEL]", help="YAML, JSON, a JMT file or a spreadsheet."),
    ] = None,
    port: Annotated[
        int, typer.Option("--port", metavar="N", help="The default, 0, takes any that is free.")
    ] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the page's address.")
    ] = False,
) -> None:
    """A live page: change the model and watch the answer."""
    sojourn.serve(model, port=port, browser=not no_browser)
