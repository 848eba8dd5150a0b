"""Formulas on a frame, through formulaic."""

import keyword
import re
import warnings
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import model_matrix
from formulaic.transforms import TRANSFORMS

from calpha.data.numbers import refuse_disguised_numbers
from calpha.errors import CalphaError, one_line, unknown
from calpha.numerics.linalg import Array

_FUNCTIONS = {"sqrt": np.sqrt, "abs": np.abs, "log1p": np.log1p}
# formulaic's own list of variables misses those inside center(), poly() and the like.
_NAME = re.compile(
    r"""(?P<factor>\bC\(\s*)?(?:`(?P<ticked>[^`]+)`|\bQ\(\s*["'](?P<quoted>.+?)["']\s*\)"""
    r"""|(?<![\w.])(?P<plain>[^\W\d][\w.]*+)(?P<call>\s*\(|\s*=(?!=))?)|"[^"]*"|'[^']*'"""
)
_DOT = re.compile(r"[~+(]\s*\.\s*($|[-+)*:])")


class Matrix(NamedTuple):
    values: Array  # (n, k)
    names: list[str]
    terms: dict[str, list[str]]  # each term of the formula, with its columns


def mentioned(formula: str) -> dict[str, bool]:
    """The variables in a formula, each with whether it stands only inside C()."""
    found: dict[str, bool] = {}
    for match in _NAME.finditer(formula):
        name = match["ticked"] or match["quoted"] or match["plain"]
        if name and match["call"]:  # a function or a keyword, unless it is a column's method
            name = name.rpartition(".")[0]
        if name and name.partition(".")[0] not in ("np", "contr"):
            found[name] = found.get(name, True) and bool(match["factor"])
    return found


def uses_dot(formula: str) -> bool:
    return bool(_DOT.search(formula))


def variables(formula: str, columns: Collection[Any], reserved: Collection[str] = ()) -> dict[str, bool]:
    """The columns that a formula uses, as in ``mentioned``. A dot stands for all that are not ``reserved``."""
    if re.search(r"\boffset\s*\(", formula):
        raise CalphaError("formulas have no offset(); give the exposure itself, not its log, as `exposure`")
    used = {str(name): False for name in columns if name not in reserved} if uses_dot(formula) else {}
    for name, factor in mentioned(formula).items():
        if name in columns:
            used[name] = factor
        elif name not in TRANSFORMS and not keyword.iskeyword(name):
            raise unknown("column", name, columns)
    return used


def as_variable(name: str, whole: pd.Series, rows: Array, factor: bool) -> pd.Series:
    """A column's complete ``rows`` as floats, or as a factor of the levels that occur."""
    column = whole[rows]
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if column.dtype == object:
        column = column.infer_objects()
    if column.dtype.kind in "biuf" or pd.api.types.infer_dtype(column) == "decimal":
        if not factor:
            return column.astype(float)
        column = column.astype(np.int64) if column.dtype.kind == "f" and (column % 1 == 0).all() else column
        return column.astype("category")
    if not factor:
        if column.dtype.kind in "mMc" or isinstance(column.dtype, pd.PeriodDtype):
            raise CalphaError(f"column {name!r} has the type {column.dtype}; make it numbers, or write C({name})")
        refuse_disguised_numbers(name, whole)
    return column.astype(str).astype(object).astype("category")


def evaluate(formula: str, frame: pd.DataFrame) -> list[Matrix]:
    """The matrix of each side of the formula."""
    for name, column in frame.items():
        if isinstance(column.dtype, pd.CategoricalDtype) and len(column.cat.categories) > 2000:
            raise CalphaError(f"the factor {name!r} has {len(column.cat.categories):,} levels; the limit is 2,000")

    def tick(match: re.Match[str]) -> str:  # Python would read log(a.b) as an attribute of a
        name = match["plain"]
        return match[0].replace(name, f"`{name}`") if name and "." in name and name in frame else match[0]

    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():  # log(0) is reported later, by column
            warnings.simplefilter("ignore", RuntimeWarning)
            built = model_matrix(
                _NAME.sub(tick, formula), frame, context=_FUNCTIONS, na_action="ignore", output="numpy"
            )
        sides = [built.lhs, built.rhs] if "~" in formula else [built]
        if any(isinstance(side, tuple) for side in sides):
            raise ValueError("it has a '|' part; give groups as `entity`")
        return [_matrix(side) for side in sides]
    except Exception as error:  # a formula runs the user's own expressions
        raise CalphaError(f"cannot evaluate the formula {formula!r}: {one_line(error)}") from None


def _matrix(built: Any) -> Matrix:
    names = list(built.model_spec.column_names)
    terms = {str(term): [names[j] for j in where] for term, where in built.model_spec.term_indices.items()}
    return Matrix(np.asarray(built, dtype=float), names, terms)
