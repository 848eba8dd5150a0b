"""What could give a hazard's test by group its result, other than the groups: single spells, few events, or the fit."""

from dataclasses import replace

import numpy as np

from calpha.core.by_group import ProductsSample, WholeSample
from calpha.core.products import product_variances
from calpha.errors import CalphaError
from calpha.inference.by_group import regressors_of, varies_within
from calpha.inference.coefficients import are_all_slopes
from calpha.inference.diagnostics import FEW_EVENTS, FEWEST_PAIRS, PLAIN_Z
from calpha.inference.findings import NOTHING, Findings
from calpha.inference.group_checks import single_rows_checks
from calpha.inference.resampling import Resampling
from calpha.inference.score_shape import RowMoments, Shape, shape_checks
from calpha.models.hazard.bins import rounding_of
from calpha.models.hazard.detail import SharedDetail, has_infinite_coefficient
from calpha.models.hazard.fits import cox_fit
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.models.hazard.kernel.shared import CoxRows, StratifiedRows
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import cholesky, inverse
from calpha.result.parts import LEVEL, Heterogeneity
from calpha.result.verdict import Objection

INFINITE_COEFFICIENT = "a coefficient is in effect infinite, since its regressor puts the events in perfect order"
ABSORBED_BY_STRATA = "the frailty's standard deviation is left out: these strata's baselines absorb much of it"
A_HINT_OF_FRAILTY = 0.5  # a low bar on its z, since even a weak one raises the slopes' z


@np.errstate(all="ignore")
def shared_checks(detail: SharedDetail, heterogeneity: Heterogeneity, resampling: Resampling) -> Findings:
    groups, sample = detail.groups, detail.sample
    assert groups is not None
    findings = NOTHING
    if not isinstance(detail.spells, HazardSample) and has_infinite_coefficient(detail.spells):
        findings += Findings(warnings=[INFINITE_COEFFICIENT])
    if len(detail.free.spells.sizes) == len(groups.sizes):
        return findings + _of_lone_spells()
    if detail.is_of_frailty and detail.strata_absorb_frailty:
        findings += Findings(notes=[ABSORBED_BY_STRATA])
    if not resampling.n:
        if product_variances(detail.index_scores(owner=0)[1], groups).sum() < FEWEST_PAIRS:
            findings += Findings(warnings=[FEW_EVENTS])
        if detail.is_of_frailty:  # the slopes' score allows for the fit
            findings += shape_checks([_shape(detail, groups)], heterogeneity, resampling.to_robust())
    if isinstance(sample, WholeSample):
        if not detail.is_recurrent:
            findings += _single_spells_checks(detail, groups, resampling)
        if are_all_slopes(regressors_of(detail.tested)) and not isinstance(sample.rows, StratifiedRows):
            findings += _frailty_checks(detail, groups, resampling)
    return findings


def _of_lone_spells() -> Findings:
    reason = "each group is a single spell, whose frailty cannot be told from hazards that are not proportional"
    return Findings(
        warnings=[reason], objections=[Objection(reason, None, "Groups of several spells can tell them apart")]
    )


def _shape(detail: SharedDetail, groups: Groups) -> Shape:
    """Of the products. The loss to the constant is left out, since it only offsets their skewness in few groups."""
    free, H = detail.free, detail.spells.hazard[0]
    centred = free.X.x - np.average(free.X.x, axis=1, weights=H)[:, None]
    white = inverse(cholesky((centred * H) @ centred.T)) @ centred
    variances, with_theta = free.by_spell(H), free.by_spell(white * H)
    moments = RowMoments(loss=0, variance=0, third_moment=0, variances=variances, cubes=0 * H, with_theta=with_theta)
    return moments.shape(groups)


def _single_spells_checks(detail: SharedDetail, groups: Groups, resampling: Resampling) -> Findings:
    rows = detail.sample.rows
    is_rounded = isinstance(detail.spells, HazardSample) and rounding_of(detail.spells) is not None
    if isinstance(rows, CoxRows):
        reason = "the single spells' hazards are not proportional, or their times are too coarse"
        if not detail.is_of_frailty:
            reason = "the single spells' log hazards are not linear and proportional, or their times are too coarse"
    else:
        reason = "the single spells do not follow this baseline" + (
            ", as their times are rounded" if is_rounded else ""
        )
        rows = CoxRows(detail.free)
    robust = ProductsSample(rows=rows, groups=groups, cone=detail.sample.cone)
    return single_rows_checks(detail, robust, resampling, reason, is_known=is_rounded)


def _frailty_checks(detail: SharedDetail, groups: Groups, resampling: Resampling) -> Findings:
    """A frailty makes every slope look random. Where there is a hint of one, the slopes must hold beside it."""
    sample = detail.sample
    assert isinstance(sample, WholeSample)
    assert isinstance(sample.rows, CoxRows)
    note = "a frailty alone makes every slope look random; strata() of the groups would give each its own baseline"
    frailty_z = _frailty_beyond_slopes(sample)
    if not frailty_z > A_HINT_OF_FRAILTY:
        return Findings(notes=[note])
    reason = "the groups seem to differ in their baselines"
    objection = Objection(reason, resampling.to_robust())
    varies = all(varies_within(coefficient, groups) for coefficient in detail.tested)
    if detail.is_recurrent or not varies:
        objection = Objection(reason, None, "To test that too, write (1 + x | group)")
    warnings = [f"{reason}, which alone passes for a random slope"] if frailty_z > PLAIN_Z else []
    stands = objection.changes is not None and _stands_with_own_baselines(detail, sample.rows, groups)
    return Findings(notes=[note], warnings=warnings, objections=[] if stands else [objection])


def _frailty_beyond_slopes(sample: WholeSample) -> float:
    """Its z, with the tested directions projected out. The first of the score's coordinates is the frailty's."""
    score = sample.score()
    directions = np.column_stack([np.eye(score.value.shape[1])[:, 0], sample.cone.basis])
    joint = replace(score, value=score.value @ directions, covariance=directions.T @ score.covariance @ directions)
    return float(joint.residual(tested=1).z().value[0])


def _stands_with_own_baselines(detail: SharedDetail, rows: CoxRows, groups: Groups) -> bool:
    try:
        spells, _ = cox_fit(detail.data, by_group=True)
    except CalphaError:
        return False
    stratified = WholeSample(rows=StratifiedRows(spells, rows.z), groups=groups, cone=detail.sample.cone)
    return bool(stratified.statistic("calpha").pvalue[0] <= LEVEL)
