"""How persistent each unit's errors are: the posterior of its ρ, and the ψ that all units share.

`calpha.numerics.autoregression` defines the two. A unit has too few periods to fix its own ρ, so the units lend each
other a prior, by empirical Bayes. docs/methods.md has the method under "The robust tests".
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from calpha.numerics.arrays import Groups
from calpha.numerics.autoregression import NO_GAP, Spacing, prediction
from calpha.numerics.linalg import CACHED_NUMBERS, TINY, Array, eliminate

GRID = np.linspace(-1.5, 3, 31)  # of atanh ρ, so that ρ runs from −0.9 to 0.995
PRIOR_SDS = (0.05, 0.15, 0.3, 0.5, 0.8)  # of atanh ρ across the units
LEAST_PRIOR_STEP = 0.075  # between the priors' means: half a step of the grid
PROBE = 0.25  # ψ is the peak of a parabola through the likelihood at 0 and at ± this
LARGEST_PSI = 0.6  # in size; farther from the probes the parabola cannot be trusted
NULL_SHARE = 0.5  # more holds the size better where ρ differs between units; less, under heteroskedasticity
FEWEST_AT_ONCE = 32  # units' moment matrices that are factored together


class Persistence(NamedTuple):
    """``posterior`` (B, N, G) holds each unit's chances of the G points of the grid. ``psi`` is (B, 1)."""

    posterior: Array
    psi: Array

    @property
    def rho(self) -> Array:
        """At the posterior mean, (B, N)."""
        return np.asarray(np.tanh(self.posterior @ GRID))

    def draw_rho(self, rng: np.random.Generator, size: int) -> Array:
        uniform = rng.random((size, self.posterior.shape[1], 1))
        point = (np.cumsum(self.posterior, axis=-1)[..., :-1] < uniform).sum(axis=-1)
        return np.asarray(np.tanh(GRID[point]))


def estimate_persistence(spacing: Spacing, series: Array, tested: int, damping: float) -> Persistence:
    """From each unit's regression of the last of ``series`` (B, p, n) on the others.

    The prior comes from regressions with each unit's own slopes, so heterogeneity does not pass for persistence. Each
    unit's ρ is then judged in part under the null, where the last ``tested`` coefficients are 0. A negative ψ is
    multiplied by ``damping``.
    """
    likelihood = RestrictedLikelihood(spacing, series, tested)
    psi = _estimate_psi(likelihood, len(series), damping)
    own_slopes, under_null = likelihood.at(psi)
    blended = NULL_SHARE * under_null + (1 - NULL_SHARE) * own_slopes
    prior = _fit_prior(own_slopes).chances + TINY
    posterior = prior * np.exp(blended - blended.max(axis=-1, keepdims=True))
    return Persistence(posterior / posterior.sum(axis=-1, keepdims=True), psi)


def _estimate_psi(likelihood: "RestrictedLikelihood", size: int, damping: float) -> Array:
    """The peak of a parabola through the marginal likelihood, shrunk towards zero by its own error, (B, 1)."""

    def marginal(psi: float) -> Array:
        own_slopes, _ = likelihood.at(np.full((size, 1), psi))
        return _fit_prior(own_slopes).log_evidence

    below, at_zero, above = marginal(-PROBE), marginal(0.0), marginal(PROBE)
    # The estimate has the variance PROBE²/bend. The floor on the bend caps that at 1/4.
    bend = np.maximum(2 * at_zero - below - above, 4 * PROBE**2)
    psi = np.clip(PROBE * (above - below) / 2 / bend, -LARGEST_PSI, LARGEST_PSI)
    shrinkage = psi**2 / (psi**2 + 2 * PROBE**2 / bend)
    return np.asarray(psi * (shrinkage * np.where(psi < 0, damping, 1)))


class RestrictedLikelihood:
    """Each unit's restricted (REML) log likelihood of ρ and ψ, with its error variance profiled out.

    That is −½ (log |Ω| + log |X'Ω⁻¹X| + df · log RSS), which needs the cross-products of the whitened rows. A whitened
    row is Σ wᵢzᵢ, over the row and the two before it, and

        (Σ wᵢzᵢ)² = Σw · Σ wᵢzᵢ² − Σ wᵢwⱼ(zᵢ − zⱼ)², over i < j.

    So the moment matrices of the zᵢ and of their differences are found once, and serve every ρ and ψ.
    """

    def __init__(self, spacing: Spacing, series: Array, tested: int) -> None:
        B, p, _ = series.shape
        units = spacing.units
        self.sizes, self.tested = units.sizes, tested
        self.gaps = np.unique(spacing.gaps)
        # For each kind of gap, how many rows of each unit follow one.
        self.counts = np.array([units.sum((spacing.gaps == gap).astype(int)) for gap in self.gaps])
        moments = []
        for gap, counts in zip(self.gaps, self.counts, strict=True):
            rows = np.flatnonzero(spacing.gaps == gap)
            has_rows = counts > 0
            their_units = Groups(counts[has_rows])
            levels = [series.take(rows - back, axis=-1) for back in range(_depth(gap))]
            differences = [a - b for a, b in combinations(levels, 2)]
            for z in [*levels, *differences]:
                moment = np.zeros((p, p, B, len(counts)))
                moment[..., has_rows] = their_units.gram(z)
                moments.append(moment)
        self.moments = np.stack(moments, axis=-1)  # (p, p, B, N, matrices)

    def at(self, psi: Array) -> Array:
        """At ψ (B, 1) and every ρ of the grid, (2, B, N, G): with each unit's own slopes, and then under the null."""
        weights, log_determinant = self._weights(psi)
        p, _, B, N, _ = self.moments.shape
        units_at_once = max(CACHED_NUMBERS // (p * p * len(GRID)), FEWEST_AT_ONCE)
        members_at_once = max(units_at_once // N, 1)
        deviance = np.empty((2, B, N, len(GRID)))
        for first_member in range(0, B, members_at_once):
            members = slice(first_member, first_member + members_at_once)
            for first_unit in range(0, N, units_at_once):
                units = slice(first_unit, first_unit + units_at_once)
                whitened = self.moments[:, :, members, units] @ weights[members]
                deviance[:, members, units] = self._deviances(whitened, self.sizes[units, None])
        log_likelihood = -(log_determinant + deviance) / 2
        is_defined = np.isfinite(log_likelihood).all(axis=-1, keepdims=True)
        return np.where(is_defined, log_likelihood, 0)  # a perfect fit says nothing

    def _weights(self, psi: Array) -> tuple[Array, Array]:
        """Each moment matrix's weight in the whitened cross-products, (B, matrices, G), and log |Ω|, (B, N, G)."""
        weights, log_determinant = [], np.zeros(1)
        for gap, counts in zip(self.gaps, self.counts, strict=True):
            first, second, variance = prediction(gap, np.tanh(GRID), psi)
            w = [np.ones_like(first), -first, -second][: _depth(gap)]
            weights += [w_i * sum(w) / variance for w_i in w]
            weights += [-w_i * w_j / variance for w_i, w_j in combinations(w, 2)]
            log_determinant = log_determinant + counts[:, None] * np.log(variance)[:, None]
        return np.stack(weights, axis=1), log_determinant

    def _deviances(self, M: Array, sizes: Array) -> tuple[Array, Array]:
        """log |X'Ω⁻¹X| + df · log RSS from whitened products M (p, p, ...): with own slopes, and under the null."""
        log_volume, df = np.zeros(1), sizes
        deviances = []
        # First the columns that the null leaves to each unit, and then the tested slopes too.
        for count in (len(M) - 1 - self.tested, self.tested):
            pivots = eliminate(M, count)
            M = M[count:, count:]
            is_used = np.isfinite(pivots[..., :1])
            log_volume = log_volume + np.log(np.where(is_used, pivots, 1)).sum(axis=0)
            df = df - is_used.sum(axis=0)
            deviances.append(np.where(df > 1, log_volume + df * np.log(M[-1, -1]), np.nan))
        under_null, own_slopes = deviances
        return own_slopes, under_null


def _depth(gap: float) -> int:
    """How many rows enter a whitened one."""
    if gap == NO_GAP:
        return 3
    return 2 if np.isfinite(gap) else 1


class Prior(NamedTuple):
    chances: Array  # of the grid's points, (B, 1, G), up to a factor
    log_evidence: Array  # the log marginal likelihood of all units, (B, 1)


def _fit_prior(log_likelihood: Array) -> Prior:
    """The normal priors, averaged by their marginal likelihood. ``log_likelihood`` is (B, N, G)."""
    top = log_likelihood.max(axis=-1, keepdims=True)
    of_each_unit = np.exp(log_likelihood - top) @ _normal_priors().T
    log_evidence = np.log(of_each_unit + TINY).sum(axis=1) + top.sum(axis=1)
    best = log_evidence.max(axis=1, keepdims=True)
    weight = np.exp(log_evidence - best)
    return Prior((weight @ _normal_priors())[:, None], best + np.log(weight.sum(axis=1, keepdims=True)))


@cache
def _normal_priors() -> Array:
    """Normal laws on the grid, a row for each mean and standard deviation."""
    rows = []
    for sd in PRIOR_SDS:
        means = np.arange(GRID[0], GRID[-1] + 1e-9, max(sd / 4, LEAST_PRIOR_STEP))  # up to and with the last point
        rows.append(np.exp(-0.5 * ((GRID - means[:, None]) / sd) ** 2))
    densities = np.vstack(rows)
    return np.asarray(densities / densities.sum(axis=1, keepdims=True))
