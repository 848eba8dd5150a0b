"""The fit of a binomial regression with a logit link. `effects` has its scores."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from calpha.concurrency import cached_property
from calpha.numerics.arrays import Regressors
from calpha.numerics.linalg import Array
from calpha.numerics.newton import Fit, maximise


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
    """Successes y (B, n) out of ``trials`` (n,)."""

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
        """The second, third and fourth cumulants of y."""
        pq = self._p * (1 - self._p)
        variance = self.trials * pq
        return variance, variance * (1 - 2 * self._p), variance * (1 - 6 * pq)

    @property
    def higher_cumulants(self) -> tuple[Array, Array]:
        """The fifth and sixth."""
        pq = self._p * (1 - self._p)
        variance, third, _ = self.cumulants
        return third * (1 - 12 * pq), variance * (1 - 30 * pq + 120 * pq**2)

    def resample(self, rng: np.random.Generator, size: int) -> "BinomialSample":
        y = rng.binomial(self.trials.astype(int), np.nan_to_num(self._p), (size, len(self.trials)))
        return replace(self, y=y.astype(float), start=self.fit.theta)
