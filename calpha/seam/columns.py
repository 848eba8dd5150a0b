"""A user's rows as plain arrays, from which a study shows its simulated data sets."""

import numpy as np

from calpha.data.model_data import ModelData
from calpha.inference.problem import Problem
from calpha.numerics.linalg import Array

ROLES = ("entity", "controls", "trials", "exposure", "event", "start", "stratum")


def columns_of(data: ModelData) -> dict[str, Array]:
    columns = {"y": data.y, "x": data.X[:, ~data.constant]}
    columns |= {role: data.extra[role] for role in ROLES if role in data.extra}
    if data.periods is not None and "time" in data.extra:
        columns["period"] = data.periods.grid[data.extra["time"]]
    return columns


def random_names(problem: Problem, data: ModelData) -> tuple[str, ...]:
    """As `Prepared.random`. A name that is no regressor's, such as "frailty", is left out."""
    slopes = [data.names[j] for j in np.flatnonzero(~data.constant)]
    by_position = {"Intercept": "Intercept"} | {name: f"x{j}" for j, name in enumerate(slopes, 1)}
    return tuple(by_position[name] for name in problem.heterogeneity.names if name in by_position)
