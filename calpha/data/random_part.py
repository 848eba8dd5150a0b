"""The columns of a (1 + x | g). As in lme4, its terms are a formula of their own, whatever the regressors' coding."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from calpha.data import matrices
from calpha.data.formula import Formula
from calpha.data.matrices import Matrix
from calpha.data.remarks import Remarks
from calpha.data.terms import Expansion, Term, term_name, variables
from calpha.errors import CalphaError, listing
from calpha.numerics.linalg import RANK_TOLERANCE, Array


class RandomPart(NamedTuple):
    """The terms to test by their ``names``, and the regressors ``X``, among which their columns now are."""

    names: list[str]
    correlated: bool
    X: Matrix


def random_part(
    formula: Formula,
    fixed: Sequence[Term],
    X: Matrix,
    build: Callable[[Expansion], Matrix],
    remarks: Remarks,
    *,
    has_own_intercepts: bool,
    tests_intercept: bool,
) -> RandomPart:
    """``X`` holds the ``fixed`` terms. Where each group ``has_own_intercepts``, factors keep their contrasts.

    Only a model that ``tests_intercept`` counts the intercept among the coefficients that vary together or apart.
    """
    as_fixed = {variables(term): term for term in fixed}
    needs_columns = formula.random_names != ["Intercept"]  # a random intercept alone needs none
    given = X.names
    names: list[str] = []
    blocks: list[frozenset[str]] = []
    kept: list[str] = []  # the columns of the blocks so far
    for written, order in formula.blocks:
        terms = [as_fixed.get(variables(term), term) for term in written]
        slopes = [term for term in terms if term]
        Z = build(Expansion([(), *slopes] if has_own_intercepts else terms, order))
        tested = [term_name(term) for term in (slopes if has_own_intercepts else terms)]
        for name in tested:
            if needs_columns and Z.terms[name] != X.terms.get(name):
                X = _with_term(X, name, Z, kept=kept)
        kept += [column for name in tested for column in Z.terms[name]]
        names += [term_name(term) if term else "Intercept" for term in terms]
        columns = {column for term in slopes for column in Z.terms[term_name(term)]}
        blocks.append(frozenset(columns | {"Intercept"} if tests_intercept and () in terms else columns))
    if new := [name for name in X.names if name not in given]:
        remarks.note(
            f"the regressors were recoded to hold {listing(new)}, as the random part does; the fit is the same"
        )
    return RandomPart(list(dict.fromkeys(names)), _are_correlated(blocks, formula.group), X)


def _are_correlated(blocks: Sequence[frozenset[str]], group: str) -> bool:
    """The coefficients of one block may vary together, and those of different blocks may not."""
    distinct = list(dict.fromkeys(filter(None, blocks)))
    if len(distinct) <= 1:
        return True
    widest = max(distinct, key=len)
    if len(widest) > 1:
        raise CalphaError(
            f"as lme4 reads this formula, {listing(sorted(widest))} vary together, and apart from the other random "
            "coefficients; the test takes only all together or all apart, so put all in one bracket, "
            f"(... | {group}), and for all apart add correlated=False (--independent)"
        )
    return False


def _with_term(X: Matrix, term: str, Z: Matrix, kept: Sequence[str]) -> Matrix:
    """X with the columns that this term has in Z. Each takes the place of another, so the span stays."""
    matrices.finite(Z)
    values, names = np.array(matrices.finite(X), order="F"), list(X.names)
    for name in Z.terms[term]:
        if name in names:
            continue
        column = Z.values[:, Z.names.index(name)]
        is_part = _parts(column, values)
        if is_part is None:
            shown = "the intercept" if term == "1" else term
            raise CalphaError(
                f"{shown} is in the random part but not among the regressors, so an effect "
                "that all groups share would pass for a random one; add it to them"
            )
        free = [j for j in np.flatnonzero(is_part) if names[j] not in (*kept, *Z.names)]
        if free:
            values[:, free[0]], names[free[0]] = column, name
    terms = {other: [name for name in columns if name in names] for other, columns in X.terms.items()}
    terms |= {name: [name] for name in terms.pop(term, []) if name not in Z.terms[term]}
    terms = {other: columns for other, columns in terms.items() if columns}
    return Matrix(values, names, {**terms, term: Z.terms[term]})


def _parts(column: Array, X: Array) -> Array | None:
    """The mask of the columns of X that this one is a sum of. None if it is no such sum."""
    lengths = np.linalg.norm(X, axis=0)
    unit_columns = X / np.where(lengths > 0, lengths, 1)
    weights = np.linalg.lstsq(unit_columns, column)[0]
    rounding = RANK_TOLERANCE * np.linalg.norm(column)
    if np.linalg.norm(column - unit_columns @ weights) > rounding:
        return None
    return np.asarray(np.abs(weights) > rounding)
