"""The null model y = x'β + a + ε, with a normal intercept a for each group, fitted by maximum likelihood.

With λ = Var a / σ², a group of m rows has the covariance σ²(I + λ11'). Its mean then has 1 + λm times the variance that
ε gives it, and all else is as without a. So whitening only shrinks each group's mean.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from calpha.concurrency import cached_property
from calpha.numerics.arrays import Groups, Regressors, permuted
from calpha.numerics.linalg import TINY, Array, dot, solve

GRID = np.arange(31.0)  # of log(1 + λm) at the mean size m. The likelihood can have several peaks
HALVINGS = 36  # of the grid's step
NOT_WITHIN = 1e-14  # the variation within groups, of an orthonormal regressor, that is rounding


class MixedFit(NamedTuple):
    """β (B, k), and σ² and λ (B,). All are NaN where the groups' intercepts leave no error."""

    beta: Array
    variance: Array
    ratio: Array


@dataclass(frozen=True)
class RandomIntercept:
    """Outcomes y (B, n), and regressors Q that are orthonormal or nearly so.

    The intercept multiplies ``u`` (n,), which is 1 unless a check has transformed the rows. New outcomes are normal,
    unless the model ``permutes`` its residuals.
    """

    y: Array
    Q: Regressors
    groups: Groups
    u: Array
    permutes: bool = False

    @cached_property
    def m(self) -> Array:
        return self.groups.dot(self.u, self.u)

    @cached_property
    def unit(self) -> Array:
        """u, with the length 1 in each group."""
        return np.asarray(self.u / self.groups.spread(np.sqrt(self.m)))

    def split(self, rows: Array) -> tuple[Array, Array]:
        """The part within groups, (..., n), and each group's coordinate along u, (..., N)."""
        between = self.groups.dot(rows, self.unit)
        return rows - self.groups.spread(between) * self.unit, between

    @cached_property
    def fit(self) -> MixedFit:
        """β and σ² are profiled out. From the best λ of a grid, bisection finds where the slope is 0."""
        profile, size = _Profile(self), len(self.y)
        heights = [profile.at(np.full(size, point)).value for point in GRID]
        best = GRID[np.argmax(heights, axis=0)]
        low = np.where(profile.at(best).slope > 0, best, best - 1)
        step = 1.0
        for _ in range(HALVINGS):
            step /= 2
            low = np.where(profile.at(np.maximum(low + step, 0)).slope > 0, low + step, low)
        return profile.at(np.where(best < GRID[-1], np.maximum(low, 0), np.nan)).fit

    @cached_property
    def shrinkage(self) -> Array:
        """1 / (1 + λm), (B, N)."""
        return np.asarray(1 / (1 + self.fit.ratio[:, None] * self.m))

    def whitened(self, rows: Array) -> Array:
        """(B or 1, c, n) times (I + λuu')^(−1/2)."""
        within, between = self.split(rows)
        return np.asarray(within + self.groups.spread(between * np.sqrt(self.shrinkage)[:, None]) * self.unit)

    @cached_property
    def residuals(self) -> Array:
        """y − x'β, which still holds the intercepts."""
        return np.asarray(self.y - self.Q.index(self.fit.beta))

    @cached_property
    def e(self) -> Array:
        """The whitened residuals over σ, whose mean square is 1."""
        return np.asarray(self.whitened(self.residuals[:, None])[:, 0] / np.sqrt(self.fit.variance)[:, None])

    def fourth_cumulants(self) -> tuple[Array, Array]:
        """Of ε and of a, in units of σ⁴, by the method of moments, each (B,).

        Neither is taken below a normal law's, since a low estimate would overstate the evidence.
        """
        groups, h = self.groups, self.unit**2
        within, between = (part**2 for part in self.split(self.e))
        hh = groups.dot(h, h)
        scale = within.sum(axis=1) / (1 - h).sum()
        excess = dot(within, within) / scale**2 - 3 * dot(1 - h, 1 - h)
        of_errors = np.maximum(excess / np.sum((1 - h) ** 4 + h**2 * (groups.spread(hh) - h**2)), 0)

        N, s = len(groups.sizes), self.shrinkage
        excess = dot(between, between) / (between.mean(axis=1) ** 2 + TINY) - 3 * N - of_errors * (s**2 @ hh)
        return of_errors, np.clip(excess / (s**2 @ self.m**2), 0, N * self.fit.ratio**2)

    def outcomes(self) -> dict[str, Array]:
        return {"y": self.y}

    def with_draws(self, errors: Array, intercepts: Array) -> Self:
        """New outcomes at the fit, from errors (B, n) and intercepts (B, N) of variance 1."""
        fit = self.fit
        in_units_of_sigma = errors + self.groups.spread(np.sqrt(fit.ratio)[:, None] * intercepts) * self.u
        return replace(self, y=self.Q.index(fit.beta) + np.sqrt(fit.variance)[:, None] * in_units_of_sigma)

    def redrawn(self, rng: np.random.Generator, size: int, robust: bool) -> Self:
        n, N = self.y.shape[1], len(self.groups.sizes)
        if not self.permutes:
            return self.with_draws(rng.standard_normal((size, n)), rng.standard_normal((size, N)))
        within, between = self.split(self.e)
        shows_error = np.resize(np.flatnonzero(self.groups.spread(self.groups.sizes > 1)), n)  # a lone row shows none
        errors = within[:, shows_error] / np.sqrt(1 - self.unit[shows_error] ** 2)
        return self.with_draws(permuted(rng, size, _standardised(errors)), permuted(rng, size, _standardised(between)))


def _standardised(values: Array) -> Array:
    return np.asarray((values - values.mean(axis=1, keepdims=True)) / (values.std(axis=1, keepdims=True) + TINY))


class _Point(NamedTuple):
    value: Array
    slope: Array
    fit: MixedFit


class _Profile:
    """Twice the log likelihood as a function of λ alone. After one pass over the rows it needs only the groups."""

    def __init__(self, model: RandomIntercept) -> None:
        self.m, self.n = model.m, model.y.shape[1]
        self.x_within, self.x_between = map(Regressors, model.split(model.Q.x))
        self.gram = self.x_within.x @ self.x_within.x.T
        y_within, y_between = model.split(model.y)

        # The fit within groups is taken out first, so that a small σ is no difference of large squares.
        squares, axes = np.linalg.eigh(self.gram)
        self.start = self.x_within.cross(y_within) @ axes / np.where(squares > NOT_WITHIN, squares, np.inf) @ axes.T
        y_within = y_within - self.x_within.index(self.start)
        self.y_between = y_between - self.x_between.index(self.start)
        self.cross, self.squares = self.x_within.cross(y_within), dot(y_within, y_within)

    def at(self, point: Array) -> _Point:
        ratio = np.expm1(point) / self.m.mean()
        s = 1 / (1 + ratio[:, None] * self.m)
        beta = solve(self.gram + self.x_between.gram(s), self.cross + self.x_between.cross(s * self.y_between))
        between = s * (self.y_between - self.x_between.index(beta)) ** 2
        variance = (self.squares + dot(beta, beta @ self.gram - 2 * self.cross) + between.sum(axis=1)) / self.n
        return _Point(
            value=np.log(s).sum(axis=1) - self.n * np.log(variance + TINY),
            slope=(s * (between / (variance[:, None] + TINY) - 1)) @ self.m,
            fit=MixedFit(self.start + beta, variance, ratio),
        )
