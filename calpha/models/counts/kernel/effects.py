"""Random coefficients in a Poisson or binomial regression, by observation or by group (§2.5)."""

from dataclasses import dataclass, replace

import numpy as np

from calpha.core.cone import Cone
from calpha.core.distributions import Statistic
from calpha.core.sample import ConeSample
from calpha.core.score import Score, pair_covariance
from calpha.models.counts.kernel.binomial import BinomialSample
from calpha.models.counts.kernel.mixture import mixture_statistic
from calpha.models.counts.kernel.poisson import PoissonSample
from calpha.numerics.arrays import Groups, Regressors, pairs, products
from calpha.numerics.linalg import Array, cholesky, solve_matrix


def effects_score(
    e: Array, cumulants: tuple[Array, Array, Array], X: Regressors, z: Array, groups: Groups | None
) -> Score:
    """The second-order scores of the coefficients on z (..., r, n), followed by the scores of β.

    Under a canonical link a group has p''/p = gg' − A, with g = Σ z e and A = Σ κ₂ z z'. Its covariances
    need only the cumulants κ of y. ``e`` (B, n) is y less its fitted mean.
    """
    k2, k3, k4 = cumulants
    zz = Regressors(products(z))
    if groups is None:
        value, covariance = zz.cross(e * e - k2), zz.gram(k4 + 2 * k2**2)
    else:
        r = z.shape[-2]
        a, b = pairs(r)
        g, A = groups.sum(z * e[:, None]), groups.outer(z * k2[:, None], z)
        value = (g @ g.mT - A.sum(axis=-1))[:, a, b]
        flat = A.reshape(len(A), r * r, -1)
        covariance = zz.gram(k4) + pair_covariance((flat @ flat.mT).reshape(-1, r, r, r, r))
    with_beta = zz.x @ (X.x * k3[:, None]).mT / 2
    information = np.block([[covariance / 4, with_beta], [with_beta.mT, X.gram(k2)]])
    return Score(np.hstack([value / 2, X.cross(e)]), information)


def fitting_loss(k2: Array, X: Regressors, z: Array, groups: Groups | None) -> Array:
    """About how far fitting β lowers the mean of those second-order scores, (d,), for one data set's κ₂ (n,)."""
    white = solve_matrix(cholesky(X.gram(k2[None]))[0], np.eye(len(X.x))) @ X.x
    if groups is None:
        return np.asarray(products(z) @ (k2**2 * np.einsum("kn,kn->n", white, white)) / 2)
    return np.asarray(sum(products(groups.sum(z * k2 * row)).sum(axis=-1) for row in white) / 2)


@dataclass(frozen=True)
class EffectsSample(ConeSample):
    """A count regression whose coefficients on z (r, n) may be random, by row or by group of rows."""

    model: PoissonSample | BinomialSample
    z: Array
    groups: Groups | None
    cone: Cone
    calpha_method: str = "calpha"

    costly_tests = ("mixture_lr",)

    def joint_score(self) -> Score:
        model = self.model
        return effects_score(model.y - model.mean, model.cumulants, model.X, self.z, self.groups)

    def score(self) -> Score:
        return self.joint_score().residual(tested=self.second_order)

    @property
    def second_order(self) -> int:
        """The number of second-order scores: one for each variance and covariance."""
        return len(pairs(self.z.shape[-2])[0])

    def calpha(self) -> Statistic:
        return self.limit.headline()

    def mixture_lr(self) -> Statistic:
        """Of the intercept, whichever coefficients the score is for."""
        model = self.model
        trials = model.trials if isinstance(model, BinomialSample) else None
        return mixture_statistic(model.y, model.mean, trials, self.groups)

    def resample(self, rng: np.random.Generator, size: int) -> "EffectsSample":
        return replace(self, model=self.model.resample(rng, size))
