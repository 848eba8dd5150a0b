"""A Poisson regression with further fixed effects, beside the groups' intercepts."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from calpha.concurrency import cached_property
from calpha.models.counts.kernel.intercepts import FreeIntercepts, group_means
from calpha.numerics.arrays import Regressors
from calpha.numerics.effects import Effects
from calpha.numerics.linalg import TINY, Array, solve, times
from calpha.numerics.newton import Fit, maximise_by

SWEEPS = 3  # of fitting each effect by itself, which brings Newton's method a start near enough for whole steps


@dataclass(frozen=True, kw_only=True)
class SeveralEffects(FreeIntercepts):
    """Its parameters are β, and then the γ of the ``effects``."""

    effects: Effects

    def _mean_at(self, theta: Array) -> Array:
        beta, gamma = np.hsplit(theta, [len(self.X.x)])
        return group_means(self.y, self.X.index(beta) + self.effects.index(gamma) + self.offset, None, self.groups)

    @cached_property
    def fit(self) -> Fit:
        """By Newton's method, with the groups' intercepts profiled out."""

        def evaluate(theta: Array) -> tuple[Array, Array, Array]:
            mean = self._mean_at(theta)
            gradient = np.hstack([self.X.cross(self.y - mean), self.effects.cross(self.y - mean)])
            return xlogy(self.y, mean).sum(axis=1), gradient, mean

        return maximise_by(evaluate, self._step, self._swept() if self.start is None else self.start)

    def _step(self, mean: Array, gradient: Array) -> Array:
        """The weighted regression of the relative residuals, by Frisch and Waugh: first on the effects, then on X."""
        fit, relative = self.effects.weighted(mean), (self.y - mean) / (mean + TINY)
        x = np.broadcast_to(self.X.x, (len(mean), *self.X.x.shape))
        on_effects = fit.coefficients(np.concatenate([relative[:, None], x], axis=1))
        left = Regressors(fit.centred(x - self.effects.index(on_effects[:, 1:])))
        beta = solve(left.gram(mean), left.cross(self.y - mean))
        return np.hstack([beta, on_effects[:, 0] - times(on_effects[:, 1:].mT, beta)])

    def _swept(self) -> Array:
        theta = np.zeros((len(self.y), len(self.X.x) + self.effects.count))
        gamma, totals = theta[:, len(self.X.x) :], self.effects.cross(self.y)
        for _ in range(SWEEPS):
            for codes in self.effects.codes:
                levels = slice(codes.min(), codes.max() + 1)
                gamma[:, levels] += np.log(totals / self.effects.cross(self._mean_at(theta)))[:, levels]
        return theta
