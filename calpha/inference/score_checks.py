"""Checks on a score that is the single rows' own part plus, where there are groups, the products of different rows."""

from dataclasses import replace

import numpy as np
from scipy import special

from calpha.core.cone import SINGULAR
from calpha.core.limit import LimitExperiment
from calpha.core.products import product_terms, product_variances
from calpha.core.score import Score
from calpha.inference.diagnostics import GREAT_LOSS, PLAINLY, ROUNDING, SOME_LOSS, conservative, lowered_by
from calpha.inference.problem import Problem
from calpha.inference.resampling import ROBUST
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import TINY, Array
from calpha.result.parts import LEVEL, ONE_SIDED_Z
from calpha.result.verdict import Objection

# A p-value of the products above which they give a rejection no support. At 0.1, a weak shared frailty under the
# right baseline would lose its verdict more than once in a hundred.
NO_SIGN = 0.15
SOME_SPREAD = 0.15  # a z whose standard deviation is off by this much has a size of 0.03 or 0.08


def with_single_rows_checked(
    problem: Problem, *, whole: Score, own: Score, between: Score, spread: float, reason: str
) -> Problem:
    """Object where the rows' ``own`` part is plainly not zero, or where it alone makes a rejection.

    A fault of the single rows shifts the ``whole`` score, and scales it by ``spread``: the mean square of their scores
    over its expectation. ``between`` is the robust score. Real differences between groups raise the rows' own part
    too, so nothing is said where both scores reject.
    """
    cone = problem.heterogeneity.limit.cone
    shift = np.linalg.norm(LimitExperiment.of(Score(own.value, whole.covariance), cone).w)
    has_own_part = np.trace(own.covariance[0]) > ROUNDING * np.trace(whole.covariance[0])
    if not has_own_part or (shift <= SOME_LOSS and abs(spread - 1) <= SOME_SPREAD):
        return problem
    value, covariance = own.value[0] @ cone.basis, cone.basis.T @ own.covariance[0] @ cone.basis
    chi_square = value @ np.linalg.pinv(covariance, rcond=SINGULAR, hermitian=True) @ value
    own_pvalue = special.chdtrc(len(value), chi_square)
    pvalue, robust_pvalue = (LimitExperiment.of(score, cone).headline().pvalue[0] for score in (whole, between))
    rejects, robust_rejects = pvalue <= LEVEL, robust_pvalue <= LEVEL
    is_plain = own_pvalue <= PLAINLY and not (rejects and robust_rejects)
    makes_the_rejection = rejects and own_pvalue <= LEVEL and robust_pvalue > NO_SIGN
    if not (is_plain or makes_the_rejection):
        return problem
    problem = replace(problem, warnings=[*problem.warnings, f"{reason}, which moves this test; use {ROBUST}"])
    objection = Objection(reason, problem.resampling.to_robust())
    if robust_rejects:
        return replace(problem, excuses=[*problem.excuses, objection])
    return replace(problem, objections=[*problem.objections, objection])


def with_loss_checked(problem: Problem, loss: float) -> Problem:
    """Warn if fitting lowers an asymptotic test's z by this much, and object if that may have hidden a rejection."""
    problem = replace(problem, warnings=[*problem.warnings, *conservative(loss)])
    heterogeneity = problem.heterogeneity
    z = np.nanmax(heterogeneity.z[: len(heterogeneity.names)])
    if loss > GREAT_LOSS and z + loss > ONE_SIDED_Z:
        excuse = Objection(lowered_by(loss), problem.resampling.to_robust())
        return replace(problem, excuses=[*problem.excuses, excuse])
    return problem


def loss_to_fitting(covariances: Array, variances: Array, groups: Groups) -> float:
    """How far fitting the parameters lowers the sum of the products, in its standard deviations.

    That is much where a regressor is constant within groups. The rows' tested scores have ``variances`` (n,), and
    ``covariances`` (p, n) with the scores of the parameters, which are scaled to have the information I.
    """
    loss = product_terms(covariances[:, None], groups).sum()
    return float(loss / np.sqrt(product_variances(variances, groups).sum() + TINY))
