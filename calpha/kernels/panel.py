"""Slope heterogeneity in panels (§3.4), from each unit's X'X, X'y and y'y.

Units run along the last axis, so every step is a few long vector operations whatever N is.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calpha.core.cone import Cone
from calpha.core.distributions import ChiSquare, Normal, Statistic
from calpha.core.sample import ConeSample
from calpha.core.score import Score, pair_covariance
from calpha.numerics.arrays import pairs
from calpha.numerics.linalg import Array, dot, inverse_of_each, solve


class PanelFit(NamedTuple):
    within: Array  # β of the pooled within fit, (B, k)
    weighted: Array  # β_WFE, (B, k)
    pooled_variance: Array  # σ̃ᵢ², from the within fit, (B, N)
    variance: Array  # σ̂ᵢ², from the weighted fit, (B, N)
    xe: Array  # Xᵢ'eᵢ of the weighted fit, (B, k, N)


def _combine(beta: Array, rows: Array) -> Array:
    """Σ_a β_a rows_a for β (B, k) and rows (B or 1, k, ...)."""
    return np.asarray(beta[:, None] @ rows.reshape(*rows.shape[:2], -1)).reshape(-1, *rows.shape[2:])


def fit_panel(xx: Array, xy: Array, yy: Array, m: Array) -> PanelFit:
    """The null fit from xx (B or 1, k, k, N), xy (B, k, N), yy (B, N) and degrees of freedom m (N,)."""

    def pooled(weight: Array) -> tuple[Array, Array, Array]:
        beta = solve(dot(xx, weight[:, None, None]), dot(xy, weight[:, None]))
        xe = xy - _combine(beta, xx)
        return beta, xe, (yy - _combine(beta, xy + xe)) / m

    within, _, pooled_variance = pooled(np.ones((1, len(m))))
    weighted, xe, variance = pooled(1 / pooled_variance)
    return PanelFit(within, weighted, pooled_variance, variance, xe)


def slope_score(xx: Array, xe: Array, variance: Array, m: Array) -> Score:
    """½ Σᵢ (gᵢgᵢ' − Aᵢ), with gᵢ = Xᵢ'eᵢ/σ̂ᵢ² and Aᵢ = Xᵢ'Xᵢ/σ̂ᵢ². The term in 1/m projects out each σᵢ²."""
    B, k, N = xe.shape
    a, b = pairs(k)
    weight = 1 / variance[:, None]
    g, A = xe * weight, xx[:, a, b] * weight
    value = np.column_stack([dot(g[:, i], g[:, j]) for i, j in zip(a, b, strict=True)]) - A @ np.ones(N)
    AA = dot(A[:, :, None], A[:, None]) if k < 3 else A @ A.mT
    lost = AA / m[0] if (m == m[0]).all() else (A / m) @ A.mT
    place = np.empty((k, k), dtype=int)
    place[a, b] = place[b, a] = np.arange(len(a))
    full = AA[:, place.reshape(-1, 1), place.ravel()].reshape(B, k, k, k, k)
    return Score(value / 2, (pair_covariance(full) - 2 * lost) / 4)


def attenuation(m: Array) -> float:
    """The κ for which the score has the mean κΣt under a local alternative t. It tends to 1 as T grows.

    Estimating each σᵢ² scales that mean by m/(m + 2), and Σ by m²/((m − 2)(m − 4)), which needs m > 4.
    """
    mean = max(float(m.mean()), 5)
    return (mean - 2) * (mean - 4) / (mean * (mean + 2))


def quadratic_forms(A: Array, v: Array) -> Array:
    """Each unit's v'A⁻¹v, (B, N), for A (B or 1, k, k, N) and v (B, k, N), by Gaussian elimination."""
    total = v[:, 0] ** 2 / A[:, 0, 0]
    while v.shape[1] > 1:
        ratio = A[:, 1:, 0] / A[:, :1, 0]
        A, v = A[:, 1:, 1:] - ratio[:, :, None] * A[:, None, 0, 1:], v[:, 1:] - ratio * v[:, :1]
        total += v[:, 0] ** 2 / A[:, 0, 0]
    return np.asarray(total)


def delta(d: Array, k: int, variance: Array | float) -> Array:
    """N^(−1/2) Σᵢ (dᵢ − k)/√varianceᵢ."""
    return np.asarray((d - k) @ (np.ones(d.shape[1]) / np.sqrt(variance * d.shape[1])))


def swamy(xx: Array, xy: Array, yy: Array, m: Array, tested: int) -> Statistic:
    """Swamy's test on the first ``tested`` coefficients, from each unit's own regression."""
    V = inverse_of_each(xx)
    own = np.einsum("bijn,bjn->bin", V, xy)
    rss = yy - (own * xy).sum(axis=1)
    variance = np.where(rss > 1e-12 * yy, rss, np.nan) / (m - xy.shape[1])
    precision = (xx if tested == xy.shape[1] else inverse_of_each(V[:, :tested, :tested])) / variance[:, None, None]
    own = own[:, :tested]
    gap = own - solve(precision.sum(axis=-1), np.einsum("bijn,bjn->bi", precision, own))[..., None]
    return Statistic(
        (np.einsum("bijn,bjn->bin", precision, gap) * gap).sum(axis=(1, 2)), ChiSquare(tested * (len(m) - 1))
    )


def draw_moments(
    root: Array, m: Array, variance: Array, slopes: Array | None, rng: np.random.Generator, size: int
) -> tuple[Array, Array]:
    """Each unit's X'y and y'y for y ~ N(Xβᵢ, σᵢ²I), given the lower triangular L with LL' = X'X.

    ``root`` is (B or 1, k, k, N), ``variance`` (B or 1, N) and ``slopes`` (B, k, N), or None for zero. The part
    of y in the span of X is v ~ N(L'βᵢ, σᵢ²I), and the rest adds σᵢ² χ²(m − k) to y'y.
    """
    k, N = root.shape[1], len(m)
    v = rng.standard_normal((k, size, N))
    v *= np.sqrt(variance)
    yy = rng.standard_gamma((m[0] - k) / 2 if (m == m[0]).all() else (m - k) / 2, (size, N))
    yy *= 2 * variance
    xy = np.zeros((size, k, N))
    for b in range(k):
        if slopes is not None:
            for a in range(b, k):
                v[b] += root[:, a, b] * slopes[:, a]
        xy[:, b:] += root[:, b:, b] * v[b, :, None]
        yy += v[b] ** 2
    return xy, yy


@dataclass(frozen=True)
class PanelMoments(ConeSample):
    """The sufficient statistics of ``fit_panel``. The first ``random`` of the k slopes are under test."""

    xx: Array
    xy: Array
    yy: Array
    m: Array
    random: int
    cone: Cone

    tests = (
        "calpha",
        "information_matrix",
        "pesaran_yamagata",
        "pesaran_yamagata_one_sided",
        "delta",
        "delta_xthst",
        "swamy",
        "calpha_psd",
    )

    @cached_property
    def fit(self) -> PanelFit:
        return fit_panel(self.xx, self.xy, self.yy, self.m)

    def score(self) -> Score:
        r = self.random
        return slope_score(self.xx[:, :r, :r], self.fit.xe[:, :r], self.fit.variance, self.m)

    @cached_property
    def _d(self) -> Array:
        """Each unit's term of S̃."""
        r = self.random
        return np.asarray(quadratic_forms(self.xx[:, :r, :r], self.fit.xe[:, :r]) / self.fit.pooled_variance)

    def pesaran_yamagata(self) -> Statistic:
        """The adjusted Δ, two-sided. With m = T − 1 the variance of dᵢ is 2k(T − k − 1)/(T + 1)."""
        k = self.random
        return Statistic(delta(self._d, k, 2 * k * (self.m - k) / (self.m + 2)), Normal(two_sided=True))

    def pesaran_yamagata_one_sided(self) -> Statistic:
        return Statistic(self.pesaran_yamagata().value, Normal())

    def delta(self) -> Statistic:
        """The unadjusted Δ."""
        return Statistic(delta(self._d, self.random, 2 * self.random), Normal(two_sided=True))

    def delta_xthst(self) -> Statistic:
        """The adjusted Δ as Stata's xthst scales it: 2k(T − k − 2)/T, at the mean T."""
        k, m = self.random, self.m.mean()
        return Statistic(delta(self._d, k, 2 * k * (m - k - 1) / (m + 1)), Normal(two_sided=True))

    def swamy(self) -> Statistic:
        return swamy(self.xx, self.xy, self.yy, self.m, self.random)

    def resample(self, rng: np.random.Generator, size: int) -> "PanelMoments":
        # No statistic depends on the common β, so it is left at zero.
        root = np.moveaxis(np.linalg.cholesky(np.moveaxis(self.xx, -1, 1)), 1, -1)
        xy, yy = draw_moments(root, self.m, self.fit.variance, None, rng, size)
        return replace(self, xy=xy, yy=yy)


def own_slopes(moments: PanelMoments, turn: Array) -> tuple[Array, Array, Array]:
    """Each unit's own regression on the tested regressors, for the first data set, in the basis ``turn`` β.

    Returns its slopes less the pooled ones and the diagonal of (X'X)⁻¹, both (N, r), and its residual variance.
    """
    r, fit = moments.random, moments.fit
    V, xe = np.moveaxis(inverse_of_each(moments.xx[:1, :r, :r])[0], -1, 0), fit.xe[0, :r].T
    gaps = np.einsum("nij,nj->ni", V, xe)
    squares = np.maximum(fit.variance[0] * moments.m - dot(gaps, xe), 0) / (moments.m - r)
    return gaps @ turn.T, dot(turn @ V, turn), squares
