"""From a prepared test to its Result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from calpha.core.distributions import Statistic
from calpha.core.sample import Sample
from calpha.data.model_data import ModelData
from calpha.data.panel import Panel
from calpha.inference.influence import dominance, impossible_pattern
from calpha.inference.pvalues import combined, outcomes
from calpha.inference.resampling import ROBUST, Resampling
from calpha.result import Result
from calpha.result.parts import LEVEL, Detail, Heterogeneity, Outcome, Wording


@dataclass(frozen=True)
class Problem:
    """A user's data as a batch of one, with all that its result needs besides the statistics.

    ``methods`` are the sample's, headline first. The two tests in ``combine`` are also joined when resampling.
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

    wording, attribution = attributed(problem.wording, found, tests[first])
    with np.errstate(all="ignore"):
        deciders = dominance(
            problem.detail, found, tests[first].pvalue <= LEVEL, "row" if data.units is None else "unit"
        )
    return replace(
        worded(wording, tests),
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
    )


def worded(wording: Wording, tests: Mapping[str, Outcome]) -> Result:
    return Result(wording.title, wording.null, wording.alternative, wording.assumes, tests, _wording=wording)


def attributed(wording: Wording, found: Heterogeneity, headline: Outcome) -> tuple[Wording, list[str]]:
    """The wording, and notes on what a rejection can and cannot be laid to."""
    if len(found.names) == 1 or headline.pvalue > LEVEL:
        return wording, []
    notes = ["a component's z cannot be read alone: one random coefficient raises the z of the others too"]
    if len(found.pairs[0]) > len(found.names) and not (found.z[: len(found.names)] > 1.645).any():
        notes.append("cross terms alone drive this rejection: no variance by itself points to heterogeneity")
    if impossible_pattern(found, headline):
        notes.append("no covariance matrix of coefficients could produce this pattern; cone='psd' ignores it")
        verdict = "the test rejects through its cross terms, in a pattern that random coefficients cannot produce"
        wording = replace(
            wording, found=verdict, remedy=f"look for heteroskedasticity or a wrong mean, and use {ROBUST}"
        )
    return wording, notes
