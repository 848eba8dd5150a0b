"""The laws of a linear model's errors, for stock designs and fitted nulls alike. Each has mean 0 and variance 1."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from calpha.numerics.arrays import Periods
from calpha.numerics.autoregression import Spacing
from calpha.numerics.linalg import Array
from calpha.simulation.laws import T_DEGREES, Law, draw_mixing

AR2_PSI = 0.3  # the second partial autocorrelation of the law "ar2"
UNEVEN_RHO = (0, 0.9)  # the range of the units' own ρ in the law "uneven_autocorrelation"
LOADING_MEAN, LOADING_SD = 1, 0.5  # of a unit's loading on the common factor
SD_WITH_FACTOR = np.sqrt(1 + LOADING_MEAN**2 + LOADING_SD**2)  # of an error plus the factor's term


def _rising_sd(x: Array) -> Array:
    """A variance that grows with x², as under a random slope."""
    return np.asarray(np.sqrt((1 + x**2) / 2))


def _falling_sd(x: Array) -> Array:
    """A variance that falls from 1.6 to 0.4 along x, which no random slope can give."""
    return np.asarray(np.sqrt(1.6 - 1.2 * (x - x.min()) / (np.ptp(x) or 1)))


class ErrorLaw(NamedTuple):
    """Errors are made in this order: shocks, their scale, dependence over time, and the errors' own scale."""

    shocks: Law = "normal"
    shock_sd: Callable[[Array], Array] | None = None
    serial: Literal["ar1", "uneven_ar1", "ar2", "ma1"] | None = None
    error_sd: Callable[[Array], Array] | None = None


ERROR_LAWS = {
    "normal": ErrorLaw(),
    "t": ErrorLaw(shocks="heavy_tailed"),
    "skewed": ErrorLaw(shocks="skewed"),
    "heteroskedastic": ErrorLaw(shock_sd=_rising_sd),
    "falling_variance": ErrorLaw(error_sd=_falling_sd),
    "autocorrelated": ErrorLaw(serial="ar1"),
    "autocorrelated_heteroskedastic": ErrorLaw(shock_sd=_rising_sd, serial="ar1"),
    "autocorrelated_scaled": ErrorLaw(serial="ar1", error_sd=_rising_sd),
    "uneven_autocorrelation": ErrorLaw(serial="uneven_ar1"),
    "ar2": ErrorLaw(serial="ar2"),
    "ma1": ErrorLaw(serial="ma1"),
    "common_factor": ErrorLaw(),  # the factor is added by the caller, since the regressors may share it
}
SERIAL = tuple(name for name, law in ERROR_LAWS.items() if law.serial)
INDEPENDENT = tuple(name for name in ERROR_LAWS if name not in (*SERIAL, "common_factor"))
StockErrors = Literal["normal", "t", "skewed", "heteroskedastic", "autocorrelated", "common_factor"]


def draw_errors(
    name: str,
    rho: float,
    x: Array,
    rng: np.random.Generator,
    shape: tuple[int, ...],
    spacing: Spacing | None = None,
    degrees: float = T_DEGREES,
) -> Array:
    """Errors of this shape. ``x`` is the first regressor, standardised, and ``degrees`` are those of t errors.

    With a ``spacing`` the shape is (B, n), and the units may have gaps. Without one the last axis is an unbroken run
    of periods, and the only serial laws are AR(1) and MA(1).
    """
    law = ERROR_LAWS[name]
    errors = draw_mixing(law.shocks, rng, shape, degrees)
    if law.shock_sd:
        errors *= law.shock_sd(x)
    if law.serial and spacing is not None:
        errors = _serially_dependent(errors, law.serial, rho, spacing, rng)
    elif law.serial == "ma1":
        before = np.concatenate([rng.standard_normal((*shape[:-1], 1)), errors[..., :-1]], axis=-1)
        errors = _moving_average(errors, before, rho)
    elif law.serial:
        assert law.serial == "ar1", "the other serial laws need a spacing"
        autoregress(errors, rho)
    if law.error_sd:
        errors *= law.error_sd(x)
    return errors


def autoregress(shocks: Array, rho: float) -> None:
    """Turn standard shocks, in place, into a stationary AR(1) along the last axis."""
    for t in range(1, shocks.shape[-1]):
        shocks[..., t] = rho * shocks[..., t - 1] + np.sqrt(1 - rho**2) * shocks[..., t]


def _moving_average(shocks: Array, before: Array, theta: float) -> Array:
    return np.asarray((shocks + theta * before) / np.sqrt(1 + theta**2))


def _serially_dependent(shocks: Array, kind: str, rho: float, spacing: Spacing, rng: np.random.Generator) -> Array:
    if kind == "ma1":
        before = np.where(spacing.gaps <= 1, np.roll(shocks, 1, axis=1), rng.standard_normal(shocks.shape))
        return _moving_average(shocks, before, rho)
    N = len(spacing.units.sizes)
    unit_rho = rng.uniform(*UNEVEN_RHO, (len(shocks), N)) if kind == "uneven_ar1" else np.full((1, N), rho)
    psi = np.full((1, 1), AR2_PSI if kind == "ar2" else 0.0)
    innovation_sd = spacing.units.spread(np.sqrt((1 - unit_rho**2) * (1 - psi**2)))
    return np.asarray(spacing.colour(shocks, unit_rho, psi) * innovation_sd)


def draw_loadings(rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """The units' loadings on a common factor, which is standard normal in each period."""
    return rng.normal(LOADING_MEAN, LOADING_SD, shape)


def with_common_factor(errors: Array, spacing: Spacing, periods: Periods, rng: np.random.Generator) -> Array:
    """Errors (B, n) plus a common factor, scaled back to variance 1."""
    loadings = spacing.units.spread(draw_loadings(rng, (len(errors), len(spacing.units.sizes))))
    factor = rng.standard_normal((len(errors), len(periods.sizes)))
    return np.asarray((errors + loadings * factor[:, periods.codes]) / SD_WITH_FACTOR)
