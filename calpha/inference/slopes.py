"""Steps that the tests of random coefficients share: a safe basis for the regressors, and checks on the fit."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np

from calpha.core.cone import Cone, check_dimension, covariance_directions
from calpha.core.limit import LimitExperiment
from calpha.errors import CalphaError, check_choice, listing
from calpha.numerics.arrays import pairs
from calpha.numerics.factor import quick_qr
from calpha.numerics.linalg import Array, independent_columns

ConeName = Literal["orthant", "psd"]


def whiten(x: Array) -> tuple[Array, Array]:
    """w (r, n) and C (r, k) with x = w'C, where w is a constant and orthogonal rows of mean square one.

    The products of a year with itself and other regressors are nearly collinear. Those of w are not, so scores
    are built from w, and C carries the cone over.
    """
    check_dimension(x.shape[1])
    n, mean = len(x), x.mean(axis=0)
    if found := quick_qr(np.vstack([np.ones(n), x.T])):
        return np.multiply(found[0], np.sqrt(n), out=found[0]), found[1][:, 1:] / np.sqrt(n)
    centred = (x - mean) * (np.ptp(x, axis=0) > 0)
    Q = np.linalg.qr(centred[:, independent_columns(centred)])[0]
    return np.vstack([np.ones(n), np.sqrt(n) * Q.T]), np.vstack([mean, Q.T @ centred / np.sqrt(n)])


def identified_cone(covariance: Array, C: Array, correlated: bool, noise: float = 0.0) -> Cone:
    """The cone of the coefficients on x = w'C, for a score built from w with this covariance, (1, d, d)."""
    a, b = pairs(C.shape[1], correlated)
    return Cone.identified(covariance[0], covariance_directions(C, correlated), a == b, noise)


def cone_method(cone: ConeName, limit: LimitExperiment) -> tuple[str, LimitExperiment]:
    """The sample's method that gives C(α) on this cone, and the experiment on it."""
    check_choice("cone", cone, get_args(ConeName))
    chosen = limit.on_psd_cone() if cone == "psd" else limit
    return "calpha_psd" if chosen.semidefinite else "calpha", chosen


def rank_notes(cone: Cone, names: Sequence[str]) -> list[str]:
    """Which variances and covariances the data cannot tell from the rest."""
    p = cone.generators.shape[1]
    lost = [
        f"var({names[a]})" if a == b else f"cov({names[a]}, {names[b]})"
        for j, (a, b) in enumerate(zip(*pairs(len(names), p > len(names)), strict=True))
        if j not in cone.kept
    ]
    return [f"the degrees of freedom follow the rank, to which these add nothing: {listing(lost)}"] if lost else []


def refuse_perfect_fit(residuals: Array, y: Array) -> None:
    if np.linalg.norm(residuals) <= 1e-9 * np.linalg.norm(y - y.mean()) + 1e-13 * np.linalg.norm(y):
        raise CalphaError("the model is a perfect fit, so there is no residual variation to test")


def varying(names: Sequence[str], across: str, correlated: bool | None, noun: str = "coefficient") -> str:
    """The alternative in words, without a word on the correlation if that is None."""
    if len(names) == 1:
        return f"the {noun} of {names[0]} varies across {across}"
    jointly = {True: ", perhaps together", False: ", independently", None: ""}[correlated]
    return f"some of the {noun}s of {listing(names, 10)} vary across {across}{jointly}"
