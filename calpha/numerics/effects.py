"""Weighted least squares on any number of fixed effects, without a dummy for any level.

The groups' effects have a closed form. Z stands for the other effects' dummies, Z̃ is Z less its weighted
means in each group, and J = Z̃'WZ̃ is their information, (L, L). J is singular wherever levels repeat what others fit:
once for each effect, and once more for each further set of levels that no row joins to the rest.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy import sparse

from calpha.concurrency import cached_property
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import TINY, Array, solve_matrix, sums_by

Table = Array | sparse.csr_array

REDUNDANT = 1e-9  # the share of a level's information that the others leave by rounding
TOLERANCE = 1e-10  # of the iterations, as a share of the length of what is fitted
MOST_STEPS_A_LEVEL = 10  # exact arithmetic would need one
FEW_LEVELS = 100  # up to here it is quicker to write J out for a whole batch than to iterate
MOST_EMPTY = 8  # cells of a table of groups by levels for each row; up to there it is held in full


@dataclass(frozen=True)
class Effects:
    """``codes`` (j, n) holds each row's level of j effects, numbered through all of them without a gap.

    With ``is_small``, J may be written out.
    """

    codes: Array
    groups: Groups
    is_small: bool

    @cached_property
    def count(self) -> int:
        """L."""
        return int(self.codes.max()) + 1

    def index(self, gamma: Array) -> Array:
        """Zγ, (..., n), for γ (..., L)."""
        index = gamma.take(self.codes[0], axis=-1)
        for codes in self.codes[1:]:
            index += gamma.take(codes, axis=-1)
        return np.asarray(index)

    def cross(self, v: Array) -> Array:
        """Z'v, (..., L), for v (..., n)."""
        return _sums_by_each(self.codes, v, self.count)

    def weighted(self, weights: Array) -> "Weighted":
        return Written(self, weights) if self.is_small and self.count <= FEW_LEVELS else Iterated(self, weights)

    @cached_property
    def _places(self) -> Array:
        """Each row's cells in the table of groups by levels, (j, n)."""
        return np.asarray(self.groups.codes() * self.count + self.codes)

    @property
    def is_dense(self) -> bool:
        """Whether the table of groups by levels is held in full."""
        return bool(self.codes.shape[1] * MOST_EMPTY >= len(self.groups.sizes) * self.count)

    def full_table(self, v: Array) -> Array:
        """Each group's Z'v, (B, N, L), for v (B, n)."""
        N, L = len(self.groups.sizes), self.count
        return _sums_by_each(self._places, v, N * L).reshape(-1, N, L)

    @cached_property
    def _in_order_of_cells(self) -> tuple[Array, Array]:
        """The rows, once for each effect, and their levels. Each group's are sorted by level."""
        each, n = self.codes.shape
        row_starts = each * np.append(self.groups.starts, n)
        rows = sparse.csr_array((np.repeat(np.arange(n), each), self.codes.T.flatten(), row_starts))
        rows.sort_indices()
        return rows.data, rows.indices

    def table(self, v: Array) -> sparse.csr_array:
        """The same without its empty cells. The members' tables lie along the diagonal."""
        (rows, levels), B = self._in_order_of_cells, len(v)
        columns = levels + self.count * np.arange(B)[:, None]
        row_starts = np.append(0, np.tile(len(self.codes) * self.groups.sizes, B).cumsum())
        shape = (B * len(self.groups.sizes), B * self.count)
        table = sparse.csr_array((v.take(rows, axis=1).ravel(), columns.ravel(), row_starts), shape=shape)
        table.sum_duplicates()
        return table

    def between(self, u: Array, v: Array) -> Array:
        """The sum over the groups of (Z'u)(Z'v)', (B, L, L)."""
        if self.is_dense:
            left = self.full_table(u)
            return np.asarray(left.mT @ (left if v is u else self.full_table(v)))
        L = self.count
        blocks = (self.table(u).T @ self.table(v)).tocoo()
        places = blocks.row.astype(np.int64) * L + blocks.col % L
        return sums_by(places, blocks.data, len(u) * L * L).reshape(-1, L, L)

    def gram(self, w: Array, shares: Array) -> Array:
        """Z̃' diag(w) Z̃, (B, L, L), where the groups' means are weighted by ``shares``."""
        L, groups = self.count, self.groups
        of_means = self.between(w - shares * groups.spread(groups.sum(w)) / 2, shares)
        gram = -(of_means + of_means.mT)
        gram[:, range(L), range(L)] += self.cross(w)
        for first, second in permutations(self.codes, 2):
            gram += sums_by(first * L + second, w, L * L).reshape(-1, L, L)
        return np.asarray(gram)

    @cached_property
    def independent(self) -> Array:
        """As many levels as J has rank, whose effects can stand for all. For a J that may be written out."""
        from scipy.linalg.lapack import dpstrf  # slow to import, and every worker imports this module

        ones = np.ones((1, self.codes.shape[1]))
        scale = self.cross(ones[0]) ** -0.5
        J = scale[:, None] * self.gram(ones, ones / self.groups.spread(self.groups.sizes))[0] * scale
        _, pivots, rank, _ = dpstrf(J, tol=REDUNDANT)
        return np.sort(pivots[: rank if J.max() > REDUNDANT else 0] - 1)

    def connected_sets(self, rows: Array, effect: int = 0) -> tuple[int, Array, Array]:
        """How many sets the rows of a mask join the groups and one effect's levels into; and the set of each row's
        group, and of its level."""
        from scipy.sparse.csgraph import connected_components

        group = self.groups.codes()
        level = self.codes[effect] - self.codes[effect].min() + len(self.groups.sizes)
        links = sparse.coo_array((np.ones(rows.sum()), (group[rows], level[rows])), shape=(level.max() + 1,) * 2)
        count, sets = connected_components(links, directed=False)
        return count, sets[group], sets[level]

    @cached_property
    def rank(self) -> int:
        """Of J. For a large J of several effects it is an upper bound, from each one's sets with the groups."""
        if self.is_small:
            return len(self.independent)
        every_row = np.ones(self.codes.shape[1], dtype=bool)
        return self.count - sum(self.connected_sets(every_row, effect)[0] for effect in range(len(self.codes)))


def _sums_by_each(codes: Array, values: Array, count: int) -> Array:
    sums = sums_by(codes[0], values, count)
    for more in codes[1:]:
        sums += sums_by(more, values, count)
    return sums


@dataclass(frozen=True)
class Weighted(ABC):
    """The effects under these weights, (B, n)."""

    effects: Effects
    weights: Array

    @cached_property
    def totals(self) -> Array:
        return np.asarray(self.effects.groups.sum(self.weights) + TINY)

    @cached_property
    def shares(self) -> Array:
        """Each row's, of its group's weight."""
        return np.asarray(self.weights / self.effects.groups.spread(self.totals))

    def centred(self, rows: Array) -> Array:
        """(B or 1, c, n) less the groups' weighted means."""
        groups = self.effects.groups
        means = groups.spread(groups.dot(rows, self.shares[:, None]))
        return np.subtract(rows, means, out=means)

    def coefficients(self, rows: Array) -> Array:
        """Some γ (B, c, L) of the fit to rows (B or 1, c, n). The fit itself is the same for any of them."""
        weights = self.weights[:, None]
        squares = np.einsum("...n,...n,...n->...", rows, rows, weights)  # before centring leaves mere rounding
        weighted = self.centred(rows)
        weighted *= weights
        return self.solve(self.effects.cross(weighted), TOLERANCE * np.sqrt(squares))

    def index(self, gamma: Array) -> Array:
        """Z̃γ."""
        return self.centred(self.effects.index(gamma))

    def residuals(self, rows: Array) -> Array:
        """What all the effects, the groups' too, leave of the rows."""
        fitted = self.effects.index(self.coefficients(rows))
        return self.centred(np.subtract(rows, fitted, out=fitted))

    @abstractmethod
    def solve(self, b: Array, errors: Array) -> Array:
        """A γ with Jγ = b, (B, c, L), to within about these ``errors`` (B, c) in the length of Z̃γ. NaN if it fails."""


@dataclass(frozen=True)
class Written(Weighted):
    """With J in full, for the independent levels."""

    def of_independent(self, M: Array) -> Array:
        kept = self.effects.independent
        return M[:, kept[:, None], kept]

    def gram(self, w: Array) -> Array:
        return self.of_independent(self.effects.gram(w, self.shares))

    @cached_property
    def J(self) -> Array:
        return self.gram(self.weights)

    def solve(self, b: Array, errors: Array) -> Array:
        kept, gamma = self.effects.independent, np.zeros(b.shape)
        gamma[..., kept] = solve_matrix(self.J, b[..., kept].mT).mT
        return gamma


@dataclass(frozen=True)
class Iterated(Weighted):
    """By conjugate gradients, which need only products with J, and do not mind that it is singular."""

    @cached_property
    def _parts(self) -> list[tuple[sparse.csr_array, Table]]:
        """Each member's A and T with J = A − T'T."""
        effects, parts = self.effects, []
        for weights, totals, diagonal in zip(self.weights, self.totals, self._of_levels, strict=True):
            A = sparse.csr_array(sparse.diags_array(diagonal))
            for first, second in permutations(effects.codes, 2):
                A = sparse.csr_array(A + sparse.csr_array((weights, (first, second)), shape=A.shape))
            scaled = weights[None] * effects.groups.spread(totals**-0.5)
            parts.append((A, effects.full_table(scaled)[0] if effects.is_dense else effects.table(scaled)))
        return parts

    @cached_property
    def _of_levels(self) -> Array:
        return self.effects.cross(self.weights)

    @cached_property
    def scales(self) -> Array:
        """One over the root of J's diagonal, (B, L). It is 0 for a level that the groups alone fit."""
        whole = self._of_levels
        left = whole - np.array([_squares_of_columns(T) for _, T in self._parts])
        return np.asarray(np.where(left > REDUNDANT * whole, left, np.inf) ** -0.5)

    def solve(self, b: Array, errors: Array) -> Array:
        units = errors[..., None] + TINY
        scaled = b * self.scales[:, None] / units
        each = zip(self._parts, self.scales, scaled, strict=True)
        solutions = np.array([_conjugate_gradients(A, T, scale, right.T).T for (A, T), scale, right in each])
        return np.asarray(solutions * self.scales[:, None] * units)


def _squares_of_columns(T: Table) -> Array:
    return np.asarray(np.einsum("gl,gl->l", T, T)) if isinstance(T, np.ndarray) else np.bincount(T.indices, T.data**2)


def _conjugate_gradients(A: sparse.csr_array, T: Table, scale: Array, b: Array) -> Array:
    """For J scaled to a unit diagonal, until the residuals have the length 1. The columns of b (L, c) go together."""
    from scipy.sparse.linalg import LinearOperator, cg

    if not (b.size and np.isfinite(b).all()):
        return np.full(b.shape, np.nan)
    transposed = T.T

    def times_J(flat: Array) -> Array:
        gamma = scale[:, None] * flat.reshape(b.shape)
        return np.ravel(scale[:, None] * (A @ gamma - transposed @ (T @ gamma)))

    J = LinearOperator((b.size, b.size), times_J, dtype=float)
    solution, failed = cg(J, b.ravel(), rtol=0, atol=1, maxiter=MOST_STEPS_A_LEVEL * len(b))
    return np.full(b.shape, np.nan) if failed else np.reshape(solution, b.shape)
