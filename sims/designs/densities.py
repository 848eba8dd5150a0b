"""The density of mixed data over that of the null, from which the stock designs get their power bounds."""

from collections.abc import Callable
from functools import reduce
from itertools import product

import numpy as np

from calpha.numerics.linalg import Array
from calpha.simulation.laws import Law, as_points
from sims.designs.base import NoDensityError

MOST_NODES = 2500  # of a quadrature over several independent U, which has so many terms for each unit


def mixed_log_ratio(log_ratios: Callable[[Array], Array], law: Law, units: int, dimensions: int = 1) -> Array:
    """Σᵢ log E[pᵢ(U)/pᵢ(0)] over independent units, (B,).

    ``log_ratios`` maps U, (dimensions, 1 or units), to each unit's log pᵢ(U)/pᵢ(0), (B, units).
    """
    values, chances = as_points(law, units)
    if len(chances) ** dimensions > MOST_NODES:
        raise NoDensityError(f"it would need a quadrature over {dimensions} independent slopes")
    nodes = map(list, product(range(len(chances)), repeat=dimensions))
    terms = (log_ratios(values[node]) + np.log(chances[node]).sum() for node in nodes)
    return np.asarray(reduce(np.logaddexp, terms).sum(axis=-1))
