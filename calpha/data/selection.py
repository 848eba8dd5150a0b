"""The rows that a model uses, and an account of how they were read and of those left out."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from calpha.data import matrices, roles
from calpha.data.columns import Table
from calpha.data.expressions import Bound
from calpha.data.matrices import Matrix
from calpha.data.meaning import Family
from calpha.data.model_data import ModelData
from calpha.data.periods import steps
from calpha.data.periods.steps import Step
from calpha.data.record import Record
from calpha.data.rows import Rows
from calpha.data.totals import without_totals
from calpha.errors import CalphaError, check_choice
from calpha.numerics.linalg import Array

Totals = Literal["auto", "keep"]
LABELS = ("entity", "time")  # the roles that are no numbers


@dataclass(frozen=True)
class Guesses:
    """The user's switches on the reader's guesses. A test that ``needs_order`` uses the periods even without lags."""

    step: Step = None
    totals: Totals = "auto"
    needs_order: bool = False

    def __post_init__(self) -> None:
        check_choice("value of totals", self.totals, get_args(Totals))
        steps.checked(self.step)


@dataclass
class Selection:
    """``complete`` masks the rows that have all that the model needs, and ``roles`` holds their values by role.

    Whatever is evaluated goes into the ``record``. ``read_as`` is for the first lines of the result.
    """

    rows: Rows
    complete: Array
    left_out: dict[str, Array]
    record: Record
    roles: dict[str, Array] = field(default_factory=dict)
    read_as: dict[str, str] = field(default_factory=dict)

    def evaluate(self, bound: Bound) -> Any:
        value = self.rows.evaluate(bound, self.complete)
        self.record.add(bound.text, value, self.complete)
        return value

    def numbers(self, bound: Bound, finite: bool = True) -> Array:
        values = matrices.as_numbers(bound.text, self.evaluate(bound))
        return matrices.finite_column(values, bound.text) if finite else values

    def event(self, name: str, codes: Array, as_in_r: bool = False) -> Array:
        """1 where a spell ended. With ``as_in_r``, codes 1 and 2 are read as Surv() reads them."""
        ended, meaning = codes, name if re.search("[=<>%&|!]", name) else f"{name} = 1"
        if as_in_r and set(np.unique(codes)) == {1, 2}:
            ended, meaning = codes - 1, f"{name} = 2"
            self.record.add(f"{name} == 2", ended, self.complete)
            self.rows.table.notes[
                f"{name} is coded 1 and 2, and as in R 2 was taken as the event and 1 as censored; "
                f"if 1 is the event, write {name} == 1 in Surv()"
            ] = None
        self.read_as["event"] = f"{meaning}, in {np.count_nonzero(ended):,} of {len(ended):,} spells"
        return ended

    def model(self, y: Array, response: str, X: Matrix, extra: Mapping[str, Array]) -> ModelData:
        table, is_panel = self.rows.table, "time" in extra or (self.rows.time is None and "entity" in extra)
        return ModelData(
            y=y,
            X=matrices.finite(X),
            response=response,
            names=X.names,
            terms=X.terms,
            extra=extra,
            index=table.index,
            record=self.record,
            units=self.rows.units[1] if "entity" in extra else None,
            periods=self.rows.periods if is_panel else None,
            left_out=self.left_out,
            read_as=self.read_as,
            notes=tuple(table.notes),
            warnings=tuple(table.warnings),
        )


def select(
    table: Table,
    outcome: Sequence[Bound],
    others: Sequence[Bound],
    family: Family,
    named: Mapping[str, Any],
    guesses: Guesses,
) -> Selection:
    """The table less its totals and its incomplete rows. ``named`` are the roles that the user gave."""
    bounds = [*outcome, *others]
    lags = any(bound.shifts for bound in bounds)
    given, for_lags = roles.with_index(table, family, named, lags)
    if not lags and family != "panel" and guesses.step is not None:
        table.notes["`step` has no effect, as the formula has no lag, lead or difference"] = None
    elif guesses.step not in (None, "next") and "time" not in given:
        raise CalphaError("a `step` other than 'next' needs the periods; name them as `time` (--time)")
    numeric_roles = [column for role, column in given.items() if isinstance(column, str) and role not in LABELS]
    table.used_as_numbers = [*_numeric_columns(bounds), *numeric_roles]

    record = Record(table.index, np.ones(len(table), dtype=bool))
    columns = {role: roles.read(role, given[role], table) for role in LABELS if role in given}
    if guesses.totals == "auto" and len(table):
        record.kept = without_totals(table, _numeric_columns(outcome), columns, family == "panel")
    if not record.kept.all():
        record.totals = _cells_of_totals(table, bounds, numeric_roles, columns, ~record.kept)
        table = table.without(~record.kept)
        given = {role: column if isinstance(column, str) else column[record.kept] for role, column in given.items()}
        columns = {}  # they are read again, without the words of the totals
    columns = {role: columns[role] if role in columns else roles.read(role, given[role], table) for role in given}

    rows = Rows(table, columns.get("entity"), columns.get("time"), guesses.step)
    needed = {role: column for role, column in columns.items() if role not in for_lags}
    present = {str(column.name): column.notna().to_numpy() for column in needed.values()}
    complete, left_out = rows.complete(bounds, present)
    if lags or guesses.needs_order:
        rows.tell_of_spacing(bounds, present, complete)
    selection = Selection(rows, complete, left_out, record)
    _take_labels(selection, needed, uses_periods=lags or family == "panel")
    for use in (use for bound in bounds for use in bound.uses()):
        record.add(use.column, rows.values(use))
    _take_numbers(selection, needed)
    if "event" in needed and np.isscalar(named["event"]) and not isinstance(named["event"], str):
        selection.read_as["event"] = "every spell, with none censored"
    return selection


def _numeric_columns(bounds: Sequence[Bound]) -> list[str]:
    return [use.column for bound in bounds for use in bound.uses() if use.view in ("term", "value", "stored")]


def _cells_of_totals(
    table: Table, bounds: Sequence[Bound], numeric_roles: Sequence[str], labels: Mapping[str, pd.Series], rows: Array
) -> dict[str, pd.Series]:
    """For the record: what these rows hold in the model's columns, as numbers where they are numbers."""
    cells = {str(column.name): column[rows].astype(object) for column in labels.values()}
    for name in [*(use.column for bound in bounds for use in bound.uses()), *numeric_roles]:
        numbers = pd.Series(table.parsed(name).values[rows] if name in table.used_as_numbers else [np.nan])
        cells.setdefault(name, numbers if numbers.notna().any() else table.raw(name)[rows].astype(object))
    return cells


def _take_labels(selection: Selection, needed: Mapping[str, pd.Series], uses_periods: bool) -> None:
    """The units and periods: their codes, their place in the record, and how they were read."""
    rows, complete, read_as = selection.rows, selection.complete, selection.read_as
    selection.roles["row"] = np.flatnonzero(complete)
    if rows.entity is None:
        return
    read_as["units"] = str(rows.entity.name)
    selection.record.add(read_as["units"], rows.entity)
    if "entity" in needed:
        selection.roles["entity"] = rows.units[0][complete]
    if rows.time is not None:
        read_as["time"] = str(rows.time.name)
        selection.record.add(read_as["time"], rows.time)
    elif uses_periods:
        read_as["time"] = "not given"
    if not uses_periods or (line := rows.periods) is None:
        return
    read_as["step"] = line.step or "unknown"
    rows.table.notes.update(dict.fromkeys(line.notes))
    if "time" in needed:
        selection.roles["time"] = line.codes[complete]


def _take_numbers(selection: Selection, needed: Mapping[str, pd.Series]) -> None:
    for role, column in needed.items():
        if role not in LABELS:
            name = str(column.name)
            selection.record.add(name, column)
            values = matrices.finite_column(matrices.as_numbers(name, column[selection.complete]), name)
            selection.roles[role] = selection.event(name, values) if role == "event" else values
