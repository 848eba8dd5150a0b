"""The three ways to give a model: a formula with a table, plain arrays, or a fitted statsmodels result."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from calpha.data import fitted, matrices, readers
from calpha.data.columns import Table
from calpha.data.expressions import Bound, Expression
from calpha.data.formula import Formula, Term, Terms, parse_terms
from calpha.data.matrices import Matrix
from calpha.data.meaning import Family, meaning
from calpha.data.model_data import ModelData
from calpha.data.readers import Cells, DataFile, Wanted
from calpha.data.readers.arrow import EVERYTHING, to_frame
from calpha.data.rows import Rows
from calpha.data.totals import without_totals
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array


class ArrowTable(Protocol):
    """A polars frame, an Arrow table, or anything else that streams Arrow columns."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Model: TypeAlias = str | ArrayLike | fitted.Fitted
Data: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | ArrowTable | DataFile | ArrayLike | None
Column: TypeAlias = str | ArrayLike | None
PANELS = ("location-scale", "panel")


def model_data(
    model: Model, data: Data, family: Family, *, controls: str | Sequence[str] | None = None, **given: Column
) -> ModelData:
    """Checked arrays, less rows with missing values. ``given`` are further columns by role, such as "entity"."""
    roles = {role: column for role, column in given.items() if column is not None}
    if isinstance(model, str):
        return _from_formula(
            Formula.parse(model), data, family, [controls] if isinstance(controls, str) else controls or [], roles
        )
    if controls is not None:
        raise CalphaError("`controls` names columns, so it needs a formula and a frame")
    if fitted.is_fitted(model):
        if data is not None:
            raise CalphaError("a fitted model brings its own data; leave `data` out")
        model, data, own = fitted.unpack(model, family)
        if own.keys() & roles.keys():
            raise CalphaError(f"the fitted model already has its {' and '.join(own.keys() & roles.keys())}")
        roles |= own
    return _from_arrays(model, data, family, roles)


def as_frame(data: object, wanted: Wanted = EVERYTHING) -> pd.DataFrame | None:
    if isinstance(data, Mapping):
        return _from_mapping(data, wanted)
    if hasattr(data, "collect_schema") and hasattr(data, "collect"):  # polars' lazy frame
        data = data.collect()
    if hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema") and not isinstance(data, pd.DataFrame):
        return to_frame(data, wanted)
    return data if isinstance(data, pd.DataFrame) else None


def _from_mapping(data: Mapping[Any, Any], wanted: Wanted) -> pd.DataFrame:
    """The model's columns alone decide what the rows are. Another entry is kept if it fits them."""
    used = {name: column for name, column in data.items() if wanted.everything or str(name) in wanted.names}
    try:
        frame = pd.DataFrame(used or data)
    except ValueError as error:
        raise CalphaError(f"the columns of `data` do not make a table: {error}") from None
    columns = dict(frame.items())
    for name, column in data.items():
        with suppress(TypeError, ValueError):
            if name not in columns:
                columns[name] = pd.Series(column, frame.index)
    return pd.DataFrame(columns, copy=False)


def _from_formula(
    formula: Formula, data: Data, family: Family, controls: Sequence[str], roles: dict[str, Any]
) -> ModelData:
    meant = meaning(formula, family)
    if meant.entity and not (
        isinstance(roles.setdefault("entity", meant.entity), str) and roles["entity"] == meant.entity
    ):
        raise CalphaError(f"the formula groups the rows by {meant.entity}, so leave `entity` out")
    for part, role in (("failures", "trials"), ("event", "event")):
        if part in meant.outcome and role in roles and not (np.isscalar(roles[role]) and roles.pop(role) == 1):
            raise CalphaError(f"{formula.left} already gives the {role}, so leave `{role}` out")
    table = _table(formula, data, controls, roles)
    outcome = {role: part.bind(table, "value") for role, part in meant.outcome.items()}
    offsets = [part.bind(table, "value") for part in formula.offsets]
    summed = " + ".join(f"`{term}`" if table.find(term) else term for term in controls)
    partialled = _Side(parse_terms(summed or "0"), table, [])
    # A dot stands for the columns that have no other use.
    taken = [use.column for one in [*outcome.values(), *offsets, *partialled.bounds] for use in one.uses()]
    taken += [given if isinstance(given, str) else str(getattr(given, "name", "")) for given in roles.values()]
    right = _Side(formula.right, table, [name for name in table.names if name not in set(map(table.find, taken))])

    bounds = [*outcome.values(), *offsets, *right.bounds, *partialled.bounds]
    rows, complete, found = _rows(table, bounds, family, roles, formula=True)
    values = {role: _numbers(bound, rows, complete) for role, bound in outcome.items()}
    y, extra = values.pop("y"), {**found.extra, **values}
    if "failures" in extra:
        if (extra["failures"] < 0).any():
            raise CalphaError(f"the failures {outcome['failures'].text!r} are negative in some rows")
        extra["trials"] = y + extra.pop("failures")
    if "event" in values and set(np.unique(values["event"])) == {1, 2}:  # R's other coding
        extra["event"] = values["event"] - 1
    for bound in offsets:
        if family == "poisson":
            with np.errstate(over="ignore"):
                exposure = extra.get("exposure", 1) * np.exp(_numbers(bound, rows, complete, finite=False))
            extra["exposure"] = _finite(exposure, f"exp(offset({bound.text}))")
        else:
            y = y - _numbers(bound, rows, complete)
    if controls:
        extra["controls"] = matrices.finite(partialled.matrix(rows, complete))
    X = right.matrix(rows, complete)
    return replace(
        _filled(found, y, outcome["y"].text, X, rows.table),
        extra=extra,
        formula=formula.text,
        random=meant.random or None,
        correlated=meant.correlated,
    )


def _table(formula: Formula, data: Data, controls: Sequence[str], roles: Mapping[str, Any]) -> Table:
    names = formula.possible_columns() | {name for name in roles.values() if isinstance(name, str)} | {*controls}
    for term in controls:
        with suppress(CalphaError):  # it may be a column's odd name, and no term
            names = names.union(*(part.possible_columns() for part in parse_terms(term).expressions))
    wanted = Wanted(names, formula.right.has_dot)
    if isinstance(data, DataFile):
        return Table(readers.read(data, wanted), data)
    if (frame := as_frame(data, wanted)) is None:
        raise CalphaError(
            f"a formula needs a pandas DataFrame, a polars frame or an Arrow table as `data`, not {type(data).__name__}"
        )
    return Table(Cells(frame))


class _Side:
    """The terms of a sum, with each expression that they use bound to the table."""

    def __init__(self, terms: Terms, table: Table, dot: Sequence[str]) -> None:
        self.terms: list[Term] = terms.expand(dot, table.notes)
        used = {str(part): part for term in self.terms for part in term if isinstance(part, Expression)}
        bound = {str(one): one.bind(table, "term") for one in [*terms.expressions, *used.values()]}
        self.bounds = [bound[text] for text in used]

    def matrix(self, rows: Rows, complete: Array) -> Matrix:
        values = {bound.text: rows.evaluate(bound, complete) for bound in self.bounds}
        return matrices.build(self.terms, values, int(complete.sum()))


def _from_arrays(y: Any, X: Any, family: Family, roles: dict[str, Any]) -> ModelData:
    X = frame if (frame := as_frame(X)) is not None else X
    if np.ndim(y) not in (1, 2) or np.ndim(X) not in (1, 2):
        raise CalphaError("give a formula and a frame, y and X as arrays, or a fitted statsmodels model")
    frame = pd.DataFrame(X)
    names = [name if isinstance(name, str) else f"x{j}" for j, name in enumerate(frame.columns)]
    if not isinstance(X, pd.DataFrame | pd.Series):  # rows without labels go by position
        y, roles = (
            np.asarray(y),
            {role: one.array if isinstance(one, pd.Series) else one for role, one in roles.items()},
        )
    table = Table(Cells(frame.set_axis(names, axis=1)))
    bounds = [Expression.column(name).bind(table, "value") for name in names]
    rows, complete, found = _rows(table, bounds, family, {"y": y, **roles}, formula=False)
    x = np.array([_numbers(bound, rows, complete) for bound in bounds]).reshape(len(names), -1)
    extra = dict(found.extra)
    response = name if isinstance(name := getattr(y, "name", None), str) else "y"
    data = _filled(found, extra.pop("y"), response, Matrix(x.T, names, {name: [name] for name in names}), table)
    data = replace(data, extra=extra)
    return (
        data
        if data.constant.any() or family == "panel"
        else data.noting("X has no constant column, and none was added")
    )


def _rows(
    table: Table, bounds: Sequence[Bound], family: Family, roles: dict[str, Any], formula: bool
) -> tuple[Rows, Array, ModelData]:
    """The rows, which of them are complete, and a model that so far holds only the roles' values in those."""
    for_lags = _index_roles(table, family, roles)
    given = {role: _aligned(role, one, table) for role, one in {**for_lags, **roles}.items()}
    if formula:
        names = {role: one for role, one in given.items() if isinstance(one, str)}
        used = [use.column for bound in bounds for use in bound.uses() if use.view in ("term", "value")]
        table.used_as_numbers = [*used, *(name for role, name in names.items() if role not in ("entity", "time"))]
        table, kept = without_totals(
            table, [*used, *names.values()], names.get("entity"), names.get("time"), family == "panel"
        )
        given = {role: one if isinstance(one, str) else one[kept] for role, one in given.items()}

    def column(role: str) -> pd.Series:
        one = given[role]
        source, name = (table, one) if isinstance(one, str) else (Table(Cells(one.to_frame(role))), role)
        found = source.periods(name) if role == "time" else source.column(name, "name" if role == "entity" else "value")
        return found.rename(one if isinstance(one, str) else str(one.name or role))

    shifts = any(not hasattr(source, "column") for bound in bounds for source in bound.inputs.values())
    columns = {role: column(role) for role in given if role in roles or shifts}
    rows = Rows(table, columns.get("entity"), columns.get("time"))
    complete, dropped = rows.complete(
        bounds, {str(columns[role].name): columns[role].notna().to_numpy() for role in roles}
    )
    extra = {"row": np.flatnonzero(complete)}
    for role in roles:
        if role in ("entity", "time"):
            extra[role] = (rows.units if role == "entity" else rows.periods)[0][complete]
        else:
            extra[role] = _finite(
                _as_numbers(str(columns[role].name), columns[role][complete]), str(columns[role].name)
            )
    units, periods = rows.units[1] if "entity" in roles else None, rows.periods[1] if "time" in roles else None
    return (
        rows,
        complete,
        ModelData(np.empty(0), np.empty((0, 0)), "", [], {}, extra, table.index, units, periods, dropped),
    )


def _index_roles(table: Table, family: Family, roles: dict[str, Any]) -> dict[str, Any]:
    """Fill in a panel's roles from a two-level index. Returns the units and periods that serve only for lags."""
    index, found = table.index, {}
    if index.nlevels == 2:
        entity, time = (
            name if isinstance(name, str) else index.get_level_values(j) for j, name in enumerate(index.names)
        )
        other_units = isinstance(roles.get("entity"), str) and roles["entity"] != index.names[0]
        found = {"entity": entity} if other_units else {"entity": entity, "time": time}
    if family not in PANELS:
        return {role: one for role, one in found.items() if role not in roles}
    for role, one in found.items():
        roles.setdefault(role, one)
    if "entity" not in roles:
        raise CalphaError("name the column of units as `entity` (--entity), or index the frame by (entity, time)")
    return {"time": roles.pop("time")} if family == "location-scale" and "time" in roles else {}


def _aligned(role: str, given: Any, table: Table) -> str | pd.Series:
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


def _as_numbers(name: str, value: Any) -> Array:
    if isinstance(value, np.ndarray) or getattr(getattr(value, "__wrapped__", None), "ndim", 0) == 1:
        kind = getattr(getattr(value, "__formulaic_metadata__", None), "kind", None)
        value = value if getattr(kind, "value", "") == "categorical" else np.asarray(value)
    if not matrices.is_numbers(value):
        example = f", but holds {str(value.iloc[0])!r}" if type(value) is pd.Series else ""
        raise CalphaError(f"{name!r} must be one column of numbers{example}")
    return np.asarray(value, dtype=float)


def _finite(values: Array, name: str) -> Array:
    return matrices.finite(Matrix(values[:, None], [name], {}))[:, 0]


def _numbers(bound: Bound, rows: Rows, complete: Array, finite: bool = True) -> Array:
    values = _as_numbers(bound.text, rows.evaluate(bound, complete))
    return _finite(values, bound.text) if finite else values


def _filled(model: ModelData, y: Array, response: str, X: Matrix, table: Table) -> ModelData:
    notes, warnings = tuple(table.notes), tuple(table.warnings)
    values = matrices.finite(X)
    return replace(
        model, y=y, X=values, response=response, names=X.names, terms=X.terms, notes=notes, warnings=warnings
    )
