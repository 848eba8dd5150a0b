"""Poisson regression (§3.1, §4.2) and binomial regression: their fits, and the Poisson dispersion tests."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from calpha.core.distributions import ChiSquare, Normal, Statistic
from calpha.core.sample import Sample
from calpha.core.score import Score
from calpha.numerics.arrays import Regressors
from calpha.numerics.linalg import Array, dot, solve, solve_matrix
from calpha.numerics.newton import Fit, maximise


def fit_poisson(y: Array, X: Regressors, exposure: Array | None, start: Array | None = None) -> Fit:
    """The MLE of β in y ~ Poisson(exposure · exp(x'β)), for y (B, n). All-zero counts have none."""
    xy, ones = X.cross(y), np.ones(y.shape[1])

    def evaluate(beta: Array) -> tuple[Array, Array, Array]:
        mean = poisson_mean(beta, X, exposure)
        return dot(xy, beta) - mean @ ones, xy - X.cross(mean), X.gram(mean)

    if start is None:  # weighted least squares on the log counts, as glm starts
        guess = y + 0.1
        start = solve(X.gram(guess), X.cross(guess * np.log(guess if exposure is None else guess / exposure)))
    possible = (y @ ones > 0)[:, None]
    return maximise(evaluate, start if possible.all() else np.where(possible, start, np.nan))


def poisson_mean(beta: Array, X: Regressors, exposure: Array | None) -> Array:
    mean = X.index(beta)
    np.exp(mean, out=mean)
    return mean if exposure is None else mean * exposure


def dispersion_score(excess: Array, mean: Array, scale: Array | None, counts: Array) -> Score:
    """The score for λ = λ₀ + ξ k(λ₀) U (§4.2), where ``scale`` is k²/λ₀², or None for 1.

    ``excess`` is (y − λ₀)² − y. That is uncorrelated with y − λ₀, so this is already the residual score, with or
    without an intercept. Each row stands for ``counts`` observations.
    """
    if scale is not None:
        excess, mean = scale * excess, scale * mean
    return Score((excess @ counts / 2)[:, None], (mean**2 @ counts / 2)[:, None, None])


@dataclass(frozen=True)
class PoissonSample(Sample):
    """Counts y (B, n) with regressors X, and optionally exposures and frequency weights, (n,)."""

    y: Array
    X: Regressors
    exposure: Array | None = None
    weights: Array | None = None
    start: Array | None = None
    k: Callable[[Array], Array] | None = None

    tests = (
        "second_moment",
        "second_factorial_moment",
        "information_matrix",
        "dean_lawless",
        "cameron_trivedi_nb1",
        "cameron_trivedi_nb2",
        "calpha",
    )

    @cached_property
    def fit(self) -> Fit:
        if self.weights is None:
            return fit_poisson(self.y, self.X, self.exposure, self.start)
        # w equal rows have the likelihood of one row with w times the count and the exposure.
        exposure = self.weights if self.exposure is None else self.weights * self.exposure
        return fit_poisson(self.y * self.weights, self.X, exposure, self.start)

    @cached_property
    def mean(self) -> Array:
        return poisson_mean(self.fit.theta, self.X, self.exposure)

    @property
    def cumulants(self) -> tuple[Array, Array, Array]:
        """The second, third and fourth cumulants of y."""
        return self.mean, self.mean, self.mean

    @cached_property
    def _excess(self) -> Array:
        return np.asarray((self.y - self.mean) ** 2 - self.y)

    @cached_property
    def _counts(self) -> Array:
        return np.ones(self.y.shape[1]) if self.weights is None else self.weights

    @cached_property
    def multiplicative_score(self) -> Score:
        """The score for k(λ) = λ."""
        return dispersion_score(self._excess, self.mean, None, self._counts)

    def score(self) -> Score:
        """The score for this sample's own k(λ), by default λ."""
        if self.k is None:
            return self.multiplicative_score
        return dispersion_score(self._excess, self.mean, (self.k(self.mean) / self.mean) ** 2, self._counts)

    def calpha(self) -> Statistic:
        return self.score().z()

    def second_moment(self) -> Statistic:
        """§3.1.1."""
        return self.multiplicative_score.z()

    def second_factorial_moment(self) -> Statistic:
        """§3.1.2: k(λ) = √λ, for which each observation's term has variance 2."""
        return Statistic(self._relative_excess @ self._counts / np.sqrt(2 * self._counts.sum()), Normal())

    def information_matrix(self) -> Statistic:
        """White's test on the intercept's element (Example 4.2): the second moment test, in both tails."""
        return Statistic(self.second_moment().value ** 2, ChiSquare(1))

    def dean_lawless(self) -> Statistic:
        """The second moment test with Σ hλ added, h being the leverage, for the variance that the fit takes."""
        score = self.multiplicative_score
        return Score(score.value + self._lost[:, None] / 2, score.covariance).z()

    @cached_property
    def _lost(self) -> Array:
        weight = self._counts * self.mean
        return np.asarray(
            np.trace(solve_matrix(self.X.gram(weight), self.X.gram(weight * self.mean)), axis1=1, axis2=2)
        )

    def cameron_trivedi_nb1(self) -> Statistic:
        """The t statistic of α in Var y = λ + αλ."""
        return self._auxiliary_t(np.ones_like(self.mean))

    def cameron_trivedi_nb2(self) -> Statistic:
        """The t statistic of α in Var y = λ + αλ²."""
        return self._auxiliary_t(self.mean)

    @cached_property
    def _relative_excess(self) -> Array:
        divisor = self.mean + 1e-300  # a fitted mean can underflow to zero
        return np.asarray(np.divide(self._excess, divisor, out=divisor))

    def _auxiliary_t(self, x: Array) -> Statistic:
        u, w = self._relative_excess, self._counts
        xx, xu, uu = (x * x) @ w, (x * u) @ w, (u * u) @ w
        rss = np.where(uu - xu**2 / xx > 1e-12 * uu, uu - xu**2 / xx, np.nan)
        return Statistic(xu / np.sqrt(xx * rss / (w.sum() - 1)), Normal())

    def resample(self, rng: np.random.Generator, size: int) -> "PoissonSample":
        assert self.weights is None, "weighted rows are written out before they are resampled"
        y = rng.poisson(np.nan_to_num(self.mean), (size, self.y.shape[1])).astype(float)
        return replace(self, y=y, start=self.fit.theta)


def fit_binomial(y: Array, trials: Array, X: Regressors, start: Array | None = None) -> Fit:
    """The MLE of β in y ~ Binomial(trials, expit(x'β)), for y (B, n)."""

    def evaluate(beta: Array) -> tuple[Array, Array, Array]:
        index = X.index(beta)
        p = expit(index)
        value = (y * index - trials * np.logaddexp(0, index)).sum(axis=1)
        return value, X.cross(y - trials * p), X.gram(trials * p * (1 - p))

    return maximise(evaluate, np.zeros((1, X.x.shape[-2])) if start is None else start)


@dataclass(frozen=True)
class BinomialSample:
    """Successes y (B, n) out of ``trials`` (n,), with a logit link. Its tests are those of EffectsSample."""

    y: Array
    trials: Array
    X: Regressors
    start: Array | None = None

    @cached_property
    def fit(self) -> Fit:
        return fit_binomial(self.y, self.trials, self.X, self.start)

    @cached_property
    def _p(self) -> Array:
        return np.asarray(expit(self.X.index(self.fit.theta)))

    @property
    def mean(self) -> Array:
        return np.asarray(self.trials * self._p)

    @property
    def cumulants(self) -> tuple[Array, Array, Array]:
        pq = self._p * (1 - self._p)
        return self.trials * pq, self.trials * pq * (1 - 2 * self._p), self.trials * pq * (1 - 6 * pq)

    def resample(self, rng: np.random.Generator, size: int) -> "BinomialSample":
        y = rng.binomial(self.trials.astype(int), np.nan_to_num(self._p), (size, len(self.trials)))
        return replace(self, y=y.astype(float), start=self.fit.theta)
