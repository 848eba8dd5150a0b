"""The nonparametric maximum likelihood estimate of a mixing law G on the line (Lindsay 1983).

Unit i has the likelihood Lᵢ(a) at the point a, and fᵢ = ∫ Lᵢ dG under the law. Σ log fᵢ is concave in G. Its slope
towards a point is D(a) = Σ (Lᵢ(a)/fᵢ − 1), and no law's log likelihood exceeds that of G by more than the highest D.
So that is the condition checked: G is the estimate once D is nowhere above TOLERANCE.

Each round adds the peaks of D to the law's points, and takes a Newton step in the weights (Wang 2007). The peaks are
sought on a grid that grows finer around them, so the answer is that for the whole line, and not for one grid.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from calpha.numerics.linalg import Array

TOLERANCE = 1e-3  # in units of log likelihood
NO_GAIN = 1e-7  # a smaller one is rounding, and would break the ties at zero by chance
MOST_ROUNDS = 200
MOST_HALVINGS = 40
# Beyond these the search gives up: it would take over a gigabyte, or minutes.
MOST_NUMBERS, MOST_POINTS = 5 * 10**7, 20_000
POORLY_FITTED = 1e-5  # a unit whose Lᵢ(0) is below this share of its best gets a point of its own from the start
LARGEST_FALL = 0.9  # of any fᵢ in one step, as a share; a Newton step can do no more than double it again


class MixingLaw(NamedTuple):
    """Ascending ``points`` and their ``weights``. ``gain`` is the log likelihood less that with all the weight at 0."""

    points: Array
    weights: Array
    gain: float


def fit_mixing_law(log_ratios: Callable[[Array], Array], grid: Array) -> MixingLaw | None:
    """The estimate, or None if it was not reached.

    ``log_ratios`` maps J points to log Lᵢ(a)/Lᵢ(0), (J, n). The ascending ``grid`` holds 0, and must be fine enough to
    show the shape of each unit's own likelihood around its peak.
    """
    n = log_ratios(grid[:1]).shape[1]
    most_points = min(MOST_NUMBERS // n, MOST_POINTS)
    if len(grid) > most_points:
        return None
    logs = log_ratios(grid)
    best = logs.max(axis=0)
    L = np.exp(logs - best)  # each unit's is scaled to a peak of about 1
    weights = _starting_weights(L, zero=int(np.searchsorted(grid, 0)))
    f = weights @ L
    for _ in range(MOST_ROUNDS):
        D = L @ (1 / f) - n
        finer = _points_in_doubt(grid, D)
        if len(grid) + len(finer) > most_points:
            return None
        if len(finer):
            order = np.argsort(np.concatenate([grid, finer]))
            grid = np.concatenate([grid, finer])[order]
            weights = np.concatenate([weights, np.zeros(len(finer))])[order]
            L = np.concatenate([L, np.exp(log_ratios(finer) - best)])[order]
            D = L @ (1 / f) - n
        if D.max() > TOLERANCE:
            tried = (weights > 0) | (_is_peak(D) & (D > 0))
            weights[tried] = _newton_step(weights[tried], L[tried] / f)
            f = weights[tried] @ L[tried]
        elif not len(finer):
            gain = float((np.log(f) + best).sum())
            return MixingLaw(grid[weights > 0], weights[weights > 0], gain=gain if gain > NO_GAIN else 0.0)
    return None


def _starting_weights(L: Array, zero: int) -> Array:
    """Each unit gives its share to the point 0, or to its own best point if 0 is far from that."""
    points = np.full(L.shape[1], zero)
    is_far = L[zero] < POORLY_FITTED
    points[is_far] = L[:, is_far].argmax(axis=0)
    return np.bincount(points, minlength=len(L)) / len(points)


def _is_peak(D: Array) -> Array:
    rises = np.concatenate([[True], D[1:] > D[:-1], [False]])
    return np.asarray(rises[:-1] & ~rises[1:])


def _points_in_doubt(grid: Array, D: Array) -> Array:
    """The midpoints, in order, on both sides of each peak where D could pass the tolerance between the grid's points.

    D is concave around a peak, so on each side it lies below the chord from the other side.
    """
    peaks = 1 + np.flatnonzero(_is_peak(D)[1:-1])
    left, right = grid[peaks] - grid[peaks - 1], grid[peaks + 1] - grid[peaks]
    from_the_left = (D[peaks] - D[peaks - 1]) / left * right
    from_the_right = (D[peaks] - D[peaks + 1]) / right * left
    in_doubt = D[peaks] + np.maximum(from_the_left, from_the_right) > TOLERANCE
    midpoints = np.column_stack([grid[peaks] - left / 2, grid[peaks] + right / 2])
    return np.ravel(midpoints[in_doubt])


def _newton_step(weights: Array, S: Array) -> Array:
    """Better weights for m points, given S = Lᵢ/fᵢ at them, (m, n).

    To second order the log likelihood is −½ |(S − 2)'w|². Its maximum over weights that sum to 1 is a multiple of the
    non-negative least squares solution in which that sum is one more equation.
    """
    from scipy.optimize import nnls  # slow to import

    m, n = S.shape
    equations, right_side = np.ones((n + 1, m)), np.zeros(n + 1)
    equations[:n] = (S.T - 2) / np.sqrt(n)
    right_side[n] = 1
    target = nnls(equations, right_side, maxiter=MOST_ROUNDS * m)[0]
    target /= target.sum()

    change = target @ S - 1  # of each fᵢ, as a share
    step = LARGEST_FALL / max(-change.min(), LARGEST_FALL)
    for _ in range(MOST_HALVINGS):
        if np.log1p(step * change).sum() >= 0:
            break
        step /= 2
    return np.asarray((1 - step) * weights + step * target)
