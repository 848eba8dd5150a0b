"""Newton's method for a batch of concave log likelihoods."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from calpha.numerics.linalg import Array, dot, solve

# The squared length, in standard errors, of the last step. Convergence is quadratic, so the error that
# remains after that step is about this many standard errors.
TOLERANCE = 1e-9
# Nearer the top than this a step is trusted, since its climb may be smaller than the likelihood's rounding.
TRUSTED_GAIN = 1e-3
ROUNDING = 1e-13  # of a log likelihood, relative to its size
MOST_STEPS = 100
MOST_HALVINGS = 60  # a double has 53 bits, so more would move nothing


class Fit(NamedTuple):
    theta: Array  # (B, k); NaN where the fit failed
    converged: Array  # (B,)


def maximise(
    evaluate: Callable[[Array], tuple[Array, Array, Array]], start: Array, tolerance: float = TOLERANCE
) -> Fit:
    """Maximise from ``start`` (B or 1, k), halving any step that does not climb.

    ``evaluate`` maps θ to the log likelihood (B,), its gradient (B, k) and the information (B or 1, k, k).
    """
    return maximise_by(evaluate, solve, start, tolerance)


def maximise_by(
    evaluate: Callable[[Array], tuple[Array, Array, Array]],
    step_of: Callable[[Array, Array], Array],
    start: Array,
    tolerance: float = TOLERANCE,
) -> Fit:
    """The same where the information is too large to write out. ``step_of`` takes its stand-in and the gradient."""
    with np.errstate(all="ignore"):
        theta = start
        value, gradient, information = evaluate(theta)
        for _ in range(MOST_STEPS):
            step = step_of(information, gradient)
            gain = dot(step, gradient)
            if not (gain > tolerance).any():
                break
            step[gain <= tolerance] = 0
            for _ in range(MOST_HALVINGS):
                trial, gradient, information = evaluate(theta + step)
                climbed = trial >= value - ROUNDING * np.abs(value)  # False for NaN
                fell = (gain > TRUSTED_GAIN) & ~climbed
                if not fell.any():
                    break
                step[fell] /= 2
            theta, value = theta + step, trial
        converged = np.abs(gain) <= tolerance
        return Fit(np.where(converged[:, None], theta + step, np.nan), converged)
