"""Random slopes in a linear model (§3.2)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from calpha.core.cone import Cone
from calpha.core.distributions import Statistic
from calpha.core.sample import ConeSample
from calpha.core.score import Score
from calpha.numerics.arrays import Regressors, products
from calpha.numerics.linalg import Array, dot

Bootstrap = Literal["parametric", "permutation"]


def ols_residuals(y: Array, Q: Regressors) -> Array:
    """y (B, n) less its fit on orthonormal regressors."""
    fitted = Q.index(Q.cross(y))
    return np.subtract(y, fitted, out=fitted)


def centred_products(x: Array) -> Regressors:
    """z − z̄, where z holds the squares and cross-products of x (..., k, n). Centring projects out σ²."""
    z = products(x)
    z -= z.mean(axis=-1, keepdims=True)
    return Regressors(z)


def squares_sd(squares: Array, studentize: bool) -> Array:
    """The standard deviation of û², (B,): the sample's own (Koenker), or the Gaussian √2 σ² (the paper)."""
    n = squares.shape[1]
    variance = squares @ np.full(n, 1 / n)
    if not studentize:
        return np.asarray(np.sqrt(2) * variance)
    return np.asarray(np.sqrt(dot(squares, squares) / n - variance**2))


@dataclass(frozen=True)
class RegressionSample(ConeSample):
    """Outcomes y (B, n), orthonormal regressors Q, and z from ``centred_products``."""

    y: Array
    Q: Regressors
    z: Regressors
    cone: Cone
    studentize: bool
    bootstrap: Bootstrap = "parametric"

    tests = ("calpha", "breusch_pagan", "calpha_psd")

    @cached_property
    def squares(self) -> Array:
        """The squared residuals."""
        e = ols_residuals(self.y, self.Q)
        return np.square(e, out=e)

    def score(self) -> Score:
        """Σ (z − z̄) û², in units of ``squares_sd``, so that its covariance is the same for the whole batch."""
        z = self.z.x
        value = self.z.cross(self.squares) / squares_sd(self.squares, self.studentize)[:, None]
        return Score(value, (z @ z.mT).reshape(-1, z.shape[-2], z.shape[-2]))

    def breusch_pagan(self) -> Statistic:
        return self.limit.unconstrained()

    def resample(self, rng: np.random.Generator, size: int) -> "RegressionSample":
        if self.bootstrap == "permutation":
            e = ols_residuals(self.y, self.Q)
            return replace(self, y=rng.permuted(np.broadcast_to(e, (size, e.shape[1])), axis=1))
        # The statistics depend on neither β nor σ, so this is an exact Monte Carlo test.
        return replace(self, y=rng.standard_normal((size, self.y.shape[1])))
