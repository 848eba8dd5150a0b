"""The regressions behind each unit's own slopes, and so behind their mean and their standard deviation."""

from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from calpha.errors import listing
from calpha.models.panel.data import Basis, Panel, prepare_panel
from calpha.models.panel.kernel.moments import PanelMoments
from calpha.models.panel.kernel.robust import RobustPanelSample
from calpha.models.panel.kernel.rows import PanelSample
from calpha.models.panel.samples import plain_sample, robust_sample


class OwnSlopes(NamedTuple):
    """Of the units with these ``labels``. ``plain`` are the rows' own moments; the ``tested`` may be whitened."""

    labels: pd.Index
    plain: PanelMoments
    tested: PanelMoments
    basis: Basis
    warnings: tuple[str, ...] = ()


def own_slopes(panel: Panel, plain: PanelSample, sample: PanelSample | RobustPanelSample, basis: Basis) -> OwnSlopes:
    """A unit whose regressor never varies helps to fix the time effects, and has no slope.

    Once those are removed it seems to have one, and the others' are stretched. So where there is such a unit, the
    slopes come from each unit's own regressors, on an outcome that is net of the fitted time effects.
    """
    labels = panel.raw.labels(panel.units)
    if not panel.has_flat_units():
        return OwnSlopes(labels, plain.moments, sample.moments, basis)

    pooled = basis.pooled_slopes(plain.moments)
    residuals = panel.y - (panel.R @ pooled) @ panel.Q
    net = replace(panel.raw, y=panel.raw.X @ pooled + residuals)
    varying = prepare_panel(net, panel.names, time_effects=False, cce=False, resampled=False)
    its_plain, its_basis = plain_sample(varying, correlated=False, cone="orthant", bootstrap="parametric")
    tested = its_plain.moments
    if isinstance(sample, RobustPanelSample) and sample.spacing:
        tested = robust_sample(varying, its_plain, its_basis).moments

    its_labels = varying.raw.labels(varying.units)
    flat = labels[~labels.isin(its_labels)]
    warning = (
        f"a tested regressor does not vary by itself in {len(flat):,} of the units ({listing(flat)}), so they have no "
        "slopes, and no part in the mean group or the standard deviations; they serve the test as controls"
    )
    return OwnSlopes(its_labels, its_plain.moments, tested, its_basis, (warning,))
