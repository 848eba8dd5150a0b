"""The row scores of a fitted Likelihood, for random coefficients by row or by group (§2.5)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.by_group import RowScores
from calpha.core.score import Score
from calpha.models.likelihood.kernel.closed_forms import Derivatives
from calpha.models.likelihood.kernel.rows import Likelihood, sum_of_products, sum_over_rows
from calpha.numerics.arrays import pairs, products
from calpha.numerics.linalg import Array
from calpha.numerics.newton import Fit

FEW_ROWS = 200  # up to here the information changes enough from one resample to the next to move the test's size


@dataclass(frozen=True)
class FittedRows:
    """Outcomes (B, n), fitted from ``start``.

    The quadrature costs ten fits, so the resamples of long data keep the ``known_moments`` of those data.
    """

    likelihood: Likelihood
    y: Array
    start: Array
    known_moments: Array | None = None

    @cached_property
    def fit(self) -> Fit:
        return self.likelihood.fit(self.y, self.start)

    @cached_property
    def indices(self) -> Array:
        return self.likelihood.indices(self.fit.theta)

    @cached_property
    def derivatives(self) -> Derivatives:
        return self.likelihood.derivatives(self.y, self.indices)

    @cached_property
    def features(self) -> Array:
        _, first, second = self.derivatives
        a, b = pairs(len(first))
        return np.vstack([(second[a, b] + first[a] * first[b]) / 2, first])

    @cached_property
    def moments(self) -> Array:
        return self.likelihood.moments(self.indices) if self.known_moments is None else self.known_moments

    def redrawn(self, shifts: Array | float, rng: np.random.Generator, size: int) -> "FittedRows":
        """New outcomes from the fit, with ``shifts`` (J, size, n) added to its indices."""
        likelihood = self.likelihood
        theta = np.where(self.fit.converged[:, None], self.fit.theta, self.start)  # a failed member must draw something
        indices = np.broadcast_to(
            likelihood.indices(theta) + shifts, (len(likelihood.predictors), size, self.y.shape[1])
        )
        return FittedRows(likelihood, y=likelihood.law.draw(likelihood.parameters(indices), rng), start=theta)


@dataclass(frozen=True)
class LikelihoodRows(RowScores):
    """Each row of z (r, n) multiplies a random coefficient in the index that ``owners`` (r,) names."""

    fitted: FittedRows
    z: Array
    owners: Array

    def first(self) -> Array:
        return np.asarray(self.fitted.derivatives.first[self.owners].swapaxes(0, 1) * self.z)

    def covariances(self) -> Array:
        first = self.fitted.likelihood.first_order(self.owners)
        return np.asarray(np.moveaxis(self.fitted.moments[first[:, None], first], 2, 0) * self.z[:, None] * self.z)

    @cached_property
    def joint_score(self) -> Score:
        """The single rows' second-order scores, followed by the scores of θ (§2.5)."""
        likelihood = self.fitted.likelihood
        a, b = pairs(len(self.z))
        x = np.vstack([products(self.z), likelihood.x])
        which = np.r_[
            likelihood.second_order(self.owners[a], self.owners[b]), likelihood.first_order(likelihood.owners)
        ]
        return Score(sum_over_rows(x, which, self.fitted.features), sum_of_products(x, which, self.fitted.moments))

    def own(self) -> Score:
        return self.joint_score.residual(tested=len(pairs(len(self.z))[0]))

    def outcomes(self) -> dict[str, Array]:
        return {"y": self.fitted.y}

    def shifted(self, shifts: Array | float, rng: np.random.Generator, size: int) -> Self:
        return replace(self, fitted=self.fitted.redrawn(shifts, rng, size))

    def redrawn(self, rng: np.random.Generator, size: int, robust: bool) -> Self:
        drawn = self.fitted.redrawn(0.0, rng, size)
        if not robust and drawn.y.shape[1] > FEW_ROWS:
            drawn = replace(drawn, known_moments=self.fitted.moments)
        return replace(self, fitted=drawn)
