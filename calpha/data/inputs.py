"""The three ways to give a model: a formula with a table, plain arrays, or a fitted statsmodels result."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from calpha.data import fitted, matrices, readers
from calpha.data.binding import bind
from calpha.data.expressions import Bound, Expression
from calpha.data.formula import Formula
from calpha.data.matrices import Matrix
from calpha.data.model_data import ModelData
from calpha.data.random_part import random_part
from calpha.data.readers import Cells, DataFile, Wanted
from calpha.data.readers.frames import as_frame
from calpha.data.remarks import Remarks
from calpha.data.resized import Resized
from calpha.data.rules import InputRules
from calpha.data.selection import Guesses, Selection, select
from calpha.data.terms import Expansion, Terms, parse_terms, variables
from calpha.data.weights import as_frequencies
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
    rules: InputRules,
    guesses: Guesses,
    *,
    controls: str | Sequence[str] | None = None,
    **given: Column,
) -> ModelData:
    """Checked arrays, less rows with missing values. ``given`` are further columns by role, such as "entity"."""
    if isinstance(data, Resized):
        return data.of(model_data(model, data.data, rules, guesses, controls=controls, **given))
    roles = {role: column for role, column in given.items() if column is not None}
    if isinstance(model, str):
        terms = [controls] if isinstance(controls, str) else controls or []
        return as_frequencies(_from_formula(Formula.parse(model), data, rules, guesses, roles=roles, controls=terms))
    if controls is not None:
        raise CalphaError("`controls` names columns, so it needs a formula and a frame")
    y, X, remarks = model, data, Remarks()
    if fitted.is_fitted(model):
        if data is not None:
            raise CalphaError("a fitted model brings its own data; leave `data` out")
        y, X, roles = fitted.as_given(model, rules.data_of_fit(model), roles, remarks)
    return as_frequencies(_from_arrays(y, X, rules, guesses, roles=roles, remarks=remarks))


def _from_formula(
    formula: Formula, data: Data, rules: InputRules, guesses: Guesses, *, roles: dict[str, Any], controls: Sequence[str]
) -> ModelData:
    # What the formula asks for, in this model's terms.
    for offset in formula.offsets:
        rules.check_offset(offset)
    for column in formula.strata:
        rules.check_strata(column)
    for term in formula.right.expressions:
        rules.check_term(term)
    left = rules.outcome(formula.left)
    random = rules.random_coefficients(formula.group, formula.random_names) if formula.bars else None
    roles = _with_roles_of_formula(roles, formula, left)
    remarks = Remarks()
    if formula.effects:
        roles = rules.with_effects(roles, formula.effects, remarks)

    # The cells, and which of their columns each part of the formula means.
    cells = _cells(data, _wanted(formula, controls, roles))
    remarks.note(*cells.notes)
    outcome = {role: bind(part, rules.layout.view_of(role), cells, remarks) for role, part in left.items()}
    offsets = [bind(part, "value", cells, remarks) for part in formula.offsets]
    strata = [bind(part, "name", cells, remarks) for part in formula.strata]
    sum_of_controls = " + ".join(f"`{term}`" if cells.find(term) else term for term in controls)
    partialled = _BoundTerms(parse_terms(sum_of_controls or "0"), cells, remarks, dot=[])
    dot = _other_columns(cells, [*outcome.values(), *offsets, *strata, *partialled.bounds], roles)
    right = _BoundTerms(formula.right, cells, remarks, dot, outcome=formula.left)
    in_bars = [bound for bar in formula.bars for bound in _BoundTerms(bar.terms, cells, remarks, dot=[]).bounds]
    right.bounds += [bound for bound in in_bars if bound.text not in right.texts]

    # Typed columns, on the rows that can be used.
    selection = select(
        cells,
        remarks,
        outcome=list(outcome.values()),
        others=[*offsets, *strata, *right.bounds, *partialled.bounds],
        named=roles,
        layout=rules.layout,
        guesses=guesses,
    )

    # The arrays.
    values = {**selection.roles, **{role: selection.outcome(bound) for role, bound in outcome.items()}}
    values = rules.settled(values, outcome, selection)
    for bound in offsets:
        values = rules.with_offset(values, bound, selection)
    if strata:
        values["stratum"] = selection.strata(strata)
    if controls:
        values["controls"] = matrices.finite(partialled.matrix(selection))
    X, correlated = right.matrix(selection, rules.on_many_levels), True
    if random:
        is_absorbed = formula.group in formula.effects
        names, correlated, X = random_part(
            formula,
            right.expansion.terms,
            X,
            partial(right.matrix, selection, rules.on_many_levels),
            remarks,
            has_own_intercepts=rules.has_unit_intercepts or is_absorbed,
            tests_intercept=rules.tests_intercept and not is_absorbed,
        )
        random = rules.random_coefficients(formula.group, names)
    model = selection.model(values, outcome["y"].text, X)
    return replace(model, formula=formula.text, random=random, correlated=correlated, absorbed=tuple(formula.effects))


def _with_roles_of_formula(
    given: Mapping[str, Any], formula: Formula, left: Mapping[str, Expression]
) -> dict[str, Any]:
    """The roles that are still to be read. One that the formula gives must not be given again."""
    roles = dict(given)
    if formula.bars:
        entity = roles.setdefault("entity", formula.group)
        if not (isinstance(entity, str) and entity == formula.group):
            raise CalphaError(f"the formula groups the rows by {formula.group}, so leave `entity` out")
    for role in left.keys() & roles.keys():
        column = roles.pop(role)
        is_default = np.isscalar(column) and column == 1
        if not is_default:
            raise CalphaError(f"{formula.left} already gives the {role}, so leave `{role}` out")
    return roles


def _wanted(formula: Formula, controls: Sequence[str], roles: Mapping[str, Any]) -> Wanted:
    """Every name that may turn out to be a column's."""
    names = formula.possible_columns() | {*controls}
    names |= {column for column in roles.values() if isinstance(column, str)}
    for term in controls:
        with suppress(CalphaError):  # it may be a column's odd name, and no term
            for part in parse_terms(term).expressions:
                names |= part.possible_columns()
    return Wanted(names, everything=formula.right.has_dot)


def _cells(data: Data, wanted: Wanted) -> Cells:
    if isinstance(data, DataFile):
        return readers.read(data, wanted)
    frame = as_frame(data, wanted)
    if frame is None:
        raise CalphaError(
            f"a formula needs a pandas DataFrame, a polars frame or an Arrow table as `data`, not {type(data).__name__}"
        )
    return Cells(frame)


def _other_columns(cells: Cells, bounds: Sequence[Bound], roles: Mapping[str, Any]) -> list[str]:
    """What a dot stands for: the columns that have no other use."""
    names = [use.column for bound in bounds for use in bound.uses()]
    names += [column if isinstance(column, str) else str(getattr(column, "name", "")) for column in roles.values()]
    taken = {cells.find(name) for name in names}
    return [name for name in cells.names if name not in taken]


class _BoundTerms:
    """The terms of a sum, with each expression that they use bound to the columns."""

    def __init__(
        self, terms: Terms, cells: Cells, remarks: Remarks, dot: Sequence[str], outcome: Expression | None = None
    ) -> None:
        expanded, order = terms.expand(dot, remarks)
        kept = [term for term in expanded if outcome is None or variables(term) != {str(outcome)}]
        if len(kept) < len(expanded):
            remarks.warn(f"the outcome {outcome} stands on the right too, and was left out there, as in R")
        self.expansion = Expansion(kept, order)
        # One that the formula takes away again is bound too, so that a misspelt `- x` is refused.
        bound = {str(part): bind(part, "term", cells, remarks) for part in order}
        self.bounds = [bound[text] for text in _texts(self.expansion)]

    @property
    def texts(self) -> list[str]:
        return [bound.text for bound in self.bounds]

    def matrix(self, selection: Selection, on_many_levels: str = "", of: Expansion | None = None) -> Matrix:
        """``of`` gives other terms of the same expressions."""
        expansion = of or self.expansion
        bounds = {bound.text: bound for bound in self.bounds}
        values = {text: selection.evaluate(bounds[text]) for text in _texts(expansion)}
        return matrices.build(expansion, values, int(selection.complete.sum()), selection.remarks, on_many_levels)


def _texts(expansion: Expansion) -> list[str]:
    return list(dict.fromkeys(str(part) for term in expansion.terms for part in term))


def _from_arrays(
    y: Any, X: Any, rules: InputRules, guesses: Guesses, *, roles: dict[str, Any], remarks: Remarks
) -> ModelData:
    if (table := as_frame(X)) is not None:
        X = table
    if np.ndim(y) not in (1, 2) or np.ndim(X) not in (1, 2):
        raise CalphaError("give a formula and a frame, y and X as arrays, or a fitted statsmodels model")
    if not isinstance(X, pd.DataFrame | pd.Series):  # rows without labels go by position
        y = np.asarray(y)
        roles = {role: column.array if isinstance(column, pd.Series) else column for role, column in roles.items()}
    frame = pd.DataFrame(X)
    names = [name if isinstance(name, str) else f"x{j}" for j, name in enumerate(frame.columns)]
    cells = Cells(frame.set_axis(names, axis=1))
    bounds = [bind(Expression.column(name), "value", cells, remarks) for name in names]
    selection = select(
        cells,
        remarks,
        outcome=[],
        others=bounds,
        named={"y": y, **roles},
        layout=rules.layout,
        guesses=replace(guesses, totals="keep"),
    )
    values = rules.settled(selection.roles, {}, selection)
    x = np.array([selection.numbers(bound) for bound in bounds]).reshape(len(names), -1)
    response = y.name if isinstance(getattr(y, "name", None), str) else "y"
    model = selection.model(values, response, Matrix(x.T, names, terms={name: [name] for name in names}))
    if model.constant.any() or rules.has_unit_intercepts:
        return model
    return model.noting("X has no constant column, and none was added")
