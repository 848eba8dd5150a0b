"""Digests of a prepared call: of its numbers and options, so that a file and a frame of one table share their draws.

A study's seeded numbers depend on these bytes. So for a call that a release has taken, they must never change.
"""

import hashlib

import numpy as np

from calpha.data.model_data import ModelData
from calpha.inference.problem import Problem, Simulation
from calpha.numerics.linalg import Array

LENGTH = 24  # hexadecimal digits
# These switches have fixed places in every digest, and these values where a model lacks them. Others follow by name.
LEADING = {"studentize": None, "bootstrap": None, "weibull": None, "robust": None}
TRAILING = {"cce": False, "time_effects": False}


def digests(problem: Problem, simulation: Simulation) -> tuple[str, str]:
    """Of the numbers to seven digits, so that the last bit of a logarithm picks no other stream; and of all digits."""
    data = simulation.data
    roles = [data.extra[role] for role in sorted(data.extra) if role != "row"]
    arrays = [data.y, data.X, *roles, *_spacing(data), *simulation.arrays]
    words = repr(_words(problem, simulation)).encode()

    def digest(precision: type) -> str:
        content = b"".join(np.asarray(array, dtype=precision).tobytes() for array in arrays)
        return hashlib.sha256(words + content).hexdigest()[:LENGTH]

    return digest(np.float32), digest(np.float64)


def _words(problem: Problem, simulation: Simulation) -> list[object]:
    methods = problem.tests
    if problem.sample.calpha_method != "calpha":
        methods = [problem.sample.calpha_method, *methods[1:]]
    switches = dict(simulation.switches)
    leading = [switches.pop(name, default) for name, default in LEADING.items()]
    trailing = [switches.pop(name, default) for name, default in TRAILING.items()]
    parameters = len(problem.heterogeneity.pairs[0])
    kind = simulation.kind or type(problem.sample).__name__
    return [*leading, kind, methods, problem.heterogeneity.names, parameters, *trailing, *sorted(switches.items())]


def _spacing(data: ModelData) -> list[Array]:
    """The periods' common grid, and the rows' own places where the units' steps are not those of the grid."""
    if data.periods is None:
        return []
    if not data.is_ordered:
        return [data.periods.grid]
    if "time" in data.extra:
        in_one_unit = np.diff(data.extra["entity"]) == 0
        off_grid = np.diff(data.periods.grid[data.extra["time"]]) != np.diff(data.whole_places)
        if not off_grid[in_one_unit].any():
            return [data.periods.grid]
    return [data.periods.grid, data.whole_places]
