"""Regressors that are the outcome's own past, recognised by their values whatever they are called."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from calpha.numerics.arrays import Groups, earlier_rows
from calpha.numerics.linalg import Array

LONGEST_LAG = 12
ROWS_LOOKED_AT = 2000
FEWEST_PAIRS = 4  # of a row and its past
# How far a lag may be from the outcome's past, as a share of the outcome's own change. It need not be equal, since
# Stata keeps seven digits, and a text file often fewer.
ROUNDING = 0.03


class Lag(NamedTuple):
    """A ``column`` of [controls, X]. ``source`` (n,) is the row that each of its values comes from, or −1.

    A ``cumulative`` one is the lagged level in a regression of its change, as in diff(y) ~ lag(y).
    """

    column: int
    source: Array
    cumulative: bool


def lagged_outcomes(y: Array, columns: Sequence[Array], units: Groups, places: Array) -> list[Lag]:
    """Those among the ``columns``. ``places`` holds each row's period. All are (n,)."""
    unit = units.codes()
    lags: dict[int, Lag] = {}
    for distance in range(1, min(LONGEST_LAG, units.sizes.max() - 2) + 1):
        source = earlier_rows(unit[:ROWS_LOOKED_AT], places[:ROWS_LOOKED_AT], distance)
        now = np.flatnonzero(source >= 0)
        if len(now) < FEWEST_PAIRS:
            continue
        then = source[now]
        tolerance = ROUNDING * np.abs(y[now] - y[then]).mean()
        for j, column in enumerate(columns):
            gap = column[now] - y[then]
            is_lag = np.abs(gap).mean() < tolerance
            is_lagged_level = distance == 1 and np.abs(gap - column[then]).mean() < tolerance
            if j not in lags and (is_lag or is_lagged_level):
                lags[j] = Lag(j, earlier_rows(unit, places, distance), cumulative=not is_lag)
    return list(lags.values())
