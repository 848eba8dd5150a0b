"""Newton's method for a batch of concave log likelihoods."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from calpha.numerics.linalg import Array, dot, solve

# The squared length, in standard errors, of the last step. Convergence is quadratic, so the error that
# remains after that step is about this many standard errors.
TOLERANCE = 1e-9


class Fit(NamedTuple):
    theta: Array  # (B, k); NaN where the fit failed
    converged: Array  # (B,)


def maximise(evaluate: Callable[[Array], tuple[Array, Array, Array]], start: Array) -> Fit:
    """Maximise from ``start`` (B or 1, k), halving any step that does not climb.

    ``evaluate`` maps θ to the log likelihood (B,), its gradient (B, k) and the information (B or 1, k, k).
    """
    with np.errstate(all="ignore"):
        theta = start
        value, gradient, information = evaluate(theta)
        for _ in range(100):
            step = solve(information, gradient)
            gain = dot(step, gradient)
            if not (gain > TOLERANCE).any():
                break
            step[gain <= TOLERANCE] = 0
            for _ in range(60):
                trial, gradient, information = evaluate(theta + step)
                # Near the top the climb is smaller than the rounding of the likelihood.
                fell = (gain > 1e-3) & ~(trial >= value - 1e-13 * np.abs(value))
                if not fell.any():
                    break
                step[fell] /= 2
            theta, value = theta + step, trial
        converged = np.abs(gain) <= TOLERANCE
        return Fit(np.where(converged[:, None], theta + step, np.nan), converged)
