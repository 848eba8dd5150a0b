"""Three cumulants of a combination of the panel's score, under normal errors, for the correction that §6 leaves open.

With weights U on the score's entries, a unit's term is ½ (g'Ug − tr UA). Given σ̂ᵢ², that is a quadratic form on a
sphere of mᵢ dimensions. Fitting β then ties the units together through k coordinates.
"""

import numpy as np

from calpha.core.correction import Cumulants, Traces
from calpha.numerics.arrays import pairs
from calpha.numerics.by_unit import pieces
from calpha.numerics.linalg import Array, inverse


def slope_cumulants(weights: Array, random: int, xx: Array, variance: Array, fitted_with: Array, m: Array) -> Cumulants:
    """``weights`` (B, d) are for the first ``random`` slopes. β was ``fitted_with`` other variances, (B, N)."""
    B, k = len(weights), xx.shape[1]
    U = np.zeros((B, k, k))
    a, b = pairs(random)
    U[:, a, b] += weights / 2
    U[:, b, a] += weights / 2

    own, traces = np.zeros((2, 3, B))  # the cumulants if β were known, and Σ tr (UA)ʲ
    sums = np.zeros((4, B, 3, k * k))  # Σ ρᵖ A(UA)ʲ, by j and p. A unit's weight in the fit is ρ times the best
    for units in pieces(xx):
        A = np.ascontiguousarray(np.moveaxis(xx[..., units] / variance[:, None, None, units], -1, 1))
        AU = (A.reshape(B, -1, k) @ U).reshape(A.shape)
        powers = [A]
        for _ in range(3):
            powers.append(AU @ powers[-1])
        flat = np.array(powers).reshape(4, B, -1, k * k)
        of_units = Traces(*(flat[:3] @ U.reshape(B, -1, 1))[..., 0])
        own += np.sum(of_units.on_a_sphere(m[units]).times(m[units] / 2), axis=-1)
        traces += np.sum(of_units, axis=-1)
        rho = variance[:, units] / fitted_with[:, units]
        sums += (rho[:, None] ** np.arange(3)[:, None]) @ flat

    before = Traces(*traces)
    after = before.less_the_fit(*_of_the_fit(sums.reshape(4, B, 3, k, k)))
    # On a sphere each cumulant responds less to the fit than a normal form's would, by these factors.
    mean_m = m.mean()
    response = np.cumprod([max(mean_m - j, 0) / (mean_m + 2 * j) for j in (1, 2, 3)])
    return Cumulants(
        mean=response[0] * (after.first - before.first) / 2,
        variance=own[1] + response[1] * (after.second - before.second) / 2,
        third=own[2] + response[2] * (after.third - before.third),
    )


def _of_the_fit(sums: Array) -> list[Array]:
    """The G_j of `Traces.less_the_fit`. A fit whose weights are not the best is an oblique projection, of rank 2k."""
    bread = inverse(sums[0, :, 1])
    covariance = bread @ sums[0, :, 2] @ bread  # of the fitted β
    taken = np.block([[-covariance, bread], [bread, np.zeros_like(bread)]])
    return [taken @ np.block([[S[:, 0], S[:, 1]], [S[:, 1], S[:, 2]]]) for S in sums[1:]]
