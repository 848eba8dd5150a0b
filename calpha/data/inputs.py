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
from calpha.data.expressions import Expression
from calpha.data.formula import Formula, Term, Terms, parse_terms
from calpha.data.matrices import Matrix
from calpha.data.meaning import Family, meaning
from calpha.data.model_data import ModelData
from calpha.data.readers import Cells, DataFile, Wanted
from calpha.data.readers.arrow import EVERYTHING, to_frame
from calpha.data.selection import Guesses, Selection, select
from calpha.errors import CalphaError


class ArrowTable(Protocol):
    """A polars frame, an Arrow table, or anything else that streams Arrow columns."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Model: TypeAlias = str | ArrayLike | fitted.Fitted
Data: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | ArrowTable | DataFile | ArrayLike | None
Column: TypeAlias = str | ArrayLike | None


def model_data(
    model: Model,
    data: Data,
    family: Family,
    guesses: Guesses,
    *,
    controls: str | Sequence[str] | None = None,
    **given: Column,
) -> ModelData:
    """Checked arrays, less rows with missing values. ``given`` are further columns by role, such as "entity"."""
    roles = {role: column for role, column in given.items() if column is not None}
    if isinstance(model, str):
        terms = [controls] if isinstance(controls, str) else controls or []
        return _from_formula(Formula.parse(model), data, family, terms, roles, guesses)
    if controls is not None:
        raise CalphaError("`controls` names columns, so it needs a formula and a frame")
    if fitted.is_fitted(model):
        if data is not None:
            raise CalphaError("a fitted model brings its own data; leave `data` out")
        model, data, own = fitted.unpack(model, family)
        if own.keys() & roles.keys():
            raise CalphaError(f"the fitted model already has its {' and '.join(own.keys() & roles.keys())}")
        roles |= own
    return _from_arrays(model, data, family, roles, guesses)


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
    formula: Formula, data: Data, family: Family, controls: Sequence[str], roles: dict[str, Any], guesses: Guesses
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

    others = [*offsets, *right.bounds, *partialled.bounds]
    rows = select(table, list(outcome.values()), others, family, roles, guesses)
    values = {role: rows.numbers(bound) for role, bound in outcome.items()}
    y, extra = values.pop("y"), {**rows.roles, **values}
    if "failures" in extra:
        if (extra["failures"] < 0).any():
            raise CalphaError(f"the failures {outcome['failures'].text!r} are negative in some rows")
        extra["trials"] = y + extra.pop("failures")
    if "event" in values:
        extra["event"] = rows.event(outcome["event"].text, values["event"], as_in_r=True)
    for bound in offsets:
        if family == "poisson":
            with np.errstate(over="ignore"):
                exposure = extra.get("exposure", 1) * np.exp(rows.numbers(bound, finite=False))
            extra["exposure"] = matrices.finite_column(exposure, f"exp(offset({bound.text}))")
        else:
            y = y - rows.numbers(bound)
    if controls:
        extra["controls"] = matrices.finite(partialled.matrix(rows))
    model = rows.model(y, outcome["y"].text, right.matrix(rows), extra)
    return replace(model, formula=formula.text, random=meant.random or None, correlated=meant.correlated)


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

    def matrix(self, rows: Selection) -> Matrix:
        values = {bound.text: rows.evaluate(bound) for bound in self.bounds}
        return matrices.build(self.terms, values, int(rows.complete.sum()))


def _from_arrays(y: Any, X: Any, family: Family, roles: dict[str, Any], guesses: Guesses) -> ModelData:
    X = frame if (frame := as_frame(X)) is not None else X
    if np.ndim(y) not in (1, 2) or np.ndim(X) not in (1, 2):
        raise CalphaError("give a formula and a frame, y and X as arrays, or a fitted statsmodels model")
    frame = pd.DataFrame(X)
    names = [name if isinstance(name, str) else f"x{j}" for j, name in enumerate(frame.columns)]
    if not isinstance(X, pd.DataFrame | pd.Series):  # rows without labels go by position
        y = np.asarray(y)
        roles = {role: given.array if isinstance(given, pd.Series) else given for role, given in roles.items()}
    table = Table(Cells(frame.set_axis(names, axis=1)))
    bounds = [Expression.column(name).bind(table, "value") for name in names]
    rows = select(table, [], bounds, family, {"y": y, **roles}, replace(guesses, totals="keep"))
    x = np.array([rows.numbers(bound) for bound in bounds]).reshape(len(names), -1)
    extra = dict(rows.roles)
    response = name if isinstance(name := getattr(y, "name", None), str) else "y"
    model = rows.model(extra.pop("y"), response, Matrix(x.T, names, {name: [name] for name in names}), extra)
    if model.constant.any() or family == "panel":
        return model
    return model.noting("X has no constant column, and none was added")
