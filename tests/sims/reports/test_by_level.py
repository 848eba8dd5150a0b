"""Davidson and MacKinnon's two plots against the draws, and the findings that lead the page."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sims
from calpha import CalphaError
from tests.sims.known import ZTest

pytestmark = pytest.mark.usefixtures("sim")
run = partial(sims.run, replications=4000, n_jobs=1, cache=None)
poisson = partial(run, "study=poisson", "dgp=poisson_sqrt", "N=30", tests=["second_moment"])


def curve_and_band(figure):
    """Of a plot with one panel and one curve: its x and y, and the band's least and greatest y at each x."""
    (ax,) = (ax for ax in figure.axes if ax.lines)
    x, y = max((line.get_xydata() for line in ax.lines), key=len).T
    corners = ax.collections[0].get_paths()[0].vertices
    band = pd.Series(corners[:, 1]).groupby(corners[:, 0]).agg(["min", "max"])
    return x, y, band["min"].to_numpy(), band["max"].to_numpy()


def test_the_p_value_plot_is_the_share_of_p_values_below_each_level_less_that_level():
    results = poisson(grid={"h": [0]})
    levels, gaps, low, high = curve_and_band(results.plot("pvalues"))
    shares = (results.draws().pvalue.to_numpy()[:, None] <= levels).mean(axis=0)
    assert gaps == pytest.approx(shares - levels)
    assert (high - low)[-1] == pytest.approx(2 * 1.96 * np.sqrt(shares[-1] * (1 - shares[-1]) / 4000), rel=0.02)


@pytest.mark.parametrize("critical", ["size_corrected", "asymptotic"])
def test_the_size_power_plot_of_a_z_test_is_its_known_curve(critical):
    results = run(design=ZTest(), grid={"h": [0, 0.15]}, critical=critical)
    sizes, _, low, high = curve_and_band(results.plot("size_power"))
    known = stats.norm.sf(stats.norm.isf(sizes) - 1.5)
    assert np.mean((low <= known) & (known <= high)) >= 0.8
    assert np.median(high - low) < 0.07


def test_a_plot_can_keep_to_some_cells():
    results = run(design=ZTest(), grid={"h": [0, 0.1, 0.2]})
    panels = [sum(bool(ax.lines) for ax in results.plot("size_power", **only).axes) for only in ({}, {"h": 0.1})]
    assert panels == [2, 1]


@pytest.mark.parametrize(("kind", "h"), [("pvalues", 0.1), ("size_power", 0)])
def test_a_plot_without_its_cells_is_refused(kind, h):
    with pytest.raises(CalphaError, match="h"):
        run(design=ZTest(), grid={"h": [h]}).plot(kind)


def test_the_page_has_both_plots_and_a_redraw_keeps_them(sim):
    poisson(grid={"h": [0, 0.1]}, replications=500, out="here")
    page = Path("here/results/report.html")
    written = page.read_text()
    assert ("P-value discrepancy plot" in written, "Size-power plot" in written) == (True, True)
    page.unlink()
    sim("redraw=true", "out=here")
    assert page.read_text() == written
