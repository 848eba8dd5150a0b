"""The within transformation: remove each unit's intercept and controls, and time effects common to all."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import RANK_TOLERANCE, Array, eliminate


def unit_basis(columns: Array, units: Groups) -> Array:
    """An orthonormal basis, within each unit, of the demeaned ``columns`` (..., c, n).

    A column is zero in a unit where it adds nothing to the constant and the columns before it.
    """
    basis = np.empty(columns.shape)
    for j in range(columns.shape[-2]):
        raw = columns[..., j, :]
        rest = demeaned = units.demean(raw)
        for i in [*range(j), *range(j)]:  # twice, or rounding passes for a new direction
            rest = units.without(rest, basis[..., i, :])
        length = units.dot(rest, rest)
        new = length > RANK_TOLERANCE**2 * units.dot(demeaned, demeaned) + 1e-26 * units.dot(raw, raw)
        basis[..., j, :] = rest / units.spread(np.sqrt(np.where(new, length, np.inf)))
    return basis


def unit_rank(basis: Array, units: Groups) -> Array:
    """The number of columns of a ``unit_basis`` that each unit has, (N,)."""
    first = basis if basis.ndim == 2 else basis[0]
    return np.asarray(np.rint(units.dot(first, first).sum(axis=0)), dtype=int)


def plainly_full_rank(x: Array, raw: Array, units: Groups) -> bool:
    """Whether each unit's moments show, far above rounding, that x (k, n) has full rank. x is ``raw`` transformed."""
    M = units.gram(x[None])
    floor = 1e-8 * M[range(len(M)), range(len(M)), 0] + 1e-12 * units.dot(raw, raw)
    pivots = eliminate(M, len(M))[:, 0]
    return bool((np.isfinite(pivots) & (pivots > floor)).all())


@dataclass(frozen=True)
class Periods:
    """The period of each row, numbered from 0."""

    codes: Array

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.codes)

    @cached_property
    def _sorted(self) -> tuple[Array, Groups]:
        return np.argsort(self.codes, kind="stable"), Groups(self.sizes)

    @cached_property
    def _in_turn(self) -> bool:
        """Whether every unit has every period."""
        balanced = (self.sizes == self.sizes[0]).all()
        return bool(balanced and (self.codes == np.arange(len(self.codes)) % len(self.sizes)).all())

    def sum(self, rows: Array) -> Array:
        if self._in_turn:
            return np.asarray(np.ones(self.sizes[0]) @ rows.reshape(*rows.shape[:-1], self.sizes[0], len(self.sizes)))
        order, groups = self._sorted
        return groups.sum(rows.take(order, axis=-1))

    def averages(self, rows: Array) -> Array:
        """Each row's cross-sectional average, for Pesaran's common correlated effects."""
        return np.asarray(self.sum(rows) / self.sizes).take(self.codes, axis=-1)


@dataclass(frozen=True)
class Within:
    """``controls`` is a ``unit_basis``, (c, n) or (B, c, n). Time effects need the shared form."""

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
        cells = (units.spread(np.arange(len(units.sizes))), periods.codes)
        gram = np.diag(periods.sizes.astype(float))
        for q in [units.spread(units.sizes**-0.5), *self.controls]:
            loading = csr_array((q, cells))
            gram -= (loading.T @ loading).toarray()
        return np.linalg.pinv(gram, rcond=1e-10, hermitian=True)
