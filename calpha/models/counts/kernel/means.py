"""A Poisson regression's means as a function of β.

Exponentials are most of a fit's time. Near a β whose means are known, the series of exp is faster, and with enough
terms it is exact to rounding.
"""

from math import factorial

import numpy as np

from calpha.concurrency import cached_property
from calpha.numerics.arrays import Regressors
from calpha.numerics.linalg import Array, dot

# The x for which exp(x) is within 1e-16 of its series: up to x, x², x³ and x⁴; and with MANY_TERMS terms.
EXACT_UP_TO = (1e-8, 8e-6, 2e-4, 1.6e-3)
MANY_TERMS, EXACT_WITH_MANY = 12, 0.23


class Means:
    """Called with β (B, k), it gives exposure · exp(x'β), (B, n). Newton's last steps are tiny, and use the series."""

    def __init__(self, X: Regressors, exposure: Array | None) -> None:
        self.X, self.exposure = X, exposure
        self._last: tuple[Array, Array] | None = None

    def __call__(self, beta: Array) -> Array:
        means = self._from_the_last(beta)
        if means is None:
            means = self.X.index(beta)
            np.exp(means, out=means)
            if self.exposure is not None:
                means = means * self.exposure
        self._last = beta, means
        return means

    def sums(self, beta: Array) -> tuple[Array, Array, Array]:
        """Σ λ, Σ λx and Σ λxx', which are all that a Newton step needs of the means."""
        return self.X.sums(self(beta))

    def _from_the_last(self, beta: Array) -> Array | None:
        if self._last is None:
            return None
        last_beta, last_means = self._last
        largest_change = dot(np.abs(beta - last_beta), self.X.reach).max()  # of any row's index
        terms = 1 + int(np.searchsorted(EXACT_UP_TO, largest_change))
        if terms > len(EXACT_UP_TO):
            return None
        change = self.X.index(beta - last_beta)
        series = change + terms  # terms! · exp(change), by Horner's rule
        for power in reversed(range(terms - 1)):
            series *= change
            series += factorial(terms) / factorial(power)
        series *= last_means
        if terms > 1:
            series *= 1 / factorial(terms)
        return series


class MeansOfOneRegressor(Means):
    """For a batch that shares a constant and one regressor x, as in Figure 1, and has slopes near that of ``centre``.

    With δ = β − centre the mean is exp(δ₀) Σₚ δ₁ᵖ · λ xᵖ/p!, where λ is the mean at the centre. That is one matrix
    product for the whole batch. And sums over the rows need only the sums of each term λ xᵖ/p!.
    """

    def __init__(self, X: Regressors, centre: Array) -> None:
        super().__init__(X, exposure=None)
        self.centre = centre

    @staticmethod
    def suits(X: Regressors, centre: Array) -> bool:
        return X.x.ndim == 2 and centre.shape == (1, 2) and bool((X.x[0] == 1).all())

    def __call__(self, beta: Array) -> Array:
        if not self._is_near(beta):
            return super().__call__(beta)
        return np.asarray(self._weights(beta) @ self._terms)

    def sums(self, beta: Array) -> tuple[Array, Array, Array]:
        if not self._is_near(beta):
            return super().sums(beta)
        weights = self._weights(beta)
        total, with_x, with_xx = self._sums_of_terms
        return weights @ total, weights @ with_x, (weights @ with_xx.reshape(MANY_TERMS, 4)).reshape(-1, 2, 2)

    def _is_near(self, beta: Array) -> bool:
        return bool(np.abs(beta[:, 1] - self.centre[:, 1]).max() * self.X.reach[1] <= EXACT_WITH_MANY)

    def _weights(self, beta: Array) -> Array:
        """exp(δ₀) δ₁ᵖ, (B, MANY_TERMS)."""
        of_constant, of_slope = (beta - self.centre).T
        return np.asarray(np.exp(of_constant)[:, None] * np.vander(of_slope, MANY_TERMS, increasing=True))

    @cached_property
    def _terms(self) -> Array:
        """λ xᵖ/p!, (MANY_TERMS, n). Each is the one before it times x/p."""
        factors = self.X.x[1] / np.arange(1, MANY_TERMS)[:, None]
        at_centre = np.exp(self.X.index(self.centre))
        return np.cumprod(np.vstack([at_centre, factors]), axis=0)

    @cached_property
    def _sums_of_terms(self) -> tuple[Array, Array, Array]:
        return self.X.sums(self._terms)
