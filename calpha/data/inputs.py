"""The three ways to give a model: a formula with a frame, plain arrays, or a fitted statsmodels result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from calpha.data.formula import Matrix, as_variable, evaluate, variables
from calpha.data.model_data import ModelData
from calpha.errors import CalphaError, unknown
from calpha.numerics.linalg import Array

LABEL_ROLES = ("entity", "time")


def model_data(
    formula: Any, data: Any, family: str, *, controls: str | Sequence[str] | None = None, **roles: Any
) -> ModelData:
    """Checked arrays, less rows with missing values. Each of ``roles`` is None, a column's name or an array."""
    roles = {role: given for role, given in roles.items() if given is not None}
    if isinstance(formula, str):
        return _from_formula(formula, data, controls, roles)
    if controls is not None:
        raise CalphaError("`controls` names columns, so it needs a formula and a frame")
    if hasattr(formula, "model") and hasattr(formula, "params"):
        if data is not None:
            raise CalphaError("a fitted model brings its own data; leave `data` out")
        formula, data, own = _from_statsmodels(formula.model, family)
        if own.keys() & roles.keys():
            raise CalphaError(f"the fitted model already has its {' and '.join(own.keys() & roles.keys())}")
        roles |= own
    return _from_arrays(formula, data, roles)


def _from_formula(formula: str, data: Any, controls: str | Sequence[str] | None, roles: dict[str, Any]) -> ModelData:
    if formula.count("~") != 1 or not formula.partition("~")[0].strip():
        raise CalphaError(f"the formula {formula!r} must have the form 'y ~ x1 + x2'")
    if isinstance(data, Mapping):
        data = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        raise CalphaError(f"a formula needs a pandas DataFrame as `data`, not {type(data).__name__}")
    frame = data.rename(columns=str)
    for level in data.index.names:
        if isinstance(level, str) and level not in frame:
            frame[level] = data.index.get_level_values(level)
    used = variables(formula, frame.columns, [name for name in roles.values() if isinstance(name, str)])
    terms = [controls] if isinstance(controls, str) else list(controls or [])
    control_formula = " + ".join(f"`{term}`" if term in frame else term for term in terms)
    control_columns = variables(control_formula, frame.columns)
    extra = {role: _role(role, given, frame) for role, given in roles.items()}
    columns = {name: _column(name, frame) for name in used | control_columns}
    complete = _complete(columns | extra, len(frame))

    def matrices(text: str, factors: dict[str, bool]) -> list[Matrix]:
        prepared = {name: as_variable(name, columns[name], complete, factors[name]).array for name in factors}
        return evaluate(text, pd.DataFrame(prepared, index=range(complete.sum())))

    left, right = matrices(formula, used)
    if len(left.names) != 1 or left.names != list(left.terms):
        raise CalphaError(f"the outcome {formula.partition('~')[0].strip()!r} must be one column of numbers")
    values = _role_values(extra, complete)
    if terms:
        values["controls"] = _finite(matrices(control_formula, control_columns)[0])
    return _assemble(left, right, values, complete)


def _from_arrays(y: Any, X: Any, roles: dict[str, Any]) -> ModelData:
    if np.ndim(y) not in (1, 2) or np.ndim(X) not in (1, 2):
        raise CalphaError("give a formula and a frame, y and X as arrays, or a fitted statsmodels model")
    frame = pd.DataFrame(X)
    names = [name if isinstance(name, str) else f"x{j}" for j, name in enumerate(frame.columns)]
    frame = frame.set_axis(names, axis=1)
    labelled = isinstance(X, pd.DataFrame | pd.Series)
    extra = {role: _role(role, given, frame, labelled) for role, given in {"y": y, **roles}.items()}
    columns = {name: _column(name, frame) for name in names}
    complete = _complete(extra | {f"X[{name}]": column for name, column in columns.items()}, len(frame))
    values = _role_values(extra, complete)
    matrix = np.column_stack([_numeric(name, column, complete) for name, column in columns.items()])
    left = Matrix(values.pop("y")[:, None], ["y"], {})
    data = _assemble(left, Matrix(matrix, names, {name: [name] for name in names}), values, complete)
    if data.constant.any() or "time" in roles:
        return data
    return data.noting("X has no constant column, and none was added")


def _from_statsmodels(model: Any, family: str) -> tuple[Array, pd.DataFrame, dict[str, Array]]:
    kind = type(model).__name__
    if kind == "GLM" and type(model.family.link).__name__.lower() == "log":
        kind = type(model.family).__name__
    wanted = {"linear": "OLS", "poisson": "Poisson"}.get(family)
    if kind != wanted or np.any(getattr(model, "var_weights", 1) != 1):
        accepted = f"a fitted {wanted} model without variance weights" if wanted else "a formula or arrays"
        raise CalphaError(f"this test takes {accepted}, not this fitted {type(model).__name__}")
    own = {}
    logs = [log for name in ("offset", "exposure") if (log := getattr(model, name, None)) is not None]
    if logs:  # statsmodels stores the exposure as its log
        own["exposure"] = np.exp(sum(np.asarray(log) for log in logs))
    if np.any(getattr(model, "freq_weights", 1) != 1):
        own["weights"] = np.asarray(model.freq_weights)
    return model.endog, pd.DataFrame(model.exog, columns=model.exog_names, index=model.data.row_labels), own


def _column(name: str, frame: pd.DataFrame) -> pd.Series:
    if name not in frame:
        raise unknown("column", name, frame.columns)
    if list(frame.columns).count(name) > 1:
        raise CalphaError(f"the data have more than one column named {name!r}")
    return frame[name]


def _role(role: str, given: Any, frame: pd.DataFrame, labelled: bool = True) -> pd.Series:
    if isinstance(given, str):
        return _column(given, frame)
    if np.ndim(given) == 0:
        given = np.full(len(frame), given)
    if np.shape(given) not in ((len(frame),), (len(frame), 1)):
        raise CalphaError(f"`{role}` has the shape {np.shape(given)}, but the data have {len(frame):,} rows")
    if labelled and isinstance(given, pd.Series) and not given.index.equals(frame.index):
        raise CalphaError(f"`{role}` is indexed differently from the data; align it, or pass its values")
    return pd.Series(np.ravel(given), index=frame.index, name=role)


def _complete(columns: Mapping[str, pd.Series], rows: int) -> Array:
    if rows == 0:
        raise CalphaError("the data have no rows")
    complete = np.ones(rows, dtype=bool)
    for name, column in columns.items():
        complete &= column.notna().to_numpy()
        if not complete.any():
            raise CalphaError(f"no complete row is left: column {name!r} is missing wherever the others are not")
    return complete


def _numeric(name: str, column: pd.Series, rows: Array) -> Array:
    column = as_variable(name, column, rows, factor=False)
    if column.dtype.kind != "f":
        raise CalphaError(f"{name!r} must hold numbers, but holds {str(column.iloc[0])!r}")
    return _finite(Matrix(column.to_numpy()[:, None], [name], {}))[:, 0]


def _role_values(extra: Mapping[str, pd.Series], complete: Array) -> dict[str, Array]:
    values = {}
    for role, column in extra.items():
        if role == "time" and isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
            column = column.cat.codes
        values[role] = (
            column[complete].to_numpy() if role in LABEL_ROLES else _numeric(str(column.name), column, complete)
        )
    return values


def _finite(matrix: Matrix) -> Array:
    bad = (~np.isfinite(matrix.values)).sum(axis=0)
    if bad.any():
        raise CalphaError(
            f"{matrix.names[bad.argmax()]!r} is infinite or undefined in {bad.max():,} of the rows; drop or recode them"
        )
    size = np.maximum(matrix.values.max(axis=0), -matrix.values.min(axis=0))
    if (extreme := (size > 1e30) | ((size < 1e-30) & (size > 0))).any():  # the statistics take fourth powers
        raise CalphaError(f"{matrix.names[extreme.argmax()]!r} reaches {size[extreme][0]:.3g}; rescale it")
    return matrix.values


def _assemble(left: Matrix, right: Matrix, extra: dict[str, Array], complete: Array) -> ModelData:
    dropped = {} if complete.all() else {"with missing values": int((~complete).sum())}
    return ModelData(_finite(left)[:, 0], _finite(right), left.names[0], right.names, right.terms, extra, dropped)


def panel_index(data: Any, entity: Any, time: Any) -> tuple[Any, Any]:
    """``entity`` and ``time``, taken from a two-level index where the caller names no entity."""
    index = getattr(data, "index", None)
    if isinstance(index, pd.MultiIndex) and index.nlevels == 2:
        if entity is None:
            entity = index.get_level_values(0)
        if time is None and not (isinstance(entity, str) and entity != index.names[0]):
            time = index.get_level_values(1)
    if entity is None:
        raise CalphaError("name the column of units as `entity`, or index the frame by (entity, time)")
    return entity, time
