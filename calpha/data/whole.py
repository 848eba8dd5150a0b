"""Counts that arithmetic, or storage in single precision, has left a little off their whole numbers."""

import numpy as np

from calpha.errors import CalphaError
from calpha.numerics.linalg import Array

ROUNDING = 1e-6  # of a count, as in a share that was stored in single precision
MOST_ROUNDING = 0.1  # however large the count, or a large fraction would always pass


def without_rounding(values: Array) -> Array:
    """Those that are whole but for rounding become whole, and the others stay."""
    nearest = np.round(values) + 0.0  # the sum turns −0 into 0
    is_whole = np.abs(values - nearest) <= np.clip(ROUNDING * np.abs(values), ROUNDING, MOST_ROUNDING)
    return np.where(is_whole, nearest, values)


def whole_numbers(values: Array, demand: str, on_fractions: str = "") -> Array:
    """The values as whole numbers from 0 up. ``demand`` begins their refusal, and ``on_fractions`` may end it."""
    is_fractional = values != np.round(values)
    if is_fractional.any():
        values = without_rounding(values)
        is_fractional = values != np.round(values)
    for fault, is_bad, advice in [("negative", values < 0, ""), ("fractional", is_fractional, on_fractions)]:
        if is_bad.any():
            found = f"{demand}, but {is_bad.sum():,} of the values are {fault}, such as {values[is_bad][0]:.10g}"
            raise CalphaError(f"{found}; {advice}" if advice else found)
    return values
