"""From a model's row scores to the sample of its test by group, with what a result says of that."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from calpha.core.by_group import GroupedSample, ProductsSample, RowScores, WholeSample
from calpha.core.cone import Cone, ConeName, calpha_method
from calpha.core.serial import SerialSample
from calpha.core.within import FreedRows, WithinSample
from calpha.data.model_data import ModelData
from calpha.errors import CalphaError, DegenerateScoreError
from calpha.inference.coefficients import identified_cone, on_cone, refuse_lone_group, whiten
from calpha.inference.findings import Findings
from calpha.inference.persistence import allowing_for_persistence
from calpha.numerics.arrays import Groups, pairs
from calpha.numerics.linalg import Array
from calpha.result.parts import Heterogeneity

FITTED_EXACTLY = 1e-4  # the groups' scores are what a fit leaves, below this share of the single rows'
CONSTANT_WITHIN = 1e-10  # what demeaning leaves of a regressor is rounding below this share of its length
FEWEST_ROWS = 3  # a product needs two, and a free intercept takes one more
PAIRS_OF_ROWS = "a score built from pairs of different rows in a group"
Kind = TypeVar("Kind", bound=GroupedSample)


class Coefficient(NamedTuple):
    """One that may be random. It multiplies ``x`` (n,) in the index ``owner``, and was estimated as ``centre``.

    A change of 1 there is one of ``scale`` in the user's units. They differ for a dispersion, whose index is its log.
    """

    name: str
    x: Array
    centre: float = 0.0
    owner: int = 0
    scale: float = 1.0


def regressors_of(tested: Sequence[Coefficient]) -> Array:
    """(n, k)."""
    return np.array([coefficient.x for coefficient in tested]).T


def names_of(tested: Sequence[Coefficient]) -> tuple[str, ...]:
    return tuple(coefficient.name for coefficient in tested)


def sample_of(rows: RowScores, groups: Groups | None, robust: bool) -> WholeSample | ProductsSample:
    """With the cone of one coefficient, until it is `identified`."""
    if robust and groups is not None and groups.sizes.max() > 1:
        return ProductsSample(rows=rows, groups=groups, cone=Cone.of(1))
    return WholeSample(rows=rows, groups=groups, cone=Cone.of(1))


def identified(sample: Kind, C: Array, *, correlated: bool, cone: ConeName, noise: float = 0.0) -> Kind:
    """The sample with the cone of the coefficients on x = w'C. ``noise`` is the rounding that a projection leaves."""
    covariance = sample.score().covariance
    if not np.isfinite(covariance).all():
        raise CalphaError("the likelihood's information is not finite; some fitted mean is at the edge of its range")
    its_cone = identified_cone(covariance, C, correlated, noise)
    return replace(sample, cone=its_cone, calpha_method=calpha_method(cone, its_cone))


def within_sample(
    rows: FreedRows,
    tested: Sequence[Coefficient],
    model: ModelData,
    groups: Groups,
    *,
    correlated: bool,
    cone: ConeName,
) -> tuple[WithinSample, Findings]:
    """The robust test of slopes beside free intercepts, with what was found of persistence in time."""
    if shortage := too_few_groups(tested, groups, correlated):
        raise CalphaError(shortage if model.absorbed else f"{shortage}; add Intercept to `random` to pool them")
    x = regressors_of(tested)
    w, C = whiten(x)
    independent = WithinSample(rows=rows, z=w, groups=groups, cone=Cone.of(1))
    sample, findings = allowing_for_persistence(independent, model, x.T, names_of(tested))
    return identified(sample, C, correlated=correlated, cone=cone), findings


def can_free_intercepts(tested: Sequence[Coefficient], groups: Groups | None, correlated: bool) -> bool:
    if groups is None or too_few_groups(tested, groups, correlated):
        return False
    return all(varies_within(coefficient, groups) for coefficient in tested)


def too_few_groups(tested: Sequence[Coefficient], groups: Groups, correlated: bool) -> str:
    """What the test beside free intercepts lacks, if anything. Its score is scaled by its own spread."""
    fewest = len(pairs(len(tested), correlated)[0]) + 2
    usable = int((groups.sizes >= FEWEST_ROWS).sum())
    if usable >= fewest:
        return ""
    return f"this test needs at least {fewest} groups of {FEWEST_ROWS} rows or more, and there are {usable}"


def varies_within(coefficient: Coefficient, groups: Groups) -> bool:
    return bool(np.linalg.norm(groups.demean(coefficient.x)) > CONSTANT_WITHIN * np.linalg.norm(coefficient.x))


def refuse_fitted_groups(coefficient: Coefficient, index_scores: Array, groups: Groups) -> None:
    """For a fit that pools the groups. ``index_scores`` (n,) are those of the coefficient's index."""
    size = np.abs(coefficient.x)
    refuse_lone_group(coefficient.name, size > CONSTANT_WITHIN * size.max(), groups)
    scores = coefficient.x * index_scores
    if np.linalg.norm(groups.sum(scores)) <= FITTED_EXACTLY * np.linalg.norm(scores):
        raise DegenerateScoreError(
            f"the model already fits {coefficient.name} for each group; leave the group dummies out"
        )


def refuse_constant_within(tested: Sequence[Coefficient], groups: Groups, has_bar: bool = False) -> None:
    """For a fit that gives each group its intercept, which a formula with a bar has asked for."""
    for coefficient in tested:
        if varies_within(coefficient, groups):
            within = np.abs(groups.demean(coefficient.x))
            refuse_lone_group(coefficient.name, within > CONSTANT_WITHIN * within.max(), groups)
        elif has_bar:
            raise DegenerateScoreError(
                f"the fixed effects already fit {coefficient.name} for each group; name slopes that vary within "
                "groups in `random`, or leave out the bar to test whether the groups differ"
            )
        else:
            raise CalphaError(
                f"{coefficient.name} does not vary within groups, so its slope cannot be told from their intercepts; "
                "add Intercept to `random`"
            )


def method_of(sample: GroupedSample, bootstrap: str) -> str:
    """What robust=True has chosen. ``bootstrap`` is how the model draws for a robust score."""
    if isinstance(sample, WholeSample):
        return "the parametric bootstrap"
    if isinstance(sample, SerialSample):
        return f"a free intercept for each group, a score built from pairs of different frequencies, and {bootstrap}"
    if isinstance(sample, WithinSample):
        return f"a free intercept for each group, {PAIRS_OF_ROWS}, and {bootstrap}"
    return f"{PAIRS_OF_ROWS}, and {bootstrap}"


def rows_assumed(sample: GroupedSample) -> str:
    """What a robust score assumes of the rows, besides their mean."""
    if isinstance(sample, SerialSample):
        return "errors that are independent across groups, and unrelated to the regressors' paths"
    return "rows that are independent, within groups too"


def heterogeneity_of(sample: GroupedSample, tested: Sequence[Coefficient], cone: ConeName) -> Heterogeneity:
    return Heterogeneity(
        limit=on_cone(sample.limit, cone),
        names=names_of(tested),
        n=len(sample.groups.sizes) if sample.groups else len(tested[0].x),
        scale=np.array([coefficient.scale for coefficient in tested]),
        local=isinstance(sample, WholeSample),
    )
