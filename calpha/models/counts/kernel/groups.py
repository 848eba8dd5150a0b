"""Random coefficients by group in counts or proportions, when single rows may be overdispersed too.

The score of §2.5 holds each row's own e², whose mean overdispersion raises. The score here keeps only the products
of different rows in a group, whose mean is zero however the single rows vary.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit, xlogy

from calpha.concurrency import cached_property
from calpha.core.cone import Cone
from calpha.core.distributions import Statistic
from calpha.core.sample import ConeSample
from calpha.core.score import Score
from calpha.models.counts.kernel.binomial import BinomialSample
from calpha.models.counts.kernel.poisson import PoissonSample
from calpha.numerics.arrays import Groups, Regressors, products
from calpha.numerics.linalg import TINY, Array
from calpha.numerics.newton import Fit, maximise

NEARLY_ZERO = 1e-9  # stands in for a total, a share or a dispersion of zero, which has no log or reciprocal
LEAST_CHANCE = 1e-12  # the same for a probability
LEAST_VARIANCE = 1e-6  # a row with less says nothing of the dispersion
MOST_DISPERSION, MOST_CORRELATION = 100, 0.95  # of the negative binomial and the beta-binomial rows that are drawn
MOST_STEPS, LAST_STEP = 100, 1e-5  # of Newton's method for the intercepts, whose error is then the step squared


def group_means(y: Array, index: Array, trials: Array | None, groups: Groups) -> Array:
    """The means of y (B, n) at this index, once each group's intercept is fitted. Counts have no ``trials``."""
    totals, index = groups.sum(y), groups.demean(index)
    if trials is None:
        rate = np.exp(index)
        return np.asarray(rate * groups.spread(totals / groups.sum(rate)))
    most = groups.sum(trials)
    totals = np.clip(totals, NEARLY_ZERO, most - NEARLY_ZERO)  # a group of all zeros has no finite intercept
    intercept = logit(totals / most)
    for _ in range(MOST_STEPS):
        p = expit(index + groups.spread(intercept))
        step = (totals - groups.sum(trials * p)) / (groups.sum(trials * p * (1 - p)) + LEAST_CHANCE)
        if not (np.abs(step) > LAST_STEP).any():
            break
        intercept += np.clip(step, -1, 1)
    return np.asarray(trials * expit(index + groups.spread(intercept + step)))


def variances(mean: Array, trials: Array | None) -> Array:
    return mean if trials is None else np.asarray(mean * (1 - mean / trials))


@dataclass(frozen=True)
class FreeIntercepts:
    """A Poisson or binomial regression with an intercept for each group. X varies within groups."""

    y: Array
    X: Regressors
    groups: Groups
    offset: Array | float
    trials: Array | None
    start: Array | None = None

    def _mean_at(self, beta: Array) -> Array:
        return group_means(self.y, self.X.index(beta) + self.offset, self.trials, self.groups)

    @cached_property
    def fit(self) -> Fit:
        """By Newton's method on the likelihood with the intercepts profiled out."""
        y, X, groups, trials = self.y, self.X, self.groups, self.trials

        def evaluate(beta: Array) -> tuple[Array, Array, Array]:
            mean = self._mean_at(beta)
            weight = variances(mean, trials)
            value = xlogy(y, mean)
            if trials is not None:
                value += xlogy(trials - y, trials - mean)
            between = groups.sum(X.x * weight[:, None]) / np.sqrt(groups.sum(weight) + TINY)[:, None]
            return value.sum(axis=1), X.cross(y - mean), X.gram(weight) - between @ between.mT

        return maximise(evaluate, np.zeros((1, len(X.x))) if self.start is None else self.start)

    @cached_property
    def mean(self) -> Array:
        return self._mean_at(self.fit.theta)


@dataclass(frozen=True)
class GroupSample(ConeSample):
    """The score from products of different rows of a group, over its own spread. z (r, n) is as in EffectsSample."""

    model: PoissonSample | BinomialSample | FreeIntercepts
    z: Array
    groups: Groups
    cone: Cone
    calpha_method: str = "calpha"

    @property
    def trials(self) -> Array | None:
        return None if isinstance(self.model, PoissonSample) else self.model.trials

    @cached_property
    def variance(self) -> Array:
        return variances(self.model.mean, self.trials)

    @cached_property
    def _leverage(self) -> Array:
        """The share of each row's variance that its group's intercept takes."""
        if not isinstance(self.model, FreeIntercepts):
            return np.zeros(1)
        return np.asarray(self.variance / self.groups.spread(self.groups.sum(self.variance) + TINY))

    def centred(self, z: Array) -> Array:
        """z less the part that free intercepts absorb, (B or 1, r, n)."""
        if not isinstance(self.model, FreeIntercepts):
            return z[None]
        return np.asarray(z - self.groups.spread(self.groups.sum(z * self._leverage[:, None])))

    def terms(self, z: Array) -> Array:
        """Each group's (Σ z e)(Σ z e)' − Σ z z' e², (B, d, N). The second sum allows for the leverage."""
        e = (self.model.y - self.model.mean)[:, None]
        z = self.centred(z)
        squares = e**2 / np.maximum(1 - self._leverage, NEARLY_ZERO)[..., None, :]
        return np.asarray(products(self.groups.sum(z * e)) - self.groups.sum(products(z) * squares))

    def score(self) -> Score:
        terms = self.terms(self.z) / 2
        return Score(terms.sum(axis=-1), terms @ terms.mT)

    def calpha(self) -> Statistic:
        return self.limit.headline()

    @cached_property
    def dispersion(self) -> Array:
        """The a, (B, 1), in Var y = v(1 + aμ) for counts and v(1 + a(trials − 1)) for proportions."""
        mean = self.model.mean
        residual_variance = self.variance * (1 - self._leverage)
        gain = mean if self.trials is None else self.trials - 1  # what a unit of a adds to a squared Pearson residual
        gain = np.where(residual_variance > LEAST_VARIANCE, gain, 0)
        pearson_squares = (self.model.y - mean) ** 2 / np.maximum(residual_variance, LEAST_VARIANCE)
        excess = np.where(gain > 0, pearson_squares - 1, 0)
        a = excess.sum(axis=1, keepdims=True) / (gain.sum(axis=1, keepdims=True) + TINY)
        largest = MOST_DISPERSION if self.trials is None else MOST_CORRELATION
        return np.asarray(np.clip(np.nan_to_num(a), NEARLY_ZERO, largest))

    def draw(self, mean: Array, rng: np.random.Generator) -> Array:
        """Negative binomial or beta-binomial rows with these means, (B, n), and the fitted dispersion."""
        a = self.dispersion
        if self.trials is None:
            return np.asarray(rng.poisson(mean * a * rng.standard_gamma(1 / a, mean.shape)), dtype=float)
        p = np.clip(mean / self.trials, LEAST_CHANCE, 1 - LEAST_CHANCE)
        chance = rng.beta(p * (1 / a - 1), (1 - p) * (1 / a - 1))
        return np.asarray(rng.binomial(self.trials.astype(int), chance), dtype=float)

    def resample(self, rng: np.random.Generator, size: int) -> "GroupSample":
        mean = np.broadcast_to(np.nan_to_num(self.model.mean), (size, self.z.shape[-1]))
        drawn = replace(self.model, y=self.draw(mean, rng), start=self.model.fit.theta)
        return replace(self, model=drawn)
