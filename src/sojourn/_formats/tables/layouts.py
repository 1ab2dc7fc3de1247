"""The two layouts of a model in a spreadsheet: a demand table, and a routing table."""

import logging
import re
from collections.abc import Container
from typing import Any

from sojourn._formats.source import Source
from sojourn._formats.tables.grid import Sheet, sheets
from sojourn._formats.tables.table import CORNER, HeadedSheet, SheetRow
from sojourn._model.network import Network
from sojourn._model.values.names import Names
from sojourn._tables.cells import BLANKS, TOTAL
from sojourn._tables.headings import heading
from sojourn._tables.lines import HIGHEST_HEADER
from sojourn._words import folded, shown, suggestion

_SERVICE = {"service", "servicetime", "meanservice", "meanservicetime"}
_RATE = {"servicerate"}
_ARRIVALS = {"arrivals", "arrival", "arrivalrate", "outsidearrivals", "externalarrivals"}
_POPULATION = {"population", "users", "customers"}
_SERVERS = {"servers", "server", "numberofservers", "cores"}
_FURTHER_KEYS = {
    ("waiting_room",): {"waitingroom"},
    ("replicas",): {"replicas", "instances"},
    ("balance",): {"balance", "balancing"},
    ("batch",): {"batch", "batchsize"},
    ("batch", "min"): {"batchmin", "minbatch"},
    ("batch", "max"): {"batchmax", "maxbatch"},
    ("failures", "every"): {"failuresevery", "failsevery", "mttf", "mtbf"},
    ("failures", "repair"): {"failuresrepair", "repair", "repairtime", "mttr"},
}
_CLASS_ROWS = (
    dict.fromkeys(_POPULATION, "population")
    | dict.fromkeys(_ARRIVALS, "arrivals")
    | dict.fromkeys(("thinktime", "think"), "think_time")
)
_UNLIMITED = ("inf", "infinite", "infinity", "unlimited", "delay", "∞")
_TO = re.compile(r"(?:to[ _:]|->|→)\s*", re.IGNORECASE)
_CLASS = "jobs"


def read_table(source: Source) -> Network:
    found = [(sheet, header) for sheet in sheets(source) if (header := _header(sheet)) is not None]
    if not found:
        raise source.fault(
            "there is no table with a Station heading here; `sojourn example "
            "demand-table` and `routing-table` show the two layouts"
        )
    if len(found) > 1:
        logging.getLogger("sojourn").warning(
            "Several sheets have a table; this is %s.", found[0][0].origin
        )
    table = HeadedSheet(*found[0])
    words = [each.word for each in table.headings]
    if sum(bool(re.search("^(start|complete|caseid)|timestamp", word)) for word in words) > 1:
        raise source.fault("this looks like an event log; `sojourn fit` makes a model from it")
    _check_named(table)
    is_routing = any(table.headings[i].word in _SERVICE | _RATE for i in table.columns)
    data = _routing_table(table) if is_routing else _demand_table(table)
    return table.network(data, source.build)


def _check_named(table: HeadedSheet) -> None:
    first = table.headings[table.first]
    are_numbers = all(row.cells[table.first][:1] in "0123456789." for row in table.rows)
    if are_numbers and first.word in _SERVICE | _RATE | _SERVERS | _ARRIVALS:
        problem = "the column of station names is missing; add one headed Station"
        raise table.fault(f"{problem} before {shown(first.name)}", table.first)


def _header(sheet: Sheet) -> int | None:
    """The first row with a word for station, or else the last all-text one above the numbers."""
    top = [[cell for cell in cells if cell] for _, cells in sheet.rows[:HIGHEST_HEADER]]
    for index, cells in enumerate(top):
        has_corner = any(heading(cell).word in CORNER for cell in cells)
        if has_corner and len(cells) > 1 and not any(cell.isdigit() for cell in cells[:2]):
            return index
    first = next(
        (i for i, cells in enumerate(top) if i and any(cell[0].isdigit() for cell in cells[1:])), 0
    )
    has_loads = any(
        heading(cell).word in _CLASS_ROWS
        for _, cells in sheet.rows
        for cell in cells[: 3 if len(sheet.rows) > HIGHEST_HEADER else None]
    )
    return first - 1 if first and has_loads else None


def _stations(
    table: HeadedSheet, rows: dict[str, SheetRow], discipline: str | None, others: Container[int]
) -> dict[str, dict[str, Any]]:
    """`others` are the columns of classes or next stations, whatever their headings."""
    columns: dict[tuple[str, ...], int | None] = {
        ("servers",): table.take(_SERVERS),
        ("discipline",): table.take({"discipline"}),
        ("capacity",): table.take({"capacity"}),
    }
    for path, words in _FURTHER_KEYS.items():
        free = (i for i in table.columns if table.headings[i].word in words and i not in others)
        if (column := next(free, None)) is not None:
            columns[path] = column
            table.columns.remove(column)
    stations = {}
    for name, row in rows.items():
        table.mark(("stations", name), row.number, table.first)
        keys: dict[str, Any] = {}
        for path, column in columns.items():
            if (value := table.value(row, column, ("stations", name, *path))) is None:
                continue
            if path == ("balance",):
                value = re.sub(r"[ -]", "_", str(value))
            outer = keys.get(path[0], {})
            if path[1:] and not isinstance(outer, dict):
                raise table.sheet.fault("give one batch size, or min and max", row.number, column)
            keys[path[0]] = outer | {path[1]: value} if path[1:] else value
        if folded(str(keys.get("servers"))) in _UNLIMITED:
            keys |= {"servers": None, "discipline": "delay"}
        stations[name] = {"servers": None, "discipline": discipline} | keys
    return stations


def _demand_table(table: HeadedSheet) -> dict[str, Any]:
    rows = dict(table.named_rows())
    loads: dict[str, tuple[str, SheetRow]] = {}
    # From the bottom, and only where the servers are blank: a station may be called Users too.
    servers = next((i for i in table.columns if table.headings[i].word in _SERVERS), None)
    for name, row in reversed(list(rows.items())):
        key = _CLASS_ROWS.get(heading(name).word)
        if key and key not in loads and table.value(row, servers) is None:
            loads[key] = heading(name).unit, rows.pop(name)
    loaded = {i for i in table.columns for _, row in loads.values() if row.cells[i] not in BLANKS}
    stations, classes = _stations(table, rows, "ps", loaded), {}
    for column in table.columns:
        name, unit = table.headings[column]
        unit, place = unit or table.headings[table.first].unit, ("classes", name)
        if re.match(TOTAL, folded(name)):
            logging.getLogger("sojourn").warning("The column %s is left out.", shown(name))
            continue
        if name in classes:
            raise table.fault(f"the class {shown(name)} has two columns; keep one", column)
        table.mark(place, table.line, column)
        demands = {
            station: table.value(row, column, (*place, "demands", station), unit)
            for station, row in rows.items()
        }
        keys = {
            key: table.value(
                row, column, (*place, key), own or (unit if key == "think_time" else "")
            )
            for key, (own, row) in loads.items()
        }
        rate = keys.get("arrivals")
        if rate and isinstance(rate, int | float) and unit not in ("", " s"):
            problem = f"this rate could be per second or per{unit}; name the row Arrivals (/s), say"
            raise table.sheet.fault(problem, loads["arrivals"][1].number, column)
        if rate is None and keys.get("population") is None:
            problem = f"the class {shown(name)} needs a value in a row named Population or Arrivals"
            raise table.fault(problem, column)
        unused: tuple[str, ...] = ()
        if not _is_zero(rate):
            unused = ("population", "think_time")
        elif keys.get("population") is not None:
            unused = ("arrivals",)
        classes[name] = {key: v for key, v in keys.items() if not (key in unused and _is_zero(v))}
        classes[name]["demands"] = {at: time for at, time in demands.items() if time is not None}
    return {"stations": stations, "classes": classes}


def _routing_table(table: HeadedSheet) -> dict[str, Any]:
    rows, place = dict(table.named_rows()), ("classes", _CLASS)
    names, targets = Names("station", rows), {}
    onward = {i for i in table.columns if names.get(table.headings[i].name) is not None}
    stations = _stations(table, rows, None, onward)
    mean, rate, scv, arrivals, population = map(
        table.take, (_SERVICE, _RATE, {"scv", "servicescv"}, _ARRIVALS, _POPULATION)
    )
    for column in table.columns:
        text = table.headings[column].name
        bare = _TO.sub("", text, 1)
        k = names.get(bare if names.get(text) is None else text)
        if k is None and folded(bare) not in ("exit", "out", "leave"):
            mend = suggestion(text, [*rows, "service", "servers", "arrivals", "exit"])
            raise table.fault(f"{shown(text)} is not a station; {mend}", column)
        if (target := "exit" if k is None else list(rows)[k]) in targets:
            raise table.fault(f"{shown(text)} has two columns; keep one", column)
        targets[target] = column

    job_class: dict[str, Any] = {"arrivals": {}, "routing": {}}
    for name, row in rows.items():
        given = {
            key: table.value(row, column, ("stations", name, "service", key))
            for key, column in (("mean", mean), ("rate", rate), ("scv", scv))
        }
        table.mark(("stations", name, "service"), row.number, rate if mean is None else mean)
        given = {key: value for key, value in given.items() if value is not None}
        stations[name]["service"] = given["mean"] if given.keys() == {"mean"} else given
        table.mark((*place, "routing", name), row.number)
        shares = {
            target: table.value(row, column, (*place, "routing", name, target))
            for target, column in targets.items()
        }
        job_class["routing"][name] = {
            target: share for target, share in shares.items() if not _is_zero(share)
        }
        if not _is_zero(outside := table.value(row, arrivals, (*place, "arrivals", name))):
            job_class["arrivals"][name] = outside
        if not _is_zero(jobs := table.value(row, population, (*place, "population"))):
            if "population" in job_class:
                problem = "give the population once, in the row where a cycle starts"
                raise table.sheet.fault(problem, row.number, population)
            job_class |= {"population": jobs, "reference": name}
    if not job_class["arrivals"] and "population" not in job_class:
        problem = "no jobs come; give some station a value under Arrivals or Population"
        raise table.fault(problem, arrivals)
    job_class["arrivals"] = job_class["arrivals"] or None
    return {"stations": stations, "classes": {_CLASS: job_class}}


def _is_zero(value: object) -> bool:
    return not value or bool(re.fullmatch(r"[0.]+\s*(%|[/a-z][/a-z\d. ]*)", str(value)))
