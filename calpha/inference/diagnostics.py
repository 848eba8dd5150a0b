"""Checks that the residuals do not plainly contradict what a p-value assumes.

Each fires at about the 0.1% level. The panel checks use each unit's own regression, so that real slope
heterogeneity does not set them off.
"""

import numpy as np
from scipy.special import logit, stdtrit

from calpha.inference.resampling import ROBUST
from calpha.kernels.groups import group_means, variances
from calpha.kernels.within import Periods, Within, unit_basis, unit_rank
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import Array

ENOUGH_ROWS = 50_000  # of a long panel, for these checks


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


def panel_departures(y: Array, x: Array, within: Within, periods: Periods | None, ordered: bool) -> set[str]:
    """Which of "heteroskedastic", "autocorrelated" and "common factor" the errors plainly are."""
    units = within.units
    if len(y) > 2 * ENOUGH_ROWS and 200 < (kept := int(np.searchsorted(units.starts, ENOUGH_ROWS))) < len(units.sizes):
        units, rows = Groups(units.sizes[:kept]), slice(int(units.sizes[:kept].sum()))
        periods = periods and Periods(np.unique(periods.codes[rows], return_inverse=True)[1])
        return panel_departures(y[rows], x[:, rows], Within(units, within.controls[:, rows]), periods, ordered)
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
    serial = units.sum(z * units.lag(z) + (hat * units.lag(hat)).sum(axis=0))
    if ordered and _plainly_nonzero(serial[usable], df[usable].sum()):
        found.add("autocorrelated")
    if periods is not None and periods.sizes.max() > 1:
        # Pesaran's CD statistic. In short panels its tail is long, like that of χ², hence the high bar.
        cross = (periods.sum(z) ** 2).sum() - (z**2).sum()
        if cross > 6 * np.sqrt(2 * (periods.sizes * (periods.sizes - 1.0)).sum()):
            found.add("common factor")
    return found


def overdispersed_within(y: Array, mean: Array, trials: Array | None, groups: Groups) -> bool:
    """Whether Pearson's χ² is plainly too large once each group has its own intercept."""
    with np.errstate(all="ignore"):
        index = np.log(mean + 1e-300) if trials is None else logit(np.clip(mean / trials, 1e-12, 1 - 1e-12))
        fitted = group_means(y[None], index[None], trials, groups)[0]
        variance = variances(fitted, trials)
    used = (variance > 1e-4) & (True if trials is None else trials > 1)
    df = used.sum() - (groups.sum(1 * used) > 0).sum()
    excess = ((y - fitted)[used] ** 2 / variance[used]).sum() - df
    return bool(df > 0 and excess > 4 * np.sqrt(2 * df + (1 / variance[used]).sum()))


def conservative_notes(loss: float) -> list[str]:
    """A note if fitting the null lowers the statistic by ``loss`` standard deviations, enough to halve its size."""
    told = f"fitting the coefficients lowers the statistic by about {loss:.1f} standard deviations"
    return [f"{told}, so this p-value is conservative; use {ROBUST}"] * (loss > 0.25)
