"""What the models' checks of their assumptions share. A check fires only on plain evidence, at about the 0.1% level."""

import numpy as np
from scipy.special import stdtrit

from calpha.inference.findings import NOTHING, Findings
from calpha.inference.resampling import ROBUST
from calpha.numerics.linalg import Array
from calpha.result.verdict import Objection

ENOUGH_ROWS = 50_000  # a check looks at no more, since a departure that matters is plain by then
PLAINLY = 0.001  # the level of a check
PLAIN_Z = 3.1  # its normal quantile
SOME_SIGN_Z = 2.3  # the 1% level, for a fault that counts only if the rejection goes once it is allowed for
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


def zeros_checks(y: Array, expected_zeros: float) -> Findings:
    """For counts. Under the fit, none is zero with a chance of at most exp(−``expected_zeros``)."""
    if not y.all() or expected_zeros < -np.log(PLAINLY):
        return NOTHING
    reason = f"no count is zero, where the fit expects about {expected_zeros:,.0f} zeros"
    advice = "If zeros could not be recorded, give likelihood_test the log density of the truncated law"
    return Findings(
        warnings=[f"{reason}, so the counts seem to be truncated, which hides heterogeneity"],
        excuses=[Objection(reason, None, advice)],
    )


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
