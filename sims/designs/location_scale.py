"""A Gaussian panel with random location and scale (§3.3)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calpha.core.cone import ConeName
from calpha.core.sample import Sample
from calpha.models.location_scale.kernel import LocationScaleSample
from calpha.numerics.linalg import Array
from calpha.simulation.errors import StockErrors, draw_errors, draw_loadings
from calpha.simulation.laws import Dependence, covariance_entries, draw_coefficients
from sims.designs.base import MOST_REGRESSORS, SharedDraw, SharingDesign, require, require_regressors
from sims.samples.builders import location_scale_sample
from sims.samples.pieces import kernel_of


@dataclass(frozen=True, kw_only=True)
class LocationScale(SharingDesign):
    """y = μᵢ + σᵢε, with μᵢ = location_scale · h · U₁ and log σᵢ² = variance_scale · h · U₂.

    The fit has k standard normal regressors, which are held fixed.
    """

    T: int = 5
    k: int = 0
    location_scale: float = 0.5
    variance_scale: float = 1.0
    effects: Dependence = "independent"
    errors: StockErrors = "normal"
    rho: float = 0.5
    correlated: bool = False
    cone: ConeName = "orthant"
    robust: bool = False

    tests = ("calpha", "location", "scale", "information_matrix")

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.T >= 2, f"T must be at least 2, not {self.T}")
        require_regressors(self.k, least=0, most=min(self.N, MOST_REGRESSORS))
        require(self.k > 0 or self.errors != "heteroskedastic", "heteroskedastic errors need k of at least 1")
        require(abs(self.rho) < 1, "rho must lie between -1 and 1")

    @property
    def numbers(self) -> int:
        return self.N * self.T

    @property
    def footprint(self) -> int:
        return self.numbers * (self.k + 1)

    @property
    def true_sd(self) -> float:
        return self.location_scale * self.h

    def shared_sampler(self, fixed: np.random.Generator, is_null: bool = False) -> SharedDraw:
        N, T = self.N, self.T
        x = fixed.standard_normal((self.k, N, T))
        first_regressor = x[0] if self.k else np.ones((N, T))

        def draw(rng: np.random.Generator, size: int) -> Callable[[LocationScale], Sample]:
            e = draw_errors(self.errors, self.rho, first_regressor, rng, (size, N, T))
            if self.errors == "common_factor":
                e += draw_loadings(rng, (size, N, 1)) * rng.standard_normal((size, 1, T))
            U = draw_coefficients(self.law, self.effects, 1.0, rng, (size, 2, N))[..., None]
            return lambda design: design._sample(np.moveaxis(x, 0, -1), e, design.h * U)

        return draw

    def _sample(self, x: Array, e: Array, effects: Array) -> Sample:
        y = self.location_scale * effects[:, 0] + np.exp(self.variance_scale * effects[:, 1] / 2) * e
        return location_scale_sample(y, x, correlated=self.correlated, cone=self.cone, robust=self.robust).as_plain()

    def local_power(self, null: Sample, test: str, level: float) -> float | None:
        if test != "calpha" or (self.errors, self.cone, self.robust) != ("normal", "orthant", False):
            return None
        null = kernel_of(null)
        assert isinstance(null, LocationScaleSample)
        a, b = self.location_scale, self.variance_scale
        t = covariance_entries(self.effects, self.h**2, np.ones(2), self.correlated)
        scales = np.array([a * a, b * b, a * b])  # of the two variances, and of the covariance if it is tested
        return null.limit.power(t * scales[: len(t)], level)
