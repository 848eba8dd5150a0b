"""The C(α) tests of §2 for any likelihood."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from calpha.core.cone import ConeName, check_dimension
from calpha.core.distributions import Statistic
from calpha.core.limit import LimitExperiment
from calpha.core.score import Score
from calpha.data.fitted import Fitted, is_fitted
from calpha.errors import CalphaError, check_choice
from calpha.inference.coefficients import identified_cone, on_cone, rank_notes, varying
from calpha.inference.conclusion import attribute, conclude, remembers_its_call
from calpha.inference.resampling import Resampling, Seed
from calpha.models.likelihood.by_hand import ASSUMES, conclude_by_hand
from calpha.models.likelihood.checks import refuse_absorbed, refuse_kinks, refuse_singular
from calpha.models.likelihood.detail import LikelihoodDetail
from calpha.models.likelihood.fitted import fit_problem
from calpha.models.likelihood.restriction import Order, restriction_result
from calpha.models.likelihood.user_model import Estimate, Function, UserModel
from calpha.numerics.arrays import pairs
from calpha.numerics.linalg import Array
from calpha.result import Result
from calpha.result.parts import ON_SD, Heterogeneity, Wording

# The share of a score's variance that must outlast the projection. Numerical derivatives leave about 1e-13.
LEAST_SHARE = 1e-9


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
    data : object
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
    correlated : bool
        Whether several parameters may vary together. If not, only their variances are tested.
    cone : {"orthant", "psd"}
        With several parameters, the alternatives: the paper's, in which no variance is negative; or only those
        that are covariance matrices.
    n_simulations : int
        Data sets to simulate for the information. ``Result.simulation_error`` reports the noise left. A fit needs
        none, since its information is found by quadrature.
    robust : bool
        The Monte Carlo test, with 999 resamples unless told otherwise. It needs the ``sampler``. A fit's resamples
        are fitted again, and with ``groups`` its score is one that a wrong law of the single rows does not move.
        If only slopes are ``random``, each group then has its own intercept, as in `poisson_test`.
    n_resamples : int, optional
        The size of a Monte Carlo test at the estimate.
    rng : int or Generator, optional
        The seed of all simulation.
    workers : int
        Threads that share the resamples; -1 is all cores. The result does not depend on it. Several may call
        your ``logpdf``, ``gradient`` and ``hessian`` at once.

    Returns
    -------
    Result
        With the tests ``calpha`` (Z_n for one parameter, T_n for several) and ``information_matrix``.

    Raises
    ------
    DegenerateScoreError
        If heterogeneity looks just like a change in the parameters, as in a normal mean with a free variance.

    Notes
    -----
    Let a parameter be θ + ξU, for an unobserved U of mean 0 and variance 1. The score for ξ is zero whatever the data
    are, so the test takes that for ξ², which is the density's second derivative in θ:

        S = Σ p''/2p.

    It is regressed on all the first-order scores, and the residual is standardised (Theorem 2). Several parameters
    give the T of equation (1).

    It assumes independent observations from this density, which must be twice differentiable at an estimate that is
    on no boundary (Assumption 1). It assumes nothing more of the law of U.

    References
    ----------
    - Gu, J. (2016). Neyman's C(α) test for unobserved heterogeneity. Econometric Theory 32(6), §2.2 to §2.5.
    - Neyman, J. (1959). Optimal asymptotic tests of composite statistical hypotheses. In Probability and Statistics:
      the Harald Cramér Volume, 213-234.
    - Chesher, A. (1984). Testing for neglected heterogeneity. Econometrica 52, 865-872.

    Examples
    --------
    Negative binomial counts are tested under a Poisson log density, whose constants may be left out:

    >>> import numpy as np
    >>> import calpha
    >>> y = np.random.default_rng(0).negative_binomial(4, 0.5, 200)
    >>> result = calpha.likelihood_test(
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

    scores_of = partial(model.scores, random=chosen)
    observed = scores_of(data)
    n = observed.shape[1]
    refuse_kinks(observed[:d], model.scores(data, chosen, widen=2)[:d], first=observed[d:][chosen])
    J = model.information(observed, scores_of, n_simulations, resampling.rng)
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
    result = conclude_by_hand(model, statistics, wording, resampling, scores_of=scores_of, observed=observed, J=J)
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
    order: Order = 1,
    sampler: Function | None = None,
    gradient: Function | None = None,
    n_simulations: int = 1000,
    n_resamples: int | None = None,
    rng: Seed = None,
    workers: int = 1,
) -> Result:
    """Test that some parameters of any likelihood have given values (§2.1), also where their score vanishes (§6).

    At the restricted MLE, the test of order 1 is Rao's score test.

    Parameters
    ----------
    logpdf : callable
        ``logpdf(theta, data)`` returns the log density of each observation, (n,).
    data : object
        Anything; it is only handed to the user's functions.
    estimate : array_like or dict
        The null values of the tested parameters, and any √n-consistent estimate of the others under the null.
    tested : name, position, or a list of them
        The parameters that the null fixes. Above order 1, just one.
    order : {1, 2, 3, "auto"}
        Of the derivative that serves as the score. "auto" takes the first that is neither zero nor a combination of
        the other parameters' scores, and any other is refused. Above 1, ``logpdf`` must be smooth on both sides of the
        null value.
    sampler : callable, optional
        ``sampler(theta, rng)`` returns new data from the model, and gives the expected information by simulation.
        Without it the information is an outer product, and a SizeWarning says so. Above order 1 it is exact, if
        ``logpdf`` has all its constants and the sampler draws one number for each observation.
    gradient : callable, optional
        Like ``logpdf``, returning (n, p). By default it is numerical.
    n_simulations : int
        Data sets to simulate for the information. ``Result.simulation_error`` reports the noise left.
    n_resamples : int, optional
        The size of a Monte Carlo test at the estimate. It needs the ``sampler``.
    rng : int or Generator, optional
        The seed of all simulation.
    workers : int
        Threads that share the resamples; -1 is all cores. The result does not depend on it.

    Returns
    -------
    Result
        With the test ``calpha``: a χ² at order 1, a one-sided z at order 2, and at order 3 a two-sided z with the sign
        of the parameter's departure. Unless ``order`` is 1, the first note says which was used, and why.

    Notes
    -----
    The tested parameters' score is regressed on the other parameters' scores. With S for the residual and Σ for its
    covariance, the statistic is S'Σ⁻¹S. If a score leaves no residual, the information is singular. The other
    parameters then move along a curve that removes it, as Lee and Chesher (1986) do, and the next derivative is tried.

    It assumes independent observations from this density, and an estimate that is on no boundary. Higher derivatives
    are numerical, and the test is refused if their error is too large to tell zero from not zero.

    References
    ----------
    - Gu, J. (2016). Neyman's C(α) test for unobserved heterogeneity. Econometric Theory 32(6), §2.1, §2.3 and §6.
    - Neyman, J. (1959). Optimal asymptotic tests of composite statistical hypotheses. In Probability and Statistics:
      the Harald Cramér Volume, 213-234.
    - Rotnitzky, A., Cox, D. R., Bottai, M. and Robins, J. (2000). Likelihood-based inference with singular
      information matrix. Bernoulli 6, 243-284.

    Examples
    --------
    At zero skewness the skew-normal law needs the third derivative, and the statistic is the skewness z:

    >>> import numpy as np
    >>> from scipy import stats
    >>> import calpha
    >>> y = stats.skewnorm.rvs(3, size=200, random_state=0)
    >>> result = calpha.restriction_test(
    ...     lambda theta, y: stats.skewnorm.logpdf(y, *theta), y, [0, y.mean(), y.std()], tested=0, order="auto",
    ...     sampler=lambda theta, rng: rng.normal(theta[1], theta[2], 200), n_simulations=100, rng=1)
    >>> result.notes[0][:16], f"{result.statistic:.4f}" == f"{stats.skew(y) * np.sqrt(200 / 6):.4f}"
    ('order 3 was used', True)
    """
    check_choice("order", order, get_args(Order))
    resampling = Resampling.checked(n_resamples, rng, workers)
    model = UserModel(logpdf, data, estimate, sampler=sampler, gradient=gradient)
    return restriction_result(model, model.positions(tested), order, n_simulations, resampling)
