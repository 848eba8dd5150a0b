"""The functions that a formula may call. Each takes R's arguments, and any other argument is an error."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from scipy.special import exp10

from calpha import limits
from calpha.data import numbers
from calpha.errors import CalphaError, listing

LONGEST_SEQUENCE = 100_000


def number(values: Any) -> Any:
    """In arithmetic TRUE is 1, as in R."""
    return values.astype(float) if getattr(values, "dtype", None) == np.dtype(bool) else values


def real(values: Any) -> Any:
    """A power of whole numbers must overflow as floats do, where Python would run on."""
    return float(values) if isinstance(values, int) else number(values)


def unwrapped(values: Any) -> Any:
    """The values inside one of formulaic's results."""
    return getattr(values, "__wrapped__", values)


def defined(values: Any) -> Any:
    """An undefined value, such as log(−1), is neither true nor false, and belongs to no level."""
    values = unwrapped(values)
    if np.ndim(values) == 1 and (count := int(np.sum(pd.isna(values)))):
        raise ValueError(f"a value in it is undefined in {count:,} of the rows; drop or recode them")
    return values


# Logic


def truth(values: Any) -> Any:
    """As in R, any number but zero is true."""
    values = defined(values)
    if np.asarray(values).dtype.kind not in "biuf":
        raise TypeError("a condition must be a comparison or a number, not a factor")
    return values != 0


def negation(values: Any) -> Any:
    return np.logical_not(truth(values))


def is_in(values: Any, table: Any) -> Any:
    """R's %in%. Text is read as a date beside dates, and otherwise makes both sides text."""
    values, wanted = pd.Series(defined(values)), pd.Series(combine(table))
    if values.dtype.kind in "biuf" and wanted.dtype.kind in "biuf":
        return values.astype(float).isin(wanted.astype(float))
    levels = values.astype("category").cat.categories
    if isinstance(levels, pd.DatetimeIndex | pd.PeriodIndex):
        return values.isin(wanted.astype(levels.dtype))
    return as_character(values).isin(list(as_character(wanted)))


def ifelse(test: Any, yes: Any, no: Any) -> Any:
    return np.where(truth(test), yes, no)


def combine(*parts: Any) -> list[Any]:
    """R's c()."""
    return [item for part in parts for item in (part if pd.api.types.is_list_like(part) else [part])]


def sequence(start: int, stop: int, /) -> list[int]:
    """R's start:stop."""
    limits.within_limit("the length of a sequence", abs(stop - start), LONGEST_SEQUENCE)
    step = 1 if stop >= start else -1
    return list(range(start, stop + step, step))


# Numbers


def _of_one(function: Callable[[Any], Any]) -> Callable[..., Any]:
    """NumPy would take a second argument as the place for the result."""

    def call(x: Any, *more: Any) -> Any:
        if more:
            raise TypeError("the function takes one argument")
        return function(number(x))

    return call


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(number(x)) if base is None else np.log(number(x)) / np.log(base)


def _round(x: Any, digits: int = 0, *, decimals: int = 0) -> Any:
    return np.round(number(x), digits or decimals)


def _parallel(pick: np.ufunc, *columns: Any) -> Any:
    return reduce(pick, map(number, columns))


def _over_all(summary: Callable[[Any], Any], *parts: Any) -> Any:
    """min(x, 0) is one number, the least of all of x and 0."""
    return summary(np.concatenate([np.ravel(defined(part)).astype(float) for part in parts]))


def _mean(x: Any, trim: float = 0) -> Any:
    if trim >= 0.5:
        return np.median(x)
    cut = int(len(x) * max(trim, 0))
    if not cut:
        return np.mean(x)
    return np.mean(np.sort(x)[cut:-cut])


def _median(x: Any, remove_missing: bool = False, /) -> Any:
    return np.median(x)


def _sd(x: Any, remove_missing: bool = False, /) -> Any:
    return np.std(x, ddof=1)


def _basis(name: str, values: Any, *more: Any, **options: Any) -> Any:
    for size in (*more[:1], options.get("degree"), options.get("df")):
        if pd.api.types.is_list_like(size):
            raise TypeError(f"{name}() takes one column, and then its degree")
        limits.within_limit(f"the degree of {name}()", size or 0, limits.BASIS_DEGREE)
    return TRANSFORMS[name](values, *more, **options)


# Factors


def _levels(x: Any) -> pd.Series:
    return pd.Series(defined(x)).astype("category")


def _spelling(level: Any) -> str:
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)


def as_character(x: Any) -> pd.Series:
    column = _levels(x)
    spelt = np.array([_spelling(level) for level in column.cat.categories], dtype=object)
    return pd.Series(spelt[column.cat.codes], dtype=object)


def _with_levels(x: Any, levels: Sequence[Any]) -> pd.Series:
    """x with just these levels, in this order. formulaic would put the rows of any other into the first."""
    text = as_character(x)
    codes = pd.Index(as_character(list(levels))).get_indexer(pd.Index(text))
    if (codes < 0).any():
        raise CalphaError(
            f"`levels` leaves out {listing(map(repr, text[codes < 0].unique()))}, which {(codes < 0).sum():,} of the "
            "rows have; list every level, or take those rows out of the data"
        )
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(levels)))


def _coded(data: Any, contrasts: Any = None, *, levels: Sequence[Any] | None = None, **options: Any) -> Any:
    """formulaic's C()."""
    column = defined(data) if levels is None else _with_levels(data, levels)
    return TRANSFORMS["C"](column, contrasts, **options)


def _factor(x: Any, levels: Any = None, labels: Sequence[Any] | None = None, **options: Any) -> Any:
    """R's factor(). In place of the levels it also takes contrasts, as C() does."""
    if levels is not None and not isinstance(levels, list | tuple | range):
        options["contrasts"], levels = levels, None
    column = _levels(x) if levels is None else _with_levels(x, levels)
    if labels is not None:
        column = column.cat.rename_categories(list(labels))
    return _coded(column, **options)


def _as_numeric(x: Any, /) -> Any:
    """A factor gives the positions of its levels, from 1, and text gives the numbers that it spells."""
    x = unwrapped(x)
    if isinstance(getattr(x, "dtype", None), pd.CategoricalDtype):
        return x.cat.codes + 1.0
    if np.asarray(x).dtype.kind in "biuf":
        return number(x)
    text = numbers.trimmed(pd.Series(x))
    words = text[~numbers.matches(text, r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")]
    if len(words):
        raise ValueError(f"{words.iloc[0]!r} is no number; for the positions of levels write as.numeric(factor(...))")
    return numbers.parse(text, ".")


_ELEMENTWISE = ("sqrt", "abs", "exp", "exp2", "expm1", "log1p", "log2", "log10", "floor", "sign", "sin", "cos")
NAMES: dict[str, Any] = {
    **{name: value for name, value in TRANSFORMS.items() if name not in ("lag", "Q")},
    **{name: _of_one(getattr(np, name)) for name in _ELEMENTWISE},
    **{name: partial(_basis, name) for name in ("poly", "bs", "cc", "cr", "cs")},
    "log": _log,
    "ln": _of_one(np.log),
    "exp10": _of_one(exp10),
    "asinh": _of_one(np.arcsinh),
    "ceiling": _of_one(np.ceil),
    "round": _round,
    "pmin": partial(_parallel, np.minimum),
    "pmax": partial(_parallel, np.maximum),
    "min": partial(_over_all, np.min),
    "max": partial(_over_all, np.max),
    "mean": _mean,
    "median": _median,
    "sd": _sd,
    "ifelse": ifelse,
    "c": combine,
    "seq": sequence,
    "C": _coded,
    "factor": _factor,
    "as.factor": _factor,
    "as.numeric": _as_numeric,
    "as.character": as_character,
    "!": negation,
    "pi": np.pi,
    "TRUE": True,
    "FALSE": False,
}
FACTORS = ("C", "factor", "as.factor")
SUMMARIES = ("min", "max", "mean", "median", "sd")  # they see complete rows only, so na.rm changes nothing
