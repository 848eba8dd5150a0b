"""What a builder knows of its model, and the steps that the models' kernels share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from calpha import seam
from calpha.core.cone import Cone, calpha_method
from calpha.core.given import Given
from calpha.numerics.linalg import Array
from sims.samples.columns import columns_of, numbered
from sims.samples.pieces import Piece

Options = Mapping[str, Any]
# The least eigenvalue of a correlation matrix that costs a statistic no more than half its digits.
WELL_CONDITIONED = 1e-8
# Residuals are plainly no rounding if they hold this share of the outcome's sum of squares.
CLEAR_RESIDUALS = 1e-8
# The arrays that a public test takes as columns, by its keyword.
ROLES = {
    "unit": "entity",
    "period": "time",
    "trials": "trials",
    "exposure": "exposure",
    "weights": "weights",
    "event": "event",
}


class Model(NamedTuple):
    """One builder's row.

    Attributes
    ----------
    word
        The model's name in the `calpha` command.
    piece
        The kernel of a batch, from its arrays, the options, and perhaps a start for the fit. It is None for options
        that only the public test knows.
    is_plain
        Which data sets of that kernel need none of the public test's care, such as dropping a collinear regressor.
    layout
        The arrays that must be the same throughout a kernel's batch.
    one_by_one
        The public test's statistics that a kernel may lack.
    """

    word: str
    piece: Callable[[Given, Options, Array | None], Piece | None]
    is_plain: Callable[[Any, Given], Array]
    layout: Callable[[Given, Options], Sequence[Array]] = lambda given, options: ()
    one_by_one: tuple[str, ...] = ()


def as_the_public_test(word: str, given: Given, member: int, options: Options) -> seam.Tested:
    """One data set, through the call that a user would make on it."""
    columns = columns_of(given, member)
    formula = f"y ~ {' + '.join(numbered('x', given['x'].shape[-1])) or 1}"
    roles: dict[str, Any] = {role: name for name, role in ROLES.items() if name in columns}
    if "period" in columns:
        roles["step"] = 1
    if "controls" in given:
        roles["controls"] = numbered("c", given["controls"].shape[-1])
    return seam.tested(word, formula, columns, {**options, **roles})


def everyone(given: Given) -> Array:
    return np.arange(len(given["x"]))


def as_rows(x: Array) -> Array:
    """Regressors (B, n, k) as a kernel takes them: (k, n) if the batch shares them, and else (B, k, n)."""
    is_shared = x.strides[0] == 0 or ((x[0] == x[-1]).all() and (x == x[0]).all())
    return np.ascontiguousarray(x[0].T if is_shared else x.mT)


def with_constant(x: Array) -> Array:
    """Regressors (..., k, n) with a row of ones on top."""
    return np.concatenate([np.ones((*x.shape[:-2], 1, x.shape[-1])), x], axis=-2)


def tested_places(options: Options, k: int) -> list[int]:
    """Among the constant, which is 0, and k regressors. By default every slope is tested."""
    names = ["Intercept", *numbered("x", k)]
    return [names.index(name) for name in options["random"] or names[1:]]


def cone_of(options: Options, k: int) -> tuple[Cone, str]:
    """That of k random coefficients, and the method that gives C(α) on it."""
    cone = Cone.of(k, options["correlated"])
    return cone, calpha_method(options["cone"], cone)


def has_full_rank(rows: Array) -> Array:
    """Of regressors (..., k, n), and far from rounding."""
    return is_well_conditioned(rows @ rows.mT)


def is_well_conditioned(covariance: Array) -> Array:
    sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
    correlation = np.nan_to_num(covariance / sd[..., None] / sd[..., None, :], posinf=0, neginf=0)
    return np.asarray(np.linalg.eigvalsh(correlation)[..., 0] > WELL_CONDITIONED)


def is_present(given: Given, members: int | slice = slice(None)) -> Array:
    """Which periods of which units have all their values: (B, N, T), or (N, T) for one member."""
    total = given["y"][members] + given["x"][members] @ np.ones(given["x"].shape[-1])
    return np.asarray(~np.isnan(total))
