"""What could give a frailty test its result, other than a frailty: a wrong baseline, few events, or the fit itself."""

from dataclasses import replace

import numpy as np

from calpha.core.products import product_variances
from calpha.inference.diagnostics import FEW_EVENTS, FEWEST_PAIRS
from calpha.inference.problem import Problem
from calpha.inference.score_checks import loss_to_fitting, with_loss_checked, with_single_rows_checked
from calpha.models.hazard.kernel.cox import CoxSpells
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.models.hazard.kernel.shared import CoxProductsSample, CoxSharedSample, SharedSample
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import TINY, Array, cholesky, inverse
from calpha.numerics.newton import maximise
from calpha.result.parts import LEVEL
from calpha.result.verdict import Objection

# By how much the Weibull log likelihood must lead. Under gamma frailty chance exceeds 6 once in 400 at most, and
# other frailties need some room.
PLAIN_LEAD = 8.0
NO_INFORMATION = 1e-8  # on an orthonormal regressor, which usually has about the share of spells that end
INFINITE_COEFFICIENT = "a coefficient is in effect infinite, since its regressor puts the events in perfect order"
FRAILTY_VARIANCES = np.geomspace(0.02, 10, 14)  # the grid on which gamma frailty is fitted


def with_shared_checked(problem: Problem, sample: SharedSample, free: CoxSpells) -> Problem:
    """``free`` is the fit of the same spells under Cox's baseline."""
    groups = sample.groups
    if sample.spells is free and (np.linalg.eigvalsh(free.fitted.information[0]) < NO_INFORMATION).any():
        problem = replace(problem, warnings=[INFINITE_COEFFICIENT])
    if not problem.resampling.n:
        H = sample.spells.hazard[0]
        if product_variances(H, groups).sum() < FEWEST_PAIRS:
            problem = replace(problem, warnings=[*problem.warnings, FEW_EVENTS])
        problem = with_loss_checked(problem, _loss_to_slopes(free.X.x, H, groups))
    if isinstance(sample, CoxProductsSample):
        return problem
    if isinstance(sample.spells, HazardSample):
        own, reason = sample.spells.score(), "the single spells do not follow this baseline"
    else:
        own = CoxSharedSample(free, Groups(np.ones(free.time.shape[1], dtype=int))).score
        reason = "the single spells' hazards are not proportional, or their times are too coarse"
    between = CoxProductsSample(free, groups).score
    spread = float(np.sum(sample.residuals**2) / np.sum(sample.spells.hazard))
    return with_single_rows_checked(problem, whole=sample.score, own=own, between=between, spread=spread, reason=reason)


def _loss_to_slopes(x: Array, H: Array, groups: Groups) -> float:
    """The loss to the constant is left out, since it only offsets the skewness of a score from few groups."""
    centred = x - np.average(x, axis=1, weights=H)[:, None]
    white = inverse(cholesky((centred * H) @ centred.T)) @ centred
    return loss_to_fitting(white * H, H, groups)


def with_baseline_checked(problem: Problem, exponential: HazardSample) -> Problem:
    """The problem with a warning if the exponential baseline is wrong, and an objection if that could explain it.

    A falling hazard passes for frailty, and a rising one hides it.
    """
    weibull = replace(exponential, weibull=True)
    with np.errstate(all="ignore"):
        if not _fits_plainly_better(weibull, exponential):
            return problem
    shape = weibull.alpha[0, 0]
    is_falling = shape < 1
    reason = f"the hazard {'falls' if is_falling else 'rises'} with time (a Weibull shape of {shape:.2g})"
    problem = replace(problem, warnings=[f"{reason}; use baseline='weibull' (--baseline weibull)"])
    wrong_baseline = Objection(reason, {"baseline": "weibull"})
    if weibull.calpha().pvalue[0] <= LEVEL:  # the right baseline shows frailty, which the wrong one may have hidden
        return replace(problem, excuses=[wrong_baseline])
    if is_falling:  # it shows none, and a falling hazard passes for some
        return replace(problem, objections=[wrong_baseline])
    return problem


def _fits_plainly_better(weibull: HazardSample, exponential: HazardSample) -> bool:
    """Frailty too makes the hazard fall, so the Weibull baseline must also beat an exponential with gamma frailty."""
    bar = log_likelihood(weibull) - PLAIN_LEAD
    if not weibull.fit.converged[0] or log_likelihood(exponential) > bar:
        return False
    return not any(gamma_frailty_log_likelihood(exponential, variance) > bar for variance in FRAILTY_VARIANCES)


def log_likelihood(sample: HazardSample) -> float:
    """Σ δ log λ(t) − H, where the hazard rate is λ(t) = α H / t."""
    rate = sample.alpha * sample.hazard / sample.time
    return float(np.sum(sample.event * np.log(rate + TINY) - sample.hazard))


def gamma_frailty_log_likelihood(exponential: HazardSample, variance: float) -> float:
    """The maximum over β of Σ δ x'β − (1/v + δ) log(1 + vH): exponential spells with a gamma frailty of variance v."""
    X, event, time = exponential.X, exponential.event, exponential.time

    def evaluate(beta: Array) -> tuple[Array, Array, Array]:
        index = X.index(beta)
        H = time * np.exp(index)
        terms = event * index - (1 / variance + event) * np.log1p(variance * H)
        expected_events = (1 + variance * event) * H / (1 + variance * H)
        return terms.sum(axis=1), X.cross(event - expected_events), X.gram(expected_events / (1 + variance * H))

    beta = maximise(evaluate, start=exponential.fit.theta[:, :-1]).theta
    maximum, _, _ = evaluate(beta)
    return float(maximum[0])
