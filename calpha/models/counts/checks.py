"""What could give a test on counts its result, other than the heterogeneity: the fit itself, or other variation."""

import re
import warnings
from dataclasses import replace

import numpy as np

from calpha.core.limit import LimitExperiment
from calpha.core.score import Score
from calpha.data.model_data import ModelData
from calpha.errors import listing
from calpha.inference.coefficients import are_all_slopes, is_by_row
from calpha.inference.diagnostics import ENOUGH_ROWS, FEW_EVENTS, FEWEST_PAIRS, GREAT_LOSS, conservative, lowered_by
from calpha.inference.problem import Problem
from calpha.inference.resampling import ROBUST, Resampling
from calpha.models.counts import other_variation
from calpha.models.counts.kernel.absorbed import AbsorbedSample
from calpha.models.counts.kernel.effects import EffectsSample, fitting_loss
from calpha.models.counts.kernel.poisson import PoissonSample
from calpha.models.counts.other_variation import Counts
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import Array
from calpha.result.parts import LEVEL
from calpha.result.verdict import Objection

MANY_LEVELS, SLOW_LEVELS = 20, 100  # dummies: from which the bar is advised, and from which resampling takes minutes
FACTOR = re.compile(r"(C|factor|as\.factor)\([^(),]+\)|[^():]+")  # a column by itself, and no basis or interaction

PEARSON_Z = 3.2  # about the 0.3% level of a sum of χ² terms, whose tail is long
INTERCEPTS_Z = 3.7  # the same level with one term a group, and so a longer tail
EVEN_SPREAD = 4.5  # a log likelihood ratio that true random slopes give about as seldom


def with_dispersion_checked(problem: Problem, sample: PoissonSample) -> Problem:
    """For an asymptotic p-value. Dean and Lawless's correction measures what the fit takes from the statistic."""
    corrected = sample.dean_lawless()
    loss = float(corrected.value[0] - sample.second_moment().value[0])
    if loss <= GREAT_LOSS:
        return replace(problem, data=problem.data.noting(*conservative(loss)))
    excuses = []
    if corrected.pvalue[0] <= LEVEL:
        with_bar = _with_bar(problem.data)
        changes = {"formula": with_bar} if with_bar else problem.resampling.to_robust()
        excuses.append(Objection(lowered_by(loss), changes))
    return replace(problem, warnings=conservative(loss), excuses=excuses)


def with_absorbed_checked(problem: Problem, sample: AbsorbedSample) -> Problem:
    """The score counts pairs of events that share a row. If few are expected, its law is far from normal."""
    if 2 * sample.multiplicative_score.covariance[0, 0, 0] >= FEWEST_PAIRS:
        return problem
    return replace(problem, warnings=[FEW_EVENTS])


def pointing_to_the_bar(model: ModelData, resampling: Resampling) -> ModelData:
    """A factor of many levels is better absorbed. Before resampling, that is said at once, and not after the wait."""
    term = _largest_factor(model)
    if term is None:
        return model
    advice = (
        f"{term} has {len(model.terms[term]):,} coefficients; absorb them after a bar, which is fast and which the "
        f"asymptotic test allows for: {_with_bar(model) or 'y ~ x | group'}"
    )
    if resampling.n and len(model.terms[term]) >= SLOW_LEVELS:
        warnings.warn(f"resampling will be slow: {advice}", stacklevel=6)
    return model.noting(advice) if resampling.n else replace(model, warnings=(*model.warnings, advice))


def _largest_factor(model: ModelData) -> str | None:
    """Its term, if it has many levels."""
    factors = [term for term in model.terms if FACTOR.fullmatch(term) and len(model.terms[term]) >= MANY_LEVELS]
    return max(factors, key=lambda term: len(model.terms[term]), default=None)


def _with_bar(model: ModelData) -> str | None:
    """The formula with that factor after a bar, where it is plain how to write that."""
    term = _largest_factor(model)
    if term is None or model.formula is None:
        return None
    outcome, right = model.formula.split("~", 1)
    summands = [summand.strip() for summand in right.split("+")]
    others = [summand for summand in summands if summand.strip("`") != term]
    if len(others) == len(summands) or term in "".join(others):
        return None
    as_typed = next(summand for summand in summands if summand not in others)
    column = re.sub(r"^(C|factor|as\.factor)\((.*)\)$|^i\.", r"\2", as_typed)
    return f"{outcome.strip()} ~ {' + '.join(others) or '1'} | {column}"


def with_effects_checked(problem: Problem, sample: EffectsSample, x: Array) -> Problem:
    """For the likelihood's own score, which takes the law of the single rows for granted. ``x`` is (n, k)."""
    notes = []
    if not problem.resampling.n:
        shift = fitting_loss(sample.model.cumulants[0][0], sample.model.X, sample.z, sample.groups)
        standardised = LimitExperiment.of(Score(shift[None], sample.score().covariance), sample.cone).w
        notes += conservative(float(np.linalg.norm(standardised)))
    if not is_by_row(sample.groups) and are_all_slopes(x):
        notes.append(f"a random intercept alone makes every slope look random; {ROBUST} gives each group its own")
    problem = replace(problem, data=problem.data.noting(*notes))
    with np.errstate(all="ignore"):
        if sample.groups is None or is_by_row(sample.groups):
            return _with_rows_checked(problem, sample, x)
        return _with_groups_checked(problem, sample, x, sample.groups)


def _with_rows_checked(problem: Problem, sample: EffectsSample, x: Array) -> Problem:
    """Rows that are overdispersed whatever their x pass for a random slope."""
    if not are_all_slopes(x):
        return problem
    rows = slice(ENOUGH_ROWS)
    if other_variation.evidence_for_even_spread(_counts(problem, sample, rows), x[rows].T) < EVEN_SPREAD:
        return problem
    reason = f"the rows are overdispersed whatever the size of {listing(problem.heterogeneity.names)}"
    slopes, advice = "`random`", "To test the intercept instead, run"
    if problem.data.random is not None:
        slopes, advice = "the formula's random part", "To test the intercept instead, take the random part out of"
    return replace(
        problem,
        warnings=[f"{reason}, which alone passes for a random slope; leave {slopes} out to test the intercept"],
        objections=[Objection(reason, {"random": None}, advice)],
    )


def _with_groups_checked(problem: Problem, sample: EffectsSample, x: Array, every_group: Groups) -> Problem:
    """Overdispersed rows pass for any effect of the groups, and the groups' intercepts for their slopes."""
    groups = Groups(every_group.sizes[every_group.starts < ENOUGH_ROWS])
    rows = slice(int(groups.sizes.sum()))
    common, own = sample.model.X.x[:, rows], x[rows].T
    fitted = other_variation.with_own_coefficients(_counts(problem, sample, rows), common, own, groups)
    if other_variation.rows_z(fitted, own, groups) > PEARSON_Z:
        reason = "single rows are overdispersed within groups"
    elif are_all_slopes(x) and other_variation.intercepts_z(fitted, own, groups) > INTERCEPTS_Z:
        reason = "the groups differ in their intercepts"
    else:
        return problem
    return replace(
        problem,
        warnings=[f"{reason}, which alone passes for a group effect; use {ROBUST}"],
        objections=[Objection(reason, problem.resampling.to_robust())],
    )


def _counts(problem: Problem, sample: EffectsSample, rows: slice) -> Counts:
    data = problem.data
    trials = data.extra["trials"][rows] if "trials" in data.extra else None
    return Counts(data.y[rows], sample.model.mean[0, rows], trials)
