"""Which other tests of slope homogeneity the data allow, to stand beside C(α)."""

from typing import NamedTuple

import numpy as np

from calpha.core.distributions import Statistic
from calpha.errors import listing
from calpha.inference.resampling import Resampling
from calpha.models.panel.data import Basis, Panel
from calpha.models.panel.kernel.moments import PanelMoments
from calpha.models.panel.kernel.rivals import swamy_joint
from calpha.models.panel.kernel.rows import PanelSample
from calpha.models.panel.kernel.within import unit_basis, unit_rank


class Comparisons(NamedTuple):
    """The sample's further ``tests``, the statistics that are never resampled, and notes on both."""

    tests: list[str]
    asymptotic_only: dict[str, Statistic]
    notes: list[str]


def comparisons(panel: Panel, sample: PanelSample, basis: Basis, resampling: Resampling) -> Comparisons:
    tests = [name for name in PanelMoments.tests if not name.startswith("calpha")]
    asymptotic_only, notes = {}, []
    k = len(panel.raw.names)
    has_unit_effects_alone = not len(panel.within.controls) and not panel.within.time_effects
    if k > panel.random and (unit_rank(unit_basis(sample.x[0], panel.units), panel.units) < k).any():
        tests.remove("swamy")
        notes.append("Swamy's test is left out, as some unit cannot estimate all its slopes")
    elif k == panel.random and has_unit_effects_alone:
        asymptotic_only["swamy_joint"] = _swamy_joint(panel, sample.moments, basis)
    if panel.doubt:
        notes.append(f"with no order of the periods there is no HAC Δ and no check for autocorrelation: {panel.doubt}")
    else:
        asymptotic_only["delta_hac"] = sample.statistic("delta_hac")

    unreliable = list(asymptotic_only)
    if "swamy" in tests and not resampling.n:
        unreliable.insert(0, "swamy")
    if unreliable:
        notes.append(
            f"the asymptotic p-values of {listing(unreliable)} are unreliable unless the periods far outnumber the "
            "units; they are here to compare with other programs"
        )
    return Comparisons(tests, asymptotic_only, notes)


def _swamy_joint(panel: Panel, within: PanelMoments, basis: Basis) -> Statistic:
    """Swamy's test of intercepts and slopes together, which is the one that plm's pvcm prints."""
    raw, units = panel.raw, panel.units
    T, x_sums = units.sizes, units.sum(raw.X.T)
    x_means = np.linalg.inv(basis.R).T @ (x_sums / T - x_sums.sum(axis=1, keepdims=True) / T.sum())
    y_means = units.sum(raw.y) / T - raw.y.mean() - basis.ols @ x_means
    with np.errstate(all="ignore"):
        return swamy_joint(within.xx, within.own_fits, x_means, y_means, T)
