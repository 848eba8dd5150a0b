"""Frailty in exponential and Weibull proportional hazards with right censoring (the tests named in §3)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from calpha.core.distributions import ChiSquare, Statistic
from calpha.core.sample import Sample
from calpha.core.score import Score
from calpha.kernels.counts import fit_poisson
from calpha.numerics.arrays import Regressors
from calpha.numerics.linalg import Array, dot, solve
from calpha.numerics.newton import Fit, maximise


def with_row(X: Regressors, row: Array) -> Regressors:
    """X with one more regressor, (B, n), which differs across the batch."""
    return Regressors(np.concatenate([np.broadcast_to(X.x, (len(row), *X.x.shape[-2:])), row[:, None]], axis=1))


def fit_weibull(log_time: Array, event: Array, X: Regressors) -> Fit:
    """The MLE of (β, α) in the cumulative hazard Λ = t^α exp(x'β), for log times and events (B, n)."""
    W, events = with_row(X, log_time), event.sum(axis=1)

    def evaluate(theta: Array) -> tuple[Array, Array, Array]:
        log_hazard, alpha = W.index(theta), theta[:, -1]
        hazard = np.exp(log_hazard)
        gradient, information = W.cross(event - hazard), W.gram(hazard)
        gradient[:, -1] += events / alpha
        information[:, -1, -1] += events / alpha**2
        return dot(event, log_hazard) - hazard.sum(axis=1) + events * np.log(alpha), gradient, information

    # α log t = −x'β + an extreme value error, whose standard deviation is 1.28.
    slope = solve(X.gram(np.ones_like(log_time)), X.cross(log_time))
    alpha = 1.28 / np.sqrt(np.mean((log_time - X.index(slope)) ** 2, axis=1, keepdims=True))
    return maximise(evaluate, np.hstack([-alpha * slope, alpha]))


def frailty_score(H: Array, index: Array, event: Array, X: Regressors, weibull: bool) -> Score:
    """The residual score of a frailty that multiplies the hazard. H (B, n) is the cumulative hazard at exit.

    On the clock u = Λ(t) each score is a martingale ∫ f dM: f = −u for the frailty, x for β, and
    1 − x'β + log u for the Weibull shape. So the information is Σ ∫₀^H f f' du, under any independent
    censoring. Without censoring H is Exp(1), and the integrals take their expectations, as in Kiefer (1984)
    and Lancaster (1985).
    """
    log_H = np.log(H + 1e-300)  # a fitted hazard can underflow to zero
    gamma, complete = np.euler_gamma, event.all(axis=1, keepdims=True)
    one = np.where(complete, 1.0, H)
    u = np.where(complete, 1.0, H**2 / 2)
    uu = np.where(complete, 2.0, H**3 / 3)
    value = [(H**2 / 2 - event * H).sum(axis=1, keepdims=True), X.cross(event - H)]
    with_beta = -X.cross(u)[:, None]
    J = [[uu.sum(axis=1)[:, None, None], with_beta], [with_beta.mT, X.gram(one)]]
    if weibull:
        log_u = np.where(complete, -gamma, H * (log_H - 1))
        u_log_u = np.where(complete, 1 - gamma, H**2 * (log_H - 0.5) / 2)
        log_u_squared = np.where(complete, gamma**2 + np.pi**2 / 6, H * ((log_H - 1) ** 2 + 1))
        c = 1 - index
        value.append((event * (c + log_H) - H * (log_H - index)).sum(axis=1, keepdims=True))
        shape = [
            -(c * u + u_log_u).sum(axis=1)[:, None, None],
            X.cross(c * one + log_u)[:, None],
            (c**2 * one + 2 * c * log_u + log_u_squared).sum(axis=1)[:, None, None],
        ]
        J = [[*J[0], shape[0]], [*J[1], shape[1].mT], shape]
    return Score(np.hstack(value), np.block(J)).residual(1)


def censoring_times(time: Array, event: Array, rng: np.random.Generator, size: int) -> Array:
    """When each row would have been censored, (size, n).

    A censored row keeps its time. The others draw a later one from the Kaplan-Meier estimate of the
    censoring law, or infinity: Davison and Hinkley's conditional bootstrap.
    """
    n = time.shape[1]
    order = np.lexsort((1 - event, time), axis=1)  # at a tie the event comes first
    censored = np.take_along_axis(event, order, axis=1) == 0
    survival = np.cumprod(1 - censored / np.arange(n, 0, -1), axis=1)
    # One search serves the whole batch, once each member is shifted to an interval of its own.
    member = np.arange(len(time))[:, None]
    target = 2 * member - survival * (1 - rng.random((size, n)))
    found = np.searchsorted((2 * member - survival).ravel(), target, side="right") - n * member
    found = np.where(censored, np.arange(n), found)
    times = np.pad(np.take_along_axis(time, order, axis=1), [(0, 0), (0, 1)], constant_values=np.inf)
    return np.asarray(times[member, found][np.arange(size)[:, None], np.argsort(order, axis=1)])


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
        beta, converged = fit_poisson(self.event, self.X, self.time)  # the same likelihood
        return Fit(np.column_stack([beta, np.ones(len(beta))]), converged)

    @cached_property
    def index(self) -> Array:
        return self.X.index(self.fit.theta[:, :-1])

    @cached_property
    def hazard(self) -> Array:
        """The fitted cumulative hazard at exit."""
        return np.asarray(np.exp(self.index + self.fit.theta[:, -1:] * np.log(self.time)))

    @cached_property
    def _score(self) -> Score:
        return frailty_score(self.hazard, self.index, self.event, self.X, self.weibull)

    def score(self) -> Score:
        return self._score

    def calpha(self) -> Statistic:
        return self._score.z()

    def information_matrix(self) -> Statistic:
        return Statistic(self.calpha().value ** 2, ChiSquare(1))

    def resample(self, rng: np.random.Generator, size: int) -> "HazardSample":
        return self.with_frailty(0.0, rng, size)

    def with_frailty(self, log_frailty: Array | float, rng: np.random.Generator, size: int) -> "HazardSample":
        """New spells from the fitted model, under the same censoring."""
        H = rng.standard_exponential((size, self.time.shape[1]))
        spell = np.exp((np.log(H) - self.index - log_frailty) / self.fit.theta[:, -1:])
        end = censoring_times(self.time, self.event, rng, size)
        return replace(self, time=np.minimum(spell, end), event=(spell <= end).astype(float))
