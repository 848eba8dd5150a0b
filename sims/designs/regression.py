"""A linear regression with random slopes (Figure 2)."""

from dataclasses import dataclass

import numpy as np

from calpha import limits
from calpha.core.cone import Cone
from calpha.core.sample import Sample
from calpha.models.regression.kernel import Bootstrap, RegressionSample, centred_products
from calpha.numerics.arrays import Regressors, ols_residuals
from calpha.numerics.linalg import Array
from calpha.simulation.errors import ERROR_LAWS, StockErrors, draw_errors
from calpha.simulation.laws import T_DEGREES, Dependence, covariance_entries, draw_mixing
from sims.designs.base import Draw, MixedDesign, NoDensityError, require, require_regressors, with_constant
from sims.designs.densities import mixed_log_ratio


@dataclass(frozen=True, kw_only=True)
class Regression(MixedDesign):
    """y = x'βᵢ + ε with k standard normal x, where βᵢ departs from its mean by scale · h · U.

    With ``local`` that is multiplied by N^(−1/4). No test depends on the mean of β, so it is left at zero.
    """

    k: int = 2
    scale: float = 1.0
    local: bool = False
    slopes: Dependence = "common"
    errors: StockErrors = "normal"
    rho: float = 0.5
    fixed_design: bool = True
    studentize: bool = False
    correlated: bool = True
    bootstrap: Bootstrap = "parametric"

    tests = ("calpha", "breusch_pagan")

    def __post_init__(self) -> None:
        super().__post_init__()
        require_regressors(self.k, least=1, most=limits.RANDOM_COEFFICIENTS)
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
    def _sd(self) -> float:
        sd = self.scale * self.h
        return float(sd * self.N**-0.25 if self.local else sd)

    def _loading(self, x: Array) -> Array:
        """How far each U moves y, (..., 1 or k, n). One U for all the slopes moves it by the sum of the regressors."""
        return np.asarray(self._sd * (x.sum(axis=-2, keepdims=True) if self.slopes == "common" else x))

    def _outcome(self, x: Array, rng: np.random.Generator, size: int) -> Array:
        loading = self._loading(x)
        y = draw_errors(self.errors, self.rho, x[..., 0, :], rng, (size, self.N))
        if self.mixing == self.errors == "normal":  # the sum of two normals needs one draw
            y *= np.sqrt(1 + (loading**2).sum(axis=-2))
        elif self.h:
            batch = 1 if self.mixing == "two_group" else size  # that law is not random
            y += (loading * draw_mixing(self.law, rng, (batch, *loading.shape[-2:]))).sum(axis=-2)
        return y

    def sampler(self, fixed: np.random.Generator) -> Draw:
        def regressors(x: Array) -> tuple[Array, Regressors, Regressors]:
            Q = np.linalg.qr(with_constant(x).mT)[0].mT.copy()
            return x, Regressors(Q), centred_products(x)

        held = regressors(fixed.standard_normal((self.k, self.N)))

        def draw(rng: np.random.Generator, size: int) -> Sample:
            x, Q, z = held if self.fixed_design else regressors(rng.standard_normal((size, self.k, self.N)))
            y = self._outcome(x, rng, size)
            cone = Cone.of(self.k, self.correlated)
            return RegressionSample(y=y, Q=Q, z=z, cone=cone, studentize=self.studentize, bootstrap=self.bootstrap, x=x)

        return draw

    def log_likelihood_ratio(self, sample: Sample) -> Array:
        assert isinstance(sample, RegressionSample)
        assert sample.x is not None
        return self._log_ratio(sample.y, sample.x)

    def fitted_log_likelihood_ratio(self, sample: Sample) -> Array:
        """The alternative is taken in units of the fitted σ, or its size would give the true σ away."""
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
        if test != "calpha" or self.errors != "normal":
            return None
        assert isinstance(null, RegressionSample)
        # The score is in units of the standard deviation of ε², which is √2.
        return null.limit.power(covariance_entries(self.slopes, self._sd**2 / 2**0.5, self.k, self.correlated), level)
