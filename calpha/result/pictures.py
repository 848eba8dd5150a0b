"""The kinds of panel that a result's figure is made of, as plain data. `calpha.result.plots` draws them."""

from typing import NamedTuple

import pandas as pd

from calpha.numerics.linalg import Array

Z_95 = 1.96  # standard errors in half of a 95% interval


class Intervals(NamedTuple):
    """Units' own estimates, around the ``centre`` that the null gives them all."""

    label: str
    units: pd.Index
    estimates: Array
    errors: Array
    centre: float


class Squares(NamedTuple):
    """Squared residuals against x, with their mean under the null."""

    x_label: str
    y_label: str
    x: Array
    squares: Array
    expected: Array
    counts: Array | None = None


class Rootogram(NamedTuple):
    label: str
    y: Array
    mean: Array
    counts: Array | None = None


class Survival(NamedTuple):
    """Each spell's fitted cumulative hazard, which is a censored unit exponential under the null."""

    hazard: Array
    event: Array


class Reference(NamedTuple):
    """The observed statistic against its resampled ``null``, or else against a χ̄² or normal law."""

    name: str
    observed: float
    null: Array | None
    weights: tuple[float, ...] | None


Picture = Intervals | Squares | Rootogram | Survival | Reference
