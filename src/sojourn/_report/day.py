"""The report's sections on a table of cases."""

from itertools import starmap

from sojourn._errors import NoSolutionError
from sojourn._formats.tables.cases import Cases
from sojourn._formats.tables.periods import has_periods
from sojourn._model.network import Network
from sojourn._page.parts import Block
from sojourn._planning.misses import Misses
from sojourn._planning.sweep.labelled import Labelled
from sojourn._planning.sweep.rows import checked_rows, is_unstaffed
from sojourn._planning.sweep.sweep import sweep_rows
from sojourn._planning.timeline import Timeline, run_periods
from sojourn._report import markup
from sojourn._result.targets import own_targets
from sojourn._solve import Request
from sojourn._traffic.stability import stable_flows
from sojourn._words import counted, listed

_WIDTH = 420  # of a chart, so that two fit a page and one a phone


def sections(
    network: Network, table: Cases, request: Request
) -> tuple[list[tuple[str, str]], Network | None]:
    """Titles and contents. Rows labelled by times are a timeline, and any others steady cases.

    For a timeline the finding is among them, and the network is that of its busiest period.
    """
    if not has_periods(table, network.time_unit):
        return [("The cases", _content(sweep_rows(network, table, None, request)))], None
    day, rows = run_periods(network, table, request), checked_rows(network, table)
    jobs = [period.result.system.jobs if period.result else 0 for period in day]
    staffed = [
        i for i, row in enumerate(rows) if not any(starmap(is_unstaffed, row.changes.items()))
    ]
    busiest = rows[max(staffed or [0], key=jobs.__getitem__)]
    changes = {k: v for k, v in busiest.changes.items() if not is_unstaffed(k, v)}
    return [
        ("The finding", _finding(day, busiest.label)),
        ("The day", _content(day) + _without_the_table(network)),
    ], network._with(changes)


def _finding(day: Timeline, busiest: str) -> str:
    columns, blocks = day._columns(day.total), list[Block]()
    figures = listed(f"{each[0].lower()} {day.total._with_error(*each[1:])}" for each in columns)
    if targets := own_targets(day.total._flows):
        misses = Misses(day, targets)
        blocks += [misses.verdict(), *misses.tables()]
    blocks += [
        f"Over all {counted(len(day), 'period')}: {figures}.",
        f"The busiest period starts at {busiest}. The sections after the day take it as a steady state.",
    ]
    return "".join(map(markup.block, blocks))


def _without_the_table(network: Network) -> str:
    try:
        stable_flows(network._model)
    except NoSolutionError as error:
        return markup.caption(f"Without the table, the model has no answer: {error}")
    return ""


def _content(found: Labelled) -> str:
    page = found._page()
    drawn = found._charts() if any(point.result for point in found) else []
    parts = [
        markup.block(page.blocks[0]),
        markup.figures(chart | {"width": _WIDTH} for chart in drawn),
    ]
    parts += [*map(markup.block, page.blocks[1:]), *map(markup.caption, page.notes)]
    return f'<div class="day">{"".join(parts)}</div>'
