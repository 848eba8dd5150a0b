"""What needs a panel's rows and not just its sufficient statistics: the bootstraps and the HAC Δ."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from calpha.core.cone import Cone
from calpha.core.distributions import Normal, Statistic
from calpha.core.sample import Sample
from calpha.kernels.panel import PanelMoments, delta
from calpha.kernels.within import Within
from calpha.numerics.arrays import Groups, Regressors, signs
from calpha.numerics.linalg import Array, inverse_of_each, solve

Bootstrap = Literal["parametric", "wild", "block"]


def hac_delta(x: Array, xx: Array, e: Array, units: Groups) -> Array:
    """Blomquist and Westerlund's (2013) Δ, for x (B or 1, k, n) with moments xx, and within residuals e (B, n).

    Each unit's Xᵢ'(yᵢ − Xᵢβ) is weighted by the long-run covariance of x·e, and β is the estimate that those
    weights give. The kernel is Bartlett's, with ⌊4(Tᵢ/100)^(2/9)⌋ lags.
    """
    u = x * e[:, None]
    lags = np.floor(4 * (units.sizes / 100) ** (2 / 9))
    smoothed = u / 2
    for j in range(1, int(lags.max()) + 1):
        weight = units.spread(np.maximum(1 - j / (lags + 1), 0)) * (units.position >= j)
        smoothed[..., j:] += weight[j:] * u[..., :-j]
    half = units.outer(u, smoothed)
    V, xe = inverse_of_each(half + half.swapaxes(1, 2)), units.sum(u)
    weight = np.einsum("bijn,bjln->biln", xx, V)
    beta = solve((weight.swapaxes(1, 2) @ xx.mT).sum(axis=1), np.einsum("bijn,bjn->bi", weight, xe))
    k = x.shape[1]
    gap = xe - np.einsum("bijn,bj->bin", xx, beta)
    return delta((np.einsum("bijn,bjn->bin", V, gap) * gap).sum(axis=1), k, 2 * k)


def autoregression(e: Array, units: Groups) -> Array:
    """Each unit's AR(1) coefficient, (B, N), corrected for its bias of −(1 + 3ρ)/T."""
    lagged = units.lag(e)
    rho = units.dot(e, lagged) / units.dot(lagged, lagged)
    return np.asarray(np.clip(rho + (1 + 3 * rho) / units.sizes, -0.97, 0.97))


def recolour(innovations: Array, rho: Array, units: Groups) -> Array:
    """e_t = ρᵢ e_(t−1) + innovation_t within each unit, for rows (B, n) and ρ (B or 1, N)."""
    if (units.sizes == units.sizes[0]).all():
        e = np.moveaxis(innovations.reshape(len(innovations), len(units.sizes), -1), 2, 0).copy()
        for before, now in pairwise(e):
            now += rho * before
        return np.moveaxis(e, 0, 2).reshape(innovations.shape)
    e, rho = innovations.T.copy(), units.spread(rho).T
    for rows in units.by_position[1:]:
        e[rows] += rho[rows] * e[rows - 1]
    return np.ascontiguousarray(e.T)


@dataclass(frozen=True)
class PanelSample(Sample):
    """y (B, n) and x (B or 1, k, n) after ``within``, sorted by unit and time. ``xx`` is each unit's X'X."""

    y: Array
    x: Array
    xx: Array
    within: Within
    random: int
    cone: Cone
    bootstrap: Bootstrap = "parametric"

    tests = (*PanelMoments.tests, "delta_hac")

    @cached_property
    def moments(self) -> PanelMoments:
        units, y = self.within.units, self.y
        xy = units.dot(self.x, y[:, None])
        return PanelMoments(self.xx, xy, units.dot(y, y), self.within.m, self.random, self.cone)

    @property
    def X(self) -> Regressors:
        return Regressors(self.x)

    @property
    def units(self) -> Groups:
        return self.within.units

    def statistic(self, name: str) -> Statistic:
        return super().statistic(name) if name == "delta_hac" else self.moments.statistic(name)

    def delta_hac(self) -> Statistic:
        e = self.y - self.X.index(self.moments.fit.within)
        r = self.random
        return Statistic(hac_delta(self.x[:, :r], self.xx[:, :r, :r], e, self.within.units), Normal(two_sided=True))

    @cached_property
    def _residuals(self) -> Array:
        return np.asarray(self.y - self.X.index(self.moments.fit.weighted))

    @cached_property
    def _prewhitened(self) -> tuple[Array, Array, Array]:
        """ρᵢ, the innovations, and the block of ⌈Tᵢ^(1/3)⌉ periods that each row falls in."""
        units = self.within.units
        rho = autoregression(self._residuals, units)
        innovations = self._residuals - units.spread(rho) * units.lag(self._residuals)
        length = np.ceil(np.cbrt(units.sizes) - 1e-9)
        return rho, innovations, np.cumsum(units.position % units.spread(length) == 0) - 1

    def resample(self, rng: np.random.Generator, size: int) -> "PanelSample":
        """New errors under the null. No statistic depends on the common β, so they are the new y."""
        units, n = self.within.units, self.y.shape[1]
        if self.bootstrap == "parametric":
            e = rng.standard_normal((size, n)) * units.spread(np.sqrt(self.moments.fit.variance))
        elif self.bootstrap == "wild":
            e = signs(rng, size, n) * self._residuals
        else:
            rho, innovations, block = self._prewhitened
            e = recolour(signs(rng, size, block[-1] + 1).take(block, axis=1) * innovations, rho, units)
        return replace(self, y=self.within.residuals(e))
