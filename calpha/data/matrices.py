"""From the values of a formula's expressions to its columns of numbers."""

import re
from collections.abc import Mapping, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import Formula, model_matrix

from calpha import limits
from calpha.data.coding import Names, by_contrasts, missing_margins
from calpha.data.functions import NAMES, unwrapped
from calpha.data.remarks import Remarks
from calpha.data.terms import Expansion, Term, term_name
from calpha.errors import CalphaError, listing, one_line
from calpha.numerics.linalg import Array

LARGEST, SMALLEST = 1e30, 1e-30  # size of a column; the statistics take its fourth power, and square that


class Matrix(NamedTuple):
    values: Array  # (n, k), stored column by column
    names: list[str]
    terms: dict[str, list[str]]  # each term of the formula, with its columns


def is_numbers(value: Any) -> bool:
    """Whether an expression gave one column of numbers, and neither a factor nor a basis."""
    return type(value) in (pd.Series, np.ndarray) and value.ndim == 1 and value.dtype.kind in "biuf"


def _is_marked_as_factor(value: Any) -> bool:
    """Whether the value came from C()."""
    kind = getattr(getattr(value, "__formulaic_metadata__", None), "kind", None)
    return getattr(kind, "value", "") == "categorical"


def is_logical(value: Any) -> bool:
    """As a term that is a factor, with the levels False and True. Anywhere else it is 0 and 1."""
    return is_numbers(value) and value.dtype.kind == "b"


def build(
    expansion: Expansion, values: Mapping[str, Any], rows: int, remarks: Remarks, on_many_levels: str = ""
) -> Matrix:
    """``values`` holds each expression's result, by its text. ``on_many_levels`` ends the refusal of such a factor."""
    terms = expansion.terms
    widths = {text: _width(text, value, on_many_levels) for text, value in values.items()}
    factors = {text for text, value in values.items() if _is_factor(value)}
    reduced = by_contrasts(expansion, factors)
    columns = sum(
        prod(max(widths[name] - (name in without_a_level), 1) for name in map(str, term))
        for term, without_a_level in zip(terms, reduced, strict=True)
    )
    limits.within_limit("the number of columns that the formula makes", columns, limits.COLUMNS)
    limits.within_limit("the number of rows times columns", rows * columns, limits.CELLS)

    missing = missing_margins(terms, factors, reduced)
    if missing:
        remarks.warn(_on_missing_margins(missing, expansion))
    keeps_every_level = any(
        factors.intersection(map(str, term)) - without_a_level
        for term, without_a_level in zip(terms, reduced, strict=True)
    )
    if all(map(is_numbers, values.values())) and not keeps_every_level:
        return _products(terms, values, rows)
    return _term_by_term(terms, reduced, values, rows) if missing else _encoded(terms, values, rows)


def _on_missing_margins(missing: Sequence[Names], expansion: Expansion) -> str:
    order = [str(part) for part in expansion.order]
    margins = listing(":".join(sorted(margin, key=order.index)) or "1" for margin in missing)
    return (
        f"as in R, a factor loses its first level in an interaction as if the formula had {margins}, which it "
        "lacks; so the model depends on which level is first, unless you add that"
    )


def _products(terms: Sequence[Term], values: Mapping[str, Any], rows: int) -> Matrix:
    x = np.empty((len(terms), rows))
    for row, term in zip(x, terms, strict=True):
        factors = [np.asarray(values[str(part)]) for part in term]
        row[:] = factors[0] if factors else 1.0
        for factor in factors[1:]:
            row *= factor
    names = [term_name(term) if term else "Intercept" for term in terms]
    return Matrix(x.T, names, {term_name(term): [name] for term, name in zip(terms, names, strict=True)})


def _is_factor(value: Any) -> bool:
    inner = unwrapped(value)
    if isinstance(inner, dict) or np.ndim(inner) != 1:
        return False
    return is_logical(value) or _is_marked_as_factor(value) or not is_numbers(inner)


def _width(text: str, value: Any, on_many_levels: str) -> int:
    """How many columns an expression's value makes, with one for each level of a factor."""
    inner = unwrapped(value)
    if isinstance(inner, dict):
        return len(inner)
    if isinstance(inner, list):
        raise CalphaError(f"{text!r} is a list, not a column; a condition goes inside I(), as in I(g %in% c(1, 2))")
    if np.ndim(inner) == 0:
        hint = "; for each row's own, write pmin() or pmax()" if re.search(r"\b(min|max)\(", text) else ""
        raise CalphaError(f"{text!r} is a single value, not a column{hint}")
    if np.ndim(inner) == 2:
        return int(np.shape(inner)[1])
    if not _is_factor(value):
        return 1
    if is_logical(value):
        return 2
    if count := pd.Series(inner).isna().sum():  # formulaic would put those rows into the first level
        raise CalphaError(f"the factor {text!r} is undefined in {count:,} of the rows; drop or recode them")
    levels = pd.Series(inner).nunique()
    if levels > limits.LEVELS:
        raise CalphaError(f"the factor {text!r} has {levels:,} levels; the limit is {limits.LEVELS:,}{on_many_levels}")
    return levels


def _term_by_term(terms: Sequence[Term], reduced: Sequence[Names], values: Mapping[str, Any], rows: int) -> Matrix:
    """formulaic takes a level from a factor only if the rest of its term is there, so each term is lent those."""
    values = {text: _with_contrasts_of_r(value) for text, value in values.items()}
    columns, by_term = [], {}
    for term, without_a_level in zip(terms, reduced, strict=True):
        margins = [tuple(part for part in term if str(part) != name) for name in sorted(without_a_level)]
        built = _encoded([*margins, term], values, rows)
        own = built.terms[term_name(term)]
        columns.append(built.values[:, len(built.names) - len(own) :])  # the term's come last
        by_term[term_name(term)] = own
    names = [name for own in by_term.values() for name in own]
    return Matrix(np.asfortranarray(np.hstack(columns)), names, by_term)


def _with_contrasts_of_r(value: Any) -> Any:
    """An ordered factor has polynomial ones. They change the model only where a margin is missing."""
    is_ordered = type(value) is pd.Series and getattr(value.dtype, "ordered", False)
    return NAMES["C"](value, NAMES["contr"].poly) if is_ordered else value


def _encoded(terms: Sequence[Term], values: Mapping[str, Any], rows: int) -> Matrix:
    """formulaic codes the factors and their interactions. It sees each value as a call with a safe name."""
    calls = {text: f"_value{j}()" for j, text in enumerate(values)}
    spelt = {call: text for text, call in calls.items()}
    logicals = [calls[text] for text, value in values.items() if is_logical(value)]
    context = {calls[text].removesuffix("()"): lambda value=value: _as_factor(value) for text, value in values.items()}
    formula = Formula([":".join(calls[str(part)] for part in term) or "1" for term in terms])
    try:
        built = model_matrix(
            formula, pd.DataFrame(index=range(rows)), context=context, na_action="ignore", output="numpy"
        )
    except MemoryError:
        raise
    except Exception as error:  # a contrast or a basis may refuse its arguments
        raise CalphaError(f"cannot evaluate the formula: {one_line(error)}") from None

    def restored(name: object) -> str:
        text = str(name)
        for logical in logicals:  # its one contrast is the logical itself, and goes by its name
            text = text.replace(f"{logical}[T.True]", logical)
        return re.sub(r"_value\d+\(\)", lambda call: spelt.get(call[0], call[0]), text)

    names = [restored(name) for name in built.model_spec.column_names]
    by_term = {restored(term): [names[j] for j in where] for term, where in built.model_spec.term_indices.items()}
    return Matrix(np.asfortranarray(built, dtype=float), names, by_term)


def _as_factor(value: Any) -> Any:
    if is_logical(value):
        return pd.Series(pd.Categorical.from_codes(np.asarray(value, dtype=int), pd.Index(["False", "True"])))
    is_text = type(value) in (pd.Series, np.ndarray) and value.ndim == 1 and value.dtype.kind in "OU"
    return pd.Series(value).astype("category") if is_text else value


def finite(matrix: Matrix) -> Array:
    size = np.maximum(matrix.values.max(axis=0), -matrix.values.min(axis=0))
    if not np.isfinite(size).all():
        bad = (~np.isfinite(matrix.values)).sum(axis=0)
        raise CalphaError(
            f"{matrix.names[bad.argmax()]!r} is infinite or undefined in {bad.max():,} of the rows; drop or recode them"
        )
    extreme = (size > LARGEST) | ((size > 0) & (size < SMALLEST))
    if extreme.any():
        raise CalphaError(f"{matrix.names[extreme.argmax()]!r} reaches {size[extreme][0]:.3g}; rescale it")
    return matrix.values


def finite_column(values: Array, name: str) -> Array:
    return finite(Matrix(values[:, None], [name], {}))[:, 0]


def as_numbers(name: str, value: Any) -> Array:
    """An expression's result, where it must be one column of numbers."""
    if not _is_marked_as_factor(value):
        value = unwrapped(value)
    if not is_numbers(value):
        example = f", but holds {str(value.iloc[0])!r}" if type(value) is pd.Series else ""
        raise CalphaError(f"{name!r} must be one column of numbers{example}")
    return np.asarray(value, dtype=float)
