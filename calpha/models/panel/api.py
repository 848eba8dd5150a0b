"""Slope heterogeneity in a panel, on a user's data."""

from collections.abc import Sequence
from functools import partial

from calpha.core.combination import Combination, fisher
from calpha.core.cone import ConeName
from calpha.data.inputs import Column, Data, Model, model_data
from calpha.data.model_data import Names
from calpha.data.periods.steps import Step
from calpha.data.selection import Guesses, Totals
from calpha.errors import CalphaError
from calpha.inference.coefficients import on_cone, varying
from calpha.inference.conclusion import conclude, remembers_its_call
from calpha.inference.findings import Findings
from calpha.inference.problem import Problem, Simulation
from calpha.inference.resampling import Resampling, Seed
from calpha.models.panel.checks import panel_checks
from calpha.models.panel.comparisons import comparisons
from calpha.models.panel.data import Basis, Panel, prepare_panel
from calpha.models.panel.detail import PanelDetail
from calpha.models.panel.inputs import PanelRules, has_time_effects
from calpha.models.panel.kernel.moments import attenuation
from calpha.models.panel.kernel.robust import RobustPanelSample
from calpha.models.panel.kernel.rows import Bootstrap, PanelSample
from calpha.models.panel.own_slopes import own_slopes
from calpha.models.panel.samples import fitted_null, plain_sample, robust_sample
from calpha.models.panel.trends import Doubt, trend_checks, trends_of
from calpha.models.panel.whitening import whitening_checks
from calpha.result import Result
from calpha.result.parts import Heterogeneity, Wording
from calpha.simulation.null import meaning_of_h

# What each kind of p-value assumes of the errors.
ASYMPTOTIC_ERRORS = "independent, near-normal errors of one variance within each unit, and many units"
BOOTSTRAP_ERRORS = {
    "parametric": "independent normal errors of one variance within each unit",
    "wild": "independent errors, whose variance may change within a unit",
    "block": "errors that are independent across units and close to AR(1) within them",
}
WHITENED_ERRORS = "errors that are independent across units and close to AR(1) or AR(2) within them"
UNWHITENED_ERRORS = "errors that are independent across units and periods, though their variance may change"
ON_THE_ERRORS = "depends on how persistent and uneven the errors are"
SHOWN_IN_STUDIES = ("calpha", "information_matrix", "pesaran_yamagata", "pesaran_yamagata_one_sided")


@remembers_its_call
def panel_slope_test(
    formula: Model,
    data: Data = None,
    *,
    entity: Column = None,
    time: Column = None,
    random: Names | None = None,
    correlated: bool = True,
    cone: ConeName = "orthant",
    controls: str | Sequence[str] | None = None,
    time_effects: bool = False,
    cce: bool = False,
    bootstrap: Bootstrap | None = None,
    step: Step = None,
    totals: Totals = "auto",
    robust: bool = False,
    corrected: bool = False,
    n_resamples: int | None = None,
    rng: Seed = None,
    workers: int = 1,
) -> Result:
    """Test whether slopes differ across the units of a panel with fixed effects (§3.4).

    Parameters
    ----------
    formula : str or array_like
        An R formula, or y as an array. Each unit has its own intercept and error variance. ``y ~ x | firm`` gives
        ``entity``, and ``y ~ x | firm + year`` gives ``time`` and ``time_effects`` too.
    data : table or array_like, optional
        A pandas or polars frame, an Arrow table or a dict of columns; or X.
    entity, time : str or array_like
        The units and the periods. By default the two levels of the frame's index.
    random : str or list of str, optional
        The slopes that may differ; the others are common to all units. By default all may differ.
    correlated : bool
        Whether several coefficients may vary together. If not, only their variances are tested.
    cone : {"orthant", "psd"}
        With several coefficients, the alternatives: the paper's, in which no variance is negative; or only those
        that are covariance matrices.
    controls : str or list of str, optional
        Columns or terms with a coefficient for each unit, which are partialled out and not tested.
    time_effects : bool
        Remove an effect for each period.
    cce : bool
        Partial out the cross-sectional averages of y and X (Pesaran's common correlated effects).
    bootstrap : {"parametric", "wild", "block"}, optional
        "wild" allows heteroskedasticity. "block" allows autocorrelation as well, but rejects far too often on
        trending regressors and with ``cce``.
    step : number, str or pandas offset, optional
        One period, for lags and ``robust``: a number (of days, for dates), a pandas frequency, or "next" for each
        unit's next row. By default the step that units usually take.
    totals : {"auto", "keep"}
        Whether rows that plainly sum other rows are left out, or every row is kept.
    robust : bool
        Allows autocorrelation, heteroskedasticity and lags of the outcome. Prefer it to ``bootstrap``.
    corrected : bool
        Correct the p-values for the size of the sample, without resampling (§6). The statistics stay. It assumes the
        null model's law, so it is no substitute for ``robust``.
    n_resamples : int, optional
        The size of the bootstrap, which is parametric by default. With ``robust`` or ``bootstrap`` it is 999.
    rng : int or Generator, optional
        The seed of the resamples. ``Result.seed`` has the one that was used.
    workers : int
        Threads that share the resamples; -1 is all cores. The result does not depend on it.

    Returns
    -------
    Result
        With the tests ``calpha``, ``information_matrix``, ``pesaran_yamagata`` (the adjusted Δ),
        ``pesaran_yamagata_one_sided``, ``delta``, ``delta_xthst``, ``swamy``, ``swamy_joint`` and ``delta_hac``.
        Resampling adds ``combined``, which joins ``calpha`` and the one-sided test.

    Notes
    -----
    With X demeaned by unit and e for the residuals of the weighted fixed effects fit, unit i has the score
    gᵢ = Xᵢ'eᵢ/σ̂ᵢ², whose variance under the null is Aᵢ = Xᵢ'Xᵢ/σ̂ᵢ². Slopes that differ make it vary by more, so

        S = ½ Σ (gᵢgᵢ' − Aᵢ).

    The statistic is the T of equation (1) for that score, also with one slope. Its null law is a `ChiBarSquare`.

    It assumes strictly exogenous regressors, independent units, and errors that are independent over time with one
    variance in each unit. Few real panels are like that, and the default can then reject almost always. So pass
    ``robust=True``, and add ``cce=True`` for common shocks. A unit needs k + 2 periods for k tested slopes.

    References
    ----------
    - Gu, J. (2016). Neyman's C(α) test for unobserved heterogeneity. Econometric Theory 32(6), §3.4 and Theorem 4.
    - Pesaran, M. H. and Yamagata, T. (2008). Testing slope homogeneity in large panels.
      Journal of Econometrics 142, 50-93.
    - Swamy, P. A. V. B. (1970). Efficient inference in a random coefficient regression model.
      Econometrica 38, 311-323.
    - Pesaran, M. H. (2006). Estimation and inference in large heterogeneous panels with a multifactor error
      structure. Econometrica 74, 967-1012.

    Examples
    --------
    Forty firms are seen for 15 years, and their slopes have a standard deviation of 0.5:

    >>> import numpy as np
    >>> import calpha
    >>> rng = np.random.default_rng(0)
    >>> firm, year = np.divmod(np.arange(600), 15)
    >>> x, error = rng.standard_normal((2, 600))
    >>> panel = {"y": rng.normal(1, 0.5, 40)[firm] * x + error, "x": x, "firm": firm, "year": year}
    >>> result = calpha.panel_slope_test("y ~ x", panel, entity="firm", time="year", robust=True, rng=1)
    >>> result.pvalue, round(result.components[0].sd, 1)
    (0.005, 0.5)
    """
    problem = panel_slope_problem(
        formula,
        data,
        entity=entity,
        time=time,
        random=random,
        correlated=correlated,
        cone=cone,
        controls=controls,
        time_effects=time_effects,
        cce=cce,
        bootstrap=bootstrap,
        step=step,
        totals=totals,
        robust=robust,
        corrected=corrected,
        n_resamples=n_resamples,
        rng=rng,
        workers=workers,
    )
    return conclude(problem)


def panel_slope_problem(
    formula: Model,
    data: Data,
    *,
    entity: Column,
    time: Column,
    random: Names | None,
    correlated: bool,
    cone: ConeName,
    controls: str | Sequence[str] | None,
    time_effects: bool,
    cce: bool,
    bootstrap: Bootstrap | None,
    step: Step,
    totals: Totals,
    robust: bool,
    corrected: bool,
    n_resamples: int | None,
    rng: Seed,
    workers: int,
) -> Problem:
    resampling = Resampling.checked(
        n_resamples, rng, workers, robust=robust, corrected=corrected, bootstrap=bootstrap, kinds=Bootstrap
    )
    guesses = Guesses(step, totals, needs_order=robust or bootstrap == "block")
    given = model_data(formula, data, PanelRules(), guesses, controls=controls, entity=entity, time=time)
    random, correlated = given.asked(random, correlated)
    time_effects = time_effects or has_time_effects(given)
    panel = prepare_panel(given, random, time_effects=time_effects, cce=cce, resampled=resampling.n > 0)
    if resampling.n and bootstrap == "block" and panel.doubt:
        raise CalphaError(f"the block bootstrap needs the order of the periods, but {panel.doubt}")

    plain, basis = plain_sample(panel, correlated=correlated, cone=cone, bootstrap=bootstrap or "parametric")
    sample: PanelSample | RobustPanelSample = plain
    model, findings = panel.raw, panel_checks(panel, plain, resampling)
    doubt = None
    if robust:
        sample = robust_sample(panel, plain, basis)
        model = model.noting(*resampling.describe(_robust_method(sample)))
        findings += whitening_checks(panel, sample)
        if sample.has_trend:
            doubt = Doubt.of(sample)
            findings += trend_checks(doubt, trends_of(panel))
    own = own_slopes(panel, plain, sample, basis)
    others = comparisons(panel, plain, basis, resampling)
    return Problem(
        data=model.noting(*others.notes),
        sample=sample,
        tests=["calpha", *others.tests],
        resampling=resampling,
        wording=_wording(panel, sample, resampling, correlated),
        coefficients=dict(zip(model.names, basis.pooled_slopes(sample.moments).tolist(), strict=True)),
        heterogeneity=Heterogeneity(
            limit=on_cone(sample.moments.limit, cone),
            names=panel.names,
            n=len(panel.units.sizes),
            scale=attenuation(panel.within.m) ** -0.5,
        ),
        detail=PanelDetail(data=model, groups=panel.units, own=own, tested=sample.moments, basis=basis, doubt=doubt),
        simulation=partial(_simulation, panel, sample, plain, basis),
        asymptotic_only=others.asymptotic_only,
        combine=Combination(("calpha", "pesaran_yamagata_one_sided"), fisher),
        findings=Findings(warnings=own.warnings) + findings,
        unknown_power=ON_THE_ERRORS if robust or bootstrap in ("wild", "block") else "",
    )


def _simulation(panel: Panel, sample: PanelSample | RobustPanelSample, plain: PanelSample, basis: Basis) -> Simulation:
    null = fitted_null(panel, sample, plain, basis)
    is_plain = isinstance(sample, PanelSample)
    return Simulation(
        null=null,
        meaning_of_h=meaning_of_h(panel.names, null.scales),
        data=panel.raw,
        switches={
            "bootstrap": plain.bootstrap if is_plain else None,
            "cce": bool(panel.cce),
            "time_effects": panel.within.time_effects is not None,
        },
        more_tests=["delta_hac"] if is_plain and not panel.doubt else [],
        shown=SHOWN_IN_STUDIES,
    )


def _robust_method(sample: RobustPanelSample) -> str:
    if sample.feedback:
        return "a recursive wild bootstrap, as the panel is dynamic"
    if sample.spacing:
        weights = "even weights for the units, as a trend is tested, " if sample.has_trend else ""
        return f"whitening by each unit's autocorrelation, {weights}and a wild bootstrap that estimates it again"
    return "the wild bootstrap"


def _wording(
    panel: Panel, sample: PanelSample | RobustPanelSample, resampling: Resampling, correlated: bool
) -> Wording:
    title = "C(α) test for slope heterogeneity in a panel"
    if panel.cce:
        title += " net of common correlated effects"
    elif panel.within.time_effects:
        title += " net of time effects"

    regressors = "strictly exogenous regressors"
    if isinstance(sample, RobustPanelSample):
        title += ", by robust bootstrap"
        errors = WHITENED_ERRORS if sample.spacing else UNWHITENED_ERRORS
        if sample.feedback:
            regressors += " besides the outcome's lags"
    elif resampling.n:
        title += f", by {sample.bootstrap} bootstrap"
        errors = BOOTSTRAP_ERRORS[sample.bootstrap]
    else:
        errors = BOOTSTRAP_ERRORS["parametric"] if resampling.corrected else ASYMPTOTIC_ERRORS

    names = panel.names
    return Wording(
        title=title,
        null="the slopes are the same in every unit",
        alternative=varying(names, "units", correlated=correlated),
        assumes=f"{regressors}, {errors}",
        claim="the slopes differ across units" if len(names) > 1 else varying(names, "units", noun="slope"),
        remedy="use a mean-group or random coefficient estimator in place of the pooled one",
    )
