"""Numbers for reading at a glance: three or four digits, in a unit that suits their size."""

import math
from dataclasses import dataclass

from sojourn._model.quantities import MICROSECONDS

UNDEFINED = "-"

# Each unit gives way to the next at the size where people change over.
_TIME_STEPS = (("us", 999.5), ("ms", 999.5), ("s", 120), ("min", 120), ("h", 72), ("d", math.inf))


def amount(value: float | None, digits: int = 3) -> str:
    if value is None:
        return UNDEFINED
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")
    rounded = abs(float(f"{value:.{digits}g}"))
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(rounded)))}f}"


def percent(share: float | None, digits: int | None = None) -> str:
    """To one decimal, or to so many digits. A share that is not quite nothing never reads as 0%."""
    if share is None:
        return UNDEFINED
    if digits:
        return f"{amount(100 * share, digits)}%"
    return "<0.1%" if 0 < share < 0.0005 else f"{share:.1%}"


@dataclass(frozen=True)
class Units:
    """Writes times and rates that are given in `time_unit`."""

    time_unit: str

    def time(self, value: float | None) -> str:
        if not value:
            return amount(value)
        microseconds = value * MICROSECONDS[self.time_unit]
        unit = next(unit for unit, most in _TIME_STEPS if microseconds / MICROSECONDS[unit] < most)
        return f"{amount(microseconds / MICROSECONDS[unit])} {unit}"

    def wait(self, value: float | None, whole: float | None) -> str:
        """A part of a time, which may be too small to matter beside the whole."""
        return "~0" if value and whole and value < 1e-6 * whole else self.time(value)

    def rate(self, value: float | None) -> str:
        if not value:
            return amount(value)
        # Nobody counts per millisecond; a slow rate moves to a unit in which it can be pictured.
        start = max(MICROSECONDS[self.time_unit], MICROSECONDS["s"])
        for unit, length in MICROSECONDS.items():
            scaled = value * length / MICROSECONDS[self.time_unit]
            if length >= start and (scaled >= 0.1 or unit == "d"):
                break
        return f"{amount(scaled, 4)}/{unit}"
