"""How much heterogeneity a test that did not reject would have found, by simulation from the fitted null.

The local power of Corollary 2 gives only the place to start. On real regressors its 80% was seldom more than 60%: a few
units hold much of the information, and fitted variances absorb a part of the heterogeneity.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from calpha.core.sample import batch_sizes, beyond
from calpha.errors import listing
from calpha.inference.problem import Problem, Simulation
from calpha.inference.resampling import USUAL_RESAMPLES
from calpha.result.parts import LEVEL, POWER, Outcome
from calpha.result.verdict import NO_PROOF
from calpha.simulation.null import FittedNull, Laws

AIM = POWER + 0.03  # since the fitted null is itself estimated, and data drawn from it fit it too well
DRAWS = 250  # at each size, which gives its power a standard error of 0.025
STRIDE, MOST_STRIDES = 1.5, 6  # the sizes tried rise by this factor
MOST_COEFFICIENTS = 4
MOST_NUMBERS = 12_000  # rows times coefficients, so that printing takes a second or two at most
FEWEST_RESAMPLES = USUAL_RESAMPLES // 5  # with fewer, the critical value is too rough to promise anything
BY_STUDY = "sims.FromData can simulate what it would detect"


def what_was_detectable(problem: Problem, headline: Outcome) -> Callable[[], str]:
    """Gives the sentence. That takes time, so it is left until a result is printed."""
    guesses = dict(list(problem.heterogeneity.detectable().items())[:MOST_COEFFICIENTS])
    if not guesses or 0 < headline.n_resamples < FEWEST_RESAMPLES:
        return partial(str, f"{NO_PROOF}.")
    if problem.findings.warnings:
        return partial(str, f"{NO_PROOF}, and while a warning stands we cannot say what the test would detect.")
    if problem.unknown_power:
        return partial(str, f"{NO_PROOF}. The test's power {problem.unknown_power}; {BY_STUDY}.")
    if problem.data.nobs * len(guesses) > MOST_NUMBERS:
        return partial(str, f"{NO_PROOF}. The test's power takes long to find on so many rows; {BY_STUDY}.")
    critical = headline.critical_value if headline.n_resamples else None
    names, is_corrected = problem.heterogeneity.names, problem.resampling.corrected
    return Search(problem.simulation, problem.tests[0], critical, names, guesses, is_corrected).sentence


@dataclass(frozen=True)
class Search:
    """For each coefficient alone, from its size in ``guesses``. A resampled test keeps its ``critical`` value."""

    simulation: Callable[[], Simulation]
    test: str
    critical: float | None
    names: tuple[str, ...]
    guesses: Mapping[str, float]
    is_corrected: bool

    def sentence(self) -> str:
        sizes = self.sizes()
        found = listing((f"{sd:.2g} in {name}" for name, sd in sizes.items() if sd), MOST_COEFFICIENTS)
        hidden = listing((name for name, sd in sizes.items() if not sd), MOST_COEFFICIENTS)
        clauses = []
        if found:
            clauses.append(f"for 80% power these data would need a standard deviation of about {found}")
        if hidden:
            clauses.append(f"even strong heterogeneity in {hidden} would often be missed")
        return f"{NO_PROOF}: {', and '.join(clauses)}."

    def sizes(self) -> dict[str, float | None]:
        """None for a coefficient whose power does not get there."""
        null = self.simulation().null
        sizes = {}
        for name, guess in self.guesses.items():
            only_this_one = np.array([float(other == name) for other in self.names])
            sizes[name] = self._size(replace(null, scales=only_this_one), guess)
        return sizes

    def _size(self, null: FittedNull, guess: float) -> float | None:
        sd, power = guess, self._power(null, guess)
        if power >= AIM:
            return sd
        for _ in range(MOST_STRIDES):
            next_power = self._power(null, STRIDE * sd)
            if next_power >= AIM:
                return float(sd * STRIDE ** ((AIM - power) / (next_power - power)))
            sd, power = STRIDE * sd, next_power
        return None

    @np.errstate(all="ignore")
    def _power(self, null: FittedNull, sd: float) -> float:
        """Every size gets the same random numbers, and so does every printing."""
        rng, rejections = np.random.default_rng(0), 0
        laws = Laws(h=sd, mixing="normal", slopes="independent", errors="normal", rho=0.0)
        for size in batch_sizes(DRAWS, null.x.size):
            sample = null.like_the_data(laws, rng, size)
            statistic = sample.corrected_statistic(self.test) if self.is_corrected else sample.statistic(self.test)
            assert statistic is not None
            rejects = statistic.pvalue <= LEVEL if self.critical is None else beyond(statistic.evidence, self.critical)
            rejections += int(rejects.sum())
        return rejections / DRAWS
