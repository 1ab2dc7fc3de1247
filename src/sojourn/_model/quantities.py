"""Numbers as people write them: `20 ms`, `3 per min`, `25%`, `1/4`.

Each reader raises ValueError with a sentence for the user; the caller adds the place.
"""

import math
import re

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
_PER = re.compile(r"(?:/|per\b)\s*(.*)", re.DOTALL)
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


def time(value: object, time_unit: str) -> float:
    """A time, in `time_unit`."""
    amount, suffix = _split(value, "a time such as 20 ms")
    if not suffix:
        return amount
    if _PER.match(suffix):
        raise ValueError(f"{shown(value)} is a rate, but a time belongs here, such as 20 ms")
    return amount * MICROSECONDS[unit(suffix)] / MICROSECONDS[time_unit]


def rate(value: object, time_unit: str) -> float:
    """A rate, per `time_unit`."""
    amount, suffix = _split(value, "a rate such as 40/s")
    if not suffix:
        return amount
    if per := _PER.match(suffix):
        return amount * MICROSECONDS[time_unit] / MICROSECONDS[unit(per[1])]
    if suffix not in _UNITS:
        raise ValueError(f"{shown(value)} is not a rate; write one such as 40/s or 3 per min")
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
    """Whether the value is written with a rate's unit."""
    return isinstance(value, str) and bool(_PER.match(_split(value, "a time such as 20 ms")[1]))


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
