"""Whether a regression's residuals plainly contradict what its p-value assumes: normal errors, independent rows."""

import numpy as np

from calpha.data.model_data import ModelData
from calpha.inference.diagnostics import ENOUGH_ROWS, PLAIN_Z, PLAINLY, non_normal
from calpha.inference.findings import Findings
from calpha.inference.resampling import ROBUST, Resampling
from calpha.models.regression.kernel import RegressionSample
from calpha.numerics.linalg import TINY, Array
from calpha.result.call import Placeholder
from calpha.result.verdict import Objection

MOST_INFLATION = 1.4  # of the score's variance, at which a 5% test rejects about 8% of true nulls


def regression_checks(
    model: ModelData, chosen: list[int], sample: RegressionSample, resampling: Resampling, *, assumes_normal: bool
) -> Findings:
    """Warnings of what the residuals contradict, and those of them that could alone explain a rejection."""
    warnings, objections = [], []
    residuals = sample.y[0]
    if assumes_normal and non_normal(residuals):
        reason = "the residuals' kurtosis is far from normal"
        warning = f"{reason}, which alone can cause a rejection; use {ROBUST}, which is a permutation test"
        warnings.append(warning if resampling.n else f"{warning}, or studentize=True")
        objections.append(Objection(reason, resampling.to_robust()))

    inflation = row_dependence(model.y, residuals, model.X[:ENOUGH_ROWS, chosen].T)
    if inflation > MOST_INFLATION:
        reason = "residuals and regressors both follow each other from row to row"
        warnings.append(
            f"{reason}, so the rows are not independent or the mean is wrong; no option here allows for that"
        )
        statistic = sample.calpha()
        if statistic.value[0] / inflation < statistic.critical_value(PLAINLY):
            objections.append(_to_panel_test(reason, model, resampling))
    return Findings(warnings=warnings, objections=objections)


def _to_panel_test(reason: str, model: ModelData, resampling: Resampling) -> Objection:
    changes = {"studentize": None, **resampling.to_robust()}
    if model.index.nlevels != 2:
        changes |= {"entity": Placeholder("UNIT"), "time": Placeholder("PERIOD")}
    advice = "Add what the mean lacks, such as a trend or a curve; or if the rows are periods of several units, run"
    return Objection(reason, changes, advice=advice, function="panel_slope_test")


def row_dependence(y: Array, e: Array, x: Array) -> float:
    """By what factor dependence from row to row raises the variance of Σ x²e², for the worst regressor of x (k, n).

    It is 1 unless the residuals e are plainly autocorrelated. Otherwise it is Bartlett's 1 + 2 Σ ρ(x²) ρ(e²), over
    lags up to a tenth of the rows. Rows ranked by the outcome y follow each other by construction, so x² is taken
    net of a parabola in y.
    """
    y, e, x = y[:ENOUGH_ROWS], e[:ENOUGH_ROWS], x[:, :ENOUGH_ROWS]
    products = e[1:] * e[:-1]  # their own spread scales them, since random slopes make it uneven
    if products.sum() <= PLAIN_Z * np.linalg.norm(products):
        return 1.0
    parabola = np.linalg.qr(np.vander((y - y.mean()) / y.std(), 3))[0]
    squares = x**2 - x**2 @ parabola @ parabola.T
    lags = slice(1, len(e) // 10 + 2)
    inflations = 1 + 2 * _autocorrelations(squares)[:, lags] @ _autocorrelations(e**2)[lags]
    return float(np.nanmax(inflations, initial=1))


def _autocorrelations(series: Array) -> Array:
    """At every lag, along the last axis."""
    centred = series - series.mean(axis=-1, keepdims=True)
    covariances = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * series.shape[-1])) ** 2)
    return np.asarray(covariances / np.maximum(covariances[..., :1], TINY))
