"""The greatest likelihood over covariance matrices, for a batch of data sets.

Written as V = LL', a covariance is free of constraints, and a singular one is an ordinary point. The likelihood is not
concave in L, so the climb is by the BFGS method, which ends at a local maximum.
"""

from collections.abc import Callable

import numpy as np

from calpha.numerics.linalg import Array, dot, times

TOLERANCE = 1e-9  # of the gain that one more step would bring, in log likelihood
SUFFICIENT = 1e-4  # the share of its predicted gain that a step must bring (Armijo's rule)
MOST_TRIALS = 1000

# From L (b, k, k) for the members of the batch at these b positions, to their log likelihoods (b,), and the slopes of
# those in each entry of V (b, k, k).
Evaluate = Callable[[Array, Array], tuple[Array, Array]]


def greatest_likelihood(evaluate: Evaluate, scales: Array, is_free: Array) -> Array:
    """The log likelihood at its maximum, (B,); NaN where that was not reached.

    L = ``scales`` @ P, where P starts as the identity matrix and is zero but where ``is_free`` (k, k). ``scales``
    (B, k, k) should put that start about one standard error from V = 0.
    """
    B, k, _ = scales.shape

    def at(theta: Array, members: Array) -> tuple[Array, Array]:
        P = np.zeros((len(members), k, k))
        P[:, is_free] = theta
        L = scales[members] @ P
        value, slope = evaluate(L, members)
        return value, (2 * scales[members].mT @ slope @ L)[:, is_free]

    theta = np.tile(np.eye(k)[is_free], (B, 1))
    value, gradient = at(theta, np.arange(B))
    H = np.tile(np.eye(theta.shape[1]), (B, 1, 1))  # the estimate of minus the inverse Hessian
    length = np.ones(B)  # the share of a whole step to try next
    for _ in range(MOST_TRIALS):
        direction = times(H, gradient)
        promised = dot(direction, gradient)
        climbing = np.flatnonzero(promised > TOLERANCE)
        if not len(climbing):
            break
        step = length[climbing, None] * direction[climbing]
        new_value, new_gradient = at(theta[climbing] + step, climbing)
        has_risen = new_value >= value[climbing] + SUFFICIENT * dot(step, gradient[climbing])
        length[climbing] = np.where(has_risen, 1, length[climbing] / 2)

        moved = climbing[has_risen]
        H[moved] = _updated(H[moved], step[has_risen], gradient[moved] - new_gradient[has_risen])
        theta[moved] += step[has_risen]
        value[moved], gradient[moved] = new_value[has_risen], new_gradient[has_risen]
    return np.where(promised <= TOLERANCE, value, np.nan)


def _updated(H: Array, step: Array, fall: Array) -> Array:
    """The BFGS update for a ``step`` over which the gradient had this ``fall``.

    Where the likelihood bent upwards there is no such update, and the next step is twice as long.
    """
    curvature = dot(step, fall)[:, None, None]
    shear = np.eye(H.shape[1]) - step[:, :, None] * fall[:, None] / curvature
    updated = shear @ H @ shear.mT + step[:, :, None] * step[:, None] / curvature
    return np.where(curvature > 0, updated, 2 * H)
