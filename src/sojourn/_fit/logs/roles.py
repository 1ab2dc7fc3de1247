"""Which column of an event log is which, from the headers and the cells under them."""

import re
from collections.abc import Iterator
from functools import partial

import polars as pl

from sojourn._errors import ModelError
from sojourn._fit.clock import looks_like_times
from sojourn._fit.data import Data
from sojourn._fit.logs.lifecycle import has_transitions
from sojourn._tables.headings import Rank, heading, ranked
from sojourn._words import folded, listed, shown

Roles = dict[str, int]

# Without case, spaces or punctuation; the likeliest first.
_NAMES = {
    "job": ("job caseid caseconceptname case idnumber trace request call customer ticket order patient "
    "contact interaction incident application claim processinstance workorder visit lot id"),
    "station": ("station activity conceptname node queue step stage task operation service action "
    "eventname event workstation workcenter workcentre department skill"),
    "class": "class jobclass customerclass caseclass jobtype casetype",
    "server": ("server resource orgresource agent worker operator machine employee performer "
    "originator staff assignee technician clerk teller cashier doctor user"),
    "lifecycle": "lifecycletransition lifecycle transition",
    "outcome": "abandoned abandon answered served outcome disposition result status",
}  # fmt: skip
_NAME_ENDINGS = ("", "name", "id", "no", "nr", "number", "key")
# What is left of a header without the words of `_FILLERS`.
_TIMES = {
    "answer": "answer answered connected connect pickup served seen called",
    "start": "start servicestart serstart started begin began servicebegin beginservice startservice",
    "end": ("end complete serviceend serexit endservice ended completed completion finish finished "
    "stop stopped done departure depart departed exit hangup disconnect disconnected"),
    "arrival": ("arrival arrive arrived enqueue enqueued queued queueentry qstart enabled enable "
    "offered received submit submitted checkin"),
    "wait": ("wait waiting waited queue queueing queuing q waitduration waitlength queuewait "
    "queueduration inqueue speedanswer answerspeed abandon"),
    "duration": ("talk talkduration service serviceduration servicelength ser handle handling "
    "processing process duration length run execution"),
}  # fmt: skip
_FILLERS = {
    *("time", "times", "timestamp", "stamp", "ts", "dt", "date", "datetime", "utc", "local"),
    *("at", "on", "of", "to", "the", "call", "job", "task", "activity", "event", "actual"),
    *("avg", "average"),
    *("ms", "s", "sec", "secs", "seconds", "min", "mins", "minutes", "h", "hours"),
}
_UNITS_ONLY = {"time": {"time", "timestamp", "ts", "datetime"}, "date": {"date"}}
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W_]+")
_GLUED = re.compile(r"(?<=...)(timestamp|datetime|time|date)$")
_ABANDONED = r"(?i)\b(aban|hang|hung|reneg|gave up|missed|unanswered|no.?answer|not answered|lwbs)"
_YES, _NO = r"(?i)^(y|yes|true|t|1|1\.0)$", r"(?i)^(n|no|false|f|0|0\.0)$"
_MOST_GUESSED_STATIONS = 200

MOMENTS = ("arrival", "start", "end", "time")
LENGTHS = ("wait", "duration")
ROLES = (*_NAMES, *MOMENTS, *LENGTHS, "date")


def knows(header: str) -> bool:
    return any(_rank(role, header) is not None for role in (*_NAMES, *_TIMES, *_UNITS_ONLY))


def find_roles(data: Data, given: dict[str, list[str]]) -> Roles:
    """An empty header switches a role off. A role such as `start date` has the day of `start`."""
    found = data.named(given, ROLES)
    for role in (*_TIMES, *_UNITS_ONLY, *_NAMES):
        if role not in given and not (role == "answer" and "start" in given):
            column = next(_candidates(data, role, found), None)
            found |= {} if column is None else {role: column}
    is_of_calls = bool(found.keys() & {"answer", "wait"})
    _settle_times(data, found, given)
    if "station" in found and not is_of_calls and "arrival" not in found and "outcome" not in given:
        found.pop("outcome", None)  # of the case, not of a wait
    for role in MOMENTS:
        if role in found and (day := _day_of(data, found[role])) is not None:
            found[f"{role} date"] = day
    if len(found.keys() & {"start", "end", "time", *LENGTHS}) > 1:
        found.pop("lifecycle", None)
    elif "lifecycle" not in given:
        found |= _lifecycle_by_cells(data, found)
    if "job" in found and "station" not in found.keys() | given.keys():
        if "job" not in given and "lifecycle" not in found and (is_of_calls or "outcome" in found):
            del found["job"]  # a caller who rings again is a new job
        elif _has_service(found):
            found |= _station_by_cells(data, found)
    return found


def lacking(data: Data, found: Roles, given: dict[str, list[str]]) -> str | None:
    """What keeps these columns from being an event log."""
    has = found.keys()
    if not _has_service(found):
        if len(has & {"start", "end", "time"}) == 1 and "job" in has:
            (role,) = has & {"start", "end", "time"}
            absent = "end" if role == "start" else "start"
            return (
                f"needs both the start and the end of each step, to tell service from waiting, but "
                f"this has only {shown(data.headers[found[role]])}. Add a column of {absent} times "
                f"or of durations, or rows for both; or name one, as in --column {absent}=HEADER"
            )
        absent_roles = [role for role in ("start", "end") if role not in has] or ["end"]
    elif "job" in has | given.keys() or (_is_one_step(found) and "lifecycle" not in has):
        return None
    else:
        absent_roles = ["job"]
    return (
        f"needs a column for {listed(absent_roles)}; name it, as in "
        f"--column {absent_roles[0]}=HEADER"
    )


def _is_one_step(found: Roles) -> bool:
    """Whether the log can do without names for its jobs, since each row is plainly one."""
    return "station" not in found or bool(found.keys() & {"wait", "outcome"})


def gave_up(header: str, cells: pl.Series) -> pl.Series:
    """Which cells of an outcome column say that the job left unserved."""
    word = heading(header).word
    flag = _YES if "aban" in word else _NO if re.search("answered|served", word) else _ABANDONED
    return (cells.str.contains(flag) | cells.str.contains(_ABANDONED)).fill_null(False)


def _has_service(found: Roles) -> bool:
    has = found.keys()
    if "lifecycle" in has:
        return bool(has & {"start", "end", "time"})
    starts = "start" in has or has >= {"arrival", "wait"}
    return starts + ("end" in has) + ("duration" in has) >= 2


def _settle_times(data: Data, found: Roles, given: dict[str, list[str]]) -> None:
    """A call `starts` when it arrives if it is answered later, and a bare time is the one missing."""

    def rename(old: str, new: str) -> None:
        if old in found and new not in found:
            found[new] = found.pop(old)

    if "answer" in found:
        rename("start", "arrival")
        rename("time", "arrival")
        rename("answer", "start")
        found.pop("answer", None)
    if "time" not in found and not found.keys() & {"arrival", "start", "end"}:
        rename("date", "time")
    if found.keys() >= {"job", "station", "start", "end", "wait"}:
        if "wait" not in given and not heading(data.headers[found["wait"]]).unit:
            del found["wait"]  # the steps show it, and its unit is unknown
    elif "wait" in found and "start" not in found:
        rename("time", "arrival")
    elif (
        "wait" in found
        and "start" not in given
        and "ser" not in folded(data.headers[found["start"]])
    ):
        rename("start", "arrival")
    if "duration" in found and not found.keys() & {"end", "wait"}:
        rename("time", "start")
    if found.keys() & {"start", "wait"} and "duration" not in found:
        rename("time", "end")
    if "end" in found and "duration" not in found:
        rename("time", "start")
    if _has_service(found) and "lifecycle" not in found:
        found.pop("time", None)


def _words(header: str) -> list[str]:
    words = [folded(word) for word in _WORDS.findall(heading(header).name[:100])]
    return [part for word in words for part in _GLUED.split(word) if part]


def _rank(role: str, header: str) -> Rank:
    words = _words(header)
    if role in _UNITS_ONLY:
        is_plain = set(words) <= _FILLERS and ("time" not in words or role == "time")
        return (len(words),) if is_plain and _UNITS_ONLY[role] & set(words) else None
    if role in _TIMES:
        core, spellings = "".join(w for w in words if w not in _FILLERS), _TIMES[role].split()
        is_bare = role in LENGTHS and len(words) == 1 and not heading(header).unit
        if core not in spellings or (is_bare and core in ("queue", "service", "process", "run")):
            return None
        return spellings.index(core), "date" in words and "time" not in words, len(words)
    word = re.sub(r"^call(?=outcome|status|result|aban)|(yn|flag)$", "", heading(header).word)
    spellings = [name + ending for name in _NAMES[role].split() for ending in _NAME_ENDINGS]
    return (spellings.index(word),) if word in spellings else None


def _candidates(data: Data, role: str, found: Roles) -> Iterator[int]:
    for i in ranked(data.headers, partial(_rank, role), found.values()):
        if role == "server" and "user" in folded(data.headers[i]) and not _is_of_cases(data, found):
            continue
        if _suits(role, data.headers[i], data.sample([i])[0]):
            data.check_single(i)
            yield i


def _is_of_cases(data: Data, found: Roles) -> bool:
    """In a workflow's log a user does the work. In any other, a user is served."""
    return "job" in found and "case" in folded(data.headers[found["job"]])


def _suits(role: str, header: str, cells: pl.Series) -> bool:
    if role == "lifecycle":
        return has_transitions(cells)
    if role == "outcome":
        return bool(gave_up(header, cells).any())
    if role in _NAMES:
        return True
    is_flag = cells.str.contains(r"^[01]$").all() and _rank("outcome", header) is not None
    has_digits = 2 * int(cells.str.contains(r"\d").sum()) >= len(cells)
    return (looks_like_times(cells) if role in LENGTHS else has_digits) and not is_flag


def _day_of(data: Data, column: int) -> int | None:
    """The column `Start Date`, for `Start Time`."""
    own = _words(data.headers[column])
    wanted = ["date" if word == "time" else word for word in own]
    others = (i for i, header in enumerate(data.headers) if _words(header) == wanted != own)
    return next(others, None)


def _lifecycle_by_cells(data: Data, found: Roles) -> Roles:
    """A column of `start` and `complete` may have any header, even one that suggests a station."""
    if "lifecycle" in found:
        return {}
    for i, cells in enumerate(data.sample(range(len(data.headers)))):
        if has_transitions(cells):
            if found.get("station") == i:
                del found["station"]
            return {"lifecycle": i}
    return {}


def _station_by_cells(data: Data, found: Roles) -> Roles:
    """If jobs have several steps, the one column of a few words that changes from step to step."""
    jobs = data.column(found["job"])
    steps = (len(jobs) - jobs.null_count()) / (1 + ("lifecycle" in found))
    if steps < 1.5 * jobs.n_unique():
        return {}
    free = [i for i in range(len(data.headers)) if i not in found.values()]
    worded = [
        i for i, cells in zip(free, data.sample(free), strict=True) if not looks_like_times(cells)
    ]
    fitting = [
        i
        for i, cells in zip(worded, data.columns(worded), strict=True)
        if cells.n_unique() <= min(_MOST_GUESSED_STATIONS, steps / 2)
        and pl.DataFrame({"job": jobs, "cell": cells}).n_unique() > 1.2 * jobs.n_unique()
    ]
    if len(fitting) != 1:
        choices = listed((shown(data.headers[i]) for i in fitting), "or")
        raise ModelError(
            f"{data.name}: jobs have several steps, and the station may be under "
            f"{choices or 'any header'}; say which with --column station=HEADER, or with "
            "--column station= that there is only one"
        )
    data.remark(f"The stations are taken from {shown(data.headers[fitting[0]])}.")
    return {"station": fitting[0]}
