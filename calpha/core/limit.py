"""Step three: the Gaussian limit experiment of Theorem 4, and the tests and power that it gives."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from calpha import limits
from calpha.core import orthant, psd
from calpha.core.cone import SINGULAR, Cone
from calpha.core.distributions import ChiSquare, Mixture, Normal, Statistic
from calpha.core.score import Score
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array, cholesky, dot, solve, times

SOBOL_POINTS = 2**13  # for local power, which they give to within a few thousandths
# What rounding may leave in a user's own score, once that is scaled to unit variances.
ASYMMETRY = 1e-8
NEGATIVE_EIGENVALUE = 1e-10
OUTSIDE_RANGE = 1e-5
NO_MOST_STRINGENT = "the most stringent test is hard to adapt where only some coordinates are constrained (§2.5)"


@dataclass(frozen=True)
class LimitExperiment:
    """One draw w ~ N(Λ't, I) for each data set, where t lies in a cone and is zero under the null.

    ``w`` is (B, r). ``shifts`` (B or 1, r, p) is Λ': column j is the mean of w per unit of parameter j.
    With ``semidefinite`` the cone is that of covariance matrices, and otherwise the paper's.
    """

    w: Array
    shifts: Array
    cone: Cone
    semidefinite: bool = False

    @staticmethod
    def of(score: Score, cone: Cone) -> "LimitExperiment":
        """Whiten the score: w = L⁻¹S, where LL' = Σ."""
        L = cholesky(cone.basis.T @ score.covariance @ cone.basis)
        return LimitExperiment(solve(L, score.value @ cone.basis), L.mT @ cone.generators, cone)

    @staticmethod
    def checked(score: ArrayLike | None, covariance: ArrayLike, constrained: ArrayLike | None) -> "LimitExperiment":
        """The experiment for a user's own score and covariance."""
        try:
            Sigma = np.atleast_2d(np.asarray(covariance, dtype=float))
            S = np.zeros(len(Sigma)) if score is None else np.atleast_1d(np.asarray(score, dtype=float))
        except (TypeError, ValueError):
            raise CalphaError("the score and its covariance must be arrays of numbers") from None
        d = len(S)
        if S.ndim != 1 or Sigma.shape != (d, d) or d == 0:
            raise CalphaError(f"a score of shape {S.shape} does not go with a covariance of shape {Sigma.shape}")
        limits.within_limit("the length of the score", d, limits.SCORE_LENGTH)
        if not (np.isfinite(S).all() and np.isfinite(Sigma).all()):
            raise CalphaError("the score and its covariance must be finite")
        sd = np.sqrt(np.where(Sigma.diagonal() > 0, Sigma.diagonal(), 1))
        S, Sigma = S / sd, Sigma / np.outer(sd, sd)
        variances, axes = np.linalg.eigh(Sigma)
        if abs(Sigma - Sigma.T).max() > ASYMMETRY or variances[0] < -NEGATIVE_EIGENVALUE:
            raise CalphaError("the covariance must be symmetric and positive semidefinite")
        null_space = axes[:, variances <= SINGULAR * variances[-1]]
        if np.linalg.norm(S @ null_space) > OUTSIDE_RANGE * np.linalg.norm(S):
            raise CalphaError("the covariance is singular, and the score lies outside its range")
        cone = Cone.identified(Sigma, np.diag(sd), _mask(constrained, d))
        return LimitExperiment.of(Score(S[None], Sigma[None]), cone)

    def on_psd_cone(self, checked: bool = True) -> "LimitExperiment":
        """The same experiment, with t confined to positive semidefinite covariance matrices.

        Unless ``checked``, the statistic is wanted for resampling, and its own law need not be known.
        """
        if self.cone.has_variances_alone:
            return self
        if checked:
            self.cone.check_semidefinite()
        return replace(self, semidefinite=True)

    def _constrained_root(self) -> Array:
        """The R of `orthant.project`: the shifts of the variances, net of the parameters that are free."""
        return self.shifts[:, self.cone.free :, self.cone.kept[self.cone.free :]]

    def _projection(self) -> tuple[Array, Array]:
        """The constrained parameters at the nearest point of the cone, and T_n."""
        if self.semidefinite:
            free, R, project = 0, self.shifts, psd.project
        else:
            free, R, project = self.cone.free, self._constrained_root(), orthant.project
        w_free, w = self.w[:, :free], self.w[:, free:]
        m = project(w, R)
        fitted = times(R, m)
        T = dot(w_free, w_free) + dot(fitted, 2 * w - fitted)
        return m, np.clip(T, 0, dot(self.w, self.w))

    def calpha(self) -> Statistic:
        """T_n of equation (1)."""
        return Statistic(self._projection()[1], self.mixture)

    def unconstrained(self) -> Statistic:
        """S'Σ⁻¹S, which ignores the cone: the information matrix or LM test."""
        return Statistic(dot(self.w, self.w), ChiSquare(self.w.shape[1]))

    @property
    def _edges(self) -> Array:
        """The cone's edges with the length 1, (B or 1, r, r). Their products with w are the standardised scores."""
        if self.cone.free:
            raise CalphaError(NO_MOST_STRINGENT)
        edges = self._constrained_root()
        return np.asarray(edges / np.linalg.norm(edges, axis=1, keepdims=True))

    def stringent_weights(self) -> Array:
        """The v ≥ 0 that sums to 1 and minimises v'Rv, where R is the correlation of the scores, (B or 1, r).

        But for its scale, it maximises 2·1'v − v'Rv. That is equation (1) for standardised scores that are all 1.
        """
        edges = self._edges
        v = orthant.project(solve(edges.mT, np.ones(edges.shape[:2])), edges)
        return np.asarray(v / v.sum(axis=1, keepdims=True))

    def most_stringent(self) -> Statistic:
        """The MSSMP test of §2.5: the z along the direction whose widest angle to any alternative is least."""
        direction = times(self._edges, self.stringent_weights())
        return Statistic(dot(self.w, direction) / np.sqrt(dot(direction, direction)), Normal())

    def z(self) -> Statistic:
        """The signed Z_n of an experiment with one parameter."""
        return Statistic(self.w[:, 0] * np.sign(self.shifts[:, 0, self.cone.kept[0]]), Normal())

    def headline(self) -> Statistic:
        """Z_n for one random coefficient, T_n for several."""
        return self.z() if self.cone.generators.shape[1] == 1 else self.calpha()

    def estimator(self) -> dict[int, Array]:
        """For each identified parameter, the weights on the first score that estimate it without the cone."""
        kept = self.cone.kept
        shifts = self.shifts[0][:, kept]
        length = np.linalg.norm(shifts, axis=0)  # scaled out, so that the inverse is accurate
        inverse = np.linalg.inv(shifts / length)
        directions = self.cone.basis @ self.cone.generators[:, kept] / length
        weights = inverse @ inverse.T @ directions.T / length[:, None]
        return dict(zip(kept.tolist(), weights, strict=True))

    def estimate(self) -> Array:
        """The t, (B, p), at the nearest point of the cone; 0 for a parameter that is not identified."""
        m = self._projection()[0]
        if self.semidefinite:
            return m
        free, kept = self.cone.free, self.cone.kept
        t = np.zeros((len(m), self.shifts.shape[2]))
        t[:, kept[free:]] = m
        unexplained = self.w - times(self.shifts, t)
        t[:, kept[:free]] = solve(self.shifts[:, :free, kept[:free]], unexplained[:, :free])
        return t

    def direction(self, constrained: bool = True) -> Array:
        """The weights c, (B, d), on the score for which c'S is √T and the limit's variance is 1.

        T is C(α)'s, or without ``constrained`` S'Σ⁻¹S. Where it is 0 they point along the first variance.
        """
        kept = self.cone.kept
        t = np.zeros((len(self.w), self.shifts.shape[2]))
        if constrained:
            t = self.estimate()
        else:
            t[:, kept] = solve(self.shifts[:, :, kept], self.w)
        t[~t.any(axis=1), kept[-1]] = 1
        length = np.linalg.norm(times(self.shifts, t), axis=1, keepdims=True)
        return np.asarray(t @ (self.cone.basis @ self.cone.generators).T / length)

    def mixture(self) -> Mixture:
        """The null distribution of T_n for each data set."""
        method = psd if self.semidefinite else orthant
        R = self.shifts if self.semidefinite else self._constrained_root()
        if R.shape[1] <= method.MOST_EXACT:
            weights, error = method.exact_weights(R), 0.0
        elif len(R) == 1:
            weights = method.simulated_weights(R.tobytes(), R.shape[1])
            error = 0.5 / method.DRAWS**0.5  # the largest standard error of a share
        else:
            raise CalphaError(
                "χ̄² weights in this dimension are simulated, which is too slow for a covariance in each "
                "replication; use fewer regressors, or simulated critical values alone"
            )
        free = self.w.shape[1] - R.shape[1]  # each free coordinate adds a degree of freedom to every component
        return Mixture(np.hstack([np.zeros((len(weights), free)), weights]), error=error)

    def power(self, t: Array, level: float, gain: float = 1.0) -> float:
        """The local power of the first data set's C(α) test at t, (p,), given ``gain`` times its information.

        Corollary 2 where there is one parameter. Otherwise the noncentral χ̄² law, by quasi-Monte Carlo.
        """
        from scipy.stats import qmc  # slow to import

        first = replace(self, w=self.w[:1], shifts=self.shifts[:1])
        mean = np.sqrt(gain) * first.shifts[0] @ t
        if len(mean) == 1 and self.cone.free == 0:
            shift = replace(first, w=mean[None]).z().value[0]
            return float(Normal().sf(Normal().isf(level) - shift))
        w = qmc.MultivariateNormalQMC(mean, rng=np.random.default_rng(0)).random(SOBOL_POINTS)
        T = replace(first, w=w).calpha()
        return float(np.mean(T.value > T.critical_value(level)))


def _mask(constrained: ArrayLike | None, d: int) -> Array:
    """All coordinates, a boolean mask, or zero-based positions, as a mask."""
    chosen = np.atleast_1d(np.arange(d) if constrained is None else constrained)
    if chosen.dtype == bool and chosen.shape == (d,):
        return chosen
    if chosen.size and (chosen.dtype.kind not in "iu" or chosen.min() < 0 or chosen.max() >= d):
        raise CalphaError(f"`constrained` must hold positions from 0 to {d - 1}, or be a mask of length {d}")
    return np.isin(np.arange(d), chosen)
