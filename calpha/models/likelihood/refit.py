"""A user's fit, made again on its usable rows. That checks it, and it is how each resample will be fitted."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calpha.data.model_data import ModelData
from calpha.errors import CalphaError
from calpha.inference.fit_checks import refuse_perfect_fit, separated_rows
from calpha.models.fits.accepted import PLAIN_FIT
from calpha.models.fits.reading import Part, Reading
from calpha.models.likelihood.kernel import laws
from calpha.models.likelihood.kernel.links import IDENTITY
from calpha.models.likelihood.kernel.rows import Likelihood, Predictor
from calpha.models.likelihood.kernel.scores import FittedRows
from calpha.numerics.linalg import Array

# Twice the log likelihood that a fit may leave ungained. statsmodels' optimisers stop well within it.
NEAR_THE_TOP = 0.1
LEAST_INFORMATION = 0.01  # on the log of a dispersion or the odds of inflation. With less, that is in effect zero
# So many dummies, each for so few rows, are fixed effects.
MANY_DUMMIES, FEW_ROWS = 20, 10
NO_MAXIMUM = "the likelihood has no maximum near the fit: it did not converge, or some mean is at the edge of its range"


class Refit(NamedTuple):
    """``parts`` are in the order of the likelihood's predictors, and ``model`` lacks their collinear columns."""

    model: ModelData
    rows: FittedRows
    parts: list[Part]
    coefficients: dict[str, float]


def usable_rows(model: ModelData, reading: Reading) -> ModelData:
    """Less the rows that say nothing, and with frequency weights written out."""
    model = replace(model, terms=_terms(model.names))
    if "row weight" in model.extra:
        model = model.without(model.extra["row weight"] == 0, "with zero weight")
    model = model.written_out()

    mean = reading.mean
    if reading.law.is_discrete and not mean.link.has_units:
        side = np.where(model.y == 0, -1, 0)
        if isinstance(reading.law, laws.Binomial):
            side += model.y == model.extra.get("row weight", 1)
        is_separated = separated_rows(_columns_of(mean, model).full_rank().orthonormal()[0], side)
        model = model.without(is_separated, "that are fitted perfectly (separation)")
    _refuse_incidental(_columns_of(mean, model).X, reading.law)
    return model


def _terms(names: list[str]) -> dict[str, list[str]]:
    """A factor's name stands for all its levels."""
    terms: dict[str, list[str]] = {}
    for name in names:
        terms.setdefault(re.sub(r"\[[^\]]*\]", "", name), []).append(name)
    return terms


def _columns_of(part: Part, model: ModelData) -> ModelData:
    return model.columns([model.names.index(name) for name in part.names])


def _refuse_incidental(X: Array, law: laws.Law) -> None:
    rows_of_each = np.count_nonzero(X, axis=0)
    is_small = (rows_of_each > 0) & (rows_of_each <= FEW_ROWS)
    if is_small.sum() < MANY_DUMMIES or X[:, is_small].any(axis=1).mean() < 0.5:
        return
    advice = "give the groups as `groups` instead, to test whether they differ"
    if isinstance(law, laws.CountLaw):
        advice = "for counts, call poisson_test('y ~ x | group', data)"
    raise CalphaError(
        f"the fit has {is_small.sum():,} coefficients that each rest on {FEW_ROWS} rows or fewer. They bias the others "
        f"and the score (the incidental parameters problem), so the test would be invalid; {advice}"
    )


def refit(model: ModelData, reading: Reading, has_every_row: bool = True) -> Refit:
    """Only if the model ``has_every_row`` of the user's fit must the two agree."""
    n = len(model.y)
    parts = sorted(reading.parts, key=lambda part: part.parameter != "mean")
    predictors, starts, bases = [], [], []
    for part in parts:
        given = _columns_of(part, model)
        index = given.X @ part.estimates
        offset = model.extra.get("offset", np.zeros(n)) if part.parameter == "mean" else np.zeros(n)
        independent = given.full_rank()
        x = np.sqrt(n) * independent.orthonormal()[0].x
        unit = _unit(part, reading.law, index + offset, model.y)
        predictors.append(Predictor(part.parameter, part.link, x=x, offset=offset, unit=unit))
        starts.append(x @ index / n)
        bases.append(independent)
    likelihood = Likelihood(reading.law, tuple(predictors), weight=model.extra.get("row weight", np.ones(n)))
    rows = FittedRows(likelihood, y=model.y[None], start=np.concatenate(starts)[None])
    with np.errstate(all="ignore"):
        if not rows.fit.converged[0]:
            raise CalphaError(NO_MAXIMUM)
        if has_every_row:
            _refuse_short_of_the_top(rows, parts)
        _refuse_boundary(rows)

    coefficients = {}
    for j, (part, basis) in enumerate(zip(parts, bases, strict=True)):
        on_q = np.sqrt(n) * rows.fit.theta[0, likelihood.owners == j]
        for name, value in basis.coefficients(basis.orthonormal()[1], on_q).items():
            coefficients[name] = float(np.exp(value)) if part.is_logged else value
    model = model.columns([j for j, name in enumerate(model.names) if name in coefficients], "collinear")
    return Refit(model, rows, parts, {name: coefficients[name] for name in model.names})


@np.errstate(all="ignore")  # a mean may be at the edge of its range, which the fit then finds
def _unit(part: Part, law: laws.Law, index: Array, y: Array) -> Array:
    if isinstance(law, laws.Normal) and part.parameter == "mean":
        residuals = y - part.link.inverse(index)
        refuse_perfect_fit(residuals, y)
        if part.link == IDENTITY:  # the one index with units that may pass through zero
            return np.full(len(y), residuals.std())
    return np.abs(index) if part.link.has_units else np.ones(len(y))


def _refuse_short_of_the_top(rows: FittedRows, parts: list[Part]) -> None:
    likelihood = rows.likelihood
    is_moment = np.array([part.is_moment for part in parts])[likelihood.owners]  # only the others must be at the top
    of_the_user = likelihood.indices(np.where(is_moment, rows.fit.theta, rows.start))
    gap = likelihood.log_likelihood(rows.y, rows.indices)[0] - likelihood.log_likelihood(rows.y, of_the_user)[0]
    if not 2 * gap < NEAR_THE_TOP:
        raise CalphaError(
            f"the fit's log likelihood is {gap:.2g} below the maximum, so it did not converge or is restricted; "
            f"{PLAIN_FIT}"
        )


def _refuse_boundary(rows: FittedRows) -> None:
    """There the estimate is not normal, and the theory does not hold."""
    likelihood = rows.likelihood
    if not isinstance(likelihood.law, laws.CountLaw):
        return
    information = (rows.derivatives.first[:, 0] ** 2).sum(axis=1)
    for predictor, its_information in zip(likelihood.predictors[1:], information[1:], strict=True):
        if its_information < LEAST_INFORMATION:
            raise CalphaError(
                f"the fitted {predictor.parameter} is in effect zero, which is the boundary of its range; "
                "fit the model without it, and test that"
            )
