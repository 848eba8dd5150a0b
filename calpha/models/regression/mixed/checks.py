"""What could give the test of slopes beside a random intercept its result: its errors, its fit, or a correlation."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from calpha.core.timing import Timing, paths_persist, persistence_z
from calpha.inference.by_group import regressors_of
from calpha.inference.diagnostics import LONG_TAILED_Z, PLAIN_Z, SOME_SIGN_Z
from calpha.inference.findings import NOTHING, Findings
from calpha.inference.resampling import ROBUST, Resampling
from calpha.inference.score_shape import Shape, shape_checks
from calpha.inference.spread import pooled_variances
from calpha.models.regression.mixed.detail import MixedDetail
from calpha.models.regression.mixed.kernel import MixedSample
from calpha.numerics.arrays import Groups, Regressors
from calpha.numerics.linalg import TINY, Array
from calpha.result.call import Placeholder
from calpha.result.parts import LEVEL, Heterogeneity
from calpha.result.verdict import Objection

RHOS = np.linspace(0.05, 0.95, 19)  # autocorrelations to choose from
MARGIN = 1.0  # standard errors by which a remedy goes beyond the fault's estimate, which short groups make noisy
LEAST_VARIANCE = 0.05  # as a share of the mean; a parabola can make it negative
NO_RESIDUAL = 1e-6  # the share of a row's variance that its group's own fit leaves by rounding
Transform = Callable[[Array], Array]


@np.errstate(all="ignore")
def mixed_checks(detail: MixedDetail, heterogeneity: Heterogeneity, resampling: Resampling) -> Findings:
    sample = detail.sample
    findings = _errors_checks(sample, regressors_of(detail.tested).T, resampling) + _correlation_checks(detail)
    if not resampling.n:
        shapes = [_shape(sample, direction) for direction in detail.directions]
        findings += shape_checks(shapes, heterogeneity, resampling.to_robust(), notes_some_loss=True)
    if not sample.studentize and not sample.rows.permutes:
        findings += _tails_checks(sample, resampling)
    return findings


def _shape(sample: MixedSample, direction: Array) -> Shape:
    """Each group's term is taken as a multiple of one χ²(1)."""
    variances = sample.group_terms(direction)[1]
    sd = np.sqrt(variances.sum() + TINY)
    return Shape(loss=sample.loss(direction) / sd, skewness=float(8 * np.sum((variances / 2) ** 1.5) / sd**3))


def _tails_checks(sample: MixedSample, resampling: Resampling) -> Findings:
    kurtosis = 3 + sample.rows.fourth_cumulants()[0][0]
    degrees = np.sum(sample.groups.sizes - 1)
    if np.log(kurtosis / 3) <= LONG_TAILED_Z * np.sqrt(24 / degrees) / 3:
        return NOTHING
    reason = "the residuals' kurtosis is far from normal"
    warnings = [f"{reason}, which alone can cause a rejection; use {ROBUST}, or studentize=True"]
    if replace(sample, studentize=True).statistic("calpha").pvalue[0] <= LEVEL:
        return Findings(warnings=warnings)
    return Findings(warnings=warnings, objections=[Objection(reason, resampling.to_robust())])


def _correlation_checks(detail: MixedDetail) -> Findings:
    """Slopes that fall as the intercept rises can cancel in the score that takes the two as unrelated."""
    sample, other = detail.sample, detail.any_correlation
    if sample.with_intercept or other is None or sample.statistic("calpha").pvalue[0] <= LEVEL:
        return NOTHING
    if not other.statistic("calpha").pvalue[0] <= special.ndtr(-SOME_SIGN_Z):
        return NOTHING
    reason = "the slopes seem to vary together with the intercept, which hides them from this form of the test"
    advice = "Put the intercept in their bracket, as in (1 + x | group), or centre the regressors"
    return Findings(warnings=[f"{reason}; write (1 + x | group)"], excuses=[Objection(reason, None, advice)])


def _errors_checks(sample: MixedSample, x: Array, resampling: Resampling) -> Findings:
    """Where the errors show a fault, the test is made again on rows that are rid of it."""
    changes = {"random_intercept": None, "studentize": None, **resampling.to_robust(), "time": Placeholder("PERIOD")}
    warnings, objections = [], []
    for reason, z, transform in _faults(sample, x):
        if z > PLAIN_Z:
            warnings.append(f"{reason}, which alone can pass for a random slope; panel_slope_test can allow for it")
        if not _transformed(sample, transform).statistic("calpha").pvalue[0] <= LEVEL:
            objections.append(Objection(reason, changes, function="panel_slope_test"))
    return Findings(warnings=warnings, objections=objections)


def _transformed(sample: MixedSample, transform: Transform) -> MixedSample:
    rows = sample.rows
    moved = replace(rows, y=transform(rows.y), Q=Regressors(transform(rows.Q.x)), u=transform(rows.u))
    return replace(sample, rows=moved, z=transform(sample.z))


def _faults(sample: MixedSample, x: Array) -> Iterator[tuple[str, float, Transform]]:
    """Each with its z and its remedy. They are sought in what each group's own intercept and slopes leave."""
    groups, residuals = sample.groups, sample.rows.residuals[0]
    in_row_order = Timing.of(groups.position, groups)

    def persistence_after(transform: Transform) -> float:
        return persistence_z(transform(residuals), transform(sample.z), in_row_order, groups)

    if paths_persist(x, in_row_order, groups) and (z := persistence_after(np.asarray)) > SOME_SIGN_Z:
        remedies = [_less_autocorrelation(rho, groups) for rho in RHOS]
        remedy = next((remedy for remedy in remedies if persistence_after(remedy) <= -MARGIN), remedies[-1])
        yield "the errors are autocorrelated from row to row", z, remedy

    basis = groups.orthonormal(sample.z)
    for row in basis:
        residuals = groups.without(residuals, row)
    left = 1 - (basis**2).sum(axis=0)
    left[left < NO_RESIDUAL] = 0
    if not left.any():
        return
    squares = residuals**2 * left.sum() / np.sum(residuals**2)
    spread = np.sum((squares - left) ** 2) / np.sum(left**2)  # of a square over its mean: 2 for normal errors

    def mean_squares(variances: Array) -> Array:
        """The residuals', if the errors have these (j, n). Each residual mixes all the errors of its group."""
        of_others = sum(a * b * groups.spread(groups.sum(variances * a * b)) for a in basis for b in basis)
        return np.asarray((variances * (2 * left - 1) + of_others) * (left > 0))

    for z, variances in (_variances_along(path, squares, mean_squares, spread) for path in x):
        if z > SOME_SIGN_Z:
            yield "the errors' variance changes with a tested regressor", z, _dividing_by(np.sqrt(variances))
            break
    excess, df = groups.sum(squares - left), groups.sum(left).round()
    z = _unequal_variances_z(excess, df)
    if z > SOME_SIGN_Z:
        variances = pooled_variances(1 + excess / np.maximum(df, 1), df)
        yield "the errors' variance differs between groups", z, _dividing_by(groups.spread(np.sqrt(variances)))


def _less_autocorrelation(rho: float, groups: Groups) -> Transform:
    """Prais and Winsten's."""
    of_first_rows = np.where(groups.position == 0, np.sqrt(1 - rho**2), 1)
    return lambda rows: of_first_rows * rows - rho * groups.lag(rows)


def _dividing_by(sd: Array) -> Transform:
    return lambda rows: rows / sd


def _variances_along(x: Array, squares: Array, mean_squares: Transform, spread: float) -> tuple[float, Array]:
    """The z of a parabola in x for the errors' variances, and those variances."""
    powers = np.vander((x - x.mean()) / (x.std() or 1), 3)
    design = mean_squares(powers.T).T
    left = design[:, -1]
    estimator = np.linalg.pinv(design)
    fitted = design @ (estimator @ squares)
    weights = fitted - left * (left @ squares) / (left @ left)
    chi_square = (weights @ weights) ** 2 / (spread * np.sum((weights * left) ** 2) + TINY)

    # The variances are taken to rise with x² by MARGIN standard errors more than they seem to.
    covariance = (estimator * (squares - fitted) ** 2) @ estimator.T
    rise = (x**2 - np.mean(x**2)) @ powers
    coefficients = estimator @ squares + MARGIN * covariance @ rise / np.sqrt(rise @ covariance @ rise + TINY)
    return float(-special.ndtri(special.chdtrc(2, chi_square))), np.maximum(powers @ coefficients, LEAST_VARIANCE)


def _unequal_variances_z(excess: Array, df: Array) -> float:
    """From Bartlett's statistic. ``excess`` is each group's sum of squares less its degrees of freedom."""
    ratios, df = 1 + excess[df > 0] / df[df > 0], df[df > 0]
    if len(df) < 2:
        return 0.0
    means = df * (np.log(df / 2) - special.digamma(df / 2))
    statistic = np.sum(-df * np.log(ratios + NO_RESIDUAL) / means.mean())
    return float(-special.ndtri(special.chdtrc(len(df) - 1, statistic)))
