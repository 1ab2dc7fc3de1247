"""Telling what kind of data there is, and handing it to that kind's reader."""

from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sojourn._errors import ModelError
from sojourn._fit import monitoring
from sojourn._fit.draft import Draft
from sojourn._fit.files import File, on_disk
from sojourn._fit.kind import Kind, Measurements
from sojourn._fit.loadtests import exports
from sojourn._fit.loadtests import kind as loadtests
from sojourn._fit.logs import kind as logs
from sojourn._fit.options import FitOptions
from sojourn._fit.traces import kind as traces
from sojourn._fit.unread import check_format
from sojourn._formats.source import unreadable
from sojourn._tables.headings import heading
from sojourn._words import listed, shown, suggestion

KINDS = (traces.KIND, loadtests.KIND, logs.KIND, monitoring.KIND)
"""The first that lacks nothing reads the data."""


def draft_from(sources: list[Any], options: FitOptions) -> Draft:
    _check_roles(options.columns)
    named = {heading(header).word for headers in options.columns.values() for header in headers}

    def knows(cell: str) -> bool:
        return heading(cell).word in named or any(kind.knows(cell) for kind in KINDS)

    with TemporaryDirectory() as folder:
        files = list(on_disk(sources, options.encoding, Path(folder)))
        try:
            notes: list[str] = []
            files = exports.as_tables(files, notes)
            _check_alike(files)
            data = Measurements(files, options, knows)
            kind = _kind_of(data)
            _check_options(kind, data)
            draft = kind.read(data)
            if data.is_table:
                draft.notes[:0] = notes + data.table.notes()
        except ModelError:
            check_format(files[0])
            raise
        except (OSError, UnicodeError) as error:
            raise unreadable(files[0].name, error) from None
    return draft


def _kind_of(data: Measurements) -> Kind:
    needs = []
    for kind in KINDS:
        if (lack := kind.lacks(data)) is None:
            return kind
        if lack:
            needs.append(f"{kind.name.capitalize()} {lack}.")
    found = (
        f"its headers are {listed(map(shown, data.table.headers), most=12)}"
        if data.is_table
        else f"it is {data.files[0].syntax.upper()} of another kind"
    )
    raise ModelError(f"{data.files[0].name}: this cannot be fitted; {found}. {' '.join(needs)}")


def _check_roles(given: Iterable[str]) -> None:
    roles = list(dict.fromkeys(role for kind in KINDS for role in kind.roles))
    for role in given:
        if role not in roles:
            raise ModelError(f"{shown(role)} is not a column's role; {suggestion(role, roles)}")


def _check_alike(files: list[File]) -> None:
    forms = {
        file.syntax.upper() if file.syntax in ("json", "xml") else "a table": file.name
        for file in files
        if file.start
    }
    if len(forms) > 1:
        each = listed(f"{name} is {form}" for form, name in forms.items())
        raise ModelError(f"{each}; fit one kind of data at a time")


def _check_options(kind: Kind, data: Measurements) -> None:
    given, name = data.options.given(), data.files[0].name
    refused = [flag for key, flag in given.items() if key not in (*kind.options, "encoding")]
    refused += [
        f"--column {role}"
        for role, headers in data.options.columns.items()
        if role not in kind.roles and any(headers)
    ]
    if refused:
        raise ModelError(f"{name}: this is {kind.name}, for which {refused[0]} has no meaning")
