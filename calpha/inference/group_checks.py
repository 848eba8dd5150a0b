"""What could give a test by group its result, other than the tested coefficients: single rows, or intercepts."""

import numpy as np
from scipy import special

from calpha.core.by_group import ProductsSample, WholeSample
from calpha.core.cone import SINGULAR
from calpha.core.limit import LimitExperiment
from calpha.core.products import product_score, product_terms
from calpha.core.score import Score
from calpha.core.serial import SerialSample
from calpha.core.within import WithinSample
from calpha.inference.by_group import regressors_of
from calpha.inference.coefficients import are_all_slopes
from calpha.inference.diagnostics import PLAIN_Z, PLAINLY, ROUNDING, SOME_LOSS
from calpha.inference.findings import NOTHING, Findings
from calpha.inference.group_detail import GroupDetail
from calpha.inference.resampling import ROBUST, Resampling
from calpha.result.parts import LEVEL, ONE_SIDED_Z
from calpha.result.verdict import Objection

# A p-value of the products above which they give a rejection no support. At 0.1, a weak shared frailty under the
# right baseline would lose its verdict more than once in a hundred.
NO_SIGN = 0.15
SOME_SPREAD = 0.15  # a z whose standard deviation is off by this much has a size of 0.03 or 0.08


def single_rows_checks(
    detail: GroupDetail, robust: ProductsSample, resampling: Resampling, reason: str, is_known: bool = False
) -> Findings:
    """Object where the rows' own part of the score is plainly not zero, or where it alone makes a rejection.

    A fault of the single rows shifts the whole score, and scales it by the mean square of their scores over its
    expectation. Real differences between groups raise the rows' own part too, so nothing is said where the ``robust``
    score rejects as well. If the fault ``is_known`` on other evidence, it need not be plain in the score.
    """
    sample = detail.sample
    assert isinstance(sample, WholeSample)
    cone, whole, own, between = sample.cone, sample.score(), sample.rows.own(), robust.score()
    scores, variances = detail.first_order(detail.tested[0])
    spread = scores @ scores / variances.sum()
    shift = np.linalg.norm(LimitExperiment.of(Score(own.value, whole.covariance), cone).w)
    has_own_part = np.trace(own.covariance[0]) > ROUNDING * np.trace(whole.covariance[0])
    if not has_own_part or (shift <= SOME_LOSS and abs(spread - 1) <= SOME_SPREAD):
        return NOTHING
    value, covariance = own.value[0] @ cone.basis, cone.basis.T @ own.covariance[0] @ cone.basis
    chi_square = value @ np.linalg.pinv(covariance, rcond=SINGULAR, hermitian=True) @ value
    own_pvalue = special.chdtrc(len(value), chi_square)
    pvalue, robust_pvalue = (LimitExperiment.of(score, cone).headline().pvalue[0] for score in (whole, between))
    rejects, robust_rejects = pvalue <= LEVEL, robust_pvalue <= LEVEL
    is_plain = (is_known or own_pvalue <= PLAINLY) and not (rejects and robust_rejects)
    makes_the_rejection = rejects and own_pvalue <= LEVEL and robust_pvalue > NO_SIGN
    if not (is_plain or makes_the_rejection):
        return NOTHING
    warnings = [f"{reason}, which moves this test; use {ROBUST}"]
    objection = Objection(reason, resampling.to_robust())
    if robust_rejects:
        return Findings(warnings=warnings, excuses=[objection])
    return Findings(warnings=warnings, objections=[objection])


def intercepts_checks(detail: GroupDetail) -> Findings:
    """Groups that differ in their intercepts make every slope look random, so a slope must show more than that."""
    groups = detail.groups
    of_the_mean = [coefficient for coefficient in detail.tested if coefficient.owner == 0]
    if groups is None or not of_the_mean or not are_all_slopes(regressors_of(of_the_mean)):
        return NOTHING

    intercept, _ = detail.index_scores(owner=0)
    if not product_score(intercept[None, None], groups).z().value[0] > PLAIN_Z:
        return NOTHING
    for coefficient in of_the_mean:
        scores = np.array([[coefficient.x * intercept, intercept]])
        covariance, terms = product_score(scores, groups).covariance[0], product_terms(scores, groups)[0]
        beyond_intercepts = terms[0] - covariance[0, 1] / covariance[1, 1] * terms[1]
        if beyond_intercepts.sum() > ONE_SIDED_Z * np.linalg.norm(beyond_intercepts):
            return NOTHING
    reason = "the groups differ in their intercepts"
    return Findings(
        warnings=[f"{reason}, which alone passes for a random slope"],
        objections=[Objection(reason, {"random": None}, advice="To test those instead, run")],
    )


def own_spread_checks(sample: WithinSample, resampling: Resampling) -> Findings:
    """For the score of slopes beside free intercepts. Its serial form holds its level without resamples."""
    if resampling.n or isinstance(sample, SerialSample):
        return NOTHING
    warning = f"this score is scaled by its own spread, and its asymptotic test rejects too seldom; use {ROBUST}"
    return Findings(warnings=[warning])
