"""One response surface (MacKinnon 1994, 2010): simulated critical values on powers of 1/√N and 1/√T."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import special

from calpha.errors import CalphaError, listing
from calpha.numerics.linalg import Array, independent_columns

Powers = tuple[int, ...]  # of 1/√N and so on, in one term
DOUBTFUL_FIT, POOR_FIT = 0.05, 0.01  # p-values: below which a wider form is tried, and below which a user is warned
# The forms in the order in which they are tried: whether the limit is imposed, and the highest degree.
FORMS = ((True, 2), (True, 3), (False, 2), (False, 3))


@dataclass(frozen=True)
class Fit:
    """The constant comes first among the ``terms``. If that is the known limit, it has no error."""

    terms: Sequence[Powers]
    coefficients: Array
    covariance: Array
    chi_square: float
    df: int

    @property
    def pvalue(self) -> float:
        return float(special.chdtrc(self.df, self.chi_square))

    def predict(self, sizes: Array) -> tuple[Array, Array]:
        """At sizes (points, axes): the critical values, and their standard errors."""
        X = _regressors(sizes, self.terms)
        return X @ self.coefficients, np.sqrt(np.maximum(np.vecdot(X @ self.covariance, X), 0))


def term_name(powers: Powers, over: Sequence[str]) -> str:
    factors = [f"{axis}^-{power / 2:g}" for axis, power in zip(over, powers, strict=True) if power]
    return " ".join(factors) or "constant"


def fitted(sizes: Array, values: Array, errors: Array, counts: Array, limit: float, over: Sequence[str]) -> Fit:
    """The first of the FORMS that fits, or else the best. ``limit`` is NaN for a test that has none.

    The ``errors`` of the values come from ``counts`` draws.
    """
    errors = _smoothed(sizes, errors, counts)
    fits = []
    for terms, known in _forms(sizes, limit):
        fits.append(_weighted(sizes, values, errors, terms, known))
        if fits[-1].pvalue >= DOUBTFUL_FIT:
            return fits[-1]
    if not fits:
        raise CalphaError(f"{len(values)} cells are too few for a surface; give {listing(over)} more values")
    return max(fits, key=lambda fit: fit.pvalue)


def _regressors(sizes: Array, terms: Sequence[Powers]) -> Array:
    return np.column_stack([np.prod(sizes ** (-np.array(powers) / 2), axis=1) for powers in terms])


def _terms(axes: int, degree: int) -> list[Powers]:
    return sorted((powers for powers in product(range(degree, -1, -1), repeat=axes) if sum(powers) <= degree), key=sum)


def _smoothed(sizes: Array, errors: Array, counts: Array) -> Array:
    """Each error comes from a few order statistics. Weights that rough would spoil the test of the fit."""
    X = _regressors(sizes, _terms(sizes.shape[1], degree=1))
    of_one_draw = np.log(errors * np.sqrt(counts))
    return np.asarray(np.exp(X @ np.linalg.lstsq(X, of_one_draw)[0]) / np.sqrt(counts))


def _forms(sizes: Array, limit: float) -> Iterator[tuple[list[Powers], float | None]]:
    """Each with as many terms as leave a cell to test it by, and with its constant if that is known."""
    for is_imposed, degree in FORMS:
        if is_imposed and np.isnan(limit):
            continue
        for lower_degree in range(degree, 0, -1):
            constant, *others = _terms(sizes.shape[1], lower_degree)
            free = others if is_imposed else [constant, *others]
            X = _regressors(sizes, free)
            free = [free[j] for j in independent_columns(X / np.linalg.norm(X, axis=0))]
            if len(free) < len(sizes):
                yield ([constant, *free], limit) if is_imposed else (free, None)
                break


def _weighted(sizes: Array, values: Array, errors: Array, terms: Sequence[Powers], known: float | None) -> Fit:
    """By weighted least squares. Residuals that are larger than the errors allow widen the covariance."""
    free = slice(0 if known is None else 1, None)
    X, y = _regressors(sizes, terms)[:, free] / errors[:, None], (values - (known or 0)) / errors
    solver = np.linalg.pinv(X)
    chi_square, df = float(np.sum((y - X @ solver @ y) ** 2)), len(y) - X.shape[1]
    coefficients, covariance = np.full(len(terms), known or 0.0), np.zeros((len(terms), len(terms)))
    coefficients[free] = solver @ y
    covariance[free, free] = solver @ solver.T * max(chi_square / df, 1)
    return Fit(terms, coefficients, covariance, chi_square, df)
