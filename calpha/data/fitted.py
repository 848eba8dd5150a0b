"""A fitted statsmodels result as rows of data: which it dropped, and where they lie in the user's frame."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from calpha.data.fitted_frame import is_as_fitted
from calpha.data.remarks import Remarks
from calpha.data.roles import is_label
from calpha.errors import CalphaError, unknown
from calpha.numerics.linalg import Array

FIRST_ROWS = 1000  # in which most columns already differ


@runtime_checkable
class Fitted(Protocol):
    """What a statsmodels result has."""

    @property
    def model(self) -> Any: ...
    @property
    def params(self) -> Any: ...


class FitData(NamedTuple):
    """The rows that were fitted: y (n,), X (n, k) with a name for each column, and further columns by role."""

    y: Array
    X: Array
    names: list[str]
    roles: dict[str, Array]
    notes: tuple[str, ...] = ()


def is_fitted(given: object) -> bool:
    # isinstance would not see through statsmodels' wrappers, which forward their attributes.
    return not isinstance(given, pd.DataFrame | pd.Series) and hasattr(given, "model") and hasattr(given, "params")


def as_given(
    fit: Any, data: FitData, columns: Mapping[str, Any], remarks: Remarks
) -> tuple[pd.Series, pd.DataFrame, dict[str, Any]]:
    """y, X and the roles, on the rows that the user gave to the fit. Those that it dropped are missing values.

    ``columns`` are the roles that the user has added.
    """
    rows = _Rows(fit, len(data.y), remarks)
    remarks.note(*data.notes)
    if twice := [role for role in data.roles if role in columns]:
        raise CalphaError(f"the fitted model already has its {' and '.join(twice)}")
    roles: dict[str, Any] = {role: rows.spread(pd.Series(values)) for role, values in data.roles.items()}
    for role, column in columns.items():
        if isinstance(column, str) and column in data.names and rows.column(column) is None:  # a regressor
            roles[role] = column
            continue
        fitted = rows.aligned(column)
        roles[role] = rows.spread(fitted.astype("category") if is_label(role) else fitted)
    response = fit.model.endog_names
    y = rows.spread(pd.Series(data.y, name=response if isinstance(response, str) else response[0]))
    return y, rows.spread(pd.DataFrame(data.X, columns=data.names)), roles


class _Rows:
    """Where a fit's n rows lie among those that it was given."""

    def __init__(self, fit: Any, n: int, remarks: Remarks) -> None:
        self.fit, self.remarks = fit, remarks
        data = fit.model.data
        dropped = getattr(data, "missing_row_idx", None) or []
        self.given = n + len(dropped)
        self.kept = np.delete(np.arange(self.given), dropped)
        self.labels: pd.Index | None = data.row_labels
        frame = getattr(data, "frame", None)
        self.frame = frame if isinstance(frame, pd.DataFrame) else pd.DataFrame()
        if isinstance(frame, Mapping):
            self.frame = pd.DataFrame(
                {name: column for name, column in frame.items() if np.shape(column) == (self.given,)}
            )

    def _has_every_row(self, index: pd.Index) -> bool:
        return len(index) == self.given and (self.labels is None or index[self.kept].equals(self.labels))

    def spread(self, values: Any) -> Any:
        """A Series or frame of the fitted rows, under the user's labels. Dropped rows return if theirs are known."""
        if self.labels is not None and not self._has_every_row(self.frame.index):
            return values.set_axis(self.labels)
        every_row = values.set_axis(self.kept).reindex(range(self.given))
        return every_row if self.labels is None else every_row.set_axis(self.frame.index)

    def column(self, name: str) -> pd.Series | None:
        """The column or index level of this name, in the frame of the fit's formula."""
        if sum(column == name for column in self.frame.columns) == 1:
            return pd.Series(self.frame[name])
        if name in self.frame.index.names:
            return pd.Series(self.frame.index.get_level_values(name), self.frame.index)
        return None

    def aligned(self, column: Any) -> pd.Series:
        """A name, a Series or an array, as the values in the fitted rows."""
        name = column if isinstance(column, str) else self._name_in_frame(column)
        if name is None:
            values = self._in_fitted_rows(column)
            self._tell_if_reordered(values)
            return values
        if self.frame.empty:
            raise CalphaError(f"the fit was not made from a formula and a frame, so give the values of {name!r}")
        if (named := self.column(name)) is None:
            raise unknown("column", name, self.frame.columns)
        values = self._in_fitted_rows(named)
        if not self._is_frame_as_fitted:
            raise CalphaError(
                f"the frame has changed since the fit, as by sorting it, so {name!r} may no longer be in the fit's "
                "rows; fit the model again"
            )
        return values

    def _name_in_frame(self, column: Any) -> str | None:
        """Values that are now a column of the fit's frame have gone wherever its rows have."""
        is_indexed_otherwise = isinstance(column, pd.Series) and not column.index.equals(self.frame.index)
        if self.frame.empty or np.shape(column) != (len(self.frame),) or is_indexed_otherwise:
            return None
        values = pd.Series(column)
        names = (name for name in self.frame.columns if isinstance(name, str) and self.column(name) is not None)
        return next((name for name in names if _are_same(self.frame[name], values)), None)

    def _tell_if_reordered(self, values: pd.Series) -> None:
        """Of values that a sorted copy of the frame would give, once its rows were numbered anew."""
        own = self.column(values.name) if isinstance(values.name, str) else None
        if own is None or not self._has_every_row(own.index) or not self._is_frame_as_fitted:
            return
        own = own.iloc[self.kept]
        if not _are_same(own, values) and set(own.dropna()) == set(values.dropna()):
            self.remarks.warn(
                f"the {values.name!r} that was given differs from that of the fit's frame; if the order of the rows "
                f"has changed since the fit, they are paired wrongly, so give the name {values.name!r} instead"
            )

    @cached_property
    def _is_frame_as_fitted(self) -> bool:
        return is_as_fitted(self.fit, self.frame, self._in_fitted_rows)

    def _in_fitted_rows(self, column: Any) -> pd.Series:
        if isinstance(column, pd.Series) and self.labels is not None:
            return self._by_label(column, self.labels)
        if np.ndim(column) == 0:
            column = np.full(len(self.kept), column)
        values = pd.Series(column if np.ndim(column) == 1 else np.ravel(column))
        if len(values) not in (len(self.kept), self.given):
            either = f", or for the {self.given:,} that it was given" if self.given > len(self.kept) else ""
            raise CalphaError(
                f"give a value for each of the fit's {len(self.kept):,} rows{either}, not {len(values):,}"
            )
        return values if len(values) == len(self.kept) else values.iloc[self.kept]

    def _by_label(self, column: pd.Series, labels: pd.Index) -> pd.Series:
        if column.index.equals(labels):
            return column
        if self._has_every_row(column.index):
            return column.iloc[self.kept]
        # Labels 0, 1, 2... may have been given anew to some of the rows, and would then match the wrong ones.
        may_be_renumbered = len(column) != self.given and labels.equals(pd.Index(self.kept))
        if may_be_renumbered or not column.index.is_unique or not labels.isin(column.index).all():
            raise CalphaError(
                f"{column.name or 'the Series'} is indexed differently from the fit's rows; "
                "take it from the very frame that was fitted, or name its column"
            )
        return column.reindex(labels)


def _are_same(one: pd.Series, other: pd.Series) -> bool:
    """In their values and their order, whatever their types and labels."""

    def plain(column: pd.Series) -> pd.Series:
        return column.astype(object).mask(column.isna()).reset_index(drop=True)

    return all(plain(one.iloc[rows]).equals(plain(other.iloc[rows])) for rows in (slice(FIRST_ROWS), slice(None)))
