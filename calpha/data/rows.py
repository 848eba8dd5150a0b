"""A table's rows as a model sees them: their units and periods, their lags, and which are complete."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calpha.data.columns import Table
from calpha.data.expressions import Bound, Shift, Use
from calpha.data.functions import unwrapped
from calpha.data.matrices import is_logical, is_numbers
from calpha.data.periods import Timeline, timeline
from calpha.data.periods.steps import Step
from calpha.errors import CalphaError
from calpha.numerics.arrays import earlier_rows
from calpha.numerics.linalg import Array

MISSING, UNSHIFTED = "with missing values", "without a lag or lead"


class Units(NamedTuple):
    codes: Array  # each row's unit, or −1
    labels: pd.Index

    @staticmethod
    def of(names: pd.Series) -> "Units":
        column = names.astype("category")
        labels = column.cat.categories
        # Sorting the labels as text gives a file and a frame the same order, and so the same resamples.
        order = np.argsort(np.asarray(labels).astype(str), kind="stable")
        new_codes = np.r_[np.argsort(order), -1]  # the last is for a missing unit, whose code is −1
        return Units(new_codes[column.cat.codes], labels[order].rename(names.name))


class Rows:
    """``entity`` and ``time`` are None or have a value for each row. Either may serve only for lags."""

    def __init__(self, table: Table, entity: pd.Series | None, time: pd.Series | None, step: Step = None) -> None:
        self.table, self.entity, self.time, self.step = table, entity, time, step
        self._values: dict[Use | int, pd.Series] = {}

    @cached_property
    def units(self) -> Units:
        assert self.entity is not None
        return Units.of(self.entity)

    @cached_property
    def periods(self) -> Timeline | None:
        """None where nothing says in which order a unit's rows came."""
        if self.entity is None or (self.time is None and self.step != "next"):
            return None
        file = self.table.cells.file
        return timeline(self.time, self.units.codes, self.step, time_format=file.time_format if file else None)

    def values(self, source: Use | Shift) -> pd.Series:
        key = source if isinstance(source, Use) else id(source)
        if key not in self._values:
            self._values[key] = self.table.column(*source) if isinstance(source, Use) else self._shifted(source)
        return self._values[key]

    def complete(self, bounds: Sequence[Bound], more: Mapping[str, Array]) -> tuple[Array, dict[str, Array]]:
        """The mask of rows with a value in every input and in each mask of ``more``, and the other rows by reason."""
        if not len(self.table):
            raise CalphaError("the data have no rows")
        needed: dict[str, list[tuple[str, Any]]] = {MISSING: [], UNSHIFTED: []}
        for bound in bounds:
            for source in bound.inputs.values():
                is_present = self.values(source).notna()
                if isinstance(source, Use):
                    needed[MISSING].append((source.column, is_present))
                else:
                    needed[UNSHIFTED].append((bound.text, is_present))
        needed[MISSING] += more.items()
        complete = np.ones(len(self.table), dtype=bool)
        left_out = {}
        for reason, masks in needed.items():
            before = complete.copy()
            for name, present in masks:
                complete &= np.asarray(present)
                if not complete.any():
                    raise CalphaError(self._none_left(name, reason))
            lost = before & ~complete
            if lost.any():
                left_out[reason] = np.flatnonzero(lost)
        return complete, left_out

    def _none_left(self, name: str, reason: str) -> str:
        message = f"no complete row is left: {name!r} is missing wherever the others are not"
        if reason == UNSHIFTED and self.periods:
            return f"{message}; one period is {self.periods.step}, and step= (--step) sets another"
        return message

    def evaluate(self, bound: Bound, rows: Array) -> Any:
        """The expression on the rows of a mask. Those alone set what center() or a factor's levels are."""
        inputs = {}
        for name, source in bound.inputs.items():
            column = self.values(source)
            if not rows.all():
                column = column[rows]
            column = column.reset_index(drop=True)
            uses = source.of.uses() if isinstance(source, Shift) else [source]
            if column.dtype == "category" and all(use.view != "stored" for use in uses):
                column = column.cat.remove_unused_categories()
            inputs[name] = column.astype(bool) if column.dtype == "boolean" else column  # none is missing now
        return bound.evaluate(inputs)

    def tell_of_spacing(self, bounds: Sequence[Bound], more: Mapping[str, Array], complete: Array) -> None:
        """For a test that depends on the periods: say where their reading costs rows, or could be another."""
        line, table = self.periods, self.table
        if line is None:
            return
        table.remarks.warn(*line.cautions)
        faults = []
        if line.regularity < 1 and any(bound.shifts for bound in bounds):
            by_next_row = Rows(table, self.entity, self.time, step="next").complete(bounds, more)[0]
            if lost := np.count_nonzero(by_next_row & ~complete):
                count = "1 row is" if lost == 1 else f"{lost:,} rows are"
                faults.append(f"{count} lost because a lag or lead falls in a gap")
        if line.uneven:
            faults.append(f"{line.uneven:,} of the steps are no whole number of periods")
        elif line.regularity <= 0.5:
            faults.append(f"only {line.regularity:.0%} of the steps have that length")
        if faults and self.step is None:
            table.remarks.warn(
                f"one period was taken as the usual step, {line.step}, so {', and '.join(faults)}; "
                "settle it with step= (--step): a length, or 'next' for each unit's next row"
            )
        elif faults:
            table.remarks.note(f"with step= set to {line.step}, {', and '.join(faults)}")

    def _shifted(self, shift: Shift) -> pd.Series:
        line = self.periods
        if line is None:
            raise CalphaError(
                f"a lag, lead or difference of {shift.of.text} needs units and periods: give `entity` and `time`, "
                "or index the frame by the two; or make the column yourself"
            )
        units, labels = self.units
        line.require_order("a lag, lead or difference")
        if self.time is not None:
            refuse_duplicates(units, line.codes, labels, line)
        known = self.complete([shift.of], {})[0]
        value = unwrapped(self.evaluate(shift.of, known))
        if np.ndim(value) != 1 or (shift.difference and not is_numbers(value)):
            raise CalphaError(f"{shift.of.text!r} must be one column of numbers to be shifted or differenced")
        now = pd.Series(value)
        if is_logical(value) and not shift.difference:
            now = now.astype("boolean")
        elif not isinstance(now.dtype, pd.StringDtype):
            now = now.astype(float if is_numbers(value) else "category")
        now = now.set_axis(np.flatnonzero(known)).reindex(range(len(known)))
        then = now.array.take(earlier_rows(units, line.places, shift.by), allow_fill=True)
        return pd.Series(now.to_numpy() - np.asarray(then) if shift.difference else then, self.table.index)


def refuse_duplicates(units: Array, periods: Array, labels: pd.Index, line: Timeline) -> None:
    is_known = (units >= 0) & (periods >= 0)
    keys = (units.astype(np.int64) * len(line.labels) + periods)[is_known]
    if not np.diff(np.sort(keys)).all():
        repeated = np.flatnonzero(is_known)[pd.Index(keys).duplicated()]
        unit = str(labels[units[repeated[0]]]).removesuffix(".0")
        period = str(line.labels[periods[repeated[0]]]).removesuffix(".0")
        raise CalphaError(f"the data have {len(repeated):,} duplicate (entity, time) pairs, such as ({unit}, {period})")
