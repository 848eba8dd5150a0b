"""The row scores of a frailty, or of other coefficients, that all the spells of a group share (§2.5).

A spell's first-order score is z times its martingale residual M = δ − H. A frailty has z = 1, and the score is that of
the variance of its log.
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from calpha.core.by_group import RowScores
from calpha.core.score import Score
from calpha.models.hazard.kernel.cox import CoxSpells
from calpha.models.hazard.kernel.groups_at_risk import GroupsAtRisk
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.models.hazard.kernel.risk_sets import at
from calpha.numerics.arrays import Groups, pairs, products
from calpha.numerics.linalg import Array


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
    """The coefficients on z (r, n) may be random; by default the frailty. The fitted baseline ties the spells together.

    A spell of several rows has its score in the first, so that its own pieces make no products.
    """

    spells: CoxSpells
    z: Array = field(default_factory=lambda: np.ones((1, 1)))

    @property
    def _sorted_z(self) -> Array:
        order = self.spells.sets.order
        return at(np.broadcast_to(self.z, (1, len(self.z), order.shape[1])), order)

    def _at_risk(self, groups: Groups) -> GroupsAtRisk:
        return GroupsAtRisk(self.spells.fitted, groups, self._sorted_z)

    def first(self) -> Array:
        return self.spells.by_spell(self.z * super().first())

    def covariances(self) -> Array:
        return self.spells.by_spell(self.z[:, None] * self.z * self.spells.hazard[:, None, None])

    def own(self) -> Score:
        return self.whole(self.spells.spells)

    def whole(self, groups: Groups) -> Score:
        at_risk = self._at_risk(groups)
        return at_risk.score(self._by_chance(at_risk))

    def _by_chance(self, at_risk: GroupsAtRisk) -> Array:
        """Σ pzz' − Σ mm'. The first is taken at the event's own step, since a tie removes the high risks first."""
        return np.asarray(self.spells.fitted.mean_at_step(products(at_risk.z)) - at_risk.mm)

    def lost(self, groups: Groups) -> Array:
        """Two spells' M have the covariance −Σ pᵢpⱼ, over the events."""
        at_risk = self._at_risk(groups)
        return np.asarray(at_risk.summed(at_risk.mm - at_risk.over_rows(products(at_risk.z), power=2)) / 2)


@dataclass(frozen=True)
class StratifiedRows(CoxRows):
    """The same where each group has a baseline of its own, which absorbs the mean z̄ of those at risk.

    A spell's score is then ∫ (z − z̄) dM, the score residual of Lin and Wei (1989).
    """

    def first(self) -> Array:
        fitted, sets, z = self.spells.fitted, self.spells.sets, self._sorted_z
        event, means = sets.event[:, None], fitted.mean_at_step(z)
        at_its_event = sets.sum_over_tie(event * means) / np.maximum(sets.tied, 1)[:, None]
        absorbed = event * at_its_event - fitted.risk[:, None] * sets.exposure(fitted.steps[:, None] * means)
        return super().first() - self.spells.by_spell(sets.in_row_order(absorbed))

    def covariances(self) -> Array:
        """∫ (z − z̄)(z − z̄)' dH."""
        fitted, sets, z = self.spells.fitted, self.spells.sets, self._sorted_z
        steps, means = fitted.steps[:, None], fitted.mean_at_step(z)
        lived = sets.exposure(steps * means)
        absorbed = np.empty((len(z), len(self.z), *z.shape[1:]))
        for j in range(len(self.z)):
            both_ways = z[:, j, None] * lived + lived[:, j, None] * z
            absorbed[:, j] = sets.in_row_order(
                fitted.risk[:, None] * (both_ways - sets.exposure(steps * means[:, j, None] * means))
            )
        return super().covariances() - self.spells.by_spell(absorbed)

    def _by_chance(self, at_risk: GroupsAtRisk) -> Array:
        """One group is at risk, so that is the covariance of z."""
        mean = self.spells.fitted.mean_at_step
        return np.asarray(mean(products(at_risk.z)) - products(mean(at_risk.z)))

    def own(self) -> Score:
        """What the whole score has besides the products, with the spread of the spells' squares for a covariance."""
        at_risk, squares = self._at_risk(self.spells.spells), products(self.first())
        value = (squares.sum(axis=-1) - at_risk.summed(self._by_chance(at_risk))) / 2 - self.lost(self.spells.spells)
        excess = (squares - self.covariances()[:, *pairs(len(self.z))]) / 2
        return Score(value, excess @ excess.mT)

    def lost(self, groups: Groups) -> Array:
        """Here the products gain: since Σ p(z − z̄) = 0, their covariances add up to Σ p²(z − z̄)(z − z̄)'."""
        at_risk = self._at_risk(groups)
        z, means = at_risk.z, at_risk.over_rows(at_risk.z)
        a, b = pairs(len(self.z))
        linear = at_risk.over_rows(z, power=2) - means * at_risk.rows_shares_to_the(2)[:, None] / 2
        gain = at_risk.over_rows(products(z), power=2) - means[:, a] * linear[:, b] - means[:, b] * linear[:, a]
        return np.asarray(-at_risk.summed(gain) / 2)
