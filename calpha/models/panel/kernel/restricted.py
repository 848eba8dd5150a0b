"""Each unit's restricted (REML) log likelihood of its errors' ρ and ψ, with their variance profiled out.

That is −½ (log |Ω| + log |X'Ω⁻¹X| + df · log RSS), which needs the cross-products of the whitened rows. A whitened row
is Σ wᵢzᵢ, over the row and the two before it, and

    (Σ wᵢzᵢ)² = Σw · Σ wᵢzᵢ² − Σ wᵢwⱼ(zᵢ − zⱼ)², over i < j.

So the moments of the zᵢ and of their differences, called the terms below, are found once and serve every ρ and ψ.
The work on X is kept apart from that on y, since resamples that change only y can share it.
"""

from collections.abc import Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from calpha.numerics.arrays import Groups
from calpha.numerics.autoregression import NO_GAP, Spacing, prediction
from calpha.numerics.linalg import Array, eliminate, sum_of_logs

GRID = np.linspace(-1.5, 3, 31)  # of atanh ρ, so that ρ runs from −0.9 to 0.995
BLOCK_NUMBERS = 2**19  # in the moment matrices that are factored together
FEWEST_AT_ONCE = 32  # units
KEPT_PSIS = 3  # the values of ψ that every resample probes
MOST_KEPT = 2**27  # numbers, which is 1 GB; beyond that the factors of X are found afresh for each resample


class Factor(NamedTuple):
    """X'Ω⁻¹X = U'DU for a block of units, on axes that end in (B or 1, units, G).

    ``pivots`` is D's diagonal, and ``multipliers[j]`` the part of U's row j to the right of its 1. ``constants`` and
    ``degrees`` are log |Ω| + log |X'Ω⁻¹X| and df: first without the tested regressors, and then with them.
    """

    pivots: Array
    multipliers: list[Array]
    constants: list[Array]
    degrees: list[Array]


class Term(NamedTuple):
    """One zᵢ or difference, (B, p, rows), on the rows that follow one kind of gap. Not every unit ``has_rows``."""

    values: Array
    units: Groups
    has_rows: Array | slice


class UnitRegressors:
    """The X (B, q, n) of each unit's regression, of which the last ``tested`` have the coefficient 0 under the null."""

    def __init__(self, spacing: Spacing, X: Array, tested: int, is_shared: bool) -> None:
        B, q, _ = X.shape
        units = spacing.units
        self.sizes, self.common = units.sizes, q - tested
        self.gaps = np.unique(spacing.gaps)
        self.rows = [np.flatnonzero(spacing.gaps == gap) for gap in self.gaps]
        # For each kind of gap, how many rows of each unit follow one.
        self.counts = np.array([units.sum((spacing.gaps == gap).astype(int)) for gap in self.gaps])
        self.their_units = [Groups(counts[counts > 0]) for counts in self.counts]
        self.terms = list(self.terms_of(X))
        self.moments = np.zeros((q, q, B, len(self.sizes), len(self.terms)))
        for t, term in enumerate(self.terms):
            self.moments[..., term.has_rows, t] = term.units.gram(term.values)
        numbers_a_factor = self.moments[..., 0].size * len(GRID) / 2  # a triangle for each unit and ρ
        self._keeps_factors = is_shared and KEPT_PSIS * numbers_a_factor <= MOST_KEPT
        self._kept: dict[tuple[float, int, int], Factor] = {}

    def terms_of(self, series: Array) -> Iterator[Term]:
        for gap, rows, counts, units in zip(self.gaps, self.rows, self.counts, self.their_units, strict=True):
            levels = [series.take(rows - back, axis=-1) for back in range(_depth(gap))]
            differences = [a - b for a, b in combinations(levels, 2)]
            for values in [*levels, *differences]:
                yield Term(values, units, has_rows=slice(None) if counts.all() else counts > 0)

    def weights(self, psi: Array) -> tuple[Array, Array]:
        """At ψ (B, 1): each term's weight, (B, terms, G), and each gap's part of log |Ω|, (B, gaps, G)."""
        weights, log_variances = [], []
        for gap in self.gaps:
            first, second, variance = prediction(gap, np.tanh(GRID), psi)
            w = [np.ones_like(first), -first, -second][: _depth(gap)]
            weights += [w_i * sum(w) / variance for w_i in w]
            weights += [-w_i * w_j / variance for w_i, w_j in combinations(w, 2)]
            log_variances.append(np.log(variance))
        return np.stack(weights, axis=1), np.stack(log_variances, axis=1)

    def factor(self, weights: Array, log_variances: Array, members: slice, units: slice) -> Factor:
        moments = self.moments[:, :, _of(self.moments.shape[2], members), units]
        q = len(moments)
        batch = max(moments.shape[2], len(weights))
        M = np.empty((q, q, batch, moments.shape[3], len(GRID)))
        for j in range(q):  # `eliminate` reads the upper triangle alone
            np.matmul(moments[j, j:], weights, out=M[j, j:])
        pivots = eliminate(M, q)
        is_used = np.isfinite(pivots[..., :1])  # a column that the others explain is not
        used_pivots = pivots if is_used.all() else np.where(is_used, pivots, 1)
        under_null = self.counts[:, units].T @ log_variances + sum_of_logs(used_pivots[: self.common])
        return Factor(
            pivots=pivots,
            multipliers=[M[j, j + 1 :] / pivots[j] for j in range(q)],
            constants=[under_null, under_null + sum_of_logs(used_pivots[self.common :])],
            degrees=[self.sizes[units, None] - is_used[:columns].sum(axis=0) for columns in (self.common, q)],
        )

    def kept_factor(self, psi: float, weights: Array, log_variances: Array, members: slice, units: slice) -> Factor:
        """The same at a ψ that every resample asks for."""
        if not self._keeps_factors:
            return self.factor(weights, log_variances, members, units)
        key = (psi, _of(self.moments.shape[2], members).start, units.start)
        if key not in self._kept:
            self._kept[key] = self.factor(weights, log_variances, members, units)
        return self._kept[key]


class RestrictedLikelihood:
    """Of the regression of y (B, n) on the ``regressors``, whose batch is as large or of one."""

    def __init__(self, regressors: UnitRegressors, y: Array) -> None:
        self.regressors = regressors
        q, _, _, N, terms = regressors.moments.shape
        self.moments = np.zeros((q + 1, len(y), N, terms))  # X'y and then y'y, in each term
        for t, (x, of_y) in enumerate(zip(regressors.terms, regressors.terms_of(y[:, None]), strict=True)):
            self.moments[:-1, :, x.has_rows, t] = x.units.dot(x.values, of_y.values).swapaxes(0, 1)
            self.moments[-1:, :, x.has_rows, t] = x.units.dot(of_y.values, of_y.values).swapaxes(0, 1)

    def with_own_slopes(self, psi: float) -> Array:
        """At one ψ for the whole batch, and every ρ of the grid, (B, N, G)."""
        weights, log_variances = self.regressors.weights(np.full((1, 1), psi))
        own_slopes = np.empty((*self.moments.shape[1:3], len(GRID)))
        for members, units in self._blocks():
            factor = self.regressors.kept_factor(psi, weights, log_variances, members, units)
            _, rss = self._residual_squares(factor, self.moments[:, members, units] @ weights)
            own_slopes[members, units] = _log_likelihood(factor.constants[1], factor.degrees[1], rss)
        return own_slopes

    def at(self, psi: Array) -> Array:
        """At each data set's own ψ (B, 1), (2, B, N, G): under the null, and then with each unit's own slopes."""
        weights, log_variances = self.regressors.weights(psi)
        both = np.empty((2, *self.moments.shape[1:3], len(GRID)))
        for members, units in self._blocks():
            factor = self.regressors.factor(weights[members], log_variances[members], members, units)
            squares = self._residual_squares(factor, self.moments[:, members, units] @ weights[members])
            both[:, members, units] = list(map(_log_likelihood, factor.constants, factor.degrees, squares))
        return both

    def _blocks(self) -> Iterator[tuple[slice, slice]]:
        """Members of the batch and units, few enough to stay in the processor's cache."""
        p, B, N, _ = self.moments.shape
        units = max(BLOCK_NUMBERS // (p * p * len(GRID)), FEWEST_AT_ONCE)
        members = max(units // N, 1)
        for member, unit in product(range(0, B, members), range(0, N, units)):
            yield slice(member, member + members), slice(unit, unit + units)

    def _residual_squares(self, factor: Factor, whitened: Array) -> tuple[Array, Array]:
        """The RSS without the tested regressors and with them, by forward substitution in X'Ω⁻¹y and y'Ω⁻¹y."""
        xy, yy = whitened[:-1], whitened[-1]
        for j, multipliers in enumerate(factor.multipliers):
            xy[j + 1 :] -= multipliers * xy[j]
        explained = np.square(xy, out=xy)
        explained /= factor.pivots
        under_null = yy - explained[: self.regressors.common].sum(axis=0)
        return under_null, under_null - explained[self.regressors.common :].sum(axis=0)


def _log_likelihood(constant: Array, df: Array, rss: Array) -> Array:
    values = (constant + df * np.log(rss)) / -2
    says_nothing = (df[..., 0] <= 1) | ~np.isfinite(values.sum(axis=-1))  # as after a perfect fit
    values[says_nothing] = 0
    return np.asarray(values)


def _of(batch: int, members: slice) -> slice:
    """A batch of one serves every member."""
    return members if batch > 1 else slice(0, 1)


def _depth(gap: float) -> int:
    """How many rows enter a whitened one."""
    if gap == NO_GAP:
        return 3
    return 2 if np.isfinite(gap) else 1
