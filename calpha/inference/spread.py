"""How much heterogeneity there is: estimates that hold away from the null, with 95% intervals."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from calpha.numerics.linalg import Array
from calpha.result.parts import Spread

NEAR_THE_NULL = 0.15  # the variance of an index up to which one scoring step from the null is trusted
TAILS = (0.025, 0.975)
MOST_STEPS = 100
TOLERANCE = 1e-8  # of Q, relative to its target
LEAST_SKEWNESS = 1e-6  # Hall's transformation divides by it
MANY_DEGREES = 100  # of freedom, from which the units' own terms show their spread well enough
LEAST_LEFT = 0.3  # of a sum of squares after the fit; the share is only a first-order one
MOST_SKEWED_VARIANCE = 0.1  # the kurtosis of a greater one would leave the interval without an upper end
ROUNDS = 5  # of finding an end of an interval, and the degrees of freedom there
MOST_WRITTEN_OUT = 1e6  # observations that frequency weights are turned into


def between_units(estimates: Array, variances: Array) -> Spread:
    """The standard deviation τ of what units' own ``estimates`` estimate: Paule and Mandel's, with the Q-profile.

    Q(τ²) = Σ (bᵢ − b̄)²/(vᵢ + τ²) is χ²(N − 1) at the true τ. That law is widened where the estimates have heavier
    tails than the normal: by twice what their kurtosis asks, since a sample shows less of it than its law has.
    """
    usable = np.isfinite(estimates) & np.isfinite(variances) & (variances > 0)
    b, v = estimates[usable], variances[usable]
    df = len(b) - 1
    if df < 1:
        return Spread()
    estimate = _variance_at(b, v, target=df)
    q = _q_terms(b, v, estimate)[0]
    effective_df = df / max(q.var(ddof=1) / q.mean() ** 2 - 1, 1)
    largest_q, least_q = (float(special.chdtri(effective_df, tail) * df / effective_df) for tail in TAILS)
    low, high = _variance_at(b, v, largest_q), _variance_at(b, v, least_q)
    if high == 0 and q.sum() > 0:  # the estimates agree better than any variance allows, so take Q as just df at zero
        high = _variance_at(b, v, least_q * q.sum() / df)
    return Spread(estimate**0.5, (low**0.5, high**0.5))


def _q_terms(b: Array, v: Array, variance: float) -> tuple[Array, Array]:
    """Each unit's term of Q at τ² = ``variance``, and its weight."""
    weight = 1 / (v + variance)
    return weight * (b - weight @ b / weight.sum()) ** 2, weight


def _variance_at(b: Array, v: Array, target: float) -> float:
    """The τ² at which Q falls to ``target``, or 0. By Newton's method on 1/Q, which is nearly linear."""
    variance = 0.0
    for _ in range(MOST_STEPS):
        terms, weight = _q_terms(b, v, variance)
        Q = terms.sum()
        if target * (1 + TOLERANCE) > Q and (variance == 0 or target * (1 - TOLERANCE) < Q):
            break
        variance = max(variance + (Q / target - 1) * Q / (terms @ weight), 0)
    return float(variance)


def pooled_variances(squares: Array, df: Array) -> Array:
    """Each unit's expected error variance, given its own mean square and the others' (Smyth 2004).

    Weights from a unit's own few residuals would make noise look like heterogeneity. The prior is an inverse gamma
    law, fitted to the mean and variance of the units' log mean squares.
    """
    usable = (df > 0) & (squares > 0)
    if usable.sum() < 2:
        return np.full(len(df), np.nan)
    half_df = df[usable] / 2
    logs = np.log(squares[usable]) - special.digamma(half_df) + np.log(half_df)
    excess_variance = logs.var(ddof=1) - special.polygamma(1, half_df).mean()
    shapes = np.geomspace(1e4, 0.1, 200)  # from variances that are all alike to ones that share nothing
    shape = np.interp(excess_variance, special.polygamma(1, shapes), shapes)
    centre = np.exp(logs.mean() + special.digamma(shape) - np.log(shape))
    posterior_scale = shape * centre + df / 2 * np.where(usable, squares, 0)
    return np.asarray(posterior_scale / np.maximum(shape + df / 2 - 1, 0.5))  # the floor keeps the mean finite


def from_terms(variance: float, errors: Array, to_sd: Callable[[float], float] = np.sqrt) -> Spread:
    """A moment estimate of a variance, whose error is the sum of the units' ``errors``.

    They are very skewed, so the interval is Hall's (1992), in which ``a`` is a third of the estimate's skewness.
    """
    se = float(np.sqrt(errors @ errors))
    a = LEAST_SKEWNESS
    if se:
        a = max(float(errors**2 @ errors) / se**3 / 3, LEAST_SKEWNESS)
    quantiles = special.stdtrit(max(len(errors) - 1, 1), np.array([0.975, 0.025]))
    low, high = variance - se * (np.cbrt(1 + 3 * a * (quantiles - a / 2)) - 1) / a
    if high <= 0:  # the whole interval is negative, so give the bound of an estimate of zero
        high -= variance
    sd, low_sd, high_sd = (float(to_sd(max(value, 0.0))) for value in (variance, low, high))
    return Spread(sd, (low_sd, high_sd))


def from_score(
    terms: Array,
    variances: Array,
    counts: Array | float = 1.0,
    to_sd: Callable[[float], float] = np.sqrt,
    loss: float = 0.0,
) -> Spread:
    """`from_terms` for score terms g² − A, of null variance 2A², whose mean is A² times the variance sought.

    Fitting has lowered their sum by ``loss`` standard deviations. A few units seldom show how far their terms can
    spread, so there the interval also takes in the one that their law implies.
    """
    estimate = float(2 * terms.sum() / variances.sum())
    errors = (2 * terms - estimate * variances) / variances.sum()
    information = np.sqrt(variances / counts / 2)
    if np.ndim(counts):  # a row's term sums those of its equal observations
        copies = np.ceil(counts * min(MOST_WRITTEN_OUT / np.sum(counts), 1)).astype(int)
        errors = np.repeat(errors / np.sqrt(counts * copies), copies)
    spread = from_terms(estimate, errors, to_sd)
    squares = Squares(information, np.broadcast_to(counts, len(terms)))
    if squares.degrees(max(estimate, 0)) > MANY_DEGREES:
        return spread
    left = max(1 - max(loss, 0) * np.sqrt(variances.sum()) / (squares.counts @ information), LEAST_LEFT)
    total = max(terms.sum() + squares.counts @ information, 0) / left
    low, high = (float(to_sd(squares.variance_at(total, tail))) for tail in TAILS)
    return spread.widened_to(Spread(interval=(low, high)))


class Squares(NamedTuple):
    """Σ g², over so many ``counts`` of units whose g has the variance A + vA². It is near a multiple of a χ²."""

    A: Array
    counts: Array

    def degrees(self, v: float) -> float:
        """Satterthwaite's. The effects' own kurtosis takes some away, as it would for a gamma factor."""
        variances = self.A + v * self.A**2
        kurtosis = 6 * min(v, MOST_SKEWED_VARIANCE) * (v * self.A**2) ** 2
        return float((self.counts @ variances) ** 2 / (self.counts @ (variances**2 + kurtosis / 2)))

    def variance_at(self, total: float, tail: float) -> float:
        """The v at which the sum would exceed ``total`` with the chance ``tail``, or 0."""
        v = 0.0
        for _ in range(ROUNDS):
            df = self.degrees(v)
            mean = total * df / special.chdtri(df, tail)
            v = max((mean - self.counts @ self.A) / (self.counts @ self.A**2), 0.0)
        return v
