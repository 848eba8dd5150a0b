"""The tests of §2.5 on a fitted Likelihood: its coefficients on z may be random, by row or by group."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.cone import Cone
from calpha.core.distributions import Statistic
from calpha.core.products import product_score
from calpha.core.sample import ConeSample
from calpha.core.score import Score
from calpha.models.likelihood.kernel.rows import Likelihood, sum_of_products, sum_over_rows
from calpha.numerics.arrays import Groups, pairs, products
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
    def features(self) -> Array:
        return self.likelihood.features(self.y, self.indices)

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
class LikelihoodSample(ConeSample):
    """Each row of z (r, n) multiplies a random coefficient in the index that ``owners`` (r,) names."""

    rows: FittedRows
    z: Array
    owners: Array
    groups: Groups | None
    cone: Cone
    calpha_method: str = "calpha"

    def first_order_scores(self) -> Array:
        """Each row's, of the tested coefficients, (B, r, n)."""
        features = self.rows.features[self.rows.likelihood.first_order(self.owners)]
        return np.asarray(features.swapaxes(0, 1) * self.z)

    @cached_property
    def joint_score(self) -> Score:
        """The single rows' second-order scores, followed by the scores of θ."""
        likelihood = self.rows.likelihood
        a, b = pairs(len(self.z))
        x = np.vstack([products(self.z), likelihood.x])
        which = np.r_[
            likelihood.second_order(self.owners[a], self.owners[b]), likelihood.first_order(likelihood.owners)
        ]
        return Score(sum_over_rows(x, which, self.rows.features), sum_of_products(x, which, self.rows.moments))

    def own_score(self) -> Score:
        """Those second-order scores, with θ projected out."""
        return self.joint_score.residual(tested=len(pairs(len(self.z))[0]))

    def score(self) -> Score:
        own = self.own_score()
        if self.groups is None:
            return own
        first = self.rows.likelihood.first_order(self.owners)
        covariances = np.moveaxis(self.rows.moments[first[:, None], first], 2, 0) * self.z[:, None] * self.z
        between = product_score(self.first_order_scores(), self.groups, covariances)
        return Score(own.value + between.value, own.covariance + between.covariance)

    def calpha(self) -> Statistic:
        return self.limit.headline()

    def resample(self, rng: np.random.Generator, size: int) -> Self:
        drawn = self.rows.redrawn(0.0, rng, size)
        if drawn.y.shape[1] > FEW_ROWS:
            drawn = replace(drawn, known_moments=self.rows.moments)
        return replace(self, rows=drawn)


@dataclass(frozen=True)
class LikelihoodProductsSample(LikelihoodSample):
    """Only the products of different rows of a group, so that a wrong law of the single rows is no group effect."""

    groups: Groups

    def score(self) -> Score:
        return product_score(self.first_order_scores(), self.groups)

    def resample(self, rng: np.random.Generator, size: int) -> Self:
        return replace(self, rows=self.rows.redrawn(0.0, rng, size))
