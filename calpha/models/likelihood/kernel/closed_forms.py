"""The derivatives of the commonest law, the negative binomial with variance μ + αμ², without differences.

Those would take 21 log gamma functions for each row and step of a fit, which is most of a robust test's time.
"""

from typing import NamedTuple

import numpy as np

from calpha.models.likelihood.kernel.laws import Law, NegativeBinomial, Parameters
from calpha.models.likelihood.kernel.links import LOG
from calpha.numerics.linalg import Array

SAME_INDEX = 1e-12  # rows whose log α differ by less share one α
COUNTS_A_ROW = 5  # a table that is longer than this many entries for each row saves nothing


class Derivatives(NamedTuple):
    """Each row's log density, (B, n), and its derivatives in the J indices: (J, B, n) and (J, J, B, n)."""

    value: Array
    first: Array
    second: Array


def closed_form(law: Law, y: Array, p: Parameters) -> Derivatives | None:
    """In log μ and log α, for whole y (B, n). None for any other law or link, or if α differs between rows."""
    if law != NegativeBinomial(power=2) or any(link != LOG for link in p.links.values()):
        return None
    log_mean, log_alpha = p.indices["mean"], p.indices["dispersion"]
    if not y.max() <= COUNTS_A_ROW * y.shape[-1] or (np.ptp(log_alpha, axis=-1) > SAME_INDEX).any():
        return None
    counts = y.astype(int)
    if (counts != y).any():
        return None

    # Γ(y + 1/α) αʸ / Γ(1/α) y! is the product of (1 + jα)/(1 + j) over j < y, so tables give it and its derivatives.
    alpha, j = np.exp(log_alpha[:, :1]), np.arange(counts.max())
    share = j * alpha / (1 + j * alpha)
    terms = np.array([np.log1p(j * alpha) - np.log1p(j), share, share * (1 - share)])
    tables = np.pad(np.cumsum(terms, axis=-1), [(0, 0), (0, 0), (1, 0)])
    places = counts + tables.shape[-1] * np.arange(len(alpha))[:, None]
    ways, ways_slope, ways_bend = tables.reshape(3, -1).take(places, axis=1)

    mean = np.exp(log_mean)
    excess = alpha * mean
    q, log_inflation = 1 / (1 + excess), np.log1p(excess)
    zeros_loss = log_inflation / alpha  # −log of the chance of a zero
    pull = (1 + alpha * y) * mean * q
    first, second = np.empty((2, *y.shape)), np.empty((2, 2, *y.shape))
    first[0] = y - pull
    first[1] = ways_slope + zeros_loss - pull
    second[0, 0] = -pull * q
    second[0, 1] = second[1, 0] = (q - 1) * first[0]
    second[1, 1] = ways_bend - zeros_loss + 2 * mean * q + second[0, 0]
    return Derivatives(ways - zeros_loss + y * (log_mean - log_inflation), first, second)
