"""Names for the kinds of array that the methods pass around."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Mask = NDArray[np.bool_]
Indices = NDArray[np.integer[Any]]
Array = NDArray[Any]
# Makes an array from its shape and type, as `numpy.empty` does.
Empty = Callable[[tuple[int, ...], Any], Array]


def unit_scale(*arrays: Real) -> float:
    """A power of two near the size of `[..., trace, sample]` arrays.

    Dividing by it is exact, and keeps the squares of spectra within single precision.
    """
    size = max(abs(part[..., ::7, :]).max() or abs(part).max() for part in arrays)
    return float(2.0 ** np.frexp(size)[1])


def rounded(value: float, bits: int = 14) -> float:
    """To so many binary digits, so that the shots of a survey share operators at any scale."""
    mantissa, exponent = np.frexp(value)
    return float(np.ldexp(np.rint(mantissa * 2**bits), exponent - bits))
