"""A regression with any law for its rows: the fit, and each row's scores (§2.2, §2.5) with their moments.

Each of the law's J parameters follows from an index, x'θ plus an offset. Derivatives are taken in those indices, so
their cost does not grow with the number of regressors. A row's F *features* are its p''/2p for each pair of indices,
and then its ℓ' for each index. Every score of the model is a sum over the rows of some feature times some regressor.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calpha.concurrency import cached_property
from calpha.models.likelihood.kernel.closed_forms import Derivatives, closed_form
from calpha.models.likelihood.kernel.differences import contributions, derivatives
from calpha.models.likelihood.kernel.laws import Law, Parameters
from calpha.models.likelihood.kernel.links import Link
from calpha.numerics.arrays import pairs
from calpha.numerics.linalg import Array, times
from calpha.numerics.newton import Fit, maximise

STEP = 5e-4  # in an index. Truncation and rounding then both cost under 1e-7
ROWS_AT_ONCE = 1000  # in a quadrature, so that their points stay in the cache
NEGLIGIBLE = 1e-200  # a point of less weight may have a density that underflows
# For Newton's method. A fit need only come this near the top, in squared standard errors, since the test projects out
# what is left of its gradient (Theorem 3). That lets a dispersion on its way to zero stop.
TOLERANCE = 1e-4
LEAST_CURVATURE = 0.01
LONGEST_STEP = 1.0  # in the root mean square of an index


@dataclass(frozen=True)
class Predictor:
    """The index of one ``parameter`` of the law. The rows of ``x`` (k, n) are orthogonal, with mean square one.

    A change of ``unit`` (n,) in a row's index is neither large nor small.
    """

    parameter: str
    link: Link
    x: Array
    offset: Array
    unit: Array


@dataclass(frozen=True)
class Likelihood:
    """The mean's predictor comes first. ``weight`` (n,) is as in Parameters."""

    law: Law
    predictors: tuple[Predictor, ...]
    weight: Array

    @cached_property
    def x(self) -> Array:
        """The regressor of each entry of θ, (p, n)."""
        return np.vstack([predictor.x for predictor in self.predictors])

    @cached_property
    def owners(self) -> Array:
        """The index that each entry of θ belongs to, (p,)."""
        return np.repeat(np.arange(len(self.predictors)), [len(predictor.x) for predictor in self.predictors])

    @cached_property
    def _units(self) -> Array:
        return np.array([predictor.unit for predictor in self.predictors])

    @cached_property
    def typical_units(self) -> Array:
        """Of each index, (J,)."""
        return np.asarray(np.median(self._units, axis=1))

    def second_order(self, a: Array, b: Array) -> Array:
        """The features of the pairs of indices (a, b)."""
        first, second = pairs(len(self.predictors))
        features = np.empty((len(self.predictors),) * 2, dtype=int)
        features[first, second] = features[second, first] = np.arange(len(first))
        return np.asarray(features[a, b])

    def first_order(self, a: Array) -> Array:
        """Those of the single indices."""
        return np.asarray(len(pairs(len(self.predictors))[0]) + a)

    def indices(self, theta: Array) -> Array:
        """(J, B, n), for θ (B, p)."""
        return np.array([theta[:, self.owners == j] @ own.x + own.offset for j, own in enumerate(self.predictors)])

    def parameters(self, indices: Array, rows: Array | slice = slice(None)) -> Parameters:
        """The last axis of ``indices`` (J, ...) runs over these ``rows``."""
        links = {predictor.parameter: predictor.link for predictor in self.predictors}
        return Parameters(links, dict(zip(links, indices, strict=True)), self.weight[rows])

    def log_likelihood(self, y: Array, indices: Array) -> Array:
        return np.asarray(self.law.log_density(y, self.parameters(indices)).sum(axis=-1))

    def features(self, y: Array, indices: Array, rows: Array | slice = slice(None)) -> Array:
        """(F, B, n), for outcomes (B, n) and indices (J, B or 1, n)."""
        J = len(self.predictors)
        units = self._units[:, None, rows]

        def log_density(shift: Array) -> Array:
            return self.law.log_density(y, self.parameters(indices + shift[:, None, None] * units, rows)).ravel()

        gradient, hessian = derivatives(log_density, np.zeros(J), steps=np.full(J, STEP), random=np.arange(J))
        in_units = contributions(gradient, hessian, random=np.arange(J), groups=None)
        a, b = pairs(J)
        return np.asarray(in_units.reshape(len(in_units), -1, y.shape[-1]) / np.vstack([units[a] * units[b], units]))

    def derivatives(self, y: Array, indices: Array) -> Derivatives:
        """Of the rows' log densities, for outcomes (B, n)."""
        parameters = self.parameters(indices)
        if known := closed_form(self.law, y, parameters):
            return known
        every, features = np.arange(len(self.predictors)), self.features(y, indices)
        first = features[self.first_order(every)]
        second = 2 * features[self.second_order(every[:, None], every)] - first[:, None] * first
        return Derivatives(self.law.log_density(y, parameters), first, second)

    def at_nodes(self, indices: Array) -> Iterator[tuple[Array, Array, Array]]:
        """For each run of m rows: their places, their features (F, Q, m) at Q points, and the points' weights (Q, m).

        The rows of a batch's members follow each other.
        """
        n = indices.shape[-1]
        flat = indices.reshape(len(indices), -1)
        for start in range(0, flat.shape[1], ROWS_AT_ONCE):
            places = np.arange(start, min(start + ROWS_AT_ONCE, flat.shape[1]))
            points, weights = self.law.nodes(self.parameters(flat[:, places], places % n))
            features = self.features(points, flat[:, None, places], places % n)
            yield places, np.where(weights > NEGLIGIBLE, features, 0), weights

    def moments(self, indices: Array) -> Array:
        """Each row's covariance matrix of its features, (F, F, B, n)."""
        runs = [np.einsum("fqm,gqm->fgm", values * weights, values) for _, values, weights in self.at_nodes(indices)]
        flat = np.concatenate(runs, axis=-1)
        return flat.reshape(*flat.shape[:2], *indices.shape[1:])

    def fit(self, y: Array, start: Array) -> Fit:
        """The MLE of θ for outcomes (B, n), by Newton's method.

        A member near a boundary can take ten times the steps of the rest, so only those that have moved are evaluated.
        """
        B, p = len(y), len(self.x)
        evaluated_at = np.full((B, p), np.inf)
        value, gradient, curvature = np.empty(B), np.empty((B, p)), np.empty((B, p, p))

        def evaluate(theta: Array) -> tuple[Array, Array, Array]:
            moved = ~np.isclose(theta, evaluated_at, rtol=0, atol=0, equal_nan=True).all(axis=1)
            evaluated_at[:] = theta
            if moved.any():
                value[moved], gradient[moved], curvature[moved] = self._derivatives(y[moved], evaluated_at[moved])
            return value.copy(), gradient.copy(), curvature.copy()

        return maximise(evaluate, start, tolerance=TOLERANCE)

    def _derivatives(self, y: Array, theta: Array) -> tuple[Array, Array, Array]:
        """The log likelihood, its gradient, and a positive definite curvature."""
        value, first, second = self.derivatives(y, self.indices(theta))
        gradient = sum_over_rows(self.x, self.owners, first)
        curvature = -sum_of_products(self.x, self.owners, second)
        return value.sum(axis=-1), gradient, _safe(curvature, gradient, self.typical_units[self.owners])


def sum_over_rows(x: Array, which: Array, values: Array) -> Array:
    """Σ x_a values[which_a], (B, d), for regressors (d, n) and values (F, B, n)."""
    sums = np.empty((values.shape[1], len(x)))
    for f in np.unique(which):
        sums[:, which == f] = values[f] @ x[which == f].T
    return sums


def sum_of_products(x: Array, which: Array, values: Array) -> Array:
    """Σ x_a x_b values[which_a, which_b], (B, d, d), for values (F, F, B, n)."""
    sums = np.empty((values.shape[2], len(x), len(x)))
    for f in np.unique(which):
        for g in np.unique(which):
            a, b = np.flatnonzero(which == f), np.flatnonzero(which == g)
            sums[:, a[:, None], b] = (x[a] * values[f, g][:, None]) @ x[b].T
    return sums


def _safe(curvature: Array, gradient: Array, units: Array) -> Array:
    """A positive definite stand-in, since these likelihoods need not be concave. Near a proper top it is the same.

    Along each axis of the curvature it takes the absolute value, or more if the step would be long.
    """
    scale = np.outer(units, units)
    values, axes = np.linalg.eigh(np.nan_to_num(curvature * scale, posinf=0, neginf=0))
    slopes = np.abs(times(axes.mT, gradient * units))
    values = np.maximum(np.maximum(np.abs(values), LEAST_CURVATURE), slopes / LONGEST_STEP)
    return np.asarray((axes * values[:, None]) @ axes.mT / scale)
