"""Steps one and two: a second-order score (§2.2), and the projection that frees it of nuisance parameters (§2.3)."""

from dataclasses import dataclass

import numpy as np

from calpha.core.distributions import Normal, Statistic
from calpha.numerics.arrays import pairs
from calpha.numerics.linalg import Array, solve_matrix, times


@dataclass(frozen=True)
class Score:
    """A batch of score vectors, (B, d), with their covariances under the null, (B or 1, d, d).

    Scores are scaled as in §2.5: coordinate (a, b) sums p''_ab / 2p. Then Σ⁻¹S estimates the variances of
    the random coefficients, and twice their covariances.
    """

    value: Array
    covariance: Array

    def __add__(self, other: "Score") -> "Score":
        """The score of two independent parts of the data together."""
        return Score(self.value + other.value, self.covariance + other.covariance)

    def residual(self, tested: int) -> "Score":
        """The first ``tested`` coordinates with the rest projected out: S_ξ − J_ξθ J_θθ⁻¹ S_θ (Theorem 2)."""
        xi, theta = slice(tested), slice(tested, None)
        J = self.covariance
        slope = solve_matrix(J[:, theta, theta], J[:, theta, xi]).mT
        return Score(
            self.value[:, xi] - times(slope, self.value[:, theta]),
            J[:, xi, xi] - slope @ J[:, theta, xi],
        )

    def z(self, coordinate: int = 0) -> Statistic:
        """One coordinate over its standard deviation: the one-sided Z_n of Theorem 2."""
        return Statistic(self.value[:, coordinate] / np.sqrt(self.covariance[:, coordinate, coordinate]), Normal())


def pair_covariance(AA: Array) -> Array:
    """Cov(g_a g_b, g_c g_d) = A_ac A_bd + A_ad A_bc for g ~ N(0, A), over the distinct pairs.

    ``AA`` (B, k, k, k, k) holds A_ab A_cd, summed over independent groups.
    """
    c, d = pairs(AA.shape[-1])
    a, b = c[:, None], d[:, None]
    return np.asarray(AA[:, a, c, b, d] + AA[:, a, d, b, c])
