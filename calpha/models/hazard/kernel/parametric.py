"""The fit and the frailty score of an exponential or Weibull proportional hazards model (§3).

A spell with regressors x has the cumulative hazard Λ(t) = t^α exp(x'β) · v. Under the null the frailty v is 1. The
exponential model has α = 1. A spell is seen to end (δ = 1) or is censored (δ = 0), and H is Λ at that time.
"""

from dataclasses import dataclass, replace

import numpy as np

from calpha.concurrency import cached_property
from calpha.core.distributions import ChiSquare, Statistic
from calpha.core.sample import Sample
from calpha.core.score import Score
from calpha.models.counts.kernel.poisson import fit_poisson
from calpha.numerics.arrays import Regressors
from calpha.numerics.linalg import TINY, Array, dot, solve
from calpha.numerics.newton import Fit, maximise

EXTREME_VALUE_SD = 1.28  # π/√6, the standard deviation of the log of a unit exponential


def fit_weibull(log_time: Array, event: Array, X: Regressors) -> Fit:
    """The MLE of (β, α), for log times and events (B, n).

    The log likelihood is Σ δ (log H + log α) − H, less a constant, and log H is linear in (β, α).
    """
    shared = np.broadcast_to(X.x, (len(log_time), *X.x.shape[-2:]))
    with_time = Regressors(np.concatenate([shared, log_time[:, None]], axis=1))
    events = event.sum(axis=1)

    def evaluate(theta: Array) -> tuple[Array, Array, Array]:
        alpha = theta[:, -1]
        log_H = with_time.index(theta)
        H = np.exp(log_H)
        gradient = with_time.cross(event - H)
        gradient[:, -1] += events / alpha
        information = with_time.gram(H)
        information[:, -1, -1] += events / alpha**2
        return dot(event, log_H) - H.sum(axis=1) + events * np.log(alpha), gradient, information

    # Least squares gives a start, since α log t = −x'β + an extreme value error.
    slope = solve(X.gram(np.ones_like(log_time)), X.cross(log_time))
    residual_sd = np.sqrt(np.mean((log_time - X.index(slope)) ** 2, axis=1, keepdims=True))
    alpha = EXTREME_VALUE_SD / residual_sd
    return maximise(evaluate, start=np.hstack([-alpha * slope, alpha]))


def frailty_score(H: Array, index: Array, event: Array, X: Regressors, weibull: bool) -> Score:
    """The score Σ (H²/2 − δH) of the frailty's variance (§2.2), with β and α projected out (Theorem 2).

    ``H``, the ``index`` x'β and the ``event`` δ are (B, n). On the clock u = Λ(t), each score is a martingale
    ∫ f dM, with f = −u for the frailty, x for β, and c + log u for log α, where c = 1 − x'β. So the information is
    Σ ∫₀^H f f' du under any independent censoring. Without censoring this gives the tests of Kiefer (1984) and
    Lancaster (1985).
    """
    is_uncensored = event.all(axis=1, keepdims=True)

    def integral(up_to_H: Array, expectation: float) -> Array:
        """Where no spell is censored, H is a unit exponential, and an integral gives way to its expectation."""
        return np.where(is_uncensored, expectation, up_to_H)

    def total(terms: Array) -> Array:
        return np.asarray(terms.sum(axis=1, keepdims=True))

    # Each spell's ∫₀^H du of 1, u and u².
    of_1 = integral(H, expectation=1.0)
    of_u = integral(H**2 / 2, expectation=1.0)
    of_u_squared = integral(H**3 / 3, expectation=2.0)

    scores = [total(H**2 / 2 - event * H), X.cross(event - H)]
    frailty_frailty = total(of_u_squared)[:, None]
    frailty_beta = -X.cross(of_u)[:, None]
    beta_beta = X.gram(of_1)
    if not weibull:
        information = np.block([[frailty_frailty, frailty_beta], [frailty_beta.mT, beta_beta]])
        return Score(np.hstack(scores), information).residual(tested=1)

    # The shape needs those of log u, u log u and (log u)² too.
    log_H, gamma = np.log(H + TINY), np.euler_gamma
    of_log = integral(H * (log_H - 1), expectation=-gamma)
    of_u_log = integral(H**2 * (log_H - 0.5) / 2, expectation=1 - gamma)
    of_log_squared = integral(H * ((log_H - 1) ** 2 + 1), expectation=gamma**2 + np.pi**2 / 6)

    c = 1 - index
    scores.append(total(event * (c + log_H) - H * (log_H - index)))
    shape_frailty = -total(c * of_u + of_u_log)[:, None]
    shape_beta = X.cross(c * of_1 + of_log)[:, None]
    shape_shape = total(c**2 * of_1 + 2 * c * of_log + of_log_squared)[:, None]
    information = np.block(
        [
            [frailty_frailty, frailty_beta, shape_frailty],
            [frailty_beta.mT, beta_beta, shape_beta.mT],
            [shape_frailty, shape_beta, shape_shape],
        ]
    )
    return Score(np.hstack(scores), information).residual(tested=1)


def censoring_times(time: Array, event: Array, rng: np.random.Generator, size: int) -> Array:
    """When each row would have been censored, (size, n), for times and events (1 or size, n).

    A censored row keeps its time. The others draw a later one from the Kaplan-Meier estimate of the censoring law,
    or infinity: Davison and Hinkley's conditional bootstrap.
    """
    n = time.shape[1]
    order = np.lexsort((1 - event, time), axis=1)  # by time; at a tie the event comes first
    is_censored = np.take_along_axis(event, order, axis=1) == 0
    at_risk = np.arange(n, 0, -1)
    survival = np.cumprod(1 - is_censored / at_risk, axis=1)

    # A row is censored where the curve first falls below a uniform share of its height at the row's own time.
    height = survival * (1 - rng.random((size, n)))
    # The curves are negated, so that they rise, and laid end to end, so that one search serves the whole batch.
    member = np.arange(len(time))[:, None]
    curves = (2 * member - survival).ravel()
    rank = np.searchsorted(curves, 2 * member - height, side="right") - n * member
    rank = np.where(is_censored, np.arange(n), rank)

    sorted_times = np.take_along_axis(time, order, axis=1)
    or_never = np.pad(sorted_times, [(0, 0), (0, 1)], constant_values=np.inf)
    return np.take_along_axis(or_never[member, rank], np.argsort(order, axis=1), axis=1)


@dataclass(frozen=True)
class HazardSample(Sample):
    """Times (B, n), with ``event`` 1 where a spell ended and 0 where it was censored."""

    time: Array
    event: Array
    X: Regressors
    weibull: bool

    tests = ("calpha", "information_matrix")

    @cached_property
    def fit(self) -> Fit:
        """(β, α), with α = 1 in the exponential model."""
        if self.weibull:
            return fit_weibull(np.log(self.time), self.event, self.X)
        # Events with the times as their exposure have a Poisson likelihood.
        beta, converged = fit_poisson(self.event, self.X, exposure=self.time)
        return Fit(np.column_stack([beta, np.ones(len(beta))]), converged)

    @property
    def alpha(self) -> Array:
        """The Weibull shape, (B, 1)."""
        return self.fit.theta[:, -1:]

    @cached_property
    def index(self) -> Array:
        """x'β, (B, n)."""
        return self.X.index(self.fit.theta[:, :-1])

    @cached_property
    def hazard(self) -> Array:
        """H, the fitted cumulative hazard at exit, (B, n)."""
        return np.asarray(np.exp(self.index + self.alpha * np.log(self.time)))

    def log_likelihood(self) -> Array:
        """Σ δ log λ(t) − H, where the hazard rate is λ(t) = α H / t."""
        rate = self.alpha * self.hazard / self.time
        return np.asarray(np.sum(self.event * np.log(rate + TINY) - self.hazard, axis=1))

    @cached_property
    def _score(self) -> Score:
        return frailty_score(self.hazard, self.index, self.event, self.X, self.weibull)

    def score(self) -> Score:
        return self._score

    def calpha(self) -> Statistic:
        """The one-sided Z_n of Theorem 2."""
        return self._score.z()

    def information_matrix(self) -> Statistic:
        """Its square, which rejects in both tails (§4.2)."""
        return Statistic(self.calpha().value ** 2, ChiSquare(1))

    def resample(self, rng: np.random.Generator, size: int) -> "HazardSample":
        return self.with_frailty(0.0, rng, size)

    def with_times(self, time: Array, event: Array) -> "HazardSample":
        return replace(self, time=time, event=event)

    def with_frailty(self, log_frailty: Array | float, rng: np.random.Generator, size: int) -> "HazardSample":
        """New spells from the fit, under the same censoring. A spell ends when Λ reaches a unit exponential."""
        H = rng.standard_exponential((size, self.time.shape[1]))
        spell = np.exp((np.log(H) - self.index - log_frailty) / self.alpha)
        censoring = censoring_times(self.time, self.event, rng, size)
        return self.with_times(np.minimum(spell, censoring), (spell <= censoring).astype(float))
