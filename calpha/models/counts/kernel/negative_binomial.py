"""A rival of §3.1.1's test: the likelihood ratio of a negative binomial regression, with Var y = λ + αλ²."""

import numpy as np
from scipy.special import gammaln

from calpha.numerics.arrays import Regressors
from calpha.numerics.linalg import Array, dot
from calpha.numerics.newton import maximise

LEAST_ALPHA = 0.01  # in standard errors at the null; a peak below it would give a statistic under 0.0001
SCAN_STEP = 1.0  # in log α
MOST_SCANNED = 60
HOPELESS = 20  # the scan ends once the log likelihood has fallen so far below its best
LOG_ALPHA_TOLERANCE = 1e-4
STIRLING_FROM = 1000  # the size 1/α from which Stirling's series is more accurate than a difference of log gammas


def negative_binomial_ratio(y: Array, X: Regressors, mean: Array) -> Array:
    """Twice the gain in log likelihood, (B,), for counts y and their Poisson fit ``mean``, (B, n).

    With β profiled out, the likelihood can have one peak at α = 0 and a higher one elsewhere. So a scan over α picks
    the peak, and SciPy's bracketing search climbs it.
    """
    from scipy.optimize.elementwise import find_minimum  # slow to import

    def loss(log_alpha: Array, members: Array) -> Array:
        return -_profile(y[members], X.of(members), mean[members], np.exp(log_alpha)[:, None])

    least = np.log(LEAST_ALPHA * np.sqrt(2 / dot(mean, mean)))
    losses = np.full((MOST_SCANNED, len(y)), np.inf)
    scanned = np.arange(len(y))
    for step in range(MOST_SCANNED):
        losses[step, scanned] = loss(least[scanned] + step * SCAN_STEP, scanned)
        scanned = np.flatnonzero(losses[step] < losses.min(axis=0) + HOPELESS)
        if not len(scanned):
            break

    ratio = np.where(np.isnan(losses).any(axis=0), np.nan, 0)
    best = losses.argmin(axis=0)
    peaked = np.flatnonzero((best > 0) & (ratio == 0))
    if len(peaked):
        middle = (least + best * SCAN_STEP)[peaked]
        bracket = (middle - SCAN_STEP, middle, middle + SCAN_STEP)
        found = find_minimum(loss, bracket, args=(peaked,), tolerances={"xatol": LOG_ALPHA_TOLERANCE})
        ratio[peaked] = np.where(found.success, np.maximum(-2 * found.f_x, 0), np.nan)
    return ratio


def _profile(y: Array, X: Regressors, poisson_mean: Array, alpha: Array) -> Array:
    """The log likelihood at α (B, 1) and the best β for it, less that of the Poisson fit."""
    size = 1 / alpha
    xy = X.cross(y)

    def evaluate(change: Array) -> tuple[Array, Array, Array]:
        """The part that depends on β, at its ``change`` from the Poisson fit. It is concave."""
        mean = poisson_mean * np.exp(X.index(change))
        excess = alpha * mean
        value = dot(xy, change) - dot(y + size, np.log1p(excess))
        inflation = 1 + excess  # of the variance
        return value, X.cross((y - mean) / inflation), X.gram(mean * (1 + alpha * y) / inflation**2)

    value, _, _ = evaluate(maximise(evaluate, np.zeros_like(xy)).theta)
    return np.asarray(value + (poisson_mean + _log_rising(y, size)).sum(axis=1))


def _log_rising(y: Array, size: Array) -> Array:
    """log Γ(y + r) − log Γ(r) − y log r, for the size r, (B, 1). It tends to 0 as r grows."""
    logs = np.empty(y.shape)
    is_large = size[:, 0] >= STIRLING_FROM
    count, r = y[is_large], size[is_large]
    logs[is_large] = (count + r - 0.5) * np.log1p(count / r) - count + (1 / (count + r) - 1 / r) / 12
    count, r = y[~is_large], size[~is_large]
    logs[~is_large] = gammaln(count + r) - gammaln(r) - count * np.log(r)
    return logs
