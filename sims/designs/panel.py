"""A panel with random slopes (Table 1, Figure 3)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from calpha import limits
from calpha.core.cone import Cone
from calpha.core.sample import Sample
from calpha.models.panel.kernel.moments import PanelMoments, attenuation, draw_moments
from calpha.models.panel.kernel.normal_slopes import bordered, under_random_slopes
from calpha.models.panel.kernel.rows import Bootstrap
from calpha.models.panel.kernel.within import Within, unit_basis
from calpha.numerics.arrays import Groups, Periods
from calpha.numerics.linalg import Array
from calpha.simulation.errors import StockErrors, autoregress, draw_errors, draw_loadings
from calpha.simulation.laws import Dependence, covariance_entries, draw_coefficients
from sims.designs.base import Draw, MixedDesign, NoDensityError, require, require_regressors
from sims.designs.densities import mixed_log_ratio
from sims.designs.drawn_panels import DrawnMoments, DrawnRows


@dataclass(frozen=True, kw_only=True)
class Panel(MixedDesign):
    """y = αᵢ + x'βᵢ + σᵢε, with k regressors N(0, x_sd²) and σᵢ² uniform on (variance_low, variance_high).

    βᵢ departs from its mean by scale · h · U. No test depends on αᵢ or on that mean, so both are left at zero.
    With ``local`` the departure is multiplied by N^(−1/4). The defaults are Table 1's.
    """

    T: int = 50
    k: int = 2
    x_sd: float = 0.5
    variance_low: float = 1.0
    variance_high: float = 2.0
    scale: float = 1.0
    local: bool = False
    slopes: Dependence = "common"
    errors: StockErrors = "normal"
    rho: float = 0.5
    fixed_design: bool = False
    full: bool = False
    correlated: bool = True
    factors: Literal["none", "time_effects", "cce"] = "none"
    bootstrap: Bootstrap = "parametric"

    tests = ("pesaran_yamagata", "calpha", "information_matrix")

    def __post_init__(self) -> None:
        super().__post_init__()
        require_regressors(self.k, least=1, most=limits.RANDOM_COEFFICIENTS)
        if self.factors == "cce":
            require(2 * self.k + 2 < self.T, f"with cce, T must exceed 2k + 2 = {2 * self.k + 2}, but is {self.T}")
        require(self.k + 1 < self.T, f"T must exceed k + 1 = {self.k + 1}, but is {self.T}")
        require(self.x_sd > 0, "x_sd must be positive")
        require(0 < self.variance_low <= self.variance_high, "0 < variance_low ≤ variance_high must hold")
        require(abs(self.rho) < 1, "rho must lie between -1 and 1")

    @property
    def _needs_rows(self) -> bool:
        return self.full or (self.errors, self.factors, self.bootstrap) != ("normal", "none", "parametric")

    @property
    def numbers(self) -> int:
        per_regressor = self.T if self._needs_rows else self.k
        return self.N * self.k * per_regressor // 2

    @property
    def _sd(self) -> float:
        sd = self.scale * self.h
        return float(sd * self.N**-0.25 if self.local else sd)

    def _variances(self, rng: np.random.Generator, size: int) -> Array:
        return self.variance_low + (self.variance_high - self.variance_low) * rng.random((size, self.N))

    def _slopes(self, rng: np.random.Generator, size: int) -> Array:
        return draw_coefficients(self.law, self.slopes, self._sd, rng, (size, self.k, self.N))

    def sampler(self, fixed: np.random.Generator) -> Draw:
        return self._rows_sampler(fixed) if self._needs_rows else self._moments_sampler(fixed)

    def _wishart(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """L and X'X = LL' of the demeaned regressors, (B, k, k, N), by Bartlett's decomposition."""
        L, xx = np.empty((self.k, self.k, size, self.N)), np.empty((size, self.k, self.k, self.N))
        for a in range(self.k):
            squares = rng.standard_gamma((self.T - 1 - a) / 2, (size, self.N))
            squares *= 2 * self.x_sd**2
            np.sqrt(squares, out=L[a, a])
            for b in range(a):
                rng.standard_normal(out=L[a, b])
                L[a, b] *= self.x_sd
                L[b, a] = 0
                squares += L[a, b] ** 2
                xx[:, a, b] = xx[:, b, a] = np.einsum("j...,j...->...", L[a, : b + 1], L[b, : b + 1])
            xx[:, a, a] = squares
        return np.moveaxis(L, 2, 0), xx

    def _moments_sampler(self, fixed: np.random.Generator) -> Draw:
        """Gaussian data allow exact draws of the sufficient statistics, at a cost of O(N) and not O(NT)."""
        m = np.full(self.N, self.T - 1.0)
        cone = Cone.of(self.k, self.correlated)
        fixed_variances = self._variances(fixed, 1)
        fixed_wishart = self._wishart(fixed, 1)

        def draw(rng: np.random.Generator, size: int) -> Sample:
            variances = fixed_variances if self.fixed_design else self._variances(rng, size)
            root, xx = fixed_wishart if self.fixed_design else self._wishart(rng, size)
            slopes = self._slopes(rng, size) if self.h else None
            xy, yy = draw_moments(root, m, variances, slopes, rng=rng, size=size)
            return DrawnMoments(xx=xx, xy=xy, yy=yy, m=m, random=self.k, cone=cone, true_variances=variances)

        return draw

    def _regressors(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """x, (B, k, N, T), and the common factor's term in y, (B, N, T) or zero."""
        x = rng.standard_normal((size, self.k, self.N, self.T))
        common = np.zeros(1)
        if self.errors == "autocorrelated":
            autoregress(x, self.rho)
        if self.errors == "common_factor":
            loadings = draw_loadings(rng, (size, self.k + 1, self.N, 1))  # of y, and of each regressor
            terms = loadings * rng.standard_normal((size, 1, 1, self.T))
            x, common = x + terms[:, 1:], terms[:, 0]
        return self.x_sd * x, common

    def _rows_sampler(self, fixed: np.random.Generator) -> Draw:
        N, T, k = self.N, self.T, self.k
        units = Groups(np.full(N, T))
        periods = Periods(np.tile(np.arange(T), N))
        time_effects = periods if self.factors == "time_effects" else None
        without_controls = Within(units, controls=np.empty((0, N * T)), time_effects=time_effects)
        cone = Cone.of(k, self.correlated)
        fixed_variances = self._variances(fixed, 1)
        fixed_regressors = self._regressors(fixed, 1)

        def draw(rng: np.random.Generator, size: int) -> Sample:
            variances = fixed_variances if self.fixed_design else self._variances(rng, size)
            x, common = fixed_regressors if self.fixed_design else self._regressors(rng, size)
            e = draw_errors(self.errors, self.rho, x[:, 0] / self.x_sd, rng, (size, N, T))
            y = (x * self._slopes(rng, size)[..., None]).sum(axis=1) + common + np.sqrt(variances)[..., None] * e

            series = np.concatenate([y[:, None], np.broadcast_to(x, (size, k, N, T))], axis=1).reshape(size, k + 1, -1)
            within = without_controls
            if self.factors == "cce":
                within = Within(units, controls=unit_basis(periods.averages(series), units))
            series = within.residuals_of_each(series)
            y, x = series[:, 0], series[:, 1:]
            xx = units.outer(x, x)
            return DrawnRows(
                y=y, x=x, xx=xx, within=within, random=k, cone=cone, bootstrap=self.bootstrap, true_variances=variances
            )

        return draw

    def log_likelihood_ratio(self, sample: Sample) -> Array:
        """Of the demeaned rows: the bound is for tests that ignore the intercepts, as all of ours do."""
        assert isinstance(sample, DrawnMoments | DrawnRows)
        moments = sample.moments if isinstance(sample, DrawnRows) else sample
        return self._log_ratio(moments.xx, moments.xy, sample.true_variances)

    def fitted_log_likelihood_ratio(self, sample: Sample) -> Array:
        assert isinstance(sample, DrawnMoments | DrawnRows)
        moments = sample.moments if isinstance(sample, DrawnRows) else sample
        return self._log_ratio(moments.xx, moments.fit.xe, moments.fit.variance)

    def _log_ratio(self, xx: Array, xe: Array, variances: Array) -> Array:
        """Slopes that depart by b change a unit's log density by b'g − ½ b'Ab, with g = X'e/σᵢ² and A = X'X/σᵢ²."""
        if (self.errors, self.factors) != ("normal", "none"):
            raise NoDensityError("its density has a usable form only with errors=normal and factors=none")
        g, A = xe / variances[:, None], xx / variances[:, None, None]
        loadings = self._sd * (np.ones((self.k, 1)) if self.slopes == "common" else np.eye(self.k))
        if self.mixing == "normal":
            L = np.broadcast_to(loadings, (len(g), *loadings.shape))
            white, log_determinants = under_random_slopes(bordered(A, g, yy=np.zeros(1)), L)
            return np.asarray(-(white[-1, -1] + log_determinants).sum(axis=1) / 2)

        def given(U: Array) -> Array:
            b = loadings @ U
            return np.asarray((b * (g - (A * b).sum(axis=2) / 2)).sum(axis=1))

        return mixed_log_ratio(given, self.law, self.N, dimensions=loadings.shape[1])

    def local_power(self, null: Sample, test: str, level: float) -> float | None:
        if test != "calpha" or not isinstance(null, PanelMoments):
            return None
        variance = attenuation(null.m) * self._sd**2
        return null.limit.power(covariance_entries(self.slopes, variance, self.k, self.correlated), level)
