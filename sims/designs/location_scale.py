"""A Gaussian panel with random location and scale (§3.3)."""

from dataclasses import dataclass

import numpy as np

from calpha.core.cone import Cone
from calpha.core.sample import Sample
from calpha.kernels.location_scale import LocationScaleSample
from calpha.numerics.arrays import Groups, Regressors
from sims.designs.base import Design, Draw, require, require_regressors, with_constant
from sims.designs.laws import Dependence, Errors, Mixing, covariance_entries, draw_coefficients, draw_errors


@dataclass(frozen=True, kw_only=True)
class LocationScale(Design):
    """y = μᵢ + σᵢε, with μᵢ = location_scale · h · U₁ and log σᵢ² = variance_scale · h · U₂.

    The fit has k standard normal regressors, which are held fixed.
    """

    T: int = 5
    k: int = 0
    location_scale: float = 0.5
    variance_scale: float = 1.0
    mixing: Mixing = "normal"
    effects: Dependence = "independent"
    errors: Errors = "normal"
    rho: float = 0.5
    correlated: bool = False

    tests = ("calpha", "location", "scale", "information_matrix")

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.T >= 2, f"T must be at least 2, not {self.T}")
        require_regressors(self.k, 0, min(self.N, 50))
        require(self.k > 0 or self.errors != "heteroskedastic", "heteroskedastic errors need k of at least 1")
        require(abs(self.rho) < 1, "rho must lie between -1 and 1")

    @property
    def numbers(self) -> int:
        return self.N * self.T

    @property
    def footprint(self) -> int:
        return self.numbers * (self.k + 1)

    def sampler(self, fixed: np.random.Generator) -> Draw:
        N, T = self.N, self.T
        X = with_constant(fixed.standard_normal((self.k, N * T)))
        Q, units = Regressors(np.linalg.qr(X.T)[0].T.copy()), Groups(np.full(N, T))

        def draw(rng: np.random.Generator, size: int) -> Sample:
            e = draw_errors(self.errors, self.rho, X[min(self.k, 1)].reshape(N, T), rng, (size, N, T))
            if self.errors == "common_factor":
                e += rng.normal(1, 0.5, (size, N, 1)) * rng.standard_normal((size, 1, T))
            U = draw_coefficients(self.mixing, self.effects, self.h, rng, (size, 2, N))[..., None]
            y = self.location_scale * U[:, 0] + np.exp(self.variance_scale * U[:, 1] / 2) * e
            return LocationScaleSample(y.reshape(size, -1), Q, units, Cone.of(2, self.correlated))

        return draw

    def local_power(self, null: Sample, test: str, level: float) -> float | None:
        if test != "calpha" or self.errors != "normal":
            return None
        assert isinstance(null, LocationScaleSample)
        a, b = self.location_scale, self.variance_scale
        t = covariance_entries(self.effects, self.h**2, 2, self.correlated)
        return null.limit.power(t * [a * a, b * b, a * b][: len(t)], level)
