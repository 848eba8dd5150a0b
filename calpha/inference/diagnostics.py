"""What the models' checks of their assumptions share. A check fires only on plain evidence, at about the 0.1% level."""

import numpy as np
from scipy.special import stdtrit

from calpha.inference.resampling import ROBUST
from calpha.numerics.linalg import Array

ENOUGH_ROWS = 50_000  # a check looks at no more, since a departure that matters is plain by then
PLAINLY = 0.001  # the level of a check
PLAIN_Z = 3.1  # its normal quantile
# Stricter bars, for statistics whose tails are longer than their limit law's.
LONG_TAILED_Z = 4.5
T_QUANTILE = 0.9998
ROUNDING = 1e-9

# How far fitting the coefficients lowers a statistic, in its standard deviations.
SOME_LOSS = 0.25  # which about halves the size of a 5% test
GREAT_LOSS = 0.75  # which leaves it under 1%
# A score that counts pairs of events is far from normal if fewer than this are expected.
FEWEST_PAIRS = 5
FEW_EVENTS = f"the groups have too few events for an asymptotic p-value; use {ROBUST}"


def lowered_by(loss: float) -> str:
    return f"fitting the coefficients lowers the statistic by about {loss:.1f} standard deviations"


def conservative(loss: float) -> list[str]:
    """What to say of an asymptotic p-value, if anything."""
    if loss > SOME_LOSS:
        return [f"{lowered_by(loss)}, so this p-value is conservative; use {ROBUST}"]
    return []


def plainly_nonzero(terms: Array, variance: float = np.inf) -> bool:
    """Whether the units' terms, whose mean is zero if the assumption holds, fail a t test.

    Among few units that test is weak, so their sum is also held against a bound on its ``variance``.
    """
    terms = terms[np.isfinite(terms)]
    n = len(terms)
    if abs(terms.sum()) > LONG_TAILED_Z * np.sqrt(variance) + ROUNDING:
        return True
    if n <= 2:
        return False
    margin = stdtrit(n - 1, T_QUANTILE) * terms.std(ddof=1) / np.sqrt(n)
    return bool(abs(terms.mean()) > margin + ROUNDING)


def non_normal(e: Array) -> bool:
    """Whether the kurtosis of the residuals is far from 3. Its law is skewed, hence the logarithm."""
    kurtosis = np.mean(e**4) / np.mean(e**2) ** 2
    standard_error = np.sqrt(24 / len(e))
    return bool(abs(np.log(kurtosis / 3)) > LONG_TAILED_Z * standard_error / 3)
