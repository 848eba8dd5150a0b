"""The standard deviation σ of a normal log frailty that groups share, by maximum likelihood under a free baseline.

A group with D events and the cumulative hazard H has the likelihood ∫ exp(Db − Heᵇ) φ(b/σ)/σ db, besides its events'
own hazards. At any σ the log likelihood is concave in β and in the logs of the baseline's steps.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from calpha.models.hazard.kernel.cox import CoxSpells
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import TINY, Array, cholesky, inverse

NODES = 24  # of the quadrature, which is centred and scaled at each group's mode
LARGEST_SD = 4.0  # hazards then differ by factors of thousands, and the search ends
FIRST_SD = 0.5
GRADIENT_TOLERANCE = 1e-4  # in standard errors
NO_GAIN = 1e-6  # in log likelihood, at which the estimate is zero
VALUE_TOLERANCE = 1e-11  # of a log likelihood, relative to its size
END_TOLERANCE = 0.002  # of an end of the interval, as a share of it
CHI_SQUARE_95 = 3.841
BARTLETT = 11 / 6  # over the number of groups: how far the mean likelihood ratio of a normal variance exceeds 1


class Posterior(NamedTuple):
    """Of each group: its log likelihood, its mean frailty, and the derivative of the first in σ."""

    log_likelihood: Array
    frailty: Array
    slope: Array


def posterior(D: Array, H: Array, sd: float) -> Posterior:
    """By Gauss-Hermite quadrature over v = b/σ, whose mode is given by Wright's ω."""
    omega = special.wrightomega(np.log(H * sd**2 + TINY) + D * sd**2)
    mode, width = D * sd - (omega / sd if sd else 0), 1 / np.sqrt(1 + omega)
    nodes, weights = special.roots_hermitenorm(NODES)
    v = mode + width * nodes[:, None]
    frailties = np.exp(sd * v)
    logs = D * sd * v - H * frailties + (nodes[:, None] ** 2 - v**2) / 2
    largest = logs.max(axis=0)
    chances = weights[:, None] * np.exp(logs - largest)
    total = chances.sum(axis=0)
    return Posterior(
        log_likelihood=largest + np.log(total * width / weights.sum()),
        frailty=(chances * frailties).sum(axis=0) / total,
        slope=(chances * v * (D - H * frailties)).sum(axis=0) / total,
    )


class FrailtyLikelihood:
    """For a batch of one. Its parameters are departures from Cox's fit, each in about its own standard error."""

    def __init__(self, spells: CoxSpells, groups: Groups) -> None:
        self.fitted, self.sets = spells.fitted, spells.sets
        self.group = groups.codes()[self.sets.order[0]]
        self.event = self.sets.event[0]
        self.events = np.flatnonzero(self.event)
        self.D = np.bincount(self.group, self.event)
        x = self.fitted.x.x[0]
        centred = x - np.average(x, axis=1, weights=self.fitted.hazard[0])[:, None]
        self.x = inverse(cholesky(self.fitted.information[0])) @ centred
        self.theta = np.zeros(len(self.events) + len(x))  # the latest maximum, from which the next search starts

    def _at(self, theta: Array, sd: float) -> tuple[float, Array, float]:
        """The log likelihood, its gradient, and its derivative in σ."""
        rises, index = theta[: len(self.events)], theta[len(self.events) :] @ self.x
        steps, risk = self.fitted.steps.copy(), self.fitted.risk * np.exp(index)
        steps[0, self.events] *= np.exp(rises)
        hazard = (risk * self.sets.exposure(steps))[0]
        groups = posterior(self.D, np.maximum(np.bincount(self.group, hazard), 0), sd)
        frailty = groups.frailty[self.group]
        of_steps = 1 - (steps * self.sets.sum_at_step(risk * frailty))[0, self.events]
        gradient = np.concatenate([of_steps, self.x @ (self.event - hazard * frailty)])
        value = rises.sum() + self.event @ index + groups.log_likelihood.sum() + len(self.events)
        return float(value), gradient, float(groups.slope.sum())

    def profile(self, sd: float) -> float:
        """The greatest log likelihood at this σ, less that without frailty."""

        def falling(theta: Array) -> tuple[float, Array]:
            value, gradient, _ = self._at(theta, sd)
            return -value, -gradient

        self.theta, value = _minimum(falling, self.theta)
        return -value

    def maximum(self) -> tuple[float, float]:
        """σ and its `profile`. The likelihood is even in σ, so zero is an ordinary point."""
        scale = 1 / np.sqrt(len(self.D))

        def falling(both: Array) -> tuple[float, Array]:
            sd = min(abs(both[-1]) * scale, 2 * LARGEST_SD)
            value, gradient, slope = self._at(both[:-1], sd)
            return -value, -np.append(gradient, slope * scale * np.sign(both[-1]))

        both, value = _minimum(falling, np.append(self.theta, FIRST_SD / scale))
        if -value < NO_GAIN:
            return 0.0, 0.0
        self.theta = both[:-1]
        return float(abs(both[-1]) * scale), -value


def _minimum(function: Callable[[Array], tuple[float, Array]], start: Array) -> tuple[Array, float]:
    from scipy import optimize  # slow to import, and every worker imports this module

    found = optimize.minimize(
        function, start, jac=True, method="L-BFGS-B", options={"gtol": GRADIENT_TOLERANCE, "ftol": VALUE_TOLERANCE}
    )
    return found.x, float(found.fun)


def frailty_sd(spells: CoxSpells, groups: Groups) -> tuple[float, float, float]:
    """The estimate, and the ends of the profile likelihood's 95% interval. One beyond LARGEST_SD is infinite."""
    from scipy import optimize

    likelihood = FrailtyLikelihood(spells, groups)
    sd, greatest = likelihood.maximum()
    if not sd < LARGEST_SD:
        return np.inf, np.inf, np.inf
    bar = np.sqrt(CHI_SQUARE_95 * (1 + BARTLETT / len(groups.sizes)))
    known = {sd: greatest, 0.0: 0.0}

    def beyond(other: float) -> float:
        """By how much the root of the likelihood ratio, which is nearly linear, exceeds the bar."""
        if other not in known:
            known[other] = likelihood.profile(other)
        return float(np.sqrt(2 * max(greatest - known[other], 0)) - bar)

    def end(direction: int) -> float:
        """Steps out from the estimate, twice as far each time, until the bar is passed."""
        inner, reach = sd, (1 + sd) / np.sqrt(len(groups.sizes))
        while beyond(outer := float(np.clip(sd + direction * reach, 0, LARGEST_SD))) < 0:
            if outer in (0, LARGEST_SD):
                return np.inf if outer else 0.0
            inner, reach = outer, 2 * reach
        return float(optimize.brentq(beyond, inner, outer, rtol=END_TOLERANCE))

    return sd, end(-1), end(1)
