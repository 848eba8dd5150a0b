"""A fitted likelihood's mean, fitted again with an intercept for each group.

The law's other parameters keep their pooled estimates, since so many intercepts would bias them. The fit is by
quasi-likelihood, so only the mean need be right.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.within import leverage_of_intercepts
from calpha.models.likelihood.kernel.rows import STEP, Likelihood
from calpha.numerics.arrays import Groups, Regressors
from calpha.numerics.linalg import TINY, Array, dot, solve

MOST_STEPS = 200
TOLERANCE = 1e-8  # the squared length of the last step, in standard errors
RIDGE = 1e-10  # as a share of the information, for the regressors that the intercepts absorb


@dataclass(frozen=True)
class FreedLikelihood:
    """The `FreedRows` of outcomes (B, n). The fit starts from the indices ``start``, (J, B or 1, n)."""

    likelihood: Likelihood
    y: Array
    start: Array
    groups: Groups

    def _indices(self, of_mean: Array) -> Array:
        return np.array(np.broadcast_arrays(of_mean, *self.start[1:]))

    def _scores_and_weights(self, index: Array) -> tuple[Array, Array]:
        """(y − μ) μ'/V and μ'²/V."""
        likelihood = self.likelihood
        step = STEP * likelihood.predictors[0].unit
        (below, _), (mean, variance), (above, _) = (
            likelihood.law.moments(likelihood.parameters(self._indices(index + shift))) for shift in (-step, 0, step)
        )
        slope = (above - below) / (2 * step)
        return (self.y - mean) * slope / (variance + TINY), slope**2 / (variance + TINY)

    @cached_property
    def index(self) -> Array:
        """The mean's, (B, n), by Fisher scoring. It is NaN where that fails."""
        groups, predictor = self.groups, self.likelihood.predictors[0]
        longest_step = self.likelihood.typical_units[0]
        index = np.broadcast_to(self.start[0], self.y.shape)
        for _ in range(MOST_STEPS):
            scores, weights = self._scores_and_weights(index)
            leverage = leverage_of_intercepts(weights, groups)
            X = Regressors(predictor.x - groups.spread(groups.sum(predictor.x * leverage[:, None])))
            ridge = RIDGE * weights.sum(axis=1)[:, None, None] * np.eye(len(predictor.x))
            of_slopes = X.index(solve(X.gram(weights) + ridge, X.cross(scores)))
            of_intercepts = groups.spread(groups.sum(scores) / (groups.sum(weights) + TINY))
            gain = dot(scores, of_slopes + of_intercepts)
            of_slopes /= np.maximum(np.abs(of_slopes).max(axis=1, keepdims=True) / longest_step, 1)
            index = index + of_slopes + np.clip(of_intercepts, -longest_step, longest_step)
            if not (gain > TOLERANCE).any():
                break
        return np.where(gain[:, None] <= TOLERANCE, index, np.nan)

    @cached_property
    def _at_the_fit(self) -> tuple[Array, Array]:
        return self._scores_and_weights(self.index)

    @property
    def scores(self) -> Array:
        return self._at_the_fit[0]

    @property
    def weights(self) -> Array:
        return self._at_the_fit[1]

    def outcomes(self) -> dict[str, Array]:
        return {"y": self.y}

    def shifted(self, shifts: Array | float, rng: np.random.Generator, size: int) -> Self:
        """New outcomes from the fit, with ``shifts`` (J, size, n) added to its indices."""
        fitted = self._indices(np.where(np.isnan(self.index), self.start[0], self.index))
        indices = np.broadcast_to(fitted + shifts, (len(fitted), size, self.y.shape[1]))
        return replace(self, y=self.likelihood.law.draw(self.likelihood.parameters(indices), rng), start=fitted)

    def redrawn(self, rng: np.random.Generator, size: int, robust: bool) -> Self:
        return self.shifted(0.0, rng, size)
