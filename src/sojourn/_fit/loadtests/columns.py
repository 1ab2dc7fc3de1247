"""Which column of a load test is which, and columns as arrays, with NaN for the rows not used."""

import re

import polars as pl

from sojourn._arrays import Floats
from sojourn._fit.clock import read_times
from sojourn._fit.data import Data
from sojourn._fit.options import FitOptions
from sojourn._tables.headings import Rank, heading

_NUMBER = "(?:number|num|no|nb|n|total|max)?(?:of)?"
_MEAN = "(?:average|avg|mean)"
_REQUESTS = (
    "(?:requests?|reqs?|transactions?|txns?|trans|queries|operations|ops|hits|samples?|inferences)"
)
_SECOND = "(?:pers|(?:per)?sec(?:ond)?)"
_RESPONSE = (
    "(?:(?:response|resp)(?:times?)?|(?:e2e|endtoend)?latency|e2el|lat|rt"
    "|(?:http)?req(?:uest)?(?:duration|latency|time))"
)
_FAILED = "(?:errors?|err|fail|fails|failures?|failed|ko)"
_UNIT = "(?:in)?(?:ms|msec|millis|milliseconds|us|s|secs?|seconds)"
USERS = "(?:v?users|vus?|threads|clients|connections|conns|concurrency|sessions)"

# Of a header without its unit, case, spaces or punctuation; the likeliest first.
_ROLES = {
    "users": (
        f"{_NUMBER}(?:concurrent|simultaneous|parallel|active|simulated)?(?:virtual)?"
        f"(?:{USERS}(?:count|level|n)?|(?:user|thread|client|vu|connection)(?:count|load|s))",
        "n|load|population|workers|concurrent",
    ),
    "throughput": (
        "requestthroughput(?:persec)?",  # vLLM's, beside a request_rate that was only asked for
        f"(?:{_MEAN}|total|overall|measured|observed|achieved|actual)?"
        f"(?:(?:throughput|tput)(?:x|[rtq]p[sm]|{_REQUESTS}?(?:{_SECOND}|s)?)?|[rtq]p[sm]|{_REQUESTS}(?:{_SECOND}|rate))",
        "x|xn|rate|goodput",
    ),
    "response_time": (
        f"(?:{_MEAN}{_RESPONSE}|{_RESPONSE}{_MEAN})(?:{_UNIT})?",
        f"{_RESPONSE}r?(?:{_UNIT})?",
        f"{_MEAN}(?:time|elapsed|duration)?(?:{_UNIT})?|r",
    ),
    "think_time": (f"{_MEAN}?think(?:time)?(?:{_UNIT})?|z",),
    "errors": (
        f"{_FAILED}(?:rate|ratio|pct|percent|percentage)",
        f"{_NUMBER}(?:{_FAILED}{_REQUESTS}?|{_REQUESTS}{_FAILED})(?:count|{_SECOND})?",
    ),
    "requests": (f"{_NUMBER}{_REQUESTS}(?:count)?", "completed"),
}
ROLES = tuple(_ROLES)

LARGEST = 1e15  # below this a float holds every whole number


def is_known(header: str) -> bool:
    word = heading(header).word
    return len(word) > 1 and any(re.fullmatch(p, word) for each in _ROLES.values() for p in each)


def words(data: Data) -> dict[str, int]:
    """The position of each header, as a bare word; a rate's ends in `/`."""
    return {_word(header): i for i, header in reversed(list(enumerate(data.headers)))}


def _word(header: str) -> str:
    return (head := heading(header)).word + ("/" if head.is_rate else "")


def roles(data: Data, given: dict[str, list[str]]) -> dict[str, int]:
    return data.roles(given, ROLES, _rank)


def _rank(role: str, header: str) -> Rank:
    spellings = _spellings(header)
    for place, pattern in enumerate(_ROLES[role]):
        if any(re.fullmatch(pattern, word) for word in spellings):
            return (place,)
    return None


def _spellings(header: str) -> set[str]:
    """As a word, and without any remark in brackets. A rate or a share is never a count."""
    head = heading(header[:200])
    if re.search(r"(?i)[kmg]i?b(?:ytes|its)?\s*(/|ps|per)", header[:200]):
        return set()  # of data, not requests
    plain = heading(
        re.sub(r"\s*[(\[](?![^)\]]*(\d|max|min|med))[^)\]]*[)\]]", "", head.name, flags=re.I)
    )
    found = {head.word, plain.word}
    if head.is_rate:
        return {f"{word}persec" for word in found} | (found & {"x", "rate", "tps", "rps", "qps"})
    return {f"{word}pct" for word in found} | found if "%" in header else found


def moments(data: Data, column: int, options: FitOptions) -> Floats:
    """In seconds. Read these first: a repeated header is left out here, before it seems a bad time."""
    text = data.column(column)
    data.leave_out(~text.str.contains(r"\d").fill_null(False), data.found_instead(column, "a time"))
    return read_times(data, {"time": column}, options.dates, None)["time"].to_numpy()


def amounts(
    data: Data, column: int, *, whole: bool = True, among: pl.Series | None = None
) -> Floats:
    """Bare numbers, as a tool writes them. Only the rows `among` need have one."""
    values = data.numbers(data.column(column), whole=whole).to_numpy()
    is_valid = (values >= 0) & (values < LARGEST)
    data.leave_out(
        pl.Series(~is_valid) & (True if among is None else among),
        data.found_instead(column, "a number, 0 or more"),
    )
    return values
