"""From a model's Problem to its Result: statistics, resamples, p-values, and what stands against the verdict."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial, wraps
from inspect import signature
from typing import NamedTuple, ParamSpec

import numpy as np

from calpha.core.cone import MOST_SEMIDEFINITE
from calpha.core.distributions import Statistic
from calpha.errors import has_no_correction, takes_no_weights
from calpha.inference.corrected import with_corrections
from calpha.inference.detectable import what_was_detectable
from calpha.inference.diagnostics import PLAINLY
from calpha.inference.influence import dominance, impossible_pattern
from calpha.inference.problem import Problem
from calpha.inference.pvalues import combined, outcomes
from calpha.inference.resampling import ROBUST, USUAL_RESAMPLES, Resampling
from calpha.numerics.linalg import Array
from calpha.result import Result
from calpha.result.call import Call
from calpha.result.parts import LEVEL, ON_Z, ONE_SIDED_Z, Heterogeneity, Outcome, Wording
from calpha.result.verdict import Objection

Arguments = ParamSpec("Arguments")


def remembers_its_call(test: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A result that withholds its verdict spells out the call to run instead, so it must know its own."""
    parameters = signature(test).parameters
    positional = [name for name, parameter in parameters.items() if parameter.kind != parameter.KEYWORD_ONLY]

    @wraps(test)
    def remembering(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        if any(name.endswith("weights") and "weights" not in parameters for name in kwargs):
            raise takes_no_weights(test.__name__)
        if "corrected" not in parameters and kwargs.pop("corrected", False):
            raise has_no_correction(test.__name__)
        result = test(*args, **kwargs)
        given = {**dict(zip(positional, args, strict=False)), **kwargs}
        leading = {name: given.pop(name) for name in positional if name in given}
        return replace(result, _call=Call.of(test.__name__, leading, given))

    remembering.__annotations__ = test.__annotations__  # from Python 3.14, `wraps` no longer copies assigned ones
    return remembering


def conclude(problem: Problem) -> Result:
    data, heterogeneity, findings = problem.data, problem.heterogeneity, problem.findings
    headline = problem.tests[0]
    statistics = {name: problem.sample.statistic(name) for name in problem.tests}
    resampling, draws = _resamples(problem, statistics)
    judged = {name: null for name, null in draws.items() if problem.resampling.n or statistics[name].reference is None}
    tests, notes = outcomes({**statistics, **problem.asymptotic_only}, judged)
    if resampling.corrected:
        tests, of_the_correction = with_corrections(problem.sample, tests)
        findings += of_the_correction
    if problem.combine and set(problem.combine.tests) <= draws.keys() & tests.keys():
        tests["combined"] = combined(problem.combine, statistics, draws)
    if problem.sample.calpha_method == "calpha_psd":
        notes.append(
            "calpha looks only for covariance matrices that coefficients can have (the positive semidefinite cone)"
        )

    rejected = tests[headline].pvalue <= LEVEL
    attribution = attribute(problem.wording, heterogeneity, tests[headline])
    noun = "row" if data.units is None else "unit"
    with np.errstate(all="ignore"):
        dominant_units = dominance(problem.detail, heterogeneity, rejected=rejected, noun=noun)
    failed_checks = findings.objections if rejected else findings.excuses
    return replace(
        worded(attribution.wording, tests, resampling, [*attribution.objections, *failed_checks]),
        nobs=data.nobs,
        ngroups=None if data.units is None else heterogeneity.n,
        dropped_by_reason=data.dropped,
        coefficients=problem.coefficients,
        warnings=(*data.warnings, *findings.warnings, *dominant_units),
        notes=(*data.notes, *findings.notes, *notes, *attribution.notes),
        formula=data.formula,
        _heterogeneity=heterogeneity,
        _detail=problem.detail,
        _detectable=None if rejected else what_was_detectable(problem, tests[headline]),
        _null=judged.get(headline),
        _read_as=data.read_as,
        _data=partial(data.record.frame, data.left_out),
    )


def _resamples(problem: Problem, statistics: Mapping[str, Statistic]) -> tuple[Resampling, dict[str, Array]]:
    """How the call resamples, and the evidence of each test that is defined."""
    resampling = problem.resampling
    defined = [name for name, statistic in statistics.items() if np.isfinite(statistic.value[0])]
    if problem.tests[0] not in defined:
        return resampling, {}
    if not resampling.n and any(statistic.reference is None for statistic in statistics.values()):
        resampling = replace(resampling, n=USUAL_RESAMPLES)
    return resampling, resampling.draw(problem.sample, defined, len(problem.data.y))


def worded(
    wording: Wording, tests: Mapping[str, Outcome], resampling: Resampling, objections: Sequence[Objection] = ()
) -> Result:
    """The part of a result that needs no table of data."""
    headline = next(iter(tests.values()))
    if headline.is_at_floor and headline.pvalue > LEVEL:
        objections = [*objections, Objection("so few resamples can never reject", {"n_resamples": USUAL_RESAMPLES})]
    return Result(
        title=wording.title,
        null=wording.null,
        alternative=wording.alternative,
        assumes=wording.assumes,
        tests=tests,
        _wording=wording,
        _seed=resampling.seed if resampling.n else None,
        _objections=tuple(objections),
    )


class Attribution(NamedTuple):
    wording: Wording
    notes: Sequence[str] = ()
    objections: Sequence[Objection] = ()


def attribute(wording: Wording, heterogeneity: Heterogeneity, headline: Outcome) -> Attribution:
    """What a rejection among several coefficients can be laid to. If not to random ones, the verdict says so."""
    k = len(heterogeneity.names)
    if k == 1 or headline.pvalue > LEVEL:
        return Attribution(wording)
    notes = [ON_Z]
    if heterogeneity.has_covariances and not (heterogeneity.z[:k] > ONE_SIDED_Z).any():
        notes.append("cross terms alone drive this rejection: no variance by itself points to heterogeneity")
    if not impossible_pattern(heterogeneity, headline):
        return Attribution(wording, notes)
    notes.append("no covariance matrix of coefficients could produce this pattern; cone='psd' ignores it")
    pattern = "a pattern that random coefficients cannot produce"
    if headline.pvalue > PLAINLY:  # chance alone gives many such rejections
        claim = f"the test rejects through its cross terms, in {pattern}"
        remedy = f"look for heteroskedasticity or a wrong mean, and use {ROBUST}"
        return Attribution(replace(wording, evidence=claim, remedy=remedy), notes)
    rank, parameters = heterogeneity.limit.cone.generators.shape
    has_psd_cone = rank == parameters and k <= MOST_SEMIDEFINITE
    changes = {"cone": "psd"} if has_psd_cone else {"correlated": False}
    return Attribution(wording, notes, [Objection(f"its cross terms have {pattern}", changes)])
