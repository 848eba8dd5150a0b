"""The part of a group's second-order score (§2.5) that comes from products of its different rows.

A group has p''/p = (Σ g)(Σ g)' + Σ ℓ'', where g = ℓ' is a row's own score. That is the sum of the rows' own p''/p,
and of the products g_i g_j' for i ≠ j. If the rows are independent, those products are uncorrelated with anything
that one row gives, and their mean is zero even where the law of a single row is misspecified.
"""

import numpy as np

from calpha.core.score import Score, pair_covariance
from calpha.numerics.arrays import Groups, products
from calpha.numerics.linalg import Array


def product_terms(g: Array, groups: Groups) -> Array:
    """Each group's ½ Σ g_i g_j' over i ≠ j, (B, d, N), for the rows' scores g (B, r, n)."""
    return np.asarray((products(groups.sum(g)) - groups.sum(products(g))) / 2)


def product_score(g: Array, groups: Groups, covariances: Array | None = None) -> Score:
    """The sum of those terms. ``covariances`` (B or 1, r, r, n) are those of g; by default g g' stands in."""
    if covariances is None:
        covariances = g[:, :, None] * g[:, None]
    B, r, _, n = covariances.shape
    of_rows = covariances.reshape(B, r * r, n)
    of_groups = groups.sum(of_rows)
    between_rows = of_groups @ of_groups.mT - of_rows @ of_rows.mT
    covariance = pair_covariance(between_rows.reshape(B, r, r, r, r)) / 4
    return Score(product_terms(g, groups).sum(axis=-1), covariance)


def product_variances(variances: Array, groups: Groups) -> Array:
    """The variance of each group's term for one coefficient, from those of its rows' scores, (..., n)."""
    return np.asarray(np.maximum(groups.sum(variances) ** 2 - groups.sum(variances**2), 0) / 2)
