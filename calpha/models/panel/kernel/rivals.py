"""The tests of slope homogeneity that the paper compares C(α) with (§3.4, §5), and their HAC form.

Units run along the last axis: xx is (B or 1, k, k, N), xy and xe are (B, k, N), and yy is (B, N).
"""

from typing import NamedTuple

import numpy as np

from calpha.core.distributions import ChiSquare, Statistic
from calpha.numerics.arrays import Groups
from calpha.numerics.by_unit import inverse_of_each, solve_each, whiten_each
from calpha.numerics.linalg import CACHED_NUMBERS, Array, dot, solve

PERFECT_FIT = 1e-12  # a residual sum of squares below this share of y'y is rounding


def delta(d: Array, k: int, variance: Array | float) -> Array:
    """Pesaran and Yamagata's Δ = N^(−1/2) Σᵢ (dᵢ − k)/√varianceᵢ, for each unit's distance d (B, N) from the pool."""
    N = d.shape[1]
    return np.asarray((d - k) @ (np.ones(N) / np.sqrt(variance * N)))


class OwnFits(NamedTuple):
    """Each unit's own slopes, (B, k, N), and error variance, (B, N). The second is NaN after a perfect fit."""

    slopes: Array
    variances: Array


def own_fits(xx: Array, xy: Array, yy: Array, m: Array) -> OwnFits:
    """``m`` (N,) holds the degrees of freedom before the k slopes are fitted."""
    slopes = solve_each(xx, xy)
    rss = yy - (slopes * xy).sum(axis=1)
    return OwnFits(slopes, np.where(rss > PERFECT_FIT * yy, rss, np.nan) / (m - xy.shape[1]))


def swamy(xx: Array, fits: OwnFits, tested: int, contrast: Array | None = None) -> Statistic:
    """Swamy's Σᵢ (bᵢ − b̄)' Pᵢ (bᵢ − b̄) on the first ``tested`` coefficients.

    bᵢ is a unit's own estimate, Pᵢ = X'X/σᵢ² its precision, and b̄ their mean with the weights Pᵢ. If the basis mixes
    the other regressors with the tested ones, ``contrast`` (tested, k) takes its coefficients to the tested slopes.
    """
    slopes, weights = fits.slopes, 1 / fits.variances[:, None]
    if tested < xx.shape[1]:
        C = np.eye(tested, xx.shape[1]) if contrast is None else contrast
        slopes = C @ slopes
        xx = inverse_of_each(np.einsum("ia,bacn,jc->bijn", C, inverse_of_each(xx), C, optimize=True))
    mean = solve(dot(xx, weights[:, None]), dot(_times(xx, slopes), weights))
    gaps = slopes - mean[..., None]
    return Statistic(dot(_times(xx, gaps) * gaps, weights).sum(axis=1), ChiSquare(tested * (xx.shape[-1] - 1)))


def swamy_joint(xx: Array, fits: OwnFits, x_means: Array, y_means: Array, T: Array) -> Statistic:
    """The same on intercepts and slopes together, for one panel whose units have these means, (k, N) and (N,).

    A unit's raw moments are those within it, ``xx``, plus T times the products of its means.
    """
    weights = 1 / fits.variances[0]
    means = np.vstack([np.ones(len(T)), x_means])
    precision, weighted_sum = (means * T * weights) @ means.T, means @ (T * weights * y_means)
    precision[1:, 1:] += xx[0] @ weights
    weighted_sum[1:] += _times(xx, fits.slopes)[0] @ weights
    mean = solve(precision, weighted_sum)
    gaps = fits.slopes - mean[1:, None]
    distances = (_times(xx, gaps) * gaps).sum(axis=1) + T * (y_means - mean @ means) ** 2
    return Statistic(distances @ weights, ChiSquare(len(means) * (len(T) - 1)))


def hac_delta(x: Array, xx: Array, e: Array, units: Groups) -> Array:
    """Blomquist and Westerlund's (2013) Δ, for x (B or 1, k, n) and within residuals e (B, n).

    Each unit's Xᵢ'(yᵢ − Xᵢβ) is weighted by the inverse long-run covariance Vᵢ of x·e, and β is the estimate that those
    weights give. So with LL' = Vᵢ, it is least squares of L⁻¹Xᵢ'e on L⁻¹Xᵢ'Xᵢ.
    """
    B, k, N = len(e), x.shape[1], len(units.sizes)
    products = np.zeros((B, k + 1, k + 1))  # of that problem's k regressors, and then its outcome
    for these, rows, their_units in units.pieces(CACHED_NUMBERS // (B * k)):
        scores = x[..., rows] * e[:, None, rows]
        white = np.empty((B, k + 1, k, len(their_units.sizes)))
        white[:, :k], white[:, k] = xx[..., these], their_units.sum(scores)
        whiten_each(_long_run_covariance(scores, their_units), white)
        stacked = white.reshape(B, k + 1, -1)
        products += stacked @ stacked.mT
    beta = solve(products[:, :k, :k], products[:, :k, k])
    distances = products[:, k, k] - dot(beta, products[:, :k, k])  # Σᵢ dᵢ is its residual sum of squares
    return np.asarray((distances - k * N) / np.sqrt(2 * k * N))


def _long_run_covariance(scores: Array, units: Groups) -> Array:
    """Each unit's, by Bartlett's kernel with Newey and West's ⌊4(Tᵢ/100)^(2/9)⌋ lags."""
    lags = np.floor(4 * (units.sizes / 100) ** (2 / 9))
    smoothed = scores / 2  # half, since the transpose is added below
    for lag in range(1, int(lags.max()) + 1):
        bartlett = units.spread(np.maximum(1 - lag / (lags + 1), 0))
        weight = np.where(units.position >= lag, bartlett, 0)
        smoothed[..., lag:] += weight[lag:] * scores[..., :-lag]
    half = units.outer(scores, smoothed)
    return np.asarray(half + half.swapaxes(1, 2))


def _times(matrices: Array, vectors: Array) -> Array:
    """Each unit's matrix times its vector."""
    return np.asarray(np.einsum("bijn,bjn->bin", matrices, vectors))
