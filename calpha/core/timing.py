"""An order in time for the rows of each group, and whether a series persists in it."""

from typing import NamedTuple

import numpy as np

from calpha.numerics.arrays import Groups, Periods
from calpha.numerics.linalg import TINY, Array

PERSISTENT_PATH = 3.1  # a z that chance gives once in a thousand
NO_RESIDUALS = 1e-10  # a group's sum of squares below this share of the largest is rounding


class Timing(NamedTuple):
    """``order`` (n,) lists each group's rows in the order of time, and ``periods`` holds those of the rows."""

    order: Array
    periods: Periods

    @staticmethod
    def of(times: Array, groups: Groups) -> "Timing":
        periods = np.unique(times, return_inverse=True)[1]
        return Timing(order=np.lexsort((periods, groups.codes())), periods=Periods(periods))


def paths_persist(x: Array, timing: Timing, groups: Groups) -> bool:
    """Whether any regressor of x (k, n) plainly does. If none does, persistent errors cannot pass for its slope."""
    constant = np.ones((1, x.shape[1]))
    return any(persistence_z(path, constant, timing, groups) > PERSISTENT_PATH for path in x)


def persistence_z(series: Array, basis: Array, timing: Timing, groups: Groups) -> float:
    """How plainly neighbours in time are alike in ``series`` (n,), net of each group's own fit on ``basis`` (k, n).

    A group's term is e'Le/s², where L averages a row's two neighbours. Its mean and variance for independent normal
    rows follow from the traces of ML and (ML)², where M makes the residuals.
    """
    hat = groups.orthonormal(basis[:, timing.order])
    e = series[timing.order]
    for row in hat:
        e = groups.without(e, row)
    df, squares = groups.sizes - groups.sum((hat**2).sum(axis=0)).round(), groups.sum(e**2)
    usable = (df > 1) & (squares > NO_RESIDUALS * squares.max())

    L_hat = _neighbours(hat, groups)
    hat_L_hat = groups.outer(hat, L_hat)
    means = -np.trace(hat_L_hat)
    of_the_square = (groups.sizes - 1) / 2 - 2 * groups.sum((L_hat**2).sum(axis=0)) + (hat_L_hat**2).sum(axis=(0, 1))
    variances = 2 * (df * of_the_square - means**2) / (df + 2)
    terms = groups.sum(e * groups.lag(e)) * df / (squares + TINY) - means
    return float(terms[usable].sum() / np.sqrt(variances[usable].sum() + TINY))


def _neighbours(rows: Array, groups: Groups) -> Array:
    """Half the sum of the row before and the row after, in the same group."""
    after = np.roll(rows * (groups.position > 0), -1, axis=-1)
    return np.asarray((groups.lag(rows) + after) / 2)
