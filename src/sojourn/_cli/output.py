"""Answers to standard output; notes and errors to standard error."""

import io
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from sojourn._cli.options import Output
from sojourn._page.delimited import Record, write_csv
from sojourn._page.parts import Page
from sojourn._page.terminal import WIDTH, show
from sojourn._result.result import Result
from sojourn._words import in_order, printable

TARGET_MISSED, BAD_INPUT, NO_ANSWER, INTERRUPTED = 1, 2, 3, 130
"""Exit statuses."""


def say(kind: str, message: str) -> None:
    """A note or an error. Only Sojourn's own line breaks get through."""
    lines = "\n".join(map(printable, message.split("\n")))
    print(f"{kind}: {in_order(lines)}", file=sys.stderr)


def print_notes(notes: Iterable[str]) -> None:
    sys.stdout.flush()
    for note in notes:
        say("Note", note)


def as_utf8() -> None:
    """For output that is a file's content, whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")


def print_json(data: Any) -> None:
    """An iterator is written as a list, an item a line, as the items come."""
    if not isinstance(data, Iterator):
        print(json.dumps(data, indent=2, allow_nan=False))
        return
    for position, item in enumerate(data):
        print(",\n" if position else "[\n", json.dumps(item, allow_nan=False), end="")
    print("\n]")


def print_page(page: Page) -> None:
    from rich.console import Console

    show(page, Console(width=None if sys.stdout.isatty() else WIDTH, highlight=False))
    print_notes(page.notes)


def print_answer(
    form: Output,
    page: Callable[[], Page],
    data: Callable[[], Any],
    records: Callable[[], Sequence[Record]],
    notes: Iterable[str] = (),
) -> None:
    """One of an answer's three forms; only that one is built."""
    if form is Output.JSON:
        print_json(data())
    elif form is Output.CSV:
        as_utf8()
        write_csv(sys.stdout, records())
        print_notes(notes)
    else:
        print_page(page())


def print_result(result: Result, form: Output) -> None:
    print_answer(form, result._page, result.to_dict, result._records, result.notes)
