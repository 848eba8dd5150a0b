"""The scores for random location and scale in a Gaussian panel (§3.3, Appendix B).

Unit i has Tᵢ rows y = x'β + μᵢ + σᵢε, with ε standard normal. Under the null μᵢ = 0 and σᵢ = σ.
"""

from dataclasses import dataclass, replace

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.cone import Cone
from calpha.core.correction import Cumulants, Traces, corrected
from calpha.core.distributions import ChiSquare, Statistic
from calpha.core.sample import ConeSample
from calpha.core.score import Score, pair_covariance
from calpha.numerics.arrays import Groups, Regressors, ols_residuals, pairs, permuted, products
from calpha.numerics.linalg import Array

COORDINATES = {"location": 0, "breusch_pagan": 0, "scale": 1}  # of the score, for the tests that use only one


def location_scale_score(e: Array, units: Groups) -> Score:
    """The residual scores of the variance of μᵢ/σ, the variance of log σᵢ², and their covariance (Appendix B).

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


def location_scale_cumulants(weights: Array, Q: Regressors, units: Groups) -> Cumulants:
    """Those of the combination of `location_scale_score` with these weights (B, 3), under normal errors (§6).

    The location's are exact. The others' are the units' own, times what fitting the mean and σ² leaves of them.
    """
    T, n = units.sizes.astype(float), int(units.sizes.sum())
    m = n - Q.x.shape[-2]
    unit_sums = Regressors(units.sum(Q.x))
    before = Traces(T.sum(), T @ T, T @ T**2)
    after = before.less_the_fit(*(unit_sums.gram(T[None] ** power) for power in range(3)))
    location = after.on_a_sphere(m).times(n)

    t = T - units.sum(np.square(Q.x).sum(axis=-2))  # each unit's degrees of freedom
    Z, ZZ = n * t / (2 * m), (n * t) ** 2 * (1 + 2 / T) / (4 * m * (m + 2))  # the means of Z and Z²
    scale_mean = (ZZ - (T + 2) * Z + T * (T + 2) / 4).sum(axis=-1)

    # A moment of degree 2j in the errors shrinks by sphere[j] once they are scaled by σ̂.
    sphere = np.cumprod([1, *(n / (n + 2 * j) for j in range(6))])
    means_left = after.second / before.second
    variances_left = 1 - 2 * before.third / (n * before.second) + before.second / n**2
    second, third = T @ (T + 2) / 2, T @ ((T + 2) * (T + 8))
    a, b, c = weights.T / 2
    variance = a**2 * location.variance
    variance += b**2 * second * variances_left * sphere[4]
    variance += c**2 * second * means_left * sphere[3]
    cubes = a**3 * location.third + b**3 * third * variances_left * sphere[6]
    mixed = a**2 * b * (4 * T @ (T - 1)) * sphere[4]
    mixed += a * c**2 * (T @ ((T - 1) * (T + 6))) * sphere[4]
    mixed += b * c**2 * third / 2 * sphere[5]
    return Cumulants(a * (location.mean - n) + b * scale_mean, variance, cubes + 3 * mixed * means_left)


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

    def score_cumulants(self, weights: Array) -> Cumulants | None:
        return None if self.robust else location_scale_cumulants(weights, self.Q, self.units)

    def corrected_statistic(self, name: str) -> Statistic | None:
        if name not in COORDINATES:
            return super().corrected_statistic(name)
        j = COORDINATES[name]
        cumulants = self.score_cumulants(np.eye(3)[j] / np.sqrt(self._score.covariance[:, j, j, None]))
        return None if cumulants is None else corrected(self.statistic(name), cumulants)

    def location(self) -> Statistic:
        """The t₁ of §3.3, which is Honda's test."""
        return self._score.z(0)

    def scale(self) -> Statistic:
        """The t₂ of §3.3."""
        return self._score.z(1)

    def breusch_pagan(self) -> Statistic:
        """t₁², the LM test for individual effects."""
        return Statistic(self.location().value ** 2, ChiSquare(1))

    def resample(self, rng: np.random.Generator, size: int) -> "LocationScaleSample":
        if self.robust:
            return replace(self, y=permuted(rng, size, self.residuals))
        # The statistics depend on neither β nor σ, so this is an exact Monte Carlo test.
        return replace(self, y=rng.standard_normal((size, self.y.shape[1])))
