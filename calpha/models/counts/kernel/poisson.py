"""A Poisson regression's fit, and its tests of overdispersion (§3.1, §4.2).

Under the null y is Poisson with the mean λ₀ = exposure · exp(x'β). Under the alternative the mean is λ₀ + ξ k(λ₀) U,
for an unobserved U of mean 0 and variance 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.correction import Cumulants, Traces, corrected, trace
from calpha.core.distributions import ChiSquare, Mixture, Normal, Statistic
from calpha.core.given import Given, for_each
from calpha.core.sample import Sample
from calpha.core.score import Score
from calpha.errors import CalphaError
from calpha.models.counts.kernel.mixture import mixture_statistic
from calpha.models.counts.kernel.negative_binomial import negative_binomial_ratio
from calpha.numerics.arrays import Regressors
from calpha.numerics.linalg import TINY, Array, dot, solve, solve_matrix
from calpha.numerics.newton import Fit, maximise

START_SHIFT = 0.1  # added to the counts for the starting values, as R's glm does
PERFECT_FIT = 1e-12  # a residual sum of squares below this share of the total is rounding
LARGEST_MEAN = 1e15  # that a simulation draws from; NumPy refuses one near 2⁶³


def poisson_means(beta: Array, X: Regressors, exposure: Array | None) -> Array:
    """exposure · exp(x'β), (B, n)."""
    means = X.index(beta)
    np.exp(means, out=means)
    return means if exposure is None else np.asarray(means * exposure)


def fit_poisson(y: Array, X: Regressors, exposure: Array | None = None, start: Array | None = None) -> Fit:
    """The MLE of β, for y (B, n). All-zero counts have none."""
    xy = X.cross(y)

    def evaluate(beta: Array) -> tuple[Array, Array, Array]:
        total, expected_xy, information = X.sums(poisson_means(beta, X, exposure))
        return dot(xy, beta) - total, xy - expected_xy, information

    if start is None:  # weighted least squares on the log counts
        guess = y + START_SHIFT
        log_rate = np.log(guess if exposure is None else guess / exposure)
        start = solve(X.gram(guess), X.cross(guess * log_rate))
    has_mle = (y @ np.ones(y.shape[1]) > 0)[:, None]
    if not has_mle.all():
        start = np.where(has_mle, start, np.nan)
    return maximise(evaluate, start)


def dispersion_score(excess: Array, mean: Array, scale: Array | None, counts: Array) -> Score:
    """The score ½ Σ a v and its variance ½ Σ a²λ₀² (§4.2). ``scale`` is a = k(λ₀)²/λ₀², or None for 1.

    ``excess`` (B, n) is v = (y − λ₀)² − y. That is uncorrelated with y − λ₀, so this is already the residual score,
    with or without an intercept. Each row stands for ``counts`` observations.
    """
    if scale is not None:
        excess, mean = scale * excess, scale * mean
    value, variance = excess @ counts / 2, mean**2 @ counts / 2
    return Score(value[:, None], variance[:, None, None])


def dispersion_cumulants(mean: Array, scale: Array | None, counts: Array, X: Regressors, J: Array) -> Cumulants:
    """Those of `dispersion_score` at the fit, whose information on β is J (B, k, k).

    With A = diag a, and V for the residuals' covariance, Σ a v has the cumulants tr AV − Σ aλ₀, 2 tr (AV)² and
    8 tr (AV)³ + 4 tr A(AV)².
    """
    b = mean if scale is None else scale * mean

    def in_the_fit(values: Array) -> Array:
        return solve_matrix(J, X.gram(counts * mean * values))

    powers = (b, b * b, b * b * b)
    G = [in_the_fit(power) for power in powers]
    traces = Traces(*(power @ counts for power in powers)).less_the_fit(*G)
    of_lumps = traces.second  # what a count adds, by being no normal variable
    if scale is not None:
        ab = scale * b
        of_lumps = (ab * b) @ counts - 2 * trace(in_the_fit(ab * b)) + trace(in_the_fit(ab) @ G[0])
    return Cumulants(-trace(G[0]), 2 * traces.second, 8 * traces.third + 4 * of_lumps).times(1 / 2)


@dataclass(frozen=True)
class PoissonSample(Sample):
    """A batch of Poisson regressions, with their tests of overdispersion (§3.1, §4.2).

    The stock Poisson design hands one to a study's tests. To make a sample, prefer `sims.plugin.poisson_sample`.

    Parameters
    ----------
    y : (B, n)
        The counts.
    X : Regressors
        With any constant among them.
    exposure, weights : (n,), optional
        Each row's exposure and frequency.
    start : array, optional
        Coefficients from which the fit starts.
    k : callable, optional
        The k of the alternative λ = λ₀ + ξ k(λ₀) U, for the test ``calpha``. By default k(λ) = λ.
    regressors : (n, k), optional
        Where X is in another basis than the user's, theirs, less the constant.

    Notes
    -----
    It checks nothing, and assumes whole counts and regressors of full rank. A fit that fails gives NaN.

    Examples
    --------
    >>> import numpy as np
    >>> from sims.plugin import PoissonSample, Regressors
    >>> sample = PoissonSample(np.array([[0.0, 1, 2, 9]]), Regressors(np.ones((1, 4))))
    >>> sample.mean.round(2), sample.second_moment().value.round(2)
    (array([[3., 3., 3., 3.]]), array([4.48]))
    """

    y: Array
    X: Regressors
    exposure: Array | None = None
    weights: Array | None = None
    start: Array | None = None
    k: Callable[[Array], Array] | None = None
    regressors: Array | None = None

    tests = (
        "second_moment",
        "second_factorial_moment",
        "information_matrix",
        "dean_lawless",
        "cameron_trivedi_nb1",
        "cameron_trivedi_nb2",
        "calpha",
    )
    costly_tests = ("likelihood_ratio", "mixture_lr")

    @cached_property
    def given(self) -> Given:
        """As `sims.plugin.poisson_sample` would take them, so x lacks a leading constant."""
        x = self.X.x.mT if self.regressors is None else self.regressors
        if self.regressors is None and (x[..., :1] == 1).all():
            x = x[..., 1:]
        size = len(self.y)
        by_row = {"exposure": self.exposure, "weights": self.weights}
        others = {name: for_each(values, size, 1) for name, values in by_row.items() if values is not None}
        return Given({"y": self.y, "x": for_each(x, size, 2), **others})

    @cached_property
    def fit(self) -> Fit:
        if self.weights is None:
            return fit_poisson(self.y, self.X, self.exposure, self.start)
        # w equal rows have the likelihood of one row with w times the count and the exposure.
        exposure = self.weights if self.exposure is None else self.weights * self.exposure
        return fit_poisson(self.y * self.weights, self.X, exposure, self.start)

    @cached_property
    def mean(self) -> Array:
        """The fitted means λ, (B, n)."""
        return poisson_means(self.fit.theta, self.X, self.exposure)

    @property
    def cumulants(self) -> tuple[Array, Array, Array]:
        """The second, third and fourth cumulants of y."""
        return self.mean, self.mean, self.mean

    @property
    def higher_cumulants(self) -> tuple[Array, Array]:
        """The fifth and sixth."""
        return self.mean, self.mean

    @cached_property
    def _excess(self) -> Array:
        excess = self.y - self.mean
        excess *= excess
        excess -= self.y
        return np.asarray(excess)

    @cached_property
    def _counts(self) -> Array:
        return np.ones(self.y.shape[1]) if self.weights is None else self.weights

    @cached_property
    def multiplicative_score(self) -> Score:
        """The score for k(λ) = λ (§3.1.1)."""
        return dispersion_score(self._excess, self.mean, None, self._counts)

    def score(self) -> Score:
        """The score for this sample's own k(λ), by default λ (§4.2)."""
        if self.k is None:
            return self.multiplicative_score
        return dispersion_score(self._excess, self.mean, self._scale, self._counts)

    @cached_property
    def _scale(self) -> Array | None:
        return None if self.k is None else np.asarray((self.k(self.mean) / self.mean) ** 2)

    @cached_property
    def information(self) -> Array:
        """On β, (B, k, k)."""
        return self.X.gram(self._counts * self.mean)

    @cached_property
    def _second_moment_cumulants(self) -> Cumulants:
        return self._z_cumulants(None)

    def _z_cumulants(self, scale: Array | None) -> Cumulants:
        variance = dispersion_score(self._excess, self.mean, scale, self._counts).covariance[:, 0, 0]
        return dispersion_cumulants(self.mean, scale, self._counts, self.X, self.information).times(variance**-0.5)

    @np.errstate(all="ignore")
    def corrected_statistic(self, name: str) -> Statistic | None:
        if name == "second_factorial_moment":
            cumulants = self._z_cumulants(1 / (self.mean + TINY))
        elif name == "calpha" and self.k is not None:
            cumulants = self._z_cumulants(self._scale)
        elif name in ("calpha", "second_moment", "information_matrix"):
            cumulants = self._second_moment_cumulants
        elif name == "dean_lawless":  # which has corrected the mean already
            cumulants = self._second_moment_cumulants._replace(mean=np.zeros(len(self.y)))
        else:
            return None
        return corrected(self.statistic(name), cumulants)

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
        """Σ hλ = tr (Σ λ xx')⁻¹ Σ λ² xx'."""
        return trace(solve_matrix(self.information, self.X.gram(self._counts * self.mean * self.mean)))

    def cameron_trivedi_nb1(self) -> Statistic:
        """The t statistic of α in Var y = λ + αλ."""
        return self._auxiliary_t(np.ones_like(self.mean))

    def cameron_trivedi_nb2(self) -> Statistic:
        """The t statistic of α in Var y = λ + αλ²."""
        return self._auxiliary_t(self.mean)

    @cached_property
    def _relative_excess(self) -> Array:
        divisor = self.mean + TINY
        return np.asarray(np.divide(self._excess, divisor, out=divisor))

    def _auxiliary_t(self, x: Array) -> Statistic:
        """From the regression of u = ((y − λ)² − y)/λ on x, through the origin."""
        u, w = self._relative_excess, self._counts
        xx, xu, uu = (x * x) @ w, (x * u) @ w, (u * u) @ w
        rss = uu - xu**2 / xx
        rss = np.where(rss > PERFECT_FIT * uu, rss, np.nan)
        return Statistic(xu / np.sqrt(xx * rss / (w.sum() - 1)), Normal())

    def likelihood_ratio(self) -> Statistic:
        """Of a negative binomial regression. Under the null α is at its boundary, so half the ratios are zero."""
        self._refuse_weights("likelihood_ratio")
        return Statistic(negative_binomial_ratio(self.y, self.X, self.mean), Mixture([0.5, 0.5]))

    def mixture_lr(self) -> Statistic:
        self._refuse_weights("mixture_lr")
        return mixture_statistic(self.y, self.mean)

    def _refuse_weights(self, what: str) -> None:
        if self.weights is not None:
            raise CalphaError(f"{what} needs a row for each observation, so repeat the rows in place of `weights`")

    def resample(self, rng: np.random.Generator, size: int) -> "PoissonSample":
        self._refuse_weights("resampling")
        y = rng.poisson(np.nan_to_num(self.mean), (size, self.y.shape[1])).astype(float)
        return replace(self, y=y, start=self.fit.theta)
