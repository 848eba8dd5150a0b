"""What could give a test on counts its result, other than the heterogeneity: the fit itself, or other variation."""

import re
import warnings
from dataclasses import replace

import numpy as np

from calpha.data.model_data import ModelData
from calpha.errors import listing
from calpha.inference.by_group import names_of, regressors_of
from calpha.inference.coefficients import are_all_slopes, is_by_row
from calpha.inference.diagnostics import ENOUGH_ROWS, FEW_EVENTS, FEWEST_PAIRS, GREAT_LOSS, SOME_LOSS
from calpha.inference.findings import NOTHING, Findings
from calpha.inference.resampling import ROBUST, Resampling
from calpha.inference.score_shape import Shape, shape_checks
from calpha.models.counts import other_variation
from calpha.models.counts.detail import DispersionDetail, EffectsDetail
from calpha.models.counts.kernel.absorbed import AbsorbedSample
from calpha.models.counts.kernel.effects import CountRows
from calpha.models.counts.kernel.several_effects import SeveralEffects
from calpha.models.counts.other_variation import Counts
from calpha.models.counts.too_even import evenness_checks
from calpha.numerics.arrays import Groups
from calpha.result.parts import ON_SD, ONE_SIDED_Z, Heterogeneity
from calpha.result.verdict import Objection

MANY_LEVELS, SLOW_LEVELS = 20, 100  # dummies: from which the bar is advised, and from which resampling takes minutes
FACTOR = re.compile(r"(C|factor|as\.factor)\([^(),]+\)|[^():]+")  # a column by itself, and no basis or interaction

PEARSON_Z = 3.2  # about the 0.3% level of a sum of χ² terms, whose tail is long
INTERCEPTS_Z = 3.7  # the same level with one term a group, and so a longer tail
EVEN_SPREAD = 4.5  # a log likelihood ratio that true random slopes give about as seldom


def dispersion_checks(detail: DispersionDetail, heterogeneity: Heterogeneity, resampling: Resampling) -> Findings:
    if not resampling.is_asymptotic:
        return NOTHING
    with_bar = _with_bar(detail.data)
    remedy = {"formula": with_bar} if with_bar else resampling.to_robust()
    return shape_checks([Shape(detail.loss, detail.skewness())], heterogeneity, remedy, notes_some_loss=True)


def absorbed_checks(sample: AbsorbedSample, resampling: Resampling) -> Findings:
    """The score counts pairs of events that share a row. If few are expected, its law is far from normal."""
    notes = []
    if error := sample.simulation_error():  # it is 0 where the groups absorb every further effect
        notes.append(
            "with so many levels the effects' leverage is estimated, which gives a z near its critical value a "
            f"standard error of {error:.2g}"
        )
    findings = Findings(notes=notes)
    if resampling.n:
        return findings
    if 2 * sample.multiplicative_score.covariance[0, 0, 0] < FEWEST_PAIRS:
        findings += Findings(warnings=[FEW_EVENTS])
    return findings + _thin_levels_checks(sample, resampling)


def _thin_levels_checks(sample: AbsorbedSample, resampling: Resampling) -> Findings:
    """The further effects are allowed for to first order. Where each has few rows and events, z still falls short.

    The formula for how far is a rule of thumb from simulated sparse designs, in which it held within a factor of three.
    """
    model = sample.model
    if not isinstance(model, SeveralEffects):
        return NOTHING
    levels = model.effects.rank
    rows_left = model.y.size - len(model.groups.sizes) - levels
    loss = levels / rows_left * levels / model.y.sum() * levels / np.sqrt(rows_left)
    if loss <= SOME_LOSS:
        return NOTHING
    reason = "the fixed effects have so few rows and events each that fitting them lowers the statistic"
    may_hide = loss > GREAT_LOSS and sample.statistic("calpha").value[0] + loss > ONE_SIDED_Z
    return Findings(
        warnings=[f"{reason}, so this p-value is conservative; use {ROBUST}"],
        excuses=[Objection(reason, resampling.to_robust())] if may_hide else [],
    )


def pointing_to_the_bar(model: ModelData, resampling: Resampling) -> ModelData:
    """A factor of many levels is better absorbed. Before resampling, that is said at once, and not after the wait."""
    term = _largest_factor(model)
    if term is None or resampling.corrected:  # the correction allows for the dummies, and takes no bar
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


@np.errstate(all="ignore")
def effects_checks(
    detail: EffectsDetail, rows: CountRows, heterogeneity: Heterogeneity, resampling: Resampling
) -> Findings:
    """For the likelihood's own score, which takes the law of the single rows for granted."""
    findings = NOTHING if detail.has_interval else Findings(notes=[ON_SD])
    if resampling.is_asymptotic:
        findings += shape_checks(detail.shapes, heterogeneity, resampling.to_robust(), notes_some_loss=True)
    findings += evenness_checks(rows.model)
    if detail.groups is None or is_by_row(detail.groups):
        return findings + _rows_checks(detail, rows)
    return findings + _groups_checks(detail, rows, detail.groups, resampling)


def _rows_checks(detail: EffectsDetail, rows: CountRows) -> Findings:
    """Rows that are overdispersed whatever their x pass for a random slope."""
    x, first = regressors_of(detail.tested), slice(ENOUGH_ROWS)
    if not are_all_slopes(x):
        return NOTHING
    if other_variation.evidence_for_even_spread(_counts(rows, first), x[first].T) < EVEN_SPREAD:
        return NOTHING
    reason = f"the rows are overdispersed whatever the size of {listing(names_of(detail.tested))}"
    slopes, advice = "`random`", "To test the intercept instead, run"
    if detail.data.random is not None:
        slopes, advice = "the formula's random part", "To test the intercept instead, take the random part out of"
    return Findings(
        warnings=[f"{reason}, which alone passes for a random slope; leave {slopes} out to test the intercept"],
        objections=[Objection(reason, {"random": None}, advice)],
    )


def _groups_checks(detail: EffectsDetail, rows: CountRows, every_group: Groups, resampling: Resampling) -> Findings:
    """Overdispersed rows pass for any effect of the groups, and the groups' intercepts for their slopes.

    Here each group's own coefficients can be fitted, which tells these faults from real effects more sharply than
    `group_checks` can from the scores alone.
    """
    x = regressors_of(detail.tested)
    has_only_slopes = are_all_slopes(x)
    notes = []
    if has_only_slopes:
        notes.append(f"a random intercept alone makes every slope look random; {ROBUST} gives each group its own")
    groups = Groups(every_group.sizes[every_group.starts < ENOUGH_ROWS])
    first = slice(int(groups.sizes.sum()))
    common, own = rows.model.X.x[:, first], x[first].T
    fitted = other_variation.with_own_coefficients(_counts(rows, first), common, own, groups)
    if other_variation.rows_z(fitted, own, groups) > PEARSON_Z:
        reason = "single rows are overdispersed within groups"
    elif has_only_slopes and other_variation.intercepts_z(fitted, own, groups) > INTERCEPTS_Z:
        reason = "the groups differ in their intercepts"
    else:
        return Findings(notes=notes)
    return Findings(
        notes=notes,
        warnings=[f"{reason}, which alone passes for a group effect; use {ROBUST}"],
        objections=[Objection(reason, resampling.to_robust())],
    )


def _counts(rows: CountRows, which: slice) -> Counts:
    return Counts(rows.model.y[0, which], rows.mean[0, which], None if rows.trials is None else rows.trials[which])
