"""From a prepared panel to what the kernels take: its plain sample, its robust one, and its fitted null."""

from dataclasses import replace

import numpy as np

from calpha.core.cone import Cone, ConeName, calpha_method
from calpha.errors import CalphaError
from calpha.inference.coefficients import identified_cone
from calpha.inference.fit_checks import refuse_perfect_fit
from calpha.inference.spread import pooled_variances
from calpha.models.panel.data import Basis, Panel
from calpha.models.panel.kernel.robust import Feedback, RobustPanelSample
from calpha.models.panel.kernel.rows import Bootstrap, PanelSample
from calpha.models.panel.null import PanelNull
from calpha.models.panel.trends import trends_of
from calpha.numerics.arrays import Regressors, ols_residuals
from calpha.numerics.autoregression import Spacing
from calpha.numerics.factor import qr
from calpha.numerics.linalg import Array, independent_columns
from calpha.simulation.null import coefficient_scales


def plain_sample(panel: Panel, *, correlated: bool, cone: ConeName, bootstrap: Bootstrap) -> tuple[PanelSample, Basis]:
    """The transformed rows as a batch of one, and the basis that they are in."""
    r = panel.random  # the tested regressors come first, so the first r rows of Q span them
    y, Q, R = panel.y[None], Regressors(panel.Q), panel.R
    e = ols_residuals(y, Q)  # sums of squares of y itself would cancel when the fit is close
    refuse_perfect_fit(e, panel.raw.y)
    x = Q.x[None]
    xx = np.moveaxis(panel.units.gram(x), 2, 0)
    sample = PanelSample(y=e, x=x, xx=xx, within=panel.within, random=r, cone=Cone.of(r), bootstrap=bootstrap)
    with np.errstate(all="ignore"):
        covariance = sample.moments.score().covariance
    if not np.isfinite(covariance).all():
        raise CalphaError("the common slopes fit some unit perfectly, so its error variance is zero; drop that unit")
    identified = identified_cone(covariance, R[:r, :r], correlated)
    contrast = R[:r, :r] @ np.linalg.inv(R)[:r]
    sample = replace(sample, cone=identified, calpha_method=calpha_method(cone, identified), contrast=contrast)
    return sample, Basis(R, ols=Q.cross(y)[0])


def robust_sample(panel: Panel, plain: PanelSample, basis: Basis) -> RobustPanelSample:
    """The untransformed series, in the same basis. A dynamic panel is not whitened: its lags take the persistence."""
    raw = panel.raw
    controls = np.empty((0, len(raw.y)))
    if "controls" in raw.extra:
        controls = panel.units.demean(raw.extra["controls"].T)
    to_basis = _change_of_basis(controls, basis)
    series = to_basis @ np.vstack([controls, (raw.X - raw.X.mean(axis=0)).T, raw.y - raw.y.mean()])
    feedback = tuple(Feedback(lag.source, to_basis[:, lag.column], lag.cumulative) for lag in panel.lags)
    is_whitened = raw.is_ordered and not feedback
    return RobustPanelSample(
        series=series[None],
        controls=len(controls),
        units=panel.units,
        m=panel.within.m,
        random=panel.random,
        cone=plain.cone,
        spacing=Spacing.of(panel.units, raw.whole_places) if is_whitened else None,
        averaged=panel.periods if panel.cce else None,
        two_way=panel.within if panel.within.time_effects else None,
        feedback=feedback,
        calpha_method=plain.calpha_method,
        contrast=plain.contrast,
        to_basis=to_basis[len(controls) :, len(controls) :],
        has_trend=is_whitened and bool(trends_of(panel)),
    )


def _change_of_basis(controls: Array, basis: Basis) -> Array:
    """The matrix that takes [controls, X, y] to orthonormal controls, X R⁻¹, and y less its pooled fit."""
    c, k = len(controls), len(basis.R)
    x_rows = slice(c, c + k)
    matrix = np.eye(c + k + 1)
    kept = independent_columns(controls.T) if c else []
    if kept:
        matrix[:c] = 0
        matrix[np.ix_(kept, kept)] = np.linalg.inv(qr(controls[kept])[1]).T
    matrix[x_rows, x_rows] = np.linalg.inv(basis.R).T
    matrix[-1, x_rows] = -np.linalg.solve(basis.R, basis.ols)
    return matrix


def fitted_null(panel: Panel, sample: PanelSample | RobustPanelSample, plain: PanelSample, basis: Basis) -> PanelNull:
    """For a study on the user's own design. It draws samples of the kind of ``sample``."""
    x = panel.units.demean(panel.raw.X.T[: panel.random])
    error_sd = float(np.sqrt(np.median(plain.moments.fit.variance)))
    source = replace(robust_sample(panel, plain, basis), spacing=None)
    in_X = [lag.column - source.controls for lag in panel.lags]
    variances = source.moments.fit.variance
    return PanelNull(
        x=x,
        scales=coefficient_scales(x, error_sd),
        groups=panel.units,
        sample=sample,
        source=source,
        spacing=Spacing.of(panel.units, _places(panel)),
        periods=panel.periods,
        lag_positions=tuple(j if 0 <= j < panel.random else None for j in in_X),
        variances=variances,
        steadied=pooled_variances(variances[0], panel.within.m)[None],
    )


def _places(panel: Panel) -> Array:
    """Each row's period, for serial errors. Labels of no known order still leave their gaps."""
    raw = panel.raw
    if raw.periods is None:
        return panel.units.position
    return raw.whole_places if raw.is_ordered else raw.periods.grid[raw.extra["time"]]
