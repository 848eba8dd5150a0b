"""The cone of positive semidefinite matrices, which narrows that of §2.5: projection and χ̄² weights.

A score w ~ N(0, I), (B, d), is projected on {Rm}, where m lists the entries of a positive semidefinite
k × k matrix in the order of ``pairs(k)``, and R is (B or 1, d, d). For `project`, w and the rows of R may be fewer.
"""

from functools import lru_cache
from math import isqrt

import numpy as np
from scipy import special

from calpha.core.cone import covariance_directions
from calpha.numerics.arrays import pairs
from calpha.numerics.linalg import TINY, Array, cholesky, dot, inverse, solve, times

MOST_EXACT = 3  # coordinates, that is two coefficients
DRAWS = 10_000
EM_STEPS = 1000
STEP_NUMBERS = 2**22  # in the largest array of a step, which bounds the memory

# The interior-point method works on a score of length 1, so these are absolute.
MOST_STEPS = 200
SOLVED_GAP = 1e-11  # the duality gap, which bounds the statistic's error
APEX = 1e-10  # a statistic below this is zero: the method nears the apex but never reaches it
RIDGE = 1e-10  # where the data cannot see some direction, it keeps m from drifting along it
GAP_SHRINKAGE = 0.2  # that each step aims for
TO_THE_BOUNDARY = 0.9  # how much of the way to the cone's boundary a step may go
BALANCING_ROUNDS = 12


def project(w: Array, R: Array) -> Array:
    """The m in the cone that minimises |w − Rm|², by a primal-dual interior-point method."""
    d = R.shape[2]
    k = isqrt(2 * d)
    most = max(STEP_NUMBERS // (d * k * k), 1)
    if len(w) > most:
        parts = [slice(start, start + most) for start in range(0, len(w), most)]
        return np.concatenate([project(w[part], R[part] if len(R) > 1 else R) for part in parts])
    a, b = pairs(k)
    E = np.zeros((d, k, k))  # the matrix of m is Σ m_j E_j
    E[np.arange(d), a, b] = E[np.arange(d), b, a] = 1

    change = _balance(R)
    R = R @ change
    norm = np.sqrt(dot(w, w))[:, None] + TINY
    ridge = RIDGE if R.shape[1] < d else 0.0
    G = np.broadcast_to(R.mT @ R + ridge * np.eye(d), (len(w), d, d))
    s = times(R.mT, w / norm)

    M = np.tile(np.eye(k), (len(w), 1, 1))
    Z = M.copy()  # the dual matrix
    is_finite = np.isfinite(s).all(axis=1)
    unsolved = np.flatnonzero(is_finite)
    for _ in range(MOST_STEPS):
        M[unsolved], Z[unsolved], gap = _step(M[unsolved], Z[unsolved], G[unsolved], s[unsolved], E)
        unsolved = unsolved[gap > SOLVED_GAP]
        if not len(unsolved):
            break
    m = M[:, a, b]
    m[dot(m, 2 * s - times(G, m)) < APEX] = 0
    m[unsolved] = np.nan
    m[~is_finite] = np.nan
    return np.asarray(m * norm @ change.T)


def _balance(R: Array) -> Array:
    """A change of coordinates M → PMP', which maps the cone onto itself, that leaves R well conditioned.

    It makes the identity a fair start, and keeps nearly collinear regressors from costing digits.
    """
    k = isqrt(2 * R.shape[2])
    a, b = pairs(k)
    change = np.eye(len(a))
    halves = np.where(a == b, 1, 0.5)
    finite_members = R[np.isfinite(R).all(axis=(1, 2))]
    if not len(finite_members):
        return change
    typical = finite_members[0]
    for _ in range(BALANCING_ROUNDS):
        entries = np.zeros((k, k, len(typical)))
        entries[a, b] = entries[b, a] = (typical @ change * halves).T
        axes, size, _ = np.linalg.svd(entries.reshape(k, -1), full_matrices=False)
        size = np.maximum(size, 1e-8 * size[0])  # a direction that the data cannot see is not stretched without end
        P = axes / np.sqrt(size) @ axes.T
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
    target = GAP_SHRINKAGE * gap[:, None, None] / k * M_inverse
    curvature = (M_inverse[:, None] @ E @ Z[:, None]).reshape(-1, *flat.shape) @ flat.T
    dm = solve(G + curvature, s - times(G, M[:, a, b]) + target.reshape(-1, k * k) @ flat.T)
    dM = (dm @ flat).reshape(M.shape)
    dZ = target - Z - M_inverse @ dM @ Z
    dZ = (dZ + dZ.mT) / 2
    # Rounding can stall a member next to its solution. It then stays where it is.
    change = np.stack([root_M @ dM @ root_M.mT, root_Z @ dZ @ root_Z.mT])
    stalled = ~np.isfinite(change).all(axis=(0, 2, 3))
    dM[stalled] = dZ[stalled] = change[:, stalled] = gap[stalled] = 0
    steepest_fall = -np.linalg.eigvalsh(change)[..., 0].min(axis=0)
    size = TO_THE_BOUNDARY / np.maximum(steepest_fall, TO_THE_BOUNDARY)[:, None, None]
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
    at_apex = share <= 0
    inside = share > 1 - 1e-9  # all of |w|², but for the solver's error
    between = share[(share > 0) & ~inside, None]
    half = np.arange(1, d) / 2
    density = between ** (half - 1) * (1 - between) ** (d / 2 - half - 1) / special.beta(half, d / 2 - half)
    inner = np.full(d - 1, 1 / (d - 1))
    for _ in range(EM_STEPS):
        inner *= (1 / (density @ inner)) @ density / len(density)
    weights = np.r_[at_apex.sum(), inner * len(between), inside.sum()]
    return np.asarray(weights / weights.sum())[None]
