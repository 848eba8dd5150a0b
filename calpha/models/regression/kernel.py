"""The score for random slopes in a linear model (§3.2).

If y = x'βᵢ + u and βᵢ has the covariance V, the error's variance is σ² + x'Vx, which is linear in z, the squares and
cross-products of x. So the residual score is Σ (z − z̄) û², as in Breusch and Pagan's test. C(α) differs from theirs
by its cone: a variance cannot be negative.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.cone import Cone
from calpha.core.correction import Cumulants, Traces
from calpha.core.distributions import Statistic
from calpha.core.sample import ConeSample
from calpha.core.score import Score
from calpha.numerics.arrays import Regressors, ols_residuals, pairs, permuted, products
from calpha.numerics.covariance import greatest_likelihood
from calpha.numerics.linalg import Array, dot, solve

Bootstrap = Literal["parametric", "permutation"]

ROWS_AT_ONCE = 2048  # whose products stay in the processor's cache
CHI_SQUARE_SKEWNESS = 8**0.5  # that of a squared normal error


@dataclass(frozen=True)
class LongProducts:
    """What ``centred_products`` gives, for x (k, n) so long that the products are made a block at a time."""

    x: Array

    @cached_property
    def _mean(self) -> Array:
        return np.asarray((self.x @ self.x.T)[pairs(len(self.x))] / self.x.shape[1])

    @cached_property
    def covariance(self) -> Array:
        starts = range(0, self.x.shape[1], ROWS_AT_ONCE)
        blocks = (products(self.x[:, start : start + ROWS_AT_ONCE]) - self._mean[:, None] for start in starts)
        return np.asarray(sum(block @ block.T for block in blocks))[None]

    def cross(self, v: Array) -> Array:
        return Regressors(self.x).gram(v - v.mean(axis=1, keepdims=True))[:, *pairs(len(self.x))]

    def index(self, beta: Array) -> Array:
        form = np.zeros((len(beta), len(self.x), len(self.x)))
        form[:, *pairs(len(self.x))] = beta
        return np.asarray(np.einsum("bkn,kn->bn", form @ self.x, self.x) - (beta @ self._mean)[:, None])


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


def gaussian_cumulants(a: Array, Q: Regressors) -> Cumulants:
    """Those of Σ a û² / √2σ̂² for a (B, n), exactly, under normal errors: û/|û| is then uniform on a sphere."""
    n, k = a.shape[1], Q.x.shape[-2]
    powers = (a, a * a, a * a * a)
    traces = Traces(*(power.sum(axis=1) for power in powers)).less_the_fit(*map(Q.gram, powers))
    return traces.on_a_sphere(n - k).times(n / np.sqrt(2))


def studentized_cumulants(gaussian: Cumulants, squares: Array) -> Cumulants:
    """Those of Koenker's form, given the squared residuals but not their order. The fit takes the same share."""
    n = squares.shape[1]
    excess = squares - squares.mean(axis=1, keepdims=True)
    sd = np.sqrt(dot(excess, excess) / n)
    skewness = dot(excess * excess, excess) / n / sd**3
    return Cumulants(
        mean=gaussian.mean * squares_sd(squares, studentize=False) / sd,
        variance=gaussian.variance * (n + 2) / (n - 1),
        third=gaussian.third * (n + 2) / (n - 1) * (n + 4) / (n - 2) * skewness / CHI_SQUARE_SKEWNESS,
    )


def normal_slopes_ratio(y: Array, Q: Regressors, x: Array, correlated: bool) -> Array:
    """Twice the gain in log likelihood, (B,), from letting the slopes on x (..., k, n) be normal, with normal errors.

    A row's variance is then σ² + x'Vx. The error is taken as one more random coefficient, on a constant, so that σ²
    may reach 0.
    """
    B, n = y.shape
    k = x.shape[-2]
    standard_errors = np.sqrt(2 / dot(x**2, x**2))  # of each slope's variance, over σ², roughly
    scaled = x * np.sqrt(standard_errors)[..., None]
    with_constant = Regressors(np.concatenate([np.ones((*x.shape[:-2], 1, n)), scaled], axis=-2))

    def evaluate(L: Array, members: Array) -> tuple[Array, Array]:
        """With β, and a factor on all the variances, at their best for this V."""
        regressors, z = Q.of(members), with_constant.of(members)
        weights = 1 / np.square(L.mT @ z.x).sum(axis=1)
        beta = solve(regressors.gram(weights), regressors.cross(weights * y[members]))
        squares = weights * (y[members] - regressors.index(beta)) ** 2
        factor = squares.mean(axis=1, keepdims=True)
        value = np.log(weights / factor).sum(axis=1)
        return value / 2, z.gram(weights * (squares / factor - 1)) / 2

    is_free = np.eye(k + 1, dtype=bool)
    is_free[1:, 1:] |= correlated
    at_null = -n / 2 * np.log(np.mean(ols_residuals(y, Q) ** 2, axis=1))
    greatest = greatest_likelihood(evaluate, np.broadcast_to(np.eye(k + 1), (B, k + 1, k + 1)), is_free)
    return np.asarray(2 * np.maximum(greatest - at_null, 0))


@dataclass(frozen=True)
class RegressionSample(ConeSample):
    """Outcomes y (B, n), orthonormal regressors Q, and z from ``centred_products``.

    Only the likelihood ratio needs ``x`` (..., k, n), the regressors whose slopes are tested.
    """

    y: Array
    Q: Regressors
    z: Regressors | LongProducts
    cone: Cone
    studentize: bool
    bootstrap: Bootstrap = "parametric"
    calpha_method: str = "calpha"
    x: Array | None = None

    tests = ("calpha", "breusch_pagan", "calpha_psd")
    costly_tests = ("likelihood_ratio",)
    unconstrained_test = "breusch_pagan"

    @cached_property
    def squares(self) -> Array:
        """The squared residuals."""
        e = ols_residuals(self.y, self.Q)
        return np.square(e, out=e)

    def score(self) -> Score:
        """Σ (z − z̄) û² (§3.2), in units of ``squares_sd``, so that its covariance is the same for the whole batch."""
        value = self.z.cross(self.squares) / squares_sd(self.squares, self.studentize)[:, None]
        return Score(value, self.z.covariance)

    def score_cumulants(self, weights: Array) -> Cumulants:
        gaussian = gaussian_cumulants(self.z.index(weights), self.Q)
        return studentized_cumulants(gaussian, self.squares) if self.studentize else gaussian

    def calpha_robust(self) -> Statistic:
        """C(α) on the semidefinite cone at any rank. Where its own law is costly, that of the wider cone bounds it."""
        semidefinite = self.limit.on_psd_cone(checked=False).calpha()
        if self.cone.generators.shape == (3, 3):  # two coefficients, for which its law is exact
            return semidefinite
        return Statistic(semidefinite.value, self.limit.mixture)

    def breusch_pagan(self) -> Statistic:
        """The LM test of §3.2: the same score, without the cone."""
        return self.limit.unconstrained()

    def likelihood_ratio(self) -> Statistic:
        assert self.x is not None
        correlated = self.cone.has_covariances(self.x.shape[-2])
        return Statistic(normal_slopes_ratio(self.y, self.Q, self.x, correlated), self.law_of_likelihood_ratio)

    def resample(self, rng: np.random.Generator, size: int) -> "RegressionSample":
        if self.bootstrap == "permutation":
            return replace(self, y=permuted(rng, size, ols_residuals(self.y, self.Q)))
        # The statistics depend on neither β nor σ, so this is an exact Monte Carlo test.
        return replace(self, y=rng.standard_normal((size, self.y.shape[1])))
