"""How persistent each unit's errors are: the posterior of its ρ, and the ψ that all units share.

`calpha.numerics.autoregression` defines the two. A unit has too few periods to fix its own ρ, so the units lend each
other a prior, by empirical Bayes. docs/reference/methods.md has the method under "The robust tests".
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from calpha.models.panel.kernel.restricted import GRID, RestrictedLikelihood
from calpha.numerics.linalg import TINY, Array, sum_of_logs

PRIOR_SDS = (0.05, 0.15, 0.3, 0.5, 0.8)  # of atanh ρ across the units
LEAST_PRIOR_STEP = 0.075  # between the priors' means: half a step of the grid
PROBE = 0.25  # ψ is the peak of a parabola through the likelihood at 0 and at ± this
LARGEST_PSI = 0.6  # in size; farther from the probes the parabola cannot be trusted
NULL_SHARE = 0.5  # more holds the size better where ρ differs between units; less, under heteroskedasticity
UNITS_AT_ONCE = 1024  # whose likelihoods under every prior stay in the processor's cache


class Persistence(NamedTuple):
    """``posterior`` (B, N, G) holds each unit's chances of the G points of the grid. ``psi`` is (B, 1).

    ``common`` (B, G) is the log likelihood of a ρ that all units share, in their own regressions.
    """

    posterior: Array
    psi: Array
    common: Array

    @property
    def rho(self) -> Array:
        """At the posterior mean, (B, N)."""
        return np.asarray(np.tanh(self.posterior @ GRID))

    def common_range(self, drop: float) -> tuple[float, float]:
        """The least and the greatest ρ of the first data set whose log likelihood is within ``drop`` of the best."""
        near = np.tanh(GRID[self.common[0] >= self.common[0].max() - drop])
        return float(near[0]), float(near[-1])

    def draw_rho(self, rng: np.random.Generator, size: int) -> Array:
        uniform = rng.random((size, self.posterior.shape[1], 1))
        point = (np.cumsum(self.posterior, axis=-1)[..., :-1] < uniform).sum(axis=-1)
        return np.asarray(np.tanh(GRID[point]))


def estimate_persistence(likelihood: RestrictedLikelihood, damping: float) -> Persistence:
    """The prior comes from regressions with each unit's own slopes, so heterogeneity does not pass for persistence.

    Each unit's ρ is then judged in part under the null. A negative ψ is multiplied by ``damping``.
    """
    psi = _estimate_psi(likelihood, damping)
    under_null, own_slopes = likelihood.at(psi)
    blended = NULL_SHARE * under_null + (1 - NULL_SHARE) * own_slopes
    prior = _fit_prior(own_slopes).chances + TINY
    posterior = prior * np.exp(blended - blended.max(axis=-1, keepdims=True))
    return Persistence(posterior / posterior.sum(axis=-1, keepdims=True), psi, common=own_slopes.sum(axis=1))


def _estimate_psi(likelihood: RestrictedLikelihood, damping: float) -> Array:
    """The peak of a parabola through the marginal likelihood, shrunk towards zero by its own error, (B, 1)."""
    below, at_zero, above = (_fit_prior(likelihood.with_own_slopes(psi)).log_evidence for psi in (-PROBE, 0.0, PROBE))
    # The estimate has the variance PROBE²/bend. The floor on the bend caps that at 1/4.
    bend = np.maximum(2 * at_zero - below - above, 4 * PROBE**2)
    psi = np.clip(PROBE * (above - below) / 2 / bend, -LARGEST_PSI, LARGEST_PSI)
    shrinkage = psi**2 / (psi**2 + 2 * PROBE**2 / bend)
    return np.asarray(psi * (shrinkage * np.where(psi < 0, damping, 1)))


class Prior(NamedTuple):
    chances: Array  # of the grid's points, (B, 1, G), up to a factor
    log_evidence: Array  # the log marginal likelihood of all units, (B, 1)


def _fit_prior(log_likelihood: Array) -> Prior:
    """The normal priors, averaged by their marginal likelihood. ``log_likelihood`` is (B, N, G)."""
    top = log_likelihood.max(axis=-1, keepdims=True)
    log_evidence = top.sum(axis=1)
    for start in range(0, top.shape[1], UNITS_AT_ONCE):
        units = slice(start, start + UNITS_AT_ONCE)
        of_each_unit = np.exp(log_likelihood[:, units] - top[:, units]) @ _normal_priors().T
        log_evidence = log_evidence + sum_of_logs(of_each_unit.swapaxes(0, 1))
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
