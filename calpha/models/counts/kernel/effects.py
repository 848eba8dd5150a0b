"""The row scores of a Poisson or binomial regression, for random coefficients by row or by group (§2.5)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.by_group import RowScores, WholeSample
from calpha.core.correction import Cumulants
from calpha.core.distributions import Statistic
from calpha.core.score import Score
from calpha.models.counts.kernel.binomial import BinomialSample
from calpha.models.counts.kernel.mixture import mixture_statistic
from calpha.models.counts.kernel.overdispersed import overdispersed_like
from calpha.models.counts.kernel.poisson import PoissonSample, dispersion_cumulants
from calpha.numerics.arrays import Regressors, pairs, products
from calpha.numerics.linalg import Array, dot, solve

HAS_CONSTANT = 1e-8  # the share of Σ λ₀ that regressors with a constant among them may leave, by rounding


@dataclass(frozen=True)
class CountRows(RowScores):
    """The coefficients on z (..., r, n) may be random.

    Under a canonical link a row has the score z e, where e is y less its mean, and p''/p = (e² − κ₂) zz'. So all
    covariances follow from the cumulants κ of y.
    """

    model: PoissonSample | BinomialSample
    z: Array

    @property
    def mean(self) -> Array:
        return self.model.mean

    @property
    def trials(self) -> Array | None:
        return self.model.trials if isinstance(self.model, BinomialSample) else None

    def first(self) -> Array:
        return np.asarray(self.z * (self.model.y - self.mean)[:, None])

    def covariances(self) -> Array:
        weighted = self.z * self.model.cumulants[0][:, None]
        return np.asarray(weighted[:, :, None] * self.z[..., None, :, :])

    @cached_property
    def joint_score(self) -> Score:
        """The single rows' second-order scores, followed by the scores of β (§2.5)."""
        k2, k3, k4 = self.model.cumulants
        e, X, zz = self.model.y - self.mean, self.model.X, Regressors(products(self.z))
        with_beta = zz.x @ (X.x * k3[:, None]).mT / 2
        information = np.block([[zz.gram(k4 + 2 * k2**2) / 4, with_beta], [with_beta.mT, X.gram(k2)]])
        return Score(np.hstack([zz.cross(e * e - k2) / 2, X.cross(e)]), information)

    def own(self) -> Score:
        return self.joint_score.residual(tested=len(pairs(self.z.shape[-2])[0]))

    def outcomes(self) -> dict[str, Array]:
        return {"y": self.model.y}

    def with_outcomes(self, y: Array) -> Self:
        return replace(self, model=replace(self.model, y=y, start=self.model.fit.theta))

    def redrawn(self, rng: np.random.Generator, size: int, robust: bool) -> Self:
        if robust:
            return self.with_outcomes(overdispersed_like(self.model.y, self.mean, self.trials, rng, size))
        return replace(self, model=self.model.resample(rng, size))


@dataclass(frozen=True, kw_only=True)
class EffectsSample(WholeSample):
    """Counts and proportions also have the mixture test."""

    rows: CountRows

    costly_tests = ("mixture_lr",)

    def score_cumulants(self, weights: Array) -> Cumulants | None:
        """For a random intercept in a Poisson model that has one. The score is then that of the groups' totals."""
        model, z = self.rows.model, self.rows.z
        if not isinstance(model, PoissonSample) or z.shape[-2] > 1 or not np.allclose(z, z.flat[0]):
            return None
        mean, J = model.mean, model.information
        with_x = model.X.cross(mean)
        if (dot(with_x, solve(J, with_x)) < (1 - HAS_CONSTANT) * mean.sum(axis=1)).any():
            return None
        X = model.X
        if self.groups is not None:
            weighted = self.groups.sum(X.x * mean[:, None])
            mean = self.groups.sum(mean)
            X = Regressors(weighted / mean[:, None])
        return dispersion_cumulants(mean, None, np.ones(mean.shape[1]), X, J).times(weights[:, 0] * z.flat[0] ** 2)

    def mixture_lr(self) -> Statistic:
        """Of the intercept, whichever coefficients the score is for."""
        return mixture_statistic(self.rows.model.y, self.rows.mean, self.rows.trials, self.groups)
