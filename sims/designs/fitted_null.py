"""Drawing from the null model that was fitted to a user's data. Only arrays live here, so workers stay light."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, get_args

import numpy as np
from scipy.special import expit, logit

from calpha.core.distributions import Statistic
from calpha.core.sample import Sample
from calpha.kernels.counts import PoissonSample
from calpha.kernels.effects import EffectsSample
from calpha.kernels.groups import GroupSample
from calpha.kernels.hazard import HazardSample
from calpha.kernels.location_scale import LocationScaleSample
from calpha.kernels.panel_robust import RobustPanelSample
from calpha.kernels.panel_rows import PanelSample
from calpha.kernels.regression import RegressionSample
from calpha.kernels.whitening import Spacing
from calpha.kernels.within import Periods, Within, unit_basis
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import Array
from sims.designs.laws import Dependence, Mixing, draw_coefficients, draw_mixing

Independent = Literal["normal", "t", "skewed", "heteroskedastic", "falling_variance"]
Serial = Literal[
    "autocorrelated", "autocorrelated_heteroskedastic", "autocorrelated_scaled", "uneven_autocorrelation", "ar2", "ma1"
]
Errors = Literal[Independent, Serial, "common_factor", "overdispersed"]
INDEPENDENT, SERIAL = get_args(Independent), get_args(Serial)


class Laws(NamedTuple):
    h: float
    mixing: Mixing
    slopes: Dependence
    errors: Errors
    rho: float


class Named(Sample):
    """A sample whose tests go by the names that the user's result has. All else is the sample's own."""

    def __init__(self, inner: Sample, methods: Mapping[str, str]) -> None:
        self.__dict__.update(inner=inner, methods=methods, tests=tuple(methods))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.__dict__.get("inner"), name)

    def statistic(self, name: str) -> Statistic:
        found: Statistic = self.inner.statistic(self.methods[name])
        return found

    def resample(self, rng: np.random.Generator, size: int) -> "Named":
        return Named(self.inner.resample(rng, size), self.methods)


@dataclass(frozen=True)
class FittedNull(ABC):
    """``x`` (k, n) holds the regressors of the random coefficients, whose standard deviations are h · ``scales``."""

    x: Array
    scales: Array
    groups: Groups | None

    errors: ClassVar[tuple[str, ...]] = ("normal",)

    @property
    def error_sd(self) -> float:
        """The size of an error, on the scale of the index."""
        return 1.0

    @abstractmethod
    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> Sample: ...

    def _coefficients(self, laws: Laws, rng: np.random.Generator, size: int) -> Array:
        """Each row's departures from the common coefficients, (B, k, n)."""
        k, n = len(self.scales), self.x.shape[1]
        U = draw_coefficients(
            laws.mixing, laws.slopes, laws.h, rng, (size, k, len(self.groups.sizes) if self.groups else n)
        )
        return np.asarray(self.groups.spread(U * self.scales[:, None]) if self.groups else U * self.scales[:, None])

    def _shift(self, laws: Laws, rng: np.random.Generator, size: int) -> Array:
        """What the heterogeneity adds to the index, (B, n), or zero."""
        return np.einsum("bkn,kn->bn", self._coefficients(laws, rng, size), self.x) if laws.h else np.zeros(1)


def draw_errors(
    laws: Laws, x: Array, spacing: Spacing | None, periods: Periods | None, rng: np.random.Generator, size: int
) -> Array:
    """Errors of variance 1, (B, n). ``x`` is the first regressor."""
    law, x = laws.errors, (x - x.mean()) / (x.std() or 1)
    e = draw_mixing("heavy_tailed" if law == "t" else "skewed" if law == "skewed" else "normal", rng, (size, len(x)))
    if law.endswith("heteroskedastic"):
        e *= np.sqrt((1 + x**2) / 2)
    if spacing is not None and law == "ma1":
        before = np.where(spacing.gaps <= 1, np.roll(e, 1, axis=1), rng.standard_normal(e.shape))
        e = (e + laws.rho * before) / np.sqrt(1 + laws.rho**2)
    elif spacing is not None and law in SERIAL:
        shape, psi = (size, len(spacing.units.sizes)), np.full((1, 1), 0.3 * (law == "ar2"))
        rho = rng.uniform(0, 0.9, shape) if law == "uneven_autocorrelation" else np.full((1, shape[1]), laws.rho)
        e = spacing.colour(e, rho, psi) * spacing.units.spread(np.sqrt((1 - rho**2) * (1 - psi**2)))
    elif spacing is not None and periods is not None and law == "common_factor":
        loadings = spacing.units.spread(rng.normal(1, 0.5, (size, len(spacing.units.sizes))))
        e = (e + loadings * rng.standard_normal((size, len(periods.sizes)))[:, periods.codes]) / 1.5
    if law == "falling_variance":
        return np.asarray(e * np.sqrt(1.6 - 1.2 * (x - x.min()) / (np.ptp(x) or 1)))
    return np.asarray(e * np.sqrt((1 + x**2) / 2) if law == "autocorrelated_scaled" else e)


@dataclass(frozen=True)
class DispersionNull(FittedNull):
    """``x`` is k(λ)/λ. The multiplier is lognormal if the mixing is normal, with mean 1 and sd h · x."""

    sample: PoissonSample

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> Sample:
        mean = np.broadcast_to(self.sample.mean, (size, self.x.shape[1]))
        if laws.h:
            variance = np.log1p((laws.h * self.x) ** 2)
            mean = mean * np.exp(np.sqrt(variance) * draw_mixing(laws.mixing, rng, mean.shape) - variance / 2)
        return replace(self.sample, y=rng.poisson(np.minimum(mean, 1e15)).astype(float), start=self.sample.fit.theta)


@dataclass(frozen=True)
class EffectsNull(FittedNull):
    sample: EffectsSample | GroupSample
    trials: Array | None

    errors = ("normal", "overdispersed")

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> Sample:
        model, shape = self.sample.model, (size, self.x.shape[1])
        shift = np.broadcast_to(self._shift(laws, rng, size), shape)
        if self.trials is None:
            mean = model.mean * np.exp(shift) * (rng.gamma(2, 0.5, shape) if laws.errors == "overdispersed" else 1)
            y = rng.poisson(np.minimum(mean, 1e15))
        else:
            p = np.clip(expit(logit(np.clip(model.mean / self.trials, 0, 1)) + shift), 1e-12, 1 - 1e-12)
            y = rng.binomial(
                self.trials.astype(int), rng.beta(9 * p, 9 - 9 * p) if laws.errors == "overdispersed" else p
            )
        drawn: Any = replace(model, y=y.astype(float), start=model.fit.theta)
        return replace(self.sample, model=drawn)


@dataclass(frozen=True)
class HazardNull(FittedNull):
    sample: HazardSample

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> Sample:
        return self.sample.with_frailty(self._shift(laws, rng, size), rng, size)


@dataclass(frozen=True)
class RegressionNull(FittedNull):
    sample: RegressionSample

    errors = INDEPENDENT

    @property
    def error_sd(self) -> float:
        return float(np.sqrt(self.sample.squares.mean()))

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> Sample:
        errors = self.error_sd * draw_errors(laws, self.x[0], None, None, rng, size)
        return replace(self.sample, y=errors + self._shift(laws, rng, size))


@dataclass(frozen=True)
class LocationScaleNull(FittedNull):
    """``x`` holds the first regressor twice, and only shapes the errors."""

    sample: LocationScaleSample

    errors = (*INDEPENDENT, *SERIAL)

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> Sample:
        units, U = self.sample.units, self._coefficients(laws, rng, size)
        errors = draw_errors(laws, self.x[0], Spacing.of(units, units.position), None, rng, size)
        return replace(self.sample, y=U[:, 0] + self.sample.residuals.std() * np.exp(U[:, 1] / 2) * errors)


@dataclass(frozen=True)
class PanelNull(FittedNull):
    """``source`` holds the untransformed series, from which lags and cross-sectional averages are made again.

    ``lagged`` gives, for each lag of the outcome, its place among the random coefficients or −1.
    """

    sample: PanelSample | RobustPanelSample
    source: RobustPanelSample
    spacing: Spacing
    periods: Periods | None
    lagged: tuple[int, ...]

    errors = (*INDEPENDENT, *SERIAL, "common_factor")

    @property
    def error_sd(self) -> float:
        return float(np.median(self._sd))

    @cached_property
    def _sd(self) -> Array:
        return self.spacing.units.spread(np.sqrt(self.source.moments.fit.variance))

    def draw(self, laws: Laws, rng: np.random.Generator, size: int) -> Sample:
        sample, source = self.sample, self.source
        errors, null = self._sd * draw_errors(laws, self.x[0], self.spacing, self.periods, rng, size), source.null
        if laws.h:
            departures = self._coefficients(laws, rng, size)
            errors += np.einsum("bkn,kn->bn", departures, self.x)
            slopes = [
                slope + (departures[:, j] if j >= 0 else 0)
                for slope, j in zip(null.lag_slopes, self.lagged, strict=True)
            ]
            null = null._replace(lag_slopes=slopes)
        if isinstance(sample, RobustPanelSample):
            return replace(sample, series=source.with_errors(null, errors).series)
        if not (source.feedback or source.averaged):
            return replace(sample, y=sample.within.residuals(errors))
        return self._transformed(sample, source.with_errors(null, errors))

    @staticmethod
    def _transformed(sample: PanelSample, drawn: RobustPanelSample) -> PanelSample:
        units, within, (columns, own) = drawn.units, sample.within, drawn.columns
        if within.time_effects is None:
            within = Within(units, unit_basis(columns[:, 1:own], units))
        series = np.stack([within.residuals(drawn.series[:, j]) for j in range(drawn.c, drawn.series.shape[1])], axis=1)
        x = series[:, :-1]
        return replace(sample, y=series[:, -1], x=x, xx=np.moveaxis(units.gram(x), 2, 0), within=within)
