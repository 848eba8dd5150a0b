"""The score for slopes by group (§2.5), with the errors' and the intercepts' variances projected out (Theorem 2).

Let e and z be a group's whitened residuals and regressors. Its first-order score is U = z'e, with the covariance
G = z'z, and its second-order score is (UU' − G)/2. The first regressor is the intercept's, so the first entry of that
is the score of the intercept's variance. None is correlated with the score of β.
"""

from dataclasses import dataclass

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.by_group import GroupedSample
from calpha.core.score import Score, pair_covariance
from calpha.models.regression.mixed.intercept import RandomIntercept
from calpha.numerics.arrays import Groups, Regressors, pairs, products
from calpha.numerics.linalg import TINY, Array, cholesky, inverse

COLLINEAR = 1e-10  # an eigenvalue of the nuisance scores' correlations that is rounding


@dataclass(frozen=True, kw_only=True)
class MixedSample(GroupedSample):
    """The slopes on z (r, n), after its first row, may be random. Their variances are in units of σ².

    If they may vary ``with_intercept``, their covariances with it are projected out too. With ``studentize`` the
    score's covariance allows for errors and intercepts with heavy tails.
    """

    rows: RandomIntercept
    z: Array
    groups: Groups
    with_intercept: bool
    studentize: bool

    @cached_property
    def _white(self) -> Array:
        return self.rows.whitened(self.z[None])

    @cached_property
    def _U(self) -> Array:
        """(B, r, N)."""
        return self.groups.dot(self._white, self.rows.e[:, None])

    @cached_property
    def _G(self) -> Array:
        """(B, r, r, N)."""
        return self.groups.outer(self._white, self._white)

    @cached_property
    def joint_score(self) -> Score:
        """The d second-order scores, and then that of log σ², which is 0 at the fit. All are for normal laws."""
        B, r, _, N = self._G.shape
        flat = self._G.reshape(B, r * r, N)
        G = self._G[:, *pairs(r)].sum(axis=-1)
        d = G.shape[1]
        information = np.full((B, d + 1, d + 1), self.z.shape[1] / 2)
        information[:, :d, :d] = pair_covariance((flat @ flat.mT).reshape(B, r, r, r, r)) / 4
        information[:, :d, d] = information[:, d, :d] = G / 2
        return Score(np.hstack([(products(self._U).sum(axis=-1) - G) / 2, np.zeros((B, 1))]), information)

    @cached_property
    def _projection(self) -> Array:
        """From the joint score to the residual one (Theorem 2), (B, d, d + 1). A nuisance score's own row is zero."""
        a, b = pairs(len(self.z))
        is_nuisance = np.append((a == 0) if self.with_intercept else (b == 0), True)
        J = self.joint_score.covariance
        of_nuisance = J[:, is_nuisance][:, :, is_nuisance]
        scale = (np.diagonal(of_nuisance, axis1=1, axis2=2) + TINY) ** -0.5
        scales = scale[:, :, None] * scale[:, None]
        # Among the covariances, some may repeat others.
        reciprocal = scales * np.linalg.pinv(np.nan_to_num(scales * of_nuisance), rcond=COLLINEAR, hermitian=True)
        projection = np.tile(np.eye(len(a) + 1), (len(J), 1, 1))
        projection[:, :, is_nuisance] -= J[:, :, is_nuisance] @ reciprocal
        projection[:, is_nuisance] = 0
        return projection[:, :-1]

    def score(self) -> Score:
        joint, T = self.joint_score, self._projection
        covariance = joint.covariance + self._from_heavy_tails() if self.studentize else joint.covariance
        return Score((T @ joint.value[..., None])[..., 0], T @ covariance @ T.mT)

    def _from_heavy_tails(self) -> Array:
        """Each score is a quadratic form in ε and a. A fourth cumulant adds to its variance through their squares."""
        rows, groups = self.rows, self.groups
        of_sigma = 1 - rows.unit**2 * groups.spread(1 - rows.shrinkage)
        on_errors = np.concatenate([products(rows.whitened(self._white)), of_sigma[:, None]], axis=1) / 2
        with_u = self._G[:, 0]
        on_intercepts = np.concatenate([products(with_u), with_u[:, :1]], axis=1) / 2
        of_errors, of_intercepts = (cumulant[:, None, None] for cumulant in rows.fourth_cumulants())
        return np.asarray(of_errors * (on_errors @ on_errors.mT) + of_intercepts * (on_intercepts @ on_intercepts.mT))

    def _form(self, weights: Array) -> tuple[Array, float]:
        """W and c such that this combination of the first member's residual scores is U'WU + c e'e, less its mean."""
        r, on_joint = len(self.z), weights @ self._projection[0]
        W = np.zeros((r, r))
        W[pairs(r)] = on_joint[:-1] / 2
        return (W + W.T) / 2, float(on_joint[-1] / 2)

    def group_terms(self, weights: Array) -> tuple[Array, Array]:
        """Each group's term of that combination, and its variance under normal laws."""
        (W, c), U, sizes = self._form(weights), self._U[0], self.groups.sizes
        WG = np.einsum("ab,bcg->acg", W, self._G[0])
        terms = (U * (W @ U)).sum(axis=0) - np.trace(WG) + c * (self.groups.sum(self.rows.e[0] ** 2) - sizes)
        variances = 2 * (np.einsum("abg,bag->g", WG, WG) + 2 * c * np.trace(WG) + c**2 * sizes)
        return terms, np.maximum(variances, 0)

    def loss(self, weights: Array) -> float:
        """What fitting β takes from the mean of that combination."""
        W, c = self._form(weights)
        x = Regressors(self.rows.whitened(self.rows.Q.x[None])[0])
        with_beta = [self.groups.dot(self._white[0], row) for row in inverse(cholesky(x.x @ x.x.T)) @ x.x]
        return float(sum(np.sum(C * (W @ C)) + c for C in with_beta))
