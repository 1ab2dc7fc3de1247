"""Array types, and the two array idioms that every layer uses."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def sum_by(group: Ints, values: Floats | Ints, size: int) -> Floats:
    """The sum of the values in each of `size` groups."""
    return np.bincount(group, values, size).astype(np.float64, copy=False)


def ratio(top: Floats | Ints, bottom: Floats | Ints, undefined: float = np.nan) -> Floats:
    """top / bottom, with `undefined` where there is nothing to divide by."""
    quotient = np.empty(top.shape)
    quotient.fill(undefined)
    np.divide(top, bottom, out=quotient, where=bottom > 0)
    return quotient
