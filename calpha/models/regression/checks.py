"""Whether a regression's residuals contradict what its p-value assumes: normal, independent errors of one variance."""

from dataclasses import replace

import numpy as np

from calpha.data.model_data import ModelData
from calpha.inference.diagnostics import ENOUGH_ROWS, PLAIN_Z, PLAINLY, SOME_SIGN_Z, non_normal
from calpha.inference.findings import Findings
from calpha.inference.resampling import ROBUST, Resampling
from calpha.models.regression.detail import LEAST_LEVEL
from calpha.models.regression.kernel import RegressionSample, squares_sd
from calpha.numerics.linalg import TINY, Array
from calpha.result.call import Placeholder
from calpha.result.parts import LEVEL
from calpha.result.verdict import Objection

MOST_INFLATION = 1.4  # of the score's variance, at which a 5% test rejects about 8% of true nulls
LIKE_ITS_SQUARE = 0.5  # a correlation with x², from which a line in x may well be a random slope's variance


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
    return Findings(warnings=warnings, objections=[*_uneven_variance(model, chosen, sample), *objections])


def _uneven_variance(model: ModelData, chosen: list[int], sample: RegressionSample) -> list[Objection]:
    """A variance that is linear in one regressor, and does not follow its square, can pass for correlated slopes.

    The test is made again on residuals that are evened out by the plainest such line.
    """
    squares = sample.squares[0]
    spread = squares_sd(sample.squares, studentize=True)[0]
    plainest = None
    most = SOME_SIGN_Z
    for j in chosen:
        x = model.X[:, j]
        if np.ptp(x) == 0 or spread == 0:
            continue
        line = _of_length_one(x)
        z = line @ squares / spread
        if abs(z) > most and np.sign(z) * (line @ _of_length_one(x**2)) < LIKE_ITS_SQUARE:
            most, plainest = abs(z), (j, z, line)
    if plainest is None:
        return []
    j, z, line = plainest
    variance = np.maximum(1 + z * spread * line / squares.mean(), LEAST_LEVEL)
    if replace(sample, y=sample.y / np.sqrt(variance)).statistic("calpha").pvalue[0] <= LEVEL:
        return []
    name = model.names[j]
    reason = f"the errors' variance {'rises' if z > 0 else 'falls'} with {name}, and not with its square"
    advice = "Another scale for the outcome may even it out"
    return [Objection(reason, None, advice)]


def _of_length_one(x: Array) -> Array:
    centred = x - x.mean()
    return np.asarray(centred / (np.linalg.norm(centred) + TINY))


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
