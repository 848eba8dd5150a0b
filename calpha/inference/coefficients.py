"""Steps that the tests of random coefficients share: a safe basis for their regressors, their cone, their words."""

from collections.abc import Sequence
from typing import get_args

import numpy as np

from calpha.core.cone import Cone, ConeName, check_dimension, covariance_directions
from calpha.core.limit import LimitExperiment
from calpha.errors import DegenerateScoreError, check_choice, listing
from calpha.numerics.arrays import Groups, pairs
from calpha.numerics.factor import quick_qr
from calpha.numerics.linalg import Array, independent_columns

MOST_NAMED = 10  # coefficients in a sentence
SUMS_TO_CONSTANT = 1e-11  # what is left of a constant by columns that span it


def whiten(x: Array) -> tuple[Array, Array]:
    """w (r, n) and C (r, k) with x = w'C, where w is a constant and orthogonal rows of mean square one.

    The products of a year with itself and other regressors are nearly collinear. Those of w are not, so scores
    are built from w, and C carries the cone over.
    """
    check_dimension(x.shape[1])
    n, mean = len(x), x.mean(axis=0)
    if factors := quick_qr(np.vstack([np.ones(n), x.T])):
        w, R = factors
        w *= np.sqrt(n)
        return w, R[:, 1:] / np.sqrt(n)
    centred = x - mean
    centred[:, np.ptp(x, axis=0) == 0] *= 0  # a constant less its mean may leave rounding
    Q = np.linalg.qr(centred[:, independent_columns(centred)])[0]
    return np.vstack([np.ones(n), np.sqrt(n) * Q.T]), np.vstack([mean, Q.T @ centred / np.sqrt(n)])


def identified_cone(covariance: Array, C: Array, correlated: bool, noise: float = 0.0) -> Cone:
    """The cone of the coefficients on x = w'C, for a score built from w with this covariance, (1, d, d)."""
    a, b = pairs(C.shape[1], correlated)
    return Cone.identified(covariance[0], covariance_directions(C, correlated), a == b, noise)


def on_cone(limit: LimitExperiment, name: ConeName) -> LimitExperiment:
    check_choice("cone", name, get_args(ConeName))
    return limit.on_psd_cone() if name == "psd" else limit


def rank_notes(cone: Cone, names: Sequence[str]) -> list[str]:
    """Which variances and covariances the data cannot tell from the rest."""
    has_covariances = cone.generators.shape[1] > len(names)
    lost = []
    for parameter, (a, b) in enumerate(zip(*pairs(len(names), has_covariances), strict=True)):
        if parameter not in cone.kept:
            lost.append(f"var({names[a]})" if a == b else f"cov({names[a]}, {names[b]})")
    if not lost:
        return []
    return [
        f"these variances or covariances cannot be told from the others, and add no degrees of freedom: {listing(lost)}"
    ]


def varying(names: Sequence[str], across: str, *, correlated: bool | None = None, noun: str = "coefficient") -> str:
    """The alternative in words. It speaks of the correlation only if that is given."""
    if len(names) == 1:
        return f"the {noun} of {names[0]} varies across {across}"
    jointly = {True: ", perhaps together", False: ", independently", None: ""}[correlated]
    return f"some of the {noun}s of {listing(names, MOST_NAMED)} vary across {across}{jointly}"


def are_all_slopes(x: Array) -> bool:
    """Whether no column of x (n, k) is a constant, and no sum of them either, as that of a factor's dummies is."""
    if not np.ptp(x, axis=0).all():
        return False
    columns, constant = x / np.abs(x).max(axis=0), np.ones(len(x))
    return bool(np.abs(columns @ np.linalg.lstsq(columns, constant)[0] - constant).max() > SUMS_TO_CONSTANT)


def is_by_row(groups: Groups | None) -> bool:
    """Whether the coefficients vary from row to row. With one row in each group, as in (1 | obs), they do."""
    return groups is None or groups.sizes.max() == 1


def refuse_lone_group(name: str, shows_slope: Array, groups: Groups, noun: str = "group") -> None:
    """``shows_slope`` is the mask of the rows that say anything of their group's coefficient of ``name``."""
    if np.count_nonzero(groups.sum(shows_slope.astype(float))) == 1:
        raise DegenerateScoreError(
            f"only one {noun} has a slope of {name}, as it does not vary in the others, so there is nothing to "
            "compare; test other coefficients with `random`"
        )
