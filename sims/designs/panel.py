"""A panel with random slopes (Table 1, Figure 3)."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from calpha import limits
from calpha.core.cone import Cone, ConeName, calpha_method
from calpha.core.sample import Sample
from calpha.models.panel.kernel.moments import PanelMoments, attenuation, draw_normal_errors, outcome_moments
from calpha.models.panel.kernel.normal_slopes import bordered, under_random_slopes
from calpha.models.panel.kernel.rows import Bootstrap
from calpha.numerics.linalg import Array
from calpha.simulation.errors import StockErrors, autoregress, draw_errors, draw_loadings
from calpha.simulation.laws import T_DEGREES, Dependence, covariance_entries, draw_coefficients
from sims.designs.base import (
    EQUAL_VARIANCES,
    NoDensityError,
    SharedDraw,
    SharingDesign,
    named_bootstrap,
    require,
    require_regressors,
    tilts_at,
)
from sims.designs.densities import mixed_log_ratio
from sims.designs.drawn_panels import DrawnMoments
from sims.samples.builders import panel_sample
from sims.samples.built import Built

BURN_IN = 50  # periods that a dynamic panel runs before it is observed
# The settings under which the sufficient statistics can be drawn without the rows.
WITHOUT_ROWS = {
    "errors": "normal",
    "factors": "none",
    "bootstrap": "parametric",
    "lag": 0,
    "gaps": 0,
    "full": False,
    "robust": False,
    "time_effects": False,
    "cce": False,
}


@dataclass(frozen=True, kw_only=True)
class Panel(SharingDesign):
    """y = αᵢ + x'βᵢ + σᵢε, with k regressors N(0, x_sd²) and σᵢ² uniform on (variance_low, variance_high).

    βᵢ departs from its mean by scale · h · U. No test depends on αᵢ or on that mean, so both are left at zero.
    With ``local`` the departure is multiplied by N^(−1/4). A ``lag`` is the coefficient of y's last value, which is
    then one more regressor, and ``gaps`` is the share of the rows that are missing. The defaults are Table 1's.
    An ``angle`` of 0° gives all the variance to the first of two slopes, and 90° to the second.
    """

    T: int = 50
    k: int = 2
    x_sd: float = 0.5
    variance_low: float = 1.0
    variance_high: float = 2.0
    scale: float = 1.0
    local: bool = False
    slopes: Dependence = "common"
    angle: float = EQUAL_VARIANCES
    errors: Literal[StockErrors, "ma1"] = "normal"
    rho: float = 0.5
    df: float = float(T_DEGREES)
    lag: float = 0.0
    gaps: float = 0.0
    fixed_design: bool = False
    full: bool = False
    correlated: bool = True
    factors: Literal["none", "time_effects", "cce"] = "none"
    time_effects: bool = False
    cce: bool = False
    cone: ConeName = "orthant"
    bootstrap: Bootstrap = "parametric"
    robust: bool = False

    tests = ("pesaran_yamagata", "calpha", "information_matrix")

    def __post_init__(self) -> None:
        super().__post_init__()
        require_regressors(self.k, least=1, most=limits.RANDOM_COEFFICIENTS)
        tilts_at(self.angle, self.k)  # which checks it
        k = self.k + 1 if self.lag else self.k
        if self._has_cce:
            require(2 * k + 2 < self.T, f"with cce, T must exceed 2k + 2 = {2 * k + 2}, but is {self.T}")
        require(k + 1 < self.T, f"T must exceed k + 1 = {k + 1}, but is {self.T}")
        require(not (self._has_cce and self._has_time_effects), "cce includes time effects; give one of the two")
        require(self.df > 2, "df must exceed 2, since the errors have the variance 1")
        require(abs(self.lag) < 1, "lag must lie between -1 and 1")
        require(0 <= self.gaps < 1, "gaps, the share of missing rows, must be from 0 and below 1")
        require(self.x_sd > 0, "x_sd must be positive")
        require(0 < self.variance_low <= self.variance_high, "0 < variance_low ≤ variance_high must hold")
        require(abs(self.rho) < 1, "rho must lie between -1 and 1")

    @property
    def _has_cce(self) -> bool:
        return self.cce or self.factors == "cce"

    @property
    def _has_time_effects(self) -> bool:
        return self.time_effects or self.factors == "time_effects"

    @property
    def _needs_rows(self) -> bool:
        return any(getattr(self, name) != value for name, value in WITHOUT_ROWS.items())

    def paired_over(self, axes: Collection[str]) -> "Panel":
        return self if WITHOUT_ROWS.keys().isdisjoint(axes) else replace(self, full=True)

    @property
    def numbers(self) -> int:
        per_regressor = self.T if self._needs_rows else self.k
        return self.N * self.k * per_regressor // 2

    @property
    def tilts(self) -> Array:
        return tilts_at(self.angle, self.k)

    @property
    def true_sd(self) -> float:
        sd = self.scale * self.h
        return float(sd * self.N**-0.25 if self.local else sd)

    def _variances(self, rng: np.random.Generator, size: int) -> Array:
        return self.variance_low + (self.variance_high - self.variance_low) * rng.random((size, self.N))

    def _departures(self, rng: np.random.Generator, size: int) -> Array:
        """U, (B, k, N)."""
        U = draw_coefficients(self.law, self.slopes, 1.0, rng, (size, self.k, self.N))
        return U if self.angle == EQUAL_VARIANCES else U * self.tilts[:, None]

    def shared_sampler(self, fixed: np.random.Generator, is_null: bool = False) -> SharedDraw:
        return self._rows_sampler(fixed) if self._needs_rows else self._moments_sampler(fixed, is_null)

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

    def _moments_sampler(self, fixed: np.random.Generator, is_null: bool) -> SharedDraw:
        """Gaussian data allow exact draws of the sufficient statistics, at a cost of O(N) and not O(NT)."""
        m = np.full(self.N, self.T - 1.0)
        cone = Cone.of(self.k, self.correlated)
        method = calpha_method(self.cone, cone)
        fixed_variances = self._variances(fixed, 1)
        fixed_wishart = self._wishart(fixed, 1)

        def draw(rng: np.random.Generator, size: int) -> Callable[[Panel], Sample]:
            variances = fixed_variances if self.fixed_design else self._variances(rng, size)
            root, xx = fixed_wishart if self.fixed_design else self._wishart(rng, size)
            U = None if is_null else self._departures(rng, size)
            errors = draw_normal_errors(self.k, m, variances, rng, size)

            def at(design: Panel) -> Sample:
                xy, yy = outcome_moments(root, errors, None if U is None else design.true_sd * U)
                return DrawnMoments(xx, xy, yy, m, self.k, cone, method, true_variances=variances)

            return at

        return draw

    def _regressors(self, rng: np.random.Generator, size: int, periods: int) -> tuple[Array, Array]:
        """x, (B, k, N, periods), and the common factor's term in y, (B, N, periods) or zero."""
        x = rng.standard_normal((size, self.k, self.N, periods))
        common = np.zeros(1)
        if self.errors == "autocorrelated":
            autoregress(x, self.rho)
        if self.errors == "common_factor":
            loadings = draw_loadings(rng, (size, self.k + 1, self.N, 1))  # of y, and of each regressor
            terms = loadings * rng.standard_normal((size, 1, 1, periods))
            x, common = x + terms[:, 1:], terms[:, 0]
        return self.x_sd * x, common

    def _rows_sampler(self, fixed: np.random.Generator) -> SharedDraw:
        periods = self.T + BURN_IN if self.lag else self.T
        fixed_variances = self._variances(fixed, 1)
        fixed_regressors = self._regressors(fixed, 1, periods)
        is_missing = fixed.random((self.N, self.T)) < self.gaps

        def draw(rng: np.random.Generator, size: int) -> Callable[[Panel], Sample]:
            variances = fixed_variances if self.fixed_design else self._variances(rng, size)
            x, common = fixed_regressors if self.fixed_design else self._regressors(rng, size, periods)
            e = draw_errors(self.errors, self.rho, x[:, 0] / self.x_sd, rng, (size, self.N, periods), degrees=self.df)
            e *= np.sqrt(variances)[..., None]
            U = self._departures(rng, size)[..., None]

            def at(design: Panel) -> Sample:
                y = (x * (design.true_sd * U)).sum(axis=1) + common + e
                return self._observed(y, x, is_missing).as_plain(variances=variances)

            return at

        return draw

    def _observed(self, y: Array, x: Array, is_missing: Array) -> Built:
        """The sample of this outcome, once it has any dynamics and gaps."""
        x = np.broadcast_to(x, (len(y), *x.shape[1:]))
        if self.lag:
            for t in range(1, y.shape[-1]):
                y[..., t] += self.lag * y[..., t - 1]
            x = np.concatenate([x[..., BURN_IN:], y[:, None, :, BURN_IN - 1 : -1]], axis=1)
            y = y[..., BURN_IN:]
        if self.gaps:
            y = np.where(is_missing, np.nan, y)
        return panel_sample(
            y,
            np.moveaxis(x, 1, -1),
            correlated=self.correlated,
            cone=self.cone,
            time_effects=self._has_time_effects,
            cce=self._has_cce,
            bootstrap=named_bootstrap(self.bootstrap),
            robust=self.robust,
        )

    def log_likelihood_ratio(self, sample: Sample) -> Array:
        """Of the demeaned rows: the bound is for tests that ignore the intercepts, as all of ours do."""
        moments, variances = self._moments(sample)
        return self._log_ratio(moments.xx, moments.xy, variances)

    def fitted_log_likelihood_ratio(self, sample: Sample) -> Array:
        moments, _ = self._moments(sample)
        return self._log_ratio(moments.xx, moments.fit.xe, moments.fit.variance)

    def _moments(self, sample: Sample) -> tuple[PanelMoments, Array]:
        """With the units' true variances."""
        if self.errors != "normal" or self._has_cce or self._has_time_effects:
            raise NoDensityError("its density has a usable form only with errors=normal and factors=none")
        if self.lag or self.gaps or self.robust:
            raise NoDensityError("its density is not worked out for a lag, for gaps or for robust=true")
        if isinstance(sample, DrawnMoments):
            return sample, sample.true_variances
        assert isinstance(sample, Built)
        assert sample.known is not None
        return sample.moments, sample.known["variances"]

    def _log_ratio(self, xx: Array, xe: Array, variances: Array) -> Array:
        """Slopes that depart by b change a unit's log density by b'g − ½ b'Ab, with g = X'e/σᵢ² and A = X'X/σᵢ²."""
        g, A = xe / variances[:, None], xx / variances[:, None, None]
        loadings = self.true_sd * (self.tilts[:, None] if self.slopes == "common" else np.diag(self.tilts))
        if self.mixing == "normal":
            L = np.broadcast_to(loadings, (len(g), *loadings.shape))
            white, log_determinants = under_random_slopes(bordered(A, g, yy=np.zeros(1)), L)
            return np.asarray(-(white[-1, -1] + log_determinants).sum(axis=1) / 2)

        def given(U: Array) -> Array:
            b = loadings @ U
            return np.asarray((b * (g - (A * b).sum(axis=2) / 2)).sum(axis=1))

        return mixed_log_ratio(given, self.law, self.N, dimensions=loadings.shape[1])

    def local_power(self, null: Sample, test: str, level: float) -> float | None:
        if test != "calpha" or self.cone != "orthant" or not isinstance(null, PanelMoments):
            return None
        variance = attenuation(null.m) * self.true_sd**2
        return null.limit.power(covariance_entries(self.slopes, variance, self.tilts, self.correlated), level)
