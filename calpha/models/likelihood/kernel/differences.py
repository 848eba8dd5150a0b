"""Scores of any log density, by central differences (§2)."""

from collections.abc import Callable

import numpy as np

from calpha.numerics.arrays import pairs
from calpha.numerics.linalg import TINY, Array

LogDensity = Callable[[Array], Array]  # θ (p,) to one value an observation, (n,)

# Each step moves the log density by about this much. Truncation and rounding then both cost about 1e-7.
CHANGE = 3e-4
FIRST_STEP = 1e-4  # relative to the parameter
MOST_TRIALS = 40


def difference_steps(logpdf: LogDensity, theta: Array) -> Array:
    """A step for each parameter on the scale of the data, whatever its units; NaN if it has no effect."""
    centre = logpdf(theta)
    steps = np.full(len(theta), np.nan)
    for j, direction in enumerate(np.eye(len(theta))):
        step = FIRST_STEP * (abs(theta[j]) or 1)
        for _ in range(MOST_TRIALS):
            moved = np.array([logpdf(theta + step * direction), logpdf(theta - step * direction)])
            change = np.sqrt(np.mean((moved - centre) ** 2))
            if 0.5 < change / CHANGE < 2:
                steps[j] = step
                break
            if np.isfinite(change):  # the root, since near a maximum the change goes as the step squared
                step *= np.clip(np.sqrt(CHANGE / max(change, TINY)), 0.01, 100)
            else:  # the step left the parameter space
                step *= 0.1
    return steps


def derivatives(logpdf: LogDensity, theta: Array, steps: Array, random: Array) -> tuple[Array, Array]:
    """The gradient (p, n), and the Hessian's entries ``pairs`` among the ``random`` parameters, (d, n)."""
    moves = np.diag(steps)
    centre = logpdf(theta)
    up = np.array([logpdf(theta + move) for move in moves])
    down = np.array([logpdf(theta - move) for move in moves])
    bend = up + down - 2 * centre
    first, second = pairs(len(random))
    hessian = np.empty((len(first), len(centre)))
    for row, a, b in zip(hessian, random[first], random[second], strict=True):
        if a == b:
            row[:] = bend[a] / steps[a] ** 2
        else:
            both = logpdf(theta + moves[a] + moves[b]) + logpdf(theta - moves[a] - moves[b]) - 2 * centre
            row[:] = (both - bend[a] - bend[b]) / (2 * steps[a] * steps[b])
    return (up - down) / (2 * steps[:, None]), hessian


def contributions(gradient: Array, hessian: Array, random: Array, groups: Array | None) -> Array:
    """Each group's p''/2p = (ℓ'' + ℓ'ℓ')/2 for the ``random`` parameters, then its ℓ', (d + p, N): §2.2, §2.5."""
    if groups is not None:
        gradient, hessian = _sum_by_group(gradient, groups), _sum_by_group(hessian, groups)
    a, b = pairs(len(random))
    return np.vstack([(hessian + gradient[random[a]] * gradient[random[b]]) / 2, gradient])


def _sum_by_group(rows: Array, groups: Array) -> Array:
    return np.array([np.bincount(groups, row) for row in rows]).reshape(len(rows), groups.max() + 1)
