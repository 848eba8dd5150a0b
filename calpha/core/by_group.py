"""Do coefficients vary by group? The one test of that, for any model that can give its rows' scores (§2.5).

A group's second-order score is the sum of its rows' own, and of the products of different rows' first-order scores.
The likelihood's test takes both parts. The robust test takes the products alone.
"""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from calpha.core.cone import Cone
from calpha.core.distributions import Statistic
from calpha.core.products import product_score
from calpha.core.sample import ConeSample
from calpha.core.score import Score
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import Array


class FittedOutcomes(Protocol):
    """A batch of data sets, each with its fit under the null."""

    def outcomes(self) -> dict[str, Array]:
        """What a new draw changes, by name, each (B, n)."""

    def redrawn(self, rng: np.random.Generator, size: int, robust: bool) -> Self:
        """New outcomes from the fit. A ``robust`` test may get a wider law, and never asks for their information."""


class RowScores(FittedOutcomes, Protocol):
    """All that the test needs of a model with r tested coefficients."""

    def first(self) -> Array:
        """Each row's score of the tested coefficients, (B, r, n)."""

    def covariances(self) -> Array:
        """Theirs under the fit, (B or 1, r, r, n)."""

    def own(self) -> Score:
        """The single rows' second-order score, with the nuisance parameters projected out."""

    def whole(self, groups: Groups) -> Score:
        """The groups' second-order score. A model whose fit ties its rows together has its own form of this."""
        return self.own() + product_score(self.first(), groups, self.covariances())

    def lost(self, groups: Groups) -> Array | float:
        """What such a fit takes from the mean of the products, (B, d)."""
        return 0.0


@dataclass(frozen=True, kw_only=True)
class GroupedSample(ConeSample):
    """What the forms of the test share. Without ``groups`` the coefficients vary by row."""

    rows: FittedOutcomes
    groups: Groups | None
    cone: Cone
    calpha_method: str = "calpha"

    def calpha(self) -> Statistic:
        return self.limit.headline()

    def resample(self, rng: np.random.Generator, size: int) -> Self:
        return replace(self, rows=self.rows.redrawn(rng, size, robust=not isinstance(self, WholeSample)))


@dataclass(frozen=True, kw_only=True)
class WholeSample(GroupedSample):
    """The likelihood's own score, which takes the law of the single rows for granted."""

    rows: RowScores

    def score(self) -> Score:
        return self.rows.own() if self.groups is None else self.rows.whole(self.groups)


@dataclass(frozen=True, kw_only=True)
class ProductsSample(GroupedSample):
    """Only the products, with their squares for a variance, so that a wrong law of the rows is no group effect."""

    rows: RowScores
    groups: Groups

    def score(self) -> Score:
        between = product_score(self.rows.first(), self.groups)
        return Score(between.value + self.rows.lost(self.groups), between.covariance)
