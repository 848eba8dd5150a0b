"""The kernels of a batch of regressions, and of panels with a random location and scale."""

from functools import lru_cache

import numpy as np

from calpha.core.given import Given
from calpha.models.location_scale.kernel import LocationScaleSample
from calpha.models.regression.kernel import Bootstrap, RegressionSample, centred_products
from calpha.numerics.arrays import Groups, Regressors, products
from calpha.numerics.linalg import Array, dot
from sims.samples.model import (
    CLEAR_RESIDUALS,
    Model,
    Options,
    as_rows,
    cone_of,
    everyone,
    has_full_rank,
    is_present,
    tested_places,
    with_constant,
)
from sims.samples.pieces import Piece


def _orthonormal(x: Array) -> Regressors:
    """Of a constant and x (..., k, n)."""
    return Regressors(np.linalg.qr(with_constant(x).mT)[0].mT.copy())


def _regressors(x: Array, tested: tuple[int, ...]) -> tuple[Regressors, Array, Regressors]:
    """The Q, x and z of a RegressionSample."""
    of_tested = with_constant(x)[..., tested, :]
    return _orthonormal(x), of_tested, centred_products(of_tested)


@lru_cache(maxsize=1)  # regressors that are held fixed come with every batch of a cell
def _shared_regressors(x: bytes, n: int, tested: tuple[int, ...]) -> tuple[Regressors, Array, Regressors]:
    return _regressors(np.frombuffer(x).reshape(-1, n), tested)


def _regression(given: Given, options: Options, start: Array | None) -> Piece:
    x = as_rows(given["x"])
    k, n = x.shape[-2:]
    tested = tuple(tested_places(options, k))
    Q, of_tested, z = _shared_regressors(x.tobytes(), n, tested) if x.ndim == 2 else _regressors(x, tested)
    cone, method = cone_of(options, len(tested))
    bootstrap: Bootstrap = options["bootstrap"] or "parametric"
    if options["robust"]:
        bootstrap = "permutation"
        method = "calpha_robust" if cone.has_covariances(len(tested)) else "calpha"
    sample = RegressionSample(
        given["y"], Q, z, cone, options["studentize"], bootstrap=bootstrap, calpha_method=method, x=of_tested
    )
    return Piece(everyone(given), sample)


def _is_plain_regression(sample: RegressionSample, given: Given) -> Array:
    """Besides the regressors, their squares and products must be told from each other. Those of dummies may not."""
    assert sample.x is not None
    has_rank = has_full_rank(with_constant(as_rows(given["x"]))) & has_full_rank(with_constant(products(sample.x)))
    return np.asarray(has_rank & (sample.squares.sum(axis=1) > CLEAR_RESIDUALS**2 * dot(sample.y, sample.y)))


def _location_scale(given: Given, options: Options, start: Array | None) -> Piece | None:
    size, N, T, k = given["x"].shape
    is_used = is_present(given, 0)
    rows, sizes = np.flatnonzero(is_used), is_used.sum(axis=1)
    if np.count_nonzero(sizes) < 2 or sizes.max() < 2:
        return None
    y, x = given["y"].reshape(size, N * T), given["x"].reshape(size, N * T, k)
    if not is_used.all():
        y, x = y[:, rows], x[:, rows]
    cone, method = cone_of(options, 2)
    Q = _orthonormal(as_rows(x))
    sample = LocationScaleSample(y, Q, Groups(sizes[sizes > 0]), cone, options["robust"], calpha_method=method)
    return Piece(everyone(given), sample, rows)


def _is_plain_location_scale(sample: LocationScaleSample, given: Given) -> Array:
    x = given["x"][:, is_present(given, 0)]
    e, sums = sample.residuals, sample.units.sum(sample.residuals)
    has_residuals = dot(e, e) > CLEAR_RESIDUALS**2 * dot(sample.y, sample.y)
    has_own_means = dot(sums, sums) > CLEAR_RESIDUALS * dot(e, e)  # which dummies for the units would absorb
    return np.asarray(has_full_rank(with_constant(as_rows(x))) & has_residuals & has_own_means)


REGRESSION = Model("regression", _regression, _is_plain_regression)
LOCATION_SCALE = Model(
    "location-scale", _location_scale, _is_plain_location_scale, lambda given, _: [is_present(given)]
)
