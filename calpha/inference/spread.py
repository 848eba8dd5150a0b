"""How much heterogeneity there is: estimates that hold away from the null, with 95% intervals."""

from collections.abc import Callable

import numpy as np
from scipy import special

from calpha.numerics.linalg import Array
from calpha.result.parts import Spread


def between_units(estimates: Array, variances: Array) -> Spread:
    """The standard deviation of what units' own ``estimates`` estimate: Paule and Mandel's, with the Q-profile.

    The χ² law of Q is widened where the estimates have heavier tails than the normal: by twice what their
    kurtosis asks, since a sample shows less of it than its law has.
    """
    usable = np.isfinite(estimates) & np.isfinite(variances) & (variances > 0)
    b, v, df = estimates[usable], variances[usable], int(usable.sum()) - 1
    if df < 1:
        return Spread()

    def terms(variance: float) -> tuple[Array, Array]:
        weight = 1 / (v + variance)
        return weight * (b - weight @ b / weight.sum()) ** 2, weight

    def solved(target: float) -> float:
        variance = 0.0
        for _ in range(100):  # Newton's method on 1/Q, which is nearly linear
            q, weight = terms(variance)
            if q.sum() < target * (1 + 1e-8) and (variance == 0 or q.sum() > target * (1 - 1e-8)):
                break
            variance = max(variance + (q.sum() / target - 1) * q.sum() / (q @ weight), 0)
        return float(variance)

    estimate = solved(df)
    q = terms(estimate)[0]
    effective = df / max(q.var(ddof=1) / q.mean() ** 2 - 1, 1)
    most, least = (float(special.chdtri(effective, tail) * df / effective) for tail in (0.025, 0.975))
    low, high = solved(most), solved(least)
    if high == 0 and q.sum() > 0:  # the estimates agree better than any variance allows, so take Q as just df at zero
        high = solved(least * q.sum() / df)
    return Spread(estimate**0.5, (low**0.5, high**0.5))


def pooled_variances(squares: Array, df: Array) -> Array:
    """Each unit's expected error variance, given its own mean square and the others' (Smyth 2004).

    Weights from a unit's own few residuals would make noise look like heterogeneity.
    """
    usable = (df > 0) & (squares > 0)
    if usable.sum() < 2:
        return np.full(len(df), np.nan)
    half = df[usable] / 2
    logs = np.log(squares[usable]) - special.digamma(half) + np.log(half)
    priors = np.geomspace(1e4, 0.1, 200)  # half the prior's degrees of freedom
    prior = np.interp(logs.var(ddof=1) - special.polygamma(1, half).mean(), special.polygamma(1, priors), priors)
    centre = np.exp(logs.mean() + special.digamma(prior) - np.log(prior))
    return np.asarray((prior * centre + df / 2 * np.where(usable, squares, 0)) / np.maximum(prior + df / 2 - 1, 0.5))


def from_terms(variance: float, errors: Array, to_sd: Callable[[float], float] = np.sqrt) -> Spread:
    """A moment estimate of a variance, whose error is the sum of the units' ``errors``.

    They are very skewed, so the interval is Hall's (1992).
    """
    se = float(np.sqrt(errors @ errors))
    a = max(float(errors**2 @ errors) / se**3 / 3, 1e-6) if se else 1e-6
    quantiles = special.stdtrit(max(len(errors) - 1, 1), np.array([0.975, 0.025]))
    low, high = variance - se * (np.cbrt(1 + 3 * a * (quantiles - a / 2)) - 1) / a
    if high <= 0:  # the whole interval is negative, so give the bound of an estimate of zero
        high -= variance
    sd, *interval = (float(to_sd(max(value, 0.0))) for value in (variance, low, high))
    return Spread(sd, (interval[0], interval[1]))


def from_score(
    terms: Array, variances: Array, counts: Array | float = 1.0, to_sd: Callable[[float], float] = np.sqrt
) -> Spread:
    """The same from score terms whose mean is half their null variance times the variance sought."""
    estimate = float(2 * terms.sum() / variances.sum())
    errors = (2 * terms - estimate * variances) / variances.sum()
    if np.ndim(counts):  # a row's term sums those of its equal observations
        copies = np.ceil(counts * min(1e6 / np.sum(counts), 1)).astype(int)
        errors = np.repeat(errors / np.sqrt(counts * copies), copies)
    return from_terms(estimate, errors, to_sd)


def normal_sd(p: float | None) -> Callable[[float], float]:
    """From Var(mean)/(its slope)², which a score estimates, to the sd of a normal intercept that gives it.

    ``p`` is a typical probability, or None for counts.
    """
    if p is None:
        return lambda relative: float(np.sqrt(np.log1p(relative)))
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    weights, sds = weights / weights.sum(), np.linspace(0, 6, 241)
    chances = special.expit(special.logit(p) * np.sqrt(1 + 0.346 * sds[:, None] ** 2) + sds[:, None] * nodes)
    mean = chances @ weights
    ratios = np.maximum(chances**2 @ weights - mean**2, 0) / (mean * (1 - mean)) ** 2
    rising = slice(ratios.argmax() + 1)
    return lambda relative: float(np.interp(np.sqrt(relative), np.sqrt(ratios[rising]), sds[rising]))
