"""Load tests as a kind of data."""

from collections.abc import Callable

from sojourn._errors import ModelError
from sojourn._fit import monitoring
from sojourn._fit.data import Data
from sojourn._fit.draft import Draft
from sojourn._fit.kind import Kind, Measurements
from sojourn._fit.loadtests import columns, jmeter, k6, locust, table
from sojourn._fit.loadtests.levels import Levels
from sojourn._fit.loadtests.model import BOTTLENECK, from_levels
from sojourn._fit.options import FitOptions
from sojourn._tables.headings import heading
from sojourn._words import folded

_CLOCKS = {"time", "timestamp", "date", "datetime", "interval", "hour", "minute"}


def _tool(data: Data) -> Callable[[Data, FitOptions, list[str]], Levels] | None:
    words = columns.words(data).keys()
    if words >= set(locust.NEEDED):
        return locust.read
    if words >= set(k6.NEEDED):
        return k6.read
    return jmeter.read if words >= set(jmeter.NEEDED) and words & set(jmeter.THREADS) else None


def _lacks(data: Measurements) -> str | None:
    if not data.is_table:
        return ""
    if _tool(data.table) or table.is_report(data.table):
        return None
    found = columns.roles(data.table, data.options.columns)
    measured = found.keys() & {"throughput", "response_time"}
    has_users = "users" in found or (len(measured) == 2 and data.options.think_time is not None)
    if has_users and measured and not _is_monitoring(data):
        return None
    absent = "response_time" if has_users else "users"
    return (
        "needs a column of users, and one of throughput or mean response time; name it, as in "
        f"--column {absent}=HEADER"
    )


def _is_monitoring(data: Measurements) -> bool:
    """A table may have users and utilizations. The options decide, or a column of times, or its rows."""
    options = data.options
    is_asked_for = options.think_time is not None or any(options.columns.get("users", ()))
    if is_asked_for or monitoring.KIND.lacks(data) is not None:
        return False
    if (
        "utilization" in options.columns
        or any(folded(str(name)) != BOTTLENECK for name in options.servers)
        or _CLOCKS & columns.words(data.table).keys()
    ):
        return True
    if table.Summary(data, []).is_one_test():
        return False
    data.table.remark("This is no valid load test, so it is read as monitoring data.")
    return True


def _read(data: Measurements) -> Draft:
    notes: list[str] = []
    think_time = data.options.think_time
    if read := _tool(data.table):
        for option in ("columns", "time_unit"):
            if flag := data.options.given().get(option):
                raise ModelError(
                    f"{data.table.name}: {flag} has no meaning here, since the tool that wrote "
                    "this fixes its columns and units"
                )
        levels = read(data.table, data.options, notes)
    else:
        summary = table.Summary(data, notes)
        levels = summary.levels()
        think_time = summary.think_time() if think_time is None else think_time
        if not levels.has_response_time and monitoring.KIND.lacks(data) is None:
            notes.append(
                "The utilizations are not used; --column users= fits demands to them instead."
            )
    return from_levels(data.table.name, levels, think_time, data.options.servers, notes)


KIND = Kind(
    "a load test",
    options=("columns", "where", "servers", "dates", "time_unit", "think_time"),
    roles=(*columns.ROLES, "scenario"),
    knows=lambda cell: (
        columns.is_known(cell)
        or heading(cell).word in (*k6.NEEDED, *locust.NEEDED, *jmeter.NEEDED, *jmeter.THREADS)
    ),
    lacks=_lacks,
    read=_read,
)
