"""A rival of §3.4's test: the likelihood ratio of normal random slopes against common ones, as a mixed model has it.

Unit i's demeaned outcomes have the covariance σ²Ωᵢ, with Ωᵢ = I + ZᵢVZᵢ' for the tested regressors Z. As in lme4, all
units share one σ². The likelihood is that of the mᵢ contrasts that the unit's intercept leaves.
"""

import numpy as np

from calpha.numerics.covariance import greatest_likelihood
from calpha.numerics.linalg import Array, dot, eliminate, solve


def bordered(xx: Array, xy: Array, yy: Array) -> Array:
    """Each unit's W'W for W = [X, y], (k + 1, k + 1, B, N), from moments laid out as in `moments`."""
    B, k, N = xy.shape
    M = np.empty((k + 1, k + 1, B, N))
    M[:k, :k] = np.moveaxis(xx, 0, 2)
    M[:k, k] = M[k, :k] = xy.swapaxes(0, 1)
    M[k, k] = yy
    return M


def under_random_slopes(M: Array, L: Array) -> tuple[Array, Array]:
    """Each unit's W'Ω⁻¹W, and its log |Ω|, (B, N), for V = LL'. L (B, r, j) loads on the first r columns of W.

    By Woodbury's identity the first is what is left of W'W once I + L'Z'ZL is partialled out.
    """
    _, r, j = L.shape
    across = np.einsum("bal,apbn->lpbn", L, M[:r])
    joint = np.empty((j + len(M), j + len(M), *M.shape[2:]))
    joint[:j, :j] = np.einsum("labn,bam->lmbn", across[:, :r], L) + np.eye(j)[..., None, None]
    joint[:j, j:] = across  # `eliminate` reads the upper triangle alone
    joint[j:, j:] = M
    pivots = eliminate(joint, j)
    return joint[j:, j:], np.log(pivots).sum(axis=0)


def normal_slopes_ratio(M: Array, m: Array, scales: Array, correlated: bool) -> Array:
    """Twice the gain in log likelihood, (B,). ``scales`` (B, r, r) are as for `greatest_likelihood`."""
    B, r, _ = scales.shape
    df = m.sum()

    def evaluate(L: Array, members: Array) -> tuple[Array, Array]:
        """With β and σ² at their best for this V."""
        white, log_determinants = under_random_slopes(M[:, :, members], L)
        total = np.moveaxis(white.sum(axis=-1), 2, 0)
        beta = solve(total[:, :-1, :-1], total[:, :-1, -1])
        variance = (total[:, -1, -1] - dot(beta, total[:, :-1, -1])) / df
        g = white[:r, -1] - np.einsum("akbn,bk->abn", white[:r, :-1], beta)  # Z'Ω⁻¹e
        slope = np.einsum("abn,cbn->bac", g, g) / variance[:, None, None] - total[:, :r, :r]
        return -(df * np.log(variance) + log_determinants.sum(axis=-1)) / 2, slope / 2

    at_null, _ = evaluate(np.zeros((B, r, r)), np.arange(B))
    is_free = np.ones((r, r), dtype=bool) if correlated else np.eye(r, dtype=bool)
    return np.asarray(2 * np.maximum(greatest_likelihood(evaluate, scales, is_free) - at_null, 0))
