"""Outcomes drawn from a fitted Gaussian panel, with a random mean and variance in each unit."""

from dataclasses import dataclass, replace

import numpy as np

from calpha.models.location_scale.kernel import LocationScaleSample
from calpha.numerics.autoregression import Spacing
from calpha.simulation.errors import INDEPENDENT, SERIAL
from calpha.simulation.null import FittedNull, Laws


@dataclass(frozen=True, kw_only=True)
class LocationScaleNull(FittedNull):
    """The two random coefficients are the mean and the log variance.

    Neither has a regressor. ``x`` holds the first one twice, and serves only to shape heteroskedastic errors.
    """

    sample: LocationScaleSample

    error_laws = (*INDEPENDENT, *SERIAL)

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> LocationScaleSample:
        units = self.sample.units
        departures = self.departures(laws, rng, size)
        mean, log_variance = departures[:, 0], departures[:, 1]
        errors = self.unit_errors(laws, rng, size, Spacing.of(units, units.position))
        return replace(self.sample, y=mean + self.sample.residuals.std() * np.exp(log_variance / 2) * errors)
