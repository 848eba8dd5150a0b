"""The test of slopes by group beside a random intercept, on a user's data."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from calpha.core.cone import Cone, ConeName
from calpha.data.formula import Formula
from calpha.data.model_data import ModelData, Names
from calpha.errors import CalphaError, DegenerateScoreError, has_no_correction
from calpha.inference import by_group
from calpha.inference.by_group import Coefficient, names_of, regressors_of
from calpha.inference.coefficients import on_cone, rank_notes, varying, whiten
from calpha.inference.fit_checks import refuse_perfect_fit
from calpha.inference.problem import Problem, Simulation
from calpha.inference.resampling import Resampling
from calpha.models.linear import LeastSquaresRules, slopes_among
from calpha.models.regression.mixed.checks import mixed_checks
from calpha.models.regression.mixed.detail import MixedDetail
from calpha.models.regression.mixed.intercept import RandomIntercept
from calpha.models.regression.mixed.kernel import MixedSample
from calpha.models.regression.mixed.null import MixedNull
from calpha.numerics.arrays import Groups, ols_residuals
from calpha.numerics.linalg import Array
from calpha.result.parts import Heterogeneity, Wording
from calpha.simulation.null import coefficient_scales, meaning_of_h

ROUNDING = 1e-10  # in the residual scores' covariance, as a share of that before the projection
ROBUST_METHOD = "a bootstrap that permutes the residuals within groups and the groups' means, each among themselves"


class MixedRules(LeastSquaresRules):
    tests_intercept = False

    def random_coefficients(self, group: str, names: list[str]) -> list[str]:
        return slopes_among(names)


def mixed_problem(
    model: ModelData,
    resampling: Resampling,
    *,
    random: Names | None,
    correlated: bool,
    studentize: bool,
    cone: ConeName,
) -> Problem:
    """A formula whose only random part is (1 | g) leaves the choice of slopes to ``random``."""
    if model.units is None or model.formula is None:
        raise CalphaError("random_intercept=True needs a formula that names the groups, as in y ~ x + (0 + x | group)")
    if resampling.corrected:
        raise has_no_correction("slopes beside a random intercept")
    blocks = Formula.parse(model.formula).blocks
    with_intercept = correlated and any(() in block.terms and len(block.terms) > 1 for block in blocks)
    random, correlated = replace(model, random=model.random or None).asked(random, correlated)
    model, groups = model.full_rank().by_entity()
    rows, coefficients = _fit(model, groups, permutes=resampling.robust or resampling.bootstrap == "permutation")
    tested = [Coefficient(model.names[j], model.X[:, j], coefficients[model.names[j]]) for j in model.select(random)]
    for slope in tested:
        _refuse_what_cannot_vary(slope, rows)

    z, C = whiten(regressors_of(tested))
    unrelated = MixedSample(
        rows=rows, z=z, groups=groups, cone=Cone.of(1), with_intercept=False, studentize=studentize or rows.permutes
    )
    any_correlation = _identified(replace(unrelated, with_intercept=True), C, correlated, "orthant")
    sample = _identified(replace(unrelated, with_intercept=with_intercept), C, correlated, cone)
    if sample is None:
        advice = (
            "write (0 + x | group), which takes them as unrelated" if with_intercept else "the groups need more rows"
        )
        raise DegenerateScoreError(
            f"these data cannot tell the slopes' variance from the intercept's and the errors'; {advice}, or "
            "regressors with more distinct values"
        )

    names = names_of(tested)
    notes = [*rank_notes(sample.cone, names), *resampling.describe(ROBUST_METHOD)]
    if rows.fit.ratio[0] == 0:
        notes.append("the intercepts' variance is estimated at zero; its score is still projected out")
    sigma = np.sqrt(rows.fit.variance)
    heterogeneity = Heterogeneity(limit=on_cone(sample.limit, cone), names=names, n=len(groups.sizes), scale=sigma)
    detail = MixedDetail(data=model, groups=groups, sample=sample, any_correlation=any_correlation, tested=tested)
    return Problem(
        data=model.noting(*notes),
        sample=sample,
        tests=["calpha", "information_matrix"],
        resampling=resampling,
        wording=_wording(names, sample, resampling, correlated),
        coefficients=coefficients,
        heterogeneity=heterogeneity,
        detail=detail,
        simulation=partial(_simulation, model, sample, tested),
        findings=mixed_checks(detail, heterogeneity, resampling),
    )


def _fit(model: ModelData, groups: Groups, permutes: bool) -> tuple[RandomIntercept, dict[str, float]]:
    if groups.sizes.max() == 1:
        raise CalphaError(
            "each group has one row, so a random intercept cannot be told from the errors; leave out the random part "
            "and random_intercept to test slopes by row"
        )
    Q, R = model.orthonormal()
    residuals = ols_residuals(model.y[None], Q)[0]
    refuse_perfect_fit(residuals, model.y)
    by_group.refuse_fitted_groups(Coefficient("an intercept", np.ones(len(residuals))), residuals, groups)
    rows = RandomIntercept(model.y[None], Q, groups, u=np.ones(len(residuals)), permutes=permutes)
    fit = rows.fit
    if not np.isfinite(fit.ratio[0]):
        raise CalphaError("within the groups the model is a perfect fit, so there is no residual variation to test")
    sigma = float(np.sqrt(fit.variance[0]))
    spreads = {"(sd of intercepts)": sigma * float(np.sqrt(fit.ratio[0])), "(sd of errors)": sigma}
    return rows, model.coefficients(R, fit.beta[0]) | spreads


def _refuse_what_cannot_vary(slope: Coefficient, rows: RandomIntercept) -> None:
    if np.ptp(slope.x) == 0:
        raise CalphaError(
            f"with random_intercept=True the null already lets {slope.name} vary; name slopes in `random`"
        )
    by_group.refuse_fitted_groups(slope, rows.whitened(rows.e[:, None])[0, 0], rows.groups)


def _identified(sample: MixedSample, C: Array, correlated: bool, cone: ConeName) -> MixedSample | None:
    """None if the nuisance scores explain all."""
    noise = ROUNDING * np.diagonal(sample.joint_score.covariance[0])[1:-1].sum()
    try:
        return by_group.identified(sample, C, correlated=correlated, cone=cone, noise=noise)
    except DegenerateScoreError:
        return None


def _simulation(model: ModelData, sample: MixedSample, tested: Sequence[Coefficient]) -> Simulation:
    x = regressors_of(tested).T
    scales = coefficient_scales(x, error_sd=float(np.sqrt(sample.rows.fit.variance[0])))
    return Simulation(
        null=MixedNull(x=x, scales=scales, groups=sample.groups, sample=sample),
        meaning_of_h=meaning_of_h(names_of(tested), scales),
        data=model,
        switches={
            "studentize": sample.studentize,
            "robust": sample.rows.permutes,
            "with_intercept": sample.with_intercept,
        },
    )


def _wording(names: Sequence[str], sample: MixedSample, resampling: Resampling, correlated: bool) -> Wording:
    is_normal = not sample.rows.permutes if resampling.n else not sample.studentize
    laws = "normal errors and intercepts" if is_normal else "errors of one distribution and intercepts of another"
    relation = "whatever the correlation with" if sample.with_intercept else "unrelated to"
    return Wording(
        title="C(α) test for random slopes in a linear regression with a random intercept",
        null="the groups differ in their intercepts alone",
        alternative=f"{varying(names, 'groups', correlated=correlated)}, {relation} the intercept",
        assumes=f"a linear mean, independent {laws}, and {resampling.qualify('many groups')}",
        claim=varying(names, "groups"),
        remedy="fit a mixed model with these slopes random by group, beside the intercept",
    )
