"""The rows that a model uses, and an account of how they were read and of those left out."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from calpha.data import functions, matrices, roles
from calpha.data.columns import Table
from calpha.data.expressions import Bound, Match
from calpha.data.matrices import Matrix
from calpha.data.model_data import ModelData
from calpha.data.periods import steps
from calpha.data.periods.steps import Step
from calpha.data.readers import Cells
from calpha.data.record import Record
from calpha.data.remarks import Remarks
from calpha.data.roles import Given, Layout, is_effects, is_label
from calpha.data.rows import Rows, Units
from calpha.data.totals import without_totals
from calpha.errors import CalphaError, check_choice, listing
from calpha.models import MANY_OUTCOMES
from calpha.numerics.linalg import Array

Totals = Literal["auto", "keep"]


@dataclass(frozen=True)
class Guesses:
    """The user's switches on the reader's guesses. A test that ``needs_order`` uses the periods even without lags."""

    step: Step = None
    totals: Totals = "auto"
    needs_order: bool = False

    def __post_init__(self) -> None:
        check_choice("value of totals", self.totals, get_args(Totals))
        steps.checked(self.step)


@dataclass(kw_only=True)
class Selection:
    """``complete`` masks the rows that have all that the model needs, and ``roles`` holds their values by role.

    ``role_names`` gives the user's name for each role's column, or None where one number stood for it. Whatever is
    evaluated goes into the ``record``. ``read_as`` is for the first lines of the result. ``levels`` holds the labels
    of each role of fixed effects, and of the strata.
    """

    rows: Rows
    complete: Array
    left_out: dict[str, Array]
    record: Record
    remarks: Remarks
    role_names: dict[str, str | None]
    layout: Layout
    roles: dict[str, Array] = field(default_factory=dict)
    levels: dict[str, pd.Index] = field(default_factory=dict)
    read_as: dict[str, str] = field(default_factory=dict)

    def evaluate(self, bound: Bound) -> Any:
        value = self.rows.evaluate(bound, self.complete)
        self.record.add(bound.text, value, self.complete)
        return value

    def numbers(self, bound: Bound, finite: bool = True) -> Array:
        values = matrices.as_numbers(bound.text, self.evaluate(bound))
        return matrices.finite_column(values, bound.text) if finite else values

    def strata(self, bounds: Sequence[Bound]) -> Array:
        """A code for each combination of these values."""
        columns = {}
        for bound in bounds:
            values = functions.unwrapped(self.evaluate(bound))
            if np.shape(values) != (self.complete.sum(),) or pd.isna(values).any():
                raise CalphaError(f"in strata(), {bound.text} must have one value in each row")
            columns[bound.text] = Units.of(pd.Series(values)).codes
        codes = pd.DataFrame(columns).groupby(list(columns)).ngroup().to_numpy()
        self.levels["stratum"] = pd.RangeIndex(codes.max() + 1)
        self.read_as["strata"] = f"{codes.max() + 1:,}, by {listing(columns)}"
        return codes

    def outcome(self, bound: Bound) -> Array:
        return self.as_outcome(bound.text, self.evaluate(bound))

    def as_outcome(self, name: str, value: Any) -> Array:
        """Numbers, or two words or a length of time where the model takes them."""
        plain = functions.unwrapped(value)
        if np.ndim(plain) != 1 or matrices.is_numbers(plain):
            return matrices.finite_column(matrices.as_numbers(name, value), name)
        column = pd.Series(plain)
        return self._in_days(name, column) if column.dtype.kind in "mM" else self._of_words(name, column)

    def _of_words(self, name: str, column: pd.Series) -> Array:
        """As in R, the second level is the success."""
        words = column.astype("category").cat.remove_unused_categories()
        levels = words.cat.categories.tolist()
        if not self.layout.takes_words or len(levels) != 2 or words.isna().any():
            wanted = "numbers or have two values" if self.layout.takes_words else "one column of numbers"
            refusal = f"{name!r} must be {wanted}, but it holds levels, and has {len(levels):,}: "
            refusal += listing(map(repr, levels))
            if len(levels) > 2:
                refusal += f"; {MANY_OUTCOMES}, as in {name} == {levels[-1]!r} ~ x"
            raise CalphaError(refusal)
        failure, success = levels
        self.read_as["success"] = f"{name} = {success!r}"
        self.remarks.note(
            f"in {name!r}, {success!r} was taken as the success and {failure!r} as the failure; the other way round, "
            f"{name} == {failure!r}, only the coefficients' signs change"
        )
        return np.asarray(words.cat.codes, dtype=float)

    def _in_days(self, name: str, times: pd.Series) -> Array:
        if times.dtype.kind == "M":
            raise CalphaError(f"{name!r} holds dates, and no lengths of time; subtract the start, as in stop - start")
        self.remarks.note(f"{name!r} is a length of time, and was taken in days")
        return matrices.finite_column(times.to_numpy() / np.timedelta64(1, "D"), name)

    def model(self, values: Mapping[str, Array], response: str, X: Matrix) -> ModelData:
        """``values`` holds "y" and the other roles."""
        extra = {role: column for role, column in values.items() if role != "y"}
        # Without `time`, the order of a unit's rows may stand for it.
        has_periods = "time" in extra or (self.rows.time is None and "entity" in extra)
        return ModelData(
            y=values["y"],
            X=matrices.finite(X),
            response=response,
            names=X.names,
            terms=X.terms,
            extra=extra,
            index=self.rows.table.index,
            record=self.record,
            units=self.rows.units.labels if "entity" in extra else None,
            periods=self.rows.periods if has_periods else None,
            levels=self.levels,
            left_out=self.left_out,
            read_as=self.read_as,
            notes=tuple(self.remarks.notes),
            warnings=tuple(self.remarks.warnings),
        )


def select(
    cells: Cells,
    remarks: Remarks,
    *,
    outcome: Sequence[Bound],
    others: Sequence[Bound],
    named: Mapping[str, Any],
    layout: Layout,
    guesses: Guesses,
) -> Selection:
    """Type the model's columns, and leave out totals and incomplete rows. ``named`` are the roles as given."""
    bounds = [*outcome, *others]
    has_lags = any(bound.shifts for bound in bounds)
    uses_periods = has_lags or layout.follows_units
    given, only_for_lags = roles.with_index(cells, named, layout, remarks, has_lags=has_lags)
    if guesses.step is not None and not uses_periods:
        remarks.note("`step` has no effect, as the formula has no lag, lead or difference")
    elif guesses.step not in (None, "next") and "time" not in given:
        raise CalphaError("a `step` other than 'next' needs the periods; name them as `time` (--time)")

    table = Table(cells, remarks, used_as_numbers=[*_numeric_columns(bounds), *_numeric_roles(given)])
    for bound in bounds:
        for match in bound.matches:
            _check_match(match, table)

    record = Record(table.index, kept=np.ones(len(table), dtype=bool))
    labels = {role: roles.read(role, given[role], table, layout) for role in sorted(given) if is_label(role)}
    if guesses.totals == "auto" and len(table):
        record.kept = without_totals(table, _numeric_columns(outcome), labels, follows_units=layout.follows_units)
    if not record.kept.all():
        record.totals = _cells_of_totals(table, bounds, given, labels, rows=~record.kept)
        table = table.without(~record.kept)
        given = {role: column if isinstance(column, str) else column[record.kept] for role, column in given.items()}
        labels = {}  # they are read again, without the words of the totals
    columns = {role: labels[role] if role in labels else roles.read(role, given[role], table, layout) for role in given}

    rows = Rows(table, entity=columns.get("entity"), time=columns.get("time"), step=guesses.step)
    needed = {role: column for role, column in columns.items() if role not in only_for_lags}
    present = {str(column.name): column.notna().to_numpy() for column in needed.values()}
    complete, left_out = rows.complete(bounds, present)
    if has_lags or guesses.needs_order:
        rows.tell_of_spacing(bounds, present, complete)

    role_names = {role: None if _is_number(named.get(role)) else str(needed[role].name) for role in needed}
    selection = Selection(
        rows=rows,
        complete=complete,
        left_out=left_out,
        record=record,
        remarks=remarks,
        role_names=role_names,
        layout=layout,
    )
    _take_labels(selection, needed, uses_periods)
    _take_effects(selection, needed)
    for bound in bounds:
        for use in bound.uses():
            record.add(use.column, rows.values(use))
    _take_numbers(selection, needed)
    return selection


def _is_number(given: object) -> bool:
    return np.isscalar(given) and not isinstance(given, str)


def _numeric_columns(bounds: Sequence[Bound]) -> list[str]:
    return [use.column for bound in bounds for use in bound.uses() if use.view not in ("factor", "name")]


def _numeric_roles(given: Mapping[str, Given]) -> list[str]:
    """The table's columns that have a role and hold numbers."""
    return [column for role, column in given.items() if isinstance(column, str) and not is_label(role)]


def _check_match(match: Match, table: Table) -> None:
    """Warn of a string that no row has, since a misspelt one would silently match nothing."""
    levels = pd.Series(table.column(match.column, "name").cat.categories)
    with suppress(ValueError):  # a string that is no date is refused when it is evaluated
        absent = [repr(string) for string in match.strings if not functions.is_in(levels, string).any()]
        if absent:
            known = listing(map(repr, functions.as_character(levels)))
            table.remarks.warn(f"no row has {match.column} equal to {listing(absent)}; its values are {known}")


def _cells_of_totals(
    table: Table, bounds: Sequence[Bound], given: Mapping[str, Given], labels: Mapping[str, pd.Series], rows: Array
) -> dict[str, pd.Series]:
    """For the record: what these rows hold in the model's columns, as numbers where they are numbers."""
    held = {str(column.name): column[rows].astype(object) for column in labels.values()}
    used = [use.column for bound in bounds for use in bound.uses()]
    for name in [*used, *_numeric_roles(given)]:
        column = table.cells.raw(name)[rows].astype(object)
        if name in table.used_as_numbers:
            numbers = pd.Series(table.numbers.parsed(name).values[rows])
            if numbers.notna().any():
                column = numbers
        held.setdefault(name, column)
    return held


def _take_labels(selection: Selection, needed: Mapping[str, pd.Series], uses_periods: bool) -> None:
    """The units and periods: their codes, their place in the record, and how they were read."""
    rows, complete, read_as = selection.rows, selection.complete, selection.read_as
    selection.roles["row"] = np.flatnonzero(complete)
    if rows.entity is None:
        return
    read_as["units"] = str(rows.entity.name)
    selection.record.add(read_as["units"], rows.entity)
    if "entity" in needed:
        selection.roles["entity"] = rows.units.codes[complete]
    if rows.time is not None:
        read_as["time"] = str(rows.time.name)
        selection.record.add(read_as["time"], rows.time)
    elif uses_periods:
        read_as["time"] = "not given"
    if not uses_periods or rows.periods is None:
        return
    read_as["step"] = rows.periods.step or "unknown"
    selection.remarks.note(*rows.periods.notes)
    if "time" in needed:
        selection.roles["time"] = rows.periods.codes[complete]


def _take_effects(selection: Selection, needed: Mapping[str, pd.Series]) -> None:
    for role, column in needed.items():
        if is_effects(role):
            selection.record.add(str(column.name), column)
            codes, selection.levels[role] = Units.of(column)
            selection.roles[role] = codes[selection.complete]


def _take_numbers(selection: Selection, needed: Mapping[str, pd.Series]) -> None:
    for role, column in needed.items():
        if is_label(role):
            continue
        name, complete = str(column.name), column[selection.complete]
        selection.record.add(name, column)
        if role == "y":
            selection.roles[role] = selection.as_outcome(name, complete)
        else:
            selection.roles[role] = matrices.finite_column(matrices.as_numbers(name, complete), name)
