"""A fitted Poisson model or logit takes the path of its formula, so that the two cannot disagree."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calpha.core.cone import ConeName
from calpha.data.model_data import ModelData
from calpha.inference.by_group import Coefficient, names_of
from calpha.inference.problem import Problem
from calpha.inference.resampling import Resampling
from calpha.models.counts.random_coefficients import effects_problem
from calpha.models.fits.reading import Reading
from calpha.models.likelihood.kernel.laws import Poisson
from calpha.models.likelihood.kernel.links import LOG


def has_formula(reading: Reading) -> bool:
    """Whether `poisson_test` or `binomial_test` has the same model. The second takes no offset."""
    if reading.test == "binomial_test":
        return "offset" not in reading.data.roles
    return reading.law == Poisson() and reading.mean.link == LOG


def as_counts_problem(
    model: ModelData,
    reading: Reading,
    tested: Sequence[Coefficient],
    resampling: Resampling,
    *,
    correlated: bool,
    cone: ConeName,
) -> Problem:
    extra = dict(model.extra)
    weight = extra.pop("row weight", np.ones(len(model.y)))
    if reading.test == "binomial_test":
        extra["trials"] = weight
    else:
        extra["exposure"] = weight * np.exp(extra.pop("offset", 0.0))
    random = list(names_of(tested))
    counts = replace(model, extra=extra)
    return effects_problem(counts, resampling, random=random, correlated=correlated, cone=cone, may_pool=True)
