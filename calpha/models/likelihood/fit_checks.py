"""What could give a test on a fitted model its result, other than the heterogeneity."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calpha.core.products import product_score, product_terms, product_variances
from calpha.inference.coefficients import are_all_slopes, is_by_row
from calpha.inference.diagnostics import PLAIN_Z
from calpha.inference.problem import Problem
from calpha.inference.resampling import ROBUST
from calpha.inference.score_checks import with_loss_checked, with_single_rows_checked
from calpha.models.likelihood.fit_detail import Coefficient, FitDetail
from calpha.models.likelihood.kernel.laws import Law, NegativeBinomial
from calpha.models.likelihood.kernel.samples import LikelihoodProductsSample
from calpha.numerics.arrays import Groups, pairs
from calpha.numerics.linalg import TINY, Array
from calpha.result.parts import ONE_SIDED_Z
from calpha.result.verdict import Objection

# Within these, and without a loss to the fit, simulated sizes lay between 0.02 and 0.08.
LEAST_SKEWNESS, MOST_SKEWNESS = -0.35, 1.5
DEFAULT_ALPHA = 1.0
SKEWED = f"a few rows or events carry this score, so it is far from normal and this p-value is unreliable; use {ROBUST}"


def with_fit_checked(problem: Problem, detail: FitDetail) -> Problem:
    sample = detail.sample
    if not problem.resampling.n:
        shapes = [null_shape(detail, coefficient) for coefficient in detail.tested]
        problem = with_loss_checked(problem, max(shape.loss for shape in shapes))
        if not problem.warnings and not all(LEAST_SKEWNESS < shape.skewness < MOST_SKEWNESS for shape in shapes):
            problem = replace(problem, warnings=[SKEWED])
    if sample.groups is None or is_by_row(sample.groups):
        return problem
    if not isinstance(sample, LikelihoodProductsSample):
        between = product_score(sample.first_order_scores(), sample.groups)
        reason = "the single rows do not follow the fitted law"
        scores, variances = detail.first_order(detail.tested[0])
        spread = float(scores @ scores / variances.sum())
        problem = with_single_rows_checked(
            problem, whole=sample.score(), own=sample.own_score(), between=between, spread=spread, reason=reason
        )
    return _with_intercepts_checked(problem, detail, sample.groups)


def with_alpha_checked(problem: Problem, law: Law, by_products: bool) -> Problem:
    """A GLM never estimates the negative binomial's alpha, and keeps no record of whether the user chose it."""
    if not isinstance(law, NegativeBinomial):
        return problem
    estimate = "to estimate it, fit statsmodels' NegativeBinomial model in place of the GLM"
    if law.known != DEFAULT_ALPHA:
        note = f"alpha is held at {law.known:g}, as in the fit, and so is taken as known; {estimate}"
        return replace(problem, data=problem.data.noting(note))
    reason = "alpha is held at statsmodels' default of 1, and was never estimated"
    objections = [] if by_products else [Objection(reason, {}, advice=f"So {estimate}, and on that fit run")]
    return replace(
        problem, warnings=[*problem.warnings, f"{reason}; {estimate}"], objections=[*problem.objections, *objections]
    )


class Shape(NamedTuple):
    """Of a score under the null: how far fitting θ lowers it, in standard deviations, and its skewness."""

    loss: float
    skewness: float


def null_shape(detail: FitDetail, coefficient: Coefficient) -> Shape:
    """To first order the loss is tr J⁻¹ Cov(S, p''/2p), where S is the residual score and J the information."""
    rows, moments = detail.sample.rows, detail.moments
    likelihood = rows.likelihood
    weights = detail.residual_weights(coefficient)
    with_features = np.einsum("fn,fgn->gn", weights, moments)
    variance = np.sum(weights * with_features)

    # Each index's regressors, in coordinates of θ whose information is the identity matrix.
    every = np.arange(len(likelihood.predictors))
    whitening = detail.whitening
    white = np.array([whitening[:, likelihood.owners == j] @ likelihood.predictors[j].x for j in every])
    loss = 0.0
    for feature, (a, b) in enumerate(zip(*pairs(len(every)), strict=True)):
        times_counted = 1 if a == b else 2
        loss += times_counted * (white[a] * white[b]).sum(axis=0) @ with_features[feature]

    own_cubes, first_order_cubes = _third_moments(detail, coefficient, weights)
    third_moment = own_cubes.sum()
    if (groups := detail.groups) is not None:
        tested = likelihood.first_order(np.array(coefficient.owner))
        with_indices = moments[tested, likelihood.first_order(every)]
        with_theta = coefficient.x * np.einsum("jpn,jn->pn", white, with_indices)
        loss += product_terms(with_theta[:, None], groups).sum()
        variance += product_variances(detail.first_order(coefficient)[1], groups).sum()
        third_moment += (groups.sum(first_order_cubes) ** 2 - groups.sum(first_order_cubes**2)).sum() / 2
    sd = np.sqrt(variance + TINY)
    return Shape(loss=float(loss / sd), skewness=float(third_moment / sd**3))


def _third_moments(detail: FitDetail, coefficient: Coefficient, weights: Array) -> tuple[Array, Array]:
    """Of each row's residual score, and of its first-order score."""
    rows = detail.sample.rows
    tested = rows.likelihood.first_order(np.array(coefficient.owner))
    own, first_order = np.empty((2, len(coefficient.x)))
    for places, features, chances in rows.likelihood.at_nodes(rows.indices):
        own[places] = (chances * np.einsum("fm,fqm->qm", weights[:, places], features) ** 3).sum(axis=0)
        first_order[places] = (chances * (coefficient.x[places] * features[tested]) ** 3).sum(axis=0)
    return own, first_order


def _with_intercepts_checked(problem: Problem, detail: FitDetail, groups: Groups) -> Problem:
    """Groups that differ in their intercepts make every slope look random, so a slope must show more than that."""
    of_the_mean = [coefficient for coefficient in detail.tested if coefficient.owner == 0]
    if not of_the_mean or not are_all_slopes(np.column_stack([coefficient.x for coefficient in of_the_mean])):
        return problem

    intercept = detail.first_order(of_the_mean[0]._replace(x=np.ones(len(detail.data.y))))[0]
    if not product_score(intercept[None, None], groups).z().value[0] > PLAIN_Z:
        return problem
    for coefficient in of_the_mean:
        scores = np.array([[detail.first_order(coefficient)[0], intercept]])
        covariance, terms = product_score(scores, groups).covariance[0], product_terms(scores, groups)[0]
        beyond_intercepts = terms[0] - covariance[0, 1] / covariance[1, 1] * terms[1]
        if beyond_intercepts.sum() > ONE_SIDED_Z * np.linalg.norm(beyond_intercepts):
            return problem
    reason = "the groups differ in their intercepts"
    return replace(
        problem,
        warnings=[*problem.warnings, f"{reason}, which alone passes for a random slope"],
        objections=[*problem.objections, Objection(reason, {"random": None}, advice="To test those instead, run")],
    )
