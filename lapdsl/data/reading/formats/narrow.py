"""Numbers of 32 or 16 bits, as they were typed: the 0.3 that such a column stores as 0.30000001192."""

from typing import Any

import numpy as np

from lapdsl.arrays import Floats

_POWERS = np.array([float(10**power) for power in range(23)])  # all that a float holds exactly
_DIGITS = (6, 7, 8, 9)  # any decimal of 6 digits survives 32 bits, and 9 tell all 32-bit numbers apart


def widened(narrow: Any) -> Floats:
    """For each number of an array, the shortest decimal that rounds to it. Whole numbers stay as they are."""
    values: Floats = narrow.astype(float)
    left = np.flatnonzero(np.isfinite(values) & (values != np.rint(values)))
    if narrow.dtype == np.float32:
        exponents = np.floor(np.log10(np.abs(values[left]))).astype(int)
        for digits in _DIGITS:
            decimals = digits - 1 - exponents
            power = _POWERS[np.clip(decimals, 0, len(_POWERS) - 1)]
            rounded = np.rint(values[left] * power) / power
            same = rounded.astype(np.float32) == narrow[left]
            values[left[same]] = rounded[same]
            left, exponents = left[~same], exponents[~same]
    values[left] = narrow[left].astype(str).astype(float)  # exact too, but ten times slower
    return values
