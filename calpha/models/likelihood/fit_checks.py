"""What could give a test on a fitted model its result, other than the heterogeneity."""

import numpy as np

from calpha.core.by_group import ProductsSample, WholeSample
from calpha.inference.coefficients import is_by_row
from calpha.inference.diagnostics import zeros_checks
from calpha.inference.findings import NOTHING, Findings
from calpha.inference.group_checks import intercepts_checks, single_rows_checks
from calpha.inference.resampling import Resampling
from calpha.inference.score_shape import shape_checks
from calpha.models.likelihood.fit_detail import FitDetail
from calpha.models.likelihood.kernel.laws import CountLaw, Law, NegativeBinomial
from calpha.result.parts import Heterogeneity
from calpha.result.verdict import Objection

DEFAULT_ALPHA = 1.0


@np.errstate(all="ignore")
def pooled_checks(detail: FitDetail, heterogeneity: Heterogeneity, resampling: Resampling) -> Findings:
    sample, findings = detail.sample, NOTHING
    if not resampling.n:
        shapes = [detail.row_moments(coefficient).shape(detail.groups) for coefficient in detail.tested]
        findings += shape_checks(shapes, heterogeneity, resampling.to_robust())
    likelihood = detail.pooled.likelihood
    if isinstance(likelihood.law, CountLaw) and isinstance(sample, WholeSample):
        of_zeros = likelihood.law.log_density(np.zeros(1), likelihood.parameters(detail.pooled.indices))
        findings += zeros_checks(detail.data.y, np.exp(of_zeros).sum())
    if sample.groups is None or is_by_row(sample.groups):
        return findings
    if isinstance(sample, WholeSample):
        robust = ProductsSample(rows=sample.rows, groups=sample.groups, cone=sample.cone)
        findings += single_rows_checks(detail, robust, resampling, "the single rows do not follow the fitted law")
    return findings + intercepts_checks(detail)


def alpha_checks(law: Law, rests_on_the_law: bool) -> Findings:
    """A GLM never estimates the negative binomial's alpha, and keeps no record of whether the user chose it."""
    if not isinstance(law, NegativeBinomial):
        return NOTHING
    estimate = "to estimate it, fit statsmodels' NegativeBinomial model in place of the GLM"
    if law.known != DEFAULT_ALPHA:
        return Findings(notes=[f"alpha is held at {law.known:g}, as in the fit, and so is taken as known; {estimate}"])
    reason = "alpha is held at statsmodels' default of 1, and was never estimated"
    objections = [Objection(reason, {}, advice=f"So {estimate}, and on that fit run")] if rests_on_the_law else []
    return Findings(warnings=[f"{reason}; {estimate}"], objections=objections)
