"""Whether a score is near enough to its limit law for an asymptotic p-value: its mean and its skewness."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from calpha.core.products import product_terms, product_variances
from calpha.inference.diagnostics import GREAT_LOSS, SOME_LOSS
from calpha.inference.findings import NOTHING, Findings
from calpha.inference.resampling import ROBUST
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import TINY, Array
from calpha.result.parts import ONE_SIDED_Z, Heterogeneity
from calpha.result.verdict import Objection

# Within these, and without a loss to the fit, simulated sizes lay between 0.02 and 0.08.
LEAST_SKEWNESS, MOST_SKEWNESS = -0.35, 1.5
SKEWED = f"a few rows or events carry this score, so it is far from normal and this p-value is unreliable; use {ROBUST}"


class Shape(NamedTuple):
    """Of a score under the null: how far fitting θ lowers it, in standard deviations, and its skewness."""

    loss: float
    skewness: float


class RowMoments(NamedTuple):
    """What a model knows of one coefficient's scores.

    The first three are of the single rows' residual second-order score S, summed. To first order its ``loss`` is
    tr J⁻¹ Cov(S, p''/2p), where J is the information on θ. The others are of each row's first-order score:
    its ``variances`` and ``cubes`` (n,), and its covariances ``with_theta`` (p, n), in coordinates in which J = I.
    """

    loss: float
    variance: float
    third_moment: float
    variances: Array
    cubes: Array
    with_theta: Array

    def shape(self, groups: Groups | None) -> Shape:
        loss, variance, third_moment = self.loss, self.variance, self.third_moment
        if groups is not None:
            loss += product_terms(self.with_theta[:, None], groups).sum()
            variance += product_variances(self.variances, groups).sum()
            third_moment += (groups.sum(self.cubes) ** 2 - groups.sum(self.cubes**2)).sum() / 2
        sd = np.sqrt(variance + TINY)
        return Shape(loss=float(loss / sd), skewness=float(third_moment / sd**3))


def shape_checks(
    shapes: Sequence[Shape], heterogeneity: Heterogeneity, remedy: Mapping[str, Any], *, notes_some_loss: bool = False
) -> Findings:
    """A great loss may have hidden a rejection. A lesser one is a warning, or with ``notes_some_loss`` a note."""
    loss = max(shape.loss for shape in shapes)
    reason = f"fitting the coefficients lowers the statistic by about {loss:.1f} standard deviations"
    conservative = f"{reason}, so this p-value is conservative; use {ROBUST}"
    if loss > GREAT_LOSS:
        z = np.nanmax(heterogeneity.z[: len(heterogeneity.names)])
        excuses = [Objection(reason, remedy)] if z + loss > ONE_SIDED_Z else []
        return Findings(warnings=[conservative], excuses=excuses)
    if loss > SOME_LOSS:
        return Findings(notes=[conservative]) if notes_some_loss else Findings(warnings=[conservative])
    if not all(LEAST_SKEWNESS < shape.skewness < MOST_SKEWNESS for shape in shapes):
        return Findings(warnings=[SKEWED])
    return NOTHING
