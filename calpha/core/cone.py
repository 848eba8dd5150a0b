"""Where the alternatives lie (§2.5), and which of their directions a data set can tell apart."""

from dataclasses import dataclass
from functools import cache
from math import isqrt
from typing import Literal, get_args

import numpy as np

from calpha import limits
from calpha.errors import CalphaError, DegenerateScoreError, check_choice
from calpha.numerics.arrays import pairs
from calpha.numerics.linalg import RANK_TOLERANCE, Array, independent_columns

ConeName = Literal["orthant", "psd"]
SINGULAR = 1e-12  # an eigenvalue of a score's covariance below this share of the largest is rounding
UNSEEN = 1e-10  # the same for the length of a parameter's direction
MOST_SEMIDEFINITE = 5  # coefficients on the semidefinite cone, whose χ̄² weights are slow to simulate


@dataclass(frozen=True)
class Cone:
    """The cone of equation (1), for a score of d coordinates and alternatives of p parameters.

    Attributes
    ----------
    basis : (d, r)
        The r combinations of the score that carry information.
    generators : (r, p)
        The direction of each parameter, in those combinations.
    kept : (r,)
        The parameters that span the cone, free ones first. ``generators[:, kept]`` is upper triangular.
    free : int
        How many of them may take either sign.
    """

    basis: Array
    generators: Array
    kept: Array
    free: int

    @staticmethod
    @cache
    def of(k: int, correlated: bool = True) -> "Cone":
        """The cone for k random coefficients whose scores, in the order of ``pairs``, have full rank."""
        generators = covariance_directions(np.eye(k), correlated)
        p = generators.shape[1]
        kept = np.r_[k:p, :k]
        basis = np.eye(len(generators))[:, kept]
        return Cone(basis=basis, generators=basis.T @ generators, kept=kept, free=p - k)

    @staticmethod
    def identified(covariance: Array, generators: Array, constrained: Array, noise: float = 0.0) -> "Cone":
        """The cone of one data set, whatever its rank.

        ``covariance`` (d, d) is the score's, in well-scaled coordinates, and a variance below ``noise`` is
        rounding. The columns of ``generators`` (d, p) are the parameters' directions.
        """
        check_dimension(int(constrained.sum()))
        variances, axes = np.linalg.eigh(covariance)
        informative = variances > max(noise, SINGULAR * variances[-1])
        sd, axes = np.sqrt(variances[informative]), axes[:, informative]
        white = sd[:, None] * (axes.T @ generators)
        length = np.linalg.norm(white, axis=0)
        is_seen = length > UNSEEN * sd.max(initial=0) * np.linalg.norm(generators, axis=0)
        if not is_seen.any():
            raise DegenerateScoreError(
                "these data cannot tell this heterogeneity from a change in the model's own parameters; "
                "the test needs a regressor with more distinct values, or rows in groups"
            )
        unit = white / np.where(is_seen, length, np.inf)
        free, edges = _edges(unit, np.flatnonzero(is_seen & ~constrained), np.flatnonzero(is_seen & constrained))
        kept = np.array(free + edges)
        Q = np.linalg.qr(unit[:, kept])[0]
        return Cone(basis=axes / sd @ Q, generators=Q.T @ white * is_seen, kept=kept, free=len(free))

    @property
    def has_variances_alone(self) -> bool:
        """Then the paper's cone and that of semidefinite matrices are one."""
        rank, parameters = self.generators.shape
        return bool(rank == parameters and self.free == 0)

    def loadings(self, k: int) -> Array:
        """For a score of full rank, the C of `covariance_directions`, (k, k), up to the signs of its columns."""
        a, b = pairs(k)
        outer = np.empty((k, k, k))  # the direction of variance j is the outer product of C's column j
        outer[:, a, b] = outer[:, b, a] = (self.basis @ self.generators)[:, :k].T / np.where(a == b, 1, 2)
        squares, axes = np.linalg.eigh(outer)
        return np.asarray(axes[..., -1] * np.sqrt(squares[:, -1:])).T

    def has_covariances(self, k: int) -> bool:
        """Whether its k coefficients may be correlated."""
        return bool(self.generators.shape[1] > k)

    def check_semidefinite(self) -> None:
        """Refuse the cone of semidefinite matrices where its χ̄² law cannot be had."""
        rank, parameters = self.generators.shape
        k = isqrt(2 * parameters)  # k coefficients have k(k + 1)/2 variances and covariances
        if rank < parameters or self.free != parameters - k:
            raise CalphaError(
                "cone='psd' needs every variance and covariance to be identified, and here some are not; "
                "use the default cone, or choose fewer coefficients with `random`"
            )
        if k > MOST_SEMIDEFINITE:
            raise CalphaError(f"cone='psd' takes at most {MOST_SEMIDEFINITE} coefficients; choose fewer with `random`")


def calpha_method(name: ConeName, cone: Cone) -> str:
    """The method of a sample that gives C(α) on the cone of this name."""
    check_choice("cone", name, get_args(ConeName))
    if name == "orthant" or cone.has_variances_alone:
        return "calpha"
    cone.check_semidefinite()
    return "calpha_psd"


def check_dimension(constrained: int) -> None:
    if constrained > limits.RANDOM_COEFFICIENTS:
        raise CalphaError(
            f"{constrained} random coefficients (constrained coordinates) exceed the limit of "
            f"{limits.RANDOM_COEFFICIENTS}; choose fewer with `random`"
        )


def covariance_directions(C: Array, correlated: bool) -> Array:
    """The direction of each variance and covariance of k coefficients on regressors x = w'C, C (r, k).

    Rows follow ``pairs(r)``, the scores built from w; columns follow ``pairs(k, correlated)``.
    """
    i, j = pairs(C.shape[0])
    a, b = pairs(C.shape[1], correlated)
    symmetric = (C[i][:, a] * C[j][:, b] + C[i][:, b] * C[j][:, a]) / 2
    return np.asarray(symmetric * np.where(i == j, 1, 2)[:, None] * np.where(a == b, 1, 2))


def _edges(unit: Array, free_in: Array, constrained: Array) -> tuple[list[int], list[int]]:
    """Independent free and constrained columns of ``unit`` that span the same cone as all of them."""
    free, edges = list(free_in), list(constrained)
    if len(independent_columns(unit[:, free + edges])) == len(free) + len(edges):
        return free, edges

    def spanned(target: Array, others: list[int]) -> bool:
        """Whether ``target`` is a non-negative combination of these columns, plus any of the free ones."""
        from scipy.optimize import nnls  # slow to import, and only dependent columns need it

        A = np.column_stack([unit[:, others], np.zeros(len(unit))])
        lines = np.linalg.qr(unit[:, free])[0]
        A = A - lines @ (lines.T @ A)
        target = target - lines @ (lines.T @ target)
        A[:, np.linalg.norm(A, axis=0) < RANK_TOLERANCE] = 0
        return bool(nnls(A, target)[1] < RANK_TOLERANCE)

    def independent(columns: list[int]) -> list[int]:
        return [columns[j] for j in independent_columns(unit[:, columns])] if columns else []

    free = independent(free)
    # A direction whose opposite is in the cone is in effect free; one inside the others' cone adds nothing.
    lines = [j for j in edges if spanned(-unit[:, j], [i for i in edges if i != j])]
    free = independent(free + lines)
    edges = [j for j in edges if j not in lines]
    for j in edges[::-1]:
        if spanned(unit[:, j], [i for i in edges if i != j]):
            edges.remove(j)
    if len(independent(free + edges)) < len(free) + len(edges):
        raise CalphaError("the variances of these coefficients cannot be told apart; choose fewer with `random`")
    return free, edges
