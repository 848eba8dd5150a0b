"""The row scores of a frailty that multiplies the hazards of all the spells in a group.

A spell's first-order score is its martingale residual M = δ − H, and M_g is the sum over a group. All scores here are
those of the variance of the log frailty, so each is ½ Σ M_g² less what that sum would be by chance.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.by_group import RowScores
from calpha.core.score import Score
from calpha.models.hazard.kernel.cox import CoxSpells, PartialLikelihood, at, sums_before, sums_from
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import TINY, Array, dot, solve


@dataclass(frozen=True)
class GroupsAtRisk:
    """Sums over the groups at each event of a Cox fit, in n log n steps and not in one for each group and event.

    A group's state is (R, a): the sum of r over its spells that are still at risk, and of M over those that have
    left. It changes only when one of them leaves. So a sum of f(R, a) over the groups, where f(0, a) = 0, is the sum
    over the spells at risk of the change that each one's exit will make. Arrays are (B, n), in the order of time.
    """

    fitted: PartialLikelihood
    groups: Groups

    @cached_property
    def _by_group(self) -> tuple[Array, Array]:
        """The places sorted by group and then by time, and the way back."""
        places = np.argsort(self.groups.codes()[self.fitted.sets.order], axis=1, kind="stable")
        return places, np.argsort(places, axis=1)

    def _from_each_on(self, values: Array) -> Array:
        """For each spell, the sum over itself and the later ones of its group."""
        places, back = self._by_group
        return at(self.groups.sums_from(at(values, places)), back)

    @cached_property
    def R(self) -> Array:
        """Of each spell's group, just before that spell leaves."""
        return self._from_each_on(self.fitted.risk)

    @cached_property
    def total_risk(self) -> Array:
        return self.fitted.sets.sum_at_risk(self.fitted.risk) + TINY

    def shares_to_the(self, power: int, R: Array) -> Array:
        """Σ pᵖᵒʷᵉʳ, where p is a group's share of the risk. With R = r, each spell is a group by itself."""
        change = R**power - (R - self.fitted.risk) ** power
        return np.asarray(self.fitted.sets.sum_at_risk(change) / (self.total_risk**power + TINY))

    @cached_property
    def weight(self) -> Array:
        """How much each event counts: 1 if it is alone at its time, and less in a tie. A censored spell has 0.

        A lone event adds 1 − Σ p² to the spells' Σ M², on average. A tie counts as what it did add, over that.
        """
        sets, r, steps = self.fitted.sets, self.fitted.risk, self.fitted.steps
        of_events = sets.event - (self.fitted.hazard - r * at(sums_before(steps), sets.first))
        of_survivors = sets.sum_over_tie(steps) ** 2 * at(sums_from(r**2), sets.end)
        added = sets.sum_over_tie(of_events**2) + of_survivors
        events_worth = added / np.maximum(1 - self.shares_to_the(2, r), TINY)
        return np.asarray(sets.event * np.where(sets.tied > 1, events_worth / np.maximum(sets.tied, 1), 1))

    def variance(self) -> Array:
        """Of Σ M_g², once β is projected out, (B,).

        An event in group g moves that sum by 2u_g, less its mean, where u_g = M_g − p_g just before the event.
        """
        fitted, sets = self.fitted, self.fitted.sets
        r, x, M = fitted.risk, fitted.x.x, sets.event - fitted.hazard
        M_of_groups = self.groups.spread(self.groups.sum(sets.in_row_order(M)))

        # The state before each exit and after it. X is the group's sum of r x.
        R, a, X = self.R, at(M_of_groups, sets.order) - self._from_each_on(M), self._from_each_on(x * r[:, None])
        R_after, a_after, X_after = R - r, a + M, X - x * r[:, None]

        def mean(before: Array, after: Array) -> Array:
            total = self.total_risk if before.ndim == 2 else self.total_risk[:, None]
            return np.asarray(sets.sum_at_risk(before - after) / total)

        # At any event u = a − cR, so its moments under the chances p follow from those of a and R.
        c = at(sums_before(fitted.steps), sets.first) + 1 / self.total_risk
        u = mean(R * a, R_after * a_after) - c * mean(R**2, R_after**2)
        uu = mean(R * a**2, R_after * a_after**2) - 2 * c * mean(R**2 * a, R_after**2 * a_after)
        uu += c**2 * mean(R**3, R_after**3)
        ux = mean(X * a[:, None], X_after * a_after[:, None])
        ux -= c[:, None] * mean(X * R[:, None], X_after * R_after[:, None])

        with_beta = 2 * dot(self.weight[:, None], ux - u[:, None] * mean(X, X_after))
        projected_out = dot(with_beta, solve(fitted.information, with_beta))
        return np.asarray(4 * dot(self.weight, uu - u**2) + self._variance_within_ties() - projected_out)

    def _variance_within_ties(self) -> Array:
        """Two events of one group at the same time raise M_g² too. That is a multinomial's variance of such pairs."""

        def of_a_pair(R: Array) -> Array:
            squares = self.shares_to_the(2, R)
            return np.asarray(squares - 2 * self.shares_to_the(3, R) + squares**2)

        of_different_spells = np.maximum(of_a_pair(self.R) - of_a_pair(self.fitted.risk), 0)
        return 2 * dot(self.weight**2 * (self.fitted.sets.tied - 1), of_different_spells)


@dataclass(frozen=True)
class SpellRows(RowScores):
    """What both kinds of baseline share."""

    spells: HazardSample | CoxSpells

    def first(self) -> Array:
        """M."""
        return np.asarray(self.spells.event - self.spells.hazard)[:, None]

    def covariances(self) -> Array:
        """The variance of M is E H, which is 1 where no spell is censored."""
        return np.where(self.spells.event.all(axis=1, keepdims=True), 1.0, self.spells.hazard)[:, None, None]

    def outcomes(self) -> dict[str, Array]:
        return {"time": self.spells.time, "event": self.spells.event}

    def redrawn(self, rng: np.random.Generator, size: int, robust: bool) -> Self:
        return replace(self, spells=self.spells.with_frailty(0.0, rng, size))


@dataclass(frozen=True)
class ParametricRows(SpellRows):
    spells: HazardSample

    def own(self) -> Score:
        return self.spells.score()


@dataclass(frozen=True)
class CoxRows(SpellRows):
    """The fitted baseline ties the spells together."""

    spells: CoxSpells

    def own(self) -> Score:
        return self.whole(Groups(np.ones(self.spells.time.shape[1], dtype=int)))

    def whole(self, groups: Groups) -> Score:
        """That of Commenges and Andersen (1995): Σ M_g², less 1 − Σ p_g² for each event."""
        at_risk = GroupsAtRisk(self.spells.fitted, groups)
        by_chance = dot(at_risk.weight, 1 - at_risk.shares_to_the(2, at_risk.R))
        value = (groups.sum(self.first()[:, 0]) ** 2).sum(axis=1) - by_chance
        return Score(value[:, None] / 2, at_risk.variance()[:, None, None] / 4)

    def lost(self, groups: Groups) -> Array:
        """Two spells' M have the covariance −Σ p_i p_j, over the events."""
        at_risk = GroupsAtRisk(self.spells.fitted, groups)
        different_spells = at_risk.shares_to_the(2, at_risk.R) - at_risk.shares_to_the(2, self.spells.fitted.risk)
        return np.asarray(dot(at_risk.weight, different_spells)[:, None] / 2)
