"""The C(α) test of slope heterogeneity (§3.4), from each unit's X'X, X'y and y'y.

The model is yᵢ = αᵢ + Xᵢβᵢ + σᵢεᵢ for N units, and the null is βᵢ = β. The rows are demeaned by unit, which leaves
unit i with mᵢ = Tᵢ − 1 degrees of freedom.

Units run along the last axis, so every step is a few long vector operations whatever N is: xx is (B or 1, k, k, N),
xy is (B, k, N), yy is (B, N) and m is (N,).
"""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.cone import Cone
from calpha.core.correction import Cumulants
from calpha.core.distributions import Normal, Statistic
from calpha.core.sample import ConeSample
from calpha.core.score import Score, pair_covariance
from calpha.models.panel.kernel import rivals
from calpha.models.panel.kernel.cumulants import slope_cumulants
from calpha.models.panel.kernel.normal_slopes import bordered, normal_slopes_ratio
from calpha.numerics.arrays import pairs
from calpha.numerics.by_unit import pieces, quadratic_forms
from calpha.numerics.linalg import Array, dot, solve

FEWEST_DEGREES = 5  # for `attenuation`, since 1/σ̂⁴ has no mean with fewer
SCORED_AT_ONCE = 2**20  # entries of X'X, to bound the memory


class PanelFit(NamedTuple):
    within: Array  # β of the pooled within fit, (B, k)
    weighted: Array  # β_WFE, the weighted fixed effects estimate, (B, k)
    pooled_variance: Array  # σ̃ᵢ², from the within fit, (B, N)
    variance: Array  # σ̂ᵢ², from the weighted fit, (B, N)
    xe: Array  # Xᵢ'eᵢ of the weighted fit, (B, k, N)


def fit_panel(xx: Array, xy: Array, yy: Array, m: Array) -> PanelFit:
    """The null fit of §3.4, in two steps: pool the units equally, and then again with the weights 1/σ̃ᵢ²."""

    def pooled(weight: Array) -> tuple[Array, Array, Array]:
        """β = (Σ wᵢXᵢ'Xᵢ)⁻¹ Σ wᵢXᵢ'yᵢ, with each unit's X'e and e'e/m."""
        beta = solve(dot(xx, weight[:, None, None]), dot(xy, weight[:, None]))
        xe = xy - _combine(beta, xx)
        ee = yy - _combine(beta, xy + xe)
        return beta, xe, ee / m

    within, _, pooled_variance = pooled(np.ones((1, len(m))))
    weighted, xe, variance = pooled(1 / pooled_variance)
    return PanelFit(within=within, weighted=weighted, pooled_variance=pooled_variance, variance=variance, xe=xe)


def _combine(beta: Array, rows: Array) -> Array:
    """Σ_a β_a rows_a for β (B, k) and rows (B or 1, k, ...)."""
    flat = rows.reshape(*rows.shape[:2], -1)
    return np.asarray(beta[:, None] @ flat).reshape(-1, *rows.shape[2:])


def slope_score(xx: Array, xe: Array, variance: Array, m: Array) -> Score:
    """The residual score ½ Σᵢ (gᵢgᵢ' − Aᵢ), with gᵢ = Xᵢ'eᵢ/σ̂ᵢ² and Aᵢ = Xᵢ'Xᵢ/σ̂ᵢ² (§3.4).

    Its entries (a, b) and (c, d) have the covariance ¼ Σᵢ (A_ac A_bd + A_ad A_bc − 2 A_ab A_cd / mᵢ). The last term
    is what projecting out σᵢ² takes.
    """
    B, k, N = xe.shape
    a, b = pairs(k)
    precision = 1 / variance[:, None]
    g = xe * precision
    A = xx[:, a, b] * precision  # its distinct entries, (B, d, N)
    gg = np.column_stack([dot(g[:, i], g[:, j]) for i, j in zip(a, b, strict=True)])
    value = gg - A @ np.ones(N)

    # Σᵢ A_ab A_cd. For up to two slopes, plain sums are faster than a matrix product.
    AA = dot(A[:, :, None], A[:, None]) if k <= 2 else A @ A.mT
    is_balanced = (m == m[0]).all()
    AA_over_m = AA / m[0] if is_balanced else (A / m) @ A.mT
    entry = np.empty((k, k), dtype=int)  # where (a, b) stands among the distinct entries
    entry[a, b] = entry[b, a] = np.arange(len(a))
    AA_in_full = AA[:, entry.reshape(-1, 1), entry.ravel()].reshape(B, k, k, k, k)
    return Score(value / 2, (pair_covariance(AA_in_full) - 2 * AA_over_m) / 4)


def attenuation(m: Array) -> float:
    """The κ for which the score has the mean κΣt under a local alternative t (Corollary 2). It tends to 1 as T grows.

    Estimating each σᵢ² scales that mean by m/(m + 2), and Σ by m²/((m − 2)(m − 4)).
    """
    mean = max(float(m.mean()), FEWEST_DEGREES)
    return (mean - 2) * (mean - 4) / (mean * (mean + 2))


def draw_normal_errors(k: int, m: Array, variance: Array, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
    """All that the moments need of normal errors, whose ``variance`` is (B or 1, N).

    That is their part in the span of X, which is N(0, σᵢ²I), (k, B, N); and the rest's sum of squares, σᵢ² χ²(m − k).
    """
    inside = rng.standard_normal((k, size, len(m)))
    inside *= np.sqrt(variance)
    df = m[0] - k if (m == m[0]).all() else m - k  # one number is faster to draw with
    rest = rng.standard_gamma(df / 2, (size, len(m)))
    rest *= 2 * variance
    return inside, rest


def outcome_moments(root: Array, errors: tuple[Array, Array], slopes: Array | None) -> tuple[Array, Array]:
    """Each unit's X'y and y'y for y = Xβᵢ + ε, without making y. ``errors`` come from `draw_normal_errors`.

    ``root`` (B or 1, k, k, N) is the lower triangular L with LL' = X'X. ``slopes`` is (B, k, N), or None for zero.
    The part of y in the span of X is v, which is L'βᵢ plus that of ε. Then X'y = Lv, and y'y is v'v plus the rest.
    """
    inside, yy = errors
    k, size, N = inside.shape
    xy = np.zeros((size, k, N))
    for b, v in enumerate(inside):
        if slopes is not None:
            for a in range(b, k):
                v = v + root[:, a, b] * slopes[:, a]
        xy[:, b:] += root[:, b:, b] * v[:, None]
        yy = yy + v**2
    return xy, yy


@dataclass(frozen=True)
class PanelMoments(ConeSample):
    """A batch of panels as their sufficient statistics. The first ``random`` of the k slopes are under test.

    With ``even_weights`` the score weights the units as if their errors had one variance.
    """

    xx: Array
    xy: Array
    yy: Array
    m: Array
    random: int
    cone: Cone
    calpha_method: str = "calpha"
    contrast: Array | None = None  # as in `rivals.swamy`
    even_weights: bool = False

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
    costly_tests = ("likelihood_ratio",)

    @cached_property
    def fit(self) -> PanelFit:
        return fit_panel(self.xx, self.xy, self.yy, self.m)

    @cached_property
    def scored(self) -> tuple[Array, Array]:
        """The Xᵢ'eᵢ and σᵢ² in the score. For even weights, each unit's residuals are scaled to the mean variance."""
        fit = self.fit
        if not self.even_weights:
            return fit.xe, fit.variance
        common = np.broadcast_to(fit.variance.mean(axis=1, keepdims=True), fit.variance.shape)
        return fit.xe * np.sqrt(common / fit.variance)[:, None], common

    def score(self) -> Score:
        r, (xe, variance) = self.random, self.scored
        parts = [
            slope_score(self.xx[:, :r, :r, units], xe[:, :r, units], variance[:, units], self.m[units])
            for units in pieces(self.xx, SCORED_AT_ONCE)
        ]
        return reduce(add, parts)

    def score_cumulants(self, weights: Array) -> Cumulants:
        return slope_cumulants(weights, self.random, self.xx, self.fit.variance, self.fit.pooled_variance, self.m)

    @cached_property
    def _distances(self) -> Array:
        """dᵢ = eᵢ'Xᵢ(Xᵢ'Xᵢ)⁻¹Xᵢ'eᵢ/σ̃ᵢ²: how far each unit's own slopes are from the pooled ones, (B, N)."""
        r = self.random
        return np.asarray(quadratic_forms(self.xx[:, :r, :r], self.fit.xe[:, :r]) / self.fit.pooled_variance)

    def _delta(self, variance: Array | float) -> Statistic:
        """The three forms of Δ differ only in the variance that they give dᵢ."""
        return Statistic(rivals.delta(self._distances, self.random, variance), Normal(two_sided=True))

    def pesaran_yamagata(self) -> Statistic:
        """The adjusted Δ of §3.4. With m = T − 1 the variance is 2k(T − k − 1)/(T + 1)."""
        k = self.random
        return self._delta(2 * k * (self.m - k) / (self.m + 2))

    def pesaran_yamagata_one_sided(self) -> Statistic:
        return Statistic(self.pesaran_yamagata().value, Normal())

    def delta(self) -> Statistic:
        """The unadjusted Δ, with the variance 2k of a χ²(k)."""
        return self._delta(2 * self.random)

    def delta_xthst(self) -> Statistic:
        """The adjusted Δ as Stata's xthst scales it: 2k(T − k − 2)/T, at the mean T."""
        k, m = self.random, self.m.mean()
        return self._delta(2 * k * (m - k - 1) / (m + 1))

    @cached_property
    def own_fits(self) -> rivals.OwnFits:
        with np.errstate(all="ignore"):
            return rivals.own_fits(self.xx, self.xy, self.yy, self.m)

    def swamy(self) -> Statistic:
        return rivals.swamy(self.xx, self.own_fits, tested=self.random, contrast=self.contrast)

    def likelihood_ratio(self) -> Statistic:
        r = self.random
        C = self.cone.loadings(r)
        squares = np.einsum("aj,bacn,cj->bjn", C, self.xx[:, :r, :r], C)  # of each tested regressor, in each unit
        standard_errors = np.sqrt(2 / dot(squares, squares))  # of its slope's variance, over σ²
        scales = np.broadcast_to(C * np.sqrt(standard_errors)[:, None], (len(self.yy), r, r))
        M = bordered(self.xx, self.xy, self.yy)
        ratio = normal_slopes_ratio(M, self.m, scales, self.cone.has_covariances(r))
        return Statistic(ratio, self.law_of_likelihood_ratio)

    def resample(self, rng: np.random.Generator, size: int) -> "PanelMoments":
        """With normal errors. No statistic depends on the common β, so it is left at zero."""
        root = np.moveaxis(np.linalg.cholesky(np.moveaxis(self.xx, -1, 1)), 1, -1)
        errors = draw_normal_errors(root.shape[1], self.m, self.fit.variance, rng, size)
        xy, yy = outcome_moments(root, errors, slopes=None)
        return replace(self, xy=xy, yy=yy)
