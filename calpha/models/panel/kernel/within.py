"""The within transformation: remove each unit's intercept and controls, and time effects common to all."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from calpha.concurrency import cached_property
from calpha.numerics.arrays import Groups, Periods
from calpha.numerics.linalg import CACHED_NUMBERS, RANK_TOLERANCE, Array, eliminate

# Demeaning a column leaves rounding of about 1e-13 of its length, and so of this share of its sum of squares.
DEMEANING_ROUNDING = 1e-26
# Shares of a sum of squares, after and before demeaning, that are far above any rounding.
CLEARLY_NEW, CLEARLY_NEW_OF_RAW = 1e-8, 1e-12
FLAT_AVERAGE = 1e-10  # a cross-sectional average whose range is below this share of its series' is rounding
SINGULAR_EFFECTS = 1e-10  # the same for an eigenvalue among the time effects


def unit_basis(columns: Array, units: Groups) -> Array:
    """An orthonormal basis, within each unit, of the demeaned ``columns`` (..., c, n).

    A column is zero in a unit where it adds nothing to the constant and the columns before it.
    """
    basis = np.empty(columns.shape)
    for j in range(columns.shape[-2]):
        raw = columns[..., j, :]
        demeaned = units.demean(raw)
        remainder = demeaned
        for earlier in [*range(j), *range(j)]:  # Gram-Schmidt twice, or rounding passes for a new direction
            remainder = units.without(remainder, basis[..., earlier, :])
        squares = units.dot(remainder, remainder)
        rounding = RANK_TOLERANCE**2 * units.dot(demeaned, demeaned) + DEMEANING_ROUNDING * units.dot(raw, raw)
        length = np.sqrt(np.where(squares > rounding, squares, np.inf))
        basis[..., j, :] = remainder / units.spread(length)
    return basis


def unit_rank(basis: Array, units: Groups) -> Array:
    """The number of columns of a ``unit_basis`` that each unit has, (N,)."""
    first = basis if basis.ndim == 2 else basis[0]
    return np.asarray(np.rint(units.dot(first, first).sum(axis=0)), dtype=int)


def plainly_full_rank(x: Array, raw: Array, units: Groups) -> bool:
    """Whether each unit's moments show, far above rounding, that x (k, n) has full rank. x is ``raw`` transformed."""
    for _, rows, these in units.pieces(CACHED_NUMBERS // len(x)):
        M = these.gram(x[None, :, rows])
        squares = M[range(len(M)), range(len(M)), 0]
        floor = CLEARLY_NEW * squares + CLEARLY_NEW_OF_RAW * these.dot(raw[:, rows], raw[:, rows])
        pivots = eliminate(M, len(M))[:, 0]
        if not (np.isfinite(pivots) & (pivots > floor)).all():
            return False
    return True


def averages_vary(averages: Array, series: Array) -> Array:
    """Which cross-sectional averages (..., p, n) move at all. Those of data already demeaned by period do not."""
    return np.asarray(np.ptp(averages, axis=-1) > FLAT_AVERAGE * np.ptp(series, axis=-1))


@dataclass(frozen=True)
class Within:
    """Removes each unit's intercept, its own coefficients on the ``controls``, and any time effects.

    ``controls`` is a `unit_basis`: (c, n), or (B, c, n) where each data set has its own and there are no time effects.
    """

    units: Groups
    controls: Array
    time_effects: Periods | None = None

    @cached_property
    def m(self) -> Array:
        """Each unit's degrees of freedom. Time effects take a share 1/N, which σᵢ² absorbs."""
        return np.asarray(self.units.sizes - 1 - unit_rank(self.controls, self.units))

    def residuals(self, rows: Array) -> Array:
        """What the transformation leaves of ``rows`` (B, n)."""
        rows = self._by_unit(rows)
        if self.time_effects is not None:
            effects = self.time_effects.sum(rows) @ self._time_inverse
            rows = rows - self._by_unit(effects.take(self.time_effects.codes, axis=1))
        return rows

    def residuals_of_each(self, series: Array) -> Array:
        """The same for several series, (B, p, n)."""
        return np.stack([self.residuals(series[:, j]) for j in range(series.shape[1])], axis=1)

    def _by_unit(self, rows: Array) -> Array:
        rows = self.units.demean(rows)
        for q in np.moveaxis(self.controls, -2, 0):
            rows = self.units.without(rows, q)
        return rows

    @cached_property
    def _time_inverse(self) -> Any:
        """(D'MD)⁺ for time dummies D and the unit projection M: exact in unbalanced panels too."""
        from scipy.sparse import csr_array  # slow to import

        assert self.time_effects is not None
        units, periods = self.units, self.time_effects
        cells = (units.codes(), periods.codes)
        gram = np.diag(periods.sizes.astype(float))
        for q in [units.spread(units.sizes**-0.5), *self.controls]:
            loading = csr_array((q, cells))
            gram -= (loading.T @ loading).toarray()
        return np.linalg.pinv(gram, rcond=SINGULAR_EFFECTS, hermitian=True)
