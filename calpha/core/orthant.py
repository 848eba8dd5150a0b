"""The paper's cone: projection on the positive orthant (equation (1)), and its χ̄² weights (Theorem 4).

Both take the whitened problem. A score w ~ N(0, I), (B, q), is projected on {Rm: m ≥ 0}, where R,
(B or 1, q, q), is upper triangular and R'R is the covariance of the constrained coordinates.
"""

from functools import lru_cache
from itertools import combinations

import numpy as np

from calpha.numerics.linalg import TINY, Array, dot, inverse, solve, times

MOST_EXACT = 8  # coordinates; Kudô's formula has a term for each subset of them
DRAWS = 100_000
PIECES = 25  # in which the draws are made, to bound the memory
SWEEPS = 6  # of coordinate descent, after which few draws are still in doubt
BOLD_ATTEMPTS = 20  # of pivoting that swaps every wrong guess at once
SLACK_ROUNDING = 1e-12  # relative to the score
MOST_MATRICES = 2000  # in one step of Plackett's recursion

# Gauss-Legendre nodes on (0, 1), crowded towards 1, where a nearly singular matrix makes the integrand steep.
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(20)
_NODES = 1 - ((_POINTS + 1) / 2) ** 4
_NODE_WEIGHTS = 2 * _WEIGHTS * ((_POINTS + 1) / 2) ** 3


def project(w: Array, R: Array) -> Array:
    """The m ≥ 0 that minimises |w − Rm|²: equation (1)."""
    length = np.sqrt(dot(R.mT, R.mT))
    R = R / length[:, None, :]
    s = times(R.mT, w)
    if w.shape[1] < 2:
        m = np.maximum(s, 0)
    elif w.shape[1] == 2:
        # Theorem 4 for either sign of ρ: inside the cone, or else on the nearer edge.
        inside = solve(R, w)
        edge = np.where(s == s.max(axis=1, keepdims=True), np.maximum(s, 0), 0 * s)
        m = np.where((inside >= 0).all(axis=1, keepdims=True), inside, edge)
    else:
        m = _pivot(s, np.broadcast_to(R.mT @ R, (*s.shape, s.shape[1])))
    return np.asarray(m / length)


def _pivot(s: Array, G: Array) -> Array:
    """Principal pivoting: guess which coordinates are positive, solve, and swap the wrong guesses."""
    q = s.shape[1]
    m = np.full(s.shape, np.nan)
    unsolved = np.arange(len(s))
    positive = s > 0
    for attempt in range(BOLD_ATTEMPTS + 100 * q):
        both_positive = positive[:, :, None] & positive[:, None, :]
        trial = solve(np.where(both_positive, G, np.eye(q)), s * positive)
        slack = np.where(positive, trial, times(G, trial) - s)
        wrong = slack < -SLACK_ROUNDING * np.abs(s).max(axis=1, keepdims=True)
        if attempt >= BOLD_ATTEMPTS:  # swapping all at once can cycle; Murty's rule of the first one cannot
            wrong &= wrong.cumsum(axis=1) == 1
        again = wrong.any(axis=1)
        m[unsolved[~again]] = np.maximum(trial[~again], 0)
        if not again.any():
            break
        unsolved, s, G = unsolved[again], s[again], G[again]
        positive = (positive ^ wrong)[again]
    return m


def exact_weights(R: Array) -> Array:
    """The chance that j coordinates of the projection are positive, (B, q + 1), by Kudô's formula."""
    B, q = R.shape[:2]
    G = _correlation(R.mT @ R)
    if q == 2:  # Corollary 3
        both = np.arccos(G[:, 0, 1]) / (2 * np.pi)
        return np.column_stack([0.5 - both, np.full(B, 0.5), both])
    weights = np.empty((B, q + 1))
    V = inverse(G)
    for j in range(q + 1):
        subsets = list(combinations(range(q), j))
        on = np.array(subsets, dtype=int)
        off = np.array([[i for i in range(q) if i not in subset] for subset in subsets], dtype=int)
        weights[:, j] = dot(
            probability(inverse(G[:, on[:, :, None], on[:, None, :]])),
            probability(inverse(V[:, off[:, :, None], off[:, None, :]])),
        )
    weights = np.maximum(weights, 0)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


@lru_cache(maxsize=8)
def simulated_weights(R_bytes: bytes, q: int) -> Array:
    """The same chances from DRAWS projections, with a fixed seed. Cached, so R comes as bytes."""
    R = np.frombuffer(R_bytes).reshape(1, q, q)
    if not np.isfinite(R).all():
        return np.full((1, q + 1), np.nan)
    rng = np.random.default_rng(0)
    counts = [count_positive(rng.standard_normal((DRAWS // PIECES, q)), R) for _ in range(PIECES)]
    return np.bincount(np.concatenate(counts), minlength=q + 1)[None] / DRAWS


def count_positive(w: Array, R: Array) -> Array:
    """How many coordinates of each projection are positive, (B,), for one R. It is several times faster than `project`.

    Coordinate descent comes near the solution, where each coordinate has either m > 0 or a slack Gm − s > 0. The
    error in m is at most (1 + λmax)/λmin times the length of min(m, slack), where λ are the eigenvalues of G.
    Only the draws in which that could change a sign are projected exactly.
    """
    unit = R[0] / np.linalg.norm(R[0], axis=0)
    G, s = unit.T @ unit, unit.T @ w.T
    m = np.maximum(s, 0)
    for _ in range(SWEEPS):
        for j in range(len(G)):
            m[j] = np.maximum(m[j] + s[j] - G[j] @ m, 0)
    slack = G @ m - s
    counts = (m > slack).sum(axis=0)

    least, greatest = np.linalg.eigvalsh(G)[[0, -1]]
    residual = np.linalg.norm(np.minimum(m, slack), axis=0)
    margin = np.abs(m - slack).min(axis=0)  # which an error in m moves by at most λmax times as much
    in_doubt = margin * least <= greatest * (1 + greatest) * residual
    if in_doubt.any():
        counts[in_doubt] = (project(w[in_doubt], R) > 0).sum(axis=1)
    return np.asarray(counts)


def probability(covariance: Array) -> Array:
    """P(X > 0) for X ~ N(0, covariance), (..., n, n).

    Up to three dimensions this has a closed form. Above, the correlations of X₀ are scaled by t from 0 to 1,
    and Plackett's identity gives the derivative in t from probabilities in two dimensions fewer.
    """
    *batch, n, _ = covariance.shape
    C = _correlation(covariance)
    if n <= 3:
        a, b = np.triu_indices(n, 1)
        return np.asarray(0.5**n * (1 + 2 / np.pi * np.arcsin(C[..., a, b]).sum(axis=-1)))
    C = C.reshape(-1, n, n)
    if len(C) > MOST_MATRICES:  # each level multiplies the batch by the number of nodes
        return np.concatenate([probability(part) for part in np.array_split(C, 10)]).reshape(batch)
    total = probability(C[:, 1:, 1:]) / 2
    for j in range(1, n):
        rest = np.delete(np.arange(1, n), j - 1)
        rho, with_j = C[:, 0, j, None], C[:, j, rest]
        with_0 = C[:, 0, rest] - rho * with_j
        left = 1 - (_NODES * rho) ** 2
        given_j = C[:, rest[:, None], rest] - with_j[:, :, None] * with_j[:, None, :]
        through_0 = with_0[:, :, None] * with_0[:, None, :]
        given_both = given_j[:, None] - (_NODES**2 / left)[..., None, None] * through_0[:, None]
        total += (rho / (2 * np.pi * np.sqrt(left)) * probability(given_both)) @ _NODE_WEIGHTS
    return total.reshape(batch)


def _correlation(covariance: Array) -> Array:
    sd = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), TINY))
    return np.asarray(np.clip(covariance / (sd[..., :, None] * sd[..., None, :]), -1, 1))
