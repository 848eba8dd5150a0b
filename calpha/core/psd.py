"""The cone of positive semidefinite matrices: projection and χ̄² weights.

A score w ~ N(0, I), (B, d), is projected on {Rm}, where m lists the entries of a positive semidefinite
k × k matrix in the order of ``pairs(k)``, and R is (B or 1, d, d). For `project`, w and the rows of R may be fewer.
"""

from functools import lru_cache
from math import isqrt

import numpy as np
from scipy import special

from calpha.core.cone import covariance_directions
from calpha.numerics.arrays import pairs
from calpha.numerics.linalg import Array, cholesky, dot, inverse, solve, times

MOST_COEFFICIENTS = 5
DRAWS = 10_000


def project(w: Array, R: Array) -> Array:
    """The m in the cone that minimises |w − Rm|², by a primal-dual interior-point method."""
    d = R.shape[2]
    k = isqrt(2 * d)
    if len(w) > (most := max(2**22 // (d * k * k), 1)):  # bound the memory of a step
        parts = [slice(start, start + most) for start in range(0, len(w), most)]
        return np.concatenate([project(w[part], R[part] if len(R) > 1 else R) for part in parts])
    a, b = pairs(k)
    E = np.zeros((d, k, k))  # the matrix of m is Σ m_j E_j
    E[np.arange(d), a, b] = E[np.arange(d), b, a] = 1

    change, norm = _balance(R), np.sqrt(dot(w, w))[:, None] + 1e-300
    R = R @ change
    # Where the data cannot see some direction, a slight ridge keeps m from drifting along it.
    ridge = 1e-10 * np.eye(d) * (R.shape[1] < d)
    G, s = np.broadcast_to(R.mT @ R + ridge, (len(w), d, d)), times(R.mT, w / norm)

    M = np.tile(np.eye(k), (len(w), 1, 1))
    Z = M.copy()
    todo = np.flatnonzero(np.isfinite(s).all(axis=1))
    for _ in range(200):
        M[todo], Z[todo], error = _step(M[todo], Z[todo], G[todo], s[todo], E)
        todo = todo[error > 1e-11]
        if not len(todo):
            break
    m = M[:, a, b]
    m[dot(m, 2 * s - times(G, m)) < 1e-10] = 0  # the method nears the apex but never reaches it
    m[todo] = m[~np.isfinite(s).all(axis=1)] = np.nan
    return np.asarray(m * norm @ change.T)


def _balance(R: Array) -> Array:
    """A change of coordinates M → PMP', which maps the cone onto itself, that leaves R well conditioned.

    It makes the identity a fair start, and keeps nearly collinear regressors from costing digits.
    """
    k = isqrt(2 * R.shape[2])
    a, b = pairs(k)
    change, halves = np.eye(len(a)), np.where(a == b, 1, 0.5)
    for typical in R[np.isfinite(R).all(axis=(1, 2))][:1]:
        for _ in range(12):
            entries = np.zeros((k, k, len(typical)))
            entries[a, b] = entries[b, a] = (typical @ change * halves).T
            axes, size, _ = np.linalg.svd(entries.reshape(k, -1), full_matrices=False)
            P = axes / np.sqrt(np.maximum(size, 1e-8 * size[0])) @ axes.T
            change = change @ (halves[:, None] * covariance_directions(P, correlated=True))
    return change


def _step(M: Array, Z: Array, G: Array, s: Array, E: Array) -> tuple[Array, Array, Array]:
    """One Newton step towards Gm − s = Z and MZ = μI, with what then remains of the duality gap."""
    k = M.shape[-1]
    a, b = pairs(k)
    flat = E.reshape(len(E), -1)
    root_M, root_Z = inverse(cholesky(M)), inverse(cholesky(Z))
    M_inverse = root_M.mT @ root_M
    gap = (M * Z).sum(axis=(1, 2))
    target = 0.2 * gap[:, None, None] / k * M_inverse
    curvature = (M_inverse[:, None] @ E @ Z[:, None]).reshape(-1, *flat.shape) @ flat.T
    dm = solve(G + curvature, s - times(G, M[:, a, b]) + target.reshape(-1, k * k) @ flat.T)
    dM = (dm @ flat).reshape(M.shape)
    dZ = target - Z - M_inverse @ dM @ Z
    dZ = (dZ + dZ.mT) / 2
    # Rounding can stall a member next to its solution. It then stays where it is.
    change = np.stack([root_M @ dM @ root_M.mT, root_Z @ dZ @ root_Z.mT])
    stalled = ~np.isfinite(change).all(axis=(0, 2, 3))
    dM[stalled] = dZ[stalled] = change[:, stalled] = gap[stalled] = 0
    size = 0.9 / np.maximum(-np.linalg.eigvalsh(change)[..., 0].min(axis=0), 0.9)[:, None, None]
    return M + size * dM, Z + size * dZ, gap


def exact_weights(R: Array) -> Array:
    """The weights for k = 2, (B, 4). The cone m₁m₂ ≥ m₃² is elliptic, and they follow from two solid angles."""
    back = inverse(R @ _balance(R))
    form = back.mT @ np.array([[0, 0.5, 0], [0.5, 0, 0], [0, 0, -1]]) @ back
    failed = ~np.isfinite(form).all(axis=(1, 2))
    form[failed] = np.diag([-1, -1, 1])
    axes = np.linalg.eigvalsh(form)
    axes[failed] = np.nan
    p, q = abs(axes[:, 0] / axes[:, 2]), abs(axes[:, 1] / axes[:, 2])
    inside, polar = _solid_angle(p, q), _solid_angle(1 / p, 1 / q)
    return np.column_stack([polar, 0.5 - inside, 0.5 - polar, inside])


def _solid_angle(p: Array, q: Array) -> Array:
    """The share of the sphere where px² + qy² ≤ z² and z > 0, in Carlson's elliptic integrals."""
    y, z = q / p, (1 + q) / (1 + p)
    integral = p * special.elliprf(0, y, z) + (q - p) * special.elliprj(0, y, z, 1) / 3
    return np.asarray(np.maximum(0.5 - integral / np.sqrt(p * (1 + p)) / np.pi, 0))


@lru_cache(maxsize=8)
def simulated_weights(R_bytes: bytes, d: int) -> Array:
    """The weights for any k, from DRAWS projections with a fixed seed. Cached, so R comes as bytes.

    This cone has no faces to count. The projection's share of |w|² is a mixture of Beta(j/2, (d − j)/2) laws
    with the same weights, and EM fits them.
    """
    R = np.frombuffer(R_bytes).reshape(1, d, d)
    w = np.random.default_rng(0).standard_normal((DRAWS, d))
    fitted = times(R, np.concatenate([project(part, R) for part in np.split(w, 10)]))
    share = dot(fitted, 2 * w - fitted) / dot(w, w)
    none, whole = share <= 0, share > 1 - 1e-9
    between = share[(share > 0) & ~whole, None]
    half = np.arange(1, d) / 2
    density = between ** (half - 1) * (1 - between) ** (d / 2 - half - 1) / special.beta(half, d / 2 - half)
    inner = np.full(d - 1, 1 / (d - 1))
    for _ in range(1000):
        inner *= (1 / (density @ inner)) @ density / len(density)
    weights = np.r_[none.sum(), inner * len(between), whole.sum()]
    return np.asarray(weights / weights.sum())[None]
