"""How many servers, replicas, places or jobs the targets need."""

import math
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypedDict, Unpack, overload

import numpy as np

from sojourn import _progress
from sojourn._errors import ModelError, NoSolutionError
from sojourn._formats.saving import FilePath, destination
from sojourn._formats.tables.cases import Cases
from sojourn._model.edit.parameters import Parameters
from sojourn._model.figures import LOSSES
from sojourn._model.network import Network, model_of
from sojourn._page.delimited import Record
from sojourn._page.numbers import chance
from sojourn._page.parts import Page, Table
from sojourn._page.shown import Shown
from sojourn._planning.shifts.offered import Offered
from sojourn._planning.shifts.rostering import check_choices, rostered
from sojourn._planning.size.choices import Choices, Counts, read_chosen, starting_model
from sojourn._planning.size.descent import Descent
from sojourn._planning.size.kinds import Population
from sojourn._planning.size.out_of_reach import why_out_of_reach, written
from sojourn._planning.size.search import Search, SimulatedError
from sojourn._planning.size.sizings import SUFFIXES, Sizings, size_each
from sojourn._planning.size.tried import Tried
from sojourn._planning.trials import Trials
from sojourn._result.result import Result
from sojourn._result.targets import Target, own_targets, read_targets
from sojourn._solve import Request
from sojourn._traffic.flows import Flows
from sojourn._words import listed

_LIMITS_ON_LOSS = (*LOSSES, "service_level", "throughput")
_MANY_LOST = 0.05  # a share worth a note: a matter of judgement


@dataclass(frozen=True, repr=False)
class Sizing(Shown):
    """The cheapest counts found."""

    choice: Mapping[str, int]
    """By path, ready for `Network.replace`."""
    cost: float
    optimal: bool
    """Whether it is proved that no cheaper choice meets the targets."""
    result: Result
    _choices: Choices = field(compare=False)
    _warning: str = field(default="", compare=False)
    """What must be said before the choice."""
    _was_stopped: bool = field(default=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        return {
            "choice": dict(self.choice),
            "cost": self.cost,
            "optimal": self.optimal,
            "result": self.result.to_dict(),
        }

    def _records(self) -> list[Record]:
        return [
            {**self.choice, "cost": self.cost, "optimal": self.optimal, **row}
            for row in self.result._records()
        ]

    def _page(self) -> Page:
        chosen, solved = self._choices.chosen, self.result._page(self._choices.targets)
        sentences = [
            self._warning,
            f"This meets the targets at a cost of {self.cost:,.10g}.",
            "It is proved the cheapest."
            if self.optimal
            else "It is the cheapest found, but not proved so.",
        ]
        columns = 5 if any(each.cost != 1 for each in chosen) else 3
        rows = [
            [
                each.path,
                _number(each.now),
                _number(n),
                _number(each.now, each.cost),
                _number(n, each.cost),
            ]
            for each, n in zip(chosen, self.choice.values(), strict=True)
        ]
        headings = ["Choose", "Now", "Needed", "Cost now", "Cost"]
        table = Table(headings[:columns], [row[:columns] for row in rows])
        if all(each.now is not None for each in chosen):
            today = math.fsum(each.cost * (each.now or 0) for each in chosen)
            sentences.append(f"Today's choice costs {today:,.10g}.")
        notes = [note for note in solved.notes if note != self._warning]
        return Page(solved.title, [" ".join(filter(None, sentences)), table, *solved.blocks], notes)


def _number(count: int | None, price: float = 1) -> str:
    return "-" if count is None else f"{count * price:,.10g}"


class _Solving(TypedDict, total=False):
    method: str
    seed: int | None
    precision: float | str | None
    executor: Executor | None


_Choose = Mapping[str, float | None] | Iterable[str] | str | None
_Targets = Iterable[str] | str | None


@overload
def size(
    network: Network, choose: _Choose = None, targets: _Targets = None, **options: Unpack[_Solving]
) -> Sizing: ...
@overload
def size(
    network: Network,
    choose: _Choose = None,
    targets: _Targets = None,
    *,
    each: Any,
    shifts: Any = None,
    path: FilePath | None = None,
    encoding: str | None = None,
    **options: Unpack[_Solving],
) -> Any: ...
def size(
    network: Network,
    choose: _Choose = None,
    targets: _Targets = None,
    *,
    each: Any = None,
    shifts: Any = None,
    path: FilePath | None = None,
    encoding: str | None = None,
    method: str = "auto",
    seed: int | None = None,
    precision: float | str | None = None,
    executor: Executor | None = None,
) -> Sizing | Sizings:
    """The cheapest counts that meet all the targets. The network may start overloaded.

    >>> network = Network({"desk": {"service": "3 min"}}, {"calls": {"arrivals": "200/h"}})
    >>> size(network, "desk.servers", "desk.wait_probability<=20%").choice
    {'desk.servers': 14}

    `choose` gives the paths of any `servers`, `replicas`, `capacity`, `waiting_room` and
    `population`, or maps each to the cost of one, which is otherwise the model's `cost`, or 1. By
    default it is every count that has a `cost`, and the targets are the model's. A simulated figure
    meets a target only if its whole interval does. The other arguments are those of `solve`.

    Ctrl-C gives the best choice so far, with a note, if there is one.

    With `each`, a table of cases, every row is sized, and the answer is a sequence of them as that of
    `sweep` is. `path` is then where to write the table with the choices added, as .csv, .tsv or .xlsx.

    `shifts` are lengths, as in `"8h,4h"`, or a table with a name, start, end, and perhaps a break and
    a cost. The answer then also has the cheapest `shifts` that cover the rows, their `cost`, whether
    that is proved `optimal`, and `to_dict()`.

    Raises NoSolutionError, with the best that can be had, if no choice meets the targets.
    """
    request = Request.read(method, None, seed, precision, executor)
    model_of(network)
    if each is None:
        if path is not None:
            raise ModelError("only a table of cases is written to a file; add --each TABLE")
        if shifts is not None:
            raise ModelError("shifts cover the periods of a table; add --each TABLE")
        return _size(choose, targets, network, request)
    table, chosen = Cases(each, Parameters(network._data), encoding), read_chosen(network, choose)
    flows = Flows(starting_model(network, chosen))
    wanted = _targets(flows, targets, is_row=True)
    texts = None if wanted == flows.once(own_targets) else [target.text for target in wanted]
    size_one = partial(_size, {choice.path: choice.cost for choice in chosen}, texts, is_row=True)
    offered, sources = None, [network._source, table.source]
    if shifts is not None:
        check_choices(chosen)
        offered = Offered(shifts, table, network.time_unit, encoding)
        sources.append(offered.source)
    checked = [destination(path, SUFFIXES, source) for source in sources if path is not None]
    found = size_each(network, table, size_one, [choice.path for choice in chosen], request)
    if offered:
        found = rostered(found, table, offered, chosen, wanted, request)
    if checked:
        found._save(table, checked[0])
    return found


def _targets(flows: Flows, texts: _Targets, *, is_row: bool) -> list[Target]:
    if not (wanted := read_targets(flows, texts, may_be_idle=is_row)):
        example = f"{flows.model.stations[0].name}.utilization<=70%"
        raise ModelError(
            f"give at least one target, such as '{example}', or add targets to the model"
        )
    return wanted


def _size(
    choose: _Choose, targets: _Targets, network: Network, request: Request, *, is_row: bool = False
) -> Sizing:
    """In a row of a table, a target on jobs that do not come is met."""
    with np.errstate(all="ignore"), _progress.task("Trying counts") as advance:
        chosen = read_chosen(network, choose)
        flows = Flows(starting_model(network, chosen))
        wanted = _targets(flows, targets, is_row=is_row)
        if flows.model.targets and not set(wanted) <= set(flows.once(own_targets)):
            flows = Flows(replace(flows.model, targets=()))
        wanted = [t for t in wanted if not t.is_idle(flows)] or read_targets(
            flows, "system.jobs>=0"
        )
        tried = Tried(Choices(flows, chosen, wanted), Trials(request, wanted), advance)
        try:
            return _searched(tried)
        except KeyboardInterrupt:
            if is_row or not tried.best:
                raise
            warning = "The search was stopped early, so this choice is only the best so far, and unconfirmed."
            return replace(_sizing(tried, tried.best, warning=warning), _was_stopped=True)


def _searched(tried: Tried) -> Sizing:
    search, descent = Search(tried), Descent(tried)
    try:
        proved, found = search.run(), tried.best
    except SimulatedError:
        found = descent.run()
        proved = found == tried.best and search.proves_best()
        found = tried.best if proved else found
    if descent.fragile and not found:
        found, tried[found] = descent.fragile
        warning = "A surge would collapse this choice for good, and none was found that recovers."
        return _sizing(tried, found, warning=warning)
    if not found:
        raise NoSolutionError(why_out_of_reach(tried, proved))
    notes = []
    if descent.fragile and tried.choices.cost(descent.fragile[0]) < tried.choices.cost(found):
        notes.append(
            f"{written(tried.choices, descent.fragile[0], beside=found)} costs less and meets the "
            "targets too, but only until a surge or an outage, after which it stays collapsed."
        )
    return _sizing(tried, found, proved=proved, notes=notes)


def _sizing(
    tried: Tried,
    counts: Counts,
    *,
    proved: bool = False,
    warning: str = "",
    notes: Iterable[str] = (),
) -> Sizing:
    choices, result = tried.choices, tried[counts].result
    assert result
    values = choices.values(counts)
    cost = math.fsum(each.cost * values[each.path] for each in choices.chosen)
    notes = (warning, *notes, *_noise(tried, counts), *_loopholes(choices, result), *result.notes)
    return Sizing(
        values, cost, proved, replace(result, notes=tuple(filter(None, notes))), choices, warning
    )


def _noise(tried: Tried, counts: Counts) -> Iterator[str]:
    choices = tried.choices
    near = 2 * tried.trials.request.options.precision  # rough runs leave much else open
    close = [
        each
        for each, trial in tried.items()
        if trial.is_close and trial.excess(trial.missed) < near
    ]
    cheapest = min(close, key=choices.cost, default=counts)
    if choices.cost(cheapest) < choices.cost(counts) and (result := tried[cheapest].result):
        found = listed(f"{t.text} at {t.found(result)}" for t in tried[cheapest].missed)
        yield (
            f"Noise decided: {written(choices, cheapest, beside=counts)} costs less, but was too "
            f"close to call, with {found}. A finer --precision may settle it."
        )


def _loopholes(choices: Choices, result: Result) -> Iterator[str]:
    """Ways in which the cheapest choice meets the targets, but hardly as they were meant."""
    for i, each in enumerate(choices.chosen):
        if isinstance(each.kind, Population) and all(
            choices.effects(target)[i] < 0 for target in choices.targets
        ):
            yield (
                f"No target asks for more jobs, so {each.path} is the least there can be; "
                "`headroom` finds the most that meet the targets."
            )
    lost = result._row("system", 0).get("failure_probability") or 0
    if lost > _MANY_LOST and not any(t.figure in _LIMITS_ON_LOSS for t in choices.targets):
        yield (
            f"With this choice {chance(lost)} of the jobs are turned away or give up, which no "
            "target limits; add one on failure_probability if that matters."
        )
