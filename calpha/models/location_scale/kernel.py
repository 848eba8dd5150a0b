"""The scores for random location and scale in a Gaussian panel (§3.3, Appendix B).

Unit i has Tᵢ rows y = x'β + μᵢ + σᵢε, with ε standard normal. Under the null μᵢ = 0 and σᵢ = σ.
"""

from dataclasses import dataclass, replace

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.cone import Cone
from calpha.core.distributions import ChiSquare, Statistic
from calpha.core.sample import ConeSample
from calpha.core.score import Score, pair_covariance
from calpha.numerics.arrays import Groups, Regressors, ols_residuals, pairs, permuted, products
from calpha.numerics.linalg import Array


def location_scale_score(e: Array, units: Groups) -> Score:
    """The residual scores of the variance of μᵢ/σ, the variance of log σᵢ², and their covariance.

    ``e`` (B, n) holds the residuals over σ. A unit enters through s = Σ e and Z = Σ e²/2. The scores of the mean's
    coefficients are orthogonal to all three, so only that of log σ² is projected out.
    """
    T = units.sizes
    s, Z = units.sum(e), units.sum(e * e) / 2
    location = s**2 - T
    scale = (Z - T / 2) ** 2 - Z
    cross = s * (Z - T / 2 - 1)
    log_variance = Z - T / 2
    n, TT = T.sum(), (T**2).sum()
    information = np.array(
        [
            [2 * TT, n, 0, n],
            [n, (TT + 3 * n) / 2, 0, n / 2],
            [0, 0, (TT + 2 * n) / 2, 0],
            [n, n / 2, 0, n / 2],
        ]
    )
    sums = np.column_stack([terms.sum(axis=1) for terms in (location, scale, cross, log_variance)])
    return Score(sums / 2, information[None] / 4).residual(tested=3)


def off_diagonal_score(e: Array, units: Groups) -> Score:
    """The same three scores from products of different rows alone, whose mean is zero for errors of any one law.

    Each row has the first-order scores q = (e, (e² − 1)/2), with covariance V. A unit gives (Σ q)(Σ q)' − Σ qq'.
    """
    n, T = e.shape[1], units.sizes
    q = np.stack([e - e.mean(axis=1, keepdims=True), (e * e - 1) / 2], axis=1)
    V = q @ q.mT / n
    sums = products(units.sum(q)).sum(axis=-1) - V[:, *pairs(2)] * n
    pairs_of_rows = T @ (T - 1.0)
    covariance = pair_covariance(V[:, :, :, None, None] * V[:, None, None]) * pairs_of_rows
    return Score(sums / 2, covariance / 4)


@dataclass(frozen=True)
class LocationScaleSample(ConeSample):
    """Outcomes y (B, n), sorted by unit, with orthonormal regressors Q. ``robust`` does not take them as normal."""

    y: Array
    Q: Regressors
    units: Groups
    cone: Cone
    robust: bool = False
    calpha_method: str = "calpha"

    tests = ("calpha", "location", "scale", "breusch_pagan", "information_matrix", "calpha_psd")

    @cached_property
    def residuals(self) -> Array:
        return ols_residuals(self.y, self.Q)

    @cached_property
    def _score(self) -> Score:
        e = self.residuals
        score = off_diagonal_score if self.robust else location_scale_score
        return score(e / np.sqrt(np.mean(e * e, axis=1, keepdims=True)), self.units)

    def score(self) -> Score:
        return self._score

    def location(self) -> Statistic:
        """t₁, which is Honda's test."""
        return self._score.z(0)

    def scale(self) -> Statistic:
        """t₂."""
        return self._score.z(1)

    def breusch_pagan(self) -> Statistic:
        """t₁², the LM test for individual effects."""
        return Statistic(self.location().value ** 2, ChiSquare(1))

    def resample(self, rng: np.random.Generator, size: int) -> "LocationScaleSample":
        if self.robust:
            return replace(self, y=permuted(rng, size, self.residuals))
        # The statistics depend on neither β nor σ, so this is an exact Monte Carlo test.
        return replace(self, y=rng.standard_normal((size, self.y.shape[1])))
