"""The C(α) tests of §2 for any likelihood."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from calpha.core.cone import ConeName, check_dimension
from calpha.core.distributions import ChiSquare, Statistic
from calpha.core.limit import LimitExperiment
from calpha.core.score import Score
from calpha.data.fitted import Fitted, is_fitted
from calpha.errors import CalphaError, listing
from calpha.inference.coefficients import MOST_NAMED, identified_cone, on_cone, rank_notes, varying
from calpha.inference.conclusion import attribute, conclude, remembers_its_call, worded
from calpha.inference.pvalues import outcomes
from calpha.inference.resampling import Resampling, Seed
from calpha.models.likelihood.checks import refuse_absorbed, refuse_kinks, refuse_singular
from calpha.models.likelihood.detail import LikelihoodDetail
from calpha.models.likelihood.fitted import fit_problem
from calpha.models.likelihood.user_model import OUTER_PRODUCT, Estimate, Function, UserModel
from calpha.numerics.arrays import pairs
from calpha.numerics.linalg import Array, dot, solve
from calpha.result import Result
from calpha.result.parts import ON_SD, Heterogeneity, Wording

# The share of a score's variance that must outlast the projection. Numerical derivatives leave about 1e-13.
LEAST_SHARE = 1e-9
ASSUMES = "a correct likelihood, a √n-consistent estimate, and a large sample"


@remembers_its_call
def likelihood_test(
    logpdf: Function | Fitted,
    data: object = None,
    estimate: Estimate | None = None,
    *,
    random: str | int | Sequence[str | int] | None = None,
    groups: str | ArrayLike | None = None,
    sampler: Function | None = None,
    gradient: Function | None = None,
    hessian: Function | None = None,
    correlated: bool = True,
    cone: ConeName = "orthant",
    n_simulations: int = 1000,
    robust: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
    workers: int = 1,
) -> Result:
    """Test whether some parameters of any likelihood are random (§2.2 to §2.5).

    Parameters
    ----------
    logpdf : fitted model or callable
        A statsmodels fit alone: Poisson, negative binomial, zero-inflated, logit, probit, beta or a GLM. It brings its
        own data, estimate, sampler and derivatives. Or ``logpdf(theta, data)``, which returns the log density of
        each observation, (n,).
    data
        Anything; it is only handed to the user's functions.
    estimate : array_like or dict
        Any √n-consistent estimate under the null (Theorem 3). ``theta`` arrives in the same form.
    random : name, position, or a list of them
        The parameters that may be random. In a fit, by default the intercept of the mean.
    groups : array_like or str, optional
        A label for each observation, if the parameters vary by group. For a fit, also the name of a column of its
        formula's frame; the labels of the rows that it dropped may be left in.
    sampler : callable, optional
        ``sampler(theta, rng)`` returns new data from the model, and gives the expected information by
        simulation. Without it the information is an outer product, and a SizeWarning says so.
    gradient, hessian : callable, optional
        Like ``logpdf``, returning (n, p) and (n, p, p). By default they are numerical.
    correlated, cone
        As in `regression_test`.
    n_simulations : int
        Data sets to simulate for the information. ``Result.simulation_error`` reports the noise left. A fit needs
        none, since its information is found by quadrature.
    robust : bool
        The Monte Carlo test, with 999 resamples unless told otherwise. It needs the ``sampler``. A fit's resamples
        are fitted again, and with ``groups`` its score is one that a wrong law of the single rows does not move.
        If only slopes are ``random``, each group then has its own intercept, as in `poisson_test`.
    n_resamples, rng : optional
        The size of a Monte Carlo test at the estimate, and the seed of all simulation.
    workers : int
        Threads that share the resamples; -1 is all cores. The result does not depend on it. Several may call
        your ``logpdf``, ``gradient`` and ``hessian`` at once.

    Returns
    -------
    Result
        With the tests ``calpha`` (Z_n for one parameter, T_n for several) and ``information_matrix``.

    Examples
    --------
    >>> import numpy as np
    >>> y = np.random.default_rng(0).negative_binomial(4, 0.5, 200)
    >>> result = likelihood_test(
    ...     lambda theta, y: y * np.log(theta["mean"]) - theta["mean"], y, {"mean": y.mean()},
    ...     random="mean", sampler=lambda theta, rng: rng.poisson(theta["mean"], 200), rng=1)
    >>> result.pvalue < 1e-6
    True
    """
    if is_fitted(logpdf):
        if any(given is not None for given in (data, estimate, sampler, gradient, hessian)):
            raise CalphaError("a fitted model brings its own data, estimate, sampler and derivatives; leave them out")
        problem = fit_problem(
            logpdf,
            random=random,
            groups=groups,
            correlated=correlated,
            cone=cone,
            robust=robust,
            n_resamples=n_resamples,
            rng=rng,
            workers=workers,
        )
        return conclude(problem)
    if not callable(logpdf) or estimate is None or random is None:
        raise CalphaError(
            "give the result of a statsmodels model's fit(); or a log density with its data, an estimate and `random`"
        )
    resampling = Resampling.checked(n_resamples, rng, workers, robust=robust)
    model = UserModel(logpdf, data, estimate, groups=groups, sampler=sampler, gradient=gradient, hessian=hessian)
    return _test_by_hand(
        model, model.positions(random), resampling, correlated=correlated, cone=cone, n_simulations=n_simulations
    )


def _test_by_hand(
    model: UserModel, chosen: Array, resampling: Resampling, *, correlated: bool, cone: ConeName, n_simulations: int
) -> Result:
    """The test on a log density that the user has written. ``chosen`` are the places of its random parameters."""
    data, groups = model.data, model.groups
    check_dimension(len(chosen))
    names = tuple(model.names[j] for j in chosen)
    k = len(names)
    d = len(pairs(k)[0])  # the second-order scores come first, the k variances' first among them

    observed = model.scores(data, chosen)
    n = observed.shape[1]
    refuse_kinks(observed[:d], model.scores(data, chosen, widen=2)[:d], first=observed[d:][chosen])
    J = model.information(observed, chosen, n_simulations, resampling.rng)
    refuse_singular(J[0, d:, d:], model.names)

    sums = observed.sum(axis=1)[None]
    covariance = Score(sums, J[:1]).residual(d).covariance
    residual_variances = covariance[0].diagonal()[:k]
    # Against the first-order score too: at p = ½ a Bernoulli second-order score is itself only rounding.
    scale = J[0].diagonal()[:k] + J[0].diagonal()[d + chosen] ** 2 / n
    refuse_absorbed(residual_variances, LEAST_SHARE * scale, names)
    identified = identified_cone(covariance, np.diag(1 / model.steps[chosen]), correlated, LEAST_SHARE * scale.min())

    def experiment(sums: Array, information: Array) -> LimitExperiment:
        return on_cone(LimitExperiment.of(Score(sums, information).residual(d), identified), cone)

    def statistics(sums: Array, information: Array) -> dict[str, Statistic]:
        limit = experiment(sums, information)
        return {"calpha": limit.headline(), "information_matrix": limit.unconstrained()}

    wording = _wording(names, "observations" if groups is None else "groups", correlated)
    result = _conclude(model, statistics, wording, resampling, random=chosen, observed=observed, J=J)
    heterogeneity = Heterogeneity(limit=experiment(sums, J[:1]), names=names, n=n)
    attribution = attribute(wording, heterogeneity, result.tests["calpha"])
    residual_scores = Score(observed.T, J[:1]).residual(d).value.T[:k]
    return replace(
        result,
        notes=(*rank_notes(identified, names), *result.notes, *attribution.notes, ON_SD),
        _heterogeneity=heterogeneity,
        _wording=attribution.wording,
        _detail=LikelihoodDetail(index=model.labels, scores=residual_scores, information=residual_variances),
        _objections=(*result._objections, *attribution.objections),
    )


def _wording(names: tuple[str, ...], across: str, correlated: bool) -> Wording:
    return Wording(
        title="C(α) test for random parameters in a likelihood",
        null=f"the parameters are the same for all {across}",
        alternative=varying(names, across, correlated=correlated, noun="value"),
        assumes=ASSUMES,
        claim=varying(names, across, noun="value"),
        remedy="fit a mixture or random parameter model",
    )


@remembers_its_call
def restriction_test(
    logpdf: Function,
    data: object,
    estimate: Estimate,
    *,
    tested: str | int | Sequence[str | int],
    sampler: Function | None = None,
    gradient: Function | None = None,
    n_simulations: int = 1000,
    n_resamples: int | None = None,
    rng: Seed = None,
    workers: int = 1,
) -> Result:
    """The regular C(α) test of §2.1, that the ``tested`` parameters equal their values in ``estimate``.

    The other entries of ``estimate`` may be any √n-consistent estimate under the null. At the restricted MLE
    this is Rao's score test. The further arguments are those of `likelihood_test`.

    Returns
    -------
    Result
        With the χ² test ``calpha``.
    """
    resampling = Resampling.checked(n_resamples, rng, workers)
    model = UserModel(logpdf, data, estimate, sampler=sampler, gradient=gradient)
    chosen = model.positions(tested)
    tested_first = np.r_[chosen, np.setdiff1d(np.arange(len(model.theta)), chosen)]
    none_random = np.arange(0)
    observed = model.scores(data, none_random)
    J = model.information(observed, none_random, n_simulations, resampling.rng)
    refuse_singular(J[0], model.names)

    def statistics(sums: Array, information: Array) -> dict[str, Statistic]:
        score = Score(sums[:, tested_first], information[:, tested_first[:, None], tested_first])
        g = score.residual(len(chosen))
        return {"calpha": Statistic(dot(g.value, solve(g.covariance, g.value)), ChiSquare(len(chosen)))}

    claim = "the restriction does not hold"
    wording = Wording(
        title="C(α) test of a restriction",
        null=listing((f"{model.names[j]} = {model.theta[j]:.6g}" for j in chosen), MOST_NAMED),
        alternative=claim,
        assumes=ASSUMES,
        claim=claim,
    )
    return _conclude(model, statistics, wording, resampling, random=none_random, observed=observed, J=J)


def _conclude(
    model: UserModel,
    statistics: Callable[[Array, Array], Mapping[str, Statistic]],
    wording: Wording,
    resampling: Resampling,
    *,
    random: Array,
    observed: Array,
    J: Array,
) -> Result:
    """``statistics`` maps summed scores (B, d) and information (B or 1, d, d) to the tests.

    ``observed`` holds the data's scores, and ``J`` their information followed by its jackknife replicates.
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
        null_sums = np.array([model.scores(data, random).sum(axis=1) for data in data_sets])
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
