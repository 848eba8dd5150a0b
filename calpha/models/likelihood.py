"""The C(α) tests of §2 for any likelihood."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from calpha.core.cone import check_dimension
from calpha.core.distributions import ChiSquare, Statistic
from calpha.core.limit import LimitExperiment
from calpha.core.score import Score
from calpha.errors import CalphaError, DegenerateScoreError, listing
from calpha.inference.conclusion import attributed, remembers_its_call, worded
from calpha.inference.details import LikelihoodDetail
from calpha.inference.pvalues import outcomes
from calpha.inference.resampling import Resampling, Seed
from calpha.inference.slopes import ConeName, cone_method, identified_cone, rank_notes, varying
from calpha.inference.user_model import OUTER_PRODUCT, Estimate, Function, UserModel
from calpha.numerics.arrays import pairs
from calpha.numerics.linalg import Array, dot, solve
from calpha.result import Result
from calpha.result.parts import ON_SD, Heterogeneity, Wording

# The share of a score's variance that must outlast the projection. Numerical derivatives leave about 1e-13.
LEAST_SHARE = 1e-9
ASSUMES = "a correct likelihood, a √n-consistent estimate, and a large sample"


@remembers_its_call
def likelihood_test(
    logpdf: Function,
    data: object,
    estimate: Estimate,
    *,
    random: str | int | Sequence[str | int],
    groups: ArrayLike | None = None,
    sampler: Function | None = None,
    gradient: Function | None = None,
    hessian: Function | None = None,
    correlated: bool = True,
    cone: ConeName = "orthant",
    n_simulations: int = 1000,
    robust: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
) -> Result:
    """Test whether some parameters of any likelihood are random (§2.2 to §2.5).

    Parameters
    ----------
    logpdf : callable
        ``logpdf(theta, data)`` returns the log density of each observation, (n,).
    data
        Anything; it is only handed to the user's functions.
    estimate : array_like or dict
        Any √n-consistent estimate under the null (Theorem 3). ``theta`` arrives in the same form.
    random : name, position, or a list of them
        The parameters that may be random.
    groups : array_like, optional
        A label for each observation, if the parameters vary by group.
    sampler : callable, optional
        ``sampler(theta, rng)`` returns new data from the model, and gives the expected information by
        simulation. Without it the information is an outer product, and a SizeWarning says so.
    gradient, hessian : callable, optional
        Like ``logpdf``, returning (n, p) and (n, p, p). By default they are numerical.
    correlated, cone
        As in `regression_test`.
    n_simulations : int
        Data sets to simulate for the information. ``Result.simulation_error`` reports the noise left.
    robust : bool
        The Monte Carlo test, with 999 resamples unless told otherwise. It needs the ``sampler``.
    n_resamples, rng : optional
        The size of a Monte Carlo test at the estimate, and the seed of all simulation.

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
    resampling = Resampling.checked(n_resamples, rng, robust)
    model = UserModel(logpdf, data, estimate, groups, sampler, gradient, hessian)
    chosen = model.positions(random)
    check_dimension(len(chosen))
    names, d = tuple(model.names[j] for j in chosen), len(pairs(len(chosen))[0])
    observed = model.scores(data, chosen)
    _refuse_kinks(observed[:d], model.scores(data, chosen, widen=2)[:d], observed[d:][chosen])
    J = model.information(observed, chosen, n_simulations, resampling.rng)
    _refuse_singular(J[0, d:, d:], model.names)

    covariance = Score(observed.sum(axis=1)[None], J[:1]).residual(d).covariance
    # Against the first-order score too: at p = ½ a Bernoulli second-order score is itself only rounding.
    scale = J[0].diagonal()[: len(names)] + J[0].diagonal()[d + chosen] ** 2 / observed.shape[1]
    if (lost := covariance[0].diagonal()[: len(names)] < LEAST_SHARE * scale).any():
        raise DegenerateScoreError(
            f"the second-order score of {names[lost.argmax()]} is a combination of the ordinary scores, "
            "so its heterogeneity cannot be told from a change in the parameters"
        )
    shape = identified_cone(covariance, np.diag(1 / model.steps[chosen]), correlated, LEAST_SHARE * scale.min())

    def experiment(sums: Array, information: Array) -> LimitExperiment:
        return cone_method(cone, LimitExperiment.of(Score(sums, information).residual(d), shape))[1]

    def statistics(sums: Array, information: Array) -> dict[str, Statistic]:
        limit = experiment(sums, information)
        return {"calpha": limit.headline(), "information_matrix": limit.unconstrained()}

    across = "observations" if groups is None else "groups"
    claim, null = varying(names, across, None, "value"), f"the parameters are the same for all {across}"
    title, alternative = "C(α) test for random parameters in a likelihood", varying(names, across, correlated, "value")
    wording = Wording(title, null, alternative, ASSUMES, claim, claim, "fit a mixture or random parameter model")
    result = _conclude(model, chosen, statistics, observed, J, resampling, wording)
    found = Heterogeneity(experiment(observed.sum(axis=1)[None], J[:1]), names, observed.shape[1])
    wording, notes, impossible = attributed(wording, found, result.tests["calpha"])
    terms = Score(observed.T, J[:1]).residual(d).value.T[: len(names)]
    detail = LikelihoodDetail(model.labels, terms, covariance[0].diagonal()[: len(names)])
    said = (*rank_notes(shape, names), *result.notes, *notes, ON_SD)
    return replace(
        result,
        notes=said,
        _heterogeneity=found,
        _wording=wording,
        _detail=detail,
        _objections=(*result._objections, *impossible),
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
) -> Result:
    """The regular C(α) test of §2.1, that the ``tested`` parameters equal their values in ``estimate``.

    The other entries of ``estimate`` may be any √n-consistent estimate under the null. At the restricted MLE
    this is Rao's score test. The further arguments are those of `likelihood_test`.

    Returns
    -------
    Result
        With the χ² test ``calpha``.
    """
    resampling = Resampling.checked(n_resamples, rng)
    model = UserModel(logpdf, data, estimate, None, sampler, gradient)
    chosen, no_random = model.positions(tested), np.arange(0)
    order = np.r_[chosen, np.setdiff1d(np.arange(len(model.theta)), chosen)]
    observed = model.scores(data, no_random)
    J = model.information(observed, no_random, n_simulations, resampling.rng)
    _refuse_singular(J[0], model.names)

    def statistics(sums: Array, information: Array) -> dict[str, Statistic]:
        g = Score(sums[:, order], information[:, order[:, None], order]).residual(len(chosen))
        return {"calpha": Statistic(dot(g.value, solve(g.covariance, g.value)), ChiSquare(len(chosen)))}

    null = listing((f"{model.names[j]} = {model.theta[j]:.6g}" for j in chosen), 10)
    claim = "the restriction does not hold"
    wording = Wording("C(α) test of a restriction", null, claim, ASSUMES, claim, claim)
    return _conclude(model, no_random, statistics, observed, J, resampling, wording)


def _refuse_kinks(second: Array, with_wider_steps: Array, first: Array) -> None:
    """Refuse a density like the double exponential, whose p''/p is constant wherever it exists."""
    size = np.abs(second).max() + (first**2).max()
    if np.abs(second - with_wider_steps).max() > 0.02 * size:
        raise CalphaError("logpdf is not twice differentiable in the random parameters at some observation")
    if np.ptp(second, axis=1).max() < 1e-5 * size:
        raise DegenerateScoreError(
            "the second-order score is the same for every observation, so it carries no information"
        )


def _refuse_singular(J: Array, names: Sequence[str]) -> None:
    sd = np.sqrt(J.diagonal()) + 1e-300
    variances, axes = np.linalg.eigh(J / sd / sd[:, None])
    if variances[0] < 1e-12:
        involved = listing(name for name, part in zip(names, axes[:, 0], strict=True) if abs(part) > 1e-3)
        raise DegenerateScoreError(f"the information is singular: the scores of {involved} are collinear")


def _conclude(
    model: UserModel,
    random: Array,
    statistics: Callable[[Array, Array], Mapping[str, Statistic]],
    observed: Array,
    J: Array,
    resampling: Resampling,
    wording: Wording,
) -> Result:
    """``statistics`` maps summed scores (B, d) and information (B or 1, d, d) to the tests."""
    sums, error = observed.sum(axis=1)[None], None
    if resampling.n and model.sampler is None:
        raise CalphaError("n_resamples and robust=True need a `sampler` to draw from")

    def evidence(size: int) -> list[Array]:
        null = np.array([model.simulate(random, resampling.rng).sum(axis=1) for _ in range(size)])
        return [statistic.evidence for statistic in statistics(null, J[:1]).values()]

    found = statistics(sums, J[:1])
    draws = resampling.collect(evidence, found, model.nobs)
    tests, more = outcomes(found, draws)
    if len(J) > 1:
        replicates = statistics(np.repeat(sums, len(J) - 1, axis=0), J[1:])["calpha"].value
        error = float(np.sqrt((len(replicates) - 1) * replicates.var()))
        more.append(f"the information is simulated, which gives the statistic a standard error of {error:.2g}")
    return replace(
        worded(wording, tests, resampling),
        nobs=model.nobs,
        ngroups=None if model.codes is None else observed.shape[1],
        coefficients=dict(zip(model.names, model.theta.tolist(), strict=True)),
        warnings=() if model.sampler else (OUTER_PRODUCT,),
        notes=(*resampling.describe("a Monte Carlo test at the estimate"), *more),
        simulation_error=error,
        _null=draws.get("calpha"),
        _seed=resampling.seed if model.sampler else None,
    )
