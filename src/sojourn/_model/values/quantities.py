"""Numbers as people write them: `20 ms`, `100 per 30 min`, `400 rps`, `25%`, `1/4`.

Each reader raises ValueError with a sentence for the user; the caller adds the place.
"""

import math
import re
from functools import lru_cache

from sojourn._words import shown

MICROSECONDS = {"us": 1.0, "ms": 1e3, "s": 1e6, "min": 6e7, "h": 3.6e9, "d": 8.64e10}
SMALLEST, LARGEST = 1e-100, 1e100  # products of three such numbers still fit a double

_SPELLINGS = {
    "us": "\u03bcs usec microsecond microseconds",
    "ms": "msec millisecond milliseconds",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "d": "day days",
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words.split())}

_DECIMAL = r"[+-]?(?:\d+(?:_\d{3})*(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_QUANTITY = re.compile(rf"({_DECIMAL})(?:\s*/\s*({_DECIMAL}))?\s*(.*)", re.DOTALL)
_PER = re.compile(r"([^\W\d_]*?)\s*(?:/|\b(?:per|every|each|an?)\b)\s*(.*)", re.DOTALL)
"""What is counted, if that is said, and the period."""
_PERIOD = re.compile(r"(\d+(?:\.\d+)?)?[\s-]*(.*)", re.DOTALL)
_NAMED_PERIODS = {"half hour": "30 min", "half an hour": "30 min", "quarter hour": "15 min"}
_ABBREVIATED_RATES = {"hz": "s", "iops": "s"} | {
    f"{counted}p{letter}": period  # of requests, queries, transactions, calls or jobs
    for counted in "rqtcj"
    for letter, period in (("s", "s"), ("m", "min"), ("h", "h"))
}
_SHORT_NOUNS = ("req", "job", "op", "ops", "tx", "txn", "msg", "pcs", "pax")
_MULTIPLIER = re.compile(r"k(?!it|ey)|dozen|hundred|thousand|lakh|crore|[mb]ill|mega|giga")
_LONGEST = 100


def unit(value: object) -> str:
    """The short name of a time unit."""
    if isinstance(value, str) and (name := _UNITS.get(value.strip().casefold())):
        return name
    raise ValueError(f"{shown(value)} is not a time unit; use us, ms, s, min, h or d")


def number(value: object) -> float:
    """A number without a unit, zero or more."""
    amount, suffix = _split(value, "a number")
    if suffix:
        raise ValueError(f"{shown(value)} should be a plain number, with nothing after it")
    return amount


def integer(value: object, least: int, most: int) -> int:
    """A whole number from `least` to `most`."""
    amount, suffix = _split(value, "a whole number", signed=True)
    if suffix or not amount.is_integer():
        raise ValueError(f"{shown(value)} is not a whole number; write one such as {round(amount)}")
    if amount < least:
        raise ValueError(f"{shown(value)} is too small; it must be {least:,} or more")
    if amount > most:
        raise ValueError(f"{shown(value)} is past the limit of {most:,}")
    return int(amount)


def probability(value: object) -> float:
    """`0.25`, `25%` or `1/4`."""
    amount, suffix = _split(value, "a probability such as 0.25, 25% or 1/4")
    if suffix not in ("", "%"):
        raise ValueError(f"{shown(value)} is not a probability; write 0.25, 25% or 1/4")
    share = amount / 100 if suffix else amount
    if share > 1 + 1e-9:
        hint = f"; for a percentage write {amount:g}%" if not suffix and 2 <= amount <= 100 else ""
        raise ValueError(f"{shown(value)} is above 1, and a probability is from 0 to 1{hint}")
    return min(share, 1.0)


def flag(value: object) -> bool:
    word = str(value).strip().casefold()
    if word not in ("true", "yes", "false", "no"):
        raise ValueError(f"found {shown(value)}, but true or false belongs here")
    return word in ("true", "yes")


def time(value: object, time_unit: str) -> float:
    """A time, in `time_unit`."""
    amount, suffix = _split(value, "a time such as 20 ms")
    if not suffix:
        return amount
    if _is_per(suffix):
        raise ValueError(f"{shown(value)} is a rate, but a time belongs here, such as 20 ms")
    return amount * MICROSECONDS[unit(suffix)] / MICROSECONDS[time_unit]


def rate(value: object, time_unit: str) -> float:
    """A rate, per `time_unit`."""
    amount, suffix = _split(value, "a rate such as 40/s")
    if not suffix:
        return amount
    if _is_per(suffix):
        return amount * MICROSECONDS[time_unit] / _period(suffix, value)
    if suffix in _UNITS and "/" in str(value):  # 100/30 min, whose amount is 100/30 already
        return amount * MICROSECONDS[time_unit] / MICROSECONDS[unit(suffix)]
    if suffix not in _UNITS:
        raise ValueError(f"{shown(value)} is not a rate; write one such as 40/s or 100 per 30 min")
    mend = f"write {amount:g}/{suffix} for that many each {suffix}"
    if amount:
        mend += f", or {1 / amount:.6g}/{suffix} for one every {amount:g} {suffix}"
    raise ValueError(f"{shown(value)} is a time, but a rate belongs here; {mend}")


def rate_unit(value: float, time_unit: str) -> tuple[str, float]:
    """A unit in which a rate can be pictured, and the factor to it. Nobody counts per millisecond."""
    own = MICROSECONDS[time_unit]
    for name, length in MICROSECONDS.items():
        least = 0.1 if name == "h" else 0.9995
        if length >= max(own, MICROSECONDS["s"]) and value * length / own >= least:
            break
    return name, length / own


def is_rate(value: object) -> bool:
    """Whether the value can only be a rate. `1/3 min` is a time, unless a rate belongs there."""
    return isinstance(value, str) and _is_per(_split(value, "a time such as 20 ms")[1])


def _is_per(suffix: str) -> bool:
    per = _PER.match(suffix)
    return suffix in _ABBREVIATED_RATES or bool(per and per[1] not in _UNITS)


def _period(suffix: str, value: object) -> float:
    """The microseconds in a rate's unit, such as `/s`, `calls per 30 min` or `rps`."""
    if not (per := _PER.match(suffix)):
        return MICROSECONDS[_ABBREVIATED_RATES[suffix]]
    noun, period = per[1], " ".join(per[2].replace("-h", " h").split())
    # A word that may scale the number, as in 5k/s or 2 MB/s, must not pass for a noun.
    if noun and noun not in _SHORT_NOUNS and (len(noun) < 4 or _MULTIPLIER.match(noun)):
        raise ValueError(
            f"{shown(value)} has {shown(noun)} after its number; write the number of jobs in "
            "full, as in 5000/s"
        )
    parts = _PERIOD.fullmatch(_NAMED_PERIODS.get(period, period))
    assert parts
    if not (length := float(parts[1] or 1)):
        raise ValueError(f"{shown(value)} has a period of 0; write one such as 100 per 30 min")
    return length * MICROSECONDS[unit(parts[2])]


def _split(value: object, wanted: str, *, signed: bool = False) -> tuple[float, str]:
    """A finite amount and the text after it."""
    suffix = ""
    if isinstance(value, float):
        amount = value
    elif isinstance(value, int) and not isinstance(value, bool):
        amount = float(value) if value.bit_length() < 1000 else math.inf
    elif isinstance(value, str) and len(value) <= _LONGEST:
        amount, suffix = _split_text(value, wanted)
    else:
        raise ValueError(f"found {shown(value)}, but {wanted} belongs here")
    if not math.isfinite(amount):
        raise ValueError(f"{shown(value)} is not a finite number; write {wanted}")
    if amount < 0 and not signed:
        raise ValueError(f"{shown(value)} is negative; it must be 0 or more")
    if amount and not SMALLEST <= abs(amount) <= LARGEST:
        raise ValueError(f"{shown(value)} is outside the limits, {SMALLEST:g} to {LARGEST:g}")
    return amount + 0.0, suffix  # adding zero turns -0.0 into 0.0


@lru_cache(maxsize=256)
def _split_text(text: str, wanted: str) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(text.strip().casefold().replace("\u2212", "-"))
    if not match:
        raise ValueError(f"found {shown(text)}, but {wanted} belongs here")
    top, bottom, suffix = match.groups()
    if re.match(r"[,.']?\d", suffix):
        raise ValueError(
            f"{shown(text)} is ambiguous; write decimals with a point and no thousands separator"
        )
    divisor = float(bottom or 1)
    return (float(top) / divisor if divisor else math.nan), suffix


def int_if_whole(value: float) -> float:
    """So that 3.0 is written as 3."""
    return int(value) if value.is_integer() and abs(value) < 1e15 else value
