"""Outcomes drawn from a fitted linear regression, with random slopes."""

from dataclasses import dataclass, replace

import numpy as np

from calpha.models.regression.kernel import RegressionSample
from calpha.numerics.arrays import permuted
from calpha.simulation.errors import INDEPENDENT
from calpha.simulation.null import FittedNull, Laws


@dataclass(frozen=True, kw_only=True)
class RegressionNull(FittedNull):
    sample: RegressionSample

    error_laws = INDEPENDENT

    @property
    def error_sd(self) -> float:
        return float(np.sqrt(self.sample.squares.mean()))

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> RegressionSample:
        """No statistic depends on the common coefficients, so they are left at zero."""
        errors = self.error_sd * self.unit_errors(laws, rng, size)
        return replace(self.sample, y=errors + self.index_shift(laws, rng, size))

    def like_the_data(self, laws: Laws, rng: np.random.Generator, size: int) -> RegressionSample:
        errors = permuted(rng, size, self.sample.y)
        return replace(self.sample, y=errors + self.index_shift(laws, rng, size))
