"""From the scores of a log density that the user has written to a result, by a Monte Carlo test if one is asked for."""

from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from calpha.core.distributions import Statistic
from calpha.errors import CalphaError
from calpha.inference.conclusion import worded
from calpha.inference.pvalues import outcomes
from calpha.inference.resampling import Resampling
from calpha.models.likelihood.user_model import OUTER_PRODUCT, UserModel
from calpha.numerics.linalg import Array
from calpha.result import Result
from calpha.result.parts import Wording

ASSUMES = "a correct likelihood, a √n-consistent estimate, and a large sample"


def conclude_by_hand(
    model: UserModel,
    statistics: Callable[[Array, Array], Mapping[str, Statistic]],
    wording: Wording,
    resampling: Resampling,
    *,
    scores_of: Callable[[Any], Array],
    observed: Array,
    J: Array,
) -> Result:
    """``statistics`` maps summed scores (B, d) and information (B or 1, d, d) to the tests.

    ``observed`` holds ``scores_of`` the data, and ``J`` their information followed by its jackknife replicates.
    """
    if resampling.n and model.sampler is None:
        raise CalphaError("n_resamples and robust=True need a `sampler` to draw from")
    sums = observed.sum(axis=1)[None]
    information, replicates = J[:1], J[1:]

    def draw(size: int) -> Iterable[object]:
        """A sampler may fill one array again and again, so data sets that wait for a thread are copied."""
        data_sets = (model.draw(resampling.rng) for _ in range(size))
        return data_sets if resampling.workers == 1 else [deepcopy(data) for data in data_sets]

    def evidence(data_sets: Iterable[object]) -> list[Array]:
        null_sums = np.array([scores_of(data).sum(axis=1) for data in data_sets])
        return [statistic.evidence for statistic in statistics(null_sums, information).values()]

    of_the_data = statistics(sums, information)
    draws = resampling.collect(draw, evidence, of_the_data, model.nobs)
    tests, notes = outcomes(of_the_data, draws)
    error = None
    if len(replicates):
        jackknifed = statistics(np.repeat(sums, len(replicates), axis=0), replicates)["calpha"].value
        error = float(np.sqrt((len(jackknifed) - 1) * jackknifed.var()))
        notes.append(f"the information is simulated, which gives the statistic a standard error of {error:.2g}")
    return replace(
        worded(wording, tests, resampling),
        nobs=model.nobs,
        ngroups=None if model.codes is None else observed.shape[1],
        coefficients=dict(zip(model.names, model.theta.tolist(), strict=True)),
        warnings=() if model.sampler else (OUTER_PRODUCT,),
        notes=(*resampling.describe("a Monte Carlo test at the estimate"), *notes),
        simulation_error=error,
        _null=draws.get("calpha"),
        _seed=resampling.seed if model.sampler else None,
    )
