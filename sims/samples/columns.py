"""One data set as the columns of a table, and a table's columns as the arrays that a builder takes."""

from collections.abc import Mapping

import numpy as np

from calpha.core.given import Given
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array

NAMES = {"entity": "unit", "controls": "c"}  # of columns, where they are not those of the arrays
MOST_EMPTY_PERIODS = 4  # for each period that some unit has; beyond that the empty ones are left out


def numbered(stem: str, count: int) -> list[str]:
    return [f"{stem}{j}" for j in range(1, count + 1)]


def columns_of(given: Given, member: int) -> dict[str, Array]:
    """y, x1, x2 and so on. Data with an axis of units and one of periods get a column for each, counted from 0."""
    outcome = "y" if "y" in given else "time"
    if outcome not in given:
        raise CalphaError("this sample holds no array called y; give its class a `given`, with the batch first")
    size, *shape = given[outcome].shape
    columns = {}
    for key, array in given.items():
        name = "y" if key == outcome else NAMES.get(key, key)
        is_batch = array.shape[: 1 + len(shape)] == (size, *shape)
        values = array[member] if is_batch else array
        if list(values.shape) == shape:
            columns[name] = values.ravel()
        elif list(values.shape[:-1]) == shape:
            columns |= {label: values[..., j].ravel() for j, label in enumerate(numbered(name, values.shape[-1]))}
    if len(shape) == 2:
        columns["unit"], columns["period"] = np.indices(shape).reshape(2, -1)
    return {"y": columns.pop("y"), **columns}


def as_given(columns: Mapping[str, Array], outcome: str, by_period: bool) -> tuple[Given, Array | slice]:
    """A batch of one, and the places that the rows have in it. With ``by_period`` the arrays are (N, T, ...)."""
    arrays = {outcome if name == "y" else name: values for name, values in columns.items() if name != "period"}
    if not by_period:
        return Given({name: values[None] for name, values in arrays.items()}), slice(None)
    unit = np.unique(arrays.pop("entity"), return_inverse=True)[1]
    period = _periods(columns.get("period"), unit)
    N, T = unit.max() + 1, period.max() + 1
    filled = {name: np.full((1, N, T, *values.shape[1:]), np.nan) for name, values in arrays.items()}
    for name, values in arrays.items():
        filled[name][0, unit, period] = values
    return Given(filled), unit * T + period


def _periods(periods: Array | None, unit: Array) -> Array:
    """From 0. Without any, each unit's rows follow each other."""
    if periods is None:
        first_rows = np.unique(unit, return_index=True)[1]
        return np.asarray(np.arange(len(unit)) - first_rows[unit])
    distinct, ranks = np.unique(periods, return_inverse=True)
    is_sparse = np.ptp(distinct) > MOST_EMPTY_PERIODS * len(distinct)
    return ranks if is_sparse else np.asarray(periods - distinct[0], dtype=int)
