"""From a prepared test to its Result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, wraps
from inspect import signature
from typing import ParamSpec

import numpy as np

from calpha.core import psd
from calpha.core.distributions import Statistic
from calpha.core.sample import Sample
from calpha.data.model_data import ModelData
from calpha.data.panel import Panel
from calpha.inference.diagnostics import PLAINLY
from calpha.inference.influence import dominance, impossible_pattern
from calpha.inference.pvalues import combined, outcomes
from calpha.inference.resampling import ROBUST, USUAL, Resampling
from calpha.result import Result
from calpha.result.call import Call
from calpha.result.parts import LEVEL, ON_Z, Detail, Heterogeneity, Outcome, Wording
from calpha.result.verdict import Objection

Arguments = ParamSpec("Arguments")


def remembers_its_call(test: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A result that withholds its verdict spells out the call to run instead, so it must know its own."""
    parameters = signature(test).parameters
    positional = [name for name, parameter in parameters.items() if parameter.kind != parameter.KEYWORD_ONLY]

    @wraps(test)
    def remembering(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        result = test(*args, **kwargs)
        given = {**dict(zip(positional, args, strict=False)), **kwargs}
        leading = {name: given.pop(name) for name in positional if name in given}
        return replace(result, _call=Call.of(test.__name__, leading, given))

    return remembering


@dataclass(frozen=True)
class Problem:
    """A user's data as a batch of one, with all that its result needs besides the statistics.

    ``methods`` are the sample's, headline first. The two tests in ``combine`` are also joined when resampling.
    ``objections`` are the failed checks that could alone explain a rejection, and ``excuses`` its absence.
    """

    data: ModelData
    sample: Sample
    methods: Sequence[str]
    wording: Wording
    coefficients: Mapping[str, float]
    heterogeneity: Heterogeneity
    detail: Detail
    warnings: Sequence[str] = ()
    asymptotic_only: Mapping[str, Statistic] = field(default_factory=dict)
    combine: Sequence[str] = ()
    panel: Panel | None = None
    objections: Sequence[Objection] = ()
    excuses: Sequence[Objection] = ()

    @property
    def tests(self) -> dict[str, str]:
        """Each test's name in the result, with its method. C(α) is calpha on any cone."""
        return {"calpha" if method.startswith("calpha") else method: method for method in self.methods}


def conclude(problem: Problem, resampling: Resampling) -> Result:
    data, found = problem.data, problem.heterogeneity
    statistics = {name: problem.sample.statistic(method) for name, method in problem.tests.items()}
    defined = {name: method for name, method in problem.tests.items() if np.isfinite(statistics[name].value[0])}
    first = next(iter(statistics))
    draws = resampling.draw(problem.sample, defined, len(data.y)) if first in defined else {}
    tests, notes = outcomes({**statistics, **problem.asymptotic_only}, draws)
    if problem.combine and set(problem.combine) <= draws.keys():
        tests["combined"] = combined(
            [tests[name].statistic for name in problem.combine], [draws[name] for name in problem.combine]
        )
    if problem.methods[0] == "calpha_psd":
        notes.append("calpha uses the cone of positive semidefinite covariances")

    rejected = tests[first].pvalue <= LEVEL
    wording, attribution, impossible = attributed(problem.wording, found, tests[first])
    with np.errstate(all="ignore"):
        deciders = dominance(problem.detail, found, rejected, "row" if data.units is None else "unit")
    objections = problem.objections if rejected else problem.excuses
    return replace(
        worded(wording, tests, resampling, [*impossible, *objections]),
        nobs=data.nobs,
        ngroups=None if data.units is None else found.n,
        dropped_by_reason=data.dropped,
        coefficients=problem.coefficients,
        warnings=(*data.warnings, *problem.warnings, *deciders),
        notes=(*data.notes, *notes, *attribution),
        formula=data.formula,
        _heterogeneity=found,
        _detail=problem.detail,
        _null=draws.get(first),
        _problem=problem,
        _read_as=data.read_as,
        _data=partial(data.record.frame, data.left_out),
    )


def worded(
    wording: Wording, tests: Mapping[str, Outcome], resampling: Resampling, objections: Sequence[Objection] = ()
) -> Result:
    headline = next(iter(tests.values()))
    if headline.is_at_floor and headline.pvalue > LEVEL:
        objections = [*objections, Objection("so few resamples can never reject", {"n_resamples": USUAL})]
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


def attributed(wording: Wording, found: Heterogeneity, headline: Outcome) -> tuple[Wording, list[str], list[Objection]]:
    """The wording, with notes on what a rejection can be laid to, and an objection if random coefficients cannot."""
    if len(found.names) == 1 or headline.pvalue > LEVEL:
        return wording, [], []
    notes = [ON_Z]
    if len(found.pairs[0]) > len(found.names) and not (found.z[: len(found.names)] > 1.645).any():
        notes.append("cross terms alone drive this rejection: no variance by itself points to heterogeneity")
    if not impossible_pattern(found, headline):
        return wording, notes, []
    notes.append("no covariance matrix of coefficients could produce this pattern; cone='psd' ignores it")
    pattern = "a pattern that random coefficients cannot produce"
    if headline.pvalue > PLAINLY:  # chance alone gives many such rejections
        claim = f"the test rejects through its cross terms, in {pattern}"
        remedy = f"look for heteroskedasticity or a wrong mean, and use {ROBUST}"
        return replace(wording, found=claim, remedy=remedy), notes, []
    rank, parameters = found.limit.cone.generators.shape
    has_psd_cone = rank == parameters and len(found.names) <= psd.MOST_COEFFICIENTS
    changes = {"cone": "psd"} if has_psd_cone else {"correlated": False}
    return wording, notes, [Objection(f"its cross terms have {pattern}", changes)]
