"""A linear regression with random slopes (Figure 2)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calpha import limits
from calpha.core.cone import ConeName
from calpha.core.sample import Sample
from calpha.models.regression.kernel import Bootstrap, RegressionSample
from calpha.numerics.arrays import ols_residuals
from calpha.numerics.linalg import Array
from calpha.simulation.errors import ERROR_LAWS, StockErrors, draw_errors
from calpha.simulation.laws import T_DEGREES, Dependence, covariance_entries, draw_mixing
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
from sims.samples.builders import regression_sample
from sims.samples.pieces import kernel_of


@dataclass(frozen=True, kw_only=True)
class Regression(SharingDesign):
    """y = x'βᵢ + ε with k standard normal x, where βᵢ departs from its mean by scale · h · U.

    With ``local`` that is multiplied by N^(−1/4). No test depends on the mean of β, so it is left at zero.
    An ``angle`` of 0° gives all the variance to the first of two slopes, and 90° to the second.
    """

    k: int = 2
    scale: float = 1.0
    local: bool = False
    slopes: Dependence = "common"
    angle: float = EQUAL_VARIANCES
    errors: StockErrors = "normal"
    rho: float = 0.5
    fixed_design: bool = True
    studentize: bool = False
    correlated: bool = True
    cone: ConeName = "orthant"
    bootstrap: Bootstrap = "parametric"
    robust: bool = False

    tests = ("calpha", "breusch_pagan")

    def __post_init__(self) -> None:
        super().__post_init__()
        require_regressors(self.k, least=1, most=limits.RANDOM_COEFFICIENTS)
        tilts_at(self.angle, self.k)  # which checks it
        least = self.k * (self.k + 1) // 2 + 2
        require(least <= self.N, f"N must be at least {least} for {self.k} random slopes, not {self.N}")
        require(self.errors != "common_factor", "a cross-section has no common factor; that law is for panels")
        require(abs(self.rho) < 1, "rho must lie between -1 and 1")

    @property
    def numbers(self) -> int:
        # With a fixed design a batch holds only y and its residuals, so it can be twice the usual size.
        return self.N // 2 if self.fixed_design else self.N * (self.k + 1) ** 2

    @property
    def footprint(self) -> int:
        return self.N * (self.k + 1) ** 2 // 2

    @property
    def tilts(self) -> Array:
        return tilts_at(self.angle, self.k)

    @property
    def true_sd(self) -> float:
        sd = self.scale * self.h
        return float(sd * self.N**-0.25 if self.local else sd)

    def _loading(self, x: Array) -> Array:
        """How far each U moves y, (..., 1 or k, n). One U for all the slopes moves it by the sum of the regressors."""
        x = x * self.tilts[:, None]
        return np.asarray(self.true_sd * (x.sum(axis=-2, keepdims=True) if self.slopes == "common" else x))

    @property
    def _is_all_normal(self) -> bool:
        """The sum of two normals needs one draw."""
        return self.mixing == self.errors == "normal"

    def shared_sampler(self, fixed: np.random.Generator, is_null: bool = False) -> SharedDraw:
        held = fixed.standard_normal((self.k, self.N))

        def draw(rng: np.random.Generator, size: int) -> Callable[[Regression], Sample]:
            x = held if self.fixed_design else rng.standard_normal((size, self.k, self.N))
            e = draw_errors(self.errors, self.rho, x[..., 0, :], rng, (size, self.N))
            U = None
            if not (is_null or self._is_all_normal):
                batch = 1 if self.mixing == "two_group" else size  # that law is not random
                U = draw_mixing(self.law, rng, (batch, 1 if self.slopes == "common" else self.k, self.N))
            return lambda design: design._sample(x, e, U)

        return draw

    def _sample(self, x: Array, e: Array, U: Array | None) -> Sample:
        y, loading = e, self._loading(x)
        if self._is_all_normal:
            y = e * np.sqrt(1 + (loading**2).sum(axis=-2))
        elif U is not None:
            y = e + (loading * U).sum(axis=-2)
        sample = regression_sample(
            y,
            x.mT,
            correlated=self.correlated,
            studentize=self.studentize,
            cone=self.cone,
            bootstrap=named_bootstrap(self.bootstrap),
            robust=self.robust,
        )
        return sample.as_plain()

    def log_likelihood_ratio(self, sample: Sample) -> Array:
        sample = kernel_of(sample)
        assert isinstance(sample, RegressionSample)
        assert sample.x is not None
        return self._log_ratio(sample.y, sample.x)

    def fitted_log_likelihood_ratio(self, sample: Sample) -> Array:
        """The alternative is taken in units of the fitted σ, or its size would give the true σ away."""
        sample = kernel_of(sample)
        assert isinstance(sample, RegressionSample)
        assert sample.x is not None
        sd = np.sqrt(sample.squares.mean(axis=1, keepdims=True))
        return self._log_ratio(ols_residuals(sample.y, sample.Q) / sd, sample.x)

    def _log_ratio(self, e: Array, x: Array) -> Array:
        """For the errors e (B, n) that the null gives the data, whose variance it takes to be 1."""
        if self.errors not in ("normal", "heteroskedastic", "t"):
            raise NoDensityError(f"with {self.errors} errors its density has no usable form")
        loading = self._loading(x)
        if shock_sd := ERROR_LAWS[self.errors].shock_sd:
            e, loading = e / shock_sd(x[..., 0, :]), loading / shock_sd(x[..., :1, :])
        if self.mixing == "normal" and self.errors != "t":
            added = (loading**2).sum(axis=-2)  # to the variance
            return np.asarray((e**2 * added / (1 + added) - np.log1p(added)).sum(axis=1) / 2)
        at_null = self._log_density(e)

        def given(U: Array) -> Array:
            return np.asarray(self._log_density(e - (loading * U).sum(axis=-2)) - at_null)

        return mixed_log_ratio(given, self.law, self.N, dimensions=loading.shape[-2])

    def _log_density(self, e: Array) -> Array:
        """Of errors with variance 1, but for a constant."""
        if self.errors == "t":
            return np.asarray(-(T_DEGREES + 1) / 2 * np.log1p(e**2 / (T_DEGREES - 2)))
        return np.asarray(-(e**2) / 2)

    def local_power(self, null: Sample, test: str, level: float) -> float | None:
        if test != "calpha" or (self.errors, self.cone, self.robust) != ("normal", "orthant", False):
            return None
        null = kernel_of(null)
        assert isinstance(null, RegressionSample)
        # The score is in units of the standard deviation of ε², which is √2.
        return null.limit.power(
            covariance_entries(self.slopes, self.true_sd**2 / 2**0.5, self.tilts, self.correlated), level
        )
