"""A Poisson or binomial regression with an intercept for each group."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit, logit, xlogy

from calpha.concurrency import cached_property
from calpha.core.within import leverage_of_intercepts
from calpha.models.counts.kernel.overdispersed import LEAST_CHANCE, NEARLY_ZERO, overdispersed_like, variances
from calpha.numerics.arrays import Groups, Regressors
from calpha.numerics.linalg import TINY, Array
from calpha.numerics.newton import Fit, maximise

MOST_STEPS, LAST_STEP = 100, 1e-5  # of Newton's method for the intercepts, whose error is then the step squared


def group_means(y: Array, index: Array, trials: Array | None, groups: Groups) -> Array:
    """The means of y (B, n) at this index, once each group's intercept is fitted. Counts have no ``trials``."""
    totals, index = groups.sum(y), groups.demean(index)
    if trials is None:
        rate = np.exp(index)
        return np.asarray(rate * groups.spread(totals / groups.sum(rate)))
    most = groups.sum(trials)
    totals = np.clip(totals, NEARLY_ZERO, most - NEARLY_ZERO)  # a group of all zeros has no finite intercept
    intercept = logit(totals / most)
    for _ in range(MOST_STEPS):
        p = expit(index + groups.spread(intercept))
        step = (totals - groups.sum(trials * p)) / (groups.sum(trials * p * (1 - p)) + LEAST_CHANCE)
        if not (np.abs(step) > LAST_STEP).any():
            break
        intercept += np.clip(step, -1, 1)
    return np.asarray(trials * expit(index + groups.spread(intercept + step)))


@dataclass(frozen=True)
class FreeIntercepts:
    """The `FreedRows` of counts or proportions. X varies within groups."""

    y: Array
    X: Regressors
    groups: Groups
    offset: Array | float
    trials: Array | None
    start: Array | None = None

    def _mean_at(self, beta: Array) -> Array:
        return group_means(self.y, self.X.index(beta) + self.offset, self.trials, self.groups)

    @cached_property
    def fit(self) -> Fit:
        """By Newton's method on the likelihood with the intercepts profiled out."""
        y, X, groups, trials = self.y, self.X, self.groups, self.trials

        def evaluate(beta: Array) -> tuple[Array, Array, Array]:
            mean = self._mean_at(beta)
            weight = variances(mean, trials)
            value = xlogy(y, mean)
            if trials is not None:
                value += xlogy(trials - y, trials - mean)
            between = groups.sum(X.x * weight[:, None]) / np.sqrt(groups.sum(weight) + TINY)[:, None]
            return value.sum(axis=1), X.cross(y - mean), X.gram(weight) - between @ between.mT

        return maximise(evaluate, np.zeros((1, len(X.x))) if self.start is None else self.start)

    @cached_property
    def mean(self) -> Array:
        return self._mean_at(self.fit.theta)

    @cached_property
    def scores(self) -> Array:
        return np.asarray(self.y - self.mean)

    @cached_property
    def weights(self) -> Array:
        return variances(self.mean, self.trials)

    def outcomes(self) -> dict[str, Array]:
        return {"y": self.y}

    def with_outcomes(self, y: Array) -> Self:
        return replace(self, y=y, start=self.fit.theta)

    def redrawn(self, rng: np.random.Generator, size: int, robust: bool) -> Self:
        leverage = leverage_of_intercepts(self.weights, self.groups)
        return self.with_outcomes(overdispersed_like(self.y, self.mean, self.trials, rng, size, leverage))
