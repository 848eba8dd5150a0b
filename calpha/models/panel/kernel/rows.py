"""A panel as its rows, which the wild and block bootstraps and the HAC Δ need."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.cone import Cone
from calpha.core.distributions import Normal, Statistic
from calpha.core.sample import Sample
from calpha.models.panel.kernel.moments import PanelMoments
from calpha.models.panel.kernel.rivals import hac_delta
from calpha.models.panel.kernel.within import Within
from calpha.numerics.arrays import Groups, Regressors, signs
from calpha.numerics.linalg import Array

Bootstrap = Literal["parametric", "wild", "block"]
LARGEST_RHO = 0.97  # Andrews and Monahan's (1992) bound for prewhitening


def autoregression(e: Array, units: Groups) -> Array:
    """Each unit's AR(1) coefficient, (B, N), corrected for its bias of −(1 + 3ρ)/T."""
    lagged = units.lag(e)
    rho = units.dot(e, lagged) / units.dot(lagged, lagged)
    return np.asarray(np.clip(rho + (1 + 3 * rho) / units.sizes, -LARGEST_RHO, LARGEST_RHO))


def recolour(innovations: Array, rho: Array, units: Groups) -> Array:
    """e_t = ρᵢ e_(t−1) + innovation_t within each unit, for rows (B, n) and ρ (B or 1, N)."""
    if (units.sizes == units.sizes[0]).all():  # then each period is one contiguous slice, which is faster
        by_unit = innovations.reshape(len(innovations), len(units.sizes), -1)
        by_period = np.moveaxis(by_unit, 2, 0).copy()
        for before, now in pairwise(by_period):
            now += rho * before
        return np.moveaxis(by_period, 0, 2).reshape(innovations.shape)
    e = innovations.T.copy()
    rho_by_row = units.spread(rho).T
    for rows in units.by_position[1:]:
        e[rows] += rho_by_row[rows] * e[rows - 1]
    return np.ascontiguousarray(e.T)


@dataclass(frozen=True)
class PanelSample(Sample):
    """y (B, n) and x (B or 1, k, n) after ``within``, sorted by unit and time. ``xx`` is each unit's X'X.

    A simulated one whose regressors are new too keeps the series that it was ``made_from``, and those of its data.
    """

    y: Array
    x: Array
    xx: Array
    within: Within
    random: int
    cone: Cone
    bootstrap: Bootstrap = "parametric"
    calpha_method: str = "calpha"
    contrast: Array | None = None
    made_from: tuple[Sample, Sample] | None = None

    tests = (*PanelMoments.tests, "delta_hac")
    costly_tests = PanelMoments.costly_tests

    @cached_property
    def moments(self) -> PanelMoments:
        return PanelMoments(
            xx=self.xx,
            xy=self.units.dot(self.x, self.y[:, None]),
            yy=self.units.dot(self.y, self.y),
            m=self.within.m,
            random=self.random,
            cone=self.cone,
            calpha_method=self.calpha_method,
            contrast=self.contrast,
        )

    @property
    def X(self) -> Regressors:
        return Regressors(self.x)

    @property
    def units(self) -> Groups:
        return self.within.units

    def statistic(self, name: str) -> Statistic:
        """All tests but one need only the moments."""
        return super().statistic(name) if name == "delta_hac" else self.moments.statistic(name)

    def corrected_statistic(self, name: str) -> Statistic | None:
        return self.moments.corrected_statistic(name)

    def delta_hac(self) -> Statistic:
        e = self.y - self.X.index(self.moments.fit.within)
        r = self.random
        return Statistic(hac_delta(self.x[:, :r], self.xx[:, :r, :r], e, self.units), Normal(two_sided=True))

    @cached_property
    def _residuals(self) -> Array:
        return np.asarray(self.y - self.X.index(self.moments.fit.weighted))

    @cached_property
    def _prewhitened(self) -> tuple[Array, Array]:
        """Each unit's ρ, and the residuals' innovations."""
        rho = autoregression(self._residuals, self.units)
        return rho, self._residuals - self.units.spread(rho) * self.units.lag(self._residuals)

    @cached_property
    def _blocks(self) -> Array:
        """The number of each row's block, (n,). A unit's blocks have ⌈Tᵢ^(1/3)⌉ periods."""
        length = np.ceil(np.cbrt(self.units.sizes) - 1e-9)  # the root of 27 must not round up to 4
        starts_a_block = self.units.position % self.units.spread(length) == 0
        return np.asarray(np.cumsum(starts_a_block) - 1)

    def resample(self, rng: np.random.Generator, size: int) -> "PanelSample":
        """New errors under the null. No statistic depends on the common β, so they are the new y."""
        n = self.y.shape[1]
        if self.bootstrap == "parametric":
            e = rng.standard_normal((size, n)) * self.units.spread(np.sqrt(self.moments.fit.variance))
        elif self.bootstrap == "wild":
            e = signs(rng, size, n) * self._residuals
        else:
            rho, innovations = self._prewhitened
            block_signs = signs(rng, size, self._blocks[-1] + 1)
            e = recolour(block_signs.take(self._blocks, axis=1) * innovations, rho, self.units)
        return replace(self, y=self.within.residuals(e), made_from=None)
