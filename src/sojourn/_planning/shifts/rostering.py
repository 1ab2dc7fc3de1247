"""From the sized periods to a roster: cover each station's need, and then run the day."""

from collections.abc import Sequence
from dataclasses import replace

from sojourn import _progress
from sojourn._errors import ModelError, NoSolutionError, SojournError
from sojourn._formats.tables.cases import Cases
from sojourn._planning.shifts.offered import Offered
from sojourn._planning.shifts.roster import Roster, Team
from sojourn._planning.size.choices import Choice
from sojourn._planning.size.kinds import REPLICAS, Multiplier
from sojourn._planning.size.sizings import Sizings
from sojourn._planning.timeline import Timeline, run_periods
from sojourn._result.targets import Target
from sojourn._solve import Request
from sojourn._words import shown

_PRECISION = 0.02  # by default: enough to judge a period, and seconds for a week


def check_choices(chosen: Sequence[Choice]) -> None:
    stations = set()
    for each in chosen:
        if not isinstance(each.kind, Multiplier) or each.position in stations:
            raise ModelError(
                f"shifts set the servers or else the replicas of a station, so {shown(each.path)} "
                "cannot be chosen with them; set it in the model"
            )
        stations.add(each.position)


def rostered(
    sized: Sizings,
    table: Cases,
    offered: Offered,
    chosen: Sequence[Choice],
    targets: Sequence[Target],
    request: Request,
) -> Roster:
    if failed := next((case for case in sized._sized if case.error), None):
        raise NoSolutionError(f"no shifts can be planned, since at {failed.label}: {failed.error}")
    with _progress.task("Choosing shifts"):
        teams = [_team(sized, offered, each) for each in chosen]
    staffed = {  # a station cannot have no replicas
        team.path: [max(count, int(each.kind is REPLICAS)) for count in team.cover]
        for team, each in zip(teams, chosen, strict=True)
    }
    if not request.options.runs_to_precision:
        request = replace(request, options=replace(request.options, precision=_PRECISION))
    day: Timeline | str
    try:
        day = run_periods(sized._network, table.with_values(staffed), request.for_targets(targets))
    except SojournError as error:
        day = str(error)
    return Roster(sized, offered, teams, targets, day)


def _team(sized: Sizings, offered: Offered, choice: Choice) -> Team:
    """Nobody is needed in a period when no job comes to the station."""
    from sojourn._planning.shifts.covering import cheapest_cover  # SciPy's solver is slow to load

    station, shifts = sized._network._model.stations[choice.position].name, offered.shifts
    need, worked = [], {period for shift in shifts for period in shift.periods}
    for period, case in enumerate(sized._sized):
        assert case.choice
        assert case.result
        need.append(case.choice[choice.path] if case.result.stations[station].throughput else 0)
        if need[-1] and period not in worked:
            raise NoSolutionError(
                f"no shift works the whole period from {shown(case.label)}, which needs {need[-1]:,} "
                f"at {shown(station)}; add one that does, and if it is a length, that fits the day"
            )
    counts, proved = cheapest_cover([s.periods for s in shifts], [s.cost for s in shifts], need)
    taken = [(shift, count) for shift, count in zip(shifts, counts, strict=True) if count]
    cover = [0] * len(need)
    for shift, count in taken:
        for period in shift.periods:
            cover[period] += count
    taken.sort(key=lambda each: each[0].start)
    return Team(station, choice.path, need, cover, taken, proved)
