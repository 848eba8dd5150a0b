"""Each row's or group's part in a test on a fitted model, and the pictures."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from calpha.core.products import product_terms, product_variances
from calpha.inference.detail import MOST_PICTURES, DataDetail
from calpha.inference.spread import NEAR_THE_NULL
from calpha.models.likelihood.kernel.rows import sum_of_products
from calpha.models.likelihood.kernel.samples import LikelihoodProductsSample, LikelihoodSample
from calpha.numerics.linalg import TINY, Array, cholesky, inverse
from calpha.result.parts import Heterogeneity, Spread, Terms
from calpha.result.pictures import Intervals, Picture, Squares


class Coefficient(NamedTuple):
    """One that may be random. It multiplies ``x`` (n,) in the index ``owner``, and was estimated as ``centre``.

    A change of 1 there is one of ``scale`` in the user's units. They differ for a dispersion, whose index is its log.
    """

    name: str
    x: Array
    owner: int
    centre: float
    scale: float


@dataclass(frozen=True, kw_only=True)
class FitDetail(DataDetail):
    sample: LikelihoodSample
    tested: list[Coefficient]

    @cached_property
    def moments(self) -> Array:
        """Of each row's features, (F, F, n)."""
        with np.errstate(all="ignore"):
            return self.sample.rows.moments[:, :, 0]

    @cached_property
    def whitening(self) -> Array:
        """The matrix that makes the scores of θ uncorrelated, with variance 1."""
        likelihood = self.sample.rows.likelihood
        which = likelihood.first_order(likelihood.owners)
        return inverse(cholesky(sum_of_products(likelihood.x, which, self.moments[:, :, None])[0]))

    def first_order(self, coefficient: Coefficient) -> tuple[Array, Array]:
        """Each row's score of a coefficient, and its variance."""
        rows, x = self.sample.rows, coefficient.x
        feature = rows.likelihood.first_order(np.array(coefficient.owner))
        return x * rows.features[feature, 0], x**2 * self.moments[feature, feature]

    def residual_weights(self, coefficient: Coefficient) -> Array:
        """The weights (F, n) on a row's features that give its residual score of this coefficient's variance."""
        likelihood = self.sample.rows.likelihood
        which, whitening = likelihood.first_order(likelihood.owners), self.whitening
        owner = np.array(coefficient.owner)
        feature = likelihood.second_order(owner, owner)
        slopes = whitening.T @ whitening @ (likelihood.x * self.moments[feature, which]) @ coefficient.x**2
        weights = np.zeros(self.moments.shape[1:])
        weights[feature] = coefficient.x**2
        np.subtract.at(weights, which, slopes[:, None] * likelihood.x)
        return weights

    def terms(self) -> Terms:
        for coefficient in self.tested:
            terms, variances = self._own_terms(coefficient)
            if self.groups is not None:
                scores, their_variances = self.first_order(coefficient)
                terms = self.groups.sum(terms) + product_terms(scores[None, None], self.groups)[0, 0]
                variances = self.groups.sum(variances) + product_variances(their_variances, self.groups)
            yield terms, variances

    def _own_terms(self, coefficient: Coefficient) -> tuple[Array, Array]:
        """Those of the single rows, where the score has any."""
        if isinstance(self.sample, LikelihoodProductsSample):
            return np.zeros(len(coefficient.x)), np.zeros(len(coefficient.x))
        weights = self.residual_weights(coefficient)
        terms = (weights * self.sample.rows.features[:, 0]).sum(axis=0)
        return terms, np.maximum(np.einsum("fn,fgn,gn->n", weights, self.moments, weights), 0)

    def spreads(self, heterogeneity: Heterogeneity) -> list[Spread]:
        """One scoring step, where that stays near the null."""
        variances = heterogeneity.one_step()
        predictors = self.sample.rows.likelihood.predictors
        of_indices = [np.mean((own.x / own.scale / predictors[own.owner].unit) ** 2) for own in self.tested]
        if not heterogeneity.local or variances @ of_indices > NEAR_THE_NULL:
            return super().spreads(heterogeneity)
        return [Spread(float(sd)) for sd in np.sqrt(variances)]

    def pictures(self, heterogeneity: Heterogeneity) -> list[Picture]:
        return [self._picture(coefficient) for coefficient in self.tested[:MOST_PICTURES]]

    def _picture(self, coefficient: Coefficient) -> Picture:
        name, x, _, centre, scale = coefficient
        if self.groups is not None:
            scores, information = (self.groups.sum(rows) for rows in self.first_order(coefficient))
            estimates, errors = centre + scale * scores / information, scale * information**-0.5
            return Intervals(f"{name}, one step from the fit", self.labels(), estimates, errors, centre)
        scores, variances = self.first_order(coefficient._replace(x=np.ones(len(x))))
        if np.ptp(x) == 0:
            rows = self.sample.rows
            name, x = "fitted mean", rows.likelihood.parameters(rows.indices[:, 0])["mean"]
        return Squares(
            name, "standardised score²", x=x, squares=scores**2 / (variances + TINY), expected=np.ones(len(x))
        )
