"""Checks that the residuals do not plainly contradict what a p-value assumes.

Each fires at about the 0.1% level. The panel checks use each unit's own regression, so that real slope
heterogeneity does not set them off.
"""

import numpy as np
from scipy.special import stdtrit

from calpha.inference.resampling import ROBUST
from calpha.kernels.within import Periods, Within, unit_basis, unit_rank
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import Array

ENOUGH_ROWS = 50_000  # of a long panel, for these checks
PLAINLY = 0.001  # the level of a check
PLAIN_Z = 3.1  # its normal quantile


def _plainly_nonzero(terms: Array, variance: float = np.inf) -> bool:
    """Whether the units' terms, whose mean is zero if the assumption holds, fail a t test.

    Among few units that test is weak, so their sum is also held against a bound on its ``variance``.
    """
    terms = terms[np.isfinite(terms)]
    n = len(terms)
    if abs(terms.sum()) > 4.5 * np.sqrt(variance) + 1e-9:
        return True
    return n > 2 and bool(abs(terms.mean()) > stdtrit(n - 1, 0.9998) * terms.std(ddof=1) / np.sqrt(n) + 1e-9)


def non_normal(e: Array) -> bool:
    """Whether the kurtosis of the residuals is far from 3. Its law is skewed, hence the logarithm."""
    n = len(e)
    return bool(abs(np.log(np.mean(e**4) / np.mean(e**2) ** 2 / 3)) > 4.5 * np.sqrt(24 / n) / 3)


def non_normal_within(e: Array, units: Groups) -> bool:
    """The same within units, where neither a random mean nor a random scale can show."""
    T, e = units.sizes, units.demean(e)
    with np.errstate(all="ignore"):
        ratio = units.sum(e**4) / units.sum(e**2) ** 2
    return _plainly_nonzero((ratio * T * (T + 1) / (3 * np.maximum(T - 1, 1)) - 1)[T > 3])


def shape_within(e: Array, units: Groups) -> tuple[float, float]:
    """The units' own skewness and kurtosis, each summed into a z. It is NaN where no unit is long enough to tell.

    The means and variances are the exact ones for T normal errors.
    """
    e = units.demean(e)
    squares = units.sum(e**2)
    usable = (units.sizes > 2) & (squares > 0)
    T, squares = units.sizes[usable].astype(float), squares[usable]
    skewness = np.sqrt(T) * units.sum(e**3)[usable] / squares**1.5
    kurtosis = T * units.sum(e**4)[usable] / squares**2 - 3 * (T - 1) / (T + 1)
    skewness_variance = np.sum(6 * (T - 2) / ((T + 1) * (T + 3)))
    kurtosis_variance = np.sum(24 * T * (T - 2) * (T - 3) / ((T + 1) ** 2 * (T + 3) * (T + 5)))
    return (
        float(skewness.sum() / np.sqrt(skewness_variance)) if skewness_variance else np.nan,
        float(kurtosis.sum() / np.sqrt(kurtosis_variance)) if kurtosis_variance else np.nan,
    )


def row_dependence(y: Array, e: Array, x: Array) -> float:
    """By what factor dependence from row to row raises the variance of Σ x²e², for the worst regressor of x (k, n).

    It is 1 unless the residuals e are plainly autocorrelated. Otherwise it is Bartlett's 1 + 2 Σ ρ(x²) ρ(e²). Rows
    ranked by the outcome y follow each other by construction, so x² is taken net of y.
    """
    y, e, x = y[:ENOUGH_ROWS], e[:ENOUGH_ROWS], x[:, :ENOUGH_ROWS]
    products = e[1:] * e[:-1]  # their own spread scales them, since random slopes make it uneven
    if products.sum() <= PLAIN_Z * np.linalg.norm(products):
        return 1.0
    in_y = np.linalg.qr(np.vander((y - y.mean()) / y.std(), 3))[0]
    squares = x**2 - x**2 @ in_y @ in_y.T
    lags = slice(1, len(e) // 10 + 2)
    return float(np.nanmax(1 + 2 * _autocorrelations(squares)[:, lags] @ _autocorrelations(e**2)[lags], initial=1))


def _autocorrelations(series: Array) -> Array:
    """At every lag, along the last axis."""
    centred = series - series.mean(axis=-1, keepdims=True)
    covariances = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * series.shape[-1])) ** 2)
    return np.asarray(covariances / np.maximum(covariances[..., :1], 1e-300))


def move_together(z: Array, periods: Periods) -> bool:
    """Pesaran's CD test, for z of variance 1. In short panels its tail is long, like that of χ², hence the high bar."""
    cross = (periods.sum(z) ** 2).sum() - (z**2).sum()
    return bool(cross > 6 * np.sqrt(2 * (periods.sizes * (periods.sizes - 1.0)).sum()) + 1e-9 * len(z))


def panel_departures(y: Array, x: Array, within: Within, periods: Periods | None, order: Array | None) -> set[str]:
    """Which of "heteroskedastic", "autocorrelated" and "common factor" the errors plainly are.

    ``order`` puts each unit's rows in the order of time. Without it autocorrelation is not checked.
    """
    units = within.units
    if len(y) > 2 * ENOUGH_ROWS and 200 < (kept := int(np.searchsorted(units.starts, ENOUGH_ROWS))) < len(units.sizes):
        units, rows = Groups(units.sizes[:kept]), slice(int(units.sizes[:kept].sum()))
        periods = periods and Periods(np.unique(periods.codes[rows], return_inverse=True)[1])
        order = None if order is None else order[rows]
        return panel_departures(y[rows], x[:, rows], Within(units, within.controls[:, rows]), periods, order)
    own = unit_basis(np.vstack([within.controls, x]), units)
    e = Within(units, own).residuals(y[None])[0]
    df, rss = units.sizes - 1 - unit_rank(own, units), units.sum(e**2)
    usable = (df > 1) & (rss > 1e-20 * units.sum(y**2))
    z = e * units.spread(np.sqrt(np.where(usable, df / np.where(usable, rss, 1), 0)))
    # Under the assumptions E[z z'] = I − H exactly, where H = hat' hat.
    hat = np.vstack([units.spread(units.sizes**-0.5), own])
    leverage = (own[len(within.controls) :] ** 2).sum(axis=0)
    found = set()
    scatter = (units.demean(leverage) ** 2).sum() * max(np.mean(z**4), 3)
    if _plainly_nonzero(units.sum(leverage * (z**2 - 1 + (hat**2).sum(axis=0)))[usable], scatter):
        found.add("heteroskedastic")
    if periods is not None and move_together(z, periods):
        found.add("common factor")
    if order is not None:
        z, hat = z[order], hat[:, order]
        serial = units.sum(z * units.lag(z) + (hat * units.lag(hat)).sum(axis=0))
        if _plainly_nonzero(serial[usable], df[usable].sum()):
            found.add("autocorrelated")
    return found


def conservative_notes(loss: float) -> list[str]:
    """A note if fitting the null lowers the statistic by ``loss`` standard deviations, enough to halve its size."""
    told = f"fitting the coefficients lowers the statistic by about {loss:.1f} standard deviations"
    return [f"{told}, so this p-value is conservative; use {ROBUST}"] * (loss > 0.25)
