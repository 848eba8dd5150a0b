"""The columns that a model uses besides its formula, such as the units and the periods, and where they come from."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calpha.data.columns import Table, View
from calpha.data.periods.labels import readings
from calpha.data.readers import Cells
from calpha.data.remarks import Remarks
from calpha.errors import CalphaError

Given = str | pd.Series  # a column's name, or values aligned with the table
_NAMES_OF_TIME = ("t", "time", "date", "period", "year", "quarter", "month", "week", "day", "wave", "visit")
_FEW = 50  # labels, enough to see what kind they are


_EFFECTS = "effects of "


def role_of_effects(column: str) -> str:
    """The role of a column whose levels each have a fixed effect."""
    return _EFFECTS + column


def is_effects(role: str) -> bool:
    return role.startswith(_EFFECTS)


def is_label(role: str) -> bool:
    """Whether a role's values are names, and no numbers."""
    return role in ("entity", "time") or is_effects(role)


def is_name_of_time(name: object) -> bool:
    return str(name).lower() in _NAMES_OF_TIME


class Layout(NamedTuple):
    """What a model needs of its rows.

    One that ``needs_units`` takes them from a two-level index, unless they are named. One that ``follows_units``
    through time uses the periods even without lags, and has no use for a unit of one row. One that ``takes_words``
    reads an outcome of two words, such as no and yes, as 0 and 1, and one that ``takes_durations`` a length of time.
    """

    needs_units: bool = False
    follows_units: bool = False
    takes_words: bool = False
    takes_durations: bool = False

    def view_of(self, role: str) -> View:
        return "duration" if role in ("y", "start") and self.takes_durations else "value"


def with_index(
    cells: Cells, named: Mapping[str, Any], layout: Layout, remarks: Remarks, *, has_lags: bool
) -> tuple[dict[str, Given], set[str]]:
    """The roles, with a two-level index filling in the units and periods; and those that serve only for lags."""
    index = cells.frame.index
    given = {role: _aligned(role, column, index) for role, column in named.items()}
    if index.nlevels == 2 and (layout.needs_units or has_lags):
        given = {**_from_index(index, given, remarks), **given}
    if not layout.needs_units:
        return given, given.keys() - named.keys()
    if "entity" not in given:
        raise CalphaError("name the column of units as `entity` (--entity), or index the frame by (entity, time)")
    return given, set() if layout.follows_units else {"time"}


def read(role: str, given: Given, table: Table, layout: Layout) -> pd.Series:
    """The role's value in each row, under the name that the user knows it by."""
    if isinstance(given, str):
        return _typed(table, given, role, layout).rename(given)
    by_itself = Table(Cells(given.to_frame(role)), Remarks())
    return _typed(by_itself, role, role, layout).rename(str(given.name or role))


def _typed(table: Table, name: str, role: str, layout: Layout) -> pd.Series:
    if not is_label(role):
        return table.column(name, layout.view_of(role))
    return without_blanks(table.periods(name) if role == "time" else table.column(name, "name"))


def without_blanks(labels: pd.Series) -> pd.Series:
    """A label that is empty, or nothing but spaces, is missing."""
    is_categorical = isinstance(labels.dtype, pd.CategoricalDtype)
    values = labels.cat.categories if is_categorical else labels
    if values.dtype.kind not in "OUS":  # numbers and dates, of which a large panel has very many
        return labels
    distinct = values.dropna().unique().tolist()
    blanks = [label for label in distinct if isinstance(label, (str, bytes)) and not label.strip()]
    if not blanks:
        return labels
    return labels.cat.remove_categories(blanks) if is_categorical else labels.mask(labels.isin(blanks))


def _from_index(index: pd.Index, given: Mapping[str, Given], remarks: Remarks) -> dict[str, Given]:
    """The index is (entity, time), unless the user or its own contents plainly say otherwise."""
    first, second = (
        name if isinstance(name, str) else _aligned("index", index.get_level_values(j), index)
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
            remarks.note(f"the index has its periods, {names[0]}, before its units, {names[1]}")
            return {"entity": second, "time": first}
        remarks.warn(
            f"the index was read as (entity, time), so {names[0]} holds the units, though it looks like time; "
            "to settle it, name `entity` and `time`, or swap the levels"
        )
    return {"entity": first, "time": second}


def _looks_like_time(labels: pd.Index) -> bool:
    if is_name_of_time(labels.name):
        return True
    return len(labels) > 1 and any(clock.dates is not None for clock in readings(labels))


def _aligned(role: str, given: Any, index: pd.Index) -> Given:
    if isinstance(given, str):
        return given
    rows = len(index)
    if np.ndim(given) == 0:
        given = np.full(rows, given)
    if np.shape(given) not in ((rows,), (rows, 1)):
        raise CalphaError(f"`{role}` has the shape {np.shape(given)}, but the data have {rows:,} rows")
    if isinstance(given, pd.Series) and not given.index.equals(index):
        raise CalphaError(f"`{role}` is indexed differently from the data; align it, or pass its values")
    has_own_type = isinstance(given, pd.Series | pd.Index | pd.api.extensions.ExtensionArray)
    return pd.Series(given if has_own_type else np.ravel(given)).set_axis(index)
