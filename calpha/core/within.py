"""The robust form of §2.5's test of slopes. Each group has its own intercept, since those would pass for slopes."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.by_group import FittedOutcomes, GroupedSample
from calpha.core.products import product_terms, product_variances
from calpha.core.score import Score
from calpha.numerics.arrays import Groups, products
from calpha.numerics.linalg import TINY, Array

LEAST_LEFT = 1e-9  # of a row's variance, once its group's intercept has taken its share


class FreedRows(FittedOutcomes, Protocol):
    """A fit with an intercept for each group."""

    @property
    def scores(self) -> Array:
        """Each row's, of its own index, (B, n)."""

    @property
    def weights(self) -> Array:
        """Their variances under the model."""


@dataclass(frozen=True, kw_only=True)
class WithinSample(GroupedSample):
    """For rows that are independent. The slopes on z (r, n) may be random."""

    rows: FreedRows
    z: Array
    groups: Groups

    @cached_property
    def leverage(self) -> Array:
        return leverage_of_intercepts(self.rows.weights, self.groups)

    @cached_property
    def centred(self) -> Array:
        """z less the part that the intercepts absorb, (B, r, n)."""
        return np.asarray(self.z - self.groups.spread(self.groups.sum(self.z * self.leverage[:, None])))

    def terms(self) -> Array:
        """Each group's products, (B, d, N), less the mean that fitting its intercept gives them."""
        first = self.centred * self.rows.scores[:, None]
        taken = self.leverage / np.maximum(1 - self.leverage, LEAST_LEFT)
        return np.asarray(product_terms(first, self.groups) - self.groups.sum(products(first) * taken[:, None]) / 2)

    def information(self) -> Array:
        """About the variance of each group's term for each slope, (B, r, N), up to a factor."""
        return product_variances(self.centred**2 * self.rows.weights[:, None], self.groups)

    def score(self) -> Score:
        """The intercept ties a group's products together, so their variance is taken from the groups' sums."""
        terms = self.terms()
        return Score(terms.sum(axis=-1), terms @ terms.mT)


def leverage_of_intercepts(weights: Array, groups: Groups) -> Array:
    """The share of each row's variance that its group's intercept takes, (B, n)."""
    return np.asarray(weights / groups.spread(groups.sum(weights) + TINY))
