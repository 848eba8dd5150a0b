"""The best fit of exponential spells with a gamma frailty of variance v, whose survival is (1 + vH)^(−1/v)."""

from functools import partial

import numpy as np

from calpha.models.hazard.kernel.binned import BinnedSample
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.numerics.linalg import Array
from calpha.numerics.newton import maximise

NEAR_THE_TOP = 1e-3  # in squared standard errors; a check needs no more


def gamma_frailty_log_likelihood(exponential: HazardSample | BinnedSample, variance: float) -> float:
    """Its maximum over β."""
    if isinstance(exponential, BinnedSample):
        evaluate = partial(_in_bins, exponential, variance)
    else:
        evaluate = partial(_of_exact_times, exponential, variance)
    start = exponential.fit.theta[:, : exponential.X.x.shape[-2]]
    maximum, _, _ = evaluate(maximise(evaluate, start, tolerance=NEAR_THE_TOP).theta)
    return float(maximum[0])


def _of_exact_times(spells: HazardSample, variance: float, beta: Array) -> tuple[Array, Array, Array]:
    """Σ δ x'β − (1/v + δ) log(1 + vH), its gradient and its curvature."""
    X, event = spells.X, spells.event
    index = X.index(beta)
    H = spells.time * np.exp(index)
    terms = event * index - (1 / variance + event) * np.log1p(variance * H)
    expected_events = (1 + variance * event) * H / (1 + variance * H)
    return terms.sum(axis=1), X.cross(event - expected_events), X.gram(expected_events / (1 + variance * H))


def _in_bins(spells: BinnedSample, variance: float, beta: Array) -> tuple[Array, Array, Array]:
    """The same, with the scores' outer product for the curvature."""
    lower, upper = spells.ends(beta)
    reached = (1 + variance * lower) ** (-1 / variance)
    outlasted = spells.ended * (1 + variance * upper) ** (-1 / variance)
    chance = reached - outlasted
    scores = (outlasted * upper / (1 + variance * upper) - reached * lower / (1 + variance * lower)) / chance
    return np.log(chance).sum(axis=1), spells.X.cross(scores), spells.X.gram(scores**2)
