"""The Taylor coefficients (§6) of each log density along a path, by finite differences, with their errors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from calpha.numerics.linalg import Array

Path = Callable[[float], Array]  # t to one value an observation, (n,)

NODES = np.linspace(-1, 1, 9)
# Row j gives the coefficient of tʲ in the polynomial through the values at all the nodes, or at the inner ones.
WEIGHTS = np.linalg.inv(np.vander(NODES, increasing=True))
INNER_WEIGHTS = np.linalg.inv(np.vander(NODES[1:-1], increasing=True))
RADII = 2.0 ** np.arange(-10, 1)  # to choose from: a small one loses digits to rounding, a large one to truncation
LEAST_GROWTH = 1.4  # of the log density's change when a step is doubled. With less it is levelling off


class Coefficient(NamedTuple):
    """Its ``values`` (n,), the root mean square of their error, and the radius of the nodes that gave them."""

    values: Array
    error: float
    radius: float


def size(values: Array) -> float:
    """The root mean square."""
    return float(np.sqrt(np.mean(values**2)))


def change(path: Path, t: float) -> float:
    return size(np.array([path(t), path(-t)]) - path(0))


def reach(path: Path, step: float) -> float:
    """The step, doubled until the log density moves by about 1, levels off, or is no longer finite."""
    while LEAST_GROWTH * change(path, step) < change(path, 2 * step) <= 1:
        step *= 2
    return step


def at_radius(path: Path, order: int, radius: float) -> tuple[Array, Array]:
    """The coefficient, and a rougher value of it from the inner nodes."""
    values = np.array([path(radius * node) for node in NODES])
    values = (values - values[len(NODES) // 2]) / radius**order
    return WEIGHTS[order] @ values, INNER_WEIGHTS[order] @ values[1:-1]


def coefficient(path: Path, order: int) -> Coefficient:
    """For a path whose reach is about 1. It is taken at the radius where doubling that changes it least."""
    estimates = [at_radius(path, order, radius)[0] for radius in RADII]
    errors = np.array([size(difference) for difference in np.diff(estimates, axis=0)])
    errors[~np.isfinite(errors)] = np.inf
    best = int(errors.argmin())
    return Coefficient(estimates[best], float(errors[best]), float(RADII[best]))
