"""Whether an exponential baseline is plainly wrong. A falling hazard passes for frailty, and a rising one hides it."""

from dataclasses import replace

import numpy as np

from calpha.inference.conclusion import Problem
from calpha.kernels.hazard import HazardSample
from calpha.numerics.linalg import Array
from calpha.numerics.newton import maximise
from calpha.result.parts import LEVEL
from calpha.result.verdict import Objection

# Of two likelihoods. Under gamma frailty chance exceeds 6 once in 400 at most, and other frailties need some room.
LOG_RATIO = 8.0
FRAILTY_VARIANCES = np.geomspace(0.02, 10, 14)


def with_baseline_checked(problem: Problem, exponential: HazardSample) -> Problem:
    """Frailty too makes the hazard fall, so a Weibull baseline must fit plainly better than gamma frailty does."""
    weibull = replace(exponential, weibull=True)
    with np.errstate(all="ignore"):
        bar = _log_likelihood(weibull) - LOG_RATIO
        if not weibull.fit.converged[0] or _log_likelihood(exponential) > bar:
            return problem
        if any(_with_gamma_frailty(exponential, variance) > bar for variance in FRAILTY_VARIANCES):
            return problem
    shape = weibull.fit.theta[0, -1]
    reason = f"the hazard {'falls' if shape < 1 else 'rises'} with time (a Weibull shape of {shape:.2g})"
    objections = [Objection(reason, {"baseline": "weibull"})]
    warned = replace(problem, warnings=[f"{reason}; use baseline='weibull' (--baseline weibull)"])
    # The baseline explains the result only if the Weibull test has the other one.
    if weibull.calpha().pvalue[0] <= LEVEL:
        return replace(warned, excuses=objections)
    return replace(warned, objections=objections) if shape < 1 else warned


def _log_likelihood(sample: HazardSample) -> float:
    """Σ d log λ(t) − Λ(t), where the hazard is λ(t) = α Λ(t) / t."""
    shape = sample.fit.theta[0, -1]
    return float(np.sum(sample.event * np.log(shape * sample.hazard / sample.time + 1e-300) - sample.hazard))


def _with_gamma_frailty(exponential: HazardSample, variance: float) -> float:
    """The largest log likelihood of exponential spells under a gamma frailty of this variance."""
    X, event, time = exponential.X, exponential.event, exponential.time

    def evaluate(beta: Array) -> tuple[Array, Array, Array]:
        index = X.index(beta)
        hazard = time * np.exp(index)
        expected = (1 + variance * event) * hazard / (1 + variance * hazard)
        value = event * index - (1 / variance + event) * np.log1p(variance * hazard)
        return value.sum(axis=1), X.cross(event - expected), X.gram(expected / (1 + variance * hazard))

    return float(evaluate(maximise(evaluate, exponential.fit.theta[:, :-1]).theta)[0][0])
