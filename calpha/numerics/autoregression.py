"""AR(2) errors within units, across gaps in time: the transformation that whitens them, and its inverse.

ρ is the first autocorrelation, and each unit has its own. ψ is the second partial autocorrelation, common to all.
With ψ = 0 the errors are AR(1) and the transformation is Prais and Winsten's.
"""

from dataclasses import dataclass

import numpy as np

from calpha.concurrency import cached_property
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import Array

NO_GAP = 0  # in place of a gap, for a row whose two preceding periods are both there
LONGEST_EXACT_GAP = 4  # longer ones are rounded to a power of two


def prediction(gap: Array | float, rho: Array, psi: Array) -> tuple[Array, Array, Array]:
    """How an error is predicted from its past, ``gap`` periods after the row before it.

    Returns the weights on the last two errors, and the variance left as a multiple of an innovation's. Without a
    gap they are ρ(1 − ψ), ψ and 1. After one, only the last error counts, by the autocorrelation at that distance.
    """
    has_both = np.equal(gap, NO_GAP)
    has_past = np.isfinite(gap)
    steps = np.where(has_past, gap, 0).astype(int)
    second_autocorrelation = rho**2 * (1 - psi) + psi
    across_gap = has_past * second_autocorrelation ** (steps // 2) * rho ** (steps % 2)
    variance_left = (1 - across_gap**2) / (1 - rho**2) / (1 - psi**2)
    return (
        np.where(has_both, rho * (1 - psi), across_gap),
        np.where(has_both, psi, 0 * rho),
        np.where(has_both, 1, variance_left),
    )


@dataclass(frozen=True)
class Spacing:
    """Each row's distance in periods from the row before it in its unit, (n,). It is infinite for a first row."""

    units: Groups
    gaps: Array

    @staticmethod
    def of(units: Groups, places: Array) -> "Spacing":
        """From each row's position in whole periods."""
        gaps = np.where(units.position > 0, np.diff(places, prepend=0), np.inf)
        # Each distinct gap costs its own moment matrices, and over a long one little correlation is left.
        rounded = 2 ** np.rint(np.log2(np.maximum(gaps, 1)))
        gaps = np.where(gaps > LONGEST_EXACT_GAP, rounded, gaps)
        has_both = (gaps == 1) & (np.roll(gaps, 1) == 1)
        return Spacing(units, np.where(has_both, NO_GAP, gaps))

    @cached_property
    def _edges(self) -> Array:
        """The rows that lack one of their two preceding periods."""
        return np.flatnonzero(self.gaps != NO_GAP)

    def _filter(self, rho: Array, psi: Array) -> tuple[Array, Array, Array]:
        """`prediction` for every row, with the standard deviation in place of the variance."""
        first = self.units.spread(rho * (1 - psi))
        second = np.broadcast_to(psi, first.shape).copy()
        sd = np.ones_like(first)
        edges = self._edges
        rho_at_edges = self.units.spread(rho)[:, edges]
        first[:, edges], second[:, edges], variance_left = prediction(self.gaps[edges], rho_at_edges, psi)
        sd[:, edges] = np.sqrt(variance_left)
        return first, second, sd

    def whiten(self, rows: Array, rho: Array, psi: Array) -> Array:
        """The innovations of rows (B, p, n), at ρ (B, N) and ψ (B, 1)."""
        first, second, sd = (part[:, None] for part in self._filter(rho, psi))
        white = rows.copy()
        white[..., 1:] -= first[..., 1:] * rows[..., :-1]
        white[..., 2:] -= second[..., 2:] * rows[..., :-2]
        white[..., self._edges] /= sd[..., self._edges]
        return white

    def colour(self, innovations: Array, rho: Array, psi: Array) -> Array:
        """The inverse of `whiten`, for innovations (B, n)."""
        first, second, sd = (np.ascontiguousarray(part.T) for part in self._filter(rho, psi))
        rows = innovations.T * sd
        for now in self.units.by_position[1:]:
            rows[now] += first[now] * rows[now - 1] + second[now] * rows[now - 2]
        return np.ascontiguousarray(rows.T)
