"""Whether an exponential baseline is plainly wrong. A falling hazard passes for frailty, and a rising one hides it."""

from dataclasses import replace

import numpy as np

from calpha.inference.problem import Problem
from calpha.models.hazard.kernel import HazardSample
from calpha.numerics.linalg import TINY, Array
from calpha.numerics.newton import maximise
from calpha.result.parts import LEVEL
from calpha.result.verdict import Objection

# By how much the Weibull log likelihood must lead. Under gamma frailty chance exceeds 6 once in 400 at most, and
# other frailties need some room.
PLAIN_LEAD = 8.0
FRAILTY_VARIANCES = np.geomspace(0.02, 10, 14)  # the grid on which gamma frailty is fitted


def with_baseline_checked(problem: Problem, exponential: HazardSample) -> Problem:
    """The problem with a warning if the baseline is wrong, and with an objection if that could explain the result."""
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
