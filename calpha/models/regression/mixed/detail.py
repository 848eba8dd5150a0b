"""Each group's part in the test of slopes beside a random intercept, their standard deviations, and the pictures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calpha.inference.by_group import Coefficient, varies_within
from calpha.inference.detail import MOST_PICTURES, DataDetail
from calpha.inference.spread import from_score
from calpha.models.regression.mixed.kernel import MixedSample
from calpha.numerics.linalg import Array
from calpha.result.parts import Heterogeneity, Spread, Terms
from calpha.result.pictures import Intervals, Picture, Squares


@dataclass(frozen=True, kw_only=True)
class MixedDetail(DataDetail):
    """``any_correlation`` is the sample that lets the slopes vary with the intercept, if the data can show that."""

    sample: MixedSample
    any_correlation: MixedSample | None
    tested: Sequence[Coefficient]

    @property
    def directions(self) -> Array:
        """The weights on the score of each slope's variance, (k, d)."""
        cone = self.sample.cone
        return np.asarray((cone.basis @ cone.generators).T[: len(self.tested)])

    def terms(self) -> Terms:
        return map(self.sample.group_terms, self.directions)

    def spreads(self, heterogeneity: Heterogeneity) -> list[Spread]:
        """The scores are linear in the variances, so equating them to their means holds at any size."""
        sample = replace(self.any_correlation or self.sample, studentize=False)
        sigma, estimators = np.sqrt(sample.rows.fit.variance[0]), sample.limit.estimator()
        spreads = [Spread()] * len(self.tested)
        for j in estimators.keys() & range(len(spreads)):
            terms, variances = sample.group_terms(estimators[j])
            scale = 2 / variances.sum()  # which gives the terms the mean that `from_score` expects
            loss = sample.loss(estimators[j]) / np.sqrt(variances.sum())
            spreads[j] = from_score(scale * terms, scale**2 * variances, to_sd=lambda v: sigma * np.sqrt(v), loss=loss)
        return spreads

    def pictures(self, heterogeneity: Heterogeneity) -> list[Picture]:
        return [self._picture(coefficient) for coefficient in self.tested[:MOST_PICTURES]]

    def _picture(self, slope: Coefficient) -> Picture:
        rows, groups = self.sample.rows, self.sample.groups
        if not varies_within(slope, groups):
            squares = rows.split(rows.e[0])[1] ** 2
            return Squares(slope.name, "a group's residual²", slope.x[groups.starts], squares, np.ones(len(squares)))
        x = groups.demean(slope.x)
        information = groups.dot(x, x)
        estimates = slope.centre + groups.dot(x, rows.residuals[0]) / information
        errors = np.sqrt(rows.fit.variance[0] / information)
        return Intervals(f"{slope.name}, within each group", self.labels(), estimates, errors, slope.centre)
