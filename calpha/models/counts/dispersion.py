"""The test of overdispersion in a Poisson regression, with or without fixed effects."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from calpha.core.cone import Cone
from calpha.core.limit import LimitExperiment
from calpha.data.model_data import ModelData
from calpha.errors import CalphaError, DegenerateScoreError, listing
from calpha.inference.fit_checks import check_fit
from calpha.inference.problem import Problem, Simulation
from calpha.inference.resampling import Resampling
from calpha.models.counts.checks import absorbed_checks, dispersion_checks
from calpha.models.counts.detail import AbsorbedDetail, DispersionDetail
from calpha.models.counts.fixed_effects import fit_with_free_intercepts, slow_to_simulate, with_dummies
from calpha.models.counts.kernel.absorbed import AbsorbedSample
from calpha.models.counts.kernel.poisson import PoissonSample
from calpha.models.counts.null import AbsorbedNull, DispersionNull
from calpha.models.counts.too_even import evenness_checks, evenness_given_totals_checks
from calpha.numerics.linalg import Array
from calpha.result.parts import Heterogeneity, Wording
from calpha.simulation.null import FittedNull

Alternative = float | Callable[[Array], Array] | None  # k(λ), or its power


def dispersion_problem(model: ModelData, k: Alternative, resampling: Resampling) -> Problem:
    Q, R = model.orthonormal()
    sample = PoissonSample(model.y[None], Q, exposure=model.extra.get("exposure"), weights=model.extra.get("weights"))
    check_fit(sample.fit)
    mean = sample.mean[0]
    scale = np.ones(())
    if k is not None:
        function = _checked_function(k, sample.mean)
        scale = (function(sample.mean)[0] / mean) ** 2
        sample = replace(sample, k=function, start=sample.fit.theta)
    null = DispersionNull(x=np.sqrt(scale) * np.ones((1, len(mean))), scales=np.ones(1), sample=sample)
    limit = LimitExperiment.of(sample.score(), Cone.of(1))
    heterogeneity = Heterogeneity(limit=limit, names=(_varying_part(k),), n=model.nobs)
    with np.errstate(all="ignore"):  # Dean and Lawless's correction measures what the fit takes from the statistic
        loss = float(sample.dean_lawless().value[0] - sample.second_moment().value[0])
    detail = DispersionDetail(data=model, mean=mean, loss=loss, scale=scale)
    return Problem(
        data=model.noting(*resampling.describe("the parametric bootstrap")),
        sample=sample,
        tests=_in_order(sample.tests, k),
        resampling=resampling,
        wording=_wording(resampling),
        coefficients=model.coefficients(R, sample.fit.theta[0]),
        heterogeneity=heterogeneity,
        detail=detail,
        simulation=partial(_simulation, model, null, k),
        findings=dispersion_checks(detail, heterogeneity, resampling) + evenness_checks(sample),
        unknown_power=_unknown_power(k),
    )


def absorbed_problem(model: ModelData, k: Alternative, resampling: Resampling) -> Problem:
    """The same, with a fixed effect for each of the model's units."""
    model, groups = model.by_entity()
    if (groups.sum(model.y) < 2).all():
        raise DegenerateScoreError("no group has more than one event, so given the fixed effects nothing can vary")
    fitted, coefficients = fit_with_free_intercepts(model, groups)
    if absorbed := [name for name in model.names if name not in (*coefficients, "Intercept")]:
        model = model.noting(f"left out as collinear, or absorbed by the fixed effects: {listing(absorbed)}")
    sample = AbsorbedSample(fitted, k=None if k is None else _checked_function(k, fitted.mean))
    x = np.sqrt(sample.scale) * np.ones((1, len(model.y)))
    null = AbsorbedNull(x=x, scales=np.ones(1), sample=sample)
    limit = LimitExperiment.of(sample.score(), Cone.of(1))
    return Problem(
        data=model.noting(*resampling.describe("a parametric bootstrap that keeps each group's total")),
        sample=sample,
        tests=_in_order(sample.tests, k),
        resampling=resampling,
        wording=_absorbed_wording(resampling),
        coefficients=coefficients,
        heterogeneity=Heterogeneity(limit=limit, names=(_varying_part(k),), n=len(groups.sizes)),
        detail=AbsorbedDetail(data=model, groups=groups, sample=sample),
        simulation=partial(_simulation, model, null, k),
        findings=absorbed_checks(sample, resampling) + evenness_given_totals_checks(sample),
        unknown_power=_unknown_power(k) or slow_to_simulate(fitted),
    )


def _in_order(tests: Sequence[str], k: Alternative) -> list[str]:
    """Without the user's own k, `calpha` would repeat the second moment test. With it, it is the headline."""
    others = [name for name in tests if name != "calpha"]
    return others if k is None else ["calpha", *others]


def _unknown_power(k: Alternative) -> str:
    """A result that held a user's function could not be pickled."""
    return "is not simulated for a function k" if callable(k) else ""


def _varying_part(k: Alternative) -> str:
    return "λ / λ₀" if k is None else "λ / k(λ₀)"


def _checked_function(k: float | Callable[[Array], Array], mean: Array) -> Callable[[Array], Array]:
    """k(λ), from the user's function or power."""
    function = k if callable(k) else partial(_to_the, k)
    with np.errstate(all="ignore"):
        if not (np.isfinite(function(mean)).all() and np.any(function(mean))):
            raise CalphaError("k(λ) must be finite at every fitted mean, and not zero at all of them")
    return function


def _to_the(power: float, values: Array) -> Array:
    return np.asarray(values**power)


def _simulation(model: ModelData, null: FittedNull, k: Alternative) -> Simulation:
    return Simulation(
        null=null,
        meaning_of_h=f"h is the standard deviation of {_varying_part(k)}",
        data=with_dummies(model),
        arrays=[null.x],
        more_tests=["calpha"],
    )


def _wording(resampling: Resampling) -> Wording:
    return Wording(
        title="C(α) test for overdispersion in a Poisson regression",
        null="the counts are Poisson, given the regressors",
        alternative="the mean also varies with something unobserved, so the variance exceeds the mean",
        assumes=f"a correct log-linear mean, independent observations, and {resampling.qualify('a large sample')}",
        claim="the counts vary more than a Poisson model allows",
        remedy="fit a negative binomial model, or keep this fit with sandwich standard errors",
    )


def _absorbed_wording(resampling: Resampling) -> Wording:
    plain = _wording(resampling)
    return replace(
        plain,
        title=f"{plain.title} with fixed effects",
        null=f"{plain.null} and the fixed effects",
        assumes=f"strictly exogenous regressors, {plain.assumes}",
        remedy="keep this fit, which stays consistent, and cluster its standard errors by group",
    )
