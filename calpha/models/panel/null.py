"""Panels drawn from the fitted model with common slopes, with slopes that vary by unit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calpha.errors import CalphaError
from calpha.models.panel.kernel.robust import RobustPanelSample
from calpha.models.panel.kernel.rows import PanelSample
from calpha.models.panel.kernel.within import Within, unit_basis
from calpha.numerics.arrays import Periods
from calpha.numerics.autoregression import Spacing
from calpha.numerics.linalg import Array
from calpha.simulation.errors import ERROR_LAWS, with_common_factor
from calpha.simulation.null import FittedNull, Laws


@dataclass(frozen=True, kw_only=True)
class PanelNull(FittedNull):
    """``source`` holds the untransformed series, from which lags and cross-sectional averages are made again.

    ``lag_positions`` gives, for each lag of the outcome, its place among the random coefficients, if it is one.
    The units' error ``variances`` are (1, N), and the ``steadied`` ones have been shrunk towards each other.
    """

    sample: PanelSample | RobustPanelSample
    source: RobustPanelSample
    spacing: Spacing
    periods: Periods | None
    lag_positions: tuple[int | None, ...]
    variances: Array
    steadied: Array

    error_laws = tuple(ERROR_LAWS)

    def check_errors(self, law: str, model: str) -> None:
        super().check_errors(law, model)
        if law == "common_factor" and self.periods is None:
            raise CalphaError("a common factor needs `time`")

    @property
    def error_sd(self) -> float:
        return float(np.median(self._row_sd))

    @cached_property
    def _row_sd(self) -> Array:
        """The fitted σᵢ of each row's unit."""
        return self.spacing.units.spread(np.sqrt(self.variances))

    def like_the_data(self, laws: Laws, rng: np.random.Generator, size: int) -> PanelSample | RobustPanelSample:
        """A unit whose variance came out small by chance would otherwise decide every draw."""
        return replace(self, variances=self.steadied).draw(laws, rng, size)

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> PanelSample | RobustPanelSample:
        errors = self.unit_errors(laws, rng, size, self.spacing)
        if laws.errors == "common_factor" and self.periods is not None:
            errors = with_common_factor(errors, self.spacing, self.periods, rng)
        errors = self._row_sd * errors

        null = self.source.null
        if laws.h:
            departures = self.departures(laws, rng, size)
            errors += np.einsum("bkn,kn->bn", departures, self.x)
            lag_slopes = [
                slope if position is None else slope + departures[:, position]
                for slope, position in zip(null.lag_slopes, self.lag_positions, strict=True)
            ]
            null = null._replace(lag_slopes=lag_slopes)

        if isinstance(self.sample, RobustPanelSample):
            return replace(self.sample, series=self.source.with_errors(null, errors).series)
        if self.source.feedback or self.source.averaged:
            drawn = self.source.with_errors(null, errors)
            return replace(transformed(drawn, like=self.sample), made_from=(drawn, self.source))
        return replace(self.sample, y=self.sample.within.residuals(errors))  # only y is new


def transformed(drawn: RobustPanelSample, like: PanelSample) -> PanelSample:
    """Series whose regressors or averages are new too, after the within transformation."""
    units, within = drawn.units, like.within
    if within.time_effects is None:
        controls = drawn.columns[:, 1 : drawn.own_columns]
        within = Within(units, unit_basis(controls, units))
    x_and_y = within.residuals_of_each(drawn.series[:, drawn.controls :])
    x, y = x_and_y[:, :-1], x_and_y[:, -1]
    return replace(like, y=y, x=x, xx=np.moveaxis(units.gram(x), 2, 0), within=within)
