"""The columns that a model uses besides its formula, such as the units and the periods, and where they come from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from calpha.data.columns import Table
from calpha.data.meaning import Family
from calpha.data.periods.labels import readings
from calpha.data.readers import Cells
from calpha.errors import CalphaError

PANELS = ("location-scale", "panel")
Given = str | pd.Series  # a column's name, or values aligned with the table
_NAMES_OF_TIME = ("t", "time", "date", "period", "year", "quarter", "month", "week", "day", "wave", "visit")
_FEW = 50  # labels, enough to see what kind they are


def with_index(table: Table, family: Family, roles: Mapping[str, Any], lags: bool) -> tuple[dict[str, Given], set[str]]:
    """The roles, with a two-level index filling in the units and periods, and those that serve only for ``lags``."""
    given = {role: _aligned(role, column, table) for role, column in roles.items()}
    if table.index.nlevels == 2 and (family in PANELS or lags):
        given = {**_from_index(table, given), **given}
    if family not in PANELS:
        return given, given.keys() - roles.keys()
    if "entity" not in given:
        raise CalphaError("name the column of units as `entity` (--entity), or index the frame by (entity, time)")
    return given, {"time"} if family == "location-scale" else set()


def read(role: str, given: Given, table: Table) -> pd.Series:
    """The role's value in each row, under the name that the user knows it by."""
    if isinstance(given, str):
        source, column, name = table, given, given
    else:
        source, column, name = Table(Cells(given.to_frame(role))), role, str(given.name or role)
    values = (
        source.periods(column) if role == "time" else source.column(column, "name" if role == "entity" else "value")
    )
    return values.rename(name)


def _from_index(table: Table, given: Mapping[str, Given]) -> dict[str, Given]:
    """The index is (entity, time), unless the user or its own contents plainly say otherwise."""
    index = table.index
    first, second = (
        name if isinstance(name, str) else _aligned("index", index.get_level_values(j), table)
        for j, name in enumerate(index.names)
    )
    entity, time = given.get("entity"), given.get("time")
    if isinstance(entity, str) and entity != index.names[0]:
        return {}
    if isinstance(time, str) and time == index.names[0]:
        return {"entity": second}
    labels = [pd.Index(index.get_level_values(j).dropna().unique()[:_FEW]).infer_objects() for j in range(2)]
    if entity is None and time is None and _looks_like_time(labels[0]) and not _looks_like_time(labels[1]):
        names = [repr(name) if name else f"level {j}" for j, name in enumerate(index.names)]
        if not readings(labels[1]):
            table.notes[f"the index has its periods, {names[0]}, before its units, {names[1]}"] = None
            return {"entity": second, "time": first}
        table.warnings[
            f"the index was read as (entity, time), so {names[0]} holds the units, though it looks like time; "
            "to settle it, name `entity` and `time`, or swap the levels"
        ] = None
    return {"entity": first, "time": second}


def _looks_like_time(labels: pd.Index) -> bool:
    if str(labels.name).lower() in _NAMES_OF_TIME:
        return True
    return len(labels) > 1 and any(clock.dates is not None for clock in readings(labels))


def _aligned(role: str, given: Any, table: Table) -> Given:
    if isinstance(given, str):
        return given
    if np.ndim(given) == 0:
        given = np.full(len(table), given)
    if np.shape(given) not in ((len(table),), (len(table), 1)):
        raise CalphaError(f"`{role}` has the shape {np.shape(given)}, but the data have {len(table):,} rows")
    if isinstance(given, pd.Series) and not given.index.equals(table.index):
        raise CalphaError(f"`{role}` is indexed differently from the data; align it, or pass its values")
    keeps_type = isinstance(given, pd.Series | pd.Index | pd.api.extensions.ExtensionArray)
    return (pd.Series(given) if keeps_type else pd.Series(np.ravel(given))).set_axis(table.index)
