"""The arrays and options that a builder is given, checked. Each message names the argument and what it should be."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from calpha.core.cone import ConeName, check_dimension
from calpha.errors import CalphaError, check_choice
from calpha.numerics.linalg import Array
from sims.samples.columns import numbered
from sims.samples.pieces import DataSetError

Names = str | Sequence[str]
Rule = tuple[Callable[[Array], Array], str]

FINITE: Rule = (np.isfinite, "finite")
FINITE_OR_MISSING: Rule = (lambda values: ~np.isinf(values), "finite, or NaN for a missing period")
POSITIVE: Rule = (lambda values: np.isfinite(values) & (values > 0), "positive and finite")
NOT_NEGATIVE: Rule = (lambda values: np.isfinite(values) & (values >= 0), "finite, and not negative")
COUNTS: Rule = (lambda values: NOT_NEGATIVE[0](values) & (values == np.floor(values)), "whole numbers from 0")
ZERO_OR_ONE: Rule = (lambda values: (values == 0) | (values == 1), "0 or 1")


class Arrays:
    """Collects a builder's arrays, each with the batch first. The outcome has the ``axes`` in one data set."""

    def __init__(self, name: str, outcome: ArrayLike, axes: tuple[str, ...], rule: Rule) -> None:
        values = _numbers(name, outcome)
        if values.ndim not in (len(axes), len(axes) + 1) or not values.size:
            raise CalphaError(
                f"{name} must have the shape {_in_words(axes)}, or {_in_words(('B', *axes))} for a batch, "
                f"and has {values.shape}"
            )
        self._outcome, self._typed_shape = name, values.shape
        self._size, *self._shape = values.shape if values.ndim > len(axes) else (1, *values.shape)
        self.by_name: dict[str, Array] = {}
        self._add(name, values, tuple(self._shape), rule)

    def regressors(self, name: str, x: ArrayLike | None, rule: Rule, least: int = 0) -> int:
        """Returns their number. One regressor needs no last axis, and a batch may share them."""
        shape, typed = tuple(self._shape), self._typed_shape
        values = np.empty((*shape, 0)) if x is None else _numbers(name, x)
        if values.shape in (shape, typed):
            values = values[..., None]
        elif values.shape[:-1] not in (shape, typed):
            raise self._mismatch(name, values, (*typed, "k"))
        k = values.shape[-1]
        if k < least:
            raise CalphaError(f"{name} holds no regressor, so there is no slope to test")
        self._add(name, values, (*shape, k), rule)
        return int(k)

    def by_row(self, name: str, given: ArrayLike | None, rule: Rule | None) -> None:
        """One number, or one for each row. Without a ``rule`` they are labels, and may be text."""
        if given is None:
            return
        values = np.asarray(given) if rule is None else _numbers(name, given)
        shape = tuple(self._shape)
        if values.shape not in (shape, self._typed_shape) and (values.ndim or rule is None):
            raise self._mismatch(name, values, self._typed_shape)
        self._add(name, values, shape, rule or (lambda labels: labels == labels, "a label for every row"))

    def _add(self, name: str, values: Array, shape: tuple[int, ...], rule: Rule) -> None:
        with_batch = values[None] if values.ndim == len(shape) else values
        if with_batch.shape != (self._size, *shape):
            with_batch = np.broadcast_to(values, (self._size, *shape))
        holds, wanted = rule
        if not holds(values).all():
            self.refuse(name, with_batch, ~holds(with_batch), wanted)
        self.by_name[name] = with_batch

    @staticmethod
    def refuse(name: str, values: Array, is_wrong: Array, wanted: str) -> None:
        if is_wrong.any():
            member, *place = np.argwhere(is_wrong)[0].tolist()
            value = values[member, *place]
            found = "NaN" if value != value else value
            raise DataSetError(f"{name} must be {wanted}, but {name}{place} is {found}", member)

    def _mismatch(self, name: str, values: Array, wanted: tuple[object, ...]) -> CalphaError:
        return CalphaError(
            f"{name} has the shape {values.shape}, but {self._outcome} has {self._typed_shape}, "
            f"so {name} must have {_in_words(wanted)}"
        )


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        if isinstance(values, np.ma.MaskedArray):
            return np.asarray(np.ma.filled(values.astype(float), np.nan))
        array = np.asarray(values)
        if array.dtype.kind in "biufO":
            return np.asarray(array, dtype=float)
    except (TypeError, ValueError):
        pass
    raise CalphaError(f"{name} must be an array of real numbers, with rows of one length")


def _in_words(shape: tuple[object, ...]) -> str:
    return str(shape).replace("'", "")


def random_names(random: Names | None, k: int, with_intercept: bool = False) -> tuple[str, ...] | None:
    if random is None:
        return None
    names = tuple(dict.fromkeys([random] if isinstance(random, str | int) else random))
    if not names:
        raise CalphaError("`random` names no coefficient")
    for name in names:
        check_choice("coefficient in `random`", name, [*(["Intercept"] if with_intercept else []), *numbered("x", k)])
    check_dimension(len(names))
    return names


def checked_options(options: Mapping[str, Any], bootstraps: Any = None) -> Mapping[str, Any]:
    """``bootstraps`` is the Literal of the model's kinds."""
    for name in ("correlated", "studentize", "time_effects", "cce", "robust"):
        if options.get(name, True) not in (True, False):
            raise CalphaError(f"{name} must be True or False, not {options[name]!r}")
    check_choice("cone", options.get("cone", "psd"), get_args(ConeName))
    if options.get("bootstrap") is not None:
        check_choice("bootstrap", options["bootstrap"], get_args(bootstraps))
        if options["robust"]:
            raise CalphaError("robust=True chooses its own resampling, so leave `bootstrap` out")
    return options
