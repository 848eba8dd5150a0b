"""The groups' second-order score (§2.5) in a Cox model, in n log n steps and not in one for each group and event.

The coefficients on z may be random, and a frailty is the case z = 1. A group's first-order score is U = Σ zM. At an
event, p is a row's share of the risk, and m a group's Σ pz. The second-order score is half of

    Σ_groups UU' − Σ_events (Σ_rows pzz' − Σ_groups mm'),

which for a frailty is that of Commenges and Andersen (1995). It is a martingale. An event in a row with z moves it by
φ = zu' + uz' + zz' less the mean of that, where u = U − m for the row's group just before.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.score import Score, pair_covariance
from calpha.models.hazard.kernel.cox import PartialLikelihood
from calpha.models.hazard.kernel.risk_sets import at, for_each_row
from calpha.numerics.arrays import Groups, pairs, products
from calpha.numerics.linalg import TINY, Array, cholesky, dot, inverse, solve_matrix


class Moves(NamedTuple):
    """The rows' exits and late entries, (B, moves), sorted by group, stratum and time.

    A group's state changes only at its own moves. ``cells`` are the moves of one group in one stratum. ``places`` are
    those of the rows that move, at these ``marks``. ``signs`` is 1 for an exit and −1 for an entry. ``unsorted`` finds
    each place's exit among the moves, and then each place's entry.
    """

    groups: Groups
    cells: Groups
    places: Array
    marks: Array
    signs: Array
    unsorted: Array


@dataclass(frozen=True)
class GroupsAtRisk:
    """z is (B, r, n). It and the other arrays of rows or events are in the order of the fit's risk sets."""

    fitted: PartialLikelihood
    groups: Groups
    z: Array

    # The states of the groups

    @cached_property
    def moves(self) -> Moves:
        sets, n = self.fitted.sets, self.z.shape[-1]
        marks = sets.end if sets.entered is None else np.hstack([sets.end, sets.entered])
        each = marks.shape[1] // n
        group = np.tile(self.groups.codes()[sets.order], each)
        order = np.argsort(group * (2 * n) + marks, axis=1, kind="stable")
        cell = group[0] * n + np.tile(sets.strata.codes(), each)
        return Moves(
            groups=Groups(each * self.groups.sizes),
            cells=Groups(np.unique(cell, return_counts=True)[1]),
            places=order % n,
            marks=at(marks, order),
            signs=np.where(order < n, 1.0, -1.0),
            unsorted=np.argsort(order, axis=1),
        )

    def _changes(self, values: Array) -> Array:
        """What each move takes from its group's sum of these over the rows at risk."""
        return np.asarray(at(values, self.moves.places) * for_each_row(self.moves.signs, values))

    def _before_moves(self, values: Array) -> Array:
        """That sum, just before each move."""
        return self.moves.cells.sums_from(self._changes(values))

    def _over_groups(self, f: Array) -> Array:
        """At each event, the sum over the groups of f, given before each move. It is 0 if none is at risk."""
        cells = self.moves.cells
        after = np.roll(f * (cells.position > 0), -1, axis=-1)
        return self.fitted.sets.sum_to_come(f - after, self.moves.marks)

    def _over_events(self, values: Array) -> Array:
        """For the state before each move, the sum of ``values`` (B, n) over the events during which it holds."""
        until = at(self.fitted.sets.sums_before(values), self.moves.marks)
        return np.asarray(until - self.moves.cells.lag(until))

    def _over_stay(self, values: Array) -> Array:
        """For each row, the sum of ``values`` over its group's states while it is at risk."""
        n = self.z.shape[-1]
        until = at(self.moves.cells.sums_to(values), self.moves.unsorted)
        return until if self.fitted.sets.entered is None else until[..., :n] - until[..., n:]

    @cached_property
    def _rz(self) -> Array:
        return np.asarray(self.fitted.risk[:, None] * self.z)

    @cached_property
    def _Z(self) -> Array:
        """Σ rz over the group's rows at risk, before each move."""
        return self._before_moves(self._rz)

    @cached_property
    def _a(self) -> Array:
        """U + Λ₀Z before each move. Unlike U, it stands still between them. A group takes the strata in turn."""
        fitted, sets, moves = self.fitted, self.fitted.sets, self.moves
        of_exits = at(self.z * (sets.event - fitted.hazard)[:, None], moves.places) * (moves.signs > 0)[:, None]
        rises = of_exits - self._changes(self._rz * sets.before_entry(fitted.steps)[:, None])
        return moves.groups.lag(moves.groups.sums_to(rises))

    # At each event

    @cached_property
    def _total_risk(self) -> Array:
        sets = self.fitted.sets
        return np.where(sets.event, sets.sum_at_risk(self.fitted.risk) + TINY, 1)

    def _shares(self, sums: Array, power: int = 1) -> Array:
        """From sums of powers of r, those of the same powers of p."""
        return np.asarray(sums / for_each_row(self._total_risk**power + TINY, sums))

    def over_rows(self, values: Array, power: int = 1) -> Array:
        """Σ pᵖᵒʷᵉʳ times the ``values``, over the rows at risk."""
        weighted = values * for_each_row(self.fitted.risk**power, values)
        return self._shares(self.fitted.sets.sum_at_risk(weighted), power)

    def shares_to_the(self, power: int) -> Array:
        """Σ over the groups of this power of their shares of the risk."""
        return self._shares(self._over_groups(self._before_moves(self.fitted.risk) ** power), power)

    def rows_shares_to_the(self, power: int) -> Array:
        return self.over_rows(np.ones(self.fitted.risk.shape), power)

    @cached_property
    def mm(self) -> Array:
        """Σ mm' over the groups, (B, d, n)."""
        return self._shares(self._over_groups(products(self._Z)), power=2)

    @cached_property
    def weight(self) -> Array:
        """How much each event counts: 1 if it is alone at its time, and less in a tie. A censored row has 0.

        A lone event adds 1 − Σ p² to the rows' Σ M², on average. A tie counts as what it did add, over that.
        """
        sets, r, steps = self.fitted.sets, self.fitted.risk, self.fitted.steps
        rise = sets.sum_over_tie(steps)
        of_events = sets.event * (1 - r * (rise - sets.spared(steps)))
        of_survivors = rise**2 * (sets.sum_at_risk(r**2) - sets.sum_over_tie(r**2))
        added = sets.sum_over_tie(of_events**2) + of_survivors
        unexplained = 1 - self.rows_shares_to_the(2)
        events_worth = added / np.where(unexplained > 0, unexplained, np.inf)
        return np.asarray(sets.event * np.where(sets.tied > 1, events_worth / np.maximum(sets.tied, 1), 1))

    def summed(self, values: Array) -> Array:
        """(B, d, n) over the events, (B, d)."""
        return dot(values, self.weight[:, None])

    # The score

    def score(self, by_chance: Array) -> Score:
        """``by_chance`` (B, d, n) is what each event adds to Σ UU' on average."""
        fitted, sets = self.fitted, self.fitted.sets
        U = self.groups.sum(sets.in_row_order(self.z * (sets.event - fitted.hazard)[:, None]))
        value = products(U).sum(axis=-1) - self.summed(by_chance)
        if self.z.shape[1] > 1:
            value += self._taken_by_the_fit()
        return Score(value / 2, (self._covariance() + self._covariance_within_ties()) / 4)

    def _taken_by_the_fit(self) -> Array:
        """From the mean of Σ UU', by fitting β: Σ CI⁻¹C', where C is the covariance of a group's U with β's score.

        A slope's common value takes a whole group's worth. A frailty's has gone with Σ mm', so its score needs none.
        """
        fitted, sets, x = self.fitted, self.fitted.sets, self.fitted.x.x
        centred = x * fitted.hazard[:, None] - fitted.risk[:, None] * sets.exposure(
            fitted.steps[:, None] * fitted.mean_at_step(x)
        )
        white = sets.in_row_order(inverse(cholesky(fitted.information)) @ centred)
        C = np.stack([self.groups.dot(white, z[:, None]) for z in sets.in_row_order(self.z).swapaxes(0, 1)], axis=2)
        return np.asarray(products(C).sum(axis=(1, 3)))

    def _covariance(self) -> Array:
        """The sum over the events of that of φ under the chances p, once β is projected out, (B, d, d)."""
        fitted, sets, z, a, Z = self.fitted, self.fitted.sets, self.z, self._a, self._Z
        r, x, zz = fitted.risk[:, None], fitted.x.x, products(z)

        # At any event u = a − cZ. So a state's sums of 1, u and uu' over its events follow from those of 1, c and c².
        c = at(sets.sums_before(fitted.steps), sets.first) + 1 / self._total_risk
        w0, w1, w2 = (self._over_events(self.weight / self._total_risk * c**power)[:, None] for power in range(3))
        u = self._over_stay(w0 * a - w1 * Z)
        uu = self._over_stay(w0 * products(a) - w1 * _both_ways(a, Z) + w2 * products(Z))
        of_each_row = _both_ways(z, u) + self._over_stay(w0) * zz  # Σ φ / total risk, over the events of its stay

        zzuu = _as_squares((r * zz) @ uu.mT)
        with_zz = (r * zz) @ (of_each_row + _both_ways(z, u)).mT
        squares = pair_covariance(zzuu + zzuu.transpose(0, 3, 4, 1, 2)) + (with_zz + with_zz.mT) / 2

        twice_mean_zu = (
            self._shares(self._over_groups(_both_ways(a, Z))) - 2 * (c * self._total_risk)[:, None] * self.mm
        )
        mean = twice_mean_zu + self.over_rows(zz)
        weighted_mean = mean * self.weight[:, None]
        with_beta = (r * of_each_row) @ x.mT - weighted_mean @ self.over_rows(x).mT
        projected_out = with_beta @ solve_matrix(fitted.information, with_beta.mT)
        return np.asarray(squares - weighted_mean @ mean.mT - projected_out)

    def _covariance_within_ties(self) -> Array | float:
        """Two events of one group at the same time raise UU' too. That is a multinomial's covariance of such pairs."""
        sets = self.fitted.sets
        if sets.tied.max() < 2:
            return 0.0
        pairs_of_events = self.weight**2 * (sets.tied - 1) * self._share_of_different_rows()
        squares, cubes = (self._over_events(self._shares(pairs_of_events, power))[:, None] for power in (2, 3))
        S = self._before_moves(self.fitted.risk[:, None] * products(self.z))
        Smm = (cubes * S) @ products(self._Z).mT
        within_groups = _as_squares((squares * S) @ S.mT - Smm - Smm.mT)
        between_groups = _as_squares((pairs_of_events[:, None] * self.mm) @ self.mm.mT).transpose(0, 1, 3, 2, 4)
        return pair_covariance(within_groups + between_groups)

    def _share_of_different_rows(self) -> Array:
        """Of that covariance, since one row cannot be both events. For slopes it is the share of the pairs' chance."""
        of_groups, of_rows = self.shares_to_the(2), self.rows_shares_to_the(2)
        if self.z.shape[1] == 1:
            of_groups = of_groups - 2 * self.shares_to_the(3) + of_groups**2
            of_rows = of_rows - 2 * self.rows_shares_to_the(3) + of_rows**2
        return np.asarray(np.maximum(of_groups - of_rows, 0) / np.where(of_groups > 0, of_groups, np.inf))


def _both_ways(u: Array, v: Array) -> Array:
    """The distinct entries of uv' + vu', (B, d, n)."""
    a, b = pairs(u.shape[1])
    return np.asarray(u[:, a] * v[:, b] + u[:, b] * v[:, a])


def _as_squares(M: Array) -> Array:
    """From (B, d, d) over the distinct pairs, to (B, r, r, r, r) over all of them."""
    r = int(np.sqrt(2 * M.shape[-1]))
    a, b = pairs(r)
    pair = np.empty((r, r), dtype=int)
    pair[a, b] = pair[b, a] = np.arange(len(a))
    return M[:, pair[:, :, None, None], pair]
