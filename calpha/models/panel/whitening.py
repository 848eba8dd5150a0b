"""Persistent errors that robust=True does not whiten: those that swell with a regressor, and moving averages.

Where the data show either, the test is made again with an allowance for it. A rejection stands if that one rejects too.
"""

import numpy as np

from calpha.inference.diagnostics import SOME_SIGN_Z
from calpha.inference.findings import NOTHING, Findings
from calpha.models.panel.data import Panel
from calpha.models.panel.kernel.moments import PanelMoments
from calpha.models.panel.kernel.robust import RobustPanelSample
from calpha.numerics.linalg import TINY, Array
from calpha.result.parts import LEVEL
from calpha.result.verdict import Objection

PERSISTENT = 0.2  # the units' mean ρ. Below it the wild bootstrap allows for any variance
LIKE_A_MOVING_AVERAGE = -0.15  # a ψ
MORE_DAMPING = 0.5  # of that ψ, in the second test
FEWEST_DEGREES = 1.5  # in a unit's own regression; a count, less rounding


@np.errstate(all="ignore")
def whitening_checks(panel: Panel, sample: RobustPanelSample) -> Findings:
    if sample.spacing is None or sample.persistence.rho.mean() < PERSISTENT:
        return NOTHING
    rho, psi = sample.persistence.rho, sample.persistence.psi

    x = panel.units.demean(panel.raw.X.T[: panel.random])
    variances = 1 + (x / x.std(axis=1, keepdims=True)) ** 2
    swelling = _rise_of_squares(sample, shapes=-1 / variances)  # bounded, so that no far row decides
    worst = int(swelling.argmax())
    if swelling[worst] > SOME_SIGN_Z and not _rejects(sample.moments_at(rho, psi, np.sqrt(variances[worst]))):
        reason = f"the errors persist, and are larger where {panel.names[worst]} is far from its unit's mean"
        advice = "Another scale for the outcome, such as its logarithm, may even them out"
        return Findings(objections=[Objection(reason, None, advice)])

    is_like_moving_average = psi.item() < LIKE_A_MOVING_AVERAGE and not sample.has_trend  # trends have their `Doubt`
    if is_like_moving_average and not _rejects(sample.moments_at(rho, MORE_DAMPING * psi)):
        reason = "the errors look like a moving average, which the whitening fits only roughly"
        advice = "If the periods overlap, as in changes over two years, keep only periods that do not"
        return Findings(objections=[Objection(reason, None, advice)])
    return NOTHING


def _rejects(moments: PanelMoments) -> bool:
    return bool(moments.statistic("calpha").pvalue[0] <= LEVEL)


def _rise_of_squares(sample: RobustPanelSample, shapes: Array) -> Array:
    """For each of the ``shapes`` (k, n), a z for whether the squared innovations rise with it.

    They come from each unit's own regression, so slopes that truly differ do not move them.
    """
    assert sample.spacing is not None
    units, persistence = sample.units, sample.persistence
    white = sample.spacing.whiten(sample.columns, persistence.rho, persistence.psi)[0]
    hat, e = units.orthonormal(white[:-1]), white[-1]
    for row in hat:
        e = units.without(e, row)
    expected = 1 - (hat**2).sum(axis=0)
    df = units.sum(expected)
    excess = e**2 * units.spread(df / (units.sum(e**2) + TINY)) - expected
    terms = units.sum(shapes * excess)[:, df > FEWEST_DEGREES]
    return np.asarray(terms.sum(axis=1) / (np.linalg.norm(terms, axis=1) + TINY))
