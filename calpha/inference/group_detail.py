"""Each group's part in a test by group, or each row's where there are no groups."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calpha.core.by_group import GroupedSample, WholeSample
from calpha.core.products import product_terms, product_variances
from calpha.core.within import WithinSample
from calpha.inference.by_group import Coefficient
from calpha.inference.detail import DataDetail
from calpha.numerics.linalg import Array
from calpha.result.parts import Terms
from calpha.result.pictures import Intervals


@dataclass(frozen=True, kw_only=True)
class GroupDetail(DataDetail):
    """A model supplies what it knows of its single rows."""

    sample: GroupedSample
    tested: Sequence[Coefficient]

    @abstractmethod
    def index_scores(self, owner: int) -> tuple[Array, Array]:
        """Each row's score of this index under the pooled fit, and its variance."""

    @abstractmethod
    def own_terms(self, coefficient: Coefficient) -> tuple[Array, Array]:
        """Each row's own second-order score of the coefficient, and its variance."""

    def first_order(self, coefficient: Coefficient) -> tuple[Array, Array]:
        """Each row's score of the coefficient, and its variance."""
        if isinstance(self.sample, WithinSample):
            x, rows = replace(self.sample, z=coefficient.x[None]).centred[0, 0], self.sample.rows
            return x * rows.scores[0], x**2 * rows.weights[0]
        scores, variances = self.index_scores(coefficient.owner)
        return coefficient.x * scores, coefficient.x**2 * variances

    def terms(self) -> Terms:
        return map(self._terms_of, self.tested)

    def _terms_of(self, coefficient: Coefficient) -> tuple[Array, Array]:
        if isinstance(self.sample, WithinSample):
            alone = replace(self.sample, z=coefficient.x[None])
            return alone.terms()[0, 0], alone.information()[0, 0]
        groups = self.groups
        if groups is None:
            return self.own_terms(coefficient)
        scores, their_variances = self.first_order(coefficient)
        terms, variances = product_terms(scores[None, None], groups)[0, 0], product_variances(their_variances, groups)
        if isinstance(self.sample, WholeSample):
            own_terms, own_variances = self.own_terms(coefficient)
            return terms + groups.sum(own_terms), variances + groups.sum(own_variances)
        return terms, variances

    def groups_own(self, coefficient: Coefficient) -> Intervals:
        """The picture of each group's coefficient."""
        assert self.groups is not None
        scores, information = (self.groups.sum(rows) for rows in self.first_order(coefficient))
        estimates = coefficient.centre + coefficient.scale * scores / information
        errors = coefficient.scale / np.sqrt(information)
        title = f"{coefficient.name}, one step from the fit"
        return Intervals(title, self.labels(), estimates, errors, coefficient.centre)
