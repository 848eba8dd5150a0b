"""Each unit's part in the test, its own mean and variance, and how far those spread."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from calpha.inference.detail import DataDetail
from calpha.inference.spread import between_units, pooled_variances
from calpha.models.location_scale.kernel import LocationScaleSample
from calpha.numerics.linalg import Array
from calpha.result.parts import Heterogeneity, Spread, Terms
from calpha.result.pictures import Intervals, Picture


class UnitEstimates(NamedTuple):
    """Each unit's own estimate and its sampling variance, (N,)."""

    values: Array
    variances: Array


@dataclass(frozen=True, kw_only=True)
class LocationScaleDetail(DataDetail):
    sample: LocationScaleSample

    def terms(self) -> Terms:
        """The residual scores of Appendix B."""
        units = self.sample.units
        e = self.sample.residuals[0] / np.sqrt(np.mean(self.sample.residuals**2))
        T, Z = units.sizes, units.sum(e * e) / 2
        yield units.sum(e) ** 2 - 2 * Z, 2.0 * T * (T - 1)
        yield (Z - T / 2) ** 2 - 2 * Z + T / 2, T * (T + 2) / 2

    def _means_and_log_variances(self) -> tuple[UnitEstimates, UnitEstimates]:
        e, units = self.sample.residuals[0], self.sample.units
        df = units.sizes - 1.0
        mean_squares = units.sum(units.demean(e) ** 2) / df
        means = UnitEstimates(units.sum(e) / units.sizes, pooled_variances(mean_squares, df) / units.sizes)
        # The log of a χ² over its degrees of freedom has a known mean and variance.
        unbiased_logs = np.log(mean_squares) - special.digamma(df / 2) + np.log(df / 2)
        return means, UnitEstimates(unbiased_logs, special.polygamma(1, df / 2))

    def spreads(self, heterogeneity: Heterogeneity) -> list[Spread]:
        means, log_variances = self._means_and_log_variances()
        if self.sample.robust:  # the sampling variance of a log variance holds for normal errors only
            return [between_units(*means), Spread()]
        return [between_units(*means), between_units(*log_variances)]

    def pictures(self, heterogeneity: Heterogeneity) -> list[Picture]:
        units = self.sample.units
        within = units.demean(self.sample.residuals[0])
        pooled = float(np.log(within @ within / (units.sizes - 1).sum()))
        means, logs = self._means_and_log_variances()
        return [
            Intervals("mean residual", self.labels(), means.values, np.sqrt(means.variances), centre=0.0),
            Intervals("log variance", self.labels(), logs.values, np.sqrt(logs.variances), centre=pooled),
        ]
