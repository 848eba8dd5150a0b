"""What could give a frailty test its result, other than a frailty: a wrong baseline, few events, or the fit itself."""

from dataclasses import replace

import numpy as np

from calpha.core.by_group import ProductsSample, WholeSample
from calpha.core.products import product_variances
from calpha.inference.diagnostics import FEW_EVENTS, FEWEST_PAIRS
from calpha.inference.findings import NOTHING, Findings
from calpha.inference.group_checks import single_rows_checks
from calpha.inference.resampling import Resampling
from calpha.inference.score_shape import RowMoments, Shape, shape_checks
from calpha.models.hazard.bins import rounding_of
from calpha.models.hazard.detail import SharedDetail
from calpha.models.hazard.kernel.binned import BinnedSample
from calpha.models.hazard.kernel.cox import CoxSpells
from calpha.models.hazard.kernel.gamma_frailty import gamma_frailty_log_likelihood
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.models.hazard.kernel.shared import CoxRows
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import Array, cholesky, inverse
from calpha.result.parts import LEVEL, Heterogeneity
from calpha.result.verdict import Objection

# By how much the Weibull log likelihood must lead. Under gamma frailty chance exceeds 6 once in 400 at most, and
# other frailties need some room.
PLAIN_LEAD = 8.0
NO_INFORMATION = 1e-8  # on an orthonormal regressor, which usually has about the share of spells that end
INFINITE_COEFFICIENT = "a coefficient is in effect infinite, since its regressor puts the events in perfect order"
FRAILTY_VARIANCES = np.geomspace(0.02, 10, 14)  # the grid on which gamma frailty is fitted


@np.errstate(all="ignore")
def shared_checks(
    detail: SharedDetail, free: CoxSpells, heterogeneity: Heterogeneity, resampling: Resampling
) -> Findings:
    """``free`` is the fit of the same spells under Cox's baseline."""
    groups, is_cox = detail.groups, detail.spells is free
    assert groups is not None
    findings = NOTHING
    if is_cox and (np.linalg.eigvalsh(free.fitted.information[0]) < NO_INFORMATION).any():
        findings += Findings(warnings=[INFINITE_COEFFICIENT])
    if not resampling.n:
        H = detail.spells.hazard[0]
        if product_variances(H, groups).sum() < FEWEST_PAIRS:
            findings += Findings(warnings=[FEW_EVENTS])
        findings += shape_checks([_shape(free.X.x, H, groups)], heterogeneity, resampling.to_robust())
    if isinstance(detail.sample, WholeSample):
        is_rounded = isinstance(detail.spells, HazardSample) and rounding_of(detail.spells) is not None
        if is_cox:
            reason = "the single spells' hazards are not proportional, or their times are too coarse"
        elif is_rounded:
            reason = "the single spells do not follow this baseline, as their times are rounded"
        else:
            reason = "the single spells do not follow this baseline"
        robust = ProductsSample(rows=CoxRows(free), groups=groups, cone=detail.sample.cone)
        findings += single_rows_checks(detail, robust, resampling, reason, is_known=is_rounded)
    return findings


def _shape(x: Array, H: Array, groups: Groups) -> Shape:
    """Of the products. The loss to the constant is left out, since it only offsets their skewness in few groups."""
    centred = x - np.average(x, axis=1, weights=H)[:, None]
    white = inverse(cholesky((centred * H) @ centred.T)) @ centred
    moments = RowMoments(loss=0, variance=0, third_moment=0, variances=H, cubes=np.zeros(len(H)), with_theta=white * H)
    return moments.shape(groups)


@np.errstate(all="ignore")
def baseline_checks(exponential: HazardSample | BinnedSample) -> Findings:
    """A warning if the exponential baseline is wrong, and an objection if that could explain the result.

    A falling hazard passes for frailty, and a rising one hides it.
    """
    if exponential.weibull:
        return NOTHING
    weibull = replace(exponential, weibull=True)
    if isinstance(weibull, BinnedSample):
        weibull = replace(weibull, start=np.append(exponential.fit.theta, 1)[None])
    if not _fits_plainly_better(weibull, exponential):
        return NOTHING
    shape = weibull.fit.theta[0, -1]
    is_falling = shape < 1
    reason = f"the hazard {'falls' if is_falling else 'rises'} with time (a Weibull shape of {shape:.2g})"
    warnings = [f"{reason}; use baseline='weibull' (--baseline weibull)"]
    wrong_baseline = Objection(reason, {"baseline": "weibull"})
    if weibull.calpha().pvalue[0] <= LEVEL:  # the right baseline shows frailty, which the wrong one may have hidden
        return Findings(warnings=warnings, excuses=[wrong_baseline])
    if is_falling:  # it shows none, and a falling hazard passes for some
        return Findings(warnings=warnings, objections=[wrong_baseline])
    return Findings(warnings=warnings)


def _fits_plainly_better(weibull: HazardSample | BinnedSample, exponential: HazardSample | BinnedSample) -> bool:
    """Frailty too makes the hazard fall, so the Weibull baseline must also beat an exponential with gamma frailty."""
    bar = weibull.log_likelihood()[0] - PLAIN_LEAD
    if not weibull.fit.converged[0] or exponential.log_likelihood()[0] > bar:
        return False
    return not any(gamma_frailty_log_likelihood(exponential, variance) > bar for variance in FRAILTY_VARIANCES)
