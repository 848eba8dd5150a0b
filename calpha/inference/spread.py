"""How much heterogeneity there is: estimates that hold away from the null, with 95% intervals."""

from collections.abc import Callable

import numpy as np
from scipy import special

from calpha.numerics.linalg import Array
from calpha.result.parts import Spread

NEAR_THE_NULL = 0.15  # the variance of an index up to which one scoring step from the null is trusted
MOST_STEPS = 100
TOLERANCE = 1e-8  # of Q, relative to its target
LEAST_SKEWNESS = 1e-6  # Hall's transformation divides by it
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
    largest_q, least_q = (float(special.chdtri(effective_df, tail) * df / effective_df) for tail in (0.025, 0.975))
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
    terms: Array, variances: Array, counts: Array | float = 1.0, to_sd: Callable[[float], float] = np.sqrt
) -> Spread:
    """`from_terms` for score terms whose mean is half their null variance times the variance sought."""
    estimate = float(2 * terms.sum() / variances.sum())
    errors = (2 * terms - estimate * variances) / variances.sum()
    if np.ndim(counts):  # a row's term sums those of its equal observations
        copies = np.ceil(counts * min(MOST_WRITTEN_OUT / np.sum(counts), 1)).astype(int)
        errors = np.repeat(errors / np.sqrt(counts * copies), copies)
    return from_terms(estimate, errors, to_sd)
