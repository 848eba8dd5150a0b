"""Each row's or group's part in a test on a fitted model, and the pictures."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calpha.inference.by_group import Coefficient
from calpha.inference.detail import MOST_PICTURES
from calpha.inference.group_detail import GroupDetail
from calpha.inference.score_shape import RowMoments
from calpha.inference.spread import NEAR_THE_NULL
from calpha.models.likelihood.kernel.rows import sum_of_products
from calpha.models.likelihood.kernel.scores import FittedRows
from calpha.numerics.arrays import pairs
from calpha.numerics.linalg import TINY, Array, cholesky, inverse
from calpha.result.parts import Heterogeneity, Spread
from calpha.result.pictures import Picture, Squares


@dataclass(frozen=True, kw_only=True)
class FitDetail(GroupDetail):
    pooled: FittedRows

    @cached_property
    def moments(self) -> Array:
        """Of each row's features, (F, F, n)."""
        with np.errstate(all="ignore"):
            return self.pooled.moments[:, :, 0]

    @cached_property
    def whitening(self) -> Array:
        """The matrix that makes the scores of θ uncorrelated, with variance 1."""
        likelihood = self.pooled.likelihood
        which = likelihood.first_order(likelihood.owners)
        return inverse(cholesky(sum_of_products(likelihood.x, which, self.moments[:, :, None])[0]))

    def index_scores(self, owner: int) -> tuple[Array, Array]:
        feature = self.pooled.likelihood.first_order(np.array(owner))
        return self.pooled.features[feature, 0], self.moments[feature, feature]

    def residual_weights(self, coefficient: Coefficient) -> Array:
        """The weights (F, n) on a row's features that give its residual score of this coefficient's variance."""
        likelihood = self.pooled.likelihood
        which, whitening = likelihood.first_order(likelihood.owners), self.whitening
        owner = np.array(coefficient.owner)
        feature = likelihood.second_order(owner, owner)
        slopes = whitening.T @ whitening @ (likelihood.x * self.moments[feature, which]) @ coefficient.x**2
        weights = np.zeros(self.moments.shape[1:])
        weights[feature] = coefficient.x**2
        np.subtract.at(weights, which, slopes[:, None] * likelihood.x)
        return weights

    def own_terms(self, coefficient: Coefficient) -> tuple[Array, Array]:
        weights = self.residual_weights(coefficient)
        terms = (weights * self.pooled.features[:, 0]).sum(axis=0)
        return terms, np.maximum(np.einsum("fn,fgn,gn->n", weights, self.moments, weights), 0)

    def row_moments(self, coefficient: Coefficient) -> RowMoments:
        likelihood, moments = self.pooled.likelihood, self.moments
        weights = self.residual_weights(coefficient)
        with_features = np.einsum("fn,fgn->gn", weights, moments)

        # Each index's regressors, in coordinates of θ whose information is the identity matrix.
        every = np.arange(len(likelihood.predictors))
        white = np.array([self.whitening[:, likelihood.owners == j] @ likelihood.predictors[j].x for j in every])
        loss = 0.0
        for feature, (a, b) in enumerate(zip(*pairs(len(every)), strict=True)):
            times_counted = 1 if a == b else 2
            loss += times_counted * (white[a] * white[b]).sum(axis=0) @ with_features[feature]

        tested = likelihood.first_order(np.array(coefficient.owner))
        own_cubes, cubes = np.empty((2, len(coefficient.x)))
        for places, features, chances in likelihood.at_nodes(self.pooled.indices):
            own_cubes[places] = (chances * np.einsum("fm,fqm->qm", weights[:, places], features) ** 3).sum(axis=0)
            cubes[places] = (chances * (coefficient.x[places] * features[tested]) ** 3).sum(axis=0)
        return RowMoments(
            loss=loss,
            variance=np.sum(weights * with_features),
            third_moment=own_cubes.sum(),
            variances=self.first_order(coefficient)[1],
            cubes=cubes,
            with_theta=coefficient.x * np.einsum("jpn,jn->pn", white, moments[tested, likelihood.first_order(every)]),
        )

    def spreads(self, heterogeneity: Heterogeneity) -> list[Spread]:
        """One scoring step, where that stays near the null."""
        variances = heterogeneity.one_step()
        predictors = self.pooled.likelihood.predictors
        of_indices = [np.mean((own.x / own.scale / predictors[own.owner].unit) ** 2) for own in self.tested]
        if not heterogeneity.local or variances @ of_indices > NEAR_THE_NULL:
            return super().spreads(heterogeneity)
        return [Spread(float(sd)) for sd in np.sqrt(variances)]

    def pictures(self, heterogeneity: Heterogeneity) -> list[Picture]:
        return [self._picture(coefficient) for coefficient in self.tested[:MOST_PICTURES]]

    def _picture(self, coefficient: Coefficient) -> Picture:
        if self.groups is not None:
            return self.groups_own(coefficient)
        name, x = coefficient.name, coefficient.x
        scores, variances = self.index_scores(coefficient.owner)
        if np.ptp(x) == 0:
            rows = self.pooled
            name, x = "fitted mean", rows.likelihood.parameters(rows.indices[:, 0])["mean"]
        return Squares(
            name, "standardised score²", x=x, squares=scores**2 / (variances + TINY), expected=np.ones(len(x))
        )
