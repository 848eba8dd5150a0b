"""Whether a panel's errors are plainly heteroskedastic, autocorrelated or moved by a common factor.

The residuals are those of each unit's own regression, so that real slope heterogeneity sets off no check.
"""

from typing import NamedTuple

import numpy as np

from calpha.inference.diagnostics import ENOUGH_ROWS, ROUNDING, plainly_nonzero
from calpha.models.panel.kernel.within import Within, unit_basis, unit_rank
from calpha.numerics.arrays import Groups, Periods
from calpha.numerics.linalg import Array

ENOUGH_UNITS = 200  # the first rows of a long panel stand for all only if they hold more units than this
PERFECT_FIT = 1e-20  # a unit's residual sum of squares below this share of y'y is rounding
CD_BAR = 6  # in short panels the tail of the CD statistic is long, like that of χ²


class Departures(NamedTuple):
    heteroskedastic: bool
    autocorrelated: bool
    common_factor: bool


def departures(y: Array, x: Array, within: Within, periods: Periods | None, order: Array | None) -> Departures:
    """For y (n,) and x (k, n) after ``within``.

    ``order`` puts each unit's rows in the order of time. Without it autocorrelation is not checked.
    """
    units, controls = within.units, within.controls
    first_units = int(np.searchsorted(units.starts, ENOUGH_ROWS))
    if len(y) > 2 * ENOUGH_ROWS and ENOUGH_UNITS < first_units < len(units.sizes):
        units = Groups(units.sizes[:first_units])
        rows = slice(int(units.sizes.sum()))
        y, x, controls = y[rows], x[:, rows], controls[:, rows]
        if periods is not None:
            periods = Periods(np.unique(periods.codes[rows], return_inverse=True)[1])
        if order is not None:
            order = order[rows]

    basis = unit_basis(np.vstack([controls, x]), units)
    e = Within(units, basis).residuals(y[None])[0]
    df = units.sizes - 1 - unit_rank(basis, units)
    rss = units.sum(e**2)
    usable = (df > 1) & (rss > PERFECT_FIT * units.sum(y**2))
    precision = np.divide(df, rss, out=np.zeros(len(df)), where=usable)
    z = e * units.spread(np.sqrt(precision))
    # If the errors are independent and alike, E[zz'] = I − H exactly, where the hat matrix is H = hat' hat.
    hat = np.vstack([units.spread(units.sizes**-0.5), basis])

    # Do the squares rise or fall with the regressors' leverage?
    leverage = (basis[len(controls) :] ** 2).sum(axis=0)
    excess = z**2 - 1 + (hat**2).sum(axis=0)
    largest_variance = (units.demean(leverage) ** 2).sum() * max(np.mean(z**4), 3)
    heteroskedastic = plainly_nonzero(units.sum(leverage * excess)[usable], largest_variance)

    # Do the products of neighbours differ from their mean, which is −H?
    autocorrelated = False
    if order is not None:
        z_in_order, hat_in_order = z[order], hat[:, order]
        neighbours = z_in_order * units.lag(z_in_order) + (hat_in_order * units.lag(hat_in_order)).sum(axis=0)
        autocorrelated = plainly_nonzero(units.sum(neighbours)[usable], df[usable].sum())

    return Departures(
        heteroskedastic=heteroskedastic,
        autocorrelated=autocorrelated,
        common_factor=periods is not None and move_together(z, periods),
    )


def move_together(z: Array, periods: Periods) -> bool:
    """Pesaran's CD test, for z (n,) of variance 1: the sum of the products of different units in one period."""
    products = (periods.sum(z) ** 2).sum() - (z**2).sum()
    sd = np.sqrt(2 * (periods.sizes * (periods.sizes - 1.0)).sum())
    return bool(products > CD_BAR * sd + ROUNDING * len(z))
