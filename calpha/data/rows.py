"""A table's rows as a model sees them: their units and periods, their lags, and which are complete."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from calpha.data.columns import Table
from calpha.data.expressions import Bound, Shift, Use
from calpha.data.matrices import is_numbers
from calpha.data.periods import Timeline, earlier_rows, timeline
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array


class Rows:
    """``entity`` and ``time`` are None or have a value for each row. Either may serve only for lags."""

    def __init__(self, table: Table, entity: pd.Series | None, time: pd.Series | None) -> None:
        self.table, self._entity, self._time = table, entity, time
        self._values: dict[Use | int, pd.Series] = {}

    @cached_property
    def units(self) -> tuple[Array, pd.Index]:
        """Each row's unit, or −1, and the units' labels."""
        assert self._entity is not None
        column = self._entity.astype("category")
        labels = column.cat.categories
        # Sorting the labels as text gives a file and a frame the same order, and so the same resamples.
        order = np.argsort(np.asarray(labels).astype(str), kind="stable")
        return np.r_[np.argsort(order), -1][column.cat.codes], labels[order].rename(self._entity.name)

    @cached_property
    def periods(self) -> tuple[Array, Timeline]:
        assert self._time is not None
        return timeline(self._time)

    def values(self, source: Use | Shift) -> pd.Series:
        key = source if isinstance(source, Use) else id(source)
        if key not in self._values:
            self._values[key] = self.table.column(*source) if isinstance(source, Use) else self._shifted(source)
        return self._values[key]

    def complete(self, bounds: Sequence[Bound], more: Mapping[str, Array]) -> tuple[Array, dict[str, int]]:
        """The rows with a value in every input and in each mask of ``more``, and the count of the rest by reason."""
        if not len(self.table):
            raise CalphaError("the data have no rows")
        inputs = [(bound.text, source) for bound in bounds for source in bound.inputs.values()]
        present: list[tuple[str, Any]] = [
            (one.column, self.values(one).notna()) for _, one in inputs if isinstance(one, Use)
        ]
        shifted: list[tuple[str, Any]] = [
            (text, self.values(one).notna()) for text, one in inputs if isinstance(one, Shift)
        ]
        complete, dropped = np.ones(len(self.table), dtype=bool), {}
        for reason, masks in {
            "with missing values": [*present, *more.items()],
            "without a lag or lead": shifted,
        }.items():
            before = complete.sum()
            for name, mask in masks:
                complete &= np.asarray(mask)
                if not complete.any():
                    raise CalphaError(f"no complete row is left: {name!r} is missing wherever the others are not")
            if lost := int(before - complete.sum()):
                dropped[reason] = lost
        return complete, dropped

    def evaluate(self, bound: Bound, rows: Array) -> Any:
        """The expression on the rows of a mask. Those alone set what center() or a factor's levels are."""
        inputs, whole = {}, rows.all()
        for name, source in bound.inputs.items():
            column = self.values(source)
            column = (column if whole else column[rows]).reset_index(drop=True)
            if column.dtype == "category" and not (isinstance(source, Use) and source.view == "stored"):
                column = column.cat.remove_unused_categories()
            inputs[name] = column
        return bound.evaluate(inputs)

    def _shifted(self, shift: Shift) -> pd.Series:
        if self._entity is None or self._time is None:
            raise CalphaError(
                f"a lag, lead or difference of {shift.of.text} needs units and periods: give `entity` and `time`, "
                "or index the frame by the two; or make the column yourself"
            )
        (units, labels), (periods, line) = self.units, self.periods
        line.require_order("a lag, lead or difference")
        refuse_duplicates(units, periods, labels, line)
        known = self.complete([shift.of], {})[0]
        value = self.evaluate(shift.of, known)
        value = getattr(value, "__wrapped__", value)
        if np.ndim(value) != 1 or (shift.difference and not is_numbers(value)):
            raise CalphaError(f"{shift.of.text!r} must be one column of numbers to be shifted or differenced")
        now = pd.Series(value).astype(float if is_numbers(value) else "category")
        now = now.set_axis(np.flatnonzero(known)).reindex(range(len(known)))
        then = now.array.take(earlier_rows(units, np.r_[line.places, -1][periods], shift.by), allow_fill=True)
        return pd.Series(now.to_numpy() - np.asarray(then) if shift.difference else then, self.table.index)


def refuse_duplicates(units: Array, periods: Array, labels: pd.Index, line: Timeline) -> None:
    known = np.flatnonzero((units >= 0) & (periods >= 0))
    keys = pd.Index(units[known].astype(np.int64) * len(line.labels) + periods[known])
    if not keys.is_unique:
        repeated = known[keys.duplicated()]
        pair = (
            str(name).removesuffix(".0") for name in (labels[units[repeated[0]]], line.labels[periods[repeated[0]]])
        )
        raise CalphaError(
            f"the data have {len(repeated):,} duplicate (entity, time) pairs, such as ({', '.join(pair)})"
        )
